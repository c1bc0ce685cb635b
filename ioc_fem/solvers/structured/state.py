"""The unknowns of the structured method, and the three complementary pairs that they define."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.problem.constraints import ActiveSets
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
        lam = kktr.pull_on_w(n) - kktr.gradient_w(w)
        return cls(u, w, n, kktr.u_box.gap(u), b, kktr.w_box.gap(w), mu, lam, gradient)

    def moved(self, kktr: KKTR, d: Direction, length: float = 1.0) -> State:
        """The state at a step along `d`, without another product with T."""
        if length != 1:
            d = Direction(**{name: length * part for name, part in vars(d).items()})
        u, w = self.u + d.u, self.w + d.w
        gradient = kktr.c.gradient(u)
        mu = self.mu + d.mu + (d.gradient - (gradient - self.gradient))
        n, b, lam = self.n + d.n, self.b + d.b, self.lam + d.lam
        return State(u, w, n, kktr.u_box.gap(u), b, kktr.w_box.gap(w), mu, lam, gradient)

    def rounded(self, kktr: KKTR, on: ActiveSets) -> Point:
        p, w, lam = self.n / kktr.alpha, kktr.spaces.extend(self.w), kktr.spaces.extend(self.lam)
        return kktr.rounded(Point(self.u, w, kktr.alpha * self.b, p, self.mu, p, lam), on)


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
    krylov: int = 0  # the iterations that it took


def normal_pair(kktr: KKTR, u: Floats, n: Floats) -> tuple[Floats, Floats]:
    """T u and T n, in one pass through the operator."""
    both = kktr.S.normal(np.array([u, n]).T)
    return both[:, 0], both[:, 1]
