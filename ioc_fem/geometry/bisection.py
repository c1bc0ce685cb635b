"""Local refinement: bisect cells at their longest edge until no vertex hangs (Rivara, 1984).

scikit-fem's is not used. It splits the shortest edge of a triangle whose other two are equal, and
it breaks ties in tetrahedra by noise of a fixed size, which fails on a mesh in micrometres.
"""

import numpy as np
from scipy import sparse

from ioc_fem.arrays import Floats, Ints, Mask
from ioc_fem.geometry.mesh import Mesh, Refinement, from_rows

SHIFT = 32  # an edge's key is its higher vertex, shifted by this, plus the lower
DIGITS = 7  # lengths that agree this far are equal, so that units and rounding decide nothing


class Bisection:
    """Bisects each cell at least `times` times. Old vertices keep their numbers."""

    def __init__(self, mesh: Mesh, times: Ints) -> None:
        self._coarse, self._points, self.cells = mesh, mesh.points, mesh.cells.astype(np.int64)
        self._parents, self._times = np.arange(len(mesh.cells)), np.array(times, dtype=np.int64)
        self._corners = np.transpose(mesh.corner_pairs)
        self._unit = float(np.square(np.ptp(mesh.points, axis=0)).sum())
        self._batches: list[Ints] = []  # the keys of the edges that were split, as they came
        self._split = self._middles = np.empty(0, dtype=np.int64)  # sorted keys, their vertices
        # Only a disk has a curved boundary, so these facets are edges.
        self._curved = _keys(*mesh.boundary_facets.T) if mesh.snap else self._split
        waiting = np.flatnonzero(self._times > 0)
        while len(waiting):
            ends, touched = self._bisect(waiting), np.zeros(len(self._points), dtype=bool)
            touched[ends] = True
            near = np.flatnonzero(touched[self.cells].any(axis=1))
            waiting = near[(self._times[near] > 0) | self._hanging(near)]

    def mesh(self) -> Mesh:
        """The mesh's own groups pass to the pieces, as in `refine`."""
        coarse = self._coarse
        prolongation = sparse.eye_array(len(coarse.points), format="csr")
        for keys in self._batches:
            means = from_rows(_ends(keys).T, 0.5, prolongation.shape[0]) @ prolongation
            prolongation = sparse.csr_array(sparse.vstack([prolongation, means], format="csr"))
        step = Refinement(coarse, self._parents, prolongation, uniform=False)
        return Mesh(self._points, self.cells, coarse.frame, coarser=step, snap=coarse.snap)

    def _bisect(self, which: Ints) -> Ints:
        """Halve these cells, and give the ends of the edges that were split."""
        first, second = self._corners[:, self._longest(self.cells[which])]
        keys = _keys(self.cells[which, first], self.cells[which, second])
        self._add_middles(np.setdiff1d(keys, self._split))
        middles, others = self._middles[np.searchsorted(self._split, keys)], self.cells[which]
        others[np.arange(len(which)), first] = middles
        self.cells[which, second] = middles
        self._times[which] -= 1
        self.cells = np.vstack([self.cells, others])
        self._times = np.r_[self._times, self._times[which]]
        self._parents = np.r_[self._parents, self._parents[which]]
        return _ends(keys)

    def _longest(self, cells: Ints) -> Ints:
        """Of equal edges the oldest. Neighbours agree on that, so they cut their facet alike."""
        first, second = cells[:, self._corners[0]], cells[:, self._corners[1]]
        squares = np.square(self._points[first] - self._points[second]).sum(axis=2)
        sizes = np.round(np.log(squares / self._unit), DIGITS)
        longest = sizes == sizes.max(axis=1, keepdims=True)
        keys = np.where(longest, _keys(first, second), np.iinfo(np.int64).max)
        return np.asarray(keys.argmin(axis=1))

    def _add_middles(self, keys: Ints) -> None:
        ends, numbers = _ends(keys), len(self._points) + np.arange(len(keys))
        points: Floats = self._points[ends].mean(axis=0)
        if snap := self._coarse.snap:
            curved = np.isin(keys, self._curved)
            points[curved] = snap(points[curved])
            self._curved = np.r_[self._curved, _keys(ends, numbers)[:, curved].ravel()]
        self._points = np.vstack([self._points, points])
        self._batches.append(keys)
        places = np.searchsorted(self._split, keys)
        self._split = np.insert(self._split, places, keys)
        self._middles = np.insert(self._middles, places, numbers)

    def _hanging(self, which: Ints) -> Mask:
        cells = self.cells[which]
        keys = _keys(cells[:, self._corners[0]], cells[:, self._corners[1]])
        found = self._split.take(np.searchsorted(self._split, keys), mode="clip")
        return np.asarray((found == keys).any(axis=1))


def _keys(first: Ints, second: Ints) -> Ints:
    return np.asarray(
        (np.maximum(first, second).astype(np.int64) << SHIFT) + np.minimum(first, second)
    )


def _ends(keys: Ints) -> Ints:
    return np.array(np.divmod(keys, 1 << SHIFT))
