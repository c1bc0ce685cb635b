"""From the sets of a mesh file to regions and boundary parts of the repaired mesh."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from ioc_fem.arrays import Ints
from ioc_fem.readers.groups import BOUNDARY, REGION, Groups, Label, containing, incidence
from ioc_fem.readers.split import shape_of

# Cell data in which converters and numbering formats keep each cell's group.
_TAGS = ("gmsh:physical", "medit:ref", "freefem:ref")


@dataclass(frozen=True, eq=False)
class CellSet:
    """A group as a file gives it: by its cells, by their faces, or by nodes."""

    label: Label
    cells: Mapping[int, Ints] = field(default_factory=dict)  # places within each of the blocks
    faces: Sequence[Ints] = ()  # tables with the nodes of a face in each row
    nodes: Ints | None = None


def labelled(cell_data: Mapping[str, Any], blocks: Sequence[tuple[str, Ints]]) -> list[CellSet]:
    """The numbered sets that an array of tags stands for. 0 is no set."""
    tags = next((cell_data[name] for name in _TAGS if name in cell_data), ())
    found: dict[int, dict[int, Ints]] = {}
    for block, (values, (_, cells)) in enumerate(zip(tags, blocks, strict=False)):
        if np.size(values) == len(cells) and np.all(np.abs(values) < 2**31):
            for number, places in places_of(np.ravel(values).astype(np.int64)).items():
                found.setdefault(number, {})[block] = places
    return [CellSet(Label("", number), found[number]) for number in sorted(found) if number]


def places_of(tags: Ints) -> dict[int, Ints]:
    """For each tag, where it stands."""
    order = np.argsort(tags, kind="stable")
    values, starts = np.unique(tags[order], return_index=True)
    return dict(zip(values.tolist(), np.split(order, starts[1:]), strict=False))


def by_dimension(
    sets: Sequence[CellSet], blocks: Sequence[tuple[str, Any]], top: list[int]
) -> list[CellSet]:
    """The sets with the `top` blocks joined as block 0, and cells a dimension lower as faces."""
    starts = dict(zip(top, np.cumsum([0, *(len(blocks[i][1]) for i in top)]), strict=False))
    below = shape_of(blocks[top[0]][0]).dimension - 1
    sorted_sets = []
    for own in sets:
        cells = [starts[i] + places for i, places in own.cells.items() if i in starts]
        faces = [
            np.asarray(blocks[i][1])[places].astype(np.int64)
            for i, places in own.cells.items()
            if len(places) and shape_of(blocks[i][0]).dimension == below
        ]
        joined = {0: np.concatenate(cells)} if cells else {}
        sorted_sets.append(replace(own, cells=joined, faces=[*own.faces, *faces]))
    return sorted_sets


def regions_of(sets: Sequence[CellSet], kept_cell: Ints, source_cell: Ints) -> Groups:
    """A cell that the file repeats is in the groups of all its copies."""
    listed = [(own.label, kept_cell[own.cells[0]]) for own in sets if len(own.cells.get(0, ()))]
    return Groups.of(REGION, len(kept_cell), listed).taken(source_cell)


def parts_of(
    sets: Sequence[CellSet], vertex_of: Ints, cells: Ints, facets: Ints, regions: Groups
) -> Groups:
    """A facet is in a part if its vertices lie in one of the part's faces, or among its nodes."""
    count = int(cells.max()) + 1
    vertex_of = np.append(vertex_of, -1)

    def vertices(nodes: Ints) -> Ints:
        return vertex_of[np.where((nodes >= 0) & (nodes < len(vertex_of)), nodes, -1)]

    listed = []
    for own in (own for own in sets if own.faces):
        faces = sparse.csr_array(sparse.vstack([incidence(vertices(f), count) for f in own.faces]))
        found, members = containing(faces, facets)
        listed.append((own.label._replace(inner=len(set(found)) < faces.shape[0]), members))
    names, numbers = {label.name for label, _ in listed}, {label.number for label, _ in listed}
    for own in sets:  # nodes say less than faces do, so they get only the labels that are left
        name, number, _ = own.label
        label = Label("" if name in names else name, None if number in numbers else number)
        if own.nodes is None or (name and name in names) or label == Label(""):
            continue
        nodes = vertices(own.nodes)
        if name in regions and np.isin(cells[regions.mask(name)], nodes).all():
            continue  # the nodes of a region
        members = containing(incidence(nodes[None], count), facets)[1]
        inner = not np.isin(nodes[nodes >= 0], facets[members]).all()
        if len(members):
            listed.append((label._replace(inner=inner), members))
    return Groups.of(BOUNDARY, len(facets), listed)
