"""The saddle-point system behind the solver, the multiplier search and the lower bound.

A cell feels the rest of the problem through two numbers, s = Pw − Tu/α and g = −Tn/α, and a
`Response` says how its u and n answer to them. So u and n drop out cell by cell. With T/α as a
diagonal plus low rank, one sparse matrix βK + diag(ℓk) + Pᵀ diag(mh) P of fixed pattern is left,
and a dense border of twice the rank.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack, lu_solve

from ioc_fem.arrays import Floats, Sparse
from ioc_fem.errors import LinearSolveError
from ioc_fem.fem.spaces import Spaces
from ioc_fem.linalg.direct import LU, Factor, factor_definite
from ioc_fem.linalg.multigrid import Multigrid, multigrid_pays
from ioc_fem.problem.coupling import Coupling


@dataclass(frozen=True, eq=False)
class Response:
    """In each cell, u = yielding·g + following·s + r_u, n = following·g − stiffness·s + r_n."""

    yielding: Floats | float
    following: Floats
    stiffness: Floats


class ReducedSystem:
    """The `Response` in cells, and (βKw − Pᵀ(mn))/ℓ + kw = r_w at vertices, factorised.

    It holds `Coupling.approximation` in place of T/α, so it serves as a preconditioner. `recycle`
    is a system on the same mesh that is no longer needed.
    """

    def __init__(
        self,
        coupling: Coupling,
        response: Response,
        k: Floats,
        beta: float,
        recycle: ReducedSystem | None = None,
    ) -> None:
        coupling.deadline.check()
        self._spaces = spaces = coupling.kktr.spaces
        self._root, self._T, self._given = coupling.cell_root, coupling.approximation, response
        e, f, h, d = response.yielding, response.following, response.stiffness, self._T.diagonal
        if np.any(d):  # the diagonal of T feeds back within each cell
            self._det = det = (1 + f * d) ** 2 + e * h * d**2
            response = Response(e / det, (f + (f * f + e * h) * d) / det, h / det)
        self._cells = response
        self._factor: Factor = self._factorised(
            vertex_matrix(spaces, beta, k, response.stiffness),
            elliptic=beta > 0 and response.stiffness.min() >= 0,
            spare=recycle._factor if recycle else None,
        )
        if self._T.rank:
            self._factorise_border()

    def _factorised(self, matrix: Sparse, elliptic: bool, spare: Factor | None) -> Factor:
        spaces, solves = self._spaces, 2 * self._T.rank + 2
        if elliptic and multigrid_pays(spaces.mesh.dimension, matrix.shape[0], solves):
            return Multigrid(matrix, rtol=1e-6)  # GMRES makes up the rest
        try:
            return factor_definite(matrix, spare, order=spaces.ordering)
        except LinearSolveError:  # with a negative stiffness, only the border makes it definite
            if elliptic:
                raise
            return LU(matrix, order=spaces.ordering)

    def _factorise_border(self) -> None:
        """The Schur complement for the unknowns (U√m u, U√m n)."""
        U, cells = self._T.U, self._cells
        weights = (cells.stiffness / self._root, -cells.following / self._root)
        self._B = np.array([self._spaces.coupling @ (x * row) for x in weights for row in U]).T
        self._Z = self._factor.apply(self._B)
        mixed = np.eye(len(U)) + _gram(U, cells.following)
        schur = np.block([[-_gram(U, cells.stiffness), mixed], [mixed, _gram(U, cells.yielding)]])
        schur += self._B.T @ self._Z
        lu, pivots, failed = lapack.dgetrf(schur)
        if failed or not np.isfinite(lu).all():
            raise LinearSolveError("the bordered matrix is singular")
        self._schur = (lu, pivots)

    def solve(self, r_u: Floats, r_n: Floats, r_w: Floats) -> tuple[Floats, Floats, Floats]:
        """u, n and w, unchecked."""
        spaces, U, d, cells = self._spaces, self._T.U, self._T.diagonal, self._cells
        if np.any(d):
            given, diagonal = self._given, 1 + self._given.following * d
            r_u, r_n = (
                (diagonal * r_u - given.yielding * d * r_n) / self._det,
                (diagonal * r_n + given.stiffness * d * r_u) / self._det,
            )
        w = self._factor.apply(spaces.lumped * r_w + spaces.coupling @ r_n)
        if not len(U):
            s = spaces.P @ w
            return r_u + cells.following * s, r_n - cells.stiffness * s, w
        moments = np.r_[U @ (self._root * r_n), U @ (self._root * r_u)] - w @ self._B
        c = lu_solve(self._schur, moments, check_finite=False)
        w = w + self._Z @ c
        s, g = (
            spaces.P @ w - np.dot(c[: len(U)], U) / self._root,
            np.dot(-c[len(U) :], U) / self._root,
        )
        u = r_u + cells.yielding * g + cells.following * s
        return u, r_n + cells.following * g - cells.stiffness * s, w


def vertex_matrix(spaces: Spaces, beta: float, k: Floats | float, h: Floats) -> Sparse:
    """βK + diag(ℓk) + Pᵀ diag(mh) P."""
    entries = beta * spaces.K.data + spaces.mean_mass_entries @ h
    entries[spaces.diagonal_entries] += spaces.lumped * k
    return spaces.on_pattern(entries)


def _gram(U: Floats, weight: Floats | float) -> Floats:
    """U diag(weight) Uᵀ."""
    if not np.any(weight):
        return np.zeros((len(U), len(U)))
    if np.min(weight) < 0:
        return (U * weight) @ U.T
    scaled = U * np.sqrt(weight)  # a symmetric product takes half the work
    return scaled @ scaled.T
