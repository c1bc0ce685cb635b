"""Where a result in three dimensions is cut open."""

from typing import Any

import numpy as np

from ioc_fem.geometry.components import base_of, count_of
from ioc_fem.geometry.cylinder import Cylinder, space_of
from ioc_fem.operators.elasticity import Elasticity
from ioc_fem.plots.cross_section import AXES, Cut, Moment
from ioc_fem.plots.quantities import mesh_of
from ioc_fem.results.result import Result, each_of


def is_solid(result: Result, name: str) -> bool:
    return base_of(space_of(mesh_of(result, name))).dimension == 3


def with_cut(result: Result, options: dict[str, Any]) -> dict[str, Any]:
    """One cut for all panels of an elastic body: across the shorter of the two axes along which
    it moves least, so that its movement shows."""
    problem = result.problem
    if options.get("cut") or problem.mesh.dimension < 3 or type(problem.operator) is not Elasticity:
        return options
    if (y := each_of(result)[0].y) is None or y.size != 3 * len(problem.mesh.points):
        return options
    least = np.argsort(np.abs(y).reshape(-1, 3).max(axis=0))[:2]
    return options | {"cut": AXES[least[np.argmin(problem.mesh.extent[least])]]}


def through_peak(result: Result) -> list[Cut]:
    """Three planes through the middle of the cell in which |w| is largest, as its step ends."""
    mesh, sizes = base_of(result.mesh), np.abs(result.w).reshape(-1, count_of(result.mesh))
    sizes = np.nan_to_num(np.linalg.norm(sizes, axis=1))[mesh.cells].mean(axis=1)
    near = np.flatnonzero(sizes >= sizes.max() - 0.02 * np.ptp(sizes))
    centres = mesh.frame.to_file(mesh.centroids[near])  # of a plateau, the most central cell
    point = centres[np.argmin(np.linalg.norm(centres - centres.mean(axis=0), axis=1))].tolist()
    cuts = list(zip(AXES, point, strict=False))
    return [
        Moment(point[-1] + mesh.dt / 2, cut) if isinstance(mesh, Cylinder) else cut for cut in cuts
    ]
