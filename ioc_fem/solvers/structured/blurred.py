"""The problem with its kinks rounded over a width δ, and with measurements that are less precise.

max(x, 0) becomes (x + √(x² + 4δ²))/2, as a logarithmic barrier of weight δ² in the lower level
would have it. What remains is smooth, with one constraint, u = Π(u − b). Its multiplier G is the
force on u, and n = θG, where θ is the slope of Π. The bounds of w are a penalty.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.core.constraints import ActiveSets
from ioc_fem.core.objective import Term
from ioc_fem.solvers.response import Response
from ioc_fem.solvers.structured import tuning
from ioc_fem.solvers.structured.level import Level
from ioc_fem.solvers.structured.newton_system import NewtonSystem, prepare
from ioc_fem.solvers.structured.unknowns import Direction, Unknowns


@dataclass(frozen=True, eq=False)
class Blurred:
    level: Level
    blur: float  # δ
    size: float  # of u

    @cached_property
    def c(self) -> Term:
        return self.level.kktr.c.blurred(tuning.DATA_BLUR * self.blur**2 / self.size)

    def force(self, s: Unknowns) -> Floats:
        """G."""
        return s.mu + s.n + (s.gradient - self.c.gradient(s.u))

    def energy(self, s: Unknowns) -> float:
        """The size of the objective, without the price."""
        kktr = self.level.kktr
        return abs(self.c.value(s.u)) + kktr.beta / 2 * float(s.w @ np.asarray(kktr.prior.K @ s.w))

    def negligible(self, s: Unknowns) -> float:
        """A gain that is small beside the objective, and beside what the rounded kinks change."""
        kktr, energy = self.level.kktr, self.energy(s)
        by_kinks = float(kktr.m @ np.abs(self.force(s) * (s.u - kktr.u_box.project(s.u - s.b))))
        return min(tuning.SETTLED * energy, tuning.CENTRED * by_kinks + 1e-13 * energy)

    def newton(
        self, s: Unknowns, dual: Floats, caution: float, spare: NewtonSystem | None
    ) -> tuple[NewtonSystem, Direction]:
        """A concave kink's curvature is left out, and a convex one's has the form of `kinks.py`.

        That takes G from the last linear system, as `dual`: after a short step, the actual force
        of precise measurements is far off.
        """
        kktr, c, x = self.level.kktr, self.c.cautious(caution), s.u - s.b
        H, theta, side = np.abs(c.diagonal(s.u)), self._slope(x), kktr.u_box.side(x)
        gap, pressing = kktr.u_box.gap(x, side), np.maximum(-side * dual, 0) * ~kktr.u_box.fixed
        q, radius = np.clip(2 * s.n / np.where(pressing > 0, dual, 1) - 1, -1, 1), self._radius(gap)
        bend = (
            pressing * np.maximum(1 - q * gap / radius, (2 * self.blur / radius) ** 2) / radius / 2
        )
        r_u, beyond = self._project(x) - s.u, self._beyond(s.w)
        k = self._penalty * ((beyond != 0) | kktr.w_box.fixed)
        response = Response(0.0, theta, theta**2 * H + bend)
        system = prepare(self.level, s, response, k, H, recycle=spare, c=c)
        r_n, r_w = theta * (self.force(s) - H * r_u) - s.n, s.lam - self._penalty * beyond
        rtol = float(np.clip(1e-2 * self.blur / self.size, 1e-9, 1e-3))  # s must be known to δ
        return system, system.solve(s.u, r_u, r_n, r_w, rtol)

    def line_search(self, s: Unknowns, d: Direction, prices: Floats) -> tuple[float, float]:
        """A step that lowers the objective plus the constraint's penalty, or 0; and the slope."""
        kktr, compliance = self.level.kktr, self.level.compliance

        def violation(t: float) -> Floats:
            return np.abs((u := s.u + t * d.u) - self._project(u - s.b - t * d.b))

        def merit(t: float) -> float:
            w, e = s.w + t * d.w, violation(t)
            bounds = self._penalty / 2 * kktr.norm_w(self._beyond(w)) ** 2
            objective = self.c.value(s.u + t * d.u) + kktr.prior.value(w) + bounds
            return objective + float(kktr.m @ ((prices + e / compliance) * e))

        by_w = kktr.gradient_w(s.w) + self._penalty * self._beyond(s.w)
        slope = kktr.m @ (self.c.gradient(s.u) * d.u - prices * violation(0)) + kktr.ell @ (
            by_w * d.w
        )
        ceiling, promised = (before := merit(0)) + 1e-14 * abs(before), min(float(slope), 0)
        # A measured cell deep in the active set asks for a leap, which would raise all prices.
        reach = kktr.norm_w(s.w) + self.size * np.sqrt(kktr.ell.sum()) * self.level.mean_diagonal
        longest = 1 / max(1.0, kktr.norm_w(d.w) / reach)
        lengths = (
            t for t in longest * 0.5 ** np.arange(20) if merit(t) <= ceiling + 0.01 * t * promised
        )
        return float(next(lengths, 0.0)), float(slope)

    def sets(self, s: Unknowns) -> ActiveSets:
        """A cell is biactive if its convex kink bears a force that would move it off there."""
        kktr, x, give = self.level.kktr, s.pairs, self.level.compliance
        give_u = give / (1 + give * self.level.hessian(s))
        biactive = (x.mu + x.n < 0) & (-give * x.n > x.b) & (-give_u * x.mu > x.a)
        free, contact = (x.a > x.b) & ~kktr.u_box.fixed, (x.v < 0) | kktr.w_box.fixed
        return ActiveSets(biactive | ~free, biactive | free, contact, x.sides)

    @cached_property
    def _penalty(self) -> float:
        return (self.level.kktr.holding + self.level.kktr.prior_curvature) * self.size / self.blur

    def _beyond(self, w: Floats) -> Floats:
        return w - self.level.kktr.w_box.project(w)

    def _project(self, x: Floats) -> Floats:
        """Only the small lifts are added to the exact projection, since a bound may be far."""
        box = self.level.kktr.u_box
        return box.project(x) + (self._lift(x - box.ends[0]) - self._lift(x - box.ends[1]))

    def _slope(self, x: Floats) -> Floats:
        gaps = (x - end for end in self.level.kktr.u_box.ends)
        lower, upper = ((np.maximum(gap, 0) + self._lift(gap)) / self._radius(gap) for gap in gaps)
        return np.asarray(lower - upper)

    def _lift(self, gap: Floats) -> Floats:
        return 2 * self.blur**2 / (self._radius(gap) + np.abs(gap))

    def _radius(self, gap: Floats) -> Floats:
        return np.sqrt(gap * gap + 4 * self.blur**2)
