"""The unknowns of the structured method, and the three complementary pairs that they define."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.problem.coupling import Coupling
from ioc_fem.problem.kktr import KKTR, Point


@dataclass(frozen=True, eq=False)
class State:
    """(u, w, n) with n = αDp = αDν, and what follows from them; D is `Coupling.diagonal`.

    The pairs are (a, μ), (b, n) and (v, λ), with a = u − u_a, b = ξ/(αD) and v = w − w_a. Since μ
    and λ are defined by the stationarity equations, only complementarity is left to solve for.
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
    def at(cls, on: Coupling, u: Floats, w: Floats, n: Floats) -> State:
        kktr, alpha_p = on.kktr, n / on.diagonal
        (Tu, Tn), gradient = normal_pair(kktr, u, alpha_p), kktr.c.gradient(u)
        b = ((Tu - kktr.t) / kktr.alpha + (u - kktr.spaces.P @ w)) / on.diagonal
        mu = -(gradient + alpha_p + Tn / kktr.alpha)
        lam = kktr.pull_on_w(alpha_p) - kktr.gradient_w(w)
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

    def point(self, on: Coupling) -> Point:
        alpha, extend = on.kktr.alpha * on.diagonal, on.kktr.spaces.extend
        p = self.n / alpha
        return Point(self.u, extend(self.w), alpha * self.b, p, self.mu, p, extend(self.lam))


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
