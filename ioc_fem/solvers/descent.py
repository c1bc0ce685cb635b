"""Follow a descent direction to a feasible point with a lower objective."""

from dataclasses import replace

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.problem.constraints import ActiveSets
from ioc_fem.problem.kktr import KKTR, Point
from ioc_fem.problem.residuals import scales
from ioc_fem.solvers.lower import lower_control


def descend(kktr: KKTR, point: Point, direction: Floats) -> Point | None:
    """The best point on w + t·direction, over t = 4⁻ᵏ times the solution's size; None if no gain.

    Each u solves the lower level, so the points are feasible. Multipliers are carried over where
    their constraint is still active; the others would pull a solver back to where it came from.
    """
    inner = kktr.spaces.interior
    best, least = None, kktr.objective_at(point)
    least -= 1e-14 * abs(least)
    for t in scales(kktr, point).primal * 4.0 ** -np.arange(-1, 16):
        w = kktr.w_box.project(point.w[inner] + t * direction[inner])
        u = lower_control(kktr, w)
        if (objective := kktr.objective(u, w)) < least:
            best, least = (u, w), objective
        elif best is not None:
            break
    if best is None:
        return None
    u, w = best
    moved = replace(point, u=u, w=kktr.spaces.extend(w), xi=kktr.xi(u, w))
    return kktr.rounded(moved, ActiveSets.up_to(0.0, *kktr.gaps(moved)))
