"""The paper's augmented Lagrangian method in the L² norm, with semismooth Newton steps.

It descends from any start. With the slacks minimised out, its function is

    F(u, w) + ρ/2 dist²((a + μ̂/ρ, b + n̂/ρ), complementarity set) + ρ_w/2 ‖min(v + λ̂/ρ_w, 0)‖²,

which is smooth on each of its `Branch`, and a convex quadratic there if c is.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from ioc_fem.arrays import Floats
from ioc_fem.errors import LinearSolveError
from ioc_fem.solvers.structured.active_set import finish
from ioc_fem.solvers.structured.fixed import solve_on
from ioc_fem.solvers.structured.level import Level
from ioc_fem.solvers.structured.newton_system import Response
from ioc_fem.solvers.structured.state import Branch, Direction, State
from ioc_fem.solvers.structured.ties import sides

GROWTH = 5.0
ROUGH = 2e-3  # what a mesh that only supplies a start must reach
CLOSE = 1e-4  # from here on it pays to try to finish
OUTER_STEPS = 40
INNER_STEPS = 60
LARGEST_RHO = 1e8  # in units of the mesh's stiffness; past it, rounding takes over


@dataclass(frozen=True, eq=False)
class Lagrangian:
    level: Level
    rho: float
    mu: Floats
    n: Floats
    lam: Floats

    @property
    def rho_w(self) -> float:
        return 10 * self.rho

    def shifted(self, s: State) -> tuple[Floats, Floats, Floats]:
        return s.a + self.mu / self.rho, s.b + self.n / self.rho, s.v + self.lam / self.rho_w

    def updated(self, s: State, rho: float) -> Lagrangian:
        """The multiplier update of the paper's algorithm 4.1."""
        a, b, v = self.shifted(s)
        on = Branch.nearest(a, b, v)
        lam = self.rho_w * np.minimum(v, 0)
        return Lagrangian(self.level, rho, self.rho * a * on.a, self.rho * b * on.b, lam)

    def minimise(self, s: State) -> tuple[State, int]:
        """Newton steps until a full one stays on its piece; also returns their number."""
        for count in range(1, INNER_STEPS + 1):
            d = self._descent_direction(s)
            length, exact = self._line_search(s, d)
            s = s.moved(self.level.kktr, d, length)
            self.level.record(s, "lagrangian", self.rho)
            if exact:
                return s, count
        return s, INNER_STEPS

    def _descent_direction(self, s: State) -> Direction:
        """Newton's, with c″ shifted as far as it takes where c is not convex."""
        H = self.level.hessian(s)
        for extra in (0, 1, 1e2, 1e4):
            try:
                d = self._newton_direction(s, H, np.abs(H) - H + extra * self.level.curvature)
            except LinearSolveError:
                continue
            if self._curvature(s, d) >= 0:
                return d
        raise LinearSolveError("no Newton direction descends")

    def _newton_direction(self, s: State, H: Floats, shift: Floats) -> Direction:
        a, b, v = self.shifted(s)
        on = Branch.nearest(a, b, v)
        rho_a, rho_b, H = self.rho * on.a, self.rho * on.b, H + shift
        # Each cell's ρ_a Δa − Δμ = r_a and ρ_b Δb − Δn = r_b, solved for Δu and Δn.
        r_a, r_b = s.mu - rho_a * a, s.n - rho_b * b
        e = 1 / (H + rho_a + rho_b)
        f, rest = rho_b * e, (H + rho_a) * e
        system = self.level.system
        system.prepare(Response(e, f, rho_b * rest, np.where(on.v, self.rho_w, 0.0), H, shift))
        r_w = s.lam - self.rho_w * np.minimum(v, 0)
        rtol = 1e-3 if self.level.tolerance is None else 1e-7
        return system.solve(s.u, e * (r_a + r_b), f * r_a - rest * r_b, r_w, rtol=rtol)

    def _curvature(self, s: State, d: Direction) -> float:
        kktr, spaces, on = self.level.kktr, self.level.kktr.spaces, Branch.nearest(*self.shifted(s))
        return float(
            spaces.m @ (d.u * d.gradient + self.rho * (on.a * d.u**2 + on.b * d.b**2))
            + kktr.beta * d.w @ (spaces.K @ d.w)
            + self.rho_w * spaces.lumped @ (on.v * d.w**2)
        )

    def _line_search(self, s: State, d: Direction) -> tuple[float, bool]:
        """The exact step length, and whether Newton's model was right all the way.

        The model's slope is curvature·(t − 1). Adding only the departures from it avoids the
        cancellation that a large ρ would bring.
        """
        kktr, spaces = self.level.kktr, self.level.kktr.spaces
        a, b, v = self.shifted(s)
        on, end = Branch.nearest(a, b, v), Branch.nearest(a + d.u, b + d.b, v + d.w)
        # Branch are convex, so only cells that end on another piece ever leave their own.
        cells = np.flatnonzero((end.a != on.a) | (end.b != on.b))
        nodes = np.flatnonzero(end.v != on.v)
        a, b, v, da, db, dv = a[cells], b[cells], v[nodes], d.u[cells], d.b[cells], d.w[nodes]
        was_a, was_b, was_v = 1.0 * on.a[cells], 1.0 * on.b[cells], 1.0 * on.v[nodes]
        m, lumped, curvature = spaces.m[cells], spaces.lumped[nodes], self._curvature(s, d)

        def bend_of_c(t: float) -> float:
            bend = (spaces.m * d.u) @ (kktr.c.gradient(s.u + t * d.u) - s.gradient - t * d.gradient)
            return float(bend) if np.isfinite(bend) else 1e100

        rounding = 1e-13 * spaces.cell_norm(d.u) * spaces.cell_norm(s.gradient)
        quadratic = abs(bend_of_c(1)) <= 1e-4 * curvature + rounding
        if quadratic and not len(cells) + len(nodes):
            return 1.0, True

        def slope(t: float) -> float:
            at, bt, vt = a + t * da, b + t * db, v + t * dv
            now = Branch.nearest(at, bt, vt)
            return float(
                curvature * (t - 1)
                + self.rho * m @ ((now.a - was_a) * at * da + (now.b - was_b) * bt * db)
                + self.rho_w * lumped @ ((now.v - was_v) * vt * dv)
                + (0 if quadratic else bend_of_c(t))
            )

        length = 1.0 if slope(1) <= 0 else brentq(slope, 0, 1, xtol=1e-14, rtol=1e-3, disp=False)
        # Cells that sit on a border between pieces change sides by rounding alone.
        size = spaces.cell_norm(d.u) + spaces.vertex_norm(d.w)
        return length, length * size <= self.level.rounding(s)


def warm_lagrangian(level: Level, stiffness: float = 1.0) -> None:
    """Keep near the level's start, by a penalty of `stiffness` times the mesh's own."""
    start, rho = level.start, stiffness * float(np.median(1 / level.compliance))
    s, estimate = level.best.state, level.best.estimate
    if estimate < CLOSE:  # another method has come most of the way
        L = Lagrangian(level, 1e3 * rho, s.mu, s.n, s.lam)
    else:
        lam = start.lam[level.kktr.spaces.interior]
        s, L = level.warm_state(), Lagrangian(level, rho, start.mu, start.n, lam)
    iterate(L, s)


def iterate(L: Lagrangian, s: State) -> None:
    """Minimise, update the multipliers and raise ρ, until the level is solved."""
    level, previous = L.level, np.inf
    largest = LARGEST_RHO / level.compliance.min()
    for _ in range(OUTER_STEPS):
        s, steps = L.minimise(s)
        estimate, on = level.estimate(s), Branch.nearest(*L.shifted(s))
        if level.tolerance is None:
            if estimate < ROUGH:
                exact = solve_on(level, s, [*sides(level, s, estimate), on][0], sweeps=1)
                return level.settle(exact if level.record(exact, "finish") < estimate else s)
        elif (steps <= 2 or estimate < CLOSE) and (finish(level, s, on) or level.offer(s, on)):
            return None
        L = L.updated(s, min(L.rho * GROWTH, largest) if estimate > 0.02 * previous else L.rho)
        s, previous = State.at(level.kktr, s.u, s.w, s.n), estimate
    return None
