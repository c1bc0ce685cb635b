"""The plane that a figure shows: a 2D mesh, a slice of a 3D one, or a view of a surface.

Fields on large meshes are drawn as images. Pixels are matched to triangles once per mesh, so that
each further field costs one look-up, and a PDF holds a picture instead of half a million paths.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from ioc_fem.arrays import Floats, Ints
from ioc_fem.checks import number
from ioc_fem.errors import InputError
from ioc_fem.geometry.components import base_of
from ioc_fem.geometry.cylinder import Cylinder
from ioc_fem.geometry.location import locate
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.geometry.surface import Surface
from ioc_fem.plots.arc_length import unrolled
from ioc_fem.plots.projection import Projection
from ioc_fem.readers.simplices import index_ranges

AXES = ("x", "y", "z")
MOST_STRETCHED = 6.0  # a longer domain is not drawn to scale


@dataclass(frozen=True)
class Moment:
    """Of a problem in time: the end of the step that is nearest to `time`, and a cut in space."""

    time: float
    cut: "Cut" = None


Cut = str | tuple[str, float] | Moment | None  # an axis, or an axis and a position on it
_sections: WeakKeyDictionary[Mesh, dict[Cut, "CrossSection"]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class CrossSection:
    corners: Floats  # [triangle, corner, axis]
    cells: Ints  # the mesh's cell of each triangle
    # A corner lies on the mesh's edge `ends`, at `share` of the way from the first end.
    ends: Ints  # [triangle, corner, end]
    share: Floats
    outline: Floats  # [segment, end, axis]
    labels: Sequence[str]
    plane: tuple[int, float] | None = None  # of a slice: its normal axis and its position
    views: Sequence[tuple[float, str]] = ()  # of a `Projection`; then the axes mean nothing
    time: float | None = None  # of a snapshot
    timeline: bool = False  # its second axis is the time, which has no common scale with the first

    @cached_property
    def box(self) -> Floats:
        """[[left, right], [bottom, top]]."""
        points = self.outline.reshape(-1, 2)
        return np.column_stack([points.min(axis=0), points.max(axis=0)])

    def border(self, framed: bool) -> Floats:
        """The outline as one line with NaN between segments, less what a frame draws anyway."""
        on_frame = (self.outline[..., None] == self.box).all(axis=1).any(axis=(1, 2))
        segments = self.outline[~(on_frame & framed)]
        return np.pad(segments, [(0, 0), (0, 1), (0, 0)], constant_values=np.nan).reshape(-1, 2)

    @property
    def aspect(self) -> float:
        """Height over width."""
        width, height = np.ptp(self.box, axis=1)
        return 0.8 if self.timeline else float(height / width)

    @property
    def to_scale(self) -> bool:
        return 1 / MOST_STRETCHED <= self.aspect <= MOST_STRETCHED and not self.timeline

    def cell_image(self, values: Floats) -> Floats:
        """A value per cell as pixels, from the bottom row up; NaN outside the domain."""
        return np.asarray(np.r_[values[self.cells], np.nan][self._owners])

    def at_corners(self, values: Floats) -> Floats:
        """A value per vertex of the mesh, at each [triangle, corner]."""
        first, second = values[self.ends[..., 0]], values[self.ends[..., 1]]
        return np.asarray(first + self.share * (second - first))

    def vertex_image(self, values: Floats) -> Floats:
        """A value per vertex as pixels, interpolated linearly."""
        v = self.at_corners(values)
        x, y = self._in_pixels
        x1, x2, y1, y2, v1, v2 = (a[:, i] - a[:, 0] for a in (x, y, v) for i in (1, 2))
        with np.errstate(all="ignore"):  # a triangle without area owns no pixel
            slope = np.array([v1 * y2 - v2 * y1, v2 * x1 - v1 * x2]) / (x1 * y2 - x2 * y1)
            offset = np.r_[v[:, 0] - slope[0] * x[:, 0] - slope[1] * y[:, 0], np.nan]
        owner = self._owners
        rows, columns = np.ogrid[: self._shape[0], : self._shape[1]]
        return np.asarray(offset[owner] + slope[0][owner] * columns + slope[1][owner] * rows)

    @cached_property
    def _shape(self) -> tuple[int, int]:
        """Rows and columns: enough for a column of print, and more for a finer mesh."""
        side = 1024 if len(self.cells) > 20_000 else 640
        root = np.sqrt(np.clip(self.aspect, 1 / MOST_STRETCHED, MOST_STRETCHED))
        return round(side * root), round(side / root)

    @cached_property
    def _in_pixels(self) -> tuple[Floats, Floats]:
        """The corners' coordinates, scaled so that pixel centres are whole numbers."""
        x, y = (
            (self.corners[..., i] - low) * (self._shape[1 - i] / (high - low)) - 0.5
            for i, (low, high) in enumerate(self.box)
        )
        return x, y

    @cached_property
    def _owners(self) -> Ints:
        """The triangle at each pixel centre, or −1, by scan conversion of all rows at once."""
        rows, columns = self._shape
        order = np.argsort(self._in_pixels[1], axis=1)
        x, y = (np.take_along_axis(a, order, axis=1).T for a in self._in_pixels)
        triangle, row = _whole_numbers(y[0], y[2], rows)

        def crossing(low: Ints | int, high: Ints | int) -> Floats:
            x0, x1, y0, y1 = (a[i, triangle] for a in (x, y) for i in (low, high))
            return np.asarray(x0 + (x1 - x0) * ((row - y0) / (y1 - y0)))

        upper = (row >= y[1, triangle]).astype(np.intp)
        one, other = crossing(0, 2), crossing(upper, upper + 1)
        span, column = _whole_numbers(np.minimum(one, other), np.maximum(one, other), columns)
        owners = np.full((rows, columns), -1, dtype=np.intp)
        owners[row[span], column] = triangle[span]
        return owners


def _whole_numbers(low: Floats, high: Floats, limit: int) -> tuple[Ints, Ints]:
    """All pairs (i, n) with low[i] ≤ n < high[i]. Half-open, so that neighbours leave no gap."""
    return index_ranges(*(np.clip(np.ceil(a), 0, limit).astype(np.intp) for a in (low, high)))


def view(mesh: Mesh, points: Floats | None = None) -> tuple[Floats, list[str]]:
    """The vertices, or other points (x, y, z), as drawn; and the axes' names.

    These are the file's own, unless the mesh is tilted. On a boundary, a vertex may be drawn twice.
    """
    if isinstance(mesh := base_of(mesh), Cylinder):
        points = mesh.coordinates if points is None else points
        if mesh.of_signals:
            return points[:, 3:], ["t"]
        places, labels = view(mesh.space, points[:, :3])
        return (
            (np.c_[places, points[:, 3]], [*labels, "t"])
            if mesh.dimension == 2
            else (places, labels)
        )
    if isinstance(mesh, Surface):
        found = locate(mesh, mesh.points if points is None else mesh.frame.to_local(points))
        places = np.einsum("pc,pcd->pd", found.barycentric, drawn_corners(mesh)[found.cells])
        return places, ["s"] if mesh.dimension == 1 else list(section_of(mesh).labels)
    along = np.abs(mesh.frame.axes).argmax(axis=1)
    if np.count_nonzero(mesh.frame.axes) == mesh.dimension:
        return (mesh.coordinates if points is None else points)[:, along], [AXES[i] for i in along]
    return mesh.points if points is None else mesh.frame.to_local(points), ["s", "t"][
        : mesh.dimension
    ]


def drawn_corners(mesh: Mesh) -> Floats:
    """Indexed [cell, corner, axis]."""
    if isinstance(mesh := base_of(mesh), Cylinder) and mesh.dimension == 2:
        places = np.tile(drawn_corners(mesh.space), (mesh.steps, 2, 1))
        return np.dstack([places, mesh.points[mesh.cells, -1]])
    if not isinstance(mesh, Surface):
        return np.asarray(view(mesh)[0][mesh.cells])
    if mesh.dimension == 1:
        return unrolled(mesh).ends[..., None]
    section = section_of(mesh)
    return section.corners[np.argsort(section.cells)]


def section_of(mesh: Mesh, cut: Cut = None) -> CrossSection:
    """The mesh itself in 2D. In 3D the slice `cut`, by default the widest through the middle."""
    known = _sections.setdefault(mesh := base_of(mesh), {})
    if isinstance(mesh, Cylinder) and mesh.dimension > 2:
        return _snapshot(mesh, cut if isinstance(cut, Moment) else Moment(mesh.times[-1], cut))
    cut = cut.cut if isinstance(cut, Moment) else cut
    cut = None if mesh.dimension == 2 else _checked(cut or _thinnest(mesh))
    if cut not in known:
        if len(known) >= 4:  # an animation through the slices must not keep them all
            known.clear()
        known[cut] = _flat(mesh) if cut is None else _slice(mesh, cut)
    return known[cut]


def _snapshot(mesh: Cylinder, moment: Moment) -> CrossSection:
    if not mesh.spans(np.array(time := number(moment.time, "time"))):
        raise InputError(f"{time:g} is outside the span from 0 to {mesh.times[-1]:g}", key="time")
    level, own = max(round(time / mesh.dt), 1), section_of(space := mesh.space, moment.cut)
    cells, ends = own.cells + (level - 1) * len(space.cells), own.ends + level * len(space.points)
    found = replace(own, cells=cells, ends=ends, time=float(mesh.times[level]))
    vars(found)["_owners"] = own._owners  # all snapshots have the same pixels
    return found


def _over_time(mesh: Cylinder) -> CrossSection:
    """A line in space, with time upwards. Each cell is two triangles."""
    corners, halves = drawn_corners(mesh), [[0, 1, 3], [0, 3, 2]]
    ends = mesh.cells[:, halves].reshape(-1, 3, 1).repeat(2, axis=2)
    (left, bottom), (right, top) = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
    outline = np.array([[[left, bottom], [left, top]], [[right, bottom], [right, top]]])
    triangles, cells = corners[:, halves].reshape(-1, 3, 2), np.arange(len(corners)).repeat(2)
    return CrossSection(
        triangles, cells, ends, np.zeros(1), outline, [view(mesh.space)[1][0], "t"], timeline=True
    )


def _thinnest(mesh: Mesh) -> str:
    """The axis along which the domain is shortest; z unless another is clearly so."""
    return AXES[int(np.argmin(np.ptp(mesh.coordinates, axis=0) * [1.2, 1.1, 1]))]


def _checked(cut: Cut) -> str | tuple[str, float]:
    match cut:
        case "x" | "y" | "z":
            return cut
        case ("x" | "y" | "z" as axis, int() | float() as position):
            return axis, float(position)
    raise InputError(f"cut: expected an axis like 'z', or a plane like ('z', 0.5); got {cut!r}")


def _flat(mesh: Mesh) -> CrossSection:
    if isinstance(mesh, Cylinder):
        return _over_time(mesh)
    ends = np.broadcast_to(mesh.cells[..., None], (*mesh.cells.shape, 2))
    if isinstance(mesh, Surface):
        cells = (seen := Projection.of(mesh)).order
        parts = seen.corners[cells], cells, ends[cells], np.zeros(1), seen.outline
        return CrossSection(*parts, seen.labels or ("", ""), views=seen.views)
    points, labels = view(mesh)
    cells, outline = np.arange(len(mesh.cells)), points[mesh.boundary_facets]
    return CrossSection(points[mesh.cells], cells, ends, np.zeros(1), outline, labels)


# By the number of corners above the plane, which come last: the edges that a triangle of the cut
# has its corners on. Two corners on each side give a quadrilateral.
_TETRAHEDRON = [
    (1, [(0, 3), (1, 3), (2, 3)]),
    (2, [(0, 2), (0, 3), (1, 3)]),
    (2, [(0, 2), (1, 3), (1, 2)]),
    (3, [(0, 1), (0, 2), (0, 3)]),
]
_TRIANGLE = [(1, [(0, 2), (1, 2)]), (2, [(0, 1), (0, 2)])]


def _slice(mesh: Mesh, cut: str | tuple[str, float]) -> CrossSection:
    axis = AXES.index(cut[0])
    points = mesh.coordinates
    along = points[:, axis]
    low, high = along.min(), along.max()
    position = (low + high) / 2 if isinstance(cut, str) else cut[1]
    height = along - position if position < high else position - along
    height[np.abs(height) < 1e-12 * (high - low)] = 0
    flat = np.delete(points, axis, axis=1)

    cells, ends, share, corners = _crossings(mesh.cells, _TETRAHEDRON, height, flat)
    sides = corners[:, 1:] - corners[:, :1]
    solid = sides[:, 0, 0] * sides[:, 1, 1] != sides[:, 0, 1] * sides[:, 1, 0]
    if not solid.any():
        if isinstance(cut, str):  # the middle lies between two parts of the domain
            centres = np.sort(along[mesh.cells].mean(axis=1))
            return _slice(mesh, (cut, float(centres[len(centres) // 2])))
        raise InputError(f"cut: the plane {cut[0]} = {position:g} misses the domain")
    outline = _crossings(mesh.boundary_facets, _TRIANGLE, height, flat)[-1]
    parts = corners[solid], cells[solid], ends[solid], share[solid]
    return CrossSection(*parts, outline, AXES[:axis] + AXES[axis + 1 :], (axis, float(position)))


def _crossings(
    simplices: Ints, table: list[tuple[int, list[tuple[int, int]]]], height: Floats, flat: Floats
) -> tuple[Ints, Ints, Floats, Floats]:
    """Where simplices meet the plane `height` = 0: their numbers, then as in `CrossSection`."""
    above = height[simplices] > 0
    count = above.sum(axis=1)
    chosen = [np.flatnonzero(count == number) for number, _ in table]
    parts = [
        np.take_along_axis(simplices[which], np.argsort(above[which], axis=1), axis=1)[:, edges]
        for which, (_, edges) in zip(chosen, table, strict=True)
    ]
    ends = np.concatenate(parts)
    first, second = ends[..., 0], ends[..., 1]
    share = height[first] / (height[first] - height[second])
    corners = flat[first] + share[..., None] * (flat[second] - flat[first])
    return np.concatenate(chosen), ends, share, corners
