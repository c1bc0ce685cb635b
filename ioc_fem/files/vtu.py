"""Meshes and fields as `.vtu` files, in the coordinates of the mesh file."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ioc_fem.arrays import Floats, Ints
from ioc_fem.fem.mesh import Mesh
from ioc_fem.readers.simplices import signed_measures

_TYPES = {1: "line", 2: "triangle", 3: "tetra"}


def oriented_cells(mesh: Mesh) -> Ints:
    """The cells with positive orientation, which ParaView needs for its volumes and normals."""
    cells = mesh.cells.astype(np.int32)
    negative = signed_measures(mesh.points, mesh.cells) < 0
    cells[negative, -2:] = cells[negative][:, [-1, -2]]
    return cells


def write_vtu(
    path: Path,
    mesh: Mesh,
    cells: Ints,
    on_cells: Mapping[str, Floats] | None = None,
    on_points: Mapping[str, Floats] | None = None,
) -> None:
    """Write without compression, which would take most of the time."""
    import meshio

    grid = meshio.Mesh(
        mesh.coordinates,
        [(_TYPES[mesh.dimension], cells.astype(np.int32, copy=False))],
        {name: np.asarray(values, np.float64) for name, values in (on_points or {}).items()},
        {name: [np.asarray(values, np.float64)] for name, values in (on_cells or {}).items()},
    )
    meshio.vtu.write(path, grid, binary=True, compression=None)
