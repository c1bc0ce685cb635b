"""Find the cells that hold given points, for millions of points and on graded meshes."""

from dataclasses import dataclass
from itertools import chain

import numpy as np
import scipy  # loads scipy.spatial on first use

from ioc_fem.arrays import Floats, Ints, Mask, Sparse
from ioc_fem.geometry.mesh import Mesh, from_rows

INSIDE = 1e-10  # a barycentric coordinate may be this negative
HUGE = 1e9  # from here on, the rounding of a weight can outweigh a value of ordinary size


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

    def interpolation(self) -> Sparse:
        """The matrix from vertex values to the values at the points."""
        return from_rows(self.mesh.cells[self.cells], self.barycentric, len(self.mesh.points))

    def interpolate(self, values: Floats) -> Floats:
        """Vertex values at the points, also next to a huge one that stands for "no bound".

        There a weight of −10⁻¹⁶, or a negative one beyond the mesh, would turn the bound around.
        """
        result = np.asarray(self.interpolation() @ values)
        if np.abs(values).max() >= HUGE:
            corners = values[self.mesh.cells[self.cells]]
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

    Without `exhaustive`, the best of the nearest few cells will do.
    """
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
        # No point of a cell is further from its centroid than its diameter. Taking cells of like
        # size together keeps the search balls small on graded meshes.
        size_class = np.ceil(np.log2(mesh.diameters))
        for exponent in np.unique(size_class):
            group = np.flatnonzero(size_class == exponent)
            tree = scipy.spatial.KDTree(mesh.centroids[group])
            missing = np.flatnonzero(depth < -INSIDE)
            for chunk in np.array_split(missing, 1 + len(missing) // 5000):
                balls = tree.query_ball_point(points[chunk], mesh.diameters[group].max())
                members = np.fromiter(chain.from_iterable(balls), dtype=np.int64)
                consider(np.repeat(chunk, [len(ball) for ball in balls]), group[members])
    return Location(mesh, cells, barycentric(mesh, cells, points))
