"""Solutions that the data and the prior might as well have given.

Each draw adds errors of the data's own size to the data, and a random load with the prior's
covariance, and solves again. For a linear problem that samples the posterior exactly. Unknown
parameters are drawn from their standard errors.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.clock import Deadline, Monitor, OutOfTime
from ioc_fem.core.coupling import Coupling
from ioc_fem.core.kktr import KKTR, Point
from ioc_fem.core.objective import Sum
from ioc_fem.inference.parameters.space import NO_SOLUTION, Space
from ioc_fem.linalg.threads import single_thread
from ioc_fem.model.assembly import Model, assemble
from ioc_fem.model.layout import Fields
from ioc_fem.model.problem import Problem
from ioc_fem.model.roughness import random_load
from ioc_fem.results.estimates import Estimate
from ioc_fem.solvers.lower import lower_control
from ioc_fem.solvers.structured.nearby import nearby

FIRST_SEED = 1000  # the errors that chose β have smaller ones


@dataclass(frozen=True, eq=False)
class Draw:
    """The values on cells have a row for each case."""

    w: Floats
    b: Floats  # ξ/α: how far w could move before u leaves its bound
    s: Floats  # what u would be, but for its bounds
    values: Floats  # of the unknown parameters

    @classmethod
    def of(cls, model: Model[Problem], point: Point, diagonal: Floats | float) -> "Draw":
        b, shape = point.xi / model.kktr.alpha, (len(model.cases), -1)
        s = point.u - b / diagonal
        values = np.array(list(Space(model.problem).unknowns.values()), float)
        return cls(model.layout.w(point.w), b.reshape(shape), s.reshape(shape), values)

    def towards(self, other: "Draw", share: float) -> "Draw":
        each = zip(vars(self).values(), vars(other).values(), strict=True)
        return Draw(*(own + share * (theirs - own) for own, theirs in each))


@dataclass(frozen=True, eq=False)
class Drawing:
    """Around one solution. It travels without its model."""

    problem: Problem
    solution: Fields
    deviations: Mapping[tuple[int, int], float]  # of the errors, by case and term
    estimates: Mapping[str, Estimate]
    seed: int

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in self.__dataclass_fields__}

    @cached_property
    def model(self) -> Model[Problem]:
        return assemble(self.problem)

    @cached_property
    def coupling(self) -> Coupling:
        return Coupling(self.model.kktr)

    def at(self, point: Point) -> Draw:
        return Draw.of(self.model, point, self.coupling.diagonal)

    @single_thread()
    def some(self, numbers: Sequence[int], seconds: float) -> list[Draw | None]:
        """None for one that could not be solved in time."""
        deadline = Deadline.after(seconds)
        return [self._one(number, deadline) if deadline.left else None for number in numbers]

    def _one(self, number: int, deadline: Deadline) -> Draw | None:
        random = np.random.default_rng([self.seed, number])
        try:
            model = assemble(self._elsewhere(random)) if self.estimates else self.model
            start = model.start(self.solution, self.problem)
            point: Point | None = start.point
            if model.layout.known:
                u = lower_control(model.kktr, w := 0 * start.point.w, start.point.u, deadline)
                point = replace(start.point, u=u, w=w, xi=model.kktr.xi(u, w))
            else:
                disturbed = self._disturbed(model, start.point.u, random)
                point = nearby(self.coupling, disturbed, start, Monitor(deadline.left, None))
        except (*NO_SOLUTION, OutOfTime):
            return None
        return Draw.of(model, point, self.coupling.diagonal) if point else None

    def _disturbed(self, model: Model[Problem], u: Floats, random: np.random.Generator) -> KKTR:
        terms, rows = (
            [list(case.kktr.c.terms) for case in model.cases],
            u.reshape(len(model.cases), -1),
        )
        for (i, j), size in self.deviations.items():
            case, seed = model.cases[i], int(random.integers(FIRST_SEED, 2**31))
            if errors := case.observations[j].errors(terms[i][j], case.kktr, case.S, seed):
                terms[i][j] = errors.added(size, rows[i])
        kktr = model.kktr.with_objective(*(Sum(tuple(own)) for own in terms))
        load = random_load(model.layout.spaces, int(self.problem.smoothness), random)
        z = kktr.prior.z + np.sqrt(self._variance * kktr.beta) * load
        return replace(kktr, prior=replace(kktr.prior, z=z))

    @cached_property
    def _variance(self) -> float:
        """φ, with which exp(−objective/φ) is the posterior. Each term counts by its curvature."""
        variances, weights = [], []
        for (i, j), size in self.deviations.items():
            kktr, own = self.model.cases[i].kktr, self.model.cases[i].observations[j]
            variances.append(size**2 * own.dispersion())
            weights.append(replace(kktr, c=Sum((kktr.c.terms[j],))).holding)
        return float(np.average(variances, weights=weights))

    def _elsewhere(self, random: np.random.Generator) -> Problem:
        """One without a standard error is drawn from its whole range."""
        space, names = Space(self.problem), list(self.estimates)
        each = [(space.unknowns[name], self.estimates[name]) for name in names]
        errors = np.array([own.standard_error / abs(it.slope(own.value)) for it, own in each])
        rows = [[own.correlations.get(name, 1.0) for name in names] for _, own in each]
        ties = np.where(np.eye(len(names)), 1.0, np.nan_to_num(np.array(rows, float)))
        steps = random.multivariate_normal(np.zeros(len(names)), ties, check_valid="ignore")
        x = np.where(
            errors < 1, space.place(self.problem) + errors * steps, random.random(len(names))
        )
        return space.at(np.clip(x, 0, 1))
