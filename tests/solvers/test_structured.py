import csv
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import ioc_fem
from ioc_fem import operators
from ioc_fem.clock import OutOfTime
from ioc_fem.errors import LinearSolveError
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.linalg import direct
from ioc_fem.solvers import sparse_part
from ioc_fem.solvers.structured import kinks, methods
from tests.fem.meshes import SHAPES, distorted
from tests.solvers.independent import Dense

with (Path(__file__).parents[1] / "reference-values.tsv").open() as file:
    BEST = {
        (row["problem"], int(row["divisions"])): float(row["objective"])
        for row in csv.DictReader(file, delimiter="\t")
    }
NAMES = sorted({name for name, _ in BEST})
KINDS = {
    "integral": operators.Integral,
    "poisson": operators.Poisson,
    "identity": operators.Identity,
}


def reference(name, divisions, **overrides):
    return ioc_fem.load(name, {"mesh.divisions": divisions, **overrides})


def assert_solved(solution, best=None):
    assert solution.status == "converged"
    assert solution.residuals.largest <= solution.problem.solver.tolerance
    assert solution.stationarity.M
    if best is not None:
        assert -1e-8 <= solution.objective / best - 1 <= 2e-5


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(("divisions", "budget"), [(8, 110), (16, 130), (32, 15), (64, 15)])
def test_reference_problems_within_their_budgets(name, divisions, budget):
    solution = ioc_fem.solve(reference(name, divisions))
    assert_solved(solution, BEST[name, divisions])
    assert solution.iterations <= budget
    assert len(solution.history) <= 150
    assert max(step.krylov for step in solution.history) <= (40 if "poisson" in name else 8)


@pytest.mark.parametrize(
    ("name", "divisions"), [("paper-2", 256), ("saddle", 256), ("plateau", 128)]
)
def test_steps_at_most_double_while_the_mesh_grows(name, divisions):
    coarse, fine = (ioc_fem.solve(reference(name, n), tolerance=1e-6) for n in (32, divisions))
    assert_solved(fine, BEST[name, divisions])
    assert fine.iterations <= 2 * coarse.iterations


def test_the_papers_domain_gives_other_values_than_it_reports():
    unit = {"mesh.bounds": [[0, 1], [0, 1]]}
    assert_solved(ioc_fem.solve(reference("paper-1", 8, **unit)), 0.5)
    assert_solved(ioc_fem.solve(reference("paper-2", 8, **unit)), 0.484083250)


def polynomial(random, size):
    """A quadratic, which every quadrature of degree 4 treats exactly."""
    c = size * random.normal(size=4)
    return lambda x: (
        c[0] + 4 * c[1] * (x[0] - 0.5) + 8 * c[2] * x[0] * x[-1] - 4 * c[3] * x[-1] ** 2
    )


@pytest.mark.parametrize("seed", range(90))
def test_random_problems_against_an_independent_discretisation(seed):
    random = np.random.default_rng(seed)
    name, kind = SHAPES[seed % 5], list(KINDS)[seed % 3]
    divisions = int(random.integers(*{"interval": (3, 500), "box": (2, 5)}.get(name, (4, 14))))
    mesh = distorted(name, divisions, grading=random.choice([1, 1.5, 2]), seed=seed)
    size = 10 ** random.uniform(-2, 2)
    data = {
        "alpha": 10 ** random.uniform(-6, 1),
        "beta": 10 ** random.uniform(-3, 0.5),
        "y_d": size * random.normal() if kind == "integral" else polynomial(random, size / 30),
        "u_a": polynomial(random, size / 10),
        "u_o": polynomial(random, size),
        "zeta": polynomial(random, size * random.integers(2)),
        "w_a": [None, 0, -size / 50][random.integers(3)],
    }
    s = ioc_fem.solve(ioc_fem.Problem(mesh, KINDS[kind](), **data))
    assert_solved(s)
    dense = Dense(mesh, kind, **data)
    scale = dense.norm(s.u) + dense.norm(dense.u_o) + np.abs(s.w).max()
    assert dense.norm(s.u - dense.lower_level(s.w)) <= 1e-7 * scale
    assert max(dense.stationarity(s)) <= 1e-7 * (scale + dense.norm(data["alpha"] * s.p))
    assert (s.w >= dense.w_a).all() and not s.w[mesh.boundary].any()
    assert (s.lam <= 0).all() and not s.lam[s.w > dense.w_a].any()
    assert not s.mu[s.u > dense.u_a + 1e-12 * size].any() and not s.nu[s.xi > 0].any()


@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_the_units_of_the_data_do_not_matter(factor):
    data = {"y_d": 0.8, "u_o": "40*(1-x)*(1-y)", "zeta": "20*(x-y) - 2", "w_a": -0.1}
    problem = reference("saddle", 32)
    scaled = {k: f"{factor}*({v})" if isinstance(v, str) else factor * v for k, v in data.items()}
    solution = ioc_fem.solve(replace(problem, **scaled))
    assert_solved(solution, factor**2 * BEST["saddle", 32])


@pytest.mark.parametrize("divisions", [8, 32])
def test_plain_data_does_not_end_at_the_origin(divisions):
    """u = w = 0 is M-stationary here, with the objective 0.5."""
    mesh = ioc_fem.shape("rectangle", divisions)
    solution = ioc_fem.solve(
        ioc_fem.Problem(mesh, operators.Poisson(), alpha=0.01, beta=1e-3, u_o=1)
    )
    assert_solved(solution)
    assert solution.objective < 0.1


@pytest.mark.parametrize("kind", ["integral", "poisson"])
@pytest.mark.parametrize("divisions", [8, 64])
def test_a_biactive_domain_gets_one_side_throughout(kind, divisions):
    solution = ioc_fem.solve(reference("paper-1", divisions, **{"operator.kind": kind}))
    assert not solution.nu.any() and solution.mu == pytest.approx(1)
    assert solution.iterations <= 20


@pytest.mark.parametrize("divisions", [16, 64])
def test_a_biactive_region_is_not_speckled(divisions):
    tilted = {"operator.kind": "identity", "upper.zeta": "10*(x + y - 2)"}
    solution = ioc_fem.solve(reference("paper-1", divisions, **tilted))
    region = solution.verdict.biactive
    assert region.mean() > 0.2
    assert len(np.unique(solution.nu[region] > 0)) == 1


@pytest.mark.parametrize(("side", "beta"), [(1e-4, 1), (1e-6, 1), (1, 1e6)])
def test_a_solution_far_smaller_than_the_data(side, beta):
    mesh = ioc_fem.shape("rectangle", 6, [[0, side]] * 2)
    data = {"y_d": lambda x: 0 * x[0], "u_a": lambda x: 0 * x[0], "zeta": lambda x: 0 * x[0] - 1}
    data |= {"u_o": lambda x: 2 * x[0] / side - 0.5, "alpha": 0.01, "beta": beta, "w_a": None}
    problem = ioc_fem.Problem(mesh, operators.Poisson(), **data)
    solution, dense = ioc_fem.solve(problem), Dense(mesh, "poisson", **data)
    assert_solved(solution)
    assert dense.norm(solution.u - dense.lower_level(solution.w)) < 1e-8 * dense.norm(solution.u)
    assert ioc_fem.check(problem, 1.05 * solution.u, solution.w).stationarity.W is False


def test_all_data_zero():
    problem = ioc_fem.Problem(ioc_fem.shape("rectangle", 24), operators.Poisson(), alpha=1, u_o=0)
    solution = ioc_fem.solve(problem)
    assert_solved(solution)
    assert solution.objective == pytest.approx(0, abs=1e-30)


@pytest.mark.parametrize(("name", "divisions"), [("l-shape", 64), ("box", 13), ("interval", 3000)])
def test_a_mesh_without_hierarchy_still_gets_a_warm_start(name, divisions):
    mesh = distorted(name, divisions)
    mesh = Mesh(2 * mesh.points, mesh.cells, mesh.frame)
    solution = ioc_fem.solve(replace(reference("saddle", 8), mesh=mesh))
    assert_solved(solution)
    assert solution.iterations <= 15


def test_an_operator_tied_to_its_mesh_still_gets_a_warm_start():
    problem = reference("saddle", 64)
    solution = ioc_fem.solve(
        replace(problem, operator=aslinearoperator(problem.mesh.measures[None]))
    )
    assert_solved(solution, BEST["saddle", 64])
    assert solution.iterations <= 15


def test_an_operator_that_is_not_compact_and_offers_only_products():
    problem = replace(reference("saddle", 16), operator=operators.Identity(), y_d=0.01)
    root = np.sqrt(problem.mesh.measures)
    same = replace(problem, operator=aslinearoperator(sparse.diags_array(root)), y_d=0.01 * root)
    solution = ioc_fem.solve(same)
    assert_solved(solution, ioc_fem.solve(problem).objective)
    assert max(step.krylov for step in solution.history) <= 20


def test_without_cholmod(monkeypatch):
    monkeypatch.setattr(direct, "has_cholmod", lambda: False)
    assert_solved(ioc_fem.solve(reference("poisson", 64)), BEST["poisson", 64])


def test_with_multigrid(monkeypatch):
    box = {"mesh.shape": "box", "mesh.bounds": [[0, 2]] * 3}
    problem = reference("saddle", 12, **box)
    factorised = ioc_fem.solve(problem)
    monkeypatch.setattr(sparse_part, "multigrid_pays", lambda _, unknowns, solves: unknowns > 1000)
    solution = ioc_fem.solve(problem)
    assert_solved(solution, factorised.objective)
    assert solution.iterations <= factorised.iterations + 1


def test_the_fallback_keeps_what_was_gained_and_the_history_says_why(monkeypatch):
    def breaking(level, *arguments, **options):
        yield from islice(
            kinks.kink_newton(level, *arguments, **options),
            6 if len(level.kktr.t) == 2048 else None,
        )
        raise LinearSolveError("no pivot")

    monkeypatch.setattr(methods, "kink_newton", breaking)
    solution = ioc_fem.solve(reference("plateau", 32))
    assert_solved(solution, BEST["plateau", 32])
    [first] = [k for k, step in enumerate(solution.history) if step.note]
    step, before = solution.history[first], solution.history[first - 1]
    assert (step.kind, step.note) == ("lagrangian", "Newton's method gave up: no pivot")
    assert step.objective == pytest.approx(before.objective, rel=1e-5)


def test_the_same_problem_gives_the_same_bits():
    first, second = (ioc_fem.solve(reference("poisson", 32)) for _ in range(2))
    assert all(np.array_equal(getattr(first, k), getattr(second, k)) for k in ("u", "w", "p"))


def test_starts():
    coarse = ioc_fem.solve(reference("plateau", 12))
    fine = ioc_fem.solve(reference("plateau", 32), start=coarse)
    assert_solved(fine, BEST["plateau", 32])
    assert len(fine.history) <= 20
    assert_solved(ioc_fem.solve(reference("plateau", 16), seed=3), BEST["plateau", 16])


def test_a_small_descent_is_not_undone_by_the_next_solve():
    data = {"u_o": "-0.44 + 2.48*x + 3.33*x^2", "zeta": "0.09 - 1.61*x + 2.24*x^2", "w_a": 0}
    problem = ioc_fem.Problem(
        ioc_fem.shape("interval", 4), operators.Identity(), alpha=0.008, beta=0.046, **data
    )
    certified = ioc_fem.solve(problem, certify=True)
    assert certified.stationarity.B
    assert certified.objective <= ioc_fem.solve(problem).objective


def test_a_tolerance_that_cannot_be_met_is_not_called_converged():
    solution = ioc_fem.solve(reference("saddle", 8), tolerance=1e-18)
    assert solution.status == "stalled"
    assert 1e-18 < solution.residuals.largest < 1e-10


def test_the_solver_stops_where_rounding_in_the_laplacian_takes_over():
    line = {"mesh.shape": "interval", "mesh.bounds": [[0, 2]], "upper.u_o": "40*(1 - x)"}
    solution = ioc_fem.solve(reference("saddle", 200_000, **line, **{"upper.zeta": "20*x - 25"}))
    assert solution.status == "stalled"
    assert solution.residuals.largest < 1e-5
    assert solution.iterations <= 15


@pytest.mark.parametrize("cells", [512, 2048, 8192])
@pytest.mark.parametrize(
    ("signal", "status"), [(KeyboardInterrupt, "interrupted"), (OutOfTime, "time_limit")]
)
def test_a_stop_on_any_mesh_returns_an_iterate_on_the_finest(cells, signal, status):
    def stop(step):
        if step.cells == cells:
            raise signal

    solution = ioc_fem.solve(reference("saddle", 64), progress=stop)
    assert solution.status == status
    assert solution.u.shape == (8192,) and np.isfinite(solution.objective)
    assert solution.residuals.largest > 1e-8
    assert solution.stationarity.M is None
    if cells > 512:
        assert solution.objective == pytest.approx(BEST["saddle", 64], rel=0.01)
