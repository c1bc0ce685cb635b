"""The meshes of one chain, and the indicator on each."""

from collections.abc import Sequence
from typing import Any

from ioc_fem.plots.field_panel import panel_size
from ioc_fem.plots.figure_spec import FigureSpec
from ioc_fem.plots.mesh_panel import draw_indicator, draw_mesh, indicator
from ioc_fem.plots.result_figures import stamp
from ioc_fem.plots.style import legend_beside
from ioc_fem.results.result import Result

ROWS = {"meshes": ("mesh", "eta"), "mesh": ("mesh",), "eta": ("eta",)}
MOST_LEVELS = 4
CAPTION = (
    "The meshes, and each cell's share η of the estimated error, on one logarithmic scale. Local "
    "refinement evens it out."
)


def meshes_spec(results: Sequence[Result], name: str, **options: Any) -> FigureSpec:
    rows, cut, results = ROWS[name], options.get("cut"), results[-MOST_LEVELS:]
    for result in results if "eta" in rows else ():
        indicator(result)  # refuse before a window opens

    def panel(ax: Any, result: Result, row: str) -> None:
        if row == "mesh":
            draw_mesh(ax, result.problem.mesh, **(options if name == "mesh" else {"cut": cut}))
        else:
            own: dict[str, Any] = {"colorbar": result is results[-1]} | options
            draw_indicator(ax, result, results, **own)
        stamp(ax, result)

    def overlay(*axes: Any) -> None:
        for ax, row in zip(axes, rows, strict=True):
            for result in results:
                panel(ax, result, row)
                ax.lines[-1].set(label=f"{len(result.u):,} cells")
        legend_beside(axes[-1])

    def grid(*axes: Any) -> None:
        for index, ax in enumerate(axes):
            i, j = divmod(index, len(results))
            panel(ax, results[j], rows[i])
            ax.set_ylabel("" if j else ax.get_title().replace(", ", "\n"))
            ax.set_title("" if i else f"{len(results[j].u):,} cells")
            ax.set(xlabel="", xticks=[], yticks=[])

    if results[-1].mesh.dimension == 1:
        return FigureSpec(name, CAPTION, overlay, (3.2, 2.2), 1, len(rows), stacks=True)
    width, height = panel_size(results[-1].mesh, cut)
    return FigureSpec(name, CAPTION, grid, (1.15 * width, 1.15 * height), len(rows), len(results))
