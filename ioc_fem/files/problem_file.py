"""From a problem file to a `Problem`, reporting all of its faults at once."""

import math
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ioc_fem.checks import nearest
from ioc_fem.datum import Kind, data_of
from ioc_fem.errors import InputError, about
from ioc_fem.fem.quadrature import sample
from ioc_fem.fem.spaces import Spaces
from ioc_fem.files import cases, document, examples, names, schema
from ioc_fem.files import overrides as overriding
from ioc_fem.files.faults import Faults, Missing
from ioc_fem.files.overrides import Tables
from ioc_fem.files.stored import reading, with_groups
from ioc_fem.files.stored.operators import mark_built_in
from ioc_fem.files.values import Context
from ioc_fem.geometry.mesh import Mesh, as_mesh
from ioc_fem.geometry.shapes import DIMENSION, shape
from ioc_fem.model.bound_data import bound_of_u, bound_of_w
from ioc_fem.model.layout import Layout
from ioc_fem.model.problem import Problem
from ioc_fem.model.statement import Origin
from ioc_fem.operators.control_on import KEY as CONTROL_ON
from ioc_fem.readers.limits import MAX_PROBLEM_BYTES, check_cells
from ioc_fem.readers.matrix_file import read_arrays
from ioc_fem.readers.text import canonical, naming, read_text
from ioc_fem.readers.unknown import unknowns_of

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
            hint = "".join(f"; did you mean {p}?" for p in sorted(path.glob("*.toml"))[:1])
            raise InputError(f"is a folder, not a problem file{hint}")
        if Path(f"{name}.toml").is_file():
            raise InputError(f"no such file; did you mean '{name}.toml'?")
        if path.suffix or len(path.parts) > 1:
            raise InputError("is not a file" if path.exists() else "no such file")
        raise InputError(f"no such file or example; {nearest(name, examples.summaries())}")


def build(
    path: Path,
    label: str,
    overrides: Mapping[str, Any],
    known_mesh: Mesh | None = None,
    prepare: Callable[[Tables], None] | None = None,
) -> Problem:
    """The problem of a file that `label` names in messages.

    `known_mesh` replaces its [mesh], and `prepare` changes its tables before the overrides do.
    """
    with naming(label):
        text = read_text(path, MAX_PROBLEM_BYTES)
        content, syntax = document.parse(text)
    faults, problem = Faults(), None
    if content or not syntax:
        tables = _tables(content, faults)
        if tables.get("operator", {}).get("kind") == schema.STORED:
            mark_built_in(tables)
        if prepare:
            prepare(tables)
        written = list(tables.get("parameters", ()))
        overriding.apply(tables, overrides, path.parent, faults)
        names.check_overrides(written, tables, overrides, faults)
        cases.warn_of_hidden(tables, overrides)
        problem = _problem(tables, path, label, known_mesh, faults)
    if syntax or faults or problem is None:
        raise InputError(faults.report(text, syntax, overrides), key=label)
    return problem


def _tables(content: Mapping[str, Any], faults: Faults) -> Tables:
    tables: Tables = {}
    for written, table in content.items():
        name = canonical(written)
        if isinstance(table, dict):
            for key, value in table.items():
                if (key := overriding.spelling(name, key)) in tables.setdefault(name, {}):
                    faults.add(f"{name}.{key}", "is given twice")
                tables[name][key] = value
        elif name in schema.TABLES:
            faults.add(name, f"write this as the table [{name}]")
        else:
            home = schema.home_of(name)
            faults.add(name, f"it belongs in {home}" if home else "keys belong in a table")
    return tables


def _problem(
    tables: Tables, path: Path, label: str, known_mesh: Mesh | None, faults: Faults
) -> Problem | None:
    for name in sorted(tables.keys() - schema.TABLES.keys()):
        inner = nearest(name, schema.INNER_TABLES, likeness=0.5)
        own = nearest(name, schema.TABLES)
        faults.add(name, f"unknown table; {inner if inner[-1] == '?' != own[-1] else own}")
    before, changes = len(faults), cases.changes_of(tables, faults)
    if faults[before:]:  # the rest of the file may rely on these cases
        return None
    named = cases.borrow(tables, changes)[0].get("parameters", {})
    context = Context(path.parent, faults, names.parameters(named, faults))
    keys: dict[str, Any] = {}
    if sound := not known_mesh:
        given = tables.get("mesh", {})
        keys, sound = schema.convert("mesh", schema.TABLES["mesh"], given, context, faults)
    refine = keys.pop("refine", 0)
    solver = None
    keys = {key: value for key, value in keys.items() if key not in names.CONDITIONS}
    context.may_have_regions = bool(tables.get("mesh", {}).keys() & {"file", "regions"})
    with faults.collect():
        context.mesh = _mesh(keys, refine) if sound else known_mesh
    if context.mesh:
        context.mesh = names.named_mesh(context.mesh, tables.get("mesh", {}), context, not refine)
    if changes:
        operator, data = cases.read(tables, changes, context)
    else:
        operator, data = schema.model(tables, context)
        if not (tables.get("upper", {}).keys() & schema.OBSERVED or "w" in tables.get("lower", {})):
            faults.append(schema.no_observation())
    with faults.collect():
        solver = schema.settings(tables.get("solver", {}), context, faults)

    mesh = context.mesh
    names.check_unknowns(context)
    final = not (known_mesh or refine or changes or unknowns_of(context.parameters))
    if (
        mesh
        and final
        and len(mesh.cells) <= _PROBE_CELLS
        and (meshes := context.meshes())
        and meshes[1] is mesh
        and not context.converted.get(CONTROL_ON)
    ):
        found = _probe(data, Spaces(mesh))
        if faults or len(found) > 1:  # one alone is left to assembly: a sweep loses only this run
            faults += found
    if faults or mesh is None or operator is None or solver is None:
        return None
    mesh = names.sealed(mesh, context)
    origin = Origin(label, mesh, keys if "shape" in keys else None, context.read)
    with faults.collect():
        problem = Problem(mesh, operator, **data, solver=solver, name=path.stem, origin=origin)
        return problem.refined(refine) if refine else problem
    return None


def _mesh(keys: dict[str, Any], refine: int) -> Mesh:
    if "file" in keys:
        if extra := sorted(keys.keys() - {"file", "groups"}):
            cause = "describes a built-in shape; give it or mesh.file, not both"
            raise InputError(cause, key=f"mesh.{extra[0]}")
        with about("mesh.file"):
            mesh = as_mesh(keys["file"])
        check_cells(len(mesh.cells) << mesh.dimension * min(refine, 64), "mesh.refine")
        if "groups" in keys:
            with about("mesh.groups"), reading(keys["groups"]):
                return with_groups(mesh, read_arrays(keys["groups"]))
        return mesh
    if "groups" in keys:
        raise InputError("belongs to the mesh file of a result folder", key="mesh.groups")
    if "shape" not in keys:
        raise Missing("mesh.shape", f"; give a file, or one of {', '.join(DIMENSION)}")
    d, divisions = DIMENSION[keys["shape"]], keys.get("divisions", 8)
    boxes = math.prod(divisions[:d]) if isinstance(divisions, list) else divisions**d
    check_cells(math.factorial(d) * boxes, "mesh.divisions")
    check_cells(math.factorial(d) * boxes << d * min(refine, 64), "mesh.refine")
    return shape(keys["shape"], divisions, keys.get("bounds"))


def _probe(data: Mapping[str, Any], spaces: Spaces) -> Faults:
    """The faults of formulas, which assembly would find only one at a time."""
    faults = Faults()
    for entry in data_of(Problem):
        value = data.get(entry.name)
        with faults.collect():
            side = {Kind.LOWER_BOUND: 1, Kind.UPPER_BOUND: -1}.get(entry.kind)
            if side and isinstance(value, str | float):
                if entry.table == "lower":
                    bound_of_u(value, spaces, entry.key, side)
                elif not (data.get("w_free") or data.get("w_0")):
                    bound_of_w(value, Layout(spaces), entry.key, side)
            elif isinstance(value, str) and entry.kind is not Kind.POSITIVE_OR_AUTO:
                sample(value, spaces, entry.key)
    return faults
