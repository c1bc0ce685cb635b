"""From the text of a formula to its program, against a whitelist of names."""

import math
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, NoReturn, Protocol, runtime_checkable

import numpy as np

from ioc_fem.checks import nearest
from ioc_fem.errors import InputError
from ioc_fem.readers.formula.steps import (
    BINARY,
    COMPARE,
    CONSTANTS,
    FOLDS,
    FUNCTIONS,
    OR,
    POWER,
    SIGN,
    UNARY,
    VARIABLES,
    Call,
    Parameter,
    Region,
    Step,
    times,
)
from ioc_fem.readers.limits import MAX_FORMULA_DEPTH, MAX_FORMULA_LENGTH
from ioc_fem.readers.text import canonical, plural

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


class UnknownName(InputError):
    """A formula uses a name that is not built in, no parameter and no region."""


class ByCanonicalName(dict[str, float]):
    """Parameters whose names need no conversion, which thousands of formulas cannot afford."""


def by_canonical_name(parameters: Mapping[str, float]) -> ByCanonicalName:
    if isinstance(parameters, ByCanonicalName):
        return parameters
    return ByCanonicalName({canonical(name): float(value) for name, value in parameters.items()})


@runtime_checkable
class Indexed(Protocol):
    """Names of regions that can be looked up without a search."""

    def spellings(self, word: str) -> list[str]: ...


def check_name(name: Any) -> None:
    """Refuse a name that a formula could not use, or that has a meaning there already."""
    word = canonical(name) if isinstance(name, str) else ""
    meanings: dict[str, Collection[str]] = {
        "coordinate": VARIABLES,
        "function": [*FUNCTIONS, *FOLDS, "region"],
        "constant": [*CONSTANTS, "π"],
        "operator": [*BINARY, *UNARY],
    }
    for meaning, names in meanings.items():
        if word in names:
            raise InputError(f"hides the {meaning} {word} of formulas; choose another name")
    if word in ("none", "auto"):
        raise InputError(f'hides the value "{word}" of problem files; choose another name')
    if not re.fullmatch(_NAME, word):
        raise InputError("a name starts with a letter, and has only letters, digits and '_'")


class Parser:
    """Precedence climbing. Constant parts are evaluated on the way, in floating point."""

    def __init__(
        self, text: str, parameters: Mapping[str, float], regions: Callable[[], Iterable[str]]
    ) -> None:
        if len(text) > MAX_FORMULA_LENGTH:
            raise InputError(
                f"the formula has {len(text):,} characters; the limit is {MAX_FORMULA_LENGTH:,}"
            )
        pieces = re.split(f"({_QUOTED})", text)
        pieces[::2] = map(_plain, pieces[::2])
        self.text, self.regions = "".join(pieces), regions
        self.parameters = by_canonical_name(parameters)
        found = list(_TOKEN.finditer(self.text))
        self.tokens = [_SPELLINGS.get(m[0], m[0]) for m in found] + [""]
        self.starts = [m.start() for m in found] + [len(self.text)]
        self.at = 0
        self.program: list[Step] = []
        self.taken_names: set[str] = set()
        self.loose_tilde = False
        self.infinite = any(
            t == "inf" or math.isinf(self.parameters.get(t, 0)) for t in self.tokens
        )

    def parse(self) -> tuple[Step, ...]:
        if not self.token:
            raise InputError("the formula is empty")
        self.expression(OR, 0)
        self.expect("")
        return tuple(self.program)

    @property
    def token(self) -> str:
        return self.tokens[self.at]

    def accept(self, token: str) -> bool:
        found = self.token == token
        self.at += found
        return found

    def expression(self, lowest: int, depth: int) -> int:
        """Read operands joined by operators of level `lowest` or more. Gives the last level."""
        if depth > MAX_FORMULA_DEPTH:
            self.fail(f"nested too deeply; the limit is {MAX_FORMULA_DEPTH} levels")
        self.operand(depth)
        compared: list[Step] = []  # the middle of a chain such as 0 < x < 1
        level = POWER
        while self.token in BINARY and BINARY[self.token][0] >= lowest:
            level, function = BINARY[self.token]
            self.at += 1
            chained = level == COMPARE and bool(compared)
            if chained:
                self.program += compared
            start = len(self.program)
            self.expression(SIGN if level == POWER else level + 1, depth + 1)
            compared = self.program[start:] if level == COMPARE else []
            self.emit(Call(times if self.infinite and function is np.multiply else function, 2))
            if chained:
                self.emit(Call(BINARY["and"][1], 2))
        return level

    def operand(self, depth: int) -> None:
        token = self.token
        if token in (*VARIABLES, *CONSTANTS) or canonical(token) in self.parameters:
            self.taken_names.add(canonical(token))
        if self.accept("("):
            self.expression(OR, depth + 1)
            self.expect(")")
        elif token in UNARY:
            tilde = self.text[self.starts[self.at]] == "~"
            self.at += 1
            level, function = UNARY[token]
            if self.expression(level, depth + 1) < POWER and tilde:
                self.loose_tilde = True
            self.emit(Call(function, 1))
        elif token in FUNCTIONS or token in FOLDS:
            self.call(token, depth)
        elif token in VARIABLES:
            self.program.append(token)
            self.at += 1
        elif token in CONSTANTS or re.fullmatch(_NUMBER, token):
            self.push(CONSTANTS.get(token) or float(token), infinite=token == "inf")
            self.at += 1
        elif token == "region" and self.tokens[self.at + 1] == "(":
            self.region()
        elif token.isidentifier() and token not in BINARY:
            self.program.append(self.named(token))
            self.at += 1
        else:
            self.fail("expected a number, a name or '('" + (f", not {token!r}" if token else ""))

    def named(self, token: str) -> Step:
        if (name := canonical(token)) in self.parameters:
            return Parameter(name, self.parameters[name])
        names = self.regions()
        found = sorted(
            names.spellings(name)
            if isinstance(names, Indexed)
            else {own for own in names if canonical(own) == name}
        )
        if not found:
            self.fail(f"unknown name '{token[:30]}'; {self.advice(token)}", UnknownName)
        if len(found) > 1:
            self.fail(f"write {' or '.join(f'region({own!r})' for own in found)} to say which")
        return Region(found[0])

    def region(self) -> None:
        self.at += 2
        if re.fullmatch(_QUOTED, token := self.token):
            self.program.append(Region(token[1:-1]))
        elif re.fullmatch("[0-9]{1,18}", token):
            self.program.append(Region(int(token)))
        elif token.isidentifier():  # a shell has eaten the quotes
            self.program.append(Region(token))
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
            self.expression(OR, depth + 1)
            count += 1
            if name in FOLDS and count > 1:
                self.emit(Call(FOLDS[name], 2))
        if self.token == ")":
            if name in FOLDS and count < 2:
                self.fail(f"{name} takes two or more arguments")
            if name in FUNCTIONS and count != (arity := FUNCTIONS[name].arity):
                self.fail(f"{name} takes {plural(arity, 'argument')}, not {count}")
        self.expect(")")
        if name in FUNCTIONS:
            self.emit(FUNCTIONS[name])

    def emit(self, call: Call) -> None:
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
        if set(name) <= set(VARIABLES):
            return f"write a product as {'*'.join(name[:5])}"
        own = {"parameters": list(self.parameters), "mesh's groups": list(self.regions())}
        if any(own.values()):
            listed = (f"the {k} are {', '.join(map(repr, v[:40]))}" for k, v in own.items() if v)
            near = nearest(name, [*FUNCTIONS, *FOLDS, *self.parameters], likeness=0.7)
            return "; ".join([*listed, *([near] if near.endswith("?") else [])])
        known = "a formula knows x, y, z, pi, e and functions such as sin, exp, max and where"
        hint = nearest(name, [*FUNCTIONS, *FOLDS, *CONSTANTS], likeness=0.7)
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
