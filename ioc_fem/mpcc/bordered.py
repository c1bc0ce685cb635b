"""Matrices that are dense, but become sparse with a few more unknowns."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from ioc_fem.arrays import Floats, Sparse
from ioc_fem.mpcc.problem import Matrix, dense, sparse

Product = Callable[[Floats], Floats]

_DENSE_ENTRIES = 10_000  # up to here a dense product beats the overhead of a sparse one


@dataclass(frozen=True)
class Core:
    """A square matrix X, known by its products and, when asked, as B E⁻¹ C with sparse parts."""

    forward: Product
    backward: Product
    parts: Callable[[], tuple[Sparse, Sparse, Sparse]]  # (B, E, C)


class Bordered(LinearOperator):
    """A + L X R with sparse A, L and R: a low-rank term if X = I, or a PDE's solution operator.

    ALM only multiplies by it. Newton borders its matrix with the parts of X, which stays sparse.
    """

    def __init__(self, A: Sparse, L: Sparse, X: Core, R: Sparse) -> None:
        super().__init__(float, A.shape)  # type: ignore[call-arg]  # the stubs leave it out
        self.A, self.L, self.X, self.R = sp.csr_array(A), sp.csr_array(L), X, sp.csr_array(R)

    @cached_property
    def products(self) -> tuple[Product, Product]:
        (A, A_T), (L, L_T), (R, R_T) = map(products, (self.A, self.L, self.R))
        X, X_T = self.X.forward, self.X.backward
        return lambda x: A(x) + L(X(R(x))), lambda y: A_T(y) + R_T(X_T(L_T(y)))

    def _matvec(self, x: Floats) -> Floats:
        return self.products[0](x.ravel())

    def _rmatvec(self, y: Floats) -> Floats:
        return self.products[1](y.ravel())

    def __getitem__(self, rows: Any) -> "Bordered":
        return Bordered(self.A[rows], self.L[rows], self.X, self.R)


def products(matrix: Matrix) -> tuple[Product, Product]:
    """The quickest way to multiply by a matrix, and by its transpose, many times."""
    if isinstance(matrix, Bordered):
        return matrix.products
    if isinstance(matrix, LinearOperator):
        return matrix.matvec, matrix.rmatvec
    entries = matrix.shape[0] * matrix.shape[1]
    if not isinstance(matrix, np.ndarray) and entries > max(_DENSE_ENTRIES, 5 * matrix.nnz):
        return sp.csr_array(matrix).__matmul__, sp.csr_array(matrix.T).__matmul__
    array = np.ascontiguousarray(dense(matrix))
    return array.dot, array.T.dot


def leading_rows(matrix: Matrix, count: int) -> Matrix:
    """The first rows of any matrix, without forming an operator's entries."""
    if isinstance(matrix, LinearOperator) and not isinstance(matrix, Bordered):
        rest = np.zeros(matrix.shape[0] - count)
        return LinearOperator(
            (count, matrix.shape[1]),
            lambda x: matrix.matvec(x)[:count],
            lambda y: matrix.rmatvec(np.concatenate([y, rest])),
            dtype=float,
        )
    return (sparse(matrix) if sp.issparse(matrix) else matrix)[:count]
