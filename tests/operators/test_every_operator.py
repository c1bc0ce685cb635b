import pickle

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve

import ioc_fem
from ioc_fem.fem.quadrature import sample
from ioc_fem.model.assembly import discretise
from ioc_fem.operators import DiscreteOperator
from ioc_fem.operators.states import StateSpace
from tests.operators.cases import CASES, MODE, Doubled, every_operator


def discrete(case, divisions=(9, 8)):
    return discretise(case.problem(divisions)).S


def assert_close(actual, expected, error=1e-11):
    assert np.abs(actual - expected).max() <= error * np.abs(expected).max()


@every_operator
def test_the_adjoint_identity(case):
    S, random = discrete(case), np.random.default_rng(0)
    m, gram = S.spaces.m, S.states.gram
    u, y = random.standard_normal((len(m), 3)), random.standard_normal((gram.shape[0], 3))
    assert_close((u.T * m) @ S.adjoint(y), S.apply(u).T @ (gram @ y))
    assert_close(u.T @ S.transpose(y), S.apply(u).T @ y)


@every_operator
def test_the_misfit_has_the_gradient_that_the_target_gives(case):
    problem = case.problem((9, 8))
    S, y = discretise(problem).S, problem.y_d
    u, v = np.random.default_rng(0).standard_normal((2, len(S.spaces.m)))
    misfit = S.misfit(y, "upper.y_o")
    slope = S.spaces.m @ (v * (S.normal(u) - S.target(y)))
    assert (misfit(u + v) - misfit(u - v)) / 2 == pytest.approx(slope, rel=1e-8)


@every_operator
def test_the_misfit_keeps_its_digits_near_a_perfect_fit(case):
    S = discrete(case)
    u, v = np.random.default_rng(0).uniform(1, 2, (2, len(S.spaces.m)))
    expected = 1e-18 * S.spaces.m @ (v * S.normal(v)) / 2
    assert S.misfit(S.state_of(u))(u + 1e-9 * v) == pytest.approx(expected, rel=1e-4, abs=0)


@every_operator
def test_a_bad_state_is_blamed_on_its_key(case):
    S = discrete(case)
    for method in (S.target, S.misfit):
        with pytest.raises(ioc_fem.InputError, match=r"^upper\.y_o: "):
            method(np.nan, "upper.y_o")


@pytest.mark.parametrize("name", ["identity", "poisson", "custom-interior", "subclass"])
def test_the_misfit_counts_what_no_state_represents(name):
    S = discrete(CASES[name], 3)
    assert S.misfit("1 + x*y")(0 * S.spaces.m) == pytest.approx((1 + 1 / 2 + 1 / 9) / 2, rel=1e-13)


def test_the_misfit_in_a_norm_of_ones_own():
    spaces = discrete(CASES["poisson"], 40).spaces

    class Energy(StateSpace):
        gram = spaces.K

        def load(self, y_d):
            return spaces.K @ y_d

    class Lumped(DiscreteOperator):
        def apply(self, u):
            return spaces.coupling @ u

        def transpose(self, v):
            return spaces.coupling.T @ v

    S, u = Lumped(spaces, Energy()), np.random.default_rng(0).random(len(spaces.m))
    y = S.apply(u)
    assert S.misfit(y)(1.001 * u) == pytest.approx(1e-6 * y @ (spaces.K @ y) / 2, rel=1e-8, abs=0)


@pytest.mark.parametrize("factor", [1, 2])
def test_a_subclass_may_override_target_without_the_key(factor):
    class Own(Doubled):
        def target(self, y_d):
            return factor * super().target(y_d)

    plain = discrete(CASES["subclass"])
    S = Own(plain.spaces, plain.states)
    assert_close(S.target("x", key="upper.y_o"), factor * plain.target("x"))
    with pytest.raises(ioc_fem.InputError, match=r"^upper\.y_o: must be finite"):
        S.target("1/(0*x)", key="upper.y_o")
    if factor == 1:
        assert S.misfit("x")(0 * S.spaces.m) == pytest.approx(1 / 6)
    else:
        with pytest.raises(ioc_fem.InputError, match="override `misfit` too"):
            S.misfit("x", "upper.y_o")


@every_operator
def test_a_block_of_columns_gives_the_columns_products(case):
    S = discrete(case)
    u = np.random.default_rng(0).standard_normal((2, len(S.spaces.m))).T
    kept = u.copy()
    for product in (S.apply, S.normal):
        assert_close(product(u), np.column_stack([product(column) for column in u.T]))
    assert (u == kept).all()


@every_operator
def test_t_is_symmetric_and_positive_semidefinite(case):
    S = discrete(case)
    form = S.spaces.m[:, None] * S.dense()
    assert_close(form, form.T)
    eigenvalues = np.linalg.eigvalsh(form)
    assert eigenvalues[0] >= -1e-12 * eigenvalues[-1] and eigenvalues[-1] > 0


@every_operator
def test_the_declared_offers_are_made_and_agree_with_products(case):
    S = discrete(case, 12)  # so that half of the cells are more than a few rows
    m, T = S.spaces.m, S.dense()
    assert_close(T, S.adjoint(S.apply(np.eye(len(m)))))

    def by_sparse_form(form):
        solution = spsolve(form.A.tocsc(), form.B.toarray()).reshape(form.B.shape)
        return solution.T @ (form.W @ solution) / m[:, None]

    ways = {"diagonal": np.diag, "factors": lambda G: G.T @ G * m, "sparse_form": by_sparse_form}
    assert {offer for offer in ways if getattr(S, offer)() is not None} == set(case.offers)
    for offer in case.offers:
        assert_close(ways[offer](getattr(S, offer)()), T)


@every_operator
def test_the_energy_converges_to_its_analytic_value(case):
    errors = []
    for divisions in (16, 32, 64):
        S = discrete(case, divisions)
        u = sample(MODE, S.spaces, "u").means()
        errors.append(abs(S.spaces.m @ (u * S.normal(u)) / case.energy - 1))
    assert np.log2(errors[0] / errors[2]) / 2 == pytest.approx(case.order, abs=0.15)
    assert errors[2] < 5e-3


@every_operator
def test_a_solve_is_m_stationary_with_active_and_inactive_cells(case):
    solution = ioc_fem.solve(case.problem(12))
    assert solution.status == "converged" and solution.stationarity.M
    assert solution.residuals.largest <= 1e-8
    assert solution.verdict.inactive.any() and solution.verdict.strongly_active.any()
    assert (solution.y is not None) == solution.problem.operator.has_field_states
    assert_close(ioc_fem.solve_lower(solution.problem, solution.w).u, solution.u, 1e-7)


@pytest.mark.parametrize("name", ["integrals", "advection", "sensors", "heat", "sparse-matrix"])
def test_a_problem_survives_pickling(name):
    problem = CASES[name].problem(4)
    assert_close(discretise(pickle.loads(pickle.dumps(problem))).kktr.t, discretise(problem).kktr.t)


def test_weights_a_matrix_and_a_linear_operator_give_one_solution():
    first, *others = (
        ioc_fem.solve(CASES[name].problem(12, y_d=[0.5, 0.4, 0.3]))
        for name in ("integrals", "matrix", "linear-operator")
    )
    for other in others:
        assert other.objective == pytest.approx(first.objective, rel=1e-10)
        assert_close(other.u, first.u, 1e-7)
        assert_close(other.w, first.w, 1e-7)
