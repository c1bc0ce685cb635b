"""Fields sampled on a mesh, by a quadrature rule that is exact to degree 4 or more."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ioc_fem.arrays import Floats, Sparse
from ioc_fem.errors import InputError, about
from ioc_fem.fem.fields import as_field
from ioc_fem.fem.mesh import Mesh
from ioc_fem.fem.spaces import Spaces

# Squares and sums of data up to this size stay finite.
LARGEST = 1e100


@cache
def rule(dimension: int) -> tuple[Floats, Floats]:
    """Barycentric points, a row each, and weights that sum to 1."""
    from skfem.quadrature import get_quadrature
    from skfem.refdom import RefLine, RefTet, RefTri

    # Lower orders on the tetrahedron have a negative weight or points on its faces.
    cell, order = ((RefLine, 4), (RefTri, 4), (RefTet, 7))[dimension - 1]
    points, weights = get_quadrature(cell, order)
    return np.vstack([1 - points.sum(axis=0), points]).T, weights / weights.sum()


@dataclass(frozen=True, eq=False)
class Samples:
    """A function's values at the quadrature points, indexed [point, cell]."""

    spaces: Spaces
    values: Floats

    def __mul__(self, other: Samples) -> Samples:
        return Samples(self.spaces, self.values * other.values)

    def means(self) -> Floats:
        """The cell means. Where the samples agree, the mean is exactly their value."""
        first = self.values[0]
        return np.asarray(first + self._rule[1] @ (self.values - first))

    def integral(self) -> float:
        return float(self.spaces.m @ self.means())

    def moments(self) -> Floats:
        """∫ f φ over each cell for each of its corners, indexed [corner, cell]."""
        points, weights = self._rule
        return np.asarray((points.T * weights) @ self.values * self.spaces.m)

    def load(self) -> Floats:
        """The vector (f, φᵢ) on the interior vertices."""
        mesh = self.spaces.mesh
        full = np.bincount(mesh.cells.T.ravel(), self.moments().ravel(), len(mesh.points))
        return np.asarray(full[self.spaces.interior])

    def mass(self) -> Sparse:
        """The matrix (f φᵢ, φⱼ) on the interior vertices."""
        points, weights = self._rule
        pairs = np.array([points[:, i] * points[:, j] for i, j in self.spaces.mesh.corner_pairs])
        weighted = weights[:, None] * self.values * self.spaces.m
        return self.spaces.symmetric(points.T**2 @ weighted, pairs @ weighted)

    def require(self, holds: Any, key: str, what: str) -> Samples:
        """Refuse unless `holds` at every sample, naming a place where it does not."""
        if not np.all(holds):
            point, cell = np.unravel_index(np.argmin(holds), self.values.shape)
            mesh, value = self.spaces.mesh, self.values[point, cell]
            where = describe_point(self._rule[0][point] @ mesh.coordinates[mesh.cells[cell]])
            raise InputError(f"must be {what}, but is {value:g} {where}", key=key)
        return self

    @property
    def _rule(self) -> tuple[Floats, Floats]:
        return rule(self.spaces.mesh.dimension)


def sample(value: Any, spaces: Spaces, key: str) -> Samples:
    """Sample anything that `as_field` accepts. `key` names it in errors."""
    field = as_field(value, spaces.mesh, key)
    with about(key):
        values = field.in_cells(spaces.mesh, rule(spaces.mesh.dimension)[0])
    samples = Samples(spaces, values)
    if not -LARGEST < values.min() <= values.max() < LARGEST:
        samples.require(np.isfinite(values), key, "finite")
        samples.require(np.abs(values) < LARGEST, key, f"smaller than {LARGEST:g}")
    return samples


def vertex_values(value: Any, mesh: Mesh, key: str) -> Floats:
    """A field's values at all vertices."""
    field = as_field(value, mesh, key)
    with about(key):
        values = field.at_vertices(mesh)
    if not (good := np.abs(values) < LARGEST).all():
        i = np.argmin(good)
        where = describe_point(mesh.coordinates[i])
        raise InputError(f"must be finite, but is {values[i]:g} {where}", key=key)
    return values


def describe_point(point: Floats) -> str:
    return "at (x, y, z) = ({:.6g}, {:.6g}, {:.6g})".format(*point)
