"""Sample the whole box, descend from the places that promise most, and trace the profiles."""

from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from math import inf
from operator import attrgetter
from typing import Any

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.clock import Deadline, OutOfTime
from ioc_fem.errors import InputError
from ioc_fem.executors import Executor
from ioc_fem.inference.parameters.descent import descend
from ioc_fem.inference.parameters.space import Space
from ioc_fem.inference.parameters.trials import Trial, Walk, lowest
from ioc_fem.linalg.threads import single_thread
from ioc_fem.solvers.run import SEARCH, TRIAL, Progress, Step

# For one or two parameters; more get more. In all they stay within `SOLVES`.
SOLVES = 200
SAMPLES, CHAINS = 64, 8  # a chain is one task, so the result does not depend on the workers
STARTS, FIRST_STEPS, ROUGH = 8, 6, 1e-3  # short descents, to this share of the objective
FINALISTS, LAST_STEPS, FINE = 3, 12, 1e-8
PROFILE_POINTS = 8  # on each side, as far as solves are left
SAME = 0.02  # of the range: minima that are nearer are one
Task = Callable[[Walk], list[Trial]]


class Search:
    """Whenever it is stopped, this holds the trials so far."""

    def __init__(self, workers: Executor, deadline: Deadline, progress: Progress | None) -> None:
        self._workers, self._deadline, self._progress = workers, deadline, progress
        self.solves, self.skipped = 0, list[Trial]()
        self.minima: list[Trial] = []  # the lowest first
        self.best: Trial | None = None
        self.seen: list[tuple[Floats, float]] = []  # while the box was searched
        self.searched_cells = 0
        self._limit, self._stage = 0, ""
        self._space: Space | None = None  # of the minima

    def nearer(self, space: Space, x: Floats) -> Floats:
        """Where a short descent ends."""
        self._begin("descending")
        [[first]] = self._run(space, [partial(_again, near=Trial(x, inf), seed=None)])
        if first.solved:
            self._descend(space, [first], FIRST_STEPS, ROUGH)
        return self.minima[0].x if first.solved else x

    def explore(self, space: Space, first: Floats) -> None:
        """Rough minima in the whole box, on a mesh that may be coarser."""
        self._limit = _scaled(SOLVES, space) + self.solves * bool(self.seen)
        self.searched_cells = len(space.problem.mesh.cells)
        self.seen, self.minima = [], []
        self._begin("sampling")
        places = space.samples(_scaled(SAMPLES, space))
        if len(space) > 1:
            self._sample(space, np.vstack([first, places]), _scaled(STARTS, space))
            return
        self._sample(space, np.vstack([first, places[:-1:2], places[-1]]), STARTS)
        if len(self.minima) > 2:  # more may lie between the samples
            self._sample(space, places[1:-1:2], STARTS // 2)

    def _sample(self, space: Space, places: Floats, starts: int) -> None:
        self._stage, chains = "sampling", _chains(places, CHAINS)
        samples = self._run(space, [partial(Walk.through, places=own) for own in chains])
        usable = [own for chain in samples for own in chain if own.solved]
        if not (usable or self.minima):
            why = f"as at {space.words(self.skipped[0].x)}: {self.skipped[0].why}"
            raise InputError(f"the problem has no solution at any value that was tried, {why}")
        self._stage, spacing = "descending", len(places) ** (-1 / len(space))
        self._descend(space, _promising(usable, starts, spacing), FIRST_STEPS, ROUGH, self.minima)

    def refine(self, space: Space, starts: Sequence[Trial], seed: int | None = None) -> None:
        """Descend to the end from a few places, whose solutions may belong to another problem."""
        self._limit = max(self._limit, self.solves + _scaled(SOLVES, space) // 3)
        self._stage, starts = "refining", starts[: _scaled(FINALISTS, space)]
        if space is not self._space:
            tasks = [partial(_again, near=own, seed=seed) for own in starts]
            self._begin("refining")
            starts = [own for found in self._run(space, tasks) for own in found if own.solved]
            if not starts:
                raise InputError(f"at {space.words(self.skipped[-1].x)}: {self.skipped[-1].why}")
        self._descend(space, starts, _scaled(LAST_STEPS, space), FINE)

    def finish(self, space: Space, afresh: bool) -> None:
        """Warm solves may have kept a poor w, which a fresh search for it would not."""
        best = self.minima[0]
        if afresh and space.problem.w is None:
            [[fresh]] = self._run(space, [partial(_again, near=Trial(best.x, inf), seed=None)])
            best = lowest([best, fresh])
        self.lower_by(space, best)

    def lower_by(self, space: Space, trial: Trial) -> bool:
        """Descend from a trial if it is the lowest, unless that has been done."""
        best = self.minima[0]
        if trial.objective >= best.objective - 10 * FINE * best.size and best.settled:
            return False
        left = self._left - 8 * len(space)
        self._descend(space, [lowest([trial, best])], max(left, 0), FINE, keep=self.minima)
        return True

    def profiles(self, space: Space, errors: Floats, rise: float) -> list[list[Trial]]:
        """For each parameter. `errors` are standard errors, over which the objective rises so."""
        best, self._stage, tasks = self.minima[0], "profiles", []
        points = min(PROFILE_POINTS, (self._left // (2 * len(space)) - 1) // min(len(space), 2))
        for number, (share, error) in enumerate(zip(best.x, errors, strict=True)):
            for end in (0.0, 1.0):
                shares = _outwards(share, end, error, points)
                tasks.append(
                    partial(Walk.profile, best=best, number=number, shares=shares, small=0.2 * rise)
                )
        sides = self._run(space, tasks)
        return [[*left, *right] for left, right in zip(sides[::2], sides[1::2], strict=True)]

    @property
    def _left(self) -> int:
        """Some are kept for the noise, and for the last solve."""
        return max(self._limit - self.solves - 8, 0)

    def _begin(self, stage: str) -> None:
        """Objectives that were found on another mesh or with another β no longer compare."""
        self._stage, self.best = stage, self.best and replace(self.best, objective=inf)

    def _descend(
        self,
        space: Space,
        starts: Sequence[Trial],
        most: int,
        enough: float,
        keep: Sequence[Trial] = (),
    ) -> None:
        tasks = [partial(descend, first=own, most=most, enough=enough) for own in starts]
        ends = [*(own for found in self._run(space, tasks) for own in found), *keep]
        self.minima = []
        while ends:
            self.minima.append(best := lowest(ends))
            ends = [own for own in ends if np.abs(own.x - best.x).max() > SAME]
        self.best, self._space = self.minima[0], space

    def _run(self, space: Space, tasks: Sequence[Task]) -> list[list[Trial]]:
        """In this process each trial is heard of at once; from others, when their task ends."""
        heard = partial(self._heard, space)

        def job(number: int) -> Callable[[], Any]:
            report = heard if self._workers.local else None
            return partial(_work, tasks[number], space, self._deadline.left, report)

        results: list[list[Trial]] = [[] for _ in tasks]
        for number, future in self._workers.ended(deque(range(len(tasks))), job):
            results[number], unheard = future.result()
            for trial in unheard:
                heard(trial)
        self._deadline.check()
        return results

    def _heard(self, space: Space, trial: Trial) -> None:
        self.solves += 1
        record = trial.objective < (self.best.objective if self.best else inf)
        self.best = trial if record else self.best
        if trial.why:
            self.skipped.append(trial)
        elif len(space.problem.mesh.cells) == self.searched_cells:
            self.seen.append((trial.x, trial.objective))
        if self._progress:
            outcome = "skipped" if trial.why else f"objective {trial.objective:.8g}"
            note = f"{self._stage}, solve {self.solves}: {space.words(trial.x)}: {outcome}"
            cells, kind = len(space.problem.mesh.cells), TRIAL if record else SEARCH
            self._progress(Step(cells, kind, 0.0, trial.objective, note=note))


def _work(
    task: Task, space: Space, seconds: float, report: Callable[[Trial], None] | None
) -> tuple[list[Trial], list[Trial]]:
    """The task's result, and the unreported trials, of which the lowest keeps its fields."""
    made: list[Trial] = []
    found: list[Trial] = []
    with single_thread(), np.errstate(all="ignore"), suppress(OutOfTime):
        found = task(Walk(space, Deadline.after(seconds), report or made.append))
    best = lowest(made) if made else None
    return found, [own if own is best else replace(own, solved=None) for own in made]


def _again(walk: Walk, near: Trial, seed: int | None) -> list[Trial]:
    return [walk.trial(near.x, near, seed)]


def _scaled(count: int, space: Space) -> int:
    return count * max(2, len(space)) // 2


def _chains(places: Floats, count: int) -> list[list[Floats]]:
    """Groups of neighbours, by halving along the widest axis; in each, the next is near."""
    order = places[np.argsort(places[:, np.ptp(places, axis=0).argmax()], kind="stable")]
    if count == 1:
        return [list(order)]
    return [own for half in np.array_split(order, 2) for own in _chains(half, count // 2)]


def _promising(samples: Sequence[Trial], count: int, spacing: float) -> list[Trial]:
    """In turn the lowest sample, and that whose model falls lowest nearby; each in a new place.

    The models find a narrow valley that passes between the samples.
    """
    aims = {own: own.best_within(own.x - spacing, own.x + spacing) for own in samples}
    orders = attrgetter("objective"), lambda own: own.objective - own.gain(aims[own])
    chosen: list[Trial] = []
    while aims and len(chosen) < count:
        chosen.append(trial := min(aims, key=orders[len(chosen) % 2]))
        aim = aims[trial]
        aims = {own: x for own, x in aims.items() if np.abs(x - aim).max() > spacing / 2}
    return chosen


def _outwards(share: float, end: float, error: float, count: int) -> list[float]:
    """One and two standard errors away, and then ever further, to the end of the range."""
    if (room := abs(end - share)) < 1e-6 or count < 1:
        return []
    first = min(max(np.nan_to_num(error, nan=0.02), 1e-4), room / count)
    steps = np.r_[first, np.geomspace(2 * first, room, count - 1)] if count > 1 else [room]
    return [float(np.clip(share + np.sign(end - share) * step, 0, 1)) for step in steps]
