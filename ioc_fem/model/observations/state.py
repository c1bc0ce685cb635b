"""The observed state y_o, in the norm in which the controller sees y."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from math import inf, sqrt
from typing import Any, Self

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.core.constraints import Box
from ioc_fem.core.kktr import KKTR
from ioc_fem.core.objective import StateTracking, Term, Tracking
from ioc_fem.fem.fields import Field
from ioc_fem.fem.in_time import as_field_on
from ioc_fem.fem.quadrature import Samples, sample
from ioc_fem.fem.spaces import Spaces
from ioc_fem.geometry.cylinder import Cylinder, is_signals
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.model.observations.base import Deviation, Errors, Observation, Operator, Solved, State
from ioc_fem.model.observations.control import sampled_weight, tracking
from ioc_fem.model.observations.doubts import interpolated
from ioc_fem.model.statement import Statement, in_time
from ioc_fem.operators.base import DiscreteOperator
from ioc_fem.operators.signals import at_ends

KEY = "upper.y_o"


@dataclass(frozen=True, eq=False)
class ObservedState(Observation):
    name = "y_o"
    needs_operator = True

    @classmethod
    def of(cls, problem: Statement) -> Iterable[Self]:
        return [] if in_time(problem) else super().of(problem)

    @property
    def _mesh(self) -> Mesh:
        return self.problem._places.seen

    def term(self, spaces: Spaces, box: Box, S: Operator) -> Term:
        y_o, gamma = self.problem.y_o, self.problem.gamma
        return StateTracking(
            T=S(), gamma=gamma, t_o=S().target(y_o, KEY), misfit=S().misfit(y_o, KEY)
        )

    def errors(self, term: Term, kktr: KKTR, S: DiscreteOperator, seed: int) -> Errors:
        from ioc_fem.model.observations.single_values import random_errors

        c, y_o, u = term, self.problem.y_o, kktr.u_box.origin
        assert isinstance(c, StateTracking)
        # The operator offers only distances to the state. Data of its own size keeps their digits.
        at_zero, few = S.misfit(0.0, KEY)(u), is_signals(self._mesh) or not isinstance(y_o, Field)
        count = len(S.apply(u)) if few else inf
        unit = sqrt((at_zero + c.misfit(u)) / (kktr.m.sum() if count == inf else 1.0)) or 1.0

        def errors(size: float) -> Any:
            if isinstance(y_o, Field):
                return random_errors(y_o, self._mesh, [seed, 1], size)
            return np.random.default_rng([seed, 1]).choice([-size, size], int(count))

        def square(plus: Any, minus: Any) -> float:
            both = S.misfit(plus, KEY)(u) + S.misfit(minus, KEY)(u)
            return c.gamma * (both - 2 * at_zero) / unit**2

        def added(size: float, near: Floats) -> Term:
            load = size * pull / c.gamma
            t_o = c.t_o + load / kktr.m
            return replace(c, t_o=t_o, misfit=lambda v: c.misfit(v) - float(load @ (v - near)))

        plus, minus = errors(unit), errors(-unit)
        pull = c.gamma * kktr.m * (S.target(plus, KEY) - S.target(minus, KEY)) / (2 * unit)
        sums = square(plus, minus), square(unit, -unit), 0.0
        return Errors(pull, *sums, lambda v: 2 * c.value(v), added, count)

    def deviation(self, term: Term, S: DiscreteOperator, u: Floats) -> Deviation:
        y_0, gamma = 0.0 if S.uncontrolled_state is None else S.uncontrolled_state, term.gamma
        return Deviation(
            S.apply(u) + y_0 - S.states.nearest(self.problem.y_o),
            pull=lambda r: gamma * S.adjoint(r),
            moved=S.apply,
            weighted=lambda r: gamma * np.asarray(S.states.gram @ r),
        )

    def dispersion(self) -> float:
        from ioc_fem.model.observations.single_values import measure_of_one

        y_o, mesh, gamma = self.problem.y_o, self._mesh, self.problem.gamma
        if not isinstance(y_o, Field):
            return gamma
        return gamma * measure_of_one(y_o, mesh, sampled_weight(self._seen, Spaces(mesh)).means())

    def misfit(self, solved: Solved) -> float | None:
        """Over the readings, or over what is seen of the domain."""
        mesh, state, y_o = self._mesh, solved.state, solved.y_o
        if solved.readings is not None and isinstance(y_o, np.ndarray):
            return sqrt(np.mean((solved.readings - y_o) ** 2))
        if state is None or not isinstance(y_o, Field):
            return None
        weight = sampled_weight(self._seen, spaces := Spaces(mesh))
        y, seen = (sample(own, spaces, KEY) for own in (state, y_o))
        squares = Samples(spaces, (y - seen).values ** 2 + seen.spread)
        return sqrt((weight * squares).integral() / weight.integral())

    def lines(self, solved: Solved) -> dict[str, str]:
        if (size := self.misfit(solved)) is None:
            return {}
        return {"misfit of y": f"{size:.4g}, the root mean square of y − y_o"}

    def doubts(self, solved: Solved) -> list[str]:
        return interpolated(self.problem, "y_o", solved.y_o)

    def on_cells(self, solved: Solved) -> Tracking | None:
        y_o, spaces = solved.y_o, Spaces(self._mesh)
        return tracking(y_o, self._seen, spaces) if isinstance(y_o, Field) else None

    @property
    def _seen(self) -> object:
        observe = getattr(self.problem.operator, "observe", None)
        return 1.0 if observe is None else observe


def comparable(problem: Statement, state: State | None) -> State | None:
    """y_o in the form of the state, a field or as many numbers; None if they cannot be compared."""
    if problem.y_o is None or state is None or getattr(problem.operator, "hides_states", False):
        return None
    if isinstance(state, Field):
        return as_field_on(problem.y_o, problem.state_mesh, KEY)
    if isinstance((on := problem._places).seen, Cylinder) and on.weights is not None:
        return at_ends(problem.y_o, on.seen, on.weights, KEY)
    with suppress(TypeError, ValueError):  # a user's operator may read y_o in its own way
        return np.broadcast_to(np.asarray(problem.y_o, dtype=np.float64), state.shape)
    return None
