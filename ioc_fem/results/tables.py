"""Fields and measurements as columns."""

from collections.abc import Collection
from typing import Any

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.fem.fields import CellValues, Field, VertexValues
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.model.observations.set_fit import SetFit


def coordinates(points: Floats, mesh: Mesh) -> dict[str, Floats]:
    """Those of x, y and z that vary in the mesh."""
    return {"xyz"[i]: points[:, i].copy() for i in np.flatnonzero(mesh.frame.axes.any(axis=0))}


def of_field(name: str, field: Field) -> dict[str, Any]:
    """The values of y stand under `state`, where y is a coordinate too."""
    assert isinstance(field, CellValues | VertexValues)
    mesh = field.mesh
    points = mesh.frame.to_file(mesh.centroids if isinstance(field, CellValues) else mesh.points)
    places = coordinates(points, mesh)
    return places | {"state" if name in places else name: field.values.copy()}


def of_measurements(fits: Collection[SetFit], mesh: Mesh) -> dict[str, Any]:
    parts = [
        {
            "set": np.full(len(fit.fitted), fit.name, dtype=object),
            "case": np.full(len(fit.fitted), fit.case, dtype=object),
            **coordinates(fit.data.sample.points, mesh),
            "value": fit.data.sample.values,
            "sigma": fit.data.deviations,
            "fitted": fit.fitted,
            "residual": fit.residuals,
            "row": fit.data.sample.rows,
        }
        for fit in fits
    ]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
