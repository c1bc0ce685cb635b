"""Excel workbooks. A sheet becomes lines of CSV, so that it is read as any other table."""

import io
import warnings
import zipfile
from collections.abc import Iterable
from itertools import islice
from typing import Any

from ioc_fem.checks import nearest
from ioc_fem.errors import InputError
from ioc_fem.readers.formats.containers import library_errors
from ioc_fem.readers.limits import Allowance
from ioc_fem.readers.table.header import HEADER_LINES, find_header

ADVICE = "save the workbook as .xlsx, or the sheet as CSV"


def sheet_lines(data: bytes, sheet: str | int | None) -> tuple[list[str], tuple[str, ...]]:
    """A line for each row of the sheet, and a note on it if there are others."""
    import openpyxl

    # openpyxl warns of styles and extensions that it would lose, were it to save the workbook.
    with library_errors("an Excel workbook", ADVICE), warnings.catch_warnings(action="ignore"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            Allowance().spend(sum(item.file_size for item in archive.infolist()), len(data))
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheets = {own.title: own for own in book.worksheets}
        for own in sheets.values():
            own.reset_dimensions()  # some programs state them wrongly
        title = _only_table(sheets) if sheet is None else _title([*sheets], sheet)
        notes = (f"sheet {title!r}, of {len(sheets)}",) if len(sheets) > 1 else ()
        return _lines(sheets[title].values), notes


def _title(titles: list[str], sheet: str | int) -> str:
    for k, title in enumerate(titles):
        if sheet == k or str(sheet).strip().casefold() == title.strip().casefold():
            return title
    raise InputError(f"there is no sheet {sheet!r}; {nearest(str(sheet), titles)}")


def _only_table(sheets: dict[str, Any]) -> str:
    tops = {title: _lines(islice(own.values, HEADER_LINES)) for title, own in sheets.items()}
    titles = [title for title, top in tops.items() if find_header(top)]
    titles = titles or [title for title, top in tops.items() if "".join(top).strip(",")]
    if len(titles) > 1:
        listed = ", ".join(map(repr, titles))
        raise InputError(f'several sheets hold a table; choose one of {listed} with sheet = "..."')
    return (titles or [*sheets])[0]


def _lines(rows: Iterable[tuple[Any, ...]]) -> list[str]:
    cells = [[_field(value) for value in row] for row in rows]
    width = max(map(len, cells), default=0)
    return [",".join(row) + "," * (width - len(row)) if any(row) else "" for row in cells]


def _field(value: Any) -> str:
    if isinstance(value, str):
        return '"' + " ".join(value.replace('"', '""').split()) + '"'
    return "" if value is None else str(value)
