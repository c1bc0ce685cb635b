"""S u = y(T) with y′ − div(κ∇y) = 0 and y(0) = u."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ioc_fem.datum import Kind, datum
from ioc_fem.errors import InputError
from ioc_fem.fem.fields import as_field
from ioc_fem.fem.mesh import Mesh
from ioc_fem.fem.quadrature import LARGEST
from ioc_fem.fem.spaces import Spaces
from ioc_fem.linalg.sweeps import factor_for_many_solves
from ioc_fem.operators.base import DiscreteOperator
from ioc_fem.operators.equation import (
    DIFFUSION,
    MAXIMUM_PRINCIPLE,
    diffusion_matrix,
    solution_operator,
)
from ioc_fem.operators.observation import Observed

MOST_STEPS = 100_000


@dataclass(frozen=True, eq=False)
class Heat(Observed):
    """S u = y(`final_time`) with y′ − div(κ∇y) = 0, y(0) = u and y = 0 on the boundary.

    P1 Galerkin in space and `steps` implicit Euler steps in time; κ is the field `diffusion`.
    `observe` and `sensors` are as for `Poisson`.
    """

    final_time: float = datum("operator", Kind.POSITIVE)
    steps: int = datum("operator", Kind.COUNT)
    diffusion: Any = datum("operator", Kind.FIELD, 1.0, symbol="κ")

    def __post_init__(self) -> None:
        super().__post_init__()
        time, steps = _number(self.final_time), _number(self.steps)
        if not 0 < time < LARGEST:
            raise InputError(
                f"operator.final_time: must be a positive, finite number, got {self.final_time!r}"
            )
        if not (1 <= steps <= MOST_STEPS and steps.is_integer()):
            raise InputError(
                f"operator.steps: must be a whole number from 1 to {MOST_STEPS:,}, "
                f"got {self.steps!r}"
            )

    def bind(self, mesh: Mesh) -> Self:
        return replace(super().bind(mesh), diffusion=as_field(self.diffusion, mesh, DIFFUSION))

    def discretise(self, spaces: Spaces) -> DiscreteOperator:
        observation = self._observation(spaces)
        K, tau = diffusion_matrix(self.diffusion, spaces), self.final_time / self.steps
        A = spaces.on_pattern(spaces.M.data + tau * K.data)
        factor = factor_for_many_solves(A, spaces.ordering)
        return solution_operator(spaces, factor, observation, MAXIMUM_PRINCIPLE, int(self.steps))


def _number(value: float) -> float:
    """The value, or 0 if it is not a number of a sensible size."""
    real = isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool)
    return float(value) if real and abs(value) < LARGEST else 0.0
