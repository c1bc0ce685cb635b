"""Sparse factorisations: CHOLMOD where the `fast` extra is installed, SuperLU otherwise."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from functools import cache, cached_property
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ioc_fem.arrays import Floats, Ints, Sparse
from ioc_fem.errors import LinearSolveError

BACKWARD_ERROR = 1e-10
# Below this size the copies into CHOLMOD's arrays cost more than it saves.
CHOLMOD_FROM = 40


class Factor(ABC):
    """A factorised sparse matrix. Right-hand sides are vectors, or matrices of columns."""

    matrix: Sparse

    @abstractmethod
    def apply(self, b: Floats, transposed: bool = False) -> Floats:
        """Solve without a check, inside an iteration that checks its own residual."""

    def solve(self, b: Floats, transposed: bool = False) -> Floats:
        """Solve, and verify the normwise backward error."""
        x = self.apply(b, transposed)
        residual = (self.matrix.T if transposed else self.matrix) @ x - b
        size = self._norm * np.abs(x).max(initial=0) + np.abs(b).max(initial=0)
        error = np.abs(residual).max(initial=0)
        if not error <= BACKWARD_ERROR * size:
            raise LinearSolveError(f"a sparse solve left a backward error of {error / size:.1e}")
        return x

    @cached_property
    def _norm(self) -> float:
        return float(np.abs(self.matrix.data).max(initial=0))


class LU(Factor):
    """SuperLU, for a matrix with a symmetric pattern or nearly so."""

    def __init__(
        self, matrix: Sparse, order: Ints | None = None, *, definite: bool = False
    ) -> None:
        self.matrix, self._order = sparse.csr_array(matrix), order
        try:
            self._lu: Any = splu(  # the stubs lack the transposed solve
                (self.matrix if order is None else self.matrix[order][:, order]).tocsc(),
                permc_spec="MMD_AT_PLUS_A" if order is None else "NATURAL",
                diag_pivot_thresh=0.0 if definite else 0.1,
                options={"SymmetricMode": True},
                panel_size=4,  # the default suits denser factors, and takes a quarter longer
            )
        except RuntimeError as error:
            if re.search("alloc|memory", str(error), re.IGNORECASE):  # SuperLU's own words for it
                size = self.matrix.shape[0]
                raise MemoryError(f"SuperLU ran out of memory for {size:,} unknowns") from error
            raise LinearSolveError(f"the matrix is singular ({error})") from error

    @property
    def order(self) -> Ints:
        """That of the elimination, which may serve a like matrix."""
        return np.argsort(self._lu.perm_c) if self._order is None else self._order

    def apply(self, b: Floats, transposed: bool = False) -> Floats:
        trans = "T" if transposed else "N"
        if self._order is None:
            return np.asarray(self._lu.solve(b, trans))
        x = np.empty_like(b, dtype=np.float64)
        x[self._order] = self._lu.solve(b[self._order], trans)
        return x


class Cholmod(Factor):
    """CHOLMOD through cvxopt. The symbolic analysis is done once and serves every `update`."""

    def __init__(
        self, matrix: Sparse, order: Ints | None = None, *, by_columns: bool = False
    ) -> None:
        """`by_columns` takes longer than by dense blocks, but a thin factor then solves faster."""
        from cvxopt import cholmod, spmatrix
        from cvxopt import matrix as dense

        n = matrix.shape[0]
        columns = np.repeat(np.arange(n), np.diff(matrix.indptr))
        self._lower = np.flatnonzero(matrix.indices >= columns)
        self._triangle = spmatrix(
            1.0,
            dense(matrix.indices[self._lower].astype(np.int64)),
            dense(columns[self._lower]),
            (n, n),
        )
        given = {} if order is None else {"p": dense(order.astype(np.int64))}
        # cvxopt takes options only from this global. With one method, it tries only our order.
        own = {"nmethods": len(given)} | ({"supernodal": 0} if by_columns else {})
        options, cholmod.options = cholmod.options, own
        try:
            self._factor: Any = cholmod.symbolic(self._triangle, **given)
        finally:
            cholmod.options = options
        self.update(matrix)

    def update(self, matrix: Sparse) -> None:
        """Factorise other values on the same pattern."""
        from cvxopt import cholmod
        from cvxopt import matrix as dense

        self.matrix = matrix
        self.__dict__.pop("_norm", None)
        self._triangle.V = dense(matrix.data[self._lower])
        try:
            cholmod.numeric(self._triangle, self._factor)
        except ArithmeticError as error:
            raise LinearSolveError("the matrix is not positive definite") from error

    def apply(self, b: Floats, transposed: bool = False) -> Floats:
        from cvxopt import cholmod
        from cvxopt import matrix as dense

        x = dense(np.asfortranarray(b, dtype=np.float64))
        cholmod.solve(self._factor, x)
        return np.asarray(x).reshape(b.shape)

    def release(self) -> tuple[sparse.csc_array[np.float64], Ints]:
        """L and the order with L Lᵀ = matrix[order][:, order]. This uses the factor up."""
        from cvxopt import cholmod
        from cvxopt import matrix as dense

        order = dense(np.arange(self.matrix.shape[0], dtype=np.float64))
        cholmod.solve(self._factor, order, sys=7)
        starts, rows, values = (np.asarray(a).ravel() for a in cholmod.getfactor(self._factor).CCS)
        del self._factor
        L = sparse.csc_array((values, rows.astype(np.int32), starts.astype(np.int32)))
        L.eliminate_zeros()  # supernodes are padded
        return L, np.asarray(order).ravel().astype(np.int64)


@cache
def has_cholmod() -> bool:
    return find_spec("cvxopt") is not None


def factor_definite(
    matrix: Sparse, recycle: Factor | None = None, *, order: Ints | None = None
) -> Factor:
    """Factorise a symmetric positive definite CSR matrix with sorted indices.

    `order` is an elimination order, by default minimum degree. `recycle` is a factor of the same
    pattern that is no longer needed; its analysis is reused.
    """
    if isinstance(recycle, Cholmod):
        recycle.update(matrix)
        return recycle
    if matrix.shape[0] >= CHOLMOD_FROM and has_cholmod():
        return Cholmod(matrix, order)
    return LU(matrix, order, definite=True)
