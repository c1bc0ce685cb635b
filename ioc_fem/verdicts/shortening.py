"""Least-norm multipliers, where some with the right signs are known.

Then nothing has to be refuted, and the cautious steps of `least_norm` can be spared. Mostly no sign
binds, and one linear system gives them. Where a whole region is biactive, thousands do, and an
interior-point method sorts them out in a number of steps that hardly depends on the mesh.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Protocol

import numpy as np

from ioc_fem.arrays import Floats, Ints
from ioc_fem.clock import Deadline
from ioc_fem.errors import LinearSolveError
from ioc_fem.mpcc.verdicts.system import Fit, Sign, norm, project
from ioc_fem.solvers.structured.barrier import longest

EPSILON = 1e-10
FEW, GUESSES = 8, 4  # changes of sign that full steps may follow; and those steps
STEPS = 40
CLOSE = 1e-4  # the distance to the least multipliers, over their norm, that the gap must prove
Solve = Callable[[Floats, float], tuple[Floats, Floats]]


class Weighted(Protocol):
    gradient: Floats
    tolerance: float

    @property
    def roots(self) -> Floats: ...
    def combine(self, y: Floats) -> Floats: ...
    def rates(self, d: Floats) -> Floats: ...
    def residual(self, y: Floats) -> float: ...
    def accepts(self, y: Floats) -> bool: ...
    def prepared(self, weights: Floats, epsilon: float) -> Solve: ...


def shortened(system: Weighted, signs: Ints, known: Floats, deadline: Deadline) -> Fit | None:
    """None if neither method gets there."""
    with suppress(LinearSolveError):
        return _guessed(system, signs) or _from_inside(system, signs, known, deadline)
    return None


def _guessed(system: Weighted, signs: Ints) -> Fit | None:
    """Full Newton steps from the guess that no sign binds."""
    s, free, solve = np.zeros(signs.size), signs != Sign.ZERO, None
    slope = system.gradient
    for _ in range(GUESSES):
        solve = solve or system.prepared(free.astype(float), EPSILON)
        dy, d = solve(slope, 1e-6)
        s = s + np.where(free, dy, -system.rates(d))
        following = ((y := project(s, signs)) == s) & (signs != Sign.ZERO)
        if (changes := np.count_nonzero(following != free)) > FEW:
            break
        before, slope = norm(slope), system.gradient + system.combine(y)
        exact = norm(slope) <= 1e-2 * system.tolerance or norm(slope) > before / 2
        if exact and system.accepts(y):
            return Fit(y, warm=s)
        free, solve = following, None if changes else solve
    return None


def _from_inside(system: Weighted, signs: Ints, known: Floats, deadline: Deadline) -> Fit | None:
    """Mehrotra's method for y = s + tz and x = ty > 0, where s = −Bᵀd and t = ±1 is the sign."""
    used, held = signs != Sign.ZERO, np.flatnonzero((signs == Sign.MINUS) | (signs == Sign.PLUS))
    t, shares = np.where(signs[held] == Sign.PLUS, 1.0, -1.0), system.roots[held] ** 2
    y, s, shares = known.copy(), np.zeros(signs.size), shares / shares.sum()
    z = np.sqrt(shares) * norm(known[held])
    y[held] += t * z
    for _ in range(STEPS if z.any() else 0):
        x, off = t * y[held], used * (s - y)
        off[held] += t * z
        gap = x @ z
        near = 2 * gap + norm(off) ** 2 <= (CLOSE * norm(y)) ** 2
        if near and system.residual(y) <= 1e-2 * system.tolerance:
            return Fit(y, warm=s) if system.accepts(y) else None
        if not deadline.left:
            break
        weights = used.astype(float)
        weights[held] = x / (x + z)
        solve = system.prepared(weights, EPSILON)
        target: Floats = np.zeros_like(x)
        for rtol in (0.3, 1e-2):  # the first step only tells what to aim for
            pull = off.copy()
            pull[held] += t * (target / x - z)
            pull *= weights
            moved, d = solve(system.gradient + system.combine(y + pull), rtol)
            dy = moved + pull
            dz = target / x - z - z / x * (dx := t * dy[held])
            length = min(longest(x, dx), longest(z, dz))
            reached = (x + length * dx) @ (z + length * dz)
            target = shares * reached * (reached / gap) ** 2 - length * dx * dz
        ds = np.divide(moved, weights, out=-system.rates(d), where=weights > EPSILON**0.5)
        y, s, z = y + length * dy, s + length * ds, z + length * dz
    return None
