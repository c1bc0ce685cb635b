from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ioc_fem.mpcc import equations
from ioc_fem.mpcc.direction import ActiveSystem
from ioc_fem.mpcc.problem import dense
from ioc_fem.mpcc.projection import CoordinatePairs, project_pairs
from tests.mpcc.collection import formulas

entries = st.one_of(st.just(0.0), st.floats(1e-6, 1e6), st.floats(-1e6, -1e-6))
GRID = np.array(list(product([-2.0, -1.0, 0.0, 1.0, 3.0], repeat=4))).T


def in_m_set(a, b, mu, nu):
    weak = a >= 0 and b >= 0 and a * b == 0 and a * mu == 0 and b * nu == 0
    return weak and (mu * nu == 0 or (mu < 0 and nu < 0))


@pytest.fixture(scope="module")
def curved():
    return formulas(
        6,
        "exp(x1 - x2) + x3**2 * x4 + (x5 - x6)**4 + x1**2 + x2**2 + x6**2",
        g=["x1**2 - x3", "x4 * x5 - 1"],
        h=["sin(x1) + x2 * x6 + x3"],
        G=["x1 + x2**2", "x5 - x3 * x1"],
        H=["exp(x4) - 1", "x6 + x2"],
    )


def phi_derivative(v):
    """Of shape (2, 4, t): each row is ± the unit vector of the selected variable."""
    return (equations.selection(v)[:, None] == np.arange(4)[:, None]) * np.where(v < 0, -1.0, 1.0)


@pytest.mark.parametrize("function", [equations.phi, equations.theta])
def test_zeros_are_the_m_set_for_every_pattern_of_signs_and_ties(function):
    assert list(~function(GRID).any(axis=0)) == [in_m_set(*v) for v in GRID.T]


@given(st.tuples(entries, entries, entries, entries))
def test_zeros_are_the_m_set_at_any_scale(v):
    column = np.array(v)[:, None]
    assert (not equations.phi(column).any()) == in_m_set(*v)
    assert (not equations.theta(column).any()) == in_m_set(*v)


def test_phi_is_as_printed():
    v = np.hstack([GRID, np.random.default_rng(0).standard_normal((4, 500))])
    derivative = phi_derivative(v)[0]
    for (a, b, mu, nu), values, row in zip(v.T, equations.phi(v).T, derivative.T, strict=True):
        psi = max(-a, abs(b), abs(mu)), max(-b, abs(a), abs(nu)), max(abs(a), abs(b), mu, nu)
        (j,) = np.flatnonzero(row)
        second = (min(abs(b), abs(nu)), min(abs(a), abs(mu)), abs(b), abs(a))[j]
        assert tuple(values) == (min(psi), second)


def test_phi_is_newton_differentiable_of_infinite_order_on_the_m_set():
    roots = np.tile(GRID[:, [in_m_set(*v) for v in GRID.T]], 20)
    d = 1e-3 * np.random.default_rng(0).standard_normal(roots.shape)
    linear = (phi_derivative(roots + d) * d).sum(axis=1)
    assert equations.phi(roots + d) == pytest.approx(linear, abs=1e-15)


@pytest.mark.parametrize("seed", range(10))
def test_merit_gradient_passes_a_taylor_test(curved, seed):
    z, d = np.random.default_rng(seed).standard_normal((2, curved.n + curved.m))

    def merit(point):
        return equations.merit(curved, point[:6], point[6:])

    slope = equations.merit_gradient(curved, z[:6], z[6:]) @ d
    steps = 1e-4 / 2.0 ** np.arange(4)
    remainders = [abs(merit(z + t * d) - merit(z) - t * slope) for t in steps]
    assert np.polyfit(np.log(steps), np.log(remainders), 1)[0] > 1.9


@pytest.mark.parametrize("seed", range(10))
def test_direction_solves_the_printed_newton_system(curved, seed):
    """Away from ties F is smooth, so its Newton derivative is its derivative."""
    z = np.random.default_rng(seed).standard_normal(curved.n + curved.m)

    def F(point):
        return equations.residual(curved, point[:6], point[6:])

    DF = dense(np.array([(F(z + e) - F(z - e)) / 2e-6 for e in 1e-6 * np.eye(z.size)]).T)
    d = ActiveSystem(curved, drop=False).direction(z[:6], z[6:])
    assert (d is None) == (np.linalg.cond(DF) > 1e8)
    if d is not None:
        assert DF @ d == pytest.approx(-F(z), abs=1e-6 * (1 + abs(d).max()))


@given(entries, entries)
def test_projection_is_a_nearest_point(a, b):
    (p,), (q,) = project_pairs(np.array([a]), np.array([b]))
    assert min(p, q) == 0
    ray = np.concatenate([np.linspace(0, 2 * max(abs(a), abs(b)), 101), [abs(a), abs(b)]])
    nearest = min(np.hypot(ray - a, b).min(), np.hypot(a, ray - b).min())
    assert np.hypot(p - a, q - b) <= nearest


def test_projection_onto_shifted_coordinates_leaves_the_rest():
    project = CoordinatePairs(np.array([4, 0]), np.array([1, 2]), np.array([1.0, -1]), np.zeros(2))
    assert list(project(np.array([0.5, 2, 1, -7, 2.5]))) == [0.5, 2, 0, -7, 1]
