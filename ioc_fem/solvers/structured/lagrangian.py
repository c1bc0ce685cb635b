"""The paper's augmented Lagrangian method in the L² norm, with semismooth Newton steps.

It descends from any start. With the slacks minimised out, its function is

    F(u, w) + ρ/2 dist²((u + μ̂/ρ, b + n̂/ρ), complementarity set) + ρ_w/2 dist²(w + λ̂/ρ_w, box),

which is smooth on each choice of `ActiveSets`, and a convex quadratic there if c is.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.core.constraints import ActiveSets, Bounds
from ioc_fem.errors import LinearSolveError
from ioc_fem.solvers.response import Block
from ioc_fem.solvers.structured import tuning
from ioc_fem.solvers.structured.active_set import relaxed
from ioc_fem.solvers.structured.level import Iterate, Level
from ioc_fem.solvers.structured.newton_system import NewtonSystem, prepare
from ioc_fem.solvers.structured.unknowns import Direction, Unknowns


@dataclass(frozen=True, eq=False)
class Lagrangian:
    level: Level
    rtol: float  # of the linear solves
    rho: float
    mu: Floats | float = 0.0
    n: Floats | float = 0.0
    lam: Floats | float = 0.0

    @property
    def rho_w(self) -> float:
        return tuning.CONTACT_PENALTY * self.rho / self.level.mean_diagonal**2

    def shifted(self, s: Unknowns) -> tuple[Floats, Floats, Floats]:
        return s.u + self.mu / self.rho, s.b + self.n / self.rho, s.w + self.lam / self.rho_w

    def sets(self, s: Unknowns) -> ActiveSets:
        return s.bounds.projected(*self.shifted(s))

    def forces(self, s: Unknowns, on: ActiveSets) -> tuple[Floats, Floats, Floats]:
        """The derivatives of the penalty by u, b and w."""
        a, b, v = s.bounds.excess(on, *self.shifted(s))
        return self.rho * a, self.rho * b, self.rho_w * v

    def iterates(self, s: Unknowns) -> Iterator[Iterate]:
        """Newton steps until a full one stays on its piece; then new multipliers and a larger ρ."""
        L, level, previous, system = self, self.level, np.inf, None
        largest = tuning.LARGEST_PENALTY / level.compliance.min()
        for _ in range(tuning.LAGRANGIAN_STEPS):
            for count in range(1, tuning.LAGRANGIAN_STEPS + 1):
                system, d = L._descent_direction(s, system)
                length, exact = L._line_search(s, d)
                s = s.moved(level.kktr, d, length)
                x = Iterate(s, "lagrangian", level.estimate(s), d.krylov, L.rho)
                if exact or count == tuning.LAGRANGIAN_STEPS:
                    break
                yield x
            on = L.sets(s)
            yield replace(x, sets=on, settled=count <= 2 or x.estimate < tuning.CLOSE)
            slow = x.estimate > tuning.ENOUGH_GAIN * previous
            L = L._updated(s, on, min(L.rho * tuning.GROWTH, largest) if slow else L.rho)
            s, previous = Unknowns.at(level.coupling, s.u, s.w, s.n), x.estimate

    def _updated(self, s: Unknowns, on: ActiveSets, rho: float) -> Lagrangian:
        """The multiplier update of the paper's algorithm 4.1."""
        mu, n, lam = self.forces(s, on)
        return replace(self, rho=rho, mu=mu, n=n, lam=lam)

    def _descent_direction(
        self, s: Unknowns, spare: NewtonSystem | None
    ) -> tuple[NewtonSystem, Direction]:
        """Newton's, with c″ shifted as far as it takes where c is not convex."""
        H, failure = self.level.hessian(s), LinearSolveError("no Newton direction descends")
        for extra in (0, 1, 1e2, 1e4):
            try:
                spare, d = self._newton(
                    s, H, np.abs(H) - H + extra * self.level.kktr.curvature, spare
                )
            except LinearSolveError as error:
                failure = error
                continue
            if self._curvature(s, d) >= 0:
                return spare, d
        raise failure

    def _newton(
        self, s: Unknowns, H: Floats, shift: Floats, spare: NewtonSystem | None
    ) -> tuple[NewtonSystem, Direction]:
        on, H = self.sets(s), H + shift
        mu, n, lam = self.forces(s, on)
        block = Block(1.0, H + self.rho * on.at_bound, 0.0, np.where(on.xi_zero, self.rho, 0.0))
        k, r_a, r_b, r_w = np.where(on.contact, self.rho_w, 0.0), s.mu - mu, s.n - n, s.lam - lam
        system = prepare(self.level, s, block.response, k, H, shift, recycle=spare)
        return system, system.solve(s.u, *block.right(r_a, r_b), r_w, self.rtol)

    def _curvature(self, s: Unknowns, d: Direction) -> float:
        kktr, on = self.level.kktr, self.sets(s)
        return float(
            kktr.m @ (d.u * d.gradient + self.rho * (on.at_bound * d.u**2 + on.xi_zero * d.b**2))
            + kktr.beta * d.w @ (kktr.prior.K @ d.w)
            + self.rho_w * kktr.ell @ (on.contact * d.w**2)
        )

    def _line_search(self, s: Unknowns, d: Direction) -> tuple[float, bool]:
        """The exact step length, and whether Newton's model was right all the way.

        The model's slope is curvature·(t − 1). Adding only the departures from it avoids the
        cancellation that a large ρ would bring.
        """
        from scipy.optimize import brentq

        kktr = self.level.kktr
        u, b, w = self.shifted(s)
        # The pieces are convex, so only cells that end on another piece ever leave their own.
        end = s.bounds.projected(u + d.u, b + d.b, w + d.w)
        cells, nodes = map(np.flatnonzero, self.sets(s).differences(end))
        u, b, w, du, db, dw = u[cells], b[cells], w[nodes], d.u[cells], d.b[cells], d.w[nodes]
        bounds = Bounds(kktr.u_box[cells], kktr.w_box[nodes])
        was = bounds.projected(u, b, w)
        m, lumped, curvature = kktr.m[cells], kktr.ell[nodes], self._curvature(s, d)

        def bend_of_c(t: float) -> float:
            bend = (kktr.m * d.u) @ (kktr.c.gradient(s.u + t * d.u) - s.gradient - t * d.gradient)
            return float(bend) if np.isfinite(bend) else 1e100

        rounding = 1e-13 * kktr.norm_u(d.u) * kktr.norm_u(s.gradient)
        quadratic = abs(bend_of_c(1)) <= 1e-4 * curvature + rounding
        if quadratic and not len(cells) + len(nodes):
            return 1.0, True

        def slope(t: float) -> float:
            at = u + t * du, b + t * db, w + t * dw
            now, model = bounds.excess(bounds.projected(*at), *at), bounds.excess(was, *at)
            by_u, by_b, by_w = (x - y for x, y in zip(now, model, strict=True))
            return float(
                curvature * (t - 1)
                + self.rho * m @ (by_u * du + by_b * db)
                + self.rho_w * lumped @ (by_w * dw)
                + (0 if quadratic else bend_of_c(t))
            )

        length = 1.0 if slope(1) <= 0 else brentq(slope, 0, 1, xtol=1e-14, rtol=1e-3, disp=False)
        # Cells that sit on a border between pieces change sides by rounding alone.
        size = kktr.norm_u(d.u) + kktr.norm_w(d.w)
        return length, length * size * self.level.kktr.curvature <= self.level.rounding(s)


def descent(level: Level, s: Unknowns, stiffness: float, rtol: float) -> Iterator[Iterate]:
    """Keep near s and its multipliers, by a penalty of `stiffness` times the mesh's own."""
    rho = stiffness * float(np.median(1 / level.compliance))
    return Lagrangian(level, rtol, rho, s.mu, s.n, s.lam).iterates(s)


def from_inactive(level: Level, rtol: float) -> Iterator[Iterate]:
    """From the solution of the problem without bounds."""
    yield (x := relaxed(level, np.ones(len(level.first.u), dtype=bool)))
    yield from Lagrangian(level, rtol, tuning.FIRM_PENALTY * level.kktr.curvature).iterates(x.state)
