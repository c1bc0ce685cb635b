"""u is constant on each cell of `problem.control_mesh`, and w is linear along its edges."""

from dataclasses import replace

from ioc_fem.core.constraints import Box
from ioc_fem.model.bound_data import discretise_bounds
from ioc_fem.model.controls import ControlSpace
from ioc_fem.model.prior import layout_of, prior_of
from ioc_fem.model.roughness import sizes_of
from ioc_fem.model.statement import Statement


def on_cells(problem: Statement) -> ControlSpace:
    spaces = (layout := layout_of(problem)).spaces
    bounds, prior = discretise_bounds(problem, layout), prior_of(problem, layout)
    if layout.w_0 is not None:
        layout, box = replace(layout, w_box=bounds.w), bounds.w
        bounds = replace(bounds, w=Box(box.lower - layout.offset, box.upper - layout.offset))
    order = 1 if layout.known else int(problem.smoothness)
    sizes, pattern = sizes_of(spaces, order), spaces if order == 1 else None
    return ControlSpace(spaces.m, spaces.lumped, spaces.P, prior, bounds, sizes, pattern, layout)
