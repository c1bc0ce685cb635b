"""An operator that exists on one mesh only, applied to the cell functions of a coarser one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ioc_fem.arrays import Floats
from ioc_fem.fem.spaces import Spaces
from ioc_fem.geometry.transfer import Transfer
from ioc_fem.operators.base import DiscreteOperator, Operator


@dataclass(frozen=True, eq=False)
class Restriction(Operator):
    fine: DiscreteOperator
    tied_to_mesh = True

    def discretise(self, spaces: Spaces) -> DiscreteOperator:
        return _Restricted(spaces, self.fine)


class _Restricted(DiscreteOperator):
    def __init__(self, spaces: Spaces, fine: DiscreteOperator) -> None:
        super().__init__(spaces, fine.states)
        parents = Transfer(spaces.mesh, fine.spaces.mesh).parents
        # Where the meshes are not nested, the weights keep each coarse cell's integral.
        covered = np.bincount(parents, fine.spaces.m, len(spaces.m))
        self._fine, self.uncontrolled_state = fine, fine.uncontrolled_state
        self._spread = sparse.csr_array(
            (spaces.m[parents] / covered[parents], parents, np.arange(len(parents) + 1)),
            shape=(len(parents), len(spaces.m)),
        )

    @cached_property
    def whole_state(self) -> DiscreteOperator | None:  # type: ignore[override]
        return self._fine.whole_state and _Restricted(self.spaces, self._fine.whole_state)

    def apply(self, u: Floats) -> Floats:
        return self._fine.apply(np.asarray(self._spread @ u))

    def transpose(self, v: Floats) -> Floats:
        return np.asarray(self._spread.T @ self._fine.transpose(v))

    def factors(self) -> Floats | None:
        G = self._fine.factors()
        return (
            None
            if G is None
            else np.asarray((G * self._fine.spaces.m) @ self._spread) / self.spaces.m
        )
