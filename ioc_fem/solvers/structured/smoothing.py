"""Descent on ever less blurred versions of the problem, for measurements at single points.

A precise measurement pulls on its cell far harder than the regulariser does, so a step across a
kink can raise the objective a billionfold, and the other methods take such steps. A `Blurred`
problem is smooth, so a line search can forbid them. A cell still feels its measurement from deep
inside the active set, as in the homotopy, and no convex start is needed.
"""

from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.core.sizes import Sizes
from ioc_fem.solvers.structured import tuning
from ioc_fem.solvers.structured.blurred import Blurred
from ioc_fem.solvers.structured.kinks import kink_newton
from ioc_fem.solvers.structured.level import Iterate, Level
from ioc_fem.solvers.structured.newton_system import NewtonSystem
from ioc_fem.solvers.structured.stagnation import Stagnation
from ioc_fem.solvers.structured.unknowns import Unknowns


@dataclass(frozen=True, eq=False)
class _Place:
    """On the path."""

    s: Unknowns
    blur: float
    dual: Floats
    prices: Floats  # of leaving the lower level, in the line search
    steps: int = 0  # that led here
    lost: bool = False  # they did not reach the path
    system: NewtonSystem | None = None  # the last one, to be recycled


def smoothing(level: Level, *, warm: bool, rough: bool) -> Iterator[Iterate]:
    """From a `warm` start, δ begins at what its mesh resolves; a `rough` solve ends at its own."""
    kktr, s, size = level.kktr, level.first, _size(level)
    blur, landing, shrink = tuning.FIRST_BLUR * size, tuning.LANDING_BLUR * size, tuning.SHRINK
    if warm:
        blur = min(blur, _resolved(level, s, level.start.origin or kktr.sizes) or blur)
    else:
        s = _lifted(level, size)
    here = first = _Place(s, np.inf, (s.mu + s.n) * warm, 0 * s.n)
    while blur > tuning.LAST_BLUR * size:
        stage = Blurred(level, blur, size)
        reached = yield from _centred(stage, here)
        if reached.lost and here is first and blur < tuning.FIRST_BLUR * size:
            blur = min(blur / tuning.SHRINK**2, tuning.FIRST_BLUR * size)
            continue
        if reached.lost and here is not first and shrink < tuning.LEAST_SHRINK:
            blur = here.blur * (shrink := shrink ** (1 / 3))
            continue
        here, s = reached, reached.s
        if rough and blur <= max(_resolved(level, s, kktr.sizes), tuning.ROUGH_BLUR * size):
            yield Iterate(s, None, 0.0, sets=stage.sets(s))
        elif blur <= landing:
            landing = tuning.NEXT_LANDING * blur
            yield from _newton(level, s, 1e-2 * stage.energy(s))
            yield Iterate(s, None, level.estimate(s), sets=stage.sets(s), settled=True)
        quick = here.steps <= tuning.QUICK_STAGE
        shrink = max(shrink ** (2 if quick else 1.2), tuning.SHRINK ** (2 if quick else 1))
        blur *= shrink


def _centred(stage: Blurred, start: _Place) -> Generator[Iterate, None, _Place]:
    """Steps of sequential quadratic programming, until the gain is negligible or they go astray."""
    level, s, dual, prices, system = stage.level, start.s, start.dual, start.prices, start.system
    caution, slope, steps = 1.0, -np.inf, 0
    ceiling = tuning.ASTRAY * stage.energy(s) if start.steps else np.inf
    while (
        steps < tuning.STAGE_STEPS and -slope > stage.negligible(s) and stage.energy(s) <= ceiling
    ):
        system, d = stage.newton(s, dual, caution, system)
        dual, n = stage.force(s) + d.mu + d.n, s.n + d.n
        # Powell's rule: a price rises at once, and falls slowly.
        least = tuning.PRICE * np.abs(dual) + np.average(np.abs(n), weights=level.kktr.m)
        prices = np.maximum(least, (prices + least) / 2)
        length, slope = stage.line_search(s, d, prices)
        s, steps = Unknowns.at(level.coupling, s.u + length * d.u, s.w + length * d.w, n), steps + 1
        yield Iterate(s, "smoothing", level.estimate(s), d.krylov)
        caution = max(0.3 * caution, 0.01) if length == 1 else min(3 * caution, 1.0)
        if not length:
            break
    lost = not -slope <= 10 * tuning.SETTLED * stage.energy(s) or stage.energy(s) > ceiling
    return _Place(s, stage.blur, dual, prices, steps, lost, system)


def _newton(level: Level, s: Unknowns, slack: float) -> Iterator[Iterate]:
    """For as long as it gains. What lies above the path by more than `slack` is no solution."""
    ceiling, stagnation = level.kktr.objective(s.u, s.w) + slack, Stagnation()
    for x in kink_newton(level, s, settled=True):
        yield x if level.kktr.objective(x.state.u, x.state.w) <= ceiling else replace(x, sets=None)
        if (stagnation := stagnation.after(x.estimate)).steps >= tuning.LANDING_STEPS:
            return


def _lifted(level: Level, size: float) -> Unknowns:
    """The start, with w raised at no cost if it lies so deep below the bound that nothing pulls."""
    kktr, s = level.kktr, level.first
    for mode in kktr.prior.kernel:
        means = np.asarray(kktr.P @ mode)
        if weight := kktr.alpha * kktr.m @ means**2:
            shift = kktr.m @ (means * kktr.xi(s.u, s.w)) / weight * mode
            if np.abs(shift).max() > tuning.OFFSET * size:
                s = Unknowns.at(level.coupling, s.u, s.w + shift, s.n)
    return s


def _size(level: Level) -> float:
    """How far the data and the desired state move u, within its bounds."""
    kktr, u = level.kktr, level.kktr.u_box.origin
    volume, by_target = kktr.m.sum(), kktr.t / (kktr.alpha * (1 + level.coupling.stiffness))
    by_data = np.sqrt(2 * abs(kktr.c.squared().value(u)) / (kktr.curvature * volume))
    offset = (kktr.norm_u(by_target) + kktr.norm_u(u)) / np.sqrt(volume)
    size = by_data + min(offset, tuning.OFFSET * by_data or np.inf)
    room = kktr.u_box.width[~kktr.u_box.fixed]
    return float(min(size, np.median(room) / 2 if len(room) else np.inf)) or 1.0


def _resolved(level: Level, s: Unknowns, on: Sizes) -> float:
    """A share of how much w moves u from one of these cells to the next."""
    kktr = level.kktr
    slope = abs(s.w @ (kktr.prior.K @ s.w)) / kktr.ell.sum() / (1 + level.coupling.stiffness)
    return float(tuning.RESOLVED_BLUR * np.sqrt(slope / (on.stiffness(1) * level.mean_diagonal)))
