"""`solve`, and the `Solution` that ties solving, judging, plotting and saving together."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

from ioc_fem.clock import timed
from ioc_fem.errors import InputError
from ioc_fem.linalg.threads import single_thread
from ioc_fem.postprocess.pointwise import judge
from ioc_fem.postprocess.result import Result
from ioc_fem.postprocess.verdict import Verdict
from ioc_fem.problem.kktr import KKTR, Point, discretise
from ioc_fem.problem.problem import Problem
from ioc_fem.problem.residuals import residuals, scales
from ioc_fem.solvers import structured
from ioc_fem.solvers.run import Monitor, Progress, Run
from ioc_fem.solvers.structured.starts import Start


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Result):
    """A point of KKTR with its multipliers, residuals and verdict.

    `u`, `xi`, `p`, `mu` and `nu` have a value per cell, `w` and `lam` a value per vertex.
    """

    def plot(self, what: str | None = None, ax: Any = None, **options: Any) -> Any:
        """Draw all fields, or the one figure named `what`, into `ax` or a new Matplotlib figure."""
        from ioc_fem.plots.result_figures import plot

        return plot(self, what, ax, **options)

    def save(self, folder: str | os.PathLike[str], *, plots: bool = True) -> Path | None:
        """Write a result folder. If it held a result already, returns where that one was moved."""
        from ioc_fem.files.folder import save
        from ioc_fem.plots.result_report import write_report

        return save(self, folder, partial(write_report, self, figures=plots))


def load(source: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Problem:
    """Read a problem file or a shipped example. `overrides` maps "table.key" to a new value."""
    from ioc_fem.files import problem_file

    problem = problem_file.load(source, overrides)
    if (read := problem.origin.mesh.source) is not None:
        for warning in read.warnings:
            warnings.warn(f"{source}: mesh.file: {warning}", stacklevel=2)
    return problem


def load_solution(folder: str | os.PathLike[str]) -> Solution:
    """Open a result folder, as it was saved."""
    from ioc_fem.files.folder import read

    return Solution(**vars(read(folder)))


@single_thread()
def solve(
    problem: Problem,
    *,
    method: str | None = None,
    tolerance: float | None = None,
    time_limit: float | None = None,
    certify: bool = False,
    start: Result | None = None,
    seed: int | None = None,
    progress: Progress | None = None,
) -> Solution:
    """Solve the problem and judge the answer. Arguments override the problem's `[solver]` table.

    `certify` decides stationarity over all multipliers, descends further where it can, and bounds
    the global minimum. `start` is a solution on any mesh of the same domain; `seed` asks for a
    random start instead. `progress` is called with each step. A time limit or Ctrl-C ends the
    solve with the best iterate, and `status` says so.
    """
    _check_arguments(problem, start, seed)
    given: dict[str, Any] = {"method": method, "tolerance": tolerance, "time_limit": time_limit}
    settings = replace(problem.solver, **{k: v for k, v in given.items() if v is not None})
    problem = replace(problem, solver=settings)
    seconds: dict[str, float] = {}
    with timed(seconds, "assemble"):
        kktr = discretise(problem)
    solution = solve_assembled(problem, kktr, certify, start, seed, progress)
    return replace(solution, seconds={**solution.seconds, **seconds})


def solve_assembled(
    problem: Problem,
    kktr: KKTR,
    certify: bool = False,
    start: Result | None = None,
    seed: int | None = None,
    progress: Progress | None = None,
) -> Solution:
    """`solve`, for a caller that has `kktr = discretise(problem)` already."""
    settings, seconds = problem.solver, {"assemble": 0.0}
    monitor = Monitor(settings.time_limit, progress)
    with timed(seconds, "solve"):
        guess = None if start is None else Start.of(start.mesh, start, start.problem.alpha)
        run = _run(problem, kktr, monitor, guess, seed)
    with timed(seconds, "check"):
        if certify:
            run, verdict = _certified(problem, kktr, monitor, run)
        else:
            verdict = judge(kktr, run.point, settings.tolerance)
        point = run.point
        return Solution(
            **vars(point),
            problem=problem,
            status=run.status,
            objective=kktr.objective(point.u, point.w[kktr.spaces.interior]),
            residuals=residuals(kktr, point),
            scales=scales(kktr, point),
            verdict=verdict,
            iterations=run.iterations,
            history=run.history,
            state=kktr.S.states.field(kktr.S.apply(point.u)),
            seconds=seconds,
        )


def _check_arguments(problem: Problem, start: Result | None, seed: int | None) -> None:
    if not isinstance(problem, Problem):
        raise InputError(f"expected a Problem, got {type(problem).__name__}; `load` reads a file")
    if seed is not None and not (isinstance(seed, Integral) and seed >= 0):
        raise InputError(f"seed: expected a whole number of 0 or more, got {seed!r}")
    if start is None:
        return
    if not isinstance(start, Result) or start.mesh.dimension != problem.mesh.dimension:
        raise InputError("start: expected a solution on a mesh of the same domain")
    if seed is not None:
        raise InputError("give either start or seed, not both")


def _run(
    problem: Problem, kktr: KKTR, monitor: Monitor, start: Start | None, seed: int | None = None
) -> Run:
    if problem.solver.method == "auto":
        return structured.solve(problem, kktr, monitor, start, seed)
    from ioc_fem.solvers import paper

    return paper.solve(problem, kktr, monitor, start.on(kktr).point(kktr) if start else None, seed)


def _certified(problem: Problem, kktr: KKTR, monitor: Monitor, run: Run) -> tuple[Run, Verdict]:
    from ioc_fem.postprocess.certify import certify_run

    def solve_from(point: Point) -> Run:
        return _run(problem, kktr, monitor, Start.of(problem.mesh, point, problem.alpha))

    return certify_run(kktr, run, problem.solver.tolerance, solve_from, monitor.seconds_left())
