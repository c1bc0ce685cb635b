"""Call meshio's readers so that they cannot print, exit, hang or silently lose cells."""

import contextlib
import io
import re
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from ioc_fem.errors import InputError
from ioc_fem.readers.formats import meshio_fixes
from ioc_fem.readers.formats.raw import RawMesh, check_open_end, damaged
from ioc_fem.readers.limits import check_bytes


class _Format(NamedTuple):
    module: str  # in meshio
    prepare: Callable[[bytes], bytes] | None = None
    mode: str = ""  # how to open the file for a reader that takes it open
    announced: bytes = b""  # finds the number of cells, where the reader does not hold to it


_EXODUS, _XDMF = _Format("exodus"), _Format("xdmf")
FORMATS = {
    ".vtu": _Format("vtu", meshio_fixes.vtu),
    ".vtk": _Format("vtk", meshio_fixes.vtk, announced=rb"(?m)^CELL_TYPES +(\d{1,99})"),
    **dict.fromkeys((".xdmf", ".xmf"), _XDMF),
    **dict.fromkeys((".e", ".exo", ".ex2", ".exii", ".g", ".gen"), _EXODUS),
    **dict.fromkeys((".med", ".rmed", ".mmed"), _Format("med")),
    **dict.fromkeys((".inp", ".avs", ".ucd"), _Format("avsucd", mode="r")),
    **dict.fromkeys((".dat", ".tec"), _Format("tecplot", mode="r")),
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


def read(data: bytes, path: Path, suffix: str) -> RawMesh:
    """Read `data`, the unpacked content of `path`, from a prepared copy if need be."""
    form, given = FORMATS[suffix], data
    if form is _XDMF:
        data = meshio_fixes.xdmf(data, path.parent)
    elif form.prepare:
        data = form.prepare(data)
    with tempfile.TemporaryDirectory() as folder:
        copy = path
        if data is not given or form is _EXODUS or len(data) != path.stat().st_size:
            copy = Path(folder, f"mesh{suffix}")
            copy.write_bytes(data)
        try:
            if data.startswith(b"\x89HDF"):
                _check_hdf5(copy)
            if form is _EXODUS:
                meshio_fixes.exodus(copy)
            mesh, printed = _call(form, copy)
        except InputError:
            raise
        except Exception as error:  # its readers raise whatever they happen to meet
            cause = str(error).replace(str(copy), path.name)[:200] or type(error).__name__
            raise InputError(
                f"meshio cannot read it as {form.module} ({cause}): the file is truncated or"
                " damaged, or has features that meshio lacks; export a first-order .msh or .vtu"
            ) from error

    if "cannot handle" in printed:
        raise InputError(
            "some cells are strips, voxels or of another type that cannot be read; convert them to"
            " simplices (in ParaView: Tetrahedralize)"
        )
    blocks = [(block.type, block.data) for block in mesh.cells]
    announced = re.search(form.announced, data) if form.announced else None
    if announced and int(announced[1]) != sum(len(cells) for _, cells in blocks):
        raise damaged(f"it does not hold the {int(announced[1]):,} cells that it announces")
    raw = RawMesh(mesh.points, blocks, mesh.point_data, mesh.cell_data)
    if "time data" in printed:
        raw.warnings.append("the data has several time steps; the first is used")
    if suffix == ".obj":
        check_open_end(raw, data.endswith(b"\n"))
    return raw


def _call(form: _Format, path: Path) -> tuple[Any, str]:
    """The mesh, and what meshio printed. `meshio.read` itself would exit on a failure."""
    import meshio

    reader, printed = getattr(meshio, form.module).read, io.StringIO()
    with (
        contextlib.redirect_stdout(printed),
        contextlib.redirect_stderr(printed),
        warnings.catch_warnings(action="ignore"),
        io.BufferedReader(_Ending(path)) as binary,
    ):
        file = io.TextIOWrapper(binary, "latin-1") if form.mode == "r" else binary
        mesh = reader(file if form.mode else str(path))
    return mesh, " ".join(printed.getvalue().split())


def _check_hdf5(path: Path) -> None:
    import h5py

    names: list[str] = []
    with h5py.File(path, "r") as file:
        file.visit(names.append)
        check_bytes(sum(getattr(file[name], "nbytes", 0) for name in names), "the unpacked file")
