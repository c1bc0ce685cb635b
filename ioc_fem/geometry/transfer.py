"""Carry cell and vertex values between a mesh and a finer one of the same domain."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ioc_fem.arrays import Floats, Ints, Sparse
from ioc_fem.geometry.location import locate
from ioc_fem.geometry.mesh import Mesh, Refinement


@dataclass(frozen=True, eq=False)
class Transfer:
    """Exact where `fine` refines `coarse`; otherwise it samples at centroids and vertices."""

    coarse: Mesh
    fine: Mesh

    def cell_values(self, values: Floats) -> Floats:
        """A P0 function of the coarse mesh, on the fine one."""
        return values[self.parents]

    def vertex_values(self, values: Floats) -> Floats:
        """A P1 function of the coarse mesh, on the fine one."""
        return np.asarray(self._interpolation @ values)

    @cached_property
    def parents(self) -> Ints:
        """The coarse cell of each fine cell."""
        if step := self._refinement:
            return step.parents
        return locate(self.coarse, self.fine.centroids, exhaustive=False).cells

    @cached_property
    def _interpolation(self) -> Sparse:
        if step := self._refinement:
            return step.prolongation
        return locate(self.coarse, self.fine.points, exhaustive=False).interpolation()

    @property
    def _refinement(self) -> Refinement | None:
        step = self.fine.coarser
        return step if isinstance(step, Refinement) and step.coarse.same_as(self.coarse) else None
