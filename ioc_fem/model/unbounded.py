"""A price ζ that pays for moving all of w, further than any data or bound resists."""

from dataclasses import replace

import numpy as np

from ioc_fem.core.constraints import Box
from ioc_fem.core.kktr import KKTR
from ioc_fem.errors import InputError
from ioc_fem.solvers.lower import lower_control

QUADRATURE = 1e-6  # a smaller share of ∫|ζ| is no price, but an error of integration
FAR_AWAY = 1e30  # here the bounds and the data are as good as 0


def refuse_unbounded(kktr: KKTR) -> None:
    """Follow each direction that the regulariser does not see, and compare the two slopes."""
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
