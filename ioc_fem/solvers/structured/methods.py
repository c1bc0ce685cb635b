"""What the driver runs on a level: the quickest method that fits, then ever safer ones."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ioc_fem.arrays import Floats, Mask
from ioc_fem.solvers.structured import lagrangian, tuning
from ioc_fem.solvers.structured.active_set import relaxed, wanted, warm_state
from ioc_fem.solvers.structured.driver import Best, Method
from ioc_fem.solvers.structured.homotopy import first_sigma, homotopy
from ioc_fem.solvers.structured.kinks import kink_newton
from ioc_fem.solvers.structured.level import Iterate, Level
from ioc_fem.solvers.structured.smoothing import smoothing
from ioc_fem.solvers.structured.starts import Start


@dataclass(frozen=True, eq=False)
class Methods:
    level: Level
    rough: bool = False  # the level only supplies a start

    def search(self) -> list[Method]:
        """Without a start."""
        first = [self.smoothing(warm=False)] * self.level.kktr.measured
        return [*first, self.homotopy(), self.resumed_lagrangian, self.unbounded]

    def homotopy(self, growth: float = tuning.SIGMA_GROWTH, uneven: Floats | float = 1.0) -> Method:
        def iterates(_: Best) -> Iterator[Iterate]:
            s = yield from homotopy(self._cold, growth, uneven)
            yield from kink_newton(self.level, s, settled=True)

        return _newton("the homotopy", iterates)

    @property
    def unbounded(self) -> Method:
        """The augmented Lagrangian method from the solution without bounds: slow, but safe."""

        def iterates(_: Best) -> Iterator[Iterate]:
            return lagrangian.from_inactive(self._cold, self._rtol)

        return Method("the start without bounds", iterates, tuning.ROUGH_LAGRANGIAN)

    def newton(self, decided: float = np.inf, growth: float = tuning.RESTART_GROWTH) -> Method:
        """From a start that has `decided` the homotopy up to that σ; ∞ only descends."""
        level = self.level
        sigma = max(first_sigma(level), decided * level.mean_diagonal**2)
        newton = _newton(
            "Newton's method", lambda _: kink_newton(level, warm_state(level), sigma, growth)
        )
        return replace(newton, budget=tuning.STIFF_STEPS) if self._too_stiff(decided) else newton

    def refine(self, decided: float) -> list[Method]:
        """`newton`, and what to fall back on."""
        if self.level.kktr.measured:
            quick = [] if self.precise else [self.newton(decided)]
            return [*quick, self.smoothing(warm=True), self.resumed_lagrangian, *self.search()]
        resumed = [] if self._too_stiff(decided) else [self.resumed_lagrangian]
        return [self.newton(decided), *resumed, *self.search()]

    @property
    def precise(self) -> bool:
        return self.level.kktr.curvature > tuning.PRECISE * self.level.kktr.holding

    def smoothing(self, *, warm: bool) -> Method:
        level = self.level if warm else self._cold
        return Method(
            "the smoothing", lambda _: smoothing(level, warm=warm, rough=self.rough), np.inf
        )

    def _too_stiff(self, decided: float) -> bool:
        return decided < np.inf and self.level.coupling.stiffness > tuning.TOO_STIFF

    def from_branch(self, free: Mask) -> Method:
        """Descend from the minimum with these cells inactive, and all others at their bound."""

        def iterates(_: Best) -> Iterator[Iterate]:
            yield (x := relaxed(self._cold, free))
            yield from kink_newton(self.level, x.state)

        return _newton("Newton's method", iterates)

    def from_data(self) -> Method:
        """Likewise, with the cells inactive where the observation is."""
        u = wanted(self._cold)
        return self.from_branch(self.level.kktr.u_box.gap(u) > 1e-12 * np.abs(u))

    def descend(self) -> list[Method]:
        """From a start on this mesh, by steps that never leave it but to descend."""

        def iterates(_: Best) -> Iterator[Iterate]:
            return lagrangian.descent(
                self.level, self.level.first, tuning.DESCENT_PENALTY, self._rtol
            )

        return [Method("the descent", iterates, tuning.ROUGH_LAGRANGIAN), self.resumed_lagrangian]

    @property
    def resumed_lagrangian(self) -> Method:
        """The augmented Lagrangian method from the best iterate so far, with its multipliers."""

        def iterates(best: Best) -> Iterator[Iterate]:
            firm = tuning.RESUMED_PENALTY ** (2 if best.estimate < tuning.CLOSE else 1)
            if best.estimate < np.sqrt(tuning.ROUGH_NEWTON):  # else there is nothing worth keeping
                yield from lagrangian.descent(self.level, best.state, firm, self._rtol)

        return Method("the Lagrangian method", iterates, tuning.ROUGH_LAGRANGIAN)

    @property
    def _cold(self) -> Level:
        return replace(self.level, start=Start.cold(self.level.kktr))

    @property
    def _rtol(self) -> float:
        return tuning.ROUGH_RTOL if self.rough else tuning.FINAL_RTOL


def _newton(name: str, iterates: Callable[[Best], Iterator[Iterate]]) -> Method:
    return Method(name, iterates, tuning.ROUGH_NEWTON, tuning.ROUGH_NEWTON_STEPS, tuning.PATIENCE)
