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

    `name` picks the array or column if there are several, and `component` (from 0) one part of a
    vector. Raises `InputError`, saying where, if the data does not cover the domain.
    """
    domain = as_mesh(mesh)
    if plain_name(Path(path)).suffix.lower() not in TABLES:
        return from_mesh(read_mesh(path), domain, name, component, str(path))
    if component is not None:
        raise InputError(f"{path}: a table has no components; pick a column by `name`")
    return from_points(*read_points(path, name), domain, str(path))
