"""Formats that are little more than two tables, and that meshio reads in part or not at all."""

import io
import re
from itertools import product
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.errors import InputError
from ioc_fem.readers.formats.raw import (
    Labels,
    RawMesh,
    check_open_end,
    damaged,
    numbers,
    reading_sets,
    table,
    whole,
)
from ioc_fem.readers.groups import Label
from ioc_fem.readers.sets import CellSet, labelled, places_of
from ioc_fem.readers.text import PACKED_SUFFIXES, naming, plain_name, read_text

_SIMPLICES = {1: "line", 2: "triangle", 3: "tetra"}
_MEDIT_CELLS = {
    "edges": ("line", 2),
    "edgesp2": ("line", 3),
    "triangles": ("triangle", 3),
    "trianglesp2": ("triangle", 6),
    "quadrilaterals": ("quad", 4),
    "quadrangles": ("quad", 4),
    "quadrilateralsq2": ("quad", 9),
    "tetrahedra": ("tetra", 4),
    "tetrahedrap2": ("tetra", 10),
    "pyramids": ("pyramid", 5),
    "prisms": ("wedge", 6),
    "pentahedra": ("wedge", 6),
    "hexahedra": ("hexahedron", 8),
    "hexaedra": ("hexahedron", 8),
    "hexahedraq2": ("hexahedron", 27),
}


def read_freefem(text: str) -> RawMesh:
    """FreeFEM's `.msh`: counts, then vertices, cells and boundary facets, each with a label."""
    header, _, body = text.lstrip().partition("\n")
    counts = [*(int(count) for count in numbers(header, "FreeFEM's header", int)), 0]
    d = len(body.lstrip().partition("\n")[0].split()) - 1
    if len(counts) not in (3, 4) or d not in (2, 3):
        raise damaged("this starts neither as a Gmsh nor as a FreeFEM mesh")
    values, tables = numbers(body, "the FreeFEM mesh"), list[Floats]()
    for rows, columns in zip(counts, (d + 1, d + 2, d + 1), strict=False):
        size = rows * columns if len(tables) < 2 else len(values)
        place = "the list of " + ("vertices", "cells", "boundary facets")[len(tables)]
        tables.append(table(values[:size], rows, columns, place))
        values = values[size:]
    cells = whole(tables[1], "a cell")
    blocks = [(_SIMPLICES[d], cells[:, :-1] - 1)]
    raw = RawMesh(tables[0][:, :d], blocks, cell_data={"freefem:ref": [cells[:, -1]]})
    with reading_sets(raw):
        raw.sets.extend(labelled(raw.cell_data, blocks))
        facets = whole(tables[2], "a boundary facet")
        for number, rows_of in places_of(facets[:, -1]).items():
            raw.sets.append(CellSet(Label("", number), faces=[facets[rows_of, :-1] - 1]))
    return raw


def read_triangle(path: Path) -> RawMesh:
    """The `.node` and `.ele` pair of Triangle and TetGen, given either."""
    (_, d, attributes, markers), nodes = _triangle_table(path, ".node", [0, 2, 0, 0])
    (_, size, regions, _), cells = _triangle_table(path, ".ele", [0, 3, 0, 0])
    if (d, size) not in ((2, 3), (2, 6), (3, 3), (3, 6), (3, 4), (3, 10)):
        raise damaged(f"the headers announce cells of {size} nodes in {d} dimensions")
    widths = (1 + d + attributes + markers, 1 + size + regions)
    if min(attributes, markers, regions) < 0 or (nodes.shape[1], cells.shape[1]) != widths:
        raise damaged("the rows are not as long as the headers announce")
    labels = Labels(whole(nodes[:, 0], "a node"), "node")
    connectivity = labels.find(whole(cells[:, 1 : 1 + size], "a cell"))
    return RawMesh(
        nodes[:, 1 : 1 + d],
        [("triangle" if size in (3, 6) else "tetra", connectivity)],
        {f"attribute{k + 1}": nodes[:, 1 + d + k] for k in range(attributes)},
        {f"attribute{k + 1}": [cells[:, 1 + size + k]] for k in range(regions)},
    )


def _triangle_file(path: Path, suffix: str) -> Path:
    """The file of a Triangle mesh with this suffix, compressed or not."""
    plain = plain_name(path)
    if plain.suffix.lower() == suffix:
        return path
    for case, packed in product((suffix, suffix.upper()), ("", *PACKED_SUFFIXES)):
        if (file := plain.with_suffix(case + packed)).is_file():
            return file
    raise InputError(f"its companion file {plain.stem}{suffix} is missing; put it beside it")


def _triangle_table(path: Path, suffix: str, defaults: list[int]) -> tuple[list[int], Floats]:
    file = _triangle_file(path, suffix)
    with naming(f"in {file.name}"):
        text = re.sub("#.*", "", read_text(file)).replace(",", " ")
        line, _, body = text.lstrip().partition("\n")
        header = [int(value) for value in numbers(line, "the header", int)[:4]]
        header += defaults[len(header) :]
        columns = len(body.lstrip().partition("\n")[0].split())
        return header, table(numbers(body, "the table"), header[0], columns, "the table")


def read_medit(text: str) -> RawMesh:
    """Medit's text format: keywords, each followed by a count and a table."""
    if text.lstrip().startswith("MFEM"):
        raise InputError("MFEM's own format cannot be read; save the mesh from MFEM as .vtk")
    text = re.sub(r'#.*|"[^"]*"', "", text)
    pieces = re.split(r"(?i)(?<!\S)(?!nan\b|inf)([a-z]\w+)", text)
    sections = [(word.lower(), body) for word, body in zip(pieces[1::2], pieces[2::2], strict=True)]
    keywords = [keyword for keyword, _ in sections]
    if keywords.count("vertices") != 1 or "dimension" not in keywords:
        raise damaged("a Medit mesh needs the keywords Dimension and Vertices")
    d = numbers(dict(sections)["dimension"], "Dimension", int).tolist()
    if d not in ([1], [2], [3]):
        raise damaged("Dimension is not 1, 2 or 3")

    def rows(keyword: str, body: str, columns: int) -> Floats:
        values = numbers(body, keyword.title())
        count = int(whole(values[:1], keyword).sum())
        return table(values[1:], count, columns + 1, keyword.title())

    vertices = rows("vertices", dict(sections)["vertices"], d[0])
    raw = RawMesh(vertices[:, :-1], [], {}, {"medit:ref": []})
    for keyword, body in sections:
        if keyword in _MEDIT_CELLS:
            shape, size = _MEDIT_CELLS[keyword]
            cells = whole(rows(keyword, body, size), keyword.title())
            raw.blocks.append((shape, cells[:, :-1] - 1))
            raw.cell_data["medit:ref"].append(cells[:, -1])
        elif re.fullmatch(r"(triangles|quadrilaterals|\w+hedra|prisms|pyramids)[pq]\d", keyword):
            raise InputError(f"{keyword.title()} cannot be read; save a first-order mesh")
    if "end" not in keywords:
        check_open_end(raw, last_line_ended=True)
    return raw


def read_dolfin(data: bytes) -> RawMesh:
    """The XML format of legacy FEniCS."""
    keys = {"vertex": ["index", "x", "y", "z"]}
    for size, name in enumerate(("interval", "triangle", "tetrahedron"), 2):
        keys[name] = ["index", *(f"v{k}" for k in range(size))]
    rows: dict[str, list[str]] = {name: [] for name in keys}
    sizes = {}
    try:
        for _, element in ElementTree.iterparse(io.BytesIO(data.lstrip())):
            if element.tag in rows:
                rows[element.tag] += [
                    element.get(key, "0" if key in "yz" else "?") for key in keys[element.tag]
                ]
            elif element.tag in ("vertices", "cells"):
                sizes[element.tag] = int(element.get("size", ""))
            element.clear()
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise damaged(f"the XML is not well formed ({error})") from error
    d = max((d for d, name in enumerate(rows) if rows[name]), default=0)
    if d == 0 or len(sizes) < 2:
        raise InputError("this XML file holds no DOLFIN mesh of intervals, triangles or tetrahedra")
    nodes = table(numbers(" ".join(rows["vertex"]), "a vertex"), sizes["vertices"], 4, "<vertices>")
    values = numbers(" ".join(list(rows.values())[d]), "a cell", int)
    cells = table(values, sizes["cells"], d + 2, "<cells>")
    labels = Labels(whole(nodes[:, 0], "a vertex"), "vertex")
    return RawMesh(nodes[:, 1:], [(_SIMPLICES[d], labels.find(cells[np.argsort(cells[:, 0]), 1:]))])
