"""Measured data as fields: values on any mesh of the domain, or at scattered points."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ioc_fem.arrays import Mask
from ioc_fem.checks import positive
from ioc_fem.errors import InputError
from ioc_fem.fem.fields import Field, as_field
from ioc_fem.fem.in_time import as_field_on
from ioc_fem.fem.measured.meshed import from_mesh, refuse_gaps, warn_of_extent
from ioc_fem.fem.measured.on_surface import on_surface
from ioc_fem.fem.measured.scattered import from_points
from ioc_fem.fem.measured.series import by_time, whole_series
from ioc_fem.fem.measured.tabled import from_table
from ioc_fem.fem.quadrature import LARGEST
from ioc_fem.fem.vectors import Listed, each_entry
from ioc_fem.geometry.components import count_of, of_one
from ioc_fem.geometry.cylinder import Cylinder, is_signals, space_of
from ioc_fem.geometry.mesh import Mesh, as_mesh
from ioc_fem.geometry.refinement import lineage
from ioc_fem.geometry.surface import Surface, bulk_of
from ioc_fem.in_memory import InMemory, as_source
from ioc_fem.readers.data_file import MASK, Component, Data, read_data
from ioc_fem.readers.formats.request import Request
from ioc_fem.readers.provenance import Provenance
from ioc_fem.readers.series import Choice
from ioc_fem.readers.table import Options, Points, is_table, objects, read_points, vector_columns
from ioc_fem.readers.table.components import chosen
from ioc_fem.readers.table.units import stated_unit
from ioc_fem.readers.text import naming

__all__ = ["read_field"]


def read_field(
    path: Any,
    mesh: Any,
    name: str | Sequence[str] | None = None,
    component: int | None = None,
    *,
    time: float | None = None,
    step: int | None = None,
    scale: float | Sequence[float] | None = None,
    missing: float | Sequence[float] | None = None,
    keep: Mapping[str, Any] | None = None,
    columns: Sequence[str] | None = None,
    sheet: str | int | None = None,
    weight: Any = None,
    boundary: str | None = None,
    bound: bool | None = None,
    series: bool = False,
) -> Field:
    """The data in a mesh file or a table, as a field on the domain of `mesh`.

    path: a mesh file with point or cell data, or a table with columns x, y, z and the values.
        A meshio or PyVista mesh stands for the one, and an xarray with coordinates for the other.
    mesh: the problem's mesh, in any form that `Problem` takes. The data must cover it.
        For the data of a boundary control, give `problem.control_mesh`; likewise for a vector.
    name: the array or column, if there are several; for a vector, also one for each component.
    component: one part of a vector, counted from 0.
    time: the time of the step to take from a series. The default is the last step.
    step: or its number: 0 is the first, and −1 the last. The field's `notes` say which was taken.
    scale: multiplies the file's coordinates, such as 1e-3 for millimetres on a mesh in metres.
        A table also takes a factor for each coordinate.
    missing: a table's fill values. By default the usual ones are looked for; [] keeps all.
    keep: the rows of a table that count, such as {"flag": 0}. By default flags are looked for.
    columns: headings for a table that has none, or in place of its own.
    sheet: that of a workbook, by its name or its number from 0.
    weight: that of the misfit, as `Problem` takes it. No data is needed where it is 0.
    boundary: the part of the boundary that a table is for. Its points may lie along that part.
    bound: whether the field is a bound. In a table, 1e20 then means "no bound", and is otherwise
        a fill value. By default it counts as data, with a warning.
    series: whether to take all times, for a problem in time; unless `time` or `step` is given. It
        is the default if `mesh` is such a problem's `control_mesh` or `state_mesh`.

    >>> import ioc_fem, pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = (path := pathlib.Path(folder, "u.csv")).write_text("x,u\\n0,1\\n1,3")
    ...     u_o = read_field(path, mesh := ioc_fem.shape("interval", 2))
    >>> u_o.at_vertices(mesh)
    array([1., 2., 3.])
    """
    source = as_source(path)
    path = path if isinstance(path, str) else source  # as it was written, for messages
    if isinstance(source, InMemory) and is_table(source) and component is not None:
        name, component = f"{name or objects.first_name(source)}[{component}]", None
    keys: dict[str, Any] = {"missing": missing, "keep": keep, "columns": columns, "sheet": sheet}
    if count_of(mesh := as_mesh(mesh)) > 1 and component is None:
        more = {"time": time, "step": step, "scale": scale, **keys}
        return _vector(path, mesh, name, weight, more, boundary=boundary, bound=bound)
    if not isinstance(name, str | None):
        raise InputError(
            "must be a single one; for a vector, read it for `problem.control_mesh`", key="name"
        )
    signals, series = is_signals(mesh := of_one(mesh)), series or isinstance(mesh, Cylinder)
    series, domain = series and time is None and step is None, bulk_of(mesh := space_of(mesh))
    weight = None if weight is None or signals else as_field(weight, mesh, "weight")
    weight = None if weight and weight.timed else weight  # then data is needed everywhere
    if is_table(source):
        if component is not None:
            raise InputError("a table has no components; pick a column by `name`", key=str(path))
        options = Options.given(name, None, time=time, step=step, scale=scale, **keys)
        options = replace(
            options, bound=bound, timed=series or signals, placeless=signals, signal=signals
        )

        def placed(table: Points) -> Field:
            return from_table(table, domain, str(path), weight, _facets(mesh, boundary))

        def read(choice: Choice) -> Field:
            table = read_points(path, replace(options, choice=choice))
            table = _placeless(table, str(path)) if signals else table
            found = by_time(table, placed, str(path)) if "t" in table.coordinates else placed(table)
            return found.traced(table.provenance)

        return whole_series(read, str(path)) if series else read(options.choice)
    if signals:
        raise InputError("a signal comes from a table with a column t", key=str(path))
    for key in (key for key, value in keys.items() if value is not None):
        raise InputError(f"`{key}` is for tables, and this is a mesh file", key=str(path))
    origin = lineage(domain)[-1].source
    request = Request(True, name, Choice(time, step), origin.path if origin else None)
    factor = 1.0 if scale is None else positive(scale, "scale")

    def at(choice: Choice) -> Field:
        return _from_mesh_file(
            path, mesh, replace(request, choice=choice), component, factor, weight
        )

    return whole_series(at, str(path)) if series else at(request.choice)


def _vector(
    path: Any, mesh: Mesh, name: Any, weight: Any, keys: dict[str, Any], **more: Any
) -> Field:
    """An entry for each component; or a single field, which serves them all."""
    count, axes, widths = count_of(mesh), getattr(mesh, "axes", None), set()
    weights = None if weight is None else each_entry(as_field_on(weight, mesh, "weight"), mesh)

    def entry(number: int, name: Any, component: Any = None) -> Field:
        own = weights and weights[number]
        return read_field(path, of_one(mesh), name, component, weight=own, **keys, **more)

    def pick(number: int, name: str, width: int) -> int:
        widths.add(width)
        if (taken := [0] * count if width == 1 else chosen(width, count, axes)) is None:
            raise InputError(f"{name!r} has {width} components, but this field has {count}")
        return taken[number]

    if is_table(as_source(path)) or isinstance(name, list | tuple):
        options = replace(
            Options.given(**keys), signal=is_signals(mesh), placeless=is_signals(mesh)
        )
        if (names := vector_columns(path, name, count, axes, options)) is None:
            return entry(0, name)
        entries = [entry(*own) for own in enumerate(names)]
        notes = [f"{path}: its components are {', '.join(map(repr, names))}"]
    else:
        entries, notes = [entry(0, name, partial(pick, 0))], []
        if widths == {1}:
            return entries[0]
        entries += [entry(k, name, partial(pick, k)) for k in range(1, count)]
    return Listed([entries[0].noted(*notes, *entries[0].notes), *(e.noted() for e in entries[1:])])


def _placeless(table: Points, source: str) -> Points:
    """Where each time has one row, columns x, y and z are further signals."""
    clock = table.coordinates.get("t")
    if clock is None or (len(table.coordinates) > 1 and len(np.unique(clock)) < len(clock)):
        raise InputError("a signal needs a column t, and none for x, y or z", key=source)
    return replace(table, coordinates={"t": clock})


def _facets(mesh: Mesh, boundary: str | None) -> Mask | None:
    if boundary is None:
        return mesh.facets if isinstance(mesh, Surface) else None
    if not (facets := bulk_of(mesh).boundaries.mask(boundary)).any():
        raise InputError(f"{boundary!r} has no facet on the boundary")
    return facets


def _from_mesh_file(
    path: Any,
    mesh: Mesh,
    request: Request,
    component: Component,
    scale: float,
    weight: Field | None,
) -> Field:
    with naming(path):
        data = read_data(as_source(path), request, component, scale)
    source = f"{path}: {data.name!r}" + (f", masked by {MASK}," if data.masked else "")
    if mesh.embedded and data.dimension <= mesh.dimension:
        field = on_surface(data.raw, data.name, mesh, source)
    else:
        field = _in_domain(data, bulk_of(mesh), str(path), source, weight)
    field = field.traced(
        Provenance(
            as_source(path).name,
            f"array {data.name!r}",
            units={"value": unit} if (unit := stated_unit(data.name)) else {},
        )
    )
    return field.noted(f"{path}: {data.note}") if data.note else field


def _in_domain(data: Data, mesh: Mesh, path: str, source: str, weight: Field | None) -> Field:
    warn_of_extent(data.raw.points, mesh, path, part=weight is not None)
    # Points that no cells join, or only a line through them, are scattered points.
    if data.raw.point_data and data.dimension < min(mesh.dimension, 2):
        with naming(path):
            points, values = data.at_points()
        refuse_gaps(points, values, mesh, source, weight)
        known = np.abs(values) < LARGEST
        places = dict(zip("xyz", points[known].T, strict=True))
        return from_points(places, values[known], mesh, source, weight)
    with naming(path):
        read, nodes = data.on_mesh()
    return from_mesh(read, mesh, source, nodes, weight)
