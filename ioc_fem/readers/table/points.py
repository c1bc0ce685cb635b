"""From the columns of a table to one quantity at points, for fields and for measurements."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ioc_fem.arrays import Floats, Ints, Mask
from ioc_fem.errors import InputError
from ioc_fem.readers.data_file import MASK
from ioc_fem.readers.series import LAST
from ioc_fem.readers.table import marks, times, units
from ioc_fem.readers.table.headings import (
    Column,
    Table,
    bare,
    describe_lines,
    is_mask,
    is_step,
    is_time,
    may_group,
)
from ioc_fem.readers.table.numbers import decimal_mark, is_gap, numbers
from ioc_fem.readers.table.options import Options
from ioc_fem.readers.table.selection import (
    axis_columns,
    candidates,
    heading_times,
    named,
    one_named,
)
from ioc_fem.readers.text import plural

_Fault = tuple[int, str]  # line number and the message, which starts with it


@dataclass(frozen=True, eq=False)
class Points:
    """One quantity of a table, at one step, without the rows that are marked as no data."""

    coordinates: dict[str, Floats]  # finite, and by their names x, y and z
    values: Floats  # NaN at a gap, which matters only inside the domain
    sigma: Floats | None  # positive beside each value
    column: Column  # of the values
    masked: Mask  # the gaps that ParaView has marked
    left_out: int
    notes: tuple[str, ...]  # what was chosen, such as the step of a series

    def describe_gaps(self, rows: Ints) -> str:
        """The lines of these gaps, and what is in them."""
        return _listed(
            _fault(self.column, row, f"{MASK} is 0, which marks a gap" if self.masked[row] else "")
            for row in rows
        )


def points_of(table: Table, options: Options, source: str, *, every_row: bool = False) -> Points:
    """With `every_row`, points may repeat, and all times count unless one is chosen."""
    columns, name = table.columns, options.name
    deviations = [] if options.sigma is None else [one_named(columns, options.sigma)]
    rest = [own for own in columns if own not in deviations]
    flags = [one_named(columns, own) for own in options.keep or ()]
    wanted = candidates([c for c in rest if c not in flags]) if name is None else named(rest, name)
    axes, notes = axis_columns(rest, wanted), list(table.notes)
    wanted = [own for own in wanted if own not in axes.values()] or wanted
    others = [own for own in rest if own not in axes.values() and [own] != wanted]
    grouping = [own for own in others if may_group(own.heading) and own not in flags]
    if every_row:
        grouping = [own for own in grouping if is_time(own.heading) or is_step(own.heading)]
    count = len(columns[0].texts)
    places = times.point_numbers([*axes.values()]) if grouping and axes else np.arange(count)
    timing = times.time_columns(grouping, places)
    clocks = [own for own in grouping if bare(own.heading) != "T"] if every_row else []
    wanted = [own for own in wanted if own not in timing + clocks] or wanted
    stated = heading_times(wanted, columns, name)
    mark = decimal_mark([*axes.values(), *wanted, *deviations], table.delimiter)

    column, chosen = wanted[0], np.ones(count, dtype=bool)
    if not (in_rows := bool(timing) and len(wanted) == 1):
        step, note = options.choice.pick(stated or [times.constant_time(grouping, mark)])
        column = wanted[step]
    elif every_row and options.choice == LAST:
        note = f"all values of {timing[0].heading!r} count; `time` or `step` would choose one"
    else:
        chosen, note = times.pick_rows(timing, mark, options.choice, source)
    notes += [note] if note else []

    left_out = 0
    for key, kept in (options.keep or {}).items():
        unwanted = chosen & marks.by_entries(columns, key, kept)
        chosen, left_out = chosen & ~unwanted, left_out + int(unwanted.sum())
    rows = np.flatnonzero(chosen)
    others = [own.part(rows) for own in others if own not in wanted or len(wanted) == 1]
    used = [own.part(rows) for own in (*axes.values(), column, *deviations)]
    parsed = [numbers(own.texts, mark) for own in used]
    d = len(axes)
    column, values = used[d], parsed[d]

    kept_rows = np.ones(len(rows), dtype=bool)
    for marked in _marked(used, parsed, d, others, table, options, source):
        if (new := marked.rows & kept_rows).any():
            kept_rows &= ~new
            message = f"left out {plural(int(new.sum()), 'row')}, where {marked.cause}"
            message += f" ({describe_lines(column, new)})"
            if marked.remedy:
                warnings.warn(f"{source}: {message}; {marked.remedy}", stacklevel=2)
            else:
                notes.append(message)
    masks = (own for own in others if is_mask(own.heading))
    masked = next((_is_zero(own, mark) for own in masks), np.zeros(len(rows), dtype=bool))
    _require_numbers(used, parsed, d, kept_rows & ~(every_row & _is_blank(column, values)))
    values[masked | ~np.isfinite(values)] = np.nan
    if not in_rows and not every_row:
        whole = np.column_stack(parsed[: d + 1])
        times.warn_of_averaging([c.part(rows) for c in grouping], places[rows], whole, source)

    sigma = None
    if deviations:
        _require_positive(used[-1], parsed[-1], kept_rows & np.isfinite(values))
        factor, note = units.deviation_factor(used[-1].heading, column.heading, source)
        sigma, notes = factor * parsed[-1][kept_rows], notes + ([note] if note else [])
    coordinates = units.scaled(axes, [x[kept_rows] for x in parsed[:d]], options.scale)
    return Points(
        coordinates,
        values[kept_rows],
        sigma,
        column.part(np.flatnonzero(kept_rows)),
        masked[kept_rows],
        left_out + int((~kept_rows).sum()),
        tuple(notes),
    )


def _marked(
    used: list[Column],
    parsed: list[Floats],
    d: int,
    others: list[Column],
    table: Table,
    options: Options,
    source: str,
) -> Iterator[marks.Marked]:
    if options.keep is None:
        yield from marks.by_headings(others, used[d], parsed[d])
    missing = options.missing
    if missing is None and table.missing:
        missing = table.missing
    yield from marks.by_fills(used[d], parsed[d], missing, source)
    for own, x in zip(used[:d], parsed, strict=False):
        yield from marks.by_place(own, x, missing)
    for own, sigma in zip(used[d + 1 :], parsed[d + 1 :], strict=True):
        if missing:
            yield from marks.by_fills(own, sigma, missing, source)
        yield from marks.by_deviation(own, sigma, "say so with `missing`, or delete these rows")


def _is_blank(column: Column, values: Floats) -> Mask:
    blank = ~np.isfinite(values)
    blank[blank] = [is_gap(column.texts[row]) for row in np.flatnonzero(blank).tolist()]
    return blank


def _require_numbers(used: list[Column], parsed: list[Floats], d: int, rows: Mask) -> None:
    """The first `d` columns, the coordinates, must be finite. The next may have gaps."""
    faults = [
        _fault(own, row)
        for k, (own, values) in enumerate(zip(used[: d + 1], parsed, strict=False))
        for row in np.flatnonzero(rows & ~np.isfinite(values)).tolist()
        if k < d or not is_gap(own.texts[row])
    ]
    if faults:
        raise InputError(f"{_listed(faults)}. Correct or delete these rows")


def _require_positive(column: Column, sigma: Floats, rows: Mask) -> None:
    faults = [
        _fault(column, row, f"{column.heading!r} is {sigma[row]:g}" if sigma[row] <= 0 else "")
        for row in np.flatnonzero(rows & ~(np.isfinite(sigma) & (sigma > 0))).tolist()
    ]
    if faults:
        raise InputError(
            f"{_listed(faults)}. Each value needs a positive standard deviation; correct or delete"
            " these rows"
        )


def _is_zero(mask: Column, mark: str) -> Mask:
    words = {"true": "1", "false": "0"}
    values = numbers([words.get(text.strip().lower(), text) for text in mask.texts], mark)
    if (unknown := np.flatnonzero(np.isnan(values))).size:
        raise InputError(_listed(_fault(mask, row) for row in unknown.tolist()))
    return np.asarray(values == 0)


def _fault(column: Column, row: int, cause: str = "") -> _Fault:
    """By default, the `cause` is that the cell holds no number."""
    text, line = column.texts[row].strip(), int(column.lines[row])
    missing = is_gap(text) and "inf" not in text.lower()
    what = "has no value" if missing else f"is {text[:30]!r}, not a finite number"
    return line, f"{column.counted} {line}: {cause or f'{column.heading!r} {what}'}"


def _listed(faults: Iterable[_Fault]) -> str:
    ordered = sorted(set(faults))
    shown = "; ".join(message for _, message in ordered[:10])
    return f"{shown}; and {len(ordered) - 10:,} more" if len(ordered) > 10 else shown
