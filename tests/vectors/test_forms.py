"""A user's form on any element."""

from dataclasses import replace

import numpy as np
import pytest
import skfem
from skfem.helpers import curl, dd, ddot, div, dot, grad
from skfem.models.poisson import laplace

import ioc_fem
from experiments.synthetic import unit_mesh
from ioc_fem import InputError, Problem, operators, shape, solve_lower
from ioc_fem.model.assembly import discretise
from ioc_fem.operators import Form

SQUARE, BUMP = shape("rectangle", 4), "sin(pi*x)*sin(pi*y)"
flow = skfem.BilinearForm(
    lambda y, p, v, q, w: w.nu * ddot(grad(y), grad(v)) - p * div(v) - q * div(y)
)
darcy = skfem.BilinearForm(lambda s, y, t, v, w: -dot(s, t) + y * div(t) + div(s) * v)
maxwell = skfem.BilinearForm(lambda y, v, w: curl(y) * curl(v) + dot(y, v))
plate = skfem.BilinearForm(lambda y, v, w: ddot(dd(y), dd(v)))
HOOD = skfem.ElementVector(skfem.ElementTriP2()) * skfem.ElementTriP1()
MINI = skfem.ElementVector(skfem.ElementTriMini()) * skfem.ElementTriP1()
SWIRL = ["sin(2*y)", "cos(2*x)"]
SPIN = {"source": ["4*sin(2*y) + 1", "4*cos(2*x)"], "coefficients": {"nu": 1}}
WAVE = ["sin(pi*y)", "sin(pi*x)"]
CLAMPED = "x^2*(1 - x)^2*y^2*(1 - y)^2"
BENDING = "24*(x^2*(1 - x)^2 + y^2*(1 - y)^2) + 2*(2 - 12*x + 12*x^2)*(2 - 12*y + 12*y^2)"


def scalar(element, form=laplace, **keys):
    return Form(form, element=element, source=f"2*pi^2*{BUMP}", **keys), BUMP


ELEMENTS = {  # the form, its exact state, and the order of the error in L²
    "P3": (*scalar(skfem.ElementTriP3()), 4),
    "Crouzeix-Raviart": (*scalar(skfem.ElementTriCR()), 2),
    "Raviart-Thomas": (*scalar(skfem.ElementTriRT1() * skfem.ElementTriP0(), darcy, state=1), 1),
    "Mini": (Form(flow, element=MINI, boundary={"all": {"dirichlet": SWIRL}}, **SPIN), SWIRL, 2),
    "Nedelec": (
        Form(maxwell, element=skfem.ElementTriN1(), source=[f"(1 + pi^2)*{y}" for y in WAVE]),
        WAVE,
        1,
    ),
    "Morley": (Form(plate, element=skfem.ElementTriMorley(), source=BENDING), CLAMPED, 2),
}


@pytest.mark.parametrize("name", ELEMENTS)
def test_each_element_converges_at_its_order(name):
    (S, y, order), errors = ELEMENTS[name], []
    for n in (8, 16):
        mesh = unit_mesh(2, n)
        turned = np.random.default_rng(0).permuted(mesh.cells, axis=1)
        mesh = replace(mesh, cells=turned, coarser=None, grouping=None)
        found = discretise(Problem(mesh, S, alpha=1, u_o=0, boundaries={"all": 1})).S
        errors.append(found.misfit(y)(0 * found.spaces.m) ** 0.5)
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.15)


def test_quadratic_elements_on_a_line_are_exact_for_a_parabola():
    S = Form(laplace, element=skfem.ElementLineP2(), boundary={"right": {"robin": 1, "value": -1}})
    found = solve_lower(Problem(shape("interval", 3), S, alpha=1, u_o=0, u_a=2, u_b=2), 0)
    assert found.at("y", [0.1, 0.5]) == pytest.approx([0.09, 0.25])


@pytest.mark.parametrize("wall", [None, "right"])
def test_a_users_flow_is_the_built_in_one_and_is_stored_whole(wall, tmp_path):
    keys = {"boundary": {"top": {"dirichlet": ["x*(1 - x)", 0]}}, "control_on": wall}
    own = Form(flow, element=HOOD, coefficients={"nu": "1 + x"}, names=["y", "head"], **keys)
    probes = {"of": "y", "points": [[0.3, 0.6]], "values": [[0.1, 0.2]], "sigma": 0.1}
    data = {
        "u_o": ["y - 0.3", "x"],
        "y_o": ["x", 0],
        "y_d": [0, 0.1],
        "measurements": {"s": probes},
    }
    built_in = Problem(SQUARE, operators.Stokes("1 + x", **keys), alpha=0.01, beta=0.01, **data)
    expected, found = ioc_fem.solve(built_in), ioc_fem.solve(replace(built_in, operator=own))
    assert found.objective == pytest.approx(expected.objective, rel=1e-9)
    found.save(tmp_path, plots=False)
    again = ioc_fem.load_solution(tmp_path)
    assert again.at("head", [0.4, 0.3]) == pytest.approx(expected.at("pressure", [0.4, 0.3]))
    assert again.misfit_y == pytest.approx(expected.misfit_y)
    checked = ioc_fem.check(again.problem, again.u, again.w, bound=False)
    assert checked.stationarity.M and checked.objective == pytest.approx(found.objective)


def test_a_form_with_linear_elements_may_be_controlled_on_the_boundary():
    problem = Problem(SQUARE, operators.Poisson(control_on="top"), alpha=0.1, u_o="x", beta=0.01)
    own = ioc_fem.solve(replace(problem, operator=Form(laplace, control_on="top")))
    assert own.objective == pytest.approx(ioc_fem.solve(problem).objective, rel=1e-9)


REFUSED = [
    (Form(laplace, element=skfem.ElementTetP2()), "element: expected .*ElementTriP2.*ElementTetP2"),
    (Form(laplace, element=skfem.ElementTriP2), r"element: expected .*ElementTriP2\(\)"),
    (Form(laplace, element=HOOD), "assembling the form failed"),
    (Form(flow, element=HOOD), "assembling the form failed.*nu"),
    (Form(darcy, element=HOOD, state=2), "state: is 2, but the element has 2 parts"),
    (Form(flow, element=HOOD, names=["y", "p"]), "names: 'p' is taken"),
    (Form(flow, element=HOOD, names=["y"]), "names: needs a name for each part"),
    (replace(ELEMENTS["Morley"][0], boundary={"top": {"dirichlet": 1}}), "dirichlet: must be 0"),
    (Form(laplace, element=skfem.ElementTriHermite()), "element: has derivatives along x and y"),
    (Form(laplace, element=skfem.ElementTriP2(), dirichlet=False), "no unique solution"),
    (Form(skfem.BilinearForm(lambda y, v, w: y**2 * v), element=HOOD.elems[1]), "not linear"),
]


@pytest.mark.parametrize(("S", "message"), REFUSED)
def test_bad_forms_are_refused(S, message):
    with pytest.raises(InputError, match=message):
        ioc_fem.solve(Problem(SQUARE, S, alpha=1, u_o=0))
