"""What a viewer shows beside the fields: the observations, the residuals and the regions."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ioc_fem.arrays import Floats, Ints
from ioc_fem.geometry.components import count_of
from ioc_fem.geometry.cylinder import Cylinder, is_signals
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.geometry.probing import Probes
from ioc_fem.geometry.surface import Surface
from ioc_fem.model.observations.points import ObservedPoints
from ioc_fem.operators.output import sensor_points
from ioc_fem.results.cases import array_names
from ioc_fem.results.result import Result, each_of
from ioc_fem.results.tables import cell_means

MOST_GROUPS = 32  # that get an array each


def comparisons(result: Result, of: str) -> dict[str, Floats]:
    """On the cells of "u" or of "y". What was not observed is NaN."""
    return {
        array_names(name, result.problem)[number]: values
        for number, case in enumerate(each_of(result))
        for name, values in _of_case(case, of)
    }


def _of_case(case: Result, of: str) -> Iterator[tuple[str, Floats]]:
    for own in case.observations:
        if isinstance(own, ObservedPoints) and own.data.of == of:
            cells, mesh = own.cells, case.mesh if of == "u" else case.problem.state_mesh
            yield f"observed_{own.label}", _binned(own.data.sample.values, cells, mesh)
            yield f"residual_{own.label}", _binned(own.fit(case).residuals, cells, mesh)
        elif own.name == f"{of}_o" and (seen := own.on_cells(case)):
            observed = np.where(seen.weight > 0, seen.u_o, np.nan)
            yield own.name, observed
            if (
                found := case.u if of == "u" else case.state and cell_means(case.state)
            ) is not None:
                yield f"residual_{of}", found - observed
    if of == "y" and isinstance(case.y_o, np.ndarray) and case.readings is not None:
        cells, mesh = _cells_of_readings(case), case.problem.state_mesh
        if len(cells) == case.y_o.size:
            yield "y_o", _binned(case.y_o.ravel(), cells, mesh)
            yield "residual_y", _binned((case.readings - case.y_o).ravel(), cells, mesh)


def _cells_of_readings(case: Result) -> Ints:
    """None, if they have no places."""
    problem, mesh = case.problem, case.problem.state_mesh
    if is_signals(mesh):
        return np.arange(len(mesh.cells) * (getattr(problem.operator, "C", None) is None))
    if (sensors := getattr(problem.operator, "sensors", None)) is None:
        return np.arange(0)
    cells = Probes.at(problem.mesh, sensor_points(sensors, problem.mesh)).location.cells
    if isinstance(mesh, Cylinder):
        return np.ravel(len(problem.mesh.cells) * np.arange(mesh.steps)[:, None] + cells)
    return np.ravel(count_of(mesh) * cells[:, None] + np.arange(count_of(mesh)))


def _binned(values: Floats, cells: Ints, mesh: Mesh) -> Floats:
    """The mean of those in each cell."""
    known, size = np.isfinite(values), len(mesh.measures)
    with np.errstate(invalid="ignore"):
        return np.bincount(cells[known], values[known], size) / np.bincount(
            cells[known], None, size
        )


def regions(mesh: Mesh) -> dict[str, Any]:
    """`region` has the number of a cell's smallest one: the file's, or else its place from 1.

    They may overlap, so each has its own array too. A facet has those of its cell, and its parts.
    """
    found, groups = {}, mesh.regions if not isinstance(mesh, Surface) else mesh.bulk.regions
    if isinstance(mesh, Surface):
        groups, parts = groups.taken(mesh.bulk.boundary_cells[mesh.facets]), mesh.bulk.boundaries
        masks = {f"boundary_{name}": parts[name][mesh.facets] for name in list(parts)[:MOST_GROUPS]}
        found = {name: mask for name, mask in masks.items() if mask.any()}
    if not groups.labels:
        return found
    numbers, last = np.zeros(len(mesh.cells)), max(own.number or 0 for own in groups.labels)
    unnumbered = np.cumsum([own.number is None for own in groups.labels])
    members = groups.members.tocsc()
    for i in np.argsort(-np.diff(members.indptr), kind="stable"):
        cells = members.indices[members.indptr[i] : members.indptr[i + 1]]
        numbers[cells] = last + unnumbered[i] if (own := groups.labels[i].number) is None else own
    named = {f"region_{name}": groups[name] for name in list(groups)[:MOST_GROUPS]}
    return {"region": numbers} | named | found
