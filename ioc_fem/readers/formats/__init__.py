"""Mesh file formats: meshio wherever it works, and readers of our own where it does not."""

from ioc_fem.errors import InputError
from ioc_fem.in_memory import InMemory, Source
from ioc_fem.readers.formats.raw import RawMesh
from ioc_fem.readers.formats.request import MESH, Request
from ioc_fem.readers.text import decode, marked_encoding, plain_name, read_bytes

_NASTRAN = (".bdf", ".nas", ".fem")
_GEOMETRIES = (".geo", ".step", ".stp", ".iges", ".igs", ".brep", ".poly", ".edp")
_FOR_PARAVIEW = (".vtkhdf", ".hdf", ".bp", ".cgns", ".case", ".foam", ".htg")
_NOT_READ = {  # what to say, and to which endings
    "this is a geometry, not a mesh; mesh it first, for example with Gmsh": _GEOMETRIES,
    "this holds only the arrays of a mesh; give the .xdmf file beside it": (".h5", ".hdf5"),
    "this format is not read; open it in ParaView and save it as .vtu": _FOR_PARAVIEW,
    "Gmsh's list-based views are not read; export the view as mesh-based (.msh)": (".pos",),
}


def read_raw(path: Source, request: Request = MESH) -> RawMesh:
    """The nodes and cells of a file, whose ending and first lines tell its format."""
    if isinstance(path, InMemory):
        from . import objects

        return objects.read(path)
    from . import abaqus, exodus, gmsh, med, nastran, tabular, tecplot, through_meshio, vtk, xdmf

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
        return gmsh.read(data, request)
    if suffix in vtk.SUFFIXES or head.startswith(b"# vtk") or b"<VTKFile" in head:
        return vtk.read(data, path, request)
    if suffix in xdmf.SUFFIXES:
        return xdmf.read(data, path, request)
    if suffix in exodus.SUFFIXES or head.startswith(b"CDF") or suffix.startswith(".e-s"):
        return exodus.read(data, request)
    if suffix in med.SUFFIXES:
        return med.read(data, request)
    if head.startswith((b"#!TDV", b"#!SZPLT")):
        raise InputError("binary Tecplot files are not read; write the data as ASCII (.dat)")
    if suffix in tecplot.SUFFIXES:
        return tecplot.read(decode(data), request)
    if suffix == ".msh" and not head.startswith(b"("):
        if head[:1].isdigit():
            return tabular.read_freefem(decode(data))
        return gmsh.read(data, request)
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
        return through_meshio.read(data, suffix)
    for advice, endings in _NOT_READ.items():
        if suffix in endings:
            raise InputError(advice)
    own = (suffix for module in (vtk, xdmf, exodus, med, tecplot) for suffix in module.SUFFIXES)
    known = sorted([*own, *through_meshio.FORMATS, *_NASTRAN, ".mesh", ".node", ".xml"])
    raise InputError(
        f"the ending {suffix!r} is no mesh format that can be read ({', '.join(known)});"
        " convert the file to .msh or .vtu, for example with Gmsh"
    )
