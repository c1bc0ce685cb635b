"""The discrete KKT reformulation (KKTR), and its primal-dual points."""

import warnings
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.errors import InputError, about
from ioc_fem.fem.quadrature import FAR, describe_point, sample, vertex_values
from ioc_fem.fem.spaces import Spaces
from ioc_fem.operators.adjoint_test import discretise_operator
from ioc_fem.operators.base import DiscreteOperator
from ioc_fem.problem.constraints import ActiveSets, Box
from ioc_fem.problem.objective import DiscreteObjective, Tracking, discretise_objective
from ioc_fem.problem.problem import FieldLike, Problem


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
    """min c(u) + β/2 wᵀKw + zᵀw  s.t.  w ≥ w_a,  ξ = Tu − t + α(u − Pw),  0 ≤ u − u_a ⊥ ξ ≥ 0.

    `z`, `w_box` and the argument w of the methods live on the interior vertices.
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
    def _derivatives(self) -> tuple[Floats, Floats]:
        """c′ and the row sums of c″, at the feasible u nearest to zero."""
        u, ones = self.u_box.origin, np.ones_like(self.t)
        try:
            return self.c.gradient(u), self.c.hessian(u, ones)
        except InputError:  # an objective from a result folder is known at its solution only
            return 0 * ones, ones

    @cached_property
    def curvature(self) -> float:
        """The typical size of c″."""
        return float(np.average(np.abs(self._derivatives[1]), weights=self.spaces.m)) or 1.0

    @cached_property
    def rigidity(self) -> float:
        """β/L² with Lᵈ = |Ω|: the order of the force that bends w by one unit."""
        return float(self.beta / self.spaces.m.sum() ** (2 / self.spaces.mesh.dimension))

    @cached_property
    def lifting_force(self) -> float:
        """The largest part of c′ and ζ that no bound can take up."""
        zeta, gradient = self.z / self.spaces.lumped, self._derivatives[0]
        return float(max(-gradient.min(), -zeta.min(), zeta[np.isinf(self.w_a)].max(initial=0)))

    def objective(self, u: Floats, w: Floats) -> float:
        return self.c.value(u) + float(w @ (self.beta / 2 * (self.spaces.K @ w) + self.z))

    def objective_at(self, point: Point) -> float:
        return self.objective(point.u, point.w[self.spaces.interior])

    def gaps(self, point: Point) -> tuple[Floats, Floats, Floats]:
        """a = u − u_a, b = ξ/α and v = w − w_a."""
        w = point.w[self.spaces.interior]
        return self.u_box.gap(point.u), point.xi / self.alpha, self.w_box.gap(w)

    def rounded(self, point: Point, on: ActiveSets) -> Point:
        """The point with exact bounds and complementarity; any error is then in the equations."""
        p, inner, extend = (
            np.where(on.xi_zero, point.p, 0.0),
            self.spaces.interior,
            self.spaces.extend,
        )
        return Point(
            u=self.u_box.project(point.u, on.at_bound),
            w=extend(self.w_box.project(point.w[inner], on.contact)),
            xi=np.where(on.xi_zero, 0.0, np.maximum(point.xi, 0)),
            p=p,
            mu=np.where(on.at_bound, point.mu, 0.0),
            nu=p.copy(),
            lam=extend(np.where(on.contact, np.minimum(point.lam[inner], 0), 0.0)),
        )

    def xi(self, u: Floats, w: Floats) -> Floats:
        """The lower-level multiplier that belongs to (u, w)."""
        return np.asarray(self.S.normal(u) - self.t + self.alpha * (u - self.spaces.P @ w))

    def pull_on_w(self, n: Floats) -> Floats:
        """Pᵀ(mn)/ℓ: the adjoint of the cell means, from L² to the lumped product."""
        load: Floats = np.asarray(self.spaces.coupling @ n)
        return load / self.spaces.lumped

    def gradient_w(self, w: Floats) -> Floats:
        """−βΔw + ζ, the derivative of the objective by w in the lumped L² product."""
        return np.asarray((self.beta * (self.spaces.K @ w) + self.z) / self.spaces.lumped)


def discretise(problem: Problem) -> KKTR:
    """Assemble KKTR on the problem's mesh, and pass on what the operator has to warn of."""
    with about(problem.origin.path) if problem.origin else nullcontext():
        kktr = assemble(problem)
    for text in kktr.S.warnings:
        warnings.warn(text, stacklevel=3)
    return kktr


def assemble(problem: Problem) -> KKTR:
    """Bad data is refused before any factorisation."""
    spaces = Spaces(problem.mesh)
    if not len(spaces.interior):
        raise InputError(
            "mesh: there is no interior vertex, so w = 0 is the only choice; use more divisions, "
            "or refine"
        )
    w_a = upper_level_bound(problem.w_a, spaces)
    u_a = sample(problem.u_a, spaces, "lower.u_a", bound=True).means()
    if max(u_a.max(), w_a.max()) > FAR / 1e3:  # only downwards does a huge bound mean none
        key = "lower.u_a" if u_a.max() > w_a.max() else "upper.w_a"
        raise InputError("is infinite or huge, so nothing can lie above it", key=key)
    z = sample(problem.zeta, spaces, "upper.zeta").load()
    c = (
        Tracking.sampled(problem.u_o, problem.weight, spaces)
        if problem.objective is None
        else discretise_objective(problem.objective, spaces, Box(u_a).origin)
    )
    S = discretise_operator(problem.operator, spaces)
    t = S.target(problem.y_d)
    beta = np.nan if problem.beta == "auto" else problem.beta  # until it is chosen
    return KKTR(spaces, S, c, problem.alpha, beta, t, Box(u_a), z, Box(w_a))


def upper_level_bound(field: FieldLike | None, spaces: Spaces) -> Floats:
    """w_a at the interior vertices, after checking that w = 0 on the boundary is feasible."""
    if field is None:
        return np.full(len(spaces.interior), -np.inf)
    mesh = spaces.mesh
    w_a = vertex_values(field, mesh, "upper.w_a", bound=True)
    on_boundary = np.where(mesh.boundary, w_a, -np.inf)
    worst = np.argmax(on_boundary)
    # sin(πx) is not quite 0 at x = 1; but a far bound elsewhere excuses nothing.
    if on_boundary[worst] > 1e-12 * np.abs(w_a[w_a > -1e6 * max(on_boundary[worst], 1)]).max(
        initial=0
    ):
        where = describe_point(mesh.coordinates[worst])
        raise InputError(
            f"is {w_a[worst]:g} on the boundary {where}, where w = 0; the problem is "
            "infeasible unless w_a ≤ 0 on the boundary",
            key="upper.w_a",
        )
    return w_a[spaces.interior]
