"""Bounds on x, ranges and two-sided pairs, against solutions by hand and by enumeration."""

from itertools import product

import casadi as ca
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse.linalg import aslinearoperator

from ioc_fem import mpcc
from ioc_fem.errors import InputError

INF = np.inf
PAIR = {"G": ([1, 0], 0), "H": ([0, 1], 0)}


def nearest(builder, target, g, G, H, **bounds):
    """min ½‖x − target‖², where g, G and H are the entries of x with these indices."""
    n, parts = len(target), {"g": g, "G": G, "H": H}
    eye = np.eye(n)
    if builder == "casadi":
        x = ca.SX.sym("x", n)
        parts = {name: x[index] for name, index in parts.items()}
        return mpcc.from_casadi(x, ca.sumsqr(x - target) / 2, **parts, **bounds)
    if builder == "callbacks":
        parts = {k: (lambda x, i=i: x[i], lambda x, i=i: eye[i]) for k, i in parts.items()}
        f = lambda x: (x - target) @ (x - target) / 2, lambda x: x - target
        return mpcc.from_callbacks(target, f, **parts, **bounds)
    kind = aslinearoperator if builder == "operators" else sp.csr_array
    parts = {name: (kind(eye[index]), 0) for name, index in parts.items()}
    return mpcc.from_matrices(kind(eye), -target, **parts, **bounds)


@pytest.mark.parametrize("method", ["auto", "alm", "newton", "alm-newton"])
@pytest.mark.parametrize("builder", ["casadi", "callbacks", "matrices", "operators"])
def test_every_kind_of_bound_with_its_multiplier(builder, method):
    """Each constraint holds one entry of x, so its multiplier is target − x there."""
    target, x = np.array([
        (5, 1), (-5, -2), (7, 3),  # x: at the upper bound, at the lower, fixed
        (4, 2), (-4, -1), (0, 6), (9, 9),  # g: the same, and free
        (3, 3), (-3, -3), (0.1, 0), (-2, -2), (4, 0), (8, 8),  # G
        (-4, -1), (5, 2), (0.5, 0.5), (6, 1), (-7, -7), (1, 4),  # H
    ]).T  # fmt: skip
    problem = nearest(
        builder, target, [3, 4, 5, 6], list(range(7, 13)), list(range(13, 19)),
        lbx=[0, -2, 3] + 16 * [-INF], ubx=[1, INF, 3] + 16 * [1e20],
        lbg=[-1, -1, 6, -INF], ubg=[2, 2, 6, INF],
        lbH=[-1, -1, -1, -INF, -INF, 4], ubH=[2, 2, 2, 1, INF, 4],
    )  # fmt: skip
    result = mpcc.solve(problem, x + 0.01, method, auto=mpcc.AutoOptions(search_steps=0))
    assert result.converged and result.x == pytest.approx(x, abs=1e-3)
    found = [result.multipliers, mpcc.least_norm_multipliers(problem, x)]
    for y in [*found, mpcc.classify(problem, x).multipliers["S"]]:
        assert np.r_[y.box[:3], y.lam, y.mu, y.nu] == pytest.approx(target - x, abs=1e-3)
        assert not y.box[3:].any()
        assert problem.lagrangian_gradient(x, y.stacked()) == pytest.approx(0, abs=1e-3)
    assert mpcc.solve(problem, x, "newton", multipliers=found[1]).iterations == 0
    regular = mpcc.regularity(problem, x, found[1])
    assert regular.licq and regular.ssoc


@pytest.mark.parametrize(("mu", "nu"), list(product([-1, 0, 1], repeat=2)))
def test_verdicts_at_the_upper_bound_mirror_those_at_the_lower(mu, nu):
    usual = mpcc.classify(mpcc.from_matrices(None, [-mu, -nu], **PAIR), [0, 0])
    for sign, corner in ((1, [0, -1]), (-1, [0, 2])):
        problem = mpcc.from_matrices(None, [-sign * mu, -sign * nu], **PAIR, lbH=-1, ubH=2)
        verdict = mpcc.classify(problem, corner)
        assert repr(verdict) == repr(usual)
        assert verdict.multipliers["W"].stacked() == pytest.approx([sign * mu, sign * nu, 0, 0])
        if not verdict.B:
            step = corner + 0.1 * verdict.descent
            assert problem.infeasibility(step) <= 1e-12
            assert problem.objective(step) < problem.objective(np.array(corner))


@pytest.mark.parametrize(
    ("x", "violation"),
    [([3, -1], 0), ([-3, 2], 0), ([0, 1], 0), ([-1, -1], 1), ([0.5, 2], 0.5), ([0, 4], 2),
     ([7, -1], 2)],
)  # fmt: skip
def test_infeasibility(x, violation):
    problem = mpcc.from_matrices(None, [0, 0], **PAIR, lbH=-1, ubH=2, ubx=5)
    assert problem.infeasibility(x) == violation
    assert mpcc.classify(problem, x).feasible == (violation == 0)


@pytest.mark.parametrize("seed", range(4))
def test_global_minimum_over_the_three_pieces_of_each_pair(seed):
    rng, t = np.random.default_rng(seed), 3
    c, A, B = rng.standard_normal(6), rng.standard_normal((t, 6)), rng.standard_normal((2, 6))
    H = np.eye(t, 6)
    pieces = [(0, INF, -1, -1), (0, 0, -1, 1), (-INF, 0, 1, 1)]
    values = []
    for branch in product(pieces, repeat=t):
        G_low, G_high, H_low, H_high = np.array(branch).T
        rows = [
            LinearConstraint(*row) for row in ((A, G_low, G_high), (H, H_low, H_high), (B, -1, 2))
        ]
        values.append(milp(c, bounds=Bounds(-3, 3), constraints=rows).fun)
    problem = mpcc.from_matrices(
        None, c, G=(A, 0), H=(H, 0), g=(B, 0), lbx=-3, ubx=3, lbg=-1, ubg=2, lbH=-1, ubH=1
    )
    best = min(value for value in values if value is not None)
    assert mpcc.solve(problem).objective == pytest.approx(best)


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ({"lbx": [0, 2], "ubx": 1}, "lbx, ubx: entry 1 leaves no room: 2 <= x <= 1"),
        ({"lbx": INF}, "entry 0 leaves no room"),
        ({"ubH": -1}, "lbH, ubH: entry 0 leaves no room: 0 <= H <= -1"),
        ({"ubx": [1, 2, 3]}, "ubx: expected one number or 2, found 3"),
        ({"lbx": [0, None]}, "lbx: entry 1 is not a number"),
        ({"lbg": -1}, "ubg: needed beside lbg"),
    ],
)
def test_bad_bounds(bounds, message):
    with pytest.raises(InputError, match=message):
        mpcc.from_matrices(None, [1, 1], **PAIR, g=([1, 1], 0), **bounds)


def test_what_bounds_would_make_ambiguous_is_refused():
    x = ca.SX.sym("x", 2)
    with pytest.raises(InputError, match="g: give comparisons, or lbg and ubg"):
        mpcc.from_casadi(x, x[0], G=x[0], H=x[1], g=x[0] <= 1, ubg=2)
    with pytest.raises(InputError, match="projection: "):
        mpcc.from_callbacks([1], sum, G=sum, H=sum, projection=abs, ubH=1)


def test_a_start_outside_the_domain_moves_inside_the_bounds():
    x = ca.SX.sym("x", 3)
    f = x[0] + x[1] + x[2] - 2 * ca.log(x[2])
    result = mpcc.solve(mpcc.from_casadi(x, f, G=x[0], H=x[1], lbx=0))
    assert result.converged and result.x == pytest.approx([0, 0, 2])
