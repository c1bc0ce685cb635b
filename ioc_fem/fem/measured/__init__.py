"""Measured data as fields: values on any mesh of the domain, or at scattered points."""

import os
from pathlib import Path
from typing import Any

from ioc_fem.errors import InputError
from ioc_fem.fem.fields import Field
from ioc_fem.fem.measured.meshed import from_mesh
from ioc_fem.fem.measured.scattered import from_points
from ioc_fem.fem.mesh import as_mesh
from ioc_fem.readers.mesh_file import read_mesh
from ioc_fem.readers.table import read_points
from ioc_fem.readers.text import plain_name

__all__ = ["from_mesh", "from_points", "read_field"]

TABLES = (".csv", ".tsv", ".txt", ".dat")


def read_field(
    path: str | os.PathLike[str], mesh: Any, name: str | None = None, component: int | None = None
) -> Field:
    """The data in a mesh file or a CSV table, as a field on the domain of `mesh`.

    path: a mesh file with point or cell data, or a table with columns x, y, z and the values.
    mesh: the problem's mesh, in any form that `Problem` takes. The data must cover it.
    name: the array or column, if there are several.
    component: one part of a vector, counted from 0.

    >>> import ioc_fem, pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = (path := pathlib.Path(folder, "u.csv")).write_text("x,u\\n0,1\\n1,3")
    ...     u_o = read_field(path, mesh := ioc_fem.shape("interval", 2))
    >>> u_o.at_vertices(mesh)
    array([1., 2., 3.])
    """
    domain = as_mesh(mesh)
    if plain_name(Path(path)).suffix.lower() not in TABLES:
        return from_mesh(read_mesh(path), domain, name, component, str(path))
    if component is not None:
        raise InputError("a table has no components; pick a column by `name`", key=str(path))
    return from_points(*read_points(path, name), domain, str(path))
