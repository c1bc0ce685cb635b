"""`ioc-fem predict`."""

from pathlib import Path
from typing import Annotated

import typer

from ioc_fem.cli.console import JsonFlag, NoPlotsFlag, SetOption
from ioc_fem.cli.solve import deliver
from ioc_fem.errors import InputError


def predict(
    result: Annotated[Path, typer.Argument(metavar="RESULT", help="A result folder.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder of the prediction.")],
    settings: SetOption = None,
    case: Annotated[
        str | None, typer.Option(metavar="NAME", help="Start from this case's keys.")
    ] = None,
    no_plots: NoPlotsFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Predict a new run from a result's w and parameters, and compare it with any new data."""
    from ioc_fem.api import Solution, load_solution
    from ioc_fem.files.folder import check_destination
    from ioc_fem.files.new_run import new_run
    from ioc_fem.files.overrides import parse_set
    from ioc_fem.inference.prediction import keys_of_cases, predicted, sets_kept
    from ioc_fem.linalg.threads import single_thread

    learnt, overrides = load_solution(result), parse_set(settings)
    if out.resolve() == result.resolve():
        raise InputError("is the result itself; choose another folder", key="--out")
    kept = sets_kept(learnt.problem, overrides, case)
    shared = keys_of_cases(learnt.problem, kept) if case is None else {}
    run = new_run(result, learnt, shared | overrides, case, kept)
    check_destination(out)
    with single_thread():
        prediction = Solution(**vars(predicted(learnt, run)))
    deliver(prediction, out, plots=not no_plots, as_json=as_json)
