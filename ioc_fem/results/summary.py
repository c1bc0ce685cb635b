"""A result as labelled lines, for a terminal, a report or a notebook."""

import numpy as np

from ioc_fem.arrays import Mask
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.model.observations.points import ObservedPoints
from ioc_fem.model.prior import held_vertices
from ioc_fem.model.problem import Problem
from ioc_fem.results.result import Result
from ioc_fem.verdicts.verdict import Verdict


def fit_lines(result: Result) -> dict[str, str]:
    """Which β, how well the data is explained, and where it says anything of w."""
    choice, noise = result.beta_choice, result.problem.noise
    lines = {"β": f"{result.beta:.6g}" + (f", chosen {choice}" if choice else "")}
    if choice and choice.warning:
        lines["β"] += f"; {choice.warning}"
    for observation in result.observations:
        lines |= observation.lines(result)
    sizes = {"given": noise, "estimated": choice.noise if choice else None}
    if known := [f"{size:.3g} {word}" for word, size in sizes.items() if size is not None]:
        lines["noise"] = f"{', '.join(known)}, as the deviation of one measurement"
        if isinstance(first := result.observations[0], ObservedPoints):
            lines["noise"] += f" of {first.label}" + " in units of its σ" * first.data.knows_sigma
    return lines | {"‖∇w‖": f"{result.norm_grad_w:.4g}", "data sees w": str(result.evidence)}


def verdict_lines(verdict: Verdict, problem: Problem) -> dict[str, str]:
    """The verdict's details, and what the mesh has to do with it."""
    lines = {}
    for label, text in verdict.details().items():
        lines[label] = text
        if label == "sets":
            lines |= _bound_lines(verdict, problem.mesh)
            if count := corner_cells(verdict, problem):
                lines["corners"] = corner_remark(count)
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


def at_bounds(verdict: Verdict, mesh: Mesh) -> dict[str, float]:
    """The measures of those sets. A vertex has an equal share of each of its cells."""
    return {
        name: float(mesh.measures @ (mask if name[0] == "u" else mask[mesh.cells].mean(axis=1)))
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
    cells, held = problem.mesh.cells[verdict.s_fails], held_vertices(problem.mesh, problem.w_free)
    return len(cells) if verdict.stationarity.W and held[cells].all() else 0


def corner_remark(count: int) -> str:
    return (
        f"S fails only on {count:,} corner cell{'s' * (count != 1)} with no interior vertex, where "
        "w cannot move; that is the mesh's doing, and says nothing of the continuous problem"
    )
