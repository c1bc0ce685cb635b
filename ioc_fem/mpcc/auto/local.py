"""A local solve of an MPCC, of one of its branches or of a relaxation."""

from dataclasses import dataclass, field, replace
from math import inf, isfinite

import numpy as np

from ioc_fem.arrays import Floats, Ints
from ioc_fem.mpcc import equations
from ioc_fem.mpcc.auto.budget import StepCounter
from ioc_fem.mpcc.auto.ldl import SaddleSystem
from ioc_fem.mpcc.auto.penalty import Side, Subproblem, nearest_sides
from ioc_fem.mpcc.kkt_solver import factor_saddle
from ioc_fem.mpcc.problem import MPCC, nearby
from ioc_fem.mpcc.result import Status

_ROUNDING = 1e-14  # allowed on each residual, relative to the terms that cancel in it
_MAX_RHO = 1e15
_MAX_ITERATIONS = 60
_MAX_UNFINISHED = 8  # subproblems that may run into their own limit


@dataclass(frozen=True)
class LocalResult:
    """Where a local solve ended. A solve that passes its cutoff has the objective +∞."""

    x: Floats
    y: Floats
    objective: float
    status: Status

    def gain(self, problem: MPCC) -> float:
        """|y|ᵀ|c|: to first order, what the objective gains from violating the constraints."""
        return float(abs(self.y) @ abs(problem.constraints(self.x)))


@dataclass(frozen=True)
class Units:
    """The sizes of ∇f and of each constraint's gradient near a point."""

    objective: float
    rows: Floats

    @staticmethod
    def near(problem: MPCC, x: Floats) -> "Units":
        # A second point keeps a gradient that happens to vanish at x from setting the scale.
        sizes = []
        for point in (x, nearby(x)):
            J = problem.jacobian(point)
            sizes.append([abs(problem.gradient(point)).max(), *np.sqrt((J * J).sum(axis=1))])
        size = np.nan_to_num(sizes, nan=0, posinf=0).max(axis=0)
        size[size < 1e-100] = 1
        return Units(float(size[0]), size[1:])


@dataclass(frozen=True)
class LocalSolver:
    """ALM with a penalty per row, finished by Newton steps on the active constraints."""

    problem: MPCC  # with `explicit` matrices
    tolerance: float
    counter: StepCounter
    system: SaddleSystem = field(default_factory=SaddleSystem)

    def solve(
        self, sides: Ints, x: Floats, y: Floats | None = None, rho: float = 10, cutoff: float = inf
    ) -> LocalResult:
        """Find a stationary point; give up once the Lagrangian's bound exceeds the cutoff."""
        problem = self.problem
        y = np.zeros(problem.m) if y is None else y
        previous, accuracy, status = inf, 1e-3, Status.ITERATION_LIMIT
        unfinished, found = 0, None
        for _ in range(_MAX_ITERATIONS):
            units = Units.near(problem, x)
            penalties = rho * units.objective / units.rows**2
            subproblem = Subproblem(problem, sides, y, penalties, self.system)
            accuracy = max(0.01 * accuracy, 0.01 * self.tolerance)
            end, inner = subproblem.minimise(x, accuracy * min(1, units.objective), self.counter)
            if inner == Status.UNBOUNDED:
                status, proof = self._explain_divergence(sides, x, end.x)
                if status == Status.UNBOUNDED:
                    return LocalResult(proof, y, problem.objective(proof), status)
                rho, convex = 100 * rho, problem.linear_quadratic and Side.EITHER not in sides
                if rho > _MAX_RHO or (status == Status.INFEASIBLE and convex):
                    x = proof
                    break
                continue

            gap = (end.y - y) / subproblem.rho  # c minus the nearest point of K to c + y/ρ
            violation = float(abs(gap / units.rows).max(initial=0))
            bound = end.value - 0.5 * float(y @ (y / subproblem.rho))
            x, y = end.x, end.y
            if inner == Status.CONVERGED and bound > cutoff:
                return LocalResult(x, y, inf, Status.INFEASIBLE)
            if violation <= 0.01 * (1 + abs(x).max()):
                finished = self._finish(subproblem, units, x, y, float(abs(y) @ abs(gap)))
                if finished is None and found is not None:
                    break
                found = finished
                # Where no multipliers exist, a tiny violation buys much; tighten while that helps.
                if found and found.gain(problem) <= self.tolerance * (1 + abs(found.objective)):
                    break

            stagnant = not violation <= 0.9 * previous  # true of NaN
            if inner == Status.CONVERGED or (inner != Status.ITERATION_LIMIT and stagnant):
                rho *= 100 if stagnant else 10 if violation > 0.1 * previous else 1
            elif stagnant and violation > 1e-3:
                rho *= 10
            previous = violation
            pull = abs(y * units.rows).max(initial=0) / units.objective
            if rho > _MAX_RHO or (stagnant and (pull > 1e11 or inner == Status.NAN)):
                status = Status.INFEASIBLE if violation > 100 * self.tolerance else Status.STALLED
                status = Status.NAN if inner == Status.NAN else status
                break
            status = Status.ITERATION_LIMIT
            unfinished += inner == Status.ITERATION_LIMIT
            if unfinished == _MAX_UNFINISHED:
                break
        return found or LocalResult(x, y, problem.objective(x), status)

    def error(self, sides: Ints, units: Units, x: Floats, y: Floats) -> float:
        """The largest residual of stationarity, which for open pairs is M-stationarity.

        Constraints count absolutely; ∇ₓL and multipliers relative to ∇f where that exceeds 1.
        Functions that are small throughout are judged in their own smaller units.
        """
        problem = self.problem
        c, J, gradient = problem.constraints(x), problem.jacobian(x), problem.gradient(x)
        slack, size = _ROUNDING / self.tolerance, abs(J)
        force = max(abs(gradient).max(), min(1, units.objective))
        terms = size.T @ abs(y) + abs(problem.hessian(x, y)) @ abs(x)
        residual, objective = gradient + J.T @ y, problem.objective(x)
        stationarity = residual / (force + np.minimum(slack * terms, 1e3 * force))
        # Far out a slope may be tiny and yet, over a distance |x|, change f by its whole size.
        drift = np.maximum(abs(residual) - _ROUNDING * terms, 0) @ abs(x) / (abs(objective) + force)
        c = c / (np.minimum(1, units.rows) + slack * (size @ abs(x)))
        y = y * units.rows / force
        g, h, G, H = problem.split(c)
        lam, _, mu, nu = problem.split(y)
        by_G = np.where(sides == Side.G_ZERO, G, np.minimum(G, -mu))
        by_H = np.where(sides == Side.H_ZERO, H, np.minimum(H, -nu))
        either = equations.phi(np.array([G, H, mu, nu]))[0]
        pairs = np.where(sides == Side.EITHER, either, np.maximum(abs(by_G), abs(by_H)))
        parts = [stationarity, np.minimum(-g, lam), h, pairs, [1e-4 * drift]]
        error = float(abs(np.concatenate(parts)).max())
        return error if isfinite(error + objective) else inf

    def _finish(
        self, subproblem: Subproblem, units: Units, x: Floats, y: Floats, price: float
    ) -> LocalResult | None:
        """Newton steps on the current piece, regularised since the constraints may be dependent.

        Becoming feasible should cost about `price`. Newton also heads for maxima and saddle
        points, so a step that costs far more is refused.
        """
        problem, sides = self.problem, subproblem.sides
        _, low, high = subproblem.piece(problem.constraints(x))
        objective = problem.objective(x)
        ceiling = objective + 10 * price + 1e-9 * (abs(objective) + units.objective)
        stiffness = units.objective / units.rows**2
        rows = np.flatnonzero((y != 0) | (low == high))
        last = self.error(sides, units, x, y)
        best, failures = (last, x, y), 0
        while failures < 2 and best[0] > 1e-15:
            self.counter.count(x, y)
            J, kept = problem.jacobian(x), np.zeros(problem.m)
            kept[rows] = y[rows]
            small = min(max(last, 1e-12), 1e-9)
            W, stationarity = problem.hessian(x, y), problem.gradient(x) + J.T @ kept
            solve = factor_saddle(W, J[rows], small * units.objective, small / stiffness[rows])
            step = solve(-stationarity, -problem.constraints(x)[rows]) if solve else None
            if step is None:
                break
            x, y = x + step[0], kept
            y[rows] += step[1]
            last = self.error(sides, units, x, y)
            if last == inf or problem.objective(x) > ceiling:
                break
            failures += not last < 0.5 * best[0]
            if last < best[0]:
                best = last, x, y
            v = problem.constraints(x) + y / stiffness
            rows = np.flatnonzero((v < low) | (v > high) | (low == high))
        error, x, y = best
        if error > self.tolerance:
            return None
        return LocalResult(x, y, problem.objective(x), Status.CONVERGED)

    def _explain_divergence(self, sides: Ints, x: Floats, far: Floats) -> tuple[Status, Floats]:
        """Whether the piece on which φ fell from x to `far` is unbounded, empty, or neither.

        The point that comes with the answer is feasible and far below x if it is unbounded.
        """
        problem = self.problem
        if problem.objective(far) >= problem.objective(x):
            return Status.STALLED, x
        flat = 0 * problem.hessian(x, np.zeros(problem.m))
        feasibility = replace(
            problem, objective=lambda x: 0.0, gradient=np.zeros_like, hessian=lambda x, y: flat
        )
        restore = replace(self, problem=feasibility).solve
        sides = nearest_sides(problem, sides, problem.constraints(far))
        # Far out, rounding hides a contradiction among the constraints; near x it does not.
        near = restore(sides, x)
        if near.status != Status.CONVERGED:
            return near.status, near.x
        proof = restore(sides, far)
        halfway = 0.5 * (problem.objective(x) + problem.objective(far))
        if proof.status == Status.CONVERGED and problem.objective(proof.x) <= halfway:
            return Status.UNBOUNDED, proof.x
        return Status.STALLED, x
