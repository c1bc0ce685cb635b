"""The fields of a problem in time, as series that ParaView plays."""

from collections.abc import Mapping
from math import ceil
from pathlib import Path

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.files.comparisons import regions
from ioc_fem.files.vtu import oriented_cells, write_vtu
from ioc_fem.geometry.cylinder import Cylinder
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.readers.frame import Frame

MOST_BYTES = 2**27  # each file repeats the mesh, so a larger series leaves out steps
_HEAD = '<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">\n<Collection>\n'
Arrays = Mapping[str, Floats]


def write_series(
    path: Path, mesh: Cylinder, on_cells: Arrays, on_points: Arrays, first: int
) -> None:
    """A file for each time from the `first` on, with the cell values of the step up to it."""
    space = mesh.space
    size = 11 * (len(space.cells) * (len(on_cells) + 2) + len(space.points) * (len(on_points) + 3))
    levels = range(mesh.steps, first - 1, -ceil(size * mesh.steps / MOST_BYTES))[::-1]
    (folder := path.with_suffix("")).mkdir()
    entries = []
    for level in levels:
        write_level(file := folder / f"{level:04d}.vtu", mesh, level, on_cells, on_points)
        time = float(mesh.times[level])
        entries.append(f'<DataSet timestep="{time!r}" file="{folder.name}/{file.name}"/>\n')
    path.write_text(_HEAD + "".join(entries) + "</Collection>\n</VTKFile>\n", "utf-8")


def write_level(
    path: Path, mesh: Cylinder, level: int, on_cells: Arrays, on_points: Arrays
) -> None:
    cells = {name: own.reshape(mesh.steps, -1)[level - 1] for name, own in on_cells.items()}
    cells = {name: own if level else np.nan * own for name, own in cells.items()}
    points = {name: own.reshape(mesh.steps + 1, -1)[level] for name, own in on_points.items()}
    write_vtu(path, mesh.space, oriented_cells(mesh.space), cells | regions(mesh.space), points)


def write_signals(path: Path, mesh: Cylinder, on_cells: Arrays, on_points: Arrays) -> None:
    """On a line whose x is the time, with a component for each signal."""
    steps = np.arange(mesh.steps)
    line = Mesh(mesh.times[:, None], np.column_stack([steps, steps + 1]), Frame.standard(1))
    cells = {name: own.reshape(mesh.steps, -1) for name, own in on_cells.items()}
    points = {name: own.reshape(mesh.steps + 1, -1) for name, own in on_points.items()}
    write_vtu(path, line, line.cells, cells, points)
