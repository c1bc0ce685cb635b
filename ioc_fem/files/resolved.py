"""Write a problem back as a problem file that needs nothing outside its folder.

It is written from the objects, never from the text that was loaded, so that it is also right for
a problem that was built or changed in Python.
"""

import re
from collections.abc import Callable
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from scipy import sparse

from ioc_fem.arrays import Floats
from ioc_fem.datum import Kind, data_of
from ioc_fem.fem.fields import CellValues, Constant, Expression, Field, VertexValues
from ioc_fem.fem.in_time import Series, mapped
from ioc_fem.fem.naming import facet_centres
from ioc_fem.fem.spaces import Spaces
from ioc_fem.fem.vectors import Listed
from ioc_fem.files.cases import NONE
from ioc_fem.files.schema import INNER_TABLES, STORED
from ioc_fem.files.stored import group_arrays
from ioc_fem.files.stored.objectives import objective_arrays
from ioc_fem.files.stored.operators import operator_arrays
from ioc_fem.files.stored.samples import sample_arrays
from ioc_fem.files.vtu import write_vtu
from ioc_fem.geometry.components import base_of
from ioc_fem.geometry.cylinder import Cylinder
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.geometry.refinement import lineage
from ioc_fem.model.changes import spelt
from ioc_fem.model.measurement_set import MeasurementSet
from ioc_fem.model.problem import Problem
from ioc_fem.model.statement import Origin, in_time, mesh_for
from ioc_fem.operators import Matrix, Operator, matrix, registry
from ioc_fem.operators.boundary import data_points
from ioc_fem.operators.output import sensors_to_store
from ioc_fem.readers.parameters import Derived, definition

FILE = "resolved.toml"
INPUTS = "resolved"
_HEADING = "# The problem as it was solved, with every default and override filled in.\n\n"


def write(problem: Problem, u: Floats, folder: Path, dense: bool = True) -> None:
    """Write `FILE`, and its inputs in `INPUTS`. An objective in Python is stored at `u`."""
    (folder / INPUTS).mkdir(exist_ok=True)
    inputs = _Inputs(folder, problem.mesh, dense)
    own = inputs.tables(problem, u[0] if problem.cases else u)
    for key in getattr(problem.cases, "borrowed", ()):
        table, _, name = key.partition(".")
        own[table] = {k: v for k, v in own[table].items() if name and k != spelt(name, own[table])}
    cases = {
        name: _difference(own, inputs.tables(problem.case(name), row))
        for name, row in zip(problem.cases, u, strict=False)
    }
    solver = vars(problem.solver) | {"options": None} | dict(problem.solver.options)
    mesh = inputs.value("mesh", inputs.mesh(problem.origin) | inputs.conditions())
    written = {"parameters": own.pop("parameters"), "mesh": mesh, **own}
    parts = [_table(name, table) for name, table in written.items() if table]
    for name, tables in cases.items():
        lines = (
            f"{table}.{_key(key)} = {_inline(value)}\n"
            for table, keys in tables.items()
            for key, value in keys.items()
        )
        parts.append(f"[cases.{_key(name)}]\n" + "".join(lines))
    parts.append(_table("solver", inputs.value("solver", solver)))
    (folder / FILE).write_text(_HEADING + "\n".join(parts), "utf-8")


def kind_of(operator: Operator) -> str | None:
    """None for one that is not built in."""
    return next((kind for kind, cls in registry.BUILT_IN.items() if type(operator) is cls), None)


def _difference(base: dict[str, Any], case: dict[str, Any]) -> dict[str, Any]:
    """The overrides that make one of the other."""
    changes = {key: NONE for key in base if key not in case}
    for key, value in case.items():
        if isinstance(value, dict) and isinstance(base.get(key), dict):
            value = _difference(base[key], value) or None
        elif value == base.get(key) and case.get("kind") == base.get("kind"):
            value = None
        changes |= {} if value is None else {key: value}
    return changes


def _table(name: str, table: dict[str, Any]) -> str:
    inner = [key for key in table if f"{name}.{key}" in INNER_TABLES]
    lines = (
        f"{_key(key)} = {_inline(value)}\n" for key, value in table.items() if key not in inner
    )
    return "\n".join(
        [f"[{name}]\n" + "".join(lines), *(_table(f"{name}.{k}", table[k]) for k in inner)]
    )


def _key(key: str) -> str:
    return tomli_w.dumps({key: 0}).removesuffix(" = 0\n")


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return (
            "{ " + ", ".join(f"{_key(key)} = {_inline(item)}" for key, item in value.items()) + " }"
        )
    if isinstance(value, list):
        return "[" + ", ".join(map(_inline, value)) + "]"
    return tomli_w.dumps({"v": value}).removeprefix("v = ").rstrip("\n")


class _Inputs:
    """Turns objects into TOML values, and writes the files that those refer to."""

    def __init__(self, folder: Path, mesh: Mesh, dense: bool) -> None:
        self._folder, self._mesh, self._dense = folder, mesh, dense
        self._tied = False  # whether the operator is known on this mesh only
        self._meshes: dict[str, Mesh] = {}  # by key, if the data has several
        self._files: dict[
            tuple[int, str], tuple[Any, str]
        ] = {}  # cases share those of the same object

    def tables(self, problem: Problem, u: Floats) -> dict[str, dict[str, Any]]:
        """Those that a case may change."""
        if (on := problem.control_mesh) is not problem.mesh:
            declared = (*data_of(problem), *data_of(problem.operator))
            self._meshes = {entry.key: mesh_for(entry, problem) for entry in declared}
        tables = {"operator": self.operator(problem, u)}
        for entry in data_of(problem):
            value = getattr(problem, entry.name)
            if entry.kind is Kind.STATE and tables["operator"]["kind"] == STORED:
                # It is stored with the operator; 0 only says that there is one.
                value = None if value is None or entry.default is not None else 0.0
            elif entry.kind is Kind.LOWER_BOUND and value is None and entry.default is not None:
                value = "none"
            elif entry.kind is Kind.OBJECTIVE and value is not None:
                arrays = objective_arrays(value, u, Spaces(on))
                value = {"file": self.arrays(entry.name, arrays)}
            tables.setdefault(entry.table, {})[entry.name] = value
        parameters = {name: definition(value) for name, value in problem.parameters.items()}
        return {"parameters": parameters} | {k: self.value(k, own) for k, own in tables.items()}

    def _mesh_of(self, name: str) -> Mesh:
        return base_of(self._meshes.get(".".join(name.split(".")[:2]), self._mesh))

    def _once(self, name: str, held: Any, arrays: Callable[[], dict[str, Any]]) -> str:
        if (key := (id(held), repr(self._mesh_of(name)))) not in self._files:
            self._files[key] = held, self.arrays(name, arrays())
        return self._files[key][1]

    def value(self, name: str, value: Any) -> Any:
        if isinstance(value, Derived):
            return definition(value)
        if isinstance(value, MeasurementSet):
            file = self._once(name, value.sample, lambda: sample_arrays(value.sample))
            keys = {key: getattr(value, key) for key in ("of", "sigma", "loss", "threshold")}
            return self.value(name, {"file": file} | keys)
        if isinstance(value, Listed):
            return self.value(name, list(value.entries))
        if isinstance(value, Constant) and not value.provenance:
            return value.value
        if isinstance(value, Expression):
            return value.formula.text
        if isinstance(value, Field):
            from ioc_fem.files.stored.fields import field_arrays

            mesh = self._mesh_of(name)
            return {"file": self._once(name, value, lambda: field_arrays(value, mesh))}
        if isinstance(value, dict):
            return {k: self.value(f"{name}.{k}", v) for k, v in value.items() if v is not None}
        if isinstance(value, np.ndarray | np.generic):
            return value.tolist()
        if isinstance(value, list | tuple | range):
            return [self.value(f"{name}.{k}", item) for k, item in enumerate(value, 1)]
        return value if isinstance(value, str | int | float) else np.asarray(value, float).tolist()

    def arrays(self, name: str, arrays: dict[str, Any]) -> str:
        """`name` may hold the name of a boundary part, which need not be fit for a file."""
        np.savez(self._folder / (file := self._unused(name)), **arrays)
        return file

    def _unused(self, name: str) -> str:
        name = re.sub(r"[^A-Za-z0-9_.]", "_", name)[:100]
        files = (f"{INPUTS}/{name}{f'_{k}' * (k > 1)}.npz" for k in count(1))
        return next(file for file in files if not (self._folder / file).exists())

    def operator(self, problem: Problem, u: Floats) -> dict[str, Any]:
        """A built-in kind by its keys. Any other is stored, so that no package is needed later."""
        operator = problem.operator
        if (kind := kind_of(operator)) and not isinstance(operator, Matrix):
            keys = {d.name: getattr(operator, d.name) for d in data_of(operator)}
            keys |= sensors_to_store(operator, self._mesh)
            conditions = {
                name: {
                    k: mapped(v, partial(_on_boundary, problem=problem, name=name, key=k))
                    for k, v in own.items()
                }
                for name, own in (keys.get("boundary") or {}).items()
            }
            return {"kind": kind} | keys | {"boundary": conditions or None}
        self._tied = True
        if type(operator) is Matrix and (entries := matrix.entries(operator)) is not None:
            if isinstance(entries, sparse.csr_array):
                file = self._unused("matrix")
                sparse.save_npz(self._folder / file, entries, compressed=False)
                return {"kind": kind, "file": file}
            return {
                "kind": kind,
                "file": self._once("matrix", entries, lambda: {"matrix": entries}),
            }
        state = any(own.of == "y" for own in (problem.measurements or {}).values())
        arrays = operator_arrays(
            operator,
            problem.y_d,
            problem.y_o,
            u,
            Spaces(problem.mesh),
            state=state,
            dense=self._dense,
        )
        return {"kind": STORED, "file": self.arrays("operator", arrays)}

    def conditions(self) -> dict[str, Any]:
        """[mesh.boundaries] and [mesh.regions]. A function is stored by what it selects."""
        mesh, scope = self._mesh, self._mesh.scope
        regions = {
            name: own
            if isinstance(own, str)
            else CellValues(mesh, mesh.regions[name].astype(float))
            for name, own in scope.regions.items()
        }
        boundaries = {
            name: own if isinstance(own, str) else _sampled(own, facet_centres(mesh))
            for name, own in scope.boundaries.items()
        }
        return {"boundaries": boundaries or None, "regions": regions or None}

    def mesh(self, origin: Origin | None) -> dict[str, Any]:
        """The coarsest mesh that refines to the problem's: a shape by name, any other as a file."""
        meshes = [self._mesh] if self._tied else lineage(self._mesh, uniform=True)
        mesh, refine = meshes[-1], len(meshes) - 1
        if origin and origin.shape and origin.mesh.points is mesh.points:
            return {**origin.shape, "divisions": origin.shape.get("divisions", 8), "refine": refine}
        if mesh.snap is not None:  # a file cannot say that its boundary is curved
            mesh, refine = self._mesh, 0
        write_vtu(self._folder / INPUTS / "mesh.vtu", mesh, mesh.cells)
        groups = self.arrays("groups", arrays) if (arrays := group_arrays(mesh)) else None
        return {"file": f"{INPUTS}/mesh.vtu", "groups": groups, "refine": refine}


def _on_boundary(field: Field | str, problem: Problem, name: str, key: str) -> Field | str:
    """Other fields are stored by samples inside the cells, which would not reach the boundary."""
    if isinstance(field, str | Constant | Expression | CellValues | VertexValues):
        return field
    points = data_points(problem.mesh, name, key, midpoints=not in_time(problem))
    if field.timed and isinstance(mesh := problem.state_mesh, Cylinder):
        each = [_sampled(field.at_time(t), points) for t in np.maximum(mesh.times, mesh.dt)]
        return Series(mesh.times, each).noted(*field.notes).traced(field.provenance)
    return _sampled(field, points)


def _sampled(field: Field, points: Floats) -> Field:
    from ioc_fem.files.stored.fields import Nearest

    return Nearest(points, np.array(field.at(points))).noted(*field.notes).traced(field.provenance)
