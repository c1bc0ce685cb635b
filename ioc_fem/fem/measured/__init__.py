"""Measured data as fields: values on any mesh of the domain, or at scattered points."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from ioc_fem.checks import positive
from ioc_fem.errors import InputError
from ioc_fem.fem.fields import Field
from ioc_fem.fem.measured.meshed import from_mesh, refuse_gaps, warn_of_extent
from ioc_fem.fem.measured.scattered import from_points, from_table
from ioc_fem.fem.quadrature import LARGEST
from ioc_fem.geometry.mesh import Mesh, as_mesh
from ioc_fem.geometry.refinement import lineage
from ioc_fem.readers.data_file import MASK, read_data
from ioc_fem.readers.formats import tecplot
from ioc_fem.readers.formats.request import Request
from ioc_fem.readers.series import Choice
from ioc_fem.readers.text import naming, plain_name, read_bytes

__all__ = ["read_field"]

TABLES = (".csv", ".tsv", ".txt", ".dat")


def read_field(
    path: str | os.PathLike[str],
    mesh: Any,
    name: str | None = None,
    component: int | None = None,
    *,
    time: float | None = None,
    step: int | None = None,
    scale: float | None = None,
) -> Field:
    """The data in a mesh file or a CSV table, as a field on the domain of `mesh`.

    path: a mesh file with point or cell data, or a table with columns x, y, z and the values.
    mesh: the problem's mesh, in any form that `Problem` takes. The data must cover it.
    name: the array or column, if there are several.
    component: one part of a vector, counted from 0.
    time: the time of the step to take from a series. The default is the last step.
    step: or its number: 0 is the first, and −1 the last. The field's `notes` say which was taken.
    scale: multiplies the file's coordinates, such as 1e-3 for millimetres on a mesh in metres.

    >>> import ioc_fem, pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = (path := pathlib.Path(folder, "u.csv")).write_text("x,u\\n0,1\\n1,3")
    ...     u_o = read_field(path, mesh := ioc_fem.shape("interval", 2))
    >>> u_o.at_vertices(mesh)
    array([1., 2., 3.])
    """
    domain, choice = as_mesh(mesh), Choice(time, step)
    scale = 1.0 if scale is None else positive(scale, "scale")
    if not _is_table(path):
        origin = lineage(domain)[-1].source
        request = Request(True, name, choice, origin.path if origin else None)
        return _from_mesh_file(str(path), domain, request, component, scale)
    if component is not None:
        raise InputError("a table has no components; pick a column by `name`", key=str(path))
    return from_table(path, domain, name, choice, scale)


def _is_table(path: str | os.PathLike[str]) -> bool:
    suffix = plain_name(Path(path)).suffix.lower()
    if suffix != ".dat":
        return suffix in TABLES
    with naming(path):
        return not tecplot.recognises(read_bytes(Path(path)))


def _from_mesh_file(
    path: str, mesh: Mesh, request: Request, component: int | None, scale: float
) -> Field:
    with naming(path):
        data = read_data(Path(path), request, component, scale)
    source = f"{path}: {data.name!r}" + (f", masked by {MASK}," if data.masked else "")
    warn_of_extent(data.raw.points, mesh, path)
    # Points that no cells join, or only a line through them, are scattered points.
    if data.raw.point_data and data.dimension < min(mesh.dimension, 2):
        with naming(path):
            points, values = data.at_points()
        refuse_gaps(points, values, mesh, source)
        known = np.abs(values) < LARGEST
        field = from_points(
            dict(zip("xyz", points[known].T, strict=True)), values[known], mesh, source
        )
    else:
        with naming(path):
            read, nodes = data.on_mesh()
        field = from_mesh(read, mesh, source, nodes)
    return field.noted(f"{path}: {data.note}") if data.note else field
