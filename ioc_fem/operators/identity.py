"""S u = u."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ioc_fem.arrays import Floats
from ioc_fem.fem.spaces import Spaces
from ioc_fem.operators.base import DiscreteOperator, Operator, SparseForm, Traits
from ioc_fem.operators.states import CellFunctions


@dataclass(frozen=True)
class Identity(Operator):
    """S u = u, with Y = L², so that y_d is a field.

    >>> Identity().has_field_states
    True
    """

    @property
    def has_field_states(self) -> bool:
        return True

    def discretise(self, spaces: Spaces) -> DiscreteOperator:
        return _Identity(spaces, CellFunctions(spaces))


class _Identity(DiscreteOperator):
    traits = Traits(smoothing=False, nonnegative=True, average=False)

    def apply(self, u: Floats) -> Floats:
        return u.copy()

    def transpose(self, v: Floats) -> Floats:
        return v.copy()

    normal = apply

    def diagonal(self) -> Floats:
        return np.ones_like(self.spaces.m)

    def sparse_form(self) -> SparseForm:
        identity = sparse.eye_array(len(self.spaces.m), format="csr")
        return SparseForm(identity, identity, self.states.gram)
