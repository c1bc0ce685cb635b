"""Compiled triangular solves, for a large Cholesky factor that is used hundreds of times.

cvxopt solves for one column at a time, and reading the factor from memory is the whole cost. These
sweeps read it once for two. They need the `fast` extra.
"""

from collections.abc import Callable
from functools import cache
from importlib.util import find_spec

import numpy as np

from ioc_fem.arrays import Floats, Ints, Sparse
from ioc_fem.linalg.direct import CHOLMOD_FROM, Cholmod, Factor, factor_definite, has_cholmod

# Below this many unknowns, loading the compiler costs more than it saves.
SWEEPS_FROM = 30_000
THIN = 8  # entries in a row, as linear elements have in the plane


def factor_for_many_solves(matrix: Sparse, order: Ints | None = None) -> Factor:
    """Like `factor_definite`, where the matrix will not change."""
    count = matrix.shape[0]
    if CHOLMOD_FROM <= count < SWEEPS_FROM and matrix.nnz < THIN * count and has_cholmod():
        matrix = matrix.copy()
        matrix.eliminate_zeros()  # right angles leave some, and minimum degree gains by that
        return Cholmod(matrix, by_columns=True)
    factor = factor_definite(matrix, order=order)
    if isinstance(factor, Cholmod) and matrix.shape[0] >= SWEEPS_FROM and find_spec("numba"):
        return Sweeps(factor)
    return factor


class Sweeps(Factor):
    def __init__(self, factor: Cholmod) -> None:
        self.matrix = factor.matrix
        self._L, self._order = factor.release()

    def apply(self, b: Floats, transposed: bool = False) -> Floats:
        columns = b.reshape(len(b), -1).T
        x = np.empty(columns.shape)
        L, sweep = self._L, _compiled()
        for first in range(0, len(columns), 2):
            pair = columns[first : first + 2]
            z = np.column_stack([pair[0][self._order], pair[-1][self._order]]).ravel()
            sweep(L.indptr.view(np.uint32), L.indices.view(np.uint32), L.data, z)
            for k in range(len(pair)):
                x[first + k][self._order] = z[k::2]
        return x.T.reshape(b.shape)


def _sweep(starts: Ints, rows: Ints, values: Floats, z: Floats) -> None:
    """Apply (L Lᵀ)⁻¹ to two interleaved vectors. Each column of L begins with its diagonal."""
    pairs, count = z.reshape(-1, 2), len(starts) - 1
    for j in range(count):
        x, y = pairs[j, 0] / values[starts[j]], pairs[j, 1] / values[starts[j]]
        pairs[j, 0], pairs[j, 1] = x, y
        for k in range(starts[j] + np.uint32(1), starts[j + 1]):
            row, value = rows[k], values[k]
            pairs[row, 0] -= value * x
            pairs[row, 1] -= value * y
    for j in range(count - 1, -1, -1):
        x, y = pairs[j, 0], pairs[j, 1]
        for k in range(starts[j] + np.uint32(1), starts[j + 1]):
            row, value = rows[k], values[k]
            x -= value * pairs[row, 0]
            y -= value * pairs[row, 1]
        pairs[j, 0], pairs[j, 1] = x / values[starts[j]], y / values[starts[j]]


@cache
def _compiled() -> Callable[..., None]:
    from numba import njit

    # Compiling now, not at the first call, brings any failure of the cache here.
    signature = "void(uint32[::1], uint32[::1], float64[::1], float64[::1])"
    compiled: Callable[..., None]
    try:
        compiled = njit(signature, cache=True, error_model="numpy")(_sweep)
    except Exception:  # no folder to cache in, a full disk, or a damaged cache
        compiled = njit(signature, error_model="numpy")(_sweep)
    return compiled
