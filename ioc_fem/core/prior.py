"""The part of the upper-level objective that depends on w alone."""

from dataclasses import dataclass

from ioc_fem.arrays import Floats, Sparse


@dataclass(frozen=True, eq=False)
class Prior:
    """β/2 wᵀKw + zᵀw + constant, for a positive semidefinite K."""

    beta: float
    K: Sparse
    z: Floats
    kernel: tuple[Floats, ...] = ()  # a basis of what K does not see
    constant: float = 0.0

    def value(self, w: Floats) -> float:
        return float(w @ (self.beta / 2 * (self.K @ w) + self.z)) + self.constant
