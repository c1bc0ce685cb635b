"""The data of an MSH file: at nodes, on elements, or at each element's own nodes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ioc_fem.arrays import Floats, Ints
from ioc_fem.readers.formats.gmsh.sections import Format, Section, Stream, count_line
from ioc_fem.readers.formats.raw import Labels, NodeValues, RawMesh, damaged, numbers
from ioc_fem.readers.simplices import first_equal, row_keys
from ioc_fem.readers.split import shape_of

KINDS = ("$NodeData", "$ElementData", "$ElementNodeData")
_OWN_SCHEME = (
    "has an interpolation scheme of its own, which is not read; save it at the nodes of a mesh of"
    " the same order"
)


@dataclass(frozen=True, eq=False)
class View:
    """One partition of one step. Its values stay unparsed until they are wanted."""

    name: str
    step: int
    time: float
    components: int
    count: int
    values: Section
    scheme: bytes  # the text of its $InterpolationScheme, if it names one


def read_view(section: Section, scheme: bytes) -> View:
    tags, body = [], section.body
    for _ in ("strings", "reals", "integers"):
        count, body = count_line(body, section.name)
        *lines, body = body.split(b"\n", max(0, min(count, 1000)))
        tags.append(lines)
    integers = [int(value) for value in numbers(b" ".join(tags[2]), section.name, int)]
    if len(integers) < 3 or not 0 < integers[1] <= 100:
        raise damaged(f"{section.name} does not give its size")
    name = b"".join(tags[0][:1]).decode(errors="replace").strip().strip('"')
    time = float(numbers(tags[1][0], section.name).sum()) if tags[1] else math.nan
    step, components, count = integers[:3]
    scheme = scheme if len(tags[0]) > 1 else b""
    return View(name, step, time, components, count, section._replace(body=body), scheme)


def attach(raw: RawMesh, view: View, nodes: Labels, cells: list[Ints]) -> int:
    """Add the values to the mesh, NaN where there are none. Returns how many found no place."""
    name, kind = view.name, view.values.name
    lengths = [len(labels) for labels in cells]
    index = (
        nodes
        if kind == "$NodeData"
        else Labels(np.concatenate([np.empty(0, int), *cells]), "element")
    )
    starts, strays = np.cumsum([0, *lengths]), 0
    shape = () if view.components == 1 else (view.components,)
    for labels, values in _rows(view):
        where = index.find(labels)
        strays += int(np.sum(where < 0))
        where, values = where[where >= 0], values[where >= 0]
        if kind == "$NodeData":
            _fill(
                raw.point_data.setdefault(name, np.full((len(raw.points), *shape), np.nan)),
                where,
                values,
            )
            continue
        owner = np.searchsorted(starts, where, "right") - 1
        for block in np.unique(owner):
            rows, part = where[owner == block] - starts[block], values[owner == block]
            if kind == "$ElementData" or part.shape[1] == 1:
                if name not in raw.cell_data:
                    raw.cell_data[name] = [np.full((n, *shape), np.nan) for n in lengths]
                _fill(raw.cell_data[name][block], rows, part)
            else:
                _at_own_nodes(raw, view, block, rows, part)
    if kind == "$ElementNodeData" and name in raw.node_data:
        raw.cell_data.pop(name, None)  # what it has on points
    return strays


def share_among_copies(raw: RawMesh) -> None:
    """Version 2.2 stores a cell once for each physical group, and its values with one copy."""
    alike: dict[tuple[str, int], list[int]] = {}
    for k, (shape, nodes) in enumerate(raw.blocks):
        alike.setdefault((shape, nodes.shape[1]), []).append(k)
    for blocks in alike.values():
        cells = [raw.blocks[k][1] for k in blocks]
        for arrays in raw.cell_data.values():
            _share(cells, [arrays[k] for k in blocks])
        for owned in raw.node_data.values():
            for like in [own for k in blocks if (own := owned[k])][:1]:
                blank = [np.full((len(c), *like.values.shape[1:]), np.nan) for c in cells]
                given = [owned[k] or NodeValues(v) for k, v in zip(blocks, blank, strict=True)]
                _share(cells, [own.values for own in given])
                for k, own in zip(blocks, given, strict=True):
                    owned[k] = own


def _share(cells: list[Ints], arrays: list[Floats]) -> None:
    """Fill, in place, the rows without values from those of equal cells."""
    if len({array.shape[1:] for array in arrays}) > 1:
        return
    values = np.concatenate(arrays)
    blank = np.isnan(values).all(axis=tuple(range(1, values.ndim)))
    if blank.all() or not blank.any():
        return
    first = first_equal(row_keys(np.concatenate(cells) + 1))  # a missing node is −1
    holder = np.arange(len(values))
    holder[first[~blank]] = np.flatnonzero(~blank)
    values[blank] = values[holder[first[blank]]]
    ends = np.cumsum([len(array) for array in arrays])
    for array, part in zip(arrays, np.split(values, ends[:-1]), strict=True):
        array[:] = part


def _fill(array: Floats, rows: Ints, values: Floats) -> None:
    if math.prod(array.shape[1:]) != math.prod(values.shape[1:]):
        raise damaged("the partitions of a view differ in their number of components")
    array[rows] = values.reshape(len(rows), *array.shape[1:])


def _at_own_nodes(raw: RawMesh, view: View, block: int, rows: Ints, values: Floats) -> None:
    shape, cells = raw.blocks[block]
    if values.shape[1] not in (shape_of(shape).corners, cells.shape[1]) or not _nodal(view.scheme):
        raw.unread[view.name] = _OWN_SCHEME
        return
    blocks = raw.node_data.setdefault(view.name, [None] * len(raw.blocks))
    own = blocks[block] = blocks[block] or NodeValues(
        np.full((len(cells), *values.shape[1:]), np.nan)
    )
    _fill(own.values, rows, values)


def _rows(view: View) -> Iterator[tuple[Ints, Floats]]:
    """Labels, and their values as [row, node, component], in runs of one number of nodes."""
    name, body, form = view.values
    stream = Stream(body, name, form)
    if name != "$ElementNodeData":
        labels, values = stream.rows(view.count, ("i4", 1), ("f8", view.components))
        yield labels[:, 0], values[:, None]
    left = view.count if name == "$ElementNodeData" else 0
    while left > 0:
        start, size = stream.at, stream.ints("i4", 2)[1]
        stream.at = start
        if size < 1:
            raise damaged(f"an element of {name} has no values")
        run = stream.run_length(left, size * view.components)
        heads, values = stream.rows(run, ("i4", 2), ("f8", size * view.components))
        yield heads[:, 0], values.reshape(run, size, view.components)
        left -= run
    stream.finish()


def _nodal(scheme: bytes) -> bool:
    """Whether the values are those at nodes: then the shape functions add up to 1."""
    if not scheme:
        return True
    stream = Stream(scheme.partition(b"\n")[2], "$InterpolationScheme", Format())
    for _ in range(stream.ints("i4", 1)[0]):  # for each shape
        matrices = []
        for _ in range(stream.ints("i4", 2)[1]):
            rows, columns = stream.ints("i4", 2)
            matrices += stream.rows(rows, ("f8", max(columns, 1)))
        if len(matrices) >= 2 and matrices[0].shape[1] == len(matrices[1]):
            coefficients, exponents = matrices[:2]
            constant = ~exponents.any(axis=1)
            # Gmsh prints six digits.
            slack = 1e-4 * np.abs(coefficients).sum(axis=0) + 1e-6
            if (np.abs(coefficients.sum(axis=0) - constant) > slack).any():
                return False
    return True
