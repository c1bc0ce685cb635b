"""`ioc-fem plot`."""

from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

Format = StrEnum("Format", ["PNG", "PDF", "SVG"])  # the values are in lower case


def plot(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A result or a study folder.")],
    suffix: Annotated[
        Format, typer.Option("--format", case_sensitive=False, help="The figures' file format.")
    ] = Format.PNG,
    separate: Annotated[
        bool, typer.Option("--separate", help="For a result, also a file for each panel.")
    ] = False,
    width: Annotated[
        float | None,
        typer.Option(metavar="INCHES", help="Of each figure, such as 3.4 for a journal's column."),
    ] = None,
) -> None:
    """Draw a stored result or study again."""
    from ioc_fem.checks import between
    from ioc_fem.files import folder as results
    from ioc_fem.plots.drawings import load_without_help
    from ioc_fem.plots.result_report import write_report
    from ioc_fem.studies.result import load_study
    from ioc_fem.studies.store import INDEX

    form: dict[str, Any] = {"suffix": suffix.value}
    if width is not None:
        form["width"] = between(width, "--width", 1.5, 30)
    load_without_help()
    if (folder / INDEX).is_file() and not (folder / "result.json").exists():
        written = load_study(folder).write_report(**form)
    else:
        draw = partial(write_report, results.read(folder), separate=separate, **form)
        written = results.extend(folder, draw)
    for path in written:
        print(path)
