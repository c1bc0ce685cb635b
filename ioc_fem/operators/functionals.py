"""Operators with a few measurements, kept as the cell functions that represent them."""

import numpy as np
from scipy import sparse

from ioc_fem.arrays import Floats
from ioc_fem.fem.spaces import Spaces
from ioc_fem.linalg.memory import columns_that_fit
from ioc_fem.operators.base import DiscreteOperator, SparseForm, Traits
from ioc_fem.operators.states import Euclidean

FEW = 64


class Functionals(DiscreteOperator):
    """S u = G (m·u): each row of G is the cell function that represents one measurement."""

    def __init__(self, spaces: Spaces, G: Floats, traits: Traits) -> None:
        super().__init__(spaces, Euclidean(len(G)))
        self.traits = traits
        self._G = np.ascontiguousarray(G)
        self._matrix = self._G * spaces.m

    def apply(self, u: Floats) -> Floats:
        return self._matrix @ u

    def transpose(self, v: Floats) -> Floats:
        return np.asarray(np.dot(self._matrix.T, v))

    def adjoint(self, y: Floats) -> Floats:
        return np.asarray(np.dot(self._G.T, y))

    def factors(self) -> Floats:
        return self._G

    def sparse_form(self) -> SparseForm:
        return SparseForm(self.states.gram, sparse.csr_array(self._matrix), self.states.gram)


def are_few(rows: int, spaces: Spaces) -> bool:
    """Whether so many measurements are best kept as dense rows."""
    return rows <= min(FEW, max(8, columns_that_fit(len(spaces.m))))


def representers(S: DiscreteOperator) -> Floats:
    """G for an operator into ℝᵏ, at the price of k adjoint products."""
    return S.adjoint(np.eye(S.states.gram.shape[0])).T


def traits_of(G: Floats, low: Floats, high: Floats) -> Traits:
    """The traits of S u = (∫ gᵢ u)ᵢ, from the cell means G and the range of each gᵢ."""
    nonnegative: bool | None = True
    if not ((low >= 0) | (high <= 0)).all():
        # The kernel of S*S is Σ gᵢ(x) gᵢ(y): look for a negative value where each gᵢ is extreme.
        cells = np.unique([G.argmin(axis=1), G.argmax(axis=1)])[: 2 * FEW]
        kernel = G[:, cells].T @ G[:, cells]
        nonnegative = False if len(G) == 1 or kernel.min() < -1e-12 * kernel.max() else None
    average = len(G) == 1 and low[0] > 0 and high[0] - low[0] <= 1e-12 * high[0]
    return Traits(smoothing=True, nonnegative=nonnegative, average=bool(average))
