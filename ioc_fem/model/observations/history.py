"""The observed state y_o of a problem in time. It counts at the ends of the steps."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from math import inf, sqrt
from typing import Self

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.core.kktr import KKTR
from ioc_fem.core.objective import Term, Tracking
from ioc_fem.fem.fields import Field
from ioc_fem.fem.quadrature import sample
from ioc_fem.fem.spaces import Spaces
from ioc_fem.geometry.cylinder import Cylinder
from ioc_fem.model.observations.base import Errors, Solved
from ioc_fem.model.observations.control import sampled_weight, tracking
from ioc_fem.model.observations.state import KEY, ObservedState
from ioc_fem.model.statement import Statement, in_time
from ioc_fem.operators.base import DiscreteOperator


@dataclass(frozen=True, eq=False)
class ObservedHistory(ObservedState):
    @classmethod
    def of(cls, problem: Statement) -> Iterable[Self]:
        return [cls(problem)] if in_time(problem) and problem.y_o is not None else []

    def errors(self, term: Term, kktr: KKTR, S: DiscreteOperator, seed: int) -> Errors:
        found = super().errors(term, kktr, S, seed)
        return replace(found, count=int((self._weights > 0).sum())) if found.count < inf else found

    def dispersion(self) -> float:
        from ioc_fem.model.observations.single_values import measure_in_time

        mesh, weights, y_o = self._mesh, self._weights, self.problem.y_o
        assert isinstance(mesh, Cylinder) and isinstance(y_o, Field)
        seen = sampled_weight(self._seen, Spaces(mesh.space)).means()
        size = measure_in_time(y_o, mesh) * np.average(seen, weights=seen * mesh.space.measures)
        return float(self.problem.gamma * size * np.average(weights, weights=weights) / mesh.dt)

    def misfit(self, solved: Solved) -> float | None:
        weights, spaces = self._weights[counts := self._weights > 0], Spaces(self.problem.mesh)
        if solved.readings is not None and isinstance(solved.y_o, np.ndarray):
            gaps = (solved.readings - solved.y_o)[counts.ravel()]
            return sqrt(np.average(gaps**2, weights=weights))
        if solved.state is None or not isinstance(solved.y_o, Field):
            return None
        seen, squares = sampled_weight(self._seen, spaces), []
        for y, y_o in zip(*map(self._snapshots, (solved.state, solved.y_o)), strict=True):
            gap = sample(y, spaces, KEY) - sample(y_o, spaces, KEY)
            squares.append((seen * gap * gap).integral() / seen.integral())
        return sqrt(np.average(squares, weights=weights))

    def on_cells(self, solved: Solved) -> Tracking | None:
        if not isinstance(solved.y_o, Field):
            return None
        spaces = Spaces(self.problem.mesh)
        weight, means = np.zeros((2, len(self._weights), len(spaces.m)))
        for n, y_o in zip(np.flatnonzero(self._weights), self._snapshots(solved.y_o), strict=True):
            weight[n], means[n] = (own := tracking(y_o, self._seen, spaces)).weight, own.u_o
        return Tracking(
            self.problem.state_mesh.measures, weight.ravel(), means.ravel(), 0.0, 0 * means.ravel()
        )

    @property
    def _weights(self) -> Floats:
        return np.asarray(self.problem._places.weights)

    def _snapshots(self, field: Field) -> Iterator[Field]:
        assert isinstance(self._mesh, Cylinder)
        return map(field.at_time, self._mesh.times[1:][self._weights[:, 0] > 0])
