"""A mesh beside its uniform refinement, and the ways between the two."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ioc_fem.arrays import Floats, Ints, Sparse
from ioc_fem.fem.spaces import Spaces
from ioc_fem.geometry.mesh import Refinement


@dataclass(frozen=True, eq=False)
class Pair:
    """A *share* is what a coarse cell adds to a sum. Coarse vertices are the first fine ones."""

    coarse: Spaces
    fine: Spaces

    @property
    def parents(self) -> Ints:
        return self._step.parents

    def prolonged(self, values: Floats) -> Floats:
        """A P1 function, by its values at all vertices."""
        return np.asarray(self.prolongation @ values)

    @property
    def prolongation(self) -> Sparse:
        return self._step.prolongation

    def shares(self, of_cells: Floats) -> Floats:
        """From the terms of a sum over the fine cells."""
        return np.asarray(np.bincount(self.parents, of_cells, len(self.coarse.m)))

    def vertex_shares(self, terms: Floats, vertices: Ints) -> Floats:
        """From the terms at some fine vertices, each split evenly among the cells around it."""
        spread = np.bincount(vertices, terms, len(self._valence)) / self._valence
        return self.shares(spread[self.fine.mesh.cells].sum(axis=1))

    def means(self, values: Floats) -> Floats:
        return self.shares(self.fine.m * values) / self.covered

    def variation(self, values: Floats) -> Floats:
        """A fine P0 function, less its mean in each coarse cell."""
        return values - self.means(values)[self.parents]

    @cached_property
    def covered(self) -> Floats:
        """The measure of each cell's pieces, which exceeds its own at a curved boundary."""
        return self.shares(self.fine.m)

    @cached_property
    def signs(self) -> Floats:
        """±1 in the fine cells, both in each coarse one. What smooths maps it to nearly zero."""
        count = len(self.coarse.m)
        own = np.random.default_rng(0).choice([-1.0, 1.0], count)[self.parents]
        return np.where(np.arange(len(own)) // count % 2, own, -own)

    def guessed_variation(self, values: Floats) -> Floats:
        """That of a function of which only the coarse cell means are known.

        The slopes come from averages at the vertices. They are cut back until they make no new
        extremum, so that a jump between cells is not taken for a slope within them.
        """
        cells, m = self.coarse.mesh.cells, self.coarse.m
        corners, each = cells.T.ravel(), cells.shape[1]
        total, measure = (np.bincount(corners, np.tile(f, each)) for f in (m * values, m))
        smooth = total / measure
        change = self.variation(self.prolonged(smooth)[self.fine.mesh.cells].mean(axis=1))
        kept = np.ones_like(values)
        for sign in (1, -1):
            highest = np.full(len(smooth), -np.inf)
            np.maximum.at(highest, corners, np.tile(sign * values, each))
            room = (highest[cells].max(axis=1) - sign * values)[self.parents]
            over = sign * change > room
            np.minimum.at(kept, self.parents[over], room[over] / np.abs(change[over]))
        return kept[self.parents] * change

    @property
    def _step(self) -> Refinement:
        step = self.fine.mesh.coarser
        assert isinstance(step, Refinement)
        return step

    @cached_property
    def _valence(self) -> Ints:
        return np.bincount(self.fine.mesh.cells.ravel())


def spread(total: float, weights: Floats) -> Floats:
    """Shares in proportion to |weights|, for a change of which only the total is known."""
    size = np.abs(weights).sum()
    return total * np.abs(weights) / size if size else np.full(len(weights), total / len(weights))
