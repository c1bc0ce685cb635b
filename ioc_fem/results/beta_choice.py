"""The record of how `beta = "auto"` came to its value."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self


@dataclass(frozen=True)
class Trial:
    beta: float
    criterion: float  # the estimated error in predicting new measurements, as a root mean square
    misfit: float  # in the same norm, between the solution and the measurements that it was given
    norm_grad_w: float


@dataclass(frozen=True)
class BetaChoice:
    rule: str
    trials: tuple[Trial, ...]  # by rising β
    steps: int  # of the solver, in all trials
    noise: float  # the deviation of one measurement, as the misfit suggests it
    warning: str = ""  # why the choice is not a minimum of the criterion

    @classmethod
    def restore(cls, record: Mapping[str, Any]) -> Self:
        trials = tuple(Trial(**{k: float(v) for k, v in t.items()}) for t in record["trials"])
        noise = float(record["noise"])
        return cls(str(record["rule"]), trials, int(record["steps"]), noise, str(record["warning"]))

    def __str__(self) -> str:
        low, high = self.trials[0].beta, self.trials[-1].beta
        return f"by {self.rule}, from {len(self.trials)} trials between {low:.2g} and {high:.2g}"
