from dataclasses import asdict, replace

import numpy as np
import pytest
import skfem

import ioc_fem
from ioc_fem import pipeline
from ioc_fem.clock import Monitor
from ioc_fem.core.coupling import Coupling
from ioc_fem.core.residuals import residuals
from ioc_fem.model.assembly import discretise
from ioc_fem.operators import Integral
from ioc_fem.solvers.descent import descend
from ioc_fem.solvers.run import Run, Status
from ioc_fem.verdicts.certify import certify
from ioc_fem.verdicts.pointwise import judge
from tests.core.unknowns import unknowns
from tests.mpcc.verdicts.enumeration import enumerate_verdicts, has_signs
from tests.verdicts.manufactured import (
    OPERATORS,
    dense_rows,
    euclidean_gradient,
    manufacture,
    plain,
    two_sided,
    with_price,
    without_multipliers,
)


def degenerate(seed):
    """A point with up to three biactive cells and multipliers of any sign."""
    rng = np.random.default_rng(seed)
    operator = [*OPERATORS][seed % 3]
    kktr = plain(operator, *[(1, 6), (2, 3)][rng.integers(2)], alpha=rng.choice([0.1, 1.0]))
    cells, vertices = kktr.P.shape
    kind = rng.choice([-1, 1], cells)
    kind[rng.choice(cells, rng.integers(1, 4), replace=False)] = 0
    contact = rng.random(vertices) < 0.6
    kktr, point = manufacture(kktr, rng, kind, rng.integers(-1, 2, (2, cells)), contact)
    if seed % 7 == 0:
        kktr = with_price(kktr, kktr.prior.z + rng.standard_normal(vertices))
    return kktr, point, kind, contact


def objective(kktr, point):
    return kktr.objective(point.u, point.w)


@pytest.mark.parametrize("both_sides", [False, True])
def test_verdicts_and_licq_agree_with_enumeration(both_sides):
    seen = set()
    for seed in range(32):
        kktr, point, kind, contact = degenerate(seed)
        (a, b, w), side = dense_rows(kktr), np.ones(len(kind))
        if both_sides:
            kktr, point, side, side_w = two_sided(kktr, point, np.random.default_rng(seed))
            kktr = with_price(kktr, kktr.prior.z + (seed % 7 == 0))
            a, b, w = side[:, None] * a, side[:, None] * b, side_w[:, None] * w
        equations = np.vstack([a[kind < 0], b[kind > 0]])
        gradient = euclidean_gradient(kktr, point)
        truth = enumerate_verdicts(gradient, a[kind == 0], b[kind == 0], -w[contact], equations)
        found = certify(kktr, without_multipliers(point), bound=False)
        assert asdict(found.verdict.stationarity) == truth, seed

        active = np.vstack([a[kind <= 0], b[kind >= 0], w[contact]])
        assert found.verdict.licq == (np.linalg.matrix_rank(active) == len(active)), seed
        if strongest := next((concept for concept in "SMCAW" if truth[concept]), None):
            mu, nu = side * found.point.mu, side * found.point.nu
            assert has_signs(strongest, mu[kind == 0], nu[kind == 0])
            assert replace(residuals(kktr, found.point), m_stationarity=0).largest < 1e-8
        if not truth["B"]:
            lower = descend(kktr, point, found.verdict.descent)
            assert objective(kktr, lower) < objective(kktr, point)
            assert residuals(kktr, lower).lower_level < 1e-9
        seen.add("".join(concept for concept in "WCAMSB" if truth[concept]))
    assert seen >= {"", "WA", "WCAM", "WCAMSB"}


def test_computed_multipliers_prove_only_what_is_true_and_refute_nothing():
    proved = 0
    for seed in range(30):
        kktr, point, kind, _ = degenerate(seed)
        pointwise = asdict(judge(kktr, point, 1e-8).stationarity)
        for concept, holds in pointwise.items():
            signs = has_signs(concept, point.mu[kind == 0], point.nu[kind == 0])
            assert holds is (True if signs and seed % 7 else None), (seed, concept)
        proved += bool(pointwise["S"])
    assert 0 < proved < 30


@pytest.mark.parametrize("divisions", [8, 32])
@pytest.mark.parametrize(
    ("name", "strong", "theorem"),
    [
        ("paper-1", False, "(i) and (ii)"),
        ("paper-2", False, "(i) and (ii)"),
        ("plateau", True, "(ii)"),
        ("poisson", True, "neither"),
    ],
)
def test_reference_problems(name, strong, theorem, divisions):
    solution = ioc_fem.solve(ioc_fem.load(name, {"mesh.divisions": divisions}), certify=True)
    verdict = solution.verdict
    assert asdict(verdict.stationarity) == dict.fromkeys("WCAMB", True) | {"S": strong}
    assert (verdict.theorem, verdict.depends_on_tolerance, verdict.ssoc) == (theorem, "", True)
    assert solution.residuals.largest <= 1e-8
    failing = {"paper-1": 4.0, "paper-2": 4.0 / divisions**2}.get(name, 0.0)
    assert verdict.measures["s_fails"] == pytest.approx(failing)


def origin(**changes):
    """u = w = 0 in the paper's first example, with other data."""
    return ioc_fem.check(ioc_fem.load("paper-1", changes), 0, 0, bound=False)


@pytest.mark.parametrize("kind", ["integral", "identity", "poisson"])
def test_the_comparison_proves_b_without_a_search(kind):
    found = origin(**{"operator.kind": kind, "mesh.divisions": 40 if kind == "poisson" else 8})
    assert found.stationarity.B is True and "keeps signs" in found.verdict.reasons["B"]


def test_the_comparison_is_not_used_where_signs_are_not_kept():
    # δu may exceed δw where the weight differs in sign, and so there is a way down.
    line = {"mesh.shape": "interval", "mesh.bounds": [[0, 2]], "mesh.divisions": 6}
    found = origin(**line, **{"operator.weight": "x - 1.3"})
    assert (found.stationarity.M, found.stationarity.B) == (True, False)


def test_an_m_stationary_point_that_is_no_minimum_is_left_behind(monkeypatch):
    problem = ioc_fem.load(
        "paper-1", {"operator.kind": "identity", "lower.alpha": 1, "upper.u_o": 5}
    )
    trap = ioc_fem.check(problem, 0, 0)
    assert trap.verdict.summary().startswith("M-stationary, not S-stationary; not a local minimum")

    kktr, point = discretise(problem).kktr, unknowns(trap, problem)
    trapped = (
        Coupling(kktr),
        problem.solver,
        Monitor(),
        Run(point, Status.CONVERGED, ()),
        trap.verdict,
        False,
    )
    run, verdict = pipeline.certified(*trapped)
    assert objective(kktr, run.point) < trap.objective - 0.01
    assert verdict.stationarity.B is True

    monkeypatch.setattr(pipeline, "_run", lambda *_: Run(point, Status.STALLED, ()))
    run, verdict = pipeline.certified(*trapped)
    assert run.status == "converged" and verdict.stationarity.B is False


def test_a_verdict_that_hinges_on_the_activity_tolerance_says_so():
    # The corner cells, where S fails, are strongly active by a hair.
    problem = ioc_fem.load("paper-2", {"lower.y_d": -1e-11})
    solution = ioc_fem.solve(ioc_fem.load("paper-2"))
    verdict = ioc_fem.check(problem, solution.u, solution.w, bound=False).verdict
    assert verdict.depends_on_tolerance == "S"
    assert "S may depend on it" in verdict.details()["activity tolerance"]
    for activity, strong in ((1e-6, False), (1e-10, True)):
        found = ioc_fem.check(problem, solution.u, solution.w, activity_tolerance=activity)
        assert found.stationarity.S is strong


def test_what_is_not_decided_in_time_is_undecided():
    found = ioc_fem.check(ioc_fem.load("paper-1"), 0, 0, time_limit=1e-9)
    assert (found.stationarity.M, found.stationarity.S, found.lower_bound) == (True, None, None)
    assert "time limit" in found.verdict.reasons["S"]
    assert "time limit" in found.verdict.details()["lower bound"]


@pytest.mark.parametrize("kind", ["identity", "poisson"])
def test_cells_without_an_interior_vertex_do_not_multiply_the_branches(kind):
    # A box has such cells all along six of its edges, and S fails on each of them.
    box = {"mesh.shape": "box", "mesh.bounds": [[0, 1]] * 3, "mesh.divisions": 4}
    data = {"operator.kind": kind, "upper.u_o": "1 + 90*x*y", "lower.alpha": 1, "upper.zeta": -9}
    verdict = ioc_fem.solve(ioc_fem.load("paper-1", box | data), certify=True).verdict
    assert verdict.s_fails.sum() > 30 and verdict.inactive.any()
    assert (verdict.stationarity.S, verdict.stationarity.B) == (False, True)


@pytest.mark.parametrize("operator", ["integral", "identity"])
def test_shortcuts_in_the_branching_lose_no_direction(operator):
    kktr, outcomes = plain(operator, 2, 3, 0.5), set()
    (a, b, w), blind = dense_rows(kktr), kktr.P.sum(axis=1) == 0
    for seed in range(12):
        rng = np.random.default_rng(seed)
        kind = np.where(blind, 0, rng.choice([-1, 1], blind.size))
        kind[rng.integers(blind.size)] = 0
        contact = rng.random(len(w)) < 0.8
        signs = np.array([[1, 0], [-1, -1], [0, 1]])[rng.integers(3, size=blind.size)].T
        problem, point = manufacture(kktr, rng, kind, signs, contact)
        rows = a[kind == 0], b[kind == 0], -w[contact], np.vstack([a[kind < 0], b[kind > 0]])
        truth = enumerate_verdicts(euclidean_gradient(problem, point), *rows)
        assert asdict(certify(problem, point, bound=False).verdict.stationarity) == truth, seed
        outcomes.add((truth["S"], truth["B"]))
    assert outcomes >= {(False, True), (False, False)}


def test_a_point_just_inside_its_bounds_gets_the_wider_tolerance():
    found = origin(**{"upper.w_a": -1e-9, "mesh.divisions": 2})
    assert found.stationarity.M and found.verdict.activity_tolerance == pytest.approx(1e-6)
    assert "M" in found.verdict.depends_on_tolerance


def test_ctrl_c_keeps_what_has_been_proved(monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr("ioc_fem.verdicts.global_bound.lower_bound", interrupt)
    solution = ioc_fem.solve(ioc_fem.load("paper-2"), certify=True)
    assert (solution.stationarity.S, solution.lower_bound) == (False, None)
    assert "interrupted" in solution.verdict.details()["lower bound"]


def test_the_solve_after_a_descent_does_not_fall_back():
    """The origin is M-stationary. The least objective comes from enumerating all 16 branches."""
    problem = ioc_fem.Problem(
        skfem.MeshLine(np.linspace(0, 1, 5)),
        Integral("-0.29 - 0.55*x - 3.19*x*x"),
        alpha=7.507614508847999,
        beta=0.26192070665222555,
        y_d=0,
        u_a=0,
        u_o="-0.46 + 2.12*x + 0.87*x*x",
        zeta="0.93 - 0.35*x + 0.3*x*x",
        w_a=0,
    )
    solution = ioc_fem.solve(problem, certify=True)
    assert solution.stationarity.B
    assert solution.objective == pytest.approx(0.7695492508362558, rel=1e-9)
