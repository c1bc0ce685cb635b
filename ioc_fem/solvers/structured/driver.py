"""The one loop over the iterates of every method: it records, accepts and gives up."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ioc_fem.clock import Monitor
from ioc_fem.errors import LinearSolveError
from ioc_fem.problem.constraints import ActiveSets
from ioc_fem.problem.kktr import Point
from ioc_fem.problem.residuals import residuals
from ioc_fem.solvers.run import Step
from ioc_fem.solvers.structured import tuning
from ioc_fem.solvers.structured.active_set import active_set_steps, solve_on, tie_breaks
from ioc_fem.solvers.structured.level import Iterate, Level
from ioc_fem.solvers.structured.state import State


@dataclass(frozen=True, eq=False)
class Best:
    state: State  # the iterate with the least estimated residual
    estimate: float = np.inf
    point: Point | None = None  # the rounded iterate with the least recomputed residual
    error: float = np.inf
    solved: bool = False  # the driver has accepted it


@dataclass(frozen=True)
class Method:
    name: str
    iterates: Callable[[Level, Best], Iterator[Iterate]]
    rough: float  # the residual at which an iterate can start a finer mesh
    rough_steps: int = 1
    patience: float = np.inf
    rival: bool = False  # runs even if the method before it succeeded; the lower result is kept


class Driver:
    """Solves one level to `tolerance`, or only well enough to start a finer one if `rough`."""

    def __init__(self, level: Level, monitor: Monitor[Step], tolerance: float, rough: bool) -> None:
        self.level, self.best = level, Best(level.first)
        self._monitor, self._tolerance, self._rough = monitor, tolerance, rough
        self._note = ""

    def run(self, methods: Iterable[Method]) -> None:
        """Fall back from each method to the next, until one succeeds."""
        for method in methods:
            earlier = self.best
            if earlier.solved and not method.rival:
                return
            if method.rival:
                self.best = Best(self.level.first)
            try:
                reason = self._follow(method)
            except LinearSolveError as error:
                reason = str(error)
            finally:  # also when time runs out
                if method.rival:
                    self.best = self._better_of(self.best, earlier)
            self._note = reason and f"{method.name} gave up: {reason}"

    def point(self) -> Point:
        if not self.best.solved:
            self._accept_if_solved(self.best.state)
        assert self.best.point is not None
        return self.best.point

    def _follow(self, method: Method) -> str:
        """Why the method gave up; empty if it succeeded."""
        least, gained, steps = np.inf, 0, 0
        for x in method.iterates(self.level, self.best):
            self._record(x)
            steps += x.kind is not None
            if x.sets is None:
                continue
            if self._rough:
                ready = x.estimate < method.rough and steps >= method.rough_steps
                if ready or (x.estimate < tuning.EXACT and x.kind is None):
                    self._accept_as_start(x, x.sets)
            elif x.settled:
                if not self._land(x.state, x.sets):
                    self._accept_if_solved(x.state, x.sets)
            elif not (x.estimate < least and self._break_ties(x)) and self._meets_goal(x):
                solved = self._accept_if_solved(x.state)
                if not solved and x.estimate < tuning.ROUNDING_ONLY * self._tolerance:
                    solved = self._land(x.state, x.sets)  # sheds the rounding of the updates
                    return "" if solved else "rounding exceeds the tolerance"
            if self.best.solved:
                return ""
            if x.kind and x.estimate < 0.9 * least:
                least, gained = x.estimate, steps
            if steps >= gained + method.patience:
                return f"no gain in {steps - gained} steps, at a residual of {least:.1e}"
        return f"{steps} steps left a residual of {least:.1e}"

    def _record(self, x: Iterate) -> Iterate:
        if x.kind is not None:
            s = x.state
            if x.estimate < self.best.estimate:
                self.best = replace(self.best, state=s, estimate=x.estimate)
            objective, note, self._note = self.level.kktr.objective(s.u, s.w), self._note, ""
            self._monitor.record(
                Step(len(s.u), x.kind, x.estimate, objective, x.rho, x.krylov, note)
            )
        return x

    def _goal(self, s: State) -> float:
        return max(self._tolerance, self.level.attainable(s))

    def _meets_goal(self, x: Iterate) -> bool:
        return x.estimate <= self._goal(x.state)

    def _accept_as_start(self, x: Iterate, on: ActiveSets) -> None:
        if x.rho is not None:  # a penalised iterate lies off its active sets
            on = next(iter(tie_breaks(self.level, x)), on)
            landed = self._record(solve_on(self.level, x.state, on, sweeps=1))
            x = landed if landed.estimate < x.estimate else x
        self.best = replace(self.best, state=x.state, solved=True)

    def _accept_if_solved(self, s: State, on: ActiveSets | None = None) -> bool:
        """Round `s`, and keep it if its recomputed residuals are the best yet."""
        kktr = self.level.kktr
        point = s.rounded(kktr, on or self.level.nearest_sets(s))
        error = float(np.nan_to_num(residuals(kktr, point).largest, nan=np.inf))
        if error <= self.best.error:
            self.best = replace(self.best, point=point, error=error, solved=error <= self._goal(s))
        return self.best.solved

    def _land(self, s: State, on: ActiveSets) -> bool:
        return any(
            self._meets_goal(x) and (self._break_ties(x) or self._accept_if_solved(x.state, x.sets))
            for x in map(self._record, active_set_steps(self.level, s, on))
        )

    def _break_ties(self, x: Iterate) -> bool:
        for on in tie_breaks(self.level, x) if x.estimate < tuning.CLOSE else ():
            trial = self._record(solve_on(self.level, x.state, on))
            if self._meets_goal(trial) and self._accept_if_solved(trial.state, on):
                return True
        return False

    def _better_of(self, one: Best, other: Best) -> Best:
        """`one`, unless `other` is better by more than rounding."""
        (failed, value), rival = self._rank(one), self._rank(other)
        return other if rival < (failed, value - 1e-12 * abs(value)) else one

    def _rank(self, best: Best) -> tuple[bool, float]:
        """Solutions come first, by objective; other iterates follow by their residual."""
        if not best.solved:
            return True, best.estimate
        s, kktr, spaces = best.state, self.level.kktr, self.level.kktr.spaces
        if best.point is not None:
            return False, kktr.objective_at(best.point)
        # The Lagrangian corrects the objective of a rough solution to second order.
        gaps = spaces.m @ (s.mu * s.a + s.n * s.b) + spaces.lumped @ (s.lam * np.minimum(s.v, 0))
        return False, kktr.objective(s.u, s.w) + float(gaps)
