"""A curve in the plane, laid out along its arc length."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from ioc_fem.arrays import Floats, Ints
from ioc_fem.geometry.surface import Surface

GAP = 0.04  # between pieces, of the whole length
CORNER = np.cos(np.radians(40))
MOST_MARKS = 9
_known: WeakKeyDictionary[Surface, "Unrolled"] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Unrolled:
    """Each piece runs with the domain on its left. A loop starts at its lowest vertex."""

    ends: Floats  # s at each [cell, corner]; a loop has one vertex at both of its ends
    marks: list[tuple[float, int]]  # s and the vertex, at corners and at the ends of pieces


def unrolled(curve: Surface) -> Unrolled:
    if curve not in _known:
        _known[curve] = _unroll(curve)
    return _known[curve]


def _unroll(curve: Surface) -> Unrolled:
    tangents = curve.normals @ [[0, 1], [-1, 0]]
    forward = (np.diff(curve.points[curve.cells], axis=1)[:, 0] * tangents).sum(axis=1) > 0
    cells = np.where(forward[:, None], curve.cells, curve.cells[:, ::-1])
    ends, marks, s = np.empty(cells.shape), list[tuple[float, int]](), 0.0
    for piece in _pieces(cells, curve.points):
        along = s + np.r_[0, np.cumsum(curve.measures[piece])]
        ends[piece] = np.column_stack([along[:-1], along[1:]])
        bends = np.r_[True, (tangents[piece[1:]] * tangents[piece[:-1]]).sum(axis=1) < CORNER, True]
        marks += zip(along[bends], np.r_[cells[piece, 0], cells[piece[-1], 1]][bends], strict=True)
        s = along[-1] + GAP * curve.measures.sum()
    ends = np.where(forward[:, None], ends, ends[:, ::-1])
    return Unrolled(ends, marks if len(marks) <= MOST_MARKS else [])


def _pieces(cells: Ints, points: Floats) -> list[Ints]:
    """The cells of each, in their order."""
    tails, heads = cells.T
    x, y = points[tails].T
    order = np.lexsort((x, np.round(y / (np.ptp(points) or 1), 9), np.isin(tails, heads)))
    leaving, done, pieces = {int(v): k for k, v in enumerate(tails)}, set[int](), []
    for first in order.tolist():
        piece, cell = [], first
        while cell is not None and cell not in done:
            done.add(cell)
            piece.append(cell)
            cell = leaving.get(int(heads[cell]))
        pieces += [np.array(piece)] if piece else []
    return pieces
