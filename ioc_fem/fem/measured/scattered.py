"""Values at scattered points: linear on their Delaunay triangulation, and continued to the rim."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import eye_array
from scipy.spatial import KDTree

from ioc_fem.arrays import Floats, Ints, Mask, Sparse
from ioc_fem.errors import InputError
from ioc_fem.fem.fields import Field, VertexValues
from ioc_fem.fem.measured.boundary_distance import BoundaryDistance
from ioc_fem.fem.measured.cellwise import CellwiseLinear, Measured, describe_region
from ioc_fem.fem.measured.cloud import (
    Coverage,
    averaged_repeats,
    coverage,
    station_means,
    stations,
    triangulate,
)
from ioc_fem.fem.measured.meshed import (
    OnOtherMesh,
    local_tolerance,
    tolerance,
)
from ioc_fem.fem.measured.reconstruction import reconstruct
from ioc_fem.fem.measured.slits import Walls
from ioc_fem.fem.numbering import matching
from ioc_fem.fem.quadrature import LARGEST, describe_point
from ioc_fem.geometry.cell_walk import CellWalk
from ioc_fem.geometry.location import is_steep
from ioc_fem.geometry.mesh import Mesh, from_rows
from ioc_fem.geometry.refinement import lineage

# However few the points: beyond their simplices they reach this share of the domain's diagonal.
FARTHEST = 0.3
NEAREST = 24


@dataclass(frozen=True, eq=False, repr=False)
class Scattered(Measured):
    """Between the simplices and the boundary, the nearest point's least-squares plane holds."""

    values: Floats
    cover: Coverage
    walls: Walls | None = None
    cut: Mask | None = None  # the edges that the walls separate

    @property
    def points(self) -> Floats:
        return self.pieces.mesh.points

    def _find(self, points: Floats, guess: Ints | None) -> tuple[Ints, Mask]:
        cells, outside = self._search.find(points, guess)
        return cells, outside | self.cover.long[cells]

    def _beyond(self, points: Floats, continued: Floats) -> tuple[Floats, Floats, Mask]:
        local = self.pieces.mesh.frame.to_local(points)
        distance, nearest = map(np.asarray, self._tree.query(local))
        covered = distance <= self.cover.reach[nearest]
        hidden = self._separated(local, nearest)
        if (again := np.flatnonzero(hidden | ~covered)).size:
            # Beside a dense cluster a sparser point may still reach, and at a slit a farther one.
            count = min(NEAREST, len(self.points))
            distances, others = map(np.asarray, self._tree.query(local[again], k=count))
            behind = self._separated(local[again].repeat(count, axis=0), others.ravel())
            behind = behind.reshape(others.shape)
            behind[behind.all(axis=1)] = False  # on a slit without width, both sides count
            covered[again] = ((distances <= self.cover.reach[others]) & ~behind).any(axis=1)
            first = np.arange(len(again)), behind.argmin(axis=1)
            distance[again], nearest[again] = distances[first], others[first]
        needed, index = np.unique(nearest, return_inverse=True)
        rise = np.einsum("pd,pd->p", self._slopes(needed)[index], local - self.points[nearest])
        values = np.clip(self.values[nearest] + covered * rise, *self.pieces.bounds)
        return values, distance, covered

    def _separated(self, places: Floats, sites: Ints) -> Mask:
        if self.walls is None:
            return np.zeros(len(sites), dtype=bool)
        return self.walls.separate(places, self.points[sites])

    def _slopes(self, sites: Ints) -> Floats:
        rings = self._neighbours(sites)
        own = np.repeat(sites, np.diff(rings.indptr))
        x = (self.points[rings.indices] - self.points[own]) / self.cover.spacing[own, None]
        weighted = x / (1 + np.einsum("pd,pd->p", x, x))[:, None] ** 2
        rise = self.values[rings.indices] - self.values[own]
        starts = rings.indptr[:-1]
        normal = np.add.reduceat(weighted[:, :, None] * x[:, None, :], starts)
        right = np.add.reduceat(weighted * rise[:, None], starts)
        slopes = np.linalg.pinv(normal, hermitian=True) @ right[:, :, None]
        steep = is_steep(np.column_stack([self.values[rings.indices], self.values[own]]))
        slopes[np.logical_or.reduceat(steep, starts)] = 0
        return np.asarray(slopes[:, :, 0] / self.cover.spacing[sites, None])

    def _neighbours(self, sites: Ints) -> Sparse:
        """Two rings around each site, since the nearest points may all lie on one line."""
        if (thinned := self.cover.thinned) is None:
            return (self._adjacency[sites] @ self._adjacency).tocsr()
        count = min(4**self.pieces.mesh.dimension, len(thinned))
        others = thinned[KDTree(self.points[thinned]).query(self.points[sites], k=count)[1]]
        behind = self._separated(self.points[sites.repeat(count)], others.ravel())
        others = np.where(behind.reshape(others.shape), sites[:, None], others)
        return from_rows(others, 1.0, len(self.points))

    @cached_property
    def _search(self) -> CellWalk:
        return CellWalk(self.pieces.mesh, convex=True)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.points, balanced_tree=False, compact_nodes=False)

    @cached_property
    def _adjacency(self) -> Sparse:
        cloud, count = self.pieces.mesh, len(self.points)
        incidence = from_rows(
            cloud.cells if self.cut is None else cloud.edges[~self.cut], 1.0, count
        )
        return (incidence.T @ incidence + eye_array(count)).tocsr()


def from_points(
    coordinates: Mapping[str, Floats],
    values: Floats,
    mesh: Mesh,
    source: str = "the data",
    weight: Field | None = None,
) -> Field:
    """`values` at points, whose coordinates go by the names x, y, z, as a field on `mesh`."""
    points, values = _in_mesh_frame(coordinates, values, mesh, source)
    rounding = tolerance(mesh.frame.to_file(points), mesh)
    for own in lineage(mesh):
        if (field := _on_own_mesh(points, values, own, rounding, source)) is not None:
            return field

    cloud, values = _triangulated(points, values, mesh, source)
    if (station := stations(cloud)) is not None:
        means = station_means(station, np.column_stack([cloud.points, values]))
        cloud, values = _triangulated(means[:, :-1], means[:, -1], mesh, source)
    walls, cut = Walls.of(mesh), None
    if walls and (lost := walls.enclose(cloud.points, float(np.median(cloud.diameters)))).any():
        cloud, values = _triangulated(cloud.points[~lost], values[~lost], mesh, source)
    cover = coverage(cloud, mesh)
    farthest = FARTHEST * np.linalg.norm(np.ptp(mesh.points, axis=0))
    cover = replace(cover, reach=np.minimum(cover.reach, farthest))
    if walls:
        cut = walls.separate(*cloud.points[cloud.edges.T])
        cover = replace(cover, long=cover.long | cut[cloud.cell_edges].any(axis=1))
    pieces = CellwiseLinear.interpolating(cloud, values)
    field = Scattered(pieces, source, values, cover, walls, cut, weight=weight)
    field.at_vertices(mesh)  # refuses now what would be refused in the midst of a solve
    return field


def _triangulated(points: Floats, values: Floats, mesh: Mesh, source: str) -> tuple[Mesh, Floats]:
    points, values = averaged_repeats(points, values)
    if not len(cells := triangulate(points)):
        raise _too_flat(source, mesh.dimension)
    cloud, used = Mesh(points, cells, mesh.frame).part()
    return cloud, values[used]


def _on_own_mesh(
    points: Floats, values: Floats, mesh: Mesh, rounding: float, source: str
) -> Field | None:
    """Values at the mesh's vertices or centroids need no triangulation of their own."""
    near = local_tolerance(mesh, rounding)
    if (order := matching(points, mesh.points, near.min())).min() >= 0:
        return VertexValues(mesh, values[order])
    if (order := matching(points, mesh.centroids, near)).min() >= 0:
        pieces, rim = reconstruct(mesh, values[order], mesh.centroids), BoundaryDistance(mesh)
        return OnOtherMesh(pieces, source, rim, rim, rounding)
    return None


def placed_points(
    coordinates: Mapping[str, Floats], mesh: Mesh, source: str
) -> tuple[Floats, Floats]:
    """The points in the mesh's line, plane or space, and as (x, y, z).

    A coordinate that follows from the others there may be missing.
    """
    frame, given = mesh.frame, [i for i, axis in enumerate("xyz") if axis in coordinates]
    axes = frame.axes[:, given]
    if not given or np.linalg.matrix_rank(axes, tol=1e-3) < mesh.dimension:
        needed = ["xyz"[i] for i in np.flatnonzero(frame.axes.any(axis=0))]
        raise InputError(f"{source}: needs the coordinate columns {', '.join(needed)}")
    columns = np.column_stack([coordinates["xyz"[i]] for i in given]).astype(np.float64)
    require_finite(columns, source)
    points = (columns - frame.origin[given]) @ np.linalg.pinv(axes)
    placed = np.array(frame.to_file(points))
    placed[:, given] = columns
    return points, placed


def require_finite(coordinates: Floats, source: str) -> None:
    if not (np.abs(coordinates) < LARGEST).all():
        raise InputError(f"{source}: the coordinates must be finite")


def _in_mesh_frame(
    coordinates: Mapping[str, Floats], values: Floats, mesh: Mesh, source: str
) -> tuple[Floats, Floats]:
    """The points in the mesh's line, plane or space, where they must lie, and finite values."""
    points, placed = placed_points(coordinates, mesh, source)
    values = np.asarray(values, dtype=np.float64)
    if (gaps := ~(np.abs(values) < LARGEST)).any():
        raise InputError(
            f"{source}: must be finite, but is {values[gaps][0]:g} "
            f"{describe_point(placed[gaps][0])}{describe_region(placed[gaps])}"
        )
    distance = np.linalg.norm(mesh.frame.to_file(points) - placed, axis=1)
    if distance.max(initial=0) > 1e-3 * np.ptp(mesh.points, axis=0).max():
        raise InputError(
            f"{source}: the point {describe_point(placed[np.argmax(distance)])} is "
            f"{distance.max():.3g} off the {('line', 'plane')[mesh.dimension - 1]} of the mesh"
        )
    if len(points) <= mesh.dimension:
        raise _too_flat(source, mesh.dimension)
    return points, values


def _too_flat(source: str, dimension: int) -> InputError:
    shape = ("at one place", "on one line", "in one plane")[dimension - 1]
    return InputError(f"{source} does not cover the domain: all its points lie {shape}")
