"""Semismooth Newton steps from a good start, in a number that hardly depends on the mesh.

With s and g as in `newton_system`, stationarity says a = max(s, 0) and n = θg − Ha, where θ is 1
for s > 0, 0 for s < 0, and anything between at s = 0. As a function of s the objective has a kink
there. Where g > 0 the kink is concave, and a cell simply takes the side that it is on.

Where g < 0 it is convex and holds cells back, which is what makes active set methods slow. There
q = 2θ − 1 is an unknown of its own, with the equation max(|z|, ε) q = z for z = s + εq. This is the
primal-dual form that Chan, Golub and Mulet, and Hintermüller and Stadler, use for total variation.
Its linearisation brakes a cell that has just crossed the kink, so that no line search is needed.
"""

from collections.abc import Iterator

import numpy as np

from ioc_fem.problem.constraints import ActiveSets
from ioc_fem.solvers.reduced import Response
from ioc_fem.solvers.structured import tuning
from ioc_fem.solvers.structured.driver import Best
from ioc_fem.solvers.structured.level import Iterate, Level
from ioc_fem.solvers.structured.newton_system import prepare
from ioc_fem.solvers.structured.obstacle import Obstacle


def kink_newton(level: Level, best: Best) -> Iterator[Iterate]:
    s = level.warm_state()
    if (estimate := level.estimate(s)) < tuning.EXACT:
        yield Iterate(s, None, estimate, sets=level.nearest_sets(s), settled=True)
    dual, Ha = level.scales(s).dual, np.abs(level.hessian(s)) * s.a
    theta = (s.n + Ha) / np.minimum(s.mu + s.n + Ha, -1e-9 * dual)
    q, obstacle = (
        np.clip(2 * theta - 1, -1, 1),
        Obstacle.centred(level, s, tuning.BARRIER_SIZE * dual),
    )
    width, previous, system = tuning.FIRST_WIDTH, np.inf, None
    for _ in range(tuning.NEWTON_STEPS):
        H, epsilon = np.abs(level.hessian(s)), width * (dual * level.compliance)
        side, g = s.a - s.b, s.mu + s.n + H * s.a
        convex = g < 0
        z = side + epsilon * q * convex
        biactive, radius = convex & (np.abs(z) < epsilon), np.maximum(np.abs(z), epsilon)
        free = (z > 0) & ~biactive
        # q = target + slope·Δs
        target = np.where(biactive, z / radius, 2.0 * free - 1)
        slope = convex * np.where(biactive, 1, 1 - q * target) / radius
        response = Response(0.0, free.astype(float), free * H - g * slope / 2)
        (k, r_w), a = obstacle.linearised(level, s), free * side
        system = prepare(level, response, k, H, recycle=system)
        d = system.solve(s.u, a - s.a, g * (1 + target) / 2 - H * a - s.n, r_w, tuning.NEWTON_RTOL)
        sets = ActiveSets(~free, free | biactive, obstacle.contact(level))
        s, q = s.moved(level.kktr, d), np.clip(target + slope * (d.u - d.b), -1, 1)
        obstacle, estimate = obstacle.after(s), level.estimate(s)
        yield Iterate(s, "newton", estimate, d.krylov, sets=sets)
        width *= tuning.WIDEN if estimate > previous else tuning.NARROW
        width, previous = min(max(width, tuning.LEAST_WIDTH), 1), estimate
