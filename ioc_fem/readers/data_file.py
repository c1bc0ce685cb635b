"""One scalar array of a mesh file at one step, with all that is known of it inside the cells."""

import math
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any
from urllib.parse import unquote

import numpy as np

from ioc_fem.arrays import Floats, Ints, Mask
from ioc_fem.errors import InputError, about
from ioc_fem.in_memory import Source
from ioc_fem.readers.blocks import top_dimensional
from ioc_fem.readers.formats import read_raw
from ioc_fem.readers.formats.raw import TEXT, NodeValues, RawMesh, damaged
from ioc_fem.readers.formats.request import Request
from ioc_fem.readers.frame import resolution
from ioc_fem.readers.mesh_file import MeshFile, clean_mesh
from ioc_fem.readers.split import Shape, shape_of
from ioc_fem.readers.text import plural

MASK = "vtkValidPointMask"  # 0 where VTK's resampling found no cell and left a filler
# Values at one place that differ by less than this share of the range differ by rounding.
NO_JUMP = 1e-6
Component = int | Callable[[str, int], int] | None  # or it is chosen by name and number of them


@dataclass(frozen=True, eq=False)
class CellNodes:
    """Cells of one shape, with values at sites of their own."""

    shape: Shape
    source: Ints  # each cell's position among the file's top-dimensional cells
    corners: Floats  # [cell, corner, xyz]
    sites: Floats  # [cell, site, xyz]
    values: Floats  # [cell, site]


@dataclass(frozen=True, eq=False)
class Data:
    """The array alone on its mesh, as point or cell data or as each cell's `node_data`."""

    raw: RawMesh
    name: str
    note: str  # on the step of a series
    masked: bool

    @property
    def dimension(self) -> int:
        return max((shape_of(shape).dimension for shape, _ in self.raw.blocks), default=0)

    def at_points(self) -> tuple[Floats, Floats]:
        """The point data without its cells."""
        points, values = self.raw.points, self.raw.point_data[self.name]
        _, first, same = np.unique(points, axis=0, return_index=True, return_inverse=True)
        _require_agreement(self.raw, values, values[first[same.ravel()]])
        return points, values

    def on_mesh(self) -> tuple[MeshFile, list[CellNodes]]:
        """The simplices. Where point data would lose something, also the cells' own values."""
        raw = self.raw
        point_data = (
            raw.point_data if not raw.node_data else {self.name: _corner_values(raw, self.name)}
        )
        try:
            read = clean_mesh(raw.points, raw.blocks, point_data, raw.cell_data, bool(raw.pieces))
        except InputError:  # slices and clips have cells without measure, which hold no data
            raw = _without_slivers(raw)
            with about(f"its {raw.pieces}") if raw.pieces else nullcontext():
                read = clean_mesh(raw.points, raw.blocks, point_data, raw.cell_data, True)
        if raw.cell_data:
            values = np.concatenate(raw.cell_data[self.name])
            _require_agreement(raw, values, values[read.kept_cell])
            return read, []
        owned = _own_values(raw, self.name)
        vertex_values = read.point_data[self.name]
        if len(read.kept_cell) > len(np.unique(read.kept_cell)):
            means = np.concatenate([own.values.mean(axis=(1, 2)) for own in owned])
            _require_agreement(raw, means, means[read.kept_cell])
        finite = vertex_values[np.isfinite(vertex_values)]
        noise = NO_JUMP * np.ptp(finite) + 1e-14 * np.abs(finite).max() if finite.size else 0
        for (shape, cells), own in zip(raw.blocks, owned, strict=True):
            corners = cells[:, : shape_of(shape).corners or None]
            if own.values.shape[1] > corners.shape[1] or not np.allclose(
                own.values[:, :, 0],
                vertex_values[read.vertex_of[corners]],
                0,
                noise,
                equal_nan=True,
            ):
                return read, _cell_nodes(raw, owned)
        return read, []


def read_data(path: Source, request: Request, component: Component, scale: float) -> Data:
    with np.errstate(all="ignore"):
        raw = read_raw(path, request)
    if request.name is not None and request.name not in raw.names:
        request = replace(request, name=unquote(str(request.name)))  # as legacy VTK spells it
    name = request.choose(n for n in raw.names if raw.unread.get(n) != TEXT or n == request.name)
    if name in raw.unread and not (name in raw.point_data or name in raw.cell_data):
        raise InputError(f"{name!r} {raw.unread[name]}")
    note = raw.steps[name] if name in raw.steps else request.pick([math.nan])[1]

    def scalars(array: Any, count: int, mask: Any = None) -> Floats:
        array = np.asarray(array)
        if len(array) != count:
            raise damaged(f"{name!r} has {len(array):,} values in place of {count:,}")
        values = _component(array.reshape(count, math.prod(array.shape[1:])), component, name)
        return (
            values
            if mask is None or name == MASK
            else np.where(np.ravel(mask) == 0, np.nan, values)
        )

    top = top_dimensional(raw.blocks)
    points = np.pad(
        np.asarray(raw.points, float) * scale, ((0, 0), (0, max(3 - raw.points.shape[1], 0)))
    )
    alone = RawMesh(points, [raw.blocks[i] for i in top], pieces=raw.pieces)
    if name in raw.point_data:
        masks = [raw.point_data.get(MASK)]
        alone.point_data[name] = scalars(raw.point_data[name], len(points), masks[0])
    elif name in raw.node_data:
        masks = []
        alone.node_data[name] = [
            own and NodeValues(_component(own.values, component, name)[..., None], own.sites)
            for own in (raw.node_data[name][i] for i in top)
        ]
    else:
        masks = raw.cell_data.get(MASK, [None] * len(raw.blocks))
        arrays = raw.cell_data[name]
        alone.cell_data[name] = [scalars(arrays[i], len(raw.blocks[i][1]), masks[i]) for i in top]
    return Data(alone, name, note, any(mask is not None and not np.all(mask) for mask in masks))


def _component(array: Any, component: Component, name: str) -> Floats:
    """One entry along the last axis."""
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name!r} does not hold real numbers")
    count = array.shape[-1]
    if callable(component):
        component = component(name, count)
    if component is None and count == 1:
        component = 0
    if not isinstance(component, int | np.integer) or not 0 <= component < count:
        raise InputError(
            f"{name!r} has {plural(count, 'component')}, and a field has one: set `component` to "
            f"a number from 0 to {count - 1}"
        )
    return np.asarray(array[..., int(component)], dtype=np.float64)


def _own_values(raw: RawMesh, name: str) -> list[NodeValues]:
    """For each block, the values that count in its cells."""
    owned = []
    for k, (shape, cells) in enumerate(raw.blocks):
        corners = shape_of(shape).corners or cells.shape[1]
        if raw.node_data:
            own = raw.node_data[name][k] or NodeValues(np.full((len(cells), corners, 1), np.nan))
        else:
            own = NodeValues(raw.point_data[name][_existing(cells, raw)][..., None])
        if own.values.shape[1] > corners and "bezier" in shape:
            warnings.warn(
                f"{name!r} is taken at the corners of its Bézier cells only", stacklevel=2
            )
        if "bezier" in shape or np.isnan(own.values[:, corners:]).all():  # a first-order field
            own = NodeValues(own.values[:, :corners])
        owned.append(own)
    return owned


def _existing(cells: Ints, raw: RawMesh) -> Ints:
    """A node on an edge may be left out. Then the first corner stands in."""
    return np.where((cells < 0) | (cells >= len(raw.points)), cells[:, :1], cells)


def _corner_values(raw: RawMesh, name: str) -> Floats:
    """At each corner, a value that one of its cells has there."""
    values = np.full(len(raw.points), np.nan)
    for (shape, cells), own in zip(raw.blocks, raw.node_data[name], strict=True):
        if own is not None:
            corners = cells[:, : shape_of(shape).corners or None]
            np.put(values, corners, own.values[:, : corners.shape[1]], mode="clip")
    return values


def _cell_nodes(raw: RawMesh, owned: list[NodeValues]) -> list[CellNodes]:
    groups: dict[tuple[Shape, int, int], list[tuple[Any, ...]]] = {}
    start = 0
    for (name, cells), own in zip(raw.blocks, owned, strict=True):
        shape, count = shape_of(name), own.values.shape[1]
        corners = raw.points[cells[:, : shape.corners or None]]
        sites = (
            raw.points[_existing(cells[:, :count], raw)]
            if own.sites is None
            else own.sites @ corners
        )
        source = np.arange(start, start := start + len(cells))
        groups.setdefault((shape, corners.shape[1], count), []).append(
            (source, corners, sites, own.values[..., 0])
        )
    return [
        CellNodes(shape, *map(np.concatenate, zip(*parts, strict=True)))
        for (shape, _, _), parts in groups.items()
    ]


def _require_agreement(raw: RawMesh, values: Floats, first: Floats) -> None:
    """Of cells that are stored twice the first counts, so pieces must not differ there."""
    size = np.abs(values[np.isfinite(values)]).max(initial=0)
    if raw.pieces and (np.abs(values - first) > NO_JUMP * size).any():
        raise InputError(f"its {raw.pieces} cover the same place with different values")


def _without_slivers(raw: RawMesh) -> RawMesh:
    """Without the cells that are flat, up to the rounding of their coordinates."""
    finite = np.nan_to_num(raw.points, posinf=0, neginf=0).clip(-1e50, 1e50)
    rounding = np.clip(4 * resolution(finite), 1e-12 * np.ptp(finite), 1e-6 * np.ptp(finite))

    def solid(shape: str, cells: Ints) -> Mask:
        d = shape_of(shape).dimension
        if cells.shape[1] <= d or not ((cells >= 0) & (cells < len(finite))).all():
            return np.ones(len(cells), dtype=bool)
        # The d-th singular value of the edges is about the least height.
        heights = np.linalg.svd(finite[cells[:, 1:]] - finite[cells[:, :1]], compute_uv=False)
        return np.asarray(heights[:, d - 1] > rounding)

    kept = [solid(*block) for block in raw.blocks]
    return replace(
        raw,
        blocks=[
            (shape, cells[k]) for (shape, cells), k in zip(raw.blocks, kept, strict=True) if k.any()
        ],
        cell_data={
            n: [v[k] for v, k in zip(parts, kept, strict=True) if k.any()]
            for n, parts in raw.cell_data.items()
        },
        node_data={
            n: [
                v and replace(v, values=v.values[k])
                for v, k in zip(parts, kept, strict=True)
                if k.any()
            ]
            for n, parts in raw.node_data.items()
        },
    )
