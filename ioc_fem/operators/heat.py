"""S u = y(T) with y′ − div(κ∇y) = 0 and y(0) = u."""

from dataclasses import dataclass
from typing import Any

from ioc_fem.checks import between, whole
from ioc_fem.datum import Kind, datum
from ioc_fem.errors import InputError
from ioc_fem.fem.quadrature import LARGEST
from ioc_fem.fem.spaces import Spaces
from ioc_fem.linalg.sweeps import factor_for_many_solves
from ioc_fem.operators.base import DiscreteOperator
from ioc_fem.operators.equation import MAXIMUM_PRINCIPLE, diffusion_matrix, solution_operator
from ioc_fem.operators.observation import Observed
from ioc_fem.operators.oscillation import of_heat

MOST_STEPS = 100_000


@dataclass(frozen=True, eq=False)
class Heat(Observed):
    """S u = y(`final_time`) with y′ − div(κ∇y) = 0, y(0) = u and y = 0 on the boundary.

    final_time: when y is observed; above 0.
    steps: the number of implicit Euler steps. In space, y is P1 Galerkin.
    diffusion: the positive field κ.
    observe: a field that is 0 or more, and weights the norm of Y.
    sensors: a list of points, in place of `observe`; S u then holds the values of y there.

    >>> Heat(0.1, 20, sensors=[[0.5, 0.5]]).has_field_states
    False
    """

    final_time: float = datum("operator", Kind.POSITIVE)
    steps: int = datum("operator", Kind.COUNT)
    diffusion: Any = datum("operator", Kind.FIELD, 1.0, symbol="κ")

    def __post_init__(self) -> None:
        super().__post_init__()
        between(self.final_time, "operator.final_time", 0, LARGEST)
        if whole(self.steps, "operator.steps") > MOST_STEPS:
            raise InputError(f"must be at most {MOST_STEPS:,}", key="operator.steps")

    def discretise(self, spaces: Spaces) -> DiscreteOperator:
        observation = self._observation(spaces)
        K, kappa = diffusion_matrix(self.diffusion, spaces)
        time, steps = float(self.final_time), int(self.steps)
        A = spaces.on_pattern(spaces.M.data + time / steps * K.data)
        factor = factor_for_many_solves(A, spaces.ordering)
        warnings = of_heat(time, kappa, spaces.mesh)
        return solution_operator(spaces, factor, observation, MAXIMUM_PRINCIPLE, warnings, steps)
