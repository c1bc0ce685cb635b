"""VTK's files: the legacy and XML ones, and those that list others as pieces, blocks or steps."""

import codecs
import json
import math
from pathlib import Path
from xml.etree.ElementTree import Element

from ioc_fem.errors import InputError
from ioc_fem.readers.formats.layouts import at_step, join
from ioc_fem.readers.formats.raw import RawMesh, companion, damaged, numbers
from ioc_fem.readers.formats.request import Request
from ioc_fem.readers.formats.vtk import legacy, xml
from ioc_fem.readers.formats.vtk.arrays import Document
from ioc_fem.readers.limits import Allowance
from ioc_fem.readers.text import naming, read_bytes

SUFFIXES = (".vtk", ".pvd", ".vtm", ".series", *(f".{p}vt{k}" for p in ("", "p") for k in "upirs"))
_DEEPEST = 4  # a series of blocks of pieces, and one to spare


def read(data: bytes, path: Path, request: Request) -> RawMesh:
    return _read(data, path, request, Allowance(), depth=0)


def _read(data: bytes, path: Path, request: Request, allowance: Allowance, depth: int) -> RawMesh:
    allowance.spend(len(data), len(data))
    data = data.removeprefix(codecs.BOM_UTF8)
    start = data[:4096].lstrip()[:1]
    entries: list[tuple[float, str]] | None
    if start == b"{":
        entries = _json_entries(data)
    elif start != b"<":
        return legacy.read(data)
    elif (entries := _entries((document := Document(data)).root)) is None:
        return xml.read(document, request, allowance, is_piece=depth > 0)
    if not entries:
        raise InputError("it lists no files")
    if depth >= _DEEPEST:
        raise InputError("files list each other without end")

    def part(name: str, request: Request) -> RawMesh:
        file = companion(path.parent, name)
        with naming(f"in {name}"):
            return _read(read_bytes(file), file, request, allowance, depth + 1)

    if all(math.isnan(time) for time, _ in entries):
        return join([part(name, request) for _, name in entries])
    # Programs list each function, and each process, as a file of its own at the same time.
    times = sorted({time for time, _ in entries if not math.isnan(time)})
    step, note = request.pick(times)
    names = [name for time, name in entries if time == times[step] or math.isnan(time)]
    parts = [part(name, Request(request.data, request.name)) for name in dict.fromkeys(names)]
    return at_step(join([p for p in parts if request.name in p.names] or parts), note)


def _entries(root: Element) -> list[tuple[float, str]] | None:
    """The time, or NaN, and the name of each file that this one lists. None if it holds a grid."""
    kind = root.get("type", "")
    if kind in ("vtkOverlappingAMR", "vtkHierarchicalBoxDataSet"):
        raise InputError(
            "overlapping grids are not read; in ParaView, Merge Blocks and save a .vtu"
        )
    if kind.startswith("P") and kind != "PolyData":
        return [(math.nan, name) for piece in root.iter("Piece") if (name := piece.get("Source"))]
    if kind == "Collection" or kind.startswith("vtk"):
        return [
            (float(numbers(entry.get("timestep") or "nan", "a timestep").sum()), name)
            for entry in root.iter("DataSet")
            if (name := entry.get("file"))
        ]
    return None


def _json_entries(data: bytes) -> list[tuple[float, str]]:
    try:
        return [(float(entry["time"]), str(entry["name"])) for entry in json.loads(data)["files"]]
    except (ValueError, LookupError, TypeError, RecursionError) as error:
        raise damaged("the series does not list a name and a time for each file") from error
