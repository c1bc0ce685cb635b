"""Tecplot's text files: ordered and finite-element zones, which are parts or time steps."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np

from ioc_fem.arrays import Floats, Ints
from ioc_fem.errors import InputError, about
from ioc_fem.readers.formats import layouts
from ioc_fem.readers.formats.raw import Labels, RawMesh, damaged, integers, numbers, table, whole
from ioc_fem.readers.formats.request import Request
from ioc_fem.readers.limits import Allowance

SUFFIXES = (".dat", ".tec", ".plt", ".tp")
_QUOTED = r'"(?:[^"\\]|\\.)*"'
_RECORD = re.compile(
    r"(?im)^[ \t]*(ZONE|TEXT|GEOMETRY|CUSTOMLABELS|DATASETAUXDATA|VARAUXDATA)(?![\w\"])"
)
_SETTING = re.compile(
    rf"[\s,]*(?:AUXDATA\s+)?([A-Z][\w.]*)\s*=\s*({_QUOTED}|\([^)]*\)|[^\s,]+)", re.I
)
_AXIS = re.compile(r"(?i)(?:coord(?:inate)?s?[ _]?)?([xyz])(?:[ _-]?coord\w*)? *([(\[/,].*)?")
_LENGTH = re.compile(  # or a ratio, as in x/D
    r"(?i)/.*|\W*(?:in +)?(?:[kdcmµμun]?m|\w*met(?:er|re)s?|microns?|in(?:ch(?:es)?)?|f(?:ee|oo)?t"
    r"|p(?:i?x|ixels?)|deg\w*|1)?\W*"
)
_SHAPES = {
    "LINESEG": ("line", 2),
    "TRIANGLE": ("triangle", 3),
    "QUADRILATERAL": ("quad", 4),
    "TETRAHEDRON": ("tetra", 4),
    "BRICK": ("hexahedron", 8),
}


@dataclass(frozen=True, eq=False)
class _Zone:
    time: float
    static: bool  # whether it belongs to every time
    ordered: bool
    block: tuple[str, Ints]
    listed: Ints  # the cells by their nodes' numbers in the file
    numbering: int | None  # the variable that holds those numbers, if they do not count from 1
    values: list[Floats | None]  # of each variable; None where it is passive
    centred: list[bool]  # whether those belong to cells


def recognises(data: bytes) -> bool:
    """Whether a `.dat` file is Tecplot's, and not a plain table."""
    head = data[: 2**16].replace(b"\0", b"").replace(b"\r", b"\n").lstrip(b"\xef\xbb\xbf\xff\xfe")
    return bool(
        re.search(rb"(?im)\A#!TDV|^[ \t]*((TITLE\s*=.*)?VARIABLES|ZONE[\s,]+\w+)\s*=", head)
    )


def as_table(text: str) -> list[str]:
    """The lines of a file with a row for each point, as a PIV export is, under its variables."""
    lines, (header, *records) = text.split("\n"), _RECORD.split(text)
    rows = [line if re.match(r"\s*[-+.\d]", line) else "" for line in lines]
    names = _variables(header)[0]
    cells = [row.replace(",", " ").split() for row in rows]
    if len(records) > 2 or any(len(own) != len(names) for own in cells if own) or cells[0]:
        raise InputError("as a table, a Tecplot file needs one zone with a row for each point")
    return ["\t".join(own) for own in (names, *cells[1:])]


def read(text: str, request: Request) -> RawMesh:
    header, *records = _RECORD.split(re.sub(r"(?m)^[ \t]*#.*", "", text))
    bodies = [
        body
        for kind, body in zip(records[::2], records[1::2], strict=True)
        if kind.upper() == "ZONE"
    ]
    names, rest = _variables(header)
    zones: list[_Zone] = []
    allowance = Allowance()
    allowance.spend(0, len(text))
    for body in bodies or [rest]:
        with about(f"zone {len(zones) + 1}"):
            zones.append(_zone(body, len(names), zones, allowance))

    stated = _times(zones)
    if len(stated) > 1 and not _static_series(names, zones):
        zones = [replace(zone, time=math.nan) if zone.static else zone for zone in zones]
    times = _times(zones)
    if (len(stated) <= 1 or not times) and request.choice.step is not None:
        index, note = request.pick([math.nan] * len(zones))
        zones = [zones[index]]
    else:
        index, note = request.pick(times or [math.nan])
        zones = [zone for zone in zones if math.isnan(zone.time) or zone.time == times[index]]
    axes = _axes(names, zones)
    noun = "zones (`step` takes one alone, counted from 0)"
    raw = layouts.join([_mesh(zone, names, axes) for zone in zones], noun)
    # An ordered zone that closes on itself, or on an axis, repeats its points.
    return layouts.at_step(replace(raw, pieces=noun) if zones[0].ordered else raw, note)


def _times(zones: list[_Zone]) -> list[float]:
    return sorted({zone.time for zone in zones if not math.isnan(zone.time)})


def _static_series(names: list[str], zones: list[_Zone]) -> bool:
    """Whether all zones are static and the first comes again later, as only a step can."""
    if not all(zone.static for zone in zones):
        return False
    axes = _axes(names, zones)
    first = _mesh(zones[0], names, axes).points
    later = (zone for zone in zones if zone.time != zones[0].time)
    return any(np.array_equal(_mesh(zone, names, axes).points, first) for zone in later)


def _variables(header: str) -> tuple[list[str], str]:
    """The names, and what follows them: numbers, if the only zone has no heading."""
    header = re.sub(rf"(?i)\b(TITLE|FILETYPE)\s*=\s*({_QUOTED}|\S+)", "", header)
    found = re.search(r"(?is)VARIABLES\s*=(.*?)(\n[ \t]*[-+.\d].*)?\Z", header)
    if not found:
        raise InputError(
            'no line names the variables; Tecplot files need one such as VARIABLES = "x", "y", "u"'
        )
    words = re.findall(rf"{_QUOTED}|'[^']*'|[^\s,]+", found[1])
    return [(w[1:-1] if w[0] in "\"'" else w).strip() for w in words], found[2] or ""


def _zone(body: str, count: int, earlier: list[_Zone], allowance: Allowance) -> _Zone:
    settings, at = {}, 0
    while found := _SETTING.match(body, at):
        settings[found[1].upper()], at = found[2].strip('"').upper(), found.end()
    text = body[at:].replace(",", " ")
    values = _numbers(text, allowance)

    def size(*keys: str, default: int) -> int:
        return next((integers(settings[k], k, 1)[0] for k in keys if k in settings), default)

    def zone_number(number: int) -> _Zone:
        if not 0 < number <= len(earlier):
            raise InputError(
                "it shares with a zone of another file; save the grid and the solution in one"
            )
        return earlier[number - 1]

    packing = settings.get("DATAPACKING", settings.get("F", ""))
    kind = settings.get("ZONETYPE", settings.get("ET", "")).removeprefix("FE")
    if ordered := kind in ("", "ORDERED") and not packing.startswith("FE"):
        counts = [
            size("I", default=len(values) // count),
            size("J", default=1),
            size("K", default=1),
        ]
        block = layouts.grid_cells(counts)
        nodes, cells, corners = math.prod(counts), len(block[1]), 0
    elif (kind := kind or "QUADRILATERAL") in _SHAPES:
        nodes, (shape, corners) = size("N", "NODES", default=0), _SHAPES[kind]
        cells = size("E", "ELEMENTS", default=0)
    else:
        raise InputError(f"zones of type FE{kind[:20]} are not read; in Tecplot, triangulate them")

    centred = _lists(settings.get("VARLOCATION", ""), count)
    on_cells = [centred.get(k) == "CELLCENTERED" for k in range(count)]
    passive = _lists(settings.get("PASSIVEVARLIST", ""), count)
    shared = _lists(
        settings.get("VARSHARELIST", "") + re.sub(r"\d+", r"[\g<0>]", settings.get("D", "")), count
    )
    own = [k for k in range(count) if k not in passive and k not in shared]
    nv = 0 if ordered else size("NV", default=0)
    if 0 < nv < count and not centred and packing.endswith("BLOCK"):
        # For meshio NV counts the nodal variables, and the rest are on cells. The size tells.
        fits = len(values) == sum(cells if k >= nv else nodes for k in own) + cells * corners
        labels = np.sort(values[(nv - 1) * nodes : nv * nodes])
        if fits and not (nodes == cells and np.array_equal(labels, 1 + np.arange(nodes))):
            on_cells, nv = [k >= nv for k in range(count)], 0
    lengths = [cells if on_cells[k] else nodes for k in own]
    if len(values) < sum(lengths):
        raise damaged(f"it has {len(values):,} numbers in place of {sum(lengths):,}")
    # Tecplot's default has changed over time, so look whether the first line is one point.
    by_point = (
        packing.endswith("POINT")
        if packing
        else len(text.lstrip().partition("\n")[0].split()) == len(own)
    )
    data, rest = np.split(values, [sum(lengths)])
    if by_point and not any(on_cells):
        given = list(data.reshape(nodes, len(own)).T)
    else:
        given = np.split(data, np.cumsum(lengths)[:-1])
    columns: list[Floats | None] = [None] * count
    for k, column in zip(own, given, strict=False):
        columns[k] = column
    for k, number in shared.items():
        source = zone_number(int(number) if number.isdigit() else len(earlier))
        columns[k], on_cells[k] = source.values[k], source.centred[k]

    if "CONNECTIVITYSHAREZONE" in settings or "FECONNECT" in settings.get("D", ""):
        source = zone_number(size("CONNECTIVITYSHAREZONE", default=len(earlier)))
        block, listed = source.block, source.listed
    elif ordered:
        listed = block[1] + 1
    else:
        cells = cells or len(rest) // corners
        listed = whole(
            table(rest[: cells * corners], cells, corners, "the list of cells"), "a cell"
        )
        block, rest = (shape, listed - 1), rest[cells * corners :]
    numbering = None
    if nv and (found_cells := _by_number(listed, columns, nv)) is not None:
        block, numbering = (block[0], found_cells), nv - 1
    if len(rest) and "FACENEIGHBORCONNECTIONS" not in settings:
        raise damaged(f"it has {len(rest):,} numbers more than it announces")
    time = numbers(settings.get("SOLUTIONTIME", "nan"), "SOLUTIONTIME").sum()
    static = settings.get("STRANDID") == "0"
    return _Zone(float(time), static, ordered, block, listed, numbering, columns, on_cells)


def _by_number(listed: Ints, columns: list[Floats | None], nv: int) -> Ints | None:
    """The places of the cells' nodes, whose numbers are variable `nv`, counted from 1."""
    if nv <= len(columns) and (labels := columns[nv - 1]) is not None:
        with suppress(InputError):
            if (places := Labels(whole(labels, "NV"), "node").find(listed)).min(initial=0) >= 0:
                return places
    if nv != len(columns):  # else a writer took NV for the number of variables
        raise damaged(f"by NV={nv} that variable numbers the cells' nodes, but it does not")
    return None


def _numbers(text: str, allowance: Allowance) -> Floats:
    """`3*0.5` stands for three times 0.5, and Fortran writes 1e-100 as `1.0-100`."""
    text = re.sub(r"(?<=\d)(?=[-+]\d{3}\b)", "e", text)
    if "*" not in text:
        return numbers(text, "the data")
    words = [word.rpartition("*") for word in text.split()]
    repeats = numbers(" ".join(repeat or "1" for repeat, _, _ in words), "a repetition", int)
    values = numbers(" ".join(value for _, _, value in words), "the data")
    if len(values) != len(repeats) or repeats.min() < 0:
        raise damaged("a repetition is not of the form 3*0.5")
    allowance.spend(8 * sum(repeats.tolist()), 0)
    return np.repeat(values, repeats)


def _lists(text: str, count: int) -> dict[int, str]:
    """`([1-2]=A, [4])` as {0: "A", 1: "A", 3: ""}, and `(A, B)` as {0: "A", 1: "B"}."""
    if "[" not in text:
        return dict(enumerate(word for word in re.findall(r"\w+", text) if word != "FECONNECT"))
    return {
        k: value
        for spans, value in re.findall(r"\[([^\]]*)\]\s*(?:=\s*(\w+))?", text)
        for first, last in re.findall(r"(\d{1,9})(?:\s*-\s*(\d{1,9}))?", spans)
        for k in range(max(int(first), 1) - 1, min(int(last or first), count))
    }


def _axes(names: list[str], zones: list[_Zone]) -> dict[int, int]:
    """The variable of each coordinate: by name, or else the first ones, as in Tecplot."""
    variables = [k for k in range(len(names)) if all(k != zone.numbering for zone in zones)]
    named = _named_axes([names[k] for k in variables])
    d = max(
        {"quad": 2, "triangle": 2, "tetra": 3, "hexahedron": 3}.get(z.block[0], 1) for z in zones
    )
    if len(named) < d:
        return dict(enumerate(variables[:d]))
    return {axis: variables[k] for axis, k in named.items()}


def _named_axes(names: list[str]) -> dict[int, int]:
    """The places of x, y and z. Fractions of a species, such as Y(O2) or Z, look much like them."""
    matches = [_AXIS.fullmatch(name) for name in names]
    plain = [found if found and _LENGTH.fullmatch(found[2] or "") else None for found in matches]
    axes: dict[int, int] = {}
    capitals = None
    # With a unit that we do not know, only the first variables are coordinates.
    for k, found in enumerate(plain if any(plain) else takewhile(bool, matches)):
        if not found:
            continue
        axis = "xyz".index(found[1].lower())
        capitals = found[1].isupper() if capitals is None else capitals
        if found[1].isupper() == capitals or axes.get(axis - 1) == k - 1:
            axes.setdefault(axis, k)
    return axes


def _mesh(zone: _Zone, names: list[str], axes: dict[int, int]) -> RawMesh:
    columns = {axis: zone.values[k] for axis, k in axes.items() if not zone.centred[k]}
    given = {axis: column for axis, column in columns.items() if column is not None}
    if len({len(column) for column in given.values()}) != 1:
        raise InputError(
            "a zone has no coordinates at its nodes; save the grid and the solution in one file"
        )
    points = np.zeros((len(next(iter(given.values()))), 3))
    for axis, column in given.items():
        points[:, axis] = column
    raw = RawMesh(points, [zone.block])
    for k, (name, values) in enumerate(zip(names, zone.values, strict=True)):
        if k not in axes.values() and k != zone.numbering and values is not None:
            if len(values) != (len(zone.block[1]) if zone.centred[k] else len(points)):
                raise damaged(f"{name!r} is shared with a zone of another size")
            if zone.centred[k]:
                raw.cell_data[name] = [values]
            else:
                raw.point_data[name] = values
    return raw
