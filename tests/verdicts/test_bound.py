from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg

import ioc_fem
from ioc_fem.clock import Deadline
from ioc_fem.core.constraints import Box
from ioc_fem.core.coupling import Coupling
from ioc_fem.core.kktr import Point
from ioc_fem.core.objective import Sum, Tracking
from ioc_fem.model.assembly import discretise
from ioc_fem.verdicts import convexity, global_bound
from ioc_fem.verdicts.convexity import verified_minorant
from tests.core.unknowns import unknowns
from tests.verdicts.enumeration import global_minimum
from tests.verdicts.manufactured import OPERATORS, dense_rows, plain

# The best known objectives at 512 triangles, and the bounds of a dense computation.
REFERENCE = {
    "paper-1": (2.0, 1.999989573),
    "paper-2": (1.877131734, 1.877121944),
    "plateau": (416.476767309, 415.487146),
    "saddle": (339.755929271, 339.051095),
    "poisson": (124.588254752, 124.588254),
    "poisson-hard": (420.74396466, 420.707739),
}


def random_problem(seed):
    rng = np.random.default_rng(seed)
    operator = [*OPERATORS][seed % len(OPERATORS)]
    kktr = plain(operator, *[(1, 6), (2, 2)][seed % 4 == 0], alpha=10 ** rng.uniform(-3, 1))
    cells, vertices = kktr.P.shape
    weight, u_o = rng.uniform(0.2, 2, cells), 5 * rng.standard_normal(cells)
    beta = 10 ** rng.uniform(-3, 0)
    return replace(
        kktr,
        c=Sum((Tracking(kktr.m, weight, u_o, 0.0),)),
        t=kktr.T.normal(rng.standard_normal(cells)),
        u_box=Box(0.2 * rng.standard_normal(cells)),
        prior=replace(kktr.prior, beta=beta, z=kktr.ell * rng.standard_normal(vertices)),
        w_box=Box(np.full(vertices, rng.choice([-np.inf, -0.1]))),
    )


def hessian(kktr, sigma):
    a, b, _ = dense_rows(kktr)
    product = a.T @ (kktr.m[:, None] * b)
    blocks = np.diag(kktr.m * kktr.c.terms[0].weight), kktr.beta * kktr.prior.K.toarray()
    return scipy.linalg.block_diag(*blocks) + sigma * (product + product.T)


def anywhere(kktr, rng):
    """A point that is neither feasible nor stationary, and far above the minimum."""
    u, xi, p, mu = 10 * rng.standard_normal((4, len(kktr.u_box.lower)))
    w, lam = rng.standard_normal((2, len(kktr.ell)))
    return Point(u, w, xi, p, mu, p, lam)


def test_the_global_minimum_is_never_below_the_bound(monkeypatch):
    tight = 0
    for seed in range(30):
        kktr = random_problem(seed)
        least, point = global_minimum(kktr), anywhere(kktr, np.random.default_rng(seed))
        for iterations in (0, 2, 60):  # it is a bound however early the method stops
            monkeypatch.setattr(global_bound, "_ITERATIONS", iterations)
            value = global_bound.lower_bound(Coupling(kktr), point, Deadline()).value
            assert value <= least + 1e-9 * abs(least), (seed, iterations)
        tight += value >= least - 0.05 * abs(least)
    assert tight >= 10


@pytest.mark.parametrize("operator", OPERATORS)
@pytest.mark.parametrize("alpha", [1e-6, 1e-2])
def test_sigma_is_just_below_the_limit_of_convexity(operator, alpha):
    kktr = plain(operator, 2, 11, alpha)
    minorant = verified_minorant(Coupling(kktr), Deadline())
    H = hessian(kktr, minorant.sigma)
    assert np.linalg.eigvalsh(H)[0] > 0 > np.linalg.eigvalsh(hessian(kktr, 1.1 * minorant.sigma))[0]

    r = np.random.default_rng(0).standard_normal(len(H))
    euclidean = r * np.sqrt(np.r_[kktr.m, kktr.ell])
    exact = euclidean @ np.linalg.solve(H, euclidean)
    assert minorant.dual_norm_squared(*np.split(r, [len(kktr.u_box.lower)])) >= exact


@pytest.mark.parametrize("name", REFERENCE)
def test_gaps_at_512_triangles(name):
    problem = ioc_fem.load(name, {"mesh.divisions": 16})
    found = global_bound.lower_bound(
        Coupling(discretise(problem).kktr), unknowns(ioc_fem.solve(problem)), Deadline()
    )
    best, reference = REFERENCE[name]
    assert -1e-9 <= best - found.value <= 1.01 * (best - reference) + 1e-6
    assert found.iterations <= 15


def test_other_objectives_get_no_bound():
    problem = ioc_fem.load("paper-2")
    huber = replace(problem, u_o=None, objective=ioc_fem.objectives.Huber(1.0, 0.1))
    verdict = ioc_fem.solve(huber, certify=True).verdict
    assert verdict.stationarity.M and verdict.lower_bound is None
    assert "quadratic" in verdict.details()["lower bound"]


def test_the_same_is_proved_without_cholmod(monkeypatch):
    problem = ioc_fem.load("poisson-hard", {"mesh.divisions": 20})
    solution = ioc_fem.solve(problem)
    expected = ioc_fem.check(problem, solution.u, solution.w)
    monkeypatch.setattr("ioc_fem.linalg.direct.has_cholmod", lambda: False)
    found = ioc_fem.check(problem, solution.u, solution.w)
    assert found.stationarity == expected.stationarity and found.stationarity.S
    assert found.verdict.gap == pytest.approx(expected.verdict.gap, rel=1e-2)


@pytest.mark.parametrize("name", ["paper-2", "saddle", "poisson"])
def test_the_limit_of_convexity_is_not_searched_for(monkeypatch, name):
    coupling, tried = Coupling(discretise(ioc_fem.load(name)).kktr), []
    definite = convexity._definite
    monkeypatch.setattr(convexity, "_definite", lambda *a: tried.append(a) or definite(*a))
    sigma = verified_minorant(coupling, Deadline()).sigma
    assert len(tried) == 2 and definite(*tried[0][:3], 1.02 * sigma) is None
