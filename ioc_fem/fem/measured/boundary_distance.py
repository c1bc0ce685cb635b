"""Two meshes of one curved domain differ along its boundary. This says by how much they may."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
import scipy  # loads scipy.spatial on first use

from ioc_fem.arrays import Floats
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.readers.simplices import edge_lengths, least_at_vertices, shared_facets

# Where the boundary turns by more than this, it has a corner and not a curve.
CORNER = np.radians(65)
CANDIDATES = 16


@dataclass(frozen=True, eq=False)
class BoundaryDistance:
    """The boundary of a mesh."""

    mesh: Mesh

    def nearest(self, points: Floats) -> tuple[Floats, Floats]:
        """Each point's distance to the boundary, and how far the true boundary may stray there."""
        count = min(CANDIDATES, len(self._corners))
        distance, slack = np.full(len(points), np.inf), np.zeros(len(points))
        for facets in np.reshape(self._tree.query(points, k=count)[1], (-1, count)).T:
            found = _distance(points, self._corners[facets])
            closer = found < distance
            distance[closer], slack[closer] = found[closer], self._slack[facets[closer]]
        return distance, slack

    @cached_property
    def _corners(self) -> Floats:
        return np.asarray(self.mesh.points[self.mesh.boundary_facets])

    @cached_property
    def _tree(self) -> "scipy.spatial.KDTree":
        return scipy.spatial.KDTree(self._corners.mean(axis=1))

    @cached_property
    def _slack(self) -> Floats:
        """A chord of length L that turns by θ against the next lies Lθ/8 from its arc.

        We allow twice that, and four times on surfaces, whose facets turn less evenly.
        """
        facets, corners, d = self.mesh.boundary_facets, self._corners, self.mesh.dimension
        if d == 1:
            return np.zeros(len(facets))
        # From each side of a facet, the direction that leads squarely into the facet.
        inwards = corners - np.roll(corners, 1, axis=1)
        if d == 3:
            side = _unit(np.roll(inwards, 1, axis=1))
            inwards -= side * (inwards * side).sum(axis=2, keepdims=True)
        inwards = _unit(inwards).reshape(-1, d)
        first, second = shared_facets(facets)
        turn = np.linalg.norm(inwards[first] + inwards[second], axis=1)  # 2 sin(θ/2)
        turn[turn > 2 * np.sin(CORNER / 2)] = 0
        by_side = np.zeros(facets.size)
        by_side[first] = by_side[second] = turn
        by_facet = by_side.reshape(facets.shape).max(axis=1)
        if d == 3:  # a facet may happen to be level with its three neighbours
            by_vertex = -least_at_vertices(facets, -by_facet, len(self.mesh.points))
            by_facet = by_vertex[facets].max(axis=1)
        length = edge_lengths(self.mesh.points, facets).max(axis=0)
        return np.asarray(length * by_facet * (d - 1) / 4)


def _unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


def _distance(points: Floats, corners: Floats) -> Floats:
    """From each point to its own simplex, given as [point, corner, direction]."""
    offset, count = points - corners[:, 0], corners.shape[1]
    if count == 1:
        return np.asarray(np.linalg.norm(offset, axis=1))
    edges = corners[:, 1:] - corners[:, :1]
    foot = np.linalg.solve(edges @ edges.mT, edges @ offset[:, :, None])
    distance = np.linalg.norm(offset - (foot * edges).sum(axis=1), axis=1)
    beside = (foot.min(axis=(1, 2)) < 0) | (foot.sum(axis=(1, 2)) > 1)
    sides = combinations(range(count), count - 1)
    distance[beside] = np.min([_distance(points[beside], corners[beside][:, s]) for s in sides], 0)
    return np.asarray(distance)
