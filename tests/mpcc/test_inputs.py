"""Input that NumPy or CasADi would silently turn into another problem."""

import casadi as ca
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ioc_fem import mpcc
from ioc_fem.errors import InputError

METHODS = ["auto", "alm", "newton", "alm-newton"]
PAIR = {"G": ([1, 0, 0], 0), "H": ([0, 1, 0], 0)}
CALLED = {"G": lambda x: x[0], "H": lambda x: x[1]}
CENTRE, POINT = np.array([1.0, 2, 3]), np.array([5.0, 7, 11])
QUICK = mpcc.AutoOptions(restarts=1)


def distance(x):
    return (x - CENTRE) @ (x - CENTRE) / 2


def symbolic(kind, parts):
    x = kind.sym("x", 3)
    return mpcc.from_casadi(x, **{"f": ca.sumsqr(x - CENTRE) / 2, "G": x[0], "H": x[1]} | parts(x))


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
class TestComparisons:
    def test_a_bound_binds(self, kind):
        problem = symbolic(kind, lambda x: {"g": [x[1] <= 1.5]})
        result = mpcc.solve(problem)
        assert result.x == pytest.approx([0, 1.5, 3])
        assert result.multipliers.lam == pytest.approx([0.5])
        assert problem.linear_quadratic and problem.projection is not None

    @pytest.mark.parametrize(
        ("parts", "expected"),
        [
            (lambda x: {"g": x >= 1}, ([-4, -6, -10], [], [5], [7])),
            (lambda x: {"g": (x <= CENTRE).T}, ([4, 5, 8], [], [5], [7])),
            (lambda x: {"h": [x[2] == 1, x[0] - 2]}, ([], [10, 3], [5], [7])),
            (lambda x: {"g": [x[2] == 1, x[0] - 2], "h": x[1] >= 0}, ([3, -7], [10], [5], [7])),
            (
                lambda x: {"g": ca.vertcat(x[0] - 1, ca.vertcat(x[:2] <= x[2], type(x)(1, 1)))},
                ([4, -6, -4, 0], [], [5], [7]),
            ),
            (lambda x: {"g": (x[:2] >= 1) <= 2}, ([-4, 3, -6, 5], [], [5], [7])),
            (lambda x: {"g": (x[0] <= 9) >= 1}, ([-4, -4], [], [5], [7])),
            (lambda x: {"g": (x[0] >= 1) <= x[1:]}, ([-4, -2, -4, -6], [], [5], [7])),
            (lambda x: {"G": x[0] >= 0, "H": [x[1] <= x[2]]}, ([], [], [5], [4])),
            (lambda x: {"g": ca.if_else(x[0] <= 1, x[1], x[2])}, ([11], [], [5], [7])),
        ],
    )
    def test_values(self, kind, parts, expected):
        problem = symbolic(kind, parts)
        assert (
            tuple(part.tolist() for part in problem.split(problem.constraints(POINT))) == expected
        )

    @pytest.mark.parametrize(
        ("name", "expression"),
        [
            ("g", lambda x: x[0] < 1),
            ("h", lambda x: x[0] != 1),
            ("g", lambda x: ca.logic_or(x[0] <= 1, x[1] <= 1)),
            ("g", lambda x: (x[0] == 1) <= x[1]),
            ("g", lambda x: -(x[0] <= 1)),
            ("g", lambda x: [x[0], 1 <= 2]),
            ("G", lambda x: x[0] == 0),
            ("H", lambda x: (x[1] >= 0) <= 1),
            ("f", lambda x: x[0] <= 1),
        ],
    )
    def test_the_rest_is_refused(self, kind, name, expression):
        with pytest.raises(InputError, match="<=") as caught:
            symbolic(kind, lambda x: {name: expression(x)})
        assert caught.value.key == name

    def test_one_that_casadi_has_decided_is_pointed_out(self, kind):
        with pytest.warns(UserWarning, match="G: an entry is the constant 1"):
            symbolic(kind, lambda x: {"G": x[0] ** 2 >= 0})


def test_a_comparison_hidden_in_a_matrix_expression_is_refused():
    z = ca.SX.sym("z", 3)
    inner = ca.Function("inner", [z], [ca.vertcat(z[0] - 1, z[1] <= 1)])
    for hidden in (inner, lambda x: (x <= 1)[1]):
        with pytest.raises(InputError, match=r"g: entry . only jumps"):
            symbolic(ca.MX, lambda x, hidden=hidden: {"g": hidden(x)})


@pytest.mark.parametrize("g", [lambda x: x <= 1, lambda x: [x[0] - 1, x[1] <= 1], lambda x: True])
def test_callbacks_that_compare_are_refused(g):
    with pytest.raises(InputError, match="g: gives True or False"):
        mpcc.from_callbacks(POINT, distance, g=g, **CALLED)


@pytest.mark.parametrize(
    ("bad", "cause"),
    [(np.ma.masked_equal([1.0, -9999, 1], -9999), "masked"), (np.array([1, 1j, 1]), "complex")],
)
@pytest.mark.parametrize(
    "call",
    [
        lambda v: mpcc.from_matrices(None, v, **PAIR),
        lambda v: mpcc.from_matrices([v, v, v], CENTRE, **PAIR),
        lambda v: mpcc.from_matrices(None, CENTRE, g=(v, 0), **PAIR),
        lambda v: mpcc.from_matrices(None, CENTRE, g=(np.eye(3), v), **PAIR),
        lambda v: mpcc.from_matrices(None, CENTRE, g=(np.eye(3), v[1]), **PAIR),
        lambda v: mpcc.from_matrices(None, CENTRE, constant=v[1], **PAIR),
        lambda v: mpcc.from_callbacks(v, distance, **CALLED),
        lambda v: mpcc.from_callbacks(POINT, distance, g=lambda x: x - v, **CALLED),
        lambda v: mpcc.solve(mpcc.from_callbacks(POINT, (distance, lambda x: v), **CALLED), POINT),
        lambda v: symbolic(ca.SX, lambda x: {"g": [x[0], v]}),
        lambda v: mpcc.solve(mpcc.from_matrices(None, CENTRE, **PAIR), v),
        lambda v: mpcc.solve(mpcc.from_matrices(None, CENTRE, **PAIR), list(v)),
        lambda v: mpcc.classify(mpcc.from_matrices(None, CENTRE, **PAIR), v),
        lambda v: mpcc.Multipliers([], [], v[:1], v[1:2]).stacked(),
    ],
)
def test_masks_and_imaginary_parts_are_not_dropped(call, bad, cause):
    with pytest.raises(InputError, match=cause):
        call(bad)


@pytest.mark.parametrize("kind", [sp.csr_array, sp.lil_array, aslinearoperator])
def test_complex_matrices_are_refused(kind):
    with pytest.raises(InputError, match="Q: has complex"):
        mpcc.from_matrices(kind(1j * np.eye(3)), CENTRE, **PAIR)


@pytest.mark.parametrize("root", [np.ma.sqrt, np.emath.sqrt])
def test_masked_and_complex_values_at_trial_points_mean_undefined(root):
    problem = mpcc.from_callbacks(POINT, distance, g=lambda x: root(x) - 9, **CALLED)
    assert np.isnan(problem.infeasibility(np.array([0, 1, -1.0])))


def test_a_mask_that_hides_nothing_is_no_obstacle():
    problem = mpcc.from_matrices(np.ma.array(np.eye(3)), np.ma.array(-CENTRE), **PAIR)
    assert mpcc.solve(problem, np.ma.array(POINT)).x == pytest.approx([0, 2, 3])


FAR = {
    "matrices": lambda far: mpcc.from_matrices(
        np.eye(3), -CENTRE, g=(np.vstack([np.eye(3), -np.eye(3)]), -far), **PAIR
    ),
    "callbacks": lambda far: mpcc.from_callbacks(
        POINT, (distance, lambda x: x - CENTRE), g=lambda x: x - far, **CALLED
    ),
    "casadi": lambda far: symbolic(ca.SX, lambda x: {"g": [x <= far, -far - x]}),
    # x₂ + far is never zero, so x₁ is.
    "projected pair": lambda far: symbolic(ca.SX, lambda x: {"H": x[1] + far}),
    "pair with slacks": lambda far: mpcc.from_matrices(
        np.eye(3), -CENTRE, G=([0, 0.7, 1.3], far), H=([1, 0, 0], 0)
    ),
}


@pytest.mark.parametrize("far", [1e13, 1e20, np.finfo(float).max, np.inf])
@pytest.mark.parametrize("form", FAR)
def test_a_far_bound_is_no_constraint(form, far):
    problem = FAR[form](far)
    for method in METHODS:
        result = mpcc.solve(problem, [0.3, 0.7, 0.1], method, auto=QUICK)
        assert result.converged and result.x == pytest.approx([0, 2, 3], abs=1e-3), method
    assert mpcc.classify(problem, [0, 2, 3]).S
    assert mpcc.classify(problem, [0, 1, 3]).W is False


@pytest.mark.parametrize(("name", "b"), [("g", np.inf), ("h", -np.inf), ("G", -np.inf)])
def test_an_infinite_bound_that_nothing_meets_is_refused(name, b):
    with pytest.raises(InputError, match=f"offset of {name}: entry 0 is not finite"):
        mpcc.from_matrices(None, CENTRE, **PAIR | {name: ([1, 0, 0], b)})


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("t", "transposed"), [(2, True), (2, False), (70, True)])
def test_operators_may_multiply_elementwise(t, transposed, method):
    d = np.linspace(1, 2, 2 * t)
    Q = LinearOperator((2 * t, 2 * t), lambda v: d * v, (lambda v: d * v) if transposed else None)
    pair = {"G": (np.eye(t, 2 * t), 0), "H": (np.eye(t, 2 * t, t), 0)}
    problem = mpcc.from_matrices(Q, np.repeat([-1, 1], t), g=(Q, -5), **pair)
    result = mpcc.solve(problem, np.repeat([1, 0], t), method, auto=QUICK)
    assert result.x == pytest.approx(np.r_[1 / d[:t], np.zeros(t)], abs=1e-3)
    assert mpcc.check_derivatives(problem, result.x)
