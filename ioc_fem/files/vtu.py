"""Meshes and fields as `.vtu` files, in the coordinates of the mesh file."""

from base64 import b64encode
from collections.abc import Mapping
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ioc_fem.arrays import Floats, Ints
from ioc_fem.csv_text import printable
from ioc_fem.geometry.components import Components
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.geometry.surface import Surface
from ioc_fem.readers.simplices import edge_vectors, normal, signed_measures

_CELL_TYPES = {1: 3, 2: 5, 3: 10}  # VTK's numbers for line, triangle and tetrahedron
_HEAD = """<?xml version="1.0"?>
<VTKFile type="UnstructuredGrid" version="0.1" byte_order="LittleEndian">
<UnstructuredGrid>
<Piece NumberOfPoints="{}" NumberOfCells="{}">
"""


def oriented_cells(mesh: Mesh) -> Ints:
    """The cells with positive orientation, which ParaView needs for its volumes and normals."""
    cells = mesh.cells.astype(np.int32)
    if isinstance(mesh, Surface):  # they face outwards
        negative = (normal(edge_vectors(mesh.points, mesh.cells)).T * mesh.normals).sum(axis=1) < 0
    else:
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
    """Write without compression, which would take most of the time.

    Importing meshio for this would take longer than a small solve.
    """
    corners = mesh.dimension + 1

    def arrays(given: Mapping[str, Floats] | None, rows: int) -> dict[str, Floats]:
        return {name: _by_row(own, rows, mesh) for name, own in (given or {}).items()}

    sections: dict[str, Mapping[str, NDArray[Any]]] = {
        "Points": {"Points": mesh.coordinates},
        "Cells": {
            "connectivity": cells.astype(np.int32, copy=False).ravel(),
            "offsets": corners * np.arange(1, len(cells) + 1, dtype=np.int32),
            "types": np.full(len(cells), _CELL_TYPES[mesh.dimension], np.uint8),
        },
        "PointData": arrays(on_points, len(mesh.points)),
        "CellData": arrays(on_cells, len(cells)),
    }
    with path.open("wb") as file:
        file.write(_HEAD.format(len(mesh.points), len(cells)).encode())
        for section, held in sections.items():
            file.write(f"<{section}>\n".encode())
            for name, array in held.items():
                file.writelines(_data_array(name, array))
            file.write(f"</{section}>\n".encode())
        file.write(b"</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")


def _by_row(values: Floats, rows: int, mesh: Mesh) -> Floats:
    """Flat components get a column each. A vector in a plane gets three, as ParaView needs."""
    values = np.asarray(values, np.float64)
    if values.ndim == 2 or len(values) == rows:
        return values
    axes = Components(mesh, (columns := values.reshape(rows, -1)).shape[1]).axes
    if axes is None:
        return columns
    vectors = np.zeros((rows, 3))
    vectors[:, axes] = columns
    return vectors


def _data_array(name: str, array: NDArray[Any]) -> list[bytes]:
    """The number of bytes and the bytes, together in base 64."""
    kind = array.dtype.name.title().replace("Uint", "UInt")
    width = f' NumberOfComponents="{array.shape[1]}"' if array.ndim == 2 else ""
    data = array.astype(array.dtype.newbyteorder("<"), copy=False).tobytes()
    tag = f'<DataArray type="{kind}" Name="{escape(printable(name))}"{width} format="binary">\n'
    return [tag.encode(), b64encode(len(data).to_bytes(4, "little") + data), b"\n</DataArray>\n"]
