"""The state space of a problem in time: a state at the end of each step."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ioc_fem.arrays import Floats, Sparse
from ioc_fem.errors import about
from ioc_fem.fem.fields import Field, VertexValues
from ioc_fem.fem.in_time import as_field_on
from ioc_fem.fem.spaces import Spaces
from ioc_fem.geometry.cylinder import Cylinder
from ioc_fem.operators.states import KEY, Distance, StateSpace


@dataclass(frozen=True, eq=False)
class Histories(StateSpace):
    """‖y‖² = Σ weightₙ ‖yₙ‖². Data is taken at the ends of the steps that have a weight."""

    mesh: Cylinder
    each: Sequence[StateSpace]  # they differ in their Dirichlet values only
    weights: Floats
    initial: Floats  # a value per vertex

    @cached_property
    def gram(self) -> Sparse:
        """Only its products, since it can be far larger than all else."""
        W, steps = self.each[0].gram, len(self.each)

        def times(y: Floats) -> Floats:
            by_step = y.reshape(steps, W.shape[0], -1) * self.weights[:, None, None]
            images = np.asarray(W @ by_step.swapaxes(0, 1).reshape(W.shape[0], -1))
            return images.reshape(W.shape[0], steps, -1).swapaxes(0, 1).reshape(y.shape)

        found: Any = LinearOperator((steps * W.shape[0],) * 2, times, times, times, float)
        return found  # type: ignore[no-any-return]

    def load(self, y_d: Any) -> Floats:
        return (self.weights[:, None] * self._rows(y_d, lambda Y, own: Y.load(own))).ravel()

    def nearest(self, datum: Any) -> Floats:
        return self._rows(datum, lambda Y, own: Y.nearest(own)).ravel()

    def distance(self, datum: Any, spaces: Spaces) -> Distance:
        parts = self._by_step(datum, lambda Y, own: Y.distance(own, spaces))

        def distance(y: Floats) -> float:
            rows = y.reshape(len(self.each), -1)
            return float(sum(self.weights[n] * own(rows[n]) for n, own in parts.items()))

        return distance

    def field(self, y: Floats) -> Field | None:
        rows = zip(self.each, y.reshape(len(self.each), -1), strict=True)
        values = (vars(Y.field(own))["values"] for Y, own in rows)
        return VertexValues(self.mesh, np.concatenate([self.initial, *values]))

    def _rows(self, datum: Any, make: Callable[[StateSpace, Any], Floats]) -> Floats:
        rows = np.zeros((len(self.each), self.each[0].gram.shape[0]))
        for step, own in self._by_step(datum, make).items():
            rows[step] = own
        return rows

    def _by_step(self, datum: Any, make: Callable[[StateSpace, Any], Any]) -> dict[int, Any]:
        field = as_field_on(datum, self.mesh, KEY)
        found, made, last = {}, None, None
        for step in np.flatnonzero(self.weights).tolist():
            if field.timed or self.each[step] is not last:
                with about(KEY):
                    now: Any = field.at_time(self.mesh.times[step + 1])
                made = make(last := self.each[step], now)
            found[step] = made
        return found
