"""The bounds on u and w, and which of them are active.

An upper bound is a lower bound upside down. So each cell and vertex is seen from its nearer bound,
with all signs turned at an upper one, and everything else is written for lower bounds alone.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ioc_fem.arrays import NO_BOUND, Floats, Ints, Mask

Side = Floats | float  # +1 at the lower bound, −1 at the upper
_MISSING = 1e-10 * NO_BOUND  # also the mean over a cell that is unbounded in part


def turned(side: Side, x: Floats) -> Floats:
    """x as seen from that side, and back again."""
    return x if isinstance(side, float) and side > 0 else side * x


@dataclass(frozen=True, eq=False)
class Box:
    """lower ≤ x ≤ upper, in each cell or at each vertex. From `NO_BOUND` on, a bound is none."""

    lower: Floats
    upper: Floats | float = np.inf

    @cached_property
    def ends(self) -> tuple[Floats, Floats]:
        """Both bounds as finite arrays, which arithmetic can bear."""
        upper = np.broadcast_to(self.upper, self.lower.shape)
        return np.maximum(self.lower, -NO_BOUND), np.minimum(upper, NO_BOUND)

    def has(self, side: Side) -> Mask:
        return np.abs(self.bound(side)) < _MISSING

    @property
    def limits(self) -> tuple[Floats, Floats]:
        """Its ends, infinite where there is none."""
        return np.where(self.has(1.0), self.lower, -np.inf), np.where(
            self.has(-1.0), self.upper, np.inf
        )

    @cached_property
    def lower_only(self) -> bool:
        return not self.has(-1.0).any()

    @cached_property
    def width(self) -> Floats:
        return self.ends[1] - self.ends[0]

    @cached_property
    def fixed(self) -> Mask:
        return np.asarray(self.width == 0)

    @cached_property
    def origin(self) -> Floats:
        """The point of the box nearest to zero. Unlike a bound, it has the size of the data."""
        return self.project(np.zeros_like(self.lower))

    def side(self, x: Floats) -> Side:
        """Which bound is nearer."""
        if self.lower_only:
            return 1.0
        return np.where(self.ends[1] - x < x - self.ends[0], -1.0, 1.0)

    def bound(self, side: Side) -> Floats:
        return self.ends[side < 0] if isinstance(side, float) else np.where(side > 0, *self.ends)

    def gap(self, x: Floats, side: Side | None = None) -> Floats:
        """The distance to a bound, by default the nearer; negative beyond it."""
        side = self.side(x) if side is None else side
        return turned(side, x - self.bound(side))

    def project(self, x: Floats) -> Floats:
        return np.minimum(np.maximum(x, self.ends[0]), self.ends[1])

    def land(self, x: Floats, onto_bound: Mask, side: Side) -> Floats:
        """The nearest values within the box; on `onto_bound`, that side's bound itself."""
        return np.where(onto_bound, self.bound(side), self.project(x))

    def __getitem__(self, index: Ints) -> Box:
        return Box(self.ends[0][index], self.ends[1][index])


@dataclass(frozen=True, eq=False)
class Sides:
    u: Side = 1.0
    w: Side = 1.0


@dataclass(frozen=True, eq=False)
class Pairs:
    """The complementary pairs (a, μ), (b, n) and (v, λ), each as seen from its side.

    At a lower bound a = u − u_a and v = w − w_a; b is a multiple of ξ, and n one of ν. Where the
    bounds coincide, b and −λ are `NO_BOUND`: the bound is active whatever their signs.
    """

    sides: Sides
    a: Floats
    b: Floats
    v: Floats
    mu: Floats
    n: Floats
    lam: Floats


@dataclass(frozen=True, eq=False)
class Bounds:
    """u_a ≤ u ≤ u_b in the cells, and w_a ≤ w ≤ w_b at the vertices."""

    u: Box
    w: Box

    def pairs(
        self,
        primal: tuple[Floats, Floats, Floats],
        dual: tuple[Floats, Floats, Floats],
        sides: Sides | None = None,
    ) -> Pairs:
        """For (u, b, w) and (μ, n, λ). The lower level projects u − b, so that gives the side."""
        (u, b, w), (mu, n, lam) = primal, dual
        on = sides or Sides(1.0 if self.u.lower_only else self.u.side(u - b), self.w.side(w))
        b, mu, n, lam = turned(on.u, b), turned(on.u, mu), turned(on.u, n), turned(on.w, lam)
        b = b if self.u.lower_only else np.where(self.u.fixed, NO_BOUND, b)
        lam = lam if self.w.lower_only else np.where(self.w.fixed, -NO_BOUND, lam)
        return Pairs(on, self.u.gap(u, on.u), b, self.w.gap(w, on.w), mu, n, lam)

    def projected(self, u: Floats, b: Floats, w: Floats) -> ActiveSets:
        """What the projection onto the complementarity set and the bounds of w makes active."""
        on = Sides(self.u.side(u), self.w.side(w))
        a, b, v = self.u.gap(u, on.u), turned(on.u, b), self.w.gap(w, on.w)
        sets = ActiveSets(a <= np.maximum(b, 0), (b < a) | (b < 0), (v < 0) | self.w.fixed, on)
        if self.u.lower_only:
            return sets
        across = (b < 0) & (self.u.width - a <= np.hypot(np.minimum(a, 0), b))
        across |= (b < 0) & self.u.fixed
        sides = replace(on, u=np.where(across, -on.u, on.u))
        return ActiveSets(sets.at_bound | across, sets.xi_zero & ~across, sets.contact, sides)

    def excess(
        self, on: ActiveSets, u: Floats, b: Floats, w: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """What u, b and w must lose to lie on these sets."""
        return (
            np.where(on.at_bound, u - self.u.bound(on.sides.u), 0.0),
            np.where(on.xi_zero, b, 0.0),
            np.where(on.contact, w - self.w.bound(on.sides.w), 0.0),
        )


@dataclass(frozen=True, eq=False)
class ActiveSets:
    """Which of a, b and v vanish. In each cell a or b does, or both."""

    at_bound: Mask  # cells with u = u_a or u = u_b
    xi_zero: Mask  # cells with ξ = 0
    contact: Mask  # vertices with w = w_a or w = w_b
    sides: Sides  # which of the two

    @classmethod
    def up_to(cls, zero: float, x: Pairs) -> ActiveSets:
        """Values count as zero up to `zero`; of a and b, so does the smaller."""
        a, b = x.a, x.b
        return cls(~((a > zero) & (a >= b)), ~((b > zero) & (b > a)), x.v <= zero, x.sides)

    @property
    def inactive(self) -> Mask:
        return ~self.at_bound

    @property
    def strongly_active(self) -> Mask:
        return ~self.xi_zero

    @property
    def biactive(self) -> Mask:
        return self.at_bound & self.xi_zero

    @property
    def at_upper(self) -> Mask:
        return self.at_bound & (self.sides.u < 0)

    @property
    def contact_upper(self) -> Mask:
        return self.contact & (self.sides.w < 0)

    def differences(self, other: ActiveSets) -> tuple[Mask, Mask]:
        """The cells and the vertices that `other` treats differently."""
        cells = (self.at_bound != other.at_bound) | (self.xi_zero != other.xi_zero)
        return (
            cells | (self.at_upper != other.at_upper),
            (self.contact != other.contact) | (self.contact_upper != other.contact_upper),
        )

    def same_as(self, other: ActiveSets) -> bool:
        return not any(mask.any() for mask in self.differences(other))
