"""The types of value in a problem file. Each accepts what people write for it."""

import dataclasses
import math
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ioc_fem import checks
from ioc_fem.checks import nearest, shown
from ioc_fem.datum import Kind, data_of
from ioc_fem.errors import InputError, about
from ioc_fem.fem.fields import Field, expression
from ioc_fem.fem.misreading import doubts
from ioc_fem.fem.vectors import Listed
from ioc_fem.files.faults import Faults
from ioc_fem.files.stored.objectives import StoredObjective, restore_objective
from ioc_fem.files.stored.operators import BuiltIn
from ioc_fem.files.stored.samples import restore_sample
from ioc_fem.geometry.components import count_of, with_components
from ioc_fem.geometry.cylinder import Cylinder, numbered
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.in_memory import Source, in_memory
from ioc_fem.model.measurement_set import KEY as MEASUREMENTS
from ioc_fem.model.measurement_set import measurement_set
from ioc_fem.model.statement import Statement
from ioc_fem.operators import boundary
from ioc_fem.operators.base import Operator
from ioc_fem.operators.control_on import KEY as CONTROL_ON
from ioc_fem.operators.control_on import boundary_parts, mesh_of_parts
from ioc_fem.operators.forcing import CONTROL
from ioc_fem.operators.output import BY_COMPONENT, OBSERVE, SENSORS, sensor_points
from ioc_fem.operators.parabolic import Parabolic
from ioc_fem.operators.registry import BUILT_IN
from ioc_fem.operators.vector_form import VectorForm
from ioc_fem.readers.formula import Formula
from ioc_fem.readers.formula.parser import UnknownName
from ioc_fem.readers.matrix_file import read_matrix
from ioc_fem.readers.parameters import Derived, evaluated, kept
from ioc_fem.readers.provenance import Provenance, mark_of
from ioc_fem.readers.text import canonical

_TABLE_SUFFIXES = (".csv", ".txt", ".dat", ".xlsx", ".xyz", ".npy", ".nc")
_DATA_SUFFIXES = (*_TABLE_SUFFIXES, ".vtu", ".vtk", ".pvd", ".msh", ".xdmf", ".exo", ".med")
# Data is not needed where its weight is 0.
WEIGHTS = {"upper.u_o": "upper.weight"} | dict.fromkeys(("upper.y_o", "lower.y_d"), OBSERVE)
_ON_CONTROL = {
    entry.key for own in (Statement, Parabolic) for entry in data_of(own) if entry.on_control
}
FIRST = (*WEIGHTS.values(), CONTROL_ON)  # other keys of their table depend on these
SIZES = (*WEIGHTS.values(), CONTROL)  # these seldom differ by component
STATES = "lower.y_d", "upper.y_o"
VECTORS = [kind for kind, own in BUILT_IN.items() if issubclass(own, VectorForm)]
_NOTHING = ("none", "no", "off", "false", "")


@dataclasses.dataclass
class Context:
    """What the values of one table need to know of the file and of the tables before it."""

    folder: Path
    faults: Faults
    parameters: Mapping[str, float]
    mesh: Mesh | None = None  # None if [mesh] is faulty
    may_have_regions: bool = False  # of a faulty [mesh]
    field_states: bool | None = None  # None if [operator] is faulty
    kind: str = ""  # of the operator
    operator: Operator | None = None  # once it is sound and bound
    key: str = ""  # whose value is being converted
    built_in: dict[str, str] = dataclasses.field(default_factory=dict)  # as in `Scope`
    converted: dict[str, Any] = dataclasses.field(default_factory=dict)  # so far, by key
    read: dict[str, Provenance] = dataclasses.field(default_factory=dict)  # as in `Origin`

    @property
    def timed(self) -> bool:
        return self.kind in ("parabolic", "ode")

    def meshes(self) -> tuple[Mesh, Mesh] | None:
        """Those of y and of u, if they can be known."""
        if self.mesh and self.operator:
            return (places := self.operator._places(self.mesh)).state, places.control
        return None if self.timed or self.kind in VECTORS or not self.mesh else (self.mesh,) * 2

    @property
    def of_signals(self) -> bool:
        """Whether the value is one for each actuator, input or output, or each sensor in time."""
        if self.key in STATES:
            return self.kind == "ode" or (self.timed and self.converted.get(SENSORS) is not None)
        on_control = self.key in _ON_CONTROL and not self.key.startswith("operator.")
        return on_control and (self.kind == "ode" or "operator.actuators" in self.converted)

    @property
    def count(self) -> int:
        """The components of the value; 0 if a fault hides how many there are."""
        if self.key.startswith("operator."):
            vector = self.kind in VECTORS and self.key in (*BY_COMPONENT, boundary.KEY)
            return 1 if not vector else self.mesh.dimension if self.mesh else 0
        if not (self.mesh and self.operator):
            return int(not (self.of_signals or self.kind in VECTORS))
        places = self.operator._places(self.mesh)
        return count_of(places.seen if self.key in STATES else places.control)

    @property
    def takes_list(self) -> bool:
        return self.of_signals or self.count != 1

    def evaluated(self, value: Any) -> Any:
        """The value; for text, the number that it spells, such as "1e-3" or "k/100"."""
        return evaluated(value, self.parameters) if isinstance(value, str) else value

    def settled(self, value: Any) -> Any:
        """Likewise, for a number that is used at once and cannot follow a parameter later."""
        if isinstance(value := self.evaluated(value), Derived):
            self.built_in |= dict.fromkeys(value.formula.parameters, self.key)
        return value


Converter = Callable[[Any, Context], Any]


def scalar(check: Callable[[Any], Any]) -> Converter:
    """For a number that keeps its formula, if that has parameters."""
    return lambda value, context: kept(found := context.evaluated(value), check(found))


_positive = scalar(checks.positive)


def count(value: Any, context: Context, least: int = 1) -> int:
    return checks.whole(context.settled(value), least=least)


def numbers(value: Any, context: Context, depth: int = 2, settled: bool = False) -> Any:
    """A number, or lists of them up to `depth` deep."""
    if isinstance(value, list | tuple) and depth:
        return [numbers(item, context, depth - 1, settled) for item in value]
    return scalar(checks.number)(context.settled(value) if settled else value, context)


def choice(value: Any, known: Collection[str]) -> str:
    """One of the `known` words, in any letter case."""
    if not isinstance(value, str):
        raise InputError(f"expected one of {', '.join(known)}, got {shown(value)}")
    for word in known:
        if canonical(word).replace("_", "") == canonical(value).replace("_", ""):
            return word
    raise InputError(f"{shown(value)} is unknown; {nearest(value.lower(), known)}")


def _is_unbounded(value: Any, sign: int) -> bool:
    if isinstance(value, str):
        word = value.strip().lower().replace("−", "-").replace("∞", "inf").replace("inity", "")
        return word in _NOTHING or word.lstrip("+") == str(sign * math.inf)
    return value == sign * math.inf if isinstance(value, float) else value is None or value is False


def path(value: Any, context: Context) -> Path:
    """A path relative to the problem file, with either kind of slash."""
    if not isinstance(value, str | Path) or not str(value).strip() or "\0" in str(value):
        raise InputError(f"expected the name of a file, got {shown(value)}")
    name = str(value).strip().replace("\\", "/")
    return context.folder / (Path.home() / name[2:] if name.startswith("~/") else name)


def source(value: Any, context: Context) -> Source:
    """A `path`; or from Python, another package's object in its place."""
    return in_memory(value) or path(value, context)


def _suffix(file: Source) -> str:
    return file.suffix.lower() if isinstance(file, Path) else ""


def _as_reference(value: Any, context: Context) -> Any:
    """An object that stands for a file, as if it were given as { file = … }."""
    if not in_memory(value):
        return value
    from ioc_fem.readers.table.objects import is_data

    return {"file": value} if is_data(value, context.of_signals) else np.asarray(value).tolist()


def _name(value: Any) -> Any:
    if not all(isinstance(own, str) for own in (value if isinstance(value, list) else [value])):
        raise InputError(f"must be in quotes, got {shown(value)}")
    return value


def _step(value: Any) -> int:
    """Steps count from 0, or from the end if they are negative."""
    if not (step := checks.number(value)).is_integer():
        raise InputError(f"expected a whole number, got {step:g}; for a time, use the key time")
    return int(step)


_DATA_KEYS: Mapping[str, Callable[[Any], Any]] = {
    "name": _name,
    "component": lambda value: checks.whole(value, least=0),
    "time": checks.number,
    "step": _step,
    "scale": lambda value: value if isinstance(value, list) else checks.positive(value),
}
_TABLE_KEYS = ("missing", "keep", "columns", "sheet")  # the reader checks these


def _reference(value: dict[str, Any], context: Context) -> tuple[Source, dict[str, Any]]:
    """The file and the other keys of `{ file = "u.pvd", name = "u", time = 0.5 }`."""
    keys = {canonical(key): item for key, item in value.items()}
    known = ("file", *_DATA_KEYS, *_TABLE_KEYS)
    for key in keys.keys() - set(known):
        raise InputError(f"unknown key {key!r}; {nearest(key, known)}")
    if "file" not in keys:
        raise InputError('data needs a file, as in { file = "u.csv" }')
    file = source(keys.pop("file"), context)
    for key in (key for key in keys if key in _DATA_KEYS):
        with about(key):
            item = keys[key] if key == "name" else context.settled(keys[key])
            keys[key] = None if item is None else _DATA_KEYS[key](item)
    return file, keys


def _array_file(value: dict[str, Any], context: Context) -> Path:
    """The file of a reference that offers no choice, where further keys would do nothing."""
    file, keys = _reference(value, context)
    if not isinstance(file, Path):
        raise InputError(f"expected the path of a file of numbers, got {file}")
    for key in keys.keys() & {"time", "step", "scale", *_TABLE_KEYS}:
        raise InputError(f"{file.name} has neither steps nor coordinates; leave out {key!r}")
    return file


def field(
    value: Any,
    context: Context,
    boundary: str | None = None,
    bound: bool = False,
    entry: int | None = None,
) -> Any:
    """A number, the text of a sound formula, or the data of a file; or a list with an `entry` for
    each component. See also `read_field`."""
    if isinstance(value, Field) or callable(value):  # an override from Python
        return value
    if isinstance(value := _as_reference(value, context), dict):
        from ioc_fem.fem.measured import read_field
        from ioc_fem.files.stored.fields import restore_field

        file, keys = _reference(value, context)
        if _suffix(file) == ".npz":
            return restore_field(_array_file(value, context))
        if context.mesh is None and isinstance(file, Path) and not file.is_file():
            raise InputError("no such file", key=str(file))
        weight = context.converted.get(WEIGHTS.get(context.key, ""))
        if entry is not None and isinstance(weight, list | Listed):
            weight = (own := weight if isinstance(weight, list) else weight.entries)[
                entry % len(own)
            ]
        keys |= {"weight": weight, "boundary": boundary, "bound": bound}
        if (mesh := context.mesh) and context.key in _ON_CONTROL:
            mesh = mesh_of_parts(context.converted.get(CONTROL_ON), mesh)
        if not (count := context.count if entry is None else 1):
            return 1.0
        if mesh and context.of_signals:
            mesh = Cylinder(numbered(count), np.arange(2.0))
        elif mesh:
            mesh = with_components(mesh, count)
        keys["series"] = context.timed and context.key != "operator.initial"
        found = 1.0 if mesh is None else read_field(file, mesh, **keys)
        if mesh and count > 1 and not (isinstance(found, Listed) or bound or context.key in SIZES):
            warnings.warn(
                f"{context.key}: {file.name} gives a single field, which now serves each of the "
                f"{count} components. Write a list: of that one entry, or with one for each",
                stacklevel=2,
            )
        return found
    if isinstance(value, list) and entry is None and context.takes_list:
        return _entries(value, lambda own, i: field(own, context, boundary, bound, i))
    if isinstance(value, list):
        raise InputError('expected a number, a formula or { file = "..." }, got a list')
    if isinstance(value, str):
        if value.lower().endswith(_DATA_SUFFIXES):
            raise InputError(f'data from a file is written {{ file = "{value}" }}')
        if not _is_number(value, context):
            return value
    return checks.number(context.evaluated(value))


def _is_number(text: str, context: Context) -> bool:
    """Whether a sound formula is the same everywhere, and for all parameters."""
    try:
        mesh = context.mesh
        formula = (
            expression(text, mesh).formula
            if mesh
            else Formula(text, {"t": 0.0, **context.parameters})
        )
    except UnknownName:
        if context.mesh or not context.may_have_regions:
            raise
        return False
    if mesh and doubts(formula, mesh):  # the text is kept for the warning
        return False
    return not (formula.variables or formula.regions or formula.parameters)


def _fields(value: Any, context: Context) -> Any:
    if not isinstance(value, list | tuple):
        return field(value, context)
    return _entries(value, lambda own, i: field(own, context, entry=i))


def _entries(value: Sequence[Any], convert: Callable[[Any, int], Any]) -> list[Any]:
    found, faults = [], []
    for index, item in enumerate(value):
        try:
            found.append(convert(item, index))
        except InputError as error:
            faults.append(f"entry {index + 1}: {error}")
    if faults or not found:
        raise InputError("; ".join(faults[:10]) or "the list is empty")
    return found


def _field_or_matrix(value: Any, context: Context) -> Any:
    if not isinstance(value, list | tuple):
        return field(value, context)
    if not value or not all(isinstance(row, list | tuple) for row in value):
        raise InputError("expected a field, or the rows of a matrix as in [[1, 0], [0, 0.25]]")
    return [_fields(row, context) for row in value]


def _state(value: Any, context: Context) -> Any:
    if isinstance(value := _as_reference(value, context), BuiltIn):
        return value
    if context.of_signals:
        by_place = isinstance(value, dict) and context.kind != "ode"
        return _signals(value, context) if by_place else field(value, context)
    numbered = isinstance(value, list) and (context.count == 1 or SENSORS in context.converted)
    if context.field_states or (context.field_states is None and not numbered):
        return field(value, context)
    if isinstance(value, dict):
        return _readings(value, context)
    return numbers(value, context, 1 if context.count == 1 else 2)


def _signals(value: dict[str, Any], context: Context) -> Any:
    """What the sensors read in time, from one table."""
    from ioc_fem.fem.measured.series import read_signals
    from ioc_fem.readers.table import Options, is_table

    file, keys = _reference(value, context)
    if _suffix(file) == ".npz" or (mesh := context.mesh) is None:
        return field(value, context)
    if not is_table(file):
        raise InputError(
            "sensors give signals, not a field; give a list, or a table with a column t"
        )
    places = sensor_points(context.converted[SENSORS], mesh)
    return read_signals(file, Options.given(**keys), places, mesh)


def _readings(value: dict[str, Any], context: Context) -> Any:
    """The numbers in a file: a vector, or a table."""
    values, provenance = _numbers_in(value, context)
    context.read[context.key + mark_of(values)] = provenance
    return values


def _numbers_in(value: dict[str, Any], context: Context) -> tuple[Any, Provenance]:
    from ioc_fem.fem.measured.readings import read_readings
    from ioc_fem.readers.table import Options, is_table

    file, keys = _reference(value, context)
    sensors, mesh, suffix = context.converted.get(SENSORS), context.mesh, _suffix(file)
    if suffix in (".npy", ".npz", ".mtx") and not (suffix == ".npy" and "columns" in keys):
        matrix = read_matrix(_array_file(value, context))
        if min(matrix.shape) == 1:
            return (
                matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
            ).ravel(), Provenance(file.name)
        if sensors is not None and matrix.shape[1] == context.count > 1:
            return matrix, Provenance(file.name)
        if sensors is None or suffix != ".npy":
            raise InputError(f"expected one row or column, got {matrix.shape}", key=str(file))
    if isinstance(file, Path) and not is_table(file):
        raise InputError("this operator gives numbers, not a field; give a list or a table")
    if mesh is None:
        return 1.0, Provenance()
    places = None if sensors is None else sensor_points(sensors, mesh)
    return read_readings(file, Options.given(**keys), places, mesh, context.count)


def _matrix(value: Any, context: Context) -> Any:
    if not isinstance(value, dict):
        return numbers(value, context)
    matrix = read_matrix(_array_file(value, context))
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def anything(value: Any, context: Context, depth: int = 3) -> Any:
    """For another package's operator: files and parameters are read, and the rest is left to it."""
    if isinstance(value, str) and context.parameters:
        with suppress(InputError):
            if isinstance(found := context.settled(value), Derived):
                return int(found) if found.is_integer() else float(found)
    if isinstance(value, list) and depth:
        return [anything(item, context, depth - 1) for item in value]
    value = _as_reference(value, context)
    return field(value, context) if isinstance(value, dict) and "file" in value else value


def _objective(value: Any, context: Context) -> StoredObjective:
    if not isinstance(value, dict):
        raise InputError("another objective than the distance to u_o can be given only in Python")
    return restore_objective(_array_file(value, context))


def _positive_or_auto(value: Any, context: Context) -> Any:
    word = canonical(value) if isinstance(value, str) else ""
    if word.startswith("aut") and not any(canonical(name) in word for name in context.parameters):
        return checks.positive_or_auto(value)
    return checks.positive_or_auto(value) if word == "auto" else _positive(value, context)


def _boundary(value: Any, context: Context) -> dict[str, Any]:
    """The sound conditions. The faults of the others are collected, each under its part's key."""
    if not isinstance(value, dict):
        raise InputError(f"expected parts, each with {boundary.FORMS}; got {shown(value)}")
    conditions = {}
    for name, given in value.items():
        key = f"{boundary.KEY}.{name}"
        with context.faults.collect():
            if isinstance(given, dict):
                given = {canonical(kind): datum for kind, datum in given.items()}
            with about(key):
                conditions[name] = condition = boundary.checked_condition(given)
            for kind, datum in condition.items():
                with about(f"{key}.{kind}"):
                    condition[kind] = _on_part(datum, context, name, kind == "dirichlet")
            if context.mesh:
                boundary.bound_conditions({name: condition}, context.mesh, context.count)
    return conditions


def _on_part(value: Any, context: Context, name: str, dirichlet: bool) -> Any:
    def entry(own: Any, number: int) -> Any:
        free = dirichlet and str(own).strip().lower() in (boundary.FREE, "free")
        return boundary.FREE if free else field(own, context, name, entry=number)

    listed = isinstance(value, list) and context.takes_list
    return _entries(value, entry) if listed else field(value, context, name)


def _measurements(value: Any, context: Context) -> dict[str, Any]:
    """The sound sets. The faults of the others are collected, each under its own key."""
    if not isinstance(value, dict) or not all(isinstance(own, dict) for own in value.values()):
        raise InputError(f"expected sets by name, each a table such as [{MEASUREMENTS}.probes]")
    sets, meshes = {}, context.meshes()
    for name, given in value.items():
        keys = {canonical(key): item for key, item in given.items()}
        with context.faults.collect():
            if isinstance(keys.get("file"), str | Path):
                with about(f"{MEASUREMENTS}.{name}.file"):
                    keys["file"] = file = path(keys["file"], context)
                    if file.name.startswith(MEASUREMENTS) and file.suffix == ".npz":
                        keys["file"] = restore_sample(file)
            if meshes:
                sets[name] = measurement_set(name, keys, *meshes)
    return sets


def limit(value: Any, context: Context) -> float | None:
    return None if _is_unbounded(value, 1) else checks.positive(context.settled(value))


def _bound(value: Any, context: Context, outwards: int, entry: int | None = None) -> Any:
    if isinstance(value, list) and entry is None and context.takes_list:
        entries = _entries(value, lambda own, i: _bound(own, context, outwards, i))
        return [outwards * math.inf if own is None else own for own in entries]
    if isinstance(given := value, str):
        with suppress(InputError):  # if it is no constant, it is a word or a field
            value = evaluated(value, {})
    if isinstance(value, float) and value == -outwards * math.inf:
        cause = f"is {value}, which nothing can lie {'below' if outwards > 0 else 'above'}"
        raise InputError(f'{cause}; for no bound write "none" or {-value}')
    return (
        None if _is_unbounded(value, outwards) else field(given, context, bound=True, entry=entry)
    )


CONVERTERS: Mapping[Kind, Converter] = {
    Kind.POSITIVE: _positive,
    Kind.POSITIVE_OR_AUTO: _positive_or_auto,
    Kind.COUNT: scalar(checks.whole),
    Kind.NUMBERS: numbers,
    Kind.MATRIX: _matrix,
    Kind.FIELD: field,
    Kind.FIELDS: _fields,
    Kind.FIELD_OR_MATRIX: _field_or_matrix,
    Kind.LOWER_BOUND: lambda value, context: _bound(value, context, -1),
    Kind.UPPER_BOUND: lambda value, context: _bound(value, context, 1),
    Kind.BOUNDARY: _boundary,
    Kind.STATE: _state,
    Kind.OBJECTIVE: _objective,
    Kind.PARTS: lambda value, context: context.mesh and boundary_parts(value, context.mesh),
    Kind.MEASUREMENTS: _measurements,
}
