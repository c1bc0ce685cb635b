"""Starts that need no guess.

The problem is not convex, and its local minima differ mostly in how many cells are active. So the
two starts come from opposite ends: every cell active, and none. The first alone ends at u = w = 0
for the plainest data, a point that is M-stationary and no minimum.
"""

from contextlib import suppress

import numpy as np

from ioc_fem.errors import LinearSolveError
from ioc_fem.solvers.structured.fixed import solve_on
from ioc_fem.solvers.structured.lagrangian import Lagrangian, iterate
from ioc_fem.solvers.structured.level import Best, Level
from ioc_fem.solvers.structured.starts import Start
from ioc_fem.solvers.structured.state import Branch, State


def from_active(level: Level) -> None:
    """From u = u_a with a weak penalty, under which the problem is nearly convex."""
    _descend(level, Start.cold(level.kktr).state(level.kktr), rho=0.04 * level.curvature)


def from_inactive(level: Level) -> None:
    """From the solution of the problem without bounds, with a penalty that keeps near it."""
    s = Start.cold(level.kktr).state(level.kktr)
    free = np.ones(len(s.u), dtype=bool)
    s = solve_on(level, s, Branch(~free, free, np.zeros(len(s.w), dtype=bool)), sweeps=1)
    level.record(s, "relaxed")
    _descend(level, s, rho=100 * level.curvature)


def from_both(level: Level) -> None:
    """Keep the lower of the two; if they agree, the one with ν = 0 on its biactive cells."""
    with suppress(LinearSolveError):
        from_inactive(level)
    first = level.best
    level.best = Best(first.state)
    try:
        from_active(level)
    finally:  # also when time runs out
        level.best = level.lower(level.best, first)


def _descend(level: Level, s: State, rho: float) -> None:
    zero = np.zeros_like(s.u)
    iterate(Lagrangian(level, rho, zero, zero, np.zeros_like(s.w)), s)
