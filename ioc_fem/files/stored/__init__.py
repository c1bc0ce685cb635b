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
from scipy import sparse

from ioc_fem.arrays import Sparse
from ioc_fem.errors import InputError
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.readers.frame import Frame
from ioc_fem.readers.groups import BOUNDARY, REGION, Groups, Label
from ioc_fem.readers.text import naming, read_text

Arrays = Mapping[str, Any]
_GROUPS = {"regions": REGION, "boundaries": BOUNDARY}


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


def matrix_arrays(name: str, matrix: Sparse) -> dict[str, Any]:
    entries = sparse.coo_array(matrix)
    return {name: entries.data, f"{name}_index": entries.coords, f"{name}_shape": entries.shape}


def restore_matrix(arrays: Arrays, name: str) -> Sparse:
    entries = (arrays[name], tuple(arrays[f"{name}_index"]))
    return sparse.csr_array(entries, shape=tuple(arrays[f"{name}_shape"]))


def mesh_arrays(mesh: Mesh) -> dict[str, Any]:
    frame = {"origin": mesh.frame.origin, "axes": mesh.frame.axes}
    return {"points": mesh.points, "cells": mesh.cells.astype(np.int32), **frame}


def group_arrays(mesh: Mesh) -> dict[str, Any]:
    """The mesh's own regions and boundary parts. Those of conditions are stored as conditions."""
    arrays: dict[str, Any] = {}
    for name, groups in zip(_GROUPS, mesh.own_groups, strict=True):
        if groups.labels:
            arrays[name] = np.array(groups.members.nonzero(), dtype=np.int32)
            arrays[f"{name}_labels"] = json.dumps(groups.labels)
            arrays[f"{name}_shape"] = groups.members.shape
    return arrays


def with_groups(mesh: Mesh, arrays: Arrays) -> Mesh:
    if not arrays.keys() & _GROUPS.keys():
        return mesh
    found = []
    for (name, noun), own in zip(_GROUPS.items(), (mesh.cells, mesh.boundary_facets), strict=True):
        labels = tuple(Label(*label) for label in json.loads(str(arrays.get(f"{name}_labels", []))))
        if labels and tuple(arrays[f"{name}_shape"]) != (len(own), len(labels)):
            raise InputError("its groups belong to another mesh")
        rows, columns = arrays[name] if labels else np.empty((2, 0), dtype=np.int32)
        members = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (len(own), len(labels)))
        found.append(Groups(noun, labels, members))
    return mesh.twin(grouping=tuple(found))


def restore_mesh(arrays: Arrays) -> Mesh:
    points, cells = arrays["points"].astype(float), arrays["cells"].astype(np.int64)
    n, d = points.shape
    if cells.shape[1:] not in ((d + 1,), (d,)) or not 0 <= cells.min() <= cells.max() < n:
        raise ValueError("the cells do not fit the points")
    frame = Frame(arrays["origin"].reshape(3), arrays["axes"].reshape(d, 3))
    return with_groups(Mesh(points, cells, frame), arrays)
