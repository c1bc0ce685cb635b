from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import lsq_linear

import ioc_fem
from ioc_fem.core.residuals import residuals
from ioc_fem.model.assembly import discretise
from ioc_fem.mpcc.verdicts.least_norm import least_norm
from ioc_fem.verdicts import multipliers, normal_equations
from ioc_fem.verdicts.certify import certify
from ioc_fem.verdicts.least_norm import least_norm_certificate
from tests.core.unknowns import unknowns
from tests.verdicts.manufactured import (
    OPERATORS,
    manufacture,
    plain,
    with_price,
    without_multipliers,
)


def least_norm_point(kktr, point):
    found = least_norm_certificate(kktr, point)
    return found and found.point


def plateau(operator, divisions, alpha):
    """An S-stationary point with a biactive strip, so that its multipliers are not unique."""
    kktr, rng = plain(operator, 2, divisions, alpha), np.random.default_rng(0)
    mesh = ioc_fem.shape("rectangle", divisions)
    kind = np.digitize(mesh.centroids[:, 0], [0.25, 0.75]) - 1
    contact = mesh.points[~mesh.boundary, 1] < 0.4
    return (
        *manufacture(kktr, rng, kind, -rng.integers(0, 2, (2, kind.size)), contact),
        kind,
        contact,
    )


@pytest.mark.parametrize("operator", OPERATORS)
def test_least_norm_agrees_with_dense_least_squares(operator):
    kktr, point, kind, contact = plateau(operator, 4, 0.1)
    cells, vertices = kind.size, contact.size
    A = np.eye(cells) + kktr.T.dense() / kktr.alpha
    means = kktr.loads.toarray() / kktr.ell[:, None]
    B = np.hstack([np.vstack([A, -means]), np.eye(cells + vertices)])
    c = np.r_[kktr.c.gradient(point.u), kktr.gradient_w(point.w)]
    present = np.r_[kind >= 0, kind <= 0, contact]
    upper = np.where(np.r_[kind == 0, kind == 0, contact], 0, np.inf)[present]
    root = np.sqrt(np.r_[kktr.m, kktr.m, kktr.ell])[present]
    stacked = np.vstack([1e5 * B[:, present], np.diag(root)])
    expected = lsq_linear(stacked, np.r_[-1e5 * c, 0 * root], (-np.inf, upper), "bvls", tol=1e-15).x

    found = least_norm_point(kktr, without_multipliers(point))
    y = np.r_[kktr.alpha * found.p, found.mu, found.lam]
    assert y[present] == pytest.approx(expected, abs=1e-4)
    assert not y[~present].any()


@pytest.mark.parametrize(("operator", "alpha"), [("weights", 1e-6), ("poisson", 1e-3)])
def test_least_norm_does_not_depend_on_the_hint(operator, alpha):
    kktr, point, _, _ = plateau(operator, 10, alpha)
    hinted, blind = (least_norm_point(kktr, p) for p in (point, without_multipliers(point)))
    assert residuals(kktr, blind).largest < 1e-8
    assert hinted.p == pytest.approx(blind.p, abs=1e-6 / alpha)
    assert np.linalg.norm(blind.p) < np.linalg.norm(point.p)


def test_there_are_no_multipliers_at_a_point_that_is_not_stationary():
    kktr, point, _, _ = plateau("integral", 10, 0.1)
    assert (
        least_norm_point(with_price(kktr, kktr.prior.z + np.arange(kktr.prior.z.size)), point)
        is None
    )


def test_the_work_does_not_grow_with_the_mesh(monkeypatch):
    solves, gmres = [], normal_equations.gmres
    monkeypatch.setattr(
        normal_equations, "gmres", lambda *a, **k: solves.append(1) or gmres(*a, **k)
    )
    for divisions in (16, 64):
        problem = ioc_fem.load("paper-2", {"mesh.divisions": divisions})
        solution = ioc_fem.solve(problem)
        solves.clear()
        assert least_norm_point(discretise(problem).kktr, unknowns(solution)) is not None
        assert 0 < len(solves) <= 16


@pytest.mark.parametrize("name", ["paper-1", "paper-2"])
def test_the_sign_pattern_does_not_follow_the_solvers_ties(name):
    problem = ioc_fem.load(name)
    kktr, solution = discretise(problem).kktr, ioc_fem.solve(problem)
    # The other M-multipliers: μ = 0 and ν > 0 on the biactive cells.
    biactive = solution.verdict.biactive
    other = replace(unknowns(solution), p=biactive / (kktr.alpha + kktr.m[biactive].sum()))
    for found in (least_norm_point(kktr, other), certify(kktr, other, bound=False).point):
        assert not found.p.any() and found.mu == pytest.approx(1)


def test_the_multipliers_that_decide_s_are_not_sought_twice(monkeypatch):
    problem = ioc_fem.load("plateau", {"mesh.divisions": 16})
    kktr, solution, sought = discretise(problem).kktr, ioc_fem.solve(problem), []

    def counted(system, signs, *rest):
        sought.append(signs.tobytes())
        return least_norm(system, signs, *rest)

    monkeypatch.setattr(multipliers, "least_norm", counted)
    assert least_norm_certificate(kktr, unknowns(solution)).verdict.stationarity.S
    assert len(sought) == len(set(sought)) > 0


def with_a_peak():
    """Around it, a quarter of the domain is biactive."""
    peak = "30*exp(-200*((x + 0.4)**2 + (y + 0.4)**2)) - 1"
    keys = {"alpha": 1e-2, "y_d": 0.01, "u_o": peak, "beta": 1e-3, "w_a": -0.05}
    return ioc_fem.Problem(ioc_fem.shape("l-shape", 48), ioc_fem.operators.Poisson(), **keys)


@pytest.mark.parametrize(
    ("problem", "most"), [(with_a_peak(), 20), (ioc_fem.load("poisson", {"mesh.divisions": 32}), 1)]
)
def test_known_multipliers_shorten_the_search_and_change_nothing(monkeypatch, problem, most):
    kktr, point = discretise(problem).kktr, unknowns(ioc_fem.solve(problem))
    factorised, create = [], multipliers.NormalEquations
    monkeypatch.setattr(
        multipliers, "NormalEquations", lambda *a, **k: factorised.append(1) or create(*a, **k)
    )
    quick, steps = least_norm_point(kktr, point), len(factorised)
    general = least_norm_point(kktr, without_multipliers(point))
    assert steps <= most and steps < len(factorised) - steps
    for name in ("p", "mu"):
        expected = getattr(general, name)
        assert kktr.norm_u(getattr(quick, name) - expected) <= 1e-4 * kktr.norm_u(expected)
