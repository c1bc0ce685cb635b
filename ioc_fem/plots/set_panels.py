"""The active sets, where S-stationarity fails, and the multipliers on the biactive set."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.patches import Patch

from ioc_fem.arrays import Floats, Mask
from ioc_fem.fem.spaces import Spaces
from ioc_fem.geometry.components import count_of, in_any
from ioc_fem.geometry.cylinder import Cylinder, is_signals
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.model.bound_data import box_of_u
from ioc_fem.plots import style
from ioc_fem.plots.cross_section import Cut, drawn_corners, section_of, view
from ioc_fem.plots.field_panel import entitle, graph, label_line, paint
from ioc_fem.plots.quantities import quantity
from ioc_fem.results.component import part_of
from ioc_fem.results.result import Result
from ioc_fem.results.summary import bound_sets

Category = tuple[str, str, Mask]  # label, colour, cells


def draw_sets(ax: Any, result: Result, *, cut: Cut = None, colorbar: bool = True) -> None:
    """Those of u as colours, and triangles where w is on a bound."""
    verdict, problem, at = result.verdict, result.problem, bound_sets(result.verdict)
    categories = [
        ("inactive", style.PALE, verdict.inactive),
        ("strongly\nactive", style.BLUE, verdict.strongly_active),
        ("biactive", style.ORANGE, verdict.biactive),
    ]
    if problem.u_b is not None:
        fixed = part_of(result, box_of_u(problem, Spaces(problem.control_mesh)).fixed)
        del categories[1:]
        sides = ("u_a", style.BLUE, style.ORANGE), ("u_b", style.GREEN, style.PURPLE)
        for name, strong, weak in sides:
            if getattr(problem, name) is not None:
                cells = at[name] & ~fixed
                categories.append((f"$u = {name}$", strong, cells & verdict.strongly_active))
                categories.append((f"biactive\nat ${name}$", weak, cells & verdict.biactive))
        if fixed.any():
            categories.append(("$u$ fixed", style.GREY, fixed))
    _categories(ax, result.mesh, "active sets", categories, cut, legend=False)
    marks = [_contact(ax, result.mesh, name, at.get(name), cut) for name in ("w_a", "w_b")]
    if colorbar:
        _legend(ax, categories, [mark for mark in marks if mark])


def _contact(ax: Any, mesh: Mesh, name: str, vertices: Mask | None, cut: Cut) -> Any:
    if vertices is None or not vertices.any():
        return None
    lower, vertices = name == "w_a", in_any(vertices, mesh)
    if mesh.dimension == 1:
        x = view(mesh)[0][vertices, 0]
        points = np.column_stack([x, np.full(len(x), 0.1 if lower else 0.9)])
    else:
        section = section_of(mesh, cut)
        points = section.corners[section.at_corners(vertices.astype(float)) > 0.5]
    if len(points):
        size = np.ptp([ax.get_xlim(), ax.get_ylim()], axis=1)
        spacing = np.full(2, size.max()) if ax.get_aspect() == 1 else size
        points = points[_thinned(points, spacing / 14)]
    face, edge = ("black", "white") if lower else ("white", "black")
    look: dict[str, Any] = {"color": face, "markeredgecolor": edge, "label": f"$w = {name}$"}
    look |= {"scalex": False, "scaley": False}
    sizes = {"markersize": 5 * style.zoom() ** 1.5, "markeredgewidth": 0.4 * style.zoom()}
    return ax.plot(*points.T, "v" if lower else "^", **look, **sizes)[0]


def draw_s_fails(ax: Any, result: Result, *, cut: Cut = None, colorbar: bool = True) -> None:
    verdict, mesh = result.verdict, result.mesh
    categories = [
        ("not\nbiactive", style.PALE, ~verdict.biactive),
        ("S holds", style.SKY, verdict.biactive & ~verdict.s_fails),
        ("S fails", style.VERMILION, verdict.s_fails),
    ]
    _categories(ax, mesh, "where S fails", categories, cut, colorbar)
    # Rings point to cells that are too small to see, or that lie off the slice.
    if isinstance(mesh, Cylinder):  # they would be at other times
        return
    share = mesh.measures[verdict.s_fails].sum() / mesh.measures.sum()
    centres = drawn_corners(mesh)[fails := in_any(verdict.s_fails, mesh)].mean(axis=1)
    hidden = share < 0.002
    if mesh.dimension == 1:
        centres = np.column_stack([centres, np.full(len(centres), 0.5)])
    elif (section := section_of(mesh, cut)).plane is not None:
        centres = np.delete(centres, section.plane[0], axis=1)
        hidden = not fails[section.cells].any()
    if hidden and len(centres):
        x, y = centres[_thinned(centres, np.ptp([ax.get_xlim(), ax.get_ylim()], axis=1) / 16)].T
        ring = {"markerfacecolor": "none", "color": style.VERMILION, "markersize": 8 * style.zoom()}
        ax.plot(x, y, "o", clip_on=False, scalex=False, scaley=False, zorder=3, **ring)


def _categories(
    ax: Any, mesh: Mesh, title: str, categories: Sequence[Category], cut: Cut, legend: bool
) -> None:
    count = count_of(mesh)
    if is_signals(mesh) or (mesh.dimension == 1 and count > 1):  # a row for each
        for _, colour, cells in categories:
            x, heights = graph(mesh, cells.astype(float), on_vertices=False)
            for row, own in enumerate(heights.T):
                ends = _turns(own)
                low = (row + 0.03) / count
                ax.fill_between(x[ends], low + 0.94 / count * own[ends], low, color=colour, lw=0)
        ax.set(title=title, ylim=(0, 1))
        ax.set_yticks((np.arange(count) + 0.5) / count, range(count) if count > 1 else [""])
        label_line(ax, mesh)
        ax.margins(x=0)
    elif mesh.dimension == 1:
        for _, colour, cells in categories:
            x, height = graph(mesh, cells.astype(float), on_vertices=False)
            ends = _turns(height)
            ax.fill_between(x[ends], height[ends], color=colour, linewidth=0)
        ax.set(title=title, ylim=(0, 1), yticks=[])
        label_line(ax, mesh)
        ax.margins(x=0)
    else:
        number = np.select([cells for *_, cells in categories], range(len(categories)), np.nan)
        number = np.fmax.reduce(number.reshape(-1, count), axis=1)
        title += "\nof any component" * (count > 1)
        palette = ListedColormap([colour for _, colour, _ in categories])
        section = section_of(mesh, cut)
        paint(ax, section, number, ScalarMappable(Normalize(-0.5, len(categories) - 0.5), palette))
        entitle(ax, title, section)
    if legend:
        _legend(ax, categories)


def _turns(heights: Floats) -> Mask:
    changes = np.diff(heights, prepend=np.nan, append=np.nan) != 0
    return np.asarray(changes[:-1] | changes[1:])


def _legend(ax: Any, categories: Sequence[Category], marks: Sequence[Any] = ()) -> None:
    handles = [*(Patch(facecolor=colour, label=label) for label, colour, _ in categories), *marks]
    tight = {"handlelength": 0.9, "handletextpad": 0.4, "borderaxespad": 0.1, "labelspacing": 0.3}
    size = "small" if len(handles) < 6 else "x-small"
    style.legend_beside(ax, None, handles, fontsize=size, **tight)


def draw_multipliers(ax: Any, result: Result) -> None:
    """(μ, ν) of each biactive cell, against the sets that M- and S-stationarity allow."""
    verdict = result.verdict
    pairs = np.column_stack([quantity(result, name).values for name in ("mu", "nu")])
    turned = verdict.biactive & bound_sets(verdict)["u_b"]
    pairs[turned] *= -1
    cells = verdict.biactive & np.isfinite(pairs).all(axis=1)
    reach = np.abs(pairs[cells]).max(axis=0, initial=0)
    # αν has the units of μ, which gives a vanishing multiplier's axis its length.
    alpha = result.problem.alpha
    reach = 1.2 * np.where(reach > 0, reach, (reach @ [1, alpha] or 1) / np.array([1, alpha]))
    x, y = reach
    ax.fill([0, -x, -x, 0], [0, 0, -y, -y], color=style.SKY, alpha=0.3, lw=0, label="S and M")
    ax.plot(
        [x, 0, 0], [0, 0, y], color=style.ORANGE, lw=5 * style.zoom(), alpha=0.5, label="M only"
    )
    ax.plot([-x, 0, 0], [0, 0, -y], color=style.SKY, lw=1)
    groups = (
        ("S holds", style.BLUE, "o", ~verdict.s_fails),
        ("S fails", style.VERMILION, "X", verdict.s_fails),
    )
    for label, colour, marker, group in groups:
        if len(points := pairs[cells & group]):
            count = f"{len(points):,} cells" if len(points) > 1 else "1 cell"
            points = points[_thinned(points, reach / 100)]
            look = {"color": colour, "markersize": 5 * style.zoom(), "markeredgewidth": 0}
            ax.plot(*points.T, marker, label=f"{label}: {count}", **look)
    if not cells.any():
        style.remark(ax, "no biactive cell")
    ax.set(xlim=(-x, x), ylim=(-y, y), xlabel=r"$\mu$", ylabel=r"$\nu$")
    if turned.any():
        ax.set(xlabel=r"$\mu$, or $-\mu$ at $u_b$", ylabel=r"$\nu$, or $-\nu$ at $u_b$")
    ax.set_title("multipliers on biactive cells")
    ax.locator_params(nbins=4)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(style.Numbers())
    # No M-stationary pair lies in this quadrant.
    ax.legend(loc="lower right", fontsize="x-small", handlelength=1.2, frameon=False, borderpad=0)


def _thinned(points: Floats, spacing: Floats) -> Any:
    """The most central point of each box of a grid: the others would be hidden behind it."""
    places = (points - points.min(axis=0)) / spacing
    order = np.argsort(np.abs(places - places.round()).sum(axis=1), kind="stable")
    boxes = places[order].round().astype(np.int64)
    return order[np.unique(boxes @ [1 << 20, 1], return_index=True)[1]]
