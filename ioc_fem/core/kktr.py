"""The discrete KKT reformulation (KKTR), and its primal-dual points.

A "cell" is one unknown of u, and a "vertex" one of w, wherever the model has put them.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from ioc_fem.arrays import Floats, Ints, Sparse
from ioc_fem.core.constraints import ActiveSets, Bounds, Box, Pairs, turned
from ioc_fem.core.normal import Normal
from ioc_fem.core.objective import Sum
from ioc_fem.core.prior import Prior
from ioc_fem.core.probing import typical
from ioc_fem.core.readings import Readings
from ioc_fem.core.sizes import Sizes
from ioc_fem.errors import InputError


@dataclass(frozen=True, eq=False)
class Point:
    """u, ξ, p, μ, ν for each unknown of u, and w, λ for each unknown of w."""

    u: Floats
    w: Floats
    xi: Floats
    p: Floats
    mu: Floats
    nu: Floats
    lam: Floats


class Pattern(Protocol):
    """K's sparsity, if it holds the diagonal and PᵀP too. All steps then share one analysis."""

    @property
    def diagonal_entries(self) -> Ints: ...

    @property
    def mean_mass_entries(self) -> Sparse: ...  # from h to the entries of Pᵀ diag(mh) P

    @property
    def ordering(self) -> Ints | None: ...


class Coarser(Protocol):
    """The same problem with fewer unknowns, and the way from its values to the finer ones."""

    @property
    def sizes(self) -> Sizes: ...

    def kktr(self) -> KKTR | None: ...

    def finer_u(self, values: Floats) -> Floats: ...

    def finer_w(self, values: Floats) -> Floats: ...


@dataclass(frozen=True, eq=False, kw_only=True)
class KKTR:
    """min c(u) + prior(w)  s.t.  w in its box,  ξ = Tu − t + α(u − Pw),  u = Π(u − ξ).

    Π projects onto the box of u. `m` and `ell` are the positive diagonal masses of u and of w.
    """

    m: Floats
    ell: Floats
    P: Sparse
    T: Normal
    t: Floats
    alpha: float
    u_box: Box
    w_box: Box
    c: Sum
    prior: Prior
    sizes: Sizes
    pattern: Pattern | None = None
    coarser: Callable[[], Coarser | None] | None = None
    beyond_paper: str = ""  # what the model has that the paper's theorem does not allow
    parts: tuple[KKTR, ...] = ()  # if it is `stacked`: the cases, each with its share of β

    @property
    def cases(self) -> tuple[KKTR, ...]:
        return self.parts or (self,)

    @property
    def cells(self) -> int:
        """Of one case."""
        return len(self.cases[0].m)

    @property
    def beta(self) -> float:
        return self.prior.beta

    def with_beta(self, beta: float) -> KKTR:
        parts = tuple(case.with_beta(beta / len(self.parts)) for case in self.parts)
        return replace(self, prior=replace(self.prior, beta=beta), parts=parts)

    def with_objective(self, *c: Sum) -> KKTR:
        """With a new c for each case. Coarser versions would still have the old."""
        if not self.parts:
            return replace(self, c=c[0], coarser=None)
        parts = tuple(case.with_objective(own) for case, own in zip(self.parts, c, strict=True))
        return replace(self, c=replace(self.c, terms=c), parts=parts, coarser=None)

    @property
    def ordering(self) -> Ints | None:
        return self.pattern.ordering if self.pattern else None

    @cached_property
    def bounds(self) -> Bounds:
        return Bounds(self.u_box, self.w_box)

    @cached_property
    def loads(self) -> Sparse:
        """Pᵀ diag(m)."""
        matrix = self.P.T.tocsr(copy=True)
        matrix.data *= self.m[matrix.indices]
        return matrix

    def norm_u(self, values: Floats) -> float:
        return float(np.sqrt(self.m @ np.square(values)))

    def norm_w(self, values: Floats) -> float:
        return float(np.sqrt(self.ell @ np.square(values)))

    @cached_property
    def _probe(self) -> Floats:
        if not (self.c.gamma or self.measured):
            return np.ones_like(self.t)
        with suppress(InputError):  # as below
            return typical(len(self.t), partial(self.c.squared().hessian, self.u_box.origin))
        return np.ones_like(self.t)

    @cached_property
    def _derivatives(self) -> tuple[Floats, Floats, Floats]:
        """c′, the row sums of c″ and its diagonal part, at the feasible u nearest to zero."""
        u, ones, c = self.u_box.origin, self._probe, self.c.squared()
        try:
            return c.gradient(u), c.hessian(u, ones), c.diagonal(u)
        except InputError:  # an objective from a result folder is known at its solution only
            return 0 * ones, ones, ones

    @cached_property
    def curvature(self) -> float:
        """The typical size of c″."""
        return float(np.average(np.abs(self._derivatives[1]), weights=self.m)) or 1.0

    @cached_property
    def holding(self) -> float:
        """The part of it that holds w in a typical place. Only single measurements leave gaps."""
        if self.parts and self.measured:
            return float(np.mean([case.holding for case in self.parts]))
        u, ones, felt = self.u_box.origin, self._probe, []
        for term in self.c.squared().terms if self.measured else ():
            mean = float(np.average(np.abs(term.hessian(u, ones)), weights=self.m))
            felt.append(term.felt(mean, self.prior_curvature, self.sizes.dimension))
        return sum(felt) or self.curvature

    @cached_property
    def measured(self) -> bool:
        return any(isinstance(term, Readings) for case in self.cases for term in case.c.terms)

    @cached_property
    def local_curvature(self) -> float:
        """The part of it that holds a single cell."""
        return float(np.average(np.abs(self._derivatives[2]), weights=self.m))

    @cached_property
    def prior_curvature(self) -> float:
        """β/L² with Lᵈ = |Ω|: the order of the force that bends w by one unit."""
        return float(self.beta / self.sizes.volume ** (2 / self.sizes.dimension))

    @cached_property
    def unbalanced_gradient(self) -> float:
        """The largest part of c′ and ζ that no bound can take up."""
        stiffness = self.curvature + self.prior_curvature
        forces = (self.u_box, self._derivatives[0]), (self.w_box, self.prior.z / self.ell)
        moves = (box.project(box.origin - force / stiffness) - box.origin for box, force in forces)
        return stiffness * max(float(np.abs(move).max()) for move in moves)

    def objective(self, u: Floats, w: Floats) -> float:
        return self.c.value(u) + self.prior.value(w)

    def objective_at(self, point: Point) -> float:
        return self.objective(point.u, point.w)

    def pairs(self, point: Point) -> Pairs:
        """With b = ξ/α and n = αν."""
        primal = point.u, point.xi / self.alpha, point.w
        return self.bounds.pairs(primal, (point.mu, self.alpha * point.nu, point.lam))

    def rounded(self, point: Point, on: ActiveSets) -> Point:
        """The point with exact bounds and complementarity; any error is then in the equations."""
        p = np.where(on.xi_zero, point.p, 0.0)
        pressing = (turned(on.sides.u, point.xi) > 0) | self.u_box.fixed
        holding = (turned(on.sides.w, point.lam) < 0) | self.w_box.fixed
        return Point(
            u=self.u_box.land(point.u, on.at_bound, on.sides.u),
            w=self.w_box.land(point.w, on.contact, on.sides.w),
            xi=np.where(on.strongly_active & pressing, point.xi, 0.0),
            p=p,
            mu=np.where(on.at_bound, point.mu, 0.0),
            nu=p.copy(),
            lam=np.where(on.contact & holding, point.lam, 0.0),
        )

    def xi(self, u: Floats, w: Floats) -> Floats:
        """The lower-level multiplier that belongs to (u, w)."""
        return np.asarray(self.T.normal(u) - self.t + self.alpha * (u - self.P @ w))

    def P_adjoint(self, n: Floats) -> Floats:
        """Pᵀ(mn)/ℓ."""
        load: Floats = np.asarray(self.loads @ n)
        return load / self.ell

    def gradient_w(self, w: Floats) -> Floats:
        """−βΔw + ζ, the derivative of the objective by w in the lumped L² product."""
        return np.asarray((self.beta * (self.prior.K @ w) + self.prior.z) / self.ell)
