"""Gmsh's MSH format, versions 1 to 4.1, as text or binary.

meshio fails on partial physical groups and parametric nodes, accepts a file that was cut short,
and assigns data by position instead of by label.
"""

from ioc_fem.errors import InputError
from ioc_fem.readers.formats.gmsh.groups import SECTIONS
from ioc_fem.readers.formats.gmsh.mesh import ELEMENTS, NODES, read_mesh
from ioc_fem.readers.formats.gmsh.sections import Section, sections
from ioc_fem.readers.formats.gmsh.views import KINDS, View, attach, read_view, share_among_copies
from ioc_fem.readers.formats.raw import RawMesh
from ioc_fem.readers.formats.request import Request
from ioc_fem.readers.text import naming, read_bytes

_Mesh = list[Section]


def read(data: bytes, request: Request) -> RawMesh:
    """Read the nodes, the elements and the views on them."""
    mesh, views = _contents(data)
    chosen = {}
    for name in request.wanted(dict.fromkeys(view.name for view, _ in views)):
        named = [(view, own) for view, own in views if view.name == name]
        steps = sorted(dict.fromkeys((view.step, view.time) for view, _ in named))
        index, note = request.pick([time for _, time in steps])
        parts = [(view, own) for view, own in named if (view.step, view.time) == steps[index]]
        mesh = (parts[-1][1] or mesh) if request.data else mesh
        chosen[name] = [view for view, own in parts if not own or own == mesh], note

    borrowed = bool(views) and not any(section.name in NODES for section in mesh)
    raw, nodes, cells = read_mesh(_problems_mesh(request) if borrowed else mesh)
    for name, (partitions, note) in chosen.items():
        raw.steps[name] = note
        for view in partitions:
            if attach(raw, view, nodes, cells) and borrowed:
                raise InputError(
                    f"{name!r} belongs to another mesh: it has labels that {request.mesh} lacks"
                )
    share_among_copies(raw)
    return raw


def _contents(data: bytes) -> tuple[_Mesh, list[tuple[View, _Mesh]]]:
    """The last mesh, and each view with the one before it: an appended view may bring its own."""
    mesh: _Mesh = []
    views: list[tuple[View, _Mesh]] = []
    scheme = b""
    for section in sections(data):
        if section.name in (*SECTIONS, *NODES, *ELEMENTS):
            if views and views[-1][1] is mesh:
                mesh = []
            if section not in mesh:
                mesh.append(section)
        elif section.name == "$InterpolationScheme":
            scheme = section.body
        elif section.name in KINDS:
            views.append((read_view(section, scheme), mesh))
    return mesh, views


def _problems_mesh(request: Request) -> _Mesh:
    if not request.data:
        raise InputError("this is a view that was saved without its mesh; give the mesh's own file")
    if request.mesh is not None:
        with naming(f"the problem's mesh {request.mesh}"):
            if (data := read_bytes(request.mesh)).lstrip().startswith(b"$"):
                return _contents(data)[0]
    raise InputError(
        "this view was saved without its mesh; give that Gmsh file as the problem's mesh, or save"
        " the view with PostProcessing.SaveMesh = 1"
    )
