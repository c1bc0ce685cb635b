"""Error bars against the true w, and against the posterior of a linear problem."""

from dataclasses import replace

import numpy as np
import pytest

import ioc_fem
from experiments.error_bars import noisy, of_band
from experiments.runs import runs
from experiments.steering import KINDS, VECTORS, steered
from ioc_fem import objectives, operators
from ioc_fem.errors import InputError
from ioc_fem.inference.error_bars.draws import Drawing
from ioc_fem.model.assembly import assemble

pytestmark = pytest.mark.filterwarnings("ignore:error_bars", "ignore:upper.beta")
LINE = ioc_fem.shape("interval", 200)


def held(found, w):
    bars = found.error_bars
    return np.mean((bars.w_low - 1e-12 <= w) & (w <= bars.w_high + 1e-12))


def clipped(sigma=0.02, **keys):
    """u = w/2, cut off at ±0.3."""
    u = np.clip(np.sin(2 * np.pi * LINE.centroids[:, 0]) / 2, -0.3, 0.3)
    u_o = u + sigma * np.random.default_rng(0).normal(size=200)
    keys = {"alpha": 1, "u_a": -0.3, "u_b": 0.3, "u_o": u_o, "beta": "auto"} | keys
    return ioc_fem.Problem(LINE, operators.Identity(), **keys)


def test_the_draws_of_a_linear_problem_are_its_posterior():
    n, sigma, beta = 12, 0.1, 2e-3
    u_o = np.random.default_rng(0).normal(size=n)
    mesh = ioc_fem.shape("interval", n)
    problem = ioc_fem.Problem(mesh, operators.Identity(), alpha=1, u_a=None, u_o=u_o, beta=beta)
    to_u = (np.eye(n, n - 1) + np.eye(n, n - 1, -1)) / 4
    K = n * (2 * np.eye(n - 1) - np.eye(n - 1, k=1) - np.eye(n - 1, k=-1))
    covariance = sigma**2 * np.linalg.inv(to_u.T @ to_u + n * beta * K)
    layout, found = assemble(problem).layout, ioc_fem.solve(problem)
    drawing = Drawing(problem, layout.fields(layout.point(found)), {(0, 0): sigma}, {}, 0)
    order = np.argsort(mesh.points[:, 0])[1:-1]
    changes = np.array([(own.w - found.w)[order] for own in drawing.some(range(400), np.inf)])
    assert np.mean(changes**2, axis=0) == pytest.approx(np.diag(covariance), rel=0.25)
    assert np.mean(changes.sum(axis=1) ** 2) == pytest.approx(covariance.sum(), rel=0.2)


@pytest.mark.parametrize("seed", [0, 9, 14, 19])
def test_the_band_holds_the_true_w_and_is_not_vast(seed):
    drawn = noisy(seed, divisions=24, stiffness=10, noise=0.03)
    band = of_band(drawn, ioc_fem.solve(drawn.problem, error_bars=True))
    assert band["w in its band"] > 0.9 and band["u in its band"] > 0.9
    assert band["half-width over error"] < 5 and band["open, where u is free"] < 0.4


def test_an_end_is_open_towards_the_bound_that_u_sits_on():
    found, x = ioc_fem.solve(clipped(), error_bars=True), LINE.points[:, 0]
    bars, w = found.error_bars, np.sin(2 * np.pi * x)
    assert np.isposinf(bars.w_high[w > 0.7]).all() and np.isneginf(bars.w_low[w < -0.7]).all()
    assert np.isfinite(bars.w_high[w < 0.4]).all() and np.isfinite(bars.w_low[w > -0.4]).all()
    assert (bars.w_low[w > 0.7] > 0.4).all() and held(found, w) > 0.95
    assert bars.u_low.min() >= -0.3 and bars.u_high.max() <= 0.3
    pressed = np.abs(np.sin(2 * np.pi * LINE.centroids[:, 0])) > 0.8
    assert (bars.u_high - bars.u_low)[pressed].max() < 0.06  # three deviations of one measurement
    assert (bars.w_high - bars.w_low)[LINE.boundary].tolist() == [0, 0]
    assert "one limit at most" in found.summary()


def test_a_bound_on_w_closes_an_open_end():
    bars = ioc_fem.solve(clipped(w_a=-2, w_b=1.5), error_bars=True).error_bars
    assert (bars.w_low.min(), bars.w_high.max()) == (-2, 1.5)


def test_the_width_follows_the_noise():
    def width(sigma):
        bars = ioc_fem.solve(clipped(sigma), error_bars=True).error_bars
        return np.median((bars.w_high - bars.w_low)[np.abs(LINE.points[:, 0] - 0.5) < 0.04])

    assert 3 < width(0.03) / width(0.003) < 12


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("factor", [1e-3, 100])
def test_a_poor_beta_gives_a_wide_band_and_not_a_wrong_one(factor, order):
    problem = clipped(smoothness=order)
    problem = replace(problem, beta=factor * ioc_fem.solve(problem).beta)
    assert (
        held(ioc_fem.solve(problem, error_bars=True), np.sin(2 * np.pi * LINE.points[:, 0])) > 0.9
    )


def test_a_shrunk_w_comes_with_advice():
    drawn = noisy(2025, divisions=16, rows=400)
    with pytest.warns(UserWarning, match="set upper.smoothness = 2"):
        found = ioc_fem.solve(drawn.problem, error_bars=True)
    advised = ioc_fem.solve(replace(drawn.problem, smoothness=2))
    assert drawn.error_of_w(advised) < drawn.error_of_w(found) / 2


def test_trials_that_were_caught_begin_again_where_they_ended():
    """From the first, large β they fell back into the poor minimum, and u was 1.47 times as far."""
    drawn = noisy(1022)
    found = ioc_fem.solve(drawn.problem)
    best = ioc_fem.solve(replace(drawn.problem, beta=1e-5))
    assert drawn.error_of_u(found) < 1.2 * drawn.error_of_u(best)


def test_exact_data_claims_no_more_than_the_mesh_resolves():
    with pytest.warns(UserWarning, match="takes it for exact"):
        found = ioc_fem.solve(clipped(0), error_bars=True)
    assert held(found, np.sin(2 * np.pi * LINE.points[:, 0])) > 0.99


def test_an_understated_noise_is_not_believed():
    with pytest.warns(UserWarning, match="residuals are .* times the given noise"):
        found = ioc_fem.solve(clipped(noise=0.002), error_bars=True)
    assert held(found, np.sin(2 * np.pi * LINE.points[:, 0])) > 0.9


def test_a_few_readings_need_their_sigma():
    probes = {"of": "u", "points": [0.2, 0.5, 0.7], "values": [0.1, 0.15, -0.1]}
    problem = clipped(u_o=None, measurements={"probes": probes}, beta=1e-4)
    with pytest.raises(InputError, match="say nothing of their noise; give sigma"):
        ioc_fem.solve(problem).with_error_bars()
    stated = replace(problem, measurements={"probes": probes | {"sigma": 0.01}})
    assert ioc_fem.solve(stated, error_bars=True).error_bars


@pytest.mark.parametrize("seed", [0, 1, 3, 4, 5, 6, 7, 8, 10, 11, 16, 19])
def test_it_combines(seed):
    drawn = steered(seed, kind=(KINDS + VECTORS)[seed % 12])
    found = ioc_fem.solve(drawn.problem, error_bars=True)
    bars = found.error_bars
    assert bars.w_low.shape == found.w.shape and bars.u_high.shape == found.u.shape
    assert held(found, drawn.w) > 0.85 and held(found, found.w) == 1
    assert ((bars.u_low <= found.u) & (found.u <= bars.u_high)).all()


def test_an_unknown_parameter_widens_the_band():
    drawn = runs(11, dimension=1, cases=2, data=("u",), unknown=("cost",), stiffness=10)
    found = ioc_fem.solve(drawn.problem, error_bars=True)
    fixed = replace(drawn.problem, parameters={"cost": found.parameters["cost"].value})
    wide, narrow = (own.error_bars for own in (found, ioc_fem.solve(fixed, error_bars=True)))
    assert held(found, drawn.w) > 0.9
    assert np.std(wide.draws[0]) > np.std(narrow.draws[0])
    spread = wide.values[:, 1:].std() / found.parameters["cost"].standard_error
    assert 0.6 < spread < 1.5


def test_with_a_known_w_the_parameters_give_a_band_for_u():
    """u = α w/(1 + α), so du/dα = w/(1 + α)²."""
    w = np.sin(2 * np.pi * LINE.centroids[:, 0])
    u_o = w / 2 + 0.05 * np.random.default_rng(0).normal(size=200)
    keys = {"parameters": {"a": {"between": [0.1, 10]}}, "alpha": "a", "w": "sin(2*pi*x)"}
    problem = ioc_fem.Problem(LINE, operators.Identity(), u_a=None, u_o=u_o, **keys)
    found = ioc_fem.solve(problem, error_bars=True)
    bars, a = found.error_bars, found.parameters["a"]
    expected = 1.96 * a.standard_error * np.abs(w) / (1 + a.value) ** 2
    assert (bars.u_high - bars.u_low) / 2 == pytest.approx(expected, rel=0.45)
    assert (bars.w_low == bars.w_high).all() and "w is given" in found.summary()


def test_a_prediction_has_a_band_that_holds_the_true_run():
    """The misses of one run come in patches, so only several show the rate."""
    held, change = [], {"u_a": None, "y_d": 0.01}
    for seed in range(3):
        drawn = noisy(seed, divisions=16, stiffness=10, noise=0.05)
        found = ioc_fem.solve(drawn.problem, error_bars=True)
        bars = found.predict(**change).error_bars
        true = ioc_fem.solve_lower(replace(found.problem, **change), drawn.w)
        held.append(np.mean((bars.u_low <= true.u) & (true.u <= bars.u_high)))
    assert np.mean(held) > 0.93 and min(held) > 0.8
    assert np.mean((bars.y_low <= true.y) & (true.y <= bars.y_high)) > 0.9
    closed = np.isfinite(widths := bars.u_high - bars.u_low)
    assert 0 < closed.mean() < 1 and np.median(widths[closed]) < np.ptp(true.u) / 2
    assert ioc_fem.solve(found.problem).predict(**change).error_bars is None


def test_the_seed_decides_and_processes_do_not():
    found = ioc_fem.solve(clipped())
    steps = []
    one, other = found.with_error_bars(progress=steps.append), found.with_error_bars(1)
    assert found.error_bars is None and steps[-1].note == "error bars: 32 of 32 draws"
    assert not np.array_equal(one.error_bars.w_high, other.error_bars.w_high)
    assert found.with_error_bars(jobs=2).error_bars.w_high == pytest.approx(one.error_bars.w_high)


def test_an_interrupt_does_not_cost_the_solution():
    def progress(step):
        if "draws" in step.note:
            raise KeyboardInterrupt

    with pytest.warns(UserWarning, match="there are none: they were interrupted"):
        found = ioc_fem.solve(clipped(), error_bars=True, progress=progress)
    assert found.status == "converged" and found.error_bars is None


def test_what_has_no_error_bars_is_refused():
    own = clipped(u_o=None, beta=1e-4, objective=objectives.Huber("x", 0.1))
    with pytest.raises(InputError, match="says nothing of the noise"):
        ioc_fem.solve(own, error_bars=True)
    with pytest.raises(InputError, match="has converged"):
        ioc_fem.solve(clipped(beta=1e-4), time_limit=1e-9).with_error_bars()
    with pytest.raises(InputError, match="whole solution"):
        ioc_fem.solve(clipped(beta=1e-4)).predict(y_d=1).with_error_bars()
