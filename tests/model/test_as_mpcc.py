import numpy as np
import pytest

import ioc_fem
from ioc_fem import mpcc
from ioc_fem.core import as_mpcc
from ioc_fem.core.as_mpcc import AsMPCC
from ioc_fem.core.kktr import discretise
from ioc_fem.mpcc import equations
from ioc_fem.mpcc.direction import ActiveSystem
from ioc_fem.mpcc.problem import dense
from tests.operators.cases import CASES


@pytest.mark.parametrize("scaling", ["l2", "none", "weak"])
@pytest.mark.parametrize("name", ["integrals", "identity", "poisson"])
def test_the_structured_solution_is_a_root_in_every_scaling(name, scaling):
    problem = CASES[name].problem(4, w_a=-0.01)
    solution, kktr = ioc_fem.solve(problem, tolerance=1e-10), discretise(problem)
    view = AsMPCC(kktr, scaling)
    x = view.variables(solution.u, solution.xi, solution.w[kktr.spaces.interior])
    y = view.multipliers(solution)
    assert view.problem.objective(x) == pytest.approx(solution.objective)
    assert abs(equations.residual(view.problem, x, y.stacked())).max() < 1e-7
    assert mpcc.check_derivatives(view.problem, view.random_start(0))
    for field, values in vars(view.point(x, y)).items():
        assert values == pytest.approx(getattr(solution, field), abs=1e-10), field


@pytest.mark.parametrize("name", CASES)
def test_products_and_bordered_newton_system_agree_with_a_dense_t(name, monkeypatch):
    monkeypatch.setattr(as_mpcc, "_DENSE_CELLS", 0)
    kktr = discretise(CASES[name].problem(4, w_a=-0.01))
    view = AsMPCC(kktr, "none")
    problem, x = view.problem, view.random_start(0)
    u, xi, w = view.fields(x)
    assert problem.split(problem.constraints(x))[1] == pytest.approx(kktr.xi(u, w) - xi)

    J, y = problem.jacobian(x), np.random.default_rng(1).standard_normal(problem.m)
    assert J.T @ y == pytest.approx(dense(J).T @ y)
    plain = mpcc.MPCC(**vars(problem) | {"jacobian": lambda x: dense(J)})
    x, y = view.variables(1 + abs(u), 0 * xi, abs(w)), 1e-3 * y
    directions = [ActiveSystem(p, drop=False).direction(x, y) for p in (problem, plain)]
    assert directions[1] is not None
    assert directions[0] == pytest.approx(directions[1], rel=1e-6, abs=1e-8)


@pytest.mark.parametrize(("name", "scaling"), [("paper-2", "none"), ("saddle", "l2")])
def test_scaling_follows_the_lower_level(name, scaling):
    assert AsMPCC(discretise(ioc_fem.load(name))).scaling == scaling
