"""`beta = "auto"`: choose β by trial solves, and then solve as if it had been given."""

from dataclasses import replace
from typing import Any

from ioc_fem.clock import Deadline, timed
from ioc_fem.inference.auto_beta.search import Search
from ioc_fem.model.assembly import Model
from ioc_fem.model.problem import Problem
from ioc_fem.pipeline import solve_assembled
from ioc_fem.results.result import Result, moved_to
from ioc_fem.solvers.run import Progress, Status, until_stopped
from ioc_fem.solvers.settings import Settings
from ioc_fem.solvers.structured.starts import Start

TRIALS_SHARE = 0.7  # of a time limit
MOMENT = 1e-9  # a time limit that has passed when the solver first looks
STOPPED = {
    Status.TIME_LIMIT: "the time limit ended the trials early",
    Status.INTERRUPTED: "the trials were interrupted",
}


def solve_choosing_beta(
    model: Model[Problem],
    certify: bool = False,
    start: Result | None = None,
    seed: int | None = None,
    progress: Progress | None = None,
) -> Result:
    """`solve_assembled`, for β = "auto". The choice depends on the problem's data alone."""
    problem = model.problem
    deadline, seconds = Deadline.after(problem.solver.time_limit), {"solve": 0.0}
    default = Settings(tolerance=problem.solver.tolerance)

    def solve(settings: Settings, beta: float | None = None, **how: Any) -> Result:
        limit = None if deadline == Deadline() else max(deadline.left, MOMENT)
        chosen = model.changed(beta or search.beta, solver=replace(settings, time_limit=limit))
        result = solve_assembled(chosen, progress=progress, **how)
        seconds["solve"] += result.seconds["solve"]
        return result

    with timed(seconds, "solve"):
        search = Search(model, deadline.share(TRIALS_SHARE), progress)
        stopped = until_stopped(search.run)
    result = None if stopped else solve(default)
    # A trial only descends from its neighbour, while that solve searched.
    if (
        result
        and result.status == Status.CONVERGED
        and search.was_caught(model.layout.point(result))
    ):
        with timed(seconds, "solve"):
            search.restart(model.layout.point(result))
            result, stopped = None, until_stopped(search.run)
    if stopped == Status.INTERRUPTED:
        deadline = Deadline(0.0)
    special = certify or start or seed is not None or problem.solver.method != "auto"
    if result is None or (special and result.status != Status.INTERRUPTED):
        result = solve(problem.solver, certify=certify, start=start, seed=seed)
    if result.status in STOPPED and search.best:  # a finished trial is worth more than half a solve
        stopped, deadline = stopped or result.status, Deadline(0.0)
        result = solve(default, search.best_beta, start=Start(search.best.point, model.kktr.alpha))
    choice = search.choice(STOPPED[stopped] if stopped else "")
    return replace(
        moved_to(result, model.changed(result.beta)),
        status=stopped or result.status,
        seconds={**result.seconds, **seconds},
        beta_choice=choice,
    )
