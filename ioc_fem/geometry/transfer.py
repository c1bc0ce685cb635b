"""Carry cell and vertex values between a mesh and a finer one of the same domain."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ioc_fem.arrays import Floats, Ints, Sparse
from ioc_fem.geometry.components import Components, base_of
from ioc_fem.geometry.cylinder import Cylinder, space_of
from ioc_fem.geometry.location import locate
from ioc_fem.geometry.mesh import Mesh, Refinement, from_rows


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
        if isinstance(old := self.coarse, Cylinder) and isinstance(new := self.fine, Cylinder):
            steps = old.step_at(new.middles)[0]
            return (len(old.space.cells) * steps[:, None] + self._in_space.parents).ravel()
        if isinstance(self.fine, Components):
            count = self.fine.count
            return (count * self._in_space.parents[:, None] + np.arange(count)).ravel()
        if step := self._refinement:
            return step.parents
        return locate(self.coarse, self.fine.centroids, exhaustive=False).cells

    @cached_property
    def _interpolation(self) -> Sparse:
        if isinstance(old := self.coarse, Cylinder) and isinstance(new := self.fine, Cylinder):
            steps, share = old.step_at(new.times)
            in_time = from_rows(np.c_[steps, steps + 1], np.c_[1 - share, share], len(old.times))
            return sparse.csr_array(sparse.kron(in_time, self._in_space._interpolation, "csr"))
        if isinstance(self.fine, Components):
            each = sparse.eye_array(self.fine.count)
            return sparse.csr_array(sparse.kron(self._in_space._interpolation, each, "csr"))
        if step := self._refinement:
            return step.prolongation
        return locate(self.coarse, self.fine.points, exhaustive=False).interpolation()

    @property
    def _in_space(self) -> "Transfer":
        return Transfer(base_of(space_of(self.coarse)), base_of(space_of(self.fine)))

    @property
    def _refinement(self) -> Refinement | None:
        step = self.fine.coarser
        return step if isinstance(step, Refinement) and step.coarse.same_as(self.coarse) else None
