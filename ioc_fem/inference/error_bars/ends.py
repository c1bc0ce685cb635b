"""From the draws around a solution to the ends of its intervals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ioc_fem.arrays import Floats, Sparse
from ioc_fem.core.constraints import Box
from ioc_fem.geometry.mesh import Mesh, from_rows
from ioc_fem.inference.error_bars.draws import Draw

Interval = tuple[Floats, Floats]
TWO_SIDED, ONE_SIDED = 1.96, 1.645  # deviations, for 95 %
DISPUTED = 0.3  # of the distance to another prior's solution: neither is wholly right


def reach(centre: Floats, draws: Sequence[Floats], factor: float = TWO_SIDED) -> Floats:
    """How far the draws' distribution extends from the centre."""
    squares = np.mean([(own - centre) ** 2 for own in draws], axis=0)
    return np.asarray(factor * np.sqrt(squares))


def hull(intervals: Sequence[Interval]) -> Interval:
    lows, highs = zip(*intervals, strict=True)
    return np.min(lows, axis=0), np.max(highs, axis=0)


@dataclass(frozen=True, eq=False)
class Ends:
    mesh: Mesh
    box: Box  # of u, in all cases

    @cached_property
    def _to_cells(self) -> Sparse:
        return from_rows(self.mesh.cells, 1 / self.mesh.cells.shape[1], len(self.mesh.points))

    @cached_property
    def _to_vertices(self) -> Sparse:
        loads = self._to_cells.T @ sparse.diags_array(self.mesh.measures)
        return sparse.csr_array(sparse.diags_array(1 / loads.sum(axis=1)) @ loads)

    def _lifted(self, rows: Floats) -> Floats:
        """Values on cells to their means around each vertex."""
        return np.asarray(self._to_vertices @ rows.T).T

    def _around(self, rows: Floats) -> Floats:
        return self._lifted(np.asarray(self._to_cells @ rows.T).T)

    def of(
        self,
        centre: Draw,
        draws: Sequence[Draw],
        beyond: Draw | None = None,
        rival: Draw | None = None,
    ) -> tuple[Interval, Interval]:
        """Those of w and of u. The prior's bias reaches as far as `beyond`, and the `rival` is the
        solution of another prior.

        Where u is on a bound, the data fixes w + ξ/α, which limits w on one side only. So this is
        what spreads. Each case gives an interval, and all of them hold.
        """

        def spread(
            of: Callable[[Draw], Floats], factor: float = TWO_SIDED
        ) -> tuple[Floats, Floats]:
            middle = of(centre)
            bias, apart = (of(own or centre) - middle for own in (beyond, rival))
            return np.hypot(reach(middle, list(map(of, draws)), factor), DISPUTED * apart), bias

        lower, upper = (own.reshape(centre.s.shape) for own in self.box.ends)
        wide, bias = spread(lambda own: own.w + self._lifted(own.b))
        wide = np.sqrt(self._around(wide**2))  # so few draws leave it ragged
        low = centre.w + self._lifted(np.minimum(centre.b, 0)) - wide + np.minimum(bias, 0)
        high = centre.w + self._lifted(np.maximum(centre.b, 0)) + wide + np.maximum(bias, 0)
        doubt = spread(lambda own: own.s, ONE_SIDED)[0]
        low[self._lifted((centre.s - doubt <= lower).astype(float)) > 0] = -np.inf
        high[self._lifted((centre.s + doubt >= upper).astype(float)) > 0] = np.inf
        # How deep a draw sinks behind a bound says nothing of how far u may rise from it.
        wide, bias = spread(lambda own: np.clip(own.s, lower, upper))
        u = np.clip(centre.s, lower, upper)
        ends = u - wide + np.minimum(bias, 0), u + wide + np.maximum(bias, 0)
        u_low, u_high = (np.clip(own, lower, upper) for own in ends)
        return (low.max(axis=0), high.min(axis=0)), (u_low, u_high)

    def unresolved(self, w: Floats) -> Floats:
        """What cells of this size blur: the distance of w to its local mean, and that nearby."""
        return np.sqrt(self._around(np.square(w - self._around(w))))
