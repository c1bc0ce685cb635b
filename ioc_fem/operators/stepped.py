"""The discrete S of a problem in time."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ioc_fem.arrays import Floats, Sparse
from ioc_fem.fem.fields import Field
from ioc_fem.fem.spaces import Spaces
from ioc_fem.operators.base import DENSE_CELLS, DiscreteOperator, SparseForm
from ioc_fem.operators.histories import Histories
from ioc_fem.operators.marching import Marching, Reading, gram_of_pulses
from ioc_fem.operators.states import StateSpace


class Stepped(DiscreteOperator):
    """With C, S u is what that reads at the end of each step."""

    def __init__(
        self,
        spaces: Spaces,
        states: StateSpace,
        marching: Marching,
        y_0: Floats | None,
        weights: Floats,
        C: Sparse | None = None,
    ) -> None:
        super().__init__(spaces, states)
        self.marching, self.uncontrolled_state, self._weights = marching, y_0, weights
        self._W = vars(states)["each"][0].gram if C is None else sparse.csr_array(C.T @ C)
        self._forward: Marching | Reading = marching
        if C is not None:
            each_step = sparse.kron(sparse.eye_array(len(marching)), C, "csr")
            self._forward = Reading(marching, sparse.csr_array(each_step))

    def apply(self, u: Floats) -> Floats:
        return self._forward.apply(u)

    def transpose(self, v: Floats) -> Floats:
        return self._forward.transpose(v)

    def normal(self, u: Floats) -> Floats:
        return super().normal(u) if self._dense is None else self._per_measure(self._dense @ u)

    def sparse_form(self) -> SparseForm | None:
        if self._dense is not None or (stacked := self.marching.state_equation()) is None:
            return None
        W = sparse.kron(sparse.diags_array(self._weights), self._W, "csr")
        return SparseForm(*stacked, sparse.csr_array(W))

    def at_points(self, interpolation: Sparse) -> tuple[Reading, Floats]:
        """For a matrix on the vertices of the state: its part in u, and the rest."""
        Y, y_0 = self.states, self.uncontrolled_state
        assert isinstance(Y, Histories)
        free = vars(Y.each[0])["spaces"].interior
        unknowns = (len(Y.initial) * np.arange(1, len(Y.each) + 1)[:, None] + free).ravel()
        idle: Field | None = Y.field(np.zeros(len(unknowns)) if y_0 is None else y_0)
        C = sparse.csr_array(interpolation[:, unknowns])
        return Reading(self.marching, C), np.asarray(interpolation @ vars(idle)["values"])

    @cached_property
    def _dense(self) -> Floats | None:
        if self._controls > DENSE_CELLS or (pulses := self.marching.impulses) is None:
            return None
        first, last = self._weights[[0, -1]]
        return gram_of_pulses(pulses, self._W, first, last - first)
