"""Several cases that share w."""

import csv
from dataclasses import replace

import numpy as np
import pytest

import ioc_fem
from experiments.runs import runs
from ioc_fem import InputError, operators
from ioc_fem.core.coupling import Coupling
from ioc_fem.linalg.low_rank import LowRank
from ioc_fem.model.assembly import assemble
from ioc_fem.operators import equation
from ioc_fem.solvers.reduced import ReducedSystem
from ioc_fem.solvers.response import Block
from tests.cases.independent import Dense

pytestmark = pytest.mark.filterwarnings("ignore:.*measurements")
MESH = ioc_fem.shape("rectangle", 6)
X, Y = MESH.centroids.T
POINTS = np.random.default_rng(0).random((7, 2))
PROBES = {"of": "y", "points": POINTS, "values": 0.05 * POINTS[:, 0], "sigma": 0.1}
DATA = {
    "low": {"alpha": 0.01, "y_d": -0.02, "u_o": 2 * X - Y, "weight": 2},
    "foam": {
        "alpha": 0.05,
        "k": 0.2,
        "source": 0.3,
        "u_b": 0.9,
        "gamma": 40,
        "y_o": 0.4 * MESH.points[:, 0],
    },
    "probed": {"alpha": 0.002, "k": 3, "u_a": -0.2, "y_d": 0.03, "measurements": {"p": PROBES}},
}
KEYS = {"k": "parameters.k", "source": "operator.source"}
CASES = {name: {KEYS.get(k, k): v for k, v in own.items()} for name, own in DATA.items()}
PROBLEM = ioc_fem.Problem(
    MESH, operators.Poisson("k"), alpha=1, beta=5e-3, parameters={"k": 1}, cases=CASES
)
PLAIN = ioc_fem.Problem(MESH, "poisson", alpha=1e-3, u_o="6*x*(1 - x)*(1 - 2*y)", beta=2e-3)


@pytest.fixture(scope="module")
def solution():
    return ioc_fem.solve(PROBLEM, certify=True)


def test_fields_and_objective_are_those_of_an_independent_discretisation(solution):
    dense = Dense(MESH)
    assert (solution.status, solution.stationarity.M) == ("converged", True)
    assert solution.objective == pytest.approx(dense.objective(solution.w, DATA.values(), 5e-3))
    for row, (name, case) in enumerate(DATA.items()):
        own, (u, y) = solution.case(name), dense.solve(solution.w, **case)
        assert np.allclose(own.u, u, atol=1e-7) and np.allclose(own.y, y, atol=1e-8)
        assert own.objective == pytest.approx(np.sum(dense.residuals(solution.w, case) ** 2) / 2)
        assert np.array_equal(solution.u[row], solution.table("u", name)["u"])
    assert solution.lower_bound <= solution.objective and solution.case("low").lower_bound is None


def test_each_cases_multipliers_are_in_its_own_units(solution):
    force = 0
    for name, own in solution.cases.items():
        alone = assemble(PROBLEM.case(name)).kktr
        w = solution.w[~MESH.boundary]
        assert np.allclose(own.xi, alone.xi(own.u, w), atol=1e-9)
        by_u = alone.c.gradient(own.u) + alone.alpha * own.p + alone.T.normal(own.p) + own.mu
        assert np.abs(by_u).max() < 1e-6
        force = force + alone.alpha * alone.P_adjoint(own.p)
    assert np.allclose(force, alone.gradient_w(w), atol=1e-6)


def test_the_multiplier_of_a_bound_on_w_does_not_depend_on_how_the_data_is_split():
    one = ioc_fem.solve(replace(PLAIN, weight=2, w_b=0.3))
    two = ioc_fem.solve(replace(PLAIN, w_b=0.3, cases={"a": {}, "b": {}}))
    assert np.abs(one.lam).max() > 0.1 and np.allclose(two.lam, one.lam, atol=1e-5)


@pytest.mark.parametrize(
    "more", [{}, {"u_b": 0.6, "w_free": True}, {"mesh": ioc_fem.shape("rectangle", 40)}]
)
def test_one_case_is_no_case_and_two_equal_ones_are_twice_the_weight(more):
    plain = replace(PLAIN, **more)
    none, one = ioc_fem.solve(plain), ioc_fem.solve(replace(plain, cases={"only": {}}))
    assert one.objective == none.objective and np.array_equal(one.w, none.w)
    assert np.array_equal(one.table("u")["u"], none.u) and one.stationarity == none.stationarity
    twice = ioc_fem.solve(replace(plain, weight=2))
    two = ioc_fem.solve(replace(plain, cases={"a": {}, "b": {}}))
    assert two.objective == pytest.approx(twice.objective, rel=1e-9)
    assert np.allclose(two.w, twice.w, atol=1e-6) and np.allclose(two.u, twice.u, atol=1e-6)


@pytest.mark.parametrize("states", [(), (0, 1, 2), (1,)])
def test_borders_and_states_of_any_cases_solve_the_stacked_system(states):
    kktr, random = assemble(PROBLEM).kktr, np.random.default_rng(0)
    (cells, vertices), on = kktr.P.shape, Coupling(kktr)
    for number, case in enumerate(on.cases):
        values, vectors = np.linalg.eigh(case.T(np.eye(len(X))))
        vars(case)["approximation"] = LowRank((vectors * np.sqrt(np.abs(values))).T)
        vars(case)["sparse_form"] = case.kktr.T.sparse_form() if number in states else None
    response = Block(1.0, *random.uniform(0.5, 2, (3, cells)) * [[2], [0.3], [2]]).response
    k, right = random.random(vertices), [random.normal(size=n) for n in (cells, cells, vertices)]
    origin = kktr.u_box.origin
    system = ReducedSystem(on, response, k, with_objective=True, rows=kktr.c.rows(origin))
    u, n, w = system.solve(*right)
    coupled = kktr.c.hessian(origin, u) - kktr.c.diagonal(origin) * u
    s, g = kktr.P @ w - kktr.T.normal(u) / kktr.alpha, -kktr.T.normal(n) / kktr.alpha - coupled
    assert np.allclose((u, n), response.at(s, g, *right[:2]), atol=1e-6)
    assert kktr.gradient_w(w) - kktr.P_adjoint(n) + k * w == pytest.approx(right[2], abs=1e-6)


@pytest.mark.parametrize("operator", ["identity", operators.Integral(["1", "x"]), "poisson"])
def test_the_offers_of_the_stacked_operator_are_its_products(operator):
    cases = {"a": {"alpha": 0.3}, "b": {"alpha": 0.02}}
    kktr = assemble(replace(PLAIN, operator=operator, cases=cases)).kktr
    T, m = kktr.T.dense(), kktr.m
    A, B, W = (own.toarray() for own in vars(kktr.T.sparse_form()).values())
    assert np.allclose((S := np.linalg.solve(A, B)).T @ W @ S / m[:, None], T)
    if operator == "identity":
        assert np.allclose(np.diag(kktr.T.diagonal()), T)
    elif operator != "poisson":
        assert np.allclose(kktr.T.factors().T @ kktr.T.factors() * m, T)


def test_cases_share_an_operator_and_those_that_differ_in_loads_its_factors(monkeypatch):
    made, factorise = [], equation.factor_for_many_solves
    monkeypatch.setattr(
        equation, "factor_for_many_solves", lambda *a: made.append(1) or factorise(*a)
    )
    cases = {
        "a": {"y_d": 1},
        "b": {"parameters.other": 2},
        "source": {"operator.source": "x"},
        "steel": {"parameters.k": 3.25},
        "steel again": {"parameters.k": 3.25, "alpha": 1},
    }
    parameters = {"k": 1.25, "other": 1}
    model = assemble(
        replace(PLAIN, operator=operators.Poisson("k"), parameters=parameters, cases=cases)
    )
    a, b, source, steel, again = (case.S for case in model.cases)
    assert a is b and steel is again and source is not a and len(made) == 2


def test_the_steps_do_not_grow_with_the_cases():
    def steps(count):
        cases = {
            f"{i}": {"y_d": 0.06 * np.sin(i), "u_o": f"{i % 3} + 4*x*(1 - 2*y)"}
            for i in range(count)
        }
        mesh = ioc_fem.shape("rectangle", 36)
        found = ioc_fem.solve(replace(PLAIN, mesh=mesh, beta=3e-3 * count, cases=cases))
        assert found.status == "converged"
        return found.iterations

    assert steps(16) <= 2 * steps(2) + 5


def test_two_runs_show_the_w_that_each_hides():
    mesh, w = ioc_fem.shape("rectangle", 12), "sin(2*pi*x)*sin(pi*y)"
    bounds = {"up": {"u_a": 0}, "down": {"u_a": None, "u_b": 0}}
    plain = ioc_fem.Problem(mesh, "poisson", alpha=0.1, u_o=0, beta=1e-6)
    seen = {
        k: {**v, "u_o": ioc_fem.solve_lower(replace(plain, **v), w).u} for k, v in bounds.items()
    }
    truth = np.sin(2 * np.pi * mesh.points[:, 0]) * np.sin(np.pi * mesh.points[:, 1])
    both, one = (
        ioc_fem.solve(p) for p in (replace(plain, cases=seen), replace(plain, **seen["up"]))
    )
    assert np.abs(both.w - truth).max() < 0.05 < 0.5 < np.abs(one.w - truth).max()
    assert both.evidence.shares["unseen"] < 0.01 < 0.4 < both.case("up").evidence.shares["unseen"]


@pytest.mark.parametrize("seed", range(100, 116))
def test_random_combinations_end_below_the_truth_and_are_stored_whole(seed, tmp_path):
    drawn = runs(seed, unknown=())
    found = ioc_fem.solve(drawn.problem)
    assert (found.status, found.stationarity.M) == ("converged", True), drawn.traits
    assert found.objective <= drawn.at_truth, drawn.traits
    found.save(tmp_path, plots=False)
    again = ioc_fem.load_solution(tmp_path)
    for name, own in again.cases.items():
        assert np.array_equal(own.xi, found.case(name).xi) and own.misfit == found.case(name).misfit
        assert own.misfit_y == pytest.approx(found.case(name).misfit_y)
    checked = ioc_fem.check(again.problem, again.u, again.w, again.p, bound=False)
    assert checked.stationarity.M and checked.objective == pytest.approx(found.objective)


@pytest.mark.parametrize("name", ["three-loads", "two-materials", "alpha", "weights"])
def test_the_shared_problems_reach_their_best_known_values(corpus, name):
    with (corpus / "wider/values.tsv").open() as file:
        row = next(
            r for r in csv.DictReader(file, delimiter="\t") if r["problem"] == f"cases/{name}"
        )
    found = ioc_fem.solve(ioc_fem.load(corpus / f"wider/cases/{name}.toml"))
    assert (found.status, found.stationarity.M) == ("converged", True) and not found.warnings
    assert 0.998 < found.objective / float(row["objective"]) < 1 + 1e-6
    for key, value in (pair.split("=") for pair in row["parameters"].split()):
        assert found.parameters[key].value == pytest.approx(float(value), rel=1e-3)
        assert found.parameter_search.solves <= 200


def test_beta_is_chosen_from_all_cases():
    drawn = runs(3, unknown=(), dimension=2, data=("u", "u_o"), noise=0.1, huber=False, free=True)

    def error(beta):
        found = ioc_fem.solve(replace(drawn.problem, beta=beta))
        true = [ioc_fem.solve_lower(drawn.problem.case(name), drawn.w).u for name in found.cases]
        return found.beta, np.linalg.norm(found.u - true)

    beta, chosen = error("auto")
    assert chosen < 1.15 * min(error(factor * beta)[1] for factor in (0.03, 0.3, 3, 30))


def test_a_start_may_have_other_cases_and_another_mesh(solution):
    assert ioc_fem.solve(PROBLEM, start=solution).iterations <= 2
    fewer = replace(PROBLEM, cases={name: CASES[name] for name in ("probed", "low")})
    for problem in (fewer, PROBLEM.refined(), PROBLEM.case("foam")):
        warm, cold = ioc_fem.solve(problem, start=solution), ioc_fem.solve(problem)
        assert warm.status == "converged" and warm.objective < 1.02 * cold.objective
    assert ioc_fem.solve(PROBLEM, start=ioc_fem.solve(PLAIN)).status == "converged"


def test_a_change_of_the_problem_reaches_the_cases_that_do_not_set_it():
    changed = replace(PROBLEM, y_d=7, parameters={"k": 5})
    assert [changed.case(name).y_d.value for name in DATA] == [-0.02, 7, 0.03]
    assert [changed.case(name).parameters["k"] for name in DATA] == [5, 0.2, 3]
    nested = {
        "foam": {"lower": {"alpha": 2}, "upper": {"u_o": 1}, "operator": {"kind": "identity"}}
    }
    case = replace(PLAIN, cases=nested).case("FOAM")
    assert (case.alpha, case.u_o.value, type(case.operator)) == (2, 1, operators.Identity)


def test_the_papers_methods_and_a_general_one_take_cases():
    cases = {"a": {"u_o": "x"}, "b": {"u_o": "1 - 3*x", "alpha": 0.5}}
    small = ioc_fem.Problem(ioc_fem.shape("interval", 8), "poisson", alpha=1, beta=0.1, cases=cases)
    best, general = ioc_fem.solve(small), small.as_mpcc()
    assert ioc_fem.solve(small, method="alm-newton").objective == pytest.approx(
        best.objective, rel=1e-5
    )
    fields = general.fields(ioc_fem.mpcc.solve(general).x)
    for row, name in enumerate(cases):
        lower = ioc_fem.solve_lower(small.case(name), fields["w"])
        assert np.allclose((fields["u"][row], fields["xi"][row]), (lower.u, lower.xi), atol=1e-5)


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda s: s.table("u"), "each case has its own u; choose one of low, foam, probed"),
        (lambda s: s.case("fome"), "no case 'fome'; did you mean 'foam'"),
        (lambda s: s.plot("stationarity"), "each case has its own figure"),
        (lambda s: s.case("low").save("nowhere"), "is one part of a solution"),
        (lambda s: ioc_fem.solve_lower(PROBLEM, 0), "each has its own lower level"),
        (lambda s: ioc_fem.check(PROBLEM, s.u[0], s.w), "expected a row for each case"),
        (lambda s: ioc_fem.study(PROBLEM, adaptive=True), "not covered for cases"),
        (lambda s: ioc_fem.study(PROBLEM, 1, exact={"u": 0}), "each case has its own u"),
    ],
)
def test_what_needs_one_case_says_so(solution, use, message):
    with pytest.raises(InputError, match=message):
        use(solution)


def test_the_theorem_and_the_estimate_do_not_cover_cases(solution):
    assert solution.verdict.theorem == "not covered"
    study = ioc_fem.study(PROBLEM, 2, sweep={"cases.low.lower.y_d": [-0.02, 0.05]})
    assert [row["cells"] for row in study.table] == [72, 288] * 2 and not study.failures
    assert study.table[0]["objective"] == pytest.approx(solution.objective, rel=1e-3)
    assert study.table[2]["objective"] != pytest.approx(solution.objective, rel=1e-3)
    assert all(row["estimate"] is None and row["norm_p"] for row in study.table)
