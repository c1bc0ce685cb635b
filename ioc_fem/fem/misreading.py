"""Warnings for formulas that are sound, but probably do not say what their writer meant."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import is_dataclass
from typing import Any

from ioc_fem.datum import data_of
from ioc_fem.fem.fields import Expression
from ioc_fem.fem.naming import condition_formulas
from ioc_fem.fem.vectors import Listed
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.readers.formula import Formula
from ioc_fem.readers.formula.steps import CONSTANTS, VARIABLES
from ioc_fem.readers.parameters import Derived
from ioc_fem.readers.text import canonical


def misread_formulas(problem: Any) -> Iterator[str]:
    """For the formulas of a problem's data, of its operator's, and of its mesh's conditions."""
    mesh: Mesh = problem.mesh
    for key, value in declared_values(problem):
        if isinstance(value, Expression | Derived):
            yield from (f"{key}: {doubt}" for doubt in doubts(value.formula, mesh))
    for table, name, formula in condition_formulas(mesh):
        found = doubts(formula, mesh, but=name, parts=table == "boundaries")
        yield from (f"mesh.{table}.{name}: {doubt}" for doubt in found)


def doubts(formula: Formula, mesh: Mesh, *, but: str = "", parts: bool = False) -> list[str]:
    """`but` is the group that the formula defines, and with `parts` it can name boundary parts."""
    found = []
    if formula.loose_tilde:
        found.append(
            f"in {formula.text[:60]!r}, ~ is `not` and negates all that follows it up to the next"
            " `and` or `or`, where NumPy would negate only the first operand; add brackets, as in"
            " (~a) * b or ~(a * b)"
        )
    quoted = {canonical(name) for name in formula.regions}  # then both meanings are in use
    for word in sorted(formula.taken_names - quoted - {canonical(but)}):
        # A parameter may well be called `left` or `top`, like the sides of a shape.
        groups = [mesh.regions, *([mesh.boundaries] if parts and word in CONSTANTS else [])]
        for name in (name for own in groups for name in own.spellings(word)):
            if word in VARIABLES and (name == word or not re.search(rf"\b{name}\b", formula.text)):
                continue
            kind = "constant" if word in CONSTANTS else "parameter"
            meaning = "coordinate" if word in VARIABLES else kind
            found.append(
                f"in {formula.text[:60]!r}, the {meaning} {word} hides the mesh's group {name!r};"
                f" write region({name!r}) for that, or rename it"
            )
    return found


def declared_values(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Each datum of a problem and its operator with its key, and each item of lists and tables."""
    if isinstance(value, Mapping):
        for name, item in value.items():
            yield from declared_values(item, f"{key}.{name}")
    elif isinstance(value, list | tuple | Listed):
        for item in value.entries if isinstance(value, Listed) else value:
            yield from declared_values(item, key)
    elif is_dataclass(value) and (entries := data_of(value)):
        for entry in entries:
            yield from declared_values(getattr(value, entry.name), entry.key)
        yield from declared_values(getattr(value, "operator", []))
    else:
        yield key, value
