"""Algebraic multigrid in place of a factorisation, for large 3D meshes where fill-in hurts."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from ioc_fem.arrays import Floats, Sparse
from ioc_fem.errors import LinearSolveError
from ioc_fem.linalg.direct import Factor, has_cholmod


def multigrid_pays(dimension: int, unknowns: int, solves: int) -> bool:
    """In 3D a factorisation costs unknowns², and multigrid unknowns for each solve."""
    return dimension >= 3 and unknowns > solves * (25_000 if has_cholmod() else 3_000)


class Multigrid(Factor):
    """Conjugate gradients with smoothed aggregation, for a symmetric positive definite matrix."""

    def __init__(self, matrix: Sparse, rtol: float = 1e-10) -> None:
        import pyamg

        self.matrix, self._rtol = matrix, rtol
        self._root = np.sqrt(matrix.diagonal())
        scaling = sparse.diags_array(1 / self._root)
        scaled = (scaling @ matrix @ scaling).tocsr()
        self._scaled = sparse.csr_matrix(  # PyAMG 5.2 warns of a csr_array
            (scaled.data, scaled.indices.astype(np.int32), scaled.indptr.astype(np.int32))
        )
        # Local weights need no estimate of a spectral radius, which PyAMG starts at random.
        levels = pyamg.smoothed_aggregation_solver(
            self._scaled,
            B=self._root[:, None],
            smooth=("jacobi", {"omega": 4 / 3, "weighting": "local"}),
            max_coarse=500,
            coarse_solver="splu",
        )
        self._cycle = levels.aspreconditioner()

    def apply(self, b: Floats, transposed: bool = False) -> Floats:
        if b.ndim == 2:
            return np.column_stack([self.apply(column) for column in b.T])
        # One Jacobi step first settles the rows with a huge diagonal, which would swamp the norm.
        x = b / self._root
        rest, failed = cg(
            self._scaled, x - self._scaled @ x, rtol=self._rtol, maxiter=300, M=self._cycle
        )
        if failed:
            raise LinearSolveError("multigrid did not converge")
        return np.asarray((x + rest) / self._root)
