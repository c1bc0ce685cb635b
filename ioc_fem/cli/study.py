"""`ioc-fem study`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

from ioc_fem.cli.console import (
    NOT_CONVERGED,
    JsonFlag,
    NoPlotsFlag,
    ProblemArgument,
    SchedulerOption,
    SetOption,
    note,
    print_json,
)
from ioc_fem.errors import InputError, about


def study(
    problem: ProblemArgument,
    out: Annotated[
        Path, Option(metavar="DIR", help="The study folder. Runs saved there are reused.")
    ],
    levels: Annotated[
        int | None,
        Option(metavar="N", help="Solve on levels 0 to N-1; 4 without the next three options."),
    ] = None,
    adaptive: Annotated[
        bool, Option("--adaptive", help="Refine where the error is, to twice the cells per level.")
    ] = False,
    max_cells: Annotated[
        int | None,
        Option(
            metavar="N",
            help="End before a mesh has more cells. Without --levels: 100000, or 30000 in 1D, "
            "from the third level on.",
        ),
    ] = None,
    target: Annotated[
        float | None,
        Option(metavar="E", help="End once the objective's estimated error is at most E."),
    ] = None,
    focus: Annotated[
        str,
        Option(metavar="objective|sets", help="'sets' also refines the edges of the active sets."),
    ] = "objective",
    sweep: Annotated[
        list[str] | None,
        Option(metavar="TABLE.KEY=A,B,C", help="Run each value; repeat for all combinations."),
    ] = None,
    set_: SetOption = None,
    starts: Annotated[
        int, Option(metavar="K", help="Starts per problem; all but the first are random.")
    ] = 1,
    seed: Annotated[int, Option(metavar="SEED", help="Random start k uses SEED + k.")] = 0,
    exact: Annotated[
        list[str] | None,
        Option(metavar="NAME=FORMULA", help="The exact u, w, y or objective; may be repeated."),
    ] = None,
    certify: Annotated[
        bool, Option("--certify", help="Decide every concept, and bound the global minimum.")
    ] = False,
    jobs: Annotated[int, Option(metavar="J", help="Run chains of levels in J processes.")] = 1,
    scheduler: SchedulerOption = None,
    no_plots: NoPlotsFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Solve on finer and finer meshes: errors, rates, verdicts and multipliers."""
    from ioc_fem.files.overrides import parse_set, parse_sweep
    from ioc_fem.studies.driver import study as run

    swept: dict[str, list[object]] = {}
    for key, values in map(parse_sweep, sweep or ()):
        swept.setdefault(key, []).extend(values)
    try:
        found = run(
            problem,
            levels,
            adaptive=adaptive,
            max_cells=max_cells,
            target=target,
            focus=focus,
            out=out,
            sweep=swept,
            overrides=parse_set(set_),
            starts=starts,
            seed=seed,
            exact=dict(map(_known, exact or ())),
            certify=certify,
            jobs=jobs,
            scheduler=scheduler,
            plots=not no_plots,
            progress=note,
        )
    except KeyboardInterrupt:
        note(f"interrupted; the finished runs are in {out}, and the same command resumes")
        if as_json:
            print_json({"status": "interrupted"})
        raise Exit(NOT_CONVERGED) from None
    if as_json:
        status = "not_converged" if found.failures else "converged"
        print_json({"status": status, "rows": found.table, "solutions": found.local_solutions})
    else:
        print(f"{found}\n\nreport: {out / 'report.html'}")
    if found.failures:
        raise Exit(NOT_CONVERGED)


def _known(text: str) -> tuple[str, Any]:
    name, _, value = (part.strip() for part in text.partition("="))
    if not value:
        raise InputError(
            f"--exact {text!r}: expected u=FORMULA, likewise w or y, or objective=NUMBER"
        )
    if name != "objective":
        from ioc_fem.files.overrides import parse_value

        return name, parse_value(value) if value.startswith("[") else value
    import numpy as np

    from ioc_fem.readers.formula import Formula

    with about("exact.objective"):
        formula = Formula(value)  # so that 1/2 - pi**2/4 will do
        if formula.variables:
            raise InputError("must not depend on x, y or z")
    return name, float(formula(*np.zeros((3, 1)))[0])
