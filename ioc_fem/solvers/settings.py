"""Which method runs, and how far."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ioc_fem.checks import between, one_of, positive

METHODS = ("auto", "alm", "newton", "alm-newton")


@dataclass(frozen=True)
class Settings:
    """The `[solver]` table of a problem.

    method: "auto", or the paper's "alm", "newton" or "alm-newton".
    tolerance: on the relative residuals.
    time_limit: in seconds, or None.
    options: parameters of the paper's methods, such as "alm_tau".

    >>> Settings(tolerance=1e-6).method
    'auto'
    """

    method: str = "auto"
    tolerance: float = 1e-8
    time_limit: float | None = None
    options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        one_of(self.method, "solver.method", METHODS)
        between(self.tolerance, "solver.tolerance", 0, 1)
        if self.time_limit is not None:
            positive(self.time_limit, "solver.time_limit")
