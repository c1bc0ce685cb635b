"""The rectangle of `grids.triangles()` as each of our own readers' formats writes it."""

import struct

import numpy as np

from tests.readers.grids import in_space, rows, triangles

POINTS, CELLS = triangles()
XYZ, N, M = in_space(POINTS), len(POINTS), len(CELLS)
FACES = np.c_[[3] * M, CELLS]
LABELS = 7 * np.arange(N)[::-1] + 3  # with gaps, and descending


def _section(name, body):
    body = body.encode() if isinstance(body, str) else body + b"\n"
    return f"${name}\n".encode() + body + f"$End{name}\n".encode()


def _packed(layout, table, order="<"):
    return b"".join(struct.pack(order + layout, *row) for row in table)


def _labelled(*extra):
    return [
        [label, *point, *extra] for label, point in zip(LABELS.tolist(), XYZ.tolist(), strict=True)
    ]


def _lines(table):
    return "".join(" ".join(map(str, row)) + "\n" for row in table)


def gmsh_1():
    cells = rows(np.c_[np.tile([2, 1, 1, 3], (M, 1)), LABELS[CELLS]], start=1)
    return f"$NOD\n{N}\n{_lines(_labelled())}$ENDNOD\n$ELM\n{M}\n{cells}$ENDELM\n".encode()


def gmsh_2(parametric=False):
    nodes = _labelled(2, 1, 0.5, 0.25) if parametric else _labelled()
    tags = [[2, 1, 1] if k % 3 else [4, 1, 1, 1, 2] for k in range(M)]  # some are partitioned
    cells = [[k + 2, 2, *tags[k], *cell] for k, cell in enumerate(LABELS[CELLS].tolist())]
    return (
        _section("MeshFormat", "2.2 0 8\n")
        + _section("ParametricNodes" if parametric else "Nodes", f"{N}\n{_lines(nodes)}")
        + _section("Elements", f"{M + 1}\n1 15 0 {LABELS[0]}\n{_lines(cells)}")
    )


def gmsh_2_binary(order="<"):
    cells = [[2, 1, 2, k + 1, 1, 1, *cell] for k, cell in enumerate(LABELS[CELLS])]
    return (
        _section("MeshFormat", b"2.2 1 8\n" + struct.pack(order + "i", 1))
        + _section("Nodes", b"%d\n" % N + _packed("i3d", _labelled(), order))
        + _section("Elements", b"%d\n" % M + _packed("9i", cells, order))
    )


def gmsh_40():
    return (
        _section("MeshFormat", "4 0 8\n")
        + _section("Nodes", f"1 {N}\n1 2 0 {N}\n{_lines(_labelled())}")
        + _section("Elements", f"1 {M}\n1 2 2 {M}\n{rows(LABELS[CELLS], start=1)}")
    )


def gmsh_41(volumes=0):
    """Parametric nodes, and two surfaces of which one is in a physical group."""
    nodes = f"1 {N} 3 {LABELS[0]}\n2 1 1 {N}\n{rows(LABELS[:, None])}{rows(np.c_[XYZ, POINTS])}"
    first, second = rows(LABELS[CELLS[:5]], start=1), rows(LABELS[CELLS[5:]], start=6)
    return (
        _section("MeshFormat", "4.1 0 8\n")
        + _section("Entities", f"0 0 2 {volumes}\n1 0 0 0 2 1 0 1 9 0\n2 0 0 0 2 1 0 0 0\n")
        + _section("Nodes", nodes)
        + _section("Elements", f"2 {M} 1 {M}\n2 1 2 5\n{first}2 2 2 {M - 5}\n{second}")
    )


def gmsh_41_binary():
    nodes = struct.pack(f"<4Q3iQ{N}Q", 1, N, 3, LABELS[0], 2, 1, 0, N, *LABELS) + _packed("3d", XYZ)
    cells = _packed("4Q", np.c_[np.arange(1, M + 1), LABELS[CELLS]])
    return (
        _section("MeshFormat", b"4.1 1 8\n" + struct.pack("<i", 1))
        + _section("Nodes", nodes)
        + _section("Elements", struct.pack("<4Q3iQ", 1, M, 1, M, 2, 1, 2, M) + cells)
    )


def gmsh_view(section, name, labels, values, step=0):
    table = _lines(zip(labels.tolist(), values.tolist(), strict=True))
    return _section(section, f'1\n"{name}"\n1\n0.0\n3\n{step}\n1\n{len(labels)}\n{table}')


def abaqus(element="CPS3"):
    return (
        f"*Node\n{rows(POINTS[:4], ', ', 1)}** more\n*NODE, nset=rest\n{rows(POINTS[4:], ', ', 5)}"
        f"*Element, type={element}\n{rows(CELLS + 1, ', ', 1)}"
    )


def assembly(*placements):
    instances = "".join(f"*Instance, name=i, part=plate\n{p}*End Instance\n" for p in placements)
    return f"*Part, name=Plate\n{abaqus()}*End Part\n*Assembly\n{instances}*End Assembly\n"


def nastran(width):
    def card(name, *fields):
        if not width:
            return ",".join([name, *map(str, fields)]) + "\n"
        text = "".join(f"{field!s:<{width}}" for field in fields)
        return (
            f"{name + '*' * (width > 8):<8}"
            + text[:64]
            + f"\n*       {text[64:]}" * (width > 8)
            + "\n"
        )

    grids = [card("GRID", k + 1, "", f"{10 * x}-1", y, "") for k, (x, y) in enumerate(POINTS)]
    shells = [card("CTRIA3", k + 1, 7, *cell, "30.") for k, cell in enumerate(CELLS + 1)]
    return "$ a plate\n" + "".join(grids + shells) + "ENDDATA\n"


def dolfin():
    vertices = (f'<vertex index="{k}" x="{x}" y="{y}"/>\n' for k, (x, y) in enumerate(POINTS))
    cells = (
        f'<triangle index="{k}" v0="{a}" v1="{b}" v2="{c}"/>\n' for k, (a, b, c) in enumerate(CELLS)
    )
    return (
        f'<dolfin><mesh celltype="triangle" dim="2">\n<vertices size="{N}">{"".join(vertices)}'
        f'</vertices>\n<cells size="{M}">{"".join(cells)}</cells></mesh></dolfin>\n'
    )


TRIANGLE_NODES = f"# from zero\n{N} 2 0 1\n{rows(POINTS, start=0, end=' 1 # a marker')}"
_FILES = {
    "v1.msh": gmsh_1(),
    "v2.msh": gmsh_2(),
    "v2-parametric.msh": gmsh_2(parametric=True),
    "v2-binary.msh": gmsh_2_binary(),
    "v2-big-endian.msh": gmsh_2_binary(">"),
    "v40.msh": gmsh_40(),
    "v41.msh": gmsh_41(),
    "v41-binary.msh": gmsh_41_binary(),
    "freefem.msh": f"{N} {M} 1\n{rows(POINTS, end=' 0')}{rows(CELLS + 1, end=' 3')}1 2 1\n",
    "triangle.ele": f"{M} 3 0\n{rows(CELLS, start=0)}",
    "medit.mesh": (
        f"MeshVersionFormatted 1\nDimension\n2\nVertices {N}\n{rows(POINTS, end=' 0')}"
        f"RequiredEdges\n1\n1\nTriangles\n{M}\n{rows(CELLS + 1, end=' 3')}End\n"
    ),
    "dolfin.xml": dolfin(),
    "assembly.inp": assembly(""),
    "free.bdf": nastran(0),
    "small.bdf": nastran(8),
    "large.bdf": nastran(16),
    "colours.off": f"COFF\n{N} {M} 0\n{rows(XYZ, end=' 1 1 1')}{rows(FACES, end=' 9')}",
    "relative.obj": rows(XYZ, end=" 1 0 0").replace("\n", "\nv ").join(["v ", "9 9 9\nvt 0 0\n"])
    + "".join(f"f {a}/1 {b}/1 {c}/1\n" for a, b, c in CELLS - N - 1),
    "polydata.vtk": (
        f"# vtk DataFile Version 3.0\nplate\nASCII\nDATASET POLYDATA\nPOINTS {N} double\n"
        f"{rows(XYZ)}POLYGONS {M} {4 * M}\n{rows(FACES)}"
    ),
    "netgen.vol": (
        f"mesh3d\ndimension\n2\ngeomtype\n0\n\nsurfaceelements\n{M}\n"
        f"{rows(np.c_[np.tile([2, 1, 0, 0, 3], (M, 1)), CELLS + 1])}\npoints\n{N}\n{rows(XYZ)}"
        "\nface_transparencies\n1\n1 1\n\nendmesh\n"
    ),
}
FILES = {name: c if isinstance(c, bytes) else c.encode() for name, c in _FILES.items()}


def write(folder, name, content=None):
    """Save a sample, or other content under its name."""
    content = FILES[name] if content is None else content
    if ".ele" in name:
        (folder / "triangle.node").write_text(TRIANGLE_NODES)
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name
