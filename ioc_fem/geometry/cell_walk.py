"""Point location for many queries on one mesh: from a guess, walk from cell to cell."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ioc_fem.arrays import Floats, Ints, Mask
from ioc_fem.geometry.location import INSIDE, barycentric, locate
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.readers.simplices import shared_facets

CHUNK = 2**15  # points per pass, so that the temporaries stay in the cache


@dataclass(frozen=True, eq=False)
class CellWalk:
    mesh: Mesh
    convex: bool = False  # then a walk that leaves the mesh needs no full search

    def nearest(self, points: Floats) -> Ints:
        """The cell whose centroid is nearest to each point."""
        return np.asarray(self.mesh.centroid_tree.query(points)[1])

    def find(self, points: Floats, guess: Ints | None = None) -> tuple[Ints, Mask]:
        """A cell for each point, and which points lie outside theirs and so outside the mesh."""
        cells = self.nearest(points) if guess is None else guess.copy()
        lost = self._walk(points, cells, np.arange(len(points)), 100 if guess is None else 12)
        if guess is not None and len(lost):
            cells[lost] = self.nearest(points[lost])
            lost = self._walk(points, cells, lost, steps=100)
        outside = np.zeros(len(points), dtype=bool)
        if len(lost):  # a walk also ends at a notch or a hole
            found = locate(self.mesh, points[lost], exhaustive=not self.convex)
            cells[lost], outside[lost] = found.cells, found.outside > 0
        return cells, outside

    def _walk(self, points: Floats, cells: Ints, which: Ints, steps: int) -> Ints:
        """Move `cells[which]` towards their points, and return those that did not arrive."""
        lost = []
        for moving in np.array_split(which, 1 + len(which) // CHUNK):
            for _ in range(steps):
                weights = barycentric(self.mesh, cells[moving], points.take(moving, axis=0))
                away = np.flatnonzero(np.minimum.reduce(tuple(weights.T)) < -INSIDE)
                moving = moving[away]
                if not len(moving):
                    break
                beyond = self._neighbours[cells[moving], weights[away].argmin(axis=1)]
                lost.append(moving[beyond < 0])
                moving = moving[beyond >= 0]
                cells[moving] = beyond[beyond >= 0]
            lost.append(moving)
        return np.concatenate(lost)

    @cached_property
    def _neighbours(self) -> Ints:
        """The cell across the facet opposite each corner, or −1."""
        cells = self.mesh.cells
        first, second = shared_facets(cells)
        neighbours = np.full(cells.size, -1)
        neighbours[first], neighbours[second] = second // cells.shape[1], first // cells.shape[1]
        return neighbours.reshape(cells.shape)
