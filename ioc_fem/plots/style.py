"""Colours and labels. Nothing here changes `rcParams` or the backend."""

import re
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.ticker import ScalarFormatter

from ioc_fem.csv_text import printable
from ioc_fem.plots.escaping import latex
from ioc_fem.results import sources

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE, VERMILION, GREEN, PURPLE = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
ORANGE, SKY, GREY, PALE = "#E69F00", "#56B4E9", "#777777", "#E6E6E6"
MISSING = "#9A9A9A"  # where nothing was observed
# For the size of a vector. It stays so light that dark arrows show.
SIZES = ListedColormap(mpl.colormaps["YlGnBu"](np.linspace(0, 0.68, 256)))
DIVERGING = "RdBu_r"
MARKERS = "osD^vP*X"


def colour(index: int) -> Any:
    """A colour of the user's cycle if they have set one, and else of the safe palette."""
    cycle = mpl.rcParams["axes.prop_cycle"]
    safe = [BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, "black", GREY]
    own = cycle != mpl.rcParamsDefault["axes.prop_cycle"] and cycle.by_key().get("color")
    colours = own or safe
    return colours[index % len(colours)]


def series(index: int) -> dict[str, Any]:
    """Colour and marker both tell curves apart, also in grey. Open markers hide no other."""
    turn = index + index // len(MARKERS)
    marker = {"marker": MARKERS[turn % len(MARKERS)], "markersize": (6 if index else 4.5) * zoom()}
    return {"color": colour(index), "fillstyle": "none" if index else "full", **marker}


def ink() -> Any:
    """The colour of outlines, which suits the user's background."""
    return mpl.rcParams["text.color"]


def literal(text: str) -> str:
    """Users' text as a label, so that neither mathtext nor TeX reads it as markup."""
    return latex(text) if mpl.rcParams["text.usetex"] else printable(text).replace("$", r"\$")


def headed(label: str, unit: str) -> str:
    """A label of ours with a user's unit."""
    return sources.headed(label, literal(unit)).strip()


def axis_label(symbol: str, unit: str) -> str:
    """For values. Without a unit, the panel's title says all."""
    return unit and headed(symbol and f"${symbol}$", unit)


def legend_beside(ax: Any, title: str | None = None, handles: Any = None, **look: Any) -> None:
    """Labels are given by hand: Matplotlib would drop one that starts with an underscore."""
    handles = handles or [line for line in ax.lines if not line.get_label().startswith("_child")]
    labels = [re.sub("^_", " _", handle.get_label()) for handle in handles]
    place = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "frameon": False}
    ax.legend(handles, labels, title=title, alignment="left", **place, **look)


class Numbers(ScalarFormatter):
    """Ticks with a common power of ten. Only that goes through mathtext, which is slow."""

    def __init__(self, limits: tuple[int, int] = (-3, 4)) -> None:
        super().__init__()
        self.set_powerlimits(limits)

    def get_offset(self) -> str:
        before = self.get_useMathText()
        self.set_useMathText(True)
        text = super().get_offset()
        self.set_useMathText(before)
        return text


def remark(ax: Any, text: str) -> None:
    """Say in the middle of a panel why there is nothing else to see."""
    box = {"facecolor": mpl.rcParams["axes.facecolor"], "edgecolor": "none", "alpha": 0.85}
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", bbox=box)


def warn(ax: Any, text: str, height: float = 0.97) -> None:
    """A stamp within the panel, so that it stays when the figure is cropped."""
    box = {"facecolor": "white", "edgecolor": VERMILION, "alpha": 0.85, "pad": 2 * zoom() ** 2}
    size = "x-small" if narrow(ax) else "small"
    look = {"color": VERMILION, "size": size, "bbox": box | {"lw": 0.8 * zoom()}, "zorder": 10}
    write = getattr(ax, "text2D", ax.text)
    write(0.5, height, text, transform=ax.transAxes, ha="center", va="top", **look)


def narrow(ax: Any) -> bool:
    """Whether the panel has room for only a few words in a line."""
    return bool(ax.bbox.width / ax.figure.dpi < 1.6 * zoom())


def zoom() -> float:
    """Markers keep their proportion to the text."""
    return float(mpl.rcParams["font.size"] / 10)


def number(value: float, digits: int = 3, small: bool = False) -> str:
    """A number for mathtext. If `small`, one below 0.01 gets a power of ten too."""
    mantissa, _, exponent = f"{value:.{digits}g}".partition("e")
    if small and 0 < abs(value) < 0.01:
        mantissa, _, exponent = f"{value:.{digits - 1}e}".partition("e")
        mantissa = f"{float(mantissa):g}"
    if not exponent:
        return mantissa
    factor = {"1": "", "-1": "-"}.get(mantissa, rf"{mantissa} \times ")
    return f"{factor}10^{{{int(exponent)}}}"
