"""A mesh on its own, and the error indicator on it."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.ticker import NullFormatter

from ioc_fem.arrays import Floats
from ioc_fem.errors import InputError
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.plots import style
from ioc_fem.plots.cross_section import Cut, section_of, view
from ioc_fem.plots.field_panel import bar_axes, entitle, graph, paint, panel_size
from ioc_fem.plots.figure_spec import FigureSpec
from ioc_fem.results.result import Result

MOST_CELLS = 40_000  # the edges of more would fill the picture
VECTOR_CELLS = 5000  # the edges of more make a PDF slow
DECADES = 3  # of the indicator, below the finest level's largest value


def mesh_spec(mesh: Mesh) -> FigureSpec:
    if mesh.dimension == 1:
        return FigureSpec("mesh", "The cells.", partial(_draw_line, mesh=mesh), (4.5, 0.3))
    caption = "The cells." if mesh.dimension == 2 else "The cells on a slice."
    if len(section_of(mesh).cells) > MOST_CELLS:
        caption = "The cells are too many to show. Darker ones are smaller."
    width, height = panel_size(mesh)
    return FigureSpec("mesh", caption, partial(draw_mesh, mesh=mesh), (1.5 * width, 1.5 * height))


def _draw_line(ax: Any, mesh: Mesh) -> None:
    marker = "|" if len(mesh.cells) <= 300 else ""
    ax.plot(*graph(mesh, np.zeros(len(mesh.points)), True), marker=marker, color=style.BLUE)
    ax.set(xlabel=f"${view(mesh)[1][0]}$", yticks=[])


def draw_mesh(ax: Any, mesh: Mesh, cut: Cut = None) -> None:
    """The edges, or else a shade for each size of cell. In 1D, the lengths of the cells."""
    if mesh.dimension == 1:
        _logarithmic_line(ax, mesh, mesh.measures, "cell length")
        return
    section, sizes = section_of(mesh, cut), np.log2(mesh.diameters)
    if (count := len(section.cells)) > MOST_CELLS:
        shades = Normalize(sizes.min() - 1, sizes.max() + 1)
        paint(ax, section, sizes, ScalarMappable(shades, "Blues_r"))
    else:
        paint(ax, section, 0 * sizes, ScalarMappable(Normalize(), ListedColormap([style.PALE])))
        corners: Any = section.corners
        look: dict[str, Any] = {"facecolors": "none", "edgecolors": style.BLUE}
        look |= {"linewidths": min(0.6, 15 / count**0.5), "rasterized": count > VECTOR_CELLS}
        ax.add_collection(PolyCollection(corners, **look), autolim=False)
    entitle(ax, "mesh", section)


def indicator(result: Result) -> Floats:
    if result.eta is None:
        raise InputError("this result has no error indicator; the runs of a study have one")
    return result.eta


def draw_indicator(
    ax: Any,
    result: Result,
    beside: Sequence[Result] = (),
    cut: Cut = None,
    colorbar: bool = True,
    cmap: Any = None,
    vmin: float | None = None,
    vmax: float | None = None,
) -> None:
    """On a logarithmic scale, which also serves the results `beside` it."""
    eta, title = indicator(result), r"indicator $\eta$"
    peaks = [peak for own in (result, *beside) if (peak := indicator(own).max()) > 0] or [1.0]
    low, high = vmin or min(peaks) / 10**DECADES, vmax or max(peaks)
    if result.mesh.dimension == 1:
        _logarithmic_line(ax, result.mesh, np.maximum(eta, low), title)
        ax.set_ylim(vmin, vmax)
    else:
        section, colours = section_of(result.mesh, cut), ScalarMappable(LogNorm(low, high), cmap)
        entitle(ax, title, section)
        paint(ax, section, np.maximum(eta, low), colours)
        if colorbar and eta.any():
            ax.figure.colorbar(colours, cax=bar_axes(ax, section), extend="min").minorticks_off()
    if not eta.any():
        style.remark(ax, r"$\eta \equiv 0$")


def _logarithmic_line(ax: Any, mesh: Mesh, values: Floats, title: str) -> None:
    ax.plot(*graph(mesh, values, False), color=style.colour(len(ax.lines)), linewidth=1)
    ax.set(xlabel=f"${view(mesh)[1][0]}$", yscale="log", title=title)
    ax.yaxis.set_minor_formatter(NullFormatter())
    ax.margins(x=0)
    low, high = ax.dataLim.intervaly
    ax.set_ylim(min(low / 1.5, high / 8), 1.5 * high)  # a power of ten is always in sight
