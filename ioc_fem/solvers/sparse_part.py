"""The sparse part of a `ReducedSystem`: w, and the further unknowns that spare a dense border."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Protocol, Self

import numpy as np
from scipy import sparse

from ioc_fem.arrays import Floats, Ints, Sparse
from ioc_fem.core.coupling import Coupling
from ioc_fem.core.gauges import Rows
from ioc_fem.core.kktr import KKTR
from ioc_fem.errors import LinearSolveError
from ioc_fem.linalg.direct import LU, Factor, factor_definite
from ioc_fem.linalg.multigrid import Multigrid, multigrid_pays
from ioc_fem.solvers.response import Response

LOOSE = 1e-3  # of the spring that `pins` would add


class SparsePart(Protocol):
    """Its unknowns x begin with w."""

    factor: Factor

    def load(self, r_u: Floats, r_n: Floats, case: int | None = None) -> Floats:
        """The right side for these parts of u and n, in all cells or in those of one case."""

    def felt(self, x: Floats) -> tuple[Floats, Floats | float]:
        """What x adds to s and to g."""


def vertex_matrix(kktr: KKTR, beta: float, k: Floats | float, h: Floats) -> Sparse:
    """βK + diag(ℓk) + Pᵀ diag(mh) P."""
    K, pattern = kktr.prior.K, kktr.pattern
    if pattern is None:
        by_cells = kktr.loads @ sparse.diags_array(h) @ kktr.P
        matrix = beta * K + sparse.diags_array(kktr.ell * k) + by_cells
        return sparse.csr_array(matrix).sorted_indices()
    entries = beta * K.data + pattern.mean_mass_entries @ h
    entries[pattern.diagonal_entries] += kktr.ell * k
    return sparse.csr_array((entries, K.indices, K.indptr), shape=K.shape)


def pins(kktr: KKTR, k: Floats, h: Floats) -> Floats:
    """A spring at one vertex for each part of K's kernel that k and h hold too loosely.

    That makes the matrix regular, and costs GMRES one iteration.
    """
    pins = np.zeros_like(k)
    for mode in kktr.prior.kernel:
        spring = kktr.beta * kktr.prior.K[j := int(np.argmax(np.abs(mode))), j]
        if abs(kktr.m @ (h * (kktr.P @ mode) ** 2) + kktr.ell @ (k * mode**2)) < LOOSE * spring:
            pins[j] = spring / kktr.ell[j]
    return pins


class Plain:
    """w alone."""

    def __init__(
        self, kktr: KKTR, matrix: Sparse, *, elliptic: bool, solves: int, spare: Factor | None
    ) -> None:
        self._kktr = kktr
        self.factor: Factor
        plain = elliptic and kktr.pattern is not None  # multigrid does not suit ‖Δw‖²
        if plain and multigrid_pays(kktr.sizes.dimension, matrix.shape[0], solves):
            # GMRES makes up the rest. For measurements it needs a nearly linear preconditioner.
            self.factor = Multigrid(matrix, rtol=1e-6 if kktr.measured else 1e-3)
            return
        try:
            self.factor = factor_definite(
                matrix, spare if kktr.pattern else None, order=kktr.ordering
            )
        except LinearSolveError:  # with a negative stiffness, only the border makes it definite
            if elliptic:
                raise
            self.factor = LU(matrix, order=kktr.ordering)

    def load(self, r_u: Floats, r_n: Floats, case: int | None = None) -> Floats:
        return np.asarray((self._kktr if case is None else self._kktr.cases[0]).loads @ r_n)

    def felt(self, x: Floats) -> tuple[Floats, float]:
        return np.asarray(self._kktr.P @ x), 0.0


@dataclass
class _Unknown:
    """A block of unknowns and its equation: Σ terms·x = of_u·u + of_n·n."""

    terms: dict[int, Sparse]  # by the number of each block
    of_u: Sparse | None = None
    of_n: Sparse | None = None
    to_s: Sparse | None = None  # what the block adds to s
    to_g: Sparse | None = None


@dataclass(frozen=True, eq=False)
class _Equations:
    """All blocks together, without w's own matrix."""

    own: Sparse
    of_u: Sparse
    of_n: Sparse
    to_s: Sparse
    to_g: Sparse

    @classmethod
    def of(cls, on: Coupling, kappas: list[float], rows: list[Rows], held: bool) -> Self:
        kktr = on.kktr
        first = {0: sparse.csr_array((len(kktr.ell), len(kktr.ell)))}
        blocks = [_Unknown(first) if held else _Unknown(first, of_n=kktr.loads, to_s=kktr.P)]
        for case, kappa in enumerate(kappas):
            _add_unknowns(blocks, on, case, kappa, [own for own in rows if own.case == case])
        sizes = [block.terms[i].shape[0] for i, block in enumerate(blocks)]

        def stacked(name: str) -> Sparse:
            parts = [getattr(block, name) for block in blocks]
            empty = [sparse.csr_array((size, len(kktr.m))) for size in sizes]
            turned = [p.T if p is not None and name.startswith("to") else p for p in parts]
            filled = [zero if p is None else p for p, zero in zip(turned, empty, strict=True)]
            return sparse.csr_array(sparse.vstack(filled))

        own = sparse.block_array([[b.terms.get(j) for j in range(len(blocks))] for b in blocks])
        to_s, to_g = (stacked(name).T.tocsr() for name in ("to_s", "to_g"))
        return cls(sparse.csr_array(own), stacked("of_u"), stacked("of_n"), to_s, to_g)

    def matrix(self, of_w: Sparse, cells: Response) -> Sparse:
        """With the cells' unknowns eliminated."""
        S, G = self.to_s, self.to_g
        e, f, h = (
            sparse.diags_array(np.broadcast_to(own, S.shape[0]), format="csr")
            for own in (cells.du_dg, cells.du_ds, cells.stiffness)
        )
        starts = np.pad(of_w.indptr, (0, self.own.shape[0] - of_w.shape[0]), "edge")
        own = self.own + sparse.csr_array((of_w.data, of_w.indices, starts), shape=self.own.shape)
        return sparse.csr_array(own - self.of_u @ (e @ G + f @ S) - self.of_n @ (f @ G - h @ S))

    def pattern(self, of_w: Sparse) -> Sparse:
        """Where any response can have entries. Random ones do not cancel."""
        e, f, h = 1 + np.random.default_rng(0).random((3, self.to_s.shape[0]))
        return self.matrix(of_w, Response(e, f, h))


class WithStates:
    """Ru = Bᵀq/m, where √α Ay = Bu and √α Aᵀq = Wy; and the same for n + κu, and for `rows`.

    Nothing is divided by α, and the cost does not depend on it.
    """

    def __init__(
        self,
        on: Coupling,
        cells: Response,
        matrix: Sparse,
        kappas: list[float],
        rows: list[Rows],
        held: bool = False,
        spare: "WithStates | None" = None,
    ) -> None:
        """`matrix` is without the cells' part. Each case has a κ. A `held` w takes no part.

        `spare` is the step before on the same mesh.
        """
        self._cells, self._key = len(on.cases[0].kktr.m), None if rows else (kappas, held)
        same = spare and not rows and spare._key == self._key
        x = spare._equations if spare and same else _Equations.of(on, kappas, rows, held)
        self._equations: _Equations = x
        self._of_case = cache(partial(_columns, (x.of_u, x.of_n), self._cells))
        of_w = sparse.eye_array(matrix.shape[0], format="csr") if held else matrix
        whole = x.matrix(of_w, cells)
        # Ordering takes a third of the time. It must know all entries that a later step can have.
        order = spare._order if spare and same else None
        if order is None and not (rows or held):
            whole = _on_pattern(whole, x.pattern(of_w))
        # Pivoting would spoil the sparsity, and the diagonal blocks are regular.
        lu = LU(whole, order, definite=True)
        self.factor: Factor = lu
        self._order: Ints | None = None if rows or held else lu.order

    def load(self, r_u: Floats, r_n: Floats, case: int | None = None) -> Floats:
        x = self._equations
        of_u, of_n = (x.of_u, x.of_n) if case is None else self._of_case(case)
        return np.asarray(of_u @ r_u + of_n @ r_n)

    def felt(self, x: Floats) -> tuple[Floats, Floats]:
        return np.asarray(self._equations.to_s @ x), np.asarray(self._equations.to_g @ x)

    def felt_in(self, case: int) -> tuple[Sparse, Sparse]:
        """The matrices of `felt`, for the cells of one case."""
        cells = slice(case * self._cells, (case + 1) * self._cells)
        return self._equations.to_s[cells], self._equations.to_g[cells]


def _on_pattern(matrix: Sparse, pattern: Sparse) -> Sparse:
    """With explicit zeros, which a sum would drop."""
    own, other = matrix.tocoo(), pattern.tocoo()
    places = np.r_[own.row, other.row], np.r_[own.col, other.col]
    return sparse.csr_array((np.r_[own.data, 0.0 * other.data], places), shape=matrix.shape)


def _columns(matrices: Sequence[Sparse], cells: int, case: int) -> list[Sparse]:
    return [matrix[:, case * cells : (case + 1) * cells] for matrix in matrices]


def _add_unknowns(
    blocks: list[_Unknown], on: Coupling, case: int, kappa: float, rows: Sequence[Rows]
) -> None:
    kktr, form = on.cases[case].kktr, on.cases[case].sparse_form

    def wide(B: Sparse) -> Sparse:
        """With columns for the cells of all cases."""
        entries = B.data, B.indices + case * len(kktr.m), B.indptr
        return sparse.csr_array(entries, shape=(B.shape[0], len(on.kktr.m)))

    def back(B: Sparse) -> Sparse:
        return sparse.csr_array(sparse.diags_array(-1 / on.kktr.m) @ B.T)

    def transposed(A: Sparse) -> Sparse:
        return sparse.csr_array(A.T)

    # For each state equation, its state y and the adjoint that carries a force back to g.
    known: list[tuple[Sparse, int, int, float]] = []
    if form is not None:
        A, B, y = np.sqrt(kktr.alpha) * form.A, wide(sparse.csr_array(form.B)), len(blocks)
        blocks += [
            _Unknown({y: A}, of_u=B),
            _Unknown({y: -form.W, y + 1: transposed(A)}, to_s=back(B)),
            _Unknown({y + 2: A} | ({y: -kappa * A} if kappa else {}), of_n=B),
            _Unknown({y + 2: -form.W, y + 3: transposed(A)}, to_g=back(B)),
        ]
        known.append((form.A, y, y + 3, kktr.alpha))
    for own in rows:
        C, F, first = own.gauges.C, own.gauges.F, len(blocks)
        weighted = sparse.csr_array(sparse.diags_array(own.weights) @ C)
        if F is None or (equation := F.state_equation()) is None:  # `Coupling.border` took those
            identity = sparse.eye_array(C.shape[0], format="csr")
            blocks.append(_Unknown({first: identity}, of_u=wide(weighted), to_g=back(wide(C))))
            continue
        A, B = equation[0], wide(sparse.csr_array(equation[1]))
        if not any(entry[0] is A for entry in known):
            blocks += [
                _Unknown({first: A}, of_u=B),
                _Unknown({first + 1: transposed(A)}, to_g=back(B)),
            ]
            known.append((A, first, first + 1, 1.0))
        _, y, q, scale = next(entry for entry in known if entry[0] is A)
        last = sparse.eye_array(C.shape[1], A.shape[0], k=A.shape[0] - C.shape[1])
        W = sparse.csr_array(-scale * (last.T @ (C.T @ weighted) @ last))
        blocks[q].terms[y] = blocks[q].terms[y] + W if y in blocks[q].terms else W
