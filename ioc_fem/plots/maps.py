"""A panel of a result by its name: a field, or a map of sets."""

from typing import Any

from ioc_fem.plots import hatching
from ioc_fem.plots.field_panel import draw_field
from ioc_fem.plots.quantities import quantity
from ioc_fem.plots.set_panels import draw_s_fails, draw_sets
from ioc_fem.results.result import Result

MAPS = {"sets": draw_sets, "s_fails": draw_s_fails}


def draw_map(ax: Any, result: Result, name: str, **options: Any) -> None:
    if name in MAPS:
        MAPS[name](ax, result, **options)
        return
    hatched = options.pop("hatch", True) and name == "w"
    hatched &= not (result.error_bars and result.mesh.dimension == 1)  # a shade says more
    draw_field(ax, quantity(result, name), **options)
    if hatched:
        hatching.hatch(ax, result, options.get("cut"), options.get("colorbar", True))


def options_for(name: str, options: dict[str, Any]) -> dict[str, Any]:
    """Of the options for a whole figure, those that apply to one panel. Sets have fixed colours."""
    return {k: v for k, v in options.items() if name not in MAPS or k in ("cut", "colorbar")}
