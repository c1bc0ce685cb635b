"""Hatches over the figure of w, where the data says little or nothing about it."""

from collections.abc import Mapping
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from ioc_fem.arrays import Floats, Mask
from ioc_fem.geometry.components import count_of, in_any
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.plots import style
from ioc_fem.plots.cross_section import CrossSection, Cut, drawn_corners, section_of
from ioc_fem.results.result import Result

PATTERNS = {"unseen": "/", "indirect": "."}
COLOUR = "0.42"  # shows on white, and on the darkest colours of a map
EVERY = 2  # pixels; the lines of a hatch are much further apart
CAPTION = (
    "Hatched with lines (unseen): u is held at its bound, so w is only the regulariser's guess. "
    "Dotted (indirect): u was not observed, so the data sees w only through the state."
)


def hatch(
    ax: Any, result: Result, cut: Cut = None, legend: bool = True, signal: int | None = None
) -> None:
    """Of several curves, only a panel of one `signal` can have hatches."""
    if result.problem.w is not None:  # it was not found from this data
        return
    count = count_of(result.mesh) if result.mesh.dimension == 1 else 1
    if count > 1 and signal is None:
        return
    evidence, own = result.evidence, np.arange(len(result.mesh.measures)) % count == (signal or 0)
    marks = {name: (pattern, getattr(evidence, name) & own) for name, pattern in PATTERNS.items()}
    if evidence.pointwise:
        del marks["indirect"]
    mark(ax, result.mesh, marks, cut, legend)


def mark(
    ax: Any, mesh: Mesh, marks: Mapping[str, tuple[str, Mask]], cut: Cut, legend: bool = True
) -> None:
    """Each label has its pattern and its cells."""
    density, patches = max(3, round(4.4 / style.zoom() ** 1.3)), []
    for name, (pattern, cells) in marks.items():
        if not cells.any():
            continue
        flat, cells = mesh.dimension == 1, in_any(cells, mesh)
        boxes = _strips(mesh, cells) if flat else _runs(section_of(mesh, cut), cells)
        if len(boxes):
            look: dict[str, Any] = {"hatch": pattern * density, "edgecolor": COLOUR, "linewidth": 0}
            patch = PathPatch(_path(boxes), fill=False, label=name, zorder=1.5, **look)
            patch.set_transform(ax.get_xaxis_transform() if flat else ax.transData)
            if hasattr(patch, "set_hatch_linewidth"):  # from Matplotlib 3.10
                patch.set_hatch_linewidth(mpl.rcParams["hatch.linewidth"] * style.zoom() / 2)
            patches.append(ax.add_artist(patch))
    if legend and patches:
        _legend(ax, patches, inside=mesh.dimension > 1 and not style.narrow(ax))


def _legend(ax: Any, patches: list[Any], inside: bool) -> None:
    """At the rim of a map, where w vanishes; or else below the panel and its labels."""
    look = {"handlelength": 1.3, "handletextpad": 0.4, "borderpad": 0.25, "columnspacing": 0.8}
    place: dict[str, Any] = {"loc": "lower center", "borderaxespad": 0.2, "framealpha": 0.9}
    if not inside:
        gap = 5.2 if ax.xaxis.get_tick_params().get("labelbottom", True) else 0.8  # in font sizes
        gap += 1.4 * (ax.get_xlabel() == "arc length")
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": gap}
    ax.legend(handles=patches, fontsize="x-small", ncols=2, frameon=inside, **place, **look)


def _strips(mesh: Mesh, cells: Mask) -> Floats:
    """Rows (left, right, 0, 1) for the stretches of an interval that the cells cover."""
    ends = np.sort(drawn_corners(mesh)[cells, :, 0], axis=1)
    left, right = np.setdiff1d(ends[:, 0], ends[:, 1]), np.setdiff1d(ends[:, 1], ends[:, 0])
    return np.column_stack([left, right, np.zeros_like(left), np.ones_like(left)])


def _runs(section: CrossSection, cells: Mask) -> Floats:
    """Rows (left, right, bottom, top) for the runs of pixels that the cells cover."""
    inside = section.cell_image(cells.astype(float))[::EVERY, ::EVERY] == 1
    row, column = np.nonzero(np.diff(inside, axis=1, prepend=False, append=False))
    (left, right), (bottom, top) = section.box
    x = np.linspace(left, right, inside.shape[1] + 1)
    y = np.linspace(bottom, top, inside.shape[0] + 1)
    return np.column_stack([x[column[::2]], x[column[1::2]], y[row[::2]], y[row[::2] + 1]])


def _path(boxes: Floats) -> Path:
    corners = np.dstack([boxes[:, [0, 1, 1, 0]], boxes[:, [2, 2, 3, 3]]])
    return Path.make_compound_path_from_polys(corners)
