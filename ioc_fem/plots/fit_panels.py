"""The observation beside the solution, and how β was chosen."""

import textwrap
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.ticker import NullLocator

from ioc_fem.arrays import Floats
from ioc_fem.fem.fields import CellValues, Constant, Expression, Field, VertexValues
from ioc_fem.geometry.cylinder import Cylinder, space_of
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.plots import style
from ioc_fem.plots.cross_section import Cut, section_of, view
from ioc_fem.plots.field_panel import draw_field
from ioc_fem.plots.quantities import Range, quantity
from ioc_fem.plots.readings import draw_readings
from ioc_fem.plots.time_panels import draw_histories
from ioc_fem.results.component import part_of
from ioc_fem.results.result import Result
from ioc_fem.results.tables import cell_means

MOST_POINTS = 5000  # more would hide the field behind them


def observed_names(result: Result) -> list[str]:
    """Of "u" and "y", those that have an observation."""
    return [name for name, data in _observations(result).items() if data is not None]


def _observations(result: Result) -> dict[str, Any]:
    return {"u": part_of(result, result.problem.u_o), "y": result.y_o}


def draw_fit(axes: Sequence[Any], result: Result, name: str, **options: Any) -> None:
    """Three panels: the observation of u or y and the solution on one scale, and the difference."""
    if name == "y" and result.readings is not None:
        if isinstance(result.mesh, Cylinder):
            draw_histories(axes, result)
        else:
            draw_readings(axes, result, **options)
        return
    seen, found = quantity(result, f"{name}_o"), quantity(result, name)
    means = cell_means(result.state) if name == "y" and result.state else found.values
    noise = max(seen.noise, found.noise)
    gap = np.where(np.abs(means - seen.values) <= noise, 0.0, means - seen.values)
    difference = replace(seen, name=f"{name}-{name}_o", values=gap, noise=noise)
    shared: dict[str, Any] = {"span": Range.of([seen, found]), **options}
    draw_field(axes[0], seen, **{**shared, "colorbar": False})
    if found.mesh.dimension == 1:
        draw_field(axes[1], seen, **shared)
        for line in axes[1].lines:
            line.set(color=style.GREY, alpha=0.4, linewidth=0.7)
        axes[0].set_ylim(*_limits(shared["span"], options))
        axes[1].set_ylim(*_limits(shared["span"], options))
    draw_field(axes[1], found, **shared)
    draw_field(axes[2], difference, **{k: options[k] for k in options.keys() & {"cut", "colorbar"}})
    observation = _observations(result)[name]
    if (points := _points(observation)) is not None and space_of(found.mesh) is found.mesh:
        _mark(axes[0], found.mesh, points, observation, options.get("cut"))


def _limits(span: Range, options: dict[str, Any]) -> tuple[float, float]:
    margin = 0.05 * (span.high - span.low or abs(span.high) or 1)
    return options.get("vmin", span.low - margin), options.get("vmax", span.high + margin)


def _points(field: Field) -> Floats | None:
    if isinstance(field, Constant | Expression | CellValues | VertexValues):
        return None  # without loading what reads measurements
    from ioc_fem.model.observations.single_values import measuring_points

    return measuring_points(field)


def _mark(ax: Any, mesh: Mesh, points: Floats, field: Field, cut: Cut) -> None:
    """Dots at the measuring points; in 3D, at those within half their spacing of the slice."""
    drawn = view(mesh, points)[0]
    if mesh.dimension == 1:
        drawn = np.column_stack([drawn, field.at(points)])
    elif (plane := section_of(mesh, cut).plane) is not None:
        spacing = (mesh.measures.sum() / len(points)) ** (1 / 3)
        drawn = np.delete(drawn[np.abs(drawn[:, plane[0]] - plane[1]) < spacing / 2], plane[0], 1)
    if 0 < len(drawn) <= MOST_POINTS:
        size = float(np.clip(45 / len(drawn) ** 0.5, 0.7, 3)) * style.zoom() ** 2
        look = {"markersize": size, "markeredgewidth": 0.15 * size, "markeredgecolor": "white"}
        ax.plot(*drawn.T, "o", color="black", scalex=False, scaley=False, **look)


def draw_choice(ax: Any, result: Result) -> None:
    """The criterion of each trial against its β."""
    choice = result.beta_choice
    assert choice is not None
    betas = [trial.beta for trial in choice.trials]
    for index, name in enumerate(("criterion", "misfit")):
        values = [getattr(trial, name) for trial in choice.trials]
        ax.plot(betas, values, label=name, **style.series(index))
    ax.axvline(result.beta, color=style.GREY, ls="--", lw=0.8)
    ax.set(xscale="log", xlabel=r"$\beta$", ylabel="root mean square")
    ax.xaxis.set_minor_locator(NullLocator())
    if 0 < 30 * min(trial.misfit for trial in choice.trials) < ax.get_ylim()[1]:
        ax.set_yscale("log")
    else:
        ax.yaxis.set_major_formatter(style.Numbers())
    ax.set_title(rf"chosen: $\beta = {style.number(result.beta, 2, small=True)}$")
    ax.legend(frameon=False, fontsize="small")
    if choice.warning:
        style.warn(ax, "\n".join(textwrap.wrap(choice.warning.partition(":")[0], 30)), height=0.75)
