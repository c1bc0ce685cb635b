"""Named numbers for formulas, and numbers that are given by them."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from graphlib import CycleError, TopologicalSorter
from numbers import Real
from typing import Any

import numpy as np

from ioc_fem.checks import number, shown
from ioc_fem.errors import InputError, about
from ioc_fem.readers.formula import Formula
from ioc_fem.readers.formula.parser import by_canonical_name, check_name
from ioc_fem.readers.text import canonical
from ioc_fem.readers.unknown import Unknown

Parameters = Mapping[str, float]


class Derived(float):
    """A number that remembers its formula, so that it can follow a change of the parameters."""

    formula: Formula


def following(value: Any, parameters: Parameters) -> Any:
    """An argument from Python, with numbers for its formulas of parameters, also in lists."""
    if isinstance(value, list | tuple):
        items = [following(item, parameters) for item in value]
        return value if all(a is b for a, b in zip(items, value, strict=True)) else items
    return found if isinstance(found := evaluated(value, parameters), Derived) else value


def evaluated(value: Any, parameters: Parameters) -> Any:
    """The value; for text, the number that it spells, such as "2*pi" or "k/100"."""
    if isinstance(value, Derived):
        formula = Formula(value.formula.text, {**value.formula.parameters, **parameters})
    elif isinstance(value, str):
        formula = Formula(value, parameters)
    else:
        return value
    if formula.variables or formula.regions:
        raise InputError(f"expected a number, but {shown(value)} depends on the position")
    if not formula.parameters:
        return float(formula(0.0))
    derived = Derived(formula(0.0))
    derived.formula = formula
    return derived


def kept(given: Any, checked: Any) -> Any:
    """What a check made of a value, unless that would lose its formula."""
    return given if isinstance(given, Derived) else checked


def resolve(given: Any, known: Parameters | None = None) -> dict[str, float]:
    """The `known` parameters and the `given` ones, which win. They may use one another."""
    if not isinstance(given, Mapping):
        cause = f"expected names with numbers, as in {{'k': 4}}, got {shown(given)}"
        raise InputError(cause, key="parameters")
    defined: dict[str, tuple[str, Any]] = {canonical(k): (k, v) for k, v in (known or {}).items()}
    seen = set()
    for name, value in given.items():
        with about(f"parameters.{name}"):
            check_name(name)
            if canonical(name) in seen:
                raise InputError("is given twice; formulas do not tell capitals from small letters")
        seen.add(canonical(name))
        defined[canonical(name)] = (defined.get(canonical(name), [name])[0], value)
    for word, (name, value) in defined.items():
        if isinstance(value, Mapping | Unknown):
            keys = value.keys if isinstance(value, Unknown) else value
            defined[word] = (
                name,
                {canonical(k): _listed(v) for k, v in keys.items() if v is not None},
            )

    placeholders = by_canonical_name(dict.fromkeys(defined, 1.0))
    needs = {word: _needs(name, value, placeholders) for word, (name, value) in defined.items()}
    values: dict[str, float] = {}
    for word in _in_order(needs):
        (name, value), used = defined[word], {own: values[own] for own in needs[word]}
        if isinstance(value, dict):
            values[word] = _unknown(f"parameters.{name}", value, used, needs[word] & moving(values))
        else:
            with about(f"parameters.{name}"):
                values[word] = _value(evaluated(value, used))
    if waiting := [name for word, (name, _) in defined.items() if word not in values]:
        cause = f"is defined by itself, through {', '.join(waiting)}"
        raise InputError(cause, key=f"parameters.{waiting[0]}")
    return {name: values[word] for word, (name, _) in defined.items()}


def moving(parameters: Parameters) -> set[str]:
    """The names of the unknown parameters, and of those that follow them."""
    found = {name for name, value in parameters.items() if isinstance(value, Unknown)}
    needs = {k: v.formula.parameters for k, v in parameters.items() if isinstance(v, Derived)}
    while more := {k for k in needs.keys() - found if needs[k].keys() & set(map(canonical, found))}:
        found |= more
    return found


def _listed(value: Any) -> Any:
    plain = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    return list(plain) if isinstance(plain, tuple) else plain


def _unknown(key: str, keys: dict[str, Any], parameters: Parameters, unsure: set[str]) -> Unknown:
    def numbers(value: Any) -> Any:
        if isinstance(value, list):
            return [evaluated(item, parameters) for item in value]
        return evaluated(value, parameters)

    try:
        if unsure:
            raise InputError(f"its range and guess must be known, but {min(unsure)} is not")
        return Unknown.of(keys, {name: numbers(value) for name, value in keys.items()})
    except InputError as error:
        raise InputError(error.cause, key=f"{key}.{error.key}" if error.key else key) from None


def _in_order(needs: Mapping[str, set[str]]) -> Iterator[str]:
    """Each name after those that it needs. Names that depend on a circle are left out."""
    order = TopologicalSorter(needs)
    with suppress(CycleError):
        order.prepare()
    while ready := order.get_ready():
        yield from ready
        order.done(*ready)


def _needs(name: str, value: Any, placeholders: Parameters) -> set[str]:
    if isinstance(value, dict | list):
        items = value.values() if isinstance(value, dict) else value
        return {word for item in items for word in _needs(name, item, placeholders)}
    if isinstance(value, Derived):
        return {own for own in value.formula.parameters if own in placeholders}
    if not isinstance(value, str):
        return set()
    with about(f"parameters.{name}"):
        return set(Formula(value, placeholders).parameters)


def _value(value: Any) -> float:
    """A number, which may be infinite to stand for no bound."""
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value.item()
    if isinstance(value, Real) and value in (math.inf, -math.inf):
        return float(value) if not isinstance(value, Derived) else value
    if isinstance(value, list | tuple):
        raise InputError("expected a number; an unknown one is written { between = [low, high] }")
    checked: float = kept(value, number(value))
    return checked


def definition(value: float) -> Any:
    """What a problem file says for the number."""
    if isinstance(value, Unknown):
        return dict(value.keys)
    return value.formula.text if isinstance(value, Derived) else value
