"""Split the text of a table into columns: find its header, its delimiter and its rows."""

import csv
import io
import re

import numpy as np

from ioc_fem.errors import InputError
from ioc_fem.readers.table.headings import COMMENTED_TIME, Column, axis, map_axis
from ioc_fem.readers.table.numbers import is_number

HEADER_LINES = 200  # how far down the header may be
DELIMITERS = (";", "\t", ",", "|", " ")
Row = tuple[int, list[str]]  # line number and fields

_COMMENT = re.compile(r"\s*(%|#(?![A-Z/0]+[!?]?$))")  # but not a spreadsheet's #DIV/0!
_TIME_COMMENT = re.compile(r"[#%]+\s*(?:t|time)\s*[=:]?\s*([-+]?[\d.,]*\d(?:e[-+]?\d+)?)\b", re.I)
_TOTAL = re.compile(r"(?:(?:grand )?total|sum|mean|average):?", re.I)
_LONGEST_HEADER = 2**17 - 1  # the csv module's limit on a field


def columns_of(lines: list[str]) -> tuple[list[Column], str]:
    """The columns below the header, and the delimiter between them."""
    at, delimiter, header = _find_header(lines)
    rows = records(lines, at + 1, delimiter)
    if rows and all(_is_unit(field) for field in rows[0][1] if field.strip()):
        rows = rows[1:]
    while rows and _TOTAL.fullmatch(rows[-1][1][0].strip()):
        rows.pop()
    if not rows:
        raise InputError("there are no rows below the header")
    if delimiter == " " and len(header) != len(rows[0][1]):
        # Headings with spaces in them, as COMSOL writes `u + v (K)`, stand further apart.
        apart = re.split(r"\s{2,}|\t", lines[at].lstrip("#% \t").strip())
        header = apart if len(apart) == len(rows[0][1]) else header
    width = max(k for k, heading in enumerate(header) if heading) + 1
    for line, fields in rows:
        if len(fields) != width and (len(fields) < width or "".join(fields[width:]).strip()):
            hint = "; with decimal commas, separate by semicolons"
            raise InputError(
                f"line {line} has {len(fields)} fields, but the header has {width}"
                + (hint if delimiter == "," and len(fields) > width else "")
            )
    numbers = np.array([line for line, _ in rows])
    columns = [Column(header[k], [row[k] for _, row in rows], numbers) for k in range(width)]
    return columns + _commented_times(lines, columns[0]), delimiter


def records(lines: list[str], start: int, delimiter: str) -> list[Row]:
    """The rows from line index `start` on, without empty ones and comments."""
    text = "\n".join(lines[start:])
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", text.replace("\t", " "))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        return [
            (start + reader.line_num, fields)
            for fields in reader
            if "".join(fields).strip() and not _COMMENT.match(fields[0])
        ]
    except csv.Error as error:
        raise InputError(
            f"line {start + reader.line_num}: a quotation mark is not closed"
        ) from error


def _find_header(lines: list[str]) -> tuple[int, str, list[str]]:
    """The last line above the numbers that names a coordinate: its index, delimiter and fields."""
    found, most = None, 1
    for at, line in enumerate(lines[:HEADER_LINES]):
        if found and _is_data(line, found[1]):
            break
        for delimiter in reversed(DELIMITERS):  # of equally good ones, the first is to win
            header = _headings(line, delimiter)
            axes = sum(bool(axis(own) or map_axis(own)) for own in header)
            if len(header) > 1 and axes >= most:
                found, most = (at, delimiter, header), axes
    if found is None:
        raise InputError("no header names the coordinates; start with a line such as x,y,u")
    return found


def _headings(line: str, delimiter: str) -> list[str]:
    # NumPy and COMSOL write the header as a comment, and a spreadsheet may then quote it.
    line = re.sub(r'(?i)^"[#%] *(?=[xyz]\b)', '"', line.lstrip("#% ")[:_LONGEST_HEADER])
    headings: list[str] = []
    for _, fields in records([line], 0, delimiter):
        for field in fields:
            if headings and _continues(headings[-1], field.strip(), delimiter):
                headings[-1] += f"{delimiter.strip()} {field.strip()}"
            else:
                headings.append(field.strip())
    return headings


def _continues(heading: str, field: str, delimiter: str) -> bool:
    """Whether the delimiter has cut through a heading such as `u (W/(m K)) @ t=1 s, k=2`."""
    if "@" in heading and re.fullmatch(r"[\w.]+=[^@]*", field):
        return True
    return delimiter == " " and bool(
        field.startswith(("(", "[", "@"))
        or heading.count("(") + heading.count("[") > heading.count(")") + heading.count("]")
        or heading.endswith("@")
        or (re.search(r"@.*=\S+$", heading) and re.fullmatch(r"(?:[mμun]?s|min|h)[,;]?", field))
    )


def _is_data(line: str, delimiter: str) -> bool:
    fields = [field for _, row in records([line[:10_000]], 0, delimiter) for field in row]
    return sum(map(is_number, fields)) > 1


def _is_unit(field: str) -> bool:
    """Whether this belongs in a second header line, such as `m,m,K` or `[m],[m],[1]`."""
    text = field.strip().lower()
    return bool(re.match(r"[^\W\d]|[\[(°%]|-$", text)) and text not in ("nan", "na", "n/a", "inf")


def _commented_times(lines: list[str], first: Column) -> list[Column]:
    """A column of times, if the rows come in blocks that each follow a line such as `# t = 0.5`."""
    marks = [(k, found[1]) for k, line in enumerate(lines) if (found := _TIME_COMMENT.match(line))]
    blocks = np.searchsorted([k for k, _ in marks], first.lines - 1) - 1
    if blocks[0] == blocks[-1]:
        return []
    return [Column(COMMENTED_TIME, [marks[k][1] if k >= 0 else "" for k in blocks], first.lines)]
