"""The steps of a formula's program, and the functions and operators that it may call."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy

Function = Callable[..., Any]


class Call(NamedTuple):
    function: Function
    arity: int


class Parameter(NamedTuple):
    """Unlike a number it is not folded, so that `where` can guard a value such as 1/k."""

    name: str
    value: float


class Region(NamedTuple):
    name: str | int


# A program is in postfix order: call on the top of the stack, or push any other step's value.
Step = float | str | Parameter | Region | Call


def _truth(test: Function) -> Function:
    """Make a test give 0 or 1, and pass on NaN so that it cannot hide an undefined value."""
    return lambda *args: np.where(
        functools.reduce(np.logical_or, map(np.isnan, args)), np.nan, test(*args)
    )


def _where(condition: Any, then: Any, otherwise: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition, then, otherwise))


def times(a: Any, b: Any) -> Any:
    """The product with 0·∞ = 0, so that `inf*(x > 1)` means what it says."""
    return np.where((np.isinf(a) & (b == 0)) | (np.isinf(b) & (a == 0)), 0.0, np.multiply(a, b))


VARIABLES = ("x", "y", "z")
CONSTANTS = {"pi": math.pi, "e": math.e, "inf": math.inf}
_UFUNCS = (
    "sin cos tan sinh cosh tanh arcsin arccos arctan arcsinh arccosh arctanh asin acos atan asinh"
    " acosh atanh atan2 arctan2 exp expm1 log log2 log10 log1p sqrt cbrt abs sign floor ceil pow"
    " power mod"
)
FUNCTIONS = {name: Call(getattr(np, name), getattr(np, name).nin) for name in _UFUNCS.split()} | {
    "ln": Call(np.log, 1),
    "erf": Call(lambda x: scipy.special.erf(x), 1),
    "where": Call(_where, 3),
    "clip": Call(np.clip, 3),
    "heaviside": Call(lambda x: np.heaviside(x, 0.5), 1),
}
FOLDS: dict[str, Function] = {  # these take two or more arguments
    "min": np.minimum,
    "max": np.maximum,
    "minimum": np.minimum,
    "maximum": np.maximum,
    "hypot": np.hypot,
}

OR, AND, NOT, COMPARE, SUM, PRODUCT, SIGN, POWER = range(1, 9)
BINARY: dict[str, tuple[int, Function]] = {
    "or": (OR, _truth(np.logical_or)),
    "and": (AND, _truth(np.logical_and)),
    "<": (COMPARE, _truth(np.less)),
    "<=": (COMPARE, _truth(np.less_equal)),
    ">": (COMPARE, _truth(np.greater)),
    ">=": (COMPARE, _truth(np.greater_equal)),
    "==": (COMPARE, _truth(np.equal)),
    "!=": (COMPARE, _truth(np.not_equal)),
    "+": (SUM, np.add),
    "-": (SUM, np.subtract),
    "*": (PRODUCT, np.multiply),
    "/": (PRODUCT, np.divide),
    "%": (PRODUCT, np.mod),
    "^": (POWER, np.power),
}
COMPARISONS = {name: test for name, (level, test) in BINARY.items() if level == COMPARE}
UNARY: dict[str, tuple[int, Function]] = {
    "not": (NOT, _truth(np.logical_not)),
    "-": (SIGN, np.negative),
    "+": (SIGN, np.positive),
}
