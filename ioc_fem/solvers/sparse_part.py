"""The sparse part of a `ReducedSystem`: w, and the further unknowns that spare a dense border."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Protocol

import numpy as np
from scipy import sparse

from ioc_fem.arrays import Floats, Sparse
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
    ) -> None:
        """`matrix` is without the cells' part. Each case has a κ. A `held` w takes no part."""
        kktr, self._cells = on.kktr, len(on.cases[0].kktr.m)
        blocks = [_Unknown({0: matrix}, of_n=kktr.loads, to_s=kktr.P)]
        if held:
            blocks = [_Unknown({0: sparse.eye_array(len(kktr.ell), format="csr")})]
        for case, kappa in enumerate(kappas):
            _add_unknowns(blocks, on, case, kappa, [own for own in rows if own.case == case])
        sizes = [block.terms[i].shape[0] for i, block in enumerate(blocks)]

        def stacked(name: str) -> Sparse:
            parts = [getattr(block, name) for block in blocks]
            empty = [sparse.csr_array((size, len(kktr.m))) for size in sizes]
            turned = [p.T if p is not None and name.startswith("to") else p for p in parts]
            filled = [zero if p is None else p for p, zero in zip(turned, empty, strict=True)]
            return sparse.csr_array(sparse.vstack(filled))

        self._of_u, self._of_n = stacked("of_u"), stacked("of_n")
        self._of_case = cache(partial(_columns, (self._of_u, self._of_n), self._cells))
        self._to_s, self._to_g = S, G = stacked("to_s").T.tocsr(), stacked("to_g").T.tocsr()
        e, f, h = (
            sparse.diags_array(np.broadcast_to(x, kktr.m.shape))
            for x in (cells.du_dg, cells.du_ds, cells.stiffness)
        )
        own = sparse.block_array([[b.terms.get(j) for j in range(len(blocks))] for b in blocks])
        whole = own - self._of_u @ (e @ G + f @ S) - self._of_n @ (f @ G - h @ S)
        # Pivoting would spoil the sparsity, and the diagonal blocks are regular.
        self.factor: Factor = LU(sparse.csr_array(whole), definite=True)

    def load(self, r_u: Floats, r_n: Floats, case: int | None = None) -> Floats:
        of_u, of_n = (self._of_u, self._of_n) if case is None else self._of_case(case)
        return np.asarray(of_u @ r_u + of_n @ r_n)

    def felt(self, x: Floats) -> tuple[Floats, Floats]:
        return np.asarray(self._to_s @ x), np.asarray(self._to_g @ x)

    def felt_in(self, case: int) -> tuple[Sparse, Sparse]:
        """The matrices of `felt`, for the cells of one case."""
        cells = slice(case * self._cells, (case + 1) * self._cells)
        return self._to_s[cells], self._to_g[cells]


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
