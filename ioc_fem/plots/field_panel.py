"""One field in one panel: a line in 1D, a map in 2D, a slice in 3D."""

from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.ticker import MaxNLocator

from ioc_fem.arrays import Floats, Mask
from ioc_fem.geometry.components import Components, base_of
from ioc_fem.geometry.cylinder import Cylinder
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.geometry.surface import Surface
from ioc_fem.plots import style
from ioc_fem.plots.arc_length import unrolled
from ioc_fem.plots.arrows import draw_deformed, draw_directions
from ioc_fem.plots.bands import shade
from ioc_fem.plots.cross_section import AXES, CrossSection, Cut, drawn_corners, section_of, view
from ioc_fem.plots.quantities import SIGNED, Quantity, Range

VECTOR_CELLS = 2500  # up to here, cells are drawn as polygons


def panel_size(mesh: Mesh, cut: Cut = None) -> tuple[float, float]:
    """The width and height of a map, in inches."""
    if mesh.dimension == 1:
        return 2.4, 1.6
    section = section_of(mesh, cut)
    true = section.to_scale or section.timeline
    aspect = section.aspect if true else 1.5 if section.aspect > 1 else 0.5
    width = max(1.0, min(3.0, 2.1 / aspect**0.5))
    return width, width * aspect


def draw_field(
    ax: Any,
    field: Quantity,
    *,
    span: Range | None = None,
    cut: Cut = None,
    colorbar: bool = True,
    cmap: Any = None,
    vmin: float | None = None,
    vmax: float | None = None,
) -> None:
    """`span` is the range to cover, where panels share their scale."""
    own = Range.of([field])
    span = span or own
    if field.mesh.dimension == 1:
        _line(ax, field, span)
        ax.set_ylim(vmin, vmax, auto=vmin is None and vmax is None and not field.band)
        ax.set(title=field.title, ylabel=field.label)
        return
    section = section_of(field.mesh, cut)
    title, sizes = field.title, field.sizes
    if field.is_vector:
        colours = colour_scale("", span, cmap or style.SIZES, vmin, vmax)
    else:
        colours = colour_scale(field.name, span, cmap, vmin, vmax)
    if field.look == "body" and field.is_vector:
        frame(ax, section)
        title += draw_deformed(ax, field, section, colours, span.high)
    else:
        paint(ax, section, sizes, colours, on_vertices=field.on_vertices)
        draw_directions(ax, field, section, span.high)
    entitle(ax, title, section)
    if not field.on_vertices and (gaps := np.isnan(sizes)).any():  # white would be zero
        grey_out(ax, section, gaps, style.MISSING)
    if own.constant:
        text = rf"${field.symbol} \equiv {style.number((own.low + own.high) / 2, 5)}$"
        style.remark(ax, f"{text} {style.literal(field.unit)}".strip())
    if colorbar:
        add_colour_bar(ax, section, colours, span, vmin, vmax, label=field.label)


def grey_out(ax: Any, section: CrossSection, cells: Mask, colour: str) -> None:
    grey = ScalarMappable(Normalize(0, 1), ListedColormap([colour]))
    paint(ax, section, np.where(cells, 0.5, np.nan), grey)


def add_colour_bar(
    ax: Any,
    section: CrossSection,
    colours: ScalarMappable,
    span: Range,
    *limits: float | None,
    label: str = "",
) -> None:
    """From `span`, or from the user's vmin and vmax. A constant needs none."""
    vmin, vmax = limits
    if span.constant and vmin is None and vmax is None:
        return
    roomy = section.aspect > 0.4 and style.zoom() > 0.7
    bins = 6 if roomy else 2 if ax.bbox.width / ax.figure.dpi < 0.8 else 4
    ticks = MaxNLocator(bins, steps=[1, 2, 5, 10], min_n_ticks=min(bins, 3))
    look = {"ticks": ticks, "format": style.Numbers(), "extend": span.extend, "label": label}
    bar = ax.figure.colorbar(colours, cax=bar_axes(ax, section), **look)
    bar.ax.yaxis.set_offset_position("left")
    bar.ax.yaxis.get_offset_text().set_fontsize("small")
    bar.ax.set_ylim(span.low if vmin is None else vmin, span.high if vmax is None else vmax)


def bar_axes(ax: Any, section: CrossSection) -> Any:
    """For a colour bar that is as tall as the map."""
    root = np.sqrt(section.aspect) if section.to_scale else 1.0
    return ax.inset_axes([1 + 0.04 * root, 0, 0.05 * root, 1])


def colour_scale(
    name: str, span: Range, cmap: Any = None, vmin: float | None = None, vmax: float | None = None
) -> ScalarMappable:
    """Diverging colours centred on zero for a signed field, and else the user's own map."""
    low, high = span.low if vmin is None else vmin, span.high if vmax is None else vmax
    reach = max(-low, high) or 1.0
    if span.constant and vmin is None and vmax is None:  # a pale tint of its sign
        return ScalarMappable(Normalize(-3 * reach, 3 * reach), cmap or style.DIVERGING)
    if name in SIGNED or low < 0 < high:
        return ScalarMappable(Normalize(-reach, reach), cmap or style.DIVERGING)
    return ScalarMappable(Normalize(low, high), cmap or mpl.rcParams["image.cmap"])


def paint(
    ax: Any,
    section: CrossSection,
    values: Floats,
    colours: ScalarMappable,
    *,
    on_vertices: bool = False,
) -> None:
    """Fill the domain, outline it, and set up the axes."""
    scale: dict[str, Any] = {"cmap": colours.cmap, "norm": colours.norm}
    (left, right), (bottom, top) = section.box
    if on_vertices or len(section.cells) > VECTOR_CELLS:
        image = section.vertex_image(values) if on_vertices else section.cell_image(values)
        # Blending colours, not values, invents no category between two others.
        scale.update(extent=(left, right, bottom, top), interpolation_stage="rgba")
        ax.imshow(image, origin="lower", interpolation="hanning", **scale)
    else:
        # Edges in the colour of the face close the hairlines that viewers leave between polygons.
        polygons: Any = section.corners
        scale.update(
            array=values[section.cells], edgecolors="face", linewidths=0.2, antialiased=False
        )
        ax.add_collection(PolyCollection(polygons, joinstyle="round", **scale), autolim=False)
    if section.views:
        ax.plot(*section.border(False).T, color=style.ink(), linewidth=0.6, clip_on=False)
        ax.set(xlim=(left, right), ylim=(bottom, top), aspect="equal", yticks=[], frame_on=False)
        ax.set_xticks(*zip(*section.views, strict=True), fontsize="x-small")
        ax.tick_params(length=0)
        ax.grid(False)
        return
    framed = all(spine.get_visible() and spine.get_linewidth() for spine in ax.spines.values())
    ax.plot(*section.border(framed).T, color=style.ink(), linewidth=0.6, solid_capstyle="round")
    frame(ax, section)


def frame(ax: Any, section: CrossSection) -> None:
    ax.set(xlim=section.box[0], ylim=section.box[1], aspect="equal" if section.to_scale else "auto")
    ax.set(xlabel=f"${section.labels[0]}$", ylabel=f"${section.labels[1]}$")
    ax.grid(False)
    for axis, length in ((ax.xaxis, 1 / section.aspect), (ax.yaxis, section.aspect)):
        count = 3 if length > 0.6 else 2
        axis.set_major_locator(MaxNLocator(count, steps=[1, 2, 5, 10], min_n_ticks=count))


def entitle(ax: Any, title: str, section: CrossSection) -> None:
    if section.plane is not None:
        title += "\n" if section.aspect > 1.3 or style.narrow(ax) else ", "
        title += f"${AXES[section.plane[0]]} = {style.number(section.plane[1])}$"
    if section.time is not None:
        title += ("\n" if style.narrow(ax) else ", ") + f"$t = {style.number(section.time)}$"
    ax.set_title(title, y=mpl.rcParams["axes.titley"] or 1)  # searching for a height is slow


def graph(mesh: Mesh, values: Floats, on_vertices: bool) -> tuple[Floats, Floats]:
    """The polyline of a 1D field: steps for cell values, and a break at each gap of the domain."""
    if isinstance(mesh, Cylinder):  # a column for each signal
        rows = values.reshape(-1, len(mesh.space.cells))
        return (
            (mesh.times, rows) if on_vertices else (mesh.times.repeat(2)[1:-1], rows.repeat(2, 0))
        )
    if isinstance(mesh, Components):
        lines = [graph(mesh.base, own, on_vertices) for own in values.reshape(-1, mesh.count).T]
        return lines[0][0], np.column_stack([heights for _, heights in lines])
    x = drawn_corners(mesh)[..., 0]
    order = np.argsort(x.min(axis=1))
    cells, x = (
        np.take_along_axis(mesh.cells, np.argsort(x, axis=1), axis=1)[order],
        np.sort(x)[order],
    )
    heights = values[cells].ravel() if on_vertices else np.repeat(values[order], 2)
    gaps = 2 + 2 * np.flatnonzero((cells[:-1, 1] != cells[1:, 0]) | (x[:-1, 1] != x[1:, 0]))
    return np.insert(x.ravel(), gaps, np.nan), np.insert(heights, gaps, np.nan)


def label_line(ax: Any, mesh: Mesh) -> None:
    """The axis of a 1D mesh. Along a boundary, ticks name the corners and the ends."""
    if not isinstance(mesh := base_of(mesh), Surface):
        ax.set_xlabel(f"${view(mesh)[1][0]}$")
        return
    ax.set_xlabel("arc length")
    if marks := unrolled(mesh).marks:
        places = view(mesh.bulk, mesh.coordinates[[vertex for _, vertex in marks]])[0]
        places[np.abs(places) < 1e-9 * np.abs(places).max()] = 0
        each = zip(marks, places, strict=True)
        texts = [f"{s:.3g}\n({x:.3g}, {y:.3g})" for (s, _), (x, y) in each]
        room = np.diff([s for s, _ in marks], prepend=-np.inf) > 0.16 * marks[-1][0]
        texts = [text * bool(fits) for text, fits in zip(texts, room, strict=True)]
        ax.set_xticks([s for s, _ in marks], texts, fontsize="x-small")
        ax.grid(True, axis="x", linewidth=0.4)


def _line(ax: Any, field: Quantity, span: Range) -> None:
    middle = (span.low + span.high) / 2
    values = np.full_like(field.values, middle) if span.constant else field.values
    values = np.where(np.isnan(field.values), np.nan, values)
    width = mpl.rcParams["lines.linewidth"] * (1 if len(values) < 100 or field.on_vertices else 0.6)
    polyline = graph(field.mesh, values, field.on_vertices)
    columns = polyline[1].reshape(len(polyline[0]), -1).T
    for number, heights in enumerate(columns):
        colour = style.colour(number if len(columns) > 1 else len(ax.lines))
        ax.plot(polyline[0], heights, color=colour, linewidth=width)
    lines = ax.lines[-len(columns) :]
    if 1 < len(columns) <= 8 and field.name in ("u", "w", "y"):
        ax.legend(lines, range(len(columns)), fontsize="x-small", handlelength=1)
    if field.band:
        ends = (graph(field.mesh, own, field.on_vertices)[1] for own in field.band)
        low, high = (own.reshape(len(polyline[0]), -1).T for own in ends)
        colours = [own.get_color() for own in lines]
        shade(ax, polyline[0], list(zip(low, high, colours, strict=True)))
    label_line(ax, field.mesh)
    ax.margins(x=0)
    ax.yaxis.set_major_formatter(style.Numbers())
