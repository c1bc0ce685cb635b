"""The discrete KKT reformulation (KKTR), and its primal-dual points."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.errors import InputError, about
from ioc_fem.fem.quadrature import describe_point, sample, vertex_values
from ioc_fem.fem.spaces import Spaces
from ioc_fem.operators.adjoint_test import discretise_operator
from ioc_fem.operators.base import DiscreteOperator
from ioc_fem.problem.objective import DiscreteObjective, Tracking, discretise_objective
from ioc_fem.problem.problem import Problem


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

    `z`, `w_a` and the argument w of the methods live on the interior vertices. Without an upper
    bound, `w_a` is −∞.
    """

    spaces: Spaces
    S: DiscreteOperator
    c: DiscreteObjective
    alpha: float
    beta: float
    t: Floats
    u_a: Floats
    z: Floats
    w_a: Floats

    def objective(self, u: Floats, w: Floats) -> float:
        return self.c.value(u) + float(w @ (self.beta / 2 * (self.spaces.K @ w) + self.z))

    def xi(self, u: Floats, w: Floats) -> Floats:
        """The lower-level multiplier that belongs to (u, w)."""
        return np.asarray(self.S.normal(u) - self.t + self.alpha * (u - self.spaces.P @ w))

    def gradient_w(self, w: Floats) -> Floats:
        """−βΔw + ζ, the derivative of the objective by w in the lumped L² product."""
        return np.asarray((self.beta * (self.spaces.K @ w) + self.z) / self.spaces.lumped)


def discretise(problem: Problem) -> KKTR:
    """Assemble KKTR on the problem's mesh. Bad data is refused before any factorisation."""
    if problem.origin is None:
        return _assemble(problem)
    with about(problem.origin.path):
        return _assemble(problem)


def _assemble(problem: Problem) -> KKTR:
    spaces = Spaces(problem.mesh)
    if not len(spaces.interior):
        raise InputError(
            "mesh: there is no interior vertex, so w = 0 is the only choice; use more divisions, "
            "or refine"
        )
    w_a = upper_level_bound(problem.w_a, spaces)
    u_a = sample(problem.u_a, spaces, "lower.u_a").means()
    z = sample(problem.zeta, spaces, "upper.zeta").load()
    c = (
        Tracking.sampled(problem.u_o, problem.weight, spaces)
        if problem.objective is None
        else discretise_objective(problem.objective, spaces, u_a)
    )
    S = discretise_operator(problem.operator, spaces)
    return KKTR(spaces, S, c, problem.alpha, problem.beta, S.target(problem.y_d), u_a, z, w_a)


def upper_level_bound(field: Any, spaces: Spaces) -> Floats:
    """w_a at the interior vertices, after checking that w = 0 on the boundary is feasible."""
    if field is None:
        return np.full(len(spaces.interior), -np.inf)
    mesh = spaces.mesh
    w_a = vertex_values(field, mesh, "upper.w_a")
    on_boundary = np.where(mesh.boundary, w_a, -np.inf)
    worst = np.argmax(on_boundary)
    if on_boundary[worst] > 1e-12 * np.abs(w_a).max():  # sin(πx) is not quite 0 at x = 1
        where = describe_point(mesh.coordinates[worst])
        raise InputError(
            f"upper.w_a: is {w_a[worst]:g} on the boundary {where}, where w = 0; the problem is "
            "infeasible unless w_a ≤ 0 on the boundary"
        )
    return w_a[spaces.interior]
