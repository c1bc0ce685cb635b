import math
from itertools import product

import numpy as np
import pytest
import skfem
from scipy.sparse.linalg import spsolve
from skfem.helpers import dot, grad

from ioc_fem import InputError, shape
from ioc_fem.fem.quadrature import rule, sample, vertex_values
from ioc_fem.fem.spaces import Spaces
from ioc_fem.geometry.refinement import refine
from tests.fem.meshes import SHAPES, distorted


@pytest.mark.parametrize("name", SHAPES)
def test_matrices_agree_with_scikit_fem(name):
    spaces = Spaces(distorted(name, 4))
    mesh, inner = spaces.mesh.to_skfem(), spaces.interior
    p1 = skfem.Basis(mesh, mesh.elem(), intorder=4)
    kind = (skfem.ElementLineP0, skfem.ElementTriP0, skfem.ElementTetP0)[mesh.dim() - 1]

    def theirs(form, trial=p1):
        return skfem.BilinearForm(form).assemble(trial, p1).toarray()[inner]

    def mass(u, v, _):
        return u * v

    coupling = theirs(mass, p1.with_element(kind()))
    stiffness = theirs(lambda u, v, _: dot(grad(u), grad(v)))
    weighted = theirs(lambda u, v, w: (1 + w.x[0]) * u * v)
    assert spaces.K.toarray() == pytest.approx(stiffness[:, inner])
    assert spaces.M.toarray() == pytest.approx(theirs(mass)[:, inner])
    assert sample("1 + x", spaces, "f").mass().toarray() == pytest.approx(weighted[:, inner])
    assert spaces.coupling.toarray() == pytest.approx(coupling)
    assert spaces.lumped == pytest.approx(coupling.sum(axis=1))
    h = np.random.default_rng(0).random(len(spaces.m))
    product_form = spaces.on_pattern(spaces.mean_mass_entries @ h).toarray()
    assert product_form == pytest.approx(coupling * (h / spaces.m) @ coupling.T)


@pytest.mark.parametrize("d", [1, 2, 3])
def test_quadrature_is_positive_and_exact_to_degree_four(d):
    points, weights = rule(d)
    assert min(weights.min(), points.min()) > 0
    for powers in (p for p in product(range(5), repeat=d + 1) if sum(p) <= 4):
        exact = math.prod(map(math.factorial, (*powers, d))) / math.factorial(sum(powers) + d)
        assert weights @ (points**powers).prod(axis=1) == pytest.approx(exact, rel=1e-13)


@pytest.mark.parametrize(("name", "levels"), [("interval", 5), ("rectangle", 4), ("box", 3)])
def test_convergence_rates_of_the_spaces(name, levels):
    """P0 has order 1 in L²; the Galerkin solution has order 2 in L² and 1 in H¹."""
    mesh = distorted(name, 4)
    d = mesh.dimension
    exact = "*".join(f"sin(pi*{x})" for x in "xyz"[:d])
    errors = []
    for level in range(levels):
        spaces = Spaces(refine(mesh, level))
        f = sample(exact, spaces, "f")
        load = d * np.pi**2 * f.load()
        w, square = spsolve(spaces.K.tocsc(), load), 0.5**d
        errors.append(
            [
                square - spaces.cell_norm(f.means()) ** 2,
                square - 2 * w @ f.load() + w @ spaces.M @ w,
                d * np.pi**2 * square - w @ load,
            ]
        )
    assert np.log2(np.divide(errors[-2], errors[-1])) / 2 == pytest.approx([1, 2, 1], abs=0.1)


MESH = shape("rectangle", 3)


@pytest.mark.parametrize(
    "field",
    [
        "1 + 2*x - y",
        lambda x, y: 1 + 2 * x - y,
        lambda x: 1 + 2 * x[0] - x[1],
        lambda x, y: math.fsum([1, 2 * x, -y]),
        1 + MESH.points @ [2, -1],
        list(1 + MESH.centroids @ [2, -1]),
    ],
    ids=["formula", "two arguments", "one array", "one point", "vertex array", "cell list"],
)
def test_every_way_to_give_a_field(field):
    assert sample(field, Spaces(MESH), "f").means() == pytest.approx(1 + MESH.centroids @ [2, -1])


def test_a_function_of_one_number_in_one_dimension():
    mesh = shape("interval", 4)
    for function in (np.sin, math.sin, lambda x: math.sin(x) if x >= 0 else 0):
        assert vertex_values(function, mesh, "f") == pytest.approx(np.sin(mesh.points[:, 0]))


@pytest.mark.parametrize(
    ("field", "cause"),
    [
        ("log(x - 0.5)", "must be finite, but is nan at"),
        (np.inf, "must be finite"),
        (1e200, "smaller than"),
        (np.ones(5), r"a value per cell \(18\) or per vertex \(16\)"),
        ([[1], [1, 2]], "expected a number"),
        (lambda x: x, "value per point"),
        (lambda x, y: x + 1j, "real"),
        ({"file": 1}, "expected a number"),
    ],
)
def test_bad_fields_name_their_key(field, cause):
    with pytest.raises(InputError, match=f"upper.u_o: .*{cause}"):
        sample(field, Spaces(MESH), "upper.u_o")


@pytest.mark.parametrize(("d", "cell", "order"), [(1, "Line", 4), (2, "Tri", 4), (3, "Tet", 7)])
def test_the_rules_are_scikit_fems(d, cell, order):
    points, weights = skfem.quadrature.get_quadrature(getattr(skfem.refdom, f"Ref{cell}"), order)
    assert np.array_equal(rule(d)[0][:, 1:], points.T)
    assert np.array_equal(rule(d)[1], weights / weights.sum())


@pytest.mark.parametrize(
    "field",
    [
        np.ma.masked_equal([1.0, -9999, 3, 4], -9999),
        np.ma.masked_equal([1, -9999, 3, 4, 5], -9999),
        [1.0, np.ma.masked, 3, 4],
        np.ma.masked,
        lambda x: np.ma.masked_greater(x[0], 0.5),
        lambda x: np.ma.masked if x[0] > 0.5 else 1.0,
    ],
)
def test_masked_values_are_not_taken_for_data(field):
    with pytest.raises(InputError, match=r"u_o: has \d+ masked value"):
        sample(field, Spaces(shape("interval", 4)), "u_o")


def test_a_mask_that_hides_nothing_does_no_harm():
    spaces = Spaces(shape("interval", 2))
    for field in (np.ma.masked_equal([0.25, 0.75], -9999), lambda x: np.ma.masked_less(x[0], 0)):
        assert type(means := sample(field, spaces, "f").means()) is np.ndarray
        assert means == pytest.approx([0.25, 0.75])


@pytest.mark.parametrize("far", ["-1e30", "-1e300", "-1/(x - x)"])
def test_a_bound_may_be_huge_but_not_undefined(far):
    spaces, formula = Spaces(shape("interval", 2)), f"where(x < 0.5, {far}, -2)"
    for values in (
        sample(formula, spaces, "u_a", bound=True).means(),
        vertex_values(formula, spaces.mesh, "w_a", bound=True),
    ):
        assert -1e100 < values[0] <= -1e30
        assert values[1] == -2
    with pytest.raises(InputError, match="u_a: must be finite"):
        sample("sqrt(-x)", spaces, "u_a", bound=True)
