"""Data that is denser than the mesh, averaged over the cells in place of being subsampled."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ioc_fem.arrays import Floats, Ints
from ioc_fem.fem.quadrature import rule
from ioc_fem.geometry.location import locate
from ioc_fem.geometry.mesh import Mesh

# Cells are halved until each piece holds one site. Beyond this many samples it may hold a few.
SAMPLES = 500_000
HALVINGS = 24  # for each dimension; sites that are still together then are at one place
CHUNK = 2**16  # pieces per pass


@dataclass(frozen=True, eq=False)
class Averages:
    """What stands for the data in the cells that hold more sites than quadrature points."""

    cells: Ints
    samples: Floats  # [point, cell]: a linear function with the data's mean
    spread: Floats  # the data's variance in each cell, less that of the samples


def averages(
    mesh: Mesh, sites: Floats, values_at: Callable[[Floats], Floats], samples: Floats
) -> Averages | None:
    """`sites` are the data's points (x, y, z), and `samples` its values at the quadrature points.

    `values_at` takes points indexed [piece, point, xyz].

    The linear function is the L² projection, flattened where it would leave the data's range, so
    that a weight or a diffusion keeps its sign.
    """
    points, weights = rule(mesh.dimension)
    found = locate(mesh, mesh.frame.to_local(sites), exhaustive=False)
    inside = found.outside == 0
    dense = np.bincount(found.cells[inside], minlength=len(mesh.cells)) > len(weights)
    if not dense.any():
        return None
    cells, held = np.flatnonzero(dense), inside & dense[found.cells]
    capacity = int(np.clip(held.sum() * len(weights) // SAMPLES, 1, len(weights) // 2))
    corners = mesh.coordinates[mesh.cells[cells]]
    homes = (np.cumsum(dense) - 1)[found.cells[held]]
    pieces = _pieces(corners, homes, found.barycentric[held], capacity)

    # The sums are of the difference from the samples' mean, which keeps their digits.
    samples, count = samples[:, cells], len(cells)
    centre, low, high = weights @ samples, samples.min(axis=0), samples.max(axis=0)
    moments, square = np.zeros((count, mesh.dimension + 1)), np.zeros(count)
    for owners, within, share in pieces:
        barycentric = points @ within  # [piece, point, corner of the cell]
        values = values_at(barycentric @ corners[owners])
        np.minimum.at(low, owners, values.min(axis=1))
        np.maximum.at(high, owners, values.max(axis=1))
        rise = values - centre[owners, None]
        np.add.at(moments, owners, share * np.einsum("pq,pqc->pc", rise * weights, barycentric))
        square += np.bincount(owners, share * rise**2 @ weights, count)

    shift = moments.sum(axis=1)
    mean, slope = centre + shift, points @ np.linalg.solve(points.T * weights @ points, moments.T)
    slope -= shift
    room = np.abs(np.where(slope > 0, high, low) - mean)
    over = np.abs(slope) > room
    slope *= np.divide(room, np.abs(slope), out=np.ones_like(room), where=over).min(axis=0)
    spread = np.maximum(square - shift**2 - weights @ slope**2, 0)
    return Averages(cells, np.clip(mean + slope, low, high), spread)


def _pieces(
    corners: Floats, homes: Ints, sites: Floats, capacity: int
) -> list[tuple[Ints, Floats, float]]:
    """Halve simplices at their longest edges until no piece holds more sites than `capacity`.

    The `sites` are barycentric, in the simplices `homes`. Each batch of pieces has their simplices,
    their barycentric corners there, and their share of the measure.
    """
    count, size = corners.shape[:2]
    owners, within = np.arange(count), np.tile(np.eye(size), (count, 1, 1))
    starts, ends = np.triu_indices(size, 1)
    batches: list[tuple[Ints, Floats, float]] = []
    last = HALVINGS * (size - 1)
    for depth in range(last + 1):
        full = (np.bincount(homes, minlength=len(owners)) > capacity) & (depth < last)
        done = np.flatnonzero(~full)
        parts = (done[k : k + CHUNK] for k in range(0, len(done), CHUNK))
        batches += [(owners[part], within[part], 0.5**depth) for part in parts]
        if not full.any():
            break
        sites, homes = sites[full[homes]], (np.cumsum(full) - 1)[homes[full[homes]]]
        owners, within = owners[full], within[full]
        edges = (within[:, starts] - within[:, ends]) @ corners[owners]
        longest, k = (edges**2).sum(axis=2).argmax(axis=1), np.arange(len(owners))
        i, j = starts[longest], ends[longest]
        middle, first, second = (within[k, i] + within[k, j]) / 2, within, within.copy()
        first[k, j] = second[k, i] = middle
        # A site goes to the half of the nearer end, where the middle replaces the other end.
        n, i, j = np.arange(len(sites)), i[homes], j[homes]
        to_second = sites[n, j] > sites[n, i]
        near, far = np.where(to_second, j, i), np.where(to_second, i, j)
        sites[n, near] -= sites[n, far]
        sites[n, far] *= 2
        homes = homes + len(owners) * to_second
        owners, within = np.tile(owners, 2), np.concatenate([first, second])
    return batches
