"""The Newton direction of the paper's section 4.2, and the remedy for a singular matrix."""

import bisect
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ioc_fem.arrays import Floats, Ints
from ioc_fem.mpcc import equations
from ioc_fem.mpcc.bordered import Bordered
from ioc_fem.mpcc.kkt_solver import SaddleSolver, explicit, factor_saddle
from ioc_fem.mpcc.problem import MPCC, Matrix


class _Matrices:
    """The Hessian and Jacobian at a point. Gradient steps often leave the active set as it was,
    so where the matrices are constant, what was found for a set of rows is kept."""

    def __init__(self, W: Matrix, J: Matrix) -> None:
        self._W, self._J = explicit(W), J if isinstance(J, Bordered) else explicit(J)
        self.solver = lru_cache(2)(self._solver)
        self.independent = lru_cache(64)(self._independent)

    def _solver(self, rows: tuple[int, ...], shift: float) -> SaddleSolver | None:
        return factor_saddle(self._W, self._J[np.array(rows, dtype=int)], shift)

    def _independent(self, rows: tuple[int, ...]) -> bool:
        J = self._J[np.array(rows, dtype=int)]
        return len(rows) <= J.shape[1] and factor_saddle(0 * self._W, J, 1) is not None


class ActiveSystem:
    """Solves DF(z) d = −F(z), as the KKT system of the constraints that DF treats as active."""

    def __init__(self, problem: MPCC, drop: bool) -> None:
        self.problem, self._drop = problem, drop
        self._matrices: _Matrices | None = None
        self._dropped = 1  # changes little from step to step, so the next search starts here

    def direction(self, x: Floats, y: Floats) -> Floats | None:
        """The Newton direction in (x, y), or None if it is not well defined."""
        problem = self.problem
        c, gradient, J = problem.constraints(x), problem.gradient(x), problem.jacobian(x)
        if self._matrices is None or not problem.linear_quadratic:
            self._matrices = _Matrices(problem.hessian(x, y), J)
        matrices = self._matrices

        def solve(rows: Ints, shift: float = 0) -> Floats | None:
            solver, kept = matrices.solver(tuple(rows.tolist()), shift), np.zeros(problem.m)
            kept[rows] = y[rows]
            step = solver(-(gradient + J.T @ kept), -c[rows]) if solver else None
            if step is None:
                return None
            dy = -y
            dy[rows] = step[1]
            return np.concatenate([step[0], dy])

        rows = np.flatnonzero(equations.active_rows(problem, x, y))
        d = solve(rows)
        if d is not None or not self._drop:
            return d

        # The remedy: release the least convincing constraints until the rest are independent.
        priority = self._priority(c, y)[rows]
        queue = rows[np.argsort(priority, kind="stable")]
        self._dropped = _least(
            lambda count: matrices.independent(tuple(np.sort(queue[count:]).tolist())),
            guess=self._dropped,
            most=int(np.isfinite(priority).sum()),
        )
        rows = np.sort(queue[self._dropped :])
        d = solve(rows)
        if d is None:  # The Hessian is singular on their null space. The shift vanishes with F.
            d = solve(rows, min(1.0, float(np.linalg.norm(equations.residual(problem, x, y)))))
        return d

    def _priority(self, c: Floats, y: Floats) -> Floats:
        """How far each constraint is from being released without harm to stationarity."""
        _, h, G, H = self.problem.split(c)
        lam, _, mu, nu = self.problem.split(y)
        never = np.full(h.size, np.inf)
        return np.hstack([lam, never, np.maximum(abs(mu), abs(H)), np.maximum(abs(nu), abs(G))])


def _least(holds: Callable[[int], bool], guess: int, most: int) -> int:
    """The least count in [0, most] for which a monotone test holds; `most` if there is none."""
    guess = min(guess, most)
    if not holds(guess):
        return bisect.bisect_left(range(most), True, min(guess + 1, most), key=holds)
    if guess == 0 or not holds(guess - 1):
        return guess
    return bisect.bisect_left(range(guess - 1), True, key=holds)
