"""A set of single measurements beside the model's values."""

from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_rgba
from matplotlib.ticker import MaxNLocator

from ioc_fem.arrays import Floats, Ints
from ioc_fem.geometry.components import base_of
from ioc_fem.geometry.cylinder import Cylinder, one_signal
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.model.observations.set_fit import SetFit
from ioc_fem.plots import style
from ioc_fem.plots.cross_section import Cut, drawn_corners, section_of, view
from ioc_fem.plots.field_panel import add_colour_bar, label_line, paint
from ioc_fem.plots.quantities import Range

MOST_POINTS = 20_000  # more would only hide each other
MOST_BARS = 150
LABEL = r"residual / $\sigma$"


def draw_agreement(ax: Any, fit: SetFit, word: str = "fitted") -> None:
    """Measured against fitted values, which agree on the diagonal."""
    rows, data = _shown(fit), fit.data
    x, y, wild = fit.fitted[rows], data.sample.values[rows], fit.outliers[rows]
    ax.axline((x[0], x[0]), slope=1, color=style.GREY, linewidth=0.7, zorder=1)
    if len(rows) <= MOST_BARS and data.knows_sigma:
        sigma = data.deviations[rows]
        ax.vlines(x, y - sigma, y + sigma, color=_colours(fit, rows), linewidth=0.6)
    look = {"s": _area(len(rows)) / 3, "linewidths": 0, "rasterized": len(rows) > 2000}
    numbers = data.sample.numbers[rows]
    for number in (present := np.unique(numbers)):
        own, label = ~wild & (numbers == number), f"${data.of}[{number}]$" * (len(present) > 1)
        ax.scatter(
            x[own], y[own], color=_colours(fit, rows[numbers == number][:1]), label=label, **look
        )
    if wild.any():
        cross = {"marker": "x", "s": 16 * style.zoom() ** 2, "linewidths": 0.9}
        ax.scatter(x[wild], y[wild], color=style.VERMILION, label="outlier", **cross)
    if wild.any() or 1 < len(present) <= 8:
        ax.legend(fontsize="x-small", handletextpad=0.1, borderpad=0.3, loc="best")
    ax.set_xlabel(style.headed(f"{word} ${data.of}$", data.unit))
    ax.set_ylabel(style.headed(f"measured ${data.of}$", data.unit))
    name = style.literal(fit.label if len(fit.label) < 20 else fit.label[:18] + "…")
    ax.set_title(rf"{name}: $\chi^2/N = {style.number(fit.chi_square)}$")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(style.Numbers())


def draw_residuals(ax: Any, fit: SetFit, mesh: Mesh, cut: Cut = None) -> None:
    """By place, or by time. In 3D all points are projected onto the slice."""
    rows = _shown(fit)
    r, wild, points = fit.residuals[rows], fit.outliers[rows], fit.data.sample.points[rows]
    mesh = one_signal(mesh) if isinstance(mesh, Cylinder) else base_of(mesh)
    places = view(mesh, points)[0]
    ax.set_title(LABEL + ", projected" * (mesh.dimension == 3))
    if mesh.dimension == 1:
        ax.axhline(0, color=style.GREY, linewidth=0.7)
        colours = np.where(wild[:, None], [to_rgba(style.VERMILION)], _colours(fit, rows))
        ax.scatter(
            places[:, 0], r, _area(len(r)) / 3, colours, linewidths=0, rasterized=len(r) > 2000
        )
        ax.set_xlim(drawn_corners(mesh).min(), drawn_corners(mesh).max())
        label_line(ax, mesh)
        return
    section = section_of(mesh, cut)
    places = places if section.plane is None else np.delete(places, section.plane[0], 1)
    if np.ptp(numbers := fit.data.sample.numbers[rows]):  # they would hide each other
        step = np.ptp(section.box[0]) * min(0.04, 0.45 / len(rows) ** 0.5)
        places[:, 0] += step * (numbers - numbers.mean())
        ax.set_title(ax.get_title() + ", components in a row")
    reach = _reach(r[~wild] if not wild.all() else r, fit.data.knows_sigma)
    beyond = ("neither", "min", "max", "both")[int(r.min() < -reach) + 2 * int(r.max() > reach)]
    scale = ScalarMappable(Normalize(-reach, reach), style.DIVERGING)
    paint(ax, section, np.full(len(mesh.cells), np.nan), scale)
    look = {"clip_on": False, "zorder": 3, "rasterized": len(r) > 2000}
    edge = {"edgecolors": style.GREY, "linewidths": 0.3 * (len(r) <= 2000)}
    ax.scatter(*places.T, _area(len(r)), r, cmap=scale.cmap, norm=scale.norm, **edge, **look)
    ring = {"facecolors": "none", "edgecolors": style.ink(), "linewidths": 0.8}
    ax.scatter(*places[wild].T, 2 * _area(len(r)) + 25 * style.zoom() ** 2, **ring, **look)
    add_colour_bar(ax, section, scale, Range(-reach, reach, False, beyond), None, None)


def _shown(fit: SetFit) -> Ints:
    """A random share of a large set, and its worst rows. Of a small set those lie on top."""
    count = len(fit.fitted)
    rows = np.arange(count)
    if count > MOST_POINTS:
        rows = np.union1d(np.random.default_rng(0).choice(count, MOST_POINTS), fit.worst(100))
    return rows[np.argsort(np.abs(fit.residuals[rows]))] if count <= 2000 else rows


def _colours(fit: SetFit, rows: Ints) -> Floats:
    """One for each component of the set. Vermilion is for outliers."""
    order = np.unique(fit.data.sample.numbers, return_inverse=True)[1]
    return np.array([to_rgba(style.colour(k + (k > 0))) for k in range(order.max() + 1)])[
        order[rows]
    ]


def _reach(residuals: Floats, knows_sigma: bool) -> float:
    return max(float(np.quantile(np.abs(residuals), 0.99)), 3.0 * knows_sigma) or 1.0


def _area(count: int) -> float:
    return float(np.clip(6000 / count, 3, 45)) * style.zoom() ** 4
