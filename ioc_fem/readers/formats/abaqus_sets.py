"""The element sets, node sets and surfaces of an Abaqus file."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ioc_fem.arrays import Ints
from ioc_fem.errors import InputError
from ioc_fem.readers.formats.raw import Labels
from ioc_fem.readers.groups import Label
from ioc_fem.readers.sets import CellSet

KEYWORDS = ("elset", "nset", "surface")
# The corners of the faces S1, S2, … of each shape.
_FACES = {
    "line": ["0", "1"],
    "triangle": ["01", "12", "20"],
    "quad": ["01", "12", "23", "30"],
    "tetra": ["012", "031", "132", "230"],
    "pyramid": ["0123", "041", "142", "243", "340"],
    "wedge": ["012", "354", "0341", "1452", "2530"],
    "hexahedron": ["0123", "4765", "0451", "1562", "2673", "3740"],
}
_NONE = np.empty(0, np.int64)


class Card(NamedTuple):
    keyword: str
    options: Mapping[str, str]
    data: str | Ints  # its lines, or the labels that *Node or *Element defined


@dataclass(frozen=True, eq=False)
class Placed:
    """An instance, or what stands outside of all parts, within the whole mesh."""

    name: str
    cards: Sequence[Card]
    nodes: Labels
    first_node: int
    elements: Ints  # their labels
    first_element: int


def read_sets(instances: Sequence[Placed], blocks: Sequence[tuple[str, Ints]]) -> list[CellSet]:
    """A part's set is that of all its instances, and with several also `instance.set`."""
    reader = _Reader(instances, blocks)
    for instance in reversed(instances):  # the assembly is first, and refers to the others
        for card in instance.cards:
            reader.read(instance, card)
    return list(reader.sets())


class _Reader:
    def __init__(self, instances: Sequence[Placed], blocks: Sequence[tuple[str, Ints]]) -> None:
        self._instances, self._blocks = {own.name.lower(): own for own in instances}, blocks
        self._elements = {own: Labels(own.elements, "element") for own in instances}
        self._starts = np.cumsum([0, *(len(cells) for _, cells in blocks)])
        self._found: dict[tuple[str, Placed, str], list[Ints]] = {}
        self._shown: dict[str, str] = {}  # the spelling of each name that is not internal

    def read(self, instance: Placed, card: Card) -> None:
        keyword, options, data = card
        name = options.get("name" if keyword == "surface" else keyword, "")
        if "internal" not in options:
            self._shown.setdefault(name.lower(), name)
        owner = self._instances[options["instance"].lower()] if "instance" in options else instance
        if options.get("type", "").lower() == "node":
            keyword, data = "nset", "\n".join(row[0] for row in _rows(data))
        found = self._found.setdefault((keyword, instance, name.lower()), [])
        if not isinstance(data, str):
            found.append(self._positions(keyword, owner, data))
        elif keyword == "surface":
            for first, *side in (
                _rows(data) if options.get("type", "el")[:2].lower() == "el" else ()
            ):
                found += self._faces(self._listed("elset", owner, [first]), "".join(side[:1]))
        elif "generate" in options:
            known = owner.nodes.labels if keyword == "nset" else owner.elements
            for low, high, step, *_ in ([*map(int, row), 1] for row in _rows(data)):
                chosen = (known >= low) & (known <= high) & ((known - low) % (step or 1) == 0)
                found.append(self._positions(keyword, owner, known[chosen]))
        elif keyword == "nset" and "elset" in options:
            cells = self._by_block(self._listed("elset", owner, [options["elset"]]))
            found += [self._blocks[i][1][places].ravel() for i, places in cells.items()]
        else:
            found.append(self._listed(keyword, owner, [w for row in _rows(data) for w in row]))

    def sets(self) -> Iterator[CellSet]:
        merged: dict[tuple[str, str], list[Ints]] = {}
        for (keyword, instance, key), found in self._found.items():
            if name := self._shown.get(key):
                merged.setdefault((keyword, name), []).extend(found)
                if instance.name and len(self._instances) > 2:
                    merged[keyword, f"{instance.name}.{name}"] = found
        for (keyword, name), found in merged.items():
            if keyword == "surface":
                yield CellSet(Label(name), faces=found)
            elif keyword == "nset":
                yield CellSet(Label(name), nodes=np.concatenate([_NONE, *found]))
            else:
                yield CellSet(Label(name), self._by_block(np.concatenate([_NONE, *found])))

    def _listed(self, keyword: str, owner: Placed, words: list[str]) -> Ints:
        """Labels and the names of other sets, either perhaps after an instance's name."""
        labels = np.array([word for word in words if word.isdigit()], dtype=np.int64)
        found = [self._positions(keyword, owner, labels)]
        for word in (word.lower() for word in words if not word.isdigit()):
            prefix, _, rest = word.partition(".")
            if (keyword, owner, word) in self._found:
                found += self._found[keyword, owner, word]
            elif rest and prefix in self._instances:
                found.append(self._listed(keyword, self._instances[prefix], [rest]))
            else:
                raise InputError(f"the set {word[:40]!r} is used but not defined")
        return np.concatenate(found)

    def _positions(self, keyword: str, owner: Placed, labels: Ints) -> Ints:
        """In the whole mesh. Springs, masses and their like are not part of it."""
        nodes = keyword == "nset"
        found = (owner.nodes if nodes else self._elements[owner]).find(labels)
        return found[found >= 0] + (owner.first_node if nodes else owner.first_element)

    def _by_block(self, cells: Ints) -> dict[int, Ints]:
        block = np.searchsorted(self._starts, cells, side="right") - 1
        return {int(i): cells[block == i] - self._starts[i] for i in np.unique(block)}

    def _faces(self, cells: Ints, side: str) -> Iterator[Ints]:
        """Without a side, a surface is all those faces that are free."""
        tables: dict[int, list[Ints]] = {}
        for i, places in self._by_block(cells).items():
            shape, nodes = self._blocks[i]
            faces = _FACES[shape]
            if side[1:].isdigit():
                faces = [faces[int(side[1:]) - 1]]
            elif side:  # SPOS and SNEG: the element itself
                faces = ["".join(sorted(set("".join(faces))))]
            for face in faces:
                tables.setdefault(len(face), []).append(nodes[places][:, list(map(int, face))])
        for table in map(np.vstack, tables.values()):
            distinct, counts = np.unique(np.sort(table, axis=1), axis=0, return_counts=True)
            yield distinct if side else distinct[counts == 1]


def _rows(data: str | Ints) -> list[list[str]]:
    rows = ([item.strip(' \t"') for item in line.split(",")] for line in str(data).split("\n"))
    return [[item for item in row if item] for row in rows if any(row)]
