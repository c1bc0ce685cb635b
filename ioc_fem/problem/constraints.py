"""The bounds on u and w, and which of them are active."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ioc_fem.arrays import Floats, Ints, Mask


@dataclass(frozen=True, eq=False)
class Box:
    """x ≥ lower, in each cell or at each vertex. −∞ is no bound."""

    lower: Floats

    @cached_property
    def bounded(self) -> Ints:
        return np.flatnonzero(np.isfinite(self.lower))

    @cached_property
    def origin(self) -> Floats:
        """The point of the box nearest to zero. Unlike the bound, it has the size of the data."""
        return np.maximum(self.lower, 0.0)

    def gap(self, x: Floats) -> Floats:
        """The distance to the bound, negative beyond it."""
        return x - self.lower

    def project(self, x: Floats, onto_bound: Mask | bool = False) -> Floats:
        """The nearest values within the box; on `onto_bound`, the bound itself."""
        return np.where(onto_bound, self.lower, np.maximum(x, self.lower))


@dataclass(frozen=True, eq=False)
class ActiveSets:
    """Which of a = u − u_a, b = ξ/α and v = w − w_a vanish. In each cell a or b does, or both."""

    at_bound: Mask  # cells with u = u_a
    xi_zero: Mask  # cells with ξ = 0
    contact: Mask  # interior vertices with w = w_a

    @classmethod
    def projected(cls, a: Floats, b: Floats, v: Floats) -> ActiveSets:
        """What the projection onto 0 ≤ a ⊥ b ≥ 0 and v ≥ 0 sets to zero."""
        return cls(a <= np.maximum(b, 0), (b < a) | (b < 0), v < 0)

    @classmethod
    def up_to(cls, zero: float, a: Floats, b: Floats, v: Floats) -> ActiveSets:
        """Values count as zero up to `zero`; of a and b, so does the smaller."""
        return cls(~((a > zero) & (a >= b)), ~((b > zero) & (b > a)), v <= zero)

    @property
    def inactive(self) -> Mask:
        return ~self.at_bound

    @property
    def strongly_active(self) -> Mask:
        return ~self.xi_zero

    @property
    def biactive(self) -> Mask:
        return self.at_bound & self.xi_zero

    def same_as(self, other: ActiveSets) -> bool:
        return all(map(np.array_equal, vars(self).values(), vars(other).values()))
