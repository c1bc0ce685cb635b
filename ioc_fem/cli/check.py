"""`ioc-fem check`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from ioc_fem.cli.console import NOT_CONVERGED, JsonFlag, SetOption, note, print_json
from ioc_fem.clock import timed
from ioc_fem.errors import InputError

_STATUSES = {True: "m_stationary", False: "not_m_stationary", None: "undecided"}


def check(
    source: Annotated[
        str,
        Argument(
            metavar="DIR|PROBLEM", help="A result folder; or a problem file or shipped example."
        ),
    ],
    file: Annotated[
        Path | None,
        Argument(
            metavar="[FILE]", help="After PROBLEM: cell data u and point data w.", readable=False
        ),
    ] = None,
    settings: SetOption = None,
    tolerance: Annotated[
        float | None, Option(help="On feasibility and stationarity, relative. [default: 1e-6]")
    ] = None,
    activity_tolerance: Annotated[
        float | None, Option(help="Below this, relatively, a value counts as zero.")
    ] = None,
    time_limit: Annotated[
        float | None, Option(metavar="SECONDS", help="For the searches and the bound.")
    ] = None,
    no_bound: Annotated[
        bool, Option("--no-bound", help="Skip the lower bound on the global minimum.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Judge a solution afresh from its u and w. Exits with 1 unless it is shown M-stationary."""
    from ioc_fem.files import folder, problem_file
    from ioc_fem.files.field_files import fields_file
    from ioc_fem.files.overrides import parse_set
    from ioc_fem.files.result_files import FORMAT, read_record, verdict_record
    from ioc_fem.results import check
    from ioc_fem.results.summary import aligned, verdict_lines

    stored = None
    if file is not None:
        problem = problem_file.load(source, parse_set(settings))
    elif not Path(source).is_dir():
        raise InputError(
            f"{source}: no such result folder; to judge fields against a problem, name both: "
            "ioc-fem check PROBLEM FILE.vtu"
        )
    elif settings:
        raise InputError(
            "--set: a result folder has its own problem; name PROBLEM and FILE instead"
        )
    else:
        file = fields_file(Path(source), problem := folder.read_problem(source))
        stored = read_record(Path(source)).get("objective")
    seconds: dict[str, float] = {}
    with timed(seconds, "check"):
        checked = check.check(
            problem,
            *check.read_fields(file, problem),
            tolerance=tolerance,
            activity_tolerance=activity_tolerance,
            time_limit=time_limit,
            bound=not no_bound,
        )
    if isinstance(stored, int | float) and abs(stored - checked.objective) > 1e-9 * abs(stored):
        note(
            f"warning: {source}: the stored objective is {stored:.10g}, but the fields give "
            f"{checked.objective:.10g}; the folder has been changed"
        )
    verdict, cells, vertices = checked.verdict, len(problem.mesh.cells), len(problem.mesh.points)
    if as_json:  # the keys of result.json that a point has without a solver
        status = _STATUSES[checked.stationarity.M] if verdict.feasible else "infeasible"
        record = {"format": FORMAT, "name": problem.name, "seconds": seconds, "status": status}
        record |= {"objective": checked.objective, "cells": cells, "vertices": vertices}
        print_json(record | {"residuals": vars(checked.residuals)} | verdict_record(verdict))
    else:
        lines = {"objective": f"{checked.objective:.10g}", "verdict": verdict.summary()}
        lines |= verdict_lines(verdict, problem)
        print(aligned(f"{file}: {cells:,} cells, {vertices:,} vertices", lines))
    if not checked.stationarity.M:
        raise Exit(NOT_CONVERGED)
