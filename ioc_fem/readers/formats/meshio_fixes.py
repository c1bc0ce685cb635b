"""Rewrite what meshio would trip over or misread in a file, or refuse it."""

import re

from ioc_fem.readers.formats.raw import damaged
from ioc_fem.readers.text import decode

_NETGEN_SECTIONS = r"dimension|points|(edgesegments|surfaceelements|volumeelements)\w*"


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
