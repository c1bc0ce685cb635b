"""The figures and `report.html` of one result."""

from __future__ import annotations

from dataclasses import asdict, fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ioc_fem.fem.fields import CellValues, Constant, Expression, Field, Function, VertexValues
from ioc_fem.plots.html import REPORT, Picture, Section, Table, page, render
from ioc_fem.postprocess.result import Result
from ioc_fem.problem.problem import Problem
from ioc_fem.solvers.run import Status

MODEL = (
    "Upper level: minimise c(u) + β/2 ‖∇w‖² + ⟨ζ, w⟩ over w ≥ w_a.",
    "Lower level: u minimises ½‖Su − y_d‖² + α/2 ‖u − w‖² over u ≥ u_a.",
)
CONCEPTS = {
    "S": "μ ≤ 0 and ν ≤ 0",
    "B": "no feasible descent direction",
    "M": "μν = 0, or both negative",
    "C": "μν ≥ 0",
    "A": "μ ≤ 0 or ν ≤ 0",
    "W": "no sign condition",
}
ANSWERS = {True: "holds", False: "fails", None: "undecided"}


def write_report(
    result: Result,
    folder: Path,
    *,
    figures: bool = True,
    suffix: str = "png",
    separate: bool = False,
) -> None:
    """Put the figures and the report into a result folder that is being made."""
    files: dict[str, bytes] = {}
    pictures: dict[str, Picture] = {}
    if figures:
        from ioc_fem.plots.result_figures import figure_specs

        files, pictures = render(figure_specs(result, separate), suffix)
    for name, content in (files | {REPORT: _report(result, pictures)}).items():
        (folder / name).write_bytes(content)


def _report(result: Result, pictures: dict[str, Picture]) -> bytes:
    def shown(*names: str) -> list[Picture]:
        return [pictures[name] for name in names if name in pictures]

    verdict, converged = result.verdict, result.status == Status.CONVERGED
    status = "Converged" if converged else f"Not converged ({result.status.replace('_', ' ')})"
    headline = f"{status}, with objective {result.objective:.10g}: {verdict.summary()}."
    concepts = [
        (name, meaning, ANSWERS[getattr(verdict.stationarity, name)], verdict.reasons.get(name, ""))
        for name, meaning in CONCEPTS.items()
    ]
    details = {k: v for k, v in verdict.details().items() if k not in ("stationarity", "undecided")}
    residuals = [(k.replace("_", " "), f"{v:.1e}") for k, v in asdict(result.residuals).items()]
    run = {
        "status": str(result.status),
        "steps": f"{result.iterations} on this mesh, {len(result.history)} in all",
        "seconds": ", ".join(f"{name} {value:.2f}" for name, value in result.seconds.items()),
    }
    sections = [
        Section("Problem", MODEL, describe(result.problem)),
        Section("Solution", pictures=shown("fields", "slices", "surface")),
        Section(
            "Stationarity",
            ["Verdicts are about the discrete problem. Sign conditions apply on biactive cells."],
            details,
            [Table(("concept", "condition", "verdict", "why"), concepts, range(4))],
            shown("stationarity"),
        ),
        Section(
            "Solver",
            facts=run,
            tables=[Table(("condition", "relative L² residual"), residuals, [0])],
            pictures=shown("history"),
        ),
    ]
    return page(result.problem.name, headline, converged and bool(verdict.stationarity.M), sections)


def describe(problem: Problem) -> dict[str, str]:
    """The problem's data, as labelled lines."""
    mesh, solver = problem.mesh, problem.solver
    cells = ("intervals", "triangles", "tetrahedra")[mesh.dimension - 1]
    weighted = as_text(problem.weight) != "1"
    tracking = "½ ∫ weight (u − u_o)²" if weighted else "½‖u − u_o‖²"
    upper = {"u_o": problem.u_o, "weight": problem.weight if weighted else None}
    upper |= {"β": problem.beta, "ζ": problem.zeta, "w_a": problem.w_a}
    settings = {"tolerance": solver.tolerance, "time_limit": solver.time_limit, **solver.options}
    return {
        "mesh": f"{len(mesh.cells):,} {cells}, {len(mesh.points):,} vertices, "
        f"measure {mesh.measures.sum():.6g}, h = {mesh.h:.4g}",
        "operator S": as_text(problem.operator),
        "lower level": _listed({"α": problem.alpha, "y_d": problem.y_d, "u_a": problem.u_a}),
        "upper level": _listed(upper),
        "c(u)": tracking if problem.objective is None else as_text(problem.objective),
        "method": f"{solver.method}; {_listed(settings)}",
    }


def _listed(values: dict[str, Any]) -> str:
    return ", ".join(f"{k} = {as_text(v)}" for k, v in values.items() if v is not None)


def as_text(value: Any) -> str:
    """A field, an operator or a setting in few words."""
    match value:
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
        case list() | tuple() | np.ndarray() if getattr(value, "size", 0) <= 24 and _short(value):
            return as_text(value[0]) if len(value) == 1 else f"[{', '.join(map(as_text, value))}]"
        case list() | tuple():
            return f"a list of {len(value):,}"
    if hasattr(value, "shape"):
        return f"an array of shape {value.shape}"
    name = type(value).__name__
    if is_dataclass(value):
        return (
            f"{name}({_listed({f.name: getattr(value, f.name) for f in fields(value) if f.repr})})"
        )
    return name


def _short(values: Any) -> bool:
    return getattr(values, "ndim", 1) > 0 and len(values) <= 12
