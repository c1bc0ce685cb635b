"""The tables and keys of a problem file."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, PlainValidator, ValidationError, create_model

from ioc_fem.fem.shapes import DIMENSION
from ioc_fem.files import values
from ioc_fem.files.document import canonical, nearest
from ioc_fem.files.values import (
    Anything,
    Context,
    Count,
    DesiredState,
    FieldValue,
    FieldValues,
    FilePath,
    Limit,
    LowerBound,
    Numbers,
    ObjectiveFile,
    Positive,
)
from ioc_fem.operators import registry
from ioc_fem.problem.problem import METHODS


def _divisions(value: Any) -> int | list[int]:
    return [values.count(n) for n in value] if isinstance(value, list) else values.count(value)


class KeyTable(BaseModel):
    """A key that is left out is None here, and takes the default of the object that is built."""

    model_config = ConfigDict(defer_build=True)


class MeshTable(KeyTable):
    shape: Annotated[Any, PlainValidator(lambda value: values.choice(value, DIMENSION))] = None
    bounds: Numbers = None
    divisions: Annotated[Any, PlainValidator(_divisions)] = None
    file: FilePath = None
    refine: Annotated[int, PlainValidator(lambda value: values.count(value, 0))] = 0


class LowerTable(KeyTable):
    alpha: Positive
    y_d: DesiredState = None
    u_a: FieldValue = None


class UpperTable(KeyTable):
    u_o: FieldValue = None
    zeta: FieldValue = None
    w_a: LowerBound = None
    beta: Positive = 1.0
    weight: FieldValue = None
    objective: ObjectiveFile = None


class SolverTable(KeyTable):
    method: Annotated[Any, PlainValidator(lambda value: values.choice(value, METHODS))] = None
    tolerance: Positive = 1e-8
    time_limit: Limit = None


class IntegralTable(KeyTable):
    weight: FieldValues = None


class _ObservedTable(KeyTable):
    diffusion: FieldValue = None
    observe: FieldValue = None
    sensors: Numbers = None


class PoissonTable(_ObservedTable):
    advection: FieldValues = None
    reaction: FieldValue = None


class HeatTable(_ObservedTable):
    final_time: Positive
    steps: Count


class FileTable(KeyTable):
    file: FilePath


STORED = "stored"  # the kind of an operator from Python, in a result folder
TABLES: Mapping[str, type[KeyTable]] = {
    "mesh": MeshTable,
    "operator": KeyTable,
    "lower": LowerTable,
    "upper": UpperTable,
    "solver": SolverTable,
}
OPERATORS: Mapping[str, type[KeyTable]] = {
    "integral": IntegralTable,
    "identity": KeyTable,
    "poisson": PoissonTable,
    "heat": HeatTable,
    "matrix": FileTable,
    STORED: FileTable,
}


def kind_named(value: Any) -> str:
    """The kind of operator that `value` names. Installed packages are searched only if needed."""
    if isinstance(value, str) and canonical(value) in OPERATORS:
        return canonical(value)
    return values.choice(value, registry.kinds())


def operator_table(kind: str, given: Mapping[str, Any]) -> type[KeyTable]:
    """The keys of a kind. Those of another package's kind are its constructor's parameters."""
    if kind in OPERATORS:
        return OPERATORS[kind]
    keys = registry.keys(kind)
    # By alias, as a parameter may have a name that pydantic reserves.
    fields: dict[str, Any] = {
        f"key{k}": (Anything, Field(None, alias=key))
        for k, key in enumerate(given if keys is None else keys)
    }
    return create_model("PluginTable", __base__=KeyTable, **fields)


def spellings(model: type[KeyTable]) -> dict[str, str]:
    """A table's keys, by their canonical form."""
    keys = (field.alias or name for name, field in model.model_fields.items())
    return {canonical(key): key for key in keys}


def validate(
    name: str, model: type[KeyTable], table: Mapping[str, Any], context: Context, faults: list[str]
) -> dict[str, Any] | None:
    """The keys that a table sets, converted. Adds to `faults`, and is None if a value is faulty."""
    keys = spellings(model)
    for key in table:
        if key not in keys:
            faults.append(f"{name}.{key}: unknown key; {_advice(name, key, list(keys))}")
    known = {keys[key]: value for key, value in table.items() if key in keys}
    try:
        checked = model.model_validate(known, context=context)
    except ValidationError as error:
        for fault in error.errors(include_input=False):
            cause = "is missing" if fault["type"] == "missing" else fault["ctx"]["error"]
            faults.append(f"{name}.{fault['loc'][0]}: {cause}")
        return None
    converted = {model.model_fields[field].alias or field: value for field, value in checked}
    return {key: converted[key] for key in known}


def home_of(key: str) -> str | None:
    """Where a key belongs, for one that was written elsewhere."""
    tables = [f"[{name}]" for name, model in TABLES.items() if key in model.model_fields]
    kinds = [
        kind for kind, model in OPERATORS.items() if key in model.model_fields and kind != STORED
    ]
    if key == "kind":
        return "[operator]"
    if kinds:
        tables.append(f"[operator] of the kind {' or '.join(kinds)}")
    return ", or ".join(tables) or None


def _advice(table: str, key: str, known: list[str]) -> str:
    if home := home_of(key):
        return f"it belongs in {home}"
    return nearest(key, [*known, "kind"] if table == "operator" else known)
