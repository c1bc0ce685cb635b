"""Problems with single measurements, a first guess and a free boundary are solved rightly."""

from dataclasses import replace

import numpy as np
import pytest

import ioc_fem
from experiments.surveys import survey
from experiments.synthetic import unit_mesh
from ioc_fem import InputError, operators
from ioc_fem.core import coupling
from ioc_fem.core.coupling import Coupling
from ioc_fem.model.assembly import discretise
from ioc_fem.operators.equation import StateEquation
from ioc_fem.solvers.reduced import ReducedSystem
from ioc_fem.solvers.response import Block
from tests.measurements.independent import objective

SIDES = ("left", "right", "bottom", "top", "front", "back")


@pytest.mark.parametrize("seed", range(12))
def test_an_independent_discretisation_gives_the_objective_and_nothing_lower_nearby(seed):
    random, d = np.random.default_rng(seed), 1 + seed % 3
    mesh = unit_mesh(d, (12, 4, 2)[d - 1])
    edges = mesh.points[mesh.edges].mean(axis=1)
    points = np.vstack([random.random((9, d)), mesh.points[:4], edges[-4:], edges[-1:]])
    sets = {
        "a": {"of": "u", "values": 1 + random.normal(size=18), "sigma": 0.2, "loss": "huber"},
        "b": {
            "of": "y",
            "values": 0.4 + 0.05 * random.normal(size=18),
            "sigma": 0.1 + random.random(18),
        },
    }
    sets = {name: own | {"points": points} for name, own in sets.items()}
    sensors = random.uniform(0.2, 0.8, (3, d)) if seed % 2 else None
    walls = {side: {"dirichlet": 0.3} for side in SIDES[: 2 * d]}
    data = {"alpha": 0.02, "beta": 0.5, "u_a": 0.2, "u_b": 1.6, "zeta": -0.7, "y_d": 0.4}
    w_0, free = 1 + mesh.points[:, 0] ** 2, (False, True, ["left"], True)[seed % 4]
    S = operators.Poisson(source=1, boundary=walls, sensors=sensors)
    problem = ioc_fem.Problem(
        mesh, S, **data, measurements=sets, w_0="1 + x^2", w_free=free, w_b=2.5
    )
    found = ioc_fem.solve(problem, certify=True)
    assert found.status == "converged" and found.stationarity.M

    def at(w):
        return objective(mesh, w, sets, **data, w_0=w_0, lift=0.3, sensors=sensors)

    assert found.objective == pytest.approx(at(found.w), rel=1e-7)
    x = mesh.points
    rim = ((x[:, 1:] == 0) | (x[:, 1:] == 1)).any(axis=1) | (x[:, 0] == 1)
    held = {"False": mesh.boundary, "True": mesh.boundary & False}.get(str(free), rim)
    assert (found.w[held] == w_0[held]).all() and (found.w != w_0)[~held].all()
    for step in 1e-3 * random.normal(size=(4, len(x))) * ~held:
        assert at(np.minimum(found.w + step, 2.5)) > found.objective - 1e-7


@pytest.mark.parametrize("seed", range(32))
def test_every_precision_converges_below_the_true_w(seed):
    fixed = {"noise": 10.0 ** -(1 + seed % 4), "free": seed // 4 % 2 == 1}
    case = survey(seed, rows=(12, 60, 600, 60)[seed // 8], **fixed)
    found = ioc_fem.solve(case.problem)
    assert found.status == "converged" and found.stationarity.M, case.traits
    assert found.objective < case.at_true_w and len(found.history) < 600


@pytest.mark.parametrize("noise", [1e-1, 1e-4])
def test_coarser_meshes_start_a_fine_one(noise):
    case = survey(
        1, 60, dimension=2, kind="poisson", stiffness=1, of="u", rows=400, noise=noise, huber=False
    )
    found = ioc_fem.solve(case.problem)
    assert found.status == "converged" and found.objective < case.at_true_w
    assert found.history[0].cells < len(found.u) and found.iterations < 150


@pytest.mark.parametrize("states", [False, True], ids=["border of T", "states of T"])
@pytest.mark.parametrize("rows", ["dense", "sparse"])
@pytest.mark.parametrize("kind", ["poisson", "heat"])
def test_every_form_of_the_reduced_system_solves_its_equations(kind, rows, states, monkeypatch):
    traits = {"dimension": 2, "of": "uy", "rows": 9, "noise": 0.1, "huber": False}
    kktr = discretise(survey(1, 4, kind=kind, on_vertices=True, **traits).problem).kktr
    on, random, (cells, vertices) = Coupling(kktr), np.random.default_rng(0), kktr.P.shape
    root, T = np.sqrt(kktr.m), kktr.T.dense() / kktr.alpha
    values, vectors = np.linalg.eigh(root[:, None] * T / root)
    vars(on)["approximation"] = coupling.LowRank((vectors * np.sqrt(np.abs(values))).T)
    vars(on)["sparse_form"] = kktr.T.sparse_form() if states else None
    own = kktr.c.rows(kktr.t)
    vars(on)["_probes"] = {r.gauges: None if rows == "sparse" else np.empty(0) for r in own}
    response = Block(1.0, *random.uniform(0.5, 2, (3, cells)) * [[2], [0.3], [2]]).response
    k, right = random.random(vertices), [random.normal(size=n) for n in (cells, cells, vertices)]
    u, n, w = ReducedSystem(on, response, k, with_objective=True, rows=own).solve(*right)
    g = -T @ n - sum(r.times(u) for r in own)
    assert len(own) == 2 and np.allclose((u, n), response.at(kktr.P @ w - T @ u, g, *right[:2]))
    assert kktr.gradient_w(w) - kktr.P_adjoint(n) + k * w == pytest.approx(right[2], abs=1e-6)


def test_many_readings_of_a_state_without_an_equation_are_compressed(monkeypatch):
    traits = {"dimension": 2, "kind": "poisson", "of": "y", "noise": 1e-2, "huber": True}
    problem = survey(2, 10, rows=3000, **traits).problem
    expected = ioc_fem.solve(problem).objective
    monkeypatch.setattr(StateEquation, "state_equation", lambda _: None)
    found = ioc_fem.solve(problem)
    assert found.status == "converged" and found.objective == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("name", ["free", "guess", "lines", "outliers", "thermometers"])
def test_the_shared_problems_reach_their_best_known_values(corpus, name):
    rows = (line.split("\t") for line in (corpus / "wider/values.tsv").read_text().splitlines())
    known = next(float(row[1]) for row in rows if row[0] == f"measurements/{name}")
    found = ioc_fem.solve(ioc_fem.load(corpus / f"wider/measurements/{name}.toml"))
    assert found.status == "converged" and found.stationarity.M
    assert found.objective == pytest.approx(known, rel=2e-3)


def line(**more):
    x = np.linspace(0.03, 0.97, 30)
    sets = {
        "s": {"of": "u", "points": x, "values": np.sin(6 * x), "sigma": 0.1} | more.pop("keys", {})
    }
    data = {"alpha": 0.1, "beta": 3, "measurements": sets} | more
    return ioc_fem.Problem(ioc_fem.shape("interval", 20), "poisson", **data)


@pytest.mark.parametrize("more", [{}, {"w_0": "x"}, {"w_free": "left"}, {"keys": {"of": "y"}}])
def test_the_lower_bound_holds_for_squares_where_w_is_held(more):
    found = ioc_fem.solve(line(**more), certify=True)
    others = [ioc_fem.solve(line(**more), seed=seed).objective for seed in range(3)]
    assert 0 < found.lower_bound <= min(found.objective, *others) * (1 + 1e-9)
    assert found.verdict.theorem == "not covered"


@pytest.mark.parametrize("more", [{"w_free": True}, {"keys": {"loss": "huber"}}])
def test_otherwise_the_bound_is_not_covered(more):
    verdict = ioc_fem.solve(line(**more), certify=True).verdict
    assert verdict.stationarity.M and verdict.lower_bound is None and verdict.ssoc is None
    assert all("not covered" in verdict.details()[key] for key in ("lower bound", "regularity"))


@pytest.mark.parametrize(
    ("more", "unbounded"),
    [
        ({"zeta": 0.01}, True),
        ({"zeta": 0.01, "w_a": -3}, False),
        ({"zeta": -0.01}, False),
        ({"zeta": -0.01, "u_b": 2}, True),
        ({"zeta": "cos(pi*x)"}, False),
        ({"zeta": -300, "keys": {"loss": "huber"}}, False),
        ({"zeta": -500, "keys": {"loss": "huber"}}, True),
    ],
)
def test_a_price_that_nothing_resists_is_named(more, unbounded):
    problem = line(w_free=True, **more)
    if unbounded:
        with pytest.raises(InputError, match=r"upper\.zeta: makes the problem unbounded"):
            ioc_fem.solve(problem)
    else:
        assert ioc_fem.solve(problem).status == "converged"


def test_each_piece_of_a_domain_is_free_by_itself():
    import skfem

    points = np.array([[0, 0.5, 1, 2, 2.5, 3]])
    mesh = skfem.MeshLine1(points, np.array([[0, 1, 3, 4], [1, 2, 4, 5]]))
    sets = {"s": {"of": "u", "points": [0.2, 2.7], "values": [1, 3], "sigma": 1e-3}}
    found = ioc_fem.solve(
        ioc_fem.Problem(mesh, "identity", alpha=1, measurements=sets, w_free=True)
    )
    assert found.w == pytest.approx([2, 2, 2, 6, 6, 6])


def test_a_first_guess_keeps_the_bounds_of_w_exactly_and_leaves_the_lower_level_alone():
    problem = line(w_0="0.1 + x/3", w_b=0.7, w_a=0.1)
    found = ioc_fem.solve(problem)
    assert (found.w.min(), found.w.max()) == (0.1, 0.7)
    assert ioc_fem.solve_lower(problem, found.w).u == pytest.approx(found.u, abs=1e-8)
    assert ioc_fem.check(problem, found.u, found.w).stationarity.M
    moved = ioc_fem.check(problem, found.u, found.w + 0.01 * problem.mesh.boundary)
    assert "w = w_0 on the boundary" in moved.verdict.reasons["W"]
    with pytest.raises(InputError, match=r"upper\.w_b.*where w = 0\.43.*w_free"):
        ioc_fem.solve(replace(problem, w_b=0.2))


@pytest.mark.parametrize("method", ["alm-newton", "general"])
def test_other_methods_take_measurements(method):
    problem = line(w_free=True, w_0="x", u_a=-2, beta=30, keys={"sigma": 1})
    best = ioc_fem.solve(problem)
    if method == "general":
        found = ioc_fem.mpcc.solve(general := problem.as_mpcc())
        w = general.fields(found.x)["w"]
    else:
        w = (found := ioc_fem.solve(problem, method=method)).w
    assert found.objective == pytest.approx(best.objective, rel=1e-6)
    assert w == pytest.approx(best.w, abs=1e-3)
