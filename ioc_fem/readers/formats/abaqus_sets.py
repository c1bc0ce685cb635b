"""The element sets, node sets and surfaces of an Abaqus file."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import and_, or_, sub
from typing import NamedTuple

import numpy as np

from ioc_fem.arrays import Ints
from ioc_fem.errors import InputError
from ioc_fem.readers.formats.raw import Labels, RawMesh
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
_COMBINE = {"union": or_, "intersection": and_, "difference": sub}
_NONE = np.empty(0, np.int64)


class Card(NamedTuple):
    keyword: str
    options: Mapping[str, str]
    data: str | Ints  # its lines, or the labels that *Node or *Element defined

    @property
    def name(self) -> str:
        return self.options.get("name" if self.keyword == "surface" else self.keyword, "")


@dataclass(frozen=True, eq=False)
class Placed:
    """An instance, or what stands outside of all parts, within the whole mesh."""

    name: str  # empty outside of all parts
    part: str
    cards: Sequence[Card]
    nodes: Labels
    first_node: int
    elements: Ints  # their labels
    first_element: int


def add_sets(raw: RawMesh, instances: Sequence[Placed], thin: Sequence[bool]) -> None:
    """`thin` says of each block whether it holds shells, membranes or beams."""
    reader = _Reader(raw, instances, thin)
    for instance in reversed(instances):  # the assembly is first, and refers to the others
        # A surface may stand above the sets or the surfaces that it is made of.
        for card in sorted(
            instance.cards, key=lambda card: (card.keyword == "surface", "combine" in card.options)
        ):
            reader.read(instance, card)
    raw.sets.extend(reader.sets())


class _Reader:
    def __init__(self, raw: RawMesh, instances: Sequence[Placed], thin: Sequence[bool]) -> None:
        self._blocks, self._thin, self._warnings = raw.blocks, thin, raw.warnings
        self._instances = {own.name.lower(): own for own in instances}
        self._elements = {own: Labels(own.elements, "element") for own in instances}
        self._starts = np.cumsum([0, *(len(cells) for _, cells in raw.blocks)])
        self._found: dict[tuple[str, Placed, str], list[Ints]] = {}
        self._shown: set[tuple[str, Placed, str]] = set()  # those that are not internal
        self._spellings: dict[str, str] = {}

    def read(self, instance: Placed, card: Card) -> None:
        options = card.options
        owner = self._instances[options["instance"].lower()] if "instance" in options else instance
        if card.keyword == "surface":
            keyword, found = self._surface(owner, card)
        else:
            keyword, found = card.keyword, self._set(owner, card)
        key = (keyword, instance, card.name.lower())
        self._found.setdefault(key, []).extend(found)
        if card.name and "internal" not in options:
            self._shown.add(key)
            self._spellings.setdefault(card.name.lower(), card.name)

    def sets(self) -> Iterator[CellSet]:
        """A bare name is the assembly's, and else that of all instances that have it."""
        # Surfaces and node sets both give boundary parts, so they compete for a name.
        assembly = {(kind == "elset", key) for kind, own, key in self._shown if not own.name}
        merged: dict[tuple[str, str], list[Ints]] = {}
        parts: dict[str, dict[str, str]] = {}  # of each surface, with its full name in each
        for (keyword, instance, key), found in self._found.items():
            if (keyword, instance, key) not in self._shown:
                continue
            name = self._spellings[key]
            hidden = bool(instance.name) and (keyword == "elset", key) in assembly
            if not hidden:
                merged.setdefault((keyword, name), []).extend(found)
            if not hidden and keyword == "surface":
                parts.setdefault(name, {})[instance.part] = f"{instance.name}.{name}"
            if hidden or (instance.name and len(self._instances) > 2):
                merged[keyword, f"{instance.name}.{name}"] = found
        self._warnings += [
            f"{len(full)} parts have a surface {name!r}, and that name means them all; write"
            f" {min(full.values())!r} for one"
            for name, full in parts.items()
            if len(full) > 1
        ]
        for (keyword, name), found in merged.items():
            if keyword == "surface":
                yield CellSet(Label(name), faces=found)
            elif keyword == "nset":
                yield CellSet(Label(name), nodes=np.concatenate([_NONE, *found]))
            else:
                yield CellSet(Label(name), self._by_block(np.concatenate([_NONE, *found])))

    def _set(self, owner: Placed, card: Card) -> list[Ints]:
        keyword, options, data = card
        if not isinstance(data, str):
            return [self._positions(keyword, owner, data)]
        if "generate" in options:
            known, found = owner.nodes.labels if keyword == "nset" else owner.elements, []
            for low, high, step, *_ in ([*map(int, row), 1] for row in _rows(data)):
                chosen = (known >= low) & (known <= high) & ((known - low) % (step or 1) == 0)
                found.append(self._positions(keyword, owner, known[chosen]))
            return found
        if keyword == "nset" and "elset" in options:
            cells = self._by_block(self._listed("elset", owner, [options["elset"]]))
            return [self._blocks[i][1][places].ravel() for i, places in cells.items()]
        return [self._listed(keyword, owner, [word for row in _rows(data) for word in row])]

    def _surface(self, owner: Placed, card: Card) -> tuple[str, list[Ints]]:
        """Tables of faces, or else the nodes of an "nset"."""
        rows, kind = _rows(card.data), card.options.get("type", "element").lower()
        if "combine" in card.options:
            names = [word.lower() for row in rows for word in row]
            keyword = "surface" if self._defined("surface", owner, names[0]) is not None else "nset"
            members = [self._named(keyword, owner, name) for name in names]
            found = _combined(card.options["combine"].lower(), members)
            return keyword, found if keyword == "surface" else [own.ravel() for own in found]
        if "crop" in card.options:
            self._warnings.append(f"the cropped surface {card.name!r} is not read, and is empty")
            return "surface", []
        if kind == "node":
            return "nset", [self._listed("nset", owner, [row[0] for row in rows])]
        return "surface", [
            faces
            for first, *side in (rows if kind.startswith("el") else ())
            for faces in self._faces(self._listed("elset", owner, [first]), "".join(side[:1]))
        ]

    def _defined(self, keyword: str, owner: Placed, name: str) -> list[Ints] | None:
        """The set of that name, perhaps after an instance's name."""
        prefix, _, rest = name.partition(".")
        if (keyword, owner, name) not in self._found and rest and prefix in self._instances:
            owner, name = self._instances[prefix], rest
        if name.isdigit() and keyword != "surface":
            return [self._positions(keyword, owner, np.array([name], np.int64))]
        return self._found.get((keyword, owner, name))

    def _named(self, keyword: str, owner: Placed, name: str) -> list[Ints]:
        if (found := self._defined(keyword, owner, name)) is None:
            raise InputError(f"the set {name.rpartition('.')[2][:40]!r} is used but not defined")
        return found

    def _listed(self, keyword: str, owner: Placed, words: list[str]) -> Ints:
        """Labels and the names of other sets, either perhaps after an instance's name."""
        labels = np.array([word for word in words if word.isdigit()], dtype=np.int64)
        found = [self._positions(keyword, owner, labels)]
        for word in (word.lower() for word in words if not word.isdigit()):
            found += self._named(keyword, owner, word)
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
            for face in _corners(shape, side.upper(), self._thin[i]):
                tables.setdefault(len(face), []).append(nodes[places][:, list(map(int, face))])
        for table in map(np.vstack, tables.values()):
            distinct, counts = np.unique(np.sort(table, axis=1), axis=0, return_counts=True)
            yield distinct if side else distinct[counts == 1]


def _corners(shape: str, side: str, thin: bool) -> list[str]:
    """Those of the face that a label such as S2, E1 or SPOS means, or of all faces."""
    faces = _FACES[shape]
    if not side:
        return faces
    number = int(re.sub(r"\D", "", side) or 0)
    if thin and side.startswith("S"):
        # Only CalculiX numbers these with an S: the faces along the element come before the edges.
        number = 0 if shape == "line" else number - 2
    if number > len(faces):
        raise InputError(f"a {shape} element has no face {side[:20]}")
    return [faces[number - 1] if number > 0 else "".join(sorted(set("".join(faces))))]


def _combined(how: str, members: list[list[Ints]]) -> list[Ints]:
    """Surfaces, as tables of sorted faces or lists of nodes, joined by COMBINE=`how`."""
    if how not in _COMBINE:
        raise InputError(f"COMBINE={how[:20].upper()} is not UNION, INTERSECTION or DIFFERENCE")
    sets = [{tuple(np.ravel(row)) for table in own for row in table} for own in members]
    rows = sorted(reduce(_COMBINE[how], sets))
    widths = sorted({len(row) for row in rows})
    return [np.array([row for row in rows if len(row) == width]) for width in widths]


def _rows(data: str | Ints) -> list[list[str]]:
    rows = ([item.strip(' \t"') for item in line.split(",")] for line in str(data).split("\n"))
    return [[item for item in row if item] for row in rows if any(row)]
