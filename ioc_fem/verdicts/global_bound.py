"""A lower bound on the global minimum of the discrete problem.

With b = ξ/α, the lower level says that ⟨u − y, b⟩ ≤ 0 for each y within the bounds of u. So adding
σ⟨u − y, b⟩ and the bounds, with multipliers of the right sign, lowers the objective on the feasible
set. While σ keeps that Lagrangian convex, its minimum is a bound. An interior-point method looks
for a good y and good multipliers; the bound does not rest on its convergence.
"""

from dataclasses import dataclass

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.clock import Deadline
from ioc_fem.core.constraints import Box
from ioc_fem.core.coupling import Coupling
from ioc_fem.core.kktr import Point
from ioc_fem.core.residuals import scales
from ioc_fem.errors import LinearSolveError
from ioc_fem.solvers.descent import feasible_point
from ioc_fem.solvers.structured.barrier import Barrier, Faces, longest
from ioc_fem.solvers.structured.level import Level
from ioc_fem.solvers.structured.newton_system import prepare
from ioc_fem.solvers.structured.starts import Start
from ioc_fem.solvers.structured.tuning import BARRIER_RANGE, SEARCHED_VERTICES
from ioc_fem.solvers.structured.unknowns import Unknowns
from ioc_fem.verdicts.convexity import Minorant, beyond_convexity, verified_minorant

_ITERATIONS = 60


@dataclass(frozen=True)
class LowerBound:
    value: float | None
    reason: str  # how it was proved, or why there is none
    sigma: float = 0.0
    iterations: int = 0


def lower_bound(coupling: Coupling, point: Point, deadline: Deadline) -> LowerBound:
    """The bound. `point` only supplies a first guess, and the gap at which to stop."""
    if (kktr := coupling.kktr).w_box.fixed.all():
        value = kktr.objective_at(feasible_point(kktr, point))
        return LowerBound(value - 1e-9 * abs(value), "w is given, so only one point is feasible")
    if why := beyond_convexity(kktr):
        return LowerBound(None, why)
    if not deadline.left:
        return LowerBound(None, "the time limit was reached")
    try:
        minorant = verified_minorant(coupling, deadline)
        with np.errstate(all="ignore"):  # the value is tested below
            (value, iterations), sigma = _maximise(minorant, point, deadline), minorant.sigma
    except LinearSolveError as error:
        return LowerBound(None, str(error))
    except (OverflowError, ZeroDivisionError, FloatingPointError):
        return LowerBound(None, "its numbers overflow; use units in which the data is nearer to 1")
    if not np.isfinite(value):
        return LowerBound(None, "the dual value is not finite")
    return LowerBound(
        value, f"the dual of the convex relaxation, σ = {sigma:.4g}", sigma, iterations
    )


def _dual_value(minorant: Minorant, at: Point, far: float) -> tuple[float, float]:
    """The Lagrangian with the multipliers that `at` suggests: its value there, and its minimum.

    The minimum is the value less ½ rᵀH⁻¹r, for the gradient r. That vanishes if `at` meets the
    stationarity equations, unless its multipliers have signs that the bounds do not admit.
    """
    on, sigma, kktr = minorant.coupling, minorant.sigma, minorant.coupling.kktr
    u, w = at.u, at.w
    b, (lower, upper) = kktr.xi(u, w) / kktr.alpha, kktr.u_box.ends
    on_b = np.clip(kktr.alpha * at.p, sigma * (u - upper), sigma * (u - lower))  # σ(u − y)
    on_u, u_term = _admitted(kktr.u_box, u, at.mu - sigma * b, far)
    on_w, w_term = _admitted(kktr.w_box, w, at.lam, far)
    by_u = (kktr.c.gradient(u) + sigma * b + on_u) * on.cell_root + on.A(on_b * on.cell_root)
    by_w = (kktr.gradient_w(w) - kktr.P_adjoint(on_b) + on_w) * on.vertex_root
    objective = kktr.objective(u, w)
    value = objective + kktr.m @ (on_b * b + u_term) + kktr.ell @ w_term
    value -= 1e-14 * (abs(objective) + kktr.m @ np.abs(on_b * kktr.t) / kktr.alpha)  # rounding
    return float(value), float(value - minorant.dual_norm_squared(by_u, by_w) / 2)


def _admitted(box: Box, x: Floats, multiplier: Floats, far: float) -> tuple[Floats, Floats]:
    """The multiplier, less what no near bound takes up, and its term of the Lagrangian."""
    gap = box.gap(x, np.where(multiplier > 0, -1.0, 1.0))
    multiplier = np.where(gap < far, multiplier, 0.0)
    return multiplier, -np.abs(multiplier) * gap


def _maximise(minorant: Minorant, point: Point, deadline: Deadline) -> tuple[float, int]:
    """The best dual value that Mehrotra's predictor-corrector method meets on its way."""
    on, kktr = minorant.coupling, minorant.coupling.kktr
    objective, size = kktr.objective_at(point), scales(kktr, point)
    measure, far = kktr.m.sum(), BARRIER_RANGE * size.primal
    best = _dual_value(minorant, point, far)[1]  # exact if the point solves the relaxation too
    enough = 1e-11 * (abs(objective) or size.primal * size.dual * measure)
    if objective - best <= enough:
        return best, 0

    level = Level(on, Start(point, kktr.alpha))
    s, system, steps, large = level.first, None, 0, len(kktr.ell) > SEARCHED_VERTICES
    path, H = _around(level, s, minorant.sigma), level.hessian(s)
    while steps < _ITERATIONS and deadline.left:
        try:
            block, k = path.linearised(H)
            system = prepare(level, s, block.response, k, H, recycle=system)
            step = path.newton(s, block, system, 0.0, 1e-4)
            length = min(longest(path.x, step.dx), longest(path.z, step.dz))
            if path.gap:
                reached = path.moved(step, length).gap
                target = reached * (reached / path.gap) ** 2 - length * step.dx * step.dz
                step = path.newton(s, block, system, target, 1e-5)
                length = min(longest(path.x, step.dx), longest(path.z, step.dz))
        except LinearSolveError:
            break
        s, path, steps = s.moved(kktr, step.d, length), path.moved(step, length), steps + 1
        value, dual = _dual_value(minorant, s.point(on), far)
        best, gap = max(best, dual), path.gap * path.faces.measures.sum()
        left = max(gap, value - dual, abs(_relaxed(level, s, path) - value))
        # Where steps are dear, two digits of the gap will do, if they leave the bound three.
        rough = min(1e-2 * (objective - best), 2e-3 * abs(best)) if large else 0.0
        if left <= max(enough, 1e-3 * (objective - best), rough):
            break
    return best, steps


def _relaxed(level: Level, s: Unknowns, path: Barrier) -> float:
    """The relaxation's objective, which the dual value meets at its solution."""
    measure = path.faces.split(path.faces.measures)[0].sum()
    return level.kktr.objective(s.u, s.w) + path.penalty * float(measure)


def _around(level: Level, s: Unknowns, sigma: float) -> Barrier:
    """Slacks and multipliers a little inside those of `s`."""
    size, D, cells = level.scales(s), level.coupling.diagonal, len(s.u)
    primal = np.repeat([size.primal / level.mean_diagonal, size.primal], [2 * cells, len(s.w)])
    faces = Faces.near(level, s, np.full(len(primal), size.primal))
    a, _, v = faces.split(faces.gaps(s))
    b, signs = np.maximum(faces.signs * s.b, 0), faces.signs
    z = np.hstack([sigma * D * b - signs * s.mu, sigma * D * a - signs * s.n, -signs * s.lam])
    x = np.maximum(np.hstack([a, b, v]), 0) + 0.1 * primal
    z = np.maximum(z, 0) + 0.1 * size.dual * size.primal / primal
    # Neither of a pair may be large beside a large partner: that is far from the central path.
    small = np.minimum(10 * size.primal * size.dual / (x * z), 1)
    distant = np.hstack([a, a, v]) > 10 * size.primal
    is_b = np.repeat([False, True, False], [cells, cells, len(s.w)])
    x, z = np.where(distant & is_b, small * x, x), np.where(distant & ~is_b, small * z, z)
    return Barrier(faces, D, sigma, x, z)
