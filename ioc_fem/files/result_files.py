"""The files of a result, format 1. Whatever was once written must stay readable."""

import csv
import json
import math
import os
from collections.abc import Mapping
from dataclasses import asdict, fields, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.core.residuals import Residuals, Scales
from ioc_fem.csv_text import write_columns
from ioc_fem.errors import InputError
from ioc_fem.fem.fields import CellValues, Field, VertexValues
from ioc_fem.files import problem_file, resolved, stored
from ioc_fem.files.vtu import oriented_cells, write_vtu
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.model.observations.base import State
from ioc_fem.model.observations.state import comparable
from ioc_fem.model.problem import Problem
from ioc_fem.readers.formats import read_raw
from ioc_fem.readers.matrix_file import read_arrays
from ioc_fem.readers.text import read_text
from ioc_fem.results.beta_choice import BetaChoice
from ioc_fem.results.result import Result
from ioc_fem.results.summary import at_bounds
from ioc_fem.solvers.run import Status, Step
from ioc_fem.verdicts.verdict import Verdict

FORMAT = 1
RECORD = "result.json"
SOLUTION = "solution.vtu"
HISTORY = "history.csv"
MESH = f"{resolved.INPUTS}/mesh.npz"  # exact, where a tilted mesh in a .vtu file is rounded
SETS = f"{resolved.INPUTS}/sets.npz"
READINGS = f"{resolved.INPUTS}/readings.npz"
OBSERVED = f"{resolved.INPUTS}/observed.npz"  # a field y_o that a stored operator has built in
MEASUREMENTS = "measurements.csv"
FITTED = f"{resolved.INPUTS}/fitted.npz"  # the same fitted values, in the order of the sets
Folder = str | os.PathLike[str]
_ON_CELLS = ("u", "xi", "p", "mu", "nu")
_ON_POINTS = {"w": "w", "lambda": "lam"}
_HEADLINES = ("stationarity", "lower_bound")  # of a verdict; they stand beside it in the record


def record(result: Result) -> dict[str, Any]:
    """The content of `result.json`. A number that is not finite becomes null."""
    mesh = result.mesh
    content = {
        "format": FORMAT,
        "version": version("ioc-fem"),
        "name": result.problem.name,
        "method": result.problem.solver.method,
        "status": str(result.status),
        "objective": result.objective,
        "beta": result.beta,
        "misfit": result.misfit,
        "misfit_y": result.misfit_y,
        **({"measurements": _fits(result)} if result.fits else {}),
        "norm_grad_w": result.norm_grad_w,
        "at_bounds": at_bounds(result.verdict, mesh),
        "evidence": result.evidence.shares,
        "beta_choice": result.beta_choice and asdict(result.beta_choice),
        "warnings": result.warnings,
        "dimension": mesh.dimension,
        "cells": len(mesh.cells),
        "vertices": len(mesh.points),
        "iterations": result.iterations,
        "residuals": asdict(result.residuals),
        "scales": asdict(result.scales),
        "seconds": result.seconds,
    }
    return dict(for_json(content | verdict_record(result.verdict)))


def _fits(result: Result) -> dict[str, Any]:
    return {
        name: {
            "of": fit.data.of,
            "count": len(fit.fitted),
            "skipped": fit.data.sample.skipped,
            "chi_square_per_measurement": fit.chi_square,
            "outliers": fit.outliers.sum(),
            "worst_rows": fit.data.sample.rows[fit.worst(5)].tolist(),
        }
        for name, fit in result.fits.items()
    }


def verdict_record(verdict: Verdict) -> dict[str, Any]:
    content = verdict.record()
    return {key: content.pop(key) for key in _HEADLINES} | {"verdict": content}


def for_json(value: Any) -> Any:
    """The value in Python's own types, with None for each number that is not finite."""
    if isinstance(value, Mapping):
        return {key: for_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [for_json(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write(result: Result, folder: Path) -> None:
    """Fill an empty folder."""
    mesh = result.mesh
    on_cells = {name: getattr(result, name) for name in _ON_CELLS}
    evidence = result.evidence
    on_cells |= {"w_unseen": evidence.unseen, "w_indirect": evidence.indirect}
    on_cells |= {} if result.eta is None else {"eta": result.eta}
    on_points = {name: getattr(result, attribute) for name, attribute in _ON_POINTS.items()}
    if isinstance(result.state, CellValues | VertexValues):
        (on_cells if isinstance(result.state, CellValues) else on_points)["y"] = result.state.values
    for name, arrays in (("at_upper", on_cells), ("contact_upper", on_points)):
        if (mask := getattr(result.verdict, name)) is not None:
            arrays[name] = mask
    write_vtu(folder / SOLUTION, mesh, oriented_cells(mesh), on_cells, on_points)
    resolved.write(result.problem, result.u, folder)
    np.savez(folder / MESH, **stored.mesh_arrays(mesh), **stored.group_arrays(mesh))
    np.savez(folder / SETS, **result.verdict.arrays())
    _write_observed_state(result, folder)
    if result.fits:
        np.savez(folder / FITTED, *(fit.fitted for fit in result.fits.values()))
        write_columns(folder / MEASUREMENTS, result.table("measurements"))
    with (folder / HISTORY).open("w", newline="", encoding="utf-8") as file:
        noted = any(step.note for step in result.history)
        columns = [f.name for f in fields(Step) if noted or f.name != "note"]
        table = csv.DictWriter(file, columns, extrasaction="ignore")
        table.writeheader()
        for step in result.history:
            table.writerow({key: np.asarray(value).item() for key, value in vars(step).items()})
    (folder / RECORD).write_text(json.dumps(record(result), indent=2) + "\n", "utf-8")


def _write_observed_state(result: Result, folder: Path) -> None:
    if result.readings is not None and isinstance(result.y_o, np.ndarray):
        np.savez(folder / READINGS, y=result.readings, y_o=result.y_o)
    elif isinstance(result.y_o, Field) and (folder / resolved.INPUTS / "operator.npz").exists():
        from ioc_fem.files.stored.fields import field_arrays

        np.savez(folder / OBSERVED, **field_arrays(result.y_o, result.mesh))


def _read_fitted(folder: Path, problem: Problem) -> dict[str, Floats]:
    if not problem.measurements:
        return {}
    with stored.reading(folder / FITTED):
        arrays = read_arrays(folder / FITTED)
        return {
            name: np.asarray(arrays[f"arr_{i}"], np.float64).reshape(own.sample.values.shape)
            for i, (name, own) in enumerate(problem.measurements.items())
        }


def _read_observed_state(
    folder: Path, problem: Problem, state: Field | None
) -> tuple[Floats | None, State | None]:
    if (folder / READINGS).exists():
        with stored.reading(folder / READINGS):
            arrays = read_arrays(folder / READINGS)
            y = np.asarray(arrays["y"], np.float64).ravel()
            return y, np.asarray(arrays["y_o"], np.float64).reshape(y.shape)
    if (folder / OBSERVED).exists():
        from ioc_fem.files.stored.fields import restore_field

        return None, restore_field(folder / OBSERVED)
    return None, comparable(problem, state)


def read_record(folder: Path) -> dict[str, Any]:
    """`result.json`, if it is one of ours in a format that this version knows."""
    with stored.reading(folder):
        if not folder.is_dir():
            raise InputError("is not a folder" if folder.exists() else "no such folder")
        if not (folder / RECORD).exists():
            raise InputError(f"is not a result folder: it has no {RECORD}")
    return stored.read_json(folder / RECORD, FORMAT)


def read_problem(folder: Folder) -> Problem:
    """The problem, on the very mesh that it was solved on."""
    folder = Path(folder)
    name = str(read_record(folder).get("name", folder.name))
    with stored.reading(folder / MESH):
        mesh = stored.restore_mesh(read_arrays(folder / MESH))
    path = folder / resolved.FILE
    return replace(problem_file.build(path, str(path), {}, mesh), name=name)


def read(folder: Folder) -> Result:
    """The result as it was written, bit for bit."""
    folder = Path(folder)
    problem, content = read_problem(folder), read_record(folder)
    with stored.reading(folder / SOLUTION):
        values, state = _read_solution(folder / SOLUTION, problem.mesh)
    with stored.reading(folder / SETS):
        sets = read_arrays(folder / SETS)
        if {array.shape for array in sets.values()} - {values["u"].shape, values["w"].shape}:
            raise ValueError("the sets do not fit the mesh")
    with stored.reading(folder / HISTORY):
        history = tuple(map(_step, csv.DictReader(read_text(folder / HISTORY).split("\n"))))
    readings, y_o = _read_observed_state(folder, problem, state)
    fitted = _read_fitted(folder, problem)
    with stored.reading(folder / RECORD):
        verdict = content["verdict"] | {key: content[key] for key in _HEADLINES}
        choice = content.get("beta_choice")
        return Result(
            **values,
            problem=problem,
            status=Status(content["status"]),
            objective=_number(content["objective"]),
            residuals=Residuals(*_numbers(content["residuals"], Residuals)),
            scales=Scales(*_numbers(content["scales"], Scales)),
            verdict=Verdict.restore(verdict, sets),
            iterations=int(content["iterations"]),
            seconds={key: _number(value) for key, value in content["seconds"].items()},
            history=history,
            state=state,
            readings=readings,
            y_o=y_o,
            fitted=fitted,
            beta_choice=BetaChoice.restore(choice) if choice else None,
            warnings=tuple(map(str, content.get("warnings", ()))),
        )


def _read_solution(path: Path, mesh: Mesh) -> tuple[dict[str, Any], Field | None]:
    raw = read_raw(path)
    (_, cells), *others = raw.blocks
    same_cells = not others and np.array_equal(np.sort(cells), np.sort(mesh.cells))
    if not same_cells or len(raw.points) != len(mesh.points):
        raise InputError(
            f"has another mesh now; judge it with `ioc-fem check {resolved.FILE} {SOLUTION}`"
        )

    def on_cells(name: str) -> Any:
        return np.array(raw.cell_data[name][0], float).reshape(len(cells))

    def on_points(name: str) -> Any:
        return np.array(raw.point_data[name], float).reshape(len(mesh.points))

    values = {name: on_cells(name) for name in _ON_CELLS}
    values |= {attribute: on_points(name) for name, attribute in _ON_POINTS.items()}
    values["eta"] = on_cells("eta") if "eta" in raw.cell_data else None
    if "y" in raw.cell_data:
        return values, CellValues(mesh, on_cells("y"))
    return values, VertexValues(mesh, on_points("y")) if "y" in raw.point_data else None


def _number(value: Any) -> float:
    return math.nan if value is None else float(value)


def _numbers(content: Mapping[str, Any], holder: type) -> list[float]:
    return [_number(content.get(field.name)) for field in fields(holder)]


def _step(row: Mapping[str, str]) -> Step:
    rho = float(row["rho"]) if row["rho"] else None
    residual, objective = float(row["residual"]), float(row["objective"])
    cells, krylov = int(row["cells"]), int(row["krylov"])
    return Step(cells, row["kind"], residual, objective, rho, krylov, row.get("note") or "")
