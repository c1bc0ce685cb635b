import numpy as np
import pytest
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import nnls

import ioc_fem
from ioc_fem.errors import InputError
from ioc_fem.fem.quadrature import sample
from ioc_fem.fem.spaces import Spaces
from ioc_fem.model.assembly import discretise
from ioc_fem.operators import Heat, Identity, Integral, Poisson
from ioc_fem.results.lower import solve_lower
from tests.operators.cases import every_operator

W = "sin(3*x)*sin(5*y) + 0.3"


def by_least_squares(problem, w):
    """The solution by Lawson and Hanson's active set method, on dense matrices."""
    kktr = discretise(problem).kktr
    m, H = kktr.m, kktr.T.dense() / kktr.alpha + np.eye(len(kktr.t))
    g = sample(w, Spaces(problem.mesh), "w").means() + kktr.t / kktr.alpha - H @ kktr.u_box.lower
    R = cholesky(m[:, None] * H)
    return kktr.u_box.lower + nnls(R, solve_triangular(R, m * g, trans="T"), maxiter=100_000)[0]


@every_operator
@pytest.mark.parametrize("alpha", [1, 1e-3, 1e-6])
def test_the_solution_is_that_of_a_dense_solver(case, alpha):
    problem = case.problem(8, alpha=alpha, u_a="0.2*x - 0.1", y_d=0.02)
    lower = solve_lower(problem, W)
    assert lower.status == "converged" and lower.residual <= 1e-8
    assert lower.u == pytest.approx(by_least_squares(problem, W), abs=1e-7)
    u_a = discretise(problem).kktr.u_box.lower
    assert (np.minimum(lower.u - u_a, lower.xi) == 0).all()


@pytest.mark.parametrize("seed", range(20))
def test_random_matrices_on_which_plain_active_sets_can_cycle(seed):
    random = np.random.default_rng(seed)
    rows, mesh = random.integers(1, 80), ioc_fem.shape("interval", 60)
    A = random.standard_normal((rows, 60)) * np.logspace(0, -3, rows)[:, None] / 60
    alpha, y_d = 10 ** random.uniform(-6, 0), random.standard_normal(rows) / 50
    problem = ioc_fem.Problem(mesh, A, alpha=alpha, y_d=y_d, u_o=0)
    lower = solve_lower(problem, w := random.standard_normal(60))
    exact = by_least_squares(problem, w)
    assert lower.status == "converged"
    assert lower.u == pytest.approx(exact, abs=1e-7 * (1 + exact.max()))
    assert lower.y == pytest.approx(A @ lower.u)


def test_the_identity_has_a_closed_form():
    mesh = ioc_fem.shape("disk", 8)
    x, y = mesh.centroids.T
    lower = solve_lower(ioc_fem.Problem(mesh, Identity(), alpha=3, y_d="y", u_o=0), "x")
    assert lower.u == pytest.approx(np.maximum(y + 3 * x, 0) / 4)
    assert lower.xi == pytest.approx(np.maximum(-y - 3 * x, 0))


def test_a_solution_that_is_biactive_on_half_the_domain():
    mesh, alpha = ioc_fem.shape("rectangle", 16), 1e-6
    u = np.maximum(mesh.centroids[:, 0] - 0.5, 0)
    y_d = [mesh.measures @ u, mesh.measures @ (u * mesh.centroids[:, 1])]
    lower = solve_lower(ioc_fem.Problem(mesh, Integral([1, "y"]), alpha=alpha, y_d=y_d, u_o=0), u)
    assert lower.status == "converged" and lower.u == pytest.approx(u, abs=1e-8)


def test_the_residual_bounds_the_error():
    problem = ioc_fem.Problem(ioc_fem.shape("rectangle", 8), Poisson(), alpha=1e-5, u_o=0, u_a=-0.1)
    lower, norm = solve_lower(problem, W, tolerance=0.1), discretise(problem).kktr.norm_u
    error = norm(lower.u - by_least_squares(problem, W))
    assert 1e-9 < error <= lower.residual * 0.9  # u and w have norms below 0.9


def test_a_tolerance_beyond_rounding_is_not_claimed():
    problem = ioc_fem.Problem(ioc_fem.shape("rectangle", 8), Poisson(), alpha=1e-5, u_o=0, u_a=-0.1)
    lower = solve_lower(problem, W, tolerance=1e-20)
    assert lower.status == "stalled" and 1e-20 < lower.residual < 1e-12


@pytest.mark.parametrize(
    ("operator", "alpha", "budget"),
    [(Integral(), 1e-6, 20), (Poisson(), 1e-6, 100), (Heat(0.05, 2), 1e-3, 100)],
)
def test_the_number_of_products_does_not_grow_with_the_mesh(operator, alpha, budget):
    for divisions in (16, 64):
        mesh = ioc_fem.shape("rectangle", divisions)
        lower = solve_lower(ioc_fem.Problem(mesh, operator, alpha=alpha, u_o=0, u_a=-0.1), W)
        assert lower.status == "converged" and lower.products <= budget


def test_w_must_be_a_field():
    problem = ioc_fem.Problem(ioc_fem.shape("interval", 4), Integral(), alpha=1, u_o=0)
    assert not solve_lower(problem, 0).u.any()
    with pytest.raises(InputError, match="w: an array needs a value per cell"):
        solve_lower(problem, np.zeros(3))
