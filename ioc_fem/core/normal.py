"""T = S*S, which is all that the lower level needs of the operator."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from math import isqrt

import numpy as np

from ioc_fem.arrays import Floats, Sparse
from ioc_fem.checks import one_of
from ioc_fem.errors import InputError
from ioc_fem.linalg.memory import MOST_ENTRIES

DENSE_CELLS = isqrt(MOST_ENTRIES)  # the most cells for which T may be formed densely


@dataclass(frozen=True, eq=False)
class SparseForm:
    """T with extra unknowns: A y = B u, Aᵀq = W y, and m·Tu = Bᵀq."""

    A: Sparse
    B: Sparse
    W: Sparse


@dataclass(frozen=True)
class Traits:
    """What is known of S for the paper's M-stationarity theorem; None is "unknown".

    smoothing: S*S maps L² into Lᵖ for some p > 2.
    nonnegative: v ≥ 0 implies S*S v ≥ 0.
    average: Y = ℝ and S v = C ∫v with C > 0.

    >>> Traits(smoothing=True)
    Traits(smoothing=True, nonnegative=None, average=None)
    """

    smoothing: bool | None = None
    nonnegative: bool | None = None
    average: bool | None = None

    def __post_init__(self) -> None:
        for name, value in list(vars(self).items()):
            object.__setattr__(self, name, one_of(value, f"Traits.{name}", (True, False, None)))


class Normal(ABC):
    """Symmetric and positive semidefinite in L². Only products are required."""

    traits = Traits()

    @property
    @abstractmethod
    def _controls(self) -> int: ...

    @abstractmethod
    def normal(self, u: Floats) -> Floats:
        """T u, for a vector or for the columns of a matrix."""

    def diagonal(self) -> Floats | None:
        """Offer: d with T u = d·u."""
        return None

    def factors(self) -> Floats | None:
        """Offer: a few cell functions, the rows of G, with T u = Gᵀ G (m·u)."""
        return None

    def sparse_form(self) -> SparseForm | None:
        """Offer: T by sparse matrices."""
        return None

    def dense(self) -> Floats:
        """T as a dense matrix, for methods that need entries. Refuses past `DENSE_CELLS`."""
        if (count := self._controls) > DENSE_CELLS:
            raise InputError(
                f"this needs S*S as a dense matrix, which is formed for up to {DENSE_CELLS} cells; "
                f"the mesh has {count}"
            )
        return self.normal(np.eye(count))
