"""Abaqus and CalculiX input files, with their parts, instances and included files.

meshio knows few element names, keeps only the last block of nodes, and ignores instances.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

import numpy as np

from ioc_fem.arrays import Floats, Ints
from ioc_fem.errors import InputError
from ioc_fem.readers.formats.abaqus_sets import KEYWORDS, Card, Placed, add_sets
from ioc_fem.readers.formats.raw import (
    Labels,
    RawMesh,
    check_open_end,
    damaged,
    numbers,
    reading_sets,
    whole,
)
from ioc_fem.readers.limits import check_bytes, check_cells
from ioc_fem.readers.text import naming, read_text

# An element's name gives its family and then, for most, its number of nodes.
_FAMILIES = {
    r"(?:[A-Z]*C3D|Q3D|COH3D|SC|CSS)(\d\d?)": {
        **dict.fromkeys((4, 10), "tetra"),
        **dict.fromkeys((5, 13), "pyramid"),
        **dict.fromkeys((6, 15), "wedge"),
        **dict.fromkeys((8, 20, 27), "hexahedron"),
    },
    r"(?:CP[SE]G?|[A-Z]*C2D|[A-Z]*CG?AX|COH2D|COHAX|WARP2D|D?S|STRI|(?:SF)?M3D|R3D)(\d)": {
        **dict.fromkeys((3, 6), "triangle"),
        **dict.fromkeys((4, 8, 9), "quad"),
    },
    r"(?:T[23]D|[A-Z]*C1D|R2D|RB[23]D|RAX|FRAME(?=[23]D))(\d)": dict.fromkeys((2, 3), "line"),
}
_BEAM = r"(?:B[23]|PIPE[23]|D?SAX|MAX)([123])"  # the digit is the order of interpolation
_THIN = r"D?S\d|STRI|(?:SF)?M3D|B[23]"  # shells, membranes and beams
_NO_DOMAIN = r"MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN|JOINT|D?GAP|DCOUP|CIN"
_GENERATORS = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy")
_KEYWORD = re.compile(r"^[ \t]*\*((?:.*,[ \t]*\n(?=[ \t]*[a-zA-Z][\w ]*=))*.*)\n?", re.MULTILINE)
_MAX_INCLUDES = 1000


class _Block(NamedTuple):
    shape: str
    rows: Ints  # (label, nodes)
    thin: bool


@dataclass
class _Part:
    nodes: list[Floats] = field(default_factory=list)  # rows (label, x, y, z)
    blocks: list[_Block] = field(default_factory=list)
    cards: list[Card] = field(default_factory=list)  # those that define sets
    name: str = ""
    part: str = ""  # of which it is an instance


def read(text: str, folder: Path) -> RawMesh:
    """Place every instance of every part. Without an assembly, each part stands once."""
    top = current = _Part()
    parts: dict[str, _Part] = {}
    instances: list[tuple[_Part, str]] = []
    unclosed: list[str] = []
    system = keyword = ""
    _, *cards = _KEYWORD.split(_expand(text, folder, [], 0))
    for line, data in zip(cards[::2], cards[1::2], strict=True):
        keyword, options = _keyword(line)
        if keyword in ("part", "assembly", "instance"):
            unclosed.append(keyword)
        if keyword in ("endpart", "endassembly", "endinstance"):
            if not unclosed or "end" + unclosed.pop() != keyword:
                raise damaged(f"*End {keyword[3:].title()} closes nothing")
            current, system = top, ""
        elif keyword == "part":
            name = options.get("name", "")
            current = parts[name.lower()] = _Part(name=name, part=name)
        elif keyword == "instance":
            part = parts.get(name := options.get("part", "").lower())
            if part is None:
                raise InputError(f"an instance places the part {name!r}, which is not in the file")
            name = options.get("name", name)
            current = _Part([*part.nodes], [*part.blocks], [*part.cards], name, part.name)
            instances.append((current, data))
        elif keyword == "node" and options.get("system", "r").lower() == "r":
            current.nodes.append(rows := _rows(data, 4, "*Node"))
            if system.strip():
                rows[:, 1:] = _from_system(rows[:, 1:], system)
            if "nset" in options:
                current.cards.append(Card("nset", options, whole(rows[:, 0], "*Node")))
        elif keyword == "system":
            system = data
        elif keyword == "element":
            current.blocks += (added := _elements(options.get("type", "").upper(), data))
            if name := options.get("elset", ""):
                labels = added[0].rows[:, 0] if added else ""
                current.cards.append(Card("elset", {"elset": name}, labels))
        elif keyword in KEYWORDS:
            current.cards.append(Card(keyword, options, data))
        elif keyword in (*_GENERATORS, "node") and data.strip():
            raise InputError(
                f"*{keyword.title()} generates or transforms the mesh, which only Abaqus can do;"
                " import the file there and write it again"
            )
    if unclosed:
        raise damaged(f"*{unclosed[-1].title()} is not closed")
    raw = _assemble([(top, ""), *(instances or [(part, "") for part in parts.values()])])
    if keyword == "element":
        check_open_end(raw, text.rstrip(" \t").endswith("\n"))
    return raw


def _expand(text: str, folder: Path, included: list[int], depth: int) -> str:
    """The text without comments, and with the files that `input=` names in their place."""

    def include(line: re.Match[str]) -> str:
        keyword, options = _keyword(line[1])
        if "input" not in options or keyword not in ("include", "node", "element"):
            return line[0]
        if len(included) >= _MAX_INCLUDES or depth > 20:
            raise InputError("files include each other without end")
        name = PureWindowsPath(options["input"]).as_posix()
        with naming(f"its companion file {name}"):
            content = read_text(folder / name)
        included.append(len(content))
        check_bytes(sum(included), "the text of the included files")
        head = "" if keyword == "include" else line[0].rstrip() + "\n"
        return head + _expand(content, folder, included, depth + 1) + "\n"

    return _KEYWORD.sub(include, re.sub(r"(?m)^[ \t]*\*\*.*\n?", "", text))


def _keyword(line: str) -> tuple[str, dict[str, str]]:
    keyword, *options = re.findall(r'(?:[^,"]|"[^"]*")+', line) or [""]
    pairs = (option.partition("=") for option in options)
    values = {key.strip().lower(): value.strip().strip('"') for key, _, value in pairs}
    return "".join(keyword.split()).lower(), values


def _rows(data: str, width: int, place: str) -> Floats:
    """The first fields of each line, where an empty or missing field is 0."""
    lines = [(line + "," * width).split(",")[:width] for line in data.split("\n") if line.strip()]
    values = numbers(" ".join(item.strip() or "0" for line in lines for item in line), place)
    if len(values) != width * len(lines):
        raise damaged(f"the numbers of {place} are not separated by commas")
    return values.reshape(-1, width)


def _from_system(points: Floats, system: str) -> Floats:
    """*System gives an origin, and perhaps a point on its x axis and one in its x–y plane."""
    first, *second = rows = _rows(system, 6, "*System")
    if not np.all(np.abs(rows) < 1e50):
        raise damaged("*System is not finite")
    origin, x = first[:3], first[3:] - first[:3]
    if len(system.strip().partition("\n")[0].strip(", ").split(",")) <= 3:
        return np.asarray(points + origin)
    z = np.cross(x, second[0][:3] - origin) if second else np.array([0.0, 0.0, 1.0])
    y = np.cross(z, x)
    axes = np.array([np.cross(y, z), y, z])
    lengths = np.hypot.reduce(axes, axis=1, keepdims=True)
    if not lengths.all():
        raise damaged("the points of *System lie on one line")
    return np.asarray(origin + points @ (axes / lengths))


def _elements(name: str, data: str) -> list[_Block]:
    if re.match(_NO_DOMAIN, name):
        return []
    shape, size = _element_type(name)
    place = f"*Element of type {name}"
    values = numbers(data.replace(",", " "), place, int)
    lengths = np.array([len(line.replace(",", " ").split()) for line in data.split("\n")])
    oriented = shape == "line" and np.all(np.isin(lengths, (0, size + 2)))  # by one more node
    width = size + 1 + int(oriented)
    # An element may run over several lines, but always ends with one.
    if not np.isin(np.arange(width, len(values) + width, width), np.cumsum(lengths)).all():
        raise damaged(f"an {place} does not have {size} nodes")
    cells = values.reshape(-1, width)[:, : size + 1]
    cells = cells[:, [0, 1, 3, 2]] if (shape, size) == ("line", 3) else cells
    return [_Block(shape, cells, bool(re.match(_THIN, name)))]


def _element_type(name: str) -> tuple[str, int]:
    if beam := re.match(_BEAM, name):
        return "line", 3 if beam[1] == "2" else 2
    for pattern, shapes in _FAMILIES.items():
        if (found := re.match(pattern, name)) and int(found[1]) in shapes:
            return shapes[int(found[1])], int(found[1])
    raise InputError(f"elements of type {name!r} are unknown; use a standard one, such as CPS3")


def _assemble(instances: list[tuple[_Part, str]]) -> RawMesh:
    count = sum(len(block.rows) for part, _ in instances for block in part.blocks)
    check_cells(count, "the assembly")
    points, blocks, placed, offset, first = [], [], [], 0, 0
    for part, placement in instances:
        nodes = np.concatenate([np.empty((0, 4)), *part.nodes])
        labels = Labels(whole(nodes[:, 0], "*Node"), "node")
        for shape, cells, _ in part.blocks:
            found = labels.find(cells[:, 1:])
            blocks.append((shape, np.where(found < 0, -1, found + offset)))
        points.append(_place(nodes[:, 1:], _rows(placement, 7, "*Instance")))
        elements = np.concatenate([np.empty(0, int), *(own.rows[:, 0] for own in part.blocks)])
        placed.append(Placed(part.name, part.part, part.cards, labels, offset, elements, first))
        offset, first = offset + len(nodes), first + len(elements)
    raw = RawMesh(np.concatenate(points), blocks)
    if any(own.cards for own in placed):
        with reading_sets(raw):
            add_sets(raw, placed, [block.thin for part, _ in instances for block in part.blocks])
    return raw


def _place(points: Floats, placement: Floats) -> Floats:
    """Translate by the first line, then turn by an angle about the axis a→b of the second."""
    if len(placement) > 2 or not np.all(np.abs(placement) < 1e50):
        raise damaged("*Instance has more than a translation and a rotation")
    if len(placement) > 0:
        points = points + placement[0, :3]
    if len(placement) > 1 and placement[1, 6] != 0:
        from scipy.spatial.transform import Rotation

        a, b, degrees = placement[1, :3], placement[1, 3:6], placement[1, 6]
        length = np.linalg.norm(b - a)
        if length == 0:
            raise damaged("*Instance turns about an axis of no length")
        turn = Rotation.from_rotvec((b - a) / length * (degrees % 360), degrees=True).as_matrix()
        points = (points - a) @ turn.round(15).T + a  # right angles stay exact
    return points
