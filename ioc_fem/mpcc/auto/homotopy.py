"""From a solution of the relaxation G, H ≥ 0 to a branch, by a growing penalty on GᵀH.

ALM commits to the nearest branch early, and may find it empty. This path keeps all other
constraints satisfied while the pairs separate.
"""

from dataclasses import replace

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.mpcc.auto.local import LocalResult, LocalSolver, Units
from ioc_fem.mpcc.auto.penalty import Side
from ioc_fem.mpcc.kkt_solver import explicit
from ioc_fem.mpcc.problem import MPCC, Matrix
from ioc_fem.mpcc.result import Status

_PENALTIES = 10.0 ** np.arange(-2, 5)


def separate_pairs(solver: LocalSolver, point: LocalResult) -> LocalResult:
    """The last point on the path, which is complementary if the path succeeds."""
    problem = solver.problem
    units, relaxed = Units.near(problem, point.x), np.full(problem.t, Side.RELAXED)
    _, _, for_G, for_H = problem.split(units.rows)
    size = 1 + abs(point.x).max()
    for penalty in _PENALTIES:
        _, _, G, H = problem.split(problem.constraints(point.x) / units.rows)
        if np.minimum(G, H).max(initial=0) <= 1e-7 * size:
            break
        penalised = _with_penalty(problem, penalty * units.objective / (size * for_G * for_H))
        found = replace(solver, problem=penalised, tolerance=1e-5).solve(relaxed, point.x, point.y)
        if found.status != Status.CONVERGED:
            break
        point = found
    return point


def _with_penalty(problem: MPCC, penalty: Floats) -> MPCC:
    """The problem with Σ penaltyᵢ Gᵢ Hᵢ added to its objective."""

    def weights(x: Floats) -> Floats:
        g, h, G, H = problem.split(problem.constraints(x))
        return np.concatenate([np.zeros(g.size + h.size), penalty * H, penalty * G])

    def objective(x: Floats) -> float:
        _, _, G, H = problem.split(problem.constraints(x))
        return problem.objective(x) + float(penalty @ (G * H))

    def hessian(x: Floats, y: Floats) -> Matrix:
        _, _, DG, DH = problem.split(problem.jacobian(x))
        cross = (DG.T * penalty) @ DH
        return explicit(problem.hessian(x, y + weights(x)) + cross + cross.T)

    return replace(
        problem,
        objective=objective,
        gradient=lambda x: problem.lagrangian_gradient(x, weights(x)),
        hessian=hessian,
    )
