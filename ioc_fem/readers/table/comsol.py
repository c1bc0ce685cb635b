"""COMSOL's exports that have no column for each coordinate."""

from itertools import product
from math import prod

import numpy as np

from ioc_fem.errors import InputError
from ioc_fem.readers.table.header import HEADER_LINES
from ioc_fem.readers.table.headings import Column, Row, Table
from ioc_fem.readers.table.numbers import is_number
from ioc_fem.readers.table.records import delimiter_of, records

_REMEDY = "export it from COMSOL with the data format Spreadsheet"


def grid_table(lines: list[str]) -> Table | None:
    """The table of a grid export, or None if the text is something else.

    Below `% Grid` is a line of coordinates for each axis. Each quantity follows below `% Data`
    and its heading, with a line for each y and z, where y runs faster.
    """
    top = [_comment(line).lower() for line in lines[:HEADER_LINES]]
    if "coordinates" in top and any(_comment(own).lower().startswith("elements") for own in lines):
        raise InputError(f"this is COMSOL's sectionwise format, which is not read; {_REMEDY}")
    if "grid" not in top or not any(_comment(line).lower().startswith("data") for line in lines):
        return None
    start = top.index("grid") + 1
    sample = next(line for line in [*lines[start:], "0"] if line.strip() and not _comment(line))
    delimiter = delimiter_of(sample)
    (_, axes), *blocks = _blocks(lines, start, delimiter)
    if not blocks or not is_number(axes[0][1][0]):
        return None  # an ordinary table, whose comments have these words
    if len(axes) > 3:
        raise InputError(f"line {start}: expected one to three axes and then data; {_REMEDY}")
    x, *others = (fields for _, fields in axes)
    count = prod(map(len, others))
    columns = []
    for heading, rows in blocks:
        if len(rows) != count or any(len(fields) != len(x) for _, fields in rows):
            raise InputError(
                f"line {rows[0][0]}: this grid needs {count} lines of {len(x)} values for each "
                f"quantity, so the file is cut short or laid out in another way; {_REMEDY}"
            )
        texts = [field for _, fields in rows for field in fields]
        columns.append(Column(heading, texts, np.repeat([line for line, _ in rows], len(x))))
    points = list(product(*reversed(others), x))
    places = [
        Column("xyz"[k], [point[-1 - k] for point in points], np.full(len(points), line))
        for k, (line, _) in enumerate(axes)
    ]
    return Table(places + columns, delimiter)


def _comment(line: str) -> str:
    """The text of a `%` comment, also if a spreadsheet has quoted it or added empty cells."""
    return line.strip('%",;|\t ') if line.lstrip('" ').startswith("%") else ""


def _blocks(lines: list[str], start: int, delimiter: str) -> list[tuple[str, list[Row]]]:
    """The runs of rows between comments, each with the last comment above it."""
    rows = dict(records(lines, start, delimiter))
    blocks: list[tuple[str, list[Row]]] = [("", [])]
    heading = None
    for line in range(start + 1, len(lines) + 1):
        if line not in rows:
            heading = _comment(lines[line - 1]) or heading
            continue
        if heading and blocks[0][1]:
            blocks.append((heading, []))
        heading, fields = None, rows[line]
        while not fields[-1].strip():
            fields.pop()
        blocks[-1][1].append((line, fields))
    return blocks
