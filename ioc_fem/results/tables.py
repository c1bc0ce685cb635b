"""Fields and measurements as columns."""

from collections.abc import Collection
from typing import Any

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.fem.fields import CellValues, Field, VertexValues
from ioc_fem.fem.polynomials import Polynomials
from ioc_fem.fem.quadrature import sample
from ioc_fem.fem.spaces import Spaces
from ioc_fem.geometry.components import count_of, of_one
from ioc_fem.geometry.cylinder import Cylinder, is_signals, space_of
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
    one, values, on_cells = of_one(mesh), field.values, isinstance(field, CellValues)
    if isinstance(mesh, Cylinder) and mesh.of_signals:
        places = {"t": mesh.middles if on_cells else mesh.times.copy()}
    else:
        points = one.centroids if on_cells else one.points
        points, values = field.at_nodes() if isinstance(field, Polynomials) else (points, values)
        places = coordinates(mesh.frame.to_file(points), mesh)
    columns = values.reshape(-1, count := count_of(mesh)).T.copy()
    names = [f"{name}[{i}]" for i in range(count)] if count > 1 else [name]
    return places | dict(zip(["state" if k in places else k for k in names], columns, strict=True))


def cell_means(state: Field) -> Floats:
    """In time, at the ends of the steps."""
    assert isinstance(state, CellValues | VertexValues)
    if isinstance(state, Polynomials):
        return sample(state, Spaces(state.mesh), "y").means()
    if isinstance(state, CellValues):
        return state.values
    space = space_of(state.mesh)
    rows = state.values.reshape(-1, len(space.points))[space is not state.mesh :]
    return np.ravel(rows[:, space.cells].mean(axis=2))


def places_of(fit: SetFit, problem: Statement) -> dict[str, Any]:
    """With components or signals there is a column for their number. Signals have no place."""
    data, under = fit.data.sample, problem.state_mesh
    places: dict[str, Any] = coordinates(data.points, under)
    if is_signals(under):
        places = {"t": places["t"]}
    elif fit.data.of == "u" and is_signals(problem.control_mesh):
        places = dict.fromkeys(places, np.full(len(data.rows), np.nan)) | {"t": places["t"]}
    plain = count_of(problem.control_mesh) == 1 and not is_signals(problem.control_mesh)
    return places if plain else places | {"component": data.numbers}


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
