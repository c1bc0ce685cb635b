"""From cell means to a linear function on each cell, for use on another mesh."""

import numpy as np

from ioc_fem.arrays import Floats, Ints
from ioc_fem.fem.measured.cellwise import LINEAR, CellwiseLinear, sign_bounds
from ioc_fem.geometry.location import is_steep
from ioc_fem.geometry.mesh import Mesh, from_rows
from ioc_fem.readers.simplices import least_at_vertices

# Neighbouring means count as smooth if a plane fits them up to this share of their variation.
SMOOTH = 0.2


def group_centres(mesh: Mesh, groups: Ints) -> Floats:
    """For each simplex, the centroid of the cell that it was split from."""
    weight = np.bincount(groups, mesh.measures)[groups]
    sums = [np.bincount(groups, mesh.measures * x)[groups] for x in mesh.centroids.T]
    return np.asarray(np.column_stack(sums) / weight[:, None])


def reconstruct(mesh: Mesh, values: Floats, centres: Floats) -> CellwiseLinear:
    """Least-squares slopes through `values` at `centres`, limited so that jumps stay jumps.

    The limiter is vertex-based: at each corner, a piece stays within the range of the values
    around that corner. It would flatten smooth data along the boundary, where that range is
    one-sided, so there it applies to rough data only.
    """
    slopes, misfit = _fitted_slopes(mesh, values, centres)
    low = least_at_vertices(mesh.cells, values, len(mesh.points))
    high = -least_at_vertices(mesh.cells, -values, len(mesh.points))
    # Beside a huge value, even the rounding of a slope is more than an ordinary value.
    share = np.where(is_steep(np.hstack([low[mesh.cells], high[mesh.cells]])), 0.0, 1.0)
    for corner in mesh.cells.T:
        rise = np.einsum("cd,cd->c", slopes, mesh.points[corner] - centres)
        room = np.abs(np.where(rise > 0, high[corner], low[corner]) - values)
        free = misfit <= np.where(mesh.boundary[corner], SMOOTH, 100 * LINEAR)
        over = ~free & (np.abs(rise) > room)
        share[over] = np.minimum(share[over], room[over] / np.abs(rise[over]))
    slopes *= share[:, None]
    means = values + np.einsum("cd,cd->c", slopes, mesh.centroids - centres)
    return CellwiseLinear(mesh, means, slopes, sign_bounds(centres, values))


def _fitted_slopes(mesh: Mesh, values: Floats, centres: Floats) -> tuple[Floats, Floats]:
    """Fit a plane through each cell's value to the cells that share a vertex with it.

    Returns the slopes, and the share of the neighbours' variation that is left unexplained.
    """
    count, corners = mesh.cells.shape
    incidence = from_rows(mesh.cells, 1.0, len(mesh.points))
    degree = np.bincount(mesh.cells.ravel())
    # Second moments of (x, f) about each cell, summed vertex by vertex around the vertices' means.
    z = np.vstack([centres.T, values])
    offsets = (incidence.T @ z.T / degree[:, None]).T[:, mesh.cells] - z[:, :, None]
    moments = np.empty((count, corners, corners))
    weights = degree[mesh.cells]
    for i, j in zip(*np.triu_indices(corners), strict=True):
        product = offsets[i] * offsets[j]
        spread = incidence @ np.bincount(mesh.cells.ravel(), product.ravel())
        moments[:, i, j] = moments[:, j, i] = spread + np.einsum("ci,ci->c", weights, product)
    # In a mesh that is one cell wide nothing is known of the slope across.
    size = np.ptp(mesh.points[mesh.cells.T], axis=0)
    ridge = 1e-14 * size[:, :, None] ** 2 * np.eye(corners - 1)
    diagonal = 1 + 1e-14 * np.eye(corners - 1)
    slopes = np.linalg.solve(moments[:, :-1, :-1] * diagonal + ridge, moments[:, :-1, -1:])[..., 0]
    total = moments[:, -1, -1]
    left = np.abs(total - np.einsum("cd,cd->c", slopes, moments[:, :-1, -1]))
    return slopes, np.sqrt(left / (total + (total == 0)))
