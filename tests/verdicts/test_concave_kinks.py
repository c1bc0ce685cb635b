"""S is refuted without a certificate, never wrongly, and within its share of the work."""

from dataclasses import replace

import numpy as np
import pytest

import ioc_fem
from experiments.synthetic import KINDS, synthetic, unit_mesh
from ioc_fem.core.coupling import Coupling
from ioc_fem.model.assembly import discretise
from ioc_fem.verdicts.concave_kinks import with_s_refuted
from ioc_fem.verdicts.pointwise import judge
from tests.mpcc.verdicts.enumeration import enumerate_verdicts
from tests.verdicts.manufactured import dense_rows, euclidean_gradient, two_sided
from tests.verdicts.test_certify import degenerate


@pytest.mark.parametrize("both_sides", [False, True])
def test_a_refutation_agrees_with_enumeration(both_sides):
    refuted = 0
    for seed in (seed for seed in range(50) if seed % 7):
        kktr, point, kind, contact = degenerate(seed)
        a, b, w = dense_rows(kktr)
        if both_sides:
            kktr, point, side, side_w = two_sided(kktr, point, np.random.default_rng(seed))
            a, b, w = side[:, None] * a, side[:, None] * b, side_w[:, None] * w
        gradient, equations = euclidean_gradient(kktr, point), np.vstack([a[kind < 0], b[kind > 0]])
        truth = enumerate_verdicts(gradient, a[kind == 0], b[kind == 0], -w[contact], equations)
        verdict = with_s_refuted(Coupling(kktr), point, judge(kktr, point, 1e-8), 50)
        assert verdict.stationarity.S in (None, truth["S"]), seed
        refuted += verdict.stationarity.S is False
    assert refuted >= 20


@pytest.mark.parametrize("name", ["paper-1", "paper-2"])
def test_a_plain_solve_refutes_s_in_the_papers_examples(name):
    verdict = ioc_fem.solve(ioc_fem.load(name, {"mesh.divisions": 48})).verdict
    assert verdict.stationarity.M and verdict.stationarity.S is False and not verdict.certified


def noisy(seed):
    mesh = unit_mesh(3, 6, unstructured=seed % 2, seed=seed)
    return synthetic(mesh, KINDS[seed % 2], 30, 0.2, seed, two_sided=seed > 1).problem


def test_it_is_decided_under_noise_in_three_dimensions():
    verdicts = [ioc_fem.solve(noisy(seed)).verdict.stationarity.S for seed in range(4)]
    assert None not in verdicts and False in verdicts


def test_it_keeps_to_its_products(monkeypatch):
    solutions = (ioc_fem.solve(noisy(seed)) for seed in range(4))
    solution = next(own for own in solutions if own.verdict.stationarity.S is False)
    model, products = discretise(solution.problem), []
    point, plain = model.layout.point(solution), Coupling.A
    monkeypatch.setattr(Coupling, "A", lambda on, u: products.append(1) or plain(on, u))
    before = judge(model.kktr, point, 1e-8)
    after = with_s_refuted(Coupling(model.kktr), point, before, 4)
    assert len(products) <= 4 and after.stationarity == replace(before.stationarity, S=None)
