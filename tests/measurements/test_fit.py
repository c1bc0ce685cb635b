"""The choice of β, and what the user is told of the fit."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pytest

import ioc_fem
from experiments import make_measured

MESH = ioc_fem.shape("rectangle", 20)
FREE, HELD = "1 + sin(3*x + 1)*cos(2*y)", "2*sin(pi*x)*sin(pi*y)"


def surveyed(w=FREE, blunders=0, seed=0, count=400, keys=None, **more):
    random, plain = np.random.default_rng(seed), ioc_fem.Problem(MESH, "poisson", alpha=1e-2, u_o=0)
    points = random.random((count, 2))
    values = ioc_fem.solve_lower(plain.refined(), w).at("u", points) + 0.1 * random.normal(
        size=count
    )
    values[:blunders] += random.choice([-1, 1], blunders) * random.uniform(3, 20, blunders)
    sets = {"s": {"of": "u", "points": points, "values": values, "sigma": 0.1} | (keys or {})}
    return replace(plain, **{"u_o": None, "beta": 60, "w_free": True, "measurements": sets} | more)


def warned(problem):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = ioc_fem.solve(problem)
    assert set(found.warnings) <= {str(own.message) for own in caught}
    return found, " | ".join(str(own.message) for own in caught)


@pytest.mark.parametrize("blunders", [0, 8])
@pytest.mark.parametrize("seed", range(2))
def test_w_comes_back_within_seven_percent(blunders, seed):
    found, said = warned(surveyed(FREE, blunders, seed, keys={"loss": "huber"}, beta="auto"))
    x, y = MESH.points.T
    w = 1 + np.sin(3 * x + 1) * np.cos(2 * y)
    assert np.linalg.norm(found.w - w) < 0.07 * np.linalg.norm(w) and not said
    assert list(np.flatnonzero(found.fits["s"].outliers)) == list(range(blunders))
    assert "with the given σ" in found.beta_choice.rule


@pytest.mark.parametrize(("sigma", "side"), [(0.03, "small"), (0.4, "large")])
def test_a_wrong_sigma_is_contradicted(sigma, side):
    found, said = warned(surveyed(keys={"sigma": sigma}, beta="auto"))
    assert "contradict the σ of s" in said and f"β may be too {side}" in said
    assert found.beta_choice.noise * sigma == pytest.approx(0.1, rel=0.2)


def test_without_sigma_the_noise_is_estimated():
    found, said = warned(surveyed(keys={"sigma": None}, beta="auto"))
    assert not said and found.beta_choice.noise == pytest.approx(0.1, rel=0.15)


@pytest.mark.parametrize("seed", range(6))
def test_a_clean_problem_gets_no_warning(seed):
    count, held = (30, 400, 3000)[seed % 3], seed > 2
    assert not warned(surveyed(HELD if held else FREE, 0, seed, count, w_free=not held, beta=20))[1]


@pytest.mark.parametrize(
    ("more", "pattern"),
    [
        ({"keys": {"sigma": 0.01}, "beta": 6e3}, "far larger than σ.*sigma"),
        ({"blunders": 4}, r"outliers: row \d.*huber"),
        ({"blunders": 4, "keys": {"sigma": None}, "beta": 1}, "outliers.*huber"),
        ({"w_free": False}, "crowd at the boundary.*w_free"),
        ({"w_free": False, "beta": "auto"}, "at the boundary.*w_free"),
        ({"w_free": False, "beta": "auto", "count": 100}, "at the boundary.*w_free"),
        ({"w_free": ["left", "top"]}, "crowd at the boundary.*w_free"),
    ],
)
def test_a_poor_fit_names_the_key_that_helps(more, pattern):
    with pytest.warns(UserWarning) as caught:
        ioc_fem.solve(surveyed(**more))
    assert any(re.search(pattern, str(own.message)) for own in caught)


@pytest.mark.parametrize("name", ["u_o", "y_o"])
def test_a_few_points_in_a_field_are_pointed_out(name, tmp_path):
    points = np.vstack([np.random.default_rng(0).random((60, 2)), [[0, 0], [0, 1], [1, 0], [1, 1]]])
    table = np.c_[points, np.sin(3 * points[:, 0])]
    np.savetxt(tmp_path / "few.csv", table, delimiter=",", header="x,y,v", comments="")
    field = ioc_fem.read_field(tmp_path / "few.csv", MESH)
    said = warned(ioc_fem.Problem(MESH, "poisson", alpha=1e-2, **{name: field}))[1]
    assert f"upper.{name}: 64 scattered points" in said and "upper.measurements" in said


@pytest.mark.parametrize(("w", "crowded"), [(FREE, True), (HELD, False)])
def test_a_field_that_wants_a_free_boundary_says_so_in_the_summary(w, crowded):
    plain = ioc_fem.Problem(MESH, "poisson", alpha=1e-2, beta=1e-3, u_o=0)
    u_o = ioc_fem.solve_lower(plain, w).u + 0.05 * np.random.default_rng(0).normal(size=800)
    assert ("w_free" in ioc_fem.solve(replace(plain, u_o=u_o))._repr_html_()) == crowded


def test_the_example_finds_its_w_and_its_blunders():
    assert make_measured.probes() == make_measured.SHIPPED.with_name("probes.csv").read_text()
    found, said = warned(ioc_fem.load("probes"))
    w = replace(found.problem, u_o=make_measured.FREE_W).u_o.at_vertices(found.mesh)
    assert not said and found.fits["survey"].outliers.sum() == 8
    assert np.linalg.norm((found.w - w)[w > 0.2]) < 0.07 * np.linalg.norm(w)


@pytest.mark.parametrize("bounded", [False, True])
@pytest.mark.parametrize("loss", ["squares", "huber"])
def test_data_on_a_large_level_is_fitted_as_well(loss, bounded):
    random = np.random.default_rng(0)
    points = random.random((200, 2))
    values = np.maximum(2 * points[:, 0], 0.5) + 0.05 * random.normal(size=200)

    def solved(level):
        own = {"of": "u", "points": points, "values": level + values, "sigma": 0.05, "loss": loss}
        keys = {"u_a": level + 0.5 if bounded else None, "measurements": {"s": own}}
        mesh = ioc_fem.shape("rectangle", 10)
        return warned(
            ioc_fem.Problem(mesh, "identity", alpha=1e3, beta="auto", w_free=True, **keys)
        )[0]

    plain, raised = solved(0), solved(1e5)
    assert abs(np.log10(raised.beta / plain.beta)) <= 0.5 * bounded  # a bound gives local minima
    again = warned(replace(raised.problem, beta=plain.beta))[0]
    assert again.objective == pytest.approx(plain.objective, rel=2e-3 if bounded else 1e-7)
    assert not bounded or len(again.history) <= 2 * len(plain.history) + 5


@pytest.mark.parametrize("w", ["4*x*(1 - x)*exp(3*x)", "2*(x - x**8)", "2*tanh(12*x*(1 - x))"])
def test_a_w_that_falls_steeply_to_its_held_value_gets_no_warning(w):
    plain = ioc_fem.Problem(ioc_fem.shape("interval", 400), "poisson", alpha=0.1, u_o=0)
    random = np.random.default_rng(0)
    points = random.random((100, 1))
    values = ioc_fem.solve_lower(plain.refined(), w).at("u", points) + 0.03 * random.normal(
        size=100
    )
    sets = {"s": {"of": "u", "points": points, "values": values, "sigma": 0.03}}
    assert not warned(replace(plain, u_o=None, beta="auto", measurements=sets))[1]


@pytest.mark.parametrize(("inside", "blind"), [(1, True), (3, False)])
def test_values_of_y_on_a_dirichlet_boundary_are_pointed_out(inside, blind):
    points = [[0, 0.3], [0.4, 1], [1, 0.52], [0.5, 0.5], [0.2, 0.3], [0.7, 0.4]][: 3 + inside]
    sets = {"s": {"of": "y", "points": points, "values": np.zeros(len(points))}}
    said = warned(ioc_fem.Problem(MESH, "poisson", alpha=1e-2, measurements=sets))[1]
    assert ("a Dirichlet condition fixes y at 3 of" in said) == blind


def test_a_sigma_that_names_a_parameter_and_a_column_is_refused():
    table = {"x": [0.2, 0.6], "y": [0.3, 0.5], "v": [1.0, 2.0]}

    def problem(**more):
        sets = {"s": {"of": "u", "table": table | more, "name": "v", "sigma": "sd"}}
        return ioc_fem.Problem(MESH, "poisson", alpha=1, parameters={"sd": 2}, measurements=sets)

    assert list(problem().measurements["s"].deviations) == [2, 2]
    with pytest.raises(ioc_fem.InputError, match="both a parameter and a column"):
        problem(sd=[0.1, 0.2])


def test_times_that_are_ignored_are_noted_also_for_a_moving_probe():
    table = {"t": [0, 1, 2], "x": [0.2, 0.4, 0.6], "y": [0.3, 0.5, 0.4], "v": [1.0, 2.0, 1.5]}
    sets = {"s": {"of": "u", "table": table, "name": "v"}}
    found = warned(ioc_fem.Problem(MESH, "poisson", alpha=1, measurements=sets))[0]
    assert "all values of 't' count alike" in found.problem.measurements["s"].sample.notes
