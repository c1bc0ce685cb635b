"""Least-norm multipliers, where some with the right signs are known.

Then nothing has to be refuted, and the cautious steps of `least_norm` can be spared. Mostly no sign
binds, and one linear system gives them. Where a whole region is biactive, thousands do, and an
interior-point method sorts them out in a number of steps that hardly depends on the mesh.
"""

from abc import abstractmethod
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ioc_fem.arrays import Floats, Ints, Mask
from ioc_fem.clock import Deadline
from ioc_fem.errors import LinearSolveError
from ioc_fem.mpcc.verdicts.system import Fit, Sign, System, norm, project
from ioc_fem.solvers.structured.barrier import longest

EPSILON = 1e-10
FEW, GUESSES = 8, 5  # changes of sign that full steps may follow; and those steps
STEPS = 40
CLOSE = 1e-4  # the distance to the least multipliers, over their norm, that the gap must prove
Solve = Callable[[Floats, float], tuple[Floats, Floats]]


class Weighted(System):
    """A system whose steps can take each column with a weight in [0, 1]."""

    @property
    @abstractmethod
    def roots(self) -> Floats:
        """Of the measure that each multiplier stands for."""

    @abstractmethod
    def prepared(self, weights: Floats, epsilon: float) -> Solve:
        """(−ΘBᵀd, d) with (BΘBᵀ + ε) d = r, for any r and accuracy, until the next call."""

    def step(self, free: Mask, epsilon: float, r: Floats) -> tuple[Floats, Floats]:
        return self.of_all(free, *self.prepared(free.astype(float), epsilon)(r, 1e-6))

    def of_all(self, free: Mask, change: Floats, d: Floats) -> tuple[Floats, Floats]:
        """With −Bᵀd for the other columns too."""
        return np.where(free, change, -self.rates(d)), d


def shortened(system: Weighted, signs: Ints, deadline: Deadline) -> Fit | None:
    """None if neither method gets there."""
    with suppress(LinearSolveError):
        s, settled = _guessed(system, signs)
        if settled and system.accepts(y := project(s, signs)):
            return Fit(y, warm=s)
        return _from_inside(system, signs, s, deadline)
    return None


def _guessed(system: Weighted, signs: Ints) -> tuple[Floats, bool]:
    """s = −Bᵀd after full Newton steps from the guess that no sign binds, and if they settled."""
    s, free, solve = np.zeros(signs.size), signs != Sign.ZERO, None
    slope, rtol = system.gradient, 1e-2  # enough to tell whether many signs bind
    for guess in range(GUESSES):
        solve = solve or system.prepared(free.astype(float), EPSILON)
        s = s + system.of_all(free, *solve(slope, rtol))[0]
        following = ((y := project(s, signs)) == s) & (signs != Sign.ZERO)
        if (changes := np.count_nonzero(following != free)) > FEW:
            break
        if changes and guess:  # the first solve is too rough for a few to be believed
            free, solve = following, None
        before, slope = norm(slope), system.gradient + system.combine(y if guess else free * s)
        solved = norm(slope) <= 1e-2 * system.tolerance
        if (solved and guess) or (not changes and (solved or norm(slope) > before / 2)):
            return s, True
        rtol = float(np.clip(3e-3 * system.tolerance / (norm(slope) or 1), 1e-7, 0.5))
    return s, False


def _from_inside(system: Weighted, signs: Ints, s: Floats, deadline: Deadline) -> Fit | None:
    """Mehrotra's method for y = s + tz and x = ty > 0, where t = ±1 is the sign."""
    used, held = signs != Sign.ZERO, np.flatnonzero((signs == Sign.MINUS) | (signs == Sign.PLUS))
    t, shares = np.where(signs[held] == Sign.PLUS, 1.0, -1.0), system.roots[held] ** 2
    y, shares = project(s, signs), shares / shares.sum()
    wrong = t * (y - s)[held]
    margin = 2 * np.sqrt(shares) * norm(wrong)
    y[held] += t * margin
    z = wrong + margin
    solve: Solve | None = None
    for _ in range(STEPS if z.any() else 0):
        if solve and _near(y, s, signs) and (fit := _polished(system, signs, y, s, solve)):
            return fit
        x, off = t * y[held], used * (s - y)
        off[held] += t * z
        if not deadline.left:
            break
        weights = used.astype(float)
        weights[held] = x / (x + z)
        solve = system.prepared(weights, EPSILON)
        target: Floats = np.zeros_like(x)
        for rtol in (1.0, 1e-2):  # the first step only tells what to aim for
            pull = off.copy()
            pull[held] += t * (target / x - z)
            pull *= weights
            moved, d = solve(system.gradient + system.combine(y + pull), rtol)
            dy = moved + pull
            dz = target / x - z - z / x * (dx := t * dy[held])
            length = min(longest(x, dx), longest(z, dz))
            reached = (x + length * dx) @ (z + length * dz)
            target = shares * reached * (reached / (x @ z)) ** 2 - length * dx * dz
        ds = np.divide(moved, weights, out=-system.rates(d), where=weights > EPSILON**0.5)
        y, s, z = y + length * dy, s + length * ds, z + length * dz
    return None


def _near(y: Floats, s: Floats, signs: Ints) -> bool:
    """Twice the duality gap bounds the squared distance to the least multipliers."""
    nearest = project(s, signs)
    return bool(norm(y - nearest) ** 2 + 2 * y @ (nearest - s) <= (CLOSE * norm(y)) ** 2)


def _polished(system: Weighted, signs: Ints, y: Floats, s: Floats, solve: Solve) -> Fit | None:
    """What the rough steps left of the equations is removed with the last factors."""
    aim = 1e-2 * system.tolerance
    if (left := norm(r := system.gradient + system.combine(y))) > aim:
        y = project(y + solve(r, max(0.3 * aim / left, 1e-4))[0], signs)
    good = _near(y, s, signs) and system.residual(y) <= aim and system.accepts(y)
    return Fit(y, warm=s) if good else None
