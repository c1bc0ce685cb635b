"""Scattered measurements in text tables, as instruments, scripts and spreadsheets save them."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ioc_fem.arrays import Floats, Ints, Mask
from ioc_fem.errors import InputError
from ioc_fem.readers.data_file import MASK
from ioc_fem.readers.series import LAST, Choice
from ioc_fem.readers.table import times
from ioc_fem.readers.table.comsol import grid_columns
from ioc_fem.readers.table.headings import Column, axis, is_mask, may_group
from ioc_fem.readers.table.layout import columns_of
from ioc_fem.readers.table.numbers import decimal_mark, is_gap, numbers
from ioc_fem.readers.table.selection import axis_columns, candidates, heading_times, named
from ioc_fem.readers.text import decode, naming, read_bytes

_Fault = tuple[int, str]  # line number and cause


@dataclass(frozen=True, eq=False)
class Measurements:
    """One quantity of a table, at one step."""

    coordinates: dict[str, Floats]  # finite, and by their names x, y and z
    values: Floats  # NaN at a gap, which matters only inside the domain
    note: str  # which step of a series this is
    column: Column  # of the values
    masked: Mask  # the gaps that ParaView has marked

    def describe_gaps(self, rows: Ints) -> str:
        """The lines of these gaps, and what is in them."""
        return _listed(
            (int(self.column.lines[row]), f"{MASK} is 0, which marks a gap")
            if self.masked[row]
            else _fault(self.column, row)
            for row in rows
        )


def read_points(
    path: str | os.PathLike[str], name: str | None = None, choice: Choice = LAST
) -> Measurements:
    """Read the column `name`, which may be left out if there is one, at the step of `choice`."""
    with naming(path):
        data = read_bytes(Path(path))
        if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise InputError("this is a workbook; save the sheet as CSV")
        lines = decode(data).split("\n")
        columns, delimiter = grid_columns(lines) or columns_of(lines)
        return _measurements(columns, delimiter, name, choice, str(path))


def _measurements(
    columns: list[Column], delimiter: str, name: str | None, choice: Choice, source: str
) -> Measurements:
    wanted = candidates(columns) if name is None else named(columns, name)
    axes = axis_columns(columns, wanted)
    others = [c for c in columns if c not in axes and [c] != wanted and may_group(c.heading)]
    points = times.point_numbers(axes) if others else np.arange(len(axes[0].texts))
    timing = times.time_columns(others, points)
    wanted = [own for own in wanted if own not in timing] or wanted
    stated = heading_times(wanted, columns, name)
    mark = decimal_mark([*axes, *wanted], delimiter)

    if in_rows := bool(timing) and len(wanted) == 1:
        column, (chosen, note) = wanted[0], times.pick_rows(timing, mark, choice, source)
    else:
        step, note = choice.pick(stated or [times.constant_time(others, mark)])
        column, chosen = wanted[step], np.ones(len(points), dtype=bool)

    rows = np.flatnonzero(chosen)
    *axes, column = (own.part(rows) for own in (*axes, column))
    *coordinates, values = _numbers(axes, column, mark)
    if not in_rows:
        times.warn_of_averaging(others, points, np.column_stack([*coordinates, values]), source)
    masks = (own.part(rows) for own in columns if is_mask(own.heading) and [own] != wanted)
    masked = next((_is_zero(own, mark) for own in masks), np.zeros(len(rows), dtype=bool))
    values[masked | ~np.isfinite(values)] = np.nan
    by_axis = {axis(own.heading): x for own, x in zip(axes, coordinates, strict=True)}
    return Measurements(by_axis, values, note, column, masked)


def _numbers(axes: list[Column], column: Column, mark: str) -> list[Floats]:
    """The coordinates, which must be finite, and last the values, which may have gaps."""
    parsed = [numbers(own.texts, mark) for own in (*axes, column)]
    faults = [
        _fault(own, row)
        for own, values in zip((*axes, column), parsed, strict=True)
        for row in np.flatnonzero(~np.isfinite(values)).tolist()
        if own is not column or not is_gap(own.texts[row])
    ]
    if faults:
        raise InputError(f"{_listed(faults)}. Correct or delete these rows")
    return parsed


def _is_zero(mask: Column, mark: str) -> Mask:
    words = {"true": "1", "false": "0"}
    values = numbers([words.get(text.strip().lower(), text) for text in mask.texts], mark)
    if (unknown := np.flatnonzero(np.isnan(values))).size:
        raise InputError(_listed(_fault(mask, row) for row in unknown.tolist()))
    return np.asarray(values == 0)


def _fault(column: Column, row: int) -> _Fault:
    text = column.texts[row].strip()
    missing = is_gap(text) and "inf" not in text.lower()
    cause = "has no value" if missing else f"is {text[:30]!r}, not a finite number"
    return int(column.lines[row]), f"{column.heading!r} {cause}"


def _listed(faults: Iterable[_Fault]) -> str:
    ordered = sorted(set(faults))
    shown = "; ".join(f"line {line}: {cause}" for line, cause in ordered[:10])
    return f"{shown}; and {len(ordered) - 10:,} more" if len(ordered) > 10 else shown
