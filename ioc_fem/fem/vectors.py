"""Data with components: an entry for each, or one that serves them all."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.errors import InputError
from ioc_fem.fem.fields import Field, Function, as_field, unmasked
from ioc_fem.geometry.components import Components, count_of
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.geometry.surface import bulk_of
from ioc_fem.readers.text import plural

FEW = 9  # a longer list of numbers holds values on the mesh


@dataclass(frozen=True)
class Listed(Field):
    """An entry for each component, or for each signal."""

    entries: Sequence[Field]

    @property
    def timed(self) -> bool:
        return any(own.timed for own in self.entries)

    def at_time(self, time: float) -> Field:
        return Listed([own.at_time(time) for own in self.entries])

    def component(self, number: int) -> Field:
        return self.entries[number]

    def at(self, points: Floats) -> Floats:
        """For signals, whose x is their number."""
        return np.array([self.entries[round(row[0])].at(row[None])[0] for row in points])


def each_entry(field: Field, mesh: Mesh) -> list[Field]:
    return [field.component(number) for number in range(count_of(mesh))]


def entries_of(value: Any) -> list[Any]:
    """Those of a field with components; and else just the value."""
    if isinstance(value, Listed):
        return list(value.entries)
    if isinstance(value, Field) and isinstance(own := getattr(value, "mesh", None), Components):
        return each_entry(value, own)
    return [value]


def wrong_count(found: int, count: int, key: str) -> InputError:
    cause = f"has {found} {'entry' if found == 1 else 'entries'}, but the field has"
    advice = "; give one for each, or one for all" * (count > 1)
    return InputError(f"{cause} {plural(count, 'component')}{advice}", key=key)


def as_vector(value: Any, mesh: Components, key: str, *, nodal: bool = False) -> Field:
    """A `Listed` of fields on the mesh's base, or a single one."""
    entries = _split(unmasked(value, key), mesh)
    if len(entries) not in (1, mesh.count):
        raise wrong_count(len(entries), mesh.count, key)
    if any(len(entries_of(own)) > 1 for own in entries):
        raise InputError("each entry must be a single field, without components", key=key)
    fields = [as_field(own, mesh.base, key, nodal=nodal) for own in entries]
    if fields[1:]:
        return Listed(fields).noted(*getattr(value, "notes", ()))
    if isinstance(only := fields[0], Function) and only.entry is None:
        if (count := _returned(only, mesh)) not in (1, mesh.count):
            raise wrong_count(count, mesh.count, key)
        return Listed([replace(only, entry=i) for i in range(count)]) if count > 1 else only
    return only


def _split(value: Any, mesh: Components) -> list[Any]:
    """An array has a row for each cell or vertex, or for each component; or it is flat."""
    if not isinstance(value, list | tuple | np.ndarray) or not np.iterable(value):
        return entries_of(value)
    bases = mesh.base, bulk_of(mesh.base)
    sizes = [len(rows) for own in bases for rows in (own.cells, own.points)]
    if not isinstance(value, np.ndarray) and len(value) <= FEW:
        return list(value)
    with suppress(TypeError, ValueError):
        array = np.asarray(value, dtype=np.float64)
        if array.ndim == 2:
            return list(array.T if len(array) in sizes else array)
        if array.ndim == 1 and array.size != mesh.count and array.size / mesh.count in sizes[:2]:
            return list(array.reshape(-1, mesh.count).T)
        if array.size in sizes and array.size != mesh.count:
            return [array]
    return list(value)


def _returned(function: Function, mesh: Mesh) -> int:
    """How many components it gives. One that cannot be called fails when it is sampled."""
    point = mesh.frame.to_file(mesh.points[mesh.cells[0]].mean(axis=0)[None])
    for x in (point.repeat(2, axis=0).T, point[0]):
        with suppress(Exception), np.errstate(all="ignore"):
            found = function.whole(x)
            return len(found) if isinstance(found, list | tuple) or np.ndim(found) == x.ndim else 1
    return 1
