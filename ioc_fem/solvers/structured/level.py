"""One mesh as the methods see it: its scales, and how far an iterate is from a solution."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.core.constraints import ActiveSets
from ioc_fem.core.coupling import Coupling
from ioc_fem.core.kktr import KKTR
from ioc_fem.core.objective import Term
from ioc_fem.core.residuals import Scales, distance_to_m, distances_to_branches, scales_of
from ioc_fem.solvers.structured import tuning
from ioc_fem.solvers.structured.starts import Start
from ioc_fem.solvers.structured.unknowns import Direction, Unknowns


@dataclass(frozen=True, eq=False)
class Iterate:
    """What a method yields to the driver."""

    state: Unknowns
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
    _model: list[tuple[Unknowns, Term]] = field(default_factory=list, init=False)  # the last one

    @property
    def kktr(self) -> KKTR:
        return self.coupling.kktr

    @cached_property
    def first(self) -> Unknowns:
        point, on = self.start.point, self.coupling
        n = self.start.alpha * on.diagonal * point.p
        return Unknowns.at(on, point.u, point.w, n)

    @cached_property
    def mean_diagonal(self) -> float:
        return float(np.mean(self.coupling.diagonal))

    @cached_property
    def compliance(self) -> Floats:
        """How far s gives way to a unit multiplier in one cell: about h²/β."""
        stiffness = self.coupling.diagonal**2 / self.kktr.sizes.widths_squared
        return np.asarray(1 / (self.kktr.beta * stiffness + self.kktr.holding))

    @cached_property
    def compliance_w(self) -> Floats:
        """The same for w at one vertex."""
        stiffness = self.kktr.prior.K.diagonal() / self.kktr.ell / 2
        return 1 / (self.kktr.beta * stiffness + self.kktr.holding / self.mean_diagonal**2)

    @cached_property
    def stiffness(self) -> float:
        """How firmly the regulariser holds s in a typical cell."""
        return self.kktr.sizes.stiffness(self.kktr.beta) * self.mean_diagonal**2

    def model(self, s: Unknowns) -> Term:
        """c, with the curvature that a step from s should assume."""
        if self.kktr.c.quadratic or not self.kktr.measured:
            return self.kktr.c
        if not (self._model and self._model[0][0] is s):
            caution = min(1.0, tuning.CAUTION * self.estimate(s)) if s is not self.first else 1.0
            self._model[:] = [(s, self.kktr.c.cautious(caution))]
        return self._model[0][1]

    def hessian(self, s: Unknowns) -> Floats:
        """The part of c″ that a cell feels alone: all of it when c is a pointwise integral."""
        kktr = self.kktr
        H = self.model(s).diagonal(s.u)
        return H + self.coupling.kappa * (self.coupling.diagonal - 1) if kktr.c.gamma else H

    def scales(self, s: Unknowns) -> Scales:
        D = self.coupling.diagonal
        return scales_of(self.kktr, s.u, s.w, self.kktr.alpha * D * s.b, s.n / D, s.gradient)

    def rounding(self, s: Unknowns) -> float:
        """The L² norm below which a force at `s` is rounding."""
        kktr, size = self.kktr, self.scales(s)
        force = kktr.curvature * size.primal / self.mean_diagonal + size.dual
        return float(1e-13 * force * np.sqrt(kktr.m.sum())) * (kktr.holding / kktr.curvature)

    def attainable(self, s: Unknowns) -> float:
        """The residual that rounding w leaves in βΔw, which matters on a very fine mesh."""
        kktr = self.kktr
        noise = 3 * np.finfo(float).eps / 2 * kktr.norm_w(s.w / self.compliance_w)
        return float(noise / np.sqrt(kktr.m.sum())) / self.scales(s).dual

    def estimate(self, s: Unknowns) -> float:
        """The residuals that an iterate does not meet by construction."""
        kktr, size, x = self.kktr, self.scales(s), s.pairs
        primal, dual = 1 / size.primal, 1 / size.dual
        b, n = x.b * (primal * self.coupling.diagonal), x.n * dual
        cells = kktr.norm_u(distance_to_m(x.a * primal, b, x.mu * dual, n))
        vertices = kktr.norm_w(np.minimum(x.v * primal, x.lam * -dual))
        return float(np.hypot(cells, vertices) / np.sqrt(kktr.m.sum()))

    def merit(self, s: Unknowns, d: Direction | None = None, length: float = 0.0) -> float:
        """The objective at w and the u that solves the lower level for it, to first order.

        That u is the projection of u − b, but for its effect through T, which the adjoint prices.
        """
        u, w, b = s.u, s.w, s.b
        if d is not None:
            u, w, b = u + length * d.u, w + length * d.w, b + length * d.b
        feasible, price = self.kktr.u_box.project(u - b), s.mu + s.n + s.gradient
        return self.kktr.objective(feasible, w) - float(self.kktr.m @ (price * (feasible - u)))

    def nearest_sets(self, s: Unknowns) -> ActiveSets:
        """The branch of M-stationarity that each cell and vertex of `s` is nearest to."""
        size, x = self.scales(s), s.pairs
        ratio = size.primal / (size.dual * self.mean_diagonal)
        inactive, active, both = distances_to_branches(x.a, x.b, ratio * x.mu, ratio * x.n)
        biactive, free = both < np.minimum(inactive, active), inactive < active
        contact = x.v < -self.compliance_w * x.lam
        return ActiveSets(biactive | ~free, biactive | free, contact, x.sides)

    def as_start(self, s: Unknowns) -> Start:
        return Start(s.point(self.coupling), self.kktr.alpha)
