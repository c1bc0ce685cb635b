"""Data that changes with time. Each is known by its snapshots, which are fields in space."""

import inspect
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.errors import InputError
from ioc_fem.fem.fields import (
    CellValues,
    Constant,
    Expression,
    Field,
    InTime,
    VertexValues,
    as_field,
    from_object,
    unmasked,
)
from ioc_fem.fem.vectors import Listed, as_vector, entries_of, wrong_count
from ioc_fem.geometry.components import Components, count_of
from ioc_fem.geometry.cylinder import Cylinder, numbered, one_signal, space_of
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.readers.text import plural

_CLOCKS = ("t", "time")


@dataclass(frozen=True, eq=False, repr=False)
class Series(InTime):
    """Linear between its snapshots. It reaches as far beyond them as the nearest two are apart."""

    times: Floats  # rising
    snapshots: Sequence[Field]
    source: str = "the data"
    sampled: bool = False  # from a function, at just the times that a mesh asks for

    def __repr__(self) -> str:
        return f"Series({self.source}, {len(self.times):,} times)"

    def at_time(self, time: float) -> Field:
        times, early, late = self.times, *np.diff(self.times[[0, 1, -2, -1]])[::2]
        if not times[0] - 1.001 * early <= time <= times[-1] + 1.001 * late:
            span = f"its times run from {times[0]:g} to {times[-1]:g}"
            raise InputError(f"{self.source} does not cover t = {time:g}: {span}")
        first = min(max(int(np.searchsorted(times, time)) - 1, 0), len(times) - 2)
        share = (time - times[first]) / (times[first + 1] - times[first])
        pair = self.snapshots[first : first + 2]
        return pair[int(share > 0.5)] if not 1e-9 < share < 1 - 1e-9 else _Blend(share, *pair)

    def over(self, times: Floats) -> Floats:
        for end in (times.min(), times.max()):
            self.at_time(end)  # which refuses one that the data does not cover
        return np.asarray(np.interp(times, self.times, self.levels))

    @cached_property
    def levels(self) -> Floats:
        """Of a single signal, at its times."""
        return np.array([own.at(np.zeros((1, 3)))[0] for own in self.snapshots])


def share_used(field: object, final_time: float) -> float:
    """Of the times that the data spans."""
    return final_time / np.ptp(field.times) if isinstance(field, Series) else 1.0


def curve(times: Floats, values: Floats, source: str = "the data") -> Field:
    """A signal through these values. Those at one time are averaged."""
    times, same = np.unique(times, return_inverse=True)
    means = [Constant(float(own)) for own in np.bincount(same, values) / np.bincount(same)]
    return Series(times, means, source) if means[1:] else means[0]


@dataclass(frozen=True, eq=False)
class _Blend(Field):
    share: float
    first: Field
    second: Field

    def at(self, points: Floats) -> Floats:
        return self._of(lambda own: own.at(points))

    def in_cells(self, mesh: Mesh, barycentric: Floats) -> Floats:
        return self._of(lambda own: own.in_cells(mesh, barycentric))

    def at_vertices(self, mesh: Mesh) -> Floats:
        return self._of(lambda own: own.at_vertices(mesh))

    def _of(self, values: Callable[[Field], Floats]) -> Floats:
        return (1 - self.share) * values(self.first) + self.share * values(self.second)


@dataclass(frozen=True, eq=False)
class _OfTime(InTime):
    """A callable with an argument named t. That of a signal has no other."""

    function: Callable[..., Any]
    space: Mesh
    entry: int | None = None  # of a function that gives several signals

    def at_time(self, time: float) -> Field:
        names = _arguments(self.function)
        if not self.space.dimension:
            return Constant(float(self.over(np.array([time]))[0]))
        clock = next(name for name in _CLOCKS if name in names)
        places = [name for name in names if name != clock]

        def at(*x: Any) -> Any:
            return self.function(**dict(zip(places, x, strict=True)), **{clock: time})

        kind = inspect.Parameter.POSITIONAL_ONLY
        vars(at)["__signature__"] = inspect.Signature([inspect.Parameter(k, kind) for k in places])
        return as_field(at if places else float(at()), self.space, "")

    def over(self, times: Floats) -> Floats:
        if len(_arguments(self.function)) <= 1:
            values = np.array([np.ravel(self.function(time)) for time in times.tolist()], float)
            if self.entry is not None or values.shape[1] == 1:
                return values[:, self.entry or 0]
        raise InputError("a signal is a function of t alone, which gives one number")


def _arguments(function: Callable[..., Any]) -> list[str]:
    try:
        given = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    named = (own for own in given if own.kind not in (own.VAR_POSITIONAL, own.VAR_KEYWORD))
    return [own.name for own in named if own.default is own.empty or own.name in _CLOCKS]


def _function(function: Callable[..., Any], mesh: Cylinder, key: str) -> Field:
    names, space = _arguments(function), mesh.space
    if (count := count_of(mesh)) > 1 and len(names) <= 1:
        with suppress(Exception):  # one that cannot be called fails when it is sampled
            if np.shape(function(mesh.times[1])) == (count,):
                return Listed([_OfTime(function, numbered(1), i) for i in range(count)])
    if not space.dimension or set(names) & set(_CLOCKS):
        return _OfTime(function, space)
    if extra := set(names[space.points.shape[1] :]) - {"y", "z"}:
        raise InputError(f"the argument {min(extra)!r} is no coordinate; call the time t", key=key)
    return as_field(function, space, key)


def _fits(field: Field, space: Mesh) -> bool:
    """Signals have no place, so they and fields in space do not stand for each other."""
    if isinstance(field, Series):
        return _fits(field.snapshots[0], space)
    if isinstance(field, _OfTime) and not field.space.dimension:
        return not space.dimension
    if isinstance(own := getattr(field, "space", getattr(field, "mesh", None)), Mesh):
        if isinstance(own, Components):
            return False
        own = space_of(own)
        return bool(own.dimension and space.dimension) or own.same_as(space)
    if isinstance(field, Expression):
        return bool(space.dimension) or not field.formula.variables
    return bool(space.dimension) or isinstance(field, Constant)


def as_field_on(value: Any, mesh: Mesh, key: str, *, nodal: bool = False) -> Field:
    """`as_field`, also with components and in time. There an array has a row per step or time."""
    value = from_object(value, mesh, key)
    if isinstance(mesh, Components):
        return as_vector(value, mesh, key, nodal=nodal)
    if not isinstance(mesh, Cylinder):
        if len(entries := entries_of(value)) > 1:
            raise InputError(f"has {len(entries)} components, but this field has one", key=key)
        return as_field(value, mesh, key, nodal=nodal)
    space, count = mesh.space, len(mesh.space.cells)
    if callable(value) and not isinstance(value, Field):
        return _function(value, mesh, key)
    value = list(value.entries) if isinstance(value, Listed) else unmasked(value, key)
    if mesh.of_signals and isinstance(value, list | tuple | np.ndarray) and np.iterable(value):
        if len(value) == count and (not isinstance(value, np.ndarray) or value.ndim == 1):
            return Listed([as_field_on(own, one_signal(mesh), key) for own in value])
        if len(value) == 1:
            return as_field_on(value[0], mesh, key)
    if isinstance(value, Field | Real | str):
        if not _fits(field := as_field(value, space, key), space):
            cause = f"belongs to {plural(count, 'signal')}, so it may use t, but no x, y or z"
            cause += ", and cannot come from another number of them"
            raise InputError(cause if mesh.of_signals else "must be a field, not signals", key=key)
        return field
    listed = isinstance(value, list | tuple) and not any(map(np.ndim, value))
    if listed and len(value) < min(mesh.steps, 100) and mesh.of_signals:
        raise wrong_count(len(value), count, key)
    shapes = (mesh.steps, count), (mesh.steps + 1, len(space.points))
    try:
        values = np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError):
        values = np.empty(0)
    kinds = list(zip(shapes, (CellValues, VertexValues), strict=True))
    for shape, kind in reversed(kinds) if nodal else kinds:
        if values.shape in (shape, (shape[0] * shape[1],)):
            return kind(mesh, values.ravel())
    if not mesh.of_signals and values.shape in ((), (count,), (len(space.points),)):
        return as_field(values, space, key, nodal=nodal)
    first = f"one entry, a list of {count}," if mesh.of_signals else "a field in space,"
    cause = f"expected {first} or an array of the shape {shapes[0]} or {shapes[1]}"
    raise InputError(f"{cause}; got the shape {values.shape}" if values.size else cause, key=key)


def mapped(value: Any, function: Callable[[Any], Any]) -> Any:
    """Apply a function to each datum in lists and tables."""
    if isinstance(value, dict):
        return {key: mapped(item, function) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [mapped(item, function) for item in value]
    return function(value)


def snapshot(value: Any, time: float) -> Any:
    return mapped(value, lambda own: own.at_time(time) if isinstance(own, Field) else own)


def changes(value: Any) -> bool:
    """Whether any of it depends on time."""
    found: list[Any] = []
    mapped(value, found.append)
    return any(isinstance(own, Field) and own.timed for own in found)
