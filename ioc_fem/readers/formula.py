"""Formulas in x, y and z, parsed against a whitelist and evaluated on arrays."""

import functools
import math
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple, NoReturn

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ioc_fem.arrays import Floats
from ioc_fem.checks import nearest
from ioc_fem.errors import InputError
from ioc_fem.readers.limits import MAX_FORMULA_DEPTH, MAX_FORMULA_LENGTH
from ioc_fem.readers.text import canonical, plural

_Function = Callable[..., Any]


class _Call(NamedTuple):
    function: _Function
    arity: int


class _Parameter(NamedTuple):
    """Unlike a number it is not folded, so that `where` can guard a value such as 1/k."""

    name: str
    value: float


class _Region(NamedTuple):
    name: str | int


# A program is in postfix order: call on the top of the stack, or push any other step's value.
_Step = float | str | _Parameter | _Region | _Call


class UnknownName(InputError):
    """A formula uses a name that is not built in, no parameter and no region."""


def _truth(test: _Function) -> _Function:
    """Make a test give 0 or 1, and pass on NaN so that it cannot hide an undefined value."""
    return lambda *args: np.where(
        functools.reduce(np.logical_or, map(np.isnan, args)), np.nan, test(*args)
    )


def _where(condition: Any, then: Any, otherwise: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition, then, otherwise))


def _times(a: Any, b: Any) -> Any:
    """The product with 0·∞ = 0, so that `inf*(x > 1)` means what it says."""
    return np.where((np.isinf(a) & (b == 0)) | (np.isinf(b) & (a == 0)), 0.0, np.multiply(a, b))


_VARIABLES = ("x", "y", "z")
_CONSTANTS = {"pi": math.pi, "e": math.e, "inf": math.inf}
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
    | {"&": "and", "&&": "and", "|": "or", "||": "or", "~": "not", "√": "sqrt", "∞": "inf"}
    | dict.fromkeys("×·⋅∙∗", "*")
    | dict.fromkeys("÷∕⁄", "/")
)
_DASHES = str.maketrans(dict.fromkeys("−–‐‑‒", "-"))
_SUPERSCRIPT = re.compile("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_NUMBER = r"(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]+)?"
_NAME = r"[^\W\dπ][^\Wπ]*"
_QUOTED = r"""["“”„][^"“”]*["“”]|['‘’][^'‘’]*['‘’]"""
_TOKEN = re.compile(rf"{_NUMBER}|{_NAME}|{_QUOTED}|\*\*|\.[*/^]|[<>=!]=|&&|\|\||\S")
_CHUNK = 2**14  # points evaluated at once, so that temporaries stay in the cache


class Formula:
    """A function of x, y and z, such as `"40*(1 - x)*sin(pi*y)^2"`. It can never run code.

    Built-in names win over `parameters`, and those over the names that `regions` gives on demand.
    Afterwards `parameters` and `regions` hold only those that the formula mentions.
    """

    def __init__(
        self,
        text: str,
        parameters: Mapping[str, float] | None = None,
        regions: Callable[[], Collection[str]] = tuple,
    ) -> None:
        self.text = text
        self._program = steps = _Parser(text, parameters or {}, regions).parse()
        self.parameters = {s.name: s.value for s in steps if isinstance(s, _Parameter)}
        self.regions = tuple(dict.fromkeys(s.name for s in steps if isinstance(s, _Region)))

    def __reduce__(self) -> tuple[Any, ...]:
        names = [name for name in self.regions if isinstance(name, str)]
        return Formula, (self.text, self.parameters, functools.partial(tuple, names))

    def __eq__(self, other: object) -> bool:
        alike = isinstance(other, Formula) and self.text == other.text
        return alike and self.parameters == vars(other)["parameters"]

    def __hash__(self) -> int:
        return hash(self.text)

    def __repr__(self) -> str:
        return f"Formula(text={self.text!r})"

    @property
    def variables(self) -> frozenset[str]:
        """Those of x, y and z that the formula mentions."""
        return frozenset(step for step in self._program if isinstance(step, str))

    def __call__(
        self,
        x: ArrayLike,
        y: ArrayLike = 0.0,
        z: ArrayLike = 0.0,
        inside: Mapping[str | int, Any] | None = None,
    ) -> Floats:
        """The values at the points. They are NaN or infinite where the formula is undefined.

        `inside` says for each of the `regions` which of the points lie in it.
        """
        points = np.broadcast_arrays(*(np.asarray(c, dtype=float) for c in (x, y, z)))
        flat: dict[Any, Any] = {n: points[_VARIABLES.index(n)].reshape(-1) for n in self.variables}
        for name in self.regions:
            flat[_Region(name)] = np.asarray((inside or {})[name], dtype=float).reshape(-1)
        values = np.empty(points[0].size)
        with np.errstate(all="ignore"):
            for start in range(0, len(values), _CHUNK):
                part = slice(start, start + _CHUNK)
                stack: list[Any] = []
                for step in self._program:
                    if isinstance(step, _Call):
                        stack[-step.arity :] = [step.function(*stack[-step.arity :])]
                    elif isinstance(step, str | _Region):
                        stack.append(flat[step][part])
                    else:
                        stack.append(step.value if isinstance(step, _Parameter) else step)
                values[part] = stack[0]
        return values.reshape(points[0].shape)


def check_name(name: Any) -> None:
    """Refuse a name that a formula could not use, or that has a meaning there already."""
    word = canonical(name) if isinstance(name, str) else ""
    meanings: dict[str, Collection[str]] = {
        "coordinate": _VARIABLES,
        "function": [*_FUNCTIONS, *_FOLDS, "region"],
        "constant": [*_CONSTANTS, "π"],
        "operator": [*_BINARY, *_UNARY],
    }
    for meaning, names in meanings.items():
        if word in names:
            raise InputError(f"hides the {meaning} {word} of formulas; choose another name")
    if word in ("none", "auto"):
        raise InputError(f'hides the value "{word}" of problem files; choose another name')
    if not re.fullmatch(_NAME, word):
        raise InputError("a name starts with a letter, and has only letters, digits and '_'")


class _Parser:
    """Precedence climbing. Constant parts are evaluated on the way, in floating point."""

    def __init__(
        self, text: str, parameters: Mapping[str, float], regions: Callable[[], Collection[str]]
    ) -> None:
        if len(text) > MAX_FORMULA_LENGTH:
            raise InputError(
                f"the formula has {len(text):,} characters; the limit is {MAX_FORMULA_LENGTH:,}"
            )
        pieces = re.split(f"({_QUOTED})", text)
        pieces[::2] = map(_plain, pieces[::2])
        self.text, self.regions = "".join(pieces), regions
        self.parameters = {canonical(name): float(value) for name, value in parameters.items()}
        found = list(_TOKEN.finditer(self.text))
        self.tokens = [_SPELLINGS.get(m[0], m[0]) for m in found] + [""]
        self.starts = [m.start() for m in found] + [len(self.text)]
        self.at = 0
        self.program: list[_Step] = []
        self.infinite = any(
            t == "inf" or math.isinf(self.parameters.get(t, 0)) for t in self.tokens
        )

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
            self.emit(_Call(_times if self.infinite and function is np.multiply else function, 2))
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
            self.push(_CONSTANTS.get(token) or float(token), infinite=token == "inf")
            self.at += 1
        elif token == "region" and self.tokens[self.at + 1] == "(":
            self.region()
        elif token.isidentifier() and token not in _BINARY:
            self.program.append(self.named(token))
            self.at += 1
        else:
            self.fail("expected a number, a name or '('" + (f", not {token!r}" if token else ""))

    def named(self, token: str) -> _Step:
        if (name := canonical(token)) in self.parameters:
            return _Parameter(name, self.parameters[name])
        if not (found := sorted({own for own in self.regions() if canonical(own) == name})):
            self.fail(f"unknown name '{token[:30]}'; {self.advice(token)}", UnknownName)
        if len(found) > 1:
            self.fail(f"write {' or '.join(f'region({own!r})' for own in found)} to say which")
        return _Region(found[0])

    def region(self) -> None:
        self.at += 2
        if re.fullmatch(_QUOTED, token := self.token):
            self.program.append(_Region(token[1:-1]))
        elif re.fullmatch("[0-9]{1,18}", token):
            self.program.append(_Region(int(token)))
        elif token.isidentifier():  # a shell has eaten the quotes
            self.program.append(_Region(token))
        else:
            self.fail("region takes a name in quotes or a number, as in region('my name')")
        self.at += 1
        self.expect(")")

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
                value = float(call.function(*arguments))
            self.push(value, infinite=any(a in (math.inf, -math.inf) for a in arguments))
        else:
            self.program.append(call)
        if len(self.program) > 2 * MAX_FORMULA_LENGTH:  # nested chains double their middles
            self.fail("too many chained comparisons; join them with 'and'")

    def push(self, number: float, infinite: bool) -> None:
        if math.isnan(number) or (math.isinf(number) and not infinite):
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
        own = {"parameters": list(self.parameters), "mesh's groups": list(self.regions())}
        if any(own.values()):
            listed = (f"the {k} are {', '.join(map(repr, v[:40]))}" for k, v in own.items() if v)
            near = nearest(name, [*_FUNCTIONS, *_FOLDS, *self.parameters], likeness=0.7)
            return "; ".join([*listed, *([near] if near.endswith("?") else [])])
        known = "a formula knows x, y, z, pi, e and functions such as sin, exp, max and where"
        hint = nearest(name, [*_FUNCTIONS, *_FOLDS, *_CONSTANTS], likeness=0.7)
        return min(hint, known, key=len)  # the list of all choices is too long

    def fail(self, cause: str, error: type[InputError] = InputError) -> NoReturn:
        place = self.starts[self.at]
        first, last = max(0, place - 30), place + 30
        excerpt = ("…" if first else "") + self.text[first:last] + ("…" if self.text[last:] else "")
        where = f"character {place + 1}" if self.token else "the end"
        raise error(f"formula {excerpt!r}, at {where}: {cause}")


def _plain(text: str) -> str:
    text = _SUPERSCRIPT.sub(r"^\g<0>", text)
    text = "".join(c for c in text if unicodedata.category(c) != "Cf")  # invisible marks
    return unicodedata.normalize("NFKC", text).translate(_DASHES).lower()
