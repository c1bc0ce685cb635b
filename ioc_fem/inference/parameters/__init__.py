"""Unknown parameters: search their box, and then solve as if they had been given."""

from dataclasses import dataclass, field, replace
from itertools import chain
from math import inf, nan

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.clock import Deadline, OutOfTime, timed
from ioc_fem.core.kktr import KKTR
from ioc_fem.executors import Executor
from ioc_fem.inference.auto_beta import MOMENT, solve_choosing_beta
from ioc_fem.inference.parameters.linearised import Linearised
from ioc_fem.inference.parameters.search import Search
from ioc_fem.inference.parameters.space import Space
from ioc_fem.inference.parameters.trials import Trial, lowest, solved
from ioc_fem.inference.parameters.uncertainty import Uncertainty
from ioc_fem.model.assembly import Model, checked
from ioc_fem.model.problem import Problem
from ioc_fem.pipeline import solve_assembled
from ioc_fem.results import estimates
from ioc_fem.results.beta_choice import BetaChoice
from ioc_fem.results.result import Result, moved_to
from ioc_fem.solvers.run import Progress, Status, until_stopped
from ioc_fem.solvers.settings import Settings
from ioc_fem.solvers.structured.starts import Start

SEARCH_SHARE = 0.9  # of a time limit
ROUNDS = 4  # in which β is chosen again, at the parameters that the last β gave
AGREE, FAR = 1.5, 10.0  # factors between two such β: they agree; the box is searched again
_STOPPED = {
    Status.TIME_LIMIT: "the time limit ended the search",
    Status.INTERRUPTED: "the search was interrupted",
    Status.EVALUATION_LIMIT: "the descent did not end within its number of solves",
}


def solve_finding_parameters(
    model: Model[Problem],
    certify: bool,
    start: Result | None,
    seed: int | None,
    progress: Progress | None,
    workers: Executor,
) -> Result:
    """`solve_assembled`, for unknown parameters. From a `start` or a `seed` it only descends."""
    problem, seconds = model.problem, {"solve": 0.0}
    deadline = Deadline.after(problem.solver.time_limit)
    with timed(seconds, "solve"):
        share = deadline.share(SEARCH_SHARE)
        job = _Job(Space(problem), Search(workers, share, progress), share, progress)
        stopped = until_stopped(lambda: job.run(model, start, seed))
    best = job.search.best if stopped else job.search.minima[0]
    stopped = stopped or (None if best and best.settled else Status.EVALUATION_LIMIT)
    left = MOMENT if stopped == Status.INTERRUPTED else max(deadline.left, MOMENT)
    x = best.x if best else job.space.place(problem)
    final = checked(job.space.at(x))
    beta = 1.0 if final.problem.beta == "auto" else final.problem.beta  # if stopped that early
    hurried = final.changed(
        beta, solver=replace(problem.solver, time_limit=left if left < inf else None)
    )
    first = final.start(*best.solved) if best and best.solved else None
    result = solve_assembled(hurried, certify and not stopped, first, None, progress)
    said = [f"parameters: {_STOPPED[stopped]}; these are the best so far"] if stopped else []
    if job.uncertainty:
        with np.errstate(all="ignore"):
            said += job.uncertainty.warnings(job.space, job.search.minima)
    return replace(
        moved_to(result, final.changed(beta)),
        status=stopped or result.status,
        seconds={**result.seconds, "solve": seconds["solve"] + result.seconds["solve"]},
        beta_choice=job.choice,
        warnings=(*result.warnings, *said),
        parameters=job.found(x, result.objective),
        parameter_search=job.record(),
    )


@dataclass(eq=False)
class _Job:
    """Whenever it is stopped, this holds what has been found."""

    space: Space  # with the β that was last chosen
    search: Search
    deadline: Deadline
    progress: Progress | None
    choice: BetaChoice | None = None
    uncertainty: Uncertainty | None = None
    profiles: list[list[Trial]] = field(default_factory=list)

    def run(self, model: Model[Problem], start: Result | None, seed: int | None) -> None:
        search, auto = self.search, model.problem.beta == "auto"
        x, whole = self.space.place(model.problem), start is None and seed is None
        if auto:
            self._choose_beta(self.space.rough(x) if whole else self.space, x)
        if auto and whole:  # at wrong parameters β comes out small, so that w makes up for them
            x = search.nearer(rough := self.space.rough(x), x)
            self._choose_beta(rough, x)
        if whole:
            search.explore(self.space.rough(x), x)
        elif start is None:
            x = self._random_place(seed)
        else:
            x = self.space.place(start.problem)
        given = Trial(x, inf, solved=(start, start.problem) if start else None)
        search.refine(self.space, search.minima or [given], seed)
        for number in range(ROUNDS if auto else 0):
            ratio = self._choose_beta(self.space, x := search.minima[0].x)
            if whole and ratio > FAR:
                search.explore(self.space.rough(x), x)
            search.refine(self.space, search.minima)
            if ratio <= AGREE:
                break
            if number == ROUNDS - 1 and self.choice:
                doubt = f"it still changes {ratio:.2g} times with the parameters; give a number"
                self.choice = replace(self.choice, warning=self.choice.warning or doubt)
        search.finish(self.space, afresh=whole)
        for _ in range(2):  # a profile may run into a lower minimum
            self.uncertainty = found = self._uncertainty(before := search.minima[0])
            self.profiles = search.profiles(self.space, found.errors, np.nan_to_num(found.rise))
            if not search.lower_by(self.space, lowest(chain([before], *self.profiles))):
                return
            self.uncertainty = None
        self.uncertainty = self._uncertainty(search.minima[0])

    def _random_place(self, seed: int | None) -> Floats:
        return np.random.default_rng(seed).random(len(self.space))

    def _choose_beta(self, space: Space, x: Floats) -> float:
        """Gives the factor by which β has changed."""
        self.deadline.check()
        limit = self.deadline.left if self.deadline.left < inf else None
        settings = Settings(tolerance=space.problem.solver.tolerance, time_limit=limit)
        problem = replace(space.at(x), beta="auto", solver=settings)
        result = solve_choosing_beta(checked(problem), progress=self.progress)
        before, self.choice = self.space.problem.beta, result.beta_choice
        self.space = Space(replace(self.space.problem, beta=result.beta))
        if result.status == Status.INTERRUPTED:
            raise KeyboardInterrupt
        if result.status == Status.TIME_LIMIT:
            raise OutOfTime
        return inf if before == "auto" else max(before / result.beta, result.beta / before)

    def _uncertainty(self, best: Trial) -> Uncertainty:
        assert best.solved is not None
        model = checked(best.solved[1])
        point = model.layout.point(best.solved[0])

        def solve(nearby: KKTR) -> Floats:
            if model.layout.known:
                return point.u
            self.search.solves += 1
            start = Start(point, nearby.alpha)
            return solved(replace(model, kktr=nearby), start, self.deadline, None).point.u

        return Uncertainty.of(Linearised.at(self.space, best.x, model, point), solve)

    def found(self, x: Floats, objective: float) -> dict[str, estimates.Estimate]:
        names, values, known = list(self.space.unknowns), self.space.values(x), self.uncertainty
        found = {}
        for i, (name, own) in enumerate(self.space.unknowns.items()):
            found[name] = estimates.Estimate(values[i], on_bound=x[i] in (0, 1))
            if known is None:
                continue
            trials = self.profiles[i] if self.profiles else []
            rows = {own.value_at(t.x[i]): t.objective for t in trials} | {values[i]: objective}
            with np.errstate(all="ignore"):
                others = dict(zip(names, map(float, known.correlations[i]), strict=True))
            del others[name]
            error = float(abs(own.slope(values[i])) * known.errors[i])
            profile = tuple(sorted(rows.items()))
            found[name] = replace(
                found[name], standard_error=error, correlations=others, profile=profile
            )
        return found

    def record(self) -> estimates.Search:
        search, values = self.search, self.space.values
        first = min(search.skipped, key=lambda own: tuple(own.x), default=None)
        return estimates.Search(
            search.solves + 1,
            len(search.skipped),
            f"{self.space.words(first.x)}: {first.why}" if first else "",
            self.uncertainty.rise if self.uncertainty else nan,
            tuple((*values(own.x), own.objective) for own in search.minima),
            tuple(sorted((*values(x), objective) for x, objective in search.seen)),
            search.searched_cells,
        )
