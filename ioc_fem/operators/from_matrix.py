"""S on one mesh, from a user's matrix or `LinearOperator`."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ioc_fem.arrays import Floats, Sparse
from ioc_fem.errors import InputError
from ioc_fem.fem.spaces import Spaces
from ioc_fem.linalg.memory import MOST_ENTRIES
from ioc_fem.operators.adjoint_test import check_products
from ioc_fem.operators.base import DiscreteOperator, SparseForm, Traits
from ioc_fem.operators.functionals import Functionals, are_few, representers
from ioc_fem.operators.numbers import real_entries
from ioc_fem.operators.states import Euclidean, StateSpace


def as_matrix(value: Any, key: str) -> Any:
    """A float64 array, a CSR array or a `LinearOperator`, with at least one row."""
    matrix = aslinearoperator(value) if hasattr(value, "matvec") else real_entries(value, key)
    if not matrix.shape[0]:
        raise InputError("has no rows", key=key)
    return matrix


def discrete_operator(
    matrix: Any, spaces: Spaces, states: StateSpace, traits: Traits
) -> DiscreteOperator:
    """S u = matrix @ u, in the form that offers most to the solvers."""
    S: DiscreteOperator
    if isinstance(matrix, LinearOperator):
        S = _Products(spaces, states, matrix)
        check_products(S)
    else:
        S = _Entries(spaces, states, matrix)
    S.traits = traits
    if isinstance(states, Euclidean) and are_few(states.size, spaces):
        return Functionals(spaces, representers(S), traits)
    return S


def stored_entries(S: DiscreteOperator) -> int | None:
    """How many numbers S keeps, if it is a matrix."""
    return int(S._matrix.size) if isinstance(S, _Entries) else None


class _Entries(DiscreteOperator):
    def __init__(self, spaces: Spaces, states: StateSpace, matrix: Any) -> None:
        super().__init__(spaces, states)
        self._matrix, self._transposed = matrix, matrix.T

    def apply(self, u: Floats) -> Floats:
        return np.asarray(self._matrix @ u)

    def transpose(self, v: Floats) -> Floats:
        return np.asarray(self._transposed @ v)

    def sparse_form(self) -> SparseForm | None:
        return (equation := self.state_equation()) and SparseForm(*equation, self.states.gram)

    def state_equation(self) -> tuple[Sparse, Sparse] | None:
        return self._equation

    @cached_property
    def _equation(self) -> tuple[Sparse, Sparse] | None:
        if not sparse.issparse(self._matrix) and np.count_nonzero(self._matrix) > MOST_ENTRIES:
            return None
        return sparse.eye_array(self._matrix.shape[0], format="csr"), sparse.csr_array(self._matrix)


class _Products(DiscreteOperator):
    """Users write `matvec` for plain vectors, and may overwrite its argument or reuse its result.

    SciPy would hand it columns of shape (n, 1), which broadcast wrongly against the measures.
    """

    def __init__(self, spaces: Spaces, states: StateSpace, operator: LinearOperator) -> None:
        super().__init__(spaces, states)
        self._operator = operator

    def apply(self, u: Floats) -> Floats:
        return _by_column(self._operator.matvec, u, self._operator.shape[0])

    def transpose(self, v: Floats) -> Floats:
        return _by_column(self._operator.rmatvec, v, self._operator.shape[1])


def _by_column(product: Any, x: Floats, rows: int) -> Floats:
    columns = np.atleast_2d(x.T)
    images = np.empty((len(columns), rows))
    for image, column in zip(images, columns, strict=True):
        np.copyto(image, product(column.copy()))
    return images.T if x.ndim == 2 else images[0]
