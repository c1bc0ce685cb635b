"""Find the cells that hold given points, for millions of points and on graded meshes."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, combinations
from typing import Any

import numpy as np
import scipy  # loads scipy.spatial on first use

from ioc_fem.arrays import Floats, Ints, Mask, Sparse
from ioc_fem.geometry.components import Components
from ioc_fem.geometry.cylinder import Cylinder
from ioc_fem.geometry.mesh import Mesh, from_rows

INSIDE = 1e-10  # a barycentric coordinate may be this negative
HUGE = 1e9  # from here on, the rounding of a weight can outweigh a value of ordinary size
NEAR = 4  # facet widths from the boundary, within which the nearest point is found exactly


@dataclass(frozen=True, eq=False)
class Location:
    """For each point a cell, and its barycentric coordinates there.

    A point outside the mesh gets a cell near it and some negative coordinates.
    """

    mesh: Mesh
    cells: Ints
    barycentric: Floats

    @property
    def outside(self) -> Floats:
        """How far each point lies outside its cell, in heights of that cell."""
        excess = -self.barycentric.min(axis=1)
        return np.where(excess > INSIDE, excess, 0.0)

    def pulled_in(self) -> "Location":
        """With each point moved into its cell, by dropping the negative coordinates."""
        inside = np.maximum(self.barycentric, 0)
        return Location(self.mesh, self.cells, inside / inside.sum(axis=1, keepdims=True))

    def of_components(self, mesh: Mesh, numbers: Ints | None = None) -> "Location":
        """On the copies of this mesh: for each point that of one component, or all in a row."""
        if (count := mesh.count if isinstance(mesh, Components) else 1) == 1:
            return self
        if numbers is not None:
            return Location(mesh, count * self.cells + numbers, self.barycentric)
        cells = (count * self.cells[:, None] + np.arange(count)).ravel()
        return Location(mesh, cells, self.barycentric.repeat(count, axis=0))

    def interpolation(self) -> Sparse:
        """The matrix from vertex values to the values at the points."""
        return from_rows(self.mesh.corners_of(self.cells), self.barycentric, len(self.mesh.points))

    def interpolate(self, values: Floats) -> Floats:
        """Vertex values at the points, also next to a huge one that stands for "no bound".

        There a weight of −10⁻¹⁶, or a negative one beyond the mesh, would turn the bound around.
        """
        result = np.asarray(self.interpolation() @ values)
        if np.abs(values).max() >= HUGE:
            corners = values[self.mesh.corners_of(self.cells)]
            steep = is_steep(corners)
            weights = np.where(self.barycentric[steep] > INSIDE, self.barycentric[steep], 0)
            terms = weights * np.where(weights > 0, corners[steep], 0)
            result[steep] = terms.sum(axis=1) / weights.sum(axis=1)
        return result


def is_steep(values: Floats) -> Mask:
    """For each row, whether it holds a huge value that swamps another, or an infinite one."""
    sizes = np.abs(values)
    largest = sizes.max(axis=1)
    return np.asarray((largest >= HUGE) & (sizes.min(axis=1) <= 1e-6 * largest))


def barycentric(mesh: Mesh, cells: Ints, points: Floats) -> Floats:
    """The coordinates of each point with respect to its cell."""
    offset = (points - mesh.centroids[cells]).T
    centred = np.einsum("idc,dc->ci", mesh.gradients.take(cells, axis=2), offset)
    return np.asarray(centred + 1 / (mesh.dimension + 1))


def locate(mesh: Mesh, points: Floats, *, exhaustive: bool = True) -> Location:
    """Locate `points`, given like `mesh.points`.

    Without `exhaustive`, the best of the nearest few cells will do. On an embedded mesh, a point
    stands for the nearest one there.
    """
    if mesh.embedded or isinstance(mesh, Cylinder):
        return nearest(mesh, points)[0]
    tree, workers = mesh.centroid_tree, -1 if len(points) > 20_000 else 1
    cells = tree.query(points, workers=workers)[1]
    depth = barycentric(mesh, cells, points).min(axis=1)

    def consider(which: Ints, candidates: Ints) -> None:
        found = barycentric(mesh, candidates, points[which]).min(axis=1)
        np.maximum.at(depth, which, found)
        best = found == depth[which]
        cells[which[best]] = candidates[best]

    missing = np.flatnonzero(depth < -INSIDE)
    count = min(4 * mesh.dimension, len(mesh.cells))
    if missing.size and count > 1:
        for candidates in tree.query(points[missing], k=count, workers=workers)[1].T[1:]:
            still = depth[missing] < -INSIDE
            consider(missing[still], candidates[still])
    if exhaustive and (depth < -INSIDE).any():
        # No point of a cell is further from its centroid than its diameter.
        for group, tree, size in _size_classes(mesh.centroids, mesh.diameters):
            missing = np.flatnonzero(depth < -INSIDE)
            for which, members in _within(tree, points, missing, np.full(len(points), size)):
                consider(which, group[members])
    return Location(mesh, cells, barycentric(mesh, cells, points))


def nearest(mesh: Mesh, points: Floats) -> tuple[Location, Floats]:
    """The point of the mesh that is nearest to each of `points`, and its distance.

    A point inside stays, at distance 0. One that is many facets away gets a nearly nearest point.
    """
    if isinstance(mesh, Cylinder):  # a time beyond it has no nearest point
        place, distance = nearest(mesh.space, points[:, :-1])
        step, share = mesh.step_at(points[:, -1])
        weights = np.hstack([own[:, None] * place.barycentric for own in (1 - share, share)])
        found = Location(mesh, step * len(mesh.space.cells) + place.cells, weights)
        return found, np.where(mesh.spans(points[:, -1]), distance, np.inf)
    if mesh.embedded:
        cells, weights, distance = _on_facets(mesh.points[mesh.cells], points)
        return Location(mesh, cells, weights), distance
    found, distance = locate(mesh, points), np.zeros(len(points))
    if len(outside := np.flatnonzero(found.outside)):
        facets = mesh.boundary_facets
        chosen, weights, distance[outside] = _on_facets(mesh.points[facets], points[outside])
        found.cells[outside] = mesh.boundary_cells[chosen]
        same = mesh.cells[found.cells[outside], :, None] == facets[chosen, None, :]
        found.barycentric[outside] = np.einsum("pij,pj->pi", same, weights)
    return found, distance


def _on_facets(corners: Floats, points: Floats) -> tuple[Ints, Floats, Floats]:
    """For each point the nearest facet, the weights of its corners, and the distance."""
    centres = corners.mean(axis=1)
    facets = np.asarray(scipy.spatial.KDTree(centres).query(points)[1])
    weights, distance = _projected(points, corners[facets])
    if corners.shape[1] == 1:
        return facets, weights, distance
    radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
    near = np.flatnonzero(distance <= 2 * NEAR * radii.max())
    for group, tree, radius in _size_classes(centres, radii):
        for which, members in _within(tree, points, near, distance + radius):
            own, gap = _projected(points[which], corners[group[members]])
            np.minimum.at(distance, which, gap)
            best = gap == distance[which]
            facets[which[best]], weights[which[best]] = group[members[best]], own[best]
    return facets, weights, distance


def _projected(points: Floats, corners: Floats) -> tuple[Floats, Floats]:
    """Each point onto its own simplex [point, corner, direction]: the weights, and the distance."""
    offset, count = points - corners[:, 0], corners.shape[1]
    if count == 1:
        return np.ones((len(points), 1)), np.linalg.norm(offset, axis=1)
    edges = corners[:, 1:] - corners[:, :1]
    foot = np.linalg.solve(edges @ edges.mT, edges @ offset[:, :, None])
    distance = np.linalg.norm(offset - (foot * edges).sum(axis=1), axis=1)
    weights = np.hstack([1 - foot.sum(axis=1), foot[:, :, 0]])
    beside = np.flatnonzero(weights.min(axis=1) < 0)
    distance[beside] = np.inf
    for side in combinations(range(count), count - 1):
        own, gap = _projected(points[beside], corners[beside][:, side])
        closer = gap < distance[beside]
        distance[beside[closer]] = gap[closer]
        weights[beside[closer]] = own[closer] @ np.eye(count)[list(side)]
    return weights, distance


def _size_classes(centres: Floats, sizes: Floats) -> Iterator[tuple[Ints, Any, float]]:
    """Members of like size, their tree and their largest size: small balls on graded meshes."""
    size_class = np.ceil(np.log2(sizes))
    for exponent in np.unique(size_class):
        group = np.flatnonzero(size_class == exponent)
        yield group, scipy.spatial.KDTree(centres[group]), sizes[group].max()


def _within(tree: Any, points: Floats, which: Ints, radii: Floats) -> Iterator[tuple[Ints, Ints]]:
    """The pairs of one of `which` points and a member of the tree within its radius, in chunks."""
    for chunk in np.array_split(which, 1 + len(which) // 5000):
        balls = tree.query_ball_point(points[chunk], radii[chunk])
        members = np.fromiter(chain.from_iterable(balls), dtype=np.int64)
        yield np.repeat(chunk, np.fromiter(map(len, balls), np.int64)), members
