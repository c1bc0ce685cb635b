"""Projections onto the complementarity set C = {(a, b): 0 ≤ a ⊥ b ≥ 0}."""

import numpy as np

from ioc_fem.arrays import Floats, Ints


def project_pairs(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """A nearest point of C: keep the larger entry if it is positive, and a in a tie."""
    larger = np.maximum(np.maximum(a, b), 0.0)
    kept = larger * (a >= b)
    return kept, larger - kept


class CoordinatePairs:
    """The projection onto D if G = x[first] − a and H = x[second] − b, with no index twice."""

    def __init__(self, first: Ints, second: Ints, a: Floats, b: Floats) -> None:
        self._first, self._second = _as_slice(first), _as_slice(second)
        self._bounds = (a, b) if a.any() or b.any() else None

    def __call__(self, x: Floats) -> Floats:
        first, second, z = self._first, self._second, x.copy()
        if self._bounds is None:
            z[first], z[second] = project_pairs(x[first], x[second])
        else:
            a, b = self._bounds
            G, H = project_pairs(x[first] - a, x[second] - b)
            # G + a would round x away if the bound is far.
            z[first], z[second] = np.where(G == 0, a, x[first]), np.where(H == 0, b, x[second])
        return z


def _as_slice(index: Ints) -> Ints | slice:
    """The projection runs millions of times, and a slice copies nothing."""
    if index.size and (np.diff(index) == 1).all():
        return slice(int(index[0]), int(index[-1]) + 1)
    return index
