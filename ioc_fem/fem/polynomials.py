"""Functions of any finite element, as a polynomial on each cell by its values on a lattice."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from itertools import count, product
from math import comb
from typing import Self

import numpy as np
from scipy import sparse

from ioc_fem.arrays import Floats, Ints, Sparse
from ioc_fem.fem.fields import Field, VertexValues
from ioc_fem.geometry.components import count_of, of_one
from ioc_fem.geometry.location import Location, locate
from ioc_fem.geometry.mesh import Mesh, from_rows


@cache
def _indices(dimension: int, degree: int) -> Ints:
    rows = (own for own in product(range(degree + 1), repeat=dimension + 1) if sum(own) == degree)
    return np.array(sorted(rows, key=lambda own: (max(own), own), reverse=True))


def lattice(dimension: int, degree: int) -> Floats:
    """Barycentric rows, with the corners first."""
    return _indices(dimension, degree) / degree


def shapes(barycentric: Floats, degree: int) -> Floats:
    """The weights [point, node] that interpolate from the lattice to these points."""
    indices = _indices(barycentric.shape[1] - 1, degree)
    steps = np.arange(degree)
    factors = np.cumprod((degree * barycentric[..., None] - steps) / (steps + 1), axis=2)
    factors = np.pad(factors, [(0, 0), (0, 0), (1, 0)], constant_values=1)
    return np.asarray(factors[:, np.arange(indices.shape[1]), indices].prod(axis=2))


def interpolation(at: Location, degree: int) -> Sparse:
    """The matrix from values [node, cell], flattened, to those at some points."""
    weights, cells = shapes(at.barycentric, degree), len(at.mesh.cells)
    columns = at.cells[:, None] + cells * np.arange(nodes := weights.shape[1])
    return sparse.csr_array(from_rows(columns, weights, cells * nodes))


@dataclass(frozen=True, eq=False)
class Polynomials(VertexValues):
    """Its `values` are the means at the vertices, which figures and mesh files show."""

    nodal: Floats  # [node, cell]
    others: Mapping[str, "Polynomials"] = field(default_factory=dict)  # such as a flow's pressure

    @classmethod
    def of(cls, mesh: Mesh, nodal: Floats, others: Mapping[str, "Polynomials"] = {}) -> Self:
        vertices, corners = mesh.cells.T.ravel(), nodal[: mesh.dimension + 1].ravel()
        return cls(mesh, np.bincount(vertices, corners) / np.bincount(vertices), nodal, others)

    @property
    def degree(self) -> int:
        return next(p for p in count(1) if comb(p + self.mesh.dimension, p) >= len(self.nodal))

    def component(self, number: int) -> Field:
        own = slice(number % count_of(self.mesh), None, count_of(self.mesh))
        return type(self)(of_one(self.mesh), self.values[own], self.nodal[:, own])

    def at(self, points: Floats) -> Floats:
        return self.located(locate(self.mesh, self.mesh.frame.to_local(points)))

    def located(self, at: Location) -> Floats:
        return np.asarray(interpolation(at, self.degree) @ self.nodal.ravel())

    def in_cells(self, mesh: Mesh, barycentric: Floats) -> Floats:
        if self.mesh.same_as(mesh):
            return shapes(barycentric, self.degree) @ self.nodal
        return Field.in_cells(self, mesh, barycentric)

    def at_nodes(self) -> tuple[Floats, Floats]:
        """Each point of the lattice once, after the vertices; and the mean values there."""
        mesh, corners = of_one(self.mesh), self.mesh.dimension + 1
        indices, width = _indices(mesh.dimension, self.degree)[corners:], count_of(self.mesh)
        each = [np.sort(mesh.cells.repeat(own, axis=1)) for own in indices]
        names, same = np.unique(np.reshape(each, (-1, self.degree)), axis=0, return_inverse=True)
        sums = np.zeros((len(names), width))
        np.add.at(sums, same := same.ravel(), self.nodal[corners:].reshape(-1, width))
        points = np.vstack([mesh.points, mesh.points[np.asarray(names, int)].mean(axis=1)])
        return points, np.append(self.values, sums / np.bincount(same)[:, None])
