"""The meshes of meshio and of PyVista, as if they had been read from a file."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ioc_fem.errors import InputError
from ioc_fem.in_memory import MESHIO, XARRAY, InMemory
from ioc_fem.readers.formats.layouts import join
from ioc_fem.readers.formats.raw import RawMesh
from ioc_fem.readers.formats.vtk.cells import assemble, listed_cells
from ioc_fem.readers.groups import Label
from ioc_fem.readers.sets import CellSet, labelled
from ioc_fem.readers.split import shape_of


def read(source: InMemory) -> RawMesh:
    """Arrays are copied, so that a later change of the object changes no problem."""
    if source.kind == XARRAY:
        raise InputError("has no cells; make a mesh with `shape`, and give this as data on it")
    return _of_meshio(source.content) if source.kind == MESHIO else _of_pyvista(source.content)


def _of_meshio(mesh: Any) -> RawMesh:
    if any(block.type.startswith("polyhedron") for block in mesh.cells):
        raise InputError("polyhedra are not read; split them into tetrahedra")
    blocks: Any = [(block.type, np.array(block.data, dtype=np.int64)) for block in mesh.cells]
    on_cells = {name: list(map(np.array, own)) for name, own in mesh.cell_data.items()}
    raw = RawMesh(np.array(mesh.points, dtype=float), blocks, _copied(mesh.point_data), on_cells)
    raw.sets.extend(_sets(mesh, raw))
    return raw


def _sets(mesh: Any, raw: RawMesh) -> Iterator[CellSet]:
    """Gmsh numbers the groups of each dimension by themselves, and `field_data` names them."""
    names = {tuple(np.ravel(own).tolist()): name for name, own in mesh.field_data.items()}
    known = set()
    for own in labelled(raw.cell_data, raw.blocks):
        dimensions = {block: shape_of(raw.blocks[block][0]).dimension for block in own.cells}
        for d in set(dimensions.values()):
            known.add(name := names.get((own.label.number, d), ""))
            cells = {block: places for block, places in own.cells.items() if dimensions[block] == d}
            yield CellSet(Label(name, own.label.number), cells)
    for name, blocks in mesh.cell_sets.items():
        if name not in known and not name.startswith("gmsh:"):
            each = ((k, own) for k, own in enumerate(blocks) if own is not None and len(own))
            yield CellSet(Label(name), {k: np.array(own, dtype=np.int64) for k, own in each})
    for name, nodes in mesh.point_sets.items():
        yield CellSet(Label(name), nodes=np.array(nodes, dtype=np.int64))


def _of_pyvista(mesh: Any) -> RawMesh:
    if hasattr(mesh, "n_blocks"):
        if not (parts := [_of_pyvista(own) for own in mesh if own is not None]):
            raise InputError("has no blocks")
        return join(parts)
    if not mesh.n_cells:  # a cloud of points
        return RawMesh(np.array(mesh.points, dtype=float), [], _copied(mesh.point_data))
    grid = mesh.cast_to_unstructured_grid()
    nodes, kinds = np.array(grid.cell_connectivity, np.int64), np.array(grid.celltypes)
    cells = listed_cells(nodes, _ends(grid), kinds)
    points = np.array(grid.points, dtype=float)
    return assemble(points, cells, _copied(grid.point_data), _copied(grid.cell_data))


def _ends(grid: Any) -> Any:
    offsets = grid.cell_offsets if hasattr(grid, "cell_offsets") else grid.offset  # its old name
    return np.array(offsets[1:], dtype=np.int64)


def _copied(arrays: Any) -> dict[str, Any]:
    """A masked entry is a gap."""
    return {
        name: own.astype(float).filled(np.nan) if np.ma.is_masked(own) else np.array(own)
        for name, own in arrays.items()
    }
