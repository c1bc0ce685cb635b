"""A result as labelled lines, for a terminal, a report or a notebook."""

import shlex
from collections.abc import Mapping
from itertools import combinations
from math import isfinite, nan
from pathlib import Path
from typing import Any

import numpy as np

from ioc_fem.arrays import Mask
from ioc_fem.csv_text import printable
from ioc_fem.geometry.components import Components, base_of, count_of
from ioc_fem.geometry.cylinder import Cylinder, is_signals, space_of
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.model.prior import held_in
from ioc_fem.model.problem import Problem
from ioc_fem.readers.text import plural
from ioc_fem.results.answers import about_fit, about_uncertainty, about_w
from ioc_fem.results.cases import verdict_in
from ioc_fem.results.error_bars import in_words, of_a_prediction
from ioc_fem.results.result import Result, each_of
from ioc_fem.results.sources import data_lines
from ioc_fem.solvers.run import Status
from ioc_fem.verdicts.verdict import Verdict

IN_PYTHON = "call with_error_bars()"


def as_text(result: Result, folder: Path | None = None) -> str:
    """The whole summary. With a `folder`, its advice is for the command line."""
    remedy = f"run `ioc-fem error-bars {shlex.quote(str(folder))}`" if folder else IN_PYTHON
    good, run = result.status == Status.CONVERGED, _run_lines(result)
    lines = {} if good else {"status": run["status"]}
    for number, text in enumerate(warnings_of(result), 1):
        lines["warning" + f" {number}" * (number > 1)] = text
    lines |= lead_lines(result, remedy) | fit_lines(result) | data_lines(result.problem) | run
    if "undecided" in lines and not result.verdict.certified and result.stationarity.W:
        lines["undecided"] += f"; {'--certify' if folder else 'certify=True'} tries them all"
    return aligned(
        _title(result), lines | ({"report": str(folder / "report.html")} if folder else {})
    )


def aligned(title: str, lines: Mapping[str, str]) -> str:
    width = max(map(len, lines))
    rows = (f"  {label:<{width}}  {text}" for label, text in lines.items())
    return "\n".join(map(printable, [title, *rows]))


def _title(result: Result) -> str:
    problem, mesh = result.problem, result.problem.mesh
    sizes = [f"{len(mesh.cells):,} cells, {len(mesh.points):,} vertices"]
    sizes = [] if is_signals(problem.state_mesh) else sizes
    sizes += [control_of(problem)] * (problem.control_mesh is not mesh)
    sizes += [plural(len(result.outcomes), "case")] * bool(result.outcomes)
    return f"{problem.name}{', predicted' * result.predicted}: {', '.join(sizes)}"


def _run_lines(result: Result) -> dict[str, str]:
    status = str(result.status).replace("_", " ")
    if result.status != Status.CONVERGED:
        kept = "feasible point" if result.residuals.lower_level < 1e-6 else "iterate"
        status = f"NOT CONVERGED ({status}); this is the best {kept}"
    if result.predicted:  # there is nothing to optimise, and so no verdict
        return {"status": status}
    return {
        "status": f"{status}, {plural(result.iterations, 'step')}, {result.seconds['solve']:.2g} s",
        "objective": f"{result.objective:.10g}",
        "residual": f"{result.residuals.largest:.1e}",
        "verdict": result.verdict.summary(),
        **verdict_lines(result.verdict, result.problem),
    }


def warnings_of(result: Result) -> list[str]:
    doubt = result.beta_choice.warning if result.beta_choice else ""
    found = [*result.warnings, doubt and f'beta = "auto": {doubt}.', result.units.conflicts()]
    return list(filter(None, found))


def lead_lines(result: Result, remedy: str) -> dict[str, str]:
    """What was found, whether it fits, and how sure it is. `remedy` leads to error bars."""
    lines, units = {"w": about_w(result)}, result.units
    if result.predicted:
        fields: Any = ("u", result.u), ("y", result.y), ("readings", result.readings)
        for name, values in (own for own in fields if own[1] is not None):
            unit = units.after(name.replace("readings", "y"))
            lines[name] = f"from {np.nanmin(values):.4g}{unit} to {np.nanmax(values):.4g}{unit}"
    lines |= {f"parameter {name}": str(own) for name, own in result.parameters.items()}
    lines["fit"] = about_fit(result) or "there is no data to compare with"
    lines["uncertainty"] = about_uncertainty(result, remedy)
    if (bars := result.error_bars) and result.predicted:
        lines["error bars"] = of_a_prediction(bars, result.mesh, units)
    elif bars:
        lines["error bars"] = in_words(bars, result.w, result.mesh, units)
    if result.problem.w is None:
        lines["data sees w"] = str(result.evidence)
    return lines


def fit_lines(result: Result) -> dict[str, str]:
    """The numbers behind the fit."""
    if result.predicted:
        return prediction_lines(result)
    lines, choice, units = dict[str, str](), result.beta_choice, result.units
    for case in (cases := each_of(result)):
        for observation in case.observations:
            own = observation.lines(case)
            for label in (label for label in own if label.startswith("misfit")):
                own[label] = own[label].replace(",", f"{units.after(observation.name)},", 1)
            lines |= _of_case(case, result, own)
    first = cases[0]
    sizes = {"given": first.problem.noise, "estimated": choice.noise if choice else None}
    if any(size is not None for size in sizes.values()):
        unit = units.after(first.observations[0].name)
        known = [f"{size:.3g}{unit} {word}" for word, size in sizes.items() if size is not None]
        text = f"{', '.join(known)}, as the deviation of one measurement"
        lines |= _of_case(first, result, {"noise": text + first.observations[0].noise_unit})
    if result.problem.w is None:
        lines["β"] = f"{result.beta:.6g}" + (f", chosen {choice}" if choice else "")
        lines["‖∇w‖"] = f"{result.norm_grad_w:.4g}"
    return lines | parameter_lines(result)


def _of_case(case: Result, whole: Result, lines: dict[str, str]) -> dict[str, str]:
    return lines if case is whole else {f"{case.part}: {k}": text for k, text in lines.items()}


def parameter_lines(result: Result) -> dict[str, str]:
    pairs = [
        f"{one} and {other}: {value:+.3f}"
        for one, other in combinations(result.parameters, 2)
        if isfinite(value := result.parameters[one].correlations.get(other, nan))
    ]
    lines = {"correlation": ", ".join(pairs)} if pairs else {}
    return lines | ({"search": str(result.parameter_search)} if result.parameter_search else {})


def prediction_lines(result: Result) -> dict[str, str]:
    """How far the new run's data lies from it."""
    lines, units = _bound_lines(result.verdict, result.mesh), result.units
    for name, fit in result.fits.items():
        unit = fit.data.unit and f" {fit.data.unit}"
        size = f"off by {fit.error:.3g}{unit} in the root mean square, where the values vary by"
        lines[f"prediction of {name}"] = (
            f"{size} {fit.data.sample.values.std():.3g}{unit}; {fit.summary()}"
        )
    for name, error in (("u", result.misfit), ("y", result.misfit_y)):
        if error is not None:
            size = f"{error:.4g}{units.after(name)}"
            lines[f"prediction of {name}_o"] = f"off by {size} in the root mean square"
    return lines


def verdict_lines(verdict: Verdict, problem: Problem) -> dict[str, str]:
    """The verdict's details, and what the mesh has to do with it."""
    lines = {}
    for label, text in verdict.details().items():
        lines[label] = text
        if label == "sets":
            lines |= _case_lines(verdict, problem) or _bound_lines(verdict, problem.control_mesh)
            if count := corner_cells(verdict, problem):
                lines["corners"] = corner_remark(count)
    return lines


def _case_lines(joint: Verdict, problem: Problem) -> dict[str, str]:
    lines = {}
    for number, name in enumerate(problem.cases):
        own = verdict_in(number, joint, problem.control_mesh.measures)
        bounds = _bound_lines(own, problem.control_mesh).get("bounds", "no bound is reached")
        lines[f"{name}: verdict"] = f"{own.concept()}; {bounds}"
    return lines


def bound_sets(verdict: Verdict) -> dict[str, Mask]:
    """By the name of each bound: the cells where u is on it, or the vertices where w is."""
    sets: dict[str, Mask] = {}
    sides = (~verdict.inactive, verdict.at_upper), (verdict.contact, verdict.contact_upper)
    for name, (either, upper) in zip("uw", sides, strict=True):
        if either is not None:
            upper = np.zeros_like(either) if upper is None else upper
            sets |= {f"{name}_a": either & ~upper, f"{name}_b": upper}
    return sets


def describe_control(mesh: Mesh, signal: str = "input") -> str:
    """For one that is not simply on the cells of the domain."""
    space, count, parts = base_of(space_of(mesh)), count_of(mesh), []
    if is_signals(mesh):
        parts.append(plural(count, signal))
    elif space.embedded:
        parts.append(f"control on {plural(len(space.cells), 'facet')}")
    if isinstance(mesh, Cylinder):
        parts.append(plural(mesh.steps, "time step"))
    return ", ".join([*parts, f"{count} components"] if isinstance(mesh, Components) else parts)


def control_of(problem: Problem) -> str:
    inputs = is_signals(problem.state_mesh)
    return describe_control(problem.control_mesh, "input" if inputs else "actuator")


def at_bounds(verdict: Verdict, mesh: Mesh) -> dict[str, float]:
    """The measures of those sets. A vertex has an equal share of each of its cells.

    With cases, those of u are their means.
    """
    return {
        name: float(
            np.mean((mask if name[0] == "u" else mask[mesh.cells].mean(axis=1)) @ mesh.measures)
        )
        if mask.any()
        else 0.0
        for name, mask in bound_sets(verdict).items()
    }


def _bound_lines(verdict: Verdict, mesh: Mesh) -> dict[str, str]:
    measures, whole, parts = at_bounds(verdict, mesh), mesh.measures.sum(), []
    for name, mask in bound_sets(verdict).items():
        if count := int(mask.sum()):
            places = ("cell", "cells") if name[0] == "u" else ("vertex", "vertices")
            share = f"{100 * measures[name] / whole:.3g} %"
            parts.append(f"{name[0]} = {name} on {count:,} {places[count > 1]} ({share})")
    return {"bounds": ", ".join(parts)} if parts else {}


def corner_cells(verdict: Verdict, problem: Problem) -> int:
    """How many cells fail S, if w is held at all their vertices; and else 0."""
    cells, held = problem.control_mesh.cells[np.nonzero(verdict.s_fails)[-1]], held_in(problem)
    return len(cells) if verdict.stationarity.W and held[cells].all() else 0


def corner_remark(count: int) -> str:
    return (
        f"S fails only on {count:,} corner cell{'s' * (count != 1)} with no interior vertex, where "
        "w cannot move; that is the mesh's doing, and says nothing of the continuous problem"
    )
