"""Unknown parameters: the search, the standard errors and the warnings."""

from dataclasses import replace

import numpy as np
import pytest
from distributed import Client

import ioc_fem
from experiments.runs import runs
from ioc_fem import InputError, objectives, operators
from ioc_fem.inference.parameters import space
from ioc_fem.inference.parameters.linearised import Linearised
from ioc_fem.inference.parameters.space import Space
from ioc_fem.model.assembly import assemble
from ioc_fem.pipeline import solve_assembled
from tests.cases.independent import Dense

pytestmark = pytest.mark.filterwarnings("ignore:.*(parameters|measurements)")
MESH = ioc_fem.shape("interval", 16)
DENSE, W = Dense(MESH), 0.3 + np.sin(4 * MESH.points[:, 0])
POINTS = np.random.default_rng(0).random((30, 1))


def between(**ranges):
    return {name: {"between": own} for name, own in ranges.items()}


def measured(ranges, truth, noise=0.02, seed=0, mesh=MESH, operator="poisson", **data):
    """With w known, and values of u made at the parameters `truth`."""
    data = {"alpha": 0.01, "w": 0.3 + np.sin(4 * mesh.points[:, 0])} | data
    true = ioc_fem.Problem(mesh, operator, parameters=truth, **data)
    values = ioc_fem.solve_lower(true, data["w"]).at("u", POINTS)
    values = values + noise * np.random.default_rng(seed).normal(size=len(values))
    sets = {"s": {"of": "u", "points": POINTS, "values": values, "sigma": noise or 1}}
    return replace(true, parameters=between(**ranges), measurements=sets)


def said(problem):
    found = ioc_fem.solve(problem)
    assert found.status == "converged"
    return found, "\n".join(text for text in found.warnings if text.startswith("parameters"))


COST = measured({"a": [1e-4, 1]}, {"a": 0.01}, alpha="a")
TWO = measured({"a": [1e-4, 1], "b": [-1, 1]}, {"a": 0.01, "b": 0.05}, alpha="a", y_d="b*x")


def test_exact_data_gives_the_parameters_back():
    problem = measured(
        {"a": [1e-4, 1], "k": [0.2, 5]},
        {"a": 0.003, "k": 1.7},
        0,
        alpha="a",
        y_d=0.1,
        operator=operators.Poisson("k"),
    )
    found = ioc_fem.solve(problem)
    assert [own.value for own in found.parameters.values()] == pytest.approx([0.003, 1.7], rel=1e-6)
    assert found.problem.alpha == found.parameters["a"].value and found.status == "converged"
    assert found.verdict.summary().endswith("for the parameters found")


@pytest.mark.parametrize("known_w", [True, False])
def test_standard_errors_are_those_of_a_finite_difference_jacobian(known_w):
    random = np.random.default_rng(1)

    def lower(a, k, top):
        return [
            {"alpha": a, "k": k, "y_d": -0.05},
            {"alpha": 2 * a, "k": k, "y_d": 0.3, "u_b": top},
        ]

    sets = []
    for own, of, sigma in zip(lower(0.01, 1.5, 1.6), "yu", (1e-3, 0.03), strict=True):
        field, basis = DENSE.solve(W, **own)[of == "y"], DENSE.p1 if of == "y" else DENSE.p0
        values = basis.probes(POINTS.T) @ field + sigma * random.normal(size=len(POINTS))
        sets.append({"s": {"of": of, "points": POINTS, "values": values, "sigma": sigma}})
    cases = {
        "cold": {"y_d": -0.05, "measurements": sets[0]},
        "warm": {"alpha": "2*a", "y_d": 0.3, "u_b": "1.6*k/1.5", "measurements": sets[1]},
    }
    prior = {"w": W} if known_w else {"w_free": True, "beta": 0.3}
    names = {"parameters": between(a=[1e-3, 0.1], k=[0.5, 3])}
    found = ioc_fem.solve(
        ioc_fem.Problem(MESH, operators.Poisson("k"), alpha="a", cases=cases, **names, **prior)
    )

    def cases_at(a, k):
        return [
            own | {"measurements": s}
            for own, s in zip(lower(a, k, 1.6 * k / 1.5), sets, strict=True)
        ]

    a, k = found.parameters.values()
    free = () if known_w else range(len(W))
    covariance = DENSE.covariance(found.w, [a.value, k.value], cases_at, 0.3, free)
    errors = np.sqrt(np.diag(covariance))
    assert found.case("warm").verdict.at_upper.any()
    assert [a.standard_error, k.standard_error] == pytest.approx(errors, rel=0.02)
    assert a.correlations["k"] == pytest.approx(covariance[0, 1] / errors.prod(), abs=0.01)
    assert found.objective == pytest.approx(
        DENSE.objective(found.w, cases_at(a.value, k.value), 0.3 * (not known_w))
    )
    # The profile rises by a half over one standard error.
    values, heights = np.transpose(a.profile)
    beside = heights[np.searchsorted(values, a.value) + np.array([-1, 1])] - found.objective
    assert beside == pytest.approx([0.5, 0.5], abs=0.2) and heights.min() == found.objective


@pytest.mark.parametrize("seed", range(200, 212))
def test_the_gradient_is_that_of_the_objective_with_w_fitted_again(seed):
    unknown = [("cost", "aim"), ("k", "limit")][seed % 2]
    problem = runs(seed, dimension=1, unknown=unknown, noise=0.1, two_sided=False).problem
    if problem.w is None:  # let them enter what concerns w too
        problem = replace(
            problem,
            w_b=f"0.6*{unknown[0]}",
            w_0=f"0.1*x*{unknown[1]}",
            zeta=f"(x - 0.5)*{unknown[1]}",
        )
    box = Space(problem)
    x = box.place(replace(problem, parameters=dict.fromkeys(unknown, 1.03)))
    here = solve_assembled(model := assemble(box.at(x)))
    gradient = Linearised.at(box, x, model, model.layout.point(here)).gradient
    for step, slope in zip(1e-6 * np.eye(2), gradient, strict=True):
        ahead, behind = (
            solve_assembled(assemble(box.at(x + h)), start=here).objective for h in (step, -step)
        )
        assert (ahead - behind) / 2e-6 == pytest.approx(slope, abs=2e-3 * np.abs(gradient).max())


@pytest.mark.parametrize("data", ["sigma", "no sigma", "cells", "state"])
def test_two_standard_errors_hold_the_truth(data):
    """The noise is 0.05 in u and 0.002 in y, but only the first set of data says so."""
    mesh = ioc_fem.shape("interval", 40)
    true = ioc_fem.Problem(
        mesh, "poisson", alpha="a", w=1 + mesh.points[:, 0], parameters={"a": 0.01}
    )
    exact, problem = (
        ioc_fem.solve_lower(true, true.w),
        replace(true, parameters=between(a=[1e-4, 1])),
    )
    start, scores = ioc_fem.solve(COST), []
    for random in map(np.random.default_rng, range(30)):
        own = {
            "of": "u",
            "points": POINTS,
            "values": exact.at("u", POINTS) + 0.05 * random.normal(size=30),
        }
        observed = {
            "sigma": {"measurements": {"s": own | {"sigma": 0.05}}},
            "no sigma": {"measurements": {"s": own}},
            "cells": {"u_o": exact.u + 0.05 * random.normal(size=40), "weight": 7},
            "state": {"y_o": exact.y + 0.002 * random.normal(size=41), "gamma": 300},
        }
        a = ioc_fem.solve(replace(problem, **observed[data]), start=start).parameters["a"]
        scores.append((a.value - 0.01) / a.standard_error)
    assert np.mean(np.abs(scores) < 2) >= 0.85 and 0.7 < np.std(scores) < 1.4


@pytest.mark.parametrize(
    "truth", [{"a": 4.0, "b": 5.5}, {"a": 17.3, "b": 1.0}, {"a": 23.0, "b": 3.0}]
)
def test_the_lowest_of_many_minima_is_found(truth):
    mesh = ioc_fem.shape("interval", 60)
    problem = measured({"a": [1, 25], "b": [0, 6.28]}, truth, mesh=mesh, y_d="3*sin(a*x + b)")
    found, at_truth = (
        ioc_fem.solve(problem),
        0.5 * np.sum(np.random.default_rng(0).normal(size=30) ** 2),
    )
    assert found.objective <= at_truth and found.parameter_search.solves <= 200
    assert found.parameters["a"].value == pytest.approx(truth["a"], rel=0.02)


def test_the_place_of_a_jump_is_found():
    operator, mesh = operators.Poisson("1 + b*(x < a)"), ioc_fem.shape("interval", 100)
    problem = measured(
        {"a": [0.1, 0.9], "b": [0.5, 20]},
        {"a": 0.37, "b": 4},
        0.005,
        mesh=mesh,
        operator=operator,
        y_d=0.2,
    )
    a, b = said(problem)[0].parameters.values()
    assert a.value == pytest.approx(0.37, abs=0.015) and b.value == pytest.approx(4, rel=0.15)


@pytest.mark.parametrize("seed", [2, 3, 11, 21, 23, 35])
def test_random_combinations_end_below_the_truth_and_near_it(seed):
    drawn = runs(seed)
    found = ioc_fem.solve(drawn.problem)
    assert (found.status, found.stationarity.M) == ("converged", True)
    assert found.objective <= drawn.at_truth and found.parameter_search.solves <= 200
    assert all(abs(own.value - 1) < 3 * own.standard_error for own in found.parameters.values())


def test_a_fine_mesh_is_searched_on_a_coarse_one(monkeypatch):
    problem = measured(
        {"a": [1e-4, 1]}, {"a": 0.01}, mesh=ioc_fem.shape("interval", 256), alpha="a"
    )
    whole, steps = ioc_fem.solve(problem), []
    monkeypatch.setattr(space, "SEARCHED_VERTICES", 40)
    found = ioc_fem.solve(problem, progress=steps.append)
    assert found.parameter_search.searched_cells == 32 and found.objective == pytest.approx(
        whole.objective
    )
    assert sum(step.cells == 256 for step in steps) < 30


def test_a_guess_is_one_more_measurement():
    free = ioc_fem.solve(COST).parameters["a"]
    keys = {"between": [1e-4, 1], "guess": 0.0105, "sigma": free.standard_error}
    found = ioc_fem.solve(replace(COST, parameters={"a": keys}))
    a = found.parameters["a"]
    assert a.value == pytest.approx((free.value + 0.0105) / 2, rel=2e-3)
    assert a.standard_error == pytest.approx(free.standard_error / 2**0.5, rel=0.03)
    misfit = 15 * found.fits["s"].chi_square
    assert found.objective == pytest.approx(misfit + ((a.value - 0.0105) / keys["sigma"]) ** 2 / 2)


def test_a_sound_problem_has_no_warning():
    assert said(TWO)[1] == ""


def test_a_value_on_its_bound_is_named():
    found, text = said(replace(COST, parameters=between(a=[0.02, 1])))
    assert found.parameters["a"].value == 0.02 and "a: sits on its lower bound, 0.02" in text


@pytest.mark.parametrize("noise", [0, 0.02])
def test_an_equally_low_minimum_is_named(noise):
    found, text = said(measured({"b": [-1, 1.3]}, {"b": 0.5}, noise, y_d="b*b"))
    assert "another minimum is nearly as low" in text
    assert sorted(row[0] for row in found.parameter_search.minima[:2]) == pytest.approx(
        [-0.5, 0.5], abs=0.02
    )


def test_parameters_that_only_act_together_are_named():
    ranges = {"a": [0.01, 1], "b": [0.01, 1], "c": [-1, 1]}
    found, text = said(measured(ranges, {"a": 0.1, "b": 0.1, "c": 0.1}, alpha="a*b", y_d="c*x"))
    a, b, c = found.parameters.values()
    assert "cannot tell a and b apart" in text and a.standard_error == b.standard_error == np.inf
    assert a.value * b.value == pytest.approx(0.01, rel=0.1) and c.standard_error < 0.01
    close = measured({"a": [-1, 1], "b": [-1, 1]}, {"a": 0.1, "b": 0.1}, y_d="a + b*(1 + x/5)")
    assert "cannot tell a and b apart: their correlation is -0.99" in said(close)[1]


def test_one_run_cannot_tell_a_parameter_from_w_but_two_can():
    plain = replace(COST, w=None, w_free=True, beta=0.3)
    assert "a: the data cannot tell it from w" in said(plain)[1]
    warm = measured({"a": [1e-4, 1]}, {"a": 0.01}, seed=1, alpha="a", y_d=0.2)
    found, text = said(
        replace(plain, cases={"cold": {}, "warm": {"y_d": 0.2, "measurements": warm.measurements}})
    )
    assert not text and found.parameters["a"].value == pytest.approx(0.01, rel=0.05)


def test_a_shift_that_w_takes_up_for_free_is_not_determined():
    problem = replace(COST, w=None, alpha=0.01, w_free=True, parameters=between(a=[-1, 1]), w_0="a")
    found, text = said(problem)
    assert found.parameters["a"].standard_error == np.inf and "cannot tell it from w" in text


def test_a_parameter_without_effect_is_named():
    found, text = said(replace(COST, parameters=between(top=[50, 100]), u_b="top"))
    assert "top: has no effect" in text and found.parameters["a"].standard_error < 1e-3


def test_an_objective_of_ones_own_has_values_but_no_errors():
    u = ioc_fem.solve_lower(replace(COST, parameters={"a": 0.01}), COST.w).u
    found, text = said(replace(COST, measurements=None, objective=objectives.Huber(u, 0.1)))
    a = found.parameters["a"]
    assert a.value == pytest.approx(0.01, rel=1e-4) and np.isnan(a.standard_error)
    assert "there are no standard errors" in text


def test_values_without_a_solution_are_skipped_and_counted():
    problem = measured({"k": [-3, 2]}, {"k": 1.5}, operator=operators.Poisson("k"), y_d=0.2)
    found = said(problem)[0]
    k = found.parameters["k"]
    assert abs(k.value - 1.5) < 2 * k.standard_error < 0.3
    assert found.parameter_search.skipped >= 19
    assert "k = -3: operator.diffusion" in str(found.parameter_search)
    with pytest.raises(InputError, match=r"operator\.diffusion"):
        ioc_fem.solve(replace(problem, parameters=between(k=[-3, -1])))


def test_a_form_may_read_an_unknown_parameter(tmp_path):
    import skfem
    from skfem.helpers import dot, grad

    form = skfem.BilinearForm(lambda y, v, w: w.k * dot(grad(y), grad(v)))
    found = ioc_fem.solve(measured({"k": [0.2, 5]}, {"k": 1.5}, 0, operator=form, y_d=0.2))
    assert found.parameters["k"].value == pytest.approx(1.5, rel=1e-6)
    found.save(tmp_path, plots=False)
    stored = ioc_fem.load_solution(tmp_path)
    assert ioc_fem.check(stored.problem, stored.u, stored.w).stationarity.M
    for use in (lambda: ioc_fem.solve(stored.problem), lambda: stored.predict({"parameters.k": 2})):
        with pytest.raises(InputError, match="use the original problem in Python"):
            use()


def test_beta_is_chosen_at_the_parameters_found():
    problem = runs(11, dimension=1, cases=2, data=("u",), unknown=("cost",), stiffness=10).problem
    found = ioc_fem.solve(replace(problem, beta="auto"))
    fixed = ioc_fem.solve(
        replace(problem, beta="auto", parameters={"cost": found.parameters["cost"].value})
    )
    assert found.status == "converged" and found.beta_choice and 0.6 < found.beta / fixed.beta < 1.6
    given = ioc_fem.solve(replace(problem, beta=found.beta))
    assert found.objective == pytest.approx(given.objective, rel=2e-3)


def test_processes_and_a_cluster_give_the_serial_result():
    serial = ioc_fem.solve(TWO)
    with Client(
        processes=False, n_workers=1, threads_per_worker=2, dashboard_address=None
    ) as client:
        others = [ioc_fem.solve(TWO, jobs=2), ioc_fem.solve(TWO, scheduler=client)]
    for other in others:
        assert (
            other.parameters == serial.parameters
            and other.parameter_search == serial.parameter_search
        )


@pytest.mark.parametrize("after", [1, 20, 40])
def test_ctrl_c_keeps_the_best_trial(after, tmp_path):
    seen = []

    def progress(step):
        if "solve" in step.note:
            seen.append(step.objective)
            if len(seen) == after:
                raise KeyboardInterrupt

    found = ioc_fem.solve(TWO, progress=progress)
    assert found.status == "interrupted" and found.objective == pytest.approx(min(seen))
    assert np.isnan(found.parameters["a"].standard_error) and "best so far" in found.warnings[-1]
    found.save(tmp_path)
    assert ioc_fem.load_solution(tmp_path).parameters["a"].value == found.parameters["a"].value


@pytest.mark.parametrize("more", [{}, {"w": None, "beta": "auto"}])
def test_a_time_limit_ends_the_search(more):
    found = ioc_fem.solve(replace(TWO, **more), time_limit=1e-6)
    assert found.status == "time_limit" and found.parameter_search.solves <= 2


def test_a_study_follows_the_parameters_and_resumes(tmp_path):
    lines = []
    study = ioc_fem.study(TWO, 3, out=tmp_path, starts=2)
    ioc_fem.study(TWO, 3, out=tmp_path, starts=2, plots=False, progress=lines.append)
    assert not study.failures and all("reused" in line for line in lines)
    assert study.table[0]["value.a"] == ioc_fem.solve(TWO).parameters["a"].value
    assert study.solution().parameter_search.solves < 60 and "standard errors" in str(study)
    assert ioc_fem.load_study(tmp_path).table == ioc_fem.study(TWO, 3, out=tmp_path, starts=2).table
    assert "standard_error.b" in (tmp_path / "study.csv").read_text()
    for change in ({"y_d": "b*x*x"}, {"parameters.b.between": [-2, 2]}):  # the same where b = 0
        ioc_fem.study(TWO, 1, out=tmp_path, plots=False, overrides=change, progress=lines.append)
        assert "reused" not in lines[-1]


@pytest.mark.parametrize(
    "use",
    [lambda: ioc_fem.check(COST, 0, W), lambda: ioc_fem.solve_lower(COST, W), COST.as_mpcc],
)
def test_what_needs_a_value_says_so(use):
    with pytest.raises(InputError, match=r"parameters\.a: is unknown"):
        use()


def test_a_case_draws_the_profile_of_the_whole_objective():
    found = ioc_fem.solve(replace(COST, cases={"a": {}, "b": {}}))
    for shown in (found, found.case("b")):
        assert shown.plot("profiles").axes[1].lines[0].get_ydata().min() == 0
