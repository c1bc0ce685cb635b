"""The prior of second order, and random loads with a prior's covariance."""

from dataclasses import replace

import numpy as np
import pytest
import skfem
from skfem.models.poisson import laplace, mass

import ioc_fem
from experiments.error_bars import noisy
from experiments.steering import KINDS, VECTORS, steered
from ioc_fem import operators
from ioc_fem.errors import InputError
from ioc_fem.model.assembly import assemble
from ioc_fem.model.roughness import random_load
from tests.problem_files import command, elsewhere, through_a_folder  # noqa: F401


def smooth(divisions, **keys):
    keys = {"alpha": 1, "u_a": None, "u_o": "x*sin(5*y)", "beta": 1e-4, "smoothness": 2} | keys
    return ioc_fem.Problem(ioc_fem.shape("rectangle", divisions), operators.Identity(), **keys)


def roughness(problem, w):
    model = assemble(problem)
    values = w(*problem.mesh.points.T)[~model.layout.held]
    return values @ model.kktr.prior.K @ values


def test_it_tends_to_the_norm_of_the_laplacian():
    def w(x, y):
        return np.sin(np.pi * x) * np.sin(np.pi * y)

    coarse, fine = (abs(roughness(smooth(n), w) / np.pi**4 - 1) for n in (16, 32))
    assert fine < 0.01 and 3.5 < coarse / fine < 4.5


def test_a_slope_at_a_free_boundary_costs_the_same_on_any_mesh():
    """∫ (∂w/∂n)² over the boundary is 2."""
    costs = [roughness(smooth(n, w_free=True), lambda x, y: x) for n in (32, 96)]
    assert costs == pytest.approx([2, 2], rel=0.04)
    assert abs(roughness(smooth(8, w_free=True), lambda x, y: 1 + 0 * x)) < 1e-9


def test_without_bounds_it_is_a_linear_problem():
    problem = smooth(6, u_o=(u_o := np.random.default_rng(0).random(72)))
    mesh = problem.mesh
    basis = skfem.Basis(
        skfem.MeshTri(mesh.points.T.copy(), mesh.cells.T.copy()), skfem.ElementTriP1()
    )
    inner = np.flatnonzero(~mesh.boundary)
    K = laplace.assemble(basis).toarray()[np.ix_(inner, inner)]
    lumped = mass.assemble(basis).toarray().sum(axis=1)[inner]
    to_u = (mesh.cells[:, :, None] == inner).mean(axis=1) / 2  # u = α w/(1 + α)
    weighted = to_u.T * mesh.measures
    w = np.linalg.solve(weighted @ to_u + 1e-4 * K @ (K / lumped[:, None]), weighted @ u_o)
    assert ioc_fem.solve(problem).w[inner] == pytest.approx(w, abs=1e-7)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("kind", ["wall", "field", "actuators", "elasticity"])
def test_random_loads_have_the_covariance_of_the_prior(kind, order):
    problem = steered(1, kind=kind, dimension=2, cases=0).problem
    model, random = assemble(replace(problem, smoothness=order)), np.random.default_rng(0)
    K, spaces = model.kktr.prior.K, model.layout.spaces
    loads = np.array([random_load(spaces, order, random) for _ in range(600)])
    wave = np.sin(
        spaces.mesh.points[spaces.interior] @ (2 + np.arange(spaces.mesh.points.shape[1]))
    )
    for v in (random.normal(size=K.shape[0]), wave):
        assert np.mean((loads @ v) ** 2) == pytest.approx(v @ K @ v, rel=0.2)


def test_it_finds_a_smooth_w_better_from_points():
    drawn = noisy(7, divisions=16, rows=300, stiffness=10, noise=0.03)
    first, second = (ioc_fem.solve(replace(drawn.problem, smoothness=k)) for k in (1, 2))
    assert drawn.error_of_w(second) < 0.7 * drawn.error_of_w(first)


@pytest.mark.parametrize("seed", range(12))
def test_it_combines(seed):
    drawn = steered(seed, kind=(KINDS + VECTORS)[seed])
    model = assemble(replace(drawn.problem, smoothness=2))
    w = (drawn.w - model.layout.w(0 * model.kktr.ell))[~model.layout.held]
    problem = replace(model.problem, beta=3 / (w @ model.kktr.prior.K @ w))
    found = ioc_fem.solve(problem)
    assert found.status == "converged" and found.stationarity.M
    assert found.objective < drawn.at_true_w  # either prior charges 1.5 for the true w


def test_it_is_certified_stored_and_not_covered_by_the_theorem():
    problem = smooth(8, u_a=0.05)
    found = ioc_fem.solve(problem, certify=True)
    assert found.stationarity.M and 0.9 * found.objective < found.lower_bound <= found.objective
    assert through_a_folder(problem).smoothness == 2
    said = command("study", "out/resolved.toml", "--levels", "2", "--no-plots", "--out", "study")
    assert "not covered" in said and "a prior of second order" in " ".join(said.split())


@pytest.mark.parametrize("order", [0, 3, 1.5, "much"])
def test_other_orders_are_refused(order):
    with pytest.raises(InputError, match=r"upper\.smoothness"):
        smooth(2, smoothness=order)
