"""Objects of other packages that stand in for a file. None of those packages is imported."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from ioc_fem.errors import InputError

MESHIO, PYVISTA, XARRAY = "meshio mesh", "PyVista mesh", "xarray"
_CLASSES = {
    ("meshio", "Mesh"): MESHIO,
    **dict.fromkeys([("pyvista", "DataSet"), ("pyvista", "MultiBlock")], PYVISTA),
    **dict.fromkeys([("xarray", "DataArray"), ("xarray", "Dataset")], XARRAY),
}


@dataclass(frozen=True, eq=False)
class InMemory:
    content: Any
    kind: str
    # `read_field`. The package's top sets it, since fields are defined below their readers.
    read_field: ClassVar[Callable[..., Any]]

    def __str__(self) -> str:
        return f"the {type(self.content).__name__ if self.kind == XARRAY else self.kind}"

    @property
    def name(self) -> str:
        return str(self)


Source = Path | InMemory


def in_memory(value: Any) -> InMemory | None:
    if isinstance(value, InMemory):
        return value
    classes = ((own.__module__.partition(".")[0], own.__name__) for own in type(value).__mro__)
    return next((InMemory(value, _CLASSES[own]) for own in classes if own in _CLASSES), None)


def as_source(value: Any) -> Source:
    if isinstance(value, str | os.PathLike):
        return Path(value)
    if found := in_memory(value):
        return found
    kinds = "the path of a file, a meshio or PyVista mesh, or an xarray DataArray"
    raise InputError(f"expected {kinds}; got {type(value).__name__}")
