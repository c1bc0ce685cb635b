"""The default method ends low: against a known feasible point, and against enumeration."""

from dataclasses import replace

import numpy as np
import pytest

import ioc_fem
from experiments.synthetic import KINDS, synthetic, unit_mesh
from ioc_fem import objectives, operators
from ioc_fem.model.assembly import discretise
from ioc_fem.solvers.structured import tuning
from ioc_fem.solvers.structured.methods import Methods
from tests.verdicts.enumeration import global_minimum

pytestmark = pytest.mark.filterwarnings("ignore:operator")  # these meshes are coarse on purpose


def drawn(kind="poisson", stiffness=3000, noise=0, seed=1, divisions=20, dimension=2):
    return synthetic(unit_mesh(dimension, divisions), kind, stiffness, noise, seed)


@pytest.mark.parametrize("seed", range(36))
def test_the_answer_is_below_the_true_w(seed):
    random, dimension = np.random.default_rng(seed), 1 + seed // 6 % 3
    mesh = unit_mesh(dimension, (150, 16, 5)[dimension - 1], unstructured=seed >= 18, seed=seed)
    stiffness, noise = random.choice([10, 100, 3000]), random.choice([0, 0.05, 0.2])
    case = synthetic(mesh, KINDS[seed % 6], stiffness, noise, seed, y_d=seed % 5 == 0)
    solution = ioc_fem.solve(case.problem)
    assert solution.status == "converged"
    assert solution.objective < case.at_true_w
    assert len(solution.history) <= 120


def tiny(seed):
    random = np.random.default_rng(seed)
    mesh = ioc_fem.shape("interval", int(random.integers(3, 7)))
    cells, kinds = len(mesh.cells), ("integral", "poisson", "identity", operators.Heat(0.01, 2))
    return ioc_fem.Problem(
        mesh,
        kinds[seed % 4],
        alpha=10 ** random.uniform(-3.5, 0.5),
        beta=10 ** random.uniform(-4, 0),
        y_d=random.normal() * random.choice([0, 0.1, 1]),
        u_a=0.2 * random.normal(size=cells),
        u_o=3 * random.normal(size=cells) + random.normal(),
        weight=random.uniform(0.2, 2, cells),
        zeta=random.normal(size=cells) * random.choice([0, 1, 3]),
        w_a=[None, -0.1, 0][random.integers(3)],
    )


def test_tiny_problems_end_at_the_global_minimum():
    excess = []
    for problem in map(tiny, range(100)):
        least = global_minimum(discretise(problem).kktr)
        excess.append((ioc_fem.solve(problem).objective - least) / abs(least))
    assert min(excess) > -1e-7
    assert np.count_nonzero(np.array(excess) > 1e-7) <= 1


@pytest.mark.parametrize(
    "name", ["poisson-205", "heat-229", "heat-233", "sensors-241", "integral-257"]
)
def test_problems_that_a_coarse_mesh_gets_wrong(corpus, name):
    rows = (corpus / "recovery/values.tsv").read_text().splitlines()
    [lowest] = [float(row.split("\t")[3]) for row in rows if row.startswith(f"{name}\t")]
    problem = ioc_fem.load(corpus / f"recovery/{name}.toml")
    coarse = ioc_fem.solve(replace(problem, mesh=ioc_fem.shape("rectangle", 6)))
    for start in (None, coarse):
        solution = ioc_fem.solve(problem, start=start)
        assert solution.status == "converged" and solution.objective <= 1.001 * lowest


def test_a_finer_mesh_frees_what_the_coarser_made_active(monkeypatch):
    case = drawn("sensors", noise=0.05, divisions=40)
    searched = ioc_fem.solve(case.problem)
    monkeypatch.setattr(tuning, "SEARCHED_VERTICES", 400)
    nested = ioc_fem.solve(case.problem)
    assert nested.history[0].cells == 800 and nested.status == "converged"
    assert nested.objective < 1.02 * searched.objective < case.at_true_w


def test_a_chain_leaves_the_origin_where_a_direct_solve_does():
    problem = ioc_fem.load("paper-1", {"operator.weight": "x - y"})
    origin = replace(ioc_fem.solve(ioc_fem.load("paper-1")), problem=problem)
    finer = ioc_fem.solve(problem.refined(), start=origin)
    assert finer.objective < 1.9995
    assert finer.objective == pytest.approx(ioc_fem.solve(problem.refined()).objective, rel=1e-6)


def test_with_a_weight_and_with_a_robust_objective():
    case = drawn("integral", noise=0.05)
    seen = case.problem.mesh.centroids[:, 0] < 0.7
    robust = objectives.Huber(case.problem.u_o, delta=0.01)
    # Both objectives are at most the plain one, so the true w's still bounds them.
    for changes in ({"weight": 1.0 * seen}, {"u_o": None, "objective": robust}):
        solution = ioc_fem.solve(replace(case.problem, **changes))
        assert solution.status == "converged" and solution.objective < case.at_true_w


def test_seeds_start_apart_and_repeat():
    problem = drawn("sensors", noise=0.05).problem
    found = [ioc_fem.solve(problem, seed=seed) for seed in (0, 1, 2, 3, 0)]
    assert all(solution.status == "converged" for solution in found)
    assert len({solution.history[0].objective for solution in found}) == 4
    assert np.array_equal(found[0].w, found[-1].w)


def test_a_start_on_the_same_mesh_only_descends_and_certify_searches_further():
    problem = drawn("sensors", noise=0.05).problem
    best = ioc_fem.solve(problem)
    poor = max((ioc_fem.solve(problem, seed=k) for k in range(3)), key=lambda s: s.objective)
    assert poor.objective > 1.005 * best.objective
    assert ioc_fem.solve(problem, start=poor).objective == pytest.approx(poor.objective, rel=1e-9)

    certified = ioc_fem.solve(problem, start=poor, certify=True)
    assert certified.lower_bound < certified.objective < 1.002 * best.objective
    assert certified.status == "converged" and certified.stationarity.M
    assert len(certified.history) < 2 * tuning.FURTHER_STEPS
    assert f"ended between {certified.objective:.6g} and" in certified.verdict.details()["starts"]


def test_starts_that_agree_are_not_remarked_on():
    assert "starts" not in ioc_fem.solve(drawn("identity", 10).problem).verdict.details()


def test_a_slow_descent_on_a_fine_mesh_is_not_given_up():
    """The objective is nearly all constant, and falls by less than 10⁻⁵ of itself in a step."""
    solution = ioc_fem.solve(ioc_fem.load("paper-1", {"operator.weight": "x - y"}).refined(4))
    assert solution.status == "converged" and solution.objective < 1.9985
    assert len(solution.history) < 400


def test_a_graded_mesh_keeps_the_minimum_that_its_small_cells_have_found():
    square = "((x + 0.133)**2 + (y - 0.133)**2)"
    data = {"u_o": f"0.5 + 3*({square} < 0.102)", "zeta": f"3*exp(-136*{square})"}
    data |= {"y_d": "0.02 + 0.15*exp(-16*((x + 0.667)**2 + (y + 0.933)**2))", "beta": 7.3e-4}
    mesh, heat = ioc_fem.shape("l-shape", 10), operators.Heat(0.05, 4)
    problem = ioc_fem.Problem(mesh, heat, alpha=0.842, **data)
    *_, before, last = ioc_fem.study(problem, 7, adaptive=True).table
    assert last["objective"] < before["objective"] and last["iterations"] <= 10


def test_a_solve_from_a_coarser_mesh_never_ends_above_its_start(monkeypatch):
    """Here the finer mesh is made to end in a higher minimum, with u on its bound."""
    problem = ioc_fem.Problem(ioc_fem.shape("rectangle", 16), "identity", alpha=1, u_o=1, zeta=0.1)
    start, astray = ioc_fem.solve(problem), []

    def lost(self, decided):
        astray.append(self)
        return [self.from_branch(np.zeros(len(self.level.kktr.t), dtype=bool))]

    monkeypatch.setattr(Methods, "refine", lost)
    solution = ioc_fem.solve(problem.refined(), start=start)
    assert astray and solution.status == "converged" and solution.objective < start.objective
