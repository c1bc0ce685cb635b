"""Semismooth Newton steps from a good start, in a number that hardly depends on the mesh.

With s and g as in `system`, stationarity says a = max(s, 0) and n = θg − Ha, where θ is 1 for
s > 0, 0 for s < 0, and anything between at s = 0. As a function of s the objective has a kink
there. Where g > 0 the kink is concave, and a cell simply takes the side that it is on.

Where g < 0 it is convex and holds cells back, which is what makes active set methods slow. There
q = 2θ − 1 is an unknown of its own, with the equation max(|z|, ε) q = z for z = s + εq. This is the
primal-dual form that Chan, Golub and Mulet, and Hintermüller and Stadler, use for total variation.
Its linearisation brakes a cell that has just crossed the kink, so that no line search is needed.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.solvers.structured.active_set import finish
from ioc_fem.solvers.structured.level import Level
from ioc_fem.solvers.structured.newton_system import Response
from ioc_fem.solvers.structured.obstacle import Bound
from ioc_fem.solvers.structured.state import Branch, State
from ioc_fem.solvers.structured.ties import break_ties

STEPS = 60
PATIENCE = 12  # steps without a better residual
ROUGH_STEPS, ROUGH = 3, 1e-2  # what a mesh that only supplies a start must reach
# ε, as a share of the distance that a multiplier of typical size moves one cell.
FIRST_WIDTH, LEAST_WIDTH, NARROW, WIDEN = 0.03, 1e-6, 0.5, 2.0
RTOL = 3e-3
EXACT = 1e-10


@dataclass(frozen=True, eq=False)
class Iterate:
    state: State
    q: Floats
    bound: Bound


def kink_newton(level: Level) -> None:
    x, least, gained = _first(level), np.inf, 0
    if level.estimate(x.state) < EXACT:  # the coarser solution is one here too, as u = w = 0 is
        if level.tolerance is None:
            return level.settle(x.state)
        if finish(level, x.state, level.pieces(x.state)):
            return None
    width, previous = FIRST_WIDTH, np.inf
    distance = level.scales(x.state).dual * level.compliance
    for count in range(1, STEPS + 1):
        x, on = _step(level, x, width * distance)
        estimate = level.record(x.state, "newton")
        # A narrow kink lands sooner; a wide one stops cells from jumping to and fro.
        width = np.clip(width * (WIDEN if estimate > previous else NARROW), LEAST_WIDTH, 1)
        previous = estimate
        if level.tolerance is None:
            if estimate < ROUGH and count >= ROUGH_STEPS:
                return level.settle(x.state)
        elif estimate < least and break_ties(level, x.state, estimate):
            return None
        elif estimate <= level.goal(x.state):
            if level.offer(x.state):
                return None
            # Rounding in the updates, magnified by 1/α, may be what is left.
            if estimate < 1e-3 * level.tolerance:
                finish(level, x.state, on)
                return None
        if estimate < 0.9 * least:
            least, gained = estimate, count
        if count >= gained + PATIENCE:
            break
    return None


def _first(level: Level) -> Iterate:
    s = level.warm_state()
    dual, Ha = level.scales(s).dual, np.abs(level.hessian(s)) * s.a
    theta = (s.n + Ha) / np.minimum(s.mu + s.n + Ha, -1e-9 * dual)
    bound = Bound.centred(level, s, 0.1 * dual)
    return Iterate(s, np.clip(2 * theta - 1, -1, 1), bound)


def _step(level: Level, x: Iterate, epsilon: Floats) -> tuple[Iterate, Branch]:
    """The next iterate, and the pieces that it was computed on."""
    s, H = x.state, np.abs(level.hessian(x.state))
    side, g = s.a - s.b, s.mu + s.n + H * s.a
    convex = g < 0
    z = side + epsilon * x.q * convex
    distance = np.abs(z)
    biactive, radius = convex & (distance < epsilon), np.maximum(distance, epsilon)
    free = (z > 0) & ~biactive
    # q = target + slope·Δs
    target = np.where(biactive, z / radius, 2.0 * free - 1)
    slope = convex * np.where(biactive, 1, 1 - x.q * target) / radius
    k, r_w = x.bound.linearised(level, s)
    level.system.prepare(Response(0.0, free.astype(float), free * H - g * slope / 2, k, H))
    a = free * side
    d = level.system.solve(s.u, a - s.a, g * (1 + target) / 2 - H * a - s.n, r_w, rtol=RTOL)
    s, q = s.moved(level.kktr, d), np.clip(target + slope * (d.u - d.b), -1, 1)
    return Iterate(s, q, x.bound.after(s)), Branch(~free, free | biactive, x.bound.contact(level))
