"""Semismooth Newton steps from a good start, in a number that hardly depends on the mesh.

With s and g as in `newton_system`, and seen from a cell's nearer bound, stationarity says
a = max(s, 0) and n = θg − Ha, where θ is 1 for s > 0, 0 for s < 0, and anything between at s = 0.
As a function of s the objective has a kink there. Where g > 0 the kink is concave, and a cell
simply takes the side that it is on.

Where g < 0 it is convex and holds cells back, which is what makes active set methods slow. There
q = 2θ − 1 is an unknown of its own, with the equation max(|z|, ε) q = z for z = s + εq. This is the
primal-dual form that Chan, Golub and Mulet, and Hintermüller and Stadler, use for total variation.
Its linearisation brakes a cell that has just crossed the kink, so that no line search is needed.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ioc_fem.arrays import Floats, Mask
from ioc_fem.core.constraints import ActiveSets, Pairs, turned
from ioc_fem.solvers.response import Response
from ioc_fem.solvers.structured import tuning
from ioc_fem.solvers.structured.level import Iterate, Level
from ioc_fem.solvers.structured.newton_system import Systems
from ioc_fem.solvers.structured.obstacle import Obstacle
from ioc_fem.solvers.structured.stagnation import Stagnation
from ioc_fem.solvers.structured.unknowns import Direction, Unknowns


def kink_newton(
    level: Level,
    s: Unknowns,
    sigma: float = np.inf,
    growth: float = tuning.RESTART_GROWTH,
    settled: bool = False,
) -> Iterator[Iterate]:
    """Steps from s. A finite `sigma` first takes up the `homotopy` there, at the concave kinks.

    `settled` says that the active sets have little way to go.
    """
    kktr, systems = level.kktr, Systems(level)
    last_sigma = tuning.LAST_SIGMA * _against_one_cell(level)
    if (estimate := level.estimate(s)) < tuning.EXACT and sigma >= last_sigma:
        yield Iterate(s, None, estimate, sets=level.nearest_sets(s), settled=True)
    x, dual, room = s.pairs, level.scales(s).dual, kktr.u_box.width
    Ha = np.abs(level.hessian(s)) * x.a
    theta = (x.n + Ha) / np.minimum(x.mu + x.n + Ha, -1e-9 * dual)
    q = np.clip(2 * theta - 1, -1, 1)
    obstacle = Obstacle.plain(s) if settled else Obstacle.centred(level, s, dual)
    cautious = False
    width, previous, stagnation = np.full_like(q, tuning.WIDEST), np.inf, Stagnation()
    before: _Cells | None = None
    for _ in range(tuning.NEWTON_STEPS):
        H, smoothed = np.abs(level.hessian(s)), sigma < last_sigma
        epsilon, sides = np.minimum(width * dual * level.compliance, room / 4), s.pairs.sides
        kept = before if len(s.w) > tuning.SEARCHED_VERTICES else None  # else one cell may matter
        cells = _Cells.at(s.pairs, H, q, epsilon, room, sigma if smoothed else None, kept)
        k, r_w = obstacle.linearised(level, s)
        right = turned(sides.u, cells.r_u), turned(sides.u, cells.r_n), turned(sides.w, r_w)
        rtol = float(np.clip(tuning.FORCING * estimate, tuning.NEWTON_RTOL, tuning.LOOSEST_RTOL))
        d = systems.solve(s, cells.response, k, H, right, rtol)
        sets = ActiveSets(~cells.free, cells.free | cells.biactive, obstacle.contact(level), sides)
        length = _length(level, s, d) if cautious and not smoothed else 1.0
        s = s.moved(kktr, d, length)
        ds = turned(sides.u, d.u - d.b)
        q = np.clip(q + length * (cells.target + cells.slope * ds - q), -1, 1)
        obstacle, estimate = obstacle.after(s), level.estimate(s)
        yield Iterate(s, "newton", estimate, d.krylov, sets=None if smoothed else sets)
        if smoothed:
            sigma *= growth
            continue
        astray = max(tuning.ASTRAY * stagnation.least, 1)
        if estimate > astray and previous > astray:
            return
        factor = np.where(cells.differ_from(before or cells), tuning.WIDEN, tuning.NARROW)
        width = np.clip(factor * width, tuning.NARROWEST, tuning.WIDEST)
        before, previous, stagnation = cells, estimate, stagnation.after(estimate)
        cautious |= stagnation.steps >= tuning.IDLE_STEPS


def _against_one_cell(level: Level) -> float:
    """c″, but for the part from an observed state, which smooths what a single cell does."""
    kktr = level.kktr
    if not kktr.c.gamma or kktr.measured:
        return kktr.curvature
    return min(kktr.curvature, kktr.local_curvature + level.stiffness)


def _length(level: Level, s: Unknowns, d: Direction) -> float:
    """1 if that lowers the merit, and else the best of its halvings.

    If none does, the merit is no guide, and the shortest step would only crawl.
    """
    if level.merit(s, d, 1.0) <= (merit := level.merit(s)):
        return 1.0
    least, length = min((level.merit(s, d, 0.5**k), 0.5**k) for k in range(1, tuning.HALVINGS + 1))
    return length if least < merit else 0.5


@dataclass(frozen=True, eq=False)
class _Cells:
    """Each cell's equations, linearised. The new q is target + slope·Δs."""

    free: Mask
    biactive: Mask
    target: Floats
    slope: Floats
    response: Response
    r_u: Floats
    r_n: Floats

    @classmethod
    def at(
        cls,
        s: Pairs,
        H: Floats,
        q: Floats,
        epsilon: Floats,
        room: Floats,
        sigma: float | None,
        before: _Cells | None,
    ) -> _Cells:
        side, g = s.a - s.b, s.mu + s.n + H * s.a
        convex = g < 0
        z = side + epsilon * q * convex
        biactive, radius = convex & (np.abs(z) < epsilon), np.maximum(np.abs(z), epsilon)
        free = (z > 0) & ~biactive
        if before and before.biactive.any():
            # Biactive neighbours hold some concave cells at their kink too. Either side will do for
            # those, and each change of sides would shake all around them.
            blur = tuning.UNDECIDED * np.sqrt(np.mean(side[before.biactive] ** 2))
            free = np.where(~convex & (np.abs(side) < blur), before.free, free)
        target = np.where(biactive, z / radius, 2.0 * free - 1)
        slope = convex * np.where(biactive, 1, 1 - q * target) / radius
        e: Floats | float = 0.0
        f, h = free.astype(float), free * H - g * slope / 2
        # A free cell's equations must not pass through a, which is huge beside a far bound.
        r_u = -np.where(free, s.b, s.a)
        r_n = np.where(free, s.mu + H * s.b, g * (1 + target) / 2 - s.n)
        if sigma is not None:  # within reach of the penalty, both a and b are positive
            both = ~convex & (sigma * side > -g) & ((H + sigma) * side < g)
            a = np.minimum(both * (g + sigma * side) / (H + 2 * sigma), room)
            e = (both & (a < room)) / (H + 2 * sigma)
            f, h = np.where(both, sigma * e, f), np.where(both, np.minimum(sigma**2 * e, H), h)
            r_u, r_n = np.where(both, a - s.a, r_u), np.where(both, sigma * a - s.n, r_n)
        return cls(free, biactive, target, slope, Response(e, f, h), r_u, r_n)

    def differ_from(self, other: _Cells) -> Mask:
        return (self.free ^ other.free) | (self.biactive ^ other.biactive)
