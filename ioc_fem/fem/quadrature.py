"""Fields sampled on a mesh, by a quadrature rule that is exact to degree 4 or more."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ioc_fem.arrays import NO_BOUND, Floats, Sparse
from ioc_fem.errors import InputError, about
from ioc_fem.fem.fields import as_field
from ioc_fem.fem.spaces import Spaces
from ioc_fem.geometry.mesh import Mesh

# Squares and sums of data up to this size stay finite.
LARGEST = 1e100


def _tetrahedron_rule() -> tuple[list[list[float]], list[float]]:
    """Keast's 24 points (1986). Lower orders have a negative weight or points on the faces."""
    points, weights = [], []
    for a, b, weight in (
        (0.3561913862225449, 0.2146028712591517, 0.0066537917096946494),
        (0.877978124396166, 0.0406739585346113, 0.0016795351758867834),
        (0.0329863295731731, 0.3223378901422757, 0.009226196923942399),
    ):
        points += [[a, b, b], [b, b, b], [b, b, a], [b, a, b]]
        weights += [weight] * 4
    a, b, c = 0.2696723314583159, 0.6030056647916491, 0.0636610018750175
    points += [[a, c, c], [c, a, c], [c, c, a], [b, c, c], [c, b, c], [c, c, b]]
    points += [[c, a, b], [a, b, c], [b, c, a], [c, b, a], [a, c, b], [b, a, c]]
    return points, weights + [0.008035714285714283] * 12


def _triangle_rule() -> tuple[list[list[float]], list[float]]:
    """Dunavant's 6 points (1985). c and d are one number, rounded in two ways."""
    a, b = 0.445948490915965, 0.10810301816807
    c, d, e = 0.0915762135097699, 0.091576213509771, 0.816847572980459
    return [[a, b], [c, e], [b, a], [e, d], [a, a], [d, c]], [
        0.111690794839006,
        0.054975871827661,
    ] * 3


def _interval_rule() -> tuple[list[list[float]], list[float]]:
    nodes, weights = np.polynomial.legendre.leggauss(3)
    return (0.5 * nodes[:, None] + 0.5).tolist(), (weights / 2).tolist()


@cache
def rule(dimension: int) -> tuple[Floats, Floats]:
    """Barycentric points, a row each, and weights that sum to 1.

    Digits and order are scikit-fem's. Stored samples and studies' fingerprints depend on both.
    """
    rows, shares = (_interval_rule, _triangle_rule, _tetrahedron_rule)[dimension - 1]()
    points, weights = np.ascontiguousarray(np.transpose(rows)), np.array(shares)
    return np.vstack([1 - points.sum(axis=0), points]).T, weights / weights.sum()


@dataclass(frozen=True, eq=False)
class Samples:
    """A function's values at the quadrature points, indexed [point, cell]."""

    spaces: Spaces
    values: Floats
    spread: Floats | float = 0.0  # as of `Field`; a squared distance must add it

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


def sample(value: Any, spaces: Spaces, key: str, *, bound: bool = False) -> Samples:
    """Sample anything that `as_field` accepts. `key` names it in errors; a `bound` may be huge."""
    field = as_field(value, spaces.mesh, key)
    with about(key):
        values = field.in_cells(spaces.mesh, rule(spaces.mesh.dimension)[0])
    if bound:
        values = np.clip(values, -NO_BOUND, NO_BOUND)
    samples = Samples(spaces, values, field.spread(spaces.mesh))
    if not -LARGEST < values.min() <= values.max() < LARGEST:
        samples.require(np.isfinite(values), key, "finite")
        samples.require(np.abs(values) < LARGEST, key, f"smaller than {LARGEST:g}")
    return samples


def vertex_values(value: Any, mesh: Mesh, key: str, *, bound: bool = False) -> Floats:
    """A field's values at all vertices. A `bound` may be huge."""
    field = as_field(value, mesh, key)
    with about(key):
        values = field.at_vertices(mesh)
    if bound:
        values = np.clip(values, -NO_BOUND, NO_BOUND)
    if not (good := np.abs(values) < LARGEST).all():
        i = np.argmin(good)
        where = describe_point(mesh.coordinates[i])
        raise InputError(f"must be finite, but is {values[i]:g} {where}", key=key)
    return values


def describe_point(point: Floats) -> str:
    return "at (x, y, z) = ({:.6g}, {:.6g}, {:.6g})".format(*point)
