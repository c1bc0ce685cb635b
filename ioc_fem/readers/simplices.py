"""The geometry of simplices as plain arrays: measures, normals, facets and equal rows."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np
import scipy

from ioc_fem.arrays import Floats, Ints


def edge_vectors(points: Floats, cells: Ints) -> Floats:
    """The edges from each simplex's first vertex, indexed by edge, coordinate and simplex."""
    coordinates = np.ascontiguousarray(points.T)
    first = coordinates.take(cells[:, 0], axis=1)
    return np.array([coordinates.take(column, axis=1) - first for column in cells.T[1:]])


def normal(edges: Sequence[Floats] | Floats) -> Floats:
    """The vector n with n·v = det(v, edges), given d − 1 edges in d dimensions."""
    if len(edges) == 2:
        return np.asarray(np.cross(edges[0], edges[1], axis=0))
    return np.array([edges[0][1], -edges[0][0]]) if len(edges) else np.ones((1, 1))


def determinant(edges: Floats) -> Floats:
    """The determinants of square matrices stacked along the last axis."""
    return np.asarray((edges[0] * normal(edges[1:])).sum(axis=0))


def signed_measures(points: Floats, cells: Ints) -> Floats:
    """Lengths, areas or volumes, negative for a negative orientation."""
    return determinant(edge_vectors(points, cells)) / math.factorial(points.shape[1])


def measures_and_gradients(points: Floats, cells: Ints) -> tuple[Floats, Floats]:
    """The measures, and ∇ of the barycentric coordinates, indexed [corner, direction, cell]."""
    if cells.shape[1] == 1:
        return np.ones(len(cells)), np.zeros((1, points.shape[1], len(cells)))
    e, d = edge_vectors(points, cells), points.shape[1]
    if cells.shape[1] == d:  # facets, along which the gradients lie
        edges = np.transpose(e, (2, 0, 1))
        slopes = (np.linalg.pinv(edges @ edges.mT, hermitian=True) @ edges).transpose(1, 2, 0)
        return facet_measures(points, cells), np.array([-slopes.sum(axis=0), *slopes])
    normals = [(-1) ** i * normal([*e[:i], *e[i + 1 :]]) for i in range(d)]
    volumes = (normals[0] * e[0]).sum(axis=0)
    return np.abs(volumes) / math.factorial(d), np.array([-sum(normals), *normals]) / volumes


def facet_measures(points: Floats, facets: Ints) -> Floats:
    """Lengths or areas of simplices of a lower dimension than the points. A vertex counts 1."""
    if facets.shape[1] == 1:
        return np.ones(len(facets))
    if facets.shape[1] < points.shape[1]:
        return np.asarray(edge_lengths(points, facets)[0])
    sizes = np.linalg.norm(normal(edge_vectors(points, facets)), axis=0)
    return np.asarray(sizes / (points.shape[1] - 1))


def edge_lengths(points: Floats, cells: Ints) -> Floats:
    """Indexed [edge, simplex]."""
    corners = [np.ascontiguousarray(points.T).take(corner, axis=1) for corner in cells.T]
    return np.array([np.linalg.norm(a - b, axis=0) for a, b in combinations(corners, 2)])


def least_at_vertices(cells: Ints, values: Floats, count: int) -> Floats:
    """For each of `count` vertices the least value of its cells, or ∞ if it has none."""
    least = np.full(count, np.inf)
    for corner in cells.T:
        np.minimum.at(least, corner, values)
    return least


def facets_of(cells: Ints) -> Ints:
    """The facet opposite each corner, in the order of `cells.ravel()`."""
    corners = cells.shape[1]
    others = [[j for j in range(corners) if j != i] for i in range(corners)]
    return cells[:, others].reshape(-1, corners - 1)


def shared_facets(cells: Ints) -> tuple[Ints, Ints]:
    """Pairs of flat indices into `cells`: corners that lie opposite the same facet."""
    keys = row_keys(np.sort(facets_of(cells), axis=1))
    order = np.argsort(keys)
    same = np.flatnonzero(keys[order[1:]] == keys[order[:-1]])
    return order[same], order[same + 1]


def boundary_facets(cells: Ints) -> Ints:
    """The facets that belong to one cell only, in lexicographic order."""
    facets = facets_of(np.sort(cells, axis=1))
    _, first, count = np.unique(row_keys(facets), return_index=True, return_counts=True)
    return np.asarray(facets[first[count == 1]])


def delaunay(points: Floats) -> Ints:
    """The Delaunay simplices; none if the points do not span their space."""
    if points.shape[1] == 1:
        order = np.argsort(points[:, 0])
        return np.column_stack([order[:-1], order[1:]])
    try:  # Qhull loses the digits that coordinates far from the origin have in common
        return scipy.spatial.Delaunay(points - points.mean(axis=0)).simplices.astype(np.int64)
    except scipy.spatial.QhullError:
        return np.empty((0, points.shape[1] + 1), dtype=np.int64)


def row_keys(rows: Ints) -> Ints:
    """One integer below 2⁶² per row of non-negative integers, equal exactly where the rows are."""
    base = int(rows.max()) + 1
    keys = rows[:, 0].astype(np.int64)
    for column in rows.T[1:]:
        if (int(keys.max()) + 1) * base >= 2**62:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * base + column
    return keys


def first_equal(keys: Ints) -> Ints:
    """For each key, the index of its first occurrence."""
    ordered = np.sort(keys)
    if np.all(ordered[1:] != ordered[:-1]):
        return np.arange(len(keys))
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    return first[group]


def index_ranges(start: Ints, stop: Ints) -> tuple[Ints, Ints]:
    """All pairs (i, j) with start[i] <= j < stop[i]."""
    lengths = stop - start
    run = np.repeat(np.arange(len(start)), lengths)
    return run, np.arange(len(run)) + (stop - np.cumsum(lengths))[run]


def components(groups: Ints, count: int) -> Ints:
    """Number the connected pieces of `count` nodes, where each row of `groups` is connected."""
    links = np.repeat(groups[:, 0], groups.shape[1] - 1), groups[:, 1:].ravel()
    graph = scipy.sparse.coo_array(
        (np.ones(len(links[0]), dtype=bool), links), shape=(count, count)
    )
    return np.asarray(scipy.sparse.csgraph.connected_components(graph, directed=False)[1])
