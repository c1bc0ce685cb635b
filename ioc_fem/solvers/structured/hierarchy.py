"""The same problem on coarser meshes."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ioc_fem.arrays import Floats
from ioc_fem.clock import Deadline
from ioc_fem.core.kktr import KKTR, assemble
from ioc_fem.errors import InputError
from ioc_fem.fem.spaces import Spaces
from ioc_fem.geometry.coarsening import coarsen
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.geometry.transfer import Transfer
from ioc_fem.model.problem import Problem
from ioc_fem.operators.base import DiscreteOperator, Operator
from ioc_fem.solvers.structured import tuning
from ioc_fem.solvers.structured.level import mesh_stiffness


def hierarchy(problem: Problem, kktr: KKTR, deadline: Deadline) -> list[KKTR]:
    """`kktr` and those coarser versions that give a good start, finest first."""
    levels = [kktr]
    while len((fine := levels[-1]).spaces.interior) > tuning.COARSEST_VERTICES:
        deadline.check()
        mesh = coarsen(fine.spaces.mesh)
        if mesh is None or len(mesh.cells) > tuning.LEAST_COARSENING * len(fine.spaces.m):
            break
        if not starts_well(mesh, fine):
            break
        operator = _Restriction(fine.S) if problem.operator.tied_to_mesh else problem.operator
        try:
            levels.append(assemble(replace(problem, mesh=mesh, operator=operator)))
        except InputError:  # data that fits the user's mesh need not fit a coarser one
            break
    return levels


def starts_well(coarse: Mesh, fine: KKTR) -> bool:
    """Whether to build on a coarser mesh's solution, and not to search afresh.

    The regulariser smooths w over a length of √(β/c″). A coarser mesh that resolves this length has
    much the same minima, unless 1/α magnifies its error in T. Any other is used only where a search
    would cost too much.
    """
    own, other = len(fine.spaces.interior), np.count_nonzero(~coarse.boundary)
    resolves = mesh_stiffness(coarse, fine.beta) >= tuning.RESOLVED * fine.curvature
    if resolves and tuning.COARSEST_VERTICES < own <= tuning.SEARCHED_VERTICES:
        one, norm = np.ones_like(fine.t), fine.spaces.cell_norm
        resolves = norm(fine.S.normal(one)) < tuning.TOO_STIFF * fine.alpha * norm(one)
    smallest = tuning.COARSEST_VERTICES if resolves else tuning.SEARCHED_VERTICES
    return own > smallest and other > smallest / 2 ** (coarse.dimension + 1)


@dataclass(frozen=True, eq=False)
class _Restriction(Operator):
    """An operator that exists on one mesh only, applied to the cell functions of a coarser one."""

    fine: DiscreteOperator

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
