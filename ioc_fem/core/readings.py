"""The misfit of single measurements."""

from dataclasses import dataclass, field, replace
from math import inf, pi
from typing import Self

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.core.gauges import Gauges, Rows
from ioc_fem.core.objective import Term


@dataclass(frozen=True, eq=False)
class Readings(Term):
    """Σ ρ((Gu − values)/σ), where ρ(r) is r²/2, and k(|r| − k/2) beyond the threshold k.

    Beyond it the curvature is 0, which leaves Newton's method blind far from the solution. So the
    Hessian has `caution` times k/|r| there; with 1, the quadratic model lies above ρ.
    """

    gauges: Gauges
    values: Floats
    sigma: Floats
    threshold: float = inf
    caution: float = 0.0
    _last: list[tuple[Floats, Floats, tuple[Rows, ...]]] = field(default_factory=list, init=False)

    def residuals(self, u: Floats) -> Floats:
        return (self.gauges.read(u) - self.values) / self.sigma

    def value(self, u: Floats) -> float:
        slope = np.clip(r := self.residuals(u), -self.threshold, self.threshold)
        return float(slope @ (r - slope / 2))

    def gradient(self, u: Floats, Tu: Floats | None = None) -> Floats:
        slope = np.clip(self.residuals(u), -self.threshold, self.threshold)
        return self.gauges.adjoint(slope / self.sigma)

    def hessian(self, u: Floats, v: Floats, Tv: Floats | None = None) -> Floats:
        return sum((rows.times(v) for rows in self.rows(u)), self.diagonal(u) * v)

    def diagonal(self, u: Floats) -> Floats:
        return self._curvature(u)[1]

    def rows(self, u: Floats) -> tuple[Rows, ...]:
        return self._curvature(u)[2]

    @property
    def quadratic(self) -> bool:
        return self.threshold == inf

    def cautious(self, caution: float) -> Self:
        return self if self.quadratic else replace(self, caution=caution)

    def blurred(self, error: float) -> Self:
        return replace(self, sigma=np.hypot(self.sigma, error * self.gauges.gain))

    def squared(self) -> Self:
        return self if self.quadratic else replace(self, threshold=inf)

    def felt(self, mean: float, prior_curvature: float, dimension: int) -> float:
        """However precise the readings are, w is free between them. And a state, which smooths
        twice, tells of a mode with the eigenvalue λ only as 1/λ²."""
        smoothest = pi**2 * dimension * prior_curvature
        if self.gauges.F is not None:
            mean = min(mean, float(np.cbrt(mean * smoothest**2)))
        return min(mean, smoothest * min(len(self.gauges), len(self.gauges.m)) ** (2 / dimension))

    def _curvature(self, u: Floats) -> tuple[Floats, Floats, tuple[Rows, ...]]:
        """A Krylov solve asks for many products at one u."""
        if not (self._last and (self.quadratic or np.array_equal(self._last[0][0], u))):
            weights, parts = self.sigma**-2.0, self.gauges.parts
            if not self.quadratic:
                share = self.threshold / np.maximum(np.abs(self.residuals(u)), self.threshold)
                weights = weights * np.where(share < 1, self.caution * share, 1.0)
            coupled = weights if parts.merge is None else np.asarray(parts.merge @ weights)
            rows = (Rows(parts.coupled, coupled),) if len(coupled) else ()
            self._last[:] = [(u.copy(), np.asarray(parts.alone @ weights), rows)]
        return self._last[0]
