"""Controls on the boundary and in time, against truths from outside."""

import csv
from dataclasses import replace

import numpy as np
import pytest

import ioc_fem
from experiments.steering import KINDS, steered
from ioc_fem import operators
from ioc_fem.fem.quadrature import sample, vertex_values
from ioc_fem.fem.spaces import Spaces
from ioc_fem.model.assembly import assemble
from ioc_fem.operators import equation
from ioc_fem.operators.adjoint_test import check_products
from ioc_fem.results.fit import norm_of_gradient
from tests.controls.independent import Heated

pytestmark = pytest.mark.filterwarnings("ignore:.*(measurements|operator)")
SHAPES = {1: "interval", 2: "rectangle", 3: "box"}
PARTS = {"near": "x < 1e-9", "far": "x > 1 - 1e-9"}


@pytest.mark.parametrize(
    ("dimension", "on_wall", "steps", "actuators"),
    [
        (2, True, 0, False),
        (3, True, 0, False),
        (1, False, 4, False),
        (2, False, 2, False),
        (2, True, 3, False),
        (3, True, 2, False),
        (2, False, 4, True),
        (2, True, 4, True),
    ],
)
def test_the_lower_level_is_that_of_an_independent_discretisation(
    dimension, on_wall, steps, actuators
):
    mesh, t = ioc_fem.shape(SHAPES[dimension], (5, 3, 2)[dimension - 1]), "t" if steps else "1"
    parts = PARTS | ({"rest": "1e-9 < x < 1 - 1e-9"} if dimension > 1 else {})
    conditions = {"near": {"dirichlet": f"0.1*{t}"}, "far": {"robin": 2, "value": t}}
    keys = {
        "diffusion": f"1 + {t}*x",
        "advection": [1, 0, 0][:dimension],
        "reaction": 1,
        "source": f"{t}*x",
        "boundary": conditions | ({"rest": {"neumann": f"0.2*{t}"}} if dimension > 1 else {}),
        "control_on": "far" if on_wall else None,
    }
    times = {
        "final_time": 0.6,
        "steps": steps,
        "initial": "x*(2 - x)",
        "running": 2,
        "terminal": 0.5,
    }
    times |= {"actuators": [1, "x + 2*y"]} if actuators else {}
    S = operators.Parabolic(**keys, **times) if steps else operators.Poisson(**keys)
    data = {"alpha": 0.02, "y_d": f"{t}*x", "u_a": 0.1, "u_b": 1.9, "u_o": 0, "w_free": True}
    problem = ioc_fem.Problem(mesh, S, boundaries=parts, **data)
    w = (
        ["9*t - 2", "3 - 4*t"]
        if actuators
        else f"x + 5*y - z - 2*{t}" + " + 2*x" * (dimension == 1)
    )
    found, dense = ioc_fem.solve_lower(problem, w, tolerance=1e-11), Heated(mesh, on_wall, steps)

    B, corners = dense.control
    (x, y, z), measures = mesh.coordinates[corners].mean(axis=1).T, B.sum(axis=0)
    ends = np.arange(1, steps + 1)[:, None] * 0.6 / steps if steps else np.ones((1, 1))
    middles = ends - 0.3 / steps if steps else ends
    means = x + 5 * y - z - 2 * middles + 2 * x * (dimension == 1)
    if actuators:
        B, measures = B @ np.c_[x * 0 + 1, x + 2 * y], np.ones(2)
        means = np.hstack([9 * middles - 2, 3 - 4 * middles])
    weights = 2 * 0.6 / steps + 0.5 * (ends[:, 0] > 0.599) if steps else np.ones(1)
    u, states = dense.lower(B, measures, means, ends * mesh.points[:, 0], weights, 0.02, (0.1, 1.9))

    places = [
        np.c_[np.c_[x, y, z][:, :dimension], *([0 * x + t] if steps else [])] for t in middles[:, 0]
    ]
    assert np.allclose(found.at("u", middles[:, 0] if actuators else places), u, atol=1e-8)
    assert np.allclose(found.y[-states.size :], states.ravel(), atol=1e-9)
    assert (u == 0.1).any() and ((u > 0.1) & (u < 1.9)).any()


@pytest.mark.parametrize("sensors", [False, True])
@pytest.mark.parametrize("varying", [False, True])
@pytest.mark.parametrize("seed", range(len(KINDS)))
def test_adjoints_and_offers_are_those_of_the_products(seed, varying, sensors):
    problem = steered(
        seed, dimension=2, sensors=sensors, varying=varying, cases=0, data=("u",)
    ).problem
    check_products(S := assemble(problem).S)
    u = np.random.default_rng(0).normal(size=(len(S.spaces.m), 2))
    assert np.allclose(S.normal(u), S.adjoint(S.apply(u)), atol=1e-13)
    if whole := S.whole_state:
        check_products(whole)
    if form := S.sparse_form():
        A = form.A.toarray()
        q = np.linalg.solve(A.T, form.W @ np.linalg.solve(A, form.B @ u))
        assert np.allclose(form.B.T @ q, S.spaces.m[:, None] * S.normal(u), atol=1e-13)


@pytest.mark.parametrize("sensors", [None, [0.3, 0.6]])
def test_a_long_history_is_convolved_to_the_same_states(sensors):
    own = operators.Parabolic(0.1, final_time=3, steps=2100, actuators=[1, "x"], sensors=sensors)
    S = assemble(ioc_fem.Problem(ioc_fem.shape("interval", 4), own, alpha=1, u_o=0)).S
    u = np.random.default_rng(0).normal(size=4200)
    assert S.marching.spectrum is not None
    marched = np.concatenate(list(S.marching.driven(u)))
    assert np.allclose((S.whole_state or S).apply(u), marched, rtol=0, atol=1e-14)
    check_products(S)


def state_error(problem, u, exact):
    """In L², at the end of time."""
    y = assemble(problem).S.state_of(sample(u, Spaces(problem.control_mesh), "u").means())
    mine, true = (sample(own, Spaces(problem.mesh), "y") for own in (y.at_time(1.0), exact))
    return ((mine - true) * (mine - true)).integral() ** 0.5


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_boundary_control_converges_at_second_order(dimension):
    def error(divisions):
        shape = "sin(pi*y)" + "*sin(pi*z)" * (dimension == 3)
        source = f"{dimension - 1}*pi^2*x*{shape}"
        S = operators.Poisson(
            control_on="right", control=2, source=source, boundary={"right": {"robin": 3}}
        )
        problem = ioc_fem.Problem(ioc_fem.shape(SHAPES[dimension], divisions), S, alpha=1, u_o=0)
        return state_error(problem, f"2*{shape}", f"x*{shape}")

    assert np.log2(error(8) / error(16)) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("kind", ["field", "wall", "actuators"])
def test_a_control_in_time_converges_at_second_order_in_space_and_first_in_time(kind):
    def error(divisions, steps):
        """y = x sin(πy) t², with a flux through the right side."""
        flux, source = "sin(pi*y)*t^2", "x*sin(pi*y)*(2*t + pi^2*t^2)"
        keys, u = {
            "field": ({"boundary": {"right": {"neumann": flux}}}, source),
            "wall": ({"control_on": "right", "source": source}, flux),
            "actuators": (
                {"control_on": "right", "source": source, "actuators": ["sin(pi*y)"]},
                "t^2",
            ),
        }[kind]
        S = operators.Parabolic(final_time=1, steps=steps, **keys)
        problem = ioc_fem.Problem(ioc_fem.shape("rectangle", divisions), S, alpha=1, u_o=0)
        return state_error(problem, u, "x*sin(pi*y)")

    assert np.log2(error(6, 18) / error(12, 72)) == pytest.approx(2, abs=0.15)
    assert np.log2(error(48, 4) / error(48, 8)) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    ("keys", "w", "square"),
    [
        ({"steps": 0, "control_on": ["top", "right"]}, "2*x + 3*y", 13),
        ({"steps": 0, "control_on": True}, "2*x + 3*y", 26),
        ({}, "x*t + y", 8 / 3 + 2 + 0.25 * 2 / 3),
        ({"control_on": "top"}, "x*t + y", 8 / 3 + 0.25 * 2 / 3),
        ({"actuators": [1, "x"]}, ["t", "3*t"], 0.25 * 2 * 10),
    ],
)
def test_the_prior_is_the_integral_of_the_gradient(keys, w, square):
    keys = {"final_time": 2, "steps": 3, "reaction": 1} | keys
    own = {"control_on": keys.get("control_on"), "reaction": 1}
    S = operators.Parabolic(**keys) if keys["steps"] else operators.Poisson(**own)
    more = {"time_weight": 0.25} if keys["steps"] else {}
    problem = ioc_fem.Problem(ioc_fem.shape("rectangle", 3), S, alpha=1, u_o=0, w_free=True, **more)
    values = vertex_values(w, problem.control_mesh, "w")
    assert values @ assemble(problem).kktr.prior.K @ values == pytest.approx(square)
    assert norm_of_gradient(problem.control_mesh, values) ** 2 == pytest.approx(square)


@pytest.mark.parametrize(
    ("free", "held"), [(False, [[1, 0], [0, 1]]), ("left", [[1, 0]]), ("top", [[1, 0]]), (True, [])]
)
def test_w_is_held_at_the_rim_unless_that_is_freed(free, held):
    keys = {"alpha": 1, "u_o": 1, "w_free": free}
    for S in (
        operators.Poisson(control_on=["top", "right"]),
        operators.Parabolic(control_on=["top", "right"], final_time=1, steps=2),
    ):
        problem = ioc_fem.Problem(ioc_fem.shape("rectangle", 4), S, **keys)
        places = problem.control_mesh.points[assemble(problem).layout.held, :2]
        assert sorted(places.tolist()) == sorted(held * (3 if hasattr(S, "steps") else 1))


def test_measurements_between_steps_and_on_their_ends():
    S = operators.Parabolic(final_time=1, steps=4, initial="x*(1 - x)", source="t")
    plain = ioc_fem.Problem(ioc_fem.shape("interval", 4), S, alpha=0.1, u_o="1 + x*t")
    places = [[0.3, 0], [0.3, 0.125], [0.3, 0.5], [0.5, 1]]
    sets = {of: {"of": of, "points": places, "values": [0] * 4} for of in "uy"}
    found = ioc_fem.solve(replace(plain, measurements=sets))
    u, y = found.u.reshape(4, 4), found.y.reshape(5, 5) @ [0, 0.8, 0.2, 0, 0]
    assert found.fits["u"].fitted == pytest.approx(
        [u[0, 1], u[0, 1], u[1:3, 1].mean(), u[3, 1:3].mean()]
    )
    assert found.fits["y"].fitted == pytest.approx([0.2, y[:2].mean(), y[2], found.y[-3]])


@pytest.mark.parametrize(("diffusion", "count"), [("1.03", 1), ("1.03 + t", 5)])
def test_each_matrix_is_factorised_once(monkeypatch, diffusion, count):
    made, factorise = [], equation.factor_for_many_solves
    monkeypatch.setattr(
        equation, "factor_for_many_solves", lambda *a: made.append(1) or factorise(*a)
    )
    S = operators.Parabolic(diffusion, final_time=1, steps=5, source="t*x", actuators=["x < t"])
    found = ioc_fem.solve(ioc_fem.Problem(ioc_fem.shape("rectangle", 5), S, alpha=0.1, u_o="t"))
    assert found.status == "converged" and len(made) == count


@pytest.mark.parametrize("name", ["bath", "heaters", "lid", "oven", "probes", "warming"])
def test_the_shared_problems_reach_their_best_known_values(corpus, name):
    with (corpus / "wider/values.tsv").open() as file:
        best = {row["problem"]: row["objective"] for row in csv.DictReader(file, delimiter="\t")}
    found = ioc_fem.solve(ioc_fem.load(corpus / f"wider/controls/{name}.toml"))
    assert (found.status, found.stationarity.M) == ("converged", True)
    assert found.objective == pytest.approx(float(best[f"controls/{name}"]), rel=1e-5)
