"""The saddle-point systems behind every Newton step, solved with a check of their regularity."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack
from scipy.sparse.csgraph import structural_rank
from scipy.sparse.linalg import splu

from ioc_fem.arrays import Floats, Sparse
from ioc_fem.mpcc.bordered import Bordered
from ioc_fem.mpcc.problem import Matrix, dense, sparse

SaddleSolver = Callable[[Floats, Floats], tuple[Floats, Floats] | None]

_DENSE_SIZE = 120  # variables up to which LAPACK beats SuperLU and the cost of sparse assembly
_CROWDED = 0.05  # a sparse matrix with this share of nonzeros fills in completely
_GROWTH = 1e12  # an equilibrated matrix whose inverse stretches a vector more is singular
_BACKWARD_ERROR = 1e-9


def explicit(matrix: Matrix) -> Matrix:
    """A matrix whose rows can be picked: dense if it is narrow, else sparse."""
    return dense(matrix) if matrix.shape[1] <= _DENSE_SIZE else sparse(matrix)


def factor_saddle(
    W: Matrix, J: Matrix, shift: float = 0, soft: Floats | None = None
) -> SaddleSolver | None:
    """A solver of (W + shift I) d + Jᵀy = top and J d − soft y = bottom; None if that is singular.

    W is `explicit`; J is too, or `Bordered`. Given `soft`, the system counts as regularised.
    The solver returns None if its solution fails the check of the residual.
    """
    k, n = J.shape
    diagonal = np.concatenate([np.full(n, shift), np.zeros(k) if soft is None else -soft])
    if isinstance(J, np.ndarray):
        K: Matrix = np.diag(diagonal)
        K[:n, :n] += W
        K[n:, :n], K[:n, n:] = J, J.T
    else:
        K = _assemble(sparse(W), J, diagonal)
    scale = _equilibration(K)
    inverse = None if scale is None else _factorise(K, scale)
    if scale is None or inverse is None:
        return None
    # A consistent singular system has a small residual too, so try a right side that is not.
    if soft is None and not abs(inverse(np.cos(np.arange(scale.size) ** 2.0))).max() < _GROWTH:
        return None

    def solve(top: Floats, bottom: Floats) -> tuple[Floats, Floats] | None:
        rhs = np.concatenate([top, bottom, np.zeros(scale.size - n - k)])
        solution = scale * inverse(scale * rhs)
        solution += scale * inverse(scale * (rhs - K @ solution))
        error = abs(scale * (rhs - K @ solution)).max()
        bound = abs(solution / scale).max() + abs(scale * rhs).max()
        if np.isfinite(bound) and error <= _BACKWARD_ERROR * bound:
            return solution[:n], solution[n : n + k]
        return None

    return solve


def _assemble(W: Sparse, J: Matrix, diagonal: Floats) -> "sp.csc_array[np.float64]":
    if isinstance(J, Bordered):  # with E⁻¹C d and E⁻ᵀBᵀy as further unknowns
        B, E, C = J.X.parts()
        B, C = J.L @ B, C @ J.R
        blocks: list[list[Matrix]] = [
            [W, J.A.T, None, C.T],
            [J.A, None, B, None],
            [None, B.T, None, -E.T],
            [C, None, -E, None],
        ]
    else:
        blocks = [[W, J.T], [J, None]]
    K = sp.block_array(blocks, format="csc")
    K = sp.csc_array(K + sp.diags_array(np.pad(diagonal, (0, K.shape[0] - diagonal.size))))
    K.eliminate_zeros()
    return K


def _equilibration(K: Matrix) -> Floats | None:
    """A symmetric scaling to rows of like size, so that "singular" does not depend on units."""
    size, scale = abs(K), np.ones(K.shape[0])
    for _ in range(3):
        sums = scale * (size @ scale)
        if not (np.isfinite(sums) & (sums > 0)).all():
            return None
        scale /= np.sqrt(sums)
    return scale


def _factorise(K: Matrix, scale: Floats) -> Callable[[Floats], Floats] | None:
    """The inverse of the scaled matrix, unless the factorisation breaks down."""
    if not isinstance(K, np.ndarray) and K.nnz > _CROWDED * scale.size**2:
        K = K.toarray()
    if isinstance(K, np.ndarray):
        factors, pivots, failed = lapack.dgetrf(scale[:, None] * K * scale)
        return None if failed else lambda v: lapack.dgetrs(factors, pivots, v)[0]
    if structural_rank(K) < scale.size:  # SuperLU is not safe on these
        return None
    scaling = sp.diags_array(scale)
    try:
        return splu(sp.csc_array(scaling @ K @ scaling)).solve
    except RuntimeError:
        return None
