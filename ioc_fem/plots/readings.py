"""An observed state that is a list of numbers, such as the readings of sensors."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from ioc_fem.arrays import Floats
from ioc_fem.geometry.components import count_of
from ioc_fem.operators.output import sensor_points
from ioc_fem.plots import style
from ioc_fem.plots.cross_section import section_of, view
from ioc_fem.plots.field_panel import add_colour_bar, colour_scale, paint
from ioc_fem.plots.quantities import LABELS, Range
from ioc_fem.results.result import Result

NAMES = ("y_o", "y", "y-y_o")


def draw_readings(axes: Sequence[Any], result: Result, **options: Any) -> None:
    """The three panels of a fit: on a map in 2D, by position in 1D, and else by number."""
    seen, found = np.asarray(result.y_o), np.asarray(result.readings)
    sensors, mesh = getattr(result.problem.operator, "sensors", None), result.problem.mesh
    places = None
    if sensors is not None and mesh.dimension < 3 and count_of(result.mesh) == 1:
        places = view(mesh, sensor_points(sensors, mesh))[0]
    both = np.r_[seen, found]
    for ax, name, values in zip(axes, NAMES, (seen, found, found - seen), strict=True):
        scaled = values if name == "y-y_o" else both
        scaled = scaled[np.isfinite(scaled)] if np.isfinite(scaled).any() else np.zeros(1)
        span = Range(float(scaled.min()), float(scaled.max()), not np.ptp(scaled))
        ax.set_title(f"{LABELS[name][1]} ${LABELS[name][0]}$")
        if places is not None and mesh.dimension == 2:
            _on_map(ax, result, name, places, values, span, {} if name == "y-y_o" else options)
        else:
            _in_a_row(ax, result, places, values, span)
            ax.set_ylabel(_label(result, name))


def _label(result: Result, name: str) -> str:
    return style.axis_label(LABELS[name][0], result.units("y"))


def _on_map(
    ax: Any, result: Result, name: str, places: Floats, values: Floats, span: Range, options: Any
) -> None:
    section, limits = section_of(result.problem.mesh), (options.get("vmin"), options.get("vmax"))
    colours = colour_scale(name, span, options.get("cmap"), *limits)
    paint(ax, section, np.full(len(result.problem.mesh.cells), np.nan), colours)
    area = np.clip(1500 / len(values), 4, 70) * style.zoom() ** 4
    look = {"s": area, "edgecolors": style.ink(), "linewidths": 0.4, "clip_on": False, "zorder": 3}
    ax.scatter(*places.T, c=values, cmap=colours.cmap, norm=colours.norm, **look)
    if name != "y_o" and options.get("colorbar", True):
        add_colour_bar(ax, section, colours, span, *limits, label=_label(result, name))


def _in_a_row(ax: Any, result: Result, places: Floats | None, values: Floats, span: Range) -> None:
    x = 1 + np.arange(len(values)) if places is None else places[:, 0]
    ax.plot(x, values, ls="none", rasterized=len(x) > 5000, **style.series(0))
    margin = 0.08 * (span.high - span.low or abs(span.high) or 1)
    ax.set_ylim(span.low - margin, span.high + margin)
    ax.set_xlabel("number" if places is None else f"${view(result.problem.mesh)[1][0]}$")
    ax.xaxis.set_major_locator(MaxNLocator(4, integer=places is None, min_n_ticks=1))
    ax.yaxis.set_major_formatter(style.Numbers())
