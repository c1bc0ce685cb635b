"""The keys of a problem file, applied to its tables or to a problem that is already in Python."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import MISSING, fields, is_dataclass, replace
from typing import Any, TypeVar

from ioc_fem.checks import nearest, whole
from ioc_fem.datum import Kind, data_of
from ioc_fem.errors import InputError, about
from ioc_fem.geometry.components import of_one
from ioc_fem.operators import registry
from ioc_fem.readers.parameters import definition
from ioc_fem.readers.text import canonical

Keys = tuple[str, ...]  # "table.key", split
Stated = TypeVar("Stated")
_SERIES = {"time": ["step"], "step": ["time"]}  # two ways to choose from a series
_CONDITIONS = {  # what a boundary condition of each kind replaces
    "dirichlet": ["neumann", "robin", "value"],
    "neumann": ["dirichlet", "robin", "value"],
    "robin": ["dirichlet", "neumann"],
}
_ADVICE = "give 'mesh' or 'operator' as objects, or pass the path of a problem file"


def assign(table: dict[str, Any], path: Sequence[str], value: Any) -> None:
    """Set the key `table.key`, or a part of it. The table changes, but nothing that it holds."""
    keys = list(path[1:])
    if tuple(path[-4:-2]) == ("operator", "boundary") and value is not None:
        for rival in _CONDITIONS.get(keys[-1], ()):
            _assign(table, [*keys[:-1], rival], None)
    _assign(table, keys, value)


def _assign(place: dict[str, Any], keys: list[str], value: Any) -> None:
    """Set a key of a table, or of the data that it refers to: u_o.time, or advection.time."""
    key, *inner = keys
    key = spelt(key, place)
    if inner:
        place[key] = _with(place.get(key), inner, value)
    elif value is None:
        place.pop(key, None)
    else:
        place[key] = value


def _with(held: Any, keys: list[str], value: Any) -> Any:
    """A changed copy of a data reference, or of a list with some."""
    if isinstance(held, list) and any(isinstance(item, dict) for item in held):
        return [_with(item, keys, value) if isinstance(item, dict) else item for item in held]
    changed = dict(held) if isinstance(held, dict) else {}
    if value is not None and "file" in map(canonical, changed):
        for rival in _SERIES.get(keys[0], ()):
            _assign(changed, [rival], None)
    _assign(changed, keys, value)
    return changed


def spelt(name: str, known: Iterable[str]) -> str:
    """The name as `known` spells it, if it is there."""
    return (
        name if name in known else next((k for k in known if canonical(k) == canonical(name)), name)
    )


def path_of(key: str, problem: Any) -> Keys:
    """A keyword of `Problem`, such as y_d, stands for its key."""
    first, *rest = str(key).split(".")
    homes = {entry.name: entry.table for entry in data_of(problem)}
    homes |= {"boundaries": "mesh", "regions": "mesh"}
    return (*([homes[first]] if (first := canonical(first)) in homes else []), first, *rest)


def changed(problem: Stated, changes: Mapping[str, Any]) -> Stated:
    """`changes` maps keys such as "lower.alpha", or keywords of `Problem`, to their values."""
    paths = {path_of(key, problem): value for key, value in changes.items()}
    times = whole(paths.pop(("mesh", "refine"), 0), "mesh.refine", least=0)
    given: Any = problem
    for path in (path for path in paths if path[0] == "parameters" and path[1:]):
        if spelt(path[1], given.parameters) not in given.parameters:
            cause = f"unknown parameter; {nearest(path[1], given.parameters)}"
            raise InputError(cause, key=".".join(path))
    found: Stated = replace(given, **arguments(problem, paths)).refined(times)
    return found


def arguments(problem: Any, changes: Mapping[Keys, Any]) -> dict[str, Any]:
    """What `dataclasses.replace` needs to make these changes."""
    own: dict[str, Any] = {}
    operator: dict[str, Any] = {}
    solver: dict[str, Any] = {}
    data = {(entry.table, entry.name): entry for entry in data_of(problem)}
    for path in sorted(changes, key=len):  # wholes come before their parts
        value, key = changes[path], ".".join(path)
        if path[0] in ("operator", "lower", "upper") and path[1:2] != ("measurements",):
            with about(key):
                entry = data.get((path[0], *path[1:2]))  # type: ignore[arg-type]
                mesh = problem.control_mesh if entry and entry.on_control else problem.state_mesh
                mesh = problem._places.seen if entry and entry.kind is Kind.STATE else mesh
                value = _read(value, problem.mesh if key == "operator.initial" else mesh)
        match path:
            case ("mesh" | "operator" | "parameters" | "cases" as name,) | (
                "mesh",
                "boundaries" | "regions" as name,
            ):
                own[name] = value
            case ("mesh", "boundaries" | "regions" as table, name):
                own[table] = {**own.get(table, {}), name: value}
            case ("parameters", name, *_):
                named = own["parameters"] = dict(own.get("parameters", {}))
                if (name := spelt(name, problem.parameters)) in problem.parameters:
                    named.setdefault(name, definition(problem.parameters[name]))
                assign(named, path, value)
            case ("cases", *_):
                _refuse_built_in(path[2:], problem, key)
                own.setdefault("cases", problem.cases)
                assign(own, ("", *path), value)
            case ("operator", name, *inner) if name == "boundary" or not inner:
                if inner:
                    operator.setdefault(name, getattr(problem.operator, name, None))
                    assign(operator, path, value)
                else:
                    operator[name] = value
            case ("upper", "measurements", name, *inner):
                sets = own["measurements"] = dict(
                    own.get("measurements", problem.measurements) or {}
                )
                if inner and hasattr(old := sets.get(name := spelt(name, sets)), "given"):
                    sets[name] = dict(old.given)  # type: ignore[union-attr]
                assign(own, path, value)
            case ("solver", name):
                solver[name] = value
            case _ if path in data:
                entry = data[path]
                bound = entry.kind in (Kind.LOWER_BOUND, Kind.UPPER_BOUND) or entry.required
                own[entry.name] = entry.default if value is None and not bound else value
            case _:
                known = [f"{table}.{name}" for table, name in data]
                hint = _ADVICE if path[0] == "mesh" else nearest(key, known)
                raise InputError(f"is not a key of a Problem; {hint}", key=key)
    if operator:
        own["operator"] = _operator(own.get("operator", problem.operator), operator)
    if solver:
        named = {
            k: solver.pop(k) for k in solver.keys() & (vars(problem.solver).keys() - {"options"})
        }
        own["solver"] = replace(
            problem.solver, **named, options={**problem.solver.options, **solver}
        )
    return own


def _read(value: Any, mesh: Any) -> Any:
    """A reference to a file, as a field."""
    if isinstance(value, list) and any(isinstance(own, Mapping) for own in value):
        return [_read(own, of_one(mesh)) for own in value]
    if not (isinstance(value, Mapping) and "file" in value):
        return value
    from ioc_fem.fem.measured import read_field

    keys = dict(value)
    try:
        return read_field(keys.pop("file"), mesh, **keys)
    except TypeError as error:
        raise InputError(error) from error


def _refuse_built_in(path: Keys, problem: Any, key: str) -> None:
    if (
        path[:1] == ("parameters",)
        and path[1:]
        and canonical(path[1]) in problem.mesh.scope.built_in
    ):
        cause = "data was chosen by it when the file was read; change it by the overrides of `load`"
        raise InputError(cause, key=key)


def _operator(operator: Any, keys: dict[str, Any]) -> Any:
    """A new kind keeps the keys that it shares with the old."""
    old = {field.name: field for field in fields(operator)} if is_dataclass(operator) else {}
    if (kind := keys.pop("kind", None)) is not None:
        known = registry.keys(kind := canonical(kind))
        keys = {name: getattr(operator, name) for name in old if name in (known or ())} | keys
        if known is not None and (unknown := keys.keys() - set(known)):
            raise InputError(f"is not a key of the kind {kind}", key=f"operator.{min(unknown)}")
        return registry.build(kind, keys)
    if unknown := keys.keys() - old.keys():
        cause = f"is not a key of {type(operator).__name__}; {nearest(min(unknown), old)}"
        raise InputError(cause, key=f"operator.{min(unknown)}")
    defaults = {name: own.default for name, own in old.items() if own.default is not MISSING}
    return replace(operator, **{k: defaults.get(k) if v is None else v for k, v in keys.items()})
