"""The last phase after the augmented Lagrangian: land exactly on the active sets."""

import numpy as np

from ioc_fem.solvers.structured.fixed import solve_on
from ioc_fem.solvers.structured.level import Level
from ioc_fem.solvers.structured.state import Branch, State
from ioc_fem.solvers.structured.ties import break_ties


def finish(level: Level, s: State, on: Branch) -> bool:
    """Primal-dual active set steps, for as long as they gain. True if the level is then solved."""
    previous = np.inf
    while True:
        s = solve_on(level, s, on)
        estimate = level.record(s, "finish")
        if estimate <= level.goal(s) and (break_ties(level, s, estimate) or level.offer(s, on)):
            return True
        following = _corrected(level, s, on)
        if not estimate < 0.5 * previous or not following.changes(on):
            return False
        previous, on = estimate, following


def _corrected(level: Level, s: State, on: Branch) -> Branch:
    """Release what pulls the wrong way, and impose what is violated."""
    convex = s.mu + s.n + level.hessian(s) * s.a < 0
    biactive = on.a & on.b
    crossed = ~biactive & (np.where(on.a, s.b, s.a) < 0)
    # A biactive cell may stay if it is M-stationary; one that crosses a concave kink changes sides.
    leaves_a = biactive & (s.mu > 0) & (s.mu >= s.n) & (s.n != 0)
    leaves_b = biactive & (s.n > 0) & (s.n > s.mu) & (s.mu != 0)
    return Branch(
        np.where(crossed, convex | on.b, on.a & ~leaves_a),
        np.where(crossed, convex | on.a, on.b & ~leaves_b),
        np.where(on.v, s.lam <= 0, s.v < 0),
    )
