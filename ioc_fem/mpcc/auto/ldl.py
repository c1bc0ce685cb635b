"""Regularised saddle-point systems by a sparse LDLᵀ factorisation, which also tells convexity."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ioc_fem.arrays import Floats, Ints
from ioc_fem.mpcc.problem import Matrix

Entries = tuple[Ints, Ints, Floats]  # rows, columns and values; those at one place add up
Solver = Callable[[Floats, Floats], tuple[Floats, Floats] | None]


def entries(matrix: Matrix) -> Entries:
    """Of an `explicit` matrix."""
    if isinstance(matrix, np.ndarray):
        rows, columns = matrix.nonzero()
        return rows, columns, matrix[rows, columns]
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    return rows, matrix.indices, matrix.data


class SaddleSystem:
    """W d + Jᵀy = top and J d − soft y = bottom. The ordering is kept while the pattern stays."""

    def __init__(self) -> None:
        self._keys = np.zeros(0, dtype=int)

    def factor(self, W: Entries, J: Entries, diagonal: Floats, soft: Floats) -> Solver | None:
        """A solver, if W + diagonal + Jᵀ soft⁻¹ J is positive definite.

        Only the upper triangle of W is read. The solver returns None if its solution fails the
        check of the residual.
        """
        n, size = diagonal.size, diagonal.size + soft.size
        upper, every = W[0] <= W[1], np.arange(size)
        rows = np.concatenate([W[0][upper], J[1], every])
        columns = np.concatenate([W[1][upper], J[0] + n, every])
        values = np.concatenate([W[2][upper], J[2], diagonal, -soft])
        if not np.array_equal(keys := columns * size + rows, self._keys):
            self._analyse(keys, size)
        K, lower, factors = self._upper, self._lower, self._factors
        K.data[:] = np.bincount(self._places, values)
        factors.update(K, upper=True)
        pivots = factors.factors()[1]  # `update` does not report a breakdown, but these do
        if np.count_nonzero(pivots > 0) != n or np.count_nonzero(pivots < 0) != soft.size:
            return None
        twice = K.data[K.indptr[1:] - 1]

        def solve(top: Floats, bottom: Floats) -> tuple[Floats, Floats] | None:
            rest = rhs = np.concatenate([top, bottom])
            solution, bound = np.zeros(size), abs(rhs).max()
            for _ in range(5):  # without pivoting, the factors may be rough
                solution += factors.solve(rest)
                rest = rhs - K @ solution - lower @ solution + twice * solution
                if (error := abs(rest).max()) <= 1e-10 * bound:
                    break
            return (solution[:n], solution[n:]) if error <= 1e-4 * bound else None

        return solve

    def _analyse(self, keys: Ints, size: int) -> None:
        import qdldl

        unique, self._places = np.unique(keys, return_inverse=True)
        columns, rows = np.divmod(unique, size)
        starts = np.searchsorted(columns, np.arange(size + 1))
        self._keys = keys
        self._upper = sp.csc_array((1.0 * (rows == columns), rows, starts), (size, size))
        self._lower = self._upper.T  # shares the values
        self._factors = qdldl.Solver(self._upper, upper=True)
