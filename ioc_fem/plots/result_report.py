"""The figures and `report.html` of one result."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ioc_fem.datum import Kind, data_of
from ioc_fem.fem.fields import CellValues, Constant, Expression, Field, Function, VertexValues
from ioc_fem.fem.vectors import Listed
from ioc_fem.geometry.components import count_of
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.in_memory import in_memory
from ioc_fem.model.measurement_set import MeasurementSet
from ioc_fem.model.problem import Problem
from ioc_fem.plots.case_tags import case_tags
from ioc_fem.plots.drawings import Drawings, draw_all
from ioc_fem.plots.html import REPORT, Section, page
from ioc_fem.plots.mathml import model, terms_of
from ioc_fem.plots.table import Column, Table
from ioc_fem.readers.parameters import Derived
from ioc_fem.readers.unknown import Unknown
from ioc_fem.results.result import Result
from ioc_fem.results.sources import data_lines, headed, kind_of
from ioc_fem.results.summary import (
    control_of,
    fit_lines,
    lead_lines,
    parameter_lines,
    verdict_lines,
    warnings_of,
)
from ioc_fem.results.tables import places_of
from ioc_fem.solvers.run import Status

CONCEPTS = {
    "S": "μ ≤ 0 and ν ≤ 0",
    "B": "no feasible descent direction",
    "M": "μν = 0, or both negative",
    "C": "μν ≥ 0",
    "A": "μ ≤ 0 or ν ≤ 0",
    "W": "no sign condition",
}
RESIDUALS = Column("condition"), Column("relative L² residual", form=".1e")
WORST_ROWS = 8
ABOUT = "Verdicts are about the discrete problem. Sign conditions apply on biactive cells."
ERRORS = (
    "Each value has its standard error, which takes the model to be right and the errors of the "
    "data to be independent."
)
MEANING = (
    "The reference control w is the controller's preference: what it would do if it had no bounds "
    "and did not care about the state. The control u is what it does, and the state y is the "
    "effect of u."
)
REMEDY = "run the command error-bars on this folder, or call with_error_bars() in Python"
ANSWERS = {True: "holds", False: "fails", None: "undecided"}


def write_report(
    result: Result,
    folder: Path,
    *,
    figures: bool = True,
    suffix: str = "png",
    separate: bool = False,
    width: float | None = None,
) -> None:
    """Put the figures and the report into a result folder that is being made."""

    def specs() -> Any:
        from ioc_fem.plots.result_figures import figure_specs

        return figure_specs(result, separate)

    drawn = draw_all(specs, suffix, width) if figures else Drawings()
    for name, content in (drawn.files | {REPORT: _report(result, drawn)}).items():
        (folder / name).write_bytes(content)


def _report(result: Result, drawn: Drawings) -> bytes:
    verdict, converged = result.verdict, result.status == Status.CONVERGED
    concepts = [
        (name, meaning, ANSWERS[getattr(verdict.stationarity, name)], verdict.reasons.get(name, ""))
        for name, meaning in CONCEPTS.items()
    ]
    details = verdict_lines(verdict, result.problem)
    details = {k: v for k, v in details.items() if k not in ("stationarity", "undecided")}
    residuals = [(k.replace("_", " "), v) for k, v in asdict(result.residuals).items()]
    run = {
        "status": str(result.status),
        "steps": f"{result.iterations} on this mesh, {len(result.history)} in all",
        "seconds": ", ".join(f"{name} {value:.2f}" for name, value in result.seconds.items()),
    }
    formulas = model(terms_of(result.problem))[result.predicted :]
    found, lead = parameter_lines(result), lead_lines(result, REMEDY)
    values = {label: text for label, text in lead.items() if label.startswith("parameter ")}
    solution = ["signals", "trajectories", "snapshots", "fields", "slices"]
    solution += [f"fields_{k}" for k in range(count_of(result.mesh))]
    # A prediction is about u, and the figure of the error bars begins with w.
    first = drawn.pictures("error_bars", "fields" if result.predicted else "w")[:1]
    if result.problem.w is not None and not result.predicted:  # that w is no finding
        first, solution = drawn.pictures("profiles"), [*solution, "error_bars"]
    rest = [own for own in drawn.pictures(*solution, "surface") if own not in first]
    opening = Section("", [] if result.predicted else [MEANING], lead, pictures=first)
    sections = [
        Section(
            "Prediction" if result.predicted else "Fit",
            (),
            {label: text for label, text in fit_lines(result).items() if label not in found},
            _case_table(result),
            drawn.pictures("measurements", "fit", "beta"),
        ),
        Section(
            "Parameters",
            [ERRORS] * bool(values),
            values | found,
            pictures=[own for own in drawn.pictures("profiles") if own not in first],
        ),
        Section("Data", (), data_lines(result.problem), _worst_rows(result)),
        Section("Solution", pictures=rest),
    ]
    problem = Section("Problem", (), describe(result.problem), formulas=formulas)
    top: dict[str, Any] = {"warnings": warnings_of(result), "opening": opening}
    if result.predicted:
        title = f"{result.problem.name}: prediction"
        return page(title, headline(result), converged, [*sections, problem], **top)
    for tag, case in case_tags(result).items() if result.outcomes else ():
        pictures = drawn.pictures(*(k + tag for k in ("fit", *solution, "stationarity")))
        sections.append(Section(f"Case {case.part}", pictures=pictures))
    sections += [
        problem,
        Section(
            "Stationarity",
            [ABOUT + f" Here {fixed}." if (fixed := verdict.reasons.get("parameters")) else ABOUT],
            details,
            [Table([*map(Column, ("concept", "condition", "verdict", "why"))], concepts)],
            drawn.pictures("stationarity"),
        ),
        Section("Solver", (), run, [Table(RESIDUALS, residuals)], drawn.pictures("history")),
    ]
    return page(result.problem.name, headline(result), is_sound(result), sections, **top)


def is_sound(result: Result) -> bool:
    """If not, its `headline` comes before all else."""
    return result.status == Status.CONVERGED and bool(result.predicted or result.stationarity.M)


def _case_table(result: Result) -> list[Table]:
    columns = Column("case"), Column("its part of the objective", form=".6g"), Column("verdict")
    rows = [(name, own.objective, own.verdict.concept()) for name, own in result.cases.items()]
    return [Table(columns, rows)] if rows else []


def _worst_rows(result: Result) -> list[Table]:
    tables, units = [], result.units
    for fit in result.fits.values():
        rows, sample = fit.worst(WORST_ROWS), fit.data.sample
        unit = fit.data.unit
        numbers = {
            units.heading(k, kind_of(k)) if k != "component" else k: x[rows]
            for k, x in places_of(fit, result.problem).items()
            if np.isfinite(x).all()
        } | {
            headed("measured", unit): sample.values[rows],
            headed("σ", unit): fit.data.deviations[rows],
            headed("predicted" if result.predicted else "fitted", unit): fit.fitted[rows],
            "residual / σ": fit.residuals[rows],
        }
        columns = [Column("where"), *(Column(name, form=".4g") for name in numbers)]
        body = list(zip(map(sample.place, rows), *numbers.values(), strict=True))
        tables.append(Table(columns, body, f"The worst rows of {fit.label}"))
    return tables


def headline(result: Result) -> str:
    status = f"Not converged ({result.status.replace('_', ' ')})"
    status = "Converged" if result.status == Status.CONVERGED else status
    if result.predicted:
        return f"{status}: the lower level of a new run, with the w that was learnt."
    return f"{status}, with objective {result.objective:.10g}: {result.verdict.summary()}."


def describe_mesh(mesh: Mesh) -> str:
    cells = ("intervals", "triangles", "tetrahedra")[mesh.dimension - 1]
    return (
        f"{len(mesh.cells):,} {cells}, {len(mesh.points):,} vertices, "
        f"measure {mesh.measures.sum():.6g}, h = {mesh.h:.4g}"
    )


def describe(problem: Problem) -> dict[str, str]:
    """The problem's data, as labelled lines."""
    mesh, solver = problem.mesh, problem.solver
    levels: dict[str, dict[str, Any]] = {"lower": {}, "upper": {}}
    for entry in data_of(problem):
        if entry.kind is not Kind.OBJECTIVE:
            levels[entry.table][entry.symbol] = getattr(problem, entry.name)
    if problem.weight == Constant(1.0):
        del levels["upper"]["weight"]
    for name in ("w_0", "w_free"):
        if levels["upper"][name] in (Constant(0.0), False):
            del levels["upper"][name]
    for name in ("time_weight", "smoothness"):
        if levels["upper"][name] == 1:
            del levels["upper"][name]
    if problem.y_o is None and problem.gamma == 1:
        del levels["upper"]["γ"]
    if problem.w is not None:  # there is no prior
        shared = [entry.symbol for entry in data_of(problem) if entry.shared]
        levels["upper"] = {k: v for k, v in levels["upper"].items() if k not in shared}
    borrowed = getattr(problem.cases, "borrowed", ())
    for entry in (entry for entry in data_of(problem) if entry.key in borrowed):
        levels[entry.table].pop(entry.symbol, None)
    own = {k: v for k, v in problem.parameters.items() if f"parameters.{k}" not in borrowed}
    names = {
        "parameters": _listed(own),
        "regions": _parts(mesh.regions, problem.regions),
        "boundary parts": _parts(mesh.boundaries, problem.boundaries),
    }
    settings = {"tolerance": solver.tolerance, "time_limit": solver.time_limit, **solver.options}
    return {
        "mesh": describe_mesh(mesh),
        **({"control": control_of(problem)} if problem.control_mesh is not mesh else {}),
        **{label: text for label, text in names.items() if text},
        "operator S": as_text(problem.operator),
        **{f"{table} level": _listed(data) for table, data in levels.items() if _listed(data)},
        **{f"case {name}": _changes(tables) for name, tables in problem.cases.items()},
        **({} if problem.objective is None else {"c(u)": as_text(problem.objective)}),
        "method": f"{solver.method}; {_listed(settings)}",
    }


def _changes(tables: Mapping[str, Any]) -> str:
    keys: dict[str, Any] = {}
    for name, table in tables.items():
        own = table.items() if isinstance(table, dict) else [(name, table)]
        keys |= {key: "none" if value is None else value for key, value in own}
    return _listed(keys) or "as above"


def _parts(names: Iterable[str], conditions: Mapping[str, Any]) -> str:
    listed = [f"{n} ({as_text(conditions[n])})" if n in conditions else n for n in names]
    return ", ".join(listed[:40]) + ", …" * (len(listed) > 40)


def _listed(values: dict[str, Any]) -> str:
    return ", ".join(f"{k} = {as_text(v)}" for k, v in values.items() if v is not None)


def as_text(value: Any) -> str:
    """A field, an operator or a setting in few words."""
    match value:
        case Field() if value.provenance and value.provenance.file:
            return f"data from {value.provenance.file}" + f" ({'; '.join(value.notes)})" * bool(
                value.notes
            )
        case Field() if value.notes:
            return f"{as_text(value.noted())} ({'; '.join(value.notes)})"
        case MeasurementSet(of, sample, sigma, loss):
            source = f" in {Path(sample.file).name}" * bool(sample.file)
            deviation = "σ by row" if sample.sigma is not None else f"σ = {as_text(sigma or 1)}"
            robust = f", Huber beyond {as_text(value.threshold)} σ" * (loss == "huber")
            return f"{len(sample.values):,} values of {of}{source} ({deviation}{robust})"
        case Listed(entries):
            return as_text(list(entries))
        case bool():
            return str(value).lower()
        case Unknown():
            guess = f", guessed {value.guess:g} ± {value.sigma:g}" if value.sigma else ""
            span = f"unknown in [{value.low:g}, {value.high:g}]{guess}"
            return f"{value:.6g} ({span})" if value.settled else span
        case Derived():
            return f"{value.formula.text} = {value:.12g}"
        case dict():
            return f"{{{_listed(value)}}}"
        case Constant(number) | float(number):
            return f"{number:.12g}"
        case Expression(formula):
            return str(formula.text)
        case Function():
            return "a Python function"
        case CellValues() | VertexValues():
            places = "cells" if isinstance(value, CellValues) else "vertices"
            return f"data on {len(value.values):,} {places}"
        case Field():
            return "measured data"
        case str() | int() | np.number():
            return str(value)
        case list() | tuple() if len(value) > 12:
            return f"a list of {len(value):,}"
        case np.ndarray() if value.ndim and value.size <= 24 and len(value) <= 12:
            return as_text(list(value))
        case list() | tuple():
            return as_text(value[0]) if len(value) == 1 else f"[{', '.join(map(as_text, value))}]"
    if held := in_memory(value):
        return str(held)
    if hasattr(value, "shape"):
        return f"an array of shape {value.shape}"
    if is_dataclass(value):
        own = {field.name: getattr(value, field.name) for field in fields(value) if field.repr}
        return f"{type(value).__name__}({_listed(own)})"
    return type(value).__name__
