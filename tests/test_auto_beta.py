import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from typer.testing import CliRunner

import ioc_fem
from experiments import make_measured
from experiments.auto_beta import DATA, least_error, noisy
from experiments.synthetic import unit_mesh
from ioc_fem import InputError, operators
from ioc_fem.cli import app
from ioc_fem.fem.fields import CellValues
from ioc_fem.inference.auto_beta.scale import Scale
from ioc_fem.inference.auto_beta.search import Search
from ioc_fem.model.assembly import discretise
from tests.core.unknowns import unknowns


@cache
def line():
    """A small problem, its true u and its noise."""
    return noisy(unit_mesh(1, 200), "identity", 1, 0.1, "cells", 3)


@pytest.mark.parametrize("data", DATA)
def test_the_choice_is_nearly_the_best(data):
    problem, truth, sigma = noisy(unit_mesh(2, 24), "integral", 10, 0.15, data, 3)
    seen = problem.weight.in_cells(problem.mesh, np.full((1, 3), 1 / 3))[0]

    def error(solution):
        return np.linalg.norm(seen * (solution.u - truth))

    auto = ioc_fem.solve(replace(problem, noise=sigma if data == "weight" else None))
    assert error(auto) <= 1.2 * least_error(problem, auto.beta, error)
    assert auto.beta_choice.steps <= 5 * len(auto.history)
    if data in ("cells", "weight"):  # elsewhere the error of interpolation adds to it
        assert auto.beta_choice.noise == pytest.approx(sigma, rel=0.1)


@pytest.mark.parametrize("sensors", [None, np.linspace(0.03, 0.97, 40)], ids=["field", "sensors"])
def test_an_observed_state(sensors):
    mesh, boundary = unit_mesh(1, 60), {"left": {"dirichlet": 5}}
    operator = operators.Poisson(sensors=sensors, boundary=boundary)
    model = ioc_fem.Problem(mesh, operator, alpha=1, y_d=2.5, u_a=-0.5, u_b=0.7, y_o=0, gamma=7)
    truth, sigma = ioc_fem.solve_lower(model, "sin(2*pi*x)").y, 1e-3
    y_o = truth + sigma * np.random.default_rng(0).standard_normal(len(truth))
    problem = replace(model, y_o=y_o, beta="auto")

    def error(solution):
        return np.linalg.norm((solution.y if sensors is None else solution.readings) - truth)

    auto = ioc_fem.solve(replace(problem, noise=None if sensors is None else sigma))
    assert error(auto) <= 1.2 * least_error(problem, auto.beta, error)
    assert auto.beta_choice.noise == pytest.approx(sigma, rel=0.3)
    assert not auto.beta_choice.warning


def test_without_bounds_the_criterion_is_that_of_the_textbook():
    problem = replace(line()[0], u_a=-1e3)
    kktr, u_o = discretise(problem).kktr, problem.u_o.values
    P, K = kktr.P.toarray() / (1 + 1 / problem.alpha), kktr.prior.K.toarray()
    for trial in ioc_fem.solve(problem).beta_choice.trials:
        A = P @ np.linalg.solve(P.T @ P + 200 * trial.beta * K, P.T)
        misfit = np.sqrt(np.mean((A @ u_o - u_o) ** 2))
        assert trial.misfit == pytest.approx(misfit, rel=1e-4)
        # One random probe estimates the trace, with a variance of 2 tr A² at most.
        trace = 200 * (1 - trial.misfit / trial.criterion)
        assert trace == pytest.approx(np.trace(A), abs=3 * np.sqrt(2 * np.trace(A @ A)))


def test_the_result_is_that_of_the_chosen_number_whatever_the_start():
    auto = ioc_fem.solve(line()[0])
    np.testing.assert_array_equal(auto.w, ioc_fem.solve(replace(line()[0], beta=auto.beta)).w)
    other = ioc_fem.solve(line()[0], seed=1, certify=True)
    assert other.beta_choice == auto.beta_choice and other.lower_bound is not None


def test_more_noise_asks_for_a_larger_beta():
    problem, _, sigma = line()
    low, high = (ioc_fem.solve(replace(problem, noise=k * sigma)).beta for k in (1, 3))
    assert 0.5 < low / ioc_fem.solve(problem).beta < 2 < high / low


def test_units_do_not_matter():
    problem = line()[0]
    mesh = ioc_fem.shape("interval", 200, [[0, 1000]])
    scaled = replace(
        problem, mesh=mesh, u_o=1e-6 * problem.u_o.values, u_a=1e-6 * problem.u_a.value
    )
    assert ioc_fem.solve(scaled).beta == pytest.approx(1e6 * ioc_fem.solve(problem).beta)


def test_cells_that_share_a_measurement_count_once():
    problem = line()[0]
    fine = problem.refined(2)
    repeated = problem.u_o.at(fine.mesh.frame.to_file(fine.mesh.centroids))
    chosen = ioc_fem.solve(replace(fine, u_o=CellValues(fine.mesh, repeated))).beta
    assert 0.4 < chosen / ioc_fem.solve(problem).beta < 2.5


@pytest.mark.parametrize(("u_o", "end"), [("sin(pi*x)", "lower"), (-1, "upper")])
def test_a_choice_at_the_end_of_the_range_is_warned_of(tmp_path, u_o, end):
    with pytest.warns(UserWarning, match=f"{end} end of the range"):
        solution = ioc_fem.solve(replace(line()[0], u_o=u_o, u_a=0))
    solution.save(tmp_path, plots=False)
    assert f"{end} end of the range" in (tmp_path / "report.html").read_text("utf-8")


def test_trials_that_were_caught_in_a_poor_minimum_are_made_again(monkeypatch):
    problem = replace(line()[0], u_a=0.02, u_o=np.maximum(line()[0].u_o.values, 0.02))
    free, create = ioc_fem.solve(problem), Search.__init__
    trap = ioc_fem.solve(replace(problem, u_o=-1, beta=1))  # active everywhere, whatever the data

    def from_the_trap(search, *arguments):
        create(search, *arguments)
        search.restart(unknowns(trap))

    monkeypatch.setattr(Search, "__init__", from_the_trap)
    assert ioc_fem.solve(problem).beta == pytest.approx(free.beta, rel=0.3)


@pytest.mark.parametrize("status", ["time_limit", "interrupted"])
def test_trials_that_are_cut_short_do_not_pass_for_converged(status):
    def press_control_c(step):
        if step.kind == "trial":
            raise KeyboardInterrupt

    how = {"time_limit": 1e-6} if status == "time_limit" else {"progress": press_control_c}
    solution = ioc_fem.solve(line()[0], **how)
    assert solution.status == status and solution.beta > 0
    assert solution.problem.solver.time_limit == how.get("time_limit")


def test_a_study_chooses_once(tmp_path):
    study = ioc_fem.study(line()[0], 2, starts=2, out=tmp_path, plots=False)
    assert {row["beta"] for row in study.table} == {ioc_fem.solve(line()[0]).beta}
    assert study.solution().beta_choice is None and study.solution(0).beta_choice.trials
    lines = []
    ioc_fem.study(line()[0], 3, out=tmp_path, plots=False, progress=lines.append)
    assert ["reused" in text for text in lines] == [True, True, False]
    assert len({row["beta"] for row in ioc_fem.load_study(tmp_path).table}) == 1


def test_from_the_shipped_table_to_a_stored_result(tmp_path):
    assert make_measured.table() == make_measured.SHIPPED.read_text("utf-8")
    done = CliRunner().invoke(app, ["solve", "measured", "--no-plots", "--out", str(tmp_path)])
    record, stored = (
        json.loads((tmp_path / "result.json").read_text()),
        ioc_fem.load_solution(tmp_path),
    )
    assert done.stderr.count(" trial ") == len(stored.beta_choice.trials) > 2
    assert record["beta"] == stored.problem.beta and "cross-validation" in done.stdout
    assert stored.beta_choice.noise == pytest.approx(make_measured.NOISE, rel=0.15)
    truth = make_measured.true_control().at("u", stored.mesh.centroids)
    assert np.std(stored.u - truth) < 0.45 * make_measured.NOISE


def test_what_cannot_be_chosen_is_refused():
    problem = line()[0]
    for change, message in [
        ({"beta": "automatic"}, 'upper.beta: expected a number or "auto"'),
        ({"noise": 0}, "upper.noise: must be positive"),
        ({"weight": 0}, "upper.weight: is 0 everywhere"),
        ({"u_o": None, "objective": ioc_fem.objectives.Huber(1, 1)}, "needs an observation"),
    ]:
        with pytest.raises(InputError, match=message):
            ioc_fem.solve(replace(problem, **change))
    with pytest.raises(InputError, match="noise") as refusal:
        ioc_fem.load("paper-1", {"upper.beta": "Auto", "upper.noise": -1})
    assert "upper.beta" not in str(refusal.value)
    with pytest.raises(InputError, match="a check needs the number"):
        ioc_fem.check(problem, 0, 0)
    assert (
        ioc_fem.solve_lower(replace(problem, operator=operators.Poisson()), 1).status == "converged"
    )


def test_trials_on_a_large_mesh_stop_at_the_noise_and_choose_alike(monkeypatch):
    problem = noisy(unit_mesh(2, 54), "poisson", 30, 0.1, "cells", 1)[0]
    quick = ioc_fem.solve(problem)
    monkeypatch.setattr("ioc_fem.inference.auto_beta.search.OF_NOISE", 0.0)
    exact = ioc_fem.solve(problem)
    assert quick.beta == pytest.approx(exact.beta, rel=0.15)
    assert quick.beta_choice.steps < 0.95 * exact.beta_choice.steps


@pytest.mark.parametrize("smoothness", [1, 2])
def test_a_wave_that_the_grid_aliases_does_not_set_the_range(smoothness):
    operator = operators.Parabolic(final_time=1, steps=5)
    problem = ioc_fem.Problem(unit_mesh(3, 4), operator, alpha=0.1, u_o="t", smoothness=smoothness)
    model = discretise(problem)
    assert -24 < Scale.of(model.kktr, model.layout.spaces).first < 0
