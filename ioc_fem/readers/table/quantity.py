"""Choose one quantity of a table at one step: its columns, and its rows."""

from dataclasses import dataclass

import numpy as np

from ioc_fem.arrays import Ints
from ioc_fem.readers.series import LAST
from ioc_fem.readers.table import marks, times
from ioc_fem.readers.table.headings import Column, Table, axis, bare, is_step, is_time, may_group
from ioc_fem.readers.table.numbers import decimal_mark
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


def quantity_of(table: Table, options: Options, source: str) -> Quantity:
    name, every_row, count = options.name, options.every_row, len(table.columns[0].texts)
    kept = np.ones(count, dtype=bool)
    flags = [one_named(table.columns, key) for key in options.keep or ()]
    for flag, entries in zip(flags, (options.keep or {}).values(), strict=True):
        kept &= marks.has_entry(flag, entries)
    sigma = [] if options.sigma is None else [one_named(table.columns, options.sigma)]
    rest = [own for own in table.columns if own not in sigma]
    wanted = candidates([c for c in rest if c not in flags]) if name is None else named(rest, name)
    axes = axis_columns(rest, wanted, required=not options.placeless)
    if not axes:
        require_order(rest)
    others = [own for own in rest if own not in [*axes.values(), *flags] and [own] != wanted]
    grouping = [own for own in others if may_group(own.heading)]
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
    on_map = [f"{own.heading!r} is {key}" for key, own in axes.items() if not axis(own.heading)]
    on_map = [f"{' and '.join(on_map)}, as on a map of longitude and latitude"] if on_map else []

    rows, repeats = np.flatnonzero(chosen & kept), None
    if not in_rows and not every_row and rows.size:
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
