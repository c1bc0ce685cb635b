"""Checks of single values. Each returns the value in its plain type, or raises an `InputError`."""

from collections.abc import Collection, Iterable
from difflib import get_close_matches
from math import inf
from numbers import Integral, Real
from sys import float_info
from typing import Any, TypeVar

from ioc_fem.errors import InputError

T = TypeVar("T")


def shown(value: Any) -> str:
    """A user's value, short enough for a message."""
    kinds = {list: "a list", dict: "a table", bool: str(value is True).lower()}
    if isinstance(value, int) and abs(value) > 10**30:
        return "a huge number"
    if isinstance(value, str):
        return repr(value[:40])
    return kinds.get(type(value)) or (str(value) if isinstance(value, Real) else repr(value))


def number(value: Any, key: str | None = None) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"expected a number, got {shown(value)}", key=key)
    if not abs(value if isinstance(value, int) else float(value)) <= float_info.max:
        raise InputError(f"must be finite, got {shown(value)}", key=key)
    return float(value)


def between(value: Any, key: str | None, low: float, high: float = inf) -> float:
    """A number strictly between `low` and `high`."""
    found = number(value, key)
    if not found > low:
        limit = f"above {low:g}" if low else "positive"
        raise InputError(f"must be {limit}, got {found:g}", key=key)
    if not found < high:
        raise InputError(f"must be below {high:g}, got {found:g}", key=key)
    return found


def positive(value: Any, key: str | None = None) -> float:
    return between(value, key, 0)


def positive_or_auto(value: Any, key: str | None = None) -> float | str:
    if not isinstance(value, str):
        return positive(value, key)
    if value.strip().lower() != "auto":
        raise InputError(f'expected a number or "auto", got {shown(value)}', key=key)
    return "auto"


def whole(value: Any, key: str | None = None, least: int = 1) -> int:
    """A whole number. 1e7 is one, though it is a float in Python and in TOML."""
    exact = isinstance(value, Integral) or (isinstance(value, Real) and float(value).is_integer())
    if isinstance(value, bool) or not exact or value < least:
        raise InputError(f"expected a whole number of {least} or more, got {shown(value)}", key=key)
    return int(value)


def one_of(value: Any, key: str | None, choices: Collection[T]) -> T:
    for choice in choices:
        if not getattr(value, "ndim", 0) and value == choice:
            return choice
    raise InputError(f"{shown(value)} is not one of {', '.join(map(str, choices))}", key=key)


def nearest(word: str, known: Iterable[str], likeness: float = 0.6) -> str:
    """A hint at what a misspelt word should be."""
    known = list(known)
    if near := get_close_matches(word, known, 1, likeness):
        return f"did you mean {near[0]!r}?"
    return f"the choices are {', '.join(known)}" if known else "there are none"
