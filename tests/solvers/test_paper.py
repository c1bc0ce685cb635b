from dataclasses import replace

import numpy as np
import pytest

import ioc_fem
from ioc_fem.errors import InputError
from ioc_fem.objectives import Huber
from ioc_fem.solvers.paper import parse_options
from tests.operators.cases import CASES


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("paper-1", 2),
        ("paper-2", 1.881171875),
        ("saddle", 341.111030527),
        ("plateau", 417.093201972),
        ("poisson", 125.685082258),
        ("poisson-hard", 420.885900111),
    ],
)
def test_warm_started_newton_reaches_the_reference_values(name, value):
    solution = ioc_fem.solve(ioc_fem.load(name, {"mesh.divisions": 8}), method="alm-newton")
    assert solution.status == "converged" and solution.stationarity.M
    assert solution.objective == pytest.approx(value, rel=1e-9)
    assert solution.residuals.largest < 1e-8


@pytest.mark.parametrize("name", CASES)
def test_every_operator_is_served(name):
    problem = CASES[name].problem(4, beta=0.1)
    solution = ioc_fem.solve(problem, method="alm-newton")
    assert solution.status == "converged" and solution.residuals.largest < 1e-8
    # It is a local method: `auto` confirms its minimum, and may find a lower one.
    confirmed = ioc_fem.solve(problem, start=solution)
    assert solution.objective == pytest.approx(confirmed.objective, rel=1e-6)
    assert ioc_fem.solve(problem).objective <= solution.objective * (1 + 1e-6)


def test_an_objective_that_is_not_quadratic():
    problem = CASES["poisson"].problem(4, beta=0.1, u_o=None, objective=Huber("8*x - 2", 0.5))
    solution = ioc_fem.solve(problem, method="alm-newton")
    assert solution.status == "converged" and solution.residuals.largest < 1e-8


def test_newton_from_a_solution_needs_its_multipliers_and_one_step_at_most():
    problem = ioc_fem.load("poisson", {"mesh.divisions": 4})
    first = ioc_fem.solve(problem)
    again = ioc_fem.solve(problem, method="newton", start=first)
    assert again.status == "converged" and again.iterations <= 1


def test_parameters_come_from_the_solver_table():
    keys = {"method": "alm", "alm_rho_0": 3, "alm_gamma": 2, "alm_max_iterations": 4, "seed": 1}
    solution = ioc_fem.solve(ioc_fem.load("paper-1", {f"solver.{k}": v for k, v in keys.items()}))
    assert solution.status == "iteration_limit" and solution.iterations == 4
    assert set(np.log2([step.rho / 3 for step in solution.history])) <= {0, 1, 2}


def test_a_time_limit_keeps_the_iterate():
    problem = ioc_fem.load("paper-2")
    settings = replace(problem.solver, method="alm", time_limit=1e-6)
    solution = ioc_fem.solve(replace(problem, solver=settings), seed=1)
    assert solution.status == "time_limit" and np.isfinite(solution.objective)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"tau": 1}, "solver.tau: unknown key; did you mean alm_tau or newton_tau"),
        ({"alm_q": 2}, "solver.alm_q: must be below 1, got 2"),
        ({"subsolver_memory": True}, "solver.subsolver_memory"),
        ({"scaling": "L3"}, "solver.scaling"),
        ({"seed": -1}, "solver.seed"),
    ],
)
def test_bad_parameters_are_named(keys, message):
    with pytest.raises(InputError, match=message):
        parse_options(keys)
