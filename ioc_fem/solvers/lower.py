"""The lower-level problem OC(w) alone.

With T̃ = T/α and g = w + t/α, its solution is the fixed point u = Π(g − T̃u), where Π projects onto
the bounds. The primal-dual active set method can cycle on that when α is small. But it is also
Newton's method for a convex dual function φ with the gradient T̃(v − Π(g − T̃v)), and with an exact
line search on φ it converges from anywhere. Nothing is measured from a bound: it may be far.
"""

from collections.abc import Callable

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.clock import Deadline
from ioc_fem.core.kktr import KKTR
from ioc_fem.linalg.low_rank import LowRank
from ioc_fem.linalg.memory import columns_that_fit

MOST_STEPS = 500
MOST_PRODUCTS = 5000  # of one conjugate gradient solve
MOST_VECTORS = 1024  # of the preconditioner
FORCING = 0.1  # below 1, an inexact Newton step is sure to descend


def lower_control(kktr: KKTR, w: Floats, guess: Floats, deadline: Deadline | None = None) -> Floats:
    """The u that belongs to w, as far as rounding and the time allow."""
    lower = LowerLevel(kktr, np.asarray(kktr.P @ w), deadline)
    return lower.solve(kktr.u_box.project(guess), 1e-12)[0]


class LowerLevel:
    """For the cell means `w` of a reference control."""

    def __init__(self, kktr: KKTR, w: Floats, deadline: Deadline | None = None) -> None:
        self.deadline = deadline or Deadline()
        self.kktr, self.box, self.w = kktr, kktr.u_box, w
        self.m, self.norm = kktr.m, kktr.norm_u
        self.steps = self.products = 0
        self.memory = _Memory(self.m)

    def solve(self, u: Floats, aim: float) -> tuple[Floats, Floats, float]:
        """u, b = ξ/α and the error. Each round starts from a fresh b, to shed rounding errors."""
        b, error = self._multiplier(u), np.inf
        while error > aim:
            new = self._newton(u, u - b, aim)
            new_b = self._multiplier(new)
            previous, reached = error, self._error(new, new_b)
            if not reached >= previous:
                u, b, error = new, new_b, reached
            if not reached < previous / 2:
                break
        return u, b, error

    def _newton(self, v: Floats, s: Floats, aim: float) -> Floats:
        """Minimise φ from v. s = g − T̃v is updated and never recomputed: g can be far larger."""
        floor, box = aim, self.box
        while self.steps < MOST_STEPS and self.deadline.left:
            size = self._size(v)
            if self.norm(v - box.project(s)) <= floor * size:
                # T̃ amplifies what is cut off here, which may call for more digits.
                u = self._landed(v, s)
                if self._error(u, u - s + self._T(u - v)) <= aim or floor < 1e-30:
                    return u
                floor /= 100
                continue
            self.steps += 1
            d, Td = self._direction(v, s, floor * size / 2)
            length = self._line_search(v, s, d, Td)
            v, s = v + length * d, s - length * Td
        return self._landed(v, s)

    def _landed(self, v: Floats, s: Floats) -> Floats:
        return self.box.land(v, self.box.gap(s) <= 0, self.box.side(s))

    def _direction(self, v: Floats, s: Floats, floor: float) -> tuple[Floats, Floats]:
        """d and T̃d with v + d = s − T̃d where Πs = s, and Πs elsewhere, by conjugate gradients."""
        free = np.where(self.box.gap(s) > 0, 1.0, 0.0)
        m = self.m * free
        d = np.where(free, 0.0, self.box.project(s) - v)
        Td = self._T(d)
        r = free * (s - Td - v)
        restart_at = 0
        for _ in range(MOST_PRODUCTS):
            curvature = (self.m * d + m * Td) @ Td
            enough = max(floor**2, FORCING**2 * float(curvature))
            if not (m @ (r * r) > enough and self.deadline.left):
                break
            if self.memory.rank >= restart_at:  # put what was learnt to use
                precondition, p, previous = self.memory.inverse(free), np.zeros_like(r), 1.0
                restart_at = self.memory.rank + max(32, self.memory.rank // 4)
            z = precondition(r)
            square = float(m @ (r * z))
            p, previous = z + square / previous * p, square
            Tp = self._T(p)
            self.memory.learn(p, Tp)
            image = p + free * Tp
            length = square / (m @ (p * image))
            d, Td, r = d + length * p, Td + length * Tp, r - length * image
        return d, Td

    def _line_search(self, v: Floats, s: Floats, d: Floats, Td: Floats) -> float:
        from scipy.optimize import brentq

        weighted = self.m * Td

        def slope(t: float) -> float:
            return float(weighted @ (v + t * d - self.box.project(s - t * Td)))

        # φ is flat along the kernel of T, where only a full step settles v.
        before, after = (self.box.side(x) * (self.box.gap(x) <= 0) for x in (s, s - Td))
        if np.array_equal(before, after) or not slope(0) < 0 < slope(1):
            return 1.0
        return float(brentq(slope, 0, 1, xtol=1e-300, rtol=1e-4, maxiter=2000))

    def _T(self, v: Floats) -> Floats:
        if not v.any():
            return np.zeros_like(v)
        self.products += 1
        return self.kktr.T.normal(v) / self.kktr.alpha

    def _multiplier(self, u: Floats) -> Floats:
        return (self._T(u) - self.kktr.t / self.kktr.alpha) + (u - self.w)

    def _size(self, u: Floats) -> float:
        return max(self.norm(u), self.norm(self.w)) or 1.0

    def _error(self, u: Floats, b: Floats) -> float:
        """The least subgradient at a feasible u. By strong convexity it bounds the error of u."""
        return self.norm(b - self.taken_up(u, b)) / self._size(u)

    def taken_up(self, u: Floats, b: Floats) -> Floats:
        """The part of b that presses u against a bound."""
        lower, upper = self.box.ends
        return np.where(np.where(b > 0, u <= lower, u >= upper), b, 0.0)


class _Memory:
    """T̃ ≈ Uᵀ U m from the products that were needed anyway: a Cholesky factor, row by row."""

    def __init__(self, m: Floats) -> None:
        self._root, self.rank, self._largest = np.sqrt(m), 0, 0.0
        self._V = np.empty(
            (min(2 * len(m), MOST_VECTORS, columns_that_fit(len(m), 2)), len(m))
        )  # U √m

    def learn(self, p: Floats, Tp: Floats) -> None:
        if self.rank == len(self._V):
            return
        V, p, Tp = self._V[: self.rank], self._root * p, self._root * Tp
        rest = Tp - (V @ p) @ V
        # The shift keeps rounding from lifting the approximation above T̃.
        self._largest = max(self._largest, float(np.sqrt((Tp @ Tp) / (p @ p))))
        pivot = max(float(p @ rest), 0) + 1e-12 * self._largest * (p @ p)
        if rest @ rest > pivot:  # otherwise it hides behind the identity in I + T̃
            self._V[self.rank] = rest / np.sqrt(pivot)
            self.rank += 1

    def inverse(self, free: Floats) -> Callable[[Floats], Floats]:
        """(I + Uᵀ U m)⁻¹ on the free cells."""
        if not self.rank:
            return lambda r: r
        cells = np.flatnonzero(free)
        known, root = LowRank(self._V[: self.rank].take(cells, axis=1)), self._root[cells]

        def apply(r: Floats) -> Floats:
            z = r.copy()
            z[cells] = known.solve_shifted(root * r[cells]) / root
            return z

        return apply
