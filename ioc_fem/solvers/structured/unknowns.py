"""The unknowns of the structured method, and the three complementary pairs that they define."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.core.constraints import Bounds, Pairs, Sides
from ioc_fem.core.coupling import Coupling
from ioc_fem.core.kktr import KKTR, Point
from ioc_fem.linalg.krylov import combined


@dataclass(frozen=True, eq=False)
class Unknowns:
    """(u, w, n) with n = αDp = αDν, and what follows from them; D is `Coupling.diagonal`.

    With b = ξ/(αD), and μ and λ defined by the stationarity equations, only the complementarity of
    the `pairs` is left to solve for.
    """

    bounds: Bounds
    u: Floats
    w: Floats
    n: Floats
    b: Floats
    mu: Floats
    lam: Floats
    gradient: Floats  # c′(u)

    @classmethod
    def at(cls, on: Coupling, u: Floats, w: Floats, n: Floats) -> Unknowns:
        kktr, alpha_p = on.kktr, n / on.diagonal
        Tu, Tn = normal_pair(kktr, u, alpha_p)
        gradient = kktr.c.gradient(u, Tu)
        b = ((Tu - kktr.t) / kktr.alpha + (u - kktr.P @ w)) / on.diagonal
        mu = -(gradient + alpha_p + Tn / kktr.alpha)
        lam = kktr.P_adjoint(alpha_p) - kktr.gradient_w(w)
        return cls(kktr.bounds, u, w, n, b, mu, lam, gradient)

    @cached_property
    def pairs(self) -> Pairs:
        """As seen from the nearer bounds."""
        return self.facing(None)

    def facing(self, sides: Sides | None) -> Pairs:
        return self.bounds.pairs((self.u, self.b, self.w), (self.mu, self.n, self.lam), sides)

    def moved(self, kktr: KKTR, d: Direction, length: float = 1.0) -> Unknowns:
        """The state at a step along `d`, without another product with T for b and μ."""
        d = d if length == 1 else Direction.combined([length], [d])
        u, w = self.u + d.u, self.w + d.w
        gradient = kktr.c.gradient(u)
        mu = self.mu + d.mu + (d.gradient - (gradient - self.gradient))
        n, b, lam = self.n + d.n, self.b + d.b, self.lam + d.lam
        return replace(self, u=u, w=w, n=n, b=b, mu=mu, lam=lam, gradient=gradient)

    def point(self, on: Coupling) -> Point:
        alpha = on.kktr.alpha * on.diagonal
        p = self.n / alpha
        return Point(self.u, self.w, alpha * self.b, p, self.mu, p, self.lam)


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

    @classmethod
    def combined(cls, weights: Iterable[float], directions: Sequence[Direction]) -> Direction:
        names = [name for name in vars(directions[0]) if name != "krylov"]
        parts: dict[str, Any] = {
            n: combined(weights, [getattr(d, n) for d in directions]) for n in names
        }
        return replace(directions[0], **parts)


def normal_pair(kktr: KKTR, u: Floats, n: Floats) -> tuple[Floats, Floats]:
    """T u and T n, in one pass through the operator."""
    both = kktr.T.normal(np.array([u, n]).T)
    return both[:, 0], both[:, 1]
