"""A field as a surface over a 2D mesh, or over a slice of a 3D one."""

from typing import Any

import numpy as np
from matplotlib.colors import LightSource
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d.art3d import Poly3DCollection
from scipy.spatial import KDTree

from ioc_fem.arrays import Floats
from ioc_fem.plots.cross_section import CrossSection, Cut, section_of
from ioc_fem.plots.field_panel import colour_scale, entitle
from ioc_fem.plots.quantities import Quantity, Range

FACETS = 10_000  # Matplotlib sorts and draws each one on its own
GRID = 64


def draw_surface(ax: Any, field: Quantity, *, cut: Cut = None, cmap: Any = None) -> None:
    """`field` has a value per vertex."""
    section, span = section_of(field.mesh, cut), Range.of([field])
    heights = section.at_corners(np.nan_to_num(field.values, posinf=0, neginf=0))
    facets = np.dstack([section.corners, heights])
    if len(facets) > FACETS:
        facets = _simplified(section, facets)
    low, high = (span.low - 1, span.high + 1) if span.constant else (span.low, span.high)
    aspect = float(np.clip(section.aspect, 1 / 3, 3))
    proportions = np.array([1, aspect, 0.55 * np.sqrt(aspect)])

    # By mid-range, not by mean: triangles that span the same heights get the same colour.
    middle = (facets[..., 2].min(axis=1) + facets[..., 2].max(axis=1)) / 2
    colours = colour_scale(field.name, span, cmap).to_rgba(middle)
    drawn = facets * proportions / [*np.ptp(section.box, axis=1), high - low]
    normals = np.cross(drawn[:, 1] - drawn[:, 0], drawn[:, 2] - drawn[:, 0])
    normals /= np.copysign(np.linalg.norm(normals, axis=1) + 1e-300, normals[:, 2])[:, None]
    colours[:, :3] *= 0.78 + 0.22 * (normals @ LightSource(200, 55).direction)[:, None]
    coarse = len(facets) <= 2100  # then the mesh itself is shown
    edges = {"edgecolors": colours * [0.7, 0.7, 0.7, 1] if coarse else colours, "linewidths": 0.25}
    polygons = Poly3DCollection(facets, facecolors=colours, rasterized=not coarse, **edges)
    ax.add_collection3d(polygons)

    ax.set(xlim=section.box[0], ylim=section.box[1], zlim=(low, high))
    ax.set(xlabel=f"${section.labels[0]}$", ylabel=f"${section.labels[1]}$", zlabel=field.label)
    entitle(ax, field.title, section)
    ax.set_box_aspect(proportions, zoom=0.92)
    ax.view_init(elev=32 if high > -low else 42, azim=-60)  # a hollow is seen from higher up
    ax.grid(False)
    for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        axis.set_pane_color((0.5, 0.5, 0.5, 0.06))


def _simplified(section: CrossSection, facets: Floats) -> Floats:
    """Merge the corners in each box of a grid into one, and drop the triangles that collapse."""

    def boxes(points: Floats) -> Any:
        unit = (points[..., :2] - section.box[:, 0]) / np.ptp(section.box, axis=1)
        return np.round(unit * GRID).astype(np.intp) @ [GRID + 1, 1]

    def means(points: Floats) -> tuple[Floats, Any]:
        index = boxes(points)
        count = np.bincount(index, minlength=(GRID + 1) ** 2)
        sums = np.array([np.bincount(index, column, len(count)) for column in points.T])
        return (sums / np.maximum(count, 1)).T, count > 0

    merged = means(facets.reshape(-1, 3))[0]
    # The rim stays on the boundary, with the heights that it has there.
    outline, every = section.outline.reshape(-1, 2), facets.reshape(-1, 3)
    every = every[np.isin(boxes(every), boxes(outline))]
    outline = np.column_stack([outline, every[KDTree(every[:, :2]).query(outline)[1], 2]])
    rim, on_rim = means(outline)
    merged[on_rim] = rim[on_rim]
    corners = boxes(facets)
    return np.asarray(merged[corners[(corners != np.roll(corners, 1, axis=1)).all(axis=1)]])
