"""The solver's residual, step by step."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator, NullLocator

from ioc_fem.plots import style
from ioc_fem.results.result import Result


def draw_history(ax: Any, results: Sequence[Result]) -> None:
    """A curve per mesh, one after another. A star is the residual recomputed from the answer."""
    colours: dict[int, int] = {}
    done = 0
    for result in results:
        for cells, group in groupby(result.history, lambda step: step.cells):
            residuals = _visible([step.residual for step in group])
            label = None if cells in colours else f"{cells:,} cells"
            look = style.series(colours.setdefault(cells, len(colours)))
            look.update(markersize=3, fillstyle="full", markevery=1 + len(residuals) // 100, lw=1)
            ax.plot(done + 1 + np.arange(len(residuals)), residuals, label=label, **look)
            done += len(residuals)
        label = "answer" if result is results[-1] else None
        answer = _visible([result.residuals.largest])
        ax.plot([done], answer, "*", color=style.ink(), markersize=8, label=label)
    solver = results[-1].problem.solver
    if solver.method == "auto":  # the paper's methods stop by a test of their own
        ax.axhline(solver.tolerance, color=style.GREY, ls="--", lw=0.8, label="tolerance")
    ax.set(yscale="log", xlabel="step", ylabel="residual", title="solver history")
    ax.set_xlim(-0.02 * done - 0.2, 1.03 * done + 0.5)
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    ax.yaxis.set_minor_locator(NullLocator())
    style.legend_beside(ax, fontsize="small")


def _visible(residuals: list[float]) -> Any:
    """An exact zero sits at rounding level, since the axis is logarithmic."""
    return np.where(np.isfinite(residuals), np.maximum(residuals, 1e-17), np.nan)
