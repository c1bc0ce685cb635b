from itertools import pairwise

import numpy as np
import pytest

from ioc_fem import mpcc
from ioc_fem.clock import Deadline
from ioc_fem.mpcc.subsolver import projected_gradient
from tests.mpcc.collection import formulas

PAIR = {"G": ["x1"], "H": ["x2"]}


@pytest.fixture(scope="module")
def circle():
    """The minimiser is (0, √½, √½), with η = √½."""
    return formulas(3, "exp(x1) - x2 - x3", h=["x1 + x2**2 + x3**2 - 1"], **PAIR)


@pytest.mark.parametrize("slacks", [True, False])
def test_both_flavours_of_alm_find_point_and_multipliers(circle, slacks):
    result = mpcc.solve(circle, [0.1, 2, 1], "alm", alm=mpcc.AlmOptions(slacks=slacks))
    root = np.sqrt(0.5)
    assert result.converged and result.history[-1].infeasibility <= 1e-5
    assert result.x == pytest.approx([0, root, root], abs=1e-4)
    assert result.multipliers.stacked() == pytest.approx([root, -1 - root, 0], abs=1e-3)
    assert (result.x[0] == 0) != slacks


def test_alm_takes_a_users_projection():
    def project(x):  # G and H are the coordinates of a rotated frame
        G, H = x[0] + x[1], x[0] - x[1]
        return max(G, H, 0) / 2 * np.array([1, 1 if G >= H else -1])

    problem = mpcc.from_callbacks(
        [0, 0],
        lambda x: (x[0] - 2) ** 2 + (x[1] - 1) ** 2,
        G=lambda x: x[0] + x[1],
        H=lambda x: x[0] - x[1],
        projection=project,
    )
    result = mpcc.solve(problem, [1, 0.5], "alm", alm=mpcc.AlmOptions(slacks=False))
    assert result.x == pytest.approx([1.5, 1.5], abs=1e-4)
    assert result.multipliers.stacked() == pytest.approx([0, 1], abs=1e-3)


def test_alm_follows_the_printed_recursion():
    """For min ½x₃² s.t. x₃ = 1 each subproblem has the solution x₃ = (ρ − η̂) / (ρ + 1)."""
    problem = formulas(3, "x3**2 / 2", h=["x3 - 1"], **PAIR)
    options = mpcc.AlmOptions(rho_0=0.01, gamma=4, q=0.5, C=0.9, epsilon=1e-11, tau=1e-3)
    result = mpcc.solve(problem, None, "alm", alm=options)
    rho, eta, previous = 0.01, 0.0, np.inf
    for step in result.history:
        eta = np.clip(eta, -0.9, 0.9)
        h = (rho - eta) / (rho + 1) - 1
        assert (step.rho, step.infeasibility) == pytest.approx((rho, abs(h)), rel=1e-6)
        eta, rho, previous = eta + rho * h, rho if abs(h) <= 0.5 * previous else 4 * rho, abs(h)
    assert result.converged and result.iterations > 6


def test_first_penalty_weighs_objective_against_infeasibility():
    problem = formulas(3, "x3**2", h=["x3 - 1"], **PAIR)
    assert mpcc.solve(problem, [0, 0, 5], "alm").history[0].rho == 10 * 25 / 8


def test_cap_on_evaluations_holds_and_newton_takes_over(circle):
    needed = sum(step.evaluations for step in mpcc.solve(circle, [0.1, 2, 1], "alm").history)
    options = mpcc.AlmOptions(max_evaluations=needed - 5)
    capped = mpcc.solve(circle, [0.1, 2, 1], "alm", alm=options)
    assert capped.status == "evaluation_limit"
    assert sum(step.evaluations for step in capped.history) == needed - 5
    assert mpcc.solve(circle, [0.1, 2, 1], "alm-newton", alm=options).residual <= 1e-11


def test_subsolver_is_spectral():
    """Steepest descent would need some 10⁴ · ln(10⁸) steps."""
    curvatures = np.logspace(0, 4, 10)
    found = projected_gradient(
        lambda z: (z @ (curvatures * z) / 2, curvatures * z),
        lambda z: z, np.ones(10), 1e-8, 10**5, mpcc.SubsolverOptions(), Deadline(),
    )  # fmt: skip
    assert abs(curvatures * found.z).max() <= 1e-8 and found.evaluations < 10_000


@pytest.mark.parametrize("globalised", [True, False])
def test_newton_converges_quadratically(circle, globalised):
    near = mpcc.Multipliers(np.zeros(0), np.array([0.5]), np.array([-1.5]), np.array([0.1]))
    options = mpcc.NewtonOptions(globalised=globalised, tau=1e-15)
    result = mpcc.solve(circle, [0.1, 1, 0.5], "newton", multipliers=near, newton=options)
    residuals = [step.residual for step in result.history if step.residual > 1e-14]
    assert result.residual < 1e-14 and len(residuals) >= 3
    assert all(new <= 2 * old**2 for old, new in pairwise(residuals))


@pytest.mark.parametrize("seed", range(5))
def test_newton_takes_one_step_near_a_regular_linear_quadratic_solution(seed):
    """One pair of each kind: G > 0, H > 0, and biactive with μ, ν < 0."""
    rng = np.random.default_rng(seed)
    A, root, x = rng.standard_normal((9, 10)), rng.standard_normal((10, 10)), rng.random(10)
    values = np.array([0, -1, 0, 1, 0, 0, 0, 2, 0])
    y = np.array([1.0, 0, -2, 0, 3, -1, 2, 0, -2])
    Q, b = root @ root.T + np.eye(10), values - A @ x
    rows = {"g": slice(2), "h": slice(2, 3), "G": slice(3, 6), "H": slice(6, 9)}
    problem = mpcc.from_matrices(Q, -Q @ x - A.T @ y, **{k: (A[i], b[i]) for k, i in rows.items()})
    near = problem.multipliers(y + 0.01 * rng.standard_normal(9))
    result = mpcc.solve(problem, x + 0.01 * rng.standard_normal(10), "newton", multipliers=near)
    assert [step.kind for step in result.history] == ["full"]
    assert result.x == pytest.approx(x, abs=1e-11)


def test_newton_descends_its_merit_function_by_all_three_kinds_of_step():
    problem = formulas(3, "sqrt(1 + x3**2) + (x1 - 1)**2 + x2**2", g=["x1 + x2 - 1", "-x1"], **PAIR)
    kinds, options = set(), mpcc.NewtonOptions(singular="gradient", max_iterations=40)
    for start in 3 * np.random.default_rng(0).standard_normal((8, 3)):
        history = mpcc.solve(problem, start, "newton", newton=options).history
        assert all(new.merit < old.merit for old, new in pairwise(history))
        kinds |= {step.kind for step in history}
    assert kinds == {"full", "damped", "gradient"}


@pytest.mark.parametrize(("singular", "status"), [("drop", "converged"), ("gradient", "singular")])
@pytest.mark.parametrize(
    ("f", "g"), [("x1 + x2 + x3**2", ["-x1 - x2"]), ("x1 + x2", [])], ids=["rows", "hessian"]
)
def test_singular_matrices_have_a_remedy(f, g, singular, status):
    problem, options = formulas(3, f, g=g, **PAIR), {"singular": singular, "globalised": False}
    near = problem.multipliers(np.array([0.1] * len(g) + [-0.9, -0.9]))
    start = [0.01, 0.01, 1]
    result = mpcc.solve(
        problem, start, "newton", multipliers=near, newton=mpcc.NewtonOptions(**options)
    )
    assert result.status == status


def test_newton_stops_at_a_stationary_point_of_the_merit_function():
    result = mpcc.solve(formulas(3, "0", h=["x3**2 + 1"], **PAIR), [0, 0, 1], "newton")
    assert result.status == "merit_stationary" and result.residual == pytest.approx(1)


@pytest.mark.parametrize(
    ("f", "constraints", "status"),
    [
        ("x1 + x2", {"h": ["x1**2 + 1"]}, "infeasible"),
        ("-x3", {"g": ["1 - x1", "x1 + 1"]}, "infeasible"),
        ("-x1", {}, "unbounded"),
        ("sqrt(2 - x1) - x1", {}, "nan"),
    ],
)
def test_alm_says_why_it_failed(f, constraints, status):
    assert mpcc.solve(formulas(3, f, **constraints, **PAIR), [1, 0, 0], "alm").status == status


@pytest.mark.parametrize("method", ["auto", "alm", "newton", "alm-newton"])
class TestEndings:
    START = (0.1, 3, 1)

    def failing(self, circle, after, failure):
        calls = 0

        def h(x):
            nonlocal calls
            calls += 1
            return (calls > after and failure(calls - after)) or circle.constraints(x)[0]

        pair = {"G": lambda x: x[0], "H": lambda x: x[1]}
        return mpcc.from_callbacks(
            self.START,
            (circle.objective, circle.gradient),
            h=(h, lambda x: circle.jacobian(x)[0]),
            **pair,
        )

    @pytest.mark.parametrize("after", [1, 9])
    def test_nan(self, circle, method, after):
        problem = self.failing(circle, after, lambda late: np.nan)
        result = mpcc.solve(problem, self.START, method)
        assert result.status == "nan" and np.isfinite(result.x).all()

    def test_ctrl_c_keeps_the_iterate(self, circle, method):
        def interrupt(late):
            if late == 1:
                raise KeyboardInterrupt

        result = mpcc.solve(self.failing(circle, 15, interrupt), self.START, method)
        assert result.status == "interrupted"
        assert result.infeasibility < circle.infeasibility(np.array(self.START))

    def test_time_limit(self, circle, method):
        assert mpcc.solve(circle, self.START, method, time_limit=0).status == "time_limit"

    def test_progress_sees_the_history(self, circle, method):
        seen = []
        result = mpcc.solve(circle, self.START, method, progress=seen.append)
        assert seen and tuple(seen) == result.history
