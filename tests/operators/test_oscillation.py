"""A warning comes where the state really overshoots its known bound, and nowhere else."""

import warnings

import numpy as np
import pytest
import skfem
from skfem.helpers import dot, grad
from typer.testing import CliRunner

import ioc_fem
from ioc_fem.cli import app
from ioc_fem.fem.spaces import Spaces
from ioc_fem.operators import Form, Heat, Poisson

N = 8
H = 1 / N


def convection(kappa):
    return skfem.BilinearForm(lambda y, v, _: kappa * dot(grad(y), grad(v)) + grad(y)[0] * v)


def discrete(operator, name="rectangle"):
    mesh = ioc_fem.shape(name, N)
    return operator.bind(mesh).discretise(Spaces(mesh))


# From d and a coarseness, to an operator whose exact state for u = 1 is below the bound.
FAMILIES = {
    "Péclet": (lambda d, r: Poisson(H / 2 / r, [1, 0, 0][:d]), lambda x: x, 0.9, 2),
    "form's cell Péclet": (lambda d, r: Form(convection(H / 2 / r)), lambda x: x, 0.9, 5),
    "Damköhler": (lambda d, r: Poisson(H**2 / r, reaction=1), np.ones_like, 5, 24),
    "does not cross a cell": (lambda d, r: Heat(H**2 / r, 20), np.ones_like, 1, 24),
}


@pytest.mark.parametrize(("d", "name"), [(1, "interval"), (2, "rectangle"), (3, "box")])
@pytest.mark.parametrize("family", FAMILIES)
def test_the_warning_goes_with_an_overshoot(family, d, name):
    build, bound, fine, coarse = FAMILIES[family]
    for coarseness in (fine, coarse):
        S = discrete(build(d, coarseness), name)
        x = S.spaces.mesh.points[S.spaces.interior, 0]
        overshoot = (S.apply(np.ones(len(S.spaces.m))) - bound(x)).max()
        if coarseness == fine:
            assert overshoot < 0.01 and not S.warnings
        else:
            assert overshoot > 0.1 and [family in text for text in S.warnings] == [True]


def test_the_number_and_the_remedy_are_right():
    (text,) = discrete(Poisson(1e-2, [1, 0], sensors=[[0.5, 0.5]])).warnings
    assert "reaches 6.25 " in text and "128 of 128 cells" in text and "3 times" in text
    problem = ioc_fem.Problem(ioc_fem.shape("rectangle", N), Poisson(1e-2, [1, 0]), alpha=1, u_o=0)
    for times in (2, 3):
        S = problem.operator.discretise(Spaces(problem.refined(times).mesh))
        assert bool(S.warnings) == (times == 2)


def test_only_the_cells_length_along_the_flow_counts():
    mesh = ioc_fem.shape("rectangle", [64, 2])
    for b, warned in (([1, 0], False), ([0, 1], True), (["x < 0", 0], False)):
        assert bool(Poisson(1e-2, b).bind(mesh).discretise(Spaces(mesh)).warnings) == warned


def test_a_form_with_streamline_diffusion_is_left_alone():
    form = skfem.BilinearForm(lambda y, v, _: grad(y)[0] * (v + H / 2 * grad(v)[0]) + 1e-6 * y * v)
    assert not discrete(Form(form)).warnings


def problem(diffusion, operator=None):
    operator = operator or Poisson(diffusion, [1, 0])
    return ioc_fem.Problem(ioc_fem.shape("rectangle", 32), operator, alpha=1, u_o="x")


@pytest.mark.parametrize(
    "use",
    [
        ioc_fem.solve,
        lambda problem: ioc_fem.solve_lower(problem, 0),
        lambda problem: ioc_fem.check(problem, 1, 0, bound=False),
        lambda problem: ioc_fem.study(problem, 1),
    ],
    ids=["solve", "solve_lower", "check", "study"],
)
@pytest.mark.parametrize(("diffusion", "count"), [(1e-2, 1), (2e-2, 0)])
def test_users_are_warned_once_and_only_of_their_own_mesh(use, diffusion, count):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        use(problem(diffusion))
    assert ["Péclet" in str(warning.message) for warning in caught] == [True] * count


def test_the_commands_warn_too_also_of_a_stored_form(tmp_path):
    keys = ["mesh.divisions=8", "operator.diffusion=1e-2", "operator.advection=[1, 0]"]
    words = ["poisson", "--no-plots", *(f"--set={key}" for key in keys)]
    with pytest.warns(UserWarning, match="Péclet"):
        ioc_fem.solve(problem(0, Form(convection(1e-3)))).save(tmp_path / "form", plots=False)
    for command in (
        ["solve", *words, "--out", f"{tmp_path}/a"],
        ["study", *words, "--levels", "1", "--out", f"{tmp_path}/b"],
        ["check", f"{tmp_path}/a", "--no-bound"],
        ["check", f"{tmp_path}/form", "--no-bound"],
    ):
        assert CliRunner().invoke(app, command).stderr.count("cell Péclet number") == 1
