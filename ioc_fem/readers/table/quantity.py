"""Choose one quantity of a table at one step: its columns, and its rows."""

from dataclasses import dataclass, replace

import numpy as np

from ioc_fem.arrays import Ints
from ioc_fem.errors import InputError
from ioc_fem.readers.series import LAST, SAME_TIME
from ioc_fem.readers.table import marks, times
from ioc_fem.readers.table.headings import Column, Table, axis, bare, is_step, is_time, may_group
from ioc_fem.readers.table.numbers import column_numbers, decimal_mark
from ioc_fem.readers.table.options import Options
from ioc_fem.readers.table.selection import (
    axis_columns,
    candidates,
    heading_times,
    named,
    one_named,
    require_order,
)


@dataclass(frozen=True, eq=False)
class Quantity:
    axes: dict[str, Column]
    values: Column
    sigma: Column | None
    others: list[Column]  # they may say which rows are bad
    mark: str  # the decimal mark
    # Unless repeated points are meant: each row's point, and what might tell the repeats apart.
    repeats: tuple[list[Column], Ints] | None
    left_out: int  # by the option `keep`
    notes: list[str]


def _clock(columns: list[Column], options: Options) -> dict[str, Column]:
    """The column of the times. A capital T is a temperature, unless a time is needed."""
    taken = [] if options.name is None else named(columns, options.name)
    timelike = [own for own in columns if is_time(own.heading) and own not in taken]
    found = [own for own in timelike if bare(own.heading) != "T"]
    found = [own for own in found if bare(own.heading) == "t"] or found
    needed = options.placeless or (options.every_row and options.choice == LAST)
    if needed and timelike and not found and (taken or candidates(columns) != timelike):
        found = timelike
    if found[1:]:
        listed = ", ".join(repr(own.heading) for own in found)
        raise InputError(f"several columns could hold the time: {listed}; call one of them t")
    return {"t": found[0]} if found else {}


def quantity_of(table: Table, options: Options, source: str) -> Quantity:
    name, every_row, count = options.name, options.every_row, len(table.columns[0].texts)
    kept = np.ones(count, dtype=bool)
    flags = [one_named(table.columns, key) for key in options.keep or ()]
    for flag, entries in zip(flags, (options.keep or {}).values(), strict=True):
        kept &= marks.has_entry(flag, entries)
    sigma = [] if options.sigma is None else [one_named(table.columns, options.sigma)]
    rest = [own for own in table.columns if own not in sigma]
    clock = _clock(rest, options) if options.timed else {}
    if options.timed and options.choice.time is not None:
        if clock:
            kept &= np.isclose(column_numbers(clock["t"]), options.choice.time, SAME_TIME, 0)
        options = replace(options, choice=LAST) if clock or every_row else options
    rest = [own for own in rest if own not in clock.values()]
    unflagged = [own for own in rest if own not in flags]
    wanted = candidates(unflagged, options.signal) if name is None else named(rest, name)
    axes = axis_columns(rest, wanted, required=not options.placeless)
    if not (axes or clock):
        require_order(rest)
    others = [own for own in rest if own not in [*axes.values(), *flags] and [own] != wanted]
    grouping = [own for own in others if may_group(own.heading)]
    axes, grouping = axes | clock, [] if clock else grouping
    if every_row:
        grouping = [own for own in grouping if is_time(own.heading) or is_step(own.heading)]
    points = times.point_numbers([*axes.values()], grouping) if grouping and axes else None
    timing = [] if points is None else times.time_columns(grouping, points)
    clocks = timing + [own for own in grouping if every_row and bare(own.heading) != "T"]
    wanted = [own for own in wanted if own not in clocks] or wanted
    stated = heading_times(wanted, table.columns, name)
    mark = decimal_mark([*axes.values(), *wanted, *sigma], table.delimiter)

    values, chosen = wanted[0], np.ones(count, dtype=bool)
    if not (in_rows := bool(timing) and len(wanted) == 1):
        step, note = options.choice.pick(stated or [times.constant_time(grouping, mark)])
        values = wanted[step]
        running = (own for own in clocks if every_row and len(set(own.texts)) > 1)
        note = next((f"all values of {own.heading!r} count alike" for own in running), note)
    elif every_row and options.choice == LAST:
        note = f"all values of {timing[0].heading!r} count; `time` or `step` would choose one"
    else:
        chosen, note = times.pick_rows(timing, mark, options.choice, source)
    on_map = [
        f"{own.heading!r} is {key}"
        for key, own in axes.items()
        if key != "t" and not axis(own.heading)
    ]
    on_map = [f"{' and '.join(on_map)}, as on a map of longitude and latitude"] if on_map else []

    rows, repeats = np.flatnonzero(chosen & kept), None
    if not in_rows and not every_row and not clock and rows.size:
        repeats = [own.part(rows) for own in grouping], rows if points is None else points[rows]
    return Quantity(
        {key: own.part(rows) for key, own in axes.items()},
        values.part(rows),
        sigma[0].part(rows) if sigma else None,
        [own.part(rows) for own in others if own not in wanted],
        mark,
        repeats,
        int((chosen & ~kept).sum()),
        [*filter(None, [note, *table.notes, *on_map])],
    )
