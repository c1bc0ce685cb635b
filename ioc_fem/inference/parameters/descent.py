"""Descent in the parameters, by SciPy's trust-region method for a box."""

from dataclasses import dataclass, replace
from math import sqrt

import numpy as np
from scipy.optimize import least_squares

from ioc_fem.arrays import Floats, Mask
from ioc_fem.inference.parameters.trials import Trial, Walk, square_root

LEAST_STEP = 1e-10  # of the range
JUMP_FAILURES = 3  # steps without gain, after which such a parameter stays
FIRST_RADIUS = 0.15  # likewise, of the trust region


def descend(walk: Walk, first: Trial, most: int, enough: float) -> list[Trial]:
    """Trust-region steps, until none promises `enough` of the objective. Gives the lowest.

    A parameter that acts by jumps has no true slope, so in the end the others go on alone.
    """
    descent = _Descent(walk, first, most, enough)
    settled = descent.run(np.ones(len(first.x), dtype=bool))
    if settled and (jumps := descent.best.jumps).any() and not jumps.all():
        settled = descent.run(~jumps)
    return [replace(descent.best, settled=settled)]


class _Ended(Exception):
    """Its argument says whether the descent has settled."""


@dataclass(eq=False)
class _Descent:
    """SciPy's method wants residuals. One number and a Jacobian are made up, which give it the
    objective, its gradient and the Gauss–Newton curvature."""

    walk: Walk
    best: Trial
    left: int  # solves
    enough: float

    def run(self, free: Mask) -> bool:
        first, zeros, failures = self.best, np.zeros(free.sum()), 0
        unit = first.size or 1.0

        def height(trial: Trial) -> float:
            return sqrt(2 * max(1e3 + (trial.objective - first.objective) / unit, 0))

        def residuals(step: Floats) -> Floats:
            nonlocal failures
            if not step.any():
                return np.append(height(first), zeros)
            x = first.x.copy()
            x[free] += step
            trial = self._tried(np.where(np.abs(x - 0.5) > 0.5 - 1e-14, x.round(), x))
            failures += trial is not self.best and bool(self.best.jumps[free].any())
            if failures == JUMP_FAILURES:
                raise _Ended(True)
            return np.append(height(trial), zeros)

        def jacobian(_: Floats) -> Floats:
            top = (gradient := self.best.gradient[free] / unit) / (height(self.best) or 1.0)
            rest = self.best.curvature[np.ix_(free, free)] / unit - np.outer(top, top)
            return np.vstack([top, square_root(rest, np.abs(gradient).max())])

        box, limits = (-first.x[free], 1 - first.x[free]), (None, 1e-15, 1e-15)
        try:
            found = least_squares(residuals, zeros, jacobian, box, "dogbox", *limits, FIRST_RADIUS)
        except _Ended as end:
            return bool(end.args[0])
        return bool(found.success)

    def _tried(self, x: Floats) -> Trial:
        best = self.best
        if best.gain(x) <= self.enough * best.size or np.abs(x - best.x).max() < LEAST_STEP:
            raise _Ended(True)
        if self.left <= 0:
            raise _Ended(False)
        self.left -= 1
        trial = self.walk.trial(x, best)
        self.best = trial if trial.objective < best.objective else best
        return trial
