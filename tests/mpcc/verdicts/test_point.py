import numpy as np
import pytest
import scipy.linalg

from ioc_fem.clock import Deadline
from ioc_fem.errors import InputError
from ioc_fem.mpcc import classify, from_matrices, least_norm_multipliers
from ioc_fem.mpcc.verdicts import concepts, sparse_system
from ioc_fem.mpcc.verdicts.linearisation import linearise
from ioc_fem.mpcc.verdicts.system import project
from tests.mpcc.collection import macmpec
from tests.mpcc.verdicts.enumeration import enumerate_verdicts, has_signs


def verdicts(verdict):
    return {concept: getattr(verdict, concept) for concept in "WCAMSB"}


def holding(names):
    return {concept: concept in names for concept in "WCAMSB"}


def degenerate(seed):
    """Small integer rows, more of them than variables, and a gradient near their cone."""
    rng = np.random.default_rng(seed)
    pairs = rng.integers(1, 5)
    n = rng.integers(pairs + 1, 2 * pairs + 2)
    G, H, g, h = (
        rng.integers(-2, 3, (rows, n)) * (rng.random((rows, n)) < 0.6)
        for rows in (pairs, pairs, rng.integers(0, 4), rng.integers(0, 2))
    )
    weights = rng.integers(-1, 3, 2 * pairs)
    c = weights @ np.vstack([G, H]) - rng.integers(0, 2, len(g)) @ g
    return c + (rng.random() < 0.15) * rng.integers(-1, 2, n), G, H, g, h


def linear(c, G, H, g=None, h=None):
    rows = {name: (np.array(A, float), 0) for name, A in zip("GHgh", (G, H, g, h), strict=True)
            if A is not None and len(A)}  # fmt: skip
    return from_matrices(None, c, **rows)


def check_witnesses(verdict, c, G, H, g, h):
    for concept, y in verdict.multipliers.items():
        assert np.abs(c + y.lam @ g + y.eta @ h + y.mu @ G + y.nu @ H).max() < 1e-6
        assert (y.lam >= 0).all() and has_signs(concept, y.mu, y.nu)
    assert {k for k in "WCAMS" if getattr(verdict, k)} <= set(verdict.multipliers)
    assert (verdict.descent is not None) == (verdict.B is False)
    if (d := verdict.descent) is not None:
        assert c @ d < -1e-6
        errors = [np.maximum(g @ d, 0), h @ d, np.minimum(G @ d, H @ d)]
        assert np.abs(np.concatenate(errors)).max() < 1e-12


def test_random_degenerate_problems_agree_with_enumeration():
    seen = set()
    for seed in range(120):
        data = degenerate(seed)
        verdict = classify(linear(*data), np.zeros(data[0].size))
        assert verdicts(verdict) == enumerate_verdicts(*data), seed
        check_witnesses(verdict, *data)
        seen.add("".join(k for k, holds in verdicts(verdict).items() if holds))
    assert seen >= {"", "W", "WA", "WCA", "WCAM", "WCAMB", "WCAMSB"}


def test_scaling_the_rows_and_the_objective_changes_no_verdict():
    for seed in range(40):
        c, *rows = degenerate(seed)
        rng = np.random.default_rng(seed)
        scaled = [A * 10.0 ** rng.integers(-9, 10, (len(A), 1)) for A in rows]
        problem = linear(c * 10.0 ** rng.integers(-7, 10), *scaled)
        x = np.zeros(c.size)
        assert verdicts(classify(problem, x)) == verdicts(classify(linear(c, *rows), x)), seed


@pytest.mark.parametrize(
    ("c", "names"),
    [([1, 1], "WCAMSB"), ([0, -1], "WCAM"), ([-1, -1], "WC"), ([1, -1], "WA")],
)
def test_one_pair_has_the_verdicts_of_its_quadrant(c, names):
    assert verdicts(classify(linear(c, [[1, 0]], [[0, 1]]), [0, 0])) == holding(names)


@pytest.mark.parametrize("angle", [1e-3, 1e-6, 1e-8])
def test_huge_multipliers_are_found(angle):
    verdict = classify(linear([0, 1], [[1, 0]], [[-1, angle]]), [0, 0])
    assert verdict.S is True
    assert verdict.multipliers["S"].nu == pytest.approx([-1 / angle])


@pytest.mark.parametrize("angle", [1e-10, 1e-11, 1e-13])
def test_multipliers_beyond_rounding_never_give_a_false(angle):
    verdict = classify(linear([0, 1], [[1, 0]], [[-1, angle]]), [0, 0])
    assert False not in verdicts(verdict).values()


def test_a_large_entry_of_the_gradient_hides_no_other():
    verdict = classify(linear([1e8, 0, 1], [[1, 0, 0]], [[0, 1, 0]]), [0, 0, 0])
    assert verdict.W is False


@pytest.mark.parametrize("x", [[1, 1], [-1e-3, 0], [0, -1]])
def test_an_infeasible_point_has_no_property(x):
    verdict = classify(linear([0, 0], [[1, 0]], [[0, 1]]), x)
    assert verdicts(verdict) == holding("") and not verdict.feasible


def test_activity_is_a_distance_not_a_value():
    # G = 1e-9 x₁ is positive at x₁ = 1, so x₁ can decrease.
    assert classify(linear([1, 0], [[1e-9, 0]], [[0, 1]]), [1, 0]).W is False
    assert classify(linear([1, 1], [[1e9, 0]], [[0, 1]]), [1e-12, 0]).S is True


def copies(k):
    """k copies of a problem that is B- and not S-stationary: min x + y − z, z ≤ 4 min(x, y)."""
    G, H, g = ([[1, 0, 0]], [[0, 1, 0]], [[-4, 0, 1], [0, -4, 1]])
    return np.tile([1.0, 1, -1], k), *(scipy.linalg.block_diag(*[A] * k) for A in (G, H, g))


def test_independent_blocks_are_searched_one_by_one():
    c, *rows = copies(30)
    assert verdicts(classify(linear(c, *rows), 0 * c)) == holding("WCAMB")
    c[-3] = -1
    verdict = classify(linear(c, *rows), 0 * c)
    assert verdict.B is False and c @ verdict.descent < 0


def test_the_time_limit_gives_undecided_with_the_reason():
    c, *rows = copies(30)
    verdict = classify(linear(c, *rows), 0 * c, time_limit=0)
    assert verdict.B is None and "time limit" in verdict.reasons["B"]


def test_wrong_multipliers_are_only_a_hint():
    problem = linear([1, 1], [[1, 0]], [[0, 1]])
    assert classify(problem, [0, 0], problem.multipliers(np.array([5.0, 5.0]))).S is True


def test_bad_arguments_are_named():
    problem = linear([1, 1], [[1, 0]], [[0, 1]])
    with pytest.raises(InputError, match="x: expected 2"):
        classify(problem, [0])
    with pytest.raises(InputError, match="activity_tolerance"):
        classify(problem, [0, 0], activity_tolerance=-1)


def test_least_norm_multipliers_are_least_in_the_problems_own_scaling():
    # μ − 2λ = −5 is shortest at (λ, μ) = (2, −1).
    y = least_norm_multipliers(linear([5, 1], [[1, 0]], [[0, 1]], [[-2, 0]]), [0, 0])
    assert y.stacked() == pytest.approx([2, -1, -1])
    assert least_norm_multipliers(linear([1, 1], [[1, 0]], [[0, 1]]), [1, 0]) is None


def test_macmpec_minimisers(corpus):
    for case in macmpec(corpus):
        verdict = classify(case.problem, case.entry["minimiser"])
        assert verdict.S is case.entry["strongly_stationary"], case.name
        assert verdict.B is True, case.name


def test_the_milp_proposes_m_multipliers_and_its_big_m_decides_nothing(monkeypatch):
    monkeypatch.setattr(concepts, "_NODES_TO_MILP", 1)
    pieces, proposed = np.array(concepts._PIECES["M"]), 0
    for seed in range(25):
        data = degenerate(seed)
        problem, x = linear(*data), np.zeros(data[0].size)
        system, expected = linearise(problem, x, 1e-6, 1e-6).system, classify(problem, x)
        if (y := system.propose(pieces, Deadline())) is not None:
            assert system.accepts(project(y, concepts.pattern(system, "M", y)))
            proposed += 1
        assert (y is not None) == expected.M
        with monkeypatch.context() as patch:
            patch.setattr(sparse_system, "_BIG_M", 1e-3)
            assert verdicts(classify(problem, x)) == verdicts(expected)
    assert 0 < proposed < 25
