"""The cells of a file as lists of corners: only those of the top dimension, and each only once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ioc_fem.arrays import Floats, Ints
from ioc_fem.errors import InputError
from ioc_fem.readers.limits import check_cells
from ioc_fem.readers.simplices import first_equal, row_keys
from ioc_fem.readers.split import Shape, shape_of
from ioc_fem.readers.text import plural


@dataclass(frozen=True, eq=False)
class Block:
    """All cells of one shape."""

    shape: Shape
    corners: Ints
    source: Ints  # each cell's position among the file's top-dimensional cells

    def renumbered(self, number: Ints) -> "Block":
        return replace(self, corners=number[self.corners])


def top_dimensional(blocks: Sequence[tuple[str, Any]]) -> list[int]:
    """Which blocks make the domain; the others mark its boundary. Points never do."""
    dimensions = [shape_of(name).dimension if len(cells) else 0 for name, cells in blocks]
    top = max(dimensions, default=0)
    return [i for i, dimension in enumerate(dimensions) if dimension == top > 0]


def gather(blocks: Sequence[tuple[str, Any]], nodes: int, repairs: list[str]) -> list[Block]:
    """The corners of the cells, in one block for each shape however the file interleaves them."""
    check_cells(sum(len(cells) for _, cells in blocks), "the mesh")
    alike: dict[tuple[str, tuple[int, ...]], list[tuple[Ints, Ints]]] = {}
    start = 0
    for name, connectivity in blocks:
        cells = np.asarray(connectivity)
        source: Ints = np.arange(start, start := start + len(cells))
        alike.setdefault((name, cells.shape[1:]), []).append((cells, source))

    groups: dict[tuple[Shape, int], list[tuple[Ints, Ints]]] = {}
    unused = np.ones(nodes, dtype=bool)
    curved = 0
    for (name, _), parts in alike.items():
        shape, (cells, source) = shape_of(name), _stacked(parts)
        whole = cells.dtype.kind in "iu" or (
            cells.dtype.kind == "f" and np.all(cells == cells.round())
        )
        if cells.ndim != 2 or cells.shape[1] < (shape.corners or 3) or not whole:
            raise InputError(f"the {shape.nouns} do not list their nodes; the mesh is damaged")
        size = shape.corners or cells.shape[1]
        missing = (cells < 0) | (cells >= nodes)  # a node on an edge may be left out
        if missing[:, :size].any():
            bad = source[np.argmax(missing[:, :size].any(axis=1))]
            raise InputError(
                f"cell {bad + 1} uses a node that does not exist: the mesh is truncated or damaged"
            )
        cells = np.where(missing, cells[:, :1], cells).astype(np.int64, copy=False)
        unused[cells] = False
        curved += len(cells) if cells.shape[1] > size else 0
        groups.setdefault((shape, size), []).append((cells[:, :size], source))
    if curved:
        repairs.append(f"took the corners of {plural(curved, 'higher-order cell')}")
    if unused.any():
        repairs.append(f"dropped {plural(int(unused.sum()), 'unused node')}")
    return [Block(shape, *_stacked(parts)) for (shape, _), parts in groups.items()]


def _stacked(parts: list[tuple[Ints, Ints]]) -> tuple[Ints, Ints]:
    cells, source = zip(*parts, strict=True)
    return np.concatenate(cells), np.concatenate(source)


def weld(
    nodes: Floats, blocks: list[Block], rounding: float, repairs: list[str], in_pieces: bool
) -> Ints | None:
    """The node that each joins, if pieces or all cells have nodes of their own.

    Any other doubled node may be meant as a slit, and is left for a warning.
    """
    corners = np.concatenate([block.corners.ravel() for block in blocks])
    if not in_pieces and (len(corners) > len(nodes) or np.bincount(corners).max() > 1):
        return None
    from scipy.spatial import KDTree

    sides = [nodes[b.corners] - nodes[np.roll(b.corners, 1, axis=1)] for b in blocks]
    lengths = np.concatenate([np.linalg.norm(side, axis=2).ravel() for side in sides])
    shortest = lengths[lengths >= 1e-12 * lengths.max()].min()  # others are collapsed
    used = np.flatnonzero(np.bincount(corners))
    # Equal points first, which leaves the tree few pairs: those that differ by rounding.
    ranks = [np.unique(column, return_inverse=True)[1] for column in nodes[used].T]
    number = np.arange(len(nodes))
    number[used] = used[first_equal(row_keys(np.column_stack(ranks)))]
    distinct = used[number[used] == used]
    reach = np.clip(4 * rounding, 1e-9 * shortest, 1e-2 * shortest)
    pairs = distinct[KDTree(nodes[distinct]).query_pairs(reach, output_type="ndarray")]
    np.minimum.at(number, pairs[:, 1], pairs[:, 0])
    while not np.array_equal(number, number[number]):
        number = number[number]
    if merged := int(np.sum(number[used] != used)):
        what = "pieces" if in_pieces else "cells"
        repairs.append(f"joined separate {what} by merging {plural(merged, 'node')}")
    return number if merged else None


def drop_repeats(blocks: list[Block], repairs: list[str]) -> tuple[list[Block], Ints]:
    """The blocks without cells that came before, and for each cell the one that stands for it."""
    stands_for = np.arange(sum(len(block.source) for block in blocks))
    kept = []
    for block in blocks:
        first = first_equal(row_keys(np.sort(block.corners, axis=1)))
        stands_for[block.source] = block.source[first]
        keep = first == np.arange(len(first))
        kept.append(Block(block.shape, block.corners[keep], block.source[keep]))
    if repeats := len(stands_for) - sum(len(block.source) for block in kept):
        repairs.append(f"dropped {plural(repeats, 'repeated cell')}")
    return kept, stands_for
