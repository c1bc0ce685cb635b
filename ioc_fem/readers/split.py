"""Cut cells of any shape into simplices that fit together."""

import re
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ioc_fem.arrays import Floats, Ints, Mask
from ioc_fem.errors import InputError
from ioc_fem.readers.simplices import signed_measures


class Shape(NamedTuple):
    """A kind of cell. Corners come first among its nodes, in VTK's order."""

    noun: str
    nouns: str
    dimension: int
    corners: int  # 0: every node
    faces: tuple[tuple[int, ...], ...] = ()  # of solids that need cutting, all turned one way


_SHAPES = {
    "vertex": Shape("point", "points", 0, 1),
    "line": Shape("line", "lines", 1, 2),
    "triangle": Shape("triangle", "triangles", 2, 3),
    "quad": Shape("quadrilateral", "quadrilaterals", 2, 4),
    "polygon": Shape("polygon", "polygons", 2, 0),
    "tetra": Shape("tetrahedron", "tetrahedra", 3, 4),
    "pyramid": Shape(
        "pyramid", "pyramids", 3, 5, ((0, 3, 2, 1), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4))
    ),
    "wedge": Shape(
        "wedge", "wedges", 3, 6, ((0, 2, 1), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5))
    ),
    "hexahedron": Shape(
        "hexahedron",
        "hexahedra",
        3,
        8,
        ((0, 3, 2, 1), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)),
    ),
}
_VTK_NAMES = {"curve": "line", "quadrilateral": "quad", "tetrahedron": "tetra"}


@cache
def shape_of(cell_type: str) -> Shape:
    """The shape of one of meshio's cell types, of any order."""
    name = re.sub(r"^vtk_(lagrange|bezier|higher_order)_|\d+$", "", cell_type.lower())
    shape = _SHAPES.get(_VTK_NAMES.get(name, name))
    if shape is None:
        raise InputError(f"cells of type {cell_type} cannot be read; mesh with simplices instead")
    return shape


class Centres(NamedTuple):
    """Points that were added inside cells, as convex combinations of their corners."""

    corners: Ints
    weights: Floats

    def extend(self, values: Floats) -> Floats:
        """Values at the points so far, followed by those at the centres."""
        added = np.einsum("ck,ck...->c...", self.weights, values[self.corners])
        return np.concatenate([values, added])


def split(points: Floats, corners: Ints, shape: Shape) -> tuple[Ints, Ints, Centres | None]:
    """Simplices that fill the cells, the cell of each, and any points that had to be added.

    Centres are numbered on from the points. The pieces of a sound cell share one orientation. A
    cell may repeat corners, as when a wedge is stored as a hexahedron.
    """
    centres = None
    if corners.shape[1] == shape.dimension + 1:
        return corners, np.arange(len(corners)), centres
    if shape.faces:
        pieces = _cones(corners, shape)
        if len(warped := np.flatnonzero(_unsound(points, pieces))):
            centres = _centres(points, corners[warped], pieces[warped, :, 1:])
            pieces[warped, :, 0] = len(points) + np.arange(len(warped))[:, None]
    else:
        pieces = _clip_ears(points, corners)
    keep = _distinct(pieces)
    keep[~keep.any(axis=1), 0] = True  # a wholly collapsed cell stays, to be refused
    return pieces[keep], np.nonzero(keep)[0], centres


def _distinct(pieces: Ints) -> Mask:
    pairs = combinations(np.moveaxis(pieces, 2, 0), 2)
    return np.asarray(np.all([a != b for a, b in pairs], axis=0))


def _cones(corners: Ints, shape: Shape) -> Ints:
    """Cut each face from its lowest-numbered node, and join the triangles to the cell's lowest.

    Neighbours cut their common face alike, so the result is conforming. The faces at the apex give
    tetrahedra that repeat it.
    """
    triangles = []
    for face in shape.faces:
        nodes = corners[:, face]
        if len(face) == 4:
            turn = (nodes.argmin(axis=1)[:, None] + np.arange(4)) % 4
            nodes = np.take_along_axis(nodes, turn, axis=1)
            triangles.append(nodes[:, [0, 2, 3]])
        triangles.append(nodes[:, :3])
    bases = np.stack(triangles, axis=1)
    apex = np.broadcast_to(corners.min(axis=1)[:, None, None], (*bases.shape[:2], 1))
    return np.concatenate([apex, bases], axis=2)


def _unsound(points: Floats, pieces: Ints) -> Mask:
    """Which cells are so warped that a piece is inverted or nearly flat."""
    keep, volumes = _distinct(pieces), np.zeros(pieces.shape[:2])
    volumes[keep] = signed_measures(points, pieces[keep])
    whole = volumes.sum(axis=1, keepdims=True)
    return np.asarray(np.any(keep & (volumes * np.sign(whole) < 1e-3 * np.abs(whole)), axis=1))


def _centres(points: Floats, corners: Ints, faces: Ints) -> Centres:
    """A point from which all of a cell's faces are seen from inside, as far as a search finds."""
    size = corners.shape[1]
    a, b, c = np.moveaxis(points[faces], 2, 0)
    normals = np.cross(b - a, c - a)
    volumes = np.einsum("cfx,cfkx->cfk", normals, a[:, :, None] - points[corners][:, None])
    volumes *= np.sign(volumes.sum(axis=(1, 2), keepdims=True))
    volumes[~_distinct(faces)] = volumes.max()
    weights, cell = np.full(corners.shape, 1 / size), np.arange(len(corners))
    # Move towards whichever corner, or pair of corners, most enlarges the smallest piece.
    targets = (np.eye(size)[:, None] + np.eye(size))[np.triu_indices(size)] / 2
    for step in 0.4 * 0.8 ** np.arange(12):
        moved = (1 - step) * weights[:, None] + step * targets
        trials = np.concatenate([weights[:, None], moved], axis=1)
        smallest = (trials @ volumes.transpose(0, 2, 1)).min(axis=2)
        weights = trials[cell, smallest.argmax(axis=1)]
    return Centres(corners, weights)


def _clip_ears(points: Floats, corners: Ints) -> Ints:
    """Triangulate polygons, convex or not, by cutting off the best-shaped ear again and again."""
    size = corners.shape[1]
    fan = (corners[:, [0, k, k + 1]] for k in range(1, size - 1))
    turn = np.sign(sum(signed_measures(points, triangle) for triangle in fan))
    ears = []
    while size > 3:
        triples = (np.arange(size)[:, None] + np.arange(3)) % size
        scores = np.stack([_shapeliness(points, corners[:, t], turn) for t in triples], axis=1)
        if size == 4:  # an ear leaves the opposite one
            scores = np.minimum(scores[:, :2], scores[:, 2:])
        else:
            scores[_blocked(points, corners, triples, turn) & (scores < 1)] = -1
        best = np.argmax(scores >= scores.max(axis=1, keepdims=True) - 1e-6, axis=1)
        ears.append(np.take_along_axis(corners, triples[best], axis=1))
        corners = corners[np.arange(size) != triples[best, 1:2]].reshape(-1, size - 1)
        size -= 1
    return np.stack([*ears, corners], axis=1)


def _shapeliness(points: Floats, triangles: Ints, turn: Floats) -> Floats:
    """Signed area over squared sides, at most 0.15; 1 for a repeated corner, which is free."""
    following = np.roll(triangles, 1, axis=1)
    squares = np.sum((points[triangles] - points[following]) ** 2, axis=(1, 2))
    score = turn * signed_measures(points, triangles) / np.maximum(squares, 1e-300)
    return np.where(np.any(triangles == following, axis=1), 1.0, score)


def _blocked(points: Floats, corners: Ints, triples: Ints, turn: Floats) -> Mask:
    """Whether another corner of the polygon lies in or on each ear."""
    xy = points[corners] @ np.array([1, 1j])
    blocked = []
    for triple in triples:
        inside = np.all(corners[:, :, None] != corners[:, None, triple], axis=2)
        for a, b in zip(triple, np.roll(triple, -1), strict=True):
            side = xy[:, [b]] - xy[:, [a]]
            left = turn[:, None] * (side.conj() * (xy - xy[:, [a]])).imag
            inside &= left >= -1e-9 * np.abs(side) ** 2
        blocked.append(inside.any(axis=1))
    return np.stack(blocked, axis=1)
