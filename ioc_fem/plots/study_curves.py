"""A study's numbers as curves."""

import textwrap
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from matplotlib import ticker

from ioc_fem.arrays import Floats, Ints
from ioc_fem.convergence.rows import FAMILIES, RATES, Row, significant, stride
from ioc_fem.convergence.trends import steady_rate
from ioc_fem.plots import style
from ioc_fem.plots.study_tables import HEADS
from ioc_fem.plots.symbols import math_of

Curve = tuple[str, Sequence[Row], str]  # its label, its levels and its column
MOST_CURVES = 12
LOGARITHMIC = {column for family in FAMILIES.values() for column in family} | {
    "error_y",
    "estimate",
    "distance",
}
SLOPED = {*RATES, *FAMILIES["measures"], "estimate"}
SIDES = {1: "left", -1: "right"}  # how a label right or left of a triangle is aligned


def symbol(name: str) -> str:
    """A column's name in a figure. p is drawn as αp, which has the size of μ and λ."""
    column = HEADS.get(name)
    if column is None or column.math is None:
        return column.text if column else name.replace("_", " ")
    scaled = r"(\alpha p)\|" if "delta" in column.math else r"\alpha p\|"
    return "$" + column.math.replace(r"p\|", scaled) + "$"


def _values(rows: Sequence[Row], name: str) -> Floats:
    """NaN for what cannot be drawn: a missing value, noise, or zero on a logarithmic axis."""
    of_objective = name in ("estimate", "distance")
    floor = "error_objective" if of_objective else name.replace("norm_", "difference_")

    def value(row: Row) -> float:
        if row["status"] != "converged" or row[name] is None:
            return np.nan
        if name in LOGARITHMIC and not significant(row | {floor: row[name]}, floor):
            return np.nan
        return float(row[name] * (row["alpha"] if name in ("norm_p", "difference_p") else 1))

    return np.array([value(row) for row in rows])


def draw_curves(ax: Any, curves: Sequence[Curve], title: str, by_cells: bool, length: str) -> None:
    """Columns against h or the cells, with triangles for the slopes that differences come near."""
    mixed, size = len({column for *_, column in curves}) > 1, "cells" if by_cells else "h"
    used: list[float] = []
    ends = []  # the finest piece of each curve that has a rate
    for index, (label, rows, column) in enumerate(curves):
        x, values = np.array([row[size] for row in rows], dtype=float), _values(rows, column)
        drawn = np.flatnonzero(np.isfinite(values))
        if mixed and not len(drawn) and any(row[column] is not None for row in rows):
            label += " (zero)"
        ax.plot(x, values, label=label, **style.series(index))
        used += list(x[drawn])
        if column in SLOPED and (order := _order(x, values, drawn, stride(rows), by_cells)):
            coarse, fine = drawn[-1] - stride(rows), drawn[-1]
            lowest = np.nanmin((values * (x[fine] / x) ** order)[coarse : fine + 1])
            ends.append((lowest, order, x[fine], x[coarse]))
    sizes = used or [row[size] for _, rows, _ in curves for row in rows if row[size]]
    (_cells_axis if by_cells else _mesh_size_axis)(ax, sizes)
    ax.set(title=title, xlabel="cells" if by_cells else style.headed("$h$", length))
    if not used:
        missing = "no values" if len(set(sizes)) > 1 else "no values:\nthere is only one level"
        known = any(row[column] is not None for _, rows, column in curves for row in rows)
        style.remark(ax, "zero, to the tolerance" if known else missing)
        ax.set_yticks([])
    elif curves[0][2] in LOGARITHMIC:
        ax.set_yscale("log")
        # A triangle for each order that has room below its curve; among chains, only the lowest.
        below, orders = 0.0, set()
        points = np.concatenate([line.get_xydata() for line in ax.lines])
        for value, order, fine, coarse in sorted(ends):
            room = value > 2.5 * below and not _crossed(points, order, fine, value, coarse)
            if order not in orders and room and (mixed or not below):
                _slope(ax, order, fine, value, coarse)
                orders.add(order)
            below = value
        _whole_decades(ax)


def _order(x: Floats, values: Floats, drawn: Ints, step: int, by_cells: bool) -> float | None:
    """The power of x that a curve comes nearest to, among those of √h, if its rate is steady."""
    rate = steady_rate(list(np.nan_to_num(values[: drawn[-1] + 1])), step) if len(drawn) else None
    if not rate:
        return None
    dimension = round(np.log2(x[drawn[-1]] / x[drawn[-1] - step])) if by_cells else 1
    return round(2 * rate * step) / 2 / (-dimension if by_cells else 1)


def _cells_axis(ax: Any, counts: list[float]) -> None:
    low, high = min(counts) / 1.4, max(counts) * 1.4
    ax.set(xscale="log", xlim=(low, high))
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    if high < 100 * low:  # too few powers of ten to read values from
        ax.set_xticks(ticks := [min(counts), max(counts)], [f"{count:,.0f}" for count in ticks])


def _mesh_size_axis(ax: Any, sizes: list[float]) -> None:
    used = sorted(sizes)
    ax.set(xscale="log", xlim=(used[0] / 1.3, used[-1] * 1.3))
    # Ticks at halvings, which are the levels themselves, and few enough to read.
    count = round(np.log2(used[-1] / used[0])) + 1
    ticks = [used[-1] / 2**k for k in range(0, count, 1 + count // 6)]
    ax.set_xticks(ticks, [f"{h:.2g}" for h in ticks])
    ax.set_xticks([], minor=True)


def _whole_decades(ax: Any) -> None:
    """Show at least a decade, so that a value that hardly changes looks flat."""
    low, high = ax.get_ylim()
    if high < 12 * low:
        middle = (low * high) ** 0.5
        ax.set_ylim(middle / 12**0.5, middle * 12**0.5)
    ax.yaxis.set_minor_formatter(ticker.NullFormatter())
    if high < 50 * low:  # too few powers of ten to read values from
        ax.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        ax.yaxis.set_major_formatter(lambda value, _: f"${style.number(value, 4)}$")


def _crossed(points: Floats, order: float, fine: float, value: float, coarse: float) -> bool:
    """Whether another curve runs through the place of a triangle."""
    x, y = points.T
    within = (x - fine) * (x - coarse) <= 0
    return bool((within & (y > 0.6 * value) & (y < 0.9 * value * (x / fine) ** order)).any())


def _slope(ax: Any, order: float, fine: float, value: float, coarse: float) -> None:
    near, far = fine * (coarse / fine) ** 0.2, fine * (coarse / fine) ** 0.8
    bottom = 0.72 * value * (near / fine) ** order
    top, side = bottom * (far / near) ** order, 1 if far > near else -1
    ax.plot([near, far, far, near], [bottom, bottom, top, bottom], color=style.GREY, lw=0.8)
    look = {"textcoords": "offset points", "va": "center", "color": style.GREY, "size": "small"}
    text = f"{order:g}" if side > 0 else str(Fraction(-order).limit_denominator(6))
    ax.annotate(text, (far, (bottom * top) ** 0.5), (3 * side, -1), ha=SIDES[side], **look)


def draw_sweep(ax: Any, key: str, groups: Mapping[str, Sequence[Row]], name: str) -> None:
    """A column against the values of a swept key, a curve for each value of the other keys."""
    values = list(dict.fromkeys(row["swept"][key] for rows in groups.values() for row in rows))
    numeric = all(isinstance(value, int | float) for value in values)
    for index, (label, rows) in enumerate(groups.items()):
        places = [row["swept"][key] if numeric else values.index(row["swept"][key]) for row in rows]
        points = sorted(zip(places, (row[name] for row in rows), strict=True))
        look = style.series(index) | ({} if numeric else {"linestyle": "none"})
        ax.plot(*zip(*points, strict=True), label=label, **look)
    if not numeric:
        labels = [wrapped(str(value), 20) for value in values]
        ax.set_xticks(range(len(values)), labels, rotation=30, ha="right", rotation_mode="anchor")
        ax.set_xlim(-0.5, len(values) - 0.5)
    elif min(values) > 0 and max(values) > 9.9 * min(values):
        ax.set_xscale("log")
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    else:
        ax.locator_params(axis="x", nbins=4)
        ax.xaxis.set_major_formatter(style.Numbers((-2, 4)))
    if name.endswith("_measure"):
        top = max(row[name] for rows in groups.values() for row in rows) or 1.0
        ax.set_ylim(-0.05 * top, 1.1 * top)
    ax.set(xlabel=key_label(key), title="objective $J$" if name == "objective" else symbol(name))
    ax.yaxis.set_major_formatter(style.Numbers())


def draw_l_curve(ax: Any, groups: Mapping[str, Sequence[Row]], misfit: str) -> None:
    """‖∇w‖ against the misfit as β varies. The first curve's points say which β they have."""
    for index, (label, own) in enumerate(groups.items()):
        rows = sorted(own, key=lambda row: row["beta"])
        points = [(row[misfit], row["norm_grad_w"]) for row in rows]
        ax.plot(*zip(*points, strict=True), label=label, **style.series(index))
    drawn = np.concatenate([line.get_xydata() for line in ax.lines])
    for axis, values, scale in zip(
        (ax.xaxis, ax.yaxis), drawn.T, ("xscale", "yscale"), strict=True
    ):
        if values.min() > 0:
            ax.set(**{scale: "log"})
            if values.max() < 50 * values.min():  # too few powers of ten to read values from
                near = values.max() < 5 * values.min()
                axis.set_major_locator(
                    ticker.MaxNLocator(4) if near else ticker.LogLocator(subs=(1, 2, 5))
                )
                axis.set_major_formatter(lambda value, _: f"${style.number(value, 6)}$")
            axis.set_minor_locator(ticker.NullLocator())
    ax.margins(0.14)
    ax.autoscale_view()
    last = np.full(2, np.inf)
    for row in sorted(next(iter(groups.values())), key=lambda row: row["beta"]):
        point = row[misfit], row["norm_grad_w"]
        place = ax.transAxes.inverted().transform(ax.transData.transform(point))
        if (np.abs(place - last) > (0.22, 0.06)).any():  # else it would cover the one before
            text = r"\beta = " * bool(np.isinf(last).all()) + style.number(
                row["beta"], 2, small=True
            )
            ax.annotate(f"${text}$", point, (4, 3), textcoords="offset points", size="small")
            last = place
    ax.set(ylabel=r"$\|\nabla w\|$", title="L-curve")


def key_label(key: str) -> str:
    return f"${math}$" if (math := math_of(key)) else wrapped(key)


def draw_starts(ax: Any, groups: Mapping[str, Sequence[Row]]) -> None:
    """How far each start ends above the best objective of its problem."""
    for index, (label, rows) in enumerate(groups.items()):
        best = min(row["objective"] for row in rows if row["solution"] == 1)
        excess = [0.0 if row["solution"] == 1 else row["objective"] - best for row in rows]
        starts = [row["start"] for row in rows]
        ax.plot(starts, excess, label=label, ls="none", **style.series(index))
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    ax.yaxis.set_major_formatter(style.Numbers())
    ax.set(xlabel="start", ylabel="objective above the best", title="local solutions")


def wrapped(text: str, width: int = 36) -> str:
    """Users' text, wrapped."""
    lines = textwrap.wrap(text, width, max_lines=3, placeholder=" ...")
    return "\n".join(map(style.literal, lines))
