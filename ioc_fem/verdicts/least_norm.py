"""The multipliers of least L² norm, whose size can be followed under refinement."""

from dataclasses import dataclass

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.clock import Deadline
from ioc_fem.core.coupling import Coupling
from ioc_fem.core.kktr import KKTR, Point
from ioc_fem.mpcc.verdicts.concepts import Findings, decide, pattern
from ioc_fem.mpcc.verdicts.system import Sign
from ioc_fem.verdicts.multipliers import MultiplierSystem
from ioc_fem.verdicts.pointwise import Judged, infeasibility, own_scales, verdict_tolerance
from ioc_fem.verdicts.verdict import Verdict


@dataclass(frozen=True, eq=False)
class Certificate:
    point: Point  # with the least-norm multipliers that prove the strongest concept, if any
    verdict: Verdict


def least_norm_certificate(
    kktr: KKTR, point: Point, tolerance: float = 1e-8, coupling: Coupling | None = None
) -> Certificate | None:
    """The multipliers of least ‖αp‖² + ‖μ‖² + ‖λ‖² at a point solved to `tolerance`, if any.

    They are the least of all S-multipliers, or else the least within a sign pattern of M. This
    decides S on the way. No clock is read, so that every machine gives the same answer.
    """
    tolerance, size = verdict_tolerance(tolerance), own_scales(kktr, point)
    if not infeasibility(kktr, point)[0] <= tolerance:
        return None
    system = MultiplierSystem(coupling or Coupling(kktr), Judged.of(kktr, point, size, tolerance))
    # The solver's p is one of many and would decide the sign pattern, so it is the second choice.
    hints = system.hints
    found = decide(system, Deadline(), hints[-1:], concepts="")
    if "M" not in found.multipliers and len(hints) > 1:
        found = decide(system, Deadline(), hints, concepts="")
    if (y := shortest(system, found, Deadline())) is None:
        return None
    point = system.with_multipliers(y)
    return Certificate(point, system.verdict(point, found))


def shortest(system: MultiplierSystem, found: Findings, deadline: Deadline) -> Floats | None:
    """The least-norm multipliers with the signs of the strongest concept that was proved."""
    concept = next((concept for concept in "SMCAW" if concept in found.multipliers), None)
    if concept is None:
        return None
    y = found.multipliers[concept]
    signs = pattern(system, concept, y)
    if concept == "M" and (y[system.nu] > 0).any():
        # Solvers choose between μ = 0 and ν = 0 by chance, and then norms jump from mesh to mesh.
        negative = y[system.nu] < -system.tolerance
        preferred = system.with_pairs(
            np.where(negative, Sign.MINUS, Sign.FREE), np.where(negative, Sign.MINUS, Sign.ZERO)
        )
        if (fit := system.fit(preferred, deadline.share(0.5))).found:
            return fit.multipliers
    return system.fit(signs, deadline).multipliers
