"""The work on one mesh: its scales, its Newton system, and the best point found so far."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.problem.kktr import KKTR, Point
from ioc_fem.problem.residuals import (
    Scales,
    distance_to_m,
    distances_to_branches,
    residuals,
    scales_of,
)
from ioc_fem.solvers.run import Monitor, Step
from ioc_fem.solvers.structured.newton_system import NewtonSystem
from ioc_fem.solvers.structured.starts import Start
from ioc_fem.solvers.structured.state import Branch, State


@dataclass(frozen=True, eq=False)
class Best:
    state: State  # the iterate with the least estimated residual
    estimate: float = np.inf
    point: Point | None = None  # the rounded iterate with the least recomputed residual
    error: float = np.inf
    solved: bool = False  # the level has reached its goal


class Level:
    """`tolerance` is None on a mesh that only supplies the start for a finer one."""

    def __init__(self, kktr: KKTR, monitor: Monitor, start: Start, tolerance: float | None) -> None:
        self.kktr, self.monitor, self.start, self.tolerance = kktr, monitor, start, tolerance
        self._first = start.state(kktr)
        self.best = Best(self._first)
        spaces, gradients = kktr.spaces, kktr.spaces.mesh.gradients
        self.curvature = float(np.average(np.abs(self.hessian(self._first)), weights=spaces.m)) or 1
        # How far s or w gives way to a unit multiplier in one cell or at one vertex: about h²/β.
        stiffness = np.einsum("idc,idc->c", gradients, gradients) / 2
        self.compliance = 1 / (kktr.beta * stiffness + self.curvature)
        stiffness = spaces.K.data[spaces.diagonal_entries] / spaces.lumped / 2
        self.compliance_w = 1 / (kktr.beta * stiffness + self.curvature)

    @cached_property
    def system(self) -> NewtonSystem:
        return NewtonSystem(self.kktr, self.compliance, self.monitor.check_time)

    def warm_state(self) -> State:
        """The start, with u and n adjusted so that b and μ keep their values from the coarser mesh.

        Otherwise 1/α magnifies the error of the transfer, and the first active sets are wrong.
        """
        s, start, m = self._first, self.start, self.kktr.spaces.m
        if start.b is None:
            return s
        solve = self.system.spectrum.solve
        return State.at(
            self.kktr, s.u + solve(m, start.b - s.b), s.w, s.n + solve(m, s.mu - start.mu)
        )

    def hessian(self, s: State) -> Floats:
        """The row sums of c″: its diagonal when c is a pointwise integral."""
        return self.kktr.c.hessian(s.u, np.ones_like(s.u))

    def scales(self, s: State) -> Scales:
        return scales_of(self.kktr, s.u, s.w, s.n, s.gradient)

    def rounding(self, s: State) -> float:
        """The L² norm below which a change of `s` is noise."""
        size = self.scales(s)
        return float(1e-13 * (size.primal + size.dual) * np.sqrt(self.kktr.spaces.m.sum()))

    def goal(self, s: State) -> float:
        """The tolerance, or the residual that rounding w leaves in Δw on a very fine mesh."""
        assert self.tolerance is not None
        spaces = self.kktr.spaces
        noise = 3 * np.finfo(float).eps / 2 * spaces.vertex_norm(s.w / self.compliance_w)
        return max(self.tolerance, float(noise / np.sqrt(spaces.m.sum())) / self.scales(s).dual)

    def estimate(self, s: State) -> float:
        """The residuals that an iterate does not meet by construction."""
        spaces, size = self.kktr.spaces, self.scales(s)
        primal, dual = 1 / size.primal, 1 / size.dual
        cells = spaces.cell_norm(distance_to_m(s.a * primal, s.b * primal, s.mu * dual, s.n * dual))
        vertices = spaces.vertex_norm(np.minimum(s.v * primal, s.lam * -dual))
        return float(np.hypot(cells, vertices) / np.sqrt(spaces.m.sum()))

    def pieces(self, s: State) -> Branch:
        """The branch of M-stationarity that each cell and vertex of `s` is nearest to."""
        size = self.scales(s)
        ratio = size.primal / size.dual
        inactive, active, both = distances_to_branches(s.a, s.b, ratio * s.mu, ratio * s.n)
        biactive, free = both < np.minimum(inactive, active), inactive < active
        return Branch(biactive | ~free, biactive | free, s.v < -self.compliance_w * s.lam)

    def record(self, s: State, kind: str, rho: float | None = None) -> float:
        """Count a Newton step that led to `s`, and return its estimated residual."""
        estimate = self.estimate(s)
        if estimate < self.best.estimate:
            self.best = replace(self.best, state=s, estimate=estimate)
        objective = self.kktr.objective(s.u, s.w)
        self.monitor.record(Step(len(s.u), kind, estimate, objective, rho, self.system.krylov))
        return estimate

    def settle(self, s: State) -> None:
        """Declare `s` good enough to start a finer mesh from."""
        self.best = replace(self.best, state=s, solved=True)

    def offer(self, s: State, on: Branch | None = None) -> bool:
        """Round `s`, and keep it if its recomputed residuals are the best yet. True if solved."""
        point = s.rounded(self.kktr, on or self.pieces(s))
        error = float(np.nan_to_num(residuals(self.kktr, point).largest, nan=np.inf))
        if error <= self.best.error:
            self.best = replace(self.best, point=point, error=error, solved=error <= self.goal(s))
        return self.best.solved

    def lower(self, one: Best, other: Best) -> Best:
        """`one`, unless `other` is better by more than rounding."""
        (failed, value), rival = self._rank(one), self._rank(other)
        return other if rival < (failed, value - 1e-12 * abs(value)) else one

    def _rank(self, best: Best) -> tuple[bool, float]:
        """Solutions come first, by objective; other iterates follow by their residual."""
        if not best.solved:
            return True, best.estimate
        s, spaces = best.state, self.kktr.spaces
        if best.point is not None:
            return False, self.kktr.objective(best.point.u, best.point.w[spaces.interior])
        # The Lagrangian corrects the objective of a rough solution to second order.
        gaps = spaces.m @ (s.mu * s.a + s.n * s.b) + spaces.lumped @ (s.lam * np.minimum(s.v, 0))
        return False, self.kktr.objective(s.u, s.w) + float(gaps)

    def best_point(self) -> Point:
        if not self.best.solved:
            self.offer(self.best.state)
        assert self.best.point is not None
        return self.best.point

    def guess(self) -> Start:
        s, spaces = self.best.state, self.kktr.spaces
        return Start(spaces.mesh, s.u, spaces.extend(s.w), s.n, s.b, s.mu, spaces.extend(s.lam))
