"""Give a mesh the parameters of a problem, and the parts that its conditions select."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ioc_fem.arrays import Floats, Ints, Mask
from ioc_fem.checks import shown
from ioc_fem.errors import InputError, about
from ioc_fem.fem.fields import as_field
from ioc_fem.fem.quadrature import describe_point
from ioc_fem.geometry.location import locate
from ioc_fem.geometry.mesh import Mesh, Scope
from ioc_fem.geometry.refinement import lineage
from ioc_fem.readers.formula import Formula
from ioc_fem.readers.formula.parser import by_canonical_name
from ioc_fem.readers.formula.ties import allowing_for_rounding
from ioc_fem.readers.frame import resolution
from ioc_fem.readers.groups import Groups
from ioc_fem.readers.parameters import definition, resolve
from ioc_fem.readers.text import canonical

MOST_ROUNDING = 1e-3  # of a facet's width; round coordinates look as if they had lost digits


def named(mesh: Mesh, parameters: Any = None, boundaries: Any = None, regions: Any = None) -> Mesh:
    """The mesh with these names beside those that it has. Each condition must select something."""
    old, scope = mesh.scope, scope_with(mesh, parameters, boundaries, regions)
    if _definitions(scope) == _definitions(old):
        return mesh
    before = {canonical(name): value for name, value in old.parameters.items()}
    for name, value in scope.parameters.items():
        if (key := old.built_in.get(canonical(name))) and value != before[canonical(name)]:
            raise InputError(
                f"{key} was made from it when the file was read; change it by the overrides of "
                "`load`, or give `study` the file's path",
                key=f"parameters.{name}",
            )
    return checked(with_scope(mesh, scope))


def inherited(fine: Mesh, coarse: Mesh) -> Mesh:
    """A refinement with the coarse mesh's names, whose conditions are tested again."""
    return fine if fine is coarse else checked(with_scope(fine, coarse.scope))


def scope_with(mesh: Mesh, parameters: Any, boundaries: Any, regions: Any) -> Scope:
    old = mesh.scope
    return replace(
        old,
        parameters=resolve({} if parameters is None else parameters, old.parameters),
        boundaries=_merged(old.boundaries, boundaries, mesh, "boundaries"),
        regions=_merged(old.regions, regions, mesh, "regions"),
    )


def with_scope(mesh: Mesh, scope: Scope) -> Mesh:
    """The mesh in this scope, whose conditions are tested at the centres of cells and facets."""
    mesh = mesh.twin(scope=scope, selected=None)
    if not scope.has_conditions:
        return mesh
    parameters = by_canonical_name(scope.parameters)
    regions, parts = _Growing(mesh.regions), _Growing(mesh.boundaries)
    cells = _Centres(mesh, parameters, regions)
    for name, condition in scope.regions.items():
        with about(f"mesh.regions.{name}"):
            regions.add(name, cells.holds(condition))
    facets = _Centres(mesh, parameters, regions, parts)
    for name, condition in scope.boundaries.items():
        with about(f"mesh.boundaries.{name}"):
            parts.add(name, facets.holds(condition))
    return mesh.twin(selected=(regions.groups(), parts.groups()))


def checked(mesh: Mesh) -> Mesh:
    """The mesh, unless one of its conditions selects nothing."""
    for table, member in (("boundaries", "boundary facet"), ("regions", "cell")):
        for name, condition in getattr(mesh.scope, table).items():
            if not getattr(mesh, table).mask(name).any():
                what = shown(condition) if isinstance(condition, str) else "it"
                ranges = zip("xyz", mesh.coordinates.T, strict=True)
                spans = (f"{a} in [{c.min():.6g}, {c.max():.6g}]" for a, c in ranges if c.any())
                raise InputError(
                    f"selects nothing: {what} is true at no {member}'s centre. The mesh has "
                    + ", ".join(spans),
                    key=f"mesh.{table}.{name}",
                )
    return mesh


def condition_formulas(mesh: Mesh) -> Iterator[tuple[str, str, Formula]]:
    """Each condition that is text, with its table and its name, as `with_scope` reads it."""
    if not mesh.scope.has_conditions:
        return
    parameters = by_canonical_name(mesh.scope.parameters)
    regions, parts = map(_Growing, mesh.own_groups)
    for table, growing, own in (("regions", regions, None), ("boundaries", parts, parts)):
        centres = _Centres(mesh, parameters, regions, own)
        for name, condition in getattr(mesh.scope, table).items():
            if isinstance(condition, str):
                yield table, name, centres.formula(condition)
            growing.add(name, np.zeros(0, dtype=bool))


def facet_centres(mesh: Mesh) -> Floats:
    return np.asarray(mesh.coordinates[mesh.boundary_facets].mean(axis=1))


def _merged(old: Mapping[str, Any], new: Any, mesh: Mesh, table: str) -> dict[str, Any]:
    """Formulas stay text, since they may use names that other conditions define."""
    new = {} if new is None else new
    if not isinstance(new, Mapping) or not all(isinstance(n, str) and n.strip() for n in new):
        cause = f"expected names with conditions, as in {{'inlet': 'x < 1e-9'}}, got {shown(new)}"
        raise InputError(cause, key=f"mesh.{table}")
    merged = {canonical(name): (name, condition) for name, condition in old.items()}
    counts = Counter(map(canonical, new))
    for name, condition in new.items():
        key = f"mesh.{table}.{name}"
        if counts[canonical(name)] > 1:
            raise InputError("is given twice; capitals and small letters count the same", key=key)
        own = condition if isinstance(condition, str) else as_field(condition, mesh, key)
        merged[canonical(name)] = (name, own)
    return dict(merged.values())


def _definitions(scope: Scope) -> tuple[Any, ...]:
    parameters = {name: definition(value) for name, value in scope.parameters.items()}
    return parameters, scope.boundaries, scope.regions


@dataclass(frozen=True, eq=False)
class _Growing:
    """Groups, and those that conditions add. They are joined only once, as that takes time."""

    own: Groups
    added: dict[str, tuple[str, Ints]] = field(default_factory=dict)  # by canonical name

    def __contains__(self, name: str | int) -> bool:
        return canonical(name) in self.added or name in self.own

    def add(self, name: str, mask: Mask) -> None:
        self.added[canonical(name)] = name, np.flatnonzero(mask)

    def spellings(self, word: str) -> list[str]:
        return [self.added[word][0]] if word in self.added else self.own.spellings(word)

    def mask(self, name: str | int) -> Mask:
        if name in self.own and (isinstance(name, int) or canonical(name) not in self.added):
            return self.own.mask(name)
        if name not in self:
            return self.groups().mask(name)  # which refuses it, and lists all
        mask = np.zeros(self.own.members.shape[0], dtype=bool)
        mask[self.added[canonical(name)][1]] = True
        return mask

    def groups(self) -> Groups:
        return self.own.with_groups(list(self.added.values())) if self.added else self.own


@dataclass(frozen=True, eq=False)
class _Centres:
    """Those of the cells; or of the boundary facets, whose `parts` a condition may then name."""

    mesh: Mesh
    parameters: Mapping[str, float]
    regions: _Growing
    parts: _Growing | None = None

    def holds(self, condition: Any) -> Mask:
        points = self._points
        values = self._values(condition) if isinstance(condition, str) else condition.at(points)
        if not (good := (values == 0) | (values == 1)).all():
            i = np.argmin(good)
            raise InputError(
                f"expected a condition such as 'x < 0.5', which is true or false, but it is "
                f"{values[i]:g} {describe_point(points[i])}"
            )
        return np.asarray(values == 1)

    def __iter__(self) -> Iterator[str]:
        """The names that a condition may use."""
        return (name for own in (self.parts, self.regions) if own for name in own.groups())

    def spellings(self, word: str) -> list[str]:
        groups = (own for own in (self.parts, self.regions) if own)
        return list({name for own in groups for name in own.spellings(word)})

    def formula(self, condition: str) -> Formula:
        return Formula(condition, self.parameters, lambda: self)

    def _values(self, condition: str) -> Floats:
        formula = self.formula(condition)
        inside = {name: self._inside(name) for name in formula.regions}
        if self.parts is not None:
            return allowing_for_rounding(formula, self._points, self._rounding, inside)
        x, y, z = self._points.T
        return formula(x, y, z, inside)

    def _inside(self, name: str | int) -> Mask:
        if self.parts is None:
            return self.regions.mask(name)
        if name in self.parts and (isinstance(name, str) or name not in self.regions):
            return self.parts.mask(name)
        return self.regions.mask(name)[self._cells]

    @cached_property
    def _points(self) -> Floats:
        mesh = self.mesh
        return mesh.frame.to_file(mesh.centroids) if self.parts is None else facet_centres(mesh)

    @cached_property
    def _cells(self) -> Ints:
        return locate(self.mesh, self.mesh.frame.to_local(self._points)).cells

    @cached_property
    def _rounding(self) -> Floats:
        """How far saving the mesh may have moved each facet's centre."""
        mesh, first = self.mesh, lineage(self.mesh)[-1]
        corners = mesh.points[mesh.boundary_facets]
        width = np.ptp(corners, axis=1).max(axis=1) if mesh.dimension > 1 else mesh.diameters.min()
        rounding = np.minimum(4 * resolution(first.coordinates), MOST_ROUNDING * width)
        return np.broadcast_to(rounding, len(corners))
