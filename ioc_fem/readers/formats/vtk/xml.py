"""VTK's XML files that hold a grid: `.vtu`, `.vtp`, `.vti`, `.vtr` and `.vts`."""

import math
from dataclasses import dataclass
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from ioc_fem.arrays import Floats, Ints
from ioc_fem.errors import InputError
from ioc_fem.readers.formats import layouts
from ioc_fem.readers.formats.raw import TEXT, RawMesh, damaged, integers, numbers, table, whole
from ioc_fem.readers.formats.request import Request
from ioc_fem.readers.formats.vtk import cells
from ioc_fem.readers.formats.vtk.arrays import Document
from ioc_fem.readers.limits import Allowance, check_cells

_GRIDS = ("UnstructuredGrid", "PolyData", "ImageData", "RectilinearGrid", "StructuredGrid")


def read(document: Document, request: Request, allowance: Allowance, is_piece: bool) -> RawMesh:
    grid = next((child for child in document.root if child.tag in _GRIDS), None)
    if grid is None:
        kind = document.root.get("type", "")[:40]
        raise InputError(f"VTK's {kind!r} is not read; in ParaView, save it as .vtu or .csv")
    allowance.spend(document.unpacked_size(), 0)
    times = numbers(grid.get("TimeValues", ""), "TimeValues").tolist()
    step, note = request.pick(times) if times else (0, "")
    pieces = [_Piece(document, grid, piece, step) for piece in grid.findall("Piece")]
    raw = layouts.join([piece.read(is_piece or len(pieces) > 1) for piece in pieces])
    return layouts.at_step(raw, note) if times else raw


@dataclass(frozen=True)
class _Piece:
    document: Document
    grid: Element
    piece: Element
    step: int

    def read(self, is_piece: bool) -> RawMesh:
        listed = self.grid.tag in ("UnstructuredGrid", "PolyData")
        points, blocks, count = self._listed() if listed else self._structured()
        unread: dict[str, str] = {}
        on_points = self._data("PointData", len(points), unread)
        on_cells = self._data("CellData", count, unread)
        raw = cells.assemble(points, blocks, on_points, on_cells, is_piece)
        raw.unread.update(unread)
        return raw

    def _listed(self) -> tuple[Floats, cells.Cells, int]:
        if self.grid.tag == "PolyData":
            sections = {name: self._cells(name.title()) for name in cells.POLYDATA}
            blocks, count = (
                cells.polygonal_cells(sections),
                sum(len(e) for _, e in sections.values()),
            )
        else:
            nodes, ends = self._cells("Cells")
            count = len(ends)
            blocks = cells.listed_cells(nodes, ends, self._indices("Cells", "types", count))
        return self._points(self._count("Points")), blocks, count

    def _structured(self) -> tuple[Floats, cells.Cells, int]:
        extent = integers(
            self.piece.get("Extent", self.grid.get("WholeExtent", "")), "Extent", 6, signed=True
        )
        counts = [high - low + 1 for low, high in zip(extent[::2], extent[1::2], strict=True)]
        if min(counts) < 1:  # a process that got no part of the grid
            return np.empty((0, 3)), [], 0
        shape, boxes = layouts.grid_cells(counts)

        def setting(key: str, default: str, rows: int) -> Floats:
            return table(numbers(self.grid.get(key, default), key), rows, 3, key)

        if self.grid.tag == "ImageData":
            axes = cells.image_axes(extent, setting("Spacing", "1 1 1", 1)[0])
            direction = setting("Direction", "1 0 0 0 1 0 0 0 1", 3)
            points = setting("Origin", "0 0 0", 1) + layouts.grid_points(axes) @ direction.T
        elif self.grid.tag == "RectilinearGrid":
            if len(arrays := self._arrays("Coordinates")) != 3:
                raise damaged("<Coordinates> does not hold three arrays")
            points = layouts.grid_points(
                [self._numbers(*a) for a in zip(arrays, counts, strict=True)]
            )
        else:
            points = self._points(math.prod(counts))
        return points, [(shape, boxes, np.arange(len(boxes)))], len(boxes)

    def _count(self, what: str) -> int:
        return integers(self.piece.get(f"NumberOf{what}", "0"), f"NumberOf{what}", 1)[0]

    def _arrays(self, section: str) -> list[Element]:
        """Those that hold at the chosen step."""
        arrays = [a for a in self.piece.findall(f"{section}/*") if a.tag in ("DataArray", "Array")]
        return [a for a in arrays if str(self.step) in a.get("TimeStep", str(self.step)).split()]

    def _numbers(self, array: Element | None, count: int, exact: bool = True) -> NDArray[Any]:
        if count == 0:
            return np.empty(0)
        values = None if array is None else self.document.values(array, count, exact=exact)
        if values is None:
            raise damaged("an array of the points or the cells is missing")
        return values

    def _points(self, count: int) -> Floats:
        array = next(iter(self._arrays("Points")), None)
        width = _components(array, "3") if array is not None else 3
        return self._numbers(array, count * width).reshape(count, width)

    def _indices(self, section: str, name: str, count: int) -> Ints:
        array = next((a for a in self._arrays(section) if a.get("Name", "").lower() == name), None)
        return whole(self._numbers(array, count, exact=False), name)

    def _cells(self, section: str) -> tuple[Ints, Ints]:
        check_cells(count := self._count(section), f"NumberOf{section}")
        ends = self._indices(section, "offsets", count)
        return self._indices(section, "connectivity", int(ends.max(initial=0))), ends

    def _data(self, section: str, count: int, unread: dict[str, str]) -> dict[str, Any]:
        data = {}
        for array in self._arrays(section):
            name, width = array.get("Name", ""), _components(array, "1")
            if (values := self.document.values(array, count * width)) is None:
                unread[name] = TEXT
            else:
                data[name] = values.reshape(count, width) if width > 1 else values
        return data


def _components(array: Element, default: str) -> int:
    return max(integers(array.get("NumberOfComponents") or default, "NumberOfComponents", 1)[0], 1)
