"""A parameter that is to be found."""

from collections.abc import Mapping
from math import log, sqrt
from typing import Any, Self

from ioc_fem.checks import nearest, number, positive, shown
from ioc_fem.errors import InputError, about

KEYS = ("between", "guess", "sigma", "value")
LOGARITHMIC = 10.0  # a range of one sign whose ends differ by this factor is searched by ratios


class Unknown(float):
    """As a number, it is the value at which the problem now stands."""

    low: float
    high: float
    guess: float | None
    sigma: float | None
    keys: Mapping[str, Any]  # as a problem file says it

    @classmethod
    def of(cls, keys: Mapping[str, Any], numbers: Mapping[str, Any]) -> Self:
        """`numbers` are the `keys` with their formulas evaluated."""
        for key in sorted(keys.keys() - set(KEYS)):
            raise InputError(f"unknown key; {nearest(key, KEYS)}", key=key)
        with about("between"):
            low, high = _range(numbers.get("between"))
        guess, value = (_inside(numbers.get(key), key, low, high) for key in ("guess", "value"))
        sigma = None if "sigma" not in numbers else positive(numbers["sigma"], "sigma")
        if sigma is not None and guess is None:
            raise InputError("is the deviation of a guess, but there is none", key="sigma")
        middle = sqrt(low / high) * high if _by_ratios(low, high) else low / 2 + high / 2
        made = cls(next(own for own in (value, guess, middle) if own is not None))
        made.low, made.high, made.guess, made.sigma, made.keys = low, high, guess, sigma, keys
        return made

    @property
    def settled(self) -> bool:
        """Whether it has a value of its own, as in a result."""
        return "value" in self.keys

    @property
    def logarithmic(self) -> bool:
        return _by_ratios(self.low, self.high)

    @property
    def penalty(self) -> float:
        """What the guess adds to the objective."""
        return 0.0 if self.sigma is None else ((self - (self.guess or 0.0)) / self.sigma) ** 2 / 2

    def at(self, value: float) -> dict[str, Any]:
        return {**self.keys, "value": float(value)}

    def share(self, value: float) -> float:
        """Where a value lies in the range, from 0 to 1."""
        if self.logarithmic:
            return log(value / self.low) / log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)

    def value_at(self, share: float) -> float:
        """The inverse of `share`, which meets the ends exactly."""
        low, high = self.low, self.high
        value = low * (high / low) ** share if self.logarithmic else low + share * (high - low)
        return high if share >= 1 else float(min(max(value, low), high))

    def slope(self, value: float) -> float:
        """Of `value_at`."""
        return value * log(self.high / self.low) if self.logarithmic else self.high - self.low


def _by_ratios(low: float, high: float) -> bool:
    return low * high > 0 and max(low / high, high / low) >= LOGARITHMIC * (1 - 1e-12)


def _range(given: Any) -> tuple[float, float]:
    if not isinstance(given, list) or len(given) != 2:
        found = f"{len(given)} numbers" if isinstance(given, list) else shown(given)
        found = "it is missing" if given is None else f"got {found}"
        raise InputError(f"expected the least and the largest value, as in [0.1, 10]; {found}")
    low, high = map(number, given)
    if high < low:
        raise InputError(f"the range is reversed; write [{high:g}, {low:g}]")
    if high - low <= 1e-9 * abs(high):
        raise InputError(f"the range is empty; for a known parameter, write the number {low:g}")
    return low, high


def _inside(value: Any, key: str, low: float, high: float) -> float | None:
    if value is not None and not low <= number(value, key) <= high:
        raise InputError(f"{value:g} lies outside the range [{low:g}, {high:g}]", key=key)
    return None if value is None else float(value)


def unknowns_of(parameters: Mapping[str, float]) -> dict[str, Unknown]:
    return {name: value for name, value in parameters.items() if isinstance(value, Unknown)}
