"""Feasible points: the one that belongs to a w, and a lower one along a descent direction."""

from dataclasses import replace

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.clock import Deadline
from ioc_fem.core.constraints import ActiveSets
from ioc_fem.core.kktr import KKTR, Point
from ioc_fem.core.residuals import scales
from ioc_fem.solvers.lower import lower_control


def feasible_point(kktr: KKTR, point: Point, deadline: Deadline | None = None) -> Point:
    """The point with w within its bounds, and with the u that solves the lower level for it.

    Multipliers are carried over where their constraint is still active; the others would pull a
    solver back to where it came from.
    """
    w = kktr.w_box.project(np.nan_to_num(point.w))
    u = lower_control(kktr, w, np.nan_to_num(point.u), deadline)
    moved = replace(point, u=u, w=w, xi=kktr.xi(u, w))
    return kktr.rounded(moved, ActiveSets.up_to(0.0, kktr.pairs(moved)))


def descend(kktr: KKTR, point: Point, direction: Floats) -> Point | None:
    """The best point on w + t·direction, for t = 4⁻ᵏ times the primal scale; None if no gain."""
    best, least = None, kktr.objective_at(point)
    least -= 1e-14 * abs(least)
    for t in scales(kktr, point).primal * 4.0 ** -np.arange(-1, 16):
        trial = feasible_point(kktr, replace(point, w=point.w + t * direction))
        if (objective := kktr.objective_at(trial)) < least:
            best, least = trial, objective
        elif best is not None:
            break
    return best
