"""Computed fields at any points, and as data for a problem on another mesh."""

from abc import abstractmethod
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from ioc_fem.arrays import Floats
from ioc_fem.checks import nearest
from ioc_fem.errors import InputError
from ioc_fem.fem.fields import CellValues, Field, VertexValues
from ioc_fem.fem.quadrature import LARGEST, describe_point
from ioc_fem.geometry.location import Location, locate
from ioc_fem.geometry.mesh import Mesh

# Two meshes of a curved domain differ by slivers. So a field reaches beyond its own mesh, by the
# larger of these shares of the domain's width and of the nearest cell's.
OF_DOMAIN, OF_CELL = 0.02, 0.2


class _ComputedOnCells(CellValues):
    def at(self, points: Floats) -> Floats:
        return self.values[_located(self.mesh, points).cells]


class _ComputedOnVertices(VertexValues):
    def at(self, points: Floats) -> Floats:
        return np.asarray(_located(self.mesh, points).interpolation() @ self.values)


class HasFields:
    @abstractmethod
    def _fields(self) -> Mapping[str, Field | None]:
        """By name; None for one that is not a function on the domain."""

    def field(self, name: str) -> Field:
        """One field as a function, which a problem on any mesh of the domain takes as data.

        name: that of the attribute, such as "u", "w" or "y".
        """
        known = {key: field for key, field in self._fields().items() if field is not None}
        found = known.get("lam" if name == "lambda" else name)
        if isinstance(found, CellValues):
            return _ComputedOnCells(found.mesh, found.values)
        if isinstance(found, VertexValues):
            return _ComputedOnVertices(found.mesh, found.values)
        raise InputError(f"there is no field {name!r}; {nearest(str(name), known)}")

    def at(self, name: str, points: ArrayLike) -> Floats:
        """The values of one field at some points; a single number for a single point.

        name: as for `field`.
        points: a row for each, like those of `mesh.points` or of `mesh.coordinates`.
        """
        field = self.field(name)
        assert isinstance(field, CellValues | VertexValues)
        d = field.mesh.dimension
        try:
            given = np.asarray(points, dtype=np.float64)
        except (TypeError, ValueError):
            raise InputError("expected rows of numbers", key="points") from None
        given = given[..., None] if d == 1 and given.ndim < 2 else given
        if given.shape[-1:] not in ((d,), (3,)):
            cause = f"expected {d} coordinate(s) in each row, but the shape is {given.shape}"
            raise InputError(cause, key="points")
        if not (np.abs(given) < LARGEST).all():
            raise InputError("the coordinates must be finite", key="points")
        rows = given.reshape(-1, given.shape[-1])
        rows = rows if rows.shape[1] == 3 else field.mesh.frame.to_file(rows)
        values: Floats = field.at(rows).reshape(given.shape[:-1])[()]
        return values


def _located(mesh: Mesh, points: Floats) -> Location:
    found = locate(mesh, mesh.frame.to_local(points))
    inside = np.maximum(found.barycentric, 0)
    inside /= inside.sum(axis=1, keepdims=True)
    near = Location(mesh, found.cells, inside)
    distance = np.linalg.norm(near.interpolation() @ mesh.coordinates - points, axis=1)
    width = np.ptp(mesh.points, axis=0).max()
    if (
        far := distance > np.maximum(OF_DOMAIN * width, OF_CELL * mesh.diameters[near.cells])
    ).any():
        where = describe_point(points[np.argmax(far)])
        raise InputError(f"the solution has no value {where}, which is outside its mesh")
    return near
