"""Mesh file formats: meshio wherever it works, and small readers of our own where it does not."""

from pathlib import Path

from ioc_fem.errors import InputError
from ioc_fem.readers.formats import abaqus, gmsh, nastran, tabular, through_meshio
from ioc_fem.readers.formats.raw import RawMesh
from ioc_fem.readers.text import decode, marked_encoding, plain_name, read_bytes

_NASTRAN = (".bdf", ".nas", ".fem")
_GEOMETRIES = (".geo", ".step", ".stp", ".iges", ".igs", ".brep", ".poly", ".edp")


def read_raw(path: Path) -> RawMesh:
    """The nodes and cells of a file, whose ending and first lines tell its format."""
    data = read_bytes(path)
    if not data or data.isspace():
        raise InputError("the file is empty")
    if marked_encoding(data):
        data = decode(data).encode()
    suffix = plain_name(path).suffix.lower()
    head = data[:4096].lstrip()

    if head.startswith(b"version https://git-lfs"):
        raise InputError("this is a Git LFS pointer, not the mesh; fetch it with `git lfs pull`")
    if head.startswith((b"$MeshFormat", b"$Comments", b"$NOD")):
        return gmsh.read(data)
    if suffix == ".msh" and not head.startswith(b"("):
        return tabular.read_freefem(decode(data)) if head[:1].isdigit() else gmsh.read(data)
    if suffix == ".inp" and (head.startswith(b"*") or b"\n*" in data):
        return abaqus.read(decode(data), path.parent)
    if suffix in (".node", ".ele"):
        return tabular.read_triangle(path)
    if suffix in _NASTRAN:
        return nastran.read(decode(data))
    if suffix == ".mesh":
        return tabular.read_medit(decode(data))
    if suffix == ".xml":
        return tabular.read_dolfin(data)
    if suffix in through_meshio.FORMATS:
        return through_meshio.read(data, path, suffix)
    if suffix in _GEOMETRIES:
        raise InputError("this is a geometry, not a mesh; mesh it first, for example with Gmsh")
    if suffix == ".h5":
        raise InputError("this holds only the arrays of a mesh; give the .xdmf file beside it")
    known = sorted([*through_meshio.FORMATS, *_NASTRAN, ".mesh", ".node", ".xml"])
    raise InputError(
        f"the ending {suffix!r} is no mesh format that can be read ({', '.join(known)});"
        " convert the file to .msh or .vtu, for example with Gmsh"
    )
