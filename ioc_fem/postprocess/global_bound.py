"""A lower bound on the global minimum of the discrete problem.

Drop the complementarity of a = u − u_a ≥ 0 and b = ξ/α ≥ 0, and add σ⟨a, b⟩ to the objective,
which changes nothing on the feasible set. While σ keeps this QP convex, the minimum of its
Lagrangian is a bound for any multipliers z ≥ 0. An interior-point method looks for good ones;
the bound does not rest on its convergence.
"""

from dataclasses import dataclass, replace

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.clock import Deadline
from ioc_fem.errors import LinearSolveError
from ioc_fem.postprocess.convexity import convex_limit
from ioc_fem.postprocess.normal_equations import NormalEquations
from ioc_fem.problem.constraints import Box
from ioc_fem.problem.coupling import Coupling
from ioc_fem.problem.kktr import Point
from ioc_fem.problem.residuals import scales

_ITERATIONS = 60
_FAR = 1e4  # times the solution


@dataclass(frozen=True)
class LowerBound:
    value: float | None
    reason: str  # how it was proved, or why there is none
    sigma: float = 0.0
    iterations: int = 0


def lower_bound(coupling: Coupling, point: Point, deadline: Deadline) -> LowerBound:
    """The bound. `point` only supplies a first guess, and the gap at which to stop."""
    if (weight := coupling.kktr.c.constant_hessian()) is None:
        return LowerBound(None, "it needs a quadratic tracking objective")
    if not deadline.left:
        return LowerBound(None, "the time limit was reached")
    try:
        relaxation = _Relaxation(_without_far_bounds(coupling, weight, point), weight, deadline)
    except LinearSolveError as error:
        return LowerBound(None, str(error))
    value, iterations = _maximise(relaxation, point, deadline)
    sigma = relaxation.sigma
    if not np.isfinite(value):
        return LowerBound(None, "the dual value is not finite")
    return LowerBound(
        value, f"the dual of the convex relaxation, σ = {sigma:.4g}", sigma, iterations
    )


def _without_far_bounds(on: Coupling, weight: Floats, point: Point) -> Coupling:
    """A problem that keeps every point below this one, and whose bounds do not swamp the digits.

    With δ for the change from the point and λ = (π/width)² below the Laplacian's first eigenvalue,
    completing the squares gives ½‖√weight δu + c′/√weight‖² + βλ/2 (‖δw‖ − g/(βλ))² ≤ E. That
    bounds δu where the weight is positive, and ‖δu‖ ≤ ‖δw‖ does so elsewhere. A bound beyond this
    reach is never active, and can be moved up to it. Dropping a bound on w is always safe.
    """
    kktr, spaces, (a, _, v) = on.kktr, on.kktr.spaces, on.kktr.gaps(point)
    far, gradient = _FAR * scales(kktr, point).primal, kktr.c.gradient(point.u)
    if max(a.max(), v[kktr.w_box.bounded].max(initial=0)) < far or gradient[weight == 0].any():
        return on
    stiffness = kktr.beta * (np.pi / np.ptp(spaces.mesh.points, axis=0).min()) ** 2
    # The lumped norm is at most √(d + 2) times the true one.
    g = (
        spaces.vertex_norm(kktr.gradient_w(point.w[spaces.interior]))
        * (spaces.mesh.dimension + 2) ** 0.5
    )
    twice_E = spaces.m @ (gradient**2 / np.where(weight > 0, weight, 1)) + g**2 / stiffness
    reach = 2.01 * np.sqrt(twice_E / (spaces.m * np.maximum(weight, stiffness))) + 1e-4 * far
    u_box, w_box = (
        Box(np.maximum(kktr.u_a, point.u - reach)),
        Box(np.where(v < far, kktr.w_a, -np.inf)),
    )
    return Coupling(replace(kktr, u_box=u_box, w_box=w_box))


class _Relaxation:
    """The QP in orthonormal coordinates x = (u, w), with the constraints (a, b, w − w_a) ≥ 0."""

    def __init__(self, coupling: Coupling, weight: Floats, deadline: Deadline) -> None:
        self.on, self.weight = coupling, weight
        self.minorant = convex_limit(coupling, weight, deadline)
        self.sigma = self.minorant.sigma
        kktr, self.n = coupling.kktr, len(weight)
        self.bounded = kktr.w_box.bounded
        cell, vertex = coupling.cell_root, coupling.vertex_root[self.bounded]
        self.roots = np.r_[cell, cell, vertex]
        self.offsets = np.r_[kktr.u_a, kktr.t / kktr.alpha, kktr.w_a[self.bounded]] * self.roots
        self._system: NormalEquations | None = None

    def rates(self, x: Floats) -> Floats:
        u, w = np.split(x, [self.n])
        return np.concatenate([u, self.on.A(u) - self.on.P @ w, w[self.bounded]])

    def lagrangian(self, x: Floats, z: Floats) -> tuple[float, Floats, Floats]:
        """Its value less an allowance for rounding, its gradient, and the constraints."""
        on, kktr, n = self.on, self.on.kktr, self.n
        u, w = x[:n] / on.cell_root, x[n:] / on.vertex_root
        constraints = self.rates(x) - self.offsets
        a, b = constraints[:n], constraints[n : 2 * n]
        on_b = self.sigma * a - z[n : 2 * n]
        by_u = kktr.c.gradient(u) * on.cell_root + self.sigma * b - z[:n] + on.A(on_b)
        by_w = kktr.gradient_w(w) * on.vertex_root - on.P.T @ on_b
        by_w[self.bounded] -= z[2 * n :]
        objective = kktr.objective(u, w)
        value = objective + self.sigma * (a @ b) - z @ constraints
        rounding = 1e-14 * (abs(objective) + np.abs(on_b) @ np.abs(self.offsets[n : 2 * n]))
        return float(value - rounding), np.r_[by_u, by_w], constraints

    def dual_value(self, value: float, gradient: Floats) -> float:
        """The minimum of the Lagrangian is its value at x less ½ rᵀH⁻¹r, for its gradient r."""
        return value - self.minorant.dual_norm_squared(*np.split(gradient, [self.n])) / 2

    def factorise(self, stiffness: Floats) -> None:
        on_a, on_b, on_w = np.split(stiffness, [self.n, 2 * self.n])
        h_w = np.zeros_like(self.on.vertex_root)
        h_w[self.bounded] = on_w
        diagonals = (self.weight + on_a, h_w, on_b)
        self._system = NormalEquations(
            self.on, diagonals, self.sigma, self.on.kktr.beta, self._system
        )

    def newton(self, gradient: Floats, stiffness: Floats, push: Floats) -> tuple[Floats, Floats]:
        """δx and δz with H δx − Cᵀδz = −gradient and δz = push − stiffness · Cδx."""
        assert self._system is not None
        n, pairs = self.n, slice(self.n, 2 * self.n)
        f_w = -gradient[n:]
        f_w[self.bounded] += push[2 * n :]
        f_x = push[pairs] / (1 + stiffness[pairs])
        u, w, x = self._system.solve(push[:n] - gradient[:n], f_w, f_x, rtol=1e-8)
        dx = np.r_[u, w]
        dz = push - stiffness * self.rates(dx)
        dz[pairs] = -x
        return dx, dz


def _maximise(qp: _Relaxation, point: Point, deadline: Deadline) -> tuple[float, int]:
    """The best dual value that Mehrotra's predictor-corrector method meets on its way."""
    on, kktr = qp.on, qp.on.kktr
    w, lam = point.w[kktr.spaces.interior], point.lam[kktr.spaces.interior]
    objective, size = kktr.objective(point.u, w), scales(kktr, point)
    x = np.r_[point.u * on.cell_root, w * on.vertex_root]
    # If the point solves the relaxation too, these are its multipliers there.
    a, b, _ = kktr.gaps(point)
    on_a, on_b = qp.sigma * b - point.mu, qp.sigma * a - kktr.alpha * point.nu
    z = np.maximum(np.r_[on_a, on_b, -lam[qp.bounded]], 0.0) * qp.roots
    value, gradient, constraints = qp.lagrangian(x, z)
    best = qp.dual_value(value, gradient)
    enough = 1e-11 * (abs(objective) or size.primal * size.dual * kktr.spaces.m.sum())
    if objective - best <= enough:
        return best, 0

    s = np.maximum(constraints, 0.0) + 0.1 * size.primal * qp.roots
    z = z + 0.1 * size.dual * qp.roots
    share = qp.roots**2 / (qp.roots @ qp.roots)  # the central path s·z = τ is one of functions
    steps = 0
    while True:
        value, gradient, constraints = qp.lagrangian(x, z)
        dual = qp.dual_value(value, gradient)
        best, gap = max(best, dual), float(s @ z)
        solved = max(gap, value - dual) <= max(enough, 1e-3 * (objective - best))
        if solved or steps == _ITERATIONS or not deadline.left:
            break
        stiffness = z / (s + 1e-10 * z)  # the cap keeps degenerate constraints solvable
        target = np.zeros_like(s)
        try:
            qp.factorise(stiffness)
            for corrector in (False, True):
                push = stiffness * (target / z - constraints)
                dx, dz = qp.newton(gradient, stiffness, push)
                ds = (target - s * (z + dz)) / z
                length = 1 / max(1.0, (-ds / s).max() / 0.995, (-dz / z).max() / 0.995)
                if not corrector:
                    reached = (s + length * ds) @ (z + length * dz)
                    target = (reached / gap) ** 3 * gap * share - length * ds * dz
        except LinearSolveError:
            break
        x, s, z = x + length * dx, s + length * ds, z + length * dz
        steps += 1
    return best, steps
