"""Upper bounds, missing bounds, fixed controls and observed states."""

from dataclasses import replace

import numpy as np
import pytest

import ioc_fem
from experiments.synthetic import KINDS, synthetic, unit_mesh
from ioc_fem import InputError, operators
from ioc_fem.clock import Deadline
from ioc_fem.core.coupling import Coupling
from ioc_fem.model.assembly import discretise
from ioc_fem.verdicts.global_bound import lower_bound
from tests.core.unknowns import unknowns
from tests.verdicts.enumeration import global_minimum

pytestmark = pytest.mark.filterwarnings("ignore:operator")  # these meshes are coarse on purpose
INF = np.inf


def drawn(seed, mesh=None):
    """Data as arrays. Each cell has one bound, two, none, or two that coincide."""
    random = np.random.default_rng(seed)
    mesh = mesh or ioc_fem.shape("interval", int(random.integers(3, 6)))
    cells, kinds = len(mesh.cells), ("integral", "poisson", "identity", operators.Heat(0.01, 2))
    u_a = 0.3 * random.normal(size=cells)
    u_b = u_a + random.choice([0, 1e-3, 0.1, 1, INF], cells, p=[0.1, 0.1, 0.3, 0.3, 0.2])
    u_a[random.random(cells) < 0.2] = -INF
    return {
        "mesh": mesh,
        "operator": kinds[seed % 4],
        "alpha": 10 ** random.uniform(-3.5, 0.5),
        "beta": 10 ** random.uniform(-4, 0),
        "y_d": random.normal() * random.choice([0, 0.1, 1]),
        "u_a": u_a,
        "u_b": u_b,
        "u_o": 3 * random.normal(size=cells) + random.normal(),
        "y_o": random.normal() if seed % 3 == 0 else None,
        "gamma": 10 ** random.uniform(0, 2),
        "zeta": random.normal(size=cells) * random.choice([0, 1, 3]),
        "w_a": [None, -0.1, 0][random.integers(3)],
        "w_b": [None, 0.2, 0][random.integers(3)],
    }


def upside_down(data):
    turned = {key: None if data[key] is None else -data[key] for key in data.keys() & SIGNED}
    swapped = {"u_a": "u_b", "u_b": "u_a", "w_a": "w_b", "w_b": "w_a"}
    return data | {swapped.get(key, key): value for key, value in turned.items()}


SIGNED = {"y_d", "u_a", "u_b", "u_o", "y_o", "zeta", "w_a", "w_b"}


def test_tiny_problems_end_at_the_global_minimum_and_the_bound_lies_below():
    excess = []
    for seed in range(24):
        problem = ioc_fem.Problem(**drawn(seed))
        least, found = (
            global_minimum(discretise(problem).kktr),
            ioc_fem.solve(problem, certify=True),
        )
        assert found.status == "converged" and found.stationarity.M, seed
        assert found.lower_bound <= least + 1e-8 * abs(least), seed
        excess.append((found.objective - least) / abs(least))
    assert min(excess) > -1e-7
    assert np.count_nonzero(np.array(excess) > 1e-7) <= 1


@pytest.mark.parametrize("seed", range(6))
def test_the_bound_is_the_minimum_of_the_relaxation(seed):
    ca = pytest.importorskip("casadi")
    data = drawn(seed, unit_mesh(1, 12)) | {"u_a": -0.3, "u_b": 0.6, "w_a": -1, "w_b": 0.5}
    found, kktr = ioc_fem.solve(problem := ioc_fem.Problem(**data)), discretise(problem).kktr
    bound = lower_bound(Coupling(kktr), unknowns(found), Deadline())
    T, zero = kktr.T.dense(), np.zeros(12)

    qp = ca.Opti()
    u, w, below, above = (qp.variable(n) for n in (12, 11, 12, 12))
    b = (T @ u - kktr.t) / kktr.alpha + u - kktr.P.toarray() @ w
    qp.subject_to([b == below - above, below >= 0, above >= 0])
    qp.subject_to([qp.bounded(-0.3, u, 0.6), qp.bounded(-1, w, 0.5)])
    by_cell = u * (kktr.c.gradient(zero) + (u + kktr.c.gamma * T @ u) / 2)
    by_cell += bound.sigma * ((u + 0.3) * below + (0.6 - u) * above)
    by_w = ca.dot(w, kktr.beta / 2 * kktr.prior.K.toarray() @ w + kktr.prior.z)
    qp.minimize(kktr.c.value(zero) + ca.dot(kktr.m, by_cell) + by_w)
    options = {"print_level": 0, "sb": "yes", "tol": 1e-11, "bound_relax_factor": 0}
    qp.solver("ipopt", {"print_time": False}, options)
    least = qp.solve().value(qp.f)
    assert -1e-6 < least - bound.value < 1e-6 + 1e-2 * (found.objective - least)


@pytest.mark.parametrize("seed", range(12))
def test_a_problem_upside_down_has_the_mirrored_solution_and_the_same_verdicts(seed):
    data = drawn(seed, unit_mesh(1 + seed % 3, (60, 6, 3)[seed % 3]))
    one, other = (ioc_fem.solve(ioc_fem.Problem(**d)) for d in (data, upside_down(data)))
    assert one.status == other.status == "converged"
    for name in ("u", "w", "xi", "mu"):
        size = one.scales.unit(name, data["alpha"])
        assert getattr(other, name) == pytest.approx(-getattr(one, name), abs=1e-6 * size)
    checked, mirrored = (ioc_fem.check(s.problem, s.u, s.w) for s in (one, other))
    assert checked.stationarity == mirrored.stationarity and checked.stationarity.M
    assert checked.lower_bound == pytest.approx(mirrored.lower_bound, rel=1e-4)
    moving = ~one.verdict.inactive & (data["u_a"] < data["u_b"])
    assert (one.verdict.at_upper != other.verdict.at_upper)[moving].all()


@pytest.mark.parametrize("name", ["paper-2", "plateau", "poisson", "saddle"])
@pytest.mark.parametrize("times", [100, 1e4, 1e20])
def test_a_bound_that_is_never_reached_changes_nothing(name, times):
    problem = ioc_fem.load(name)
    one = ioc_fem.solve(problem, certify=True)
    far = times * (1 + max(one.u.max(), one.w.max()))
    two = ioc_fem.solve(replace(problem, u_b=far, w_b=far), certify=True)
    assert two.objective == pytest.approx(one.objective, rel=1e-9)
    assert two.stationarity == one.stationarity
    assert two.verdict.gap <= 1.01 * one.verdict.gap + 1e-9 * one.objective
    assert not two.verdict.at_upper.any() and not two.verdict.contact_upper.any()


def test_the_papers_first_example_upside_down_is_m_but_not_s_stationary():
    paper = ioc_fem.load("paper-1")
    mirrored = replace(paper, u_a="none", u_b=0, u_o=-1, zeta=-1, w_a=None, w_b=0)
    one, other = (ioc_fem.solve(problem, certify=True) for problem in (paper, mirrored))
    assert other.objective == pytest.approx(2) and other.lower_bound <= 2
    assert other.stationarity == one.stationarity and other.stationarity.S is False
    assert other.verdict.theorem == one.verdict.theorem != "neither"
    assert other.verdict.s_fails.all() and other.verdict.at_upper.all()


def test_the_theorem_does_not_cover_two_bounds():
    verdict = ioc_fem.solve(replace(ioc_fem.load("paper-1"), u_b=5), certify=True).verdict
    assert verdict.theorem == "neither" and "does not cover" in verdict.reasons["theorem"]


def test_without_bounds_it_is_a_linear_system():
    problem = ioc_fem.Problem(
        ioc_fem.shape("rectangle", 5), "poisson", alpha=1e-3, u_a=None, y_o="x - y", gamma=1e3
    )
    found, kktr = ioc_fem.solve(problem, certify=True), discretise(problem).kktr
    T = kktr.T.dense()
    G = np.linalg.solve(np.eye(len(T)) + T / 1e-3, kktr.P.toarray())  # w ↦ u
    weighted = 1e3 * G.T * kktr.m
    w = np.linalg.solve(
        kktr.prior.K.toarray() + weighted @ T @ G, weighted @ kktr.T.target("x - y")
    )
    assert found.w[~problem.mesh.boundary] == pytest.approx(w, abs=1e-8 * np.abs(w).max())
    assert found.stationarity.S and found.lower_bound == pytest.approx(found.objective, rel=1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_solve_lower_meets_the_projection_formula(seed):
    data = drawn(seed, unit_mesh(2, 5))
    problem = ioc_fem.Problem(**data)
    found, kktr = ioc_fem.solve_lower(problem, "3*x - 2*y"), discretise(problem).kktr
    w = problem.mesh.centroids @ [3, -2]
    xi = kktr.T.dense() @ found.u - kktr.t + data["alpha"] * (found.u - w)
    assert found.status == "converged" and found.xi == pytest.approx(xi, abs=1e-8)
    projected = np.clip(found.u - xi / data["alpha"], data["u_a"], data["u_b"])
    assert found.u == pytest.approx(projected, abs=1e-7)


@pytest.mark.parametrize("seed", range(18))
def test_inverse_problems_end_below_the_true_w(seed):
    random, dimension = np.random.default_rng(seed), 1 + seed % 3
    mesh = unit_mesh(dimension, (150, 16, 5)[dimension - 1], unstructured=seed % 2, seed=seed)
    stiffness, noise = random.choice([10, 100, 3000]), random.choice([0, 0.05, 0.2])
    model = {"two_sided": seed < 12, "state": seed >= 6}
    case = synthetic(mesh, KINDS[(seed + seed // 6) % 6], stiffness, noise, seed, **model)
    solution = ioc_fem.solve(case.problem)
    assert solution.status == "converged" and solution.objective < case.at_true_w
    assert len(solution.history) <= 120


@pytest.mark.parametrize("method", ["alm", "alm-newton"])
@pytest.mark.parametrize("seed", range(8))
def test_the_papers_methods_find_stationary_points(method, seed):
    data = drawn(seed) | {"alpha": 0.1, "beta": 0.1}
    problem = ioc_fem.Problem(**data)
    found = ioc_fem.solve(problem, method=method, time_limit=60)
    assert found.status == "converged"
    assert found.residuals.largest < (1e-2 if method == "alm" else 1e-7)
    assert found.objective >= global_minimum(discretise(problem).kktr) - 1e-3


@pytest.mark.parametrize("seed", range(8))
def test_the_papers_newton_method_stays_at_a_solution(seed):
    problem = ioc_fem.Problem(**drawn(seed))
    start = ioc_fem.solve(problem)
    again = ioc_fem.solve(problem, method="newton", start=start)
    assert again.iterations <= 1 and again.residuals.largest < 1e-7
    assert again.objective == pytest.approx(start.objective, rel=1e-9)


@pytest.mark.parametrize("name", ["box", "heater", "mirrored", "state"])
def test_objectives_of_another_solver(corpus, name):
    values = dict(map(str.split, (corpus / "model/values.tsv").read_text().splitlines()))
    found = ioc_fem.solve(ioc_fem.load(corpus / f"model/{name}.toml"), certify=True)
    assert found.objective == pytest.approx(float(values[name]), rel=2e-5)
    assert found.stationarity.M and found.stationarity.S is not None
    assert found.lower_bound <= found.objective


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"u_a": "x", "u_b": 0.5}, r"lower.u_b: is 0.5 at .*0.9.*, below u_a = 0.9.* on 16 cell"),
        ({"u_b": -INF}, "lower.u_b: is infinite or huge, so nothing can lie below it"),
        ({"w_b": "x - 0.5"}, "upper.w_b: is -0.5 on the boundary .* unless w_b ≥ 0"),
        ({"w_a": "9*x*y*(1-x)*(1-y)", "w_b": 0.5}, r"upper.w_b: is 0.5 at .*\(0.5, 0.5, 0\)"),
        ({"u_o": None, "y_o": 1, "weight": 2}, "upper.weight: belongs to u_o"),
        ({"u_o": None}, "upper.u_o: give either"),
        ({"y_o": 1, "gamma": 0}, "upper.gamma"),
        ({"operator": "integral", "y_o": [1, 2]}, "upper.y_o: this operator gives 1 number"),
    ],
)
def test_bad_input_is_named(data, message):
    given = {"mesh": ioc_fem.shape("rectangle", 4), "operator": "poisson", "alpha": 1, "u_o": 1}
    with pytest.raises(InputError, match=message):
        ioc_fem.solve(ioc_fem.Problem(**given | data))


@pytest.mark.parametrize(("key", "value"), [("gamma", 10), ("weight", 0)])
def test_data_without_effect_is_warned_of(key, value):
    problem = replace(ioc_fem.load("paper-2"), **{key: value})
    with pytest.warns(UserWarning, match=f"upper.{key}: .* no effect"):
        ioc_fem.solve(problem)


def test_an_undefined_bound_is_not_blamed_on_its_infinite_part():
    u_b = "where(x < 0.5, inf, sqrt(0.8 - x))"
    with pytest.raises(InputError, match=r"lower\.u_b: must be finite, but is nan .* \(0\.8"):
        discretise(ioc_fem.Problem(unit_mesh(1, 8), "identity", alpha=1, u_o=1, u_b=u_b))
