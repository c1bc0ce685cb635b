"""What a run returns when it does not converge, and that only the user's clock counts."""

from itertools import count

import numpy as np
import pytest

from ioc_fem import clock, mpcc
from tests.mpcc.collection import formulas
from tests.mpcc.generated import as_problem, bilevel

PAIR = {"G": ["x1"], "H": ["x2"]}


@pytest.fixture
def ticking(monkeypatch):
    """Each look at the clock takes 1000 seconds."""
    ticks = count(step=1000.0)
    monkeypatch.setattr(clock, "perf_counter", lambda: next(ticks))


@pytest.mark.parametrize("method", ["auto", "alm", "newton", "alm-newton"])
@pytest.mark.parametrize("start", [[0, 0, 1], [0, 0.1, 1]], ids=["feasible", "infeasible"])
def test_more_time_never_gives_a_worse_point(ticking, method, start):
    problem = formulas(3, "exp(x1) - 9 * x2 - x3", h=["x1 + x2**2 + x3**2 - 1"], **PAIR)
    violation, objective = problem.infeasibility(np.array(start)), problem.objective(start)
    for ticks in range(12):
        result = mpcc.solve(problem, start, method, time_limit=1000 * ticks)
        if result.converged:
            break
        assert result.status == "time_limit"
        if method in ("auto", "newton"):  # ALM is cut short within a subproblem, at another point
            assert result.infeasibility <= max(violation, 1e-12)
            assert result.infeasibility < violation or result.objective <= objective
            violation, objective = result.infeasibility, result.objective
        assert result.infeasibility <= max(problem.infeasibility(np.array(start)), 1e-12)
    assert ticks >= 2


def test_newton_at_its_cap_returns_the_best_of_its_history():
    options, earlier = mpcc.NewtonOptions(max_iterations=8), 0
    for seed in range(6):
        problem = as_problem(*bilevel(seed, quadratic=True))
        result = mpcc.solve(problem, None, "newton", newton=options)
        met = [problem.infeasibility(np.zeros(problem.n))]
        met += [step.infeasibility for step in result.history]
        if result.status == "iteration_limit":
            assert result.infeasibility <= max(min(met), 1e-8)
            earlier += result.infeasibility < met[-1]
    assert earlier


def test_of_feasible_iterates_the_lowest_is_best():
    """The plain iteration maps x₃ to −x₃³, so from 1.1 it runs away, and from 0.9 it closes in."""
    problem = formulas(3, "sqrt(1 + x3**2) + x1 + x2", **PAIR)
    options = mpcc.NewtonOptions(globalised=False, max_iterations=2)
    for start, best in ((1.1, 1.1), (0.9, 0.9**9)):
        result = mpcc.solve(problem, [0, 0, start], "newton", newton=options)
        assert (result.status, result.x[2]) == ("iteration_limit", pytest.approx(best))


@pytest.mark.parametrize("method", ["auto", "alm", "newton", "alm-newton"])
def test_a_failure_returns_no_point_less_feasible_than_the_start(method):
    """The violations x₃ and 10 (1 − x₃) are level at the start, and least squares leave it."""
    problem, start = formulas(3, "x1 + x2", h=["x3", "10 * x3 - 10"], **PAIR), [0, 0, 10 / 11]
    options = {
        "auto": mpcc.AutoOptions(restarts=1),
        "newton": mpcc.NewtonOptions(max_iterations=30),
    }
    result = mpcc.solve(problem, start, method, **options)
    assert not result.converged and result.infeasibility == pytest.approx(10 / 11)


def test_a_slow_machine_finds_the_same_descent(ticking):
    cone = [[0, 0, 1], [0, 1, -2]], 0
    problem = mpcc.from_matrices(np.eye(3), [-1, -2, 2], g=cone, G=([1, 0, 0], 0), H=([0, 1, 0], 0))
    result = mpcc.solve(problem, auto=mpcc.AutoOptions(search_steps=0))
    assert result.x == pytest.approx([1, 0, 0], abs=1e-12)
