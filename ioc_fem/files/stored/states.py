"""The whole state of an operator that is not built in, for measurements of y."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ioc_fem.arrays import Floats, Sparse
from ioc_fem.fem.spaces import Spaces
from ioc_fem.files.stored import Arrays, matrix_arrays, restore_matrix
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.linalg.direct import LU, Factor
from ioc_fem.linalg.memory import columns_that_fit
from ioc_fem.operators.base import DiscreteOperator
from ioc_fem.operators.elements.functions import ElementFunctions, Part
from ioc_fem.operators.states import CellFunctions, FreeVertices, StateSpace, VertexFunctions


def state_arrays(S: DiscreteOperator) -> dict[str, Any]:
    """Nothing, if it offers only products and is too large for a matrix."""
    Y, cells = S.states, len(S.spaces.m)
    count = Y.gram.shape[0]
    if (equation := S.state_equation()) is None:
        if cells > columns_that_fit(count):
            return {}
        equation = sparse.eye_array(count, format="csr"), sparse.csr_array(S.apply(np.eye(cells)))
    arrays = matrix_arrays("state_A", equation[0]) | matrix_arrays("state_B", equation[1])
    arrays["state_0"] = np.zeros(count) if S.uncontrolled_state is None else S.uncontrolled_state
    if isinstance(Y, VertexFunctions):
        lift = np.zeros(len(Y.spaces.mesh.points)) if Y.lift is None else Y.lift
        arrays |= {"state_vertices": Y.spaces.interior, "state_lift": lift}
    if isinstance(Y, ElementFunctions):
        arrays |= matrix_arrays("state_values", Y.part.values)
        arrays |= {"state_degree": Y.part.degree, "state_offset": Y.part.lift}
    return arrays


def restore_state(arrays: Arrays, spaces: Spaces, mesh: Mesh) -> DiscreteOperator | None:
    """`mesh` is that of y."""
    if "state_0" not in arrays:
        return None
    Y: StateSpace = CellFunctions(spaces)
    if "state_lift" in arrays:
        fixed = ~np.isin(np.arange(len(spaces.mesh.points)), arrays["state_vertices"])
        Y = VertexFunctions(FreeVertices(spaces.mesh, fixed), lift=arrays["state_lift"])
    if "state_degree" in arrays:
        values, lift = restore_matrix(arrays, "state_values"), arrays["state_offset"]
        Y = ElementFunctions(Part(mesh, int(arrays["state_degree"]), values, lift))
    return _State(spaces, Y, arrays)


class _State(DiscreteOperator):
    def __init__(self, spaces: Spaces, states: StateSpace, arrays: Arrays) -> None:
        super().__init__(spaces, states)
        self._A, self._B = (restore_matrix(arrays, name) for name in ("state_A", "state_B"))
        self.uncontrolled_state = arrays["state_0"]
        count, unknowns = len(arrays["state_0"]), self._A.shape[0]
        self._last = sparse.eye_array(count, unknowns, k=unknowns - count, format="csr")

    @cached_property
    def _factor(self) -> Factor:
        return LU(self._A)

    def apply(self, u: Floats) -> Floats:
        return np.asarray(self._last @ self._factor.solve(np.asarray(self._B @ u)))

    def transpose(self, v: Floats) -> Floats:
        return np.asarray(self._B.T @ self._factor.solve(np.asarray(self._last.T @ v), True))

    def state_equation(self) -> tuple[Sparse, Sparse]:
        return self._A, self._B
