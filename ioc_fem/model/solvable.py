"""Assembled problems that have no solution, or none that floating point can hold."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ioc_fem.core.constraints import Box
from ioc_fem.core.kktr import KKTR
from ioc_fem.errors import InputError, LinearSolveError
from ioc_fem.solvers.lower import lower_control

QUADRATURE = 1e-6  # a smaller share of ∫|ζ| is no price, but an error of integration
UNSEEN = 1e-10  # of the typical curvature
EXTREME = 1e150
FAR_AWAY = 1e30  # here the bounds and the data are as good as 0


def refuse_extreme(kktr: KKTR) -> None:
    """Norms of the misfit's derivatives must neither overflow nor underflow."""
    u = kktr.u_box.origin
    try:
        with np.errstate(all="ignore"):
            slope = float(np.abs(kktr.c.gradient(u)).max())
            size = max(slope, kktr.curvature)
    except LinearSolveError:
        slope = size = np.inf
    except InputError:  # an objective from a result folder is known at its solution only
        return
    if not size < EXTREME or 0 < slope < 1 / EXTREME:
        raise InputError(
            f"the misfit's derivative has the size {slope if size < EXTREME else size:.0e}, whose "
            "square a computer cannot hold; choose units in which the data, gamma, weight and "
            "sigma are nearer to 1",
            key="upper",
        )


def of_unseen_level(kktr: KKTR) -> Iterator[str]:
    """A warning if neither the prior nor the data would notice a constant that is added to w."""
    u, c = kktr.u_box.origin, kktr.c.squared()
    for mode in kktr.prior.kernel if kktr.local_curvature == 0 else ():
        v = np.asarray(kktr.P @ mode)
        if kktr.m @ (v * c.hessian(u, v)) < UNSEEN * kktr.curvature * (kktr.m @ v**2):
            yield (
                "upper.w_free: a constant added to w does not change the data, unless it moves u "
                "onto a bound, so w's level is arbitrary; hold w somewhere, or observe u too"
            )
            return


def refuse_unbounded(kktr: KKTR) -> None:
    """A price may pay for moving all of w further than any data or bound resists.

    Follow each direction that the regulariser does not see, and compare the two slopes.
    """
    for mode in kktr.prior.kernel:
        price = float(kktr.prior.z @ mode)
        way = -float(np.sign(price))
        if abs(price) <= QUADRATURE * np.abs(kktr.prior.z) @ np.abs(mode):
            continue
        if kktr.w_box.has(-way)[mode != 0].any():
            continue
        cone = Box(*(np.where(kktr.u_box.has(side), 0.0, -side * np.inf) for side in (1.0, -1.0)))
        u = lower_control(replace(kktr, u_box=cone, t=0 * kktr.t), way * mode, 0 * kktr.t)
        with np.errstate(all="ignore"):
            near, far = (kktr.c.value(kktr.u_box.origin + k * FAR_AWAY * u) for k in (1, 2))
        if (far - near) / FAR_AWAY < abs(price):
            verb, bound = ("rises", "w_b") if way > 0 else ("falls", "w_a")
            raise InputError(
                f"makes the problem unbounded: w is held nowhere, and as it {verb}, the price "
                f"∫ζ = {price:.3g} gains more than the misfit loses. Give upper.{bound}, hold w "
                "on a part of the boundary, or take the mean out of ζ",
                key="upper.zeta",
            )
