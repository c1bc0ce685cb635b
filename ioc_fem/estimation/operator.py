"""What refinement changes in the terms that hold S: ⟨Sp, y − y_d⟩ + γ/2 ‖y − y_o‖².

Their derivatives by p and u are q = S*(y − y_d) and r = S*(Sp + γ(y − y_o)).
"""

from dataclasses import dataclass, replace

import numpy as np

from ioc_fem.arrays import Floats, blocks
from ioc_fem.estimation.equation import Comparison
from ioc_fem.estimation.finer import Finer
from ioc_fem.estimation.pair import Pair, spread
from ioc_fem.fem.quadrature import Samples, rule_on, sample
from ioc_fem.fem.spaces import Spaces
from ioc_fem.linalg.memory import MOST_ENTRIES
from ioc_fem.model.assembly import Model
from ioc_fem.model.layout import Fields
from ioc_fem.model.problem import Problem
from ioc_fem.operators.base import DENSE_CELLS, DiscreteOperator
from ioc_fem.operators.equation import equation_of
from ioc_fem.operators.from_matrix import stored_entries
from ioc_fem.operators.states import Euclidean, VertexFunctions

SPARSE = 50  # entries per cell


@dataclass(frozen=True, eq=False)
class Refined:
    """The change at fixed u and p, and q and r in the fine cells.

    A part d of T that acts cell by cell is kept apart: T's rest does not feel u vary within a cell.
    """

    shares: Floats
    q: Floats
    r: Floats
    d: Floats | float = 0.0
    guessed: bool = False  # from the coarse mesh alone, without shares


def refined_operator(
    pair: Pair, finer: Finer, model: Model[Problem], point: Fields, thorough: bool
) -> Refined:
    kktr, S, u, p = model.kktr, model.S, point.u, point.p
    Tu = S.normal(u)
    q, r = Tu - kktr.t, S.normal(p)
    r = r + sum(term.gradient(u, Tu) for term in kktr.c.terms if term.gamma)
    found = _of_equation(pair, finer, S, point)
    if found is None and _affordable(S, pair, thorough):
        found = _of_products(pair, finer, S, point)
    if found is None:
        w = np.asarray(pair.fine.P @ pair.prolonged(point.w)[pair.fine.interior])
        s = pair.guessed_variation(u - point.xi / kktr.alpha)
        within = kktr.alpha * (w - s), pair.guessed_variation(r)
        found = Refined(np.zeros_like(u), *within, guessed=True)
    else:  # on the slivers at a curved boundary, α(u − w) − ξ balances q
        found = replace(found, shares=found.shares - p * q * (pair.covered - pair.coarse.m))
    q, r = (mean[pair.parents] + pair.variation(own) for mean, own in ((q, found.q), (r, found.r)))
    return replace(found, q=q, r=r)


def _affordable(S: DiscreteOperator, pair: Pair, thorough: bool) -> bool:
    """Whether S fits in memory on the fine mesh, where a dense one is 4ᵈ times as large."""
    cells, finer = len(pair.coarse.m), len(pair.fine.m)
    if S.factors() is not None or S.diagonal() is not None or finer <= DENSE_CELLS:
        return True
    if (entries := stored_entries(S)) is None:
        return thorough
    return entries <= max(SPARSE * cells, MOST_ENTRIES * (cells / finer) ** 2)


def _of_equation(pair: Pair, level: Finer, S: DiscreteOperator, point: Fields) -> Refined | None:
    problem = level.problem
    coarse, fine = equation_of(problem.operator, pair.coarse, S), level.equation()
    if coarse is None or fine is None:
        return None
    Y, finer = coarse.output.states, fine.output.states
    _ = finer.gram, fine.unknowns.M if fine.loads[1:] else None  # while the edges are known
    level.forget()
    comparison = Comparison(pair, coarse, fine, problem, np.column_stack([point.u, point.p]))
    (shares, adjoints), state = comparison.run(), comparison.last_state
    del comparison, fine
    if isinstance(Y, VertexFunctions) and isinstance(finer, VertexFunctions):
        y, z = map(Y.spaces.extend, state.T)
        y = y if Y.lift is None else y + Y.lift
        shares -= _observed(pair.coarse, problem, y, z, Y.weight)
        y, z = pair.prolonged(y), pair.prolonged(z)
        shares += pair.shares(_observed(pair.fine, problem, y, z, finer.weight))
    return Refined(shares, q=adjoints[:, 1], r=adjoints[:, 0])


def _observed(
    spaces: Spaces, problem: Problem, y: Floats, z: Floats, weight: Samples | None
) -> Floats:
    """Each cell's part of ⟨z, y − y_d⟩ + γ/2 ‖y − y_o‖², by its quadrature rule."""
    y_d = sample(problem.y_d, spaces, "lower.y_d").values
    y_o = None if problem.y_o is None else sample(problem.y_o, spaces, "upper.y_o").values
    (points, weights), total = rule_on(spaces.mesh), np.zeros_like(spaces.m)
    for cells in blocks(len(total)):
        state, adjoint = (points @ own[spaces.mesh.cells[cells].T] for own in (y, z))
        density = adjoint * (state - y_d[:, cells])
        if y_o is not None:
            density += problem.gamma / 2 * np.square(state - y_o[:, cells])
        total[cells] = weights @ (density if weight is None else density * weight.values[:, cells])
    return spaces.m * total


def _of_products(pair: Pair, level: Finer, S: DiscreteOperator, point: Fields) -> Refined:
    """From S itself on the fine mesh."""
    problem, fine = level.problem, level.S()
    u, p, m = point.u, point.p, pair.coarse.m
    up, gamma = pair.parents, 0.0 if problem.y_o is None else problem.gamma

    def pulls(on: DiscreteOperator, y: Floats, z: Floats) -> tuple[Floats, Floats, Floats]:
        """q, and the two parts of r."""
        seen = on.adjoint(y)
        fit = gamma * (seen - on.target(problem.y_o, "upper.y_o")) if gamma else 0 * seen
        return seen - on.target(problem.y_d), on.adjoint(z), fit

    y, z = S.apply(u), S.apply(p)
    q, Tp, fit = pulls(S, y, z)
    # With the coarse mesh's numbers, the change shows where it arises, and not where it acts.
    numbers = isinstance(S.states, Euclidean) and S.states == fine.states
    finer = pulls(fine, *((y, z) if numbers else (fine.apply(u[up]), fine.apply(p[up]))))
    dq, dTp, dfit = (
        pair.shares(pair.fine.m * new) - m * old
        for new, old in zip(finer, (q, Tp, fit), strict=True)
    )
    shares = p * dq + u * (dTp + dfit) * numbers
    if gamma and not numbers:
        total = fine.misfit(problem.y_o, "upper.y_o")(u[up]) - S.misfit(problem.y_o, "upper.y_o")(u)
        shares += spread(gamma * total, dfit)
    probe = pair.variation(pair.signs)
    d = pair.shares(probe * fine.normal(probe)) / pair.shares(probe**2)
    return Refined(shares, finer[0], finer[1] + finer[2], np.maximum(d, 0)[up])
