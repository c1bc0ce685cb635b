"""How long the search goes on. It counts Newton steps, so the machine's speed changes nothing."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from math import inf

from ioc_fem.arrays import Floats
from ioc_fem.mpcc.best import BestMonitor

_PATIENCE = 200  # steps without a gain, for each distinct minimum that has turned up
_MOST_MINIMA = 8
_PROOF = 6000  # steps without a gain, for a tree that may be exhausted
_UNSOLVED = 10_000  # what a problem of any size may take to find its first solution


class _OutOfSteps(Exception):
    """A stage has used up its steps."""


@dataclass
class StepCounter:
    """Sees every iterate, and ends a stage at its limit."""

    monitor: BestMonitor
    steps: int = 0
    limit: Callable[[], float] = lambda: inf

    def count(self, x: Floats, y: Floats) -> None:
        self.steps += 1
        self.monitor.consider(x, y)
        self.monitor.deadline.check()
        if self.steps > self.limit():
            raise _OutOfSteps

    @contextmanager
    def until(self, limit: Callable[[], float]) -> Iterator[None]:
        """Leave the block once the count passes a limit, which may move meanwhile."""
        outer, self.limit = self.limit, lambda: min(outer(), limit())
        try:
            yield
        except _OutOfSteps:
            if self.steps > outer():
                raise
        finally:
            self.limit = outer

    def at_most(self, steps: float) -> AbstractContextManager[None]:
        end = self.steps + steps
        return self.until(lambda: end)


@dataclass
class Budget:
    """The count at which the search ends. Unless the user gave one, each gain moves it on."""

    n: int
    given: int | None
    began: int = 0  # the steps before the search
    gained: int = 0  # the count at the last gain
    minima: list[float] = field(default_factory=list)

    def note(self, value: float, unit: float, steps: int) -> None:
        """A minimum was found. Only a clearly lower one is a gain."""
        if all(abs(value - known) > 1e-4 * (abs(value) + unit) for known in self.minima):
            if value < min(self.minima, default=inf):
                self.gained = steps
            self.minima.append(value)

    def end(self, share: float = 1, proving: bool = False) -> float:
        if self.given is not None:
            return self.began + share * self.given
        if not self.minima:
            return self.began + share * _UNSOLVED
        # The more minima there are, the likelier is another. A hard problem needs longer for each.
        patience = max(_PATIENCE * min(len(self.minima), _MOST_MINIMA), self.began)
        # A step costs more on a larger problem, so that gets fewer.
        proof = proving * _PROOF * min(1, 60 / self.n) ** 2
        return self.gained + share * max(patience * min(1, 600 / self.n) ** 2, proof)
