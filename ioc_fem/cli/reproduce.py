"""`ioc-fem reproduce`."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from ioc_fem.cli.console import NOT_CONVERGED, note

# Heading, key and format of the columns that the paper prints, and Newton's final residual.
_SHOWN = (
    ("start", "start", "d"),
    ("ALM", "alm_iterations", "d"),
    ("value", "alm_value", ".6f"),
    ("s", "alm_seconds", ".2f"),
    ("rho", "rho", ".2e"),
    ("Newton", "newton_iterations", "d"),
    ("value", "newton_value", ".9f"),
    ("s", "newton_seconds", ".2f"),
    ("full", "full_steps", "d"),
    ("gradient", "gradient_steps", "d"),
    ("|F|", "newton_residual", ".0e"),
)


def reproduce(
    out: Annotated[
        Path, Option(metavar="DIR", help="Where table-N.csv goes. Starts saved there are reused.")
    ],
    table: Annotated[
        list[int] | None, Option(metavar="1..4", help="Only this table; may be repeated.")
    ] = None,
    starts: Annotated[int, Option(metavar="K", help="Random starts per table.")] = 10,
    jobs: Annotated[
        int | None, Option(metavar="J", help="Starts to run at once. Default: one per core.")
    ] = None,
    scaling: Annotated[
        str, Option(metavar="NAME", help="Of the discrete problem: none, weak or l2.")
    ] = "none",
) -> None:
    """Run the paper's experiments with the paper's methods, and write its four tables."""
    from loky import cpu_count

    from ioc_fem.plots.table import Column, Table
    from ioc_fem.studies import paper_tables as paper

    jobs = cpu_count() if jobs is None else jobs
    try:
        tables = paper.reproduce(
            out, table or [*paper.TABLES], starts=starts, jobs=jobs, scaling=scaling, progress=note
        )
    except KeyboardInterrupt:
        note(f"interrupted; the finished starts are in {out}, and the same command resumes")
        raise Exit(NOT_CONVERGED) from None
    columns = [Column(title, form=form) for title, _, form in _SHOWN]
    for number, rows in tables.items():
        values = [[row[key] for _, key, _ in _SHOWN] for row in rows]
        caption = f"Table {number}: {out / f'table-{number}.csv'}"
        print(Table(columns, values, caption).as_text(), end="\n\n")
    good = sum(paper.as_in_paper(number, row) for number, rows in tables.items() for row in rows)
    if good < starts * len(tables):
        note(f"{starts * len(tables) - good} starts did not converge where the paper's do")
        raise Exit(NOT_CONVERGED)
