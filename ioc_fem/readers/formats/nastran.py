"""Nastran bulk data, in small, large and free fields.

meshio cannot read Gmsh's files, large-field elements, or shells that give an angle.
"""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from ioc_fem.errors import InputError
from ioc_fem.readers.formats.raw import Labels, RawMesh, damaged, numbers, table

_ELEMENTS = {  # shape, corners, and nodes at most
    **dict.fromkeys(("CROD", "CBAR", "CBEAM", "CTUBE"), ("line", 2, 2)),
    **dict.fromkeys(("CTRIA3", "CTRIAR", "CTRAX3", "CPLSTN3", "CPLSTS3"), ("triangle", 3, 3)),
    **dict.fromkeys(("CTRIA6", "CTRAX6", "CPLSTN6", "CPLSTS6"), ("triangle", 3, 6)),
    **dict.fromkeys(
        ("CQUAD4", "CQUADR", "CSHEAR", "CQUADX4", "CPLSTN4", "CPLSTS4"), ("quad", 4, 4)
    ),
    **dict.fromkeys(("CQUAD8", "CQUADX8", "CPLSTN8", "CPLSTS8"), ("quad", 4, 8)),
    **dict.fromkeys(("CQUAD", "CQUAD9"), ("quad", 4, 9)),
    **dict.fromkeys(("CPYRAM", "CPYRA"), ("pyramid", 5, 13)),
    "CTETRA": ("tetra", 4, 10),
    "CPENTA": ("wedge", 6, 15),
    "CHEXA": ("hexahedron", 8, 20),
}


def read(text: str) -> RawMesh:
    """Read the GRID cards and the elements, with their property as data."""
    bulk = re.split(r"(?m)^ *BEGIN +BULK.*", re.sub(r"\$.*", "", text.upper().expandtabs(8)))[-1]
    bulk, *ended = re.split(r"(?m)^ *ENDDATA", bulk)
    if not ended:
        raise damaged("ENDDATA is missing")
    labels, coordinates, elements = [], [], []
    for name, *fields in _cards(bulk):
        if name in ("GRID", "GRDSET") and "".join(fields[1:2]).strip("0"):
            raise InputError("some nodes are in local coordinate systems; export in the basic one")
        if name == "GRID":
            labels.append(fields[0])
            coordinates += [field or "0" for field in fields[2:5]]
        elif name in _ELEMENTS:
            shape, corners, most = _ELEMENTS[name]
            size = most if any(fields[2 + corners : 2 + most]) else corners
            row = [field or "0" for field in [*fields, *[""] * size][1 : 2 + size]]
            elements.append(((shape, size), " ".join(row)))
        elif re.match("INCLUDE|=|C(TRI|QUAD|HEX|PENT|TET)", name):
            raise InputError(f"{name} cards cannot be read; export one file of standard elements")

    # The E of an exponent may be left out: 1.5-3.
    reals = re.sub(r"(?<=[\d.])(?=[-+])", "E", " ".join(coordinates))
    raw = RawMesh(
        table(numbers(reals, "a GRID"), len(labels), 3, "GRID"), [], {}, {"nastran:ref": []}
    )
    ids = table(numbers(" ".join(labels), "a GRID", int), len(labels), 1, "GRID")
    index = Labels(ids[:, 0], "node")
    for (shape, size), group in itertools.groupby(elements, key=lambda element: element[0]):
        rows = [row for _, row in group]
        cells = table(numbers(" ".join(rows), "an element", int), len(rows), size + 1, "an element")
        raw.blocks.append((shape, index.find(cells[:, 1:])))
        raw.cell_data["nastran:ref"].append(np.ascontiguousarray(cells[:, 0]))
    return raw


def _cards(bulk: str) -> Iterator[list[str]]:
    """Each card's name and at least eight fields, with its continuation lines joined."""
    card: list[str] = []
    for line in filter(str.strip, f"{bulk}\nENDDATA".split("\n")):  # which ends the last card
        free = "," in line[:10]
        head = (line.partition(",")[0] if free else line[:8]).strip()
        count = 4 if "*" in head else 8
        if free:
            fields = line.split(",")[1:]
            if len(fields) == count + 1 and not fields[-1].strip()[:1].isdigit():
                fields.pop()  # the mark of a continuation
        else:
            fields = [line[k : k + 64 // count] for k in range(8, 72, 64 // count)]
        if head[:1] not in ("", "+", "*"):
            if card:
                yield card + [""] * 4
            card = [head.rstrip("* ")]
        if card:
            card += [field.strip() for field in fields] + [""] * (count - len(fields))
