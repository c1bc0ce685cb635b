"""The directions of a vector field, on top of the map of its size."""

from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable

from ioc_fem.arrays import Floats
from ioc_fem.geometry.components import Components
from ioc_fem.plots import style
from ioc_fem.plots.cross_section import AXES, CrossSection
from ioc_fem.plots.quantities import Quantity

ARROWS = 130  # in a panel
STREAM_PIXELS = 160
DEFORMED = 0.12  # of the body's size: the largest displacement, as it is drawn


def in_plane(field: Quantity, section: CrossSection) -> list[Floats]:
    """The two components along the section's axes; none, if it has other axes."""
    axes = field.mesh.axes if isinstance(field.mesh, Components) else None
    names = [AXES[axis] for axis in axes or ()]
    if section.views or not set(section.labels) <= set(names):
        return []
    columns = np.nan_to_num(field.values).reshape(-1, len(names))
    return [columns[:, names.index(label)] for label in section.labels]


def draw_directions(ax: Any, field: Quantity, section: CrossSection, longest: float) -> None:
    """Arrows, or the streamlines of a flow. `longest` is the size that fills an arrow's room."""
    image = section.vertex_image if field.on_vertices else section.cell_image
    images = [image(own) for own in in_plane(field, section)]
    if not images or not np.nanmax(np.abs(images)) > 1e-6 * longest:
        return
    flow, shape = field.look == "flow", images[0].shape
    stride = max(shape) // STREAM_PIXELS if flow else round((np.prod(shape) / ARROWS) ** 0.5)
    rows, columns = (
        np.arange(
            (n - 1) % stride // 2 + stride // 2 * (not flow), n - stride // 3 * (not flow), stride
        )
        for n in shape
    )
    x, y = (
        low + (high - low) * (own + 0.5) / n
        for (low, high), own, n in zip(section.box, (columns, rows), shape[::-1], strict=True)
    )
    u, v = (np.ma.masked_invalid(own[np.ix_(rows, columns)]) for own in images)
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    if flow:
        density = 0.8 * np.clip([section.aspect**-0.5, section.aspect**0.5], 0.5, 2)
        look = {"linewidth": 0.5 * style.zoom(), "arrowsize": 0.6 * style.zoom()}
        ax.streamplot(x, y, u, v, tuple(density), color="0.1", **look)
    else:
        size = {"angles": "xy", "scale_units": "inches", "units": "inches"}
        room = ax.get_position().width * ax.figure.get_figwidth() * stride / shape[1]
        size |= {"scale": longest / (0.95 * room), "width": 0.075 * room}
        ax.quiver(x, y, u, v, color="0.1", pivot="middle", minlength=0.5, **size)
    ax.set(**limits)


def draw_deformed(
    ax: Any, field: Quantity, section: CrossSection, colours: ScalarMappable, longest: float
) -> str:
    """The body as it has moved, over its outline at rest. Says how much that is magnified."""
    size, moves = np.ptp(section.box, axis=1).max(), in_plane(field, section)
    factor = float(f"{DEFORMED * size / (longest or DEFORMED * size):.1g}")
    corners = section.corners + factor * np.stack(list(map(section.at_corners, moves)), axis=2)
    (x, y), triangles = corners.reshape(-1, 2).T, np.arange(corners.size // 2).reshape(-1, 3)
    look = {"cmap": colours.cmap, "norm": colours.norm, "shading": "gouraud", "rasterized": True}
    ax.tripcolor(x, y, triangles, section.at_corners(field.sizes).ravel(), **look)
    ax.plot(*section.border(False).T, color=style.GREY, linewidth=0.7)
    ends = np.c_[section.box, corners.min(axis=(0, 1)), corners.max(axis=(0, 1))]
    low, high = ends.min(axis=1) - 0.02 * size, ends.max(axis=1) + 0.02 * size
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    return rf", $\times\,{style.number(factor)}$" * (factor != 1)
