"""From an assembled problem to a judged result: solve, judge, and descend where the judge says."""

from dataclasses import replace

from ioc_fem.clock import Monitor, timed
from ioc_fem.postprocess.pointwise import judge, verdict_tolerance
from ioc_fem.postprocess.result import Result
from ioc_fem.postprocess.verdict import Verdict
from ioc_fem.problem.coupling import Coupling
from ioc_fem.problem.kktr import KKTR
from ioc_fem.problem.problem import Problem
from ioc_fem.problem.residuals import residuals, scales
from ioc_fem.solvers import structured
from ioc_fem.solvers.run import Progress, Run, Status, Step
from ioc_fem.solvers.structured.starts import Start

RESTARTS = 20


def solve_assembled(
    problem: Problem,
    kktr: KKTR,
    certify: bool = False,
    start: Result | None = None,
    seed: int | None = None,
    progress: Progress | None = None,
) -> Result:
    """`solve`, for a caller that has `kktr = discretise(problem)` already."""
    monitor, seconds = Monitor(problem.solver.time_limit, progress), {"assemble": 0.0}
    with timed(seconds, "solve"):
        first = None if start is None else Start.of(start.mesh, start, start.problem.alpha)
        run = _run(problem, kktr, monitor, first, seed)
    with timed(seconds, "check"):
        verdict = judge(kktr, run.point, problem.solver.tolerance)
        if certify and run.status != Status.INTERRUPTED:
            run, verdict = certified(problem, kktr, monitor, run, verdict)
        point = run.point
        return Result(
            **vars(point),
            problem=problem,
            status=run.status,
            objective=kktr.objective_at(point),
            residuals=residuals(kktr, point),
            scales=scales(kktr, point),
            verdict=verdict,
            iterations=run.iterations,
            history=run.history,
            state=kktr.S.states.field(kktr.S.apply(point.u)),
            seconds=seconds,
        )


def _run(
    problem: Problem,
    kktr: KKTR,
    monitor: Monitor[Step],
    start: Start | None,
    seed: int | None = None,
) -> Run:
    if problem.solver.method == "auto":
        return structured.solve(problem, kktr, monitor, start, seed)
    from ioc_fem.solvers import paper

    return paper.solve(problem, kktr, monitor, start.on(kktr).point(kktr) if start else None, seed)


def certified(
    problem: Problem, kktr: KKTR, monitor: Monitor[Step], run: Run, verdict: Verdict
) -> tuple[Run, Verdict]:
    """Search all multipliers; while B fails, descend and solve again. Then bound the minimum.

    A new run replaces the old one only if it converges to a lower objective. Ctrl-C keeps what
    has been proved by then.
    """
    from ioc_fem.postprocess.certify import search_multipliers, with_lower_bound
    from ioc_fem.solvers.descent import descend

    coupling, deadline, tolerance = Coupling(kktr), monitor.deadline, problem.solver.tolerance
    try:
        for restart in range(RESTARTS + 1):
            found = search_multipliers(
                coupling, run.point, verdict_tolerance(tolerance), None, deadline
            )
            verdict, allowed = found.verdict, max(tolerance, residuals(kktr, run.point).largest)
            if residuals(kktr, found.point).largest <= allowed:  # the status must stay true
                run = replace(run, point=found.point)
            if verdict.descent is None or restart == RESTARTS or not deadline.left:
                break
            if run.status != Status.CONVERGED or not verdict.stationarity.W:  # merely inexact
                break
            if (lower := descend(kktr, run.point, verdict.descent)) is None:
                break
            again = _run(problem, kktr, monitor, Start.of(problem.mesh, lower, problem.alpha))
            reached, before = kktr.objective_at(again.point), kktr.objective_at(run.point)
            if again.status == Status.INTERRUPTED:
                return run, verdict
            if again.status != Status.CONVERGED or reached >= before - 1e-13 * abs(before):
                break
            run, verdict = again, judge(kktr, again.point, tolerance)
        verdict = with_lower_bound(coupling, run.point, verdict, deadline)
    except KeyboardInterrupt:
        verdict = replace(verdict, reasons={**verdict.reasons, "lower_bound": "interrupted"})
    return run, verdict
