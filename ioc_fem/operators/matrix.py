"""S u = A u, for a matrix that belongs to one mesh."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ioc_fem.arrays import Sparse
from ioc_fem.errors import InputError
from ioc_fem.fem.spaces import Spaces
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.linalg.memory import MOST_ENTRIES
from ioc_fem.operators.base import DiscreteOperator, Operator, Traits
from ioc_fem.operators.from_matrix import as_matrix, discrete_operator
from ioc_fem.operators.functionals import traits_of
from ioc_fem.operators.states import Euclidean

KEY = "operator: the matrix"


@dataclass(frozen=True, eq=False)
class Matrix(Operator):
    """S u = A u ∈ ℝᵏ, on one mesh only.

    matrix: A; an array, a sparse matrix or a SciPy `LinearOperator`. It has a column for each cell
        of the mesh file, in its order. If a cell was split, its column acts on the pieces' mean.

    A acts on cell values, so its entries include the cell measures if it stands for integrals. The
    columns of a cell that the file stores twice are added. A matrix with a column for each simplex,
    or for each distinct cell, is accepted too.

    >>> Matrix([[0.25, 0.25, 0.25, 0.25]]).tied_to_mesh
    True
    """

    matrix: Any
    _mesh: Mesh | None = field(default=None, repr=False, init=False)  # has a simplex per column

    def __post_init__(self) -> None:
        object.__setattr__(self, "matrix", as_matrix(self.matrix, KEY))

    @property
    def tied_to_mesh(self) -> bool:
        return True

    def bind(self, mesh: Mesh) -> Matrix:
        if self._mesh is not None:
            if not self._mesh.same_as(mesh):
                raise InputError(f"{KEY} is given on one mesh only, and this is another")
            return self
        A, means = self.matrix, _column_means(self.matrix.shape, mesh)
        if means is not None:
            A = A @ (aslinearoperator(means) if isinstance(A, LinearOperator) else means)
        bound = Matrix(A)
        object.__setattr__(bound, "_mesh", mesh)
        return bound

    def discretise(self, spaces: Spaces) -> DiscreteOperator:
        A = self.bind(spaces.mesh).matrix
        # S* maps into the bounded functions: those that are constant on the cells.
        signs = None if isinstance(A, LinearOperator) or A.min() < 0 else True
        traits = Traits(smoothing=True, nonnegative=signs, average=False)
        S = discrete_operator(A, spaces, Euclidean(A.shape[0]), traits)
        if (G := S.factors()) is not None:
            S.traits = traits_of(G, G.min(axis=1), G.max(axis=1))
        return S


def entries(operator: Matrix) -> Any:
    """The matrix as an array or a CSR array; None for a `LinearOperator` too large to store."""
    A = operator.matrix
    if not isinstance(A, LinearOperator):
        return A
    rows, columns = A.shape
    if rows * columns > MOST_ENTRIES:
        return None
    return np.array([np.array(A.rmatvec(np.eye(1, rows, i)[0]), float) for i in range(rows)])


def _column_means(shape: tuple[int, int], mesh: Mesh) -> Sparse | None:
    """The map from values on simplices to their means on the file's cells, if the two differ."""
    count, source, columns = len(mesh.cells), mesh.source, shape[1]
    expected = count if source is None else source.source_cells
    if source is not None:
        kept, parent = np.unique(source.source_cell, return_inverse=True)
        if count == expected == len(kept) == columns:
            return None
        share = mesh.measures / np.bincount(parent, mesh.measures)[parent]
        means = sparse.csr_array((share, (parent, np.arange(count))))
        if columns == expected:
            return means[np.searchsorted(kept, source.kept_cell)]
        if columns == len(kept):  # made for the file without its repeated cells
            return means
    if columns == count:
        return None
    hint = "; it may be transposed" if shape[0] in (count, expected) else ""
    raise InputError(
        f"{KEY} has {shape[0]} row(s) and {columns} column(s), but needs a column for each of the "
        f"mesh's {expected} cells{hint}"
    )
