"""Linear readings of u or of its state, and the curvature that their misfit has."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse

from ioc_fem.arrays import Floats, Sparse
from ioc_fem.core.probing import typical
from ioc_fem.linalg.memory import columns_that_fit

FEW = 64  # up to so many readings of a state, dense rows are quicker than solving for it


class Forward(Protocol):
    """The linear map from u to the coefficients of a state."""

    def apply(self, u: Floats) -> Floats: ...

    def transpose(self, v: Floats) -> Floats: ...

    def state_equation(self) -> tuple[Sparse, Sparse] | None: ...  # the state ends A⁻¹Bu


@dataclass(frozen=True, eq=False)
class Gauges:
    """G u = C F u, with a row of C for each gauge. Without F they read u itself."""

    m: Floats
    C: Sparse
    F: Forward | None = None

    def __len__(self) -> int:
        return self.C.shape[0]

    def read(self, u: Floats) -> Floats:
        """For a vector, or for the columns of a matrix."""
        if self._few:
            return np.asarray(self.representers @ (self.m * u.T).T)
        return np.asarray(self.C @ (u if self.F is None else self.F.apply(u)))

    def adjoint(self, v: Floats) -> Floats:
        return self.representers.T @ v if self._few else self._adjoint(np.asarray(self.C.T @ v))

    @cached_property
    def gain(self) -> float:
        """The typical reading of a u of size 1."""
        u = typical(len(self.m), lambda v: self.adjoint(self.read(v)))
        return float(np.sqrt(np.mean(self.read(u) ** 2)))

    @cached_property
    def representers(self) -> Floats:
        """The rows g with G u = g·(m u)."""
        rows = np.empty((len(self), len(self.m)))
        for first in range(0, len(self), 32):
            rows[first : first + 32] = self._adjoint(self.C[first : first + 32].toarray().T).T
        return rows

    def _adjoint(self, load: Floats) -> Floats:
        return np.asarray(((load if self.F is None else self.F.transpose(load)).T / self.m).T)

    @cached_property
    def _few(self) -> bool:
        return self.F is not None and len(self) <= min(FEW, columns_that_fit(len(self.m)))

    @cached_property
    def parts(self) -> Parts:
        """A gauge that reads one cell adds to the diagonal. Gauges on one face share their row."""
        count = np.diff(self.C.indptr)
        if self.F is not None:
            return Parts(sparse.csr_array((len(self.m), len(self))), self, None)
        alone = sparse.diags_array(1 / self.m) @ (self.C.power(2).T * (count == 1))
        several = np.flatnonzero(count > 1)
        marks = np.asarray(self.C[several] @ np.random.default_rng(0).random(len(self.m)))
        _, first, same = np.unique(marks, return_index=True, return_inverse=True)
        shape = len(first), len(self)
        merge = sparse.csr_array((np.ones(len(several)), (same, several)), shape)
        return Parts(sparse.csr_array(alone), Gauges(self.m, self.C[several[first]]), merge)


@dataclass(frozen=True, eq=False)
class Parts:
    alone: Sparse  # from the gauges' weights to the diagonal of the curvature
    coupled: Gauges  # all others, each once
    merge: Sparse | None  # from the gauges' weights to theirs


@dataclass(frozen=True, eq=False)
class Rows:
    """The curvature G* diag(weights) G."""

    gauges: Gauges
    weights: Floats
    case: int = 0  # whose cells the gauges read

    def times(self, v: Floats) -> Floats:
        """For a vector, or for the columns of a matrix."""
        return self.gauges.adjoint((self.weights * self.gauges.read(v).T).T)
