"""The multipliers that a study follows from level to level."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ioc_fem.arrays import Floats
from ioc_fem.postprocess.least_norm import least_norm_certificate
from ioc_fem.postprocess.result import Result
from ioc_fem.postprocess.verdict import Verdict
from ioc_fem.problem.kktr import KKTR


@dataclass(frozen=True, eq=False)
class LeastNorm:
    """The multipliers of least ‖αp‖² + ‖μ‖² + ‖λ‖² (ν = p), and the verdict that goes with them."""

    p: Floats
    mu: Floats
    lam: Floats
    verdict: Verdict


def least_norm(kktr: KKTR, result: Result) -> LeastNorm | None:
    """The least of all S-multipliers, or else the least in a sign pattern of M."""
    found = least_norm_certificate(kktr, result, result.problem.solver.tolerance)
    if found is None:
        return None
    point, verdict = found.point, found.verdict
    if result.verdict.certified:  # it says more, but perhaps of another sign pattern
        verdict = replace(result.verdict, **verdict.arrays(), measures=verdict.measures)
    return LeastNorm(point.p, point.mu, point.lam, verdict)
