"""From the cells of a file to a sound simplicial mesh, with a line for every repair."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ioc_fem.arrays import Floats, Ints, Mask
from ioc_fem.errors import InputError
from ioc_fem.in_memory import as_source
from ioc_fem.readers.blocks import Block, drop_repeats, gather, top_dimensional, weld
from ioc_fem.readers.frame import Frame, fit_frame, resolution
from ioc_fem.readers.groups import Groups
from ioc_fem.readers.limits import check_cells
from ioc_fem.readers.overlap import check_cover
from ioc_fem.readers.sets import CellSet, by_dimension, labelled, parts_of, regions_of
from ioc_fem.readers.simplices import determinant, edge_vectors
from ioc_fem.readers.split import Centres, Shape, shape_of, split
from ioc_fem.readers.text import naming, plural, position

_MEASURES = ("", "length", "area", "volume")
_SAVE_THE_DOMAIN = (
    "Gmsh saves only the cells of physical groups: add a Physical {} or set Mesh.SaveAll = 1, and"
    " mesh with -{}"
)


@dataclass(frozen=True, eq=False)
class MeshFile:
    """A mesh of simplices that do not overlap, in the order of its file."""

    points: Floats  # (n, d), in the frame's local coordinates
    cells: Ints  # (m, d + 1), in either orientation
    frame: Frame
    source_cell: Ints  # (m,): which of the file's top-dimensional cells each simplex came from
    source_cells: int  # how many of those the file has
    point_data: dict[str, NDArray[Any]]  # a row per point
    cell_data: dict[str, NDArray[Any]]  # a row per simplex
    repairs: tuple[str, ...]
    warnings: tuple[str, ...]
    kept_cell: Ints  # (source_cells,): each cell of the file itself, or the one that it repeats
    vertex_of: Ints  # for each node of the file its point, or −1 if it is no corner
    path: Path | None = None
    node_data: tuple[str, ...] = ()  # the names of arrays at each cell's own nodes
    sets: Sequence[CellSet] = ()  # in the file's numbers, with all top-dimensional cells as block 0

    def groups(self, facets: Ints) -> tuple[Groups, Groups]:
        """The regions, and the boundary parts on these boundary facets."""
        regions = regions_of(self.sets, self.kept_cell, self.source_cell)
        return regions, parts_of(self.sets, self.vertex_of, self.cells, facets, regions)


def read_mesh(given: Any) -> MeshFile:
    """Read a mesh file of any known format. Raises `InputError` rather than misread it."""
    from ioc_fem.readers.formats import read_raw

    with naming(path := as_source(given)):
        with np.errstate(all="ignore"):  # what is not finite is refused below, with its place
            raw = read_raw(path)
        sets = raw.sets or labelled(raw.cell_data, raw.blocks)
        mesh = clean_mesh(
            raw.points, raw.blocks, raw.point_data, raw.cell_data, bool(raw.pieces), sets
        )
    warnings = (*dict.fromkeys(raw.warnings), *mesh.warnings)
    file = path.absolute() if isinstance(path, Path) else None
    return replace(mesh, warnings=warnings, path=file, node_data=(*raw.node_data,))


def clean_mesh(
    points: ArrayLike,
    blocks: Sequence[tuple[str, ArrayLike]],
    point_data: Mapping[str, ArrayLike] | None = None,
    cell_data: Mapping[str, Sequence[ArrayLike]] | None = None,
    in_pieces: bool = False,
    sets: Sequence[CellSet] = (),
) -> MeshFile:
    """Check and repair nodes (n, 1 to 3) and blocks (meshio's cell type, connectivity).

    `cell_data` has an array for each block. A mesh `in_pieces` has its doubled nodes merged.
    """
    repairs: list[str] = []
    nodes, chosen = _nodes(points), top_dimensional(blocks)
    if not chosen:
        raise InputError(
            "the mesh has nodes but no cells; " + _SAVE_THE_DOMAIN.format("Surface", 2)
        )
    top = gather([blocks[i] for i in chosen], len(nodes), repairs)
    used = _used(nodes, top)
    rounding = resolution(nodes[used])
    frame = _flatten(nodes[used], top[0].shape.dimension, rounding, repairs)

    on_points = {name: np.asarray(values) for name, values in (point_data or {}).items()}
    on_points = {name: v for name, v in on_points.items() if v.shape[:1] == used.shape}
    if (joined := weld(nodes, top, rounding, repairs, in_pieces)) is not None:
        top = [block.renumbered(joined) for block in top]
        used = _used(nodes, top)
        on_points = {name: _means(values, joined) for name, values in on_points.items()}
    top, kept_cell = drop_repeats(top, repairs)

    vertex_of = np.where(used, np.cumsum(used) - 1, -1)
    top = [block.renumbered(vertex_of) for block in top]
    local, cells, source_cell, centred = _simplices(frame.to_local(nodes[used]), top, repairs)
    _check_measures(local, cells, source_cell, frame)
    warnings = check_cover(local, cells, frame, rounding)

    on_points = {name: values[used] for name, values in on_points.items()}
    for centres in centred:
        on_points = {name: centres.extend(values) for name, values in on_points.items()}
    on_cells = {
        name: _joined([values[i] for i in chosen])
        for name, values in (cell_data or {}).items()
        if len(values) == len(blocks)
    }
    return MeshFile(
        points=local,
        cells=cells,
        frame=frame,
        source_cell=source_cell,
        source_cells=len(kept_cell),
        point_data=on_points,
        cell_data={k: v[source_cell] for k, v in on_cells.items() if len(v) == len(kept_cell)},
        repairs=tuple(repairs),
        warnings=tuple(warnings),
        kept_cell=kept_cell,
        vertex_of=vertex_of if joined is None else vertex_of[joined],
        sets=by_dimension(sets, blocks, chosen),
    )


def _nodes(points: ArrayLike) -> Floats:
    nodes = np.asarray(points, dtype=float)
    if nodes.size == 0:
        raise InputError("the mesh has no nodes; export it again")
    if nodes.ndim != 2 or nodes.shape[1] > 3:
        raise InputError(f"nodes need 1 to 3 coordinates each, but have the shape {nodes.shape}")
    return np.pad(nodes, ((0, 0), (0, 3 - nodes.shape[1])))


def _used(nodes: Floats, blocks: list[Block]) -> Mask:
    """Which nodes are corners of cells. Only these need sensible coordinates."""
    used = np.zeros(len(nodes), dtype=bool)
    for block in blocks:
        used[block.corners] = True
    if (bad := used & ~np.all(np.abs(nodes) < 1e50, axis=1)).any():
        first = np.argmax(bad)
        cause = "beyond the limit of 1e50" if np.isfinite(nodes[first]).all() else "not finite"
        raise InputError(
            f"node {first + 1} has coordinates that are {cause}, {position(nodes[first])};"
            " export the mesh again"
        )
    return used


def _flatten(nodes: Floats, dimension: int, rounding: float, repairs: list[str]) -> Frame:
    """The line or plane of the mesh, if it has one up to the rounding of its coordinates."""
    extent = float(np.ptp(nodes, axis=0).max())
    if extent < 1e-50:
        raise InputError(f"the mesh is {extent:g} across, too small to compute with; rescale it")
    frame = fit_frame(nodes, dimension, 1e-9 * extent)
    distance = float(np.linalg.norm(frame.to_file(frame.to_local(nodes)) - nodes, axis=1).max())
    if distance > np.clip(2 * rounding, 1e-6 * extent, 1e-3 * extent):
        if dimension == 1:
            raise InputError(
                "the mesh has only line cells, and they do not lie on one straight line: it is an"
                " outline, a curve or a network, not a domain; "
                + _SAVE_THE_DOMAIN.format("Surface", 2)
            )
        raise InputError(
            f"the mesh is a curved surface, up to {distance:.3g} off its nearest plane, and only"
            " flat ones can be solved on. If it is the outline of a solid, mesh the volume; "
            + _SAVE_THE_DOMAIN.format("Volume", 3)
        )
    if not np.array_equal(frame.axes, np.eye(3)[:dimension]):
        directions = " and ".join(position(axis.round(12)) for axis in frame.axes)
        kind = "line" if dimension == 1 else "plane"
        repairs.append(f"turned into its own {kind}, along {directions}")
    if distance > 1e-12 * extent:
        repairs.append(f"flattened rounding errors of up to {distance:.1e}")
    return frame


def _simplices(
    points: Floats, blocks: list[Block], repairs: list[str]
) -> tuple[Floats, Ints, Ints, list[Centres]]:
    """Points, simplices, their source cells, and how the added points were placed."""
    cells, sources, centred = [], [], []
    cut, pieces = Counter[Shape](), Counter[Shape]()
    for block in blocks:
        simplices, parent, centres = split(points, block.corners, block.shape)
        if centres is not None:
            centred.append(centres)
            points = centres.extend(points)
        cells.append(simplices)
        sources.append(block.source[parent])
        if simplices is not block.corners:
            cut[block.shape] += len(block.corners)
            pieces[block.shape] += len(simplices)
    for shape, count in cut.items():
        simplex = shape_of("triangle" if shape.dimension == 2 else "tetra")
        repairs.append(
            f"split {plural(count, shape.noun, shape.nouns)} into"
            f" {plural(pieces[shape], simplex.noun, simplex.nouns)}"
        )
    if added := sum(len(centres.corners) for centres in centred):
        repairs.append(f"added a point inside {plural(added, 'warped cell')}")
    source = np.concatenate(sources)
    check_cells(len(source), "the mesh")
    order = np.argsort(source, kind="stable")
    return points, np.concatenate(cells)[order], source[order], centred


def _check_measures(points: Floats, cells: Ints, source: Ints, frame: Frame) -> None:
    def cell(index: Any) -> str:
        centre = frame.to_file(points[cells[index]].mean(axis=0))
        return f"cell {source[index] + 1}, at {position(centre)},"

    d = points.shape[1]
    edges = edge_vectors(points, cells)
    volumes = determinant(edges)
    size = np.abs(edges).max(axis=(0, 1))
    # Moving one vertex by a few units in the last place must not be able to flatten a cell.
    noise = 1e-13 * size + 1e-15 * np.abs(points).max(axis=1)[cells[:, 0]]
    flat = np.abs(volumes) <= noise * size ** (d - 1)
    if flat.any():
        raise InputError(
            f"{cell(np.argmax(flat))} has no {_MEASURES[d]}"
            f" ({plural(len(np.unique(source[flat])), 'such cell')} in all); mesh again"
        )
    positive = volumes > 0
    twisted = (source[1:] == source[:-1]) & (positive[1:] != positive[:-1])
    if twisted.any():
        raise InputError(
            f"{cell(np.argmax(twisted))} is twisted and overlaps itself; check the order of its"
            " nodes, or mesh with simplices"
        )


def _means(values: NDArray[Any], joined: Ints) -> NDArray[Any]:
    """Real data of merged nodes, as its mean over them."""
    if values.dtype.kind != "f":
        return values
    excess, counts = np.zeros(values.shape), np.bincount(joined, minlength=len(values))
    np.add.at(excess, joined, values - values[joined])
    return np.asarray(values + (excess.T / np.maximum(counts, 1)).T)


def _joined(parts: Sequence[ArrayLike]) -> NDArray[Any]:
    """Data of several blocks as one array, which is empty if they do not fit together."""
    arrays = [np.atleast_1d(part) for part in parts]
    return np.concatenate(arrays) if len({a.shape[1:] for a in arrays}) == 1 else np.empty(0)
