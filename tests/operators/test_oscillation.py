"""A warning comes where the state really overshoots its known bound, and nowhere else."""

import numpy as np
import pytest
import skfem
from skfem.helpers import dot, grad

import ioc_fem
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
