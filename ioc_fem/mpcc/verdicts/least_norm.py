"""Multipliers of least norm, and linear independence, from products with B and `System.step`."""

from contextlib import suppress

import numpy as np

from ioc_fem.arrays import Floats, Ints, Mask
from ioc_fem.clock import Deadline
from ioc_fem.errors import LinearSolveError
from ioc_fem.mpcc.verdicts.system import Fit, Sign, System, norm, project

_EPSILONS = (1e-2, 1e-4, 1e-6, 1e-8, 1e-10, 1e-10, 1e-12, 1e-12, 1e-14)
_NEWTON_STEPS = 40  # for each ε


def least_norm(system: System, signs: Ints, deadline: Deadline, warm: Floats | None = None) -> Fit:
    """min ‖y‖ s.t. c + By = 0 and the signs, or a direction that shows there is no such y.

    This is the proximal point method on the dual, min ½‖Π(−Bᵀd)‖² − cᵀd, where Π projects onto
    the signs and y = Π(−Bᵀd). If no y exists, the dual is unbounded and its steps line up with
    the direction sought. Only s = −Bᵀd is kept, since d may be huge.
    """
    s = np.zeros(signs.size) if warm is None else warm
    best, previous, resume = Fit(), np.inf, warm
    with suppress(LinearSolveError):  # what has been checked stands, and the rest stays open
        for epsilon in _EPSILONS:
            s, move = _proximal_step(system, signs, s, epsilon, deadline)
            y = project(s, signs)
            residual = system.residual(y)
            stalled = residual > 0.5 * previous
            if system.accepts(y):
                best = best if stalled and best.found else Fit(y, warm=s)
                if stalled or residual <= 1e-4 * system.tolerance:
                    break
            elif best.found or not deadline.left:
                break
            elif stalled and (d := refutation(system, signs, -move, deadline)) is not None:
                return Fit(direction=d, warm=resume)
            resume = resume if stalled else s
            previous = residual
    return best


def refutation(system: System, signs: Ints, d: Floats, deadline: Deadline) -> Floats | None:
    """A checked unit direction against the signs, made from an approximate one.

    Each round projects d onto the directions along which the violated constraints stand still.
    """
    held: Mask = signs == Sign.FREE
    for epsilon in (1e-8, 1e-10, 1e-10, 1e-12, 1e-12, 1e-12, None):
        if not -(system.gradient @ d) > system.tolerance * norm(d):
            break
        d = d / norm(d)
        if system.refuted_by(d, signs):
            return d
        if epsilon is None or not deadline.left:
            break
        rates = system.rates(d)
        # Constraints that are about as near to zero as the error would be violated next.
        error = np.abs(project(rates, signs)).max()
        held |= (signs != Sign.ZERO) & (np.abs(rates) <= min(error, 1e-6))
        held |= project(rates, signs) != 0
        d = d - system.step(held, epsilon, system.combine(np.where(held, rates, 0.0)))[1]
    return None


def independent(system: System, columns: Mask, deadline: Deadline) -> bool | None:
    """Whether these columns of B are linearly independent; None if too near to call.

    A seeded random vector is projected onto their null space. Either a combination remains that
    cancels to rounding, or nothing does, which a null space allows with probability below 10⁻⁹.
    """
    if np.count_nonzero(columns) > system.gradient.size:
        return False
    y = np.where(columns, np.random.default_rng(0).standard_normal(columns.size), 0.0)
    with suppress(LinearSolveError):
        for epsilon in (1e-8, 1e-10, 1e-12, 1e-12, 1e-14, 1e-14, 1e-16, 1e-16, 1e-18, 1e-18):
            if norm(y) <= 1e-9:
                return True
            image = system.combine(y)
            if norm(image) <= 1e-12 * norm(y):
                return False
            if not deadline.left:
                break
            y = y + np.where(columns, system.step(columns, epsilon, image)[0], 0.0)
    return None


def _proximal_step(
    system: System, signs: Ints, s: Floats, epsilon: float, deadline: Deadline
) -> tuple[Floats, Floats]:
    """Semismooth Newton on the dual plus ε/2 ‖move‖². Returns the new s and the move of d."""
    move = np.zeros(system.gradient.size)
    for _ in range(_NEWTON_STEPS):
        y = project(s, signs)
        slope = system.gradient + system.combine(y) - epsilon * move
        enough = max(1e-2 * epsilon * norm(move), 1e-6 * system.tolerance)
        if norm(slope) <= enough or not deadline.left:
            break
        free = (y == s) & (signs != Sign.ZERO)
        ds, dd = system.step(free, epsilon, slope)
        t = _line_search(s, ds, signs, free, epsilon * float(dd @ dd))
        s, move = s + t * ds, move + t * dd
        if t == 1 and np.array_equal(free, (project(s, signs) == s) & (signs != Sign.ZERO)):
            break
    return s, move


def _line_search(s: Floats, ds: Floats, signs: Ints, free: Mask, curvature: float) -> float:
    """The minimiser in (0, 1] along a Newton step; the derivative is piecewise linear."""
    descent = float(ds[free] @ ds[free]) + curvature
    after = project(s + ds, signs) == s + ds
    switches = np.flatnonzero((after != free) & (signs != Sign.ZERO) & (ds != 0))
    kinks = -s[switches] / ds[switches]
    order = np.argsort(kinks)
    change = (np.where(free[switches], -1.0, 1.0) * ds[switches] ** 2)[order]
    # On piece k the derivative is slopes[k] · t − offsets[k].
    slopes = descent + np.concatenate([[0.0], np.cumsum(change)])
    offsets = descent + np.concatenate([[0.0], np.cumsum(change * kinks[order])])
    rising = np.flatnonzero(slopes * np.append(kinks[order], 1.0) > offsets)
    return float(offsets[rising[0]] / slopes[rising[0]]) if rising.size else 1.0
