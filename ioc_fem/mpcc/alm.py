"""The safeguarded augmented Lagrangian method of the paper's section 4.1."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.linalg import norm
from scipy.sparse.linalg import LinearOperator, lsqr

from ioc_fem.arrays import Floats
from ioc_fem.errors import InputError
from ioc_fem.mpcc.best import BestMonitor
from ioc_fem.mpcc.bordered import Product, leading_rows, products
from ioc_fem.mpcc.options import AlmOptions
from ioc_fem.mpcc.problem import MPCC, nearby
from ioc_fem.mpcc.projection import CoordinatePairs
from ioc_fem.mpcc.result import Ending, Status, Step
from ioc_fem.mpcc.subsolver import projected_gradient

_Values = tuple[float, Floats, Floats, Product]  # f, ∇f, constraints c, and y ↦ c′ᵀy
_ROUNDING = 1e-14
_FAR = 1e8  # a value this many times its change over a short move belongs to a far bound
_DIVERGING = 1e6  # multipliers this far above ∇f are a sign of infeasibility


def alm(problem: MPCC, x: Floats, y: Floats, options: AlmOptions, monitor: BestMonitor) -> Ending:
    """Run ALM from the point x and the stacked multipliers y."""
    form = Formulation(problem, x, options.slacks)
    z, y = form.start, y[: form.size]
    rho = options.rho_0 or form.first_penalty(z)
    previous, evaluations, status = math.inf, 0, Status.ITERATION_LIMIT
    try:
        for k in range(options.max_iterations):
            safeguarded = form.signed(np.clip(y, -options.C, options.C))
            epsilon = options.epsilon * (k + 2) ** -options.epsilon_decay
            inner = projected_gradient(
                form.lagrangian(safeguarded, rho), form.project, z, epsilon,
                options.max_evaluations - evaluations, options.subsolver, monitor.deadline,
            )  # fmt: skip
            evaluations += inner.evaluations
            c, objective = form.constraints(inner.z), problem.objective(inner.z[: problem.n])
            V = form.infeasibility(c, safeguarded, rho)
            updated = form.signed(safeguarded + rho * c)
            monitor.consider(inner.z[: problem.n], form.all_multipliers(inner.z, updated))
            monitor.record(
                Step("alm", objective, V, rho, inner.value, evaluations=inner.evaluations)
            )

            if inner.status == Status.UNBOUNDED and options.tau + _ROUNDING * norm(inner.z) < V:
                # The subproblem fell to −∞ away from the feasible set: try a larger penalty.
                rho, previous, diverging = options.gamma * rho, math.inf, True
            else:
                feasible = form.infeasibility(c, y, rho) <= options.tau
                z, y = inner.z, updated
                if feasible or inner.status not in (Status.CONVERGED, Status.STALLED):
                    status = inner.status
                    break
                rho, previous = (rho if options.q * previous >= V else options.gamma * rho), V
                force = max(1.0, float(norm(problem.gradient(z[: problem.n]))))
                diverging = float(norm(y)) > _DIVERGING * force

            infeasible = diverging and form.is_least_violation(inner.z, c)
            if infeasible or rho > options.rho_max:
                status = Status.INFEASIBLE if infeasible else Status.STALLED
                break
            if evaluations >= options.max_evaluations or not monitor.deadline.left:
                status = Status.EVALUATION_LIMIT if monitor.deadline.left else Status.TIME_LIMIT
                break
    except KeyboardInterrupt:
        status = Status.INTERRUPTED
    return z[: problem.n], form.all_multipliers(z, y), status


class Formulation:
    """The problem as ALM sees it: `size` penalised constraints on z, and a set to project onto.

    With slacks, z = (x, z_G, z_H) lies in ℝⁿ × C, and (g, h, G − z_G, H − z_H) is penalised.
    Without, z = x lies in D, and (g, h) is penalised.
    """

    def __init__(self, problem: MPCC, x: Floats, slacks: bool | None) -> None:
        n, t = problem.n, problem.t
        self.problem, self._slacks = problem, bool(slacks) or problem.projection is None
        if slacks is False and self._slacks:
            raise InputError(
                "without slacks the problem needs a projection onto D. G and H must be shifted "
                "coordinates of x, or from_callbacks be given `projection`.",
                key="AlmOptions.slacks",
            )
        self.project: Product
        self._caps: Floats | None = None
        if self._slacks or problem.projection is None:
            z_G = np.arange(n, n + t)
            self.project = CoordinatePairs(z_G, z_G + t, np.zeros(t), np.zeros(t))
            self._caps = _far_caps(problem, x)
            z = np.zeros(2 * t) if self._caps is None else np.nan_to_num(self._caps, posinf=0)
            self.size, self.start = problem.m, self.project(np.concatenate([x, z]))
        else:
            self.project = problem.projection
            self.size, self.start = problem.r + problem.s, self.project(x)
        self._evaluate = _evaluator(problem, self.size)

    def signed(self, y: Floats) -> Floats:
        """Cut off the negative part of λ, in place."""
        np.maximum(y[: self.problem.r], 0, out=y[: self.problem.r])
        return y

    def constraints(self, z: Floats) -> Floats:
        c = self.problem.constraints(z[: self.problem.n])[: self.size].copy()
        self._subtract_slacks(c[self.problem.r + self.problem.s :], z[self.problem.n :])
        return c

    def _subtract_slacks(self, pairs: Floats, slacks: Floats) -> None:
        if self._caps is not None:
            np.minimum(pairs, self._caps, out=pairs)
        pairs -= slacks

    def lagrangian(self, y: Floats, rho: float) -> Callable[[Floats], tuple[float, Floats]]:
        """z ↦ (L_ρ, ∇L_ρ). The gradient is that of L at the updated multipliers."""
        n, r, pairs = self.problem.n, self.problem.r, self.problem.r + self.problem.s
        evaluate, slacks, half = self._evaluate, self._slacks, 0.5 / rho
        floor = np.where(np.arange(self.size) < r, 0, -np.inf)

        def value_and_gradient(z: Floats) -> tuple[float, Floats]:
            f, gradient, updated, transposed = evaluate(z[:n] if slacks else z)
            if slacks:
                self._subtract_slacks(updated[pairs:], z[n:])
            updated *= rho
            updated += y
            np.maximum(updated, floor, out=updated)
            gradient = gradient + transposed(updated)
            if slacks:
                gradient = np.concatenate([gradient, -updated[pairs:]])
            return f + half * updated.dot(updated), gradient

        return value_and_gradient

    def infeasibility(self, c: Floats, y: Floats, rho: float) -> float:
        """V_ρ = max(‖max(g, −λ/ρ)‖, ‖h‖, ‖G − z_G‖, ‖H − z_H‖)."""
        g, *equations = self.problem.split(c)
        return float(np.max([*map(norm, equations), norm(np.maximum(g, -y[: g.size] / rho))]))

    def first_penalty(self, z: Floats) -> float:
        """ρ₀ as Jia, Kanzow, Mehlitz and Wachsmuth choose it."""
        violation = self.signed(self.constraints(z))
        f = self.problem.objective(z[: self.problem.n])
        return min(max(10 * max(1, f) / max(1, 0.5 * float(violation @ violation)), 1e-3), 1e3)

    def is_least_violation(self, z: Floats, c: Floats) -> bool:
        """Whether z is a stationary point of the norm of the violation, with c = constraints(z)."""
        violation, transposed = self.signed(c.copy()), self._evaluate(z[: self.problem.n])[3]
        by_slacks = -violation[self.problem.r + self.problem.s :]
        slope = np.concatenate([transposed(violation), by_slacks])
        step = 1e-3  # short, as a long one would jump to another branch
        moved = self.project(z - step * slope) - z
        hidden = norm(slope[z - step * slope == z])  # steps that rounding swallows, far out
        return bool(norm(moved) / step + hidden < 1e-6 * norm(violation))

    def all_multipliers(self, z: Floats, y: Floats) -> Floats:
        """(λ, η, μ, ν). Without slacks, μ and ν are fitted to ∇ₓL = 0 on the active set."""
        problem = self.problem
        if self._slacks:
            return y
        y = np.concatenate([y, np.zeros(2 * problem.t)])
        c, J = problem.constraints(z), problem.jacobian(z)
        rest = problem.gradient(z) + J.T @ y
        active = (np.arange(problem.m) >= self.size) & (abs(c) <= 1e-14 * (1 + abs(z).max()))
        if not np.isfinite(rest).all():
            return y
        normals = LinearOperator(
            J.shape[::-1], lambda v: J.T @ (active * v), lambda d: active * (J @ d), dtype=float
        )
        return np.asarray(y + lsqr(normals, -rest, atol=1e-14, btol=1e-14)[0])


def _far_caps(problem: MPCC, x: Floats) -> Floats | None:
    """Caps on those of G and H that hold a far bound, and where their slacks start; else ∞.

    G − z_G would be mere rounding for them. min(G, cap) − z_G is zero, and has the same solutions.
    """
    first = problem.r + problem.s
    values = problem.constraints(x)[first:]
    if not (values >= _FAR).any():
        return None
    change = abs(problem.constraints(nearby(x))[first:] - values)
    return np.where(values >= _FAR * np.maximum(1, change), values / 2, np.inf)


def _evaluator(problem: MPCC, size: int) -> Callable[[Floats], _Values]:
    """Evaluates the objective and the first `size` constraints, which come as a new array."""
    # Picking the rows of an operator is costly, and it is mostly the same at every point.
    by_operator = lru_cache(1)(lambda J: products(leading_rows(J, size))[1])

    def general(x: Floats) -> _Values:
        J, c = problem.jacobian(x), problem.constraints(x)[:size].copy()
        backward = by_operator(J) if isinstance(J, LinearOperator) else leading_rows(J, size).T.dot
        return problem.objective(x), problem.gradient(x), c, backward

    if not problem.linear_quadratic:
        return general

    # One product gives both f and ∇f, and the rows that are not penalised are left out.
    origin = np.zeros(problem.n)
    constant, linear, offset, _ = general(origin)
    Q, _ = products(problem.hessian(origin, np.zeros(problem.m)))
    A, transposed = products(leading_rows(problem.jacobian(origin), size))

    def linear_quadratic(x: Floats) -> _Values:
        gradient = Q(x) + linear
        value = 0.5 * (x.dot(gradient) + x.dot(linear)) + constant
        return value, gradient, A(x) + offset, transposed

    return linear_quadratic
