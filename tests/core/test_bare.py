"""The core, the solver and the verdicts on plain matrices, with no mesh anywhere."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from ioc_fem.clock import Monitor
from ioc_fem.core.constraints import Box
from ioc_fem.core.kktr import Point
from ioc_fem.core.objective import Sum, Tracking
from ioc_fem.core.prior import Prior
from ioc_fem.core.residuals import residuals
from ioc_fem.solvers import structured
from ioc_fem.solvers.descent import descend
from ioc_fem.solvers.structured.stagnation import Stagnation
from ioc_fem.verdicts.certify import certify
from tests.core.bare import Dense, bare, branch_minima

FORMS = {
    "plain": {},
    "signed P": {"signed": True},
    "singular K": {"singular": True},
    "blocks of T": {"blocks": 2},
    "all": {"signed": True, "singular": True, "blocks": 3},
}


@pytest.mark.parametrize("form", FORMS)
def test_solutions_and_proofs_agree_with_enumeration(form):
    missed = 0
    for seed in range(8):
        kktr = bare(seed, **FORMS[form])
        run, minima = structured.solve(kktr, 1e-8, Monitor()), list(branch_minima(kktr))
        assert run.status == "converged" and residuals(kktr, run.point).largest <= 1e-8
        objective, least = kktr.objective_at(run.point), min(value for _, value in minima)
        assert objective >= least - 1e-7
        missed += objective > least + 1e-7

        verdict = certify(kktr, run.point).verdict
        meeting = [v for free, v in minima if (verdict.biactive | (free == verdict.inactive)).all()]
        assert (
            verdict.stationarity.M and (min(meeting) > objective - 1e-7) == verdict.stationarity.B
        )
        if kktr.prior.kernel:
            assert verdict.lower_bound is None and verdict.ssoc is None
            assert verdict.reasons["lower_bound"].startswith("not covered")
        else:
            assert verdict.lower_bound <= least + 1e-9
        covered = not kktr.prior.kernel and kktr.P.min() >= 0
        assert (verdict.theorem != "not covered") == covered
    assert missed <= 1


def test_a_signed_p_does_not_pass_for_one_that_keeps_signs():
    """Raising one vertex lifts one cell. A comparison that assumes P ≥ 0 would count the other
    cell's fall against that gain, though its bound stops it."""
    P = sparse.csr_array([[1.0, -1.0], [-1.0, 1.0]])
    kktr = replace(
        bare(0, cells=2, vertices=2),
        m=np.ones(2),
        ell=np.ones(2),
        P=P,
        T=Dense(np.zeros((2, 2))),
        t=np.zeros(2),
        u_box=Box(np.zeros(2)),
        w_box=Box(np.zeros(2)),
        c=Sum((Tracking(np.ones(2), np.ones(2), np.ones(2), 0.0),)),
        prior=Prior(1.0, sparse.eye_array(2, format="csr"), np.full(2, 0.5)),
    )
    origin = Point(*np.zeros((7, 2)))
    assert min(value for _, value in branch_minima(kktr)) < kktr.objective_at(origin) - 0.01
    verdict = certify(kktr, origin, bound=False).verdict
    assert verdict.stationarity.B is False
    assert kktr.objective_at(descend(kktr, origin, verdict.descent)) < kktr.objective_at(origin)


def test_the_core_loads_nothing_of_meshes():
    code = (
        "import sys, ioc_fem.solvers.structured, ioc_fem.solvers.paper, ioc_fem.verdicts.certify\n"
        "print(*(name.split('.')[1] for name in sys.modules if name.startswith('ioc_fem.')))"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "core" in loaded and not {"model", "operators", "fem", "geometry", "readers"} & {*loaded}


def test_only_a_fall_by_a_tenth_ends_a_stagnation():
    seen = [Stagnation()]
    for value in (1.0, 0.95, 0.91, 0.89, np.nan):
        seen.append(seen[-1].after(value))
    assert [(s.least, s.steps) for s in seen[1:]] == [(1, 0), (1, 1), (1, 2), (0.89, 0), (0.89, 1)]
