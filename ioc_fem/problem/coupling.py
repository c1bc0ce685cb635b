"""The lower level's equation ξ/α = Au − Pw + const, with A = I + T/α, in orthonormal coordinates.

Cell values are multiplied by √m and vertex values by √ℓ, so that L² is Euclidean.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from ioc_fem.arrays import Floats, Sparse
from ioc_fem.clock import Deadline
from ioc_fem.linalg.low_rank import FIRST_PROBES, LowRank, dominant_part
from ioc_fem.problem.kktr import KKTR


@dataclass(frozen=True, eq=False)
class Coupling:
    kktr: KKTR
    deadline: Deadline = field(default_factory=Deadline)  # for the long work on this mesh

    @cached_property
    def cell_root(self) -> Floats:
        return np.sqrt(self.kktr.spaces.m)

    @cached_property
    def vertex_root(self) -> Floats:
        return np.sqrt(self.kktr.spaces.lumped)

    @cached_property
    def P(self) -> Sparse:
        scaled = sparse.diags_array(self.cell_root) @ self.kktr.spaces.P
        return sparse.csr_array(scaled @ sparse.diags_array(1 / self.vertex_root))

    def T(self, u: Floats) -> Floats:
        """Tu/α, for a vector or for the rows of a matrix."""
        self.deadline.check()
        image = self.kktr.S.normal((u / self.cell_root).T).T
        return image * (self.cell_root / self.kktr.alpha)

    def A(self, u: Floats) -> Floats:
        return u + self.T(u)

    def K(self, w: Floats) -> Floats:
        load: Floats = np.asarray(self.kktr.spaces.K @ (w / self.vertex_root))
        return load / self.vertex_root

    def offered(self, most: float = np.inf) -> LowRank | None:
        """T/α exactly, if S offers a diagonal or at most `most` factors."""
        S, alpha = self.kktr.S, self.kktr.alpha
        if (diagonal := S.diagonal()) is not None:
            return LowRank(np.empty((0, diagonal.size)), diagonal / alpha)
        if (G := S.factors()) is not None and len(G) <= most:
            return LowRank(G * (self.cell_root / np.sqrt(alpha)))
        return None

    @cached_property
    def approximation(self) -> LowRank:
        """The part of T/α that preconditioners treat exactly."""
        return self.offered(FIRST_PROBES) or dominant_part(self.T, len(self.cell_root))
