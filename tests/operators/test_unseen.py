"""What the mesh cannot see gets a warning, and what it can see gets none."""

import warnings

import numpy as np
import pytest
import skfem
from skfem.helpers import dot

import ioc_fem
from ioc_fem import InputError, Problem, shape
from ioc_fem.fem.spaces import Spaces
from ioc_fem.files.examples import summaries
from ioc_fem.model.assembly import discretise
from ioc_fem.operators import Form, Heat, Poisson
from tests.operators.test_diffusion import discrete

SPOT = "exp(-1e5*((x - 0.53)^2 + (y - 0.47)^2))"


def form(term):
    return Form(skfem.BilinearForm(lambda y, v, _: dot(y.grad, v.grad) + term(y, v)))


@pytest.mark.parametrize(
    ("operator", "name", "divisions", "start"),
    [
        (Poisson("where(0.53 < x < 0.531, 1e-4, 1)"), "interval", 64, "diffusion: has a layer"),
        (Poisson("where(abs(x + y - 0.77) < 0.003, 1e3, 1)"), "box", 4, "diffusion: has a layer"),
        (Heat(1, 2, "where(x < 0.005, 1e-3, 1)"), "rectangle", 8, "diffusion: has a layer"),
        (Poisson([[1, 0], [0, "1 - 0.999*(0.4 < y < 0.6)"]]), "rectangle", 8, "diffusion: has a"),
        (Poisson(source=SPOT, sensors=[[0.5, 0.5]]), "rectangle", 16, "source: has a peak"),
        (Poisson(source=f"left_half*(1 + 1e5*{SPOT})"), "rectangle", 8, "source: has a peak"),
        (Poisson(source=lambda x, y: abs(x - 0.53) < 0.002), "rectangle", 8, "source: has a peak"),
        (Poisson(control="hypot(x - 0.52, y - 0.51) < 0.02"), "rectangle", 8, "control: has a"),
        (Poisson(reaction=-225), "rectangle", 8, "reaction: there are only 3.4 cells to a wave"),
        (Poisson(reaction=-19), "rectangle", 8, "reaction: the equation is near resonance"),
        (Poisson(reaction=-9.86), "interval", 512, "reaction: the equation is near resonance"),
        (form(lambda y, v: -49 * y * v), "rectangle", 16, "reaction: the equation is near res"),
        (Poisson(sensors=[[0.5, 0.5], [1, 0.3]]), "rectangle", 8, "sensors: a Dirichlet"),
        (Poisson(sensors=[[0.94, 0.34]]), "disk", 8, "sensors: a Dirichlet"),
    ],
)
def test_a_warning(operator, name, divisions, start):
    problem = Problem(
        shape(name, divisions), operator, alpha=1, u_o=0, regions={"left_half": "x < 0.6"}
    )
    (text,) = problem.operator.discretise(Spaces(problem.mesh)).warnings
    assert text.startswith(f"operator.{start}")


@pytest.mark.parametrize(
    "operator",
    [
        Poisson("x"),
        Poisson("exp(8*x)", source="sin(8*pi*x)"),
        Poisson("where(x > 0.52, 1e-4, 1)", source="x > 0.9"),
        Poisson("where(0.5 < x < 0.625, 1e-4, 1)", source="1/sqrt(hypot(x, y))"),
        Poisson("where(hypot(x - 0.5, y - 0.45) < 0.25, 1e-4, 1)"),
        Poisson(source="exp(-100*((x - 0.3)^2 + (y - 0.4)^2))"),
        Poisson(source=lambda x, y: np.arange(128.0)),  # it cannot be probed
        Poisson(reaction=-15),
        Poisson(reaction=-30),
        form(lambda y, v: -30 * y * v),
        Poisson(sensors=[[1, 0.3]], boundary={"right": {"neumann": 0}}),
    ],
)
def test_no_warning(operator):
    assert discrete(operator).warnings == ()


def test_the_resonance_warning_goes_with_a_wrong_state():
    for divisions, warned in ((8, True), (32, False)):
        mesh = shape("rectangle", divisions)
        S = discrete(Poisson(reaction=-19, source="sin(pi*x)*sin(pi*y)"), mesh)
        error = abs(S.uncontrolled_state.max() * (2 * np.pi**2 - 19) - 1)
        assert bool(S.warnings) == warned == (error > 0.25)


def test_the_coarser_meshes_are_not_probed():
    sizes = []
    operator = Poisson(source=lambda x, y: sizes.append(len(x)) or x)
    ioc_fem.solve(Problem(shape("rectangle", 40), operator, alpha=1, u_o="x"))
    assert min(sizes) < 3200 and sum(size > 3200 for size in sizes) == 1


def assert_silent(sources):
    assert sources
    with warnings.catch_warnings(action="error"):
        for source in sources:
            discretise(ioc_fem.load(source))


def test_no_example_gets_a_warning():
    assert_silent(list(summaries()))


def test_no_shared_problem_gets_a_warning(corpus):
    folders = ("reference", "model", "recovery", "stiff", "adaptive")
    assert_silent([path for name in folders for path in (corpus / name).rglob("*.toml")])


@pytest.mark.parametrize(
    "term",
    [
        lambda y, v: y**3 * v,
        lambda y, v: y * v**2,
        lambda y, v: abs(y) * v,
        lambda y, v: np.sqrt(y) * v,
        lambda y, v: np.sin(y) * v,
        lambda y, v: -1 * v,
        lambda y, v: y * y.grad[0] * v,
    ],
)
@pytest.mark.parametrize(("name", "divisions"), [("interval", 500), ("rectangle", 4), ("box", 2)])
def test_a_form_that_is_not_linear_is_refused(term, name, divisions):
    with pytest.raises(InputError, match="operator: the form is not linear"):
        discrete(form(term), shape(name, divisions))
