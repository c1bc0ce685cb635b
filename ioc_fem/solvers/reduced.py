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
from scipy.linalg import block_diag, lapack, lu_solve

from ioc_fem.arrays import Floats, Ints
from ioc_fem.core.coupling import Coupling
from ioc_fem.core.gauges import Rows
from ioc_fem.errors import LinearSolveError
from ioc_fem.solvers.response import Response
from ioc_fem.solvers.sparse_part import Plain, SparsePart, WithStates, pins, vertex_matrix


class ReducedSystem:
    """The `Response` in cells, and (βKw − Pᵀ(mn))/ℓ + kw = r_w at vertices, factorised.

    The border has R = UᵀU and Q = VᵀV, with the further unknowns Uu, U(n + κu) and Vu. Each
    case has its own, which meet only in w.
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
        held: bool = False,
    ) -> None:
        """Without the objective, β = κ = 0. The `rows` make Q. `held` says that k holds w fast.

        `recycle` is a system on the same mesh that is no longer needed. Its border costs two solves
        for each mode of T. `keep_border` keeps it, which does little harm while few cells change.
        """
        coupling.deadline.check()
        kktr = coupling.kktr
        self._coupling, self._root, self._cells = coupling, coupling.cases[0].cell_root, cells
        beta, h = kktr.beta if with_objective else 0.0, cells.stiffness
        kappas = [case.c.gamma * case.alpha * with_objective for case in kktr.cases]
        k = k + pins(kktr, k, h) if beta and kktr.prior.kernel else k
        self._borders: list[tuple[Floats, Floats]] = []  # U, and U above V, for each case
        others: list[Rows] = []
        for number, case in enumerate(coupling.cases):
            found = [(own, case.border(own)) for own in rows if own.case == number]
            others += [own for own, V in found if V is None]
            U = np.empty((0, len(self._root))) if case.sparse_form else case.approximation.U
            X = np.vstack([U, *(V for _, V in found if V is not None)]) if found else U
            self._borders.append((U, X))
        self._width = sum(len(U) + len(X) for U, X in self._borders)
        self._part: SparsePart
        spare = recycle if recycle and isinstance(recycle._part, Plain) else None
        if coupling.has_states or others:
            matrix = vertex_matrix(kktr, beta, k, 0 * h)
            before = recycle._part if recycle and isinstance(recycle._part, WithStates) else None
            self._part = WithStates(coupling, cells, matrix, kappas, others, held, before)
            spare = None
        else:
            self._part = Plain(
                kktr,
                vertex_matrix(kktr, beta, k, h),
                elliptic=beta > 0 and h.min() >= 0,
                solves=self._width + 2,
                spare=spare._part.factor if spare else None,
            )
        self._Z: Floats | None = None  # the sparse part's inverse times the border, if that is new
        if self._width:
            kept = spare._schur if spare and keep_border and not rows else None
            self._schur: tuple[Floats, Ints] = kept or self._border(kappas)

    def _border(self, kappas: list[float]) -> tuple[Floats, Ints]:
        """The LU factors of the Schur complement."""
        part, on, cells, root = self._part, self._coupling, self._cells, self._root
        responses = map(on.by_case, (cells.du_dg, cells.du_ds, cells.stiffness))
        loads, reads, blocks = [], [], []
        for case, (e, f, h) in enumerate(zip(*responses, strict=True)):
            (U, X), rank = self._borders[case], len(self._borders[case][0])
            mixed = np.eye(rank, len(X)) + _gram(U, f, X)
            held = _gram(U, h) + kappas[case] * np.eye(rank)
            yields = _gram(X, e) + np.diag(np.arange(len(X)) >= rank)
            blocks.append(np.vstack([np.hstack([-held, mixed]), np.hstack([mixed.T, yields])]))
            e, f, h = e / root, f / root, h / root
            changes = [*((f, h, row) for row in U), *((e, -f, row) for row in X)]
            loads += [part.load(-u * row, n * row, case) for u, n, row in changes]
            if isinstance(part, WithStates):  # which is not symmetric
                m, (S, G) = on.kktr.cases[case].m, part.felt_in(case)
                reads += [(m * n * row) @ S - (m * u * row) @ G for u, n, row in changes]
        self._Z = part.factor.apply((B := np.array(loads)).T)
        widths = [len(block) for block in blocks]
        joined = np.array(reads) @ self._Z if reads else _symmetric_product(B, self._Z, widths)
        lu, pivots, failed = lapack.dgetrf(block_diag(*blocks) + joined)
        if failed or not np.isfinite(lu).all():
            raise LinearSolveError("the bordered matrix is singular")
        return lu, pivots

    def solve(self, r_u: Floats, r_n: Floats, r_w: Floats) -> tuple[Floats, Floats, Floats]:
        """u, n and w. This is a preconditioner: it is unchecked, and may know T only in part."""
        part, cells = self._part, self._cells
        load = part.load(r_u, r_n)
        load[: len(r_w)] += self._coupling.kktr.ell * r_w
        x = part.factor.apply(load)
        u, n = cells.at(*part.felt(x), r_u, r_n)
        if self._width:
            c, s, g = self._through_border(u, n)
            if self._Z is None:
                x = x + part.factor.apply(part.load(*cells.at(s, g, 0 * u, 0 * n)))
            else:
                x = x + self._Z @ c
            by_s, by_g = part.felt(x)
            u, n = cells.at(s + by_s, g + by_g, r_u, r_n)
        return u, n, x[: len(r_w)]

    def _through_border(self, u: Floats, n: Floats) -> tuple[Floats, Floats, Floats]:
        """The border's unknowns, and what they add to s and to g."""
        on, root = self._coupling, self._root
        matrices = [rows for border in self._borders for rows in border]
        values = [x for pair in zip(on.by_case(n), on.by_case(u), strict=True) for x in pair]
        seen = [rows @ (root * x) for rows, x in zip(matrices, values, strict=True)]
        c = lu_solve(self._schur, np.concatenate(seen), check_finite=False)
        pieces = np.split(c, np.cumsum([len(rows) for rows in matrices[:-1]]))
        felt = [-(piece @ rows) / root for piece, rows in zip(pieces, matrices, strict=True)]
        return c, np.concatenate(felt[::2]), np.concatenate(felt[1::2])


def _symmetric_product(B: Floats, Z: Floats, widths: list[int]) -> Floats:
    """B Z, from its blocks on and above the diagonal. It alone grows like the cases squared."""
    product, start = np.empty((len(B), len(B))), 0
    for end in np.cumsum(widths):
        product[start:end, start:] = B[start:end] @ Z[:, start:]
        product[end:, start:end], start = product[start:end, end:].T, end
    return product


def _gram(U: Floats, weight: Floats | float, X: Floats | None = None) -> Floats:
    """U diag(weight) Xᵀ; X is U by default."""
    X = U if X is None else X
    if not np.any(weight):
        return np.zeros((len(U), len(X)))
    if X is not U or np.min(weight) < 0:
        return (U * weight) @ X.T
    scaled = U * np.sqrt(weight)  # a symmetric product takes half the work
    return scaled @ scaled.T
