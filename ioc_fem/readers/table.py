"""Scattered measurements in CSV files, as instruments, scripts and spreadsheets save them."""

import csv
import io
import os
import re
import unicodedata
from pathlib import Path

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.errors import InputError
from ioc_fem.readers.text import decode, naming, read_bytes

_AXES = ("x", "y", "z")
_DELIMITERS = (";", "\t", ",", "|", " ")
_COUNTERS = ("", "index", "id", "no", "nr", "#", "row", "unnamed: 0")
_REMARKS = ("comment", "comments", "note", "notes", "remark", "remarks")
_GAPS = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-", "?")
_COMMENT = re.compile(r"\s*(%|#(?![A-Z/0]+[!?]?$))")  # but not a spreadsheet's #DIV/0!
_HEADER_LINES = 200  # how far down the header may be
_Row = tuple[int, list[str]]  # line number and fields


def read_points(
    path: str | os.PathLike[str], name: str | None = None
) -> tuple[dict[str, Floats], Floats]:
    """The coordinates, by their names x, y and z, and the values of a table of points.

    `name` picks the value column if there are several. Every number returned is finite.
    """
    with naming(path):
        data = read_bytes(Path(path))
        if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise InputError("this is a workbook; save the sheet as CSV")
        lines = decode(data).split("\n")
        at, delimiter, header = _find_header(lines)
        rows = _records(lines, at + 1, delimiter)
        if rows and all(_is_unit(field) for field in rows[0][1] if field.strip()):
            rows = rows[1:]
        columns = _choose_columns(header, rows, name)
        values = _numbers(rows, header, columns, delimiter)
    *coordinates, measured = values
    return {_axis(header[k]): c for k, c in zip(columns, coordinates, strict=False)}, measured


def _label(field: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", field).casefold().split())


def _axis(field: str) -> str:
    """The coordinate that a heading such as `X`, `x [m]` or ParaView's `Points:0` names."""
    if found := re.fullmatch(r"points[:_]([012])", _label(field)):
        return _AXES[int(found[1])]
    found = re.fullmatch(
        r"([xyz])(?:[ _-]?coord(?:inate)?)? ?(?:\(.*\)|\[.*\]|/ ?\w+)?", _label(field)
    )
    return found[1] if found else ""


def _records(lines: list[str], start: int, delimiter: str) -> list[_Row]:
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
    found = None
    for at, line in enumerate(lines[:_HEADER_LINES]):
        if found and _is_data(line, found[1]):
            break
        bare = line.lstrip("#% ")[:10_000]  # NumPy and COMSOL write the header as a comment
        readings = [
            (at, delimiter, fields)
            for delimiter in _DELIMITERS
            for _, fields in _records(
                [_join_units(bare) if delimiter == " " else bare], 0, delimiter
            )
            if len(fields) > 1 and any(map(_axis, fields))
        ]
        best = max(readings, key=_axes_named, default=None)
        if best and (not found or _axes_named(best) >= _axes_named(found)):
            found = best
    if found is None:
        raise InputError("no header names the coordinates; start with a line such as x,y,u")
    return found


def _is_data(line: str, delimiter: str) -> bool:
    fields = [field for _, row in _records([line[:10_000]], 0, delimiter) for field in row]
    return sum(np.isfinite(_number(field, comma=True)) for field in fields) > 1


def _axes_named(reading: tuple[int, str, list[str]]) -> int:
    return sum(bool(_axis(field)) for field in reading[2])


def _join_units(line: str) -> str:
    return re.sub(r" +(?=[(\[])", "", line)


def _choose_columns(header: list[str], rows: list[_Row], name: str | None) -> list[int]:
    """The columns of the coordinates, and last that of the values."""
    labels = [_label(field) for field in header]
    if name is None:
        value = [
            k
            for k, label in enumerate(labels)
            if not _axis(label) and label not in _COUNTERS + _REMARKS
        ]
        if len(value) > 1:
            value = [k for k in value if not _holds_words(rows, k)] or value
    else:
        value = [k for k, field in enumerate(header) if field.strip() == name] or [
            k
            for k, label in enumerate(labels)
            if _label(name) in (label, re.split(r" ?[(\[]", label)[0])
        ]
    listing = ", ".join(repr(field.strip()) for field in header[:20] if field.strip())
    if name is not None and len(value) != 1:
        raise InputError(f"{len(value) or 'no'} columns are named {name!r}; there are {listing}")
    if len(value) != 1:
        cause = "several columns could hold" if value else "no column besides x, y, z holds"
        raise InputError(f'{cause} the values; choose one of {listing} with name = "..."')
    axes = [k for k, label in enumerate(labels) if _axis(label) and k != value[0]]
    if not axes or len({_axis(labels[k]) for k in axes}) < len(axes):
        raise InputError(f"each coordinate needs one column, but the header has {listing}")
    return [*sorted(axes, key=lambda k: _axis(labels[k])), *value]


def _holds_words(rows: list[_Row], column: int) -> bool:
    """Whether a column has labels or remarks, and not one number."""
    texts = {fields[column].strip().lower() for _, fields in rows if column < len(fields)}
    return any(text[:1].isalpha() for text in texts - {*_GAPS, "inf"}) and not any(
        np.isfinite(_number(text, comma=True)) for text in texts
    )


def _numbers(
    rows: list[_Row], header: list[str], columns: list[int], delimiter: str
) -> list[Floats]:
    if not rows:
        raise InputError("there are no rows below the header")
    width = max(k for k, field in enumerate(header) if field.strip()) + 1
    for line, fields in rows:
        if len(fields) != width and (len(fields) < width or "".join(fields[width:]).strip()):
            hint = "; with decimal commas, separate by semicolons"
            raise InputError(
                f"line {line} has {len(fields)} fields, but the header has {width}"
                + (hint if delimiter == "," and len(fields) > width else "")
            )
    texts = [[fields[k] for _, fields in rows] for k in columns]
    comma = _has_decimal_commas(texts, rows, delimiter)
    faults: list[tuple[int, str]] = []
    values = []
    for k, column in zip(columns, texts, strict=True):
        try:
            numbers = np.array([t.replace(",", ".") for t in column] if comma else column, float)
        except ValueError:
            numbers = np.array([_number(text, comma) for text in column])
        for row in np.flatnonzero(~np.isfinite(numbers)):
            text = column[row].strip()
            cause = (
                "has no value"
                if text.lower() in _GAPS
                else f"is {text[:30]!r}, not a finite number"
            )
            faults.append((rows[row][0], f"{header[k].strip()!r} {cause}"))
        values.append(numbers)
    if faults:
        shown = "; ".join(f"line {line}: {cause}" for line, cause in sorted(faults)[:10])
        more = f"; and {len(faults) - 10:,} more" if len(faults) > 10 else ""
        raise InputError(f"{shown}{more}. Fill in or delete these rows")
    return values


def _is_unit(field: str) -> bool:
    """Whether this belongs in a second header line, such as `m,m,K` or `[m],[m],[1]`."""
    text = field.strip().lower()
    return bool(re.match(r"[^\W\d]|[\[(°%]|-$", text)) and text not in ("nan", "na", "n/a", "inf")


def _has_decimal_commas(texts: list[list[str]], rows: list[_Row], delimiter: str) -> bool:
    """Whether commas in numbers are decimal marks. One could also separate thousands."""
    joined = "\n".join("\n".join(column) for column in texts)
    if "," not in joined:
        return False
    line, example = min(
        next(((rows[k][0], text) for k, text in enumerate(column) if "," in text), (2**62, ""))
        for column in texts
    )
    commas = re.findall(r"(?m)^.*,.*$", joined)
    thousands = all(re.fullmatch(r"\s*[-+−]?[1-9]\d{0,2},\d{3}\s*", text) for text in commas)
    if "." in joined or (thousands and delimiter != ";"):
        raise InputError(
            f"line {line}: the comma in {example.strip()!r} could mark decimals or thousands; write"
            " all numbers with one kind of decimal mark and no separator of thousands"
        )
    return True


def _number(text: str, comma: bool) -> float:
    text = re.sub(r"(?<=\d)[ \u00a0\u202f'’](?=\d{3}(?!\d))", "", text)  # 1 234 and 1'234
    text = re.sub(r"(?<=[\d.])[dD](?=[-+]?\d)", "e", re.sub("[−–]", "-", text)).strip(
        "'\u200b\ufeff"
    )
    try:
        return float(text.replace(",", ".") if comma else text)
    except ValueError:
        return np.nan
