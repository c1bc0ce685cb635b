"""`ioc-fem error-bars`."""

from pathlib import Path
from typing import Annotated

import typer

from ioc_fem.cli.console import JsonFlag, NoPlotsFlag, SchedulerOption, solver_progress
from ioc_fem.cli.solve import deliver


def error_bars(
    result: Annotated[Path, typer.Argument(metavar="RESULT", help="A result folder.")],
    seed: Annotated[int, typer.Option(help="Of the random draws.")] = 0,
    jobs: Annotated[int, typer.Option(metavar="J", help="Draw in J processes.")] = 1,
    scheduler: SchedulerOption = None,
    no_plots: NoPlotsFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Add 95 % intervals of w and u to a stored result."""
    from ioc_fem.api import load_solution
    from ioc_fem.files.folder import check_destination

    solution = load_solution(result)
    check_destination(result)
    with solver_progress() as progress:
        solution = solution.with_error_bars(seed, progress=progress, jobs=jobs, scheduler=scheduler)
    deliver(solution, result, plots=not no_plots, as_json=as_json)
