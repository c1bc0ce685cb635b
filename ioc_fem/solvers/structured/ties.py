"""Regions where a = b = 0 at a concave kink, as in the whole of the paper's first example.

There both ν = 0 and μ = 0 may be M-stationary. Left alone, rounding picks a side in each cell,
which speckles the multipliers and keeps Newton's method busy with noise.
"""

import numpy as np

from ioc_fem.solvers.structured.fixed import solve_on
from ioc_fem.solvers.structured.level import Level
from ioc_fem.solvers.structured.state import Branch, State

CLOSE = 1e-4  # the residual below which ties can be told from a thin interface
REGION = 0.01  # of the domain


def break_ties(level: Level, s: State, estimate: float) -> bool:
    """Try to finish with all tied cells on one side. True if the level is then solved."""
    for side in sides(level, s, estimate) if estimate < CLOSE else ():
        trial = solve_on(level, s, side)
        if level.record(trial, "finish") <= level.goal(trial) and level.offer(trial, side):
            return True
    return False


def sides(level: Level, s: State, estimate: float) -> list[Branch]:
    """The pieces with ν = 0 on all tied cells, and with μ = 0; none if there is nothing to tidy."""
    m, noise = level.kktr.spaces.m, max(10 * estimate, 1e-10) * level.scales(s).primal
    at_kink, concave = np.maximum(np.abs(s.a), np.abs(s.b)) <= noise, s.mu + s.n > noise
    if m @ (at_kink & concave) < REGION * m.sum():
        return []
    # Other kinks may be convex only through the Tp that the ties produce.
    tied, on = at_kink & (concave | (s.gradient < -noise)), level.pieces(s)
    if not (tied & on.b).any():
        return []
    return [Branch(on.a | tied, on.b & ~tied, on.v), Branch(on.a & ~tied, on.b | tied, on.v)]
