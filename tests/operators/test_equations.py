"""poisson, heat and forms against manufactured solutions and scikit-fem's own assembly."""

import numpy as np
import pytest
import skfem
from skfem.helpers import dot, grad
from skfem.models import laplace

import ioc_fem
from ioc_fem.errors import InputError
from ioc_fem.fem.quadrature import Samples, sample
from ioc_fem.fem.spaces import Spaces
from ioc_fem.geometry.mesh import from_file
from ioc_fem.geometry.shapes import shape
from ioc_fem.linalg import direct
from ioc_fem.model.assembly import discretise
from ioc_fem.operators import Form, Heat, Integral, Poisson, Traits
from ioc_fem.readers.mesh_file import clean_mesh

BLOCKS = ("interval", "rectangle", "box")
SQUARE = shape("rectangle", 6)


def discrete(operator, mesh=SQUARE, **data):
    return discretise(ioc_fem.Problem(mesh, operator, alpha=1, u_o=0, **data))


def state_error(operator, mesh, u, y):
    S = discrete(operator, mesh).S
    state = S.state_of(sample(u, S.spaces, "u").means())
    error = sample(state, S.spaces, "y").values - sample(y, S.spaces, "y").values
    return np.sqrt(Samples(S.spaces, error**2).integral())


def sines(d, derivative=None):
    return "*".join(f"pi*cos(pi*{a})" if a == derivative else f"sin(pi*{a})" for a in "xyz"[:d])


@pytest.mark.parametrize(("d", "divisions"), [(1, 32), (2, 16), (3, 8)])
@pytest.mark.parametrize("general", [False, True])
def test_poisson_converges_at_second_order(d, divisions, general):
    y = sines(d)
    operator, u = Poisson(), f"{d}*pi**2*{y}"
    if general:
        b = ["3 + y", "-2*x", "1"][:d]
        operator = Poisson(diffusion="1 + x*x", advection=b, reaction="4*x")
        u = f"(1 + x*x)*{u} - 2*x*{sines(d, 'x')} + 4*x*{y}"
        u += "".join(f" + ({b_i})*{sines(d, axis)}" for b_i, axis in zip(b, "xyz", strict=False))
    coarse, fine = (
        state_error(operator, shape(BLOCKS[d - 1], n), u, y) for n in (divisions, 2 * divisions)
    )
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.1)
    assert fine < 0.01


def test_poisson_on_the_disk():
    coarse, fine = (state_error(Poisson(), shape("disk", n), 4, "1 - x*x - y*y") for n in (16, 32))
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.1)


def test_heat_converges_at_first_order_in_time():
    mesh, y = shape("interval", 400), "exp(-0.1*pi**2)*sin(pi*x)"
    coarse, fine = (state_error(Heat(0.2, n, 0.5), mesh, "sin(pi*x)", y) for n in (16, 32))
    assert np.log2(coarse / fine) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("cholmod", [True, False])
@pytest.mark.parametrize(("wind", "reaction"), [(0, 2), (0, -60), (7, 2)])
def test_poisson_is_the_form_that_scikit_fem_assembles(wind, reaction, cholmod, monkeypatch):
    if not cholmod:
        monkeypatch.setattr(direct, "has_cholmod", lambda: False)

    @skfem.BilinearForm
    def form(y, v, w):
        transport = wind * (w.x[1] * grad(y)[0] - grad(y)[1])
        return (2 + w.x[0]) * dot(grad(y), grad(v)) + (transport + reaction * w.x[0] ** 2 * y) * v

    ours = Poisson("2 + x", [f"{wind}*y", -wind], f"{reaction}*x*x", observe="y*y")
    a, b = (discrete(S, shape("l-shape", 24), y_d="x") for S in (ours, Form(form, observe="y*y")))
    assert a.kktr.t == pytest.approx(b.kktr.t, rel=1e-9, abs=1e-13)
    assert a.S.normal(a.kktr.t) == pytest.approx(b.S.normal(a.kktr.t), rel=1e-9, abs=1e-15)


def test_the_observed_region_weights_the_desired_state_too():
    region = 1.0 * (SQUARE.centroids[:, 0] < 0.5)
    weighted = discrete(Poisson(observe=region), y_d="1 + y")
    cut = discrete(Poisson(), y_d=lambda x, y: (x < 0.5) * (1 + y))
    assert weighted.kktr.t == pytest.approx(cut.kktr.t)


def test_sensors_read_the_state_between_vertices():
    points = np.random.default_rng(0).random((5, 2))
    u, S = np.arange(72.0), discrete(Poisson(advection=[3, 1])).S
    probes = skfem.Basis(SQUARE.to_skfem(), skfem.ElementTriP1()).probes(points.T)
    sensed = discrete(Poisson(advection=[3, 1], sensors=points)).S
    assert sensed.apply(u) == pytest.approx(probes @ S.spaces.extend(S.apply(u)))


def test_sensors_and_advection_are_in_the_coordinates_of_the_file():
    axes, origin = np.array([[0.6, 0, 0.8], [0, 1, 0]]), np.array([1, 2, 3])
    tilted = from_file(clean_mesh(SQUARE.points @ axes + origin, [("triangle", SQUARE.cells)]))
    b, sensors = np.array([5, -2]), np.array([[0.3, 0.4], [0.8, 0.1]])
    flat = discrete(Poisson(advection=b, sensors=sensors)).S
    placed = discrete(Poisson(advection=b @ axes, sensors=sensors @ axes + origin), tilted).S
    assert placed.factors() == pytest.approx(flat.factors())
    with pytest.raises(InputError, match="3 coordinate"):
        discrete(Poisson(sensors=sensors), tilted)


def test_in_one_dimension_plain_numbers_are_points_and_vectors():
    mesh = shape("interval", 10)
    plain = discrete(Poisson(advection="2*x", sensors=[0.25, 0.5]), mesh).S
    nested = discrete(Poisson(advection=["2*x"], sensors=[[0.25], [0.5]]), mesh).S
    assert (plain.factors() == nested.factors()).all()


def test_arrays_follow_the_problem_into_refinement():
    ramp, x = 1 + SQUARE.points[:, 0], "1 + x"
    for build in (
        lambda f: Poisson(f, [f, 0], f, observe=f),
        lambda f: Heat(0.1, 2, f, observe=f),
        lambda f: Integral([f, 1]),
    ):
        problems = (ioc_fem.Problem(SQUARE, build(f), alpha=1, u_o=0, y_d=1) for f in (ramp, x))
        by_array, by_formula = (discretise(problem.refined()).kktr.t for problem in problems)
        assert by_array == pytest.approx(by_formula)


@pytest.mark.parametrize("operator", [Poisson(), Poisson(advection=[1, 2]), Heat(0.1, 5)])
def test_the_state_equation_is_factorised_once(operator, monkeypatch):
    calls, splu = [], direct.splu
    monkeypatch.setattr(direct, "splu", lambda *a, **k: calls.append(1) or splu(*a, **k))
    problem = ioc_fem.Problem(SQUARE, operator, alpha=1e-3, u_o=0)
    assert ioc_fem.solve_lower(problem, "x - 0.5").products > 3
    assert len(calls) == 1


@pytest.mark.parametrize(
    ("operator", "traits"),
    [
        (Integral(2), (True, True, True)),
        (Integral("x"), (True, True, False)),
        (Integral([1, "-x"]), (True, True, False)),
        (Integral("x - 0.5"), (True, False, False)),
        (Integral([0.1, "x - 0.5"]), (True, False, False)),
        (Integral([1, "x - 0.5"]), (True, None, False)),
        (np.full(72, 3.0), (True, True, True)),
        ("identity", (False, True, False)),
        (Poisson(advection=[1, 1], reaction="x"), (True, True, False)),
        (Poisson(reaction=-30), (True, None, False)),
        (Heat(1, 1, sensors=[0.5, 0.5]), (True, True, False)),
        (laplace, (None, None, None)),
    ],
)
def test_traits_claim_only_what_is_known(operator, traits):
    assert discrete(operator).S.traits == Traits(*traits)


def first_eigenvalue():
    spaces = Spaces(SQUARE)
    return np.linalg.eigvals(np.linalg.solve(spaces.M.toarray(), spaces.K.toarray())).real.min()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Integral([]), "operator.weight: the list is empty"),
        (lambda: Integral([1, "1/(x-x)"]), r"operator.weight\[1\]: must be finite"),
        (lambda: Integral([1, [2, 3]]), r"operator.weight\[1\]: an array needs"),
        (lambda: Poisson("x - 0.5"), r"operator.diffusion: must be positive.* at \(x, y, z\)"),
        (lambda: Poisson(advection=1), "operator.advection: expected a list of 2"),
        (lambda: Poisson(advection=[]), "operator.advection: expected a list of 2"),
        (lambda: Poisson(advection=[1, 2, 3]), "operator.advection: .* points out of the mesh"),
        (lambda: Poisson(reaction=np.nan), "operator.reaction: must be finite"),
        (lambda: Poisson(reaction=-first_eigenvalue()), "cannot be solved.*singular"),
        (lambda: Poisson(observe=-1), "operator.observe: must be 0 or more"),
        (lambda: Poisson(observe=0), "nothing is observed"),
        (lambda: Poisson(observe=1, sensors=[[0, 0]]), "not both"),
        (lambda: Poisson(sensors=[[0.5, 0.5], [1.01, 0.5]]), r"sensor 2, .*1\.01.* is outside"),
        (lambda: Poisson(sensors=[[0.5, 0.5, 1]]), "sensor 1, .* is outside"),
        (lambda: Poisson(sensors=[]), "list of points with 2"),
        (lambda: Poisson(sensors=[[0.5], [0.2]]), "list of points with 2"),
        (lambda: Poisson(sensors=[[0.5, 0.5], [0.2]]), "list of points with 2"),
        (lambda: Poisson(sensors=[[0.5, np.inf]]), "must be finite"),
        (lambda: Heat(0, 3), "operator.final_time"),
        (lambda: Heat(np.nan, 3), "operator.final_time"),
        (lambda: Heat("1", 3), "operator.final_time"),
        (lambda: Heat(1, 2.5), "operator.steps"),
        (lambda: Heat(1, True), "operator.steps"),
        (lambda: Heat(1, 10**400), "operator.steps"),
        (lambda: Form(lambda y, v, w: y * v), "expected a skfem.BilinearForm"),
        (lambda: Form(laplace, dirichlet=False), "cannot be solved.*singular"),
        (lambda: skfem.BilinearForm(lambda y, v, w: y * v * w.k), "assembling the form failed"),
    ],
)
def test_bad_keys_are_named(build, message):
    with pytest.raises(InputError, match=message):
        discrete(build())
