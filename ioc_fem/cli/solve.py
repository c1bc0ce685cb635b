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
    solver_progress,
)

if TYPE_CHECKING:
    from ioc_fem.api import Solution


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
    from ioc_fem.results.summary import as_text

    if plots:
        load_without_help()
    if earlier := solution.save(out, plots=plots):
        note(f"the earlier result has moved to {earlier}")
    if as_json:
        print_json(record(solution))
    else:
        print(as_text(solution, out))
    if solution.status != "converged":
        raise typer.Exit(NOT_CONVERGED)
