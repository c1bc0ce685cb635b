"""Computed fields at any points, and as data for a problem on another mesh."""

import re
import warnings
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ioc_fem.arrays import Floats
from ioc_fem.checks import nearest
from ioc_fem.errors import InputError
from ioc_fem.fem.fields import CellValues, Field, VertexValues
from ioc_fem.fem.polynomials import Polynomials
from ioc_fem.fem.quadrature import LARGEST, describe_point
from ioc_fem.fem.vectors import each_entry
from ioc_fem.geometry.cylinder import Cylinder
from ioc_fem.geometry.location import Location, locate
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.geometry.probing import Probes


class _ComputedOnCells(CellValues):
    def at(self, points: Floats) -> Floats:
        return self.values[_located(self.mesh, points).cells]


class _ComputedOnVertices(VertexValues):
    def at(self, points: Floats) -> Floats:
        return _located(self.mesh, points).interpolate(self.values)


class _ComputedPolynomials(Polynomials):
    def at(self, points: Floats) -> Floats:
        return self.located(_located(self.mesh, points))


class HasFields:
    @abstractmethod
    def _fields(self) -> Mapping[str, Field | None]:
        """By name; None for one that is not a function on the domain."""

    def field(self, name: str) -> Field:
        """One field as a function, which a problem on any mesh of the domain takes as data.

        name: that of the attribute, such as "u", "w" or "y".
        """
        known = {key: field for key, field in self._fields().items() if field is not None}
        known |= getattr(known.get("y"), "others", {})
        found = known.get("lam" if name == "lambda" else name)
        if isinstance(found, Polynomials):
            return _ComputedPolynomials(found.mesh, found.values, found.nodal)
        if isinstance(found, CellValues):
            return _ComputedOnCells(found.mesh, found.values)
        if isinstance(found, VertexValues):
            return _ComputedOnVertices(found.mesh, found.values)
        raise InputError(f"there is no field {name!r}; {nearest(str(name), known)}")

    def at(self, name: str, points: ArrayLike) -> Floats:
        """The values of one field at some points; a single number for a single point.

        name: as for `field`.
        points: a row for each, like those of `mesh.points` or of `mesh.coordinates`. Of a
            DataFrame, a structured array or a dict, the columns x, y and z are taken by name. In a
            problem in time, t follows them. Signals take times alone. Each component is a column.
        """
        field = self.field(name)
        assert isinstance(field, CellValues | VertexValues)
        if isinstance(field.mesh, Cylinder):
            return _in_time(field, field.mesh, points)
        d = field.mesh.points.shape[1]
        columns = _coordinate_columns(points, field.mesh)
        try:
            given = np.asarray(points if columns is None else columns, dtype=np.float64)
        except (TypeError, ValueError):
            raise InputError("expected rows of numbers", key="points") from None
        if columns is not None:
            given = np.moveaxis(given, 0, -1)
        elif d == 1 and given.ndim < 2:
            given = given[..., None]
        if given.shape[-1:] not in ((d,), (3,)):
            cause = f"expected {d} coordinate(s) in each row, but the shape is {given.shape}"
            raise InputError(cause, key="points")
        if not (np.abs(given) < LARGEST).all():
            raise InputError("the coordinates must be finite", key="points")
        rows = given.reshape(-1, given.shape[-1])
        rows = rows if rows.shape[1] == 3 else field.mesh.frame.to_file(rows)
        columns = [own.at(rows).reshape(given.shape[:-1]) for own in each_entry(field, field.mesh)]
        values: Floats = np.stack(columns, axis=-1) if columns[1:] else columns[0][()]
        return values


def _in_time(field: CellValues | VertexValues, mesh: Cylinder, points: Any) -> Floats:
    try:
        if isinstance(points, Mapping) or hasattr(points, "columns"):
            places = [] if mesh.of_signals else _coordinate_columns(points, mesh.space) or []
            points = np.stack(np.broadcast_arrays(*places, points["t"]), axis=-1)
        elif mesh.of_signals:
            points = np.asarray(points)[..., None]
        given = np.asarray(points, dtype=np.float64)
    except (KeyError, TypeError, ValueError):
        raise InputError("expected numbers, with the time t", key="points") from None
    widths = (1,) if mesh.of_signals else (mesh.frame.axes.shape[0], 4)
    if not given.ndim or given.shape[-1] not in widths or not np.isfinite(given).all():
        raise InputError(f"expected {widths[0]} finite coordinates, with t last", key="points")
    rows, shape = given.reshape(-1, given.shape[-1]), given.shape[:-1]
    if mesh.of_signals:
        rows, shape = Cylinder(mesh.space, rows[:, 0]).points, (*shape, len(mesh.space.cells))
    values: Floats = field.at(rows if rows.shape[1] == 4 else mesh.frame.to_file(rows))
    return np.asarray(values.reshape(shape))[()]


def _coordinate_columns(table: Any, mesh: Mesh) -> list[Any] | None:
    """x, y and z of a table with named columns; None for rows that go by position."""
    names = getattr(table, "columns", getattr(getattr(table, "dtype", None), "names", None))
    labels = list(table if isinstance(table, Mapping) else () if names is None else names)
    if not any(isinstance(label, str) for label in labels):
        return None
    named = [
        [label for label in labels if re.match(rf"(?i)\s*{axis}\s*($|\(|\[(?!\d+\]))", str(label))]
        for axis in "xyz"
    ]
    if not any(named) and len(labels) in (mesh.points.shape[1], 3):
        warnings.warn(
            f"points: no column is named x, y or z; taking {labels} in this order", stacklevel=3
        )
        return [table[label] for label in labels]
    for axis, found, needed in zip("xyz", named, np.abs(mesh.frame.axes).sum(axis=0), strict=True):
        if len(found) > 1 or (needed and not found):
            cause = f"expected one column named {axis}, but the columns are {labels[:20]}"
            raise InputError(cause, key="points")
    shape = np.shape(table[next(found[0] for found in named if found)])
    return [
        table[found[0]] if found else np.full(shape, level)
        for found, level in zip(named, mesh.frame.origin, strict=True)
    ]


def _located(mesh: Mesh, points: Floats) -> Location:
    if isinstance(mesh, Cylinder):
        near, distance = (probes := Probes.at(mesh, points)).location, probes.distance
    else:
        near = locate(mesh, mesh.frame.to_local(points)).pulled_in()
        distance = np.linalg.norm(near.interpolation() @ mesh.coordinates - points, axis=1)
    if (far := distance > Probes(near, distance).reach).any():
        where = describe_point(points[np.argmax(far)])
        off = "off the controlled part of the boundary" if mesh.embedded else "outside its mesh"
        raise InputError(f"the solution has no value {where}, which is {off}")
    return near
