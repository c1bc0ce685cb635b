"""CSV files in which users' text stays text."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

CHUNK = 50_000  # rows that are Python objects at a time


def printable(text: str) -> str:
    """One line, with a space for each control character."""
    return "".join(character if character.isprintable() else " " for character in text)


def as_csv(rows: Iterable[Mapping[str, Any]], columns: Sequence[str]) -> str:
    """Numbers keep all their digits."""
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(_csv_cell, columns))
    writer.writerows([_csv_cell(row[name]) for name in columns] for row in rows)
    return stream.getvalue()


def _csv_cell(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list):
        return " ".join(map(str, value))
    if isinstance(value, str):  # a spreadsheet would evaluate "-x", or anything after "="
        return re.sub(r"^(?=\s*[=+\-@])", "'", printable(value))
    return value


def write_columns(path: Path, columns: Mapping[str, Any]) -> None:
    """For arrays of numbers, or of a few different texts."""
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_csv_cell, columns))
        for first in range(0, len(next(iter(columns.values()))), CHUNK):
            parts = [values[first : first + CHUNK].tolist() for values in columns.values()]
            for i in (i for i, part in enumerate(parts) if isinstance(part[0], str)):
                parts[i] = map({text: _csv_cell(text) for text in set(parts[i])}.get, parts[i])
            writer.writerows(zip(*parts, strict=True))
