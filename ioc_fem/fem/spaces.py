"""The spaces P0 and P1 ∩ H¹₀ on a mesh, and their matrices.

Symmetric matrices are summed edge by edge into one fixed pattern. That is several times faster
than general assembly, and lets the solver renew values without a new symbolic analysis.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ioc_fem.arrays import Floats, Ints, Sparse
from ioc_fem.geometry.cylinder import Cylinder
from ioc_fem.geometry.mesh import Mesh, from_rows
from ioc_fem.linalg.ordering import dissect


def factors_of(mesh: Cylinder) -> tuple[Floats, Floats, Floats, Floats]:
    """The mass and stiffness matrices of the cells in space [i, j, cell], and those of a step.

    A step that is r times as long as the mean one has r times that mass, and 1/r that stiffness.
    """
    space, d = mesh.space, mesh.space.dimension
    mass = (1 + np.eye(d + 1))[..., None] * space.measures / ((d + 1) * (d + 2))
    stiffness = np.einsum("idc,jdc,c->ijc", space.gradients, space.gradients, space.measures)
    return mass, stiffness, (1 + np.eye(2)) * mesh.dt / 6, (2 * np.eye(2) - 1) / mesh.dt


@dataclass(frozen=True, eq=False)
class Spaces:
    """P0 functions have a value per cell; the matrices act on values at the interior vertices."""

    mesh: Mesh

    @property
    def m(self) -> Floats:
        """The cell measures: the diagonal mass matrix of P0."""
        return self.mesh.measures

    @cached_property
    def interior(self) -> Ints:
        return np.flatnonzero(~self.mesh.boundary)

    @cached_property
    def P(self) -> Sparse:
        """Interior vertex values to cell means."""
        count, corners = self.mesh.cells.shape
        number = self._number[self.mesh.cells]
        inside = number >= 0
        rows = np.r_[0, np.cumsum(inside.sum(axis=1))].astype(np.int32)
        return sparse.csr_array(
            (np.full(rows[-1], 1 / corners), number[inside], rows),
            shape=(count, len(self.interior)),
        )

    @cached_property
    def coupling(self) -> Sparse:
        """Pᵀ diag(m): a P0 function to its load vector."""
        matrix = self.P.T.tocsr()
        matrix.data *= self.m[matrix.indices]
        return matrix

    @cached_property
    def lumped(self) -> Floats:
        """ℓ = Pᵀm."""
        return np.asarray(self.P.T @ self.m)

    @cached_property
    def K(self) -> Sparse:
        """The stiffness matrix (∇φᵢ, ∇φⱼ)."""
        if isinstance(mesh := self.mesh, Cylinder):
            mass, stiffness, of_step, slope = factors_of(mesh)
            return self._of_prisms((of_step, stiffness, 1), (mesh.time_weight * slope, mass, -1))
        return self.stiffness(1.0)

    @cached_property
    def M(self) -> Sparse:
        """The consistent mass matrix (φᵢ, φⱼ)."""
        if isinstance(self.mesh, Cylinder):
            mass, _, of_step, _ = factors_of(self.mesh)
            return self._of_prisms((of_step, mass, 1))
        d = self.mesh.dimension
        share = self.m / ((d + 1) * (d + 2))
        return self.symmetric(2 * share, share)

    def _of_prisms(self, *terms: tuple[Floats, Floats, int]) -> Sparse:
        """Each term has a step's matrix, those of the cells in space, and its power of the step."""
        mesh, corners, pairs = self.mesh, np.zeros(1), np.zeros(1)
        assert isinstance(mesh, Cylinder)
        for in_time, in_space, power in terms:
            local, scale = np.kron(in_time[..., None], in_space), (mesh.lengths / mesh.dt) ** power
            corners = corners + np.kron(scale, np.einsum("iic->ic", local))
            pairs = pairs + np.kron(scale, local[tuple(np.transpose(mesh.corner_pairs))])
        return self.symmetric(corners, pairs)

    def stiffness(self, kappa: Floats | float) -> Sparse:
        """(κ∇φᵢ, ∇φⱼ) for the cell means κ."""
        g, weight = self.mesh.gradients, kappa * self.m
        pairs = [np.einsum("dc,dc->c", g[i], g[j]) for i, j in self.mesh.corner_pairs]
        return self.symmetric(np.einsum("idc,idc->ic", g, g) * weight, np.array(pairs) * weight)

    def symmetric(self, corners: Floats, pairs: Floats) -> Sparse:
        """Sum symmetric cell matrices, given by diagonal [corner, cell] and rest [pair, cell].

        A single row stands for all corners or all pairs.
        """
        mesh = self.mesh

        def total(index: Ints, values: Floats, length: int) -> Floats:
            weights = np.broadcast_to(values.T.reshape(len(index), -1), index.shape)
            return np.asarray(np.bincount(index.ravel(), weights.ravel(), length))

        values = np.r_[
            total(mesh.cells, corners, len(mesh.points)),
            total(mesh.cell_edges, pairs, len(mesh.edges)),
        ]
        return self.on_pattern(values[self._pattern.data])

    def on_pattern(self, values: Floats) -> Sparse:
        """The matrix with the sparsity of K and these entries."""
        pattern = self._pattern
        return sparse.csr_array((values, pattern.indices, pattern.indptr), shape=pattern.shape)

    @cached_property
    def ordering(self) -> Ints | None:
        """An elimination order for the sparsity of K, where it pays to find a good one."""
        if self.mesh.dimension == 1 or len(self.interior) < 2000:
            return None
        return dissect(self.mesh.points[self.interior], self._pattern)

    @cached_property
    def diagonal_entries(self) -> Ints:
        """Where the diagonal sits among the entries of K."""
        return np.flatnonzero(self._pattern.data < len(self.mesh.points))

    @cached_property
    def mean_mass_entries(self) -> Sparse:
        """The linear map from cell values h to the entries of Pᵀ diag(m h) P."""
        mesh = self.mesh
        nodes = np.hstack([mesh.cells, mesh.cell_edges + len(mesh.points)])
        weights = self.m[:, None] / mesh.cells.shape[1] ** 2
        by_cell = from_rows(nodes, weights, len(mesh.points) + len(mesh.edges))
        return by_cell.T.tocsr()[self._pattern.data]

    @cached_property
    def _number(self) -> Ints:
        """Each vertex's place among the interior ones, or −1."""
        number = np.full(len(self.mesh.points), -1, dtype=np.int32)
        number[self.interior] = np.arange(len(self.interior))
        return number

    @cached_property
    def _pattern(self) -> "sparse.csr_array[Any]":
        """Holds for each entry its vertex, or the number of vertices plus its edge."""
        ends = self._number[self.mesh.edges]
        inside = np.flatnonzero((ends[:, 0] >= 0) & (ends[:, 1] >= 0))
        low, high = ends[inside].T
        own = np.arange(len(self.interior), dtype=np.int32)
        edges = inside + len(self.mesh.points)
        return sparse.csr_array(
            (np.r_[edges, self.interior, edges], (np.r_[high, own, low], np.r_[low, own, high])),
            shape=(len(own), len(own)),
        )

    def extend(self, values: Floats) -> Floats:
        """Interior values to a value per vertex, with zeros on the boundary."""
        full = np.zeros(len(self.mesh.points))
        full[self.interior] = values
        return full

    def cell_norm(self, values: Floats) -> float:
        """The L² norm of a P0 function, or of several in rows."""
        return float(np.sqrt(np.sum(np.square(values) @ self.m)))

    def vertex_norm(self, values: Floats) -> float:
        """The lumped L² norm of interior vertex values."""
        return float(np.sqrt(self.lumped @ np.square(values)))
