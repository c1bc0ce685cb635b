"""Linear dynamics, against an integrator and against Riccati's equation."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import ioc_fem
from ioc_fem import InputError, Problem, shape, solve_lower
from ioc_fem.model.assembly import discretise
from ioc_fem.operators import ODE
from ioc_fem.operators.adjoint_test import _check_shortcuts, check_products

A = np.array([[0, 1, 0], [-2, -0.3, 1], [0.5, 0, 0.4]])
B, C = np.array([[0, 0.2], [1, 0], [0, 1]]), np.array([[1, 0, 0.5], [0, 1, 0]])
START, RUNNING, TERMINAL, ALPHA = np.array([1, 0, -0.5]), [2, 0.5], [0, 3], 0.1
S = ODE(A, B, C, initial=START, running=RUNNING, terminal=TERMINAL)
EXACT = {"rtol": 1e-11, "atol": 1e-12, "dense_output": True}


def interval(steps, uneven=False):
    mesh = shape("interval", steps, [[1, 3]])
    return replace(mesh, points=1 + (mesh.points - 1) ** 2 / 2, coarser=None) if uneven else mesh


@pytest.mark.parametrize("uneven", [False, True])
def test_each_step_is_exact_and_the_norm_counts_their_ends(uneven):
    mesh, u = interval(6, uneven), np.random.default_rng(0).normal(size=(6, 2))
    times, y = mesh.points[:, 0], [START]
    for step, own in enumerate(u):
        moved = solve_ivp(lambda _, x, v=own: A @ x + B @ v, times[step:][:2], y[-1], **EXACT)
        y.append(moved.y[:, -1])
    probes = {"of": "y", "component": 2, "points": [1, 1.1, 3], "values": [0, 0, 0]}
    model = discretise(Problem(mesh, S, alpha=1, measurements={"s": probes}))
    [(seen, term)] = model.terms
    check_products(model.S), _check_shortcuts(model.S)
    squares = (np.array(y[1:]) @ C.T - np.c_[times[1:], np.ones(6)]) ** 2
    distance = np.diff(times) @ squares @ RUNNING + squares[-1] @ TERMINAL
    assert 2 * model.S.misfit(["t", 1])(u.ravel()) == pytest.approx(distance, rel=1e-8)
    between = np.interp(probes["points"], times, np.array(y)[:, 2])
    assert seen.fitted(term, u.ravel())["s"] == pytest.approx(between, rel=1e-8)
    w = np.c_[times, -2 * times].ravel()
    assert w @ model.kktr.prior.K @ w == pytest.approx(10) == 2.5 * model.kktr.m.sum()


@pytest.mark.parametrize("uneven", [False, True])
def test_without_bounds_the_lower_level_converges_to_riccatis_solution(uneven):
    Q, gain = C.T * RUNNING @ C, B @ B.T / ALPHA

    def riccati(_, flat):
        P = flat.reshape(3, 3)
        return -(A.T @ P + P @ A - P @ gain @ P + Q).ravel()

    P = solve_ivp(riccati, (3, 1), (C.T * TERMINAL @ C).ravel(), **EXACT).sol
    y = solve_ivp(lambda t, x: (A - gain @ P(t).reshape(3, 3)) @ x, (1, 3), START, **EXACT).sol
    errors = []
    for steps in (200, 400):
        problem = Problem(interval(steps, uneven), S, alpha=ALPHA, u_a=None, u_o=0)
        times, found = problem.control_mesh.middles, solve_lower(problem, 0)
        u = np.array([-B.T @ P(t).reshape(3, 3) @ y(t) / ALPHA for t in times])
        errors.append(np.abs(found.at("u", times) - u).max() / np.abs(u).max())
    assert errors[1] < 0.55 * errors[0] and errors[1] < 1e-2
    assert np.allclose(found.at("y", [2, 3]), y([2, 3]).T, 0, 5e-3)


def test_the_weights_of_a_bounded_regulator_are_found_from_its_trajectory():
    regulator = replace(S, running=["q", 0.5])
    keys = {"alpha": "r", "u_a": [-1, -0.8], "u_b": 1, "parameters": {"q": 2, "r": 0.1}}
    truth = solve_lower(problem := Problem(interval(30), regulator, u_o=0, **keys), 0)
    assert (truth.xi != 0).any()
    times = np.linspace(1.1, 3, 20)
    seen = {"of": "y", "points": times, "values": truth.at("y", times), "sigma": 1e-3}
    unknown = {"q": {"between": [0.1, 20]}, "r": {"between": [0.01, 1]}}
    problem = replace(problem, u_o=None, w=0, measurements={"s": seen}, parameters=unknown)
    found = ioc_fem.solve(problem).parameters
    assert (found["q"].value, found["r"].value) == pytest.approx((2, 0.1), rel=1e-3)


def test_data_may_be_a_function_that_gives_all_entries():
    listed = Problem(interval(8), S, alpha=1, u_o=["sin(t)", "t"], y_d=["t", 1], u_a=None)
    whole = replace(listed, u_o=lambda t: (np.sin(t), t), y_d=lambda t: np.array([t, 1]))
    assert ioc_fem.solve(whole).objective == pytest.approx(ioc_fem.solve(listed).objective)


def test_long_histories_are_solved_from_shorter_ones():
    found = ioc_fem.solve(Problem(interval(4000), S, alpha=ALPHA, beta=0.01, u_o=["sin(3*t)", "t"]))
    assert found.status == "converged" and found.iterations < 30
    assert len({step.cells for step in found.history}) > 2


REFUSED = [
    ({"A": [[0, 1, 0], [1, 0, 0]]}, {}, "operator.A: must be square, but has 2 rows of 3"),
    ({"A": [[0, 1], [1]]}, {}, "operator.A: expected numbers, in rows of equal length"),
    ({"B": [[0, 1, 0]]}, {}, "operator.B: needs 3 rows.* has 1 row of 3"),
    ({"B": [0, 0, 0]}, {}, "operator.B: is 0"),
    ({"C": [[1, 0]]}, {}, "operator.C: needs 3 columns"),
    ({"initial": [1, 2]}, {}, "operator.initial: .*a list of 3"),
    ({"running": [1, 1, 1]}, {}, "operator.running: .*a list of 2, with one for each output"),
    ({"terminal": [1, -1]}, {}, "operator.terminal: must be 0 or more"),
    ({"running": 0, "terminal": 0}, {}, "sees nothing"),
    ({"A": 400 * np.eye(3)}, {}, "operator.A: the dynamics overflow"),
    ({"A": A * np.nan}, {}, "operator.A: must be finite"),
    ({}, {"y_d": [1, 2, 3]}, "lower.y_d: has 3 entries, but the field has 2"),
    ({}, {"u_b": [1, 2, 3]}, "lower.u_b: has 3 entries"),
    ({}, {"y_d": "1/(t - 3)"}, "lower.y_d: must be finite, but is inf at t = 3"),
    ({}, {"zeta": "x"}, "zeta: .*may use t, but no x"),
    ({}, {"measurements": {"s": {"of": "y", "points": [2], "values": [1]}}}, "component: is miss"),
    (
        {},
        {"measurements": {"s": {"of": "y", "points": [0], "values": [1], "component": 0}}},
        "t = 0 is outside the time span from 1 to 3",
    ),
]


@pytest.mark.parametrize(("changes", "keys", "message"), REFUSED)
def test_bad_input_names_its_key_and_its_cause(changes, keys, message):
    with pytest.raises(InputError, match=message):
        ioc_fem.solve(Problem(interval(4), replace(S, **changes), alpha=1, u_o=0, **keys))


def test_the_mesh_must_be_an_interval():
    with pytest.raises(InputError, match="mesh: an ode needs one interval of time"):
        Problem(shape("rectangle"), S, alpha=1, u_o=0)
