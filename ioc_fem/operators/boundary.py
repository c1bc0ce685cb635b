"""Dirichlet, Neumann and Robin conditions on named parts of the boundary."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from ioc_fem.arrays import Floats, Mask, Sparse
from ioc_fem.checks import nearest, shown
from ioc_fem.errors import InputError, about
from ioc_fem.fem.fields import Field, from_object
from ioc_fem.fem.in_time import as_field_on
from ioc_fem.fem.quadrature import LARGEST, describe_point, rule
from ioc_fem.fem.vectors import entries_of
from ioc_fem.geometry.components import with_components
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.operators.control_on import KEY as CONTROL_ON
from ioc_fem.operators.control_on import check_part
from ioc_fem.readers.simplices import facet_measures
from ioc_fem.readers.text import plural

KEY = "operator.boundary"
KINDS = ("dirichlet", "neumann", "robin")
FORMS = "{ dirichlet = 0 }, { neumann = 0 } or { robin = 1, value = 0 }"
FREE = "none"  # in place of the Dirichlet data of one component
Conditions = dict[str, dict[str, Any]]


def checked_conditions(given: Any) -> Conditions:
    """Each part's name with one kind of condition and its data."""
    if not isinstance(given, Mapping):
        cause = f"expected the names of boundary parts, each with one of {FORMS}"
        raise InputError(f"{cause}; got {shown(given)}", key=KEY)
    conditions = {}
    for name, condition in given.items():
        with about(f"{KEY}.{name}"):
            conditions[str(name)] = checked_condition(condition)
    return conditions


def checked_condition(condition: Any) -> dict[str, Any]:
    if not isinstance(condition, Mapping):
        raise InputError(f"expected {FORMS}, got {shown(condition)}")
    for key in condition.keys() - {*KINDS, "value"}:
        raise InputError(f"unknown key {key!r}; {nearest(str(key), [*KINDS, 'value'])}")
    kinds = [kind for kind in KINDS if kind in condition]
    if len(kinds) != 1:
        found = f", not {' and '.join(kinds)}" if kinds else ""
        raise InputError(f"expected one of {FORMS}{found}")
    if "value" in condition and kinds != ["robin"]:
        raise InputError(f"value belongs to robin; write the value as {{ {kinds[0]} = … }}")
    return {kinds[0]: None, **({"value": 0.0} if kinds == ["robin"] else {}), **condition}


def bound_conditions(conditions: Conditions, mesh: Mesh, count: int = 1) -> Conditions:
    """The conditions with fields for data, if the mesh has their parts. `count` is that of y."""
    bound = {}
    for name, condition in conditions.items():
        with about(key := f"{KEY}.{name}"):
            check_part(name, mesh)
        on = with_components(mesh, count)
        read = {k: from_object(v, on, f"{key}.{k}", name) for k, v in condition.items()}
        bound[name] = {k: _datum(v, mesh, count, f"{key}.{k}") for k, v in read.items()}
    return bound


def _datum(value: Any, mesh: Mesh, count: int, key: str) -> Any:
    """A field, or a list with an entry for each component."""
    listed = count > 1 and key.endswith("dirichlet") and isinstance(value, list | tuple)
    free = [own is None or str(own).lower() == FREE for own in value] if listed else []
    value = [0.0 if no else own for no, own in zip(free, value, strict=True)] if free else value
    entries = entries_of(as_field_on(value, with_components(mesh, count), key))
    entries = [FREE if free and free[i] else own for i, own in enumerate(entries)]
    return entries if entries[1:] else entries[0]


@dataclass(frozen=True, eq=False)
class Sides:
    """Which facets of the boundary have which condition."""

    conditions: Conditions
    parts: dict[str, Mask]
    plain: Mask  # y = 0 holds there, since nothing else is said
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, bound: Conditions, mesh: Mesh, dirichlet: bool, controlled: Mask | None) -> Self:
        """`dirichlet` says whether y = 0 holds on the facets without a condition or a control."""
        parts = _parts(bound, mesh)
        controlled = np.zeros(len(mesh.boundary_facets), bool) if controlled is None else controlled
        for name in (name for name in bound if "dirichlet" in bound[name]):
            partly = isinstance(own := bound[name]["dirichlet"], list) and FREE in own
            if (both := parts[name] & controlled).any() and not partly:
                raise InputError(
                    f"has {plural(int(both.sum()), 'facet')} of {name!r}, whose Dirichlet condition"
                    " leaves no flux to control; to steer the value of y, give that part a large "
                    "robin = r and set control = r",
                    key=CONTROL_ON,
                )
        warnings = tuple(
            f"{KEY}.{name}: the mesh file's group also reaches inside the domain; the condition "
            "holds only on its share of the boundary"
            for name in bound
            if any(mesh.boundaries.labels[i].inner for i in mesh.boundaries.find(name))
        )
        return cls(
            bound, parts, ~np.any([controlled, *parts.values()], axis=0) & dirichlet, warnings
        )


@dataclass(frozen=True, eq=False)
class BoundaryTerms:
    """What the conditions add to a state equation, on all vertices."""

    fixed: Mask  # the Dirichlet vertices
    lift: Floats  # y there, and 0 elsewhere
    matrix: Sparse  # ∫ robin φᵢ φⱼ
    load: Floats  # ∫ (neumann + robin·value) φᵢ
    warnings: tuple[str, ...]


def boundary_terms(
    conditions: Conditions, mesh: Mesh, dirichlet: bool = True, controlled: Mask | None = None
) -> BoundaryTerms:
    count, facets = len(mesh.points), mesh.boundary_facets
    lift, load, matrix = np.zeros(count), np.zeros(count), sparse.csr_array((count, count))
    sides = Sides.of(conditions := bound_conditions(conditions, mesh), mesh, dirichlet, controlled)
    parts, held = sides.parts, sides.plain.copy()
    for name, condition in conditions.items():
        own = facets[parts[name]]
        data = {
            key: values_at(
                field, data_points(mesh, name, key), f"{KEY}.{name}.{key}", key == "robin"
            )
            for key, field in condition.items()
        }
        if "dirichlet" in data:
            held |= parts[name]
            lift[np.unique(own)] = data["dirichlet"]
            continue
        phi, weights = rule(mesh.dimension - 1)
        weights = weights[:, None] * facet_measures(mesh.points, own)
        flux = data["neumann"] if "neumann" in data else data["robin"] * data["value"]
        moments = phi.T @ (weights * flux.reshape(weights.shape))
        load += np.bincount(own.T.ravel(), moments.ravel(), count)
        if "robin" in data:
            local = np.einsum(
                "qi,qj,qf->fij", phi, phi, weights * data["robin"].reshape(-1, len(own))
            )
            rows = np.broadcast_to(own[:, :, None], local.shape)
            entries = (local.ravel(), (rows.ravel(), rows.transpose(0, 2, 1).ravel()))
            matrix = matrix + sparse.csr_array(entries, shape=matrix.shape)
    fixed = np.zeros(count, dtype=bool)
    fixed[facets[held]] = True
    return BoundaryTerms(fixed, lift, matrix, load, sides.warnings)


def data_points(mesh: Mesh, name: str, key: str, midpoints: bool = False) -> Floats:
    """Where a part's datum is sampled: at its nodes, or at its facets' quadrature points."""
    facets = mesh.boundary_facets[mesh.boundaries.mask(name)]
    if key == "dirichlet" and midpoints:
        pairs = facets[:, np.transpose(np.triu_indices(mesh.dimension))].reshape(-1, 2)
        return np.asarray(mesh.coordinates[np.unique(np.sort(pairs), axis=0)].mean(axis=1))
    if key == "dirichlet":
        return np.asarray(mesh.coordinates[np.unique(facets)])
    phi = rule(mesh.dimension - 1)[0]
    return np.asarray(np.einsum("qi,fix->qfx", phi, mesh.coordinates[facets]).reshape(-1, 3))


def _parts(conditions: Conditions, mesh: Mesh) -> dict[str, Mask]:
    """The facets of each part. Those with a flux must be apart, or it would count twice."""
    parts = {name: mesh.boundaries.mask(name) for name in conditions}
    fluxes: list[str] = []
    taken = np.zeros(len(mesh.boundary_facets), dtype=bool)
    for name, part in parts.items():
        if not part.any():
            cause = "has no facet on the boundary; a condition cannot hold inside the domain"
            raise InputError(cause, key=f"{KEY}.{name}")
        if "dirichlet" in conditions[name]:
            continue
        for other in fluxes if taken[part].any() else ():
            if (shared := part & parts[other]).any():
                where = mesh.coordinates[mesh.boundary_facets[np.argmax(shared)]].mean(axis=0)
                raise InputError(
                    f"shares {plural(int(shared.sum()), 'facet')} with {other!r}, the first "
                    f"{describe_point(where)}; a facet takes one Neumann or Robin condition, so "
                    'name the rest of a part in mesh.boundaries, as in "wall and not inlet"',
                    key=f"{KEY}.{name}",
                )
        fluxes.append(name)
        taken |= part
    return parts


def values_at(field: Field, points: Floats, key: str, signed: bool) -> Floats:
    with about(key):
        values = field.at(points)
    for good, what in (
        (np.abs(values) < LARGEST, "finite"),
        ((values >= 0) | (not signed), "0 or more"),
    ):
        if not good.all():
            i = np.argmin(good)
            cause = f"must be {what}, but is {values[i]:g} {describe_point(points[i])}"
            raise InputError(cause, key=key)
    return values
