"""Values at points along a part of the boundary, which may be straight, bent or curved."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.spatial import KDTree

from ioc_fem.arrays import Floats, Ints, Sparse
from ioc_fem.errors import InputError
from ioc_fem.fem.fields import Field
from ioc_fem.fem.measured.cellwise import require_covered, sign_bounds
from ioc_fem.fem.measured.cloud import averaged_repeats, triangulate
from ioc_fem.fem.measured.scattered import FARTHEST
from ioc_fem.geometry.mesh import from_rows

FLAT = 0.02  # points lie in a line or plane if they stray from it by this share of their extent
# Of the faces near a place a small one wins: its size counts by this share, beside its distance.
SIZE = 0.05
REACH = 3  # spacings
CHUNK = 2**14  # places per pass


@dataclass(frozen=True, eq=False)
class AlongBoundary(Field):
    """Linear on segments or triangles between the points. A place takes the nearest of them."""

    axes: list[int]  # the coordinates that the points have
    points: Floats
    values: Floats
    faces: Ints

    def at(self, points: Floats) -> Floats:
        chunks = np.array_split(points[:, self.axes], 1 + len(points) // CHUNK)
        values = np.concatenate([self._at(chunk) for chunk in chunks])
        return np.asarray(np.clip(values, *sign_bounds(self.points, self.values)))

    def _at(self, places: Floats) -> Floats:
        nearest = self.tree.query(places, k=[*range(1, min(3, len(self.points)) + 1)])[1]
        own, faces = (
            from_rows(np.asarray(nearest), 1.0, len(self.points)) @ self._faces_at
        ).nonzero()
        corners = self.points[self.faces[faces]]
        edges, offsets = corners[:, 1:] - corners[:, :1], places[own] - corners[:, 0]
        along = np.linalg.solve(edges @ edges.mT, edges @ offsets[..., None])[..., 0]
        weights = np.column_stack([1 - along.sum(axis=1), along])
        inside = np.maximum(weights, 0) / np.maximum(weights, 0).sum(axis=1, keepdims=True)
        distance = np.linalg.norm(np.einsum("fc,fcd->fd", inside, corners) - places[own], axis=1)
        size = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
        order = np.lexsort((distance + SIZE * size, own))
        best = order[np.unique(own[order], return_index=True)[1]]
        return np.asarray((weights[best] * self.values[self.faces[faces[best]]]).sum(axis=1))

    @cached_property
    def tree(self) -> KDTree:
        return KDTree(self.points)

    @cached_property
    def _faces_at(self) -> Sparse:
        return from_rows(self.faces, 1.0, len(self.points)).T.tocsr()


def along_boundary(
    coordinates: Mapping[str, Floats], values: Floats, facets: Floats, source: str
) -> Field:
    """`values` as a field on the `facets`, which are indexed [facet, corner, (x, y, z)].

    A coordinate that is the same on all facets may be missing.
    """
    places = np.vstack([facets.reshape(-1, 3), facets.mean(axis=1)])
    extent, axes = np.ptp(places, axis=0), ["xyz".index(axis) for axis in coordinates]
    varying = np.flatnonzero(extent > 1e-6 * extent.max()).tolist()
    if not set(varying) <= set(axes):
        listed = ", ".join("xyz"[k] for k in varying)
        raise InputError(f"{source}: needs the coordinate columns {listed}")
    points, values = averaged_repeats(np.column_stack([*coordinates.values()]), values)
    if not len(faces := _faces(points, corners := facets.shape[1])):
        raise InputError(f"{source} does not cover its part of the boundary: it has too few points")
    used, faces = np.unique(faces, return_inverse=True)
    field = AlongBoundary(axes, points[used], values[used], faces.reshape(-1, corners))

    distance, nearest = field.tree.query(places[:, axes])
    spacing = np.ravel(field.tree.query(field.points, k=[min(2 * corners - 1, len(used))])[0])
    reach = REACH * np.maximum(spacing, np.median(spacing))[nearest]
    box = np.clip(places[:, axes], points.min(axis=0), points.max(axis=0))
    beyond = np.linalg.norm(places[:, axes] - box, axis=1)
    rounding = 1e-6 * np.abs(places).max()
    covered = (distance <= reach + rounding) & (
        beyond <= FARTHEST * np.linalg.norm(extent) + rounding
    )
    require_covered(source, places, np.asarray(distance), covered, "its part of the boundary")
    return field


def _faces(points: Floats, corners: int) -> Ints:
    """The Delaunay faces with so many corners, in the line, plane or space of the points."""
    if corners == 1:
        return np.arange(len(points))[:, None]
    centred = points - points.mean(axis=0)
    local = centred @ np.linalg.svd(centred, full_matrices=False)[2].T
    extents = np.ptp(local, axis=0)
    rank = max(int((extents > FLAT * extents.max()).sum()), corners - 1)
    if min(len(points) - 1, local.shape[1]) < rank:
        return np.empty((0, corners), dtype=np.int64)
    local = local[:, :rank]
    order = np.lexsort(local.T[::-1])
    cells = np.sort(order[triangulate(local[order])], axis=1)
    faces = cells[:, np.array([*combinations(range(rank + 1), corners)])].reshape(-1, corners)
    return np.unique(faces, axis=0)
