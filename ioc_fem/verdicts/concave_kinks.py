"""A quick proof that no multipliers have the signs of S, from the lower level alone.

Where a solver's multipliers fail S, a cell mostly sits on a concave kink, with μ + αν > 0. Let u
and ξ both rise there, and leave w as it is. That gains, and costs only what the other biactive
cells must rise to keep their ξ from falling. So no system with w has to be factorised.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.clock import OutOfTime
from ioc_fem.core.coupling import Coupling
from ioc_fem.core.kktr import Point
from ioc_fem.errors import LinearSolveError
from ioc_fem.linalg.low_rank import LowRank
from ioc_fem.mpcc.verdicts.concepts import refuted_because
from ioc_fem.mpcc.verdicts.system import Sign, norm
from ioc_fem.verdicts.multipliers import MultiplierSystem
from ioc_fem.verdicts.pointwise import Judged, own_scales
from ioc_fem.verdicts.verdict import Verdict

ROUNDS, ROUGH = 4, 2e-2  # of raising the other cells; and the accuracy of each
MARGIN = 0.1  # of what T does to their ξ: the exact solve must not use it up


def with_s_refuted(coupling: Coupling, point: Point, verdict: Verdict, products: int) -> Verdict:
    """The same verdict, unless so many products with T give a checked direction against S."""
    kktr, tolerance = coupling.kktr, verdict.tolerance
    if not (verdict.stationarity.W and verdict.s_fails.any() and tolerance and products > 1):
        return verdict
    judged = Judged.of(kktr, point, own_scales(kktr, point), tolerance)
    system = MultiplierSystem(coupling, judged)
    with suppress(OutOfTime, LinearSolveError), np.errstate(all="ignore"):
        d = _Search(system, products - 1).direction()
        if d is not None and system.refuted_by(d, system.with_pairs(Sign.MINUS, Sign.MINUS)):
            return replace(
                verdict,
                stationarity=replace(verdict.stationarity, S=False),
                reasons={**verdict.reasons, "S": refuted_because(system, d)},
            )
    return verdict


@dataclass(eq=False)
class _Search:
    """δu is given on the biactive cells, and keeps δξ = A δu at zero on the inactive ones."""

    system: MultiplierSystem
    products: int  # that are left

    def direction(self) -> Floats | None:
        system, on, cells = self.system, self.system.coupling, self.system.nu
        point, free = system.point, system.sets.inactive
        side = 1 - 2.0 * system.sets.at_upper[cells]
        diagonal = np.broadcast_to(on.diagonal, free.shape)[cells]
        gain = side * ((point.mu + on.kktr.alpha * point.p) * on.cell_root)[cells]
        u, xi, rise = np.zeros(len(free)), np.zeros(len(free)), np.maximum(gain, 0)
        for _ in range(ROUNDS):
            step = np.bincount(cells, side * rise, len(free)).astype(np.float64)
            u, xi = u + step, xi + self._A(step)
            u, xi = self._balanced(u, xi, ROUGH * norm(free * xi))
            margin = MARGIN * np.mean(np.abs(xi[cells] - diagonal * u[cells]))
            if (side * xi[cells] >= margin / 4).all():
                break
            rise = np.maximum(margin - side * xi[cells], 0) / diagonal
        slope = -float(system.gradient[: len(u)] @ u) - system.tolerance * norm(u)
        if not slope > 0:
            return None
        u = self._balanced(u, xi, 0.5 * slope / system.reach)[0]
        return np.pad(u / norm(u), (0, system.gradient.size - len(u)))

    @cached_property
    def _known(self) -> list[LowRank]:
        """T on the inactive cells, by case."""
        on, free = self.system.coupling, self.system.sets.inactive.astype(np.float64)
        each = zip((case.approximation for case in on.cases), on.by_case(free), strict=True)
        return [replace(T, U=T.U * own) for T, own in each]

    def _balanced(self, u: Floats, xi: Floats, enough: float) -> tuple[Floats, Floats]:
        """Conjugate gradients. SciPy's would not give δξ on the other cells."""
        on, free = self.system.coupling, self.system.sets.inactive
        p, previous = np.zeros_like(u), 1.0
        while norm(r := -xi * free) > enough:
            each = zip(self._known, on.by_case(r), strict=True)
            z = np.concatenate([T.solve_shifted(own) for T, own in each])
            p, previous = z + (r @ z) / previous * p, float(r @ z)
            length = previous / (p @ (image := self._A(p)))
            u, xi = u + length * p, xi + length * image
        return u, xi

    def _A(self, u: Floats) -> Floats:
        if not self.products:
            raise OutOfTime
        self.products -= 1
        return self.system.coupling.A(u)
