"""How a solution answers to the parameters: the objective's gradient and Gauss–Newton curvature.

Only assembly is differenced, at the solution's own u and w. The Lagrangian then gives the gradient,
and one linear system on the active sets gives the changes of u and w that fit the data best.
"""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from ioc_fem.arrays import Floats, Mask
from ioc_fem.core.constraints import ActiveSets
from ioc_fem.core.coupling import Coupling
from ioc_fem.core.kktr import Point
from ioc_fem.inference.parameters.space import NO_SOLUTION, Space
from ioc_fem.model.assembly import Model, assemble
from ioc_fem.model.observations.base import Deviation
from ioc_fem.model.problem import Problem
from ioc_fem.solvers.response import Response
from ioc_fem.solvers.structured.level import Level
from ioc_fem.solvers.structured.newton_system import prepare
from ioc_fem.solvers.structured.starts import Start
from ioc_fem.solvers.structured.tuning import CONTACT_STIFFNESS

STEP = 1e-6  # of the range
WIDE_STEP = 0.02  # for a parameter in a condition such as x < c, which a mesh feels only by jumps
RTOL = 1e-9
Key = tuple[int, int]  # a case, and one of its observations


@dataclass(frozen=True, eq=False)
class Sampled:
    """All that depends on the parameters at a fixed u and w; or its derivative by one of them."""

    objective: Any
    b: Floats  # ξ/α
    u_bound: Floats  # where it is reached; elsewhere 0
    w_bound: Floats
    values: list[Floats]  # of each observation's `Deviation`; c′, for one that has none

    @classmethod
    def of(cls, model: Model[Problem], point: Point, on: ActiveSets) -> Self:
        kktr, rows = model.kktr, point.u.reshape(len(model.cases), -1)
        values = [
            own.values if own else model.cases[i].kktr.c.terms[j].gradient(rows[i])
            for (i, j), own in _deviations(model, point).items()
        ]
        return cls(
            kktr.objective_at(point),
            kktr.xi(point.u, point.w) / kktr.alpha,
            np.where(on.at_bound, kktr.u_box.bound(on.sides.u), 0.0),
            np.where(on.contact, kktr.w_box.bound(on.sides.w), 0.0),
            values,
        )

    def slope(self, other: Self, step: float) -> Self:
        def quotient(mine: Any, theirs: Any) -> Any:
            if not isinstance(mine, list):
                return (theirs - mine) / step
            if [len(own) for own in mine] != [len(own) for own in theirs]:
                return [0 * own for own in mine]  # a state whose unknowns have changed
            return list(map(quotient, mine, theirs))

        names = (own.name for own in fields(self))
        return type(self)(*(quotient(getattr(self, k), getattr(other, k)) for k in names))

    @property
    def is_zero(self) -> bool:
        return not any(own.any() for own in (self.b, self.u_bound, self.w_bound, *self.values))


def _deviations(model: Model[Problem], point: Point) -> dict[Key, Deviation | None]:
    rows = point.u.reshape(len(model.cases), -1)
    return {
        (i, j): own.deviation(term, case.S, rows[i])
        for i, case in enumerate(model.cases)
        for j, (own, term) in enumerate(case.terms)
    }


@dataclass(frozen=True, eq=False)
class Curvature:
    """JᵀJ, by the rows of the Jacobian J of all residuals, with w fitted again."""

    data: dict[Key, Floats]
    prior: Floats
    guesses: Floats

    @property
    def total(self) -> Floats:
        return np.asarray(sum(self.data.values()) + self.prior + self.guesses)


@dataclass(frozen=True, eq=False)
class Linearised:
    """Derivatives are by the shares x."""

    space: Space
    model: Model[Problem]
    point: Point
    sets: ActiveSets
    slopes: list[Sampled]
    jumps: Mask  # where the slope is over the wide step

    @classmethod
    def at(cls, space: Space, x: Floats, model: Model[Problem], point: Point) -> Self:
        sets = ActiveSets.up_to(0.0, model.kktr.pairs(point))
        here = Sampled.of(model, point, sets)

        def beside(number: int, step: float) -> tuple[float, Sampled]:
            moved = x.copy()
            moved[number] = np.clip(x[number] + step, 0, 1)
            try:
                return moved[number], Sampled.of(assemble(space.at(moved)), point, sets)
            except NO_SOLUTION:
                return x[number], here

        def slope(number: int) -> tuple[Sampled, bool]:
            inwards = STEP if x[number] < 0.5 else -STEP
            end, there = beside(number, inwards)
            end, there = beside(number, -inwards) if there is here else (end, there)
            if not (found := here.slope(there, end - x[number] or 1.0)).is_zero:
                return found, False
            (low, below), (high, above) = (beside(number, s) for s in (-WIDE_STEP, WIDE_STEP))
            return (found := below.slope(above, high - low or 1.0)), not found.is_zero

        slopes, jumps = zip(*map(slope, range(len(x))), strict=True)
        return cls(space, model, point, sets, list(slopes), np.array(jumps))

    @property
    def gradient(self) -> Floats:
        kktr, point = self.model.kktr, self.point
        n, mu, lam = kktr.m * kktr.alpha * point.p, kktr.m * point.mu, kktr.ell * point.lam
        return np.array(
            [d.objective + n @ d.b - mu @ d.u_bound - lam @ d.w_bound for d in self.slopes]
        )

    def curvature(self, *, hold_w: bool = False) -> Curvature:
        model, kktr, data = self.model, self.model.kktr, {}
        deviations = _deviations(model, self.point)
        du, dw = self._changes(deviations, hold_w)
        rows = self.point.u.reshape(len(model.cases), -1)
        for number, ((i, j), own) in enumerate(deviations.items()):
            case, moves = model.cases[i].kktr, du.reshape(len(du), len(rows), -1)[:, i]
            if own is None:
                weighted = [case.m * case.c.terms[j].hessian(rows[i], v) for v in moves]
            else:
                direct = (slope.values[number] for slope in self.slopes)
                moves = np.array([d + own.moved(v) for d, v in zip(direct, moves, strict=True)])
                weighted = list(map(own.weighted, moves))
            data[i, j] = (found := moves @ np.array(weighted).T) / 2 + found.T / 2
        prior = kktr.beta * dw @ np.asarray(kktr.prior.K @ dw.T)
        unknowns = Space(model.problem).unknowns.values()
        guesses = [(own.slope(own) / own.sigma) ** 2 if own.sigma else 0.0 for own in unknowns]
        return Curvature(data, prior, np.diag(guesses))

    def _changes(self, deviations: dict[Key, Deviation | None], hold_w: bool) -> list[Floats]:
        """δu and δw, with a row for each parameter. A biactive cell gives way by half."""
        kktr, on, point = self.model.kktr, self.sets, self.point
        level = Level(Coupling(kktr), Start(point, kktr.alpha))
        theta = np.where(on.biactive, 0.5, 1.0 * on.inactive)
        H = kktr.c.diagonal(point.u) + level.coupling.kappa * (level.coupling.diagonal - 1)
        H, k = np.abs(H), (on.contact | hold_w) * (CONTACT_STIFFNESS / level.compliance_w)
        system = prepare(level, level.first, Response(0.0, theta, theta**2 * H), k, H, c=kktr.c)
        changes = []
        for d in self.slopes:
            pull = np.zeros_like(point.u).reshape(len(self.model.cases), -1)
            for ((i, _), own), values in zip(deviations.items(), d.values, strict=True):
                pull[i] += own.pull(values) if own else values
            r_u = (1 - theta) * d.u_bound - theta * d.b / level.coupling.diagonal
            r_n = -theta * (pull.ravel() + H * r_u)
            changes.append(system.solve(point.u, r_u, r_n, k * d.w_bound, RTOL))
        return [np.array([d.u for d in changes]), np.array([d.w for d in changes])]
