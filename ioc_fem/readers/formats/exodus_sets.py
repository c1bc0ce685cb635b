"""The element blocks, element sets, side sets and node sets of an Exodus II file."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ioc_fem.arrays import Ints
from ioc_fem.readers.groups import Label
from ioc_fem.readers.sets import CellSet, places_of

# The corners of the sides 1, 2, … of each shape.
_SIDES = {
    "line": ["0", "1"],
    "triangle": ["01", "12", "20"],
    "quad": ["01", "12", "23", "30"],
    "tetra": ["013", "123", "032", "021"],
    "pyramid": ["014", "124", "234", "304", "0321"],
    "wedge": ["0143", "1254", "0352", "021", "345"],
    "hexahedron": ["0154", "1265", "2376", "0473", "0321", "4567"],
}
Block = tuple[int, slice, str, Ints]  # its number in the file, which of its cells, shape, nodes


def names_in(variables: dict[str, Any], key: str) -> list[str]:
    if (names := variables.get(key)) is None:
        return []
    names.set_auto_mask(False)
    return [row.tobytes().partition(b"\0")[0].decode(errors="replace").strip() for row in names[:]]


def read_sets(variables: dict[str, Any], blocks: list[Block]) -> Iterator[CellSet]:
    # Elements count through the blocks in the order of their numbers.
    order = sorted(range(len(blocks)), key=lambda i: blocks[i][0])
    starts = np.cumsum([0, *(len(blocks[i][3]) for i in order)])

    def by_block(key: str) -> Iterator[tuple[int, Ints, Ints]]:
        """Each block, which entries of the list lie in it, and their places there."""
        elements = _indices(variables, key)
        for rank, entries in places_of(np.searchsorted(starts, elements, "right") - 1).items():
            yield order[rank], entries, elements[entries] - starts[rank]

    taken = set()
    for k, label in _labels(variables, "eb", "connect"):
        taken.add(label.number)
        yield CellSet(label, {i: np.arange(len(b[3])) for i, b in enumerate(blocks) if b[0] == k})
    for k, label in _labels(variables, "els", "elem_els"):
        if label.name or label.number not in taken:
            cells = {i: places for i, _, places in by_block(f"elem_els{k}")}
            yield CellSet(Label(label.name) if label.number in taken else label, cells)

    side_sets = []
    for k, label in _labels(variables, "ss", "elem_ss"):
        sides = _indices(variables, f"side_ss{k}")
        side_sets.append((label, [(i, at, sides[own]) for i, own, at in by_block(f"elem_ss{k}")]))
    for label, parts in side_sets:
        faces = []
        for i, places, sides in parts:
            used = np.concatenate([s for _, other in side_sets for j, _, s in other if j == i])
            table = _sides(blocks[i], used, variables)
            faces += [blocks[i][3][places[at]][:, table[s]] for s, at in places_of(sides).items()]
        yield CellSet(label, faces=faces)
    for k, label in _labels(variables, "ns", "node_ns"):
        yield CellSet(label, nodes=_indices(variables, f"node_ns{k}"))


def _indices(variables: dict[str, Any], key: str) -> Ints:
    return np.asarray(np.ma.filled(variables[key][:], 0), np.int64) - 1


def _labels(variables: dict[str, Any], kind: str, prefix: str) -> Iterator[tuple[int, Label]]:
    """Each set that has members, by the number that ends the names of its variables."""
    names = names_in(variables, f"{kind}_names")
    ids = _indices(variables, f"{kind}_prop1") + 1 if f"{kind}_prop1" in variables else ()
    found = filter(None, (re.fullmatch(prefix + r"(\d+)", key) for key in variables))
    for k in sorted(int(match[1]) for match in found):
        name = names[k - 1] if k <= len(names) else ""
        yield k, Label(name, int(ids[k - 1]) if k <= len(ids) else k)


def _sides(block: Block, used: Ints, variables: dict[str, Any]) -> list[list[int]]:
    """The corners of each side. A shell's two faces come before its edges.

    Programs differ on whether a triangle in space is a shell, so the sides that are `used` decide.
    """
    number, _, shape, nodes = block
    if shape == "polygon":
        return [[k, (k + 1) % nodes.shape[1]] for k in range(nodes.shape[1])]
    sides = [list(map(int, side)) for side in _SIDES[shape]]
    if shape not in ("triangle", "quad"):
        return sides
    in_space = "coordz" in variables or len(variables.get("coord", ())) == 3
    shell = "SHE" in variables[f"connect{number}"].elem_type.upper() or used.max() >= len(sides)
    if shell or (in_space and shape == "triangle" and used.min() >= 2):
        return [list(range(len(sides)))] * 2 + sides
    return sides
