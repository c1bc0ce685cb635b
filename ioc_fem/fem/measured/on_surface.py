"""Data in a mesh file whose cells lie on the boundary of the domain."""

import numpy as np

from ioc_fem.errors import InputError
from ioc_fem.fem.fields import CellValues, Field, VertexValues
from ioc_fem.fem.measured.along_boundary import along_boundary
from ioc_fem.fem.measured.cellwise import require_covered
from ioc_fem.fem.quadrature import LARGEST
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.geometry.probing import Probes
from ioc_fem.readers.formats.raw import RawMesh

SIMPLICES = {1: "line", 2: "triangle"}


def simplices_in(raw: RawMesh, surface: Mesh) -> Mesh | None:
    """The file's mesh, if all its cells are of the kind that `surface` has."""
    if {shape for shape, _ in raw.blocks} != {SIMPLICES[surface.dimension]}:
        return None
    points = np.pad(raw.points, [(0, 0), (0, 3 - raw.points.shape[1])])
    cells = np.concatenate([cells for _, cells in raw.blocks])
    return Mesh(surface.frame.to_local(points), cells, surface.frame)


def on_surface(raw: RawMesh, name: str, surface: Mesh, source: str) -> Field:
    """Simplices keep their values. Of other cells, the vertices or centres count as points."""
    if not (on_cells := name in raw.cell_data) and name not in raw.point_data:
        raise InputError(f"{source} must be point data or cell data to lie on a boundary")
    values = np.ravel(np.concatenate(raw.cell_data[name]) if on_cells else raw.point_data[name])
    if not (np.abs(values) < LARGEST).all():
        raise InputError(f"{source} has values that are not finite")
    if (own := simplices_in(raw, surface)) is None or not own.measures.min() > 0:
        centres = [raw.points[cells].mean(axis=1) for _, cells in raw.blocks]
        sites = dict(zip("xyz", (np.vstack(centres) if on_cells else raw.points).T, strict=False))
        return along_boundary(sites, values, surface.coordinates[surface.cells], source)
    places = surface.frame.to_file(surface.centroids)
    probes = Probes.at(own, places)
    covered = probes.distance <= probes.reach
    require_covered(source, places, probes.distance, covered, "the controlled part")
    return (CellValues if on_cells else VertexValues)(own, values.astype(np.float64))
