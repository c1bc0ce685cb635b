"""A mesh on its own."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap, Normalize

from ioc_fem.fem.mesh import Mesh
from ioc_fem.plots import style
from ioc_fem.plots.cross_section import section_of, view
from ioc_fem.plots.field_panel import entitle, graph, paint, panel_size
from ioc_fem.plots.figure_spec import FigureSpec

MOST_CELLS = 20_000  # the edges of more would fill the picture


def mesh_spec(mesh: Mesh) -> FigureSpec:
    if mesh.dimension == 1:
        return FigureSpec("mesh", "The cells.", partial(_draw_line, mesh=mesh), (4.5, 0.3))
    caption = "The cells." if mesh.dimension == 2 else "The cells on a slice."
    if len(section_of(mesh).cells) > MOST_CELLS:
        caption = "The domain. Its cells are too many to show."
    width, height = panel_size(mesh)
    return FigureSpec("mesh", caption, partial(_draw, mesh=mesh), (1.5 * width, 1.5 * height))


def _draw_line(ax: Any, mesh: Mesh) -> None:
    marker = "|" if len(mesh.cells) <= 300 else ""
    ax.plot(*graph(mesh, np.zeros(len(mesh.points)), True), marker=marker, color=style.BLUE)
    ax.set(xlabel=f"${view(mesh)[1][0]}$", yticks=[])


def _draw(ax: Any, mesh: Mesh) -> None:
    section = section_of(mesh)
    pale = ScalarMappable(Normalize(-1, 1), ListedColormap([style.PALE]))
    paint(ax, section, np.zeros(len(mesh.cells)), pale)
    if len(section.cells) <= MOST_CELLS:
        width = min(0.6, 15 / len(section.cells) ** 0.5)
        corners: Any = section.corners
        edges = PolyCollection(corners, facecolors="none", edgecolors=style.BLUE, linewidths=width)
        ax.add_collection(edges, autolim=False)
    if section.plane is not None:
        entitle(ax, "slice", section)
