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
from ioc_fem.fem.fields import Field
from ioc_fem.fem.vectors import Listed, entries_of
from ioc_fem.files import problem_file, resolved, stored
from ioc_fem.files.field_files import (
    read_fields,
    write_fields,
)
from ioc_fem.geometry.components import count_of
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.model.observations.state import comparable
from ioc_fem.model.problem import Problem
from ioc_fem.model.statement import each_case
from ioc_fem.readers.matrix_file import read_arrays
from ioc_fem.readers.provenance import Provenance
from ioc_fem.readers.text import read_text
from ioc_fem.results.beta_choice import BetaChoice
from ioc_fem.results.cases import Outcome
from ioc_fem.results.error_bars import ErrorBars, bars_record
from ioc_fem.results.estimates import Estimate, Search, stored_number
from ioc_fem.results.result import Result, each_of
from ioc_fem.results.sources import kept_apart
from ioc_fem.results.summary import at_bounds
from ioc_fem.solvers.run import Status, Step
from ioc_fem.verdicts.verdict import Verdict

FORMAT = 1
RECORD = "result.json"
HISTORY = "history.csv"
MESH = f"{resolved.INPUTS}/mesh.npz"  # exact, where a tilted mesh in a .vtu file is rounded
SETS = f"{resolved.INPUTS}/sets.npz"
ERROR_BARS = f"{resolved.INPUTS}/error_bars.npz"
READ = f"{resolved.INPUTS}/read.json"  # as in `Origin`
READINGS = "readings.npz"
OBSERVED = "observed.npz"  # a field y_o that a stored operator has built in
MEASUREMENTS = "measurements.csv"
FITTED = "fitted.npz"  # the same fitted values, in the order of the sets
Folder = str | os.PathLike[str]
_HEADLINES = ("stationarity", "lower_bound")  # of a verdict; they stand beside it in the record


def record(result: Result) -> dict[str, Any]:
    """The content of `result.json`. A number that is not finite becomes null."""
    mesh, on = result.problem.mesh, result.mesh
    content = {
        "format": FORMAT,
        "version": version("ioc-fem"),
        "name": result.problem.name,
        "method": result.problem.solver.method,
        "status": str(result.status),
        "objective": result.objective,
        **({"predicted": True} if result.predicted else {}),
        **_parameters(result),
        "beta": result.beta if result.problem.w is None else None,
        **_fit(result),
        "norm_grad_w": result.norm_grad_w,
        "at_bounds": at_bounds(result.verdict, on),
        "evidence": result.evidence.shares,
        **({"error_bars": bars_record(result.error_bars, on)} if result.error_bars else {}),
        "beta_choice": result.beta_choice and asdict(result.beta_choice),
        "warnings": result.warnings,
        **({"units": units} if (units := result.units.record()) else {}),
        "dimension": mesh.dimension,
        "cells": len(mesh.cells),
        "vertices": len(mesh.points),
        **(
            {"control": {"cells": len(on.cells), "vertices": len(on.points)}}
            if on is not mesh
            else {}
        ),
        "iterations": result.iterations,
        "residuals": asdict(result.residuals),
        "scales": asdict(result.scales),
        "seconds": result.seconds,
    }
    cases = {name: _case(case) for name, case in result.cases.items()}
    content |= verdict_record(result.verdict) | ({"cases": cases} if cases else {})
    return dict(for_json(content))


def _parameters(result: Result) -> dict[str, Any]:
    if not result.parameters:
        return {}
    search = result.parameter_search
    estimates = {name: own.record() for name, own in result.parameters.items()}
    return {"parameters": estimates, "parameter_search": search and vars(search)}


def _case(case: Result) -> dict[str, Any]:
    return {
        "objective": case.objective,
        **_fit(case),
        "at_bounds": at_bounds(case.verdict, case.mesh),
        "evidence": case.evidence.shares,
        "stationarity": asdict(case.stationarity),
        "measures": case.verdict.measures,
    }


def _fit(result: Result) -> dict[str, Any]:
    sets = {
        name: {
            "of": fit.data.of,
            "count": len(fit.fitted),
            "skipped": fit.data.sample.skipped,
            "chi_square_per_measurement": fit.chi_square,
            "error": fit.error,
            "outliers": fit.outliers.sum(),
            "worst_rows": fit.data.sample.rows[fit.worst(5)].tolist(),
        }
        for name, fit in result.fits.items()
    }
    sizes = {"misfit": result.misfit, "misfit_y": result.misfit_y}
    return sizes | ({"measurements": sets} if sets else {})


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


def write(result: Result, folder: Path, dense: bool = True) -> None:
    """Fill an empty folder. `dense` allows an operator to be stored by all its entries."""
    mesh = result.problem.mesh
    resolved.write(result.problem, result.u, folder, dense)
    write_fields(result, folder)
    np.savez(folder / MESH, **stored.mesh_arrays(mesh), **stored.group_arrays(mesh))
    np.savez(folder / SETS, **result.verdict.arrays())
    for case, place in zip(each_of(result), _places(folder, result.problem), strict=True):
        _write_outcome(case, place)
    if known := kept_apart(result.problem, resolved.kind_of(result.problem.operator) is None):
        (folder / READ).write_text(json.dumps({key: own.stored() for key, own in known.items()}))
    if result.error_bars:
        np.savez(folder / ERROR_BARS, **result.error_bars.arrays())
    if result.fits:
        write_columns(folder / MEASUREMENTS, result.table("measurements"))
    with (folder / HISTORY).open("w", newline="", encoding="utf-8") as file:
        noted = any(step.note for step in result.history)
        columns = [f.name for f in fields(Step) if noted or f.name != "note"]
        table = csv.DictWriter(file, columns, extrasaction="ignore")
        table.writeheader()
        for step in result.history:
            table.writerow({key: np.asarray(value).item() for key, value in vars(step).items()})
    (folder / RECORD).write_text(json.dumps(record(result), indent=2) + "\n", "utf-8")


def _places(folder: Path, problem: Problem) -> list[Path]:
    """Where each case keeps what its fit needs."""
    inputs = folder / resolved.INPUTS
    return [inputs / f"case-{k + 1}" for k in range(len(problem.cases))] or [inputs]


def _write_outcome(case: Result, place: Path) -> None:
    def save(name: str, *unnamed: Floats, **arrays: Any) -> None:
        place.mkdir(exist_ok=True)
        np.savez(place / name, *unnamed, **arrays)

    if case.readings is not None:
        save(READINGS, y=case.readings, **({"y_o": case.y_o} if case.y_o is not None else {}))
    elif isinstance(case.y_o, Field) and resolved.kind_of(case.problem.operator) is None:
        from ioc_fem.files.stored.fields import field_arrays

        for number, own in enumerate(entries_of(case.y_o)):
            save(_observed(number), **field_arrays(own, case.problem.mesh))
    if case.fits:
        save(FITTED, *(fit.fitted for fit in case.fits.values()))


def _observed(component: int) -> str:
    return OBSERVED.replace(".", f"-{component}.") if component else OBSERVED


def _read_outcome(place: Path, case: Problem, state: Field | None, objective: float) -> Outcome:
    found = Outcome(objective, state)
    if case.measurements:
        with stored.reading(place / FITTED):
            arrays = read_arrays(place / FITTED)
            fitted = {
                name: np.asarray(arrays[f"arr_{i}"], np.float64).reshape(own.sample.values.shape)
                for i, (name, own) in enumerate(case.measurements.items())
            }
        found = replace(found, fitted=fitted)
    if (place / READINGS).exists():
        with stored.reading(place / READINGS):
            arrays = read_arrays(place / READINGS)
            y = np.asarray(arrays["y"], np.float64).ravel()
            y_o = None if case.y_o is None else np.asarray(arrays["y_o"], float).reshape(y.shape)
            return replace(found, readings=y, y_o=y_o)
    if (place / OBSERVED).exists():
        from ioc_fem.files.stored.fields import restore_field

        files = (place / _observed(number) for number in range(count_of(case.state_mesh)))
        entries = [restore_field(file) for file in files if file.exists()]
        return replace(found, y_o=Listed(entries) if entries[1:] else entries[0])
    return replace(found, y_o=comparable(case, state))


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
    name, path = str(read_record(folder).get("name", folder.name)), folder / resolved.FILE
    problem = problem_file.build(path, str(path), {}, read_mesh(folder))
    with stored.reading(folder / READ):
        texts = json.loads(read_text(folder / READ)) if (folder / READ).exists() else {}
        known = {key: Provenance.restore(text) for key, text in texts.items()}
    return replace(
        problem, name=name, origin=problem.origin and replace(problem.origin, read=known)
    )


def read_mesh(folder: Path) -> Mesh:
    with stored.reading(folder / MESH):
        return stored.restore_mesh(read_arrays(folder / MESH))


def read(folder: Folder) -> Result:
    """The result as it was written, bit for bit."""
    folder = Path(folder)
    problem, content = read_problem(folder), read_record(folder)
    values, states = read_fields(folder, problem)
    with stored.reading(folder / SETS):
        sets = read_arrays(folder / SETS)
        if {array.shape for array in sets.values()} - {values["u"].shape, values["w"].shape}:
            raise ValueError("the sets do not fit the mesh")
    if "error_bars" in content:
        with stored.reading(folder / ERROR_BARS):
            arrays = read_arrays(folder / ERROR_BARS)
            values["error_bars"] = ErrorBars.restore(arrays, values["w"], values["u"])
    with stored.reading(folder / HISTORY):
        history = tuple(map(_step, csv.DictReader(read_text(folder / HISTORY).split("\n"))))
    with stored.reading(folder / RECORD):
        misfits = [
            stored_number(content["cases"][name]["objective"]) for name in problem.cases
        ] or [0.0]
    outcomes = tuple(
        map(_read_outcome, _places(folder, problem), each_case(problem), states, misfits)
    )
    values |= {"state": None, "outcomes": outcomes} if problem.cases else vars(outcomes[0])
    with stored.reading(folder / RECORD):
        verdict = content["verdict"] | {key: content[key] for key in _HEADLINES}
        values["objective"] = stored_number(content["objective"])
        choice, search = content.get("beta_choice"), content.get("parameter_search")
        return Result(
            **values,
            problem=problem,
            status=Status(content["status"]),
            residuals=Residuals(*_numbers(content["residuals"], Residuals)),
            scales=Scales(*_numbers(content["scales"], Scales)),
            verdict=Verdict.restore(verdict, sets),
            iterations=int(content["iterations"]),
            seconds={key: stored_number(value) for key, value in content["seconds"].items()},
            history=history,
            parameters={k: Estimate.restore(v) for k, v in content.get("parameters", {}).items()},
            parameter_search=Search.restore(search) if search else None,
            predicted=bool(content.get("predicted")),
            beta_choice=BetaChoice.restore(choice) if choice else None,
            warnings=tuple(map(str, content.get("warnings", ()))),
        )


def _numbers(content: Mapping[str, Any], holder: type) -> list[float]:
    return [stored_number(content.get(field.name)) for field in fields(holder)]


def _step(row: Mapping[str, str]) -> Step:
    rho = float(row["rho"]) if row["rho"] else None
    residual, objective = float(row["residual"]), float(row["objective"])
    cells, krylov = int(row["cells"]), int(row["krylov"])
    return Step(cells, row["kind"], residual, objective, rho, krylov, row.get("note") or "")
