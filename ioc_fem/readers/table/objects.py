"""An xarray, or the points of a mesh in memory, as a table."""

from dataclasses import replace
from typing import Any

import numpy as np

from ioc_fem.errors import InputError
from ioc_fem.in_memory import XARRAY, InMemory, in_memory
from ioc_fem.readers.formats import read_raw
from ioc_fem.readers.formats.request import BOOKKEEPING
from ioc_fem.readers.table.arrays import table_of
from ioc_fem.readers.table.headings import Table, any_axis
from ioc_fem.readers.table.netcdf import axes_of, is_clock, table_of_variables
from ioc_fem.readers.table.options import Options


class _Variable:
    """What the reader of netCDF asks of one."""

    def __init__(self, values: Any, dimensions: Any, attributes: Any) -> None:
        vars(self).update({str(key): own for key, own in attributes.items()})
        if values.dtype.kind == "M":  # dates keep their order, and count from the first
            values, self.dated = values - values.min(), True
        if values.dtype.kind == "m":
            values, self.units = values / np.timedelta64(1, "s"), "s"
        values = values.astype(float) if values.dtype.kind == "b" else values
        fills = [attributes[key] for key in ("_FillValue", "missing_value") if key in attributes]
        self._values = np.ma.array(values, mask=np.isin(values, np.hstack([*fills, []])))
        self.dimensions, self.dtype = tuple(map(str, dimensions)), values.dtype
        self.shape, self.ndim, self.size = values.shape, values.ndim, values.size

    def __getitem__(self, index: Any) -> Any:
        return self._values[index]


def is_data(value: Any, signal: bool) -> bool:
    """Whether it stands for a file. A DataArray that does not say where it is, is a plain array."""
    if (source := in_memory(value)) is None or hasattr(source.content, "data_vars"):
        return source is not None
    if source.kind != XARRAY:
        return True
    own = {name: own for name, own in _coordinates(source.content).items() if own.ndim}
    return bool(axes_of(own) or (signal and any(is_clock(*item) for item in own.items())))


def _coordinates(array: Any) -> dict[str, _Variable]:
    return _numeric(array.coords)


def _numeric(arrays: Any) -> dict[str, _Variable]:
    return {
        str(name): _Variable(own.to_numpy(), own.dims, own.attrs)
        for name, own in arrays.items()
        if own.dtype.kind in "biufmM"
    }


def _arrays(content: Any) -> dict[str, Any]:
    """By name. One with a dimension of components also stands as u[0], u[1] and so on."""
    found = dict(getattr(content, "data_vars", None) or {content.name or "value": content})
    if not hasattr(content, "data_vars") and any_axis(str(content.name)):  # such as the state y
        found = {"value": content}
    found = {str(name): own for name, own in found.items()}
    for name, array in list(found.items()):
        if len(spare := _spare(array)) == 1:
            labels = [str(own).lower() for own in array[spare[0]].to_numpy()]
            lettered = set(labels) <= set("xyz") or set(labels) <= set("uvw")
            order = np.argsort(labels) if lettered else range(len(labels))
            found |= {f"{name}[{k}]": array.isel({spare[0]: i}) for k, i in enumerate(order)}
    return found


def _spare(array: Any) -> list[str]:
    """The dimensions that are neither space nor time."""
    known = _coordinates(array)
    placed = {d for name in axes_of(known) for d in known[name].dimensions}
    placed |= {d for name, own in known.items() if is_clock(name, own) for d in own.dimensions}
    spare = [d for d in array.dims if d not in placed and not is_clock(str(d), None)]
    return [d for d in spare if array.sizes[d] > 1] if len(spare) < array.ndim else []


def first_name(source: InMemory) -> str:
    return next(iter(_arrays(source.content)))


def headings(source: InMemory) -> list[str]:
    """Of the columns that could be the components of a vector."""
    if source.kind != XARRAY:
        return list(_of_points(source))
    return [name for name, own in _arrays(source.content).items() if not _spare(own)]


def read(source: InMemory, options: Options) -> tuple[Table, Options]:
    if options.sheet is not None:
        raise InputError("this is no workbook; leave out `sheet`")
    if source.kind != XARRAY:
        return table_of(_of_points(source)), options
    arrays, known = _arrays(content := source.content), _coordinates(content)
    if not hasattr(content, "data_vars"):  # its coordinates are not its values
        options = replace(options, name=options.name or next(iter(arrays)))
    if (array := arrays.get(options.name or "")) is not None:
        if array.dtype.kind not in "biuf":
            raise InputError(f"must hold real numbers, not {array.dtype}")
        if not options.every_row and (spare := _spare(array)):
            raise InputError(
                f"its dimension {spare[0]!r} has no coordinate x, y, z or t; give it one, or "
                f"choose along it, as by .isel({spare[0]}=0)"
            )
    else:
        arrays = {name: own for name, own in arrays.items() if not _spare(own)} or arrays
    if options.timed and any(hasattr(own, "dated") for own in known.values()):
        raise InputError(
            "its times are dates, and those of a problem start at 0; subtract the start"
        )
    return table_of_variables(
        known | _numeric(arrays), options, solid=options.every_row or options.placeless
    )


def _of_points(source: InMemory) -> dict[str, Any]:
    raw = read_raw(source)
    arrays = {k: own for k, own in raw.point_data.items() if not k.startswith(BOOKKEEPING)}
    if not arrays:
        raise InputError("has no point data; values on cells are a field, such as u_o or y_o")
    columns = dict(zip("xyz", raw.points.T, strict=False))
    for name, own in arrays.items():
        parts = own.reshape(len(own), -1).T
        names = [f"{name}[{k}]" for k in range(len(parts))] if len(parts) > 1 else [name]
        taken = (f"{key} values" if key in columns else key for key in names)
        columns |= dict(zip(taken, parts, strict=True))
    return columns
