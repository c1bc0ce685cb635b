"""Call meshio's readers so that they cannot print, exit, hang or silently lose cells."""

import contextlib
import io
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from ioc_fem.readers.formats import meshio_fixes
from ioc_fem.readers.formats.containers import check_hdf5, library_errors, unpacked_copy
from ioc_fem.readers.formats.raw import RawMesh, check_open_end, damaged


class _Format(NamedTuple):
    module: str  # in meshio
    prepare: Callable[[bytes], bytes] | None = None
    mode: str = ""  # how to open the file for a reader that takes it open
    announced: bytes = b""  # finds the number of cells, where the reader does not hold to it


FORMATS = {
    **dict.fromkeys((".inp", ".avs", ".ucd"), _Format("avsucd", mode="r")),
    ".msh": _Format("ansys", mode="rb"),
    ".meshb": _Format("medit"),
    ".vol": _Format("netgen", meshio_fixes.netgen),
    ".su2": _Format("su2", mode="r"),
    ".stl": _Format("stl", meshio_fixes.stl),
    ".obj": _Format("obj", meshio_fixes.obj, "r"),
    ".off": _Format("obj", meshio_fixes.off, "r"),
    ".ply": _Format("ply", mode="rb", announced=rb"element face +(\d{1,99})"),
    ".h5m": _Format("h5m"),
    ".f3grid": _Format("flac3d"),
    ".mdpa": _Format("mdpa", mode="rb"),
}


class _Ending(io.FileIO):
    """Several of meshio's readers wait for ever for the next line of a file that has ended."""

    reads_at_end = 0

    def readinto(self, buffer: Any, /) -> int | None:
        self.reads_at_end += not (size := super().readinto(buffer))
        if self.reads_at_end > 100:
            raise EOFError("it ends too early")
        return size


def read(data: bytes, suffix: str) -> RawMesh:
    form = FORMATS[suffix]
    data = form.prepare(data) if form.prepare else data
    with unpacked_copy(data, suffix) as copy, library_errors(form.module):
        if data.startswith(b"\x89HDF"):
            check_hdf5(copy)
        mesh = _call(form, copy)
    blocks = [(block.type, block.data) for block in mesh.cells]
    announced = re.search(form.announced, data) if form.announced else None
    if announced and int(announced[1]) != sum(len(cells) for _, cells in blocks):
        raise damaged(f"it does not hold the {int(announced[1]):,} cells that it announces")
    raw = RawMesh(mesh.points, blocks, mesh.point_data, mesh.cell_data)
    if suffix == ".obj":
        check_open_end(raw, data.endswith(b"\n"))
    return raw


def _call(form: _Format, path: Path) -> Any:
    """`meshio.read` itself would exit on a failure."""
    import meshio

    reader, printed = getattr(meshio, form.module).read, io.StringIO()
    with (
        contextlib.redirect_stdout(printed),
        contextlib.redirect_stderr(printed),
        warnings.catch_warnings(action="ignore"),
        io.BufferedReader(_Ending(path)) as binary,
    ):
        file = io.TextIOWrapper(binary, "latin-1") if form.mode == "r" else binary
        return reader(file if form.mode else str(path))
