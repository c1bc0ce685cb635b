"""What every solver returns, and how it reports while it runs."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from ioc_fem.clock import OutOfTime
from ioc_fem.core.coupling import Coupling
from ioc_fem.core.kktr import Point

TRIAL = "trial"  # the kind of step that reports a trial of β, or the best parameters yet
SEARCH = "search"  # any other trial of the parameters

DISTINCT = 1e-3  # starts whose objectives differ by more than this share are reported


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

    def __str__(self) -> str:
        if self.kind in (TRIAL, SEARCH):
            return f"{self.cells:>9,} cells  {self.kind:<9} {self.note}"
        return (
            f"{self.cells:>9,} cells  {self.kind:<9} objective {self.objective:<14.8g} "
            f"residual {self.residual:.1e}"
        )


@dataclass(frozen=True)
class Run:
    point: Point
    status: Status
    history: tuple[Step, ...]
    minima: tuple[float, ...] = ()  # the objectives at which its starts converged
    rounding: float | None = None  # ‖T‖/α, if it stalled because rounding allows no better
    coupling: Coupling | None = None  # what it has found out about T

    def steps_on(self, cells: int) -> int:
        """The history has those on coarser meshes too."""
        return sum(step.cells == cells for step in self.history)

    def work(self, cells: int) -> float:
        """In products with T on so many cells: at least four for a step, and ten for T's modes."""
        return 10 + sum(step.cells / cells * (4 + 2 * step.krylov) for step in self.history)


Progress = Callable[[Step], None]


def until_stopped(work: Callable[[], None]) -> Status | None:
    try:
        with np.errstate(all="ignore"):  # a step that overflows is caught by the residual checks
            work()
    except OutOfTime:
        return Status.TIME_LIMIT
    except KeyboardInterrupt:
        return Status.INTERRUPTED
    return None
