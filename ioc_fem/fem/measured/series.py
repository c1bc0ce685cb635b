"""Data from a file with several times: a series of fields, or signals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial import KDTree

from ioc_fem.arrays import Floats
from ioc_fem.errors import InputError, about
from ioc_fem.fem.fields import Field
from ioc_fem.fem.in_time import Series, curve
from ioc_fem.fem.quadrature import describe_point
from ioc_fem.fem.vectors import Listed
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.in_memory import Source
from ioc_fem.readers.provenance import Provenance
from ioc_fem.readers.series import Choice
from ioc_fem.readers.table import Options, Points, read_points

NEAR = 0.01  # a row this close to a sensor, as a share of the domain's width, is its reading


@dataclass(frozen=True)
class _Listening(Choice):
    """It keeps the times that a reader offers."""

    offered: list[Floats] = field(default_factory=list, compare=False)

    def pick(self, times: Sequence[float] | Floats, *, numbered: bool = False) -> tuple[int, str]:
        own = np.asarray(times, dtype=float)
        self.offered.append(own if numbered else np.sort(own))
        return super().pick(times, numbered=numbered)


def whole_series(read: Callable[[Choice], Field], source: str) -> Field:
    """All steps of a file. A single one holds at all times."""
    first = read(choice := _Listening(step=0))
    if len(times := max(choice.offered, key=len, default=np.zeros(1))) == 1:
        return first
    if not np.isfinite(times).all():
        raise InputError("has several steps, but no times; choose one by `step`", key=source)
    steps = dict(sorted({time: step for step, time in enumerate(times)}.items()))
    fields = [(read(Choice(step=step)) if step else first).noted() for step in steps.values()]
    found = first.provenance or Provenance()
    rows = "" if "another time" in found.rows else found.rows  # the other steps have used those
    return _series(np.array(list(steps)), fields, source).traced(replace(found, rows=rows))


def _series(times: Floats, fields: Sequence[Field], source: str) -> Field:
    if len(fields) == 1:
        return fields[0]
    note = f"{source}: linear between its {len(times):,} times, from {times[0]:g} to {times[-1]:g}"
    return Series(times, fields, source).noted(note)


def by_time(table: Points, as_field: Callable[[Points], Field], source: str) -> Field:
    """A table with a column t: the points at each time are a field, or else it is a signal."""
    clock, known = table.coordinates["t"], np.isfinite(table.values)
    if len(table.coordinates) == 1:
        if not known.any():
            raise InputError("no row has a value", key=source)
        return curve(clock[known], table.values[known], source)
    order = np.argsort(clock, kind="stable")
    times, starts = np.unique(clock[order], return_index=True)
    fields = []
    for time, rows in zip(times, np.split(order, starts[1:]), strict=True):
        places = {axis: x[rows] for axis, x in table.coordinates.items() if axis != "t"}
        own = places, table.values[rows], None, table.column.part(rows), table.masked[rows]
        with about(f"at t = {time:g}"):
            fields.append(as_field(Points(*own, 0, ())))
    return _series(times, fields, source)


def read_signals(path: Source, options: Options, sensors: Floats, mesh: Mesh) -> Field:
    """A signal for each of the `sensors` (x, y, z), from the rows at its place."""
    table, source = read_points(path, replace(options, placeless=True, timed=True)), str(path)
    known, places = np.isfinite(table.values), dict(table.coordinates)
    clock, values = places.pop("t", 0 * table.values)[known], table.values[known]
    if not places and len(sensors) > 1:
        cause = (
            "needs the columns t, x, y that say which sensor a row is of; or give a list of files"
        )
        raise InputError(cause, key=source)
    if not places:
        return curve(clock, values, source).traced(table.provenance)
    wanted = sensors[:, ["xyz".index(axis) for axis in places]]
    near = NEAR * np.ptp(mesh.points, axis=0).max()
    rows = KDTree(np.column_stack([*places.values()])[known]).query_ball_point(wanted, near)
    for number in (k for k, own in enumerate(rows) if not own):
        cause = f"there is no reading for sensor {number + 1}, {describe_point(sensors[number])}"
        raise InputError(cause, key=source)
    found = table.using(np.flatnonzero(known)[np.unique(np.concatenate(rows))])
    return Listed([curve(clock[own], values[own], source).traced(found) for own in rows])
