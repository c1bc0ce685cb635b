"""A table as the readings of an operator that gives numbers, such as one with sensors."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from ioc_fem.arrays import Floats
from ioc_fem.errors import InputError
from ioc_fem.fem.quadrature import describe_point
from ioc_fem.readers.provenance import Provenance
from ioc_fem.readers.table import Options, Points, read_points
from ioc_fem.readers.text import naming, plural

NEAR = 0.01  # a row this close to a sensor, as a share of the domain's width, is its reading
Readings = tuple[Floats, Provenance]


def read_readings(path: Path, options: Options, sensors: Floats | None, width: float) -> Readings:
    """A value for each of the `sensors` (x, y, z): by its place, or else in the rows' order."""
    table = read_points(path, replace(options, placeless=True))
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
