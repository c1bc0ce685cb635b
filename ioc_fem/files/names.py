"""The tables that name things: [parameters], [mesh.boundaries] and [mesh.regions]."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from ioc_fem.checks import nearest, shown
from ioc_fem.errors import InputError, about
from ioc_fem.fem.naming import checked, scope_with, with_scope
from ioc_fem.files import values
from ioc_fem.files.document import dotted
from ioc_fem.files.faults import Faults
from ioc_fem.files.overrides import Tables
from ioc_fem.geometry.mesh import Mesh, Scope
from ioc_fem.readers.parameters import moving, resolve
from ioc_fem.readers.text import canonical

CONDITIONS = ("boundaries", "regions")


def parameters(table: Mapping[str, Any], faults: Faults) -> dict[str, float]:
    """A faulty value becomes 1, so that the formulas that use it are not blamed as well."""
    given, blamed = dict(table), set()
    while True:  # each round finds one fault
        try:
            return resolve(given)
        except InputError as error:
            name = str(error.key).removeprefix("parameters.")
            name = name if name in given else name.rpartition(".")[0]
            if name in blamed:
                del given[name]
            else:
                faults.append(error)
                blamed.add(name)
                given[name] = 1.0


def check_overrides(
    written: Iterable[str], tables: Tables, overrides: Iterable[str], faults: Faults
) -> None:
    """A new parameter that no formula uses is a slip, and a sweep over it would change nothing."""
    known = set(map(canonical, written))
    for key in map(dotted, overrides):
        found = re.match(r"(cases\.[^.]+\.)?parameters\.([^.]+)", key)
        if found and found[2] not in known | words(tables):
            faults.add(found[0], f"unknown parameter; {nearest(found[2], written)}")


def check_unknowns(context: values.Context) -> None:
    """What is used up as the file is read cannot follow the search."""
    for name in moving(context.parameters):
        if key := context.built_in.get(canonical(name)):
            cause = f"is unknown, but {key} is settled when the file is read; sweep it in a study"
            context.faults.add(f"parameters.{name}", cause)


def words(value: Any) -> set[str]:
    """Those of all formulas in a value or a table."""
    return set(map(canonical, re.findall(r"\w+", " ".join(_texts(value)))))


def _texts(value: Any, depth: int = 8) -> list[str]:
    if isinstance(value, dict | list) and depth:
        items = value.values() if isinstance(value, dict) else value
        return [text for item in items for text in _texts(item, depth - 1)]
    return [value] if isinstance(value, str) else []


def named_mesh(mesh: Mesh, table: Mapping[str, Any], context: values.Context, final: bool) -> Mesh:
    """The mesh with the file's names. A condition must select something only on the `final` one."""
    given = {key: _conditions(table.get(key, {}), f"mesh.{key}", context) for key in CONDITIONS}
    while True:  # each round finds one fault, and lets that name stand for everything
        try:
            scope = scope_with(mesh, context.parameters, **given)
            found = with_scope(mesh, scope) if vars(scope) != vars(Scope()) else mesh
            return checked(found) if final else found
        except InputError as error:
            context.faults.append(error)
            _, key, name = str(error.key).split(".", 2)
            if given[key][name] == "1":
                context.faults.pop()
                del given[key][name]
            else:
                given[key][name] = "1"


def sealed(mesh: Mesh, context: values.Context) -> Mesh:
    """The mesh, knowing which parameters went into values that keep no formula."""
    if not context.built_in:
        return mesh
    return mesh.twin(scope=replace(mesh.scope, built_in=dict(context.built_in)))


def _conditions(table: Any, key: str, context: values.Context) -> dict[str, Any]:
    if not isinstance(table, dict) or not all(isinstance(n, str) and n.strip() for n in table):
        cause = f'expected a table with lines like name = "x < 0.5", got {shown(table)}'
        context.faults.add(key, cause)
        return {}
    conditions: dict[str, Any] = dict.fromkeys(table, "1")
    for name, value in table.items():
        with context.faults.collect(), about(f"{key}.{name}"):
            if isinstance(value, bool):
                value = str(int(value))
            elif isinstance(value, int | float | list):
                raise InputError(f'expected a condition such as "x < 0.5", got {shown(value)}')
            conditions[name] = value if isinstance(value, str) else values.field(value, context)
    return conditions
