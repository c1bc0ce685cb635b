"""The nodes and elements of an MSH file."""

import re
from collections.abc import Iterator
from functools import cache

import numpy as np

from ioc_fem.arrays import Floats, Ints
from ioc_fem.errors import InputError
from ioc_fem.readers.formats.gmsh.groups import Tags, physical_groups
from ioc_fem.readers.formats.gmsh.sections import Format, Section, Stream, count_line, run_length
from ioc_fem.readers.formats.raw import Labels, RawMesh, damaged, numbers, reading_sets
from ioc_fem.readers.split import shape_of

NODES, ELEMENTS = ("$Nodes", "$ParametricNodes", "$NOD"), ("$Elements", "$ELM")
_INCOMPLETE = {20: "triangle9", 22: "triangle12", 39: "quad12", 99: "hexahedron32", 137: "tetra16"}
_Elements = tuple[str, Ints, Ints, Tags]  # type, the cells' labels, their nodes' labels, tags


def read_mesh(sections: list[Section]) -> tuple[RawMesh, Labels, list[Ints]]:
    """The mesh, the labels of its nodes, and those of the cells of each block."""
    nodes: list[tuple[Ints, Floats]] = []
    elements: list[_Elements] = []
    model = 0  # the dimension of the geometry
    for name, body, form in sections:
        if name in NODES:
            nodes += _nodes_4(body, form) if form.version >= 4 else _nodes_2(body, name, form)
        elif name in ELEMENTS:
            elements += _elements_4(body, form) if form.version >= 4 else _elements_2(body, form)
        elif name == "$Entities":
            header = body if form.binary else body.partition(b"\n")[0]
            counts = Stream(header, name, form).ints(form.size, 4)
            model = max((d for d, count in enumerate(counts) if count), default=0)
    if not nodes or not any(len(labels) for labels, _ in nodes):
        raise damaged("there are no nodes")

    labels, points = (np.concatenate(arrays) for arrays in zip(*nodes, strict=True))
    node_index = Labels(labels.ravel(), "node")
    raw = RawMesh(points, [(name, node_index.find(cells)) for name, _, cells, _ in elements])
    tags = [(shape_of(name).dimension, own) for name, _, _, own in elements]
    if max((dimension for dimension, _ in tags), default=0) < model:
        raw.warnings.append(
            f"the geometry has {model} dimensions but the cells have fewer; if it is to be filled,"
            f" put it in a physical group and mesh with -{model}"
        )
    with reading_sets(raw):
        raw.sets.extend(physical_groups(sections, tags))
    return raw, node_index, [labels for _, labels, _, _ in elements]


@cache
def _element_type(code: int) -> tuple[str, int]:
    from meshio.gmsh import gmsh_to_meshio_type

    name = (gmsh_to_meshio_type | _INCOMPLETE).get(code)
    if name is None:
        raise InputError(f"elements of type {code} cannot be read; save a first-order mesh")
    return name, int(re.sub(r"\D", "", name) or shape_of(name).corners)


def _nodes_2(body: bytes, name: str, form: Format) -> Iterator[tuple[Ints, Floats]]:
    count, body = count_line(body, name)
    stream = Stream(body, name, form)
    if name == "$ParametricNodes":
        for _ in range(count):
            label, point, entity = stream.rows(1, ("i4", 1), ("f8", 3), ("i4", 2))
            stream.rows(int(entity[0, 0]) % 3, ("f8", 1))
            yield label, point
    else:
        labels, points = stream.rows(count, ("i4", 1), ("f8", 3))
        yield labels, points
    stream.finish()


def _nodes_4(body: bytes, form: Format) -> Iterator[tuple[Ints, Floats]]:
    stream = Stream(body, "$Nodes", form)
    old = form.version == 4
    for _ in range(stream.ints(form.size, 2 if old else 4)[0]):
        entity, (count,) = stream.ints("i4", 3), stream.ints(form.size, 1)
        width = 3 + (entity[1 if old else 0] % 4 if entity[2] else 0)  # with parametric coordinates
        if old:
            labels, points = stream.rows(count, ("i4", 1), ("f8", width))
        else:
            (labels,) = stream.rows(count, (form.size, 1))
            (points,) = stream.rows(count, ("f8", width))
        yield labels, points[:, :3]
    stream.finish()


def _elements_4(body: bytes, form: Format) -> Iterator[_Elements]:
    stream = Stream(body, "$Elements", form, int)
    old = form.version == 4
    for _ in range(stream.ints(form.size, 2 if old else 4)[0]):
        *entity, code = stream.ints("i4", 3)
        name, size = _element_type(code)
        (count,) = stream.ints(form.size, 1)
        (rows,) = stream.rows(count, ("i4" if old else form.size, 1 + size))
        yield name, rows[:, 0], rows[:, 1:], (entity[0 if old else 1], count)
    stream.finish()


def _elements_2(body: bytes, form: Format) -> Iterator[_Elements]:
    """Each element states its type and its number of tags, so take runs of like ones at once."""
    remaining, body = count_line(body, "$Elements")
    if form.binary:
        values = np.frombuffer(body, form.order + "i4", len(body) // 4).astype(np.int64)
    else:
        values = numbers(body, "$Elements", int)
    while remaining > 0 and len(values) >= 4:
        first, second, tags = (int(value) for value in values[:3])
        name, size = _element_type(first if form.binary else second)
        if form.binary:  # a header, then a group of elements
            group, head, width, same = second, 3, 1 + tags + size, [0, 1, 2]
        elif form.version == 1:
            group, head, width, same = 1, 0, 5 + size, [1]
        else:
            group, head, width, same = 1, 0, 3 + tags + size, [1, 2]
        stride = head + group * width
        if group < 1 or width <= size or stride > len(values):
            break
        rows = values[: len(values) // stride * stride].reshape(-1, stride)
        run = run_length(rows, same)
        cells = rows[:run, head:].reshape(-1, width)
        physical = cells[:, 1 if form.binary else 2 if form.version == 1 else 3]
        yield name, cells[:, 0], cells[:, -size:], physical * (form.version == 1 or tags > 0)
        values, remaining = values[run * stride :], remaining - len(cells)
    if remaining or len(values):
        raise damaged("$Elements does not hold as many elements as it announces")
