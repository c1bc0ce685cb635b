import casadi as ca
import numpy as np
import pytest
import scipy.sparse as sp

from ioc_fem import mpcc
from ioc_fem.mpcc.auto.budget import StepCounter
from tests.mpcc.collection import formulas, macmpec
from tests.mpcc.generated import as_problem, bilevel, global_minimum

PAIR = {"G": ["x1"], "H": ["x2"]}
LOCAL = mpcc.AutoOptions(search_steps=0)
SHORT = mpcc.AutoOptions(restarts=3)


def test_macmpec(corpus):
    cases = macmpec(corpus)
    results = [mpcc.solve(case.problem, case.start) for case in cases]
    assert len(cases) == 28
    for case, result in zip(cases, results, strict=True):
        assert result.converged and result.infeasibility <= 1e-8, case.name
        assert result.objective == pytest.approx(case.best, rel=1e-8, abs=1e-8), case.name
        assert mpcc.classify(case.problem, result.x).B, case.name


@pytest.mark.parametrize("quadratic", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_global_minimum_of_bilevel_problems_in_any_units(seed, quadratic):
    best = global_minimum(*bilevel(seed, quadratic=quadratic))
    for spread in (0, 2):
        result = mpcc.solve(as_problem(*bilevel(seed, quadratic=quadratic, spread=spread)))
        assert result.converged
        assert result.objective == pytest.approx(best, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize(
    ("f", "constraints", "start", "minimum"),
    [
        pytest.param("(x1 - 1e7)**2 + (x2 - 3)**2", {}, [0, 0], 9, id="far away"),
        pytest.param("1e-12 * ((x1 - 1)**2 + (x2 - 3)**2)", {}, [1, 0], 1e-12, id="tiny"),
        pytest.param("1e12 * ((x1 - 1)**2 + (x2 - 3)**2)", {}, [1, 0], 1e12, id="huge"),
        pytest.param("x2 - x1**3", {"g": ["x1 - 1"]}, [5, 5], -1, id="unbounded penalty"),
        pytest.param("1 - x1 * x2", {}, [5, 5], 1, id="unbounded relaxation"),
        pytest.param("x1**1.5 + x1 + (x2 - 1)**2 + 1", {}, [1, 1], 1, id="edge of the domain"),
        pytest.param("x1 - sqrt(x1) + x2", {}, [0, 0], -0.25, id="infinite slope at the start"),
        pytest.param("x1 * log(x1) + x2", {}, [5, 5], -1 / np.e, id="logarithm"),
        pytest.param("x1 + x3", {"h": ["x2**2 + x3**2 - 4"]}, [0, 0, 0], -2, id="flat constraint"),
        pytest.param("x1 + x2 + (x3**2 - 1)**2 + 1", {}, [0, 0, 0], 1, id="start at a saddle"),
        pytest.param("x1 + x2 + x3 + 1", {"g": ["x3**2"]}, [1, 1, 1], 1, id="no multipliers"),
    ],
)
def test_awkward_problems(f, constraints, start, minimum):
    result = mpcc.solve(formulas(len(start), f, **constraints, **PAIR), start, auto=SHORT)
    assert result.converged
    assert result.objective == pytest.approx(minimum, rel=2e-5, abs=0)


def test_descent_direction_is_followed_from_an_m_stationary_point():
    """The origin is M-stationary. The local solve stays there, though (1, 0, 0) is lower."""
    cone = [[0, 0, 1], [0, 1, -2]], 0
    problem = mpcc.from_matrices(np.eye(3), [-1, -2, 2], g=cone, G=([1, 0, 0], 0), H=([0, 1, 0], 0))
    origin = mpcc.classify(problem, np.zeros(3))
    assert (origin.M, origin.B) == (True, False)
    result = mpcc.solve(problem, auto=LOCAL)
    assert [step.kind for step in result.history] == ["local", "descent"]
    assert result.x == pytest.approx([1, 0, 0], abs=1e-12)


def test_homotopy_finds_a_branch_where_the_local_solve_is_infeasible():
    problem = as_problem(*bilevel(0, leaders=5, followers=15, pairs=30))
    result = mpcc.solve(problem, auto=LOCAL)
    assert [step.kind for step in result.history] == ["local", "homotopy"]
    assert result.history[0].infeasibility > 0.1 and result.converged


@pytest.fixture
def steps(monkeypatch):
    """Gets an entry for each Newton step."""
    taken, count = [], StepCounter.count
    monkeypatch.setattr(StepCounter, "count", lambda *given: (taken.append(1), count(*given)))
    return taken


@pytest.mark.parametrize("size", [10, 100], ids=["dense", "sparse"])
def test_local_solve_finds_the_switch_of_a_nonsmooth_ode(steps, size):
    """Implicit Euler for y′ = 1/2 − sign y from y = 1, which slides along y = 0 from t = 2."""
    x, dt = ca.SX.sym("x", 2 * size), 3.1 / size
    y, sign = x[:size], x[size:]
    euler = ca.diff(ca.vertcat(1, y)) - dt * (0.5 - sign)
    problem = mpcc.from_casadi(x, ca.sumsqr(y - 2), h=euler, G=-y, H=sign, lbH=-1, ubH=1)
    result = mpcc.solve(problem, np.full(2 * size, -1), auto=LOCAL)
    assert result.converged and len(steps) <= 150
    expected = np.maximum(1 - 0.5 * dt * np.arange(1, size + 1), 0)
    assert result.x[:size] == pytest.approx(expected, abs=1e-10)


def test_search_spends_by_its_gains_unless_told_otherwise(steps):
    def spent(f, **options):
        steps.clear()
        problem = formulas(3, f"exp(x1) + x2 + {f}", **PAIR)
        result = mpcc.solve(problem, [1, 1, 9], auto=mpcc.AutoOptions(**options))
        return len(steps), result

    one_minimum, many = "(x3 - 1)**2", "sin(5 * x3) + x3**2 / 50"
    assert spent(one_minimum)[0] < 350 and spent(many)[0] > 500
    assert 1000 < spent(one_minimum, search_steps=1000)[0] < 1100
    assert spent(one_minimum, restarts=20)[1].count("local", "homotopy") > 32  # 15 give 32 at most


def test_search_can_be_turned_off():
    problem = formulas(2, "(x1 - 3)**2 + (x2 - 3.1)**2", **PAIR)
    assert mpcc.solve(problem, [3, 0], auto=LOCAL).x == pytest.approx([3, 0])
    assert mpcc.solve(problem, [3, 0]).x == pytest.approx([0, 3.1])


def test_restarts_repeat():
    problem = formulas(3, "x1 + x2 + sin(5 * x3) + x3**2 / 50", **PAIR)
    first, second = (mpcc.solve(problem, [0, 0, 9], auto=SHORT) for _ in range(2))
    assert first.history == second.history


@pytest.mark.parametrize(
    ("f", "constraints", "status"),
    [
        ("x1 + x2", {"g": ["1 - x1", "1 - x2"]}, "infeasible"),
        ("x1 + x2", {"g": ["x1 + x2 + 1e-4"]}, "infeasible"),
        ("x1 + x2", {"h": ["x3**2 + 1"]}, "infeasible"),
        ("-x3", {"g": ["1 - x1", "x1 + 1"]}, "infeasible"),
        ("-x1 - x3", {"h": ["x1 - 2 * x3 - 1"]}, "unbounded"),
        ("(x1 - 1)**2 - 1e-3 * x2", {}, "unbounded"),
        ("x2 - exp(x1)", {}, "unbounded"),
        ("sqrt(x3 - 1)", {}, "nan"),
    ],
)
def test_status_says_what_is_wrong(f, constraints, status):
    problem = formulas(3, f, **constraints, **PAIR)
    assert mpcc.solve(problem, [1, 0, 0], auto=SHORT).status == status


@pytest.mark.parametrize(
    ("f", "constraints"),
    [("-x3", {"h": ["x1 - x3**2"]}), ("1e-9 * sqrt(2 - x1) - x1", {})],
    ids=["slope vanishes along a parabola", "curvature explodes at the edge"],
)
def test_no_convergence_is_claimed_without_a_stationary_point(f, constraints):
    result = mpcc.solve(formulas(3, f, **constraints, **PAIR), [1, 0, 1], auto=LOCAL)
    assert result.status in ("unbounded", "nan", "stalled", "iteration_limit")


def test_large_sparse_problem_with_a_dense_row():
    """Separable but for Σz = 0, so each pair keeps the larger of its two targets."""
    t, rng = 1000, np.random.default_rng(0)
    target = rng.standard_normal(3 * t)
    a, b, z = target.reshape(3, t)
    pick = [sp.eye_array(t, 3 * t, k=k * t) for k in range(3)]
    problem = mpcc.from_matrices(
        sp.eye_array(3 * t), -target, G=(pick[0], 0), H=(pick[1], 0), h=(np.ones(t) @ pick[2], 0)
    )
    result = mpcc.solve(problem)
    expected = [np.maximum(a, 0) * (a > b), np.maximum(b, 0) * (b > a), z - z.mean()]
    assert result.converged
    assert result.x == pytest.approx(np.concatenate(expected), abs=1e-10)
