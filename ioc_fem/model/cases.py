"""Several experiments that share w. Each case is the problem with some keys changed."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields, is_dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from ioc_fem.checks import nearest, shown
from ioc_fem.datum import data_of
from ioc_fem.errors import InputError
from ioc_fem.fem.fields import Constant, Expression
from ioc_fem.fem.naming import condition_formulas, named
from ioc_fem.fem.vectors import Listed, entries_of
from ioc_fem.model.changes import Keys, arguments, path_of, spelt
from ioc_fem.operators import Operator, registry
from ioc_fem.readers.parameters import Derived
from ioc_fem.readers.text import canonical
from ioc_fem.readers.unknown import Unknown

TABLES = ("parameters", "operator", "lower", "upper")
BY_NAME = ("upper", "measurements"), ("operator", "boundary")  # tables of tables
SHARED = "cases share the mesh, the solver, w with its prior and bounds, and the unknown parameters"


class Cases(dict[str, dict[str, Any]]):
    """By name, the tables of what each case changes."""

    # The keys that only the cases give. The problem holds the first case's, but does not mean them.
    borrowed: frozenset[str] = frozenset()


@contextmanager
def in_case(name: str | None) -> Iterator[None]:
    """Name the case in input errors."""
    try:
        yield
    except InputError as error:
        if name is None:
            raise
        raise blamed_on(name, error) from error.__cause__


def blamed_on(name: str, error: InputError) -> InputError:
    if error.key and error.key.partition(".")[0] in (*TABLES, "mesh", "solver", "cases"):
        return InputError(error.cause, key=f"cases.{name}.{error.key}")
    return InputError(error, key=f"cases.{name}")


def by_case(texts: Mapping[str, Iterable[str]]) -> list[str]:
    """Each warning once, with the cases that have it unless those are all."""
    found: dict[str, list[str]] = {}
    for name, own in texts.items():
        for text in dict.fromkeys(own):
            found.setdefault(text, []).append(name)
    return [
        text if len(names) == len(texts) else f"case {', '.join(names)}: {text}"
        for text, names in found.items()
    ]


def named_cases(given: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        cause = f"expected cases by name, each with the keys that it changes; got {shown(given)}"
        raise InputError(cause, key="cases")
    found: dict[str, Any] = {}
    for name, keys in ((str(name), keys) for name, keys in given.items()):
        if not name.strip() or not name.isprintable():
            raise InputError(f"{name!r} is no name for a case", key="cases")
        if spelt(name, found) in found:
            cause = "is given twice; capitals and small letters count the same"
            raise InputError(cause, key=f"cases.{name}")
        if not isinstance(keys, Mapping):
            cause = f"expected the keys that this case changes, as lower.y_d = 1; got {shown(keys)}"
            raise InputError(cause, key=f"cases.{name}")
        found[name] = keys
    return found


def leaves(keys: Mapping[str, Any], problem: Any) -> dict[Keys, Any]:
    """A case's keys one by one, however they are nested. Refuses those that cases share."""
    found: dict[Keys, Any] = {}
    shared = {(entry.table, entry.name) for entry in data_of(problem) if entry.shared}

    def add(path: Keys, value: Any) -> None:
        names = {1} if path[0] == "parameters" else {2}  # these are shown as they were written
        path = tuple(own if i in names else canonical(own) for i, own in enumerate(path))
        leaf = not isinstance(value, Mapping) or len(path) >= (4 if path[:2] in BY_NAME else 2)
        if leaf and path[0] not in (*TABLES, "mesh", "solver", "cases"):
            raise InputError(f"unknown table; {nearest(path[0], TABLES)}", key=path[0])
        if leaf and (path[0] not in TABLES or path[:2] in shared):
            raise InputError(f"cannot differ between cases: {SHARED}", key=".".join(path[:2]))
        if leaf:
            found[path] = value
            return
        for key, item in value.items():
            add((*path, *(str(key).split(".") if len(path) == 1 else [str(key)])), item)

    for key, value in keys.items():
        add(path_of(key, problem), value)
    return found


def with_cases(problem: Any) -> tuple[Cases, dict[str, Any]]:
    """The problem's cases with their values converted, and each as a problem of its own."""
    cases, problems = Cases(), {}
    cases.borrowed = getattr(problem.cases, "borrowed", frozenset())
    for name, keys in named_cases(problem.cases).items():
        with in_case(name):
            changes = leaves(keys, problem)
            problems[name] = case = _case(problem, changes)
            cases[name] = tables_of(changes, case.operator, vars(case))
    return cases, problems


def _case(problem: Any, changes: Mapping[Keys, Any]) -> Any:
    own, mesh = arguments(problem, changes), problem.mesh
    if given := own.pop("parameters", None):
        owned = {".".join(path[:2]) for path in changes}
        built_in = {
            name: key
            for name, key in mesh.scope.built_in.items()
            if not {key, key.partition(".")[0]} & owned
        }
        free = mesh.twin(scope=replace(mesh.scope, built_in={}))
        mesh = named(free, given)
        _refuse_shared(problem, mesh.scope.parameters, given, built_in)
        mesh = mesh.twin(scope=replace(mesh.scope, built_in=problem.mesh.scope.built_in))
    return replace(problem, **own, mesh=mesh, parameters=mesh.scope.parameters, cases={})


def _refuse_shared(
    problem: Any, now: Mapping[str, float], given: Iterable[str], built_in: Mapping[str, str]
) -> None:
    """A parameter must not change what the cases share by way of a formula."""
    before = problem.parameters
    for name in (spelt(name, now) for name in given):
        if isinstance(before.get(name), Unknown) or isinstance(now[name], Unknown):
            cause = f"an unknown parameter belongs in [parameters] alone: {SHARED}"
            raise InputError(cause, key=f"parameters.{name}")
    users = dict(built_in)
    for table, name, formula in condition_formulas(problem.mesh):
        users |= dict.fromkeys(formula.parameters, f"mesh.{table}.{name}")
    for entry in (entry for entry in data_of(problem) if entry.shared):
        for value in entries_of(getattr(problem, entry.name)):
            if isinstance(value, Expression | Derived):
                users |= dict.fromkeys(value.formula.parameters, entry.key)
    for name, value in before.items():
        if isinstance(value, Unknown) and _range(value) != _range(now[name]):
            raise InputError(
                f"changes the range or the guess of {name}: {SHARED}", key="parameters"
            )
        if value != now[name] and (user := users.get(canonical(name))):
            raise InputError(f"changes {user}, but {SHARED}", key=f"parameters.{name}")


def _range(value: Any) -> tuple[Any, ...]:
    return value.low, value.high, value.guess, value.sigma


def tables_of(paths: Iterable[Keys], operator: Any, data: Mapping[str, Any]) -> dict[str, Any]:
    """The tables that give these keys their values in `operator` and in `data`."""
    tables: dict[str, Any] = {}
    for table, *keys in (paths := list(paths)):
        if table == "operator" and {("operator",), ("operator", "kind")} & set(paths):
            tables[table] = operator
            continue
        place, held = tables.setdefault(table, {}), data
        if table in ("operator", "parameters"):
            held = vars(operator) if table == "operator" else data["parameters"]
        if (table, keys[0]) in BY_NAME and keys[1:]:
            place, held, keys = place.setdefault(keys[0], {}), held.get(keys[0]) or {}, keys[1:]
        name = spelt(keys[0], held)
        place[name] = held.get(name)
    return tables


def first_alike(problems: Sequence[Any]) -> list[int]:
    """For each problem, the first one whose operator is the same."""

    def alike(one: Any, other: Any) -> bool:
        ours = type(one.operator) in registry.BUILT_IN.values()  # code may read any parameter
        return _equal(one.operator, other.operator) and (ours or one.parameters == other.parameters)

    return [
        next((j for j in range(i) if alike(own, problems[j])), i) for i, own in enumerate(problems)
    ]


def _equal(a: Any, b: Any) -> bool:
    if a is b or type(a) is not type(b):
        return a is b
    if isinstance(a, Operator) and is_dataclass(a):
        return all(_equal(getattr(a, own.name), getattr(b, own.name)) for own in fields(a))
    if isinstance(a, Mapping):
        return list(a) == list(b) and _equal(list(a.values()), list(b.values()))
    if isinstance(a, Listed):
        return _equal(a.entries, b.entries)
    if isinstance(a, list | tuple):
        return len(a) == len(b) and all(map(_equal, a, b))
    if isinstance(a, np.ndarray):
        return np.array_equal(a, b)
    return isinstance(a, Constant | Expression | Real | str) and bool(a == b)
