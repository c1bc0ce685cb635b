"""Rewrite what meshio would trip over or misread in a file, or refuse it."""

import math
import re
from pathlib import Path
from xml.etree import ElementTree

from ioc_fem.errors import InputError
from ioc_fem.readers.formats.raw import damaged
from ioc_fem.readers.limits import check_bytes, check_cells
from ioc_fem.readers.text import decode

_NETGEN_SECTIONS = r"dimension|points|(edgesegments|surfaceelements|volumeelements)\w*"
_EXODUS_TYPES = {
    "TRI": "TRI3",
    "QUA|SHE": "QUAD4",
    "TET": "TETRA",
    "HEX": "HEX8",
    "WED|PRI": "WEDGE",
    "PYR": "PYRAMID",
    "BAR|BEA|TRU|ROD|EDG|LIN": "BAR2",
    "SPH|CIR": "SPHERE",
}


def vtu(data: bytes) -> bytes:
    """meshio keeps only the cells of the last piece."""
    if b"</VTKFile>" not in data[-1000:]:
        raise damaged("</VTKFile> is missing")
    xml = data.partition(b"<AppendedData")[0]
    pieces = re.findall(rb"<Piece\b[^>]*", xml)
    if len(pieces) > 1:
        raise InputError("the mesh is in several pieces; join them (in ParaView: Clean to Grid)")
    for count in re.findall(rb"NumberOfCells\s*=\s*[\"']\s*(\d{1,99})", b"".join(pieces)):
        check_cells(int(count), "NumberOfCells")
    return data


def vtk(data: bytes) -> bytes:
    """Restate polygonal data as an unstructured grid, and check what a grid's header asks for."""
    if size := re.search(rb"(?im)^DIMENSIONS((?: +\d{1,99}){3})", data[:2000]):
        check_cells(math.prod(max(int(n) - 1, 1) for n in size[1].split()), "DIMENSIONS")
    if not re.search(rb"(?im)^DATASET +POLYDATA", data[:2000]):
        return data
    kinds = re.findall(rb"(?m)^(VERTICES|LINES|POLYGONS|TRIANGLE_STRIPS) +(\d{1,9}) +\d+", data)
    if [kind for kind, _ in kinds] != [b"POLYGONS"]:
        raise InputError("POLYDATA can be read only if it is all polygons; save it as .vtu")
    count = int(kinds[0][1]) - (b"\nOFFSETS" in data)
    check_cells(count, "POLYGONS")
    polygon = b"\0\0\0\7" if re.search(rb"(?im)^BINARY", data[:2000]) else b"7\n"
    types = b"\nCELL_TYPES %d\n%s\n" % (count, polygon * count)
    data = re.sub(rb"(?im)^DATASET +POLYDATA", b"DATASET UNSTRUCTURED_GRID", data, count=1)
    data = re.sub(rb"(?m)^POLYGONS", b"CELLS", data, count=1)
    end = re.search(rb"(?m)^(POINT|CELL)_DATA|\Z", data)
    assert end
    return data[: end.start()] + types + data[end.start() :]


def stl(data: bytes) -> bytes:
    """A text file that was cut between two facets would pass for a smaller mesh."""
    binary = len(data) == 84 + 50 * int.from_bytes(data[80:84], "little")
    if not binary and b"endsolid" not in data[-1000:].lower():
        raise damaged("it neither ends in `endsolid` nor has the size of a binary STL file")
    return data if binary else re.sub(rb"\n\s*\n", b"\n", data.lower().strip() + b"\n")


def obj(data: bytes) -> bytes:
    """Keep vertices and faces only, without colours, and make relative indices absolute."""
    lines, vertices = [], 0
    text = decode(data)
    for line in re.sub("#.*", "", text.replace("\\\n", " ")).split("\n"):
        kind, *fields = line.split() or [""]
        if kind == "v":
            vertices += 1
            lines.append(" ".join(["v", *fields[:3]]))
        elif kind == "f":
            nodes = [field.partition("/")[0] for field in fields]
            absolute = (
                str(vertices + 1 + int(n)) if re.fullmatch(r"-\d{1,9}", n) else n for n in nodes
            )
            lines.append(" ".join(["f", *absolute]))
    return ("\n".join(lines) + ("\n" if text.endswith("\n") else "")).encode()


def off(data: bytes) -> bytes:
    """Restate OFF as OBJ, for which meshio knows more than triangles."""
    text = re.sub(r"\A\s*[A-Z]*OFF", "", re.sub("#.*", "", decode(data)))
    header, *rows = [line.split() for line in text.split("\n") if line.strip()] or [[]]
    try:
        vertices, faces = (int(count) for count in header[:2])
        lines = [" ".join(["v", *row[:3]]) for row in rows[:vertices]]
        for size, *nodes in rows[vertices:]:
            lines.append(" ".join(["f", *(str(int(nodes[k]) + 1) for k in range(int(size)))]))
    except (ValueError, IndexError) as error:
        raise damaged("a count or a face is not a list of whole numbers") from error
    if len(rows) != vertices + faces:
        raise damaged(f"{len(rows):,} lines follow, for {vertices:,} vertices and {faces:,} faces")
    return "\n".join(lines).encode()


def netgen(data: bytes) -> bytes:
    """Keep the sections of points and cells; meshio stops at any that it does not know."""
    text = decode(data)
    if "\nendmesh" not in text and not text.rstrip(" ").endswith("\n"):  # old files lack the mark
        raise damaged("its last line has no end")
    pieces = re.split(r"(?m)^([a-z]\w*) *$", text.partition("\nendmesh")[0])
    sections = zip(pieces[1::2], pieces[2::2], strict=True)
    kept = [name + body for name, body in sections if re.fullmatch(_NETGEN_SECTIONS, name)]
    return "\n".join(["mesh3d", *kept, "endmesh\n"]).encode()


def exodus(path: Path) -> None:
    """Respell, in place, the type of each block. Corners come first, so the order can go."""
    import netCDF4

    size = path.stat().st_size
    with netCDF4.Dataset(path, "r+") as file:
        needed = sum(v.size * v.dtype.itemsize for v in file.variables.values())
        if file.data_model.startswith("NETCDF3") and needed > size:  # would be read as zeros
            raise damaged("it is shorter than its header announces")
        for name, block in file.variables.items():
            if name.startswith("connect"):
                spelling = block.elem_type.strip().upper()
                known = [t for start, t in _EXODUS_TYPES.items() if re.match(start, spelling)]
                if not known:
                    raise InputError(f"elements of type {spelling} cannot be read")
                shell = {2: "BAR2", 3: "TRI3", 6: "TRI3"} if spelling.startswith("SHE") else {}
                block.elem_type = shell.get(block.shape[1], known[0])


def xdmf(data: bytes, folder: Path) -> bytes:
    """One grid with the last values of all attributes, as meshio wants it, and full paths.

    FEniCS writes time series, and further grids for boundary tags and for each function.
    """
    try:
        root = ElementTree.fromstring(data.lstrip())
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise damaged(f"the XML is not well formed ({error})") from error
    grids = list(root.iter("Grid"))
    if any(g.get("CollectionType") == "Spatial" and len(g.findall("Grid")) > 1 for g in grids):
        raise InputError("the mesh is in several grids; join them (in ParaView: Merge Blocks)")
    meshes = [g for g in grids if g.find("Topology") is not None and g.find("Geometry") is not None]
    if not meshes:
        raise InputError("no grid has both a Topology and a Geometry")
    if any(len([g for g in domain if g in meshes]) > 1 for domain in root.iter("Domain")):
        raise InputError("the file holds several meshes; save the one you mean alone")
    mesh = meshes[-1]
    grid = ElementTree.Element("Grid")
    grid.extend(child for child in mesh if child.tag in ("Topology", "Geometry"))
    shape = grid.findall("Topology")[0]
    kind = shape.attrib.pop("Type", "") or shape.get("TopologyType", "")
    shape.set("TopologyType", kind.title())
    attributes = {
        attribute.get("Name"): attribute
        for other in grids
        if other is mesh or other.find("Topology") is None
        for attribute in other.findall("Attribute")
        if attribute.get("Center") in ("Node", "Cell") and len(attribute) == 1
    }
    grid.extend(attributes.values())
    for item in grid.iter("DataItem"):
        sizes = re.findall(r"\d{1,99}", item.get("Dimensions", ""))
        check_bytes(8 * math.prod(int(size) for size in sizes), "an array")
        if name := _heavy_file(item):
            if not (folder / name).is_file():
                raise InputError(f"its companion file {name} is missing; put it beside it")
            item.text = (item.text or "").strip().replace(name, str((folder / name).resolve()), 1)
    document = ElementTree.Element("Xdmf", Version="3.0")
    ElementTree.SubElement(document, "Domain").append(grid)
    return bytes(ElementTree.tostring(document))


def _heavy_file(item: ElementTree.Element) -> str:
    text = (item.text or "").strip()
    return {"HDF": text.rpartition(":")[0], "Binary": text}.get(item.get("Format", ""), "")
