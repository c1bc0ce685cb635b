"""Whether values on successive levels carry a trend. Every claim of a study goes through here."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, log2

# A jump across a curve gives rate 1/2, and a measure on a curve gives norms that grow at that rate.
# Half of that tells them from values that stay where they are.
LEAST_RATE = 0.25
# Rates agree if they are this close, or this share of a rate above 1.
SPREAD = 0.25


@dataclass(frozen=True)
class Decline:
    """The rate of each step. A step halves h, or doubles the cells `stride` times."""

    rates: Sequence[float]
    stride: int = 1

    @property
    def mean(self) -> float:
        return sum(self.rates) / len(self.rates)

    @property
    def spread(self) -> float:
        return max(self.rates) - min(self.rates)

    @property
    def steady(self) -> bool:
        """Whether the steps agree, so that one rate describes them."""
        return self.spread <= SPREAD * max(1 / self.stride, self.mean)

    def __str__(self) -> str:
        if self.steady:  # with a second decimal only if the steps bear it out
            return f"at rate {self.mean:.{1 if self.spread > 0.1 else 2}f}"
        return f"unevenly (rates from {min(self.rates):.2f} to {max(self.rates):.2f})"


def decline(values: Sequence[float], stride: int = 1) -> Decline | None:
    """How values fall, or None unless they do on each of two or more steps and keep doing so.

    A step spans `stride` levels, and one begins at each level.
    """
    if len(values) < stride + 2 or min(values) <= 0:
        return None
    rates = step_rates(values, stride)
    # Values that approach a floor above zero fall too, but ever more slowly.
    levels_off = rates[-1] < max(rates) / 2 and rates[-1] < 0.9 * rates[-2]
    return None if levels_off or min(rates) < LEAST_RATE / stride else Decline(rates, stride)


def step_rates(values: Sequence[float], stride: int) -> list[float]:
    return [log2(a / b) / stride for a, b in zip(values, values[stride:], strict=False)]


def steady_rate(values: Sequence[float], stride: int = 1) -> float | None:
    """The last rate, if the one before confirms it."""
    found = decline(values[-stride - 2 :], stride)
    return found.rates[-1] if found and found.steady else None


def limit(
    values: Sequence[float], noise: float, stride: int = 1, fastest: float = inf
) -> float | None:
    """Richardson's limit of three values at their rate. One more level must confirm that rate.

    The steps to come shrink by a factor of at most `fastest`. If the last did by over twice that,
    it is too early to tell.
    """
    values = values[-2 * stride - 2 :]
    steps = [fine - coarse for coarse, fine in zip(values, values[stride:], strict=False)]
    if abs(last := steps[-1]) <= noise:
        return values[-1]
    before = steps[-1 - stride]
    if min(step / last for step in steps) <= 0 or log2(before / last) < LEAST_RATE:
        return None
    if before / last > 2 * fastest:
        return None
    if len(steps) > stride + 1 and steady_rate([abs(step) for step in steps], stride) is None:
        return None
    return values[-1] + last / (min(before / last, fastest) - 1)
