"""Give a mesh the parameters of a problem, and the parts that its conditions select."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ioc_fem.arrays import Floats, Mask
from ioc_fem.checks import shown
from ioc_fem.errors import InputError, about
from ioc_fem.fem.fields import as_field
from ioc_fem.fem.quadrature import describe_point
from ioc_fem.geometry.location import locate
from ioc_fem.geometry.mesh import Mesh, Scope
from ioc_fem.readers.formula import Formula
from ioc_fem.readers.groups import Groups
from ioc_fem.readers.parameters import definition, resolve
from ioc_fem.readers.text import canonical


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
    regions, boundaries = mesh.regions, mesh.boundaries
    centres = mesh.frame.to_file(mesh.centroids)
    for name, condition in scope.regions.items():
        with about(f"mesh.regions.{name}"):
            regions = regions.with_group(name, _holds(condition, centres, mesh, regions))
    centres = facet_centres(mesh)
    for name, condition in scope.boundaries.items():
        with about(f"mesh.boundaries.{name}"):
            holds = _holds(condition, centres, mesh, regions, boundaries)
            boundaries = boundaries.with_group(name, holds)
    return mesh.twin(selected=(regions, boundaries))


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


def facet_centres(mesh: Mesh) -> Floats:
    return np.asarray(mesh.coordinates[mesh.boundary_facets].mean(axis=1))


def _merged(old: Mapping[str, Any], new: Any, mesh: Mesh, table: str) -> dict[str, Any]:
    """Formulas stay text, since they may use names that other conditions define."""
    new = {} if new is None else new
    if not isinstance(new, Mapping) or not all(isinstance(n, str) and n.strip() for n in new):
        cause = f"expected names with conditions, as in {{'inlet': 'x < 1e-9'}}, got {shown(new)}"
        raise InputError(cause, key=f"mesh.{table}")
    merged = {canonical(name): (name, condition) for name, condition in old.items()}
    for name, condition in new.items():
        key = f"mesh.{table}.{name}"
        if sum(canonical(name) == canonical(other) for other in new) > 1:
            raise InputError("is given twice; capitals and small letters count the same", key=key)
        own = condition if isinstance(condition, str) else as_field(condition, mesh, key)
        merged[canonical(name)] = (name, own)
    return dict(merged.values())


def _definitions(scope: Scope) -> tuple[Any, ...]:
    parameters = {name: definition(value) for name, value in scope.parameters.items()}
    return parameters, scope.boundaries, scope.regions


def _holds(
    condition: Any, points: Floats, mesh: Mesh, regions: Groups, parts: Groups | None = None
) -> Mask:
    """At the centres of the cells; or of the boundary facets, whose `parts` it may then name."""
    if isinstance(condition, str):
        known = [*(parts or ()), *regions]
        formula = Formula(condition, mesh.scope.parameters, lambda: known)
        inside = {}
        for name in formula.regions:
            if parts is None:
                inside[name] = regions.mask(name)
            elif name in parts and (isinstance(name, str) or name not in regions):
                inside[name] = parts.mask(name)
            else:
                inside[name] = regions.mask(name)[locate(mesh, mesh.frame.to_local(points)).cells]
        x, y, z = points.T
        values = formula(x, y, z, inside)
    else:
        values = condition.at(points)
    if not (good := (values == 0) | (values == 1)).all():
        i = np.argmin(good)
        raise InputError(
            f"expected a condition such as 'x < 0.5', which is true or false, but it is "
            f"{values[i]:g} {describe_point(points[i])}"
        )
    return np.asarray(values == 1)
