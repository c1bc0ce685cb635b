"""The discrete KKT reformulation (KKTR), and its primal-dual points."""

import warnings
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.core.constraints import ActiveSets, Bounds, Box, Pairs, turned
from ioc_fem.core.objective import DiscreteObjective, Tracking, WithState, discretise_objective
from ioc_fem.errors import InputError, about
from ioc_fem.fem.quadrature import sample
from ioc_fem.fem.spaces import Spaces
from ioc_fem.model.bound_data import discretise_bounds
from ioc_fem.model.problem import Problem
from ioc_fem.operators.adjoint_test import discretise_operator
from ioc_fem.operators.base import DiscreteOperator


@dataclass(frozen=True, eq=False)
class Point:
    """u, ξ, p, μ, ν with a value per cell, and w, λ with a value per vertex, boundary included."""

    u: Floats
    w: Floats
    xi: Floats
    p: Floats
    mu: Floats
    nu: Floats
    lam: Floats


@dataclass(frozen=True, eq=False)
class KKTR:
    """min c(u) + β/2 wᵀKw + zᵀw  s.t.  w in its box,  ξ = Tu − t + α(u − Pw),  u = Π(u − ξ).

    Π projects onto the box of u. `z`, `w_box` and the argument w of the methods live on the
    interior vertices.
    """

    spaces: Spaces
    S: DiscreteOperator
    c: DiscreteObjective
    alpha: float
    beta: float
    t: Floats
    u_box: Box
    z: Floats
    w_box: Box

    @property
    def u_a(self) -> Floats:
        return self.u_box.lower

    @property
    def w_a(self) -> Floats:
        return self.w_box.lower

    @cached_property
    def bounds(self) -> Bounds:
        return Bounds(self.u_box, self.w_box)

    @property
    def local(self) -> DiscreteObjective:
        """c without the term of an observed state."""
        return self.c.local if isinstance(self.c, WithState) else self.c

    @property
    def gamma(self) -> float:
        """c″ is that of `local`, plus γT."""
        return self.c.gamma if isinstance(self.c, WithState) else 0.0

    @cached_property
    def _derivatives(self) -> tuple[Floats, Floats, Floats]:
        """c′, and the row sums of c″ and of its local part, at the feasible u nearest to zero."""
        u, ones = self.u_box.origin, np.ones_like(self.t)
        try:
            return self.c.gradient(u), self.c.hessian(u, ones), self.local.hessian(u, ones)
        except InputError:  # an objective from a result folder is known at its solution only
            return 0 * ones, ones, ones

    @cached_property
    def curvature(self) -> float:
        """The typical size of c″."""
        return float(np.average(np.abs(self._derivatives[1]), weights=self.spaces.m)) or 1.0

    @cached_property
    def local_curvature(self) -> float:
        """The part of it that holds a single cell."""
        return float(np.average(np.abs(self._derivatives[2]), weights=self.spaces.m))

    @cached_property
    def prior_curvature(self) -> float:
        """β/L² with Lᵈ = |Ω|: the order of the force that bends w by one unit."""
        return float(self.beta / self.spaces.m.sum() ** (2 / self.spaces.mesh.dimension))

    @cached_property
    def unbalanced_gradient(self) -> float:
        """The largest part of c′ and ζ that no bound can take up."""
        stiffness = self.curvature + self.prior_curvature
        forces = (self.u_box, self._derivatives[0]), (self.w_box, self.z / self.spaces.lumped)
        moves = (box.project(box.origin - force / stiffness) - box.origin for box, force in forces)
        return stiffness * max(float(np.abs(move).max()) for move in moves)

    def gradient_u(self, u: Floats, Tu: Floats) -> Floats:
        """c′(u), for a caller that has Tu."""
        return self.c.gradient(u, Tu) if isinstance(self.c, WithState) else self.c.gradient(u)

    def objective(self, u: Floats, w: Floats) -> float:
        return self.c.value(u) + float(w @ (self.beta / 2 * (self.spaces.K @ w) + self.z))

    def objective_at(self, point: Point) -> float:
        return self.objective(point.u, point.w[self.spaces.interior])

    def pairs(self, point: Point) -> Pairs:
        """With b = ξ/α and n = αν."""
        inner = self.spaces.interior
        primal = point.u, point.xi / self.alpha, point.w[inner]
        return self.bounds.pairs(primal, (point.mu, self.alpha * point.nu, point.lam[inner]))

    def rounded(self, point: Point, on: ActiveSets) -> Point:
        """The point with exact bounds and complementarity; any error is then in the equations."""
        inner, extend = self.spaces.interior, self.spaces.extend
        p, xi, lam = np.where(on.xi_zero, point.p, 0.0), point.xi, point.lam[inner]
        pressing = (turned(on.sides.u, xi) > 0) | self.u_box.fixed
        holding = (turned(on.sides.w, lam) < 0) | self.w_box.fixed
        return Point(
            u=self.u_box.land(point.u, on.at_bound, on.sides.u),
            w=extend(self.w_box.land(point.w[inner], on.contact, on.sides.w)),
            xi=np.where(on.strongly_active & pressing, xi, 0.0),
            p=p,
            mu=np.where(on.at_bound, point.mu, 0.0),
            nu=p.copy(),
            lam=extend(np.where(on.contact & holding, lam, 0.0)),
        )

    def xi(self, u: Floats, w: Floats) -> Floats:
        """The lower-level multiplier that belongs to (u, w)."""
        return np.asarray(self.S.normal(u) - self.t + self.alpha * (u - self.spaces.P @ w))

    def P_adjoint(self, n: Floats) -> Floats:
        """Pᵀ(mn)/ℓ: the adjoint of the cell means, from L² to the lumped product."""
        load: Floats = np.asarray(self.spaces.coupling @ n)
        return load / self.spaces.lumped

    def gradient_w(self, w: Floats) -> Floats:
        """−βΔw + ζ, the derivative of the objective by w in the lumped L² product."""
        return np.asarray((self.beta * (self.spaces.K @ w) + self.z) / self.spaces.lumped)


def discretise(problem: Problem) -> KKTR:
    """Assemble KKTR on the problem's mesh, and pass on what there is to warn of."""
    with about(problem.origin.path) if problem.origin else nullcontext():
        kktr = assemble(problem)
    for text in (*kktr.S.warnings, *_idle_data(problem, kktr)):
        warnings.warn(text, stacklevel=3)
    return kktr


def _idle_data(problem: Problem, kktr: KKTR) -> Iterator[str]:
    if problem.y_o is None and problem.gamma != 1:
        yield "upper.gamma: has no effect without an observed state y_o"
    if problem.y_o is None and problem.u_o is not None and not kktr.local_curvature:
        yield "upper.weight: is 0 everywhere, so nothing is observed and u_o has no effect on w"


def assemble(problem: Problem) -> KKTR:
    """Bad data is refused before any factorisation."""
    spaces = Spaces(problem.mesh)
    if not len(spaces.interior):
        raise InputError(
            "mesh: there is no interior vertex, so w = 0 is the only choice; use more divisions, "
            "or refine"
        )
    bounds = discretise_bounds(problem, spaces)
    z = sample(problem.zeta, spaces, "upper.zeta").load()
    c = local_objective(problem, spaces, bounds.u)
    S = discretise_operator(problem.operator, spaces)
    t, c = S.target(problem.y_d), with_observed_state(c, problem, S)
    beta = np.nan if problem.beta == "auto" else problem.beta  # until it is chosen
    return KKTR(spaces, S, c, problem.alpha, beta, t, bounds.u, z, bounds.w)


def local_objective(problem: Problem, spaces: Spaces, box: Box) -> DiscreteObjective:
    """The part of c that needs no S."""
    if problem.objective is not None:
        return discretise_objective(problem.objective, spaces, box)
    if problem.u_o is None:
        return Tracking(spaces.m, np.zeros_like(spaces.m), np.zeros_like(spaces.m), 0.0)
    return Tracking.sampled(problem.u_o, problem.weight, spaces)


def with_observed_state(
    local: DiscreteObjective, problem: Problem, S: DiscreteOperator
) -> DiscreteObjective:
    if problem.y_o is None:
        return local
    t_o, misfit = S.target(problem.y_o, "upper.y_o"), S.misfit(problem.y_o, "upper.y_o")
    return WithState(local, problem.gamma, S, t_o, misfit)
