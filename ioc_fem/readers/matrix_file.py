"""Matrices in NumPy, SciPy and Matrix Market files. Pickles are never loaded."""

import io
import math
import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from ioc_fem.arrays import Floats, Sparse
from ioc_fem.errors import InputError
from ioc_fem.readers.formats.raw import damaged, numbers, table, whole
from ioc_fem.readers.limits import MAX_CELLS, Allowance, check_bytes
from ioc_fem.readers.text import decode, naming, read_bytes


def read_matrix(path: str | os.PathLike[str]) -> Floats | Sparse:
    """A finite real matrix: a 2-D array, or a CSR array if it was saved as a sparse one.

    A vector is read as one row.
    """
    with naming(path):
        matrix = _load(read_bytes(Path(path)))
        if matrix.dtype.kind not in "biuf":
            raise InputError(f"the matrix must hold real numbers, but holds {matrix.dtype}")
        if matrix.ndim == 1:
            matrix = matrix.reshape(1, -1)
        _check_shape(matrix.shape)
        checked: Floats | Sparse
        if isinstance(matrix, np.ndarray):
            check_bytes(8 * matrix.size, "the matrix")
            checked = np.array(matrix, dtype=float, order="C")
            bad: NDArray[Any] = np.argwhere(~np.isfinite(checked))
        else:
            checked = scipy.sparse.csr_array(matrix, dtype=np.float64)
            bad = np.transpose(checked.tocoo().coords)[~np.isfinite(checked.data)]
        if len(bad):
            row, column = bad[0] + 1
            raise InputError(f"the entry in row {row}, column {column} is not finite")
        return checked


def read_arrays(path: Path) -> dict[str, NDArray[Any]]:
    """The arrays of an `.npz` file, by name."""
    data = read_bytes(path)
    with _numpy_errors():
        return _members(data)


def read_array(data: bytes) -> NDArray[Any]:
    """The array in the content of an `.npy` file."""
    with _numpy_errors():
        return _npy(data)


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or not all(0 < size <= MAX_CELLS for size in shape):
        raise InputError(f"a matrix has 1 to {MAX_CELLS:,} rows and columns, not the shape {shape}")


@contextmanager
def _numpy_errors() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # NumPy's header parser and zipfile raise a dozen kinds
        raise damaged(f"NumPy cannot read it ({error})") from error


def _load(data: bytes) -> Any:
    with _numpy_errors():
        if data.startswith(b"\x93NUMPY"):
            return _npy(data)
        if data.startswith(b"PK"):
            return _npz(data)
    if b"matrixmarket" in data[:200].replace(b"\0", b"").lower():
        return _matrix_market(decode(data))
    raise InputError(
        "this is no .npy, .npz or .mtx file; save the matrix with numpy.save,"
        " scipy.sparse.save_npz or scipy.io.mmwrite"
    )


def _npy(data: bytes) -> NDArray[Any]:
    stream, npy = io.BytesIO(data), np.lib.format
    old = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
    if dtype.hasobject:
        raise InputError(
            "it holds pickled Python objects, which could run code; save an array of numbers, or a"
            " sparse matrix with scipy.sparse.save_npz"
        )
    if math.prod(shape) * dtype.itemsize > len(data) - stream.tell():
        raise damaged(f"it is too short for an array of shape {shape}")
    return np.asarray(np.load(io.BytesIO(data), allow_pickle=False))


def _members(data: bytes) -> dict[str, NDArray[Any]]:
    arrays = {}
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        Allowance().spend(sum(item.file_size for item in archive.infolist()), len(data))
        for item in archive.infolist():
            if item.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError("it is not packed as NumPy packs; save it with numpy.savez")
            with archive.open(item) as member:  # a plain `read` would unpack past a false size
                arrays[item.filename.removesuffix(".npy")] = _npy(member.read(item.file_size))
    return arrays


def _npz(data: bytes) -> Any:
    arrays = _members(data)
    if {"format", "shape", "data"} <= arrays.keys():
        if arrays["shape"].size != 1:
            _check_shape(tuple(arrays["shape"].tolist()))
        matrix = scipy.sparse.load_npz(io.BytesIO(data))
        if hasattr(matrix, "check_format"):  # stray indices would be followed out of bounds
            matrix.check_format(full_check=True)
        return matrix
    if len(arrays) != 1:
        raise InputError(f"it must hold one array, but holds {', '.join(arrays) or 'none'}")
    return arrays.popitem()[1]


def _matrix_market(text: str) -> Any:
    """SciPy's reader allocates whatever a header announces, and reads `1,5` as 1."""
    banner, *lines = text.strip().split("\n")
    *_, layout, field, symmetry = ["", "", *banner.lower().split()]
    mirror = {"general": 0, "symmetric": 1, "skew-symmetric": -1}.get(symmetry)
    if field not in ("real", "double", "integer", "pattern") or mirror is None:
        raise InputError(f"the matrix must hold real numbers, but the header is {banner[:80]!r}")
    values = numbers("\n".join(line for line in lines if not line.lstrip().startswith("%")), "it")
    sparse = layout == "coordinate"
    sizes = whole(values[: 2 + sparse], "the size").tolist()
    known = layout in ("coordinate", "array") and len(sizes) == 2 + sparse
    if not known or (mirror and sizes[0] != sizes[1]):
        raise damaged("the header does not give the layout and size")
    _check_shape(shape := (sizes[0], sizes[1]))
    if sparse:
        rows = table(values[3:], sizes[2], 2 + (field != "pattern"), "the list of entries")
        index = whole(rows[:, :2], "an entry") - 1
        if np.any((index < 0) | (index >= shape)):
            raise damaged("an entry lies outside the matrix")
        entries = np.ones(len(rows)) if field == "pattern" else rows[:, 2]
        matrix = scipy.sparse.coo_array((entries, tuple(index.T)), shape)
        off_diagonal = scipy.sparse.tril(matrix, -1) + scipy.sparse.triu(matrix, 1)
        return matrix + mirror * off_diagonal.T if mirror else matrix
    if not mirror:
        return table(values[2:], shape[1], shape[0], "the list of entries").T
    entries = table(values[2:], shape[0] * (shape[0] + mirror) // 2, 1, "the list of entries")
    upper = np.zeros(shape)
    upper[np.triu_indices(shape[0], mirror < 0)] = entries[:, 0]
    return upper.T + mirror * np.triu(upper, 1)
