"""Extreme numbers, heavy observations and early stops end in a result that agrees with itself."""

from dataclasses import replace

import numpy as np
import pytest

import ioc_fem
from ioc_fem import InputError, operators
from ioc_fem.clock import Deadline
from ioc_fem.fem.spaces import Spaces
from ioc_fem.model.assembly import discretise
from ioc_fem.operators import equation
from ioc_fem.solvers.lower import LowerLevel

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::UserWarning")


def small(**more):
    data = {"alpha": 1e-2, "u_o": "sin(5*x)*y", "beta": 1e-2} | more
    return ioc_fem.Problem(ioc_fem.shape("rectangle", 6), "poisson", **data)


@pytest.mark.parametrize(
    "more",
    [
        *({"beta": beta} for beta in (1e-300, 1e-30, 1e8, 1e300)),
        *({"u_o": f"{size}*sin(5*x)*y"} for size in (1e-90, 1e60)),
        {"beta": "auto", "noise": 1e300},
        {"u_b": 1e-14},
    ],
    ids=str,
)
def test_the_summary_agrees_with_itself(more):
    found = ioc_fem.solve(small(**more), certify=True)
    verdict = found.verdict
    if found.status == "converged":
        assert verdict.stationarity.W is not False
        assert not (found.u[~verdict.inactive] > max(1e-3 * found.u.max(), 1e-13)).any()
    else:
        assert {"advice", "rounding"} & verdict.details().keys()
    assert "not a local minimum; within 0.00000" not in verdict.summary()


@pytest.mark.parametrize("more", [{"y_o": 1, "gamma": 1e300}, {"u_o": "1e-300*x"}], ids=str)
def test_what_cannot_be_squared_is_refused(more):
    with pytest.raises(InputError, match="square a computer cannot hold"):
        ioc_fem.solve(small(**more))


@pytest.mark.parametrize(("region", "u_b", "gamma"), [("x > 0.5", 0.2, 3e7), ("y < 1.2", 0.3, 1e6)])
def test_exact_data_on_u_and_y_ends_below_the_true_w(region, u_b, gamma):
    mesh = ioc_fem.shape("rectangle", 12, [[0, 2], [0, 2]])
    forward = ioc_fem.Problem(
        mesh, operators.Heat(0.1, 3, control=region), alpha=1e-5, u_o=0, u_b=u_b
    )
    w = np.sin(np.pi * mesh.points * [1, 1.5]).prod(axis=1) * ~mesh.boundary
    truth = ioc_fem.solve_lower(forward, w)
    problem = replace(forward, u_o=truth.u, y_o=truth.y, gamma=gamma, beta=1e-5)
    found = ioc_fem.solve(problem)
    assert found.status == "converged"
    assert found.objective < discretise(problem).kktr.objective(truth.u, w[~mesh.boundary])


def test_ctrl_c_keeps_the_best_trial_of_beta():
    trials = []

    def press_after_three(step):
        if len(trials) == 3:
            raise KeyboardInterrupt
        trials.extend([step] * (step.kind == "trial"))

    found = ioc_fem.solve(small(beta="auto"), progress=press_after_three)
    best = min(found.beta_choice.trials, key=lambda trial: trial.criterion)
    assert found.status == "interrupted" and len(found.beta_choice.trials) == 3
    assert (found.beta, found.misfit) == pytest.approx((best.beta, best.misfit), rel=1e-3)


def test_many_time_steps_are_one_matrix(monkeypatch):
    spaces, heat = (
        Spaces(ioc_fem.shape("rectangle", 5)),
        operators.Heat(0.1, 700, diffusion="1 + x"),
    )
    u, v = np.random.default_rng(0).normal(size=50), np.arange(16.0)
    at_once = heat.discretise(spaces)
    found = at_once.apply(u), at_once.transpose(v)
    monkeypatch.setattr(equation, "MANY_STEPS", np.inf)
    marching = heat.discretise(spaces)
    assert at_once._all_steps is not None and marching._all_steps is None
    assert np.r_[found] == pytest.approx(np.r_[marching.apply(u), marching.transpose(v)], rel=1e-9)


def test_the_last_lower_solve_heeds_its_deadline():
    kktr = discretise(small(alpha=1e-6, y_d="x")).kktr
    hurried, patient = (LowerLevel(kktr, 0 * kktr.t, limit) for limit in (Deadline(0.0), None))
    for lower in (hurried, patient):
        lower.solve(kktr.u_box.origin, 1e-12)
    assert hurried.products <= 3 < 10 < patient.products
