"""The one feasible point of a problem whose w is given, with its multipliers."""

from dataclasses import replace

import numpy as np

from ioc_fem.clock import Monitor
from ioc_fem.core.constraints import Box
from ioc_fem.core.kktr import KKTR
from ioc_fem.core.residuals import residuals
from ioc_fem.solvers.descent import feasible_point
from ioc_fem.solvers.lower import LowerLevel
from ioc_fem.solvers.run import Run, Status, Step
from ioc_fem.solvers.structured.starts import Start


def solve(kktr: KKTR, tolerance: float, monitor: Monitor[Step], start: Start | None = None) -> Run:
    """The adjoint solves a lower level too: one without bounds, on the inactive cells."""
    point = feasible_point(kktr, (start or Start.cold(kktr)).point, monitor.deadline)
    gradient, free = kktr.c.gradient(point.u), kktr.u_box.gap(point.u) > 0
    room, zero = np.where(free, np.inf, 0.0), np.zeros_like(gradient)
    adjoint = replace(kktr, u_box=Box(-room, room), t=zero)
    n = LowerLevel(adjoint, -gradient * free, monitor.deadline).solve(zero, 1e-12)[0]
    p = n / kktr.alpha
    mu = np.where(free, 0.0, -(gradient + kktr.T.normal(p)))
    point = replace(point, p=p, nu=p, mu=mu, lam=kktr.P_adjoint(n) - kktr.gradient_w(point.w))
    error = residuals(kktr, point).largest
    monitor.record(Step(kktr.cells, "lower", error, kktr.objective_at(point)))
    failure = Status.STALLED if monitor.deadline.left else Status.TIME_LIMIT
    return Run(point, Status.CONVERGED if error <= tolerance else failure, tuple(monitor.history))
