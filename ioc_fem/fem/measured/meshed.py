"""Cell or point data of a mesh file, on the problem's mesh or on another of the same domain."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ioc_fem.arrays import Floats, Ints, Mask
from ioc_fem.errors import InputError
from ioc_fem.fem.fields import CellValues, Field, VertexValues
from ioc_fem.fem.measured.boundary_distance import BoundaryDistance
from ioc_fem.fem.measured.cellwise import (
    CellwiseLinear,
    Measured,
    Pieces,
    describe_region,
    needed,
    sign_bounds,
)
from ioc_fem.fem.measured.polynomial import interpolate
from ioc_fem.fem.measured.reconstruction import group_centres, reconstruct
from ioc_fem.fem.numbering import matching
from ioc_fem.fem.quadrature import LARGEST, describe_point
from ioc_fem.geometry.location import locate
from ioc_fem.geometry.mesh import Mesh, from_file
from ioc_fem.geometry.refinement import lineage
from ioc_fem.readers.data_file import CellNodes
from ioc_fem.readers.frame import resolution
from ioc_fem.readers.mesh_file import MeshFile
from ioc_fem.readers.simplices import least_at_vertices
from ioc_fem.readers.text import plural

# Data this many times as wide or as narrow as the domain is probably in other units.
OTHER_UNITS = 5
# Data is continued into cells that lack a value by at most this share of the domain's width.
GAP_MARGIN = 0.2


@dataclass(frozen=True, eq=False, repr=False)
class OnOtherMesh(Measured):
    """Continued linearly across the slivers by which two meshes of a curved domain differ."""

    data_rim: BoundaryDistance
    domain_rim: BoundaryDistance
    rounding: float

    def _beyond(self, points: Floats, continued: Floats) -> tuple[Floats, Floats, Mask]:
        data, domain = self.data_rim, self.domain_rim
        distance, slack = data.nearest(local := data.mesh.frame.to_local(points))
        # Where the true boundary is concave, the problem's mesh reaches past it.
        depth, bulge = domain.nearest(domain.mesh.frame.to_local(points))
        allowed = slack + np.maximum(bulge - depth, 0) + self.rounding
        covered = distance <= allowed
        if not covered.all():  # rounding can put a point just outside all the needles around it
            covered[~covered] = locate(data.mesh, local[~covered], exhaustive=False).outside < 1e-6
        return continued, distance, covered


def from_mesh(
    read: MeshFile,
    mesh: Mesh,
    source: str = "the data",
    nodes: Sequence[CellNodes] = (),
    weight: Field | None = None,
) -> Field:
    """The only array of `read` as a field on the domain of `mesh`; or the cells' own `nodes`."""
    on_points, data = bool(read.point_data), from_file(read)
    (values,) = (read.point_data or read.cell_data).values()
    rounding = tolerance(data.coordinates, mesh)
    _require_same_plane(data, mesh, rounding, source)
    centres = group_centres(data, read.source_cell)
    if nodes:
        sites = np.concatenate([group.sites.reshape(-1, 3) for group in nodes])
        values = np.concatenate([group.values.ravel() for group in nodes])
        whole = [group.source[(np.abs(group.values) < LARGEST).all(axis=1)] for group in nodes]
        kept = np.isin(read.source_cell, np.concatenate(whole))
    else:
        sites = data.frame.to_file(data.points if on_points else centres)
        known = np.abs(values) < LARGEST
        kept = np.asarray(known[data.cells].all(axis=1)) if on_points else known

    margin = rounding
    if not kept.all():
        if nodes:  # a cell without values may touch the domain with its nodes
            refuse_gaps(
                data.frame.to_file(centres), np.where(kept, 0, np.nan), mesh, source, weight
            )
        else:
            refuse_gaps(sites, values, mesh, source, weight)
        if not kept.any():
            raise InputError(f"{source} has no cell with finite values")
        # A cell that lacks a value outside the domain may still reach into it. That earns a margin,
        # but only within the file's mesh.
        blank = CellwiseLinear.interpolating(data, np.zeros(len(data.points)))
        _covering(blank, mesh, source, rounding, weight)
        margin += min(data.diameters[~kept].max(), GAP_MARGIN * np.ptp(mesh.points, axis=0).max())
        data, used = data.part(kept)
        values, centres = values if nodes else values[used if on_points else kept], centres[kept]

    pieces: Pieces
    if nodes:
        known = np.abs(values) < LARGEST
        bounds = sign_bounds(data.frame.to_local(sites[known]), values[known])
        pieces = interpolate(data, read.source_cell[kept], nodes, bounds)
    elif own := _on_own_mesh(data, values, None if on_points else centres, mesh, rounding):
        return own
    elif on_points:
        pieces = CellwiseLinear.interpolating(data, values)
    else:
        pieces = reconstruct(data, values, centres)
    return _covering(pieces, mesh, source, margin, weight)


def _covering(
    pieces: Pieces, mesh: Mesh, source: str, margin: float, weight: Field | None
) -> Field:
    rims = BoundaryDistance(pieces.mesh), BoundaryDistance(mesh)
    field = OnOtherMesh(pieces, source, *rims, margin, weight=weight)
    field.at_vertices(mesh)  # refuses now what would be refused in the midst of a solve
    return field


def _on_own_mesh(
    data: Mesh, values: Floats, centres: Floats | None, mesh: Mesh, rounding: float
) -> Field | None:
    """The values as they are, if they are at the vertices or `centres` of `mesh` or a parent."""
    for own in lineage(mesh):
        if centres is None and data.points.shape == own.points.shape:
            near = least_at_vertices(own.cells, local_tolerance(own, rounding), len(own.points))
            if (order := matching(data.coordinates, own.coordinates, near)).min() >= 0:
                return VertexValues(own, values[order])
        elif centres is not None and data.cells.shape == own.cells.shape:
            order = _cell_order(data, centres, own, rounding)
            if order.min() >= 0:
                return CellValues(own, values[order])
    return None


def warn_of_extent(points: Floats, mesh: Mesh, source: str, *, part: bool) -> None:
    """Warn if the points (x, y, z) seem to be in other units. Those of a `part` may be few."""
    local = mesh.frame.to_local(points[(np.abs(points) < LARGEST).all(axis=1)])
    if not len(local) or not (spans := np.ptp(local, axis=0)).any():
        return
    ratios = (spans / np.ptp(mesh.points, axis=0))[spans > 0]
    if ratios.min() > OTHER_UNITS or (ratios.max() < 1 / OTHER_UNITS and not part):
        ratio = np.exp(np.log(ratios).mean())
        scale = 10.0 ** -round(np.log10(ratio))
        warnings.warn(
            f"{source}: the data is {ratio:.4g} times as wide as the domain; if its coordinates are"
            f" in other units, such as mm for m, convert them with scale = {scale:g}",
            stacklevel=3,
        )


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


def _require_same_plane(data: Mesh, mesh: Mesh, rounding: float, source: str) -> None:
    points = mesh.coordinates
    distance = np.linalg.norm(data.frame.to_file(data.frame.to_local(points)) - points, axis=1)
    if distance.max() > rounding:
        shape = ("line", "plane")[data.dimension - 1]
        raise InputError(
            f"{source} does not cover the domain: it lies in a {shape} that is {distance.max():.3g}"
            f" from the mesh's vertex {describe_point(points[np.argmax(distance)])}"
        )


def needs_data(sites: Floats, mesh: Mesh, weight: Field | None) -> Mask:
    """Which of the points (x, y, z) lie in the domain or on its boundary, and have a weight."""
    local = mesh.frame.to_local(sites)
    off = np.linalg.norm(mesh.frame.to_file(local) - sites, axis=1)
    inside = np.asarray((locate(mesh, local).outside <= 1e-3) & (off <= tolerance(sites, mesh)))
    inside[inside] = needed(weight, sites[inside])
    return inside


def refuse_gaps(
    sites: Floats, values: Floats, mesh: Mesh, source: str, weight: Field | None
) -> None:
    """Values that are not finite do no harm outside the domain."""
    gaps = ~(np.abs(values) < LARGEST)
    sites, values = sites[gaps], values[gaps]
    if gaps.any() and (inside := needs_data(sites, mesh, weight)).any():
        first = np.argmax(inside)
        raise InputError(
            f"{source} has {plural(int(inside.sum()), 'gap')} in the domain: it must be finite, but"
            f" is {values[first]:g} {describe_point(sites[first])}{describe_region(sites[inside])}"
        )
