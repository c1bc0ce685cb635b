"""The [cases] of a problem file. Each is the file with some overrides."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from ioc_fem.errors import InputError
from ioc_fem.files import names, schema
from ioc_fem.files.document import dotted
from ioc_fem.files.faults import Faults
from ioc_fem.files.overrides import Tables, change
from ioc_fem.files.stored.operators import mark_built_in
from ioc_fem.files.values import WEIGHTS, Context
from ioc_fem.model.cases import (
    BY_NAME,
    SHARED,
    Cases,
    blamed_on,
    in_case,
    leaves,
    named_cases,
    tables_of,
)
from ioc_fem.model.changes import Keys, spelt
from ioc_fem.model.problem import Problem
from ioc_fem.operators import Matrix, Operator, registry
from ioc_fem.readers.text import canonical

NONE = "none"  # in a case, it takes a key of the file away; a bound knows the word itself
STATES = ("lower", "y_d"), ("upper", "y_o")
Changes = dict[Keys, Any]


def changes_of(tables: Tables, faults: Faults) -> dict[str, Changes]:
    """Take [cases] out of the tables."""
    found: dict[str, Changes] = {}
    with faults.collect():
        for name, keys in named_cases(tables.pop("cases", {})).items():
            with faults.collect(), in_case(name):
                found[name] = leaves(keys, Problem)
    return found


def warn_of_hidden(tables: Tables, overrides: Iterable[str]) -> None:
    """An override of the file's own key does nothing if every case sets that key."""
    cases = changes_of(dict(tables), Faults()).values()
    for key in map(dotted, overrides) if cases else ():
        if all(key in (dotted(".".join(path)) for path in own) for own in cases):
            warnings.warn(
                f"{key}: has no effect, since every case sets it; set cases.NAME.{key}",
                stacklevel=2,
            )


def applied(tables: Tables, changes: Changes) -> Tables:
    """The tables of one case."""
    own = {name: dict(table) for name, table in tables.items()}
    for path in sorted(changes, key=lambda path: path != ("operator", "kind")):
        value = changes[path]
        if len(path) == 1:
            raise InputError("expected its keys, as in lower.y_d = 1", key=path[0])
        if isinstance(value, dict) and path[:2] not in BY_NAME and path[0] != "parameters":
            for key, item in value.items():  # a reference to data keeps its other keys
                gone = isinstance(item, str) and item == NONE
                change(own, (*path, canonical(key)), None if gone else item)
        else:
            gone = isinstance(value, str) and value == NONE and path[1] not in ("u_a", "u_b")
            change(own, path, None if gone else value)
    if own.get("operator", {}).get("kind") == schema.STORED:
        mark_built_in(own)
    return own


def borrow(tables: Tables, cases: Mapping[str, Changes]) -> tuple[Tables, set[str]]:
    """The tables, with the first case's value for each needed key that only the cases give."""
    if not cases:
        return tables, set()
    first, taken = next(iter(cases.values())), {}
    for path, value in first.items():
        needed = path == ("lower", "alpha") or path[0] == "parameters"
        table = tables.get(path[0], {})
        everywhere = all(_has(own, path) for own in cases.values())
        if needed and everywhere and path[1:] and spelt(path[1], table) not in table:
            taken[path] = value
    return applied(tables, taken), {".".join(path) for path in taken}


def _has(paths: Iterable[Keys], key: Keys) -> bool:
    """Whether one of the paths is the key, a part of it, or a table that holds it."""
    wanted = list(map(canonical, key))
    return any(all(canonical(a) == b for a, b in zip(own, wanted, strict=False)) for own in paths)


def read(
    written: Tables, cases: Mapping[str, Changes], context: Context
) -> tuple[Operator | None, dict[str, Any]]:
    """The operator and the data of the file, `cases` among them.

    The file need not be a whole problem itself: a fault counts only if a case inherits it.
    """
    (tables, borrowed), faults = borrow(written, cases), context.faults
    base = replace(context, faults=Faults())
    operator, data = schema.model(tables, base)
    found, owned, first = Cases(), [], None
    for name, changes in cases.items():
        own = replace(base, faults=Faults(), converted=dict(base.converted))
        paths = list(changes)
        with own.faults.collect():
            whole = applied(written, changes)
            own.parameters = names.parameters(whole.get("parameters", {}), own.faults)
            paths = _owned(whole, paths, _differing(own.parameters, base.parameters), operator)
            own_operator, found[name] = _case(whole, paths, own)
            first = first or own_operator
        faults += [blamed_on(name, fault) for fault in own.faults]
        owned.append(paths)
    for fault in base.faults:
        key = tuple(str(fault.key).split("."))[:3]
        if "unknown key" in fault.cause or not all(_has(paths, key) for paths in owned):
            faults.append(fault)
        elif key[:2] != ("upper", "measurements"):
            borrowed.add("operator" if key[0] == "operator" else ".".join(key[:2]))
    if "alpha" not in data and found:
        data["alpha"] = next(iter(found.values())).get("lower", {}).get("alpha")
    found.borrowed = frozenset(borrowed)
    return operator or first, data | {"cases": found}


def _differing(own: Mapping[str, float], base: Mapping[str, float]) -> set[str]:
    return {canonical(name) for name, value in own.items() if value != base.get(name)}


def _owned(tables: Tables, paths: list[Keys], moved: set[str], base: Operator | None) -> list[Keys]:
    """The keys that a case sets, and those that have to be read again because of them.

    A formula need not be: it follows the parameters by itself.
    """
    for name in ("mesh", "solver"):
        for key, value in tables.get(name, {}).items():
            for word in sorted(moved & names.words(value)) if key not in ("shape", "file") else ():
                raise InputError(f"changes {name}.{key}, but {SHARED}", key=f"parameters.{word}")
    paths = list(paths)
    for table in ("operator", "lower", "upper"):
        for key, value in tables.get(table, {}).items():
            weight = tuple(WEIGHTS.get(f"{table}.{key}", "-").split("."))
            if _chooses_data(value, moved) or (isinstance(value, dict) and _has(paths, weight)):
                paths += [(table, key)] * ((table, key) != ("upper", "measurements"))
    plain = type(base) in registry.BUILT_IN.values() and type(base) is not Matrix
    if not plain and (_has(paths, ("operator",)) or moved & names.words(tables.get("operator"))):
        paths.append(("operator",))
    if base is None or _has(paths, ("operator",)):
        paths += [key for key in STATES if key[1] in tables.get(key[0], {})]
    return paths


def _chooses_data(value: Any, moved: set[str]) -> bool:
    """Whether one of these parameters picks from a file, as by its `time`."""
    if not isinstance(value, dict | list):
        return False
    if isinstance(value, dict) and "file" in map(canonical, value):
        return bool(moved & names.words({k: v for k, v in value.items() if canonical(k) != "file"}))
    return any(
        _chooses_data(v, moved) for v in (value.values() if isinstance(value, dict) else value)
    )


def _case(
    tables: Tables, paths: list[Keys], context: Context
) -> tuple[Operator | None, dict[str, Any]]:
    """Only what the case owns is converted, so that files are read once."""
    if context.mesh and _has(paths, ("parameters",)):
        context.mesh = names.named_mesh(context.mesh, {}, context, final=False)
    chosen: Tables = {"operator": tables.get("operator", {})} if _has(paths, ("operator",)) else {}
    for path in (path for path in paths if path[0] not in ("operator", "parameters")):
        place, held = chosen.setdefault(path[0], {}), tables.get(path[0], {})
        if path[:2] in BY_NAME and path[2:]:
            place, held, path = place.setdefault(path[1], {}), held.get(path[1], {}), path[1:]
        if (key := spelt(path[1], held)) in held:
            place[key] = held[key]
    operator, data = schema.model(chosen, context, partly=True)
    if not tables.get("upper", {}).keys() & schema.OBSERVED:
        context.faults.append(schema.no_observation())
    if context.faults or (operator is None and "operator" in chosen):
        return operator, {}
    return operator, tables_of(paths, operator, data | {"parameters": context.parameters})
