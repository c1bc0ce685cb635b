"""`ioc-fem check`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ioc_fem.cli.console import NOT_CONVERGED, JsonFlag, SetOption, note, print_json
from ioc_fem.errors import InputError

if TYPE_CHECKING:
    from ioc_fem.postprocess.check import Checked


def check(
    source: Annotated[
        str,
        typer.Argument(
            metavar="DIR|PROBLEM", help="A result folder; or a problem file or shipped example."
        ),
    ],
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="[FILE]", help="After PROBLEM: cell data u and point data w.", readable=False
        ),
    ] = None,
    settings: SetOption = None,
    tolerance: Annotated[
        float | None,
        typer.Option(help="On feasibility and stationarity, relative. [default: 1e-6]"),
    ] = None,
    activity_tolerance: Annotated[
        float | None, typer.Option(help="Below this, relatively, a value counts as zero.")
    ] = None,
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="For the searches and the bound.")
    ] = None,
    no_bound: Annotated[
        bool, typer.Option("--no-bound", help="Skip the lower bound on the global minimum.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Judge a solution afresh from its u and w. Exits with 1 unless it is shown M-stationary."""
    from time import perf_counter

    from ioc_fem.files import folder, problem_file
    from ioc_fem.files.overrides import parse_set
    from ioc_fem.files.result_files import FORMAT, SOLUTION, read_record
    from ioc_fem.postprocess import check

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
        problem, file = folder.read_problem(source), Path(source) / SOLUTION
        stored = read_record(Path(source)).get("objective")
    began = perf_counter()
    checked = check.check(
        problem,
        *check.read_fields(file, problem.mesh),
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
    if as_json:
        head = {
            "format": FORMAT,
            "name": problem.name,
            "seconds": {"check": perf_counter() - began},
        }
        print_json(head | _record(checked))
    else:
        lines = {
            "objective": f"{checked.objective:.10g}",
            "verdict": checked.verdict.summary(),
            **checked.verdict.details(),
        }
        width = max(map(len, lines))
        print(f"{file}: {len(checked.u):,} cells, {len(checked.w):,} vertices")
        print("\n".join(f"  {label:<{width}}  {text}" for label, text in lines.items()))
    if not checked.stationarity.M:
        raise typer.Exit(NOT_CONVERGED)


def _record(checked: Checked) -> dict[str, Any]:
    """The keys of `result.json` that a point has without a solver."""
    verdict = checked.verdict.record()
    status = {True: "m_stationary", False: "not_m_stationary", None: "undecided"}
    return {
        "status": status[checked.stationarity.M] if checked.verdict.feasible else "infeasible",
        "objective": checked.objective,
        "cells": len(checked.u),
        "vertices": len(checked.w),
        "residuals": vars(checked.residuals),
        "stationarity": verdict.pop("stationarity"),
        "lower_bound": verdict.pop("lower_bound"),
        "verdict": verdict,
    }
