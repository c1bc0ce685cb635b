"""The figure `error_bars`: how wide the band is in each place, and the band along a line."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from ioc_fem.geometry.components import Components, count_of
from ioc_fem.geometry.cylinder import is_signals
from ioc_fem.plots import hatching, style
from ioc_fem.plots.bands import shade
from ioc_fem.plots.cross_section import Cut, section_of
from ioc_fem.plots.field_panel import draw_field, grey_out, panel_size
from ioc_fem.plots.figure_spec import FigureSpec
from ioc_fem.plots.quantities import Quantity, quantity
from ioc_fem.plots.time_figures import panels_of_signals
from ioc_fem.plots.time_panels import draw_actuator, draw_reference
from ioc_fem.results.component import component_of
from ioc_fem.results.result import Result

CAPTION = (
    "Pointwise 95 % intervals. An end is open where u may be on its bound, since w could then lie "
    "anywhere beyond."
)


def band_spec(result: Result, options: dict[str, Any], cuts: Sequence[Cut] = ()) -> FigureSpec:
    """Of w; in a prediction, of u. Each component has a row, and so has each of the `cuts`."""
    name, mesh = "u" if result.predicted else "w", result.mesh
    if is_signals(mesh):
        panel = draw_actuator if result.predicted else draw_reference
        return replace(panels_of_signals(result, panel), name="error_bars", caption=CAPTION)
    several = isinstance(mesh, Components)
    parts = [component_of(result, k) for k in range(count_of(mesh))] if several else [result]
    rows = list(product(parts, cuts or [options.get("cut")]))
    columns = 1 if mesh.dimension == 1 else 2 if section_of(mesh, rows[0][1]).views else 3

    def draw(*axes: Any) -> None:
        for row, (part, cut) in enumerate(rows):
            own, field = axes[row * columns :], quantity(part, name)
            draw_field(own[0], field, **options | {"cut": cut})
            if columns > 1:
                _widths(own[1], field, cut)
            if columns > 2:
                _along_a_line(own[2], own[0], field, cut)

    size = (4.4, 2.2) if columns == 1 else (2.1, 2.1) if cuts else panel_size(mesh, rows[0][1])
    caption = CAPTION + " The last panel follows the dashed line." * (columns > 2)
    caption += " The cuts meet near where w is largest in size." * bool(cuts)
    return FigureSpec("error_bars", caption, draw, size, len(rows), columns)


def _widths(ax: Any, field: Quantity, cut: Any) -> None:
    """Cells with an open end are grey."""
    assert field.band is not None
    widths = (field.band[1] - field.band[0]) / 2
    widths[np.isinf(widths)] = widths[np.isfinite(widths)].max(initial=0)
    draw_field(ax, replace(field, name="half-width", values=widths, noise=0.0), cut=cut)
    low, high = (
        own[field.mesh.cells].sum(axis=1) if field.on_vertices else own for own in field.band
    )
    grey_out(ax, section_of(field.mesh, cut), np.isinf(high - low), style.PALE)
    marks = {"open below": ("/", np.isinf(low)), "open above": ("\\", np.isinf(high))}
    hatching.mark(ax, field.mesh, marks, cut)


def _along_a_line(ax: Any, on_map: Any, field: Quantity, cut: Any) -> None:
    """The line along the map's longer side, or along time, on which the closed part varies most."""
    assert field.band is not None
    section = section_of(field.mesh, cut)
    image = section.vertex_image if field.on_vertices else section.cell_image
    axis = int(section.timeline or section.aspect > 1)

    def lines(values: Any, open_end: float) -> Any:
        found = image(np.where(np.isinf(values), 0, values))
        found = np.where(image(1.0 * np.isinf(values)) > 1e-6, open_end, found)
        return found.T if axis else found

    middle, low, high = map(lines, (field.values, *field.band), (0, -np.inf, np.inf))
    variation = np.nansum(np.abs(np.diff(middle)) * np.isfinite((high - low)[:, 1:]), axis=1)
    variation *= np.abs(np.linspace(-1, 1, len(variation))) < 0.8
    line = int(np.argmax(variation)) if variation.any() else len(middle) // 2
    x, across = (
        start + (end - start) * (np.arange(n) + 0.5) / n
        for (start, end), n in zip(section.box[[axis, 1 - axis]], middle.shape[::-1], strict=True)
    )
    ax.plot(x, middle[line], color=style.colour(0))
    shade(ax, x, [(low[line], high[line], style.colour(0))], label=True)
    place = f"${section.labels[1 - axis]} = {style.number(across[line], 2)}$"
    ax.set(title=f"${field.symbol}$ at {place}", xlabel=f"${section.labels[axis]}$")
    ax.set_ylabel(field.label)
    ax.margins(x=0)
    if style.narrow(ax):  # a legend would hide the band
        ax.locator_params(axis="x", nbins=2)
    else:
        ax.legend(fontsize="x-small", handlelength=1.2, borderpad=0.3, loc="best")
    (on_map.axvline if axis else on_map.axhline)(across[line], color=style.ink(), ls="--", lw=0.7)
