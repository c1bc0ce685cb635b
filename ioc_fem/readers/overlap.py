"""Find cells that overlap, and seams where cells touch without sharing nodes.

If no two neighbours lie on the same side of their common facet, the number of cells that cover a
point is the winding number of the boundary about it. So only the boundary needs searching: we
count the cover just inside and just outside each boundary facet, along rays.
"""

import itertools
from collections.abc import Iterator
from typing import NoReturn

import numpy as np
import scipy

from ioc_fem.arrays import Floats, Ints
from ioc_fem.errors import InputError
from ioc_fem.readers import simplices
from ioc_fem.readers.frame import Frame
from ioc_fem.readers.text import plural, position

_MAX_CROSSINGS = 10_000_000  # a boundary that needs more tests than this is sampled
_CHUNK = 500_000


def check_cover(points: Floats, cells: Ints, frame: Frame, rounding: float) -> list[str]:
    """Raise if cells overlap, and return warnings about seams.

    `rounding` bounds the error of a coordinate.
    """

    def place(point: Floats) -> str:
        return position(frame.to_file(point))

    def refuse(point: Floats) -> NoReturn:
        raise InputError(
            f"cells overlap near {place(point)}; the mesh is folded, or two parts of it cover the"
            " same region: fuse the parts and mesh again"
        )

    def unshared(facets: Ints, sides: Ints) -> Ints:
        """The facets that occur once. None may have two cells on one side."""
        keys = 2 * simplices.row_keys(facets) + (sides > 0)
        order = np.argsort(keys)
        keys = keys[order]
        if len(clashes := order[1:][keys[1:] == keys[:-1]]):
            refuse(points[facets[clashes[0]]].mean(axis=0))
        shared = np.concatenate([[False], keys[1:] >> 1 == keys[:-1] >> 1, [False]])
        return np.sort(order[~shared[1:] & ~shared[:-1]])

    cells = np.sort(cells, axis=1)
    measures = simplices.signed_measures(points, cells)
    # The side, ±1, of each facet that its cell lies on alternates from corner to corner.
    sides: Ints = np.outer(np.where(measures > 0, 1, -1), (-1) ** np.arange(cells.shape[1])).ravel()
    single = unshared(facets := simplices.facets_of(cells), sides)
    facets, sides, owners = facets[single], sides[single], single // cells.shape[1]

    # Outward, and as long as the facets' spans.
    normals = simplices.normal(simplices.edge_vectors(points, facets)).T * sides[:, None]
    sizes = np.linalg.norm(normals, axis=1)
    heights = np.abs(measures[owners]) * (1, 2, 6)[points.shape[1] - 1] / sizes
    gaps = np.clip(4 * rounding, 1e-6 * heights, 1e-2 * heights)

    warnings = []
    twin = _twins(points, facets, gaps)
    doubled = np.flatnonzero(twin != np.arange(len(points)))
    if len(doubled):
        warnings.append(
            f"{plural(len(doubled), 'doubled node')}, the first at {place(points[doubled[0]])}:"
            " the cells there are not joined, so the seam is a boundary with w = 0; unless it is"
            " meant as a slit, merge the nodes (in Gmsh: Coherence Mesh)"
        )
        facets, sides = _sorted_facets(twin[facets], sides)
        single = unshared(facets, sides)
        facets, gaps, normals, sizes = facets[single], gaps[single], normals[single], sizes[single]
        points = points[twin]

    probes, cover = _cover(points, facets, normals / sizes[:, None], gaps)
    if np.any(cover > 1):
        refuse(probes[np.argmax(cover.max(axis=0))])
    seam = cover.min(axis=0) > 0
    if seam.any():
        warnings.append(
            f"hanging nodes near {place(probes[np.argmax(seam)])}: cells touch there without"
            " sharing their sides, so the seam is a boundary with w = 0; make the mesh conforming"
            " (in Gmsh: BooleanFragments)"
        )
    return warnings


def _sorted_facets(facets: Ints, sides: Ints) -> tuple[Ints, Ints]:
    for a, b in itertools.combinations(facets.T, 2):
        sides = np.where(a > b, -sides, sides)
    return np.sort(facets, axis=1), sides


def _twins(points: Floats, facets: Ints, gaps: Floats) -> Ints:
    """For each node, the first boundary node at the same place."""
    reach = simplices.least_at_vertices(facets, gaps, len(points))
    nodes = np.flatnonzero(np.isfinite(reach))
    tree = scipy.spatial.KDTree(points[nodes], balanced_tree=False)
    near = nodes[np.asarray(tree.query(points[nodes], k=2)[0])[:, 1] <= reach[nodes]]
    twin = np.arange(len(points))
    if len(near):
        balls = tree.query_ball_point(points[near], reach[near])
        twin[near] = nodes[[min(ball) for ball in balls]]
    return twin[twin]


def _cover(points: Floats, facets: Ints, normals: Floats, gaps: Floats) -> tuple[Floats, Floats]:
    """Probe points on the facets, and the cover (2, probes) at a small gap to either side."""
    d = points.shape[1]
    if d == 1:
        ends = points[facets[:, 0]]
        order = np.argsort(ends[:, 0])
        entered = np.concatenate([[0], np.cumsum(-normals[order, 0])])
        sides = np.searchsorted(ends[order, 0], [ends[:, 0] - gaps, ends[:, 0] + gaps])
        return ends, entered[sides]

    # Random directions and weights keep the rays off the edges of facets, where a crossing would
    # count twice. A facet that lies along one direction waits for the next.
    rng = np.random.default_rng(0)
    turn = np.linalg.qr(rng.standard_normal((d, d)) + 1)[0]
    weights = np.vstack([np.ones(d), 60 * np.eye(d) + 1]) + 0.1 * rng.random((d + 1, d))
    weights /= weights.sum(axis=1, keepdims=True)
    direction = np.argmax(np.abs(normals @ turn) > 0.02, axis=1)
    cover = np.zeros((2, len(facets), d + 1))
    for k in np.unique(direction):
        axes, chosen = np.roll(turn, -1 - k, axis=1), direction == k
        turned, slopes = (points - points[facets[0, 0]]) @ axes, normals @ axes[:, -1]
        probes = (weights @ turned[facets[chosen]]).reshape(-1, d)
        reach = np.repeat(gaps[chosen] / np.abs(slopes[chosen]), d + 1)
        counts = _winding(turned, facets, np.sign(slopes), probes, reach)
        cover[:, chosen] = counts.reshape(2, -1, d + 1)
    # Near a corner a sharp notch looks like a seam, so only the middle probes may report one.
    cover[0, :, 1:] *= cover[0, :, 1:] != 1
    return (weights @ points[facets]).reshape(-1, d), cover.reshape(2, -1)


def _winding(points: Floats, facets: Ints, signs: Floats, probes: Floats, reach: Floats) -> Floats:
    """The signed crossings of rays along the last axis, from `reach` below and above each probe."""
    counts = np.zeros((2, len(probes)))
    for probe, facet, height in _crossings(points, facets, probes):
        ahead = height - probes[probe, -1]
        for row, side in zip(counts, (-1, 1), strict=True):
            crossed = ahead > side * reach[probe]
            row += np.bincount(probe[crossed], signs[facet[crossed]], len(probes))
    return counts


def _crossings(points: Floats, facets: Ints, probes: Floats) -> Iterator[tuple[Ints, Ints, Floats]]:
    """Chunks of (probe, facet, height) where a facet lies above or below a probe."""
    shadows = points[facets][:, :, :-1]
    low, high = shadows.min(axis=1), shadows.max(axis=1)
    stride = 1
    while True:
        order, facet, start, stop = _box_ranges(probes[::stride, :-1], low, high)
        if (total := int(np.sum(stop - start))) <= _MAX_CROSSINGS or stride >= len(probes):
            break
        stride = stride * (total // _MAX_CROSSINGS + 1) + 1
    columns = np.ascontiguousarray(points.T)
    cuts = np.searchsorted(np.cumsum(stop - start), np.arange(_CHUNK, total, _CHUNK))
    for part in np.split(np.arange(len(facet)), cuts):
        run, index = simplices.index_ranges(start[part], stop[part])
        probe, nodes = order[index] * stride, facets[facet[part][run]]
        origin = probes[probe, :-1].T
        spokes = np.array([columns[:-1].take(node, axis=1) - origin for node in nodes.T])
        minors = [simplices.determinant(np.delete(spokes, k, axis=0)) for k in range(len(spokes))]
        shares = (-1) ** np.arange(len(spokes))[:, None] * np.array(minors)
        hit = np.all(shares > 0, axis=0) | np.all(shares < 0, axis=0)
        shares = shares[:, hit]
        height = np.sum(shares * columns[-1][nodes[hit].T], axis=0) / shares.sum(axis=0)
        yield probe[hit], facet[part][run[hit]], height


def _box_ranges(probes: Floats, low: Floats, high: Floats) -> tuple[Ints, Ints, Ints, Ints]:
    """An order of the probes, and runs (box, start, stop) in it that hold each box's probes.

    In the plane, probes are sorted into strips of equal count, and a box has a run in each strip
    that it meets.
    """
    count = len(probes)
    by_last = np.argsort(probes[:, -1])
    start, stop = np.searchsorted(probes[by_last, -1], [low[:, -1], high[:, -1]])
    if probes.shape[1] == 1:
        return by_last, np.arange(len(low)), start, stop
    by_first = np.argsort(probes[:, 0])
    left, right = np.searchsorted(probes[by_first, 0], [low[:, 0], high[:, 0]])
    width = int(np.mean(right - left)) // 2 + 1
    keys = np.empty(count, dtype=np.int64)
    keys[by_first] = np.arange(count) // width * count
    keys[by_last] += np.arange(count)
    order = np.argsort(keys)
    box, strip = simplices.index_ranges(left // width, -(-right // width))
    runs = np.searchsorted(keys[order], [strip * count + start[box], strip * count + stop[box]])
    return order, box, runs[0], runs[1]
