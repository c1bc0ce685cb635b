"""How long a measure of progress has failed to fall."""

from dataclasses import dataclass
from math import inf

GAIN = 0.9  # of the least value so far


@dataclass(frozen=True)
class Stagnation:
    least: float = inf
    steps: int = 0  # since the last gain

    def after(self, value: float) -> "Stagnation":
        gains = value < GAIN * self.least
        return Stagnation(value) if gains else Stagnation(self.least, self.steps + 1)
