"""Warnings for a layer or a peak in a formula or function that is narrower than the cells.

Quadrature sees such a feature by chance or not at all, and no residual shows that. So a field is
probed at many more points, and compared with the level that the cells around each point have.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.fem.fields import Expression, Function, Piecewise
from ioc_fem.fem.quadrature import Samples, describe_point, rule
from ioc_fem.fem.spaces import Spaces
from ioc_fem.geometry.mesh import Mesh

# Points in all, and at least one in each cell. A function may be written for one point at a time.
FORMULA_PROBES, FUNCTION_PROBES = 2**17, 2**14
ABOVE = 4  # how many times the level around it a value must be, to stand out
SHARE = 0.1  # of the field's integral that must lie in such values, for a warning
REMEDY = "so the state may be far off; refine the mesh there, or mesh its edges"


def of_peak(field: Any, spaces: Spaces, key: str) -> Iterator[str]:
    """For a field that acts by its integral, as a source does."""
    if (probed := _Probed.of(field, spaces)) and (where := probed.standing_out(inverse=False)):
        yield f"{key}: has a peak or a layer that is narrower than the cells, {where}, {REMEDY}"


def of_layer(diffusion: Any, spaces: Spaces, key: str) -> Iterator[str]:
    """A thin conductor acts by the integral of κ, and a thin insulator by that of 1/κ."""
    fields = [diffusion]
    if isinstance(diffusion, list):
        fields = [row[i] for i, row in enumerate(diffusion)]
    for probed in filter(None, (_Probed.of(field, spaces) for field in fields)):
        if where := probed.standing_out(inverse=True) or probed.standing_out(inverse=False):
            yield f"{key}: has a layer that is thinner than the cells, {where}, {REMEDY}"
            return


@dataclass(frozen=True, eq=False)
class _Probed:
    """A field's values [point, cell]: at the quadrature points, and at the probes."""

    field: Expression | Function
    samples: Samples
    barycentric: Floats  # of the probes, [corner, point, cell]
    values: Floats

    @classmethod
    def of(cls, field: Any, spaces: Spaces) -> Self | None:
        mesh = spaces.mesh
        is_formula = isinstance(field, Expression) and field.formula.variables
        if not (is_formula or isinstance(field, Function)):
            return None
        total = FORMULA_PROBES if is_formula else FUNCTION_PROBES
        count, each = len(mesh.cells), max(total // len(mesh.cells), 1)
        places = _even_points(mesh.dimension).take(np.arange(count * each), axis=1, mode="wrap")
        barycentric = places.reshape(-1, count, each).transpose(0, 2, 1)
        with suppress(Exception):  # a function need not be defined at more points than it must
            samples = Samples(spaces, field.in_cells(mesh, rule(mesh.dimension)[0]))
            return cls(field, samples, barycentric, _at(field, mesh, barycentric))
        return None

    def standing_out(self, *, inverse: bool) -> str:
        """Where the field, or its `inverse`, stands out most; empty if that is of little weight."""
        mesh, sampled = self.samples.spaces.mesh, np.abs(self.samples.values)
        with np.errstate(all="ignore"):
            sizes = np.abs(1 / self.values if inverse else self.values)
        sizes = np.nan_to_num(sizes, posinf=0)
        if not (
            sizes > ABOVE * (1 / sampled.max(axis=0) if inverse else sampled.min(axis=0))
        ).any():
            return ""
        # The equation has the cell means of κ, so an insulator counts only where it fills a cell.
        level = _around(mesh, 1 / self.samples.means() if inverse else np.median(sampled, axis=0))
        least = SHARE * sizes.sum(axis=0) @ mesh.measures
        excess = np.maximum(sizes - ABOVE * level, 0) * mesh.measures
        if inverse and excess.sum() > least:  # a κ that falls linearly to 0 on an axis is no layer
            with np.errstate(all="ignore"):
                corners = self.field.in_cells(mesh, np.eye(mesh.dimension + 1))
                excess *= ~(np.einsum("ic,ipc->pc", corners, self.barycentric) * sizes <= ABOVE)
        if not excess.sum() > least:
            return ""
        point, cell = np.unravel_index(np.argmax(excess), excess.shape)
        place = self.barycentric[:, point, cell] @ mesh.coordinates[mesh.cells[cell]]
        return f"with the value {self.values[point, cell]:.3g} {describe_point(place)}"


def _at(field: Expression | Function, mesh: Mesh, barycentric: Floats) -> Floats:
    points = np.einsum("ipc,cix->xpc", barycentric, mesh.coordinates[mesh.cells])
    if not (isinstance(field, Piecewise) and field.mesh.same_as(mesh)):
        return field.at(points.reshape(3, -1).T).reshape(points.shape[1:])
    masks = ((name, field.mesh.regions.mask(name)) for name in field.formula.regions)
    x, y, z = points
    return field.formula(x, y, z, {name: np.broadcast_to(mask, x.shape) for name, mask in masks})


def _around(mesh: Mesh, values: Floats) -> Floats:
    """For each cell, the largest value within two rings of cells."""
    for _ in range(2):
        at_vertices = np.zeros(len(mesh.points))
        for corner in mesh.cells.T:
            np.maximum.at(at_vertices, corner, values)
        values = at_vertices[mesh.cells.T].max(axis=0)
    return values


@cache
def _even_points(dimension: int) -> Floats:
    """Barycentric columns, of which any run fills the simplex evenly: multiples of irrationals."""
    cube = np.outer(np.sqrt([2, 3, 5][:dimension]), np.arange(1, FORMULA_PROBES + 1)) % 1
    return np.diff(np.sort(cube, axis=0), axis=0, prepend=0, append=1)
