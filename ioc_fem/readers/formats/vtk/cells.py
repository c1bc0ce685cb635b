"""VTK's cell types and its marks on cells, which the legacy and the XML files share."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ioc_fem.arrays import Floats, Ints
from ioc_fem.errors import InputError
from ioc_fem.readers.formats.layouts import runs
from ioc_fem.readers.formats.raw import RawMesh, damaged
from ioc_fem.readers.limits import check_cells

# The sections of polygonal data, in the order of their cell data, as cell types.
POLYDATA = {"verts": 2, "lines": 4, "polys": 7, "strips": 6}

_FIRST_ORDER = {  # the shape, and where its corners stand
    1: ("vertex", [0]),
    3: ("line", [0, 1]),
    5: ("triangle", [0, 1, 2]),
    8: ("quad", [0, 1, 3, 2]),  # a pixel
    9: ("quad", [0, 1, 2, 3]),
    10: ("tetra", [0, 1, 2, 3]),
    11: ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6]),  # a voxel
    12: ("hexahedron", [0, 1, 2, 3, 4, 5, 6, 7]),
    13: ("wedge", [0, 2, 1, 3, 5, 4]),
    14: ("pyramid", [0, 1, 2, 3, 4]),
}
_CHAINS = {2: ("vertex", 1), 4: ("line", 2), 6: ("triangle", 3)}  # every n nodes in a row
_ANY_ORDER = {
    "polygon": (7,),
    "line": (21, 35, 60, 68),
    "triangle": (22, 34, 61, 69),
    "quad": (23, 28, 30, 62, 70),
    "tetra": (24, 64, 71),
    "hexahedron": (25, 29, 33, 67, 72),
    "wedge": (26, 31, 32, 65, 73),
    "pyramid": (27, 37, 66, 74),
}
_SHAPES = {kind: shape for shape, kinds in _ANY_ORDER.items() for kind in kinds} | {
    kind: f"vtk_bezier_{shape}"
    for kind, shape in enumerate(("line", "triangle", "quad", "tetra", "hexahedron", "wedge"), 75)
}
# Bits of vtkGhostType. A duplicate cell belongs to another piece, and its values may be stale.
_DUPLICATE_CELL, _HIDDEN_CELL, _HIDDEN_POINT = 1, 32, 2

Cells = list[tuple[str, Ints, Ints]]  # blocks: shape, nodes, and each cell's place in the file


def listed_cells(nodes: Ints, ends: Ints, kinds: Ints) -> Cells:
    blocks: Cells = []
    for part, cells in runs(nodes, ends, kinds):
        kind, size = int(kinds[part.start]), cells.shape[1]
        places = np.arange(part.start, part.stop)
        if kind in _FIRST_ORDER:
            shape, corners = _FIRST_ORDER[kind]
            if size != len(corners):
                raise damaged(f"cell {part.start + 1}, a {shape}, has {size} nodes")
            blocks.append((shape, cells[:, corners], places))
        elif kind in _CHAINS:
            shape, corners_each = _CHAINS[kind]
            if size >= corners_each:
                links = sliding_window_view(cells, corners_each, axis=1).reshape(-1, corners_each)
                real = (np.diff(np.sort(links, axis=1)) > 0).all(axis=1)  # strips turn by a repeat
                blocks.append((shape, links[real], places.repeat(size - corners_each + 1)[real]))
        elif kind in _SHAPES:
            blocks.append((_SHAPES[kind], cells, places))
        elif kind != 0:  # an empty cell
            what = "polyhedra" if kind in (41, 42) else f"cells of VTK's type {kind}"
            raise InputError(f"{what} are not read; in ParaView, Tetrahedralize and save a .vtu")
    return blocks


def polygonal_cells(sections: Mapping[str, tuple[Ints, Ints]]) -> Cells:
    """From the nodes and the ends of each section of `POLYDATA`."""
    blocks, start = [], 0
    for name, kind in POLYDATA.items():
        if name in sections:
            nodes, ends = sections[name]
            listed = listed_cells(nodes, ends, np.full(len(ends), kind))
            blocks += [(shape, cells, places + start) for shape, cells, places in listed]
            start += len(ends)
    return blocks


def image_axes(extent: Sequence[int], spacing: Floats) -> list[Floats]:
    return [np.arange(extent[2 * k], extent[2 * k + 1] + 1) * spacing[k] for k in range(3)]


def assemble(
    points: Floats,
    blocks: Cells,
    point_data: dict[str, Any],
    cell_data: dict[str, Any],
    is_piece: bool = False,
) -> RawMesh:
    """Leave out the cells that are hidden or, in a piece, that belong to another."""
    check_cells(sum(len(cells) for _, cells, _ in blocks), "the mesh")
    count = max((places.max(initial=-1) + 1 for _, _, places in blocks), default=0)
    if any(len(values) < count for values in cell_data.values()):
        raise damaged("an array has fewer values than there are cells")
    if any(len(values) != len(points) for values in point_data.values()):
        raise damaged("an array does not have a value for each point")

    def marked(data: dict[str, Any], name: str, bits: int, count: int) -> Any:
        return data.get(name, np.zeros(count, np.uint8)).ravel().astype(np.uint8) & bits > 0

    skipped = marked(
        cell_data, "vtkGhostType", _HIDDEN_CELL | (_DUPLICATE_CELL if is_piece else 0), count
    )
    if is_piece:
        skipped[:count] |= marked(cell_data, "vtkGhostLevels", 255, count)[:count]
    hidden = marked(point_data, "vtkGhostType", _HIDDEN_POINT, len(points))
    if skipped.any() or hidden.any():
        shown = [~skipped[at] & ~hidden.take(c, mode="clip").any(axis=1) for _, c, at in blocks]
        blocks = [(shape, c[k], at[k]) for (shape, c, at), k in zip(blocks, shown, strict=True)]
    by_block = {name: [values[at] for _, _, at in blocks] for name, values in cell_data.items()}
    return RawMesh(points, [(shape, cells) for shape, cells, _ in blocks], point_data, by_block)
