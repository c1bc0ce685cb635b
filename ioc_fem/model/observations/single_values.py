"""The single measurements behind an observed field: where they are, and what their errors do."""

from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from ioc_fem.arrays import Floats, Ints
from ioc_fem.fem.fields import CellValues, Field, VertexValues
from ioc_fem.fem.in_time import Series
from ioc_fem.fem.measured.cellwise import CellwiseLinear, Measured
from ioc_fem.fem.measured.scattered import Scattered
from ioc_fem.fem.vectors import Listed, each_entry
from ioc_fem.geometry.components import Components, count_of, of_one
from ioc_fem.geometry.cylinder import Cylinder, space_of
from ioc_fem.geometry.mesh import Mesh, from_rows


def measuring_points(field: Field) -> Floats | None:
    """As rows (x, y, z), for values that were given at points other than the mesh's vertices."""
    data = _unwrapped(field)
    if isinstance(data, Measured) and _interpolates(data):
        return data.pieces.mesh.coordinates
    return None


def scattered_values(field: Field) -> tuple[Floats, Floats] | None:
    """The points and the values, if the field interpolates scattered ones."""
    data = _unwrapped(field)
    return (data.points, data.values) if isinstance(data, Scattered) else None


def random_errors(field: Field, mesh: Mesh, seed: list[int], size: float = 1.0) -> Field:
    """What `field` would be, had each of its measurements been ±`size` at random.

    A formula or a function counts as measured in each cell of `mesh`.
    """

    def signs(count: int) -> Floats:
        return np.random.default_rng(seed).choice([-size, size], count)

    data = _unwrapped(field)
    if isinstance(data, Series) and count_of(mesh) == 1:
        each = enumerate(data.snapshots)
        return Series(
            data.times, [random_errors(own, space_of(mesh), [*seed, i], size) for i, own in each]
        )
    if isinstance(data, Listed) or count_of(mesh) > 1:
        each = enumerate(each_entry(data, mesh))
        return Listed([random_errors(own, of_one(mesh), [*seed, i], size) for i, own in each])
    if isinstance(data, VertexValues):
        return VertexValues(data.mesh, signs(len(data.values)))
    if isinstance(data, CellValues):
        return CellValues(data.mesh, signs(len(data.values))[_patches(data)])
    if not isinstance(data, Measured):
        return CellValues(mesh, signs(len(mesh.cells)))
    own = data.pieces.mesh
    if _interpolates(data):
        pieces = CellwiseLinear.interpolating(own, values := signs(len(own.points)))
        if isinstance(data, Scattered):
            return replace(data, pieces=pieces, values=values)
        return replace(data, pieces=pieces)
    owners = _owners(data)
    means, flat = signs(owners.max() + 1)[owners], np.zeros_like(own.centroids)
    return replace(data, pieces=CellwiseLinear(own, means, flat, (-np.inf, np.inf)))


def measure_of_one(field: Field, mesh: Mesh, weight: Floats) -> float:
    """The typical weighted measure that one measurement stands for, as `random_errors` has them."""
    if isinstance(mesh, Components):
        each = zip(each_entry(field, mesh), weight.reshape(-1, mesh.count).T, strict=True)
        return float(np.mean([measure_of_one(own, mesh.base, w) for own, w in each if w.any()]))
    if isinstance(mesh, Cylinder):
        return float(
            measure_in_time(field, mesh) * np.average(weight, weights=weight * mesh.measures)
        )
    data = _unwrapped(field)
    own = data.mesh if isinstance(data, CellValues | VertexValues) else mesh
    own = data.pieces.mesh if isinstance(data, Measured) else own
    if isinstance(data, VertexValues) or (isinstance(data, Measured) and _interpolates(data)):
        owners = own.cells
    elif isinstance(data, CellValues):
        owners = _patches(data)[:, None]
    else:
        owners = (_owners(data) if isinstance(data, Measured) else np.arange(len(own.cells)))[
            :, None
        ]
    corners = owners.shape[1]
    shares = np.bincount(owners.ravel(), np.repeat(own.measures / corners, corners))
    sizes = CellValues(own, shares[owners].mean(axis=1))
    here = sizes.in_cells(mesh, np.full((1, mesh.dimension + 1), 1 / (mesh.dimension + 1)))[0]
    return float(np.average(weight * here, weights=weight * mesh.measures))


def measure_in_time(field: Field, mesh: Cylinder) -> float:
    """`measure_of_one` without a weight."""
    if isinstance(field, Listed):
        return float(np.mean([measure_in_time(own, mesh) for own in field.entries]))
    if isinstance(field, Series):
        first, span = field.snapshots[0], float(np.diff(field.times).mean())
    elif isinstance(own := getattr(field, "mesh", None), Cylinder):
        first, span = field.at_time(own.times[0]), own.dt
    else:  # a formula counts as measured in each step, and data without times only once
        once = isinstance(_unwrapped(field), Measured | CellValues | VertexValues)
        first, span = field, mesh.duration if once else mesh.dt
    ones = np.ones(len(mesh.space.cells))
    return span * (1.0 if mesh.of_signals else measure_of_one(first, mesh.space, ones))


def _owners(data: Measured) -> Ints:
    """The simplices that a file's cell was split into share its measurement."""
    own = data.pieces.mesh
    owners = getattr(data.pieces, "owners", np.arange(len(own.cells)))
    return owners if own.source is None else own.source.source_cell


def _unwrapped(field: Field) -> Field:
    """A result folder keeps measured data behind its samples."""
    behind = getattr(field, "elsewhere", None)
    return behind if isinstance(behind, Measured) else field


def _interpolates(data: Measured) -> bool:
    """Whether the pieces meet at the vertices, as those of values on cells do not."""
    if not isinstance(pieces := data.pieces, CellwiseLinear):
        return False
    mesh = pieces.mesh
    offsets = mesh.points[mesh.cells] - mesh.centroids[:, None]
    corners = pieces.means[:, None] + np.einsum("cid,cd->ci", offsets, pieces.slopes)
    values = np.empty(len(mesh.points))
    values[mesh.cells] = corners
    return bool(np.abs(corners - values[mesh.cells]).max() <= 1e-6 * np.abs(values).max())


def _patches(data: CellValues) -> Ints:
    """Touching cells with the very same value are one measurement, such as a pixel."""
    cells, level = data.mesh.cells, np.unique(data.values, return_inverse=True)[1]
    joints = np.unique(
        (cells + len(data.mesh.points) * level[:, None]).ravel(), return_inverse=True
    )
    incidence = from_rows(joints[1].reshape(cells.shape), 1.0, len(joints[0]))
    return np.asarray(connected_components(incidence @ incidence.T, directed=False)[1], np.int64)
