"""Fields that are neither numbers nor formulas."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ioc_fem.arrays import Floats, Mask
from ioc_fem.fem.fields import CellValues, Constant, Field, VertexValues
from ioc_fem.fem.in_time import Series
from ioc_fem.fem.measured.cellwise import Measured, piece_arrays, restore_pieces
from ioc_fem.fem.polynomials import Polynomials
from ioc_fem.fem.quadrature import rule, sampled_times
from ioc_fem.files.stored import Arrays, mesh_arrays, reading, restore_mesh
from ioc_fem.geometry.components import base_of
from ioc_fem.geometry.cylinder import Cylinder, space_of
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.readers.matrix_file import read_arrays
from ioc_fem.readers.provenance import Provenance


@dataclass(frozen=True, eq=False, repr=False)
class Sampled(Field):
    """A function known at the quadrature points and vertices of `mesh`, and `elsewhere` roughly."""

    mesh: Mesh
    barycentric: Floats
    samples: Floats  # [point, cell]
    vertex_samples: Floats
    elsewhere: Field
    spreads: Floats | float = 0.0

    def __repr__(self) -> str:
        return f"Sampled(on {self.mesh!r})"

    def at(self, points: Floats) -> Floats:
        return self.elsewhere.at(points)

    def in_cells(self, mesh: Mesh, barycentric: Floats) -> Floats:
        if not _alike(self.mesh, mesh):
            return self.elsewhere.in_cells(mesh, barycentric)
        if np.array_equal(barycentric, self.barycentric):
            return self.samples
        return barycentric @ np.linalg.pinv(self.barycentric) @ self.samples  # the best linear fit

    def at_vertices(self, mesh: Mesh) -> Floats:
        return self.vertex_samples if _alike(self.mesh, mesh) else super().at_vertices(mesh)

    def spread(self, mesh: Mesh) -> Floats | float:
        return self.spreads if _alike(self.mesh, mesh) else self.elsewhere.spread(mesh)


@dataclass(frozen=True, eq=False)
class Nearest(Field):
    """A function known at the points where a problem samples it, such as data on the boundary."""

    points: Floats
    values: Floats

    def at(self, points: Floats) -> Floats:
        from scipy.spatial import KDTree

        return np.asarray(self.values[KDTree(self.points).query(points)[1]])


class _Continued(Measured):
    """Measured data that was found to cover the domain before it was stored."""

    def _beyond(self, points: Floats, continued: Floats) -> tuple[Floats, Floats, Mask]:
        return continued, np.zeros(len(points)), np.ones(len(points), dtype=bool)


def _alike(first: Mesh, second: Mesh) -> bool:
    """Equal up to the rounding that a tilted mesh suffers on its way through a file."""
    if not np.array_equal(first.cells, second.cells):
        return False
    a, b = first.coordinates, second.coordinates
    return bool(np.abs(a - b).max() <= 1e-13 * np.abs(a).max())


def field_arrays(field: Field, mesh: Mesh) -> dict[str, Any]:
    """Data on a mesh as it is, and any other field by its samples on `mesh`."""
    about = {"notes": field.notes, "provenance": field.provenance and field.provenance.stored()}
    return _values(field, mesh) | {name: own for name, own in about.items() if own}


def _values(field: Field, mesh: Mesh) -> dict[str, Any]:
    if field.timed:
        assert isinstance(mesh, Cylinder)
        return _in_time(field, mesh)
    if isinstance(field, Constant):
        return {"constant": field.value}
    mesh = base_of(space_of(mesh))
    if isinstance(field, Polynomials):
        return mesh_arrays(field.mesh) | {"nodal": field.nodal}
    if isinstance(field, Nearest):
        return {"sites": field.points, "site_values": field.values}
    if isinstance(field, CellValues | VertexValues):
        name = "cell_values" if isinstance(field, CellValues) else "vertex_values"
        return mesh_arrays(field.mesh) | {name: field.values}
    barycentric = rule(mesh.dimension)[0]
    try:
        at_vertices = field.at_vertices(mesh)
    except (ArithmeticError, ValueError):  # only w_a needs to be defined on the boundary
        at_vertices = np.full(len(mesh.points), np.nan)
    samples = {"samples": field.in_cells(mesh, barycentric), "vertex_samples": at_vertices}
    arrays = mesh_arrays(mesh) | samples | {"barycentric": barycentric}
    if np.any(spread := field.spread(mesh)):
        arrays["spread"] = spread
    data = field.elsewhere if isinstance(field, Sampled) else field
    if isinstance(data, Measured):
        pieces = data.pieces
        own = piece_arrays(pieces)
        arrays |= {f"data_{k}": v for k, v in (mesh_arrays(pieces.mesh) | own).items()}
    return arrays


def as_series(field: Field, mesh: Cylinder) -> Series:
    """A function of time, by its snapshots at all times at which the mesh asks for one."""
    if isinstance(field, Series):
        return field
    times = np.union1d(mesh.times, sampled_times(mesh))
    return Series(times, [field.at_time(time) for time in times], sampled=True)


def _in_time(field: Field, mesh: Cylinder) -> dict[str, Any]:
    if isinstance(field, CellValues | VertexValues) and isinstance(own := field.mesh, Cylinder):
        kind = "cell_values" if isinstance(field, CellValues) else "vertex_values"
        return mesh_arrays(own.space) | {"levels": own.times, kind: field.values}
    series = as_series(field, mesh)
    head: dict[str, Any] = {"times": series.times, "times_sampled": series.sampled}
    each = [_values(own, mesh) for own in series.snapshots]
    shared = {
        k: v for k, v in each[0].items() if all(np.array_equal(v, o.get(k, ())) for o in each)
    }
    if all(own.keys() == {"constant"} for own in each):
        return head | {"constants": [own["constant"] for own in each]}
    others = {
        f"{i}:{k}": v for i, own in enumerate(each) for k, v in own.items() if k not in shared
    }
    return head | shared | others


def restore_field(path: Path) -> Field:
    with reading(path):
        arrays = read_arrays(path)
        found = Provenance.restore(arrays["provenance"]) if "provenance" in arrays else None
        return _restored(arrays, path).noted(*map(str, arrays.get("notes", ()))).traced(found)


def _restored(arrays: Arrays, path: Path) -> Field:
    if "times" in arrays:
        series = partial(Series, arrays["times"], sampled=bool(arrays["times_sampled"]))
        if "constants" in arrays:
            return series([Constant(float(own)) for own in arrays["constants"]])
        each: list[dict[str, Any]] = [{} for _ in arrays["times"]]
        shared = {name: arrays[name] for name in arrays if ":" not in name and name != "times"}
        for name in (name for name in arrays if ":" in name):
            each[int(name.partition(":")[0])][name.partition(":")[2]] = arrays[name]
        return series([_restored(shared | own, path) for own in each])
    if "constant" in arrays:
        return Constant(float(arrays["constant"]))
    if "sites" in arrays:
        values = arrays["site_values"].ravel()
        return Nearest(arrays["sites"].reshape(len(values), 3), values)
    mesh = restore_mesh(arrays)
    mesh = Cylinder(mesh, arrays["levels"]) if "levels" in arrays else mesh
    cells, vertices = len(mesh.cells), len(mesh.points)
    if "nodal" in arrays:
        return Polynomials.of(mesh, arrays["nodal"].reshape(-1, cells))
    if "cell_values" in arrays:
        return CellValues(mesh, arrays["cell_values"].reshape(cells))
    if "vertex_values" in arrays:
        return VertexValues(mesh, arrays["vertex_values"].reshape(vertices))
    barycentric = arrays["barycentric"]
    samples = arrays["samples"].reshape(len(barycentric), cells)
    elsewhere: Field = CellValues(mesh, samples.mean(axis=0))
    if data := {k.removeprefix("data_"): v for k, v in arrays.items() if k.startswith("data_")}:
        pieces = restore_pieces(restore_mesh(data), data)
        elsewhere = _Continued(pieces, str(path))
    at_vertices = arrays["vertex_samples"].reshape(vertices)
    spread = arrays["spread"].reshape(cells) if "spread" in arrays else 0.0
    return Sampled(mesh, barycentric, samples, at_vertices, elsewhere, spread)
