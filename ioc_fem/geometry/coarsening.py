"""A coarser mesh of roughly the same domain, for a mesh that comes without one.

It only has to give the solver a good start, so it may cut corners of the boundary.
"""

from functools import partial

import numpy as np
import scipy  # loads scipy.spatial on first use

from ioc_fem.arrays import Floats, Mask
from ioc_fem.geometry.location import locate
from ioc_fem.geometry.mesh import Grouping, Mesh, Refinement
from ioc_fem.readers.groups import Groups
from ioc_fem.readers.simplices import delaunay, edge_vectors, least_at_vertices, normal


def coarsen(mesh: Mesh) -> Mesh | None:
    """The mesh's own coarser one, or the Delaunay mesh of about every second vertex."""
    step = mesh.coarser
    coarse = step.coarse if isinstance(step, Refinement) else step() if step else _thinned(mesh)
    if coarse is None or (step and not mesh.scope.has_conditions):
        return coarse
    # A condition such as x < 1e-9 need not hold where a corner is cut, so names go by nearness.
    return coarse.twin(grouping=partial(_nearest_groups, mesh), scope=mesh.scope, selected=None)


def _nearest_groups(fine: Mesh, coarse: Mesh) -> Grouping:
    centres = [mesh.points[mesh.boundary_facets].mean(axis=1) for mesh in (fine, coarse)]
    return (
        _nearest(fine.regions, fine.centroids, coarse.centroids),
        _nearest(fine.boundaries, *centres),
    )


def _nearest(groups: Groups, fine: Floats, coarse: Floats) -> Groups:
    """Each member goes with the nearest fine one. A group that would vanish gets one member."""
    if not groups.labels:
        return Groups.of(groups.noun, len(coarse))
    parents = np.asarray(scipy.spatial.KDTree(fine).query(coarse)[1])
    ungrouped = scipy.sparse.csr_array((np.diff(groups.members.indptr) == 0)[:, None] * 1.0)
    members = scipy.sparse.csc_array(scipy.sparse.hstack([groups.members, ungrouped]))
    lost = (members[parents].sum(axis=0) == 0) & (np.diff(members.indptr) > 0)
    if lost.any():
        first = members.indices[members.indptr[:-1][lost]]
        parents[scipy.spatial.KDTree(coarse).query(fine[first])[1]] = first
    return groups.taken(parents)


def _thinned(mesh: Mesh) -> Mesh | None:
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
