"""The figures of a control in time: rows of snapshots, and actuators."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ioc_fem.geometry.components import count_of
from ioc_fem.geometry.cylinder import Cylinder, space_of
from ioc_fem.plots import hatching, style
from ioc_fem.plots.cross_section import Moment
from ioc_fem.plots.field_panel import panel_size
from ioc_fem.plots.figure_spec import FigureSpec
from ioc_fem.plots.maps import MAPS, draw_map, options_for
from ioc_fem.plots.quantities import FIELDS, Range, available, mesh_of, quantity
from ioc_fem.plots.time_panels import draw_actuator, draw_reference, draw_trajectory
from ioc_fem.results.result import Result

SNAPSHOTS, MOST_SIGNALS = 5, 12


def has_snapshots(result: Result, name: str) -> bool:
    """A line or signals are drawn against time instead."""
    return isinstance(mesh := mesh_of(result, name), Cylinder) and mesh.dimension > 2


def in_snapshots(
    result: Result, names: Sequence[str] = ("u_o", "u", "w", "sets", "y_o", "y")
) -> list[str]:
    return [
        k
        for k in names
        if k in (*available(result), *MAPS)
        and has_snapshots(result, k)
        and not (result.outcomes and k in MAPS)
    ]


def snapshots_spec(result: Result, names: Sequence[str], options: dict[str, Any]) -> FigureSpec:
    mesh = mesh_of(result, names[0])
    assert isinstance(mesh, Cylinder)
    levels = np.unique(np.ceil(np.arange(1, SNAPSHOTS + 1) * mesh.steps / SNAPSHOTS)).astype(int)

    def draw(*axes: Any) -> None:
        for row, name in enumerate(names):
            span = {"span": Range.of([quantity(result, name)])} if name in FIELDS else {}
            for column, time in enumerate(mesh.times[levels]):
                ax, cut = axes[row * len(levels) + column], Moment(time, options.get("cut"))
                own = span | {"colorbar": column == len(levels) - 1} | options | {"cut": cut}
                ax.tick_params(labelbottom=False)  # first for the legend, which needs to know
                draw_map(ax, result, name, **options_for(name, own))
                role = re.split(r",? ?\n?\$t = ", ax.get_title())[0].replace(", ", "\n")
                ax.set(xlabel="", xticks=[], yticks=[], ylabel="" if column else role)
                ax.title.set_text("" if row else f"$t = {style.number(time)}$")

    width, height = panel_size(mesh, options.get("cut"))
    caption = "At the ends of some steps. Each row has one scale, which is that of all steps."
    return FigureSpec(
        "snapshots", caption, draw, (0.7 * width, 0.7 * height), len(names), len(levels)
    )


def signals_spec(result: Result) -> FigureSpec:
    count = min(len(space_of(result.mesh).cells), MOST_SIGNALS)

    def draw(*axes: Any) -> None:
        for number in range(count):
            draw_actuator(axes[2 * number], result, number)
            draw_reference(axes[2 * number + 1], result, number)

    caption = f"Each input's u, with its bounds and its data, and its w. {hatching.CAPTION}"
    return FigureSpec("signals", caption, draw, (3.4, 1.9), count, 2)


def panels_of_signals(result: Result, panel: Callable[[Any, Result, int], None]) -> FigureSpec:
    def draw(*axes: Any) -> None:
        for number, ax in enumerate(axes):
            panel(ax, result, number)

    return FigureSpec("", "", draw, (4.4, 1.9), min(count_of(result.mesh), MOST_SIGNALS))


def trajectories_spec(result: Result) -> FigureSpec:
    count = min(len(space_of(result.problem.state_mesh).cells), MOST_SIGNALS)
    columns = min(count, 2)

    def draw(*axes: Any) -> None:
        for number, ax in enumerate(axes):
            draw_trajectory(ax, result, number) if number < count else ax.set_axis_off()

    caption = "The entries of the state y, with what was measured of them, and their targets."
    return FigureSpec("trajectories", caption, draw, (3.4, 1.9), -(-count // columns), columns)
