"""netCDF variables on a grid or at stations, as columns with a row for each point."""

import io
import math
from dataclasses import replace
from typing import Any

import numpy as np
import scipy  # loads scipy.io on first use

from ioc_fem.checks import nearest
from ioc_fem.errors import InputError
from ioc_fem.readers.formats.containers import library_errors, open_netcdf
from ioc_fem.readers.limits import MAX_CELLS
from ioc_fem.readers.series import LAST
from ioc_fem.readers.table.arrays import texts_of
from ioc_fem.readers.table.headings import Column, Table, any_axis, is_step, is_time, role
from ioc_fem.readers.table.options import Options

# How the CF conventions mark a coordinate, in the attributes standard_name, units and axis.
_AXES = {"longitude": "lon", "degrees_east": "lon", "latitude": "lat", "degrees_north": "lat"}
_AXES |= {"projection_x_coordinate": "x", "projection_y_coordinate": "y"}
_AXES |= {"X": "x", "Y": "y", "Z": "z"}


def netcdf_table(data: bytes, options: Options) -> tuple[Table, Options]:
    """The table, and the options that remain once its variable and its step are chosen."""
    with library_errors("netCDF", "copy it again, or export it as CSV"), open_netcdf(data) as file:
        if data.startswith((b"CDF\x01", b"CDF\x02")):  # SciPy notices a missing end
            scipy.io.netcdf_file(io.BytesIO(data)).close()
        variables = {
            name: own
            for name, own in file.variables.items()
            if own.ndim and np.dtype(own.dtype).kind in "biuf"
        }
        return table_of_variables(variables, options)


def table_of_variables(
    variables: dict[str, Any], options: Options, solid: bool = False
) -> tuple[Table, Options]:
    """The single level z of a map is no coordinate, unless the points may lie in a `solid`."""
    axes = axes_of(variables)
    name = _chosen(variables, axes, options)
    sizes = dict(zip(variables[name].dimensions, variables[name].shape, strict=True))
    beside = {n: own for n, own in variables.items() if set(own.dimensions) <= sizes.keys()}
    placing = {d for n in axes.keys() & beside.keys() for d in beside[n].dimensions}
    if not placing and not options.placeless:
        raise InputError(
            f"no variable gives the coordinates of {name!r} along {', '.join(sizes)}; name them"
            " x, y and z, or give them the attribute `axis`"
        )
    at, note = {}, ""
    clock = next((d for d in sizes if d not in placing and is_clock(d, beside.get(d))), None)
    if options.timed:  # the times are a column, also those of stations or of a single step
        clocks = (n for n, own in beside.items() if n not in (name, *axes) and is_clock(n, own))
        axes |= {n: "t" for n in sorted(clocks, key=lambda n: n != clock)[:1] if not is_step(n)}
    whole = options.every_row and options.choice == LAST
    whole |= clock in axes and not options.every_row and math.prod(sizes.values()) <= MAX_CELLS
    if clock and not whole:
        stated = beside[clock][:] if clock in beside else np.full(sizes[clock], np.nan)
        at[clock], note = options.choice.pick(np.ma.filled(stated.astype(float), np.nan))
        options = replace(options, choice=LAST)
        del sizes[clock]
    if not 0 < (count := math.prod(sizes.values())) <= MAX_CELLS:
        raise InputError(f"{name!r} has {count:,} values; a table has 1 to {MAX_CELLS:,}")
    asked = {name, *(own.casefold() for own in (options.sigma or "", *(options.keep or ())))}
    cells = {
        _heading(axes.get(n, n), own): _cells(own[_index(own, at)], own.dimensions, sizes)
        for n, own in beside.items()
        if (n in axes or n in sizes or role(n)[0] or {n, n.casefold()} & asked)
        and (axes.get(n) != "z" or own.size > 1 or solid)
    }
    for d in sizes.keys() - placing - beside.keys():
        cells[d] = _cells(np.arange(sizes[d]), (d,), sizes)
    columns = [Column(head, texts, np.arange(count), "entry") for head, texts in cells.items()]
    # The library has masked the fill values that the file declares, which makes them gaps.
    table = Table(columns, notes=(note,) if note else (), missing=(math.nan,))
    return table, replace(options, name=_heading(axes.get(name, name), variables[name]))


def axes_of(variables: dict[str, Any]) -> dict[str, str]:
    """The variables that are coordinates, each with a heading that says so."""
    found = {name: name for name in variables if any_axis(name)}
    for name, own in variables.items():
        for key in ("standard_name", "units", "axis"):
            heading = _AXES.get(str(getattr(own, key, "")))
            if (
                heading
                and name not in found
                and any_axis(heading) not in map(any_axis, found.values())
            ):
                found[name] = heading
    return found


def _chosen(variables: dict[str, Any], axes: dict[str, str], options: Options) -> str:
    if options.name is not None:
        alike = [name for name in variables if name.casefold() == options.name.casefold()]
        if not alike:
            cause = f"there is no variable {options.name!r}; {nearest(options.name, variables)}"
            raise InputError(cause)
        return options.name if options.name in alike else alike[0]
    taken = {options.sigma, *(options.keep or ())}
    taken |= {getattr(own, "bounds", "") for own in variables.values()}
    names = [
        n for n, own in variables.items() if n not in taken and own.dimensions not in ((n,), ())
    ]
    names = [n for n in names if n not in axes] or [n for n in names if axes[n] == "z"]  # heights
    rank = max((variables[n].ndim for n in names), default=0)
    names = [n for n in names if variables[n].ndim == rank]
    names = [n for n in names if not role(n)[0] and not is_clock(n, variables[n])] or names
    if len(names) != 1:
        listed = ", ".join(map(repr, names or variables))
        raise InputError(
            f'which variable holds the values? Choose one of {listed} with name = "..."'
        )
    return names[0]


def is_clock(name: str, variable: Any) -> bool:
    marked = getattr(variable, "axis", "") == "T" or " since " in str(
        getattr(variable, "units", "")
    )
    return bool(marked or (is_time(name) and name != "T") or is_step(name))


def _heading(name: str, variable: Any) -> str:
    units = str(getattr(variable, "units", "")).strip()
    return f"{name} [{units}]" if units else name


def _index(variable: Any, at: dict[str, int]) -> tuple[int | slice, ...]:
    return tuple(at.get(d, slice(None)) for d in variable.dimensions)


def _cells(values: Any, dimensions: tuple[str, ...], sizes: dict[str, int]) -> list[str]:
    """The entries of an array along some of the `dimensions`, repeated along all of `sizes`."""
    texts = np.array(texts_of(np.ma.asarray(values)), dtype=object).reshape(np.shape(values))
    own = [d for d in dimensions if d in sizes]
    texts = texts.transpose([own.index(d) for d in sizes if d in own])
    texts = texts.reshape([size if d in own else 1 for d, size in sizes.items()])
    return list(np.broadcast_to(texts, [*sizes.values()]).ravel())
