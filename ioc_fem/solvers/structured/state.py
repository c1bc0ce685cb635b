"""The unknowns of the structured method, and the three complementary pairs that they define."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ioc_fem.arrays import Floats, Mask
from ioc_fem.problem.kktr import KKTR, Point


@dataclass(frozen=True, eq=False)
class State:
    """(u, w, n) with n = αp = αν, and what follows from them.

    The pairs are (a, μ), (b, n) and (v, λ), with a = u − u_a, b = ξ/α and v = w − w_a. Since μ and
    λ are defined by the stationarity equations, only complementarity is left to solve for.
    """

    u: Floats
    w: Floats
    n: Floats
    a: Floats
    b: Floats
    v: Floats
    mu: Floats
    lam: Floats
    gradient: Floats  # c′(u)

    @classmethod
    def at(cls, kktr: KKTR, u: Floats, w: Floats, n: Floats) -> State:
        Tu, Tn = normal_pair(kktr, u, n)
        spaces, gradient = kktr.spaces, kktr.c.gradient(u)
        b = (Tu - kktr.t) / kktr.alpha + (u - spaces.P @ w)
        mu = -(gradient + n + Tn / kktr.alpha)
        lam = spaces.coupling @ n / spaces.lumped - kktr.gradient_w(w)
        return cls(u, w, n, u - kktr.u_a, b, w - kktr.w_a, mu, lam, gradient)

    def moved(self, kktr: KKTR, d: Direction, length: float = 1.0) -> State:
        """The state at a step along `d`, without another product with T."""
        if length != 1:
            d = Direction(*(length * part for part in vars(d).values()))
        u, w = self.u + d.u, self.w + d.w
        gradient = kktr.c.gradient(u)
        mu = self.mu + d.mu + (d.gradient - (gradient - self.gradient))
        n, b, lam = self.n + d.n, self.b + d.b, self.lam + d.lam
        return State(u, w, n, u - kktr.u_a, b, w - kktr.w_a, mu, lam, gradient)

    def rounded(self, kktr: KKTR, on: Branch) -> Point:
        """The point with exact bounds and complementarity; any error is then in the equations."""
        p, extend = np.where(on.b, self.n / kktr.alpha, 0.0), kktr.spaces.extend
        return Point(
            u=np.where(on.a, kktr.u_a, np.maximum(self.u, kktr.u_a)),
            w=extend(np.where(on.v, kktr.w_a, np.maximum(self.w, kktr.w_a))),
            xi=np.where(on.b, 0.0, kktr.alpha * np.maximum(self.b, 0)),
            p=p,
            mu=np.where(on.a, self.mu, 0.0),
            nu=p.copy(),
            lam=extend(np.where(on.v, np.minimum(self.lam, 0), 0.0)),
        )


@dataclass(frozen=True, eq=False)
class Direction:
    """A change of (u, w, n), and the changes of b, μ, λ and c′ to first order."""

    u: Floats
    w: Floats
    n: Floats
    b: Floats
    mu: Floats
    lam: Floats
    gradient: Floats


@dataclass(frozen=True, eq=False)
class Branch:
    """Where a = 0, b = 0 and v = 0 are imposed. Every cell is in `a`, in `b` or in both."""

    a: Mask
    b: Mask
    v: Mask

    @classmethod
    def nearest(cls, a: Floats, b: Floats, v: Floats) -> Branch:
        """What the projection onto 0 ≤ a ⊥ b ≥ 0 and v ≥ 0 sets to zero."""
        return cls(a <= np.maximum(b, 0), (b < a) | (b < 0), v < 0)

    def changes(self, other: Branch) -> int:
        cells = (self.a != other.a) | (self.b != other.b)
        return int(np.count_nonzero(cells) + np.count_nonzero(self.v != other.v))


def normal_pair(kktr: KKTR, u: Floats, n: Floats) -> tuple[Floats, Floats]:
    """T u and T n, in one pass through the operator."""
    both = kktr.S.normal(np.array([u, n]).T)
    return both[:, 0], both[:, 1]
