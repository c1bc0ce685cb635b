"""T by sparse states in place of a dense border: whose states, and from what rank they pay.

The modes of T that a preconditioner must know are smooth, and their number does not grow with the
mesh. So a coarser mesh can lend its states, which then add little to the factors of w's matrix.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import dropwhile
from typing import Self

import numpy as np
from scipy import sparse

from ioc_fem.arrays import Sparse
from ioc_fem.core.kktr import KKTR, Coarser
from ioc_fem.core.normal import SparseForm
from ioc_fem.linalg.direct import LU

SLOWEST_STEP = 30.0  # a sparse factorisation that would take more seconds also takes gigabytes
LENDS_FROM, BORROWS_FROM = 200, 2500  # vertices; the homotopy on smaller meshes needs exact states
# The sums of the eigenvalues that lent states may leave to GMRES: of T/α, and of γT over the prior.
# The first must be small, since the kinks magnify it.
MISSED, MISSED_OF_STATE = 4.0, 30.0


@dataclass(frozen=True, eq=False)
class Lent:
    form: SparseForm
    vertices: int  # of the mesh that the states live on

    def finer(self, coarse: KKTR, fine: KKTR, up: Coarser) -> Self:
        """Each finer cell puts its load where its parent does."""
        parents = up.finer_u(np.arange(len(coarse.m), dtype=float)).astype(np.int64)
        entries = fine.m / coarse.m[parents], (parents, np.arange(len(parents)))
        means = sparse.csr_array(entries, shape=(len(coarse.m), len(parents)))
        return replace(self, form=replace(self.form, B=sparse.csr_array(self.form.B @ means)))

    def missed(self, kktr: KKTR) -> float:
        """The trace of T on the controls that load none of the states, from four random ones."""
        B, m = self.form.B, kktr.m[:, None]
        gram = B @ sparse.diags_array(1 / kktr.m) @ B.T
        shift = sparse.diags_array(1e-9 * (own := gram.diagonal()) + (own == 0))
        u = np.random.default_rng(0).choice([-1.0, 1.0], (len(m), 4)) / np.sqrt(m)
        loaded = LU(sparse.csr_array(gram + shift), definite=True).solve(np.asarray(B @ u))
        u -= np.asarray(B.T @ loaded) / m
        return float(np.sum(m * u * kktr.T.normal(u))) / 4


@dataclass(frozen=True, eq=False)
class States:
    """Of one case."""

    kktr: KKTR
    count: int = 1  # of the cases
    _offers: list[Lent] = field(default_factory=list)  # of coarser meshes, once one was asked

    @property
    def form(self) -> SparseForm | None:
        """None if there is none that can be afforded."""
        return self._chosen.form if self._chosen and np.isfinite(self.from_rank) else None

    @property
    def lender(self) -> int:
        """The vertices of the mesh whose states it takes; 0 for its own."""
        return self._chosen.vertices if self._chosen and self._chosen is not self._own else 0

    @cached_property
    def from_rank(self) -> float:
        if (own := self._chosen) is None:
            return np.inf
        # What counts is the states on a cut through the domain.
        denser = (len(self.kktr.ell) / own.vertices) ** (1 / self.kktr.sizes.dimension)
        rank = self.break_even(own.form.A, own.form.B, 4 * denser)
        return 2 * rank if self.lender else rank  # GMRES has more to make up

    def ask(self, coarse: "States", up: Coarser) -> None:
        if self.boost() > 1:
            each = (*coarse._borrowed, coarse._own)
            self._offers[:] = [own.finer(coarse.kktr, self.kktr, up) for own in each if own]

    def boost(self, roughness: float = 1e2) -> float:
        """An observed state adds γT to c″, which can make weaker modes matter too.

        `roughness` is their eigenvalue of −Δ, on a domain of width 1.
        """
        kktr = self.kktr
        held = kktr.local_curvature + roughness * kktr.prior_curvature
        return max(1, kktr.c.gamma * kktr.alpha / held)

    def break_even(self, A: Sparse, B: Sparse, states: float) -> float:
        """The rank at which a step with the border takes as long as one with so many `states`."""
        cells, n, d = len(self.kktr.m), len(self.kktr.ell), min(self.kktr.sizes.dimension, 3)
        count = self.count  # the cases meet in w, so the border and the states of all are joined
        # Seconds on one core, fitted to SuperLU and CHOLMOD. Only their ratios matter.
        unknowns = 1 + count * states * A.shape[0] / n
        sparse_step = 4e-3 + unknowns**3 * (2e-8 * n, 1e-8 * n**1.5, 1.6e-9 * n**2)[d - 1]
        sparse_step += 1e-6 * count * cells  # to assemble it
        if sparse_step > SLOWEST_STEP or B.nnz > 8 * cells:
            return np.inf
        linear, square = 2e-5 + 2e-7 * n ** max(1, d / 2.5), (2 * cells + 8 * n * count) / 2e10
        sparse_step /= count
        return float((np.sqrt(linear**2 + 4 * square * sparse_step) - linear) / (2 * square))

    @property
    def _chosen(self) -> Lent | None:
        borrows = len(self.kktr.ell) > BORROWS_FROM and self._borrowed
        return self._borrowed[0] if borrows else self._own

    @cached_property
    def _own(self) -> Lent | None:
        T = self.kktr.T
        form = T.sparse_form() if T.diagonal() is None and T.factors() is None else None
        return Lent(form, len(self.kktr.ell)) if form else None

    @cached_property
    def _borrowed(self) -> list[Lent]:
        """For an observed state, those of coarser meshes that miss little; the fewest first."""
        kktr = self.kktr
        if not self._own or len(kktr.ell) <= LENDS_FROM or self.boost() == 1:
            return []
        if not self._offers and kktr.coarser and (up := kktr.coarser()) and (coarse := up.kktr()):
            self.ask(States(coarse), up)

        def misses_much(lent: Lent) -> bool:
            boost = self.boost(10 * lent.vertices ** (2 / kktr.sizes.dimension))
            return not lent.missed(kktr) / kktr.alpha < min(MISSED, MISSED_OF_STATE / boost)

        return list(dropwhile(misses_much, self._offers))
