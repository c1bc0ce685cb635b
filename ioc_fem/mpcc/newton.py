"""The globalised nonsmooth Newton method of the paper's section 4.2."""

import math

import numpy as np
from numpy.linalg import norm

from ioc_fem.arrays import Floats
from ioc_fem.mpcc import equations
from ioc_fem.mpcc.best import BestMonitor
from ioc_fem.mpcc.direction import ActiveSystem
from ioc_fem.mpcc.options import NewtonOptions
from ioc_fem.mpcc.problem import MPCC
from ioc_fem.mpcc.result import Ending, Status, Step


def newton(
    problem: MPCC, x: Floats, y: Floats, options: NewtonOptions, monitor: BestMonitor
) -> Ending:
    """Solve F(z) = 0 for z = (x, y), with Φ_FB as the merit function."""
    n, z = problem.n, np.concatenate([x, y])
    system = ActiveSystem(problem, drop=options.singular == "drop")
    status = Status.ITERATION_LIMIT
    try:
        residual = float(norm(equations.residual(problem, x, y)))
        for _ in range(options.max_iterations):
            if not residual > options.tau:
                break
            step = _step(system, z, options) if monitor.deadline.left else Status.TIME_LIMIT
            if isinstance(step, Status):
                status = step
                break
            z, kind, size, merit, evaluations = step
            residual = float(norm(equations.residual(problem, z[:n], z[n:])))
            monitor.consider(z[:n], z[n:])
            monitor.record(
                Step(kind, problem.objective(z[:n]), problem.infeasibility(z[:n]), merit=merit,
                     residual=residual, step_size=size, evaluations=evaluations)
            )  # fmt: skip
        if not math.isfinite(residual + problem.objective(z[:n])):
            status = Status.NAN
        elif residual <= options.tau:
            status = Status.CONVERGED
    except KeyboardInterrupt:
        status = Status.INTERRUPTED
    return z[:n], z[n:], status


def _step(
    system: ActiveSystem, z: Floats, options: NewtonOptions
) -> tuple[Floats, str, float, float, int] | Status:
    """The next iterate with its kind of step, step size, merit and evaluations; or why not."""
    problem, n = system.problem, system.problem.n

    def Phi(point: Floats) -> float:
        return equations.merit(problem, point[:n], point[n:])

    merit, d = Phi(z), system.direction(z[:n], z[n:])
    if d is not None:
        trial = Phi(z + d)
        if trial <= options.q * merit or not options.globalised:  # the ratio test
            return z + d, "full", 1.0, trial, 2
    elif not options.globalised:
        return Status.SINGULAR

    evaluations = 1 if d is None else 2
    gradient, kind = equations.merit_gradient(problem, z[:n], z[n:]), "damped"
    if not np.isfinite(gradient).all():
        return Status.NAN
    if norm(gradient) <= options.merit_tolerance * math.sqrt(2 * merit):
        return Status.MERIT_STATIONARY
    if d is None or not gradient @ d < -options.rho * norm(d) * norm(gradient):  # the angle test
        d, kind = -gradient, "gradient"

    size, slope, trial = 1.0, float(gradient @ d), merit
    while merit + options.sigma * size * slope < merit:  # Armijo, until rounding hides the gain
        trial, evaluations = Phi(z + size * d), evaluations + 1
        if trial <= merit + options.sigma * size * slope:
            return z + size * d, kind, size, trial, evaluations
        size *= options.beta
    return Status.MERIT_STATIONARY if math.isfinite(trial) else Status.NAN
