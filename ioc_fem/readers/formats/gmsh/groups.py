"""The physical groups of an MSH file."""

import re
from collections.abc import Iterator

import numpy as np

from ioc_fem.arrays import Ints
from ioc_fem.readers.formats.gmsh.sections import Format, Section, Stream
from ioc_fem.readers.groups import Label
from ioc_fem.readers.sets import CellSet, places_of
from ioc_fem.readers.text import decode

SECTIONS = ("$PhysicalNames", "$Entities", "$PartitionedEntities")
_Key = tuple[int, int]  # a dimension, and a tag within it
Tags = tuple[int, int] | Ints  # an entity and its number of cells; before version 4, physical tags


def physical_groups(sections: list[Section], blocks: list[tuple[int, Tags]]) -> list[CellSet]:
    """Each block of cells comes with its dimension and its tags."""
    names: dict[_Key, str] = {}
    entities: dict[_Key, list[int]] = {}
    for name, body, form in sections:
        if name == "$PhysicalNames":
            for d, tag, text in re.findall(r'(?m)^\s*(?:(\d) +)?(\d+) +"(.*)"', decode(body)):
                names |= {(k, int(tag)): text for k in ([int(d)] if d else range(4))}
        elif name in SECTIONS:
            entities |= _entities(body, name, form)
    found: dict[_Key, dict[int, Ints]] = {}
    for block, (d, tags) in enumerate(blocks):
        places: dict[int, Ints]
        if isinstance(tags, tuple):
            entity, count = tags
            places = dict.fromkeys(entities.get((d, entity), ()), np.arange(count))
        else:
            places = places_of(np.abs(tags))
        for tag in places.keys() - {0}:
            found.setdefault((d, tag), {})[block] = places[tag]
    return [CellSet(Label(names.get(key, ""), key[1]), found[key]) for key in sorted(found)]


def _entities(body: bytes, name: str, form: Format) -> Iterator[tuple[_Key, list[int]]]:
    """Each entity's physical tags. Their sign is only an orientation."""
    stream, old = Stream(body, name, form), form.version == 4

    def listed() -> list[int]:
        count = stream.ints(form.size, 1)[0]
        return stream.ints("i4", count) if count else []

    if partitioned := name == "$PartitionedEntities":
        stream.rows(stream.ints(form.size, 2)[1], ("i4", 2))  # the ghosts
    for d, count in enumerate(stream.ints(form.size, 4)):
        for _ in range(count):
            (tag,), parent = stream.ints("i4", 1), d
            if partitioned:
                parent = stream.ints("i4", 2)[0]
                listed()
            stream.rows(1, ("f8", 6 if d or old else 3))
            physical = listed()
            if d:
                listed()
            if parent == d:  # a cut between partitions has the tags of what it cuts
                yield (d, tag), [abs(number) for number in physical]
