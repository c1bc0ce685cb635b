"""u is constant on each cell of `problem.control_mesh`, and w is linear along its edges."""

from dataclasses import replace

import numpy as np

from ioc_fem.core.constraints import Box
from ioc_fem.core.sizes import Sizes
from ioc_fem.fem.spaces import Spaces
from ioc_fem.geometry.components import count_of
from ioc_fem.geometry.cylinder import Cylinder, space_of
from ioc_fem.model.bound_data import discretise_bounds
from ioc_fem.model.controls import ControlSpace
from ioc_fem.model.prior import layout_of, prior_of
from ioc_fem.model.statement import Statement


def on_cells(problem: Statement) -> ControlSpace:
    spaces = (layout := layout_of(problem)).spaces
    bounds, prior = discretise_bounds(problem, layout), prior_of(problem, layout)
    if layout.w_0 is not None:
        layout, box = replace(layout, w_box=bounds.w), bounds.w
        bounds = replace(bounds, w=Box(box.lower - layout.offset, box.upper - layout.offset))
    sizes = sizes_of(spaces)
    return ControlSpace(spaces.m, spaces.lumped, spaces.P, prior, bounds, sizes, spaces, layout)


def sizes_of(spaces: Spaces) -> Sizes:
    mesh, volume, vertices = spaces.mesh, spaces.m.sum(), len(spaces.interior)
    gradients = space_of(mesh).gradients
    widths = np.einsum("idc,idc->c", gradients, gradients)
    if isinstance(mesh, Cylinder):  # K sees time as a length, over the root of its weight
        widths = mesh.each_step(widths) + np.repeat(
            2 * mesh.time_weight / mesh.lengths**2, len(widths)
        )
        volume /= mesh.time_weight**0.5 * count_of(mesh)
    else:
        volume /= count_of(mesh)
    widths = 2 / widths
    return Sizes(mesh.dimension, volume, vertices, spaces.m, widths, mesh.centroids, mesh.extent)
