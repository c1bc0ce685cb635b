"""What a run returns."""

from dataclasses import dataclass
from enum import StrEnum

from ioc_fem.arrays import Floats
from ioc_fem.mpcc.problem import Multipliers


class Status(StrEnum):
    """Why a run ended. Each member equals its string."""

    CONVERGED = "converged"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    NAN = "nan"
    MERIT_STATIONARY = "merit_stationary"
    SINGULAR = "singular"
    STALLED = "stalled"
    ITERATION_LIMIT = "iteration_limit"
    EVALUATION_LIMIT = "evaluation_limit"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"


@dataclass(frozen=True)
class Step:
    """One line of a run's history, describing the iterate after the step."""

    kind: str  # ALM: alm. Newton: full, damped, gradient. auto: its stage.
    objective: float
    infeasibility: float  # V_ρ for ALM, else `MPCC.infeasibility`
    rho: float | None = None  # the penalty of this ALM step
    merit: float | None = None  # ALM: the augmented Lagrangian. Newton: Φ_FB.
    residual: float | None = None  # Newton: ‖F‖
    step_size: float | None = None  # Newton: the Armijo step
    evaluations: int = 0  # ALM: of the augmented Lagrangian. Newton: of Φ_FB.


@dataclass(frozen=True)
class Result:
    """The last or best iterate. Objective and residuals are recomputed from it."""

    x: Floats
    multipliers: Multipliers
    status: Status
    objective: float
    infeasibility: float  # `MPCC.infeasibility`
    residual: float  # ‖F‖, which is zero exactly for an M-stationary point and its multipliers
    history: tuple[Step, ...]
    seconds: float

    @property
    def converged(self) -> bool:
        return self.status == Status.CONVERGED

    @property
    def iterations(self) -> int:
        return len(self.history)

    def count(self, *kinds: str) -> int:
        """The number of steps of these kinds."""
        return sum(step.kind in kinds for step in self.history)


Ending = tuple[Floats, Floats, Status]  # of one method: x, the stacked multipliers, and why
