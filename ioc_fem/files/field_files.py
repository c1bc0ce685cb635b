"""The files that hold the fields of a result."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ioc_fem.errors import InputError
from ioc_fem.fem.fields import CellValues, Field, VertexValues
from ioc_fem.fem.polynomials import Polynomials
from ioc_fem.files import resolved, stored
from ioc_fem.files.comparisons import comparisons, regions
from ioc_fem.files.series import write_level, write_series, write_signals
from ioc_fem.files.vtu import oriented_cells, write_vtu
from ioc_fem.geometry.components import base_of, flattened, with_components
from ioc_fem.geometry.cylinder import Cylinder, is_signals, space_of
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.model.problem import Problem
from ioc_fem.model.statement import each_case
from ioc_fem.readers.formats import read_raw
from ioc_fem.readers.matrix_file import read_arrays
from ioc_fem.results.cases import ON_CELLS, array_names
from ioc_fem.results.error_bars import ENDS
from ioc_fem.results.result import Result, each_of

SOLUTION = "solution.vtu"
STATE = "state.vtu"  # y, where u and w live on the boundary
FIELDS = f"{resolved.INPUTS}/fields.npz"  # those of a problem in time, at all its steps
ELEMENTS = f"{resolved.INPUTS}/states.npz"  # y itself, where its vertex values are not all of it
_ON_POINTS = {"w": "w", "lambda": "lam"}


def write_fields(result: Result, folder: Path) -> None:
    on, under = base_of(result.mesh), base_of(result.problem.state_mesh)
    on_cells, on_points, states = _arrays(result)
    if isinstance(on, Cylinder):
        np.savez(folder / FIELDS, **on_cells, **on_points, **states)
    on_cells |= comparisons(result, "u")
    of_y = comparisons(result, "y")
    if space_of(on) is space_of(under) or is_signals(under):
        on_points = {k: on_points[k] for k in _ON_POINTS} | states | on_points
        on_cells |= of_y
    elif (states or of_y) and isinstance(under, Cylinder):
        write_series((folder / STATE).with_suffix(".pvd"), under, of_y, states, first=0)
    elif states or of_y:
        write_vtu(folder / STATE, under, oriented_cells(under), of_y | regions(under), states)
    if not isinstance(on, Cylinder):
        write_vtu(folder / SOLUTION, on, oriented_cells(on), on_cells | regions(on), on_points)
    elif on.of_signals:
        write_signals(folder / SOLUTION, on, on_cells, on_points)
    else:
        write_level(folder / SOLUTION, on, on.steps, on_cells, on_points)
        write_series((folder / SOLUTION).with_suffix(".pvd"), on, on_cells, on_points, first=1)
    exact: dict[str, Any] = {
        f"{k}:{name}": own.nodal
        for k, case in enumerate(each_of(result))
        if isinstance(case.state, Polynomials)
        for name, own in {"y": case.state, **case.state.others}.items()
    }
    if exact:
        np.savez(folder / ELEMENTS, **exact)


def _arrays(result: Result) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any]]:
    """Those of `SOLUTION` on the cells and on the points, and the states on their points."""
    cases, evidence = each_of(result), result.evidence
    on_cells, states = dict[str, Any](), dict[str, Any]()
    on_points = {name: getattr(result, attribute) for name, attribute in _ON_POINTS.items()}

    def named(name: str) -> Iterable[tuple[str, Result]]:
        return zip(array_names(name, result.problem), cases, strict=True)

    on_cells |= {own: getattr(case, name) for name in ON_CELLS for own, case in named(name)}
    on_cells |= {"w_unseen": evidence.unseen, "w_indirect": evidence.indirect}
    on_cells |= {} if result.eta is None else {"eta": result.eta}
    for name, case in named("y"):
        if isinstance(case.state, CellValues | VertexValues):
            (on_cells if isinstance(case.state, CellValues) else states)[name] = case.y
        for part, own in getattr(case.state, "others", {}).items():
            states[part + name[1:]] = own.values
    if bars := result.error_bars:
        on_points |= {"w_low": bars.w_low, "w_high": bars.w_high}
        on_cells |= {own: getattr(case.error_bars, k) for k in ENDS[2:4] for own, case in named(k)}
        if bars.y_low is not None and result.state:
            place = on_cells if isinstance(result.state, CellValues) else states
            place |= {"y_low": bars.y_low, "y_high": bars.y_high}
    if result.verdict.at_upper is not None:
        on_cells |= {name: case.verdict.at_upper for name, case in named("at_upper")}
    if result.verdict.contact_upper is not None:
        on_points["contact_upper"] = result.verdict.contact_upper
    return on_cells, on_points, states


def fields_file(folder: Path, problem: Problem) -> Path:
    """The one that holds all of u and w."""
    return folder / (FIELDS if isinstance(problem.control_mesh, Cylinder) else SOLUTION)


def read_fields(folder: Path, problem: Problem) -> tuple[dict[str, Any], list[Field | None]]:
    """Those of u and w by name, and each case's state."""
    with stored.reading(file := fields_file(folder, problem)):
        values, states = _read_solution(file, problem)
    if (folder / ELEMENTS).exists():
        with stored.reading(folder / ELEMENTS):
            arrays = read_arrays(folder / ELEMENTS)
            exact = [_exact_state(arrays, k, problem) for k in range(len(states))]
        states = [new or old for new, old in zip(exact, states, strict=True)]
    if problem.control_mesh.embedded and not all(states):
        with stored.reading(folder / STATE):
            others = _read_states(folder / STATE, problem)
        states = [new or old for new, old in zip(states, others, strict=True)]
    return values, states


def _exact_state(arrays: Mapping[str, Any], case: int, problem: Problem) -> Field | None:
    """Each part has a column for each cell and component."""
    mesh, first = problem.mesh, f"{case}:"
    own = {name.removeprefix(first): arrays[name] for name in arrays if name.startswith(first)}
    parts = {
        name: Polynomials.of(with_components(mesh, nodal.shape[1] // len(mesh.cells)), nodal)
        for name, nodal in own.items()
    }
    return replace(parts.pop("y"), others=parts) if parts else None


def _read_solution(path: Path, problem: Problem) -> tuple[dict[str, Any], list[Field | None]]:
    if isinstance(mesh := problem.control_mesh, Cylinder):
        point_data = dict(read_arrays(path))
        cell_data = {name: [point_data[name]] for k in ON_CELLS for name in array_names(k, problem)}
    else:
        raw = read_raw(path)
        (_, cells), *others = raw.blocks
        same_cells = not others and np.array_equal(np.sort(cells), np.sort(base_of(mesh).cells))
        if not same_cells or len(raw.points) != len(base_of(mesh).points):
            raise InputError(
                f"has another mesh now; judge it with `ioc-fem check {resolved.FILE} {SOLUTION}`"
            )
        cell_data, point_data = raw.cell_data, raw.point_data

    def on_cells(name: str) -> Any:
        return np.array(flattened(cell_data[name][0], mesh), float).reshape(len(mesh.cells))

    def on_points(name: str, on: Mesh = mesh) -> Any:
        return np.array(flattened(point_data[name], on), float).reshape(len(on.points))

    def state(name: str) -> Field | None:
        if name in cell_data:
            return CellValues(mesh, on_cells(name))
        under = problem.state_mesh
        return VertexValues(under, on_points(name, under)) if name in point_data else None

    rows = {name: list(map(on_cells, array_names(name, problem))) for name in ON_CELLS}
    values = {name: np.array(own) if problem.cases else own[0] for name, own in rows.items()}
    values |= {attribute: on_points(name) for name, attribute in _ON_POINTS.items()}
    values["eta"] = on_cells("eta") if "eta" in cell_data else None
    return values, list(map(state, array_names("y", problem)))


def _read_states(path: Path, problem: Problem) -> list[Field | None]:
    mesh, has = problem.state_mesh, [case.operator.has_field_states for case in each_case(problem)]
    arrays = read_raw(path).point_data if any(has) or path.exists() else {}
    return [
        VertexValues(mesh, np.array(flattened(arrays[name], mesh), float).reshape(len(mesh.points)))
        if needed or name in arrays
        else None
        for name, needed in zip(array_names("y", problem), has, strict=True)
    ]
