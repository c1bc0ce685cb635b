"""A whole figure, on the screen, in the user's own axes, or as a file."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from io import BytesIO
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator

from ioc_fem.errors import InputError
from ioc_fem.notebook import show_once

SCREEN_DPI, PRINT_DPI = 130, 300
GAP = 0.16  # inches between the labels of neighbouring panels
FITTINGS = 4  # labels change with the size of their panel, so one try may miss a given width
# Without a date, the same result gives the same file.
_OPTIONS: dict[str, dict[str, Any]] = {
    "png": {"pil_kwargs": {"compress_level": 3}},
    "pdf": {"metadata": {"CreationDate": None}},
    "svg": {"metadata": {"Date": None}},
}


class _Canvas(FigureCanvasAgg):
    """Keeps formulas and sizes of text when a new size of the figure brings a new renderer."""

    _first: Any = None

    def get_renderer(self) -> Any:
        renderer = super().get_renderer()  # type: ignore[no-untyped-call]
        if self._first is None:
            self._first = renderer.mathtext_parser, cache(renderer.get_text_width_height_descent)
        renderer.mathtext_parser, renderer.get_text_width_height_descent = self._first
        return renderer


class _Figure(Figure):
    """Saves TrueType fonts, since journals refuse Type 3."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with mpl.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(*arguments, **options)


@dataclass(frozen=True)
class FigureSpec:
    """A grid of axes, and how to fill them. The report shows those that have a caption."""

    name: str
    caption: str
    draw: Callable[..., object]  # takes each Axes as an argument
    panel: tuple[float, float] = (3.6, 2.7)  # inches, without labels, for a font of 10 points
    rows: int = 1
    columns: int = 1
    projection: str | None = None
    stacks: bool = False  # in a narrow figure, the panels go below each other

    def show(self, ax: Any = None) -> Any:
        """Draw into `ax`, or into a new pyplot figure. Gives the Axes, or the Figure of several."""
        count = self.rows * self.columns
        if ax is None:
            import matplotlib.pyplot as plt

            size = self._size(1.1, 0.7)
            figure = plt.figure(figsize=size, layout="constrained", FigureClass=_Figure)
            axes = self._axes(figure)
        else:
            axes = list(np.ravel(np.array(ax, dtype=object)))
        if len(axes) != count:
            raise InputError(f"ax: the figure {self.name!r} needs {count} axes, got {len(axes)}")
        if self.projection and axes[0].name != self.projection:
            raise InputError(f"ax: the figure {self.name!r} needs projection={self.projection!r}")
        self.draw(*axes)
        if ax is None and any(bar.get_ylabel() for own in axes for bar in own.child_axes):
            figure.set_figwidth(figure.get_figwidth() + 0.4 * self.columns)  # for the units
        show_once(axes[0].figure)
        return axes[0] if count == 1 else axes[0].figure

    def render(self, formats: set[str], width: float | None = None) -> dict[str, bytes]:
        """The figure as a file in each format, made without pyplot. `width` is in inches."""
        if width and self.stacks and self.columns > max(1, width / 2):
            return replace(self, rows=self.rows * self.columns, columns=1).render(formats, width)
        files = {}
        with mpl.rc_context(_for_print(width / self.columns) if width else None):
            figure = self._fitted(width) if width else self._laid_out(1.0, SCREEN_DPI)
            for suffix in formats:
                dpi = figure.dpi if suffix == "png" else PRINT_DPI
                figure.savefig(stream := BytesIO(), format=suffix, dpi=dpi, **_OPTIONS[suffix])
                files[suffix] = stream.getvalue()
        return files

    def _fitted(self, width: float) -> Figure:
        """The panels take what the labels leave of the width."""
        own, scale = self._size(0, 0)[0], 0.7 * width / self._size(0, 0)[0]
        for _ in range(FITTINGS):
            figure = self._laid_out(scale, PRINT_DPI)
            if abs(spare := width - figure.get_figwidth()) < 0.005 * width:
                break
            scale = max(scale + spare / own, 0.25 * width / own)
        figure.set_figwidth(width)
        return figure

    def _laid_out(self, scale: float, dpi: int) -> Figure:
        width, height = self._size(0, 0)
        figure = _Figure(figsize=(scale * width, scale * height), dpi=dpi)
        canvas = _Canvas(figure)
        figure.set_layout_engine("none")
        axes = self._axes(figure, left=0, right=1, bottom=0, top=1, wspace=0, hspace=0)
        self.draw(*axes)
        for ax in axes if self.projection is None else ():
            _settle(ax)
        self._spread(figure, canvas.get_renderer(), axes)
        return figure

    def _size(self, beside: float, below: float) -> tuple[float, float]:
        zoom = max(1.0, mpl.rcParams["font.size"] / 10)
        width, height = self.panel[0] + beside, self.panel[1] + below
        return zoom * width * self.columns, zoom * height * self.rows

    def _axes(self, figure: Figure, **spacing: float) -> list[Any]:
        grid = figure.add_gridspec(self.rows, self.columns, **spacing)
        return list(grid.subplots(squeeze=False, subplot_kw={"projection": self.projection}).flat)

    def _spread(self, figure: Figure, renderer: Any, axes: list[Any]) -> None:
        """Move the panels apart until their labels fit, and size the figure around them.

        No panel changes its size, so one measurement is enough. Matplotlib's layout engines take
        several, and those are most of the time that a figure costs.
        """
        outer = np.array([ax.get_tightbbox(renderer).extents for ax in axes]) / figure.dpi
        inner = np.array([ax.bbox.extents for ax in axes]) / figure.dpi
        for ax in axes if self.projection is None else ():
            for axis in (ax.xaxis, ax.yaxis):  # where they were measured, so as not to do it again
                place = axis.label.get_transform().transform(axis.label.get_position())
                axis.set_label_coords(*ax.transAxes.inverted().transform(place))
        sizes, centres = inner[:, 2:] - inner[:, :2], (inner[:, 2:] + inner[:, :2]) / 2
        reach = np.abs(outer - np.tile(centres, 2)).reshape(self.rows, self.columns, 4)
        reach += GAP / 2 * min(1, mpl.rcParams["font.size"] / 10) ** 2
        left, right = reach[..., 0].max(axis=0), reach[..., 2].max(axis=0)
        below, above = reach[::-1, :, 1].max(axis=1), reach[::-1, :, 3].max(axis=1)
        x, y = np.cumsum(left + right), np.cumsum(below + above)
        whole = np.array([x[-1], y[-1]])
        figure.set_size_inches(*whole)
        places = np.dstack(np.meshgrid(x - right, (y - above)[::-1])).reshape(-1, 2)
        for ax, centre, size in zip(axes, places, sizes, strict=True):
            ax.set_position([*(centre - size / 2) / whole, *size / whole])


def _for_print(inches: float) -> Any:
    """Text of 6 to 8 points for a panel of this width, and lines to match; but the user's own."""
    share = float(np.clip(0.4 + 0.2 * inches, 0.6, 0.8))
    sizes = ["font.size", "lines.linewidth", "axes.linewidth", "axes.titlepad", "axes.labelpad"]
    sizes += [f"{axis}tick.major.{name}" for axis in "xy" for name in ("size", "width", "pad")]
    now: Any = mpl.rcParams
    default: Any = mpl.rcParamsDefault
    wanted = {key: share * now[key] for key in sizes} | {"axes.titlesize": "medium"}
    return {key: value for key, value in wanted.items() if now[key] == default[key]}


def _settle(ax: Any) -> None:
    """Fix the ticks of axes that no one will zoom. Matplotlib would search for them again at each
    measurement, make some outside the view, and measure their labels to place an empty one."""
    for axis in (ax.xaxis, ax.yaxis):
        low, high = sorted(axis.get_view_interval())
        slack, ticks = 1e-9 * (high - low), axis.get_majorticklocs()
        if axis.get_scale() == "linear" and not isinstance(axis.get_major_locator(), FixedLocator):
            axis.set_major_locator(
                FixedLocator([t for t in ticks if low - slack <= t <= high + slack])
            )
        if not axis.label.get_text():
            axis.set_label_coords(0.5, 0.5)
    for bar in ax.child_axes:
        _settle(bar)
