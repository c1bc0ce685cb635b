"""Signals against time: actuators with their bounds and data, and what sensors read."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ioc_fem.arrays import NO_BOUND, Floats
from ioc_fem.fem.spaces import Spaces
from ioc_fem.geometry.cylinder import Cylinder, is_signals
from ioc_fem.model.bound_data import box_of_u
from ioc_fem.model.observations.state import KEY
from ioc_fem.operators.signals import at_ends
from ioc_fem.plots import hatching, style
from ioc_fem.plots.bands import shade
from ioc_fem.plots.field_panel import graph
from ioc_fem.plots.quantities import LABELS, quantity
from ioc_fem.results.result import Result

MOST_BARS = 150


def draw_actuator(ax: Any, result: Result, number: int) -> None:
    """u between its bounds, and what was observed of it."""
    mesh = result.mesh
    assert isinstance(mesh, Cylinder)

    def steps(values: Floats, **look: Any) -> None:
        ax.stairs(values.reshape(mesh.steps, -1)[:, number], mesh.times, baseline=None, **look)

    if result.problem.u_o is not None:
        steps(quantity(result, "u_o").values, color=style.GREY, alpha=0.6, label="$u_o$")
    steps(quantity(result, "u").values, color=style.colour(0), lw=1.5, label="$u$", zorder=3)
    _measurements(ax, result, "u", number)
    _band(ax, result, "u", number)
    low, high = ax.get_ylim()
    reach, label = (high - low) / 2, "bounds"
    for ends in box_of_u(result.problem, Spaces(mesh)).ends:
        near = np.where(
            (low - reach < ends) & (ends < high + reach) & (abs(ends) < NO_BOUND), ends, np.nan
        )
        if np.isfinite(near.reshape(mesh.steps, -1)[:, number]).any():
            steps(near, color=style.VERMILION, ls="--", lw=0.8, label=label, zorder=4)
            label = ""
    _finish(ax, mesh, "control", _symbol("u", mesh, number), result.units("u", number))
    ax.legend(fontsize="x-small", handlelength=1.4, borderpad=0.3, loc="best")


def _measurements(ax: Any, result: Result, of: str, number: int) -> None:
    for fit in (own for own in result.fits.values() if own.data.of == of):
        sample = fit.data.sample
        if (rows := sample.numbers == number).any():
            bars = fit.data.deviations[rows] if fit.data.knows_sigma else None
            bars = bars if rows.sum() <= MOST_BARS else None
            look = {"color": style.ink(), "ms": 2, "lw": 0.5, "label": style.literal(fit.name)}
            ax.errorbar(sample.points[rows, -1], sample.values[rows], bars, fmt="o", **look)


def draw_trajectory(ax: Any, result: Result, number: int) -> None:
    """An entry of y with its data. Where the outputs are those entries, also with y_d and y_o."""
    problem, places = result.problem, result.problem._places
    mesh = places.state
    assert isinstance(mesh, Cylinder) and places.weights is not None
    y = quantity(result, "y").values.reshape(len(mesh.times), -1)[:, number]
    ax.plot(mesh.times, y, color=style.colour(0), label="$y$")
    looks = {"y_d": (style.VERMILION, "--", "x"), "y_o": (style.GREY, "-", ".")}
    for name, (colour, line, marker) in looks.items():
        if (
            getattr(problem.operator, "C", None) is None
            and (data := getattr(problem, name)) is not None
        ):
            ends = at_ends(data, mesh, places.weights, KEY).reshape(mesh.steps, -1)[:, number]
            look = {"ls": line, "lw": 0.8} if np.isfinite(ends[0]) else {"ls": "", "marker": marker}
            if np.isfinite(ends[-1]):
                ax.plot(
                    mesh.times[1:], ends, color=colour, label=f"${name}$", clip_on=False, **look
                )
    _measurements(ax, result, "y", number)
    _band(ax, result, "y", number)
    _finish(ax, mesh, "state", _symbol("y", mesh, number), result.units("y", number))
    if len(ax.get_legend_handles_labels()[0]) > 1:
        ax.legend(fontsize="x-small", handlelength=1.4, borderpad=0.3, loc="best")


def draw_reference(ax: Any, result: Result, number: int) -> None:
    mesh = result.mesh
    assert isinstance(mesh, Cylinder)
    w = quantity(result, "w").values.reshape(len(mesh.times), -1)[:, number]
    ax.plot(mesh.times, w, color=style.colour(0))
    _band(ax, result, "w", number)
    _finish(ax, mesh, "reference", _symbol("w", mesh, number), result.units("w", number))
    if not result.error_bars:  # which say more
        hatching.hatch(ax, result, signal=number)


def _band(ax: Any, result: Result, name: str, number: int) -> None:
    if band := (field := quantity(result, name)).band:
        (x, low), (_, high) = (graph(field.mesh, own, field.on_vertices) for own in band)
        shade(ax, x, [(low[:, number], high[:, number], style.colour(0))])


def draw_histories(axes: Sequence[Any], result: Result) -> None:
    """The three panels of a fit, with a curve for each sensor."""
    mesh = result.mesh
    assert isinstance(mesh, Cylinder)
    seen, found = (
        np.reshape(np.asarray(own), (mesh.steps, -1)) for own in (result.y_o, result.readings)
    )

    def label(number: int) -> str:
        return (
            f"output {number}" if is_signals(result.problem.state_mesh) else f"sensor {number + 1}"
        )

    for ax, name, rows in zip(
        axes, ("y_o", "y", "y-y_o"), (seen, found, found - seen), strict=True
    ):
        for number, values in enumerate(rows.T):
            look = {"marker": "." * int(np.isnan(values).any()), "label": label(number)}
            ax.plot(mesh.times[1:], values, color=style.colour(number), lw=1, **look)
        outputs = getattr(result.problem.operator, "C", None) is not None
        symbol, role = ("Cy", "outputs") if name == "y" and outputs else LABELS[name]
        _finish(ax, mesh, role, symbol, "" if outputs else result.units("y"))
    axes[1].sharey(axes[0])
    if 1 < seen.shape[1] <= 8:
        style.legend_beside(axes[-1])


def _symbol(name: str, mesh: Cylinder, number: int) -> str:
    return f"{name}[{number}]" if len(mesh.space.cells) > 1 else name


def _finish(ax: Any, mesh: Cylinder, role: str, symbol: str, unit: str) -> None:
    ax.set(title=f"{role} ${symbol}$", xlabel="$t$", xlim=mesh.times[[0, -1]])
    ax.set_ylabel(style.axis_label(symbol, unit))
    ax.yaxis.set_major_formatter(style.Numbers())
