"""The estimate against what it stands for: a true solve on the refined mesh, or an exact value."""

from dataclasses import replace

import numpy as np
import pytest
import skfem
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, splu
from skfem.helpers import dot

import ioc_fem
from ioc_fem import Problem, shape
from ioc_fem.estimation.estimate import Estimate
from ioc_fem.estimation.marking import adapted
from ioc_fem.model.assembly import discretise
from ioc_fem.objectives import Huber
from ioc_fem.operators import Custom, Form, Heat, Identity, Integral, Poisson

SQUARE = shape("rectangle", 16)
WAVE = {"u_o": "4*sin(5*x)*y", "beta": 0.1}
MIXED = {
    "left": {"dirichlet": "0.2*sin(6*y)"},
    "top": {"neumann": "x"},
    "right": {"robin": 2, "value": "y"},
}


class Green(Custom):
    """Known by its products only."""

    states = "interior"

    def matrix(self, spaces):
        solve, B = splu(spaces.K.tocsc()).solve, spaces.coupling
        return LinearOperator(B.shape, lambda u: solve(B @ u), lambda v: B.T @ solve(v))


class Scaled(Custom):
    """It does not smooth, and does not say so."""

    states = "cells"

    def matrix(self, spaces):
        return sparse.diags_array(1 + spaces.mesh.centroids[:, 0])


@skfem.BilinearForm
def anisotropic(y, v, _):
    return dot(y.grad, v.grad) + 3 * y.grad[0] * v.grad[0] + y.grad[1] * v


def on_square(operator, alpha=0.05, **data):
    return Problem(SQUARE, operator, alpha=alpha, **data)


# Each with the part that it cannot do without.
CASES = {
    "corner": ("w", ioc_fem.load("corner").refined()),
    "plateau": ("w", ioc_fem.load("plateau").refined()),
    "obstacle": ("w", on_square(Identity(), u_o=0, zeta=60, w_a="0.1 - (x-0.5)**2 - (y-0.5)**2")),
    "identity": ("u", on_square(Identity(), y_d="sin(5*x)*y", u_o="cos(4*y)", y_o="x", u_b=0.6)),
    "curved bounds": ("u", on_square(Poisson(), u_a="sin(7*x) - 1", u_b="1 + y**2", **WAVE, y_d=1)),
    "integral": ("state", on_square(Integral([1, "x < 0.37"]), y_d=[0.5, 0.1], **WAVE)),
    "poisson": ("state", ioc_fem.load("poisson").refined()),
    "advection": ("state", on_square(Poisson(0.05, [1, 0.4], 1), y_d="y/2", **WAVE)),
    "sensors": ("state", on_square(Poisson(sensors=[[0.3, 0.3]]), 1e-3, y_d=0.05, u_o="2*x")),
    "conditions": (
        "state",
        on_square(Poisson(boundary=MIXED, control="x > 0.25", observe="y > 0.3"), y_d=0.4, u_o="y"),
    ),
    "observed state": ("state", on_square(Poisson(), y_o="0.05*sin(4*x)*y", u_b=2, beta=1e-4)),
    "heat": ("state", on_square(Heat(0.05, 11, boundary=MIXED, source=2), 1, y_d=2, y_o="x*y")),
    "form": ("state", on_square(Form(anisotropic), 1e-3, y_d=0.02, u_o="2*y")),
    "products": ("state", on_square(Green(), 1e-3, y_d=0.05, u_o="2*y")),
    "diagonal": ("u", on_square(Scaled(), y_d="sin(5*x)*y", u_o="cos(4*y)")),
    "jump": ("data", on_square(Identity(), u_o="3*(x < 0.41)")),
    "huber": ("u", on_square(Identity(), y_d="x*y", objective=Huber("sin(5*x)", 0.3))),
    "disk": ("data", Problem(shape("disk", 16), Poisson(source=1), alpha=1, y_d="x", u_o="2 + x")),
    "interval": (
        "u",
        Problem(shape("interval", 64), Poisson(), alpha=0.01, u_o="sin(9*x)", beta=1e-4),
    ),
    "stretched": (
        "w",
        Problem(shape("rectangle", [8, 240]), Identity(), alpha=1, u_o=0, zeta="x - y"),
    ),
    "box": ("w", Problem(shape("box", 6), Poisson(), alpha=0.01, y_d=0.01, u_o="9*x*y", beta=0.1)),
}


def estimated(problem, thorough=False):
    solution = ioc_fem.solve(problem)
    return solution, Estimate.of(discretise(problem), solution, thorough)


@pytest.mark.parametrize("name", CASES)
def test_the_estimate_foretells_what_refinement_changes(name):
    part, problem = CASES[name]
    solution, estimate = estimated(problem)
    change = ioc_fem.solve(problem.refined(), start=solution).objective - solution.objective
    sizes = np.abs(estimate.parts).sum()
    # Where the parts cancel, each is still right to a few percent.
    allowed = max(0.1 * abs(change), 0.03 * sizes)
    assert 3 / 4 * estimate.signed == pytest.approx(change, abs=allowed)
    assert 3 / 4 * abs(getattr(estimate, part).sum()) > 2 * allowed
    assert estimate.eta.min() >= 0
    assert estimate.eta.sum() == pytest.approx(max(abs(estimate.signed), 0.04 * sizes))


def test_an_analytic_error():
    """−w″ = 1 without any pull of u: J = −1/24, and the interpolant's is higher by h²/24."""
    problem = Problem(shape("interval", 10), Identity(), alpha=1, u_a=0, u_b=0, u_o=0, zeta=-1)
    solution, estimate = estimated(problem)
    assert solution.objective == pytest.approx((0.01 - 1) / 24)
    assert estimate.eta.sum() == pytest.approx(0.01 / 24, rel=0.01)


def test_an_exact_solution_has_no_error():
    assert estimated(ioc_fem.load("paper-1"))[1].eta.sum() < 1e-14


def test_the_estimate_has_the_units_of_the_objective():
    def eta(length, size):
        mesh = shape("l-shape", 8, [[-length, length]] * 2)
        data = {"y_d": f"{size}*0.2*x/{length}", "u_o": 2 * size, "w_a": -0.02 * size}
        problem = Problem(mesh, Poisson(length**2), alpha=0.1, beta=length**2, **data)
        return estimated(problem)[1].eta / (length * size) ** 2

    assert eta(1e-3, 1e5) == pytest.approx(eta(1, 1), rel=1e-4)


def test_a_large_operator_of_unknown_cost_stays_on_its_mesh_unless_the_study_is_adaptive():
    sizes = []

    class Watched(Green):
        def matrix(self, spaces):
            sizes.append(len(spaces.m))
            return super().matrix(spaces)

    problem = Problem(shape("rectangle", 24), Watched(), alpha=0.01, y_d="0.1*x", **WAVE)
    guessed = estimated(problem)[1]
    assert max(sizes) == 1152 and not guessed.state.any() and not guessed.whole
    thorough = estimated(problem, thorough=True)[1]
    assert max(sizes) == 4608 and thorough.state.any() and thorough.whole
    for part in ("w", "u"):
        assert getattr(guessed, part).sum() == pytest.approx(getattr(thorough, part).sum(), rel=0.3)


def test_a_jump_of_the_diffusion_within_cells_does_not_swamp_the_indicator():
    """Both its true error and the sizes of its shares are of order h, and not of order 1."""
    problem = on_square(Poisson("1 + 20*(x + 0.3*y < 0.6)"), 1e-3, y_d=0.05, u_o="2*y")
    coarse, fine = (
        np.abs(estimated(replace(problem, mesh=shape("rectangle", n)))[1].state).sum()
        for n in (12, 48)
    )
    assert fine < coarse / 4


@pytest.mark.parametrize(("name", "divisions"), [("interval", 50), ("l-shape", 12), ("box", 5)])
def test_the_next_mesh_has_twice_the_cells_and_splits_those_of_largest_error(name, divisions):
    mesh = shape(name, divisions)
    eta = np.exp(-6 * np.linalg.norm(mesh.centroids, axis=1))
    fine = adapted(mesh, eta)
    assert 1.9 * len(mesh.cells) <= len(fine.cells) <= 2 * len(mesh.cells)
    pieces = np.bincount(fine.coarser.parents)
    assert pieces[eta.argmax()] >= 4 and pieces[eta.argmin()] == 1


def test_intervals_stay_above_the_floor_while_wider_ones_are_left():
    mesh = shape("interval", 16)
    while len(mesh.cells) < 16_000:
        mesh = adapted(mesh, (mesh.centroids[:, 0] < 0.25) * mesh.measures**3)
    assert mesh.measures.min() == pytest.approx(2**-15)


def test_without_an_error_the_largest_cells_are_split():
    mesh = shape("interval", 4)
    for _ in range(3):
        mesh = adapted(mesh, np.zeros(len(mesh.cells)))
    assert mesh.measures == pytest.approx(1 / 32)


@pytest.mark.parametrize("name", ["conditions", "observed state", "heat", "products", "disk"])
def test_the_next_levels_model_gives_the_same_estimate(name):
    problem = CASES[name][1]
    solution, alone = estimated(problem)
    shared = Estimate.of(discretise(problem), solution, refined=discretise(problem.refined()))
    assert shared.eta == pytest.approx(alone.eta, rel=1e-6, abs=1e-9 * alone.eta.max())
