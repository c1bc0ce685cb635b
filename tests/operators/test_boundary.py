"""Boundary conditions, sources and control regions, against manufactured solutions."""

import numpy as np
import pytest
import skfem
from skfem.helpers import dot, grad

import ioc_fem
from ioc_fem import InputError, shape
from ioc_fem.fem.quadrature import Samples, sample
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.model.assembly import discretise
from ioc_fem.operators import Form, Heat, Poisson, Traits

BLOCKS = ("interval", "rectangle", "box")
SIDES = (("left", "right"), ("bottom", "top"), ("front", "back"))
SQUARE = shape("rectangle", 6)
MIXED = {"left": {"dirichlet": "1 + y"}, "top": {"neumann": "x"}, "right": {"robin": 2, "value": 3}}


def discrete(operator, mesh=SQUARE, **data):
    return discretise(ioc_fem.Problem(mesh, operator, alpha=1, u_o=0, **data)).S


def state(operator, mesh=SQUARE, u=0, **data):
    S = discrete(operator, mesh, **data)
    return S.state_of(sample(u, S.spaces, "u").means())


def error(operator, mesh, u, y, **data):
    S = discrete(operator, mesh, **data)
    found = sample(S.state_of(sample(u, S.spaces, "u").means()), S.spaces, "y")
    squares = Samples(S.spaces, (found.values - sample(y, S.spaces, "y").values) ** 2)
    return np.sqrt(squares.integral())


def manufactured(d, kind):
    """y = exp(x + y/2 − z) with κ = 2 + x, −div(κ∇y), and y's data on every side."""
    slopes = [1, 0.5, -1][:d]
    y = "exp(" + " + ".join(f"{s}*{a}" for s, a in zip(slopes, "xyz", strict=False)) + ")"
    conditions = {}
    for slope, names in zip(slopes, SIDES, strict=False):
        for sign, name in zip((-1, 1), names, strict=True):
            flux = f"{sign * slope}*(2 + x)*{y}"
            conditions[name] = {
                "dirichlet": {"dirichlet": y},
                "neumann": {"neumann": flux},
                "robin": {"robin": "1 + x", "value": f"{y} + {flux}/(1 + x)"},
            }[kind]
    return y, f"-(1 + {np.dot(slopes, slopes)}*(2 + x))*{y}", conditions


@pytest.mark.parametrize(("d", "divisions"), [(1, 16), (2, 12), (3, 6)])
@pytest.mark.parametrize("kind", ["dirichlet", "neumann", "robin"])
def test_each_condition_converges_at_second_order(kind, d, divisions):
    y, f, conditions = manufactured(d, kind)
    b = [1, 0, 0][:d]  # b·∇y = y, as is the reaction
    operator = Poisson("2 + x", b, 1, boundary=conditions, control="1 + x", source=f)
    meshes = (shape(BLOCKS[d - 1], n) for n in (divisions, 2 * divisions))
    coarse, fine = (error(operator, mesh, f"2*{y}/(1 + x)", y) for mesh in meshes)
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.15) and fine < 1e-2


@pytest.mark.parametrize("kind", ["dirichlet", "neumann", "robin"])
def test_heat_converges_with_each_condition(kind):
    """The steady state, and a decaying mode that meets the same condition without data."""
    y = manufactured(2, kind)[0]
    conditions = {"bottom": {"neumann": f"-{y}"}, "top": {"neumann": y}}
    k = {"dirichlet": np.pi, "neumann": np.pi, "robin": np.pi / 2}[kind]
    mode = {"dirichlet": "sin(pi*x)", "neumann": "cos(pi*x)", "robin": "cos(pi/2*(x - 0.5))"}[kind]
    for name, sign in (("left", -1), ("right", 1)):  # with κ = 2, and so robin = 2k tan(k/2)
        conditions[name] = {
            "dirichlet": {"dirichlet": y},
            "neumann": {"neumann": f"{2 * sign}*{y}"},
            "robin": {"robin": "pi", "value": f"(1 + {2 * sign}/pi)*{y}"},
        }[kind]
    errors = []
    for n in (8, 16):
        heat = Heat(0.05, n * n // 4, 2, boundary=conditions, source=f"-2.5*{y}", control=2)
        end = f"{y} + exp(-0.1*{k}^2)*{mode}"
        errors.append(error(heat, shape("rectangle", n), f"({y} + {mode})/2", end))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.15) and errors[1] < 1e-2


def test_the_rate_holds_across_a_jump_in_the_diffusion():
    """y = sin(πy) (x − ½)/κ has a kink, and a continuous flux."""
    kappa = "(k*steel + 0.5*(1 - steel))"
    y = f"sin(pi*y)*(x - 0.5)/{kappa}"
    conditions = {"left": {"dirichlet": y}, "right": {"neumann": "sin(pi*y)"}}
    names = {"parameters": {"k": 40}, "regions": {"steel": "x < 0.5"}}
    operator, u = Poisson(kappa, boundary=conditions), "pi^2*sin(pi*y)*(x - 0.5)"
    coarse, fine = (error(operator, shape("rectangle", n), u, y, **names) for n in (16, 32))
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.1) and fine < 1e-3


def test_heat_takes_the_steps_that_scikit_fem_takes():
    grid = SQUARE.to_skfem().with_defaults()
    basis, dt = skfem.Basis(grid, grid.elem()), 0.02
    top, right = basis.boundary("top"), basis.boundary("right")
    mass = skfem.BilinearForm(lambda y, v, _: y * v)
    M, K = mass.assemble(basis), skfem.BilinearForm(lambda y, v, _: dot(grad(y), grad(v)))
    A = M + dt * (K.assemble(basis) + 2 * mass.assemble(right))
    load = skfem.LinearForm(lambda v, w: w.x[0] * v).assemble(top)
    load += skfem.LinearForm(lambda v, w: 6 * v).assemble(right)
    load += skfem.LinearForm(lambda v, w: w.x[1] * v).assemble(basis)
    before = skfem.LinearForm(lambda v, w: 5 * (w.x[0] > 0.5) * v).assemble(basis)
    y = np.where(grid.p[0] == 0, 1 + grid.p[1], 0)  # also in the corner with the unnamed bottom
    for _ in range(3):
        fixed = basis.get_dofs({"left", "bottom"})
        y = skfem.solve(*skfem.condense(A, before + dt * load, x=y, D=fixed))
        before = M @ y
    heat = Heat(3 * dt, 3, boundary=MIXED, source="y", control="x > 0.5")
    assert state(heat, u=5).values == pytest.approx(y, rel=1e-12)


@pytest.mark.parametrize("count", [3, 70])
@pytest.mark.parametrize("build", [Poisson, lambda **keys: Heat(0.1, 3, **keys)])
def test_sensors_see_the_whole_state(build, count):
    points = np.random.default_rng(0).random((count, 2))
    points[0] = 0, 0.3  # on the Dirichlet part
    keys = {"boundary": MIXED, "source": "y", "control": "x"}
    whole = state(build(**keys), u="x*y").at(np.c_[points, 0 * points[:, 0]])
    assert state(build(sensors=points, **keys), u="x*y") == pytest.approx(whole)
    assert whole[0] == pytest.approx(1.3)


def test_the_misfit_counts_the_boundary_values():
    conditions = {name: {"dirichlet": "1 + x"} for pair in SIDES[:2] for name in pair}
    S = discrete(Poisson(boundary=conditions, observe="y"))
    assert S.misfit("x")(0 * S.spaces.m) == pytest.approx(1 / 4)


def test_a_form_uses_the_same_names():
    form = skfem.BilinearForm(lambda y, v, w: (1 + w.k * w["my steel"]) * dot(grad(y), grad(v)))
    keys = {"boundary": MIXED, "source": "k*y", "control": "my_steel"}
    names = {"parameters": {"k": 3}, "regions": {"my steel": "x > 0.5"}}
    expected = state(Poisson("1 + k*region('my steel')", **keys), u=1, **names).values
    assert state(Form(form, **keys), u=1, **names).values == pytest.approx(expected)
    natural = Form(form, dirichlet=False, boundary={"left": {"dirichlet": 7}})
    assert state(natural, **names).values == pytest.approx(7)
    with pytest.raises(InputError, match="no region 'k'"):
        discrete(Form(form))


def test_dirichlet_wins_over_a_flux_and_a_later_part_over_an_earlier():
    conditions = {"all": {"neumann": 0}, "left": {"dirichlet": 1}, "top": {"dirichlet": 2}}
    y = state(Poisson(boundary=conditions), boundaries={"all": True})
    assert y.at(np.array([[0, 0, 0], [0, 1, 0], [1, 1, 0.0]])) == pytest.approx([1, 2, 2])


def test_signs_are_promised_only_for_a_control_of_one_sign():
    assert discrete(Poisson(control="-x", boundary=MIXED)).traits == Traits(True, True, False)
    S = discrete(Poisson(control="x - 0.5"))
    assert S.traits.nonnegative is None and S.dense().min() < 0


INSULATED = {name: {"neumann": 0} for pair in SIDES[:2] for name in pair}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"boundary": INSULATED}, "operator.boundary: .* no unique solution"),
        ({"boundary": INSULATED | {"top": {"robin": 0}}, "advection": [1, 0]}, "no unique"),
        ({"boundary": INSULATED, "reaction": 1e-20}, "cannot be solved"),
        ({"boundary": {"lid": {"neumann": 0}}}, "boundary.lid: .* has 'left', 'right', 'bottom'"),
        ({"boundary": {"left": 0}}, "boundary.left: expected { dirichlet"),
        ({"boundary": {"left": {"neuman": 0}}}, "did you mean 'neumann'"),
        ({"boundary": {"left": {"neumann": 0, "robin": 1}}}, "not neumann and robin"),
        ({"boundary": {"left": {"dirichlet": 0, "value": 1}}}, "value belongs to robin"),
        ({"boundary": {"left": {"robin": "y - 0.5"}}}, "left.robin: must be 0 or more"),
        ({"boundary": {"left": {"dirichlet": "1/y"}}}, r"left.dirichlet: must be finite.*\(0, 0"),
        ({"boundary": {"left": {"neumann": 0}, "Left": {"robin": 1}}}, "shares 6 facets"),
        ({"boundary": ["left"]}, "operator.boundary: expected the names"),
        ({"control": "x > 2"}, "operator.control: is 0 everywhere"),
        ({"source": "log(x - 1)"}, "operator.source: must be finite"),
    ],
)
def test_bad_input(keys, message):
    with pytest.raises(InputError, match=message):
        discrete(Poisson(**keys))


def test_each_piece_of_the_mesh_needs_its_own_hold():
    points, cells = SQUARE.points, SQUARE.cells
    two = Mesh(np.r_[points, points + 2], np.r_[cells, cells + len(points)], SQUARE.frame)
    keys, names = {"boundary": {"far": {"neumann": 0}}}, {"boundaries": {"far": "x > 1.5"}}
    with pytest.raises(InputError, match=r"the piece of the mesh at \(x, y, z\) = \(2, 2"):
        discrete(Poisson(reaction="x < 1.5", **keys), two, **names)
    assert state(Poisson(reaction=2, **keys), two, 1, **names).values[-1] == pytest.approx(0.5)
    assert state(Heat(1, 2, **keys), two, 1, **names).values[-1] == pytest.approx(1)
