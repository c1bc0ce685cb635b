"""Values at scattered points, as instruments, scripts and spreadsheets save them."""

import os
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ioc_fem.arrays import Floats, Ints
from ioc_fem.errors import InputError
from ioc_fem.in_memory import InMemory, as_source
from ioc_fem.readers.provenance import Provenance
from ioc_fem.readers.table import objects
from ioc_fem.readers.table.arrays import table_of
from ioc_fem.readers.table.components import component_names
from ioc_fem.readers.table.headings import Column
from ioc_fem.readers.table.options import Options
from ioc_fem.readers.table.points import Points, points_of
from ioc_fem.readers.table.sources import NETCDF, is_table, read_table
from ioc_fem.readers.text import naming

__all__ = [
    "Options",
    "Points",
    "Rows",
    "is_table",
    "read_points",
    "read_rows",
    "rows_from_columns",
    "vector_columns",
]


@dataclass(frozen=True, eq=False)
class Rows:
    """Single measurements: each row of a table that has a value, also at a repeated point."""

    coordinates: dict[str, Floats]  # by their names x, y, z and t
    values: Floats
    sigma: Floats | None  # the standard deviations, if a column was named
    lines: Ints  # in a file, from 1; in columns or an array, the positions from 0
    skipped: int  # rows without a value, or marked as bad
    name: str  # the heading of the values
    notes: tuple[str, ...]
    provenance: Provenance


def read_points(path: Any, options: Options) -> Points:
    """One quantity at one step, of a file or of an object that stands for one."""
    source = as_source(path)
    with naming(path := path if isinstance(path, str) else source):
        return points_of(*read_table(source, options), str(path))


def read_rows(path: Any, name: str | None = None, sigma: str | None = None, **keys: Any) -> Rows:
    """The column `name` with the deviations in the column `sigma`. For `keys`, see `Options`."""
    points = read_points(path, _for_rows(name, sigma, **keys))
    with naming(path):
        return _rows(points, f"{path}: ")


def rows_from_columns(
    columns: Any, name: str | None = None, sigma: str | None = None, **keys: Any
) -> Rows:
    """As `read_rows`, from a dict of arrays or a DataFrame."""
    options = _for_rows(name, sigma, **keys)
    table = table_of(columns).headed(options.columns)
    return _rows(points_of(table, options, "the table"), "")


def vector_columns(
    source: Any,
    name: object,
    count: int,
    axes: list[int] | None,
    options: Options,
    ignored: Sequence[str] = (),
) -> list[str] | None:
    """`component_names`, of a file or of columns. A netCDF file needs a name for each."""
    is_file = isinstance(source, str | os.PathLike | InMemory)
    with naming(source) if is_file else nullcontext():
        if isinstance(name, list | tuple):
            columns = []
        elif isinstance(source, InMemory):
            columns = [Column(own, [], np.arange(0)) for own in objects.headings(source)]
        elif not is_file:
            columns = table_of(source).headed(options.columns).columns
        elif Path(source).suffix.lower() in NETCDF:
            return None
        else:
            columns = read_table(Path(source), options)[0].columns
        ignored = [*ignored, *(options.keep or ())]
        columns = [own for own in columns if own.heading not in ignored]
        return component_names(columns, name, count, axes, options.signal)


def _for_rows(
    *columns: str | None, timed: bool = False, signal: bool = False, **keys: Any
) -> Options:
    """Where time counts, `time` is that of a table without such a column."""
    options = replace(Options.given(*columns, **keys), every_row=True)
    return replace(options, timed=timed, placeless=signal, signal=signal)


def _rows(points: Points, prefix: str) -> Rows:
    known = np.isfinite(points.values)
    if not known.any():
        raise InputError(f"no row has a value under {points.column.heading!r}")
    return Rows(
        {axis: x[known] for axis, x in points.coordinates.items()},
        points.values[known],
        None if points.sigma is None else points.sigma[known],
        points.column.lines[known],
        points.left_out + int((~known).sum()),
        points.column.heading,
        tuple(prefix + note for note in points.notes),
        points.provenance,
    )
