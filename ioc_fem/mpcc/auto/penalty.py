"""ALM's subproblem with the slacks minimised out, solved by a semismooth Newton method.

    φ(x) = f(x) + ½ dist²(c(x) + y/ρ, K)

Here c = (g, h, G, H), K is the set where c should lie, and the distance has a weight ρᵢ per row.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ioc_fem.arrays import Floats, Ints, Mask
from ioc_fem.mpcc.auto.budget import StepCounter
from ioc_fem.mpcc.auto.ldl import SaddleSystem, entries
from ioc_fem.mpcc.problem import MPCC, Matrix
from ioc_fem.mpcc.result import Status

_FAR = 1e12  # iterates that grow by this factor are taken to diverge
_REACH = 100.0  # the longest step, in units of 1 + ‖x‖∞
_MAX_STEPS = 80

_Solve = Callable[[Floats], Floats | None]


class Side(IntEnum):
    """What is asked of a complementarity pair."""

    EITHER = 0  # 0 ≤ G ⊥ H ≥ 0
    G_ZERO = 1  # G = 0 ≤ H
    H_ZERO = 2  # H = 0 ≤ G
    RELAXED = 3  # G, H ≥ 0


def nearest_sides(problem: MPCC, sides: Ints, v: Floats) -> Ints:
    """Settle each open pair on the branch that is nearest to the stacked values v."""
    _, _, G, H = problem.split(v)
    return np.where(sides == Side.EITHER, np.where(G >= H, Side.H_ZERO, Side.G_ZERO), sides)


class Evaluation(NamedTuple):
    x: Floats
    value: float  # φ(x)
    y: Floats  # the updated multipliers
    v: Floats  # with `low` and `high`, see `Subproblem.piece`
    low: Floats
    high: Floats


@dataclass(frozen=True)
class Subproblem:
    problem: MPCC
    sides: Ints
    y: Floats
    rho: Floats
    system: SaddleSystem

    def piece(self, c: Floats) -> tuple[Floats, Floats, Floats]:
        """v = c + y/ρ, and the bounds of the convex piece of K that is nearest to v."""
        problem, v = self.problem, c + self.y / self.rho
        sides = nearest_sides(problem, self.sides, v * np.sqrt(self.rho))
        low, high = np.zeros(problem.m), np.zeros(problem.m)
        low[: problem.r] = -np.inf
        _, _, G_high, H_high = problem.split(high)
        G_high[sides != Side.G_ZERO] = H_high[sides != Side.H_ZERO] = np.inf
        return v, low, high

    def at(self, x: Floats) -> Evaluation:
        c = self.problem.constraints(x)
        v, low, high = self.piece(c)
        gap = v - np.minimum(np.maximum(v, low), high)
        y = self.rho * gap
        return Evaluation(x, self.problem.objective(x) + 0.5 * float(y @ gap), y, v, low, high)

    def minimise(
        self, x: Floats, tolerance: float, counter: StepCounter
    ) -> tuple[Evaluation, Status]:
        """Descend until ‖∇φ‖∞ ≤ tolerance, or until rounding hides all progress."""
        problem, far, now = self.problem, _FAR * (1 + abs(x).max()), self.at(x)
        bottom, idle = -(_FAR**2) * (1 + abs(now.value)), 0
        slope, J = problem.gradient(x), problem.jacobian(x)
        for _ in range(_MAX_STEPS + problem.n // 4):
            counter.count(now.x, now.y)
            gradient, size = slope + J.T @ now.y, 1 + abs(now.x).max()
            steepness = abs(gradient).max()
            if size > far or now.value < bottom:
                return now, Status.UNBOUNDED
            if not math.isfinite(now.value + steepness):
                return now, Status.NAN
            if steepness <= tolerance or idle == 3:
                return now, Status.CONVERGED
            arc = self._arc(now, gradient, J, _REACH * size)
            if arc is None:
                return now, Status.STALLED

            d, bend = arc
            t, undefined = 1.0, False
            noise, descent = 1e-14 * abs(now.value), 1e-4 * float(gradient @ d)
            for _ in range(60):
                trial = self.at(now.x + t * (d + t * bend))
                if trial.value <= now.value + t * descent + noise:
                    slope, J = problem.gradient(trial.x), problem.jacobian(trial.x)
                    if problem.linear_quadratic or math.isfinite(slope.sum() + J.sum()):
                        break
                undefined |= not trial.value > now.value + t * descent + noise
                t *= 0.4
            else:
                return now, Status.NAN if undefined else Status.CONVERGED
            now, idle = trial, idle + 1 if trial.value >= now.value - noise else 0
            if idle == 3 and undefined:
                return now, Status.NAN
        return now, Status.ITERATION_LIMIT

    def _arc(
        self, now: Evaluation, gradient: Floats, J: Matrix, reach: float
    ) -> tuple[Floats, Floats | float] | None:
        """d and e of the path x + t d + t² e. The model is least at d; e follows curved rows."""
        problem, (x, _, y, v, low, high) = self.problem, now
        W, active = problem.hessian(x, y), (v <= low) | (v >= high)
        shift, inverse = abs(gradient).max() / reach, self._inverse(W, J, active)
        for _ in range(40):  # raise the shift until the model is convex
            solve = inverse(shift)
            d = solve(-gradient) if solve else None
            if solve and d is not None and -(gradient @ d) >= 0.1 * shift * (d @ d):
                break
            shift *= 10
        else:
            return None
        longest, change = reach / abs(d).max(), J @ d
        slope, curvature = float(gradient @ d), float(d @ (W @ d))
        t = _line_minimum(now, slope, curvature, change, self.rho, longest)
        if problem.linear_quadratic:
            return t * d, 0.0
        ahead = self.at(x + t * d)
        if not now.value + 0.25 * t * slope < ahead.value < math.inf:
            return t * d, 0.0
        bend = solve(-(J.T @ (self.rho * np.where(active, ahead.v - v - t * change, 0))))
        if bend is None or not self.at(x + t * d + bend).value < ahead.value:
            return t * d, 0.0
        return t * d, bend

    def _inverse(self, W: Matrix, J: Matrix, active: Mask) -> Callable[[float], _Solve | None]:
        """shift ↦ a solver for W + JᵀρJ + shift I on the active rows, if that is definite."""
        n = self.problem.n
        if isinstance(W, np.ndarray):
            matrix = W + (J[active].T * self.rho[active]) @ J[active]

            def by_cholesky(shift: float) -> _Solve | None:
                factor, failed = lapack.dpotrf(matrix + shift * np.eye(n))
                return None if failed else lambda v: lapack.dpotrs(factor, v)[0]

            return by_cholesky

        # The saddle-point form stays sparse even if a row of J is dense. Zeros keep its pattern.
        rows, columns, values = entries(J)
        blocks = entries(W), (rows, columns, np.where(active, np.sqrt(self.rho), 0)[rows] * values)

        def by_ldl(shift: float) -> _Solve | None:
            solve = self.system.factor(*blocks, np.full(n, shift), np.ones(active.size))
            return solve and (lambda v: (solve(v, np.zeros(active.size)) or [None])[0])

        return by_ldl


def _line_minimum(
    now: Evaluation, slope: float, curvature: float, dv: Floats, rho: Floats, longest: float
) -> float:
    """The first minimiser on [0, longest] of φ's piecewise quadratic model along a direction."""
    v, bends, one_sided = now.v, rho * dv * dv, now.low < now.high
    outward = np.where(now.high == 0, 1.0, -1.0)  # every finite bound is zero
    excess, rate = outward * v, outward * dv
    curvature += bends[~one_sided | (excess > 0) | ((excess == 0) & (rate > 0))].sum()
    crossing = np.flatnonzero(one_sided & (excess * rate < 0) & (abs(v) < longest * abs(dv)))
    times = -v[crossing] / dv[crossing]
    order = np.argsort(times)
    knots = np.concatenate([[0], times[order], [longest]])
    jumps = (bends * np.sign(rate))[crossing[order]]
    curvatures = curvature + np.concatenate([[0], np.cumsum(jumps)])
    slopes = slope + np.cumsum(curvatures * np.diff(knots))
    k = int(np.argmax(slopes >= 0))
    if not slopes[k] >= 0:
        return longest
    return float(knots[k] - (slopes[k - 1] if k else slope) / curvatures[k])
