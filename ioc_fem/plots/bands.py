"""Error bars as a shade around a curve."""

from typing import Any

import numpy as np

from ioc_fem.arrays import Floats

OPEN = {"alpha": 0.07, "linewidth": 0}
CLOSED = {"alpha": 0.3, "linewidth": 0}


def shade(ax: Any, x: Floats, bands: list[tuple[Floats, Floats, Any]], label: bool = False) -> None:
    """Each band has its ends and its colour. A paler shade runs off the axes at an open end."""
    ends = np.concatenate([ax.get_ylim(), *(np.r_[low, high] for low, high, _ in bands)])
    bottom, top = ends[np.isfinite(ends)].min(), ends[np.isfinite(ends)].max()
    margin = (top - bottom or 1.0) * (0.15 if np.isinf(ends).any() else 0.03)
    for low, high, colour in bands:
        is_open, limits = np.isinf(high - low), (bottom - margin, top + margin)
        near = is_open | np.r_[is_open[1:], False] | np.r_[False, is_open[:-1]]
        low, high = np.clip(low, *limits), np.clip(high, *limits)
        ax.fill_between(x, low, high, ~is_open, color=colour, label="95 %" * label, **CLOSED)
        if is_open.any():
            ax.fill_between(x, low, high, near, color=colour, label="open" * label, **OPEN)
            for end in (own for own in (low, high) if (is_open & ~np.isin(own, limits)).any()):
                limit = np.where(near & ~np.isin(end, limits), end, np.nan)
                ax.plot(x, limit, color=colour, linewidth=0.6, linestyle=":")
    ax.set_ylim(bottom - margin, top + margin)
