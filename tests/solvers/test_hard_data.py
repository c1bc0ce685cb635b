"""Noise, stiffness, far bounds, odd units, and being stopped."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

import ioc_fem
from experiments.synthetic import synthetic, unit_mesh
from ioc_fem import operators
from ioc_fem.clock import OutOfTime
from ioc_fem.core import states
from ioc_fem.core.coupling import Coupling
from ioc_fem.model.assembly import discretise
from ioc_fem.solvers import reduced
from ioc_fem.solvers.response import Block, Response
from tests.solvers.independent import Dense


def in_metres(divisions, side=1000, alpha=1e-2):
    """‖T‖/α is 3·10⁷ by default."""
    mesh = ioc_fem.shape("rectangle", divisions, [[0, side]] * 2)
    u_o = f"0.02*(x > {side / 4})*(x < {side / 2})*(y > {side / 2})*(y < {0.75 * side})"
    return ioc_fem.Problem(mesh, operators.Poisson(100), alpha=alpha, y_d=5, u_o=u_o, beta=100)


def test_steps_under_noise_hardly_grow_with_the_mesh():
    for divisions in (64, 128):
        case = synthetic(unit_mesh(2, divisions), "poisson", 100, 0.05, seed=1)
        solution = ioc_fem.solve(case.problem, tolerance=1e-6)
        assert solution.status == "converged" and solution.objective < case.at_true_w
        assert solution.iterations <= 22
        assert sum(step.krylov for step in solution.history[-solution.iterations :]) <= 55
        assert not any(step.note for step in solution.history)


@pytest.mark.parametrize("alpha", [1e2, 1e0, 1e-2])
def test_steps_do_not_grow_with_the_stiffness(alpha):
    solution = ioc_fem.solve(in_metres(20, alpha=alpha))
    assert solution.status == "converged" and len(solution.history) <= 50
    lower = ioc_fem.solve_lower(solution.problem, solution.w)
    assert np.abs(lower.u - solution.u).max() <= 1e-6 * solution.u.max()


def test_the_states_and_the_border_solve_the_same_system():
    kktr, random = discretise(in_metres(8, alpha=10)).kktr, np.random.default_rng(0)
    (cells, vertices), on = kktr.P.shape, Coupling(kktr)
    response = Block(1.0, *random.uniform(0.5, 2, (3, cells)) * [[2], [0.3], [2]]).response
    k, right = random.random(vertices), [random.normal(size=n) for n in (cells, cells, vertices)]
    P, T = kktr.P.toarray(), kktr.T.dense() / kktr.alpha
    for form in (kktr.T.sparse_form(), None):
        vars(on)["sparse_form"] = form
        u, n, w = reduced.ReducedSystem(on, response, k, with_objective=True).solve(*right)
        assert np.allclose((u, n), response.at(P @ w - T @ u, -T @ n, *right[:2]), atol=1e-6)
        by_w = kktr.gradient_w(w) - kktr.P_adjoint(n) + k * w
        assert by_w == pytest.approx(right[2], abs=1e-6)


def test_a_stiff_equation_is_solved_with_its_states_and_products_alone_still_do():
    problem = in_metres(20)
    kktr = discretise(problem).kktr
    assert Coupling(kktr).sparse_form is not None

    class Products(operators.Custom):
        states = "interior"

        def matrix(self, spaces):
            return LinearOperator(spaces.P.shape[::-1], kktr.T.apply, kktr.T.transpose)

    products = ioc_fem.solve(replace(problem, operator=Products()))
    assert products.status == "converged"
    assert products.objective == pytest.approx(ioc_fem.solve(problem).objective, rel=1e-6)


def test_rounding_ends_a_solve_early_and_names_what_can_be_met():
    problem = in_metres(12, alpha=1e-7)
    solution = ioc_fem.solve(problem, tolerance=1e-13)
    assert solution.status == "stalled" and len(solution.history) <= 70
    advice = solution.verdict.details()["rounding"]
    assert "‖T‖/α = 2e+12" in advice
    tolerance = float(advice.split("tolerance = ")[1].split()[0])
    assert tolerance < 1e-3 and ioc_fem.solve(problem, tolerance=tolerance).status == "converged"


@pytest.mark.parametrize("steps", [1, 4, 12, 18, 24])
@pytest.mark.parametrize("signal", [KeyboardInterrupt, OutOfTime])
def test_a_stopped_solve_returns_a_feasible_point(signal, steps):
    data = {"alpha": 1e-3, "beta": 1, "w_a": -0.1, "y_d": lambda x: 0.04 + 0 * x[0]}
    data |= {"u_o": lambda x: 20 * (1 - x[0]) * (1 - x[1]) + 5, "u_a": lambda x: 0 * x[0]}
    data |= {"zeta": lambda x: 16 - 16 * x[0]}
    mesh, seen = ioc_fem.shape("rectangle", 20, [[0, 2]] * 2), []
    problem = ioc_fem.Problem(mesh, operators.Poisson(), **data)

    def stop(step):
        seen.append(step)
        if len(seen) == steps or (step.residual < 1e-4 and step.cells == 800):
            raise signal

    solution, dense = ioc_fem.solve(problem, progress=stop), Dense(mesh, "poisson", **data)
    assert solution.status in ("interrupted", "time_limit") and solution.w.min() >= -0.1
    assert dense.norm(solution.u - dense.lower_level(solution.w)) < 1e-8 * dense.norm(solution.u)
    assert solution.residuals.largest > 1e-8
    at_zero = ioc_fem.solve(problem, time_limit=1e-9)
    assert not at_zero.w.any() and solution.objective <= at_zero.objective * (1 + 1e-12)
    if seen[-1].cells == 800:
        assert solution.objective == pytest.approx(ioc_fem.solve(problem).objective, rel=1e-3)


@pytest.mark.parametrize("far", ["-1e12", "-1e20", "-1e30", "-1e200"])
@pytest.mark.parametrize("divisions", [8, 24])
@pytest.mark.parametrize(
    "bounds",
    [
        {"lower.u_a": "{}"},
        {"lower.u_a": "where(x < 1, {}, 0)", "upper.w_a": "where(y < 0.9, {}, -0.1)"},
        {"upper.w_a": "{}", "operator.kind": "identity"},
    ],
)
def test_a_far_bound_is_no_bound(bounds, divisions, far):
    def problem(value):
        changes = {key: text.format(value) for key, text in bounds.items()}
        return ioc_fem.load("poisson", {"mesh.divisions": divisions, **changes})

    certify = divisions == 8
    near, solution = (ioc_fem.solve(problem(v), certify=certify) for v in ("-1e4", far))
    assert solution.status == "converged" and solution.stationarity.M
    assert solution.objective == pytest.approx(near.objective, rel=1e-9)
    assert ioc_fem.solve_lower(problem(far), solution.w).u == pytest.approx(solution.u, abs=1e-6)
    if certify:
        assert 0.98 * near.objective < solution.lower_bound <= near.objective
        assert ioc_fem.check(problem(far), 1.01 * solution.u, solution.w).verdict.feasible is False


@pytest.mark.parametrize("method", ["newton", "alm-newton"])
def test_the_papers_methods_take_a_far_bound_too(method):
    far = {"mesh.divisions": 4, "lower.u_a": -1e20, "upper.w_a": -1e20}
    solution = ioc_fem.solve(ioc_fem.load("poisson", far), method=method)
    assert solution.status == "converged"
    assert solution.objective == pytest.approx(ioc_fem.solve(solution.problem).objective, rel=1e-8)


@pytest.mark.parametrize("key", ["lower.u_a", "upper.w_a"])
def test_a_huge_positive_bound_is_refused(key):
    with pytest.raises(ioc_fem.InputError, match=f"{key}: is infinite or huge"):
        ioc_fem.solve(ioc_fem.load("poisson", {key: "where(hypot(x - 1, y - 1) < 0.3, 1e200, 0)"}))


@pytest.mark.parametrize(
    ("key", "formula"),
    [
        ("upper.u_o", "where(x < 0.5, -{}, 20*(1 - x)*(1 - y) + 5)"),
        ("upper.zeta", "where(x < 0.5, {}, 16 - 16*x)"),
        ("lower.y_d", "where(x < 0.5, -{}, 0.04)"),
    ],
)
def test_data_that_a_bound_takes_up_does_not_hide_the_rest(key, formula):
    def solved(size):
        changes = {"mesh.divisions": 24, "operator.kind": "identity", "lower.alpha": 1}
        return ioc_fem.solve(ioc_fem.load("poisson", changes | {key: formula.format(size)}))

    large, huge = solved(1e4), solved(1e10)
    assert huge.status == "converged"
    assert huge.w == pytest.approx(large.w, abs=1e-3)
    wrong = np.where(huge.w > 0, 1.2 * huge.w, huge.w)
    checked = ioc_fem.check(
        huge.problem, ioc_fem.solve_lower(huge.problem, wrong).u, wrong, bound=False
    )
    assert checked.stationarity.W is False


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_the_unit_of_the_objective_does_not_matter(unit):
    problem = ioc_fem.load("poisson", {"mesh.divisions": 24})
    scaled = replace(problem, weight=unit, beta=unit, zeta=f"{unit}*(16 - 16*x)")
    solution, plain = ioc_fem.solve(scaled), ioc_fem.solve(problem)
    assert solution.status == "converged"
    assert solution.w == pytest.approx(plain.w, abs=1e-6)
    wrong = ioc_fem.solve_lower(scaled, 0.9 * plain.w).u, 0.9 * plain.w
    assert ioc_fem.check(scaled, *wrong, bound=False).stationarity.W is False


def test_masked_values_are_not_taken_for_data():
    problem = ioc_fem.load("paper-2")
    w = np.ma.masked_equal(np.r_[-9999.0, np.zeros(80)], -9999)
    for call in (lambda: ioc_fem.solve_lower(problem, w), lambda: ioc_fem.check(problem, 0, w)):
        with pytest.raises(ioc_fem.InputError, match="w: has 1 masked value"):
            call()


@pytest.mark.parametrize("alpha", [1e-7, 1e-8])
def test_a_very_stiff_problem_is_searched_on_its_own_mesh(alpha):
    """On half the divisions the objective is a fifth, and Newton's method diverges from there."""
    mesh = ioc_fem.shape("rectangle", 24, [[0, 2]] * 2)
    data = {"y_d": "0.2*(1 + (1 - x)*(1 - y))", "u_o": "10*(1 - x)*(1 - y) + 2"}
    solution = ioc_fem.solve(ioc_fem.Problem(mesh, "poisson", alpha=alpha, **data))
    assert solution.status == "converged" and len(solution.history) <= 25


@pytest.mark.parametrize("unstructured", [False, True])
def test_a_precise_state_borrows_the_states_of_a_coarser_mesh(monkeypatch, unstructured):
    mesh = unit_mesh(2, 54, unstructured=unstructured)
    problem = synthetic(mesh, "poisson", 30, 0.05, 1, state=True).problem
    problem = replace(problem, gamma=10 * problem.gamma)
    assert Coupling(discretise(problem).kktr).sparse_form.A.shape[0] < len(mesh.points) / 3
    found = ioc_fem.solve(problem, tolerance=1e-6)
    finest = [step.krylov for step in found.history if step.cells == len(mesh.cells)]
    assert found.status == "converged" and np.mean(finest) < 12
    monkeypatch.setattr(states, "MISSED", 0.0)  # so each mesh has its own
    again = ioc_fem.solve(problem, tolerance=1e-6, start=found)
    assert again.objective == pytest.approx(found.objective, rel=1e-6)


def test_cells_that_jump_to_and_fro_do_not_hold_up_the_others():
    case = synthetic(unit_mesh(2, 96), "poisson", 100, 0.05, seed=0)
    solution = ioc_fem.solve(case.problem)
    assert solution.status == "converged" and solution.objective < case.at_true_w
    assert solution.iterations <= 50


def test_the_elimination_order_of_states_serves_any_later_response():
    kktr, random = discretise(in_metres(32)).kktr, np.random.default_rng(0)
    (cells, vertices), on, fills, system = kktr.P.shape, Coupling(kktr), [], None
    for free in (np.zeros(cells), np.ones(cells), 1.0 * (random.random(cells) < 0.5)):
        step = Response(0.0, free, free), np.zeros(vertices)
        system = reduced.ReducedSystem(on, *step, with_objective=True, recycle=system)
        fresh = reduced.ReducedSystem(on, *step, with_objective=True)
        right = [random.normal(size=n) for n in (cells, cells, vertices)]
        assert np.allclose(
            np.concatenate(system.solve(*right)), np.concatenate(fresh.solve(*right))
        )
        fills.append(system._part.factor._lu.nnz)
    assert max(fills) <= 1.1 * fills[0]


def test_a_coarser_mesh_sums_up_an_observation_on_cells():
    mesh, random = unit_mesh(3, 8), np.random.default_rng(0)
    u_o = random.normal(size=len(mesh.cells))
    fine = discretise(ioc_fem.Problem(mesh, "poisson", alpha=1, u_o=u_o)).kktr
    first = fine.coarser()
    second = (middle := first.kktr()).coarser()
    u = random.normal(size=len((coarse := second.kktr()).m))
    assert coarse.c.value(u) == pytest.approx(middle.c.value(second.finer_u(u)), rel=1e-12)
    assert coarse.c.value(u) == pytest.approx(fine.c.value(first.finer_u(second.finer_u(u))))
