"""Signs that a model does not suit its data, which several kinds of observation share."""

import numpy as np
import scipy  # loads scipy.spatial on first use

from ioc_fem.arrays import Floats
from ioc_fem.fem.fields import Constant, Expression, Field
from ioc_fem.model.prior import held_vertices
from ioc_fem.model.statement import Statement

STRIPS = 0.02, 0.05, 0.12  # along the boundary, as shares of the domain's least width
CROWDED, LEAST_ROWS = 2.5, 8  # times the residuals further in; in a strip with so many rows
FEW_POINTS = 500


def robust_size(residuals: Floats) -> float:
    """The deviation of normal errors with this median size."""
    return float(np.median(np.abs(residuals))) / 0.6745


def crowding(problem: Statement, points: Floats, residuals: Floats, least: float) -> str:
    """A warning if the residuals near held vertices exceed both the others and `least`."""
    mesh = problem.mesh
    if not (held := held_vertices(mesh, problem.w_free)).any():
        return ""
    facets = mesh.boundary_facets[held[mesh.boundary_facets].all(axis=1)]
    rim = np.vstack([mesh.coordinates[held], mesh.coordinates[facets].mean(axis=1)])
    width = 2 * mesh.measures.sum() * mesh.dimension / _outline(problem)
    far = scipy.spatial.KDTree(rim).query(points, distance_upper_bound=width)[0] / width

    def size(rows: Floats) -> float:  # heeds a quarter of the rows, but no single blunder
        return float(np.quantile(np.abs(rows), 0.75, method="lower")) / 1.15

    if (inner := far > STRIPS[-1]).sum() < LEAST_ROWS:
        return ""
    strips = (residuals[far <= strip] for strip in STRIPS)
    near = max((size(rows) for rows in strips if len(rows) >= LEAST_ROWS), default=0.0)
    if not near > CROWDED * max(inside := size(residuals[inner]), least):
        return ""
    value = "0" if problem.w_0 == Constant(0.0) else "w_0"
    return (
        f"the residuals crowd at the boundary, where w is held at {value}: they are "
        f"{near / max(inside, least):.2g} times as large there. Set upper.w_free = true, or give w's "
        "values there by upper.w_0"
    )


def _outline(problem: Statement) -> float:
    from ioc_fem.readers.simplices import facet_measures

    return float(facet_measures(problem.mesh.points, problem.mesh.boundary_facets).sum())


def interpolated(problem: Statement, name: str, field: object) -> list[str]:
    """A warning if a field was made from a few points, and so is mostly guessed."""
    if not isinstance(field, Field) or isinstance(field, Constant | Expression):
        return []
    from ioc_fem.model.observations.single_values import scattered_values

    if (found := scattered_values(field)) is None:
        return []
    points, values = found
    if len(values) >= min(FEW_POINTS, len(problem.mesh.points) / 2):
        return []
    plane = np.column_stack([points - points.mean(axis=0), np.ones(len(values))])
    if np.ptp(plane @ np.linalg.lstsq(plane, values)[0] - values) <= 1e-5 * np.abs(values).max():
        return []  # interpolation is exact
    return [
        f"upper.{name}: {len(values):,} scattered points were interpolated into a field, so the fit "
        "takes guessed values for measured ones. Fit the points themselves: "
        f'upper.measurements.NAME = {{ of = "{name[0]}", file = "…", sigma = … }}'
    ]
