"""Solves at single places, and the short walks that are made of them. They can run anywhere."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from math import inf

import numpy as np
from scipy.optimize import lsq_linear

from ioc_fem.arrays import Floats, Mask
from ioc_fem.clock import Deadline, Monitor, OutOfTime
from ioc_fem.errors import LinearSolveError
from ioc_fem.inference.parameters.linearised import Linearised
from ioc_fem.inference.parameters.space import NO_SOLUTION, Space
from ioc_fem.model.assembly import Model, checked
from ioc_fem.model.layout import Fields
from ioc_fem.model.problem import Problem
from ioc_fem.solvers import known, structured
from ioc_fem.solvers.run import Run, Status, Step
from ioc_fem.solvers.structured.starts import Start


@dataclass(frozen=True, eq=False)
class Trial:
    x: Floats
    objective: float  # infinite if the place was skipped
    size: float = 0.0  # of the objective, without the price
    gradient: Floats = field(default_factory=lambda: np.zeros(0))
    curvature: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    solved: tuple[Fields, Problem] | None = None
    jumps: Mask = field(default_factory=lambda: np.zeros(0, bool))  # the mesh feels these by jumps
    why: str = ""  # it was skipped
    settled: bool = False  # a descent has ended here

    def gain(self, x: Floats) -> float:
        """How much lower the Gauss–Newton model is at x."""
        step = x - self.x
        return float(-step @ (self.gradient + self.curvature @ step / 2))

    def best_within(self, low: Floats | float, high: Floats | float) -> Floats:
        """The model's minimum in a part of the box. Where low = high, the share is fixed."""
        low, high = (np.clip(end + 0 * self.x, 0, 1) for end in (low, high))
        x, free = low.copy(), high > low
        if free.any():
            slope = self.gradient + self.curvature @ np.where(free, 0, low - self.x)
            root = square_root(self.curvature[np.ix_(free, free)], np.abs(slope).max())
            ends = (low - self.x)[free], (high - self.x)[free]
            step = lsq_linear(root, -np.linalg.solve(root.T, slope[free]), ends, "bvls").x
            x[free] = np.clip(self.x[free] + step, low[free], high[free])
        return x


def square_root(matrix: Floats, size: float) -> Floats:
    """A regular R whose RᵀR is the matrix, as far as that is positive beside `size`."""
    values, vectors = np.linalg.eigh(matrix)
    least = 1e-13 * max(values.max(), size) or 1.0
    return np.asarray((vectors * np.sqrt(np.maximum(values, least))).T)


def lowest(trials: Iterable[Trial]) -> Trial:
    """It does not depend on their order, and so not on which worker was first."""
    return min(trials, key=lambda own: (own.objective, not own.settled, *own.x))


def solved(model: Model[Problem], start: Start | None, deadline: Deadline, seed: int | None) -> Run:
    deadline.check()
    monitor: Monitor[Step] = Monitor(deadline.left)
    kktr, tolerance = model.kktr, model.problem.solver.tolerance
    if model.layout.known:
        run = known.solve(kktr, tolerance, monitor, start)
    else:
        run = structured.solve(kktr, tolerance, monitor, start, seed)
    if run.status == Status.INTERRUPTED:
        raise KeyboardInterrupt
    if run.status == Status.TIME_LIMIT:
        raise OutOfTime
    return run


@dataclass(eq=False)
class Walk:
    space: Space
    deadline: Deadline
    report: Callable[[Trial], None]
    _last: Model[Problem] | None = None  # it keeps the operator's factors for the next trial

    def trial(self, x: Floats, near: Trial | None, seed: int | None = None) -> Trial:
        """Descend from the solution of a place `near`, or else search afresh."""
        try:
            self._last = model = checked(self.space.at(x))
            start = model.start(*near.solved) if near and near.solved else None
            point = solved(model, start, self.deadline, seed).point
            if not np.isfinite(objective := model.kktr.objective_at(point)):
                raise LinearSolveError("the objective is not finite")
        except NO_SOLUTION as error:
            origin = self.space.problem.origin
            found = Trial(x, inf, why=str(error).removeprefix(f"{origin.path}: " if origin else ""))
        else:
            local, curvature = Linearised.at(self.space, x, model, point), np.zeros((len(x),) * 2)
            with suppress(LinearSolveError):  # the trust region then limits the steps
                curvature = local.curvature().total
            fields = model.layout.fields(point), model.problem
            size = abs(objective - float(model.kktr.prior.z @ point.w))
            gradient, curvature = np.nan_to_num(local.gradient), np.nan_to_num(curvature)
            found = Trial(x, objective, size, gradient, curvature, fields, local.jumps)
        self.report(found)
        return found

    def through(self, places: Sequence[Floats]) -> list[Trial]:
        """Each from the nearest before it."""
        made: list[Trial] = []
        for x in places:
            usable = (own for own in made if own.solved)
            near = min(usable, key=lambda own: float(np.linalg.norm(own.x - x)), default=None)
            made.append(self.trial(x, near))
        return made

    def profile(
        self, best: Trial, number: int, shares: Sequence[float], small: float
    ) -> list[Trial]:
        """Fix one parameter at each share in turn. The others follow, until they gain `small`.

        A first rise well beyond the model's may be a poor w, so that is searched for afresh.
        """
        own, here, found = np.arange(len(best.x)) == number, best, list[Trial]()
        for share in shares:
            ends = np.where(own, share, 0.0), np.where(own, share, 1.0)
            if not (trial := self.trial(here.best_within(*ends), here)).solved:
                continue
            excess = trial.objective - best.objective + 1.5 * best.gain(trial.x)
            if not found and excess > small and self.space.problem.w is None:
                trial = lowest([trial, self.trial(trial.x, None)])
            x = trial.best_within(*ends)
            if trial.gain(x) > small + 0.05 * (trial.objective - best.objective):
                trial = lowest([trial, self.trial(x, trial)])
            found.append(here := trial)
        return found
