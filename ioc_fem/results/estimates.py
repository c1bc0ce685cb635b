"""What was found of the unknown parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf, isfinite, isnan, nan
from typing import Any, Self

from ioc_fem.readers.text import plural


@dataclass(frozen=True)
class Estimate:
    value: float
    standard_error: float = nan  # infinite if the data does not determine it; NaN if not known
    on_bound: bool = False
    correlations: Mapping[str, float] = field(default_factory=dict)  # with the other parameters
    # Rows (value, objective), with w and the other parameters fitted again for each.
    profile: tuple[tuple[float, float], ...] = field(default=(), repr=False)

    def record(self) -> dict[str, Any]:
        return vars(self) | {"undetermined": self.standard_error == inf}

    @classmethod
    def restore(cls, record: Mapping[str, Any]) -> Self:
        error = inf if record["undetermined"] else stored_number(record["standard_error"])
        correlations = {
            str(name): stored_number(own) for name, own in record["correlations"].items()
        }
        profile = tuple((float(value), float(height)) for value, height in record["profile"])
        return cls(float(record["value"]), error, bool(record["on_bound"]), correlations, profile)

    def __str__(self) -> str:
        text, error = f"{self.value:.6g}", self.standard_error
        if not isnan(error):
            text += f" ± {error:.2g}" if isfinite(error) else ", not determined by the data"
        return text + ", on a bound of its range" * self.on_bound


@dataclass(frozen=True)
class Search:
    solves: int  # trials of β apart
    skipped: int  # values at which the problem has no solution
    why_skipped: str  # at the first of them
    one_error: float  # how far the objective rises over one standard error
    # Rows of the parameters' values and the objective there.
    minima: tuple[tuple[float, ...], ...] = field(repr=False)  # the lowest first
    trials: tuple[tuple[float, ...], ...] = field(repr=False)  # all on the mesh that was searched
    searched_cells: int = 0  # of that mesh

    @classmethod
    def restore(cls, record: Mapping[str, Any]) -> Self:
        rows = (tuple(tuple(map(float, row)) for row in record[k]) for k in ("minima", "trials"))
        counts, why = (int(record["solves"]), int(record["skipped"])), str(record["why_skipped"])
        minima, trials = rows
        one_error, cells = stored_number(record["one_error"]), int(record["searched_cells"])
        return cls(*counts, why, one_error, minima, trials, cells)

    def __str__(self) -> str:
        text = f"{plural(self.solves, 'solve')}, {plural(len(self.minima), 'minimum', 'minima')}"
        if not self.skipped:
            return text
        return f"{text}; {plural(self.skipped, 'trial value')} skipped, as at {self.why_skipped}"


def stored_number(value: Any) -> float:
    """JSON has null for a number that is not finite."""
    return nan if value is None else float(value)
