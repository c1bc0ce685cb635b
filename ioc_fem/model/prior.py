"""What is assumed of w before any data: a first guess, where w is held, and that it is smooth."""

import numpy as np

from ioc_fem.arrays import Floats, Mask
from ioc_fem.core.prior import Prior
from ioc_fem.errors import InputError
from ioc_fem.fem.fields import Constant
from ioc_fem.fem.quadrature import sample, vertex_values
from ioc_fem.fem.spaces import Spaces
from ioc_fem.geometry.components import Components
from ioc_fem.geometry.cylinder import Cylinder, is_signals, space_of
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.geometry.surface import Surface, facets_named
from ioc_fem.model.layout import Layout
from ioc_fem.model.roughness import matrix_of
from ioc_fem.model.statement import Statement
from ioc_fem.operators.states import AllVertices, FreeVertices
from ioc_fem.readers.simplices import components
from ioc_fem.readers.unknown import unknowns_of


def held_vertices(mesh: Mesh, free: bool | tuple[str, ...]) -> Mask:
    """Those of the boundary facets that are not free, so also the rim of a free part."""
    if isinstance(mesh, Components):
        return held_vertices(mesh.base, free).repeat(mesh.count)
    if isinstance(mesh, Cylinder) and not mesh.of_signals:
        return np.tile(held_vertices(mesh.space, free), len(mesh.times))
    if isinstance(free, bool) or is_signals(mesh):
        return mesh.boundary & (not free)
    if isinstance(mesh, Surface):  # its rim is free where it lies in one of those parts
        named = mesh.bulk.boundary_facets[facets_named(mesh.bulk, free)]
        facets = ~np.isin(mesh.vertices[mesh.boundary_facets], named).all(axis=1)
    else:
        facets = ~facets_named(mesh, free)
    return np.isin(np.arange(len(mesh.points)), mesh.boundary_facets[facets])


def held_in(problem: Statement) -> Mask:
    """A known w has no prior that could hold it."""
    return held_vertices(problem.control_mesh, problem.w is not None or problem.w_free)


def first_guess(problem: Statement) -> Floats | None:
    """w₀ at the vertices, unless it is 0; or a known w."""
    if problem.w is not None:
        return vertex_values(problem.w, problem.control_mesh, "lower.w")
    zero = problem.w_0 == Constant(0.0)
    return None if zero else vertex_values(problem.w_0, problem.control_mesh, "upper.w_0")


def layout_of(problem: Statement) -> Layout:
    mesh, known = problem.control_mesh, problem.w is not None
    spaces = FreeVertices(mesh, held_in(problem)) if problem.w_free or known else Spaces(mesh)
    if not len(spaces.interior):
        part = " in the controlled part" * space_of(mesh).embedded
        raise InputError(
            f"mesh: there is no interior vertex{part}, so "
            "w = 0 is the only choice; use more divisions, or refine"
        )
    conditional = bool(unknowns_of(problem.parameters))
    return Layout(spaces, first_guess(problem), known=known, conditional=conditional)


def prior_of(problem: Statement, layout: Layout) -> Prior:
    """For the unknowns w − w₀."""
    spaces = layout.spaces
    constant = sum((own.penalty for own in unknowns_of(problem.parameters).values()), 0.0)
    if layout.known:
        return Prior(1.0, spaces.K, np.zeros(len(spaces.interior)), (), constant)
    beta = np.nan if problem.beta == "auto" else problem.beta  # until it is chosen
    z = sample(problem.zeta, spaces, "upper.zeta").load()
    if layout.w_0 is not None:
        constant += float(
            sample(problem.zeta, AllVertices(spaces.mesh), "upper.zeta").load() @ layout.w_0
        )
    kernel = (
        _kernel(spaces.mesh, layout.held)
        if problem.w_free or space_of(spaces.mesh).embedded
        else ()
    )
    return Prior(beta, matrix_of(spaces, problem.smoothness), z, kernel, constant)


def _kernel(mesh: Mesh, held: Mask) -> tuple[Floats, ...]:
    """A constant on each piece of the domain that is held nowhere."""
    space = space_of(mesh)
    pieces = components(space.edges, len(space.points)) if space.dimension else space.cells[:, 0]
    pieces = np.resize(pieces, len(held))
    return tuple(1.0 * (pieces[~held] == k) for k in np.setdiff1d(pieces, pieces[held]))
