"""One mesh as the methods see it: its scales, and how far an iterate is from a solution."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.problem.constraints import ActiveSets
from ioc_fem.problem.coupling import Coupling
from ioc_fem.problem.kktr import KKTR
from ioc_fem.problem.residuals import Scales, distance_to_m, distances_to_branches, scales_of
from ioc_fem.solvers.structured.starts import Start
from ioc_fem.solvers.structured.state import State


@dataclass(frozen=True, eq=False)
class Iterate:
    """What a method yields to the driver."""

    state: State
    kind: str | None  # None if no step led here
    estimate: float  # of the residual
    krylov: int = 0
    rho: float | None = None
    sets: ActiveSets | None = None  # that it was computed on; None in the midst of a subproblem
    settled: bool = False  # the sets have stopped changing, so it pays to land on them


@dataclass(frozen=True, eq=False)
class Level:
    coupling: Coupling
    start: Start  # on this mesh

    @property
    def kktr(self) -> KKTR:
        return self.coupling.kktr

    @cached_property
    def first(self) -> State:
        return self.start.state(self.kktr)

    @cached_property
    def curvature(self) -> float:
        """The typical size of c″."""
        return float(np.average(np.abs(self.hessian(self.first)), weights=self.kktr.spaces.m)) or 1

    @cached_property
    def compliance(self) -> Floats:
        """How far s gives way to a unit multiplier in one cell: about h²/β."""
        gradients = self.kktr.spaces.mesh.gradients
        stiffness = np.einsum("idc,idc->c", gradients, gradients) / 2
        return np.asarray(1 / (self.kktr.beta * stiffness + self.curvature))

    @cached_property
    def compliance_w(self) -> Floats:
        """The same for w at one vertex."""
        spaces = self.kktr.spaces
        stiffness = spaces.K.data[spaces.diagonal_entries] / spaces.lumped / 2
        return 1 / (self.kktr.beta * stiffness + self.curvature)

    def warm_state(self) -> State:
        """The start, with u and n adjusted so that b and μ keep their values from the coarser mesh.

        Otherwise 1/α magnifies the error of the transfer, and the first active sets are wrong.
        """
        s, start, root = self.first, self.start, self.coupling.cell_root
        if start.b is None:
            return s
        solve = self.coupling.approximation.solve_shifted
        du, dn = solve(root * (start.b - s.b)) / root, solve(root * (s.mu - start.mu)) / root
        return State.at(self.kktr, s.u + du, s.w, s.n + dn)

    def hessian(self, s: State) -> Floats:
        """The row sums of c″: its diagonal when c is a pointwise integral."""
        return self.kktr.c.hessian(s.u, np.ones_like(s.u))

    def scales(self, s: State) -> Scales:
        return scales_of(self.kktr, s.u, s.w, s.n, s.gradient)

    def rounding(self, s: State) -> float:
        """The L² norm below which a change of `s` is rounding."""
        size = self.scales(s)
        return float(1e-13 * (size.primal + size.dual) * np.sqrt(self.kktr.spaces.m.sum()))

    def attainable(self, s: State) -> float:
        """The residual that rounding w leaves in βΔw, which matters on a very fine mesh."""
        spaces = self.kktr.spaces
        noise = 3 * np.finfo(float).eps / 2 * spaces.vertex_norm(s.w / self.compliance_w)
        return float(noise / np.sqrt(spaces.m.sum())) / self.scales(s).dual

    def estimate(self, s: State) -> float:
        """The residuals that an iterate does not meet by construction."""
        spaces, size = self.kktr.spaces, self.scales(s)
        primal, dual = 1 / size.primal, 1 / size.dual
        cells = spaces.cell_norm(distance_to_m(s.a * primal, s.b * primal, s.mu * dual, s.n * dual))
        vertices = spaces.vertex_norm(np.minimum(s.v * primal, s.lam * -dual))
        return float(np.hypot(cells, vertices) / np.sqrt(spaces.m.sum()))

    def nearest_sets(self, s: State) -> ActiveSets:
        """The branch of M-stationarity that each cell and vertex of `s` is nearest to."""
        size = self.scales(s)
        ratio = size.primal / size.dual
        inactive, active, both = distances_to_branches(s.a, s.b, ratio * s.mu, ratio * s.n)
        biactive, free = both < np.minimum(inactive, active), inactive < active
        return ActiveSets(biactive | ~free, biactive | free, s.v < -self.compliance_w * s.lam)

    def as_start(self, s: State) -> Start:
        spaces = self.kktr.spaces
        return Start(spaces.mesh, s.u, spaces.extend(s.w), s.n, s.b, s.mu, spaces.extend(s.lam))
