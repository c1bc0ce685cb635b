"""Cell or point data of a mesh file, on the problem's mesh or on another of the same domain."""

from dataclasses import dataclass

import numpy as np

from ioc_fem.arrays import Floats, Ints
from ioc_fem.checks import nearest
from ioc_fem.errors import InputError
from ioc_fem.fem.fields import CellValues, Field, VertexValues
from ioc_fem.fem.location import locate
from ioc_fem.fem.measured.boundary_distance import BoundaryDistance
from ioc_fem.fem.measured.cellwise import CellwiseLinear, Measured, describe_region
from ioc_fem.fem.measured.reconstruction import group_centres, reconstruct
from ioc_fem.fem.mesh import Mesh, from_file
from ioc_fem.fem.numbering import matching
from ioc_fem.fem.quadrature import LARGEST, describe_point
from ioc_fem.fem.refinement import lineage
from ioc_fem.readers.frame import resolution
from ioc_fem.readers.mesh_file import MeshFile
from ioc_fem.readers.simplices import least_at_vertices
from ioc_fem.readers.text import plural

# Arrays that mesh generators and viewers add for their own use.
BOOKKEEPING = ("gmsh:", "medit:", "vtk", "cell_tags", "point_tags")


@dataclass(frozen=True, eq=False)
class OnOtherMesh(Measured):
    """Continued linearly across the slivers by which two meshes of a curved domain differ."""

    data_rim: BoundaryDistance
    domain_rim: BoundaryDistance
    rounding: float

    def _beyond(self, points: Floats, continued: Floats) -> Floats:
        data, domain = self.data_rim, self.domain_rim
        distance, slack = data.nearest(data.mesh.frame.to_local(points))
        # Where the true boundary is concave, the problem's mesh reaches past it.
        depth, bulge = domain.nearest(domain.mesh.frame.to_local(points))
        allowed = slack + np.maximum(bulge - depth, 0) + self.rounding
        self.require_covered(points, distance, distance <= allowed)
        return continued


def from_mesh(
    read: MeshFile,
    mesh: Mesh,
    name: str | None = None,
    component: int | None = None,
    source: str = "the data",
) -> Field:
    """The array `name` of a mesh file as a field on the domain of `mesh`."""
    name = _array_name(read, name, source)
    source, on_points, data = f"{source}: {name!r}", name in read.point_data, from_file(read)
    values = _scalars((read.point_data if on_points else read.cell_data)[name], component, source)
    rounding = tolerance(data.coordinates, mesh)
    _require_same_plane(data, mesh, rounding, source)
    centres = group_centres(data, read.source_cell)
    if not (known := np.abs(values) < LARGEST).all():
        sites = data.frame.to_file(data.points if on_points else centres)
        _refuse_gaps(sites[~known], values[~known], mesh, source)
        kept = np.asarray(known[data.cells].all(axis=1)) if on_points else known
        if not kept.any():
            raise InputError(f"{source} has no cell with finite values")
        data, used = data.part(kept)
        values, centres = values[used if on_points else kept], centres[kept]

    for own in lineage(mesh):
        if on_points and data.points.shape == own.points.shape:
            near = least_at_vertices(own.cells, local_tolerance(own, rounding), len(own.points))
            if (order := matching(data.coordinates, own.coordinates, near)).min() >= 0:
                return VertexValues(own, values[order])
        elif not on_points and data.cells.shape == own.cells.shape:
            order = _cell_order(data, centres, own, rounding)
            if order.min() >= 0:
                return CellValues(own, values[order])
    pieces = (
        CellwiseLinear.interpolating(data, values)
        if on_points
        else reconstruct(data, values, centres)
    )
    field = OnOtherMesh(pieces, source, BoundaryDistance(data), BoundaryDistance(mesh), rounding)
    field.at_vertices(mesh)  # refuses now what would be refused in the midst of a solve
    return field


def tolerance(coordinates: Floats, mesh: Mesh) -> float:
    """How far apart the same point may be in two files, from the digits that files keep."""
    extent = float(np.ptp(mesh.points, axis=0).max())
    digits = 2 * max(resolution(coordinates), resolution(mesh.coordinates))
    return float(np.clip(digits, 1e-5 * extent, 1e-3 * extent))


def _cell_order(data: Mesh, centres: Floats, mesh: Mesh, rounding: float) -> Ints:
    near, placed = local_tolerance(mesh, rounding), data.frame.to_file
    order = matching(placed(data.centroids), mesh.frame.to_file(mesh.centroids), near)
    if order.min() < 0 and mesh.source is not None:  # the same quadrilaterals, split differently
        wanted = mesh.frame.to_file(group_centres(mesh, mesh.source.source_cell))
        return matching(placed(centres), wanted, near)
    return order


def local_tolerance(mesh: Mesh, rounding: float) -> Floats:
    """`rounding`, but well below the height of each cell."""
    return np.asarray(np.minimum(rounding, 0.02 / np.abs(mesh.gradients).max(axis=(0, 1))))


def _array_name(read: MeshFile, name: str | None, source: str) -> str:
    names = sorted(read.point_data.keys() | read.cell_data.keys())
    if name in names:
        return name
    names = [n for n in names if not n.startswith(BOOKKEEPING)]
    if not names:
        raise InputError(f"{source}: holds a mesh, but no point or cell data")
    if name is None and len(names) == 1:
        return names[0]
    listing = ", ".join(map(repr, names))
    if name is None:
        raise InputError(f"{source}: holds several arrays; choose one by `name`: {listing}")
    raise InputError(f"{source}: has no array {name!r}; {nearest(str(name), names)}")


def _scalars(array: Floats, component: int | None, source: str) -> Floats:
    if array.dtype.kind not in "biuf":
        raise InputError(f"{source} does not hold real numbers")
    table = array.reshape(len(array), -1)
    count = table.shape[1]
    if component is None and count == 1:
        component = 0
    if not isinstance(component, int | np.integer) or not 0 <= component < count:
        raise InputError(
            f"{source} has {plural(count, 'component')}, and a field has one: set `component` to "
            f"a number from 0 to {count - 1}"
        )
    return table[:, int(component)].astype(np.float64)


def _require_same_plane(data: Mesh, mesh: Mesh, rounding: float, source: str) -> None:
    points = mesh.coordinates
    distance = np.linalg.norm(data.frame.to_file(data.frame.to_local(points)) - points, axis=1)
    if distance.max() > rounding:
        shape = ("line", "plane")[data.dimension - 1]
        raise InputError(
            f"{source} does not cover the domain: it lies in a {shape} that is {distance.max():.3g}"
            f" from the mesh's vertex {describe_point(points[np.argmax(distance)])}"
        )


def _refuse_gaps(sites: Floats, values: Floats, mesh: Mesh, source: str) -> None:
    """Values that are not finite do no harm outside the domain."""
    local = mesh.frame.to_local(sites)
    off = np.linalg.norm(mesh.frame.to_file(local) - sites, axis=1)
    inside = (locate(mesh, local).outside <= 1e-3) & (off <= tolerance(sites, mesh))
    if inside.any():
        first = np.argmax(inside)
        raise InputError(
            f"{source} has {plural(int(inside.sum()), 'gap')} in the domain: it must be finite, but"
            f" is {values[first]:g} {describe_point(sites[first])}{describe_region(sites[inside])}"
        )
