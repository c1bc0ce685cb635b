"""Every method, verdict and figure over every operator."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from matplotlib.figure import Figure

import ioc_fem
from ioc_fem.model.assembly import discretise
from ioc_fem.solvers.settings import Settings
from tests.operators.cases import every_operator
from tests.solvers.independent import Dense

SHORT = {"alm_max_evaluations": 300, "newton_max_iterations": 5}


@cache
def certified(case):
    return ioc_fem.solve(case.problem(4), certify=True)


def dense_residuals(s):
    """The equations of docs/mathematics/problem.md, by scikit-fem. Only S is ours."""
    data = {"alpha": 0.05, "beta": 1e-3, "y_d": 0, "u_a": lambda x: 0.1, "w_a": None}
    data |= {"u_o": lambda x: 8 * (x[0] - 0.3) + x[1], "zeta": lambda x: 0.2 * (1 - x[0])}
    d, kktr = Dense(s.mesh, "integral", **data), discretise(s.problem).kktr
    columns = kktr.T.apply(np.eye(len(d.m)))
    d.mT = columns.T @ (kktr.T.states.gram @ columns)
    primal, dual = s.scales.primal, s.scales.dual  # the domain has the measure 1
    xi = d.mT @ s.u / d.m - kktr.t + d.alpha * (s.u - d.B.T @ s.w[d.inner] / d.m)
    a, b, mu, nu = (
        (s.u - d.u_a) / primal,
        s.xi / d.alpha / primal,
        s.mu / dual,
        d.alpha * s.nu / dual,
    )
    branches = [[-a, abs(b), abs(mu)], [-b, abs(a), abs(nu)], [abs(a), abs(b), np.fmax(mu, nu)]]
    by_u, by_w = d.stationarity(s)
    return {
        "lower_level": d.norm(xi - s.xi) / d.alpha / primal,
        "complementarity": d.norm(np.minimum(a, b)),
        "bound": np.sqrt(d.B.sum(axis=1) @ s.lam[d.inner] ** 2) / dual,
        "stationarity_u": by_u / dual,
        "stationarity_w": by_w / dual,
        "stationarity_xi": d.alpha * d.norm(s.nu - s.p) / dual,
        "m_stationarity": d.norm(np.max(branches, axis=1).min(axis=0)),
    }


@every_operator
@pytest.mark.parametrize("method", ["alm", "newton", "alm-newton"])
def test_the_papers_methods_claim_no_more_than_they_reach(case, method):
    problem = replace(case.problem(4), solver=Settings(method, options=SHORT))
    solution = ioc_fem.solve(problem)
    expected = dense_residuals(solution)
    assert vars(solution.residuals) == pytest.approx(expected, rel=1e-6, abs=1e-10)
    error = max(expected.values())
    assert solution.status != "converged" or error < 1e-2
    assert not solution.stationarity.M or error < 1e-6


@every_operator
def test_the_papers_newton_method_finds_its_way_back_to_the_solution(case):
    best = certified(case)
    away = replace(best, w=best.w * (1 + 1e-4), p=best.p * (1 - 1e-4))
    again = ioc_fem.solve(replace(best.problem, solver=Settings("newton")), start=away)
    assert again.iterations > 0 and again.residuals.largest < 1e-8
    assert again.objective == pytest.approx(best.objective, rel=1e-8)


@every_operator
def test_every_verdict_is_decided_and_found_again_from_u_and_w(case):
    best = certified(case)
    assert best.stationarity.M and None not in vars(best.stationarity).values()
    assert best.lower_bound <= best.objective * (1 + 1e-9)
    assert ioc_fem.check(best.problem, best.u, best.w).verdict.stationarity == best.stationarity


@every_operator
def test_the_state_is_stored_and_drawn(case, tmp_path):
    best = certified(case)
    best.save(tmp_path / "out", plots=False)
    stored = ioc_fem.load_solution(tmp_path / "out")
    assert np.array_equal(stored.y, best.y)
    assert discretise(stored.problem).kktr.t == pytest.approx(discretise(best.problem).kktr.t)
    name = "u_o" if best.y is None else "y"
    ax = stored.plot(name, Figure().subplots())
    assert ax.collections or ax.images
