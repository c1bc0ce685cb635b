"""A table as the readings of an operator that gives numbers, such as one with sensors."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ioc_fem.arrays import Floats
from ioc_fem.errors import InputError
from ioc_fem.fem.fields import Field
from ioc_fem.fem.measured.series import NEAR, read_signals
from ioc_fem.fem.quadrature import describe_point
from ioc_fem.geometry.components import Components, count_of
from ioc_fem.geometry.cylinder import Cylinder
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.in_memory import Source, as_source
from ioc_fem.readers.provenance import Provenance
from ioc_fem.readers.table import Options, Points, read_points, vector_columns
from ioc_fem.readers.text import naming, plural

Readings = tuple[Floats, Provenance]


def read_sensors(given: Any, sensors: Floats, mesh: Mesh, seen: Mesh) -> Field | Floats:
    """From an object that stands for a table. `seen` is the mesh of what the sensors read."""
    source, options = as_source(given), Options()
    if isinstance(seen, Cylinder):
        return read_signals(source, options, sensors, mesh)
    return read_readings(source, options, sensors, mesh, count_of(seen))[0]


def read_readings(
    path: Source, options: Options, sensors: Floats | None, mesh: Mesh, count: int
) -> Readings:
    """With a column for each of several components."""
    width, options = np.ptp(mesh.points, axis=0).max(), replace(options, placeless=True)
    if count < 2:
        return _column(path, options, sensors, width)
    axes = Components(mesh, count).axes
    if not (names := vector_columns(path, options.name, count, axes, options)):
        raise InputError(f"needs a column for each of the {count} components", key=str(path))
    each = (_column(path, replace(options, name=name), sensors, width) for name in names)
    columns, found = zip(*each, strict=True)
    return np.column_stack(columns), replace(found[0], what=", ".join(own.what for own in found))


def _column(path: Source, options: Options, sensors: Floats | None, width: float) -> Readings:
    """A value for each of the `sensors` (x, y, z): by its place, or else in the rows' order."""
    table = read_points(path, options)
    with naming(path):
        if sensors is not None and table.coordinates:
            return _by_place(table, sensors, NEAR * width, str(path))
        gaps = np.flatnonzero(np.isnan(table.values))
        if gaps.size or (table.left_out and not options.keep):
            cause = table.describe_gaps(gaps) or "rows are marked as bad"
            raise InputError(f"{cause}; the operator needs a value for each of its outputs")
    return table.values, table.provenance


def _by_place(table: Points, sensors: Floats, near: float, source: str) -> Readings:
    known = np.isfinite(table.values)
    places, values = np.column_stack([*table.coordinates.values()])[known], table.values[known]
    wanted = sensors[:, ["xyz".index(axis) for axis in table.coordinates]]
    if places.shape == wanted.shape and np.allclose(places, wanted, 0, 1e-3 * near):
        return values, table.provenance  # also if two sensors are at one place
    distance, owner = KDTree(wanted).query(places, distance_upper_bound=near)
    counts = np.bincount(owner, minlength=len(sensors) + 1)[:-1]
    if not counts.all():
        k = int(counts.argmin())
        raise InputError(
            f"there is no reading for sensor {k + 1}, {describe_point(sensors[k])}; give each of"
            " operator.sensors a row with its place and a value, or take that sensor out"
        )
    if strays := int(np.isinf(distance).sum()):
        warnings.warn(
            f"{source}: left out {plural(strays, 'row')} at none of operator.sensors", stacklevel=2
        )
    if counts.max() > 1:
        warnings.warn(
            f"{source}: the {counts.max()} readings of sensor {counts.argmax() + 1} are averaged,"
            " as are those of any other; choose rows with `keep`, `time` or `step`",
            stacklevel=2,
        )
    used = np.flatnonzero(known)[np.isfinite(distance)]
    return np.asarray(np.bincount(owner, values)[: len(sensors)] / counts), table.using(used)
