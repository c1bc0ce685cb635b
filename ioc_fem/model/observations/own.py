"""A user's own objective."""

from dataclasses import dataclass

from ioc_fem.arrays import Floats, Mask
from ioc_fem.core.constraints import Box
from ioc_fem.core.objective import Term
from ioc_fem.fem.spaces import Spaces
from ioc_fem.model.objective import DiscreteObjective, discretise_objective
from ioc_fem.model.observations.base import Observation, Operator
from ioc_fem.model.observations.control import sampled_weight


@dataclass(frozen=True, eq=False)
class OwnObjective(Observation):
    name = "objective"

    def term(self, spaces: Spaces, box: Box, S: Operator) -> Term:
        assert self.problem.objective is not None
        return _Own(discretise_objective(self.problem.objective, spaces, box))

    def sees(self) -> Mask:
        """An objective that has no weight may depend on every cell."""
        weight = getattr(self.problem.objective, "weight", 1.0)
        return sampled_weight(weight, Spaces(self.problem.control_mesh)).means() > 0


@dataclass(frozen=True, eq=False)
class _Own(Term):
    c: DiscreteObjective

    def value(self, u: Floats) -> float:
        return self.c.value(u)

    def gradient(self, u: Floats, Tu: Floats | None = None) -> Floats:
        return self.c.gradient(u)

    def hessian(self, u: Floats, v: Floats, Tv: Floats | None = None) -> Floats:
        return self.c.hessian(u, v)

    @property
    def quadratic(self) -> bool:
        return self.c.constant_hessian() is not None
