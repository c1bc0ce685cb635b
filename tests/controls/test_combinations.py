"""Controls on the boundary, in time and with components, with everything else."""

from dataclasses import replace

import numpy as np
import pytest

import ioc_fem
from experiments.steering import KINDS, VECTORS, steered
from ioc_fem import objectives, operators
from ioc_fem.plots.arc_length import unrolled
from ioc_fem.plots.cross_section import section_of

pytestmark = pytest.mark.filterwarnings("ignore:.*(measurements|parameters|each case|beta)")
EACH = list(enumerate(KINDS + VECTORS))
QUICK = {"dimension": 2, "stiffness": 10, "varying": False, "huber": False}
SQUARE, LINE = ioc_fem.shape("rectangle", 4), ioc_fem.shape("interval", 8)
FORMULAS = {
    "wall": (operators.Poisson(control_on=["top", "right"]), "x + y - 1"),
    "field": (operators.Parabolic(final_time=1, steps=2), "(1 + t)*sin(pi*x)*sin(pi*y)"),
    "actuators": (
        operators.Parabolic(final_time=1, steps=8, actuators=[1, "x"]),
        ["t^2", "cos(3*t)"],
    ),
    "ode": (operators.ODE([[0, 1], [-1, 0]], np.eye(2)), ["t^2", "cos(3*t)"]),
    "flow": (operators.Stokes(), ["sin(pi*x)*sin(pi*y)", "x*y - 0.3"]),
    "body": (operators.Elasticity(1, 0.3, control_on="top"), ["x^2", "0.5 - x"]),
}


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(2 * KINDS + 2 * VECTORS, 30)))
def test_random_combinations_end_below_the_truth_and_are_stored_whole(seed, kind, tmp_path):
    found = ioc_fem.solve((drawn := steered(seed, kind=kind)).problem)
    assert (found.status, found.stationarity.M) == ("converged", True), drawn.traits
    assert found.objective <= drawn.at_true_w, drawn.traits
    found.save(tmp_path, plots=False)
    again = ioc_fem.load_solution(tmp_path)
    assert np.array_equal(again.mu, found.mu) and np.array_equal(again.y, found.y)
    assert (again.misfit, again.misfit_y) == pytest.approx((found.misfit, found.misfit_y))
    checked = ioc_fem.check(again.problem, again.u, again.w, again.p, bound=False)
    assert checked.stationarity.M and checked.objective == pytest.approx(found.objective)
    case = next(iter(found.cases), None)
    assert np.allclose(again.predict(case=case).u, np.atleast_2d(found.u)[0], atol=1e-6)


@pytest.mark.parametrize(("seed", "kind"), EACH)
def test_beta_is_chosen_near_the_best(seed, kind):
    drawn = steered(seed, kind=kind, **QUICK, data=("u_o",), noise=0.1, cases=0, w_b=False)
    true = ioc_fem.solve_lower(drawn.problem, drawn.w).u

    def error(beta):
        found = ioc_fem.solve(replace(drawn.problem, beta=beta))
        return found.beta, np.linalg.norm(found.u - true)

    beta, chosen = error("auto")
    assert chosen < 1.3 * min(error(factor * beta)[1] for factor in (0.03, 0.3, 3, 30))


@pytest.mark.parametrize(("seed", "kind"), EACH)
def test_a_known_w_gives_the_cost_back(seed, kind):
    drawn = steered(seed, kind=kind, **QUICK, cases=0, w_b=False, guess=False, noise=0.02)
    unknown = {"cost": {"between": [0.2, 4]}}
    found = ioc_fem.solve(replace(drawn.problem, w=drawn.w, parameters=unknown))
    assert found.plot("profiles").axes[0].lines[0].get_label() == "trials"  # on this very mesh
    cost = found.parameters["cost"]
    assert abs(cost.value - 1) < 3 * cost.standard_error < 1


@pytest.mark.parametrize("name", FORMULAS)
def test_a_study_refines_space_and_time_and_finds_the_rates(name, tmp_path):
    S, w = FORMULAS[name]
    mesh = LINE if name == "ode" else SQUARE
    problem = ioc_fem.Problem(mesh, S, alpha=1e4, u_o=w, u_a=None, beta=1e-7, w_free=True)
    study = ioc_fem.study(
        problem, 3, out=tmp_path, exact={"u": w, "w": w}, plots=name not in ("wall", "field")
    )
    last, lines = study.table[-1], []
    assert last["rate_u"] == pytest.approx(1, abs=0.1) and last["h"] == mesh.h / 4
    assert getattr(study.solution().mesh, "steps", 0) == 4 * getattr(
        problem.control_mesh, "steps", 0
    )
    assert "not covered" in str(study) and ioc_fem.load_study(tmp_path).table == study.table
    ioc_fem.study(
        problem, 2, out=tmp_path, exact={"u": w, "w": w}, plots=False, progress=lines.append
    )
    assert all("reused" in line for line in lines)
    with pytest.raises(ioc_fem.InputError, match="not cover"):
        ioc_fem.study(problem, adaptive=True, max_cells=200)


@pytest.mark.parametrize("name", FORMULAS)
def test_other_methods_objectives_and_starts_take_them(name):
    S, w = FORMULAS[name]
    problem = ioc_fem.Problem(
        LINE if name == "ode" else SQUARE, S, alpha=0.1, u_o=w, beta=0.01, u_b=0.8
    )
    best = ioc_fem.solve(problem, certify=True)
    assert (
        best.lower_bound is None
        if name in ("actuators", "ode")
        else best.lower_bound <= best.objective
    )
    own = ioc_fem.solve(replace(problem, u_o=None, objective=objectives.Huber(w, 100)))
    finer = ioc_fem.solve(problem.refined(), start=best)
    for other in (own, ioc_fem.solve(problem, method="alm"), ioc_fem.solve(problem, start=finer)):
        assert other.objective == pytest.approx(best.objective, rel=2e-2)


def test_a_study_refines_the_steps_of_each_case_unless_that_cannot_fit():
    S, w = FORMULAS["actuators"]
    cases = {"a": {"operator": replace(S, diffusion=2)}, "b": {"operator.source": "t"}, "c": {}}
    problem = ioc_fem.Problem(SQUARE, S, alpha=1, u_o=w, cases=cases)
    assert ioc_fem.study(problem, 2).solution().u.shape == (3, 32)
    with pytest.raises(ioc_fem.InputError, match=r"levels: 4,096 steps .* GiB"):
        ioc_fem.study(problem, 10)


def test_the_error_of_w_in_time_is_in_the_norm_of_the_prior():
    problem = ioc_fem.Problem(SQUARE, FORMULAS["field"][0], alpha=1, u_o=0, time_weight=3)
    [row] = ioc_fem.study(problem, 1, exact={"w": "x*t"}).table  # w is 0
    assert (row["error_w_l2"] ** 2, row["error_w"] ** 2) == pytest.approx(
        (1 / 9, 1 / 9 + 1 / 3 + 1)
    )


def test_a_large_problem_in_time_is_solved_from_coarser_ones():
    S = operators.Parabolic(final_time=1, steps=16)
    found = ioc_fem.solve(
        ioc_fem.Problem(ioc_fem.shape("rectangle", 16), S, alpha=0.1, u_o="4*x*t - 1", beta=0.05)
    )
    assert found.status == "converged" and found.iterations < 30
    assert {step.cells for step in found.history} >= {8192, 1024}


@pytest.mark.parametrize(
    ("seed", "dimension"), [(1, 2), (0, 3), (2, 1), (2, 2), (3, 2), (4, 2), (5, 3)]
)
def test_every_figure_is_drawn(seed, dimension, tmp_path):
    keys = QUICK | {
        "dimension": dimension,
        "cases": 0,
        "sensors": seed in (1, 4),
        "two_sided": True,
    }
    found = ioc_fem.solve(steered(seed, **keys, data=("u", "y", "u_o", "y_o")).problem)
    found.save(tmp_path)
    names = {path.stem for path in tmp_path.glob("*.png")}
    assert {"fields", "fit", "measurements"} <= names and ("signals" in names) == (seed > 3)
    assert ("snapshots" in names) == (seed > 1 and dimension > 1 and seed != 4)


def test_a_field_in_time_is_a_row_of_snapshots_or_one():
    S, w = FORMULAS["field"]
    found = ioc_fem.solve(ioc_fem.Problem(SQUARE, replace(S, steps=10), alpha=1, u_o=w, beta=1e-3))
    titles = [ax.get_title() for ax in found.plot("u").axes]
    assert titles == [f"$t = {t}$" for t in (0.2, 0.4, 0.6, 0.8, 1)]
    drawn = found.plot("u", time=0.3).collections[0].get_array()
    assert np.allclose(drawn, found.u.reshape(10, -1)[2], atol=1e-8)
    with pytest.raises(ioc_fem.InputError, match="outside the span"):
        found.plot("u", time=2)


def test_a_curve_is_drawn_along_its_arc_length_with_the_domain_on_its_left():
    S = operators.Poisson(control_on=True, reaction=1)
    found = ioc_fem.solve(
        ioc_fem.Problem(
            SQUARE, S, alpha=1, u_o=0, w_0="x + 10*y", beta=1e8, w_a="x + 10*y", zeta=1e3
        )
    )
    s, w = found.plot("w").lines[0].get_data()
    assert np.allclose(w, np.interp(s, range(5), [0, 1, 11, 10, 0])) and (s[0], s[-1]) == (0, 4)
    apart = replace(found.problem, operator=replace(S, control_on=["left", "right"])).control_mesh
    assert [round(s, 2) for s, _ in unrolled(apart).marks] == [0, 1, 1.08, 2.08]


def test_a_surface_shows_each_facet_once():
    S = operators.Poisson(control_on=True, reaction=1)
    surface = ioc_fem.Problem(ioc_fem.shape("box", 2), S, alpha=1, u_o=0).control_mesh
    image = section_of(surface).cell_image(np.arange(48.0))
    assert np.array_equal(np.unique(image[np.isfinite(image)]), np.arange(48))
    assert (((surface.centroids - 0.5) * surface.normals).sum(axis=1) > 0).all()
