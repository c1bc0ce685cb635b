"""Stokes, elasticity and quadratic elements, against truths from outside."""

from dataclasses import replace

import numpy as np
import pytest

import ioc_fem
from experiments.synthetic import unit_mesh
from ioc_fem import InputError, Problem, operators, shape, solve_lower
from ioc_fem.model.assembly import discretise
from ioc_fem.operators.adjoint_test import _check_shortcuts, check_products
from tests.vectors.independent import Dense

KINDS = {
    "poisson": lambda c, **keys: operators.Poisson(c, degree=2, **keys),
    "stokes": operators.Stokes,
    "elasticity": lambda c, **keys: operators.Elasticity(c, 0.3, **keys),
}
SQUARE = shape("rectangle", 4)


def idle(mesh, S, **keys):
    """The state for u = 0."""
    return solve_lower(Problem(mesh, S, alpha=1, u_o=0, u_b=0, **keys), 0)


@pytest.mark.parametrize("on_top", [False, True])
@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("kind", KINDS)
def test_each_agrees_with_a_dense_discretisation_and_passes_the_adjoint_test(kind, d, on_top):
    mesh, random = shape(("rectangle", "box")[d - 2], 5 - d), np.random.default_rng(0)
    dense = Dense(mesh, kind, on_top)

    def entries(*own):
        return list(own[: dense.count]) if dense.count > 1 else own[0]

    sides = {"left": {"dirichlet": entries("y*(1 - y)", "0.2*y*(1 - y)", 0)}}
    sides |= {"right": {"robin": 2, "value": 0.1}, "top": {"neumann": 0.3}}
    keys = {"source": entries("1 + y", "x*y", 0.5), "control_on": "top" if on_top else None}
    points, u = random.random((7, d)), random.normal(size=len(dense.m))
    probes = {"of": "y", "points": points, "values": np.zeros((7, dense.count)).squeeze()}
    S = KINDS[kind]("1 + x/2", boundary=sides, **keys)
    data = {"y_d": entries("x - y", "0.3 + y^2", "x"), "measurements": {"s": probes}}
    model = discretise(Problem(mesh, S, alpha=1, w_free=True, **data))
    [(seen, term)] = model.terms
    check_products(model.S), _check_shortcuts(model.S)
    assert np.allclose(model.S.dense(), dense.T, 0, 1e-10 * np.abs(dense.T).max())
    assert np.allclose(model.kktr.t, dense.t, 0, 1e-10 * np.abs(dense.t).max())
    assert np.allclose(seen.fitted(term, u)["s"], dense.at(points, u).T.ravel(), 0, 1e-10)
    sensed = discretise(Problem(mesh, replace(S, sensors=points), alpha=1, u_o=0, w_free=True)).S
    assert np.allclose(sensed.state_of(u), dense.at(points, u).ravel(), 0, 1e-10)


def manufactured(kind, d):
    """y, and the force that gives it. The velocity has no divergence, and p = sin(x + y)."""
    if kind == "poisson":
        y = "sin(2*x + y + z)" if d == 3 else "sin(2*x + y)"
        return y, f"{3 + d}*{y}"
    if kind == "stokes":
        y = ["sin(2*y + z)", "cos(2*x + z)", "sin(x + 2*y)"] if d == 3 else ["sin(2*y)", "cos(2*x)"]
        return y, [f"{d + 2}*{own}" + " + cos(x + y)" * (i < 2) for i, own in enumerate(y)]
    # y = a sin(k·x) has the force (μ|k|²a + (λ + μ)(k·a)k) sin(k·x).
    a, k, mu, lam = np.array([1, -0.5, 2][:d]), np.array([2, 1, 1][:d]), 1 / 2.6, 0.3 / 0.52
    wave = "sin(2*x + y + z)" if d == 3 else "sin(2*x + y)"
    force = mu * (k @ k) * a + (lam + mu) * (k @ a) * k
    return [f"{own}*{wave}" for own in a], [f"{own}*{wave}" for own in force]


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("kind", KINDS)
def test_manufactured_states_converge_at_third_order_and_the_pressure_at_second(kind, d):
    y, force = manufactured(kind, d)
    S = KINDS[kind](1, source=force, boundary={"all": {"dirichlet": y}})
    points, errors = np.random.default_rng(0).random((2000, d)), []
    mean = 2 * np.sin(1) - np.sin(2)
    for n in ((4, 8), (2, 4))[d - 2]:
        mesh, whole = unit_mesh(d, n), {"all": 1}
        found = discretise(Problem(mesh, S, alpha=1, u_o=0, boundaries=whole)).S
        errors.append([(2 * found.misfit(y)(0 * found.spaces.m)) ** 0.5])
        if kind == "stokes":
            p = idle(mesh, S, boundaries=whole).at("pressure", points)
            errors[-1].append(np.mean((p - np.sin(points[:, :2].sum(axis=1)) + mean) ** 2) ** 0.5)
    rates = np.log2(np.divide(*errors))
    assert rates[0] == pytest.approx(3, abs=0.2) and (rates[1:] > 1.8).all()


def test_quadratic_elements_take_a_matrix_advection_and_a_reaction():
    # y = x² + xy is in the space, so it is found exactly.
    y, force = "x^2 + x*y", "-5 + (2*x + y) + y*x + 3*(x^2 + x*y)"
    keys = {"source": force, "boundary": {"all": {"dirichlet": y}}, "degree": 2}
    S = operators.Poisson([[2, 0.5], [0.5, 1]], [1, "y"], 3, **keys)
    x = np.random.default_rng(0).random((9, 2))
    found = idle(unit_mesh(2, 3, unstructured=True), S, boundaries={"all": 1})
    assert np.allclose(found.at("y", x), x[:, 0] ** 2 + x.prod(axis=1), 0, 1e-12)


def test_poiseuille_flow_leaves_through_an_open_end():
    sides = {"left": {"dirichlet": ["4*y*(1 - y)", 0]}, "right": {"neumann": 0}}
    found, x = idle(SQUARE, operators.Stokes(0.5, boundary=sides)), np.array([[0.3, 0.4], [1, 0.9]])
    assert np.allclose(found.at("y", x), np.c_[4 * x[:, 1] * (1 - x[:, 1]), [0, 0]], 0, 1e-12)
    assert np.allclose(found.at("pressure", x), 4 * (1 - x[:, 0]), 0, 1e-11)


def test_a_body_on_rollers_stretches_as_hookes_law_says():
    sides = {"left": {"dirichlet": [0, "none"]}, "bottom": {"dirichlet": [None, 0]}}
    sides |= {"right": {"neumann": [3e6, 0]}, "top": {"neumann": 0}}
    found = idle(SQUARE, operators.Elasticity(2e11, 0.25, boundary=sides))
    assert found.at("y", [1, 1]) == pytest.approx(1.5e-5 * np.array([1 - 0.25**2, -0.25 * 1.25]))


@pytest.mark.filterwarnings("error")
def test_a_lid_that_moves_up_to_its_corners_is_no_leak():
    mesh = unit_mesh(2, 5)
    mesh = replace(mesh, points=mesh.points ** (1 + mesh.points[:, :1]), coarser=None)
    found = idle(mesh, operators.Stokes(boundary={"top": {"dirichlet": [1, 0]}}))
    assert found.at("y", [0.5, 1]) == pytest.approx([1, 0]) and found.at("y", [0.5, 0.5])[0] < -0.1


def test_a_small_leak_is_spread_with_a_warning():
    sides = {"left": {"dirichlet": ["y*(1 - y)", 0]}, "right": {"dirichlet": ["1.01*y*(1 - y)", 0]}}
    with pytest.warns(UserWarning, match="net outflow of 0.00167"):
        found = idle(SQUARE, operators.Stokes(boundary=sides))
    assert found.at("y", [0.5, 0.5]) == pytest.approx([0.25125, 0], abs=1e-4)


FREE = {side: {"neumann": 0} for side in ("left", "right", "top", "bottom")}
REFUSED = [
    (operators.Elasticity(1, 0.5), {}, "poisson_ratio: must be above −1 and below ½"),
    (operators.Elasticity(1, "-2*x"), {}, "poisson_ratio: must be above"),
    (operators.Elasticity("x - 0.5", 0), {}, "young: must be positive"),
    (operators.Elasticity(1, 0.3, boundary=FREE), {}, "boundary: .*nothing holds the body"),
    (
        operators.Elasticity(1e9, 0.3, boundary=FREE | {"left": {"dirichlet": [0, "none"]}}),
        {},
        "nothing holds the body",
    ),
    (operators.Stokes(0), {}, "viscosity: must be positive"),
    (operators.Stokes(boundary=FREE), {}, "boundary: .*hold the flow"),
    (operators.Stokes(boundary={"left": {"dirichlet": [1, 0]}}), {}, "inflow of 1, .*cannot leave"),
    (operators.Stokes(source=[1, 2, 3]), {}, "source: has 3 entries, but the field has 2"),
    (operators.Stokes(boundary={"top": {"neumann": [1, 2, 3]}}), {}, "top.neumann: has 3 entries"),
    (operators.Stokes(), {"u_a": [0, 0, 0]}, "lower.u_a: has 3 entries"),
    (operators.Stokes(), {"y_d": lambda x, y: (x, y, x)}, "lower.y_d: has 3 entries"),
    (operators.Stokes(), {"u_b": [1, -1]}, "u_b: is -1 .* in component 1"),
    (operators.Stokes(), {"y_d": [0, "1/(x - x)"]}, "y_d: must be finite.* in component 1"),
    (operators.Stokes(sensors=[[0.5, 0.5]]), {"y_d": [1, 2, 3]}, "y_d: expected a row of 2"),
    (operators.Poisson(degree=3), {}, "degree: must be 1 or 2"),
    (operators.Poisson(degree=2, boundary=FREE), {}, "no unique solution"),
    (operators.Parabolic(degree=2, final_time=1, steps=2), {}, "degree: must be 1"),
]


@pytest.mark.parametrize(("S", "keys", "message"), REFUSED)
def test_bad_input_names_its_key_and_its_cause(S, keys, message):
    with pytest.raises(InputError, match=message):
        ioc_fem.solve(Problem(SQUARE, S, alpha=1, u_o=0, **keys))


def test_a_line_has_no_flow():
    with pytest.raises(InputError, match="mesh: stokes needs a mesh in 2D or 3D"):
        Problem(shape("interval"), "stokes", alpha=1, u_o=0)
