"""Formulas in x, y and z, parsed against a whitelist and evaluated on arrays."""

import functools
import math
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, NoReturn

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ioc_fem.arrays import Floats
from ioc_fem.checks import nearest
from ioc_fem.errors import InputError
from ioc_fem.readers.limits import MAX_FORMULA_DEPTH, MAX_FORMULA_LENGTH
from ioc_fem.readers.text import plural

_Function = Callable[..., Any]


class _Call(NamedTuple):
    function: _Function
    arity: int


# A program is in postfix order: push a number, push a variable, or call on the top of the stack.
_Step = float | str | _Call


def _truth(test: _Function) -> _Function:
    """Make a test give 0 or 1, and pass on NaN so that it cannot hide an undefined value."""
    return lambda *args: np.where(
        functools.reduce(np.logical_or, map(np.isnan, args)), np.nan, test(*args)
    )


def _where(condition: Any, then: Any, otherwise: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition, then, otherwise))


_VARIABLES = ("x", "y", "z")
_CONSTANTS = {"pi": math.pi, "e": math.e}
_UFUNCS = (
    "sin cos tan sinh cosh tanh arcsin arccos arctan arcsinh arccosh arctanh asin acos atan asinh"
    " acosh atanh atan2 arctan2 exp expm1 log log2 log10 log1p sqrt cbrt abs sign floor ceil pow"
    " power mod"
)
_FUNCTIONS = {name: _Call(getattr(np, name), getattr(np, name).nin) for name in _UFUNCS.split()} | {
    "ln": _Call(np.log, 1),
    "erf": _Call(lambda x: scipy.special.erf(x), 1),
    "where": _Call(_where, 3),
    "clip": _Call(np.clip, 3),
    "heaviside": _Call(lambda x: np.heaviside(x, 0.5), 1),
}
_FOLDS: dict[str, _Function] = {  # these take two or more arguments
    "min": np.minimum,
    "max": np.maximum,
    "minimum": np.minimum,
    "maximum": np.maximum,
    "hypot": np.hypot,
}

_OR, _AND, _NOT, _COMPARE, _SUM, _PRODUCT, _SIGN, _POWER = range(1, 9)
_BINARY: dict[str, tuple[int, _Function]] = {
    "or": (_OR, _truth(np.logical_or)),
    "and": (_AND, _truth(np.logical_and)),
    "<": (_COMPARE, _truth(np.less)),
    "<=": (_COMPARE, _truth(np.less_equal)),
    ">": (_COMPARE, _truth(np.greater)),
    ">=": (_COMPARE, _truth(np.greater_equal)),
    "==": (_COMPARE, _truth(np.equal)),
    "!=": (_COMPARE, _truth(np.not_equal)),
    "+": (_SUM, np.add),
    "-": (_SUM, np.subtract),
    "*": (_PRODUCT, np.multiply),
    "/": (_PRODUCT, np.divide),
    "%": (_PRODUCT, np.mod),
    "^": (_POWER, np.power),
}
_UNARY: dict[str, tuple[int, _Function]] = {
    "not": (_NOT, _truth(np.logical_not)),
    "-": (_SIGN, np.negative),
    "+": (_SIGN, np.positive),
}

_SPELLINGS = (
    {"**": "^", ".^": "^", ".*": "*", "./": "/", "π": "pi", "≤": "<=", "≥": ">=", "≠": "!="}
    | {"&": "and", "&&": "and", "|": "or", "||": "or", "~": "not", "√": "sqrt"}
    | dict.fromkeys("×·⋅∙∗", "*")
    | dict.fromkeys("÷∕⁄", "/")
)
_DASHES = str.maketrans(dict.fromkeys("−–‐‑‒", "-"))
_SUPERSCRIPT = re.compile("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_NUMBER = r"(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]+)?"
_TOKEN = re.compile(rf"{_NUMBER}|[a-z_][a-z0-9_]*|\*\*|\.[*/^]|[<>=!]=|&&|\|\||\S")
_CHUNK = 2**14  # points evaluated at once, so that temporaries stay in the cache


@dataclass(frozen=True)
class Formula:
    """A function of x, y and z, such as `"40*(1 - x)*sin(pi*y)^2"`. It can never run code."""

    text: str
    _program: tuple[_Step, ...] = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_program", _Parser(self.text).parse())

    def __reduce__(self) -> tuple[type["Formula"], tuple[str]]:
        return Formula, (self.text,)

    @property
    def variables(self) -> frozenset[str]:
        """Those of x, y and z that the formula mentions."""
        return frozenset(step for step in self._program if isinstance(step, str))

    def __call__(self, x: ArrayLike, y: ArrayLike = 0.0, z: ArrayLike = 0.0) -> Floats:
        """The values at the points. They are NaN or infinite where the formula is undefined."""
        points = np.broadcast_arrays(*(np.asarray(c, dtype=float) for c in (x, y, z)))
        flat = {name: points[_VARIABLES.index(name)].reshape(-1) for name in self.variables}
        values = np.empty(points[0].size)
        with np.errstate(all="ignore"):
            for start in range(0, len(values), _CHUNK):
                part = slice(start, start + _CHUNK)
                stack: list[Any] = []
                for step in self._program:
                    if isinstance(step, _Call):
                        stack[-step.arity :] = [step.function(*stack[-step.arity :])]
                    else:
                        stack.append(flat[step][part] if isinstance(step, str) else step)
                values[part] = stack[0]
        return values.reshape(points[0].shape)


class _Parser:
    """Precedence climbing. Constant parts are evaluated on the way, in floating point."""

    def __init__(self, text: str) -> None:
        if len(text) > MAX_FORMULA_LENGTH:
            raise InputError(
                f"the formula has {len(text):,} characters; the limit is {MAX_FORMULA_LENGTH:,}"
            )
        text = _SUPERSCRIPT.sub(r"^\g<0>", text)
        text = "".join(c for c in text if unicodedata.category(c) != "Cf")  # invisible marks
        self.text = unicodedata.normalize("NFKC", text).translate(_DASHES).lower()
        found = list(_TOKEN.finditer(self.text))
        self.tokens = [_SPELLINGS.get(m[0], m[0]) for m in found] + [""]
        self.starts = [m.start() for m in found] + [len(self.text)]
        self.at = 0
        self.program: list[_Step] = []

    def parse(self) -> tuple[_Step, ...]:
        if not self.token:
            raise InputError("the formula is empty")
        self.expression(_OR, 0)
        self.expect("")
        return tuple(self.program)

    @property
    def token(self) -> str:
        return self.tokens[self.at]

    def accept(self, token: str) -> bool:
        found = self.token == token
        self.at += found
        return found

    def expression(self, lowest: int, depth: int) -> None:
        """Read operands joined by operators that bind at least as tightly as `lowest`."""
        if depth > MAX_FORMULA_DEPTH:
            self.fail(f"nested too deeply; the limit is {MAX_FORMULA_DEPTH} levels")
        self.operand(depth)
        compared: list[_Step] = []  # the middle of a chain such as 0 < x < 1
        while self.token in _BINARY and _BINARY[self.token][0] >= lowest:
            level, function = _BINARY[self.token]
            self.at += 1
            chained = level == _COMPARE and bool(compared)
            if chained:
                self.program += compared
            start = len(self.program)
            self.expression(_SIGN if level == _POWER else level + 1, depth + 1)
            compared = self.program[start:] if level == _COMPARE else []
            self.emit(_Call(function, 2))
            if chained:
                self.emit(_Call(_BINARY["and"][1], 2))

    def operand(self, depth: int) -> None:
        token = self.token
        if self.accept("("):
            self.expression(_OR, depth + 1)
            self.expect(")")
        elif token in _UNARY:
            self.at += 1
            level, function = _UNARY[token]
            self.expression(level, depth + 1)
            self.emit(_Call(function, 1))
        elif token in _FUNCTIONS or token in _FOLDS:
            self.call(token, depth)
        elif token in _VARIABLES:
            self.program.append(token)
            self.at += 1
        elif token in _CONSTANTS or re.fullmatch(_NUMBER, token):
            self.push(_CONSTANTS.get(token) or float(token))
            self.at += 1
        elif token.isidentifier() and token not in _BINARY:
            self.fail(f"unknown name '{token[:30]}'; {self.advice(token)}")
        else:
            self.fail("expected a number, a name or '('" + (f", not {token!r}" if token else ""))

    def call(self, name: str, depth: int) -> None:
        self.at += 1
        if not self.accept("("):
            self.fail(f"{name} needs brackets, as in {name}(x)")
        count = 0
        while count == 0 or self.accept(","):
            self.expression(_OR, depth + 1)
            count += 1
            if name in _FOLDS and count > 1:
                self.emit(_Call(_FOLDS[name], 2))
        if self.token == ")":
            if name in _FOLDS and count < 2:
                self.fail(f"{name} takes two or more arguments")
            if name in _FUNCTIONS and count != (arity := _FUNCTIONS[name].arity):
                self.fail(f"{name} takes {plural(arity, 'argument')}, not {count}")
        self.expect(")")
        if name in _FUNCTIONS:
            self.emit(_FUNCTIONS[name])

    def emit(self, call: _Call) -> None:
        arguments = self.program[-call.arity :]
        if all(isinstance(argument, float) for argument in arguments):
            del self.program[-call.arity :]
            with np.errstate(all="ignore"):
                self.push(float(call.function(*arguments)))
        else:
            self.program.append(call)
        if len(self.program) > 2 * MAX_FORMULA_LENGTH:  # nested chains double their middles
            self.fail("too many chained comparisons; join them with 'and'")

    def push(self, number: float) -> None:
        if not math.isfinite(number):
            self.fail("the value is not finite: it is too large or undefined")
        self.program.append(number)

    def expect(self, wanted: str) -> None:
        token = self.token
        if token == wanted:
            self.at += bool(token)
            return
        causes = {
            "": "a ')' is missing",
            ")": "this ')' closes nothing",
            ",": "unexpected ','; decimals are written with a point, as in 0.5",
            "=": "unexpected '='; give only the right-hand side, and compare with '=='",
            "if": "write a choice as where(condition, a, b)",
            "?": "write a choice as where(condition, a, b)",
        }
        if token not in causes and (token == "(" or token[-1].isalnum()):
            self.fail(f"an operator is missing before '{token[:30]}'; write products with '*'")
        self.fail(causes.get(token, f"unexpected {token!r}"))

    def advice(self, name: str) -> str:
        if name in ("np", "numpy", "math"):
            return "functions need no prefix, as in sin(x)"
        if set(name) <= set(_VARIABLES):
            return f"write a product as {'*'.join(name[:5])}"
        known = "a formula knows x, y, z, pi, e and functions such as sin, exp, max and where"
        hint = nearest(name, [*_FUNCTIONS, *_FOLDS, *_CONSTANTS], likeness=0.7)
        return min(hint, known, key=len)  # the list of all choices is too long

    def fail(self, cause: str) -> NoReturn:
        place = self.starts[self.at]
        first, last = max(0, place - 30), place + 30
        excerpt = ("…" if first else "") + self.text[first:last] + ("…" if self.text[last:] else "")
        where = f"character {place + 1}" if self.token else "the end"
        raise InputError(f"formula {excerpt!r}, at {where}: {cause}")
