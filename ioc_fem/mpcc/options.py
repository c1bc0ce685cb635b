"""The parameters of the methods. The defaults are those of the paper's section 5."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal

from ioc_fem.checks import between, one_of, positive, whole

_fraction, _count = partial(between, low=0, high=1), partial(whole, least=0)


@dataclass(frozen=True, kw_only=True)
class SubsolverOptions:
    """The spectral projected gradient method of Jia, Kanzow, Mehlitz and Wachsmuth (2023).

    memory: the number of past values that the nonmonotone line search compares with.
    sigma: the Armijo constant.
    beta: the factor on a rejected step.
    gamma_min: the least Barzilai–Borwein curvature.
    gamma_max: the largest.

    >>> monotone = AlmOptions(subsolver=SubsolverOptions(memory=1))
    """

    memory: int = 10
    sigma: float = 1e-4
    beta: float = 0.5
    gamma_min: float = 1e-10
    gamma_max: float = 1e10

    def __post_init__(self) -> None:
        _check(self, whole, "memory")
        _check(self, _fraction, "sigma", "beta")
        _check(self, positive, "gamma_min")
        _check(self, partial(between, low=self.gamma_min), "gamma_max")


@dataclass(frozen=True, kw_only=True)
class AlmOptions:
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

    >>> AlmOptions(tau=1e-6, max_evaluations=1e5).max_evaluations
    100000
    """

    tau: float = 1e-5
    rho_0: float | None = None
    gamma: float = 10.0
    q: float = 0.8
    C: float = 1e20
    epsilon: float = 1e-4
    epsilon_decay: float = 0.5
    max_iterations: int = 1000
    max_evaluations: int = 10**7
    rho_max: float = 1e20
    slacks: bool | None = None
    subsolver: SubsolverOptions = field(default_factory=SubsolverOptions)

    def __post_init__(self) -> None:
        _check(self, positive, "tau", "C", "epsilon", "rho_max")
        _check(self, partial(between, low=1), "gamma")
        _check(self, _fraction, "q")
        _check(self, whole, "max_iterations", "max_evaluations")
        if self.epsilon_decay != 0:
            _check(self, positive, "epsilon_decay")
        if self.rho_0 is not None:
            _check(self, positive, "rho_0")
        _check(self, partial(one_of, choices=(None, True, False)), "slacks")


@dataclass(frozen=True, kw_only=True)
class NewtonOptions:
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

    tau: float = 1e-11
    q: float = 0.999
    rho: float = 1e-3
    sigma: float = 0.5
    beta: float = 0.5
    max_iterations: int = 1000
    merit_tolerance: float = 1e-10
    singular: Literal["drop", "gradient"] = "drop"
    globalised: bool = True

    def __post_init__(self) -> None:
        _check(self, _fraction, "tau", "q", "rho", "sigma", "beta", "merit_tolerance")
        _check(self, whole, "max_iterations")
        _check(self, partial(one_of, choices=("drop", "gradient")), "singular")
        _check(self, partial(one_of, choices=(True, False)), "globalised")


@dataclass(frozen=True, kw_only=True)
class AutoOptions:
    """The default method: a local solve, then a search for better minima.

    tolerance: on the residuals of M-stationarity.
    search_steps: Newton steps for the search. None chooses by size, and 0 stays local.
    restarts: the number of random starts within that search.
    seed: of those starts.

    >>> local = AutoOptions(search_steps=0)
    """

    tolerance: float = 1e-8
    search_steps: int | None = None
    restarts: int = 15
    seed: int = 0

    def __post_init__(self) -> None:
        _check(self, _fraction, "tolerance")
        _check(self, _count, "restarts", "seed")
        if self.search_steps is not None:
            _check(self, _count, "search_steps")


def _check(options: object, check: Callable[[Any, str], object], *names: str) -> None:
    """Check these fields, and keep each in its plain type: 1e7 as a count becomes an int."""
    for name in names:
        value = check(getattr(options, name), f"{type(options).__name__}.{name}")
        object.__setattr__(options, name, value)
