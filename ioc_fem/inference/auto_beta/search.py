"""Trial solves on a grid of half decades, each from its neighbour, until the criterion turns."""

from dataclasses import dataclass
from math import inf

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.clock import Deadline, Monitor, OutOfTime
from ioc_fem.core.coupling import Coupling
from ioc_fem.core.kktr import KKTR, Point
from ioc_fem.core.residuals import residuals
from ioc_fem.inference.auto_beta.balance import Tried, balanced
from ioc_fem.inference.auto_beta.criterion import OFF, Criterion
from ioc_fem.inference.auto_beta.scale import Scale
from ioc_fem.model.assembly import Model
from ioc_fem.model.problem import Problem
from ioc_fem.results.beta_choice import BetaChoice, Trial
from ioc_fem.results.fit import norm_of_gradient
from ioc_fem.solvers import structured
from ioc_fem.solvers.run import TRIAL, Progress, Status, Step
from ioc_fem.solvers.structured.nearby import nearby
from ioc_fem.solvers.structured.starts import Start
from ioc_fem.solvers.structured.tuning import SEARCHED_VERTICES

TOLERANCE = 1e-5  # of a trial's solves
USABLE = 1e-3  # a trial with a larger residual says nothing, unless that was asked for
OF_NOISE, LOOSEST = 0.03, 2e-3  # the tolerance on a large mesh with noisy u_o, and its limit
CAUGHT = 0.1  # of the misfit's term; under noise, local minima differ by a few percent anyway
NEGLIGIBLE = 1e-5  # of that term at u = 0; exact data leaves next to no misfit to compare with
FLAT = 6e-4  # a decade of β that changes the risk by a smaller share decides nothing


class Unusable(Exception):
    """A trial did not converge."""


@dataclass(frozen=True, eq=False)
class Believed:
    beta: float
    point: Point
    lower: Point  # at the next smaller β
    deviations: dict[tuple[int, int], float]  # of the errors, by case and term
    exact: bool  # no noise is given, and none was found
    doubts: list[str]
    untold: int  # the readings, if they are too few to show that noise; else 0


class Search:
    """Whenever it is stopped, this holds the trials so far. k stands for β = 10^(k/2)."""

    def __init__(
        self,
        model: Model[Problem],
        deadline: Deadline,
        progress: Progress | None,
        rough: bool = False,
    ) -> None:
        """`rough` trials are solved only as exactly as a start would be."""
        self._coupling, self._rough = Coupling(model.kktr), rough
        self._layout, kktr = model.layout, model.kktr
        self._kktr, self._deadline, self._progress = kktr, deadline, progress
        self._criterion, self._scale = Criterion.of(model), Scale.of(kktr, model.layout.spaces)
        self._tried: dict[int, Tried | None] = {}  # None if the solver failed
        self._seed: Point | None = None
        self._first = self._scale.first
        self._relief = 1.0  # times the tolerance
        self._steps, self._blind, self._contradictions = 0, False, list[str]()

    def run(self) -> None:
        """A given σ cannot be tested at the β that it chose, so a search without it is first."""
        if any(self._criterion.names):
            self._blind = True
            try:
                self._walk()
                self._contradictions = (
                    self._criterion.contradictions(self.best.score) if self.best else []
                )
            finally:
                self._blind = False
        self._walk()

    def _walk(self) -> None:
        """By decades to the least value, downwards first, and then by halves."""
        for stride in (2, 1):
            k = self._best
            for step in (-stride, stride):
                while self._value(k) > (1 + FLAT * (step < 0)) * self._value(k + step):
                    k += step

    def was_caught(self, other: Point) -> bool:
        """Whether `other` shows that the best trial ended in a poor local minimum."""
        if self.best is None:
            return False
        kktr, point = self._kktr.with_beta(self.best_beta), self.best.point
        gain = kktr.objective_at(point) - kktr.objective_at(other)
        return gain > CAUGHT * kktr.c.value(point.u) + NEGLIGIBLE * kktr.c.value(kktr.u_box.origin)

    def restart(self, point: Point) -> None:
        """Forget the trials, and begin again from this point: at their β, if they found one."""
        self._first = self._scale.first if self._doubt() else self._best
        self._tried, self._seed = {}, point

    @property
    def best(self) -> Tried | None:
        return self._tried.get(self._best)

    @property
    def best_beta(self) -> float:
        return float(10 ** (self._best / 2))

    @property
    def beta(self) -> float:
        """Near the best trial, to two digits."""
        near = [self._tried.get(self._best + step) for step in (-1, 0, 1)]
        trials = [own for own in near if own]
        factor = balanced(self._kktr, trials) if len(trials) == 3 else 1.0
        return float(f"{factor * self.best_beta:.2g}")

    def choice(self, stopped: str = "") -> BetaChoice | None:
        """The record; None without a single trial."""
        if self.best is None:
            return None
        trials = tuple(
            Trial(10 ** (k / 2), t.score.criterion, t.score.misfit, self._slope(t.point))
            for k, t in sorted(self._tried.items())
            if t is not None
        )
        warning = stopped or "; ".join(self._contradictions) or self._doubt()
        scores = [t.score for t in self._tried.values() if t]
        told = (
            min(scores, key=lambda own: own.blind)
            if any(self._criterion.names)
            else self.best.score
        )
        return BetaChoice(self._criterion.rule, trials, self._steps, float(told.noises[0]), warning)

    def believed(self) -> Believed | None:
        """The best trial, with a given σ only as far as the residuals bear it out."""
        self._blind = bool(self._contradictions)
        if (best := self.best) is None:
            return None
        self._value(self._best - 1)
        given, seen, doubts = best.score.deviations, best.score.noises, []
        if (understated := seen > OFF * given).any():
            ratio = (seen / given)[understated].max()
            doubts.append(
                f"the residuals are {ratio:.2g} times the given noise, so the band uses them"
            )
        faint = self._criterion.faint(best.score, self._relief) or "lower end" in self._doubt()
        if exact := bool(faint and np.isnan(self._criterion.deviations).any()):
            doubts.append(
                "no σ is given and the data shows no independent noise, so the band takes it for "
                "exact; it knows nothing of smooth errors, in the data or in the model"
            )
        sizes = dict(zip(self._criterion.draws[0], np.where(understated, seen, given), strict=True))
        lower = self._tried.get(self._best - 1) or best
        untold = self._criterion.untold(best.score)
        return Believed(self.best_beta, best.point, lower.point, sizes, exact, doubts, untold)

    def _slope(self, point: Point) -> float:
        return norm_of_gradient(self._layout.spaces.mesh, self._layout.w(point.w))

    def _doubt(self) -> str:
        k = self._best
        if any(self._tried.get(k + step, True) is None for step in (-1, 1)):
            return "the solver failed at the next β, which might have been better"
        if k == self._scale.highest or self._levels_off(k, 1):
            return (
                "the choice is at the upper end of the range: no w explains the data better than "
                "the smoothest one. Check the model, the bounds and `noise`"
            )
        if k == self._scale.lowest or self._levels_off(k, -1):
            return (
                "the choice is at the lower end of the range: the criterion finds no noise to "
                "smooth away. The data may be exact, the mesh coarse, or the errors not independent"
            )
        return ""

    def _levels_off(self, k: int, side: int) -> bool:
        """Whether the criterion fails to rise on that side."""
        beyond = [self._known(j) for j in self._tried if (j - k) * side > 0]
        return max(beyond, default=0) <= (1 + FLAT) * self._known(k)

    @property
    def _best(self) -> int:
        """Of trials that are alike, that with the largest β."""
        least = min(map(self._known, self._tried), default=inf)
        alike = (k for k in self._tried if self._known(k) <= (1 + FLAT) * least)
        return max(alike, default=self._first)

    def _known(self, k: int) -> float:
        tried = self._tried.get(k)
        return (tried.score.blind if self._blind else tried.score.risk) if tried else inf

    def _value(self, k: int) -> float:
        if k not in self._tried and self._scale.lowest <= k <= self._scale.highest:
            solved = {j: tried.point for j, tried in self._tried.items() if tried}
            near = min(solved, key=lambda j: (abs(j - k), -j), default=None)
            try:
                self._tried[k] = self._trial(k, self._seed if near is None else solved[near])
            except Unusable:
                self._tried[k] = None
        return self._known(k)

    def _trial(self, k: int, start: Point | None) -> Tried:
        kktr = self._kktr.with_beta(10 ** (k / 2))
        point = self._solve(kktr, start)
        if (relief := self._criterion.relief(kktr, point.u)) < self._relief / 2:
            self._relief = relief  # the loose tolerance may have hidden all of the variation
            point = self._solve(kktr, start)
        disturbed: list[Point] = []

        def solve(other: KKTR) -> Floats:
            disturbed.append(self._solve(other, point))
            return disturbed[-1].u

        score = self._criterion.score(kktr, point.u, solve, self._relief)
        if self._progress:
            error, note = residuals(kktr, point).largest, f"β = {kktr.beta:.2g}: "
            note += f"misfit {score.misfit:.4g}, criterion {score.criterion:.4g}"
            self._progress(Step(kktr.cells, TRIAL, error, kktr.objective_at(point), note=note))
        return Tried(point, score, np.array([own.w - point.w for own in disturbed]))

    @property
    def _tolerance(self) -> float:
        """The last steps settle single cells, which the criterion cannot tell from the noise."""
        kktr, scores = self._kktr, [own.score for own in self._tried.values() if own]
        if len(kktr.ell) <= SEARCHED_VERTICES or kktr.measured or kktr.c.gamma or not scores:
            return self._relief * TOLERANCE
        noise = min(map(self._criterion.share_of_noise, scores))
        return min(max(self._relief * TOLERANCE, OF_NOISE * noise), LOOSEST)

    def _solve(self, kktr: KKTR, start: Point | None) -> Point:
        self._deadline.check()
        monitor: Monitor[Step] = Monitor(self._deadline.left, self._progress)
        first = None if start is None else Start(start, kktr.alpha)
        if self._rough and first:
            if (point := nearby(self._coupling, kktr, first, monitor)) is None:
                raise Unusable
            return point
        known = self._coupling if first else None  # a search takes its modes from coarser meshes
        run = structured.solve(kktr, tolerance := self._tolerance, monitor, first, None, known)
        self._steps += len(run.history)
        if run.status == Status.INTERRUPTED:
            raise KeyboardInterrupt
        if run.status == Status.TIME_LIMIT:
            raise OutOfTime
        if not residuals(kktr, run.point).largest <= max(USABLE, tolerance):
            raise Unusable
        return run.point
