"""The one loop over the iterates of every method: it records, accepts and gives up."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ioc_fem.clock import Monitor
from ioc_fem.core.constraints import ActiveSets
from ioc_fem.core.kktr import Point
from ioc_fem.core.residuals import residuals
from ioc_fem.errors import LinearSolveError
from ioc_fem.solvers.run import Step
from ioc_fem.solvers.structured import tuning
from ioc_fem.solvers.structured.active_set import active_set_steps, solve_on, tie_breaks
from ioc_fem.solvers.structured.level import Iterate, Level
from ioc_fem.solvers.structured.stagnation import Stagnation
from ioc_fem.solvers.structured.starts import Start
from ioc_fem.solvers.structured.unknowns import Unknowns


@dataclass(frozen=True, eq=False)
class Best:
    state: Unknowns  # the iterate with the least estimated residual
    estimate: float = np.inf
    point: Point | None = None  # the rounded iterate with the least recomputed residual
    error: float = np.inf
    solved: bool = False  # the driver has accepted it, or rounding allows no better
    lowest: Unknowns | None = None  # the iterate with the least merit
    merit: float = np.inf


@dataclass(frozen=True)
class Method:
    name: str
    iterates: Callable[[Best], Iterator[Iterate]]
    rough: float  # the residual at which an iterate can start a finer mesh
    rough_steps: int = 1
    patience: float = np.inf  # steps without gain
    budget: float = np.inf  # steps in all


class Driver:
    """Solves one level to `tolerance`, or only well enough to start a finer one if `rough`."""

    def __init__(self, level: Level, monitor: Monitor[Step], tolerance: float, rough: bool) -> None:
        self.level, self.best = level, Best(level.first)
        self._monitor, self._tolerance, self._rough = monitor, tolerance, rough
        self._note = ""

    def run(self, methods: Iterable[Method]) -> None:
        """Fall back from each method to the next, until one succeeds."""
        for method in methods:
            if self.best.solved:
                return
            try:
                reason = self._follow(method)
            except LinearSolveError as error:
                reason = str(error)
            # A method that took no step leaves the note of the one before.
            self._note = self._note or (reason and f"{method.name} gave up: {reason}")

    @property
    def converged(self) -> bool:
        return self.best.error <= self._tolerance

    def promising(self) -> list[Start]:
        """Where to look for the best w met so far."""
        states = {id(s): s for s in (self.best.lowest, self.best.state) if s is not None}
        return [self.level.start, *map(self.level.as_start, states.values())]

    def point(self) -> Point:
        if not self.best.solved:
            self._accept_if_solved(self.best.state)
        assert self.best.point is not None
        return self.best.point

    def _follow(self, method: Method) -> str:
        """Why the method gave up; empty if it succeeded."""
        stagnation, steps = Stagnation(), 0
        for x in method.iterates(self.best):
            merit = self.best.merit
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
            elif not (x.estimate < stagnation.least and self._break_ties(x)) and self._meets_goal(
                x
            ):
                solved = self._accept_if_solved(x.state)
                small = len(x.state.w) <= tuning.COARSEST_VERTICES
                if solved and small and self.best.error > tuning.POLISHED:
                    self._polish(x.state, x.sets)
                if not solved and x.estimate < self._tolerance * self._rounding_only:
                    self._land(x.state, x.sets)  # sheds the rounding of the updates
                    return self._unless_rounding("it cannot land on its active sets")
            if self.best.solved:
                return ""
            stagnation = stagnation.after(x.estimate) if x.kind else stagnation
            if self.best.merit < merit - tuning.DESCENDING * abs(merit):
                stagnation = Stagnation(stagnation.least)
            if stagnation.steps >= tuning.IDLE_STEPS and stagnation.least < self._rounding(x.state):
                self._land(x.state, x.sets)
                return self._unless_rounding("it cannot land on its active sets")
            if steps >= method.budget:
                break
            if stagnation.steps >= method.patience:
                return (
                    f"no gain in {stagnation.steps} steps, at a residual of {stagnation.least:.1e}"
                )
        return f"{steps} steps left a residual of {stagnation.least:.1e}"

    def _record(self, x: Iterate) -> Iterate:
        if x.kind is not None:
            s = x.state
            # Early in the homotopy a small residual belongs to another problem, the relaxation.
            if x.estimate < self.best.estimate or x.kind == "homotopy":
                self.best = replace(self.best, state=s, estimate=x.estimate)
            if (merit := self.level.merit(s)) < self.best.merit:
                self.best = replace(self.best, lowest=s, merit=merit)
            objective, note, self._note = self.level.kktr.objective(s.u, s.w), self._note, ""
            self._monitor.record(
                Step(self.level.kktr.cells, x.kind, x.estimate, objective, x.rho, x.krylov, note)
            )
        return x

    @property
    def _rounding_only(self) -> float:
        """Rounding an iterate to its active sets magnifies its error by up to ‖T‖/α."""
        return min(tuning.ROUNDING_ONLY, 1 / (1 + self.level.coupling.stiffness))

    def _rounding(self, s: Unknowns) -> float:
        """The residual that the rounding of Tu/α, Tn/α and βΔw may leave."""
        by_T = np.finfo(float).eps * self.level.coupling.stiffness
        return float(tuning.ROUNDING_MARGIN * (by_T + self.level.attainable(s)))

    def _unless_rounding(self, reason: str) -> str:
        """No other method would do better where rounding explains the error."""
        if not (self.best.solved or self._accept_if_solved(self.best.state)):
            self.best = replace(self.best, solved=self.best.error < self._rounding(self.best.state))
        return "" if self.best.solved else reason

    def _goal(self, s: Unknowns) -> float:
        return max(self._tolerance, self.level.attainable(s))

    def _meets_goal(self, x: Iterate) -> bool:
        return x.estimate <= self._goal(x.state)

    def _accept_as_start(self, x: Iterate, on: ActiveSets) -> None:
        if x.rho is not None:  # a penalised iterate lies off its active sets
            on = next(iter(tie_breaks(self.level, x)), on)
            landed = self._record(solve_on(self.level, x.state, on, once=True))
            x = landed if landed.estimate < x.estimate else x
        self.best = replace(self.best, state=x.state, estimate=x.estimate, solved=True)

    def _accept_if_solved(self, s: Unknowns, on: ActiveSets | None = None) -> bool:
        """Round `s`, and keep it if its recomputed residuals are the best yet."""
        kktr = self.level.kktr
        point = kktr.rounded(s.point(self.level.coupling), on or self.level.nearest_sets(s))
        error = float(np.nan_to_num(residuals(kktr, point).largest, nan=np.inf))
        if error <= self.best.error:
            self.best = replace(self.best, point=point, error=error, solved=error <= self._goal(s))
        return self.best.solved

    def _land(self, s: Unknowns, on: ActiveSets) -> bool:
        return any(
            self._meets_goal(x) and (self._break_ties(x) or self._accept_if_solved(x.state, x.sets))
            for x in map(self._record, active_set_steps(self.level, s, on))
        )

    def _polish(self, s: Unknowns, on: ActiveSets) -> None:
        with suppress(LinearSolveError):  # the solution stands as it is
            self._accept_if_solved(self._record(solve_on(self.level, s, on)).state, on)

    def _break_ties(self, x: Iterate) -> bool:
        for on in tie_breaks(self.level, x) if x.estimate < tuning.CLOSE else ():
            trial = self._record(solve_on(self.level, x.state, on))
            if self._meets_goal(trial) and self._accept_if_solved(trial.state, on):
                return True
        return False
