"""The parameters of the methods. The defaults are those of the paper's section 5."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any, Literal

from ioc_fem.checks import between, one_of, positive, whole


def _option(default: Any, check: Callable[..., object], *limits: object) -> Any:
    return field(default=default, metadata={"check": lambda *named: check(*named, *limits)})


def _not_negative(value: Any, key: str) -> float:
    return 0.0 if value == 0 else positive(value, key)


@dataclass(frozen=True)
class _Checked:
    def __post_init__(self) -> None:
        """Check each `_option`, and keep it in its plain type: 1e7 as a count becomes an int."""
        for option in fields(self):
            value, key = getattr(self, option.name), f"{type(self).__name__}.{option.name}"
            if option.metadata and value is not option.default:
                object.__setattr__(self, option.name, option.metadata["check"](value, key))


@dataclass(frozen=True, kw_only=True)
class SubsolverOptions(_Checked):
    """The spectral projected gradient method of Jia, Kanzow, Mehlitz and Wachsmuth (2023).

    memory: the number of past values that the nonmonotone line search compares with.
    sigma: the Armijo constant.
    beta: the factor on a rejected step.
    gamma_min: the least Barzilai–Borwein curvature.
    gamma_max: the largest.

    >>> monotone = AlmOptions(subsolver=SubsolverOptions(memory=1))
    """

    memory: int = _option(10, whole)
    sigma: float = _option(1e-4, between, 0, 1)
    beta: float = _option(0.5, between, 0, 1)
    gamma_min: float = _option(1e-10, positive)
    gamma_max: float = _option(1e10, positive)

    def __post_init__(self) -> None:
        super().__post_init__()
        between(self.gamma_max, "SubsolverOptions.gamma_max", self.gamma_min)


@dataclass(frozen=True, kw_only=True)
class AlmOptions(_Checked):
    """The safeguarded augmented Lagrangian method, the paper's algorithm of section 4.1.

    tau: stop when V_ρ ≤ τ.
    rho_0: the first penalty. None gives 10 max(1, f) / max(1, ½ violation²) in [10⁻³, 10³].
    gamma: the factor by which ρ grows.
    q: ρ stays as it is if V_ρ falls by this factor.
    C: the safeguard on the multipliers.
    epsilon: subproblem k is solved to ε_k = epsilon (k + 1)^(−epsilon_decay).
    epsilon_decay: see `epsilon`.
    max_iterations: the cap on subproblems.
    max_evaluations: the cap on evaluations of the augmented Lagrangian, over all subproblems.
    rho_max: a larger penalty ends the run.
    slacks: True for slacks, False to project onto D; None projects if the problem knows how.
    subsolver: the `SubsolverOptions`.

    The projection onto D = {x: 0 ≤ G ⊥ H ≥ 0} is known if G and H are shifted coordinates of x,
    given by matrices or CasADi, or if `from_callbacks` was given one. With `lbH` or `ubH` the
    method uses slacks. It needs only products with the derivatives. With a linear objective, the
    subsolver can alternate between two branches until the run ends with "evaluation_limit".

    >>> AlmOptions(tau=1e-6, max_evaluations=1e5).max_evaluations
    100000
    """

    tau: float = _option(1e-5, positive)
    rho_0: float | None = _option(None, positive)
    gamma: float = _option(10.0, between, 1)
    q: float = _option(0.8, between, 0, 1)
    C: float = _option(1e20, positive)
    epsilon: float = _option(1e-4, positive)
    epsilon_decay: float = _option(0.5, _not_negative)
    max_iterations: int = _option(1000, whole)
    max_evaluations: int = _option(10**7, whole)
    rho_max: float = _option(1e20, positive)
    slacks: bool | None = _option(None, one_of, (None, True, False))
    subsolver: SubsolverOptions = field(default_factory=SubsolverOptions)


@dataclass(frozen=True, kw_only=True)
class NewtonOptions(_Checked):
    """The globalised nonsmooth Newton method, the paper's algorithm of section 4.2.

    tau: stop when ‖F‖ ≤ τ.
    q: the ratio test takes a full step if Φ_FB falls by this factor.
    rho: the angle test wants at least this cosine between the direction and −∇Φ_FB.
    sigma: the Armijo constant.
    beta: the factor on a rejected step.
    max_iterations: the cap on steps.
    merit_tolerance: stop when ‖∇Φ_FB‖ is below this share of ‖F_FB‖.
    singular: at a singular matrix, "drop" dependent constraints or take a "gradient" step.
    globalised: False gives the plain local iteration, which always takes a full step.

    >>> as_printed = NewtonOptions(singular="gradient")
    """

    tau: float = _option(1e-11, between, 0, 1)
    q: float = _option(0.999, between, 0, 1)
    rho: float = _option(1e-3, between, 0, 1)
    sigma: float = _option(0.5, between, 0, 1)
    beta: float = _option(0.5, between, 0, 1)
    max_iterations: int = _option(1000, whole)
    merit_tolerance: float = _option(1e-10, between, 0, 1)
    singular: Literal["drop", "gradient"] = _option("drop", one_of, ("drop", "gradient"))
    globalised: bool = _option(True, one_of, (True, False))


@dataclass(frozen=True, kw_only=True)
class AutoOptions(_Checked):
    """The default method: a local solve, then a search for better minima.

    tolerance: on the residuals of M-stationarity.
    search_steps: Newton steps for the search. None stops when it no longer gains; 0 stays local.
    restarts: the number of random starts. None leaves it to the steps, and is at most 15 if
        these are None too.
    seed: of those starts.

    The tolerance is absolute for constraints, beyond the rounding of their terms. For ∇ₓL it is
    relative to the largest entry of ∇f, where that exceeds 1. A function whose gradient is below 1
    is judged in its own units.

    The search counts steps and reads no clock but the `time_limit`, so a run without one repeats
    exactly. If that limit cuts it short after a point has converged, the status is "converged".

    With many tightly coupled pairs, the search can miss every feasible point. An objective that is
    unbounded only slowly, or only along a curved constraint, may end at another stationary point or
    as "stalled". Where no multipliers exist, as for x² ≤ 0, the error in x is about the root of the
    remaining violation. Both local methods use penalties, which square the condition of the
    constraints, and they form the entries of a `LinearOperator`.

    >>> local, thorough = AutoOptions(search_steps=0), AutoOptions(search_steps=20_000)
    """

    tolerance: float = _option(1e-8, between, 0, 1)
    search_steps: int | None = _option(None, whole, 0)
    restarts: int | None = _option(None, whole, 0)
    seed: int = _option(0, whole, 0)
