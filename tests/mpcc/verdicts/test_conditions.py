import numpy as np
import pytest

from ioc_fem.errors import InputError
from ioc_fem.mpcc import from_matrices, regularity


def pair(Q, c, g=None):
    first, second = np.eye(len(c))[:2, None]
    rows = None if g is None else (np.array(g, float), 0)
    return from_matrices(np.array(Q, float), c, G=(first, 0), H=(second, 0), g=rows)


def test_licq_agrees_with_the_rank():
    outcomes = set()
    for seed in range(40):
        rng = np.random.default_rng(seed)
        g = rng.integers(-1, 2, (rng.integers(1, 5), 5))
        full = np.linalg.matrix_rank(np.vstack([g, np.eye(5)[:2]])) == len(g) + 2
        scaled = g * 10.0 ** rng.integers(-8, 9, (len(g), 1))
        assert regularity(pair(np.eye(5), np.zeros(5), scaled), np.zeros(5)).licq == full
        outcomes.add(full)
    assert outcomes == {True, False}


def test_the_weaker_condition_depends_on_the_multipliers():
    problem = pair(np.eye(2), [1, 1], g=[[-1, 0]])
    on_one = regularity(problem, [0, 0], problem.multipliers(np.array([0, -1.0, -1])))
    on_both = regularity(problem, [0, 0], problem.multipliers(np.array([0.5, -0.5, -1])))
    assert (on_one.licq, on_one.weak_licq) == (False, True)
    assert (on_both.licq, on_both.weak_licq) == (False, False)


@pytest.mark.parametrize(
    ("Q", "c", "holds"),
    [
        ([[2, -4], [-4, 2]], [0, 0], True),  # indefinite, but positive on both axes
        ([[2, 0], [0, -1]], [0, 0], False),
        ([[2, 0], [0, -1]], [0, 1], True),  # ν ≠ 0 removes the bad axis
        ([[2, 0], [0, 0]], [0, 0], False),
        ([[-1, 0], [0, -1]], [1, 1], True),  # the subspace is {0}
    ],
)
def test_ssoc_is_about_a_union_of_subspaces(Q, c, holds):
    assert regularity(pair(Q, c), [0, 0]).ssoc is holds


def test_ssoc_needs_m_multipliers():
    problem = pair(np.eye(2), [-1, -1])
    assert regularity(problem, [0, 0]).ssoc is None
    with pytest.raises(InputError, match="multipliers"):
        regularity(problem, [0, 0], problem.multipliers(np.ones(2)))
    with pytest.raises(InputError, match="infeasible"):
        regularity(problem, [1, 1])
