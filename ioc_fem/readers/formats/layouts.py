"""The ways in which several formats lay out a mesh: as a grid, a list of cells, or in pieces."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from ioc_fem.arrays import Floats, Ints
from ioc_fem.readers.formats.raw import RawMesh, damaged
from ioc_fem.readers.limits import check_cells

_BOXES = ("vertex", "line", "quad", "hexahedron")


def check_grid(counts: Sequence[int]) -> None:
    """Refuse a grid with these numbers of points along its axes, if it is too large."""
    if min(counts) < 1:
        raise damaged("a grid has no points")
    check_cells(math.prod(max(int(n) - 1, 1) for n in counts), "the grid")


def grid_cells(counts: Sequence[int]) -> tuple[str, Ints]:
    """The boxes of a grid whose points, like its boxes, are numbered along the first axis first."""
    check_grid(counts)
    long = [n for n in counts if n > 1]
    origins = np.arange(math.prod(long)).reshape(long[::-1])[(slice(-1),) * len(long)]
    row, layer = math.prod(long[:1]), math.prod(long[:2])
    corners = np.array([0, 1, row + 1, row, layer, layer + 1, layer + row + 1, layer + row])
    return _BOXES[len(long)], np.reshape(origins, (-1, 1)) + corners[: 2 ** len(long)]


def grid_points(axes: Sequence[Floats]) -> Floats:
    """All combinations of coordinates, along the first axis first."""
    check_grid([len(axis) for axis in axes])
    columns = np.meshgrid(*axes[::-1], indexing="ij")[::-1]
    return np.column_stack([column.ravel() for column in columns])


def runs(nodes: Ints, ends: Ints, kinds: Ints) -> Iterator[tuple[slice, Ints]]:
    """Cut a list of cells, which stop at `ends`, into runs of one kind and size."""
    starts = np.r_[0, ends].astype(np.int64)
    sizes = np.diff(starts)
    if len(kinds) != len(ends) or sizes.min(initial=0) < 0 or starts[-1] > len(nodes):
        raise damaged("the lists of the cells' nodes, offsets and types do not fit together")
    changes = np.flatnonzero((sizes[1:] != sizes[:-1]) | (kinds[1:] != kinds[:-1])) + 1
    for first, stop in pairwise([0, *changes, len(ends)] if len(ends) else []):
        cells = nodes[starts[first] : starts[stop]].reshape(stop - first, sizes[first])
        yield slice(first, stop), cells.astype(np.int64, copy=False)


def join(pieces: Sequence[RawMesh], noun: str = "pieces") -> RawMesh:
    """One mesh of several that share no nodes. An array is NaN on pieces that lack it."""
    if len(pieces) == 1:
        return pieces[0]
    check_cells(sum(len(cells) for piece in pieces for _, cells in piece.blocks), "the mesh")
    points = [np.pad(piece.points, ((0, 0), (0, 3 - piece.points.shape[1]))) for piece in pieces]
    raw = RawMesh(np.concatenate([np.empty((0, 3)), *points]), [], pieces=noun)
    start = 0
    for piece in pieces:
        for shape, cells in piece.blocks:
            exists = (cells >= 0) & (cells < len(piece.points))
            raw.blocks.append((shape, np.where(exists, cells + start, -1)))
        start += len(piece.points)
        raw.unread.update(piece.unread)
        raw.steps.update(piece.steps)
    for name in dict.fromkeys(name for piece in pieces for name in piece.point_data):
        parts = [piece.point_data.get(name) for piece in pieces]
        raw.point_data[name] = np.concatenate(filled(parts, [len(p.points) for p in pieces]))
    for name in dict.fromkeys(name for piece in pieces for name in piece.cell_data):
        parts = [part for p in pieces for part in p.cell_data.get(name, [None] * len(p.blocks))]
        raw.cell_data[name] = filled(parts, [len(cells) for _, cells in raw.blocks])
    for name in dict.fromkeys(name for piece in pieces for name in piece.node_data):
        nodes = (piece.node_data.get(name, [None] * len(piece.blocks)) for piece in pieces)
        raw.node_data[name] = [part for parts in nodes for part in parts]
    return raw


def filled(parts: Sequence[Any], lengths: Sequence[int]) -> list[Any]:
    """The parts of an array, with NaN in place of those that are None."""
    shapes = {part.shape[1:] for part in parts if part is not None}
    if len(shapes) > 1:
        raise damaged("an array has different numbers of components in its parts")
    shape = shapes.pop() if shapes else ()
    pairs = zip(parts, lengths, strict=True)
    return [np.full((length, *shape), np.nan) if part is None else part for part, length in pairs]


def at_step(raw: RawMesh, note: str) -> RawMesh:
    """Record that all arrays come from one step of a series."""
    return replace(raw, steps=dict.fromkeys(raw.names, note))
