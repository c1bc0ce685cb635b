"""From an assembled problem to a judged result: solve, judge, and descend where the judge says."""

from collections.abc import Iterator
from dataclasses import replace
from importlib import import_module
from math import ceil, inf, log10

from ioc_fem.clock import Monitor, timed
from ioc_fem.core.coupling import Coupling
from ioc_fem.core.kktr import KKTR
from ioc_fem.core.residuals import residuals, scales
from ioc_fem.model.assembly import Model
from ioc_fem.model.problem import Problem
from ioc_fem.results.cases import Outcome
from ioc_fem.results.result import Result, each_of
from ioc_fem.solvers import known, structured
from ioc_fem.solvers.descent import descend
from ioc_fem.solvers.run import DISTINCT, Progress, Run, Status, Step
from ioc_fem.solvers.settings import Settings
from ioc_fem.solvers.structured.starts import Start
from ioc_fem.solvers.structured.tuning import COARSEST_VERTICES
from ioc_fem.verdicts.pointwise import judge, verdict_tolerance
from ioc_fem.verdicts.verdict import Stationarity, Verdict

RESTARTS = 20
FOR_S = 0.2  # the share of the work of a solve that may go into deciding S without a certificate
WIDE_GAP = 1e-2  # of the objective; the bound alone is often this far below the minimum


def solve_assembled(
    model: Model[Problem],
    certify: bool = False,
    start: Result | Start | None = None,
    seed: int | None = None,
    progress: Progress | None = None,
) -> Result:
    """`solve`, for a caller that has `model = discretise(problem)` already.

    With both a `start` and a `seed`, the start is perturbed at random.
    """
    problem, kktr, settings = model.problem, model.kktr, model.problem.solver
    if len(kktr.ell) > COARSEST_VERTICES:  # loading a library is start-up, and no part of the limit
        import_module("scipy.spatial")
    monitor, seconds = Monitor(settings.time_limit, progress), {"assemble": 0.0}
    with timed(seconds, "solve"):
        first = model.start(start, start.problem) if isinstance(start, Result) else start
        if model.layout.known:
            run = known.solve(kktr, settings.tolerance, monitor, first)
        else:
            run = _run(kktr, settings, monitor, first, seed)
    model.solved[:] = [run.coupling] if run.coupling and run.status == Status.CONVERGED else []
    with timed(seconds, "check"):
        verdict = judge(kktr, run.point, settings.tolerance)
        if certify and run.status != Status.INTERRUPTED:
            search = settings.method == "auto" and seed is None and not model.layout.known
            run, verdict = certified(model.coupling(), settings, monitor, run, verdict, search)
        elif run.status == Status.CONVERGED and verdict.s_fails.any():
            from ioc_fem.verdicts.concave_kinks import with_s_refuted

            products = int(FOR_S * run.work(kktr.cells))
            verdict = with_s_refuted(model.coupling(), run.point, verdict, products)
        point, errors = run.point, residuals(kktr, run.point)
        verdict = replace(
            verdict, reasons={**verdict.reasons, **_remarks(run, errors.largest, certify)}
        )
        each = zip(model.cases, point.u.reshape(len(model.cases), -1), strict=True)
        outcomes = tuple(Outcome.of(case, u) for case, u in each)
        own = {"state": None, "outcomes": outcomes} if model.parts else vars(outcomes[0])
        result = Result(
            **vars(model.layout.fields(point)),
            **own | {"objective": kktr.objective_at(point)},
            problem=problem,
            status=run.status,
            residuals=errors,
            scales=scales(kktr, point),
            verdict=model.layout.verdict(verdict),
            iterations=run.steps_on(model.kktr.cells),
            history=run.history,
            seconds=seconds,
            warnings=tuple(model.warnings),
        )
        if run.status != Status.CONVERGED:
            return result
        doubts = (
            [t for own in case.observations for t in own.doubts(case)] for case in each_of(result)
        )
        return replace(result, warnings=(*result.warnings, *model.gathered(doubts)))


def _run(
    kktr: KKTR, settings: Settings, monitor: Monitor[Step], start: Start | None, seed: int | None
) -> Run:
    if settings.method == "auto":
        return structured.solve(kktr, settings.tolerance, monitor, start, seed)
    from ioc_fem.solvers import paper

    return paper.solve(kktr, settings, monitor, start.for_problem(kktr) if start else None, seed)


def certified(
    coupling: Coupling,
    settings: Settings,
    monitor: Monitor[Step],
    run: Run,
    verdict: Verdict,
    search: bool,
) -> tuple[Run, Verdict]:
    """Decide the verdicts and bound the minimum; if the gap is wide, `search` further.

    Ctrl-C keeps what has been proved by then.
    """
    from ioc_fem.verdicts.certify import with_lower_bound
    from ioc_fem.verdicts.global_bound import lower_bound

    kktr = coupling.kktr
    # Where the solver's own multipliers show S, no descent can follow. So the search for all of
    # them waits for the last point, unless time is short.
    waits = bool(verdict.stationarity.S) and monitor.deadline.left == inf
    try:
        for found in () if waits else _descents(settings, coupling, monitor, run):
            run, verdict = found
        if not (waits or verdict.feasible) or run.status == Status.INTERRUPTED:
            return run, verdict
        bound = lower_bound(coupling, run.point, monitor.deadline)
        verdict = with_lower_bound(verdict, kktr.objective_at(run.point), bound)
        wide = verdict.gap is None or verdict.gap > WIDE_GAP * abs(kktr.objective_at(run.point))
        before = run.point
        if search and wide and run.status == Status.CONVERGED:
            run = structured.search_further(coupling, settings.tolerance, monitor, run)
        if waits or run.point is not before:
            for found in _descents(settings, coupling, monitor, run):
                run, verdict = found
                if verdict.feasible is not False:
                    verdict = with_lower_bound(verdict, kktr.objective_at(run.point), bound)
    except KeyboardInterrupt:
        verdict = replace(verdict, reasons={"lower_bound": "interrupted", **verdict.reasons})
    return run, verdict


def _descents(
    settings: Settings, coupling: Coupling, monitor: Monitor[Step], run: Run
) -> Iterator[tuple[Run, Verdict]]:
    """Search all multipliers; while B fails, descend and solve again. Yields each stage.

    A new run replaces the old one only if it converges to a lower objective.
    """
    from ioc_fem.mpcc.verdicts.concepts import CONCEPTS
    from ioc_fem.verdicts.certify import search_multipliers

    kktr, deadline, tolerance = coupling.kktr, monitor.deadline, settings.tolerance
    for restart in range(RESTARTS + 1):
        yield run, (judged := judge(kktr, run.point, tolerance))
        if run.status == Status.INTERRUPTED:
            return
        found = search_multipliers(
            coupling, run.point, verdict_tolerance(tolerance), None, deadline
        )
        error = residuals(kktr, run.point).largest
        if error <= tolerance and found.verdict.stationarity.W is False:
            # The search has scales of its own, which extreme data can set apart from the solver's.
            why = "the solver's residuals and the search disagree, so rounding decides"
            reasons = dict.fromkeys(CONCEPTS, why)
            yield run, replace(judged, stationarity=Stationarity(), reasons=reasons)
            return
        verdict, allowed = found.verdict, max(tolerance, error)
        if residuals(kktr, found.point).largest <= allowed:  # the status must stay true
            run = replace(run, point=found.point)
        yield run, verdict
        if verdict.descent is None or restart == RESTARTS or not deadline.left:
            return
        if run.status != Status.CONVERGED or not verdict.stationarity.W:  # merely inexact
            return
        if (lower := descend(kktr, run.point, verdict.descent)) is None:
            return
        again = _run(kktr, settings, monitor, Start(lower, kktr.alpha), None)
        reached, before = kktr.objective_at(again.point), kktr.objective_at(run.point)
        if again.status == Status.INTERRUPTED:
            raise KeyboardInterrupt
        if again.status != Status.CONVERGED or reached >= before - 1e-13 * abs(before):
            return
        run = replace(again, minima=(*run.minima, reached))


def _remarks(run: Run, residual: float, certify: bool) -> dict[str, str]:
    """What the user should know of the run, and what to do about it."""
    remarks = {}
    if run.rounding is not None:
        reachable = 10 ** ceil(log10(3 * residual))
        remarks["rounding"] = (
            f"allows no smaller residual on this mesh with ‖T‖/α = {run.rounding:.0e}; "
            f"solver.tolerance = {reachable:.0e} can be met"
        )
    elif run.status == Status.STALLED:
        remarks["advice"] = (
            f"no method gained any more at a residual of {residual:.1e}. Try a larger "
            "solver.tolerance, a larger upper.beta or lower.alpha, units in which the data is near "
            "1, or a study, which starts each mesh from the one before"
        )
    if run.minima and (high := max(run.minima)) - (low := min(run.minima)) > DISTINCT * abs(low):
        advice = "" if certify else "--certify bounds the gap and searches further, "
        remarks["starts"] = (
            f"{len(run.minima)} ended between {low:.6g} and {high:.6g}, and the lowest is shown. "
            f"Lower minima may exist: {advice}`study --starts` tries random starts, and a larger β "
            "leaves fewer minima"
        )
    return remarks
