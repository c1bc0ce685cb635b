"""What a run returns."""

from dataclasses import dataclass
from enum import StrEnum

from ioc_fem.arrays import Floats
from ioc_fem.mpcc.problem import Multipliers


class Status(StrEnum):
    """Why a run ended. Each member equals its string.

    - "infeasible": the violation stopped falling. That is a local finding, unless "auto" has
      searched all branches of a convex problem.
    - "unbounded": the objective kept falling over twelve orders of magnitude, and x is such a
      point.
    - "nan": a function is not finite at the start, or undefined points block the way.
    - "merit_stationary": Newton's method cannot lower Φ_FB, but ‖F‖ > τ. It ends so on an
      infeasible problem, and when rounding keeps ‖F‖ above τ.
    - "singular": the plain local iteration has no Newton direction.
    - "stalled": rounding or the largest penalty ended progress.
    - The others name a limit, or Ctrl-C.

    >>> Status.CONVERGED == "converged"
    True
    """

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
    """One line of a run's history, describing the iterate after the step.

    kind: "alm"; Newton's "full", "damped" or "gradient"; or the stage of "auto".
    objective: f.
    infeasibility: V_ρ for ALM, else `MPCC.infeasibility`.
    rho: the penalty of an ALM step.
    merit: ALM's augmented Lagrangian, or Newton's Φ_FB.
    residual: Newton's ‖F‖.
    step_size: Newton's Armijo step.
    evaluations: how often this step computed `merit`.

    >>> from ioc_fem import mpcc
    >>> problem = mpcc.from_matrices([[1, 0], [0, 1]], [-1, -2], G=([1, 0], 0), H=([0, 1], 0))
    >>> mpcc.solve(problem, [0, 1], "newton").history[-1].kind
    'full'
    """

    kind: str
    objective: float
    infeasibility: float
    rho: float | None = None
    merit: float | None = None
    residual: float | None = None
    step_size: float | None = None
    evaluations: int = 0


@dataclass(frozen=True)
class Result:
    """The last or best iterate. Objective and residuals are recomputed from it.

    x: the point.
    multipliers: its `Multipliers`.
    status: why the run ended.
    objective: f(x).
    infeasibility: `MPCC.infeasibility` of x.
    residual: ‖F‖, which is zero exactly for an M-stationary point and its multipliers.
    history: a `Step` for each of the `iterations`.
    seconds: the wall time.

    >>> from ioc_fem import mpcc
    >>> problem = mpcc.from_matrices([[1, 0], [0, 1]], [-1, -2], G=([1, 0], 0), H=([0, 1], 0))
    >>> mpcc.solve(problem, method="alm").converged
    True
    """

    x: Floats
    multipliers: Multipliers
    status: Status
    objective: float
    infeasibility: float
    residual: float
    history: tuple[Step, ...]
    seconds: float

    @property
    def converged(self) -> bool:
        """Whether the status is "converged"."""
        return self.status == Status.CONVERGED

    @property
    def iterations(self) -> int:
        """The length of the history."""
        return len(self.history)

    def count(self, *kinds: str) -> int:
        """The number of steps of some kinds.

        kinds: values of `Step.kind`.
        """
        return sum(step.kind in kinds for step in self.history)


Ending = tuple[Floats, Floats, Status]  # of one method: x, the stacked multipliers, and why
