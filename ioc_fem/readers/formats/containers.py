"""What the formats inside HDF5 and netCDF files share."""

import math
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ioc_fem.errors import InputError
from ioc_fem.readers.formats.raw import damaged
from ioc_fem.readers.limits import Allowance


@contextmanager
def unpacked_copy(data: bytes, suffix: str) -> Iterator[Path]:
    """A file that holds `data`, for libraries that want a path."""
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder, f"mesh{suffix}")).write_bytes(data)
        yield copy


@contextmanager
def library_errors(
    what: str, remedy: str = "export it as a first-order .vtu or .msh"
) -> Iterator[None]:
    """A file's layout can surprise a reader in any way, and need not be at fault for that."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = getattr(error, "strerror", None) or str(error)[:200] or type(error).__name__
        raise InputError(
            f"cannot be read as {what} ({cause}): it is incomplete, or has features that are not"
            f" read; {remedy}"
        ) from error


def unpacked_size(dataset: Any, count: int | None = None) -> int:
    """The bytes that reading `count` values takes, or all. Chunks are unpacked whole."""
    count = math.prod(dataset.shape or ()) if count is None else count
    return int(max(count, math.prod(dataset.chunks or ())) * dataset.dtype.itemsize)


def check_hdf5(path: Path) -> None:
    """Refuse a file whose arrays unpack to too much."""
    import h5py

    names: list[str] = []
    with h5py.File(path, "r") as file:
        file.visit(names.append)
        datasets = (item for name in names if isinstance(item := file[name], h5py.Dataset))
        Allowance().spend(sum(map(unpacked_size, datasets)), path.stat().st_size)


@contextmanager
def open_netcdf(data: bytes) -> Iterator[Any]:
    """The dataset in `data`, if it is whole and its arrays are not too large."""
    import netCDF4

    with unpacked_copy(data, ".nc") as copy:
        if data.startswith(b"\x89HDF"):
            check_hdf5(copy)
        with netCDF4.Dataset(copy) as file:
            file.set_auto_chartostring(False)
            size = sum(v.size * getattr(v.dtype, "itemsize", 8) for v in file.variables.values())
            if file.data_model.startswith("NETCDF3") and size > len(data):
                raise damaged("it is shorter than its header announces")  # would be read as zeros
            Allowance().spend(size, len(data))
            yield file
