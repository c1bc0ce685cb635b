import math
import subprocess
import sys

import casadi as ca
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from ioc_fem import mpcc
from ioc_fem.errors import InputError

# min (x₁ − 1)² + (x₂ − 2)² + x₃²  s.t.  x₂ ≤ 1.5,  x₃ = x₁ + 1,  0 ≤ x₁ ⊥ x₂ ≥ 0
MINIMISER, MINIMUM = [0, 1.5, 1], 2.25
ROWS = {"g": ([0, 1, 0], -1.5), "h": ([1, 0, -1], 1), "G": ([1, 0, 0], 0), "H": ([0, 1, 0], 0)}
CENTRE = np.array([1.0, 2, 0])


def by_matrices(kind):
    parts = {name: (kind(np.array([a], dtype=float)), b) for name, (a, b) in ROWS.items()}
    return mpcc.from_matrices(kind(2 * np.eye(3)), -2 * CENTRE, constant=5, **parts)


def by_callbacks(derivatives=True, **replaced):
    parts = {k: (lambda x, a=a, b=b: x @ a + b, lambda x, a=a: a) for k, (a, b) in ROWS.items()}
    parts["f"] = lambda x: (x - CENTRE) @ (x - CENTRE), lambda x: 2 * (x - CENTRE)
    if derivatives:
        parts["hessian"] = lambda x, multipliers: 2 * sp.eye_array(3)
    else:
        parts = {name: values for name, (values, _) in parts.items()}
    return mpcc.from_callbacks(np.zeros(3), **parts | replaced)


def by_casadi(kind):
    x = kind.sym("x", 3)
    parts = {name: ca.dot(ca.DM(a), x) + b for name, (a, b) in ROWS.items()}
    return mpcc.from_casadi(x, ca.sumsqr(x - CENTRE), **parts)


FORMS = {
    "dense": lambda: by_matrices(np.array),
    "sparse": lambda: by_matrices(sp.coo_matrix),
    "operators": lambda: by_matrices(aslinearoperator),
    "callbacks": by_callbacks,
    "differences": lambda: by_callbacks(derivatives=False),
    "SX": lambda: by_casadi(ca.SX),
    "MX": lambda: by_casadi(ca.MX),
}


@pytest.mark.parametrize("method", ["auto", "alm", "newton", "alm-newton"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_serves_every_method(form, method):
    options = {"newton": mpcc.NewtonOptions(tau=1e-8), "auto": mpcc.AutoOptions(restarts=0)}
    result = mpcc.solve(FORMS[form](), [0, 1, 0], method, **options)
    accuracy = 1e-3 if method == "alm" else 1e-7
    assert result.status == "converged"
    assert result.x == pytest.approx(MINIMISER, abs=accuracy)
    assert result.objective == pytest.approx(MINIMUM, abs=accuracy)
    assert result.multipliers.stacked() == pytest.approx([1, 2, 0, 0], abs=accuracy)


def test_callbacks_may_use_math_and_write_on_their_argument():
    def f(x):
        x -= 1
        return x[0] - math.log(x[0]) + x[1]

    problem = mpcc.from_callbacks([9, 0], f, G=lambda x: x[0], H=lambda x: x[1])
    result = mpcc.solve(problem, [9, 0], auto=mpcc.AutoOptions(restarts=2))
    assert result.converged and result.x == pytest.approx([2, 0], abs=1e-7)


def test_large_casadi_problems_stay_sparse():
    x = ca.SX.sym("x", 600)
    problem = mpcc.from_casadi(x, ca.sum1(ca.exp(x) - 2 * x), G=x[:300], H=x[300:] * x[300:])
    assert sp.issparse(problem.jacobian(np.ones(600)))
    assert mpcc.check_derivatives(problem, np.linspace(0, 1, 600))


@pytest.mark.parametrize(
    ("f", "expected"), [(ca.sumsqr, True), (ca.norm_1, False), (lambda x: x[0] ** 3, False)]
)
def test_only_quadratic_objectives_count_as_such(f, expected):
    x = ca.SX.sym("x", 2)
    assert mpcc.from_casadi(x, f(x), G=x[0], H=x[1]).linear_quadratic == expected


@pytest.mark.parametrize(
    ("replaced", "wrong"),
    [
        ({}, []),
        ({"f": (lambda x: x @ x, lambda x: 2 * x + 1e-3)}, ["f"]),
        ({"g": (lambda x: [1e9 * x[0], x[1]], lambda x: [[1e9, 0, 0], [0, -1, 0]])}, ["g"]),
        ({"H": (lambda x: x[1], lambda x: [0, np.nan, 0])}, ["H", "hessian"]),
        ({"hessian": lambda x, multipliers: np.eye(3)}, ["hessian"]),
    ],
)
def test_derivative_check_names_what_is_wrong(replaced, wrong):
    check = mpcc.check_derivatives(by_callbacks(**replaced), [0.3, -0.2, 0.9])
    assert (check.wrong, bool(check)) == (wrong, not wrong)


X, PAIR = ca.SX.sym("x", 2), {"G": ([1, 0], 0), "H": ([0, 1], 0)}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mpcc.from_matrices(np.eye(3), [1, 1], **PAIR), "Q: expected 2 columns"),
        (lambda: mpcc.from_matrices(None, [1, np.nan], **PAIR), "c: entry 1"),
        (lambda: mpcc.from_matrices(None, [1, 1], g=np.eye(2), **PAIR), "g: expected a pair"),
        (lambda: mpcc.from_matrices(None, [1, 1], G=(np.eye(2), 0), H=PAIR["H"]), "G has 2"),
        (lambda: mpcc.from_casadi(X, X, G=X[0], H=X[1]), "f: expected one number"),
        (lambda: mpcc.from_casadi(X, 0, G=ca.SX.sym("p"), H=X[1]), "G: depends on symbols"),
        (lambda: mpcc.from_casadi(2 * X, 0, G=X[0], H=X[1]), "x: expected a column"),
        (lambda: mpcc.solve(by_callbacks(g=(np.sin, np.cos))), "derivative of g: expected shape"),
        (lambda: by_callbacks(h=3), "h: expected a function"),
        (lambda: mpcc.solve(by_callbacks(), [0, 0]), "x0: expected 3"),
        (lambda: mpcc.solve(by_callbacks(), method="ipopt"), "method: .* not one of"),
        (lambda: mpcc.solve(by_callbacks(), time_limit=-1), "time_limit"),
        (lambda: mpcc.solve(by_callbacks(), None, "alm", alm=mpcc.AlmOptions(slacks=False)), "D"),
        (lambda: mpcc.AlmOptions(gamma=1), "AlmOptions.gamma"),
        (lambda: mpcc.NewtonOptions(max_iterations=2.5), "max_iterations"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_without_casadi_only_from_casadi_is_lost(monkeypatch):
    monkeypatch.setitem(sys.modules, "casadi", None)
    assert mpcc.solve(by_matrices(np.array)).objective == pytest.approx(MINIMUM)
    with pytest.raises(InputError, match="needs CasADi"):
        mpcc.from_casadi(X, 0, G=X[0], H=X[1])


def test_the_verdicts_load_neither_the_methods_nor_scipy_optimize():
    code = "import sys; from ioc_fem.mpcc import regularity; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "ioc_fem.mpcc.verdicts.concepts" in loaded
    assert not {"scipy.optimize", "ioc_fem.mpcc.methods"} & set(loaded)
