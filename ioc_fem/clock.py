"""Time limits and progress, for every method."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from math import inf
from time import perf_counter
from typing import Generic, Self, TypeVar

S = TypeVar("S")


class OutOfTime(Exception):
    """The time limit has passed."""


@dataclass(frozen=True)
class Deadline:
    end: float = inf

    @classmethod
    def after(cls, seconds: float | None) -> Self:
        """The moment so many seconds from now; never, for None."""
        return cls() if seconds is None else cls(perf_counter() + seconds)

    @property
    def left(self) -> float:
        """The seconds that remain."""
        return max(self.end - perf_counter(), 0.0)

    def share(self, fraction: float) -> Self:
        """An earlier deadline that leaves the rest of the time to others."""
        return self.after(fraction * self.left)

    def check(self) -> None:
        if not self.left:
            raise OutOfTime


class Monitor(Generic[S]):
    """The deadline of one run, its steps so far, and the user's callback for each."""

    def __init__(
        self, time_limit: float | None = None, progress: Callable[[S], None] | None = None
    ) -> None:
        self.deadline, self._began = Deadline.after(time_limit), perf_counter()
        self.history: list[S] = []
        self._progress = progress

    @property
    def seconds(self) -> float:
        """Since the run began."""
        return perf_counter() - self._began

    def record(self, step: S) -> None:
        self.history.append(step)
        if self._progress is not None:
            self._progress(step)


@contextmanager
def timed(seconds: dict[str, float], phase: str) -> Iterator[None]:
    """Add the time of a block to `seconds[phase]`."""
    began = perf_counter()
    yield
    seconds[phase] = seconds.get(phase, 0.0) + perf_counter() - began
