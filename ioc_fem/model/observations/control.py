"""The observed control u_o."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import sqrt
from typing import Any

import numpy as np

from ioc_fem.arrays import Floats, Mask
from ioc_fem.core.constraints import Box
from ioc_fem.core.kktr import KKTR
from ioc_fem.core.objective import Term, Tracking
from ioc_fem.fem.fields import Constant, Expression
from ioc_fem.fem.quadrature import Samples, sample
from ioc_fem.fem.spaces import Spaces
from ioc_fem.model.observations.base import Deviation, Errors, Observation, Operator, Solved
from ioc_fem.model.observations.doubts import crowding, interpolated
from ioc_fem.operators.base import DiscreteOperator

VISIBLE = 0.05  # of the data: smaller residuals raise no doubt


@dataclass(frozen=True, eq=False)
class ObservedControl(Observation):
    name = "u_o"

    @cached_property
    def _sampled(self) -> Tracking:
        return tracking(self.problem.u_o, self.problem.weight, Spaces(self.problem.control_mesh))

    def term(self, spaces: Spaces, box: Box, S: Operator) -> Term:
        return self._sampled

    def errors(self, term: Term, kktr: KKTR, S: DiscreteOperator, seed: int) -> Errors | None:
        from ioc_fem.model.observations.single_values import random_errors

        if not (c := self._sampled).weight.any() or self.problem.u_o is None:
            return None
        field = random_errors(self.problem.u_o, self.problem.control_mesh, [seed, 0])
        e, weights = tracking(field, self.problem.weight, S.spaces).u_o, c.m * c.weight

        def square(u: Floats) -> float:
            return 2 * replace(c, remainder=0.0).value(u)

        sums = float(weights @ e**2), weights.sum(), 2 * c.remainder
        return Errors(weights * e, *sums, square, lambda size, _: replace(c, u_o=c.u_o + size * e))

    def deviation(self, term: Term, S: DiscreteOperator, u: Floats) -> Deviation:
        c = self._sampled
        root = np.sqrt(c.m * c.weight)
        return Deviation(root * (u - c.u_o), lambda r: root * r / c.m, lambda du: root * du)

    def dispersion(self) -> float:
        from ioc_fem.model.observations.single_values import measure_of_one

        assert self.problem.u_o is not None
        return measure_of_one(self.problem.u_o, self.problem.control_mesh, self._sampled.weight)

    def sees(self) -> Mask:
        return self._sampled.weight > 0

    def idle(self, term: Term) -> list[str]:
        if self.problem.y_o is not None or self.problem.measurements or self.sees().any():
            return []
        return ["upper.weight: is 0 everywhere, so nothing is observed and u_o has no effect on w"]

    def misfit(self, solved: Solved) -> float | None:
        c = self._sampled
        return sqrt(2 * c.value(solved.u) / (c.m @ c.weight)) if c.weight.any() else None

    def lines(self, solved: Solved) -> dict[str, str]:
        problem, c, seen = self.problem, self._sampled, self.sees()
        if (size := self.misfit(solved)) is None:
            return {}
        lines = {"misfit": f"{size:.4g}, the root mean square of u − u_o"}
        if isinstance(problem.u_o, Constant | Expression):  # a target, which w need not explain
            return lines
        centres = problem.control_mesh.frame.to_file(problem.control_mesh.centroids[seen])
        least = VISIBLE * float(np.sqrt(np.average(c.u_o**2, weights=c.m * c.weight)))
        crowded = crowding(problem, solved.w, centres, (solved.u - c.u_o)[seen], least)
        return lines | ({"boundary": crowded} if crowded else {})

    def doubts(self, solved: Solved) -> list[str]:
        return interpolated(self.problem, "u_o", self.problem.u_o)

    def on_cells(self, solved: Solved) -> Tracking:
        return self._sampled


def tracking(u_o: Any, weight: Any, spaces: Spaces) -> Tracking:
    """½ ∫ weight (u − u_o)² for two fields."""
    observed, omega = sample(u_o, spaces, "upper.u_o"), sampled_weight(weight, spaces)
    mean_weight = omega.means()
    mean = (omega * observed).means() / (mean_weight + (mean_weight == 0))
    squares = observed.values - mean
    squares *= squares
    squares += observed.spread
    squares *= omega.values
    rest = Samples(spaces, squares).means() / 2
    return Tracking(spaces.m, mean_weight, mean, float(spaces.m @ rest), rest)


def sampled_weight(weight: Any, spaces: Spaces) -> Samples:
    omega = sample(weight, spaces, "upper.weight")
    return omega.require(omega.values >= 0, "upper.weight", "0 or more")
