"""One entry point for all methods."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ioc_fem.checks import one_of, positive
from ioc_fem.mpcc import equations
from ioc_fem.mpcc.alm import alm as run_alm
from ioc_fem.mpcc.auto.search import Search
from ioc_fem.mpcc.best import FEASIBLE, BestMonitor
from ioc_fem.mpcc.bounds import inside
from ioc_fem.mpcc.newton import newton as run_newton
from ioc_fem.mpcc.options import AlmOptions, AutoOptions, NewtonOptions
from ioc_fem.mpcc.problem import MPCC, Multipliers, is_defined
from ioc_fem.mpcc.result import Result, Status, Step
from ioc_fem.mpcc.standard_form import StandardForm

METHODS = ("auto", "alm", "newton", "alm-newton")
# After any other ending of ALM, its last iterate is worth handing to Newton.
_FINAL = (Status.NAN, Status.UNBOUNDED, Status.INFEASIBLE, Status.TIME_LIMIT, Status.INTERRUPTED)
_LIMITS = (Status.ITERATION_LIMIT, Status.EVALUATION_LIMIT, Status.TIME_LIMIT, Status.INTERRUPTED)


def solve(
    problem: MPCC,
    x0: ArrayLike | None = None,
    method: str = "auto",
    *,
    multipliers: Multipliers | None = None,
    alm: AlmOptions | None = None,
    newton: NewtonOptions | None = None,
    auto: AutoOptions | None = None,
    time_limit: float | None = None,
    progress: Callable[[Step], None] | None = None,
) -> Result:
    """Look for an M-stationary point, and return a `Result`. Its status tells of a failure.

    problem: from `from_matrices`, `from_callbacks` or `from_casadi`.
    x0: the start; zeros by default. If a function is undefined there, it moves inside lbx, ubx.
    method: "auto" solves locally, then searches for lower minima. The paper's are "alm",
        "newton", and "alm-newton", which starts Newton where ALM ends.
    multipliers: the `Multipliers` to start from; zeros by default.
    alm: `AlmOptions`, such as the tolerance `tau`.
    newton: `NewtonOptions`.
    auto: `AutoOptions`, such as `tolerance` and `search_steps`.
    time_limit: in seconds. At any limit, and on Ctrl-C, the best iterate is returned: the most
        feasible, and of feasible ones that with the least objective.
    progress: called with each `Step` of the history.

    For "auto", "converged" means that the recomputed residuals of M-stationarity meet its
    tolerance. For the paper's methods, it means that their own stopping test holds.

    After a failure other than a limit, "auto" returns the best iterate too. The paper's methods
    return their last, which shows where they got stuck, unless it is less feasible than the start.
    `history[-1]` always describes the last step.

    To minimise ½‖x‖² − x₁ − 2x₂ subject to 0 ≤ x₁ ⊥ x₂ ≥ 0:

    >>> from ioc_fem import mpcc
    >>> problem = mpcc.from_matrices([[1, 0], [0, 1]], [-1, -2], G=([1, 0], 0), H=([0, 1], 0))
    >>> result = mpcc.solve(problem, [1, 0])
    >>> print(result.status, abs(result.x).round(6), round(result.objective, 6))
    converged [0. 2.] -2.0
    """
    one_of(method, "method", METHODS)
    if time_limit not in (None, 0, math.inf):
        positive(time_limit, "time_limit")
    form = StandardForm(problem)
    given, problem = form.given, form.problem

    # Trial points may overflow or leave a function's domain; the methods test for that.
    with np.errstate(all="ignore"):
        x = form.point(np.zeros(given.n) if x0 is None else x0, "x0")
        if given.bounds and not is_defined(problem, x):
            x = form.point(inside(x[: given.n], *given.bounds.x))
        y = np.zeros(problem.m) if multipliers is None else form.stacked(multipliers, x)
        monitor = BestMonitor(given, (x, y), time_limit, progress)
        if not is_defined(problem, x):
            status = Status.NAN
        elif method == "auto":
            x, y, status = Search(problem, x, y, auto or AutoOptions(), monitor).run()
        else:
            if method != "newton":
                x, y, status = run_alm(problem, x, y, alm or AlmOptions(), monitor)
            if method == "newton" or (method == "alm-newton" and status not in _FINAL):
                x, y, status = run_newton(problem, x, y, newton or NewtonOptions(), monitor)
        if status not in (Status.CONVERGED, Status.UNBOUNDED):
            worse = not given.infeasibility(x[: given.n]) <= monitor.start_violation
            if worse or status in _LIMITS:
                x, y = monitor.best
            if status == Status.INFEASIBLE and given.infeasibility(x[: given.n]) <= FEASIBLE:
                status = Status.STALLED
        residual = float(np.linalg.norm(equations.residual(problem, x, y)))
        x = x[: given.n]
        return Result(
            x, form.multipliers(y), status, given.objective(x), given.infeasibility(x),
            residual, tuple(monitor.history), monitor.seconds,
        )  # fmt: skip
