"""A set of single measurements, from the keys that a file or a Python user gives."""

import os
import warnings
from collections.abc import Mapping
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from math import inf
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from ioc_fem.arrays import Floats, Ints
from ioc_fem.checks import nearest, positive, shown, whole
from ioc_fem.errors import InputError, about
from ioc_fem.fem.quadrature import LARGEST
from ioc_fem.geometry.components import base_of, count_of
from ioc_fem.geometry.cylinder import Cylinder, is_signals, space_of
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.in_memory import in_memory
from ioc_fem.readers.parameters import Derived, evaluated, kept
from ioc_fem.readers.provenance import Provenance
from ioc_fem.readers.text import canonical

KEY = "upper.measurements"
THRESHOLD = 1.345  # Huber's, which loses 5 % of the efficiency of squares on normal errors
SOURCES = ("file", "table", "points")
_OWN_KEYS = ("of", *SOURCES, "values", "name", "sigma", "component", "loss", "threshold")
_MESH_FILES = (".vtu", ".vtk", ".vtp", ".pvd", ".msh", ".xdmf", ".exo", ".e", ".med")
_EXAMPLE = '{ of = "u", file = "probes.csv" }'


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows that have a value."""

    points: Floats  # as (x, y, z) of the mesh file
    values: Floats
    sigma: Floats | None  # if each row has its own
    rows: Ints  # the lines of a file, from 1; or else the positions, from 0
    file: str = ""
    skipped: int = 0
    notes: tuple[str, ...] = ()
    components: Ints | None = None  # of each row, if the field has several
    provenance: tuple[Provenance, ...] = ()  # for each column of values

    def place(self, index: int) -> str:
        several = self.components is not None and self.components.min() < self.components.max()
        part = f"[{self.numbers[index]}]" if several else ""
        return f"{'line' if self.file else 'row'} {self.rows[index]}{part}"

    @property
    def numbers(self) -> Ints:
        """The component of each row."""
        return np.zeros(len(self.rows), int) if self.components is None else self.components


@dataclass(frozen=True, eq=False)
class MeasurementSet:
    of: str  # "u" or "y"
    sample: Sample = field(repr=False)
    sigma: float | None  # for all rows, if it is given so
    loss: str
    threshold: float
    given: Mapping[str, Any] = field(repr=False)  # the keys, for a sweep to change

    @property
    def deviations(self) -> Floats:
        own = self.sample.sigma
        return np.full(len(self.sample.values), self.sigma or 1.0) if own is None else own

    @property
    def unit(self) -> str:
        """Of the values, if their columns agree on one."""
        stated = {own.units.get("value", "") for own in self.sample.provenance}
        return stated.pop() if len(stated) == 1 else ""

    @property
    def knows_sigma(self) -> bool:
        return self.sigma is not None or self.sample.sigma is not None

    @property
    def corner(self) -> float:
        """Where the loss stops being a square."""
        return self.threshold if self.loss == "huber" else inf


def measurement_sets(given: Any, mesh: Mesh, controls: Mesh) -> dict[str, MeasurementSet] | None:
    """For the meshes of y and of u."""
    if not isinstance(given, Mapping) or (given.keys() & {"of", "file"} and _is_one_set(given)):
        raise InputError(f"expected sets by name, such as {KEY}.probes = {_EXAMPLE}", key=KEY)
    return {
        str(name): measurement_set(str(name), keys, mesh, controls) for name, keys in given.items()
    } or None


def _is_one_set(given: Mapping[str, Any]) -> bool:
    return not all(isinstance(keys, Mapping | MeasurementSet) for keys in given.values())


def measurement_set(name: str, given: Any, mesh: Mesh, controls: Mesh) -> MeasurementSet:
    key, parameters = f"{KEY}.{name}", mesh.scope.parameters

    def number(own: str, value: Any) -> Any:
        with about(f"{key}.{own}"):
            return kept(found := evaluated(value, parameters), positive(found))

    if isinstance(given, MeasurementSet):  # its numbers follow the parameters
        if given.sample.points.shape[1] != len(mesh.frame.origin):
            cause = "was read for another kind of problem, with or without time; give it again"
            raise InputError(cause, key=key)
        _require_components(given.sample, controls if given.of == "u" else mesh, key)
        sigma = given.sigma and number("sigma", given.sigma)
        return replace(given, sigma=sigma, threshold=number("threshold", given.threshold))
    if not isinstance(given, Mapping):
        raise InputError(f"expected a table such as {_EXAMPLE}, got {shown(given)}", key=key)
    keys = _spelt(given, key)
    of = _word(keys.get("of"), f"{key}.of", ("u", "y"))
    loss = _word(keys.get("loss", "squares"), f"{key}.loss", ("squares", "huber"))
    mesh = controls if of == "u" and is_signals(controls) else mesh
    if whole(keys.get("component", 0), f"{key}.component", least=0) >= (count := count_of(mesh)):
        cause = (
            f"the components 0 to {count - 1}" if count > 1 else "one component only, which is 0"
        )
        raise InputError(f"{of} has {cause}", key=f"{key}.component")
    sigma = keys.get("sigma")
    per_row = sigma is not None and not _is_number(sigma, parameters)
    if isinstance(sigma, str) and sigma.strip() in parameters and _has_column(keys, sigma, mesh):
        cause = f"{sigma!r} is both a parameter and a column; rename one of them"
        raise InputError(cause, key=f"{key}.sigma")
    common = None if sigma is None or per_row else number("sigma", sigma)
    threshold = number("threshold", keys.get("threshold", THRESHOLD))
    with about(key):
        sample = _samples(keys, sigma if per_row else None, mesh)
    _require_components(sample, mesh, key)
    if isinstance(keys.get("file"), str | os.PathLike):
        keys["file"] = Path(keys["file"]).absolute()
    return MeasurementSet(of, sample, common, loss, threshold, keys)


def _require_components(sample: Sample, mesh: Mesh, key: str) -> None:
    if (sample.components is None) != (count_of(mesh) == 1) or sample.numbers.max() >= count_of(
        mesh
    ):
        raise InputError("was read for a field with other components; give it again", key=key)


def _spelt(given: Mapping[str, Any], key: str) -> dict[str, Any]:
    from ioc_fem.readers.table.options import KEYS

    known = (*_OWN_KEYS, "time", "step", *KEYS)
    keys = {canonical(str(own)): value for own, value in given.items() if value is not None}
    for own in sorted(keys.keys() - set(known)):
        raise InputError(f"unknown key; {nearest(own, known)}", key=f"{key}.{own}")
    return keys


def _word(value: Any, key: str, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or canonical(value) not in choices:
        found = "it is missing" if value is None else f"got {shown(value)}"
        raise InputError(f"expected {' or '.join(map(repr, choices))}; {found}", key=key)
    return canonical(value)


def _is_number(sigma: Any, parameters: Mapping[str, float]) -> bool:
    """Or else it names a column, or is one. A column may be called like a constant, such as e."""
    if not isinstance(sigma, str):
        return not np.ndim(sigma)
    with suppress(InputError):
        return isinstance(evaluated(sigma, parameters), Derived) or not sigma.strip().isalpha()
    return False


def _has_column(keys: Mapping[str, Any], name: str, mesh: Mesh) -> bool:
    with suppress(InputError), warnings.catch_warnings(action="ignore"):
        return _samples(keys, name, mesh).sigma is not None
    return False


def _samples(keys: Mapping[str, Any], sigma: Any, mesh: Mesh) -> Sample:
    """Of one `component`, or else of all: then a table has a column for each, and so has sigma."""
    from ioc_fem.readers.table import Options, vector_columns

    source = keys.get("file", keys.get("table"))
    source = in_memory(source) or source
    if isinstance(source, str | os.PathLike) and Path(source).suffix.lower() in _MESH_FILES:
        raise InputError("single measurements come from a table; give a mesh file as u_o or y_o")
    if (count := count_of(mesh)) == 1 or isinstance(source, Sample):
        return _sample(keys, sigma, mesh)
    each: list[dict[str, Any]] = []
    if source is None and np.shape(keys.get("values", ()))[1:] == (count,):
        each = [{"values": own} for own in np.transpose(keys["values"])]
    elif source is not None and ("component" not in keys or not isinstance(keys.get("name"), str)):
        options = Options.given(**{k: v for k, v in keys.items() if k not in _OWN_KEYS})
        options = replace(options, signal=is_signals(mesh), placeless=is_signals(mesh))
        ignored = [own for own in np.ravel(sigma).tolist()[:count] if isinstance(own, str)]
        axes = getattr(mesh, "axes", None)
        with suppress(InputError) if "component" in keys else nullcontext():
            names = vector_columns(source, keys.get("name"), count, axes, options, ignored)
            each = [{"name": own} for own in names or ()]
    if not each and "component" not in keys:
        cause = f"is missing; say which of the {count} components was measured, counted from 0"
        raise InputError(f"{cause}, or give a column for each", key="component")
    parts = []
    for number in [int(keys["component"])] if "component" in keys else range(count):
        own = sigma
        if each and np.shape(sigma)[-1:] == (count,):
            own = np.array(sigma, dtype=object)[..., number].tolist()
        found = _sample({**keys, **(each[number] if each else {}), "component": number}, own, mesh)
        traced = tuple(replace(column, component=number) for column in found.provenance)
        parts.append(replace(found, components=np.full(len(found.rows), number), provenance=traced))
    taken = [repr(each[own.numbers[0]].get("name")) for own in parts if each and source is not None]
    notes = (*parts[0].notes, *[f"from the columns {', '.join(taken)}"] * bool(taken))
    arrays = [name for name, own in vars(parts[0]).items() if isinstance(own, np.ndarray)]
    joined: dict[str, Any] = {k: np.concatenate([getattr(own, k) for own in parts]) for k in arrays}
    joined["provenance"] = tuple(column for own in parts for column in own.provenance)
    return replace(parts[0], **joined, notes=notes, skipped=sum(own.skipped for own in parts))


def _sample(keys: Mapping[str, Any], sigma: Any, mesh: Mesh) -> Sample:
    from ioc_fem.fem.measured.scattered import placed_points
    from ioc_fem.readers.table import read_rows, rows_from_columns

    if len(sources := [own for own in SOURCES if own in keys]) != 1:
        raise InputError("needs one of: a file, a table of columns, or points with values")
    source, name = keys[sources[0]], keys.get("name")
    held = in_memory(source) if sources != ["points"] else None
    if isinstance(source, Sample):
        if sigma is not None or keys.keys() - {
            "of",
            "file",
            "sigma",
            "component",
            "loss",
            "threshold",
        }:
            raise InputError("its rows are stored as they were read; to choose others, give a file")
        return source
    if ("values" in keys) != (sources == ["points"]):
        raise InputError("points and values go together; a table's column is chosen by name")
    options = {own: value for own, value in keys.items() if own not in _OWN_KEYS}
    file = os.fspath(source) if isinstance(source, str | os.PathLike) else ""
    if sources == ["points"]:
        source, name = _columns(source, keys["values"], mesh), "value"
    if not isinstance(name, str | None):
        raise InputError("must be a single one, since this field has no components", key="name")
    if common := positive(sigma, "sigma") if isinstance(sigma, Real) else None:  # of a component
        sigma = None
    if held and hasattr(held.content, "coords") and hasattr(sigma, "coords"):  # xarray aligns them
        held, sigma = replace(held, content=held.content.assign_coords(sigma=sigma)), "sigma"
    if not isinstance(sigma, str | None):
        if file or held or not hasattr(source, "items"):
            raise InputError(
                "sigma: expected a number or the name of a column; for a vector, also one for each"
            )
        source, sigma = {**dict(source.items()), "sigma": sigma}, "sigma"
    timed = isinstance(mesh, Cylinder)
    read = read_rows if file or held else rows_from_columns
    rows = read(held or source, name, sigma, timed=timed, signal=is_signals(mesh), **options)
    if is_signals(mesh):
        points = np.tile([float(keys.get("component", 0)), 0, 0], (len(rows.values), 1))
    else:
        points = placed_points(rows.coordinates, base_of(space_of(mesh)), file or "the table")[1]
    clock: Any = rows.coordinates.get("t", keys.get("time"))
    if timed and clock is None:
        raise InputError(f"{file or 'the table'}: needs a column t, or one `time` for all its rows")
    points = np.column_stack([points, np.broadcast_to(clock, len(points))]) if timed else points
    deviations = np.full(len(points), common) if common else rows.sigma
    sample = Sample(points, rows.values, deviations, rows.lines, file, rows.skipped, rows.notes)
    for index in np.flatnonzero(np.abs(rows.values) >= LARGEST)[:1]:
        raise InputError(f"{sample.place(index)}: {rows.values[index]:g} is too large")
    return replace(sample, provenance=(rows.provenance,))


def _columns(points: Any, values: Any, mesh: Mesh) -> dict[str, Any]:
    try:
        points = np.asarray(points, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError("points: expected rows of numbers") from None
    points = points[:, None] if points.ndim == 1 and mesh.dimension == 1 else points
    width = len(mesh.frame.origin)
    if points.ndim != 2 or points.shape[1] not in (mesh.dimension, width):
        cause = f"expected {mesh.dimension} coordinate(s) in each row" + ", with t last" * (
            width > 3
        )
        raise InputError(f"points: {cause}, but the shape is {points.shape}")
    if is_signals(mesh):
        return {"t": points[:, -1], "value": values}
    points = points if points.shape[1] == width else mesh.frame.to_file(points)
    return {**dict(zip("xyzt", points.T, strict=False)), "value": values}
