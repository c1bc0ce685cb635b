"""Values at scattered points: linear on their Delaunay triangulation, and continued to the rim."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from math import prod

import numpy as np
from scipy.spatial import KDTree

from ioc_fem.arrays import Floats, Ints, Mask, Sparse
from ioc_fem.errors import InputError
from ioc_fem.fem.fields import Field, VertexValues
from ioc_fem.fem.measured.boundary_distance import BoundaryDistance
from ioc_fem.fem.measured.cellwise import CellwiseLinear, Measured, describe_region
from ioc_fem.fem.measured.meshed import (
    OnOtherMesh,
    in_domain,
    local_tolerance,
    tolerance,
    warn_of_extent,
)
from ioc_fem.fem.measured.reconstruction import reconstruct
from ioc_fem.fem.numbering import matching
from ioc_fem.fem.quadrature import LARGEST, describe_point
from ioc_fem.geometry.cell_walk import CellWalk
from ioc_fem.geometry.location import is_steep
from ioc_fem.geometry.mesh import Mesh, from_rows
from ioc_fem.geometry.refinement import lineage
from ioc_fem.readers.series import Choice
from ioc_fem.readers.simplices import delaunay, edge_lengths, least_at_vertices, signed_measures
from ioc_fem.readers.table import Options, read_points

# A place is covered if a point is within REACH spacings of it. By dimension: for a regular grid,
# and for points drawn at random, which leave larger gaps by chance.
REACH = {1: (2.0, 18.0), 2: (1.5, 3.0), 3: (1.2, 1.8)}
# 1 − lower quartile / median of the simplices' diameters, for points drawn at random.
RANDOM_SPREAD = {1: 0.45, 2: 0.16, 3: 0.09}
# However few the points: beyond their simplices they reach this share of the domain's diagonal.
FARTHEST = 0.3
NEAREST = 24


@dataclass(frozen=True, eq=False)
class Scattered(Measured):
    """Between the simplices and the boundary, the nearest point's least-squares plane holds."""

    values: Floats
    long: Mask  # simplices that line the hull or bridge a hole: what they span is not measured
    spacing: Floats  # around each point
    reach: Floats

    @property
    def points(self) -> Floats:
        return self.pieces.mesh.points

    def _find(self, points: Floats, guess: Ints | None) -> tuple[Ints, Mask]:
        cells, outside = self._search.find(points, guess)
        return cells, outside | self.long[cells]

    def _beyond(self, points: Floats, continued: Floats) -> Floats:
        local = self.pieces.mesh.frame.to_local(points)
        distance, nearest = self._tree.query(local)
        covered = distance <= self.reach[nearest]
        if not covered.all():  # beside a dense cluster, a sparser point may still reach
            count = min(NEAREST, len(self.points))
            distances, others = self._tree.query(local[~covered], k=count)
            covered[~covered] = (distances <= self.reach[others]).any(axis=1)
        self.require_covered(points, np.asarray(distance), covered)
        needed, index = np.unique(nearest, return_inverse=True)
        rise = np.einsum("pd,pd->p", self._slopes(needed)[index], local - self.points[nearest])
        return np.asarray(np.clip(self.values[nearest] + rise, *self.pieces.bounds))

    def _slopes(self, sites: Ints) -> Floats:
        """Fitted to two rings of neighbours: the nearest points may all lie on one line."""
        rings = (self._adjacency[sites] @ self._adjacency).tocsr()
        own = np.repeat(sites, np.diff(rings.indptr))
        x = (self.points[rings.indices] - self.points[own]) / self.spacing[own, None]
        weighted = x / (1 + np.einsum("pd,pd->p", x, x))[:, None] ** 2
        rise = self.values[rings.indices] - self.values[own]
        starts = rings.indptr[:-1]
        normal = np.add.reduceat(weighted[:, :, None] * x[:, None, :], starts)
        right = np.add.reduceat(weighted * rise[:, None], starts)
        slopes = np.linalg.pinv(normal, hermitian=True) @ right[:, :, None]
        steep = is_steep(np.column_stack([self.values[rings.indices], self.values[own]]))
        slopes[np.logical_or.reduceat(steep, starts)] = 0
        return np.asarray(slopes[:, :, 0] / self.spacing[sites, None])

    @cached_property
    def _search(self) -> CellWalk:
        return CellWalk(self.pieces.mesh, convex=True)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.points, balanced_tree=False, compact_nodes=False)

    @cached_property
    def _adjacency(self) -> Sparse:
        incidence = from_rows(self.pieces.mesh.cells, 1.0, len(self.points))
        return (incidence.T @ incidence).tocsr()


def from_table(
    path: str | os.PathLike[str], mesh: Mesh, name: str | None, choice: Choice, scale: float
) -> Field:
    """A table's column as a field on `mesh`. Gaps are refused only inside the domain."""
    table, source = read_points(path, Options(name, None, choice, (scale,))), str(path)
    coordinates = table.coordinates
    sites, known = _placed(coordinates, mesh, source)[1], np.isfinite(table.values)
    warn_of_extent(sites[known] if known.any() else sites, mesh, source)
    gaps = np.flatnonzero(~known)
    if gaps.size and (inside := gaps[in_domain(sites[gaps], mesh)]).size:
        raise InputError(
            f"{table.describe_gaps(inside)}. The domain needs data there"
            f"{describe_region(sites[inside])}; fill in or delete these rows",
            key=source,
        )
    if not known.any():
        raise InputError("no row has a value", key=source)
    coordinates = {axis: x[known] for axis, x in coordinates.items()}
    field = from_points(coordinates, table.values[known], mesh, source)
    return field.noted(*(f"{source}: {note}" for note in table.notes))


def from_points(
    coordinates: Mapping[str, Floats], values: Floats, mesh: Mesh, source: str = "the data"
) -> Field:
    """`values` at points, whose coordinates go by the names x, y, z, as a field on `mesh`."""
    points, values = _in_mesh_frame(coordinates, values, mesh, source)
    rounding = tolerance(mesh.frame.to_file(points), mesh)
    for own in lineage(mesh):
        if (field := _on_own_mesh(points, values, own, rounding, source)) is not None:
            return field

    points, values = _averaged_repeats(points, values)
    whole, used = Mesh(points, _triangulate(points, source), mesh.frame).part()
    values = values[used]
    spacing, reach = _spacing_and_reach(whole)
    longest = 2 * reach if whole.dimension == 1 else np.minimum(2 * reach, 3 * spacing)
    long = whole.diameters > longest[whole.cells].max(axis=1)
    reach = np.minimum(reach, FARTHEST * np.linalg.norm(np.ptp(mesh.points, axis=0)))
    field = Scattered(
        CellwiseLinear.interpolating(whole, values), source, values, long, spacing, reach
    )
    field.at_vertices(mesh)  # refuses now what would be refused in the midst of a solve
    return field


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


def _placed(coordinates: Mapping[str, Floats], mesh: Mesh, source: str) -> tuple[Floats, Floats]:
    """The points in the mesh's line, plane or space, and as (x, y, z).

    A coordinate that follows from the others there may be missing.
    """
    frame, given = mesh.frame, [i for i, axis in enumerate("xyz") if axis in coordinates]
    axes = frame.axes[:, given]
    if not given or np.linalg.matrix_rank(axes, tol=1e-3) < mesh.dimension:
        needed = ["xyz"[i] for i in np.flatnonzero(frame.axes.any(axis=0))]
        raise InputError(f"{source}: needs the coordinate columns {', '.join(needed)}")
    columns = np.column_stack([coordinates["xyz"[i]] for i in given]).astype(np.float64)
    if not (np.abs(columns) < LARGEST).all():
        raise InputError(f"{source}: the coordinates must be finite")
    points = (columns - frame.origin[given]) @ np.linalg.pinv(axes)
    placed = np.array(frame.to_file(points))
    placed[:, given] = columns
    return points, placed


def _in_mesh_frame(
    coordinates: Mapping[str, Floats], values: Floats, mesh: Mesh, source: str
) -> tuple[Floats, Floats]:
    """The points in the mesh's line, plane or space, where they must lie, and finite values."""
    points, placed = _placed(coordinates, mesh, source)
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


def _averaged_repeats(points: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The distinct points in lexicographic order, each with the mean of its measurements."""
    order = np.lexsort(points.T[::-1])
    points, values = points[order], values[order]
    starts = np.flatnonzero(np.r_[True, (points[1:] != points[:-1]).any(axis=1)])
    return points[starts], np.add.reduceat(values, starts) / np.diff(starts, append=len(values))


def _triangulate(points: Floats, source: str) -> Ints:
    """Delaunay simplices of distinct points in lexicographic order, without flat ones."""
    d = points.shape[1]
    counts = [len(np.unique(x)) for x in points.T]
    if prod(counts) == len(points):
        cells = _grid_simplices(counts)
    else:
        cells = delaunay(points)
        size = edge_lengths(points, cells).max(axis=0)
        cells = cells[np.abs(signed_measures(points, cells)) > 1e-9 * size**d]
    if not len(cells):
        raise _too_flat(source, d)
    return cells


def _grid_simplices(counts: list[int]) -> Ints:
    """Kuhn's triangulation of a full grid: Qhull is slowest on points as regular as these."""
    number = np.arange(prod(counts)).reshape(counts)
    origins = number[(slice(-1),) * len(counts)].ravel()
    strides = [prod(counts[i + 1 :]) for i in range(len(counts))]
    paths = np.array([np.cumsum([0, *order]) for order in permutations(strides)])
    return np.asarray((origins[:, None, None] + paths).reshape(-1, len(counts) + 1))


def _spacing_and_reach(mesh: Mesh) -> tuple[Floats, Floats]:
    """Around each point: the typical diameter of a simplex, and the radius that it covers."""
    quartile, median = np.quantile(mesh.diameters, [0.25, 0.5])
    irregular = min(1.0, (1 - quartile / median) / RANDOM_SPREAD[mesh.dimension])
    # The smallest simplex at a point follows a grading, and ignores a hole next to the point.
    spacing = np.maximum(least_at_vertices(mesh.cells, mesh.diameters, len(mesh.points)), median)
    return spacing, spacing * np.interp(irregular, [0, 1], REACH[mesh.dimension])


def _too_flat(source: str, dimension: int) -> InputError:
    shape = ("at one place", "on one line", "in one plane")[dimension - 1]
    return InputError(f"{source} does not cover the domain: all its points lie {shape}")
