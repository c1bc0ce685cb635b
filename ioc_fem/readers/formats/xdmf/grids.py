"""The Topology and Geometry of an XDMF grid, as nodes and cells."""

import re
from contextlib import suppress
from xml.etree.ElementTree import Element

import numpy as np

from ioc_fem.arrays import Floats, Ints
from ioc_fem.errors import InputError
from ioc_fem.readers.formats import layouts
from ioc_fem.readers.formats.raw import RawMesh, damaged, integers, whole
from ioc_fem.readers.formats.xdmf.document import Document, setting
from ioc_fem.readers.split import shape_of

_SHAPES = {  # by the start of the TopologyType
    "polyvertex": "vertex",
    "polyline|edge": "line",
    "polygon": "polygon",
    "tri": "triangle",
    "quad": "quad",
    "tet": "tetra",
    "pyramid": "pyramid",
    "wedge": "wedge",
    "hex": "hexahedron",
}
_MIXED = {1: "vertex", 2: "line", 3: "polygon"}  # these give their number of nodes
_MIXED |= dict(enumerate(("triangle3", "quad4", "tetra4", "pyramid5", "wedge6", "hexahedron8"), 4))
_MIXED |= dict(enumerate(("line3", "quad9", "triangle6", "quad8", "tetra10", "pyramid13"), 34))
_MIXED |= {40: "wedge15", 41: "wedge18", 48: "hexahedron20", 49: "hexahedron24", 50: "hexahedron27"}


def read_grid(document: Document, topology: Element, geometry: Element) -> RawMesh:
    kind = setting(topology, "TopologyType", "Type")
    if kind.endswith("mesh"):  # structured, with the last axis first
        size = topology.get("Dimensions") or topology.get("NumberOfElements", "")
        counts = integers(size, "the Topology's Dimensions")[::-1]
        block = layouts.grid_cells(counts)
        return RawMesh(_points(document, geometry, counts), [block])
    points, first = _points(document, geometry, []), int(topology.get("BaseOffset", 0))
    if items := document.children(topology, "DataItem"):
        (item,) = items
        nodes = whole(document.array(item), "the Topology")
        blocks = _mixed(nodes) if kind == "mixed" else [_uniform(topology, item, kind, nodes)]
    else:
        blocks = [_in_order(topology, kind, first + np.arange(len(points)))]
    if any(shape == "line" and cells.shape[1] > 2 for shape, cells in blocks if "edge" not in kind):
        raise InputError("polylines of several segments are not read; in ParaView, save a .vtu")
    return RawMesh(points, [(shape, c - first) for shape, c in blocks])


def _points(document: Document, geometry: Element, counts: list[int]) -> Floats:
    kind = setting(geometry, "GeometryType", "Type", default="xyz")
    arrays = [document.array(item) for item in document.children(geometry, "DataItem")]
    if kind.startswith("origin"):
        origin, spacing = (array[::-1] for array in arrays)
        return layouts.grid_points(
            [origin[k] + spacing[k] * np.arange(n) for k, n in enumerate(counts)]
        )
    if kind.startswith("vx"):
        return layouts.grid_points(arrays)
    if "_" in kind:
        return np.column_stack(arrays)
    if kind not in ("x", "xy", "xyz"):
        raise InputError(f"a Geometry of type {kind.upper()[:20]} is not read; use XYZ")
    return np.asarray(arrays[0].reshape(-1, len(kind)))


def _uniform(topology: Element, item: Element, kind: str, nodes: Ints) -> tuple[str, Ints]:
    shape = next((shape for start, shape in _SHAPES.items() if re.match(start, kind)), None)
    if shape is None:
        raise InputError(
            f"cells of type {kind[:30]!r} are not read; in ParaView, Tetrahedralize and save a .vtu"
        )
    dimensions = integers(item.get("Dimensions", ""), "Dimensions")
    stated = re.sub(r"\D", "", kind) or topology.get("NodesPerElement", "0")
    columns = dimensions[1] if len(dimensions) == 2 and dimensions[1] > 1 else 0
    return shape, nodes.reshape(-1, int(stated) or columns or shape_of(shape).corners)


def _in_order(topology: Element, kind: str, nodes: Ints) -> tuple[str, Ints]:
    """Without a list of nodes, the cells take the points in their order."""
    if kind == "polyvertex":
        return "vertex", nodes[:, None]
    stated = topology.get("NumberOfElements") or topology.get("Dimensions", "")
    with suppress(ValueError):
        shape, cells = _uniform(topology, Element("DataItem"), kind, nodes)
        if integers(stated, "NumberOfElements")[:1] == [len(cells)]:
            return shape, cells
    raise damaged("the Topology does not list the nodes of its cells")


def _mixed(values: Ints) -> list[tuple[str, Ints]]:
    """Each cell is a code for its type, perhaps its number of nodes, and its nodes."""
    listed, at = values.tolist(), 0
    kinds, sizes, heads = [], [], list[int]()
    while at < len(listed):
        if (kind := listed[at]) not in _MIXED:
            what = "polyhedra" if kind == 16 else f"cells of XDMF's type {kind}"
            raise InputError(f"{what} are not read; in ParaView, Tetrahedralize and save a .vtu")
        head = 2 if kind <= 3 else 1
        size = (
            listed[at + 1] if kind <= 3 else int(_MIXED[kind].lstrip("abcdefghijklmnopqrstuvwxyz"))
        )
        if size < 1 or at + head + size > len(listed):
            raise damaged("the mixed Topology stops inside a cell")
        heads += range(at, at + head)
        kinds.append(kind)
        sizes.append(size)
        at += head + size
    parts = layouts.runs(np.delete(values, heads), np.cumsum(sizes), np.array(kinds))
    return [(_MIXED[kinds[part.start]], cells) for part, cells in parts]
