"""Data as functions on the domain, independent of the mesh that they will be sampled on."""

import inspect
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any, Self

import numpy as np

from ioc_fem.arrays import Floats, Ints, Mask, blocks
from ioc_fem.errors import InputError, about
from ioc_fem.geometry.components import base_of, count_of, of_one
from ioc_fem.geometry.cylinder import Cylinder, is_signals, space_of
from ioc_fem.geometry.location import locate
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.geometry.surface import bulk_of
from ioc_fem.in_memory import InMemory, in_memory
from ioc_fem.readers.formula import Formula
from ioc_fem.readers.formula.parser import UnknownName
from ioc_fem.readers.provenance import Provenance
from ioc_fem.readers.text import plural

STATIONARY = 'depends on the time t, which only the data of the kinds "parabolic" and "ode" may'


class Field(ABC):
    """A real function on the domain."""

    notes: tuple[str, ...] = ()  # for the summary: what was chosen when it was read
    provenance: Provenance | None = None

    def traced(self, provenance: Provenance | None) -> Self:
        """The same function, as it was read from there."""
        object.__setattr__(twin := copy(self), "provenance", provenance)
        return twin

    def noted(self, *notes: str) -> Self:
        """The same function with these notes."""
        twin = copy(self)
        object.__setattr__(twin, "notes", notes)
        return twin

    @abstractmethod
    def at(self, points: Floats) -> Floats:
        """The values at rows (x, y, z), in the coordinates of the mesh file."""

    @property
    def timed(self) -> bool:
        """Whether it changes with time. Then only its snapshots have values in space."""
        return False

    def at_time(self, time: float) -> "Field":
        """Its snapshot."""
        return self

    def over(self, times: Floats) -> Floats:
        """The values of a single signal."""
        if not self.timed:
            return np.full(len(times), self.at(np.zeros((1, 3)))[0])
        return np.array([self.at_time(time).at(np.zeros((1, 3)))[0] for time in times])

    def component(self, number: int) -> "Field":
        """A scalar field serves for each."""
        return self

    def in_cells(self, mesh: Mesh, barycentric: Floats) -> Floats:
        """The values at the same barycentric points of every cell, indexed [point, cell]."""
        axes = np.ascontiguousarray(mesh.coordinates.T)
        values = np.empty((len(barycentric), len(mesh.cells)))
        for cells in blocks(len(mesh.cells)):
            corners = axes[:, mesh.cells[cells].T]
            values[:, cells] = [self.at((weights @ corners).T) for weights in barycentric]
        return values

    def at_vertices(self, mesh: Mesh) -> Floats:
        return self.at(mesh.coordinates)

    def spread(self, mesh: Mesh) -> Floats | float:
        """In each cell, the variance that the samples miss because they are averages."""
        return 0.0


class InTime(Field):
    """A function of time too."""

    @property
    def timed(self) -> bool:
        return True

    def at(self, points: Floats) -> Floats:
        raise InputError(STATIONARY)


@dataclass(frozen=True)
class Constant(Field):
    value: float

    def at(self, points: Floats) -> Floats:
        return np.full(len(points), self.value)

    def in_cells(self, mesh: Mesh, barycentric: Floats) -> Floats:
        return np.broadcast_to(self.value, (len(barycentric), len(mesh.cells)))


@dataclass(frozen=True)
class Expression(Field):
    formula: Formula

    def at(self, points: Floats) -> Floats:
        return self.formula(*points.T)


@dataclass(frozen=True, eq=False)
class Piecewise(Expression):
    """A formula that mentions regions of `mesh`, each of which is 1 inside and 0 outside."""

    mesh: Mesh

    def at(self, points: Floats) -> Floats:
        return self._in(locate(self.mesh, self.mesh.frame.to_local(points)).cells, points)

    def in_cells(self, mesh: Mesh, barycentric: Floats) -> Floats:
        if not self.mesh.same_as(mesh):
            return super().in_cells(mesh, barycentric)
        corners = np.ascontiguousarray(mesh.coordinates.T)[:, mesh.cells.T]
        return np.array([self._in(slice(None), (weights @ corners).T) for weights in barycentric])

    def at_vertices(self, mesh: Mesh) -> Floats:
        """Between regions the value nearest to zero, which is the tighter one of a bound on w."""
        if not self.mesh.same_as(mesh):
            return super().at_vertices(mesh)
        values = self.in_cells(mesh, np.eye(mesh.dimension + 1)).ravel()
        vertices = mesh.cells.T.ravel()
        order = np.lexsort((np.abs(values), vertices))
        return values[order[np.unique(vertices[order], return_index=True)[1]]]

    def _in(self, cells: Ints | slice, points: Floats) -> Floats:
        x, y, z = points.T
        return self.formula(x, y, z, {name: mask[cells] for name, mask in self._masks.items()})

    @cached_property
    def _masks(self) -> dict[str | int, Mask]:
        return {name: self.mesh.regions.mask(name) for name in self.formula.regions}


@dataclass(frozen=True, eq=False)
class Timed(InTime, Expression):
    """A formula that uses t. Its `formula` has that as a parameter."""

    first: Expression  # at t = 0

    def at_time(self, time: float) -> Field:
        return replace(self.first, formula=self.formula.with_value("t", float(time)))

    def over(self, times: Floats) -> Floats:
        return np.asarray(self.formula.with_value("t", times).run({}, {}) + 0 * times)


def expression(text: str, mesh: Mesh, parameters: Mapping[str, float] | None = None) -> Expression:
    """A formula with the mesh's regions and parameters. `parameters` stand in for missing ones."""
    mesh = bulk_of(base_of(space_of(mesh)))
    try:
        formula = Formula(
            text, {**(parameters or {}), **mesh.scope.parameters}, lambda: mesh.regions
        )
    except UnknownName:  # parameters and regions win over the time
        if "t" in (parameters or {}) or not (found := re.findall(r"\b[tT]\b", text)):
            raise
        first = expression(text, mesh, {**(parameters or {}), "t": 0.0})
        if "T" in found and "t" in first.formula.parameters:  # it may mean the final time
            raise UnknownName(f"formula {text!r}: unknown name 'T'; the time is t") from None
        return Timed(first.formula, first)
    for name in formula.regions:
        mesh.regions.find(name)
    return Piecewise(formula, mesh) if formula.regions else Expression(formula)


@dataclass(frozen=True)
class Function(Field):
    """A callable f(x, y, …), or f(x) of an array with a row per axis as in scikit-fem."""

    function: Callable[..., Any]
    axes: int
    entry: int | None = None  # of a function that gives several components

    def whole(self, x: Floats) -> Any:
        count = _required_arguments(self.function)
        return self.function(*x[:count]) if count > 1 else self.function(x[: self.axes])

    def at(self, points: Floats) -> Floats:
        def call(x: Floats) -> Any:
            return self.whole(x) if self.entry is None else self.whole(x)[self.entry]

        with np.errstate(all="ignore"):
            try:
                values = np.asanyarray(call(points.T))
            except (TypeError, ValueError):  # written for one point: `math.sin`, or an `if`
                each = [self._at_point(call, x) for x in points]
                values = np.array([unmasked(value) for value in each])
        values = unmasked(values)
        if values.dtype.kind not in "biuf":
            raise InputError(f"the function must return real numbers, not {values.dtype}")
        if values.size not in (1, len(points)):
            raise InputError(
                f"the function returned shape {values.shape} for {len(points)} points; it must "
                f"take (x, y, …), or one array of {self.axes} rows, and give a value per point"
            )
        return np.broadcast_to(values.ravel().astype(np.float64), len(points))

    def _at_point(self, call: Callable[[Floats], Any], x: Floats) -> Any:
        try:
            return call(x)
        except TypeError:
            if self.axes > 1:
                raise
            return self.function(float(x[0]))


def _required_arguments(function: Callable[..., Any]) -> int:
    if isinstance(function, np.ufunc):
        return function.nin
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return 1
    return sum(
        p.default is p.empty and p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)
        for p in parameters
    )


@dataclass(frozen=True, eq=False)
class _OnMesh(Field):
    mesh: Mesh
    values: Floats

    @property
    def timed(self) -> bool:
        return isinstance(self.mesh, Cylinder)

    def at_time(self, time: float) -> Field:
        if not isinstance(mesh := self.mesh, Cylinder):
            return self
        if not mesh.spans(np.array(time)):
            raise InputError(f"is known {mesh.span}, and not at t = {time:g}")
        [step], [share] = mesh.step_at(np.array([time]))
        return type(self)(mesh.space, self._during(mesh, step, share))

    def over(self, times: Floats) -> Floats:
        if not isinstance(mesh := self.mesh, Cylinder) or not mesh.spans(times).all():
            return super().over(times)
        steps, shares = mesh.step_at(times)
        if isinstance(self, CellValues):
            return self.values[steps]
        return (1 - shares) * self.values[steps] + shares * self.values[steps + 1]

    def component(self, number: int) -> Field:
        if (count := count_of(self.mesh)) == 1:
            return self
        return type(self)(of_one(self.mesh), self.values[number::count]).traced(self.provenance)

    @abstractmethod
    def _during(self, mesh: Cylinder, step: int, share: float) -> Floats: ...


@dataclass(frozen=True, eq=False)
class CellValues(_OnMesh):
    """A function that is constant on the cells of `mesh`."""

    def _during(self, mesh: Cylinder, step: int, share: float) -> Floats:
        return np.asarray(self.values.reshape(mesh.steps, -1)[step])

    def at(self, points: Floats) -> Floats:
        return self.values[locate(self.mesh, self.mesh.frame.to_local(points)).cells]

    def in_cells(self, mesh: Mesh, barycentric: Floats) -> Floats:
        if self.mesh.same_as(mesh):
            return np.broadcast_to(self.values, (len(barycentric), len(mesh.cells)))
        return super().in_cells(mesh, barycentric)


@dataclass(frozen=True, eq=False)
class CellMeans(CellValues):
    """Of data that varies within the cells."""

    variances: Floats

    def spread(self, mesh: Mesh) -> Floats | float:
        return self.variances if self.mesh.same_as(mesh) else 0.0


@dataclass(frozen=True, eq=False)
class VertexValues(_OnMesh):
    """A function that is continuous, and linear on the cells of `mesh`."""

    def _during(self, mesh: Cylinder, step: int, share: float) -> Floats:
        before, after = self.values.reshape(mesh.steps + 1, -1)[step : step + 2]
        return np.asarray((1 - share) * before + share * after)

    def at(self, points: Floats) -> Floats:
        return locate(self.mesh, self.mesh.frame.to_local(points)).interpolate(self.values)

    def in_cells(self, mesh: Mesh, barycentric: Floats) -> Floats:
        if self.mesh.same_as(mesh):
            return barycentric @ self.values[mesh.cells.T]
        return super().in_cells(mesh, barycentric)

    def at_vertices(self, mesh: Mesh) -> Floats:
        return self.values if self.mesh.same_as(mesh) else super().at_vertices(mesh)


def unmasked(value: Any, key: str | None = None) -> Any:
    """Refuse masked entries, whose fillers NumPy would pass on as data; else return `value`."""
    parts = value if isinstance(value, list | tuple) else [value]
    masks = [part.mask for part in parts if isinstance(part, np.ndarray) and hasattr(part, "mask")]
    if count := sum(int(np.count_nonzero(mask)) for mask in masks):
        raise InputError(
            f"has {plural(count, 'masked value')}; fill the gaps, as with .filled(0), and where an"
            " observation is missing set `weight` to 0",
            key=key,
        )
    return np.asarray(value) if masks and isinstance(value, np.ndarray) else value


def stands_for_file(value: Any, mesh: Mesh) -> bool:
    """Whether it is another package's mesh, or its array with coordinates."""
    if not in_memory(value):
        return False
    from ioc_fem.readers.table.objects import is_data

    return is_data(value, is_signals(mesh))


def from_object(value: Any, mesh: Mesh, key: str, boundary: str | None = None) -> Any:
    """What stands for a file, as a field; and anything else as it is."""
    if not stands_for_file(value, mesh):
        return value
    with about(key):
        return InMemory.read_field(value, mesh, boundary=boundary)


def as_field(value: Any, mesh: Mesh, key: str, *, nodal: bool = False) -> Field:
    """A number, formula, callable or array (a value per cell or vertex of `mesh`) as a field.

    A closed curve has as many cells as vertices. There a `nodal` array is one per vertex.
    """
    if isinstance(value, Expression) and (value.formula.parameters or value.formula.regions):
        with about(key):  # its names now mean what they mean on this mesh
            known = {
                k: v for k, v in value.formula.parameters.items() if k != "t" or not value.timed
            }
            return expression(value.formula.text, mesh, known)
    if isinstance(value := from_object(value, mesh, key), Field):
        return value
    if isinstance(value, Real):
        return Constant(float(value))
    if isinstance(value, str):
        with about(key):
            return expression(value, mesh)
    if callable(value):
        flat = np.array_equal(mesh.coordinates[:, : (axes := mesh.points.shape[1])], mesh.points)
        return Function(value, axes if flat else 3)
    value = unmasked(value, key)
    try:
        values = np.asarray(value)
    except ValueError:  # rows of different lengths
        values = np.asarray(None)
    if values.dtype.kind not in "biuf":
        raise InputError("expected a number, a formula, a function or an array of numbers", key=key)
    values = values.astype(np.float64)
    if values.ndim == 0:
        return Constant(float(values))
    for own in (mesh, bulk_of(mesh)):
        on_vertices = values.shape == (len(own.points),)
        if values.shape == (len(own.cells),) and not (on_vertices and nodal and own.embedded):
            return CellValues(own, values)
        if on_vertices:
            return VertexValues(own, values)
    part = " of the controlled part" * mesh.embedded
    hint = "; or give it coordinates named x, y and z" * bool(in_memory(value))
    raise InputError(
        f"an array needs a value per cell ({len(mesh.cells)}) or per vertex "
        f"({len(mesh.points)}){part}, but has shape {values.shape}{hint}",
        key=key,
    )
