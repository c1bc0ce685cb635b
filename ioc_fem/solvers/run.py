"""What every solver returns, and how it reports while it runs."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum

from ioc_fem.problem.kktr import Point


class Status(StrEnum):
    CONVERGED = "converged"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"
    ITERATION_LIMIT = "iteration_limit"
    EVALUATION_LIMIT = "evaluation_limit"
    STALLED = "stalled"  # no further progress, short of the tolerance
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    NOT_FINITE = "not_finite"


@dataclass(frozen=True)
class Step:
    """One iteration, for the progress display and the history."""

    cells: int  # of the mesh that it ran on
    kind: str
    residual: float  # in the method's own measure
    objective: float
    rho: float | None = None
    krylov: int = 0
    note: str = ""  # on the first step of a fallback: why the method before it gave up


@dataclass(frozen=True)
class Run:
    point: Point
    status: Status
    history: tuple[Step, ...]

    @property
    def iterations(self) -> int:
        """The steps on the problem's own mesh; the history has the coarser ones too."""
        return sum(step.cells == len(self.point.u) for step in self.history)


Progress = Callable[[Step], None]


class OutOfTime(Exception):
    """The time limit has passed."""


class Monitor:
    """Keeps the history and the clock of one run."""

    def __init__(self, time_limit: float | None = None, progress: Progress | None = None) -> None:
        self.history: list[Step] = []
        self._deadline = None if time_limit is None else time.perf_counter() + time_limit
        self._progress = progress

    def record(self, step: Step) -> None:
        self.history.append(step)
        if self._progress is not None:
            self._progress(step)

    def seconds_left(self) -> float | None:
        return None if self._deadline is None else max(self._deadline - time.perf_counter(), 0.0)

    def check_time(self) -> None:
        if self._deadline is not None and time.perf_counter() > self._deadline:
            raise OutOfTime
