"""The objective as a function of each unknown parameter."""

from math import isfinite
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator, NullFormatter

from ioc_fem.plots import style
from ioc_fem.readers.unknown import unknowns_of
from ioc_fem.results.result import Result

NEAR = 4.5  # standard errors to each side, in the close view
RISE = r"$J - J_\mathrm{min}$"


def draw_profile(ax: Any, result: Result, name: str) -> None:
    """Over the whole range. Each trial is an upper bound on the profile at its value."""
    unknown, search = unknowns_of(result.problem.parameters)[name], result.parameter_search
    estimate, number = result.parameters[name], list(result.parameters).index(name)
    rows = np.reshape(estimate.profile, (-1, 2)) - [0, _least(result, name)]
    if search and search.trials:
        trials = np.array(search.trials)
        coarse = search.searched_cells != len(result.problem.mesh.cells)
        least = trials[:, -1].min() if coarse else _least(result, name)
        label = f"trials on {search.searched_cells:,} cells" if coarse else "trials"
        dots = {"color": style.GREY, "markersize": 2.5 * style.zoom(), "alpha": 0.6, "mew": 0}
        ax.plot(trials[:, number], np.maximum(trials[:, -1] - least, 0), "o", label=label, **dots)
    ax.plot(*rows.T, label="profile", color=style.colour(0))
    if search and search.minima[1:]:
        others = np.array(search.minima[1:])
        look = {"color": style.VERMILION, "label": "other minima", "clip_on": False}
        ax.plot(others[:, number], others[:, -1] - _least(result, name), "v", **look)
    ax.plot(estimate.value, 0, "*", color=style.ink(), ms=9 * style.zoom(), clip_on=False, zorder=4)
    top = ax.get_ylim()[1]
    rise = search.one_error if search and search.one_error > 0 else 0.0
    if top > 100 * rise and top > 0:
        ax.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(max(rise, 1e-5 * top))))
        top *= 2
    if unknown.logarithmic:
        ax.set_xscale(
            "log" if unknown.low > 0 else "symlog",
            **({} if unknown.low > 0 else {"linthresh": -unknown.high}),
        )
        ax.xaxis.set_minor_formatter(NullFormatter())
    else:
        ax.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        ax.xaxis.set_major_formatter(style.Numbers((-2, 4)))
    ax.set(xlim=(unknown.low, unknown.high), ylim=(0, top or 1), ylabel=RISE)
    ax.set(xlabel=style.literal(name), title="the whole range")
    ax.legend(fontsize="x-small", handlelength=1.2, borderpad=0.3, loc="best")


def draw_near(ax: Any, result: Result, name: str) -> None:
    """Near the minimum, beside the parabola that the standard error stands for."""
    estimate, search = result.parameters[name], result.parameter_search
    unknown, error = unknowns_of(result.problem.parameters)[name], estimate.standard_error
    rows = np.reshape(estimate.profile, (-1, 2)) - [0, _least(result, name)]
    known = search is not None and isfinite(error) and error > 0
    nearest = np.sort(np.abs(rows[:, 0] - estimate.value))[:5]
    reach = (
        max(NEAR * error, 1.1 * nearest[:3].max(initial=0))
        if known
        else 1.1 * nearest.max(initial=0)
    )
    low, high = max(estimate.value - reach, unknown.low), min(estimate.value + reach, unknown.high)
    low, high = (low, high) if reach else (unknown.low, unknown.high)
    ax.plot(*rows.T, label="profile", ls="none" if known else "-", **style.series(0))
    heights = [*rows[(low <= rows[:, 0]) & (rows[:, 0] <= high), 1], 0]
    if search and known:
        x = np.linspace(low, high, 101)
        parabola = search.one_error * ((x - estimate.value) / error) ** 2
        ax.plot(x, parabola, color=style.GREY, ls="--", lw=0.9, label="standard error")
        ax.axvspan(estimate.value - error, estimate.value + error, color=style.SKY, alpha=0.2, lw=0)
        heights.append(parabola.max())
    top = 1.15 * max(heights) or 1.0
    ax.set(xlim=(low, high), ylim=(min(heights) - 0.03 * top, top), xlabel=style.literal(name))
    spread = rf" \pm {style.number(error, 2)}" if known else ""
    ax.set_title(f"{style.literal(name)} $= {style.number(estimate.value, 4)}{spread}$")
    ax.xaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(style.Numbers((-2, 4)))
    ax.yaxis.set_major_formatter(style.Numbers())
    ax.legend(fontsize="x-small", handlelength=1.6, borderpad=0.3, loc="upper center")


def _least(result: Result, name: str) -> float:
    """Of the whole objective, also if the result is one case's part."""
    estimate = result.parameters[name]
    return dict(estimate.profile).get(estimate.value, result.objective)
