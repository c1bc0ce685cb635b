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
