"""VTK's legacy `.vtk` files of any version, as text or binary."""

import math
import re
from functools import cached_property
from typing import Any
from urllib.parse import unquote

import numpy as np
from numpy.typing import NDArray

from ioc_fem.arrays import Floats, Ints
from ioc_fem.errors import InputError
from ioc_fem.readers.formats import layouts
from ioc_fem.readers.formats.raw import TEXT, RawMesh, damaged, integers, numbers, whole
from ioc_fem.readers.formats.vtk import cells

_WORD = re.compile(rb"\s*(\S*)")
_TYPES = {"float": "f4", "double": "f8", "bit": "u1", "signed_char": "i1", "vtkidtype": "i4"}
for _name, _size in {"char": 1, "short": 2, "int": 4, "long": 8}.items():
    _TYPES |= {_name: f"i{_size}", f"unsigned_{_name}": f"u{_size}"}
    _TYPES |= {f"vtktypeint{8 * _size}": f"i{_size}", f"vtktypeuint{8 * _size}": f"u{_size}"}
_SECTIONS = dict(
    zip(("vertices", "lines", "polygons", "triangle_strips"), cells.POLYDATA, strict=True)
)
_WIDTHS = {"vectors": 3, "normals": 3, "tensors": 9, "tensors6": 6}
_WIDTHS |= dict.fromkeys(("global_ids", "pedigree_ids", "edge_flags", "process_ids"), 1)
_ATTRIBUTES = ("scalars", "color_scalars", "texture_coordinates", *_WIDTHS)
_SETTINGS = {"origin": 3, "spacing": 3, "aspect_ratio": 3, "direction": 9}
_DATASETS = (
    "unstructured_grid",
    "polydata",
    "structured_points",
    "structured_grid",
    "rectilinear_grid",
)


class _Stream:
    def __init__(self, data: bytes) -> None:
        self.data, self.at, self.binary = data, 0, False

    def word(self) -> str:
        found = _WORD.match(self.data, self.at)
        assert found
        self.at = found.end()
        return found[1].decode(errors="replace")

    def accept(self, keyword: str) -> bool:
        start = self.at
        if not (found := self.word().lower() == keyword):
            self.at = start
        return found

    def count(self) -> int:
        return integers(self.word(), "a count", 1)[0]

    def line(self) -> bytes:
        """The rest of the line."""
        end = self.data.find(b"\n", self.at)
        return self._take((len(self.data) if end < 0 else end + 1) - self.at).strip()

    def array(self, rows: int, width: int, kind: str) -> NDArray[Any] | None:
        """The values that follow a header, or None if they are text."""
        values = self._values(rows * width, kind.lower())
        if self.accept("metadata"):
            self.line()
            while line := self.line():  # a blank line ends it, but a component's name may be blank
                for _ in range(min(width, 2**20) if line.upper() == b"COMPONENT_NAMES" else 0):
                    self.line()
        return values if values is None or width == 1 else values.reshape(rows, width)

    def numbers(self, rows: int, width: int, kind: str) -> NDArray[Any]:
        if (values := self.array(rows, width, kind)) is None:
            raise damaged("the points or cells are not numbers")
        return values

    def _values(self, count: int, kind: str) -> NDArray[Any] | None:
        if count > 8 * len(self.data):
            raise damaged("an array is shorter than it announces")
        if kind in ("string", "utf8_string", "variant"):
            self.line()
            for _ in range(count):
                self._skip_string() if self.binary and kind != "variant" else self.line()
            return None
        if kind not in _TYPES:
            raise damaged(f"{kind[:30]!r} is no type of VTK")
        dtype = np.dtype(_TYPES[kind])
        if self.binary:
            self.line()
            if kind == "bit":
                return np.unpackbits(np.frombuffer(self._take(-(-count // 8)), dtype), count=count)
            return np.frombuffer(
                self._take(count * dtype.itemsize), dtype.newbyteorder(">")
            ).astype(dtype)
        last = int(np.searchsorted(self._word_ends, self.at, "right")) + count - 1
        if last >= len(self._word_ends):
            raise damaged("an array is shorter than it announces")
        text = self._take(int(self._word_ends[last]) - self.at if count else 0)
        values = numbers(text, "an array", float if dtype.kind == "f" else int)
        if len(values) != count:
            raise damaged("an array holds something that is not a number")
        return values.astype(dtype) if dtype.kind == "f" else values

    def _skip_string(self) -> None:
        """The first two bits say whether the length has 8, 4, 2 or 1 bytes."""
        first = self._take(1)[0]
        self._take(int.from_bytes(bytes([first & 63]) + self._take((8 >> (first >> 6)) - 1), "big"))

    def _take(self, size: int) -> bytes:
        start, self.at = self.at, self.at + size
        if self.at > len(self.data):
            raise damaged("an array is shorter than it announces")
        return self.data[start : self.at]

    @cached_property
    def _word_ends(self) -> Ints:
        letters = np.frombuffer(self.data + b" ", np.uint8) > ord(" ")
        return np.flatnonzero(letters[:-1] > letters[1:]) + 1


def read(data: bytes) -> RawMesh:
    stream = _Stream(data.lstrip())
    if stream.data.startswith(b"#"):  # the version and the title
        stream.line(), stream.line()
    grid: dict[str, Any] = {}
    arrays: dict[str, dict[str, Any]] = {"point_data": {}, "cell_data": {}}
    current: dict[str, Any] = {}  # arrays before POINT_DATA and CELL_DATA belong to the whole grid
    rows = 0
    while keyword := stream.word().lower():
        if keyword in ("ascii", "binary"):
            stream.binary = keyword == "binary"
        elif keyword in arrays:
            current, rows = arrays[keyword], stream.count()
        elif keyword == "field":
            current |= _field(stream)
        elif keyword == "lookup_table":
            stream.word()
            stream.array(stream.count(), 4, "unsigned_char" if stream.binary else "float")
        elif keyword in _ATTRIBUTES:
            name = unquote(stream.word())
            current[name] = _attribute(stream, keyword, rows)
        else:
            grid[keyword] = _geometry(stream, keyword)
    on_points, on_cells = ({k: v for k, v in a.items() if v is not None} for a in arrays.values())
    try:
        raw = cells.assemble(*_mesh(grid), on_points, on_cells)
    except KeyError as error:
        raise damaged(f"{str(error.args[0]).upper()} is missing") from None
    raw.unread.update({k: TEXT for a in arrays.values() for k, v in a.items() if v is None})
    return raw


def _field(stream: _Stream) -> dict[str, Any]:
    stream.word()
    arrays = {}
    for _ in range(stream.count()):
        if (name := unquote(stream.word())) != "NULL_ARRAY":
            width, rows = stream.count(), stream.count()
            arrays[name] = stream.array(rows, width, stream.word())
    return arrays


def _attribute(stream: _Stream, keyword: str, rows: int) -> NDArray[Any] | None:
    if keyword == "color_scalars":
        values = stream.numbers(rows, stream.count(), "unsigned_char" if stream.binary else "float")
        # VTK saves any active array of bytes so, in text divided by 255, and reads bytes back.
        return values if stream.binary else np.round(255 * values.astype(float))
    if keyword == "texture_coordinates":
        return stream.array(rows, stream.count(), stream.word())
    kind, width = stream.word(), _WIDTHS.get(keyword, 1)
    if keyword == "scalars":
        end = stream.data.find(b"\n", stream.at)
        if stream.data[stream.at : end].strip()[:1].isdigit():
            width = stream.count()
        if stream.accept("lookup_table"):
            stream.word()
    return stream.array(rows, width, kind)


def _geometry(stream: _Stream, keyword: str) -> Any:
    if keyword == "dataset":
        if (kind := stream.word().lower()) not in _DATASETS:
            raise InputError(f"VTK's {kind.upper()[:30]!r} is not read; in ParaView, save a .vtu")
        return kind
    if keyword in ("dimensions", "extent"):
        size = 3 if keyword == "dimensions" else 6
        return integers(" ".join(stream.word() for _ in range(size)), keyword, size, signed=True)
    if keyword in _SETTINGS:
        return np.array([numbers(stream.word(), keyword).sum() for _ in range(_SETTINGS[keyword])])
    if keyword in ("points", "x_coordinates", "y_coordinates", "z_coordinates"):
        return stream.numbers(stream.count(), 3 if keyword == "points" else 1, stream.word())
    if keyword == "cell_types":
        return stream.numbers(stream.count(), 1, "int")
    if keyword == "cells" or keyword in _SECTIONS:
        return _cells(stream, stream.count(), stream.count())
    raise damaged(f"{keyword.upper()[:30]!r} is no keyword of VTK")


def _cells(stream: _Stream, count: int, size: int) -> tuple[Ints, Ints]:
    """The cells' nodes, and where each cell ends among them."""
    if stream.accept("offsets"):  # from version 5 on
        ends = whole(stream.numbers(count, 1, stream.word())[1:], "OFFSETS")
        if not stream.accept("connectivity"):
            raise damaged("CONNECTIVITY is missing")
        return whole(stream.numbers(size, 1, stream.word()), "CONNECTIVITY"), ends
    values = stream.numbers(size, 1, "int")  # each cell's size, then its nodes
    if (
        0 < count <= size
        and size % count == 0
        and (values[:: size // count] == size // count - 1).all()
    ):
        heads = np.arange(0, size + 1, size // count)
    else:
        starts, listed = [0], values.tolist()
        while starts[-1] < size and listed[starts[-1]] >= 0:
            starts.append(starts[-1] + 1 + listed[starts[-1]])
        if len(starts) != count + 1 or starts[-1] != size:
            raise damaged(f"it does not hold the {count:,} cells that it announces")
        heads = np.array(starts)
    return np.delete(values, heads[:-1]), heads[1:] - np.arange(1, count + 1)


def _mesh(grid: dict[str, Any]) -> tuple[Floats, cells.Cells]:
    kind = grid["dataset"]
    if kind == "unstructured_grid":
        nodes, ends = grid["cells"] if "cells" in grid else (np.empty(0, int),) * 2
        return grid["points"], cells.listed_cells(
            nodes, ends, grid["cell_types"] if len(ends) else ends
        )
    if kind == "polydata":
        sections = {name: grid[keyword] for keyword, name in _SECTIONS.items() if keyword in grid}
        return grid["points"], cells.polygonal_cells(sections)
    extent = grid.get("extent") or [end for n in grid["dimensions"] for end in (0, n - 1)]
    counts = [high - low + 1 for low, high in zip(extent[::2], extent[1::2], strict=True)]
    shape, boxes = layouts.grid_cells(counts)
    if kind == "structured_points":
        axes = cells.image_axes(extent, grid.get("spacing", grid.get("aspect_ratio", np.ones(3))))
        direction = grid.get("direction", np.eye(3)).reshape(3, 3)
        points = grid.get("origin", 0) + layouts.grid_points(axes) @ direction.T
    elif kind == "rectilinear_grid":
        points = layouts.grid_points([grid[f"{axis}_coordinates"] for axis in "xyz"])
    else:
        points = grid["points"]
    if len(points) != math.prod(counts):
        raise damaged("the points do not fill the DIMENSIONS")
    return points, [(shape, boxes, np.arange(len(boxes)))]
