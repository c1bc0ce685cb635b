"""The observations in the objective, each with errors of random sign in its measurements.

Squares and products are those of the objective: under `weight` for u, and times γ for y.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.core.kktr import KKTR
from ioc_fem.core.objective import DiscreteObjective, Tracking, WithState
from ioc_fem.fem.fields import Field
from ioc_fem.model.observations.single_values import random_errors
from ioc_fem.model.problem import Problem


@dataclass(frozen=True, eq=False)
class Term(ABC):
    """e is what errors of ±1 add to the observation."""

    pull: Floats  # ⟨e, the change that δu makes⟩ = pull @ δu
    variance: float  # ‖e‖²
    measure: float  # ‖1‖²
    floor: float  # the part of the squared misfit that `square` leaves out, and no u can lower

    @abstractmethod
    def square(self, u: Floats) -> float:
        """The squared distance to the observation."""

    @abstractmethod
    def disturbed(self, c: DiscreteObjective, size: float, u: Floats) -> DiscreteObjective:
        """c, with `size` times e added to the observation. Near u its value has the right size."""


@dataclass(frozen=True, eq=False)
class ControlTerm(Term):
    observed: Tracking
    errors: Floats

    @classmethod
    def of(cls, problem: Problem, kktr: KKTR, seed: int) -> Self:
        c = kktr.local
        assert problem.u_o is not None and isinstance(c, Tracking)
        field = random_errors(problem.u_o, problem.mesh, [seed, 0])
        e, weights = Tracking.sampled(field, problem.weight, kktr.spaces).u_o, c.m * c.weight
        return cls(weights * e, float(weights @ e**2), weights.sum(), 2 * c.remainder, c, e)

    def square(self, u: Floats) -> float:
        return 2 * replace(self.observed, remainder=0.0).value(u)

    def disturbed(self, c: DiscreteObjective, size: float, u: Floats) -> DiscreteObjective:
        local = replace(self.observed, u_o=self.observed.u_o + size * self.errors)
        return replace(c, local=local) if isinstance(c, WithState) else local


@dataclass(frozen=True, eq=False)
class StateTerm(Term):
    observed: WithState

    @classmethod
    def of(cls, problem: Problem, kktr: KKTR, seed: int) -> Self:
        c, S, u, key = kktr.c, kktr.S, kktr.u_box.origin, "upper.y_o"
        assert isinstance(c, WithState)
        # The operator offers only distances to the state. Data of its own size keeps their digits.
        at_zero, extent = S.misfit(0.0, key)(u), kktr.spaces.m.sum()
        extent = extent if isinstance(problem.y_o, Field) else 1.0
        unit = float(np.sqrt((at_zero + c.misfit(u)) / extent)) or 1.0

        def errors(size: float) -> Any:
            if isinstance(problem.y_o, Field):
                return random_errors(problem.y_o, problem.mesh, [seed, 1], size)
            return np.random.default_rng([seed, 1]).choice([-size, size], len(S.apply(u)))

        def square(plus: Any, minus: Any) -> float:
            both = S.misfit(plus, key)(u) + S.misfit(minus, key)(u)
            return c.gamma * (both - 2 * at_zero) / unit**2

        plus, minus = errors(unit), errors(-unit)
        pull = c.gamma * kktr.spaces.m * (S.target(plus, key) - S.target(minus, key)) / (2 * unit)
        return cls(pull, square(plus, minus), square(unit, -unit), 0.0, c)

    def square(self, u: Floats) -> float:
        return 2 * self.observed.gamma * self.observed.misfit(u)

    def disturbed(self, c: DiscreteObjective, size: float, u: Floats) -> DiscreteObjective:
        assert isinstance(c, WithState)
        load, misfit = size * self.pull / c.gamma, c.misfit

        def shifted(v: Floats) -> float:
            return misfit(v) - float(load @ (v - u))

        return replace(c, t_o=c.t_o + load / c.S.spaces.m, misfit=shifted)
