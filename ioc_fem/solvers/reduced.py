"""The saddle-point system behind the solver, the multiplier search and the lower bound.

Write A = I + T/α as its diagonal part D plus a rest R. A cell feels all else through two numbers,
s = Pw − Ru and g = −R(n + κu) − Qu, where κ = γα is from an observed state, and Q is the curvature
of measurements that read several cells. A `Response` says how its u and n answer to them. So u and
n drop out cell by cell, and leave a sparse matrix βK + diag(ℓk) + Pᵀ diag(mh) P of fixed pattern.
R and Q join it as a dense border if they have low rank, and else as further sparse unknowns.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack, lu_solve

from ioc_fem.arrays import Floats, Ints
from ioc_fem.core.coupling import Coupling
from ioc_fem.core.gauges import Rows
from ioc_fem.errors import LinearSolveError
from ioc_fem.solvers.response import Response
from ioc_fem.solvers.sparse_part import Plain, SparsePart, WithStates, pins, vertex_matrix


class ReducedSystem:
    """The `Response` in cells, and (βKw − Pᵀ(mn))/ℓ + kw = r_w at vertices, factorised.

    The border has R = UᵀU and Q = VᵀV, with the further unknowns Uu, U(n + κu) and Vu.
    """

    def __init__(
        self,
        coupling: Coupling,
        cells: Response,
        k: Floats,
        *,
        with_objective: bool,
        rows: Sequence[Rows] = (),
        recycle: ReducedSystem | None = None,
        keep_border: bool = False,
    ) -> None:
        """Without the objective, β = κ = 0. The `rows` make Q.

        `recycle` is a system on the same mesh that is no longer needed. Its border costs two solves
        for each mode of T. `keep_border` keeps it, which does little harm while few cells change.
        """
        coupling.deadline.check()
        kktr, root = coupling.kktr, coupling.cell_root
        self._kktr, self._root, self._cells = kktr, root, cells
        beta, kappa = (kktr.beta, kktr.c.gamma * kktr.alpha) if with_objective else (0.0, 0.0)
        h = cells.stiffness
        k = k + pins(kktr, k, h) if beta and kktr.prior.kernel else k
        borders = [coupling.border(own) for own in rows]
        others = [own for own, V in zip(rows, borders, strict=True) if V is None]
        self._U = U = np.empty((0, len(root))) if coupling.sparse_form else coupling.approximation.U
        self._X = np.vstack([U, *(V for V in borders if V is not None)]) if rows else U
        self._part: SparsePart
        spare = recycle if recycle and isinstance(recycle._part, Plain) else None
        if coupling.sparse_form or others:
            matrix = vertex_matrix(kktr, beta, k, 0 * h)
            self._part, spare = WithStates(coupling, cells, matrix, kappa, others), None
        else:
            self._part = Plain(
                kktr,
                vertex_matrix(kktr, beta, k, h),
                elliptic=beta > 0 and h.min() >= 0,
                solves=len(U) + len(self._X) + 2,
                spare=spare._part.factor if spare else None,
            )
        self._Z: Floats | None = None  # the sparse part's inverse times the border, if that is new
        if len(self._X):
            kept = spare._schur if spare and keep_border and not rows else None
            self._schur: tuple[Floats, Ints] = kept or self._border(kappa)

    def _border(self, kappa: float) -> tuple[Floats, Ints]:
        """The LU factors of the Schur complement."""
        U, X, part, rank = self._U, self._X, self._part, len(self._U)
        cells = self._cells
        e, f, h = (x / self._root for x in (cells.du_dg, cells.du_ds, cells.stiffness))
        changes = [(f, h, row) for row in U], [(e, -f, row) for row in X]
        B = np.array([part.load(-u * row, n * row) for u, n, row in changes[0] + changes[1]]).T
        self._Z = part.factor.apply(B)
        if isinstance(part, WithStates):  # which is not symmetric
            m, S, G = self._kktr.m, part.to_s, part.to_g
            rows = [(m * n * row) @ S - (m * u * row) @ G for u, n, row in changes[0] + changes[1]]
            B = np.array(rows).T
        mixed = np.eye(rank, len(X)) + _gram(U, cells.du_ds, X)
        held = _gram(U, cells.stiffness) + kappa * np.eye(rank)
        yields = _gram(X, cells.du_dg) + np.diag(np.arange(len(X)) >= rank)
        schur = np.vstack([np.hstack([-held, mixed]), np.hstack([mixed.T, yields])])
        lu, pivots, failed = lapack.dgetrf(schur + B.T @ self._Z)
        if failed or not np.isfinite(lu).all():
            raise LinearSolveError("the bordered matrix is singular")
        return lu, pivots

    def solve(self, r_u: Floats, r_n: Floats, r_w: Floats) -> tuple[Floats, Floats, Floats]:
        """u, n and w. This is a preconditioner: it is unchecked, and may know T only in part."""
        U, X, part, cells, root = self._U, self._X, self._part, self._cells, self._root
        load = part.load(r_u, r_n)
        load[: len(r_w)] += self._kktr.ell * r_w
        x = part.factor.apply(load)
        u, n = cells.at(*part.felt(x), r_u, r_n)
        if len(X):
            c = lu_solve(self._schur, np.r_[U @ (root * n), X @ (root * u)], check_finite=False)
            s, g = -(c[: len(U)] @ U) / root, -(c[len(U) :] @ X) / root
            if self._Z is None:
                x = x + part.factor.apply(part.load(*cells.at(s, g, 0 * u, 0 * n)))
            else:
                x = x + self._Z @ c
            by_s, by_g = part.felt(x)
            u, n = cells.at(s + by_s, g + by_g, r_u, r_n)
        return u, n, x[: len(r_w)]


def _gram(U: Floats, weight: Floats | float, X: Floats | None = None) -> Floats:
    """U diag(weight) Xᵀ; X is U by default."""
    X = U if X is None else X
    if not np.any(weight):
        return np.zeros((len(U), len(X)))
    if X is not U or np.min(weight) < 0:
        return (U * weight) @ X.T
    scaled = U * np.sqrt(weight)  # a symmetric product takes half the work
    return scaled @ scaled.T
