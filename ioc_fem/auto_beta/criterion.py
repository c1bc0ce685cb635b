"""How well a solution would predict measurements that it has not seen.

Leaving each measurement out in turn would tell, at the cost of a solve for each. Generalised
cross-validation estimates the outcome from the misfit and from the share of the errors that the
solution follows, and one solve with random errors added to the data measures that share.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.errors import InputError
from ioc_fem.postprocess.measurements import unit_errors
from ioc_fem.problem.kktr import KKTR
from ioc_fem.problem.objective import Tracking
from ioc_fem.problem.problem import Problem

# The added errors, as a share of the misfit. Tiny ones would miss that cells change sides.
DISTURBANCE = 0.5


@dataclass(frozen=True)
class Score:
    criterion: float
    misfit: float
    noise: float | None


@dataclass(frozen=True, eq=False)
class Criterion:
    observed: Tracking
    errors: Floats  # what errors of size 1 in the measurements add to u_o
    noise: float | None

    @classmethod
    def of(cls, problem: Problem, kktr: KKTR) -> Self:
        assert problem.u_o is not None and isinstance(kktr.c, Tracking)
        if not kktr.c.weight.any():
            raise InputError('is 0 everywhere, so beta = "auto" has no data', key="upper.weight")
        errors = unit_errors(problem.u_o, problem.mesh, np.random.default_rng(0))
        return cls(kktr.c, Tracking.sampled(errors, problem.weight, kktr.spaces).u_o, problem.noise)

    @property
    def rule(self) -> str:
        return "generalised cross-validation" if self.noise is None else "unbiased risk estimation"

    def _product(self, a: Floats, b: Floats) -> float:
        weights = self.observed.m * self.observed.weight
        return float(weights @ (a * b) / weights.sum())

    def _size(self, u: Floats) -> float:
        r = u - self.observed.u_o
        size = np.sqrt(self._product(r, r) / self._product(self.errors, self.errors))
        return float(DISTURBANCE * max(size, 1e-4 * np.abs(self.observed.u_o).max()) or 1.0)

    def disturbed(self, kktr: KKTR, u: Floats) -> KKTR:
        u_o = self.observed.u_o + self._size(u) * self.errors
        return replace(kktr, c=replace(self.observed, u_o=u_o))

    def score(self, u: Floats, moved: Floats) -> Score:
        r, variance = u - self.observed.u_o, self._product(self.errors, self.errors)
        square = self._product(r, r)
        followed = self._product(self.errors, moved - u) / self._size(u) / variance
        left = max(1 - followed, 1e-6)
        if self.noise is None:
            risk = square / left**2
        else:
            risk = square + 2 * self.noise**2 * variance * max(followed, 0)
        return Score(risk**0.5, square**0.5, (square / left / variance) ** 0.5)
