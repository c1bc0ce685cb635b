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
        rough = w
        for mode in self.kernel:  # a large offset would cancel in K w, and leave its rounding
            rough = rough - (mode @ w) / (mode @ mode) * mode
        return float(self.beta / 2 * rough @ (self.K @ rough) + self.z @ w) + self.constant
