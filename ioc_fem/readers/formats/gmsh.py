"""Gmsh's MSH format, versions 1 to 4.1, as text or binary.

meshio fails on partial physical groups and parametric nodes, accepts a file that was cut short,
and assigns data by position instead of by label.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ioc_fem.arrays import Floats, Ints
from ioc_fem.errors import InputError
from ioc_fem.readers.formats.raw import Labels, RawMesh, damaged, numbers, whole
from ioc_fem.readers.split import shape_of

_SECTION = re.compile(rb"^[ \t]*\$(\w+)[ \t\r]*\n", re.MULTILINE)
_INCOMPLETE = {20: "triangle9", 22: "triangle12", 39: "quad12", 99: "hexahedron32", 137: "tetra16"}
_Elements = tuple[str, Ints, Ints]  # type, the cells' labels, their nodes' labels


@dataclass(frozen=True)
class _Format:
    version: float = 1
    binary: bool = False
    order: str = "<"
    size: str = "i8"  # the type of size_t


class _Stream:
    """The numbers of one section, which come in the same order in text and binary files."""

    def __init__(self, body: bytes, name: str, form: _Format, dtype: type = float) -> None:
        self.name, self.form, self.at = name, form, 0
        self.data: Any = body if form.binary else numbers(body, name, dtype)

    def rows(self, count: int, *columns: tuple[str, int]) -> list[NDArray[Any]]:
        """`count` rows, as an array for each group (type, width) of columns."""
        widths = [n * (int(kind[1]) if self.form.binary else 1) for kind, n in columns]
        start, self.at = self.at, self.at + count * sum(widths)
        if count < 0 or not 0 <= min(widths) <= max(widths) < 2**30 or self.at > len(self.data):
            raise damaged(f"{self.name} holds less than it announces")
        if self.form.binary:
            flat = np.frombuffer(self.data, np.uint8, self.at - start, start)
        else:
            flat = self.data[start : self.at]
        parts = np.split(flat.reshape(count, sum(widths)), np.cumsum(widths)[:-1], axis=1)
        arrays = []
        for (kind, _), part in zip(columns, parts, strict=True):
            values = part.copy().view(self.form.order + kind) if self.form.binary else part
            arrays.append(values.astype(float) if kind == "f8" else whole(values, self.name))
        return arrays

    def ints(self, kind: str, count: int) -> list[int]:
        return [int(value) for value in self.rows(1, (kind, count))[0][0]]

    def finish(self) -> None:
        rest = self.data[self.at :]
        if len(rest.strip() if self.form.binary else rest):
            raise damaged(f"{self.name} holds more than it announces")


def read(data: bytes) -> RawMesh:
    """Read the nodes, the elements and the data on them."""
    form = _Format()
    nodes: list[tuple[Ints, Floats]] = []
    elements: list[_Elements] = []
    views: list[tuple[str, bytes]] = []
    model = 0  # the dimension of the geometry
    # Each view that is appended to a file may bring its own copy of the mesh.
    for name, body in dict.fromkeys(_sections(data)):
        if name == "$MeshFormat":
            form = _format(body)
        elif name in ("$Nodes", "$ParametricNodes", "$NOD"):
            nodes += _nodes_4(body, form) if form.version >= 4 else _nodes_2(body, name, form)
        elif name in ("$Elements", "$ELM"):
            elements += _elements_4(body, form) if form.version >= 4 else _elements_2(body, form)
        elif name == "$Entities":
            header = body if form.binary else body.partition(b"\n")[0]
            counts = _Stream(header, name, form).ints(form.size, 4)
            model = max((d for d, count in enumerate(counts) if count), default=0)
        elif name in ("$NodeData", "$ElementData"):
            views.append((name, body))
    if not nodes or not any(len(labels) for labels, _ in nodes):
        raise damaged("there are no nodes")

    labels, points = (np.concatenate(arrays) for arrays in zip(*nodes, strict=True))
    node_index = Labels(labels.ravel(), "node")
    raw = RawMesh(points, [(name, node_index.find(cells)) for name, _, cells in elements])
    if max((shape_of(name).dimension for name, _, _ in elements), default=0) < model:
        raw.warnings.append(
            f"the geometry has {model} dimensions but the cells have fewer; if it is to be filled,"
            f" put it in a physical group and mesh with -{model}"
        )
    if views and elements:
        _attach(raw, views, form, node_index, [labels for _, labels, _ in elements])
    return raw


def _sections(data: bytes) -> Iterator[tuple[str, bytes]]:
    at = 0
    while start := _SECTION.search(data, at):
        name = start[1].decode()
        closing = ("$END" if name in ("NOD", "ELM") else "$End") + name
        end = data.find(closing.encode(), start.end())
        if end < 0:
            raise damaged(f"${name} is not closed by {closing}")
        yield f"${name}", data[start.end() : end]
        at = end + len(closing)
    if data[at:].lstrip().startswith(b"$"):
        raise damaged("the last section has only begun")


def _format(body: bytes) -> _Format:
    line, _, one = body.partition(b"\n")
    header = numbers(line, "$MeshFormat")
    if len(header) != 3 or header[2] not in (4, 8):
        raise damaged("$MeshFormat does not give a version, a type and a size")
    if not (2 <= header[0] < 3 or header[0] in (4, 4.1)):
        raise InputError(f"MSH version {header[0]:g} cannot be read; save as version 4.1 or 2.2")
    order = ">" if one.startswith(b"\0\0\0\1") else "<"
    return _Format(header[0], bool(header[1]), order, f"i{int(header[2])}")


@cache
def _element_type(code: int) -> tuple[str, int]:
    from meshio.gmsh import gmsh_to_meshio_type

    name = (gmsh_to_meshio_type | _INCOMPLETE).get(code)
    if name is None:
        raise InputError(f"elements of type {code} cannot be read; save a first-order mesh")
    return name, int(re.sub(r"\D", "", name) or shape_of(name).corners)


def _count_line(body: bytes, name: str) -> tuple[int, bytes]:
    line, _, rest = body.lstrip().partition(b"\n")
    count = numbers(line, name, int)
    if len(count) > 1:
        raise damaged(f"{name} does not start with a count")
    return int(count.sum()), rest


def _nodes_2(body: bytes, name: str, form: _Format) -> Iterator[tuple[Ints, Floats]]:
    count, body = _count_line(body, name)
    stream = _Stream(body, name, form)
    if name == "$ParametricNodes":
        for _ in range(count):
            label, point, entity = stream.rows(1, ("i4", 1), ("f8", 3), ("i4", 2))
            stream.rows(int(entity[0, 0]) % 3, ("f8", 1))
            yield label, point
    else:
        labels, points = stream.rows(count, ("i4", 1), ("f8", 3))
        yield labels, points
    stream.finish()


def _nodes_4(body: bytes, form: _Format) -> Iterator[tuple[Ints, Floats]]:
    stream = _Stream(body, "$Nodes", form)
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


def _elements_4(body: bytes, form: _Format) -> Iterator[_Elements]:
    stream = _Stream(body, "$Elements", form, int)
    old = form.version == 4
    for _ in range(stream.ints(form.size, 2 if old else 4)[0]):
        name, size = _element_type(stream.ints("i4", 3)[2])
        (count,) = stream.ints(form.size, 1)
        (rows,) = stream.rows(count, ("i4" if old else form.size, 1 + size))
        yield name, rows[:, 0], rows[:, 1:]
    stream.finish()


def _elements_2(body: bytes, form: _Format) -> Iterator[_Elements]:
    """Each element states its type and its number of tags, so take runs of like ones at once."""
    remaining, body = _count_line(body, "$Elements")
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
        run = _run_length(rows, same)
        cells = rows[:run, head:].reshape(-1, width)
        yield name, cells[:, 0], cells[:, -size:]
        values, remaining = values[run * stride :], remaining - len(cells)
    if remaining or len(values):
        raise damaged("$Elements does not hold as many elements as it announces")


def _run_length(rows: Ints, columns: list[int]) -> int:
    """How many leading rows agree in these columns, at a cost in proportion to the answer."""
    window = 16
    while True:
        differs = np.any(rows[:window, columns] != rows[0, columns], axis=1)
        if differs.any():
            return int(differs.argmax())
        if window >= len(rows):
            return len(rows)
        window *= 8


def _attach(
    raw: RawMesh, views: list[tuple[str, bytes]], form: _Format, nodes: Labels, cells: list[Ints]
) -> None:
    """Add the last time step of each view as data, NaN where it has no value."""
    fields: dict[tuple[str, str], tuple[int, Floats]] = {}
    indices = {"$NodeData": nodes}
    for section, body in views:
        if section not in indices:
            indices[section] = Labels(np.concatenate(cells), "element")
        name, step, labels, values = _view(body, section, form)
        shape = (len(indices[section].labels), values.shape[1])
        last, field = fields.get((section, name), (step, np.empty(0)))
        if last != step:
            raw.warnings.append(f"the data {name!r} has several time steps; the last is used")
        if last != step or field.shape != shape:
            field = np.full(shape, np.nan)
        where = indices[section].find(labels)
        field[where[where >= 0]] = values[where >= 0]
        fields[section, name] = step, field
    for (section, name), (_, field) in fields.items():
        field = field[:, 0] if field.shape[1] == 1 else field
        if section == "$NodeData":
            raw.point_data[name] = field
        else:
            raw.cell_data[name] = np.split(field, np.cumsum([len(block) for block in cells])[:-1])


def _view(body: bytes, section: str, form: _Format) -> tuple[str, int, Ints, Floats]:
    tags = []
    for _ in ("strings", "reals", "integers"):
        count, body = _count_line(body, section)
        *lines, body = body.split(b"\n", max(0, min(count, 1000)))
        tags.append(lines)
    integers = [int(value) for value in numbers(b" ".join(tags[2]), section, int)]
    if len(integers) < 3 or not 0 < integers[1] <= 100:
        raise damaged(f"{section} does not give its size")
    stream = _Stream(body, section, form)
    labels, values = stream.rows(integers[2], ("i4", 1), ("f8", integers[1]))
    stream.finish()
    name = b"".join(tags[0][:1]).decode(errors="replace").strip().strip('"')
    return name, integers[0], labels[:, 0], values
