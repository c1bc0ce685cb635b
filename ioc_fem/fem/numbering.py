"""Recognise a mesh, or its vertices or centroids, in another order and with rounded coordinates."""

import numpy as np
import scipy  # loads scipy.spatial on first use

from ioc_fem.arrays import Floats, Ints
from ioc_fem.errors import InputError
from ioc_fem.fem.quadrature import describe_point
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.readers.simplices import edge_lengths, first_equal, least_at_vertices, row_keys


def matching(sites: Floats, wanted: Floats, reach: float | Floats) -> Ints:
    """For each wanted point the site within `reach` of it, or −1. All are −1 if counts differ."""
    if sites.shape != wanted.shape:
        return np.full(len(wanted), -1)
    if (np.abs(sites - wanted).max(axis=1) <= reach).all():
        return np.arange(len(sites))
    distance, order = scipy.spatial.KDTree(sites, balanced_tree=False, compact_nodes=False).query(
        wanted
    )
    return np.where(distance <= reach, order, -1)


def numbering(other: Mesh, mesh: Mesh) -> tuple[Ints, Ints]:
    """For each vertex and each cell of the problem's `mesh`, its number in `other`."""
    if other.cells.shape != mesh.cells.shape or len(other.points) != len(mesh.points):
        raise InputError(
            f"its mesh has {len(other.cells)} cells and {len(other.points)} vertices in "
            f"{other.dimension}D, but the problem's has {len(mesh.cells)} and "
            f"{len(mesh.points)} in {mesh.dimension}D"
        )
    # Coordinates may have been rounded, by a small part of the edges around them.
    lengths = edge_lengths(mesh.points, mesh.edges)[0]
    reach = 1e-2 * least_at_vertices(mesh.edges, lengths, len(mesh.points))
    vertices = matching(other.coordinates, mesh.coordinates, reach)
    if vertices.min() < 0:
        where = describe_point(mesh.coordinates[vertices.argmin()])
        raise InputError(f"its mesh is not the problem's: it has no vertex {where}")
    both = np.sort(np.vstack([other.cells, vertices[mesh.cells]]), axis=1)
    cells = first_equal(row_keys(both))[len(other.cells) :]
    if cells.max() >= len(other.cells):
        raise InputError(
            "its mesh has the problem's vertices but other cells; give that mesh in the problem "
            "file, as [mesh] file"
        )
    return vertices, cells
