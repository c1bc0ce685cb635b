"""Scholtes' homotopy, followed from the inside by a primal-dual penalty-barrier method.

ALM commits to the nearest branch early, and may find it empty. Here −g, G and H have positive
slacks s, and each pair is relaxed to s_G s_H + w = τ with a slack w > 0. What remains are equations
r(x, s) = 0, and Newton's method minimises

    f − μ Σ log s + aᵀr + ‖r‖² / 2δ

while μ, τ and δ fall together, and the estimate a follows the multipliers. The penalty keeps the
matrix regular where constraints are dependent, and no step needs a feasible linearisation.
"""

from dataclasses import dataclass
from math import inf, isfinite

import numpy as np

from ioc_fem.arrays import Floats, Mask
from ioc_fem.mpcc.auto.budget import StepCounter
from ioc_fem.mpcc.auto.ldl import Entries, SaddleSystem, Solver, entries
from ioc_fem.mpcc.auto.local import Units
from ioc_fem.mpcc.problem import MPCC

_CLOSE = 100.0  # a residual of this many μ counts as on the path
_LAST_TAU, _LAST_MU = 1e-6, 1e-8
_SEPARATED = 1e-3  # from this τ on, ALM can mostly tell the branch
_LEAST_DELTA = 1e-9
_MAX_STEPS = 600
_CORRECTIONS = 3  # so many trial steps get a second-order correction


@dataclass(frozen=True)
class _Point:
    x: Floats
    s: Floats  # for −g, G and H, and then w
    f: float
    r: Floats


class Path:
    """One run from one start. The objective and each row are scaled to a gradient of about 1."""

    def __init__(self, problem: MPCC, x: Floats, exact: Mask, mu: float, tau: float) -> None:
        """The rows marked `exact` are simple bounds. Those that x satisfies stay satisfied."""
        units, m, t = Units.near(problem, x), problem.m, problem.t
        self.problem, self.weight, self.scale = problem, 1 / units.objective, 1 / units.rows
        self.scale[: problem.r] *= -1
        self.slacked = np.r_[: problem.r, problem.r + problem.s : m + t]  # the row of each slack
        self.G, self.H = problem.r + np.arange(2 * t).reshape(2, t)  # among the slacks
        self.mu, self.tau, self.shift, self.system = mu, tau, 0.0, SaddleSystem()

        values = self.scale * problem.constraints(x)
        self.delta = np.where(np.pad(exact & (values > 1e-4), (0, t)), _LEAST_DELTA, 1e-3)
        s = np.where(values > 1e-4, values, 0.1)[self.slacked[self.slacked < m]]
        w = np.maximum(tau - s[self.G] * s[self.H], tau / 10)
        self.now = self._at(x, np.concatenate([s, w]))
        self.z = np.minimum(mu / self.now.s, 1e3)  # the multipliers of s > 0
        self.y, self.estimate = np.zeros(m + t), np.zeros(m + t)
        self.y[self.slacked] = -self.z

    @property
    def iterate(self) -> tuple[Floats, Floats]:
        """x and the stacked multipliers of the MPCC."""
        return self.now.x, self.scale * self.y[: self.problem.m] / self.weight

    def follow(self, counter: StepCounter) -> bool:
        """Whether the path got far enough to be worth finishing."""
        end, previous = counter.steps + _MAX_STEPS, inf
        while counter.steps < end and self._centre(counter, stiffened=previous < inf):
            self.estimate, violation = self.y, abs(self.now.r).max(initial=0)
            if violation > min(0.1, _CLOSE * self.mu):
                if violation > 0.9 * previous and (self.delta == _LEAST_DELTA).all():
                    break
                self.delta, previous = np.maximum(self.delta / 10, _LEAST_DELTA), violation
            elif self.tau > _LAST_TAU or self.mu > _LAST_MU:
                self.mu, self.tau, previous = self.mu / 5, self.tau / 5, inf
                self.delta = np.maximum(np.minimum(self.delta, self.mu / 10), _LEAST_DELTA)
                self.now = self._at(self.now.x, self.now.s)
            else:
                break
        return self.tau <= _SEPARATED

    def _centre(self, counter: StepCounter, stiffened: bool) -> bool:
        """Step towards the path for the present μ, τ and δ. False if no step is possible."""
        for k in range(40 if self.mu > 1e-4 else 15):  # late steps mostly drift along flat valleys
            gradient, A = self.weight * self.problem.gradient(self.now.x), self._jacobian()
            pull = np.bincount(A[1], A[2] * self.y[A[0]], gradient.size + self.z.size)
            error = self._error(np.concatenate([gradient, -self.z]) + pull)
            if error <= min(1, _CLOSE * self.mu) and (k or not stiffened):
                break
            residual = np.concatenate([gradient, -self.mu / self.now.s]) + pull
            if not (isfinite(error + self.now.f) and self._step(residual, A)):
                return False
            counter.count(*self.iterate)
        return True

    def _at(self, x: Floats, s: Floats) -> _Point:
        room = self.tau - s[self.G] * s[self.H]
        r = np.concatenate([self.scale * self.problem.constraints(x), room])
        r[self.slacked] -= s
        r[self.slacked[s > 1e14]] = 0  # of a far bound only rounding is left
        return _Point(x, s, self.weight * self.problem.objective(x), r)

    def _jacobian(self) -> Entries:
        """Of r, by (x, s)."""
        problem, s = self.problem, self.now.s
        rows, columns, values = entries(problem.jacobian(self.now.x))
        products = problem.m + np.arange(problem.t)
        return (
            np.concatenate([rows, self.slacked, products, products]),
            np.concatenate(
                [columns, problem.n + np.concatenate([np.arange(s.size), self.G, self.H])]
            ),
            np.concatenate([values * self.scale[rows], -np.ones(s.size), -s[self.H], -s[self.G]]),
        )

    @property
    def _gap(self) -> Floats:
        """Zero where y is the multiplier that the penalty implies."""
        return self.now.r + self.delta * (self.estimate - self.y)

    def _error(self, stationarity: Floats) -> float:
        dual = np.concatenate([stationarity, self.now.s * self.z - self.mu])
        size = max(1, abs(self.y).sum() / (100 * self.y.size + 1))
        return float(abs(np.concatenate([dual / size, self._gap])).max())

    def _merit(self, point: _Point) -> float:
        penalty = point.r @ (self.estimate + 0.5 / self.delta * point.r)
        return float(point.f - self.mu * np.log(point.s).sum() + penalty)

    def _step(self, residual: Floats, A: Entries) -> bool:
        """A Newton step with a line search, given the gradient of the barrier's Lagrangian."""
        n, now, gap = self.problem.n, self.now, self._gap
        if (found := self._direction(residual, A)) is None:
            return False
        solve, d, dy = found
        change = np.bincount(A[0], A[2] * d[A[1]], gap.size)
        merit, slope = self._merit(now), residual @ d + gap @ (change / self.delta)
        size = self._inside(now.s, d[n:])
        for k in range(20):
            goal = merit + 1e-14 * abs(merit) + 1e-4 * size * slope
            trial = self._at(now.x + size * d[:n], now.s + size * d[n:])
            if k < _CORRECTIONS and goal < self._merit(trial) < inf:
                bend = solve(np.zeros(d.size), now.r + size * change - trial.r)
                e = size * d + (bend[0] if bend else 0)
                e *= self._inside(now.s, e[n:])
                trial = self._at(now.x + e[:n], now.s + e[n:])
            if self._merit(trial) <= goal:
                break
            size /= 2
        else:  # the factors were too rough, or a function has a kink
            self.shift = max(1e3 * self.shift, 1e-4)
            return True
        if k >= _CORRECTIONS:  # the model reaches too far
            self.shift = max(8 * self.shift, 1e-6)
        dz = (self.mu - self.z * d[n:]) / now.s - self.z
        z, central = self.z + self._inside(self.z, dz) * dz, self.mu / trial.s
        self.now, self.y = trial, self.y + size * dy
        self.z = np.minimum(np.maximum(z, 1e-10 * central), 1e10 * central)
        return True

    def _direction(self, residual: Floats, A: Entries) -> tuple[Solver, Floats, Floats] | None:
        """Shift the Hessian until the model is convex, starting a little below the last shift."""
        n, m = self.problem.n, self.problem.m
        rows, columns, values = entries(self.problem.hessian(*self.iterate))
        W = (
            np.concatenate([rows, n + self.G]),
            np.concatenate([columns, n + self.H]),
            np.concatenate([self.weight * values, -self.y[m:]]),
        )
        diagonal = np.concatenate([np.zeros(n), self.z / self.now.s])
        self.shift = max(self.shift / 4, 1e-9)
        while self.shift < 1e12:
            solve = self.system.factor(W, A, diagonal + self.shift, self.delta)
            if solve and (step := solve(-residual, -self._gap)):
                return solve, *step
            self.shift = max(8 * self.shift, 1e-5)
        return None

    def _inside(self, v: Floats, dv: Floats) -> float:
        """The longest step up to 1 that keeps v safely positive."""
        return float(1 / max(1, (-dv / v).max(initial=0) / max(0.99, 1 - self.mu)))
