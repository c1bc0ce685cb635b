"""From a problem file to a `Problem`, reporting all of its faults at once."""

import math
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ioc_fem.errors import InputError, about
from ioc_fem.fem.mesh import Mesh, as_mesh
from ioc_fem.fem.quadrature import sample
from ioc_fem.fem.shapes import DIMENSION, shape
from ioc_fem.fem.spaces import Spaces
from ioc_fem.files import document, examples, schema, stored
from ioc_fem.files import overrides as overriding
from ioc_fem.files.document import canonical, nearest
from ioc_fem.files.overrides import Tables
from ioc_fem.files.solver_table import settings
from ioc_fem.files.values import Context
from ioc_fem.operators import Matrix, Operator, registry
from ioc_fem.problem.kktr import upper_level_bound
from ioc_fem.problem.problem import Origin, Problem
from ioc_fem.readers.limits import MAX_PROBLEM_BYTES, check_cells
from ioc_fem.readers.matrix_file import read_matrix
from ioc_fem.readers.text import naming, read_text

_MOST_FAULTS = 30
_PROBE_CELLS = 100_000  # up to here, sampling the formulas once more costs next to nothing


def load(source: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Problem:
    """Read a problem file, or the shipped example of that name.

    `overrides` maps "table.key" to a value, or "table" to a whole table. One `InputError` lists
    every fault.
    """
    return build(_locate(source), os.fspath(source), overrides or {})


def _locate(source: str | os.PathLike[str]) -> Path:
    path, name = Path(source), os.fspath(source)
    with naming(name):
        if path.is_file():
            return path
        if canonical(name) in map(canonical, examples.summaries()):
            return examples.find(name)
        if path.is_dir():
            inside = sorted(path.glob("*.toml"))
            raise InputError(
                "is a folder, not a problem file"
                + "".join(f"; did you mean {p}?" for p in inside[:1])
            )
        if Path(f"{name}.toml").is_file():
            raise InputError(f"no such file; did you mean '{name}.toml'?")
        if path.suffix or len(path.parts) > 1:
            raise InputError("is not a file" if path.exists() else "no such file")
        raise InputError(f"no such file or example; {nearest(name, examples.summaries())}")


def build(
    path: Path, label: str, overrides: Mapping[str, Any], known_mesh: Mesh | None = None
) -> Problem:
    """The problem of a file that `label` names in messages. `known_mesh` replaces its [mesh]."""
    with naming(label):
        text = read_text(path, MAX_PROBLEM_BYTES)
        content, syntax = document.parse(text)
    faults: list[str] = []
    problem = None
    if content or not syntax:
        tables = _tables(content, faults)
        overriding.apply(tables, overrides, path.parent, faults)
        problem = _problem(tables, path, label, known_mesh, faults)
    if syntax:  # a key may be missing only because its line was left out
        faults = syntax + [fault for fault in faults if ": is missing" not in fault]
    if faults or problem is None:
        raise InputError(_report(label, text, overrides, faults))
    return problem


@contextmanager
def _collect(faults: list[str], key: str = "") -> Iterator[None]:
    try:
        yield
    except InputError as error:
        faults.append(f"{key}: {error}" if key else str(error))


def _tables(content: Mapping[str, Any], faults: list[str]) -> Tables:
    tables: Tables = {}
    for written, table in content.items():
        name = canonical(written)
        if not isinstance(table, dict):
            home = schema.home_of(name)
            advice = f"it belongs in {home}" if home else "keys belong in a table"
            if name in schema.TABLES:
                advice = f"write this as the table [{name}]"
            faults.append(f"{name}: {advice}")
            continue
        for key, value in table.items():
            if canonical(key) in tables.setdefault(name, {}):
                faults.append(f"{name}.{canonical(key)}: is given twice")
            tables[name][canonical(key)] = value
    return tables


def _problem(
    tables: Tables, path: Path, label: str, known_mesh: Mesh | None, faults: list[str]
) -> Problem | None:
    for name in sorted(tables.keys() - schema.TABLES.keys()):
        faults.append(f"{name}: unknown table; {nearest(name, schema.TABLES)}")
    context = Context(path.parent, known_mesh)

    def table(name: str) -> dict[str, Any] | None:
        return schema.validate(name, schema.TABLES[name], tables.get(name, {}), context, faults)

    keys = {} if known_mesh else table("mesh")
    refine = keys.pop("refine", 0) if keys else 0
    if keys is not None and not known_mesh:
        with _collect(faults):
            context.mesh = _mesh(keys, refine)
    operator = solver = None
    with _collect(faults):
        operator = _operator(dict(tables.get("operator", {})), context, faults)
    lower, upper = table("lower"), table("upper")
    if not tables.get("upper", {}).keys() & {"u_o", "objective"}:
        faults.append("upper.u_o: is missing")
    with _collect(faults):
        solver = settings(tables.get("solver", {}), context, faults)

    mesh = context.mesh
    if mesh and not (known_mesh or refine) and len(mesh.cells) <= _PROBE_CELLS:
        alone = not faults
        _probe(tables, Spaces(mesh), faults)
        if alone and len(faults) == 1:  # left to assembly, so that a sweep loses only this run
            faults.clear()
    if faults or mesh is None or lower is None or upper is None or solver is None:
        return None
    origin = Origin(label, mesh, keys if keys and "shape" in keys else None)
    with _collect(faults):
        problem = Problem(
            mesh, operator, **lower, **upper, solver=solver, name=path.stem, origin=origin
        )
        return problem.refined(refine) if refine else problem
    return None


def _mesh(keys: dict[str, Any], refine: int) -> Mesh:
    if "file" in keys:
        if extra := sorted(keys.keys() - {"file"}):
            raise InputError(
                f"mesh.{extra[0]}: describes a built-in shape; give it or mesh.file, not both"
            )
        with about("mesh.file"):
            mesh = as_mesh(keys["file"])
        check_cells(len(mesh.cells) << mesh.dimension * min(refine, 64), "mesh.refine")
        return mesh
    if "shape" not in keys:
        raise InputError(f"mesh.shape: is missing; give a file, or one of {', '.join(DIMENSION)}")
    d, divisions = DIMENSION[keys["shape"]], keys.get("divisions", 8)
    cells = math.factorial(d) * (
        math.prod(divisions[:d]) if isinstance(divisions, list) else divisions**d
    )
    check_cells(cells, "mesh.divisions")
    check_cells(cells << d * min(refine, 64), "mesh.refine")
    return shape(keys["shape"], divisions, keys.get("bounds"))


def _operator(table: dict[str, Any], context: Context, faults: list[str]) -> Operator | None:
    if "kind" not in table:
        near = [key for key in table if key not in schema.PoissonTable.model_fields][:1]
        found = f" (there is {near[0]!r})" if near else ""
        raise InputError(
            f"operator.kind: is missing{found}; choose from {', '.join(registry.kinds())}"
        )
    with about("operator.kind"):
        kind = schema.kind_named(table.pop("kind"))
    keys = schema.validate("operator", schema.operator_table(kind, table), table, context, faults)
    if keys is None:
        return None
    operator: Operator | None = None
    if kind in ("matrix", schema.STORED):
        with _collect(faults, "operator.file"):
            file = keys["file"]
            operator = Matrix(read_matrix(file)) if kind == "matrix" else stored.read_operator(file)
    else:
        operator = registry.build(kind, keys)
    if operator is not None:
        context.field_states = operator.has_field_states
        return operator.bind(context.mesh) if context.mesh else operator
    return None


def _probe(tables: Tables, spaces: Spaces, faults: list[str]) -> None:
    """Add the faults of fields that assembly would find only one at a time."""
    for key in ("lower.y_d", "lower.u_a", "upper.u_o", "upper.zeta", "upper.weight"):
        name, _, short = key.partition(".")
        value = tables.get(name, {}).get(short)
        if isinstance(value, str) and not any(fault.startswith(key) for fault in faults):
            with _collect(faults):
                sample(value, spaces, key)
    w_a = tables.get("upper", {}).get("w_a")
    if isinstance(w_a, str | int | float) and not any(f.startswith("upper.w_a") for f in faults):
        bound = schema.UpperTable.model_validate({"w_a": w_a}).w_a
        with _collect(faults):
            upper_level_bound(bound, spaces)


def _report(label: str, text: str, overrides: Mapping[str, Any], faults: list[str]) -> str:
    """The faults in the order of the file, each with its line or a note that it was overridden."""
    lines = document.line_numbers(text)
    changed = [".".join(map(canonical, key.split(".")[:2])) for key in overrides]
    placed = []
    for fault in dict.fromkeys(faults):
        key, _, cause = fault.partition(": ")
        number = lines.get(key)
        if any(name in (key, key.partition(".")[0]) for name in changed):
            placed.append((math.inf, f"{key} (overridden): {cause}"))
        elif syntax := re.fullmatch(r"line (\d+)", key):
            placed.append((int(syntax[1]), fault))
        else:
            placed.append((number, f"line {number}: {fault}") if number else (math.inf, fault))
    shown = [fault for _, fault in sorted(placed, key=lambda pair: pair[0])]
    if len(shown) == 1:
        return f"{label}: {shown[0]}"
    more = [f"and {len(shown) - _MOST_FAULTS} more"] * (len(shown) > _MOST_FAULTS)
    return "\n  ".join([f"{label}: {len(shown)} errors", *shown[:_MOST_FAULTS], *more])
