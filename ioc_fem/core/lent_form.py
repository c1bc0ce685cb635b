"""T by the state equation of a coarser mesh.

The modes of T that a preconditioner must know are smooth, and their number does not grow with the
mesh. So a coarser mesh can lend its states, which then add little to the factors of w's matrix.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from ioc_fem.core.kktr import KKTR, Coarser
from ioc_fem.core.normal import SparseForm
from ioc_fem.linalg.direct import LU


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
