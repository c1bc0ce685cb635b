"""From the text of a table to its columns."""

import re

import numpy as np

from ioc_fem.errors import InputError
from ioc_fem.readers.table.fills import declared_fills
from ioc_fem.readers.table.header import (
    Header,
    any_header,
    completed,
    find_header,
    is_second_line,
    joined,
)
from ioc_fem.readers.table.headings import (
    COMMENTED_TIME,
    Column,
    Row,
    Table,
    describe_lines,
)
from ioc_fem.readers.table.numbers import is_number
from ioc_fem.readers.table.records import records
from ioc_fem.readers.table.statistics import statistics_among

_TIME_COMMENT = re.compile(r"[#%]+\s*(?:t|time)\s*[=:]?\s*([-+]?[\d.,]*\d(?:e[-+]?\d+)?)\b", re.I)


def table_in(lines: list[str], *, headless: bool = False, counted: str = "line") -> Table:
    """The columns below the header, which names a coordinate unless the table may be `headless`."""
    header = find_header(lines) or (any_header(lines) if headless else None)
    if header is None:
        raise InputError(
            "no header names the coordinates; start with a line that does, or name the columns in"
            ' the order of the file, as in columns = ["y", "x", "u"]'
        )
    rows = records(lines, header.end, header.delimiter)
    below: list[list[str]] = []
    while rows and len(below) < 3 and is_second_line(rows[0][1], header.headings):
        below.append(rows.pop(0)[1])
    if not rows:
        raise InputError("there are no rows below the header")
    headings = _headings(header, lines, below, rows)
    notes: tuple[str, ...] = ()
    if statistics := statistics_among(rows, headings):
        where = describe_lines([rows[k][0] for k in statistics], counted)
        notes, unwanted = (f"left out the statistics in {where}",), set(statistics)
        rows = [row for k, row in enumerate(rows) if k not in unwanted]
    if not rows:
        raise InputError("there are only statistics below the header")
    width = max((k + 1 for k, heading in enumerate(headings) if heading), default=len(headings))
    for line, fields in rows:
        if len(fields) != width and (len(fields) < width or "".join(fields[width:]).strip()):
            hint = "; with decimal commas, separate by semicolons"
            raise InputError(
                f"{counted} {line} has {len(fields)} fields, but the header has {width}"
                + (hint if header.delimiter == "," and len(fields) > width else "")
            )
    at = np.array([line for line, _ in rows])
    columns = [Column(headings[k], [row[k] for _, row in rows], at, counted) for k in range(width)]
    missing = declared_fills("\n".join(lines[: rows[0][0] - 1]))
    return Table(columns + _commented_times(lines, columns[0]), header.delimiter, notes, missing)


def _headings(
    header: Header, lines: list[str], below: list[list[str]], rows: list[Row]
) -> list[str]:
    """One for each field of the `rows`. `below` are the header's further lines."""
    first, headings = rows[0][1], header.headings
    if header.delimiter == " " and len(headings) != len(first):
        # Headings with spaces in them, as COMSOL writes `u + v (K)`, stand further apart.
        apart = re.split(r"\s{2,}|\t", lines[header.end - 1].lstrip("#% \t").strip())
        headings = apart if len(apart) == len(first) else headings
    if len(first) == len(headings) + 1 and _are_labelled(rows, lines, header.delimiter):
        return ["", *headings]
    if headings == header.headings and any(headings):
        headings = completed(header, lines, first)
    for fields in below:
        if header.delimiter != " " or len(fields) == len(headings):
            headings = joined(headings, fields)
    # R names its own row numbers X when it reads them again.
    numbered = (fields[0].strip() == str(k) for k, (_, fields) in enumerate(rows, 1))
    if headings[0] == "X" and "x" in headings and len(rows) > 1 and all(numbered):
        return ["", *headings[1:]]
    return headings


def _are_labelled(rows: list[Row], lines: list[str], delimiter: str) -> bool:
    """Whether each row starts with a label of its own, which R and pandas give no heading."""
    labels = [fields[0].strip() for _, fields in rows]
    if len(set(labels)) < len(labels) or not any(fields[-1].strip() for _, fields in rows):
        return False
    # Between commas, a plain number could also be the start of one with a decimal comma.
    top = "".join(lines[line - 1] for line, _ in rows[:100])
    counting = (delimiter != "," or top.startswith('"') or "." in top) and len(rows) > 1
    return all(counting if own.isdigit() else not is_number(own) for own in labels)


def _commented_times(lines: list[str], first: Column) -> list[Column]:
    """A column of times, if the rows come in blocks that each follow a line such as `# t = 0.5`."""
    marks = [(k, found[1]) for k, line in enumerate(lines) if (found := _TIME_COMMENT.match(line))]
    blocks = np.searchsorted([k for k, _ in marks], first.lines - 1) - 1
    if blocks[0] == blocks[-1]:
        return []
    return [Column(COMMENTED_TIME, [marks[k][1] if k >= 0 else "" for k in blocks], first.lines)]
