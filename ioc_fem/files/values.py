"""The types of value in a problem file. Each accepts what people write for it."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, PlainValidator, ValidationInfo

from ioc_fem.errors import InputError
from ioc_fem.fem.fields import Field
from ioc_fem.fem.measured import read_field
from ioc_fem.fem.mesh import Mesh
from ioc_fem.files import stored
from ioc_fem.files.document import canonical, nearest
from ioc_fem.readers.formula import Formula
from ioc_fem.readers.matrix_file import read_matrix

_DATA_KEYS = ("file", "name", "component")
_NOTHING = ("none", "no", "off", "false", "")


@dataclass
class Context:
    """What the values of one table need to know of the file and of the tables before it."""

    folder: Path
    mesh: Mesh | None = None  # None if [mesh] is faulty
    field_states: bool | None = None  # None if [operator] is faulty


def shown(value: Any) -> str:
    kinds = {list: "a list", dict: "a table", bool: str(value is True).lower()}
    if isinstance(value, int) and abs(value) > 10**30:
        return "a huge number"
    return kinds.get(type(value)) or repr(value if not isinstance(value, str) else value[:40])


def number(value: Any) -> float:
    """A finite number, which may be quoted or a formula without variables, such as "2*pi"."""
    if isinstance(value, str):
        formula = Formula(value)
        if formula.variables:
            raise InputError(f"expected a number, but {shown(value)} depends on the position")
        return float(formula(0.0))
    if isinstance(value, bool) or not isinstance(value, int | float | np.integer | np.floating):
        raise InputError(f"expected a number, got {shown(value)}")
    if not -1e300 < value < 1e300:
        raise InputError(f"must be finite, got {shown(value)}")
    return float(value)


def _positive(value: float) -> float:
    if value <= 0:
        raise InputError(f"must be positive, got {value:g}")
    return value


def count(value: Any, least: int = 1) -> int:
    found = number(value)
    if found < least or found != round(found):
        raise InputError(f"expected a whole number of {least} or more, got {found:g}")
    return round(found)


def numbers(value: Any, depth: int = 2) -> Any:
    """A number, or lists of them up to `depth` deep."""
    if isinstance(value, list | tuple) and depth:
        return [numbers(item, depth - 1) for item in value]
    return number(value)


def choice(value: Any, known: Any) -> str:
    """One of the `known` words, in any letter case."""
    if not isinstance(value, str):
        raise InputError(f"expected one of {', '.join(known)}, got {shown(value)}")
    for word in known:
        if canonical(word).replace("_", "") == canonical(value).replace("_", ""):
            return str(word)
    raise InputError(f"{shown(value)} is unknown; {nearest(value.lower(), known)}")


def _is_unbounded(value: Any, sign: int) -> bool:
    if isinstance(value, str):
        word = value.strip().lower().replace("−", "-").replace("∞", "inf").replace("inity", "")
        return word in _NOTHING or word.lstrip("+") == str(sign * math.inf)
    return (
        value is None or value is False or (isinstance(value, float) and value == sign * math.inf)
    )


def path(value: Any, info: ValidationInfo) -> Path:
    """A path relative to the problem file, with either kind of slash."""
    if not isinstance(value, str | Path) or not str(value).strip() or "\0" in str(value):
        raise InputError(f"expected the name of a file, got {shown(value)}")
    name = str(value).strip().replace("\\", "/")
    return _context(info).folder / (Path.home() / name[2:] if name.startswith("~/") else name)


def _context(info: ValidationInfo) -> Context:
    assert isinstance(info.context, Context)
    return info.context


def _reference(value: dict[str, Any], info: ValidationInfo) -> tuple[Path, dict[str, Any]]:
    """The file and the other keys of `{ file = "u.vtu", name = "u" }`."""
    keys = {canonical(key): item for key, item in value.items()}
    for key in keys.keys() - _DATA_KEYS:
        raise InputError(f"unknown key {key!r}; {nearest(key, _DATA_KEYS)}")
    if "file" not in keys:
        raise InputError('data needs a file, as in { file = "u.csv" }')
    if not isinstance(name := keys.get("name"), str | None):
        raise InputError(f"the name must be in quotes, got {shown(name)}")
    if "component" in keys:
        keys["component"] = count(keys["component"], 0)
    return path(keys.pop("file"), info), keys


def field(value: Any, info: ValidationInfo) -> Any:
    """A number, the text of a sound formula, or the data of a file."""
    if isinstance(value, Field) or callable(value):  # an override from Python
        return value
    if isinstance(value, dict):
        file, keys = _reference(value, info)
        if file.suffix == ".npz":
            return stored.read_field(file)
        mesh = _context(info).mesh
        if mesh is None and not file.is_file():
            raise InputError(f"{file}: no such file")
        return 1.0 if mesh is None else read_field(file, mesh, **keys)
    if isinstance(value, list):
        raise InputError('expected a number, a formula or { file = "..." }, got a list')
    if isinstance(value, str):
        if value.lower().endswith((".csv", ".txt", ".vtu", ".vtk", ".msh", ".xdmf")):
            raise InputError(f'data from a file is written {{ file = "{value}" }}')
        if Formula(value).variables:
            return value
    return number(value)


def _fields(value: Any, info: ValidationInfo) -> Any:
    if not isinstance(value, list | tuple):
        return field(value, info)
    found, faults = [], []
    for index, item in enumerate(value, 1):
        try:
            found.append(field(item, info))
        except InputError as error:
            faults.append(f"entry {index}: {error}")
    if faults or not found:
        raise InputError("; ".join(faults[:10]) or "the list is empty")
    return found


def _desired_state(value: Any, info: ValidationInfo) -> Any:
    is_field = _context(info).field_states
    if is_field or (is_field is None and not isinstance(value, list)):
        return field(value, info)
    if isinstance(value, dict):
        file, _ = _reference(value, info)
        if file.suffix.lower() not in (".npy", ".npz", ".mtx"):
            raise InputError(
                "this operator gives numbers, not a field; give a list or an .npy file"
            )
        matrix = read_matrix(file)
        if min(matrix.shape) > 1:
            raise InputError(f"{file}: expected one row or column, got the shape {matrix.shape}")
        return (matrix if isinstance(matrix, np.ndarray) else matrix.toarray()).ravel()
    return numbers(value, 1)


def _anything(value: Any, info: ValidationInfo, depth: int = 3) -> Any:
    """For another package's operator: data files are read, and the rest is left to it."""
    if isinstance(value, list) and depth:
        return [_anything(item, info, depth - 1) for item in value]
    return field(value, info) if isinstance(value, dict) and "file" in value else value


def _objective(value: Any, info: ValidationInfo) -> stored.StoredObjective:
    if not isinstance(value, dict):
        raise InputError("another objective than the distance to u_o can be given only in Python")
    return stored.read_objective(_reference(value, info)[0])


Number = Annotated[float, PlainValidator(lambda value: number(value))]
Positive = Annotated[Number, AfterValidator(_positive)]
Count = Annotated[int, PlainValidator(lambda value: count(value))]
Numbers = Annotated[Any, PlainValidator(lambda value: numbers(value))]
FilePath = Annotated[Any, PlainValidator(path)]
FieldValue = Annotated[Any, PlainValidator(field)]
FieldValues = Annotated[Any, PlainValidator(_fields)]
DesiredState = Annotated[Any, PlainValidator(_desired_state)]
Anything = Annotated[Any, PlainValidator(lambda value, info: _anything(value, info))]
ObjectiveFile = Annotated[Any, PlainValidator(_objective)]
LowerBound = Annotated[
    Any, PlainValidator(lambda v, info: None if _is_unbounded(v, -1) else field(v, info))
]
Limit = Annotated[
    Any, PlainValidator(lambda v: None if _is_unbounded(v, 1) else _positive(number(v)))
]
