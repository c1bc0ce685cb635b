"""What a problem file cannot say in words, kept as plain arrays in `.npz` files.

A result folder must not run code, so Python functions, operators and objectives are stored by
what they do on the result's mesh.
"""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ioc_fem.errors import InputError
from ioc_fem.fem.mesh import Mesh
from ioc_fem.readers.frame import Frame
from ioc_fem.readers.text import naming, read_text

Arrays = Mapping[str, Any]


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Report what is missing or malformed in one of our own files as bad input."""
    with naming(path):
        try:
            yield
        except InputError:
            raise
        except (LookupError, TypeError, ValueError, AttributeError, RecursionError) as error:
            cause = f"{error} is missing" if isinstance(error, KeyError) else error
            raise InputError(f"damaged, or not written by ioc-fem: {cause}") from error


def read_json(path: Path, known: int) -> dict[str, Any]:
    """One of our own records, if it has the `known` format."""
    with reading(path):
        content: dict[str, Any] = json.loads(read_text(path))
        if (found := content["format"]) != known:
            cause = f"has format {found!r}, and this version of ioc-fem reads only format {known}"
            raise InputError(f"{cause}; upgrade it")
    return content


def mesh_arrays(mesh: Mesh) -> dict[str, Any]:
    frame = {"origin": mesh.frame.origin, "axes": mesh.frame.axes}
    return {"points": mesh.points, "cells": mesh.cells.astype(np.int32), **frame}


def restore_mesh(arrays: Arrays) -> Mesh:
    points, cells = arrays["points"].astype(float), arrays["cells"].astype(np.int64)
    n, d = points.shape
    if cells.shape[1:] != (d + 1,) or not 0 <= cells.min() <= cells.max() < n:
        raise ValueError("the cells do not fit the points")
    return Mesh(points, cells, Frame(arrays["origin"].reshape(3), arrays["axes"].reshape(d, 3)))
