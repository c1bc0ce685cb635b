"""Meshes of the built-in shapes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from math import factorial, prod
from typing import Any

import numpy as np

from ioc_fem.arrays import Floats, Ints
from ioc_fem.checks import one_of, whole
from ioc_fem.errors import InputError, about
from ioc_fem.geometry.mesh import Grouping, Mesh
from ioc_fem.readers.frame import Frame
from ioc_fem.readers.groups import BOUNDARY, REGION, Groups, Label
from ioc_fem.readers.limits import check_cells

DIMENSION = {"interval": 1, "rectangle": 2, "box": 3, "l-shape": 2, "disk": 2}
# The axes from the slowest to the fastest in the vertices' numbers, and the simplices of a box,
# each as a path along its edges from the lowest corner to the highest.
_KUHN = {
    1: ("x", ["x"]),
    2: ("xy", ["yx", "xy"]),
    3: ("zxy", ["yzx", "yxz", "xyz", "zyx", "xzy", "zxy"]),
}
# For each axis, the names of its lower and upper side.
_SIDES = (("left", "right"), ("bottom", "top"), ("front", "back"))


def shape(name: str, divisions: int | Sequence[int] = 8, bounds: Any = None) -> Mesh:
    """A mesh of a simple domain, for `Problem`.

    Its sides are named `left` and `right` in x, `bottom` and `top` in y, `front` and `back` in z.

    name: `interval`, `rectangle`, `box`, `disk`, or `l-shape`, which lacks the upper right quarter.
    divisions: the boxes along each axis, as one number or one for each. A box is 2 triangles or 6
        tetrahedra.
    bounds: the bounding box, a pair per axis: [0, 1] by default, and [−1, 1] for the disk and L.

    >>> shape("rectangle", [4, 2], bounds=[[0, 2], [0, 1]])
    Mesh(2D, 16 cells, 15 vertices)
    """
    one_of(name, "mesh.shape", DIMENSION)
    with about("mesh.bounds"):
        box = _bounds(name, bounds)
    with about("mesh.divisions"):
        counts = _divisions(name, divisions)
    check_cells(factorial(len(box)) * prod(counts), "mesh.divisions")
    mesh = {"l-shape": _l_shape, "disk": _disk}.get(name, _block)(box, counts)
    if name != "disk":
        mesh = replace(mesh, grouping=_sides)
    if max(counts) < 4:
        return mesh
    return replace(mesh, coarser=partial(shape, name, [max(2, -(-n // 2)) for n in counts], box))


def _sides(mesh: Mesh) -> Grouping:
    """The facets on each side of the bounding box."""
    sides = []
    for names, values in zip(_SIDES, mesh.points.T, strict=False):
        for name, end in zip(names, (values.min(), values.max()), strict=True):
            on_it = (values[mesh.boundary_facets] == end).all(axis=1)
            sides.append((Label(name), np.flatnonzero(on_it)))
    return Groups.of(REGION, len(mesh.cells)), Groups.of(BOUNDARY, len(mesh.boundary_facets), sides)


def _bounds(name: str, bounds: Any) -> Floats:
    d = DIMENSION[name]
    if bounds is None:
        bounds = [[-1, 1] if name in ("l-shape", "disk") else [0, 1]] * d
    try:
        box = np.atleast_2d(np.array(bounds, dtype=np.float64))
    except (TypeError, ValueError):
        box = np.empty(0)
    if box.shape != (d, 2):
        raise InputError(f"the shape {name} needs {d} pair(s) like {[[0, 1]] * d}")
    with np.errstate(all="ignore"):
        sides = box[:, 1] - box[:, 0]
    if not ((sides > 1e-50) & (sides < 1e50)).all():
        raise InputError("each pair must be [lower, upper], between 1e-50 and 1e50 apart")
    if (sides < 1e-9 * np.abs(box).max(axis=1)).any():
        raise InputError("the domain is too small for its distance from the origin")
    return box


def _divisions(name: str, divisions: int | Sequence[int]) -> list[int]:
    d = DIMENSION[name]
    counts: list[Any] = [divisions] * d if np.isscalar(divisions) else list(np.ravel(divisions))
    if len(counts) != d:
        raise InputError(f"expected one number, or one for each of the {d} axes; got {divisions!r}")
    return [whole(n, least=2 if name in ("l-shape", "disk") else 1) for n in counts]


def _tensor(axes: Sequence[Floats]) -> tuple[Floats, Ints]:
    """A grid cut into simplices, numbered as by scikit-fem's `init_tensor`."""
    order, paths = _KUHN[len(axes)]
    grids = dict(
        zip(order, np.meshgrid(*(axes["xyz".index(a)] for a in order), indexing="ij"), strict=True)
    )
    number = np.arange(grids["x"].size, dtype=np.int64).reshape(grids["x"].shape)
    origins = number[(slice(-1),) * len(axes)].reshape(-1, 1)
    stride = {axis: prod(number.shape[k + 1 :]) for k, axis in enumerate(order)}
    cells = [origins + np.cumsum([0, *(stride[axis] for axis in path)]) for path in paths]
    return np.column_stack([grids[axis].ravel() for axis in sorted(order)]), np.vstack(cells)


def _block(box: Floats, counts: list[int]) -> Mesh:
    axes = [np.linspace(low, high, n + 1) for (low, high), n in zip(box, counts, strict=True)]
    return Mesh(*_tensor(axes), Frame.standard(len(box)))


def _l_shape(box: Floats, counts: list[int]) -> Mesh:
    # Each half of an axis is divided on its own, so that the corner is always a vertex.
    centre = box.mean(axis=1)
    points, cells = _tensor(
        [
            np.r_[np.linspace(low, mid, n - n // 2 + 1), np.linspace(mid, high, n // 2 + 1)[1:]]
            for (low, high), mid, n in zip(box, centre, counts, strict=True)
        ]
    )
    square = Mesh(points, cells, Frame.standard(2))
    return square.part((square.centroids < centre).any(axis=1))[0]


def _disk(box: Floats, counts: list[int]) -> Mesh:
    """A square grid, mirrored so that its diagonals point outwards, and bent into rings."""
    rings = -(-max(counts) // 2)
    quarter, cells = _tensor([np.arange(rings + 1.0)] * 2)
    mirrored = np.vstack([quarter * sign for sign in ([1, 1], [-1, 1], [-1, -1], [1, -1])])
    grid, merged = np.unique(mirrored.astype(np.int64), axis=0, return_inverse=True)
    cells = merged.ravel()[np.vstack([cells + k * len(quarter) for k in range(4)])]
    stretch = np.abs(grid).max(axis=1) / np.maximum(np.linalg.norm(grid, axis=1), 1)
    centre, radii = box.mean(axis=1), (box[:, 1] - box[:, 0]) / 2
    points = centre + radii * grid * stretch[:, None] / rings
    return Mesh(points, cells, Frame.standard(2), snap=partial(_onto_ellipse, centre, radii))


def _onto_ellipse(centre: Floats, radii: Floats, points: Floats) -> Floats:
    unit = (points - centre) / radii
    return np.asarray(centre + radii * unit / np.linalg.norm(unit, axis=1, keepdims=True))
