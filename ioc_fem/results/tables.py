"""Fields and measurements as columns."""

from collections.abc import Collection
from typing import Any

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.fem.fields import CellValues, Field, VertexValues
from ioc_fem.geometry.cylinder import Cylinder, is_signals
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.model.observations.set_fit import SetFit
from ioc_fem.model.statement import Statement


def coordinates(points: Floats, mesh: Mesh) -> dict[str, Floats]:
    """Those of x, y, z and t that vary in the mesh."""
    return {"xyzt"[i]: points[:, i].copy() for i in np.flatnonzero(mesh.frame.axes.any(axis=0))}


def of_field(name: str, field: Field) -> dict[str, Any]:
    """The values of y stand under `state`, where y is a coordinate too."""
    assert isinstance(field, CellValues | VertexValues)
    mesh = field.mesh
    if isinstance(mesh, Cylinder) and mesh.of_signals:
        times = mesh.times[1:] - mesh.dt / 2 if isinstance(field, CellValues) else mesh.times.copy()
        columns = field.values.reshape(len(times), -1).T
        names = [f"{name}[{i}]" for i in range(len(columns))] if len(columns) > 1 else [name]
        return {"t": times} | dict(zip(names, columns.copy(), strict=True))
    points = mesh.frame.to_file(mesh.centroids if isinstance(field, CellValues) else mesh.points)
    places = coordinates(points, mesh)
    return places | {"state" if name in places else name: field.values.copy()}


def places_of(fit: SetFit, problem: Statement) -> dict[str, Floats]:
    """With actuators there is a column for their number; those of u have no place."""
    points = fit.data.sample.points
    places, gap = coordinates(points, problem.state_mesh), np.full(len(points), np.nan)
    if not is_signals(problem.control_mesh):
        return places
    if fit.data.of == "y":
        return places | {"component": np.zeros(len(points), int)}
    return dict.fromkeys(places, gap) | {"t": places["t"], "component": points[:, 0].astype(int)}


def of_measurements(fits: Collection[SetFit], problem: Statement) -> dict[str, Any]:
    parts = [
        {
            "set": np.full(len(fit.fitted), fit.name, dtype=object),
            "case": np.full(len(fit.fitted), fit.case, dtype=object),
            **places_of(fit, problem),
            "value": fit.data.sample.values,
            "sigma": fit.data.deviations,
            "fitted": fit.fitted,
            "residual": fit.residuals,
            "row": fit.data.sample.rows,
        }
        for fit in fits
    ]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
