import numpy as np
import pytest
import scipy.sparse as sp

from ioc_fem.mpcc.auto.ldl import SaddleSystem, entries


def test_solves_exactly_the_convex_systems_while_values_and_patterns_change():
    rng, system, outcomes = np.random.default_rng(0), SaddleSystem(), set()
    for _ in range(10):
        W, J = (rng.standard_normal((k, 6)) * (rng.random((k, 6)) < 0.4) for k in (6, 4))
        W, soft, rhs = W + W.T, 10 ** rng.uniform(-4, 0, 4), rng.standard_normal(10)
        for shift in (0.1, 1, 10):
            shifted = W + shift * np.eye(6)
            solve = system.factor(entries(W), entries(sp.csr_array(J)), np.full(6, shift), soft)
            outcomes.add(convex := np.linalg.eigvalsh(shifted + (J.T / soft) @ J)[0] > 0)
            assert (solve is not None) == convex
            if convex:
                exact = np.linalg.solve(np.block([[shifted, J.T], [J, -np.diag(soft)]]), rhs)
                assert np.concatenate(solve(rhs[:6], rhs[6:])) == pytest.approx(exact)
    assert outcomes == {True, False}


def test_a_zero_pivot_is_not_hidden_by_earlier_factors():
    system, none = SaddleSystem(), entries(np.zeros((0, 0)))
    assert system.factor(none, none, np.array([1.0, 2]), np.zeros(0))
    assert system.factor(none, none, np.array([0.0, 2]), np.zeros(0)) is None
    assert system.factor(none, none, np.array([2.0, 0]), np.zeros(0)) is None
