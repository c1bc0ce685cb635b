"""A coarser mesh of roughly the same domain, for a mesh that comes without one.

It only has to give the solver a good start, so it may cut corners of the boundary.
"""

import numpy as np

from ioc_fem.arrays import Floats, Mask
from ioc_fem.fem.location import locate
from ioc_fem.fem.mesh import Mesh, Refinement
from ioc_fem.readers.simplices import delaunay, edge_vectors, least_at_vertices, normal


def coarsen(mesh: Mesh) -> Mesh | None:
    """The mesh's own coarser one, or the Delaunay mesh of about every second vertex."""
    if mesh.coarser is not None:
        return mesh.coarser.coarse if isinstance(mesh.coarser, Refinement) else mesh.coarser()
    random = np.random.default_rng(0)
    kept = _independent_vertices(mesh, random)
    if kept.sum() <= mesh.dimension + 1:
        return None
    points = mesh.points[kept]
    # Points of a regular grid share circumspheres, which gives cells without measure.
    reach = least_at_vertices(mesh.cells, mesh.diameters, len(mesh.points))
    jitter = (0.1 * reach * ~mesh.boundary)[kept, None] if mesh.dimension == 3 else 0.0
    points = points + jitter * random.uniform(-1, 1, points.shape)
    if not len(cells := delaunay(points)):
        return None
    corners = points[cells]
    sides = corners[:, 1:] - corners[:, :1]
    solid = np.abs(np.linalg.det(sides)) > 1e-7 * np.linalg.norm(sides, axis=2).prod(axis=1)
    inside = locate(mesh, corners.mean(axis=1), exhaustive=False).outside < 0.25
    good = solid & inside
    return Mesh(points, cells, mesh.frame).part(good)[0] if good.any() else None


def _independent_vertices(mesh: Mesh, random: np.random.Generator) -> Mask:
    """A maximal set of vertices without common edges, by Luby's rounds; corners go first."""
    count = len(mesh.points)
    rank = random.random(count) + mesh.boundary * (1 + 1e6 * np.round(_bend(mesh), 2))
    kept, undecided = np.zeros(count, dtype=bool), np.ones(count, dtype=bool)
    first, second = mesh.edges.T
    while undecided.any():
        winners = undecided.copy()
        winners[np.where(rank[first] < rank[second], first, second)] = False
        kept |= winners
        undecided &= ~winners
        undecided[second[winners[first]]] = undecided[first[winners[second]]] = False
        still = undecided[first] & undecided[second]
        first, second = first[still], second[still]
    return kept


def _bend(mesh: Mesh) -> Floats:
    """0 where the boundary is flat, up to 1 at a spike: how much its normals cancel at a vertex."""
    facets = mesh.boundary_facets
    if mesh.dimension == 1:
        return np.zeros(len(mesh.points))
    axis = normal(edge_vectors(mesh.points, facets)).T  # outer products need no orientation
    axis = axis / np.linalg.norm(axis, axis=1, keepdims=True)
    vertices, place = np.unique(facets, return_inverse=True)
    spread = np.zeros((len(vertices), mesh.dimension, mesh.dimension))
    np.add.at(spread, place.reshape(facets.shape), np.einsum("fi,fj->fij", axis, axis)[:, None])
    values = np.linalg.eigvalsh(spread)
    bend = np.zeros(len(mesh.points))
    bend[vertices] = 1 - values[:, -1] / values.sum(axis=1)
    return bend
