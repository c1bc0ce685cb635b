import numpy as np
import pytest

import ioc_fem
from ioc_fem import mpcc
from ioc_fem.core import as_mpcc
from ioc_fem.core.as_mpcc import AsMPCC
from ioc_fem.model.assembly import discretise
from ioc_fem.mpcc import equations
from ioc_fem.mpcc.direction import ActiveSystem
from ioc_fem.mpcc.problem import dense
from tests.core.unknowns import unknowns
from tests.operators.cases import CASES


@pytest.mark.parametrize("scaling", ["l2", "none", "weak"])
@pytest.mark.parametrize("name", ["integrals", "identity", "poisson"])
def test_the_structured_solution_is_a_root_in_every_scaling(name, scaling):
    problem = CASES[name].problem(4, w_a=-0.01)
    solution, kktr = ioc_fem.solve(problem, tolerance=1e-10), discretise(problem).kktr
    view = AsMPCC(kktr, scaling)
    x = view.variables(solution.u, solution.xi, solution.w[~problem.mesh.boundary])
    y = view.multipliers(point := unknowns(solution))
    assert view.problem.objective(x) == pytest.approx(solution.objective)
    assert abs(equations.residual(view.problem, x, y.stacked())).max() < 1e-7
    assert mpcc.check_derivatives(view.problem, view.random_start(0))
    for field, values in vars(view.point(x, y)).items():
        assert values == pytest.approx(getattr(point, field), abs=1e-10), field


@pytest.mark.parametrize("name", CASES)
def test_products_and_bordered_newton_system_agree_with_a_dense_t(name, monkeypatch):
    monkeypatch.setattr(as_mpcc, "_DENSE_CELLS", 0)
    kktr = discretise(CASES[name].problem(4, w_a=-0.01)).kktr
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
    assert AsMPCC(discretise(ioc_fem.load(name)).kktr).scaling == scaling


@pytest.mark.parametrize("method", ["auto", "alm", "alm-newton"])
@pytest.mark.parametrize("more", [{}, {"u_b": 1.5, "y_o": 0.1, "w_a": -0.5}], ids=["plain", "box"])
@pytest.mark.parametrize("operator", ["integral", "identity", "poisson"])
def test_a_general_method_takes_the_problem_and_finds_its_objective(operator, more, method):
    mesh = ioc_fem.shape("rectangle", 3)
    problem = ioc_fem.Problem(mesh, operator, alpha=0.5, beta=0.3, u_o="1 + 2*x", **more)
    general = problem.as_mpcc()
    found = mpcc.solve(general, method=method)
    fields = general.fields(found.x)
    assert found.converged
    assert fields["u"] == pytest.approx(ioc_fem.solve_lower(problem, fields["w"]).u, abs=1e-3)
    assert found.objective == pytest.approx(ioc_fem.solve(problem).objective, rel=1e-3)


def test_an_mpcc_needs_a_given_beta():
    with pytest.raises(ioc_fem.InputError, match=r"upper\.beta"):
        ioc_fem.load("saddle", {"upper.beta": "auto"}).as_mpcc()
