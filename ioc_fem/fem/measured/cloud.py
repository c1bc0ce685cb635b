"""The geometry of scattered points: their simplices, their spacing, and how far they reach."""

from dataclasses import dataclass
from itertools import permutations
from math import prod

import numpy as np
from scipy.spatial import KDTree

from ioc_fem.arrays import Floats, Ints, Mask
from ioc_fem.geometry.location import locate
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.readers.simplices import (
    components,
    delaunay,
    edge_lengths,
    least_at_vertices,
    signed_measures,
)

# A place is covered if a point is within REACH spacings of it. By dimension: for a regular grid,
# and for points drawn at random, which leave larger gaps by chance.
REACH = {1: (2.0, 18.0), 2: (1.5, 3.0), 3: (1.2, 1.8)}
# 1 − lower quartile / median of the simplices' diameters, for points drawn at random.
RANDOM_SPREAD = {1: 0.45, 2: 0.16, 3: 0.09}
# Readings this close, as a share of the usual simplex, may be those of one station.
SAME_STATION = 0.1


def averaged_repeats(points: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The distinct points in lexicographic order, each with the mean of its measurements."""
    order = np.lexsort(points.T[::-1])
    points, values = points[order], values[order]
    starts = np.flatnonzero(np.r_[True, (points[1:] != points[:-1]).any(axis=1)])
    return points[starts], np.add.reduceat(values, starts) / np.diff(starts, append=len(values))


def triangulate(points: Floats) -> Ints:
    """Delaunay simplices of distinct points in lexicographic order, without flat ones."""
    d = points.shape[1]
    counts = [len(np.unique(x)) for x in points.T]
    if prod(counts) == len(points):
        cells = _grid_simplices(counts)
    else:
        cells = delaunay(points)
        size = edge_lengths(points, cells).max(axis=0)
        cells = cells[np.abs(signed_measures(points, cells)) > 1e-9 * size**d]
    return cells


def _grid_simplices(counts: list[int]) -> Ints:
    """Kuhn's triangulation of a full grid: Qhull is slowest on points as regular as these."""
    number = np.arange(prod(counts)).reshape(counts)
    origins = number[(slice(-1),) * len(counts)].ravel()
    strides = [prod(counts[i + 1 :]) for i in range(len(counts))]
    paths = np.array([np.cumsum([0, *order]) for order in permutations(strides)])
    return np.asarray((origins[:, None, None] + paths).reshape(-1, len(counts) + 1))


def stations(cloud: Mesh) -> Ints | None:
    """Each point's station, if the points come in tight clusters of like size, far apart."""
    near = SAME_STATION * _by_measure(cloud.diameters, cloud.measures, 0.5)
    short = edge_lengths(cloud.points, cloud.cells) < near
    if short.any(axis=0).mean() < 0.25:
        return None
    pairs = zip(cloud.corner_pairs, short, strict=True)
    station = components(np.vstack([cloud.cells[own][:, p] for p, own in pairs]), len(cloud.points))
    sizes, centres = np.bincount(station), station_means(station, cloud.points)
    if len(sizes) < 4 or not 1 < np.quantile(sizes, 0.25) >= sizes.max() / 8:
        return None
    offsets = np.linalg.norm(cloud.points - centres[station], axis=1)
    apart = np.median(KDTree(centres).query(centres, k=[2])[0])
    return station if offsets.max() < 2 * near and 10 * offsets.mean() < apart else None


def station_means(station: Ints, rows: Floats) -> Floats:
    return np.column_stack([np.bincount(station, own) / np.bincount(station) for own in rows.T])


@dataclass(frozen=True, eq=False)
class Coverage:
    spacing: Floats  # around each point, the usual diameter of a simplex
    reach: Floats  # and the radius that it covers
    long: Mask  # simplices that line the hull or bridge a hole: what they span is not measured
    # Of points along survey lines, some that are evenly spread. Slopes are fitted to those.
    thinned: Ints | None = None


def coverage(cloud: Mesh, domain: Mesh) -> Coverage:
    d, diameters = cloud.dimension, cloud.diameters
    quartile, median = np.quantile(diameters, [0.25, 0.5])
    irregular = min(1.0, (1 - quartile / median) / RANDOM_SPREAD[d])
    # The smallest simplex at a point follows a grading, and ignores a hole next to the point.
    spacing = np.maximum(least_at_vertices(cloud.cells, diameters, len(cloud.points)), median)
    reach = spacing * np.interp(irregular, [0, 1], REACH[d])
    longest = 2 * reach if d == 1 else np.minimum(2 * reach, 3 * spacing)
    long = diameters > longest[cloud.cells].max(axis=1)
    if d == 1 or cloud.measures @ long < 0.05 * cloud.measures.sum():
        return Coverage(spacing, reach, long)
    # Along survey lines that wander, most simplices are tiny, but those between the lines fill
    # nearly all the domain. A hole in the data fills less.
    measures = cloud.measures * (locate(domain, cloud.centroids, exhaustive=False).outside == 0)
    if (
        measures @ long <= 0.05 * measures.sum()
        or _by_measure(diameters, measures, 0.25) < 3 * median
    ):
        return Coverage(spacing, reach, long)
    spacing = np.maximum(spacing, between := _by_measure(diameters, measures, 0.5))
    long = diameters > 3 * spacing[cloud.cells].max(axis=1)
    thinned = np.unique(np.floor(cloud.points / (between / 2)), axis=0, return_index=True)[1]
    reach = np.maximum(reach, REACH[d][0] * spacing)
    return Coverage(spacing, reach, long | _are_flat(cloud), thinned)


def _by_measure(diameters: Floats, measures: Floats, share: float) -> float:
    """The diameter that the simplices of this share of the measure stay below."""
    return float(np.quantile(diameters, share, weights=measures, method="inverted_cdf"))


def _are_flat(cloud: Mesh) -> Mask:
    """Simplices far smaller than their circumsphere join distant points of one line."""
    offsets = cloud.points[cloud.cells] - cloud.points[cloud.cells[:, :1]]
    centres = np.einsum("idc,ci->cd", cloud.gradients, (offsets**2).sum(axis=2)) / 2
    return np.asarray(np.linalg.norm(centres, axis=1) > 3 * cloud.diameters)
