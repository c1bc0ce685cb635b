"""`ioc-fem solve`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ioc_fem.cli.console import (
    NOT_CONVERGED,
    JsonFlag,
    NoPlotsFlag,
    ProblemArgument,
    SchedulerOption,
    SetOption,
    note,
    print_json,
    print_summary,
    solver_progress,
)

if TYPE_CHECKING:
    from ioc_fem.api import Solution
    from ioc_fem.model.problem import Problem


def solve(
    problem: ProblemArgument,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The result folder.")],
    method: Annotated[
        str | None, typer.Option(help="auto, or the paper's alm, newton or alm-newton.")
    ] = None,
    settings: SetOption = None,
    certify: Annotated[
        bool,
        typer.Option("--certify", help="Search all multipliers and bound the global minimum."),
    ] = False,
    error_bars: Annotated[
        bool, typer.Option("--error-bars", help="Add 95 % intervals of w and u.")
    ] = False,
    jobs: Annotated[
        int, typer.Option(metavar="J", help="Search for parameters and draw in J processes.")
    ] = 1,
    scheduler: SchedulerOption = None,
    no_plots: NoPlotsFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Solve a problem, check the answer and plot it."""
    from ioc_fem import api
    from ioc_fem.files.folder import check_destination
    from ioc_fem.files.overrides import parse_set

    overrides = parse_set(settings) | ({"solver.method": method} if method else {})
    loaded = api.load(problem, overrides)
    check_destination(out)
    if loaded.origin and (read := loaded.origin.mesh.source) is not None:
        for repair in read.repairs:
            note(f"mesh: {repair}")
    with solver_progress() as progress:
        solution = api.solve(
            loaded,
            certify=certify,
            error_bars=error_bars,
            progress=progress,
            jobs=jobs,
            scheduler=scheduler,
        )
    deliver(solution, out, plots=not no_plots, as_json=as_json)


def deliver(solution: Solution, out: Path, *, plots: bool, as_json: bool) -> None:
    """Save it, print its summary, and set the exit status."""
    from ioc_fem.files.folder import record
    from ioc_fem.plots.drawings import load_without_help

    if plots:
        load_without_help()
    if earlier := solution.save(out, plots=plots):
        note(f"the earlier result has moved to {earlier}")
    if as_json:
        print_json(record(solution))
    else:
        _summarise(solution, out)
    if solution.status != "converged":
        raise typer.Exit(NOT_CONVERGED)


def _summarise(solution: Solution, out: Path) -> None:
    from ioc_fem.geometry.cylinder import is_signals
    from ioc_fem.readers.text import plural
    from ioc_fem.results.summary import control_of, fit_lines, verdict_lines

    status = str(solution.status).replace("_", " ")
    if solution.status != "converged":
        kept = "feasible point" if solution.residuals.lower_level < 1e-6 else "iterate"
        status = f"NOT CONVERGED ({status}); this is the best {kept}"
    steps = f"{solution.iterations} step{'s' * (solution.iterations != 1)}"
    lines = {
        "status": f"{status}, {steps}, {solution.seconds['solve']:.2g} s",
        "objective": f"{solution.objective:.10g}",
        "residual": f"{solution.residuals.largest:.1e}",
        **fit_lines(solution),
        "verdict": solution.verdict.summary(),
        **verdict_lines(solution.verdict, solution.problem),
        **_data_notes(solution.problem),
        "report": str(out / "report.html"),
    }
    if solution.predicted:  # there is nothing to optimise, and so no verdict
        lines = {"status": status, **fit_lines(solution), "report": lines["report"]}
    if "undecided" in lines and not solution.verdict.certified and solution.stationarity.W:
        lines["undecided"] += "; --certify tries them all"
    title = f"{solution.problem.name}{', predicted' * solution.predicted}: "
    mesh, on = solution.problem.mesh, solution.mesh
    sizes = [f"{len(mesh.cells):,} cells, {len(mesh.points):,} vertices"]
    sizes = [] if is_signals(solution.problem.state_mesh) else sizes
    title += ", ".join(sizes + [control_of(solution.problem)] * (on is not mesh))
    print_summary(
        title + f", {plural(cases, 'case')}" if (cases := len(solution.outcomes)) else title, lines
    )


def _data_notes(problem: Problem) -> dict[str, str]:
    """What was chosen when a datum's file was read, such as the step of a series."""
    from ioc_fem.fem.misreading import declared_values
    from ioc_fem.operators.output import sensor_notes

    if problem.cases:
        each = ((name, _data_notes(problem.case(name))) for name in problem.cases)
        return {f"{name}: {key}": text for name, own in each for key, text in own.items()}
    notes: dict[str, list[str]] = {}
    for key, value in declared_values(problem):
        notes.setdefault(key, []).extend(getattr(value, "notes", ()))
    lines = {key: "; ".join(texts) for key, texts in notes.items() if texts}
    return lines | sensor_notes(problem.operator, problem.mesh)
