"""The tables and keys of a problem file. Those of the model follow from its declarations."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from ioc_fem.checks import nearest, number, positive, shown
from ioc_fem.datum import Datum, data_of
from ioc_fem.errors import InputError, about
from ioc_fem.files import values
from ioc_fem.files.faults import Faults, Missing
from ioc_fem.files.stored.operators import restore_operator
from ioc_fem.files.values import CONVERTERS, Context, Converter, count
from ioc_fem.geometry.shapes import DIMENSION
from ioc_fem.model.problem import Problem
from ioc_fem.operators import Matrix, Operator, registry
from ioc_fem.readers.matrix_file import read_matrix
from ioc_fem.readers.text import canonical
from ioc_fem.solvers.settings import METHODS, Settings


class Key(NamedTuple):
    convert: Converter
    required: bool = False  # if not, the object that is built has the default


Table = Mapping[str, Key]


def _declared(data: Iterable[Datum], table: str) -> Table:
    return {d.name: Key(CONVERTERS[d.kind], d.required) for d in data if d.table == table}


def _divisions(n: Any, context: Context) -> int | list[int]:
    return [count(k, context) for k in n] if isinstance(n, list) else count(n, context)


STORED = "stored"  # the kind of an operator from Python, in a result folder
DATA_TABLES = {d.table: _declared(data_of(Problem), d.table) for d in data_of(Problem)}
TABLES: Mapping[str, Table] = {
    "parameters": {},
    "mesh": {
        "shape": Key(lambda value, _: values.choice(value, DIMENSION)),
        "bounds": Key(partial(values.numbers, settled=True)),
        "divisions": Key(_divisions),
        "file": Key(values.source),
        "groups": Key(values.path),  # in a result folder: those of the file that it was read from
        "refine": Key(partial(count, least=0)),
        **dict.fromkeys(("boundaries", "regions"), Key(lambda table, _: table)),
    },
    "operator": {},
    **DATA_TABLES,
    "cases": {},
    "solver": {
        "method": Key(lambda value, _: values.choice(value, METHODS)),
        "tolerance": Key(lambda value, context: positive(context.settled(value))),
        "time_limit": Key(values.limit),
    },
}
OBSERVED = {"u_o", "y_o", "objective", "measurements"}
INNER_TABLES = ("mesh.boundaries", "mesh.regions", "operator.boundary", "upper.measurements")
OPERATORS: Mapping[str, Table] = {
    **{kind: _declared(data_of(cls), "operator") for kind, cls in registry.BUILT_IN.items()},
    **{kind: {"file": Key(values.path, required=True)} for kind in ("matrix", STORED)},
}


def kind_named(value: Any) -> str:
    """The kind of operator that `value` names. Installed packages are searched only if needed."""
    if isinstance(value, str) and canonical(value) in OPERATORS:
        return canonical(value)
    return values.choice(value, registry.kinds())


def operator_table(kind: str, given: Iterable[str]) -> Table:
    """The keys of a kind. Those of another package's kind are its constructor's parameters."""
    if kind in OPERATORS:
        return OPERATORS[kind]
    keys = registry.keys(kind)
    return dict.fromkeys(given if keys is None else keys, Key(values.anything))


def convert(
    name: str, table: Table, given: Mapping[str, Any], context: Context, faults: Faults
) -> tuple[dict[str, Any], bool]:
    """The sound values among those `given`, converted, and whether none is faulty or missing."""
    spelt = {canonical(key): key for key in table}
    for key in given:
        if key not in spelt:
            home, known = home_of(key), [*spelt, "kind"] if name == "operator" else spelt
            advice = f"it belongs in {home}" if home else nearest(key, known)
            faults.add(f"{name}.{key}", f"unknown key; {advice}")
    before, converted = len(faults), {}
    keys = (spelt[key] for key in given if key in spelt)
    for key in sorted(keys, key=lambda key: f"{name}.{key}" not in values.FIRST):
        context.key = f"{name}.{key}"
        with faults.collect(), about(context.key):
            converted[key] = table[key].convert(given[canonical(key)], context)
            context.converted[context.key] = converted[key]
    absent = (key for key in table if table[key].required and canonical(key) not in given)
    faults.extend(Missing(f"{name}.{key}") for key in absent)
    return converted, len(faults) == before


def model(
    tables: Mapping[str, Mapping[str, Any]], context: Context, *, partly: bool = False
) -> tuple[Operator | None, dict[str, Any]]:
    """The operator, if it is sound, and the sound data. `partly` asks for no key that is absent."""
    operator, data = None, dict[str, Any]()
    if "operator" in tables or not partly:
        context.converted = {k: v for k, v in context.converted.items() if k[:9] != "operator."}
        context.field_states = context.operator = None
        with context.faults.collect():
            operator = _operator(dict(tables.get("operator", {})), context)
    for name, table in DATA_TABLES.items():
        table = (
            {key: own._replace(required=False) for key, own in table.items()} if partly else table
        )
        data |= convert(name, table, tables.get(name, {}), context, context.faults)[0]
    return operator, data


def _operator(table: dict[str, Any], context: Context) -> Operator | None:
    if "kind" not in table:
        strays = [key for key in table if not home_of(key)]
        found = f" (there is {strays[0]!r})" if strays else ""
        raise Missing("operator.kind", f"{found}; choose from {', '.join(registry.kinds())}")
    with about("operator.kind"):
        kind = kind_named(table.pop("kind"))
    known, context.kind = operator_table(kind, table), kind
    keys, sound = convert("operator", known, table, context, context.faults)
    if not sound:
        return None
    operator: Operator
    if kind in ("matrix", STORED):
        with about("operator.file"):
            file = keys["file"]
            operator = Matrix(read_matrix(file)) if kind == "matrix" else restore_operator(file)
    else:
        operator = registry.build(kind, keys)
    context.field_states = operator.has_field_states
    context.operator = operator.bind(context.mesh) if context.mesh else None
    return context.operator or operator


def no_observation() -> Missing:
    return Missing("upper.u_o", "; give it, or an observed state y_o, or measurements")


def home_of(key: str) -> str | None:
    """Where a key belongs, for one that was written elsewhere."""
    homes = [f"[{name}]" for name, table in TABLES.items() if key in table]
    if kinds := [kind for kind, table in OPERATORS.items() if key in table and kind != STORED]:
        homes.append(f"[operator] of the kind {' or '.join(kinds)}")
    return "[operator]" if key == "kind" else ", or ".join(homes) or None


def settings(table: dict[str, Any], context: Context, faults: Faults) -> Settings:
    """The sound settings and parameters of [solver]. The others are added to `faults`."""
    own = {key: table[key] for key in table if key in TABLES["solver"]}
    keys, _ = convert("solver", TABLES["solver"], own, context, faults)
    further = {key: value for key, value in table.items() if key not in own}
    return Settings(**keys, options=_options(further, context, faults) if further else {})


def _options(table: dict[str, Any], context: Context, faults: Faults) -> dict[str, Any]:
    from ioc_fem.solvers.paper import OPTION_NAMES, parse_options

    spelt = {canonical(name): name for name in OPTION_NAMES}
    context.key = "[solver]"
    options = {spelt.get(key, key): _option(value, context) for key, value in table.items()}
    while True:  # each round finds one fault
        try:
            parse_options(options)
        except InputError as error:
            faults.append(error)
            if faulty := [name for name in options if error.key == f"solver.{name}"]:
                del options[faulty[0]]
                continue
        return options


def _option(value: Any, context: Context) -> Any:
    """Words in lower case, and numbers, quoted or not, as whole numbers where they are."""
    if isinstance(value, str) and (word := value.strip().lower()) in ("true", "false"):
        return word == "true"
    if isinstance(value, int) and abs(value) < 1e300:
        return value
    with suppress(InputError):
        found = number(context.settled(value))
        return round(found) if found.is_integer() and abs(found) < 2**53 else found
    return value.strip().lower() if isinstance(value, str) else shown(value)
