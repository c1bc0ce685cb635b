"""Positive semidefinite matrices as a diagonal plus a matrix of low rank."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ioc_fem.arrays import Floats
from ioc_fem.errors import LinearSolveError

NEGLIGIBLE = 0.5  # eigenvalues of X below this barely disturb I + X, and are left to GMRES
FIRST_PROBES = 8


@dataclass(frozen=True, eq=False)
class LowRank:
    """X = diag(diagonal) + UᵀU."""

    U: Floats
    diagonal: Floats | float = 0.0
    complete: bool = True  # False: it stands for a matrix with more eigenvalues that matter

    @property
    def rank(self) -> int:
        return len(self.U)

    def solve_shifted(self, r: Floats) -> Floats:
        """(I + X)⁻¹ r, by Woodbury's formula."""
        shifted = 1 + self.diagonal
        if self.rank:
            r = r - cho_solve(self._core, self.U @ (r / shifted), check_finite=False) @ self.U
        return r / shifted

    @cached_property
    def _core(self) -> tuple[Floats, bool]:
        V = self.U / np.sqrt(1 + self.diagonal)
        gram = V @ V.T
        # The small shift outweighs the rounding of the Gram matrix.
        return cho_factor(gram + (1 + 1e-14 * np.trace(gram)) * np.eye(self.rank))

    def eigenpairs(self) -> tuple[Floats, Floats]:
        """The eigenvalues λ of UᵀU, and rows V with UᵀU = VᵀV and VVᵀ = diag(λ)."""
        values, rotation = np.linalg.eigh(self.U @ self.U.T)
        return values, rotation.T @ self.U


def nystrom(probes: Floats, images: Floats) -> LowRank:
    """Yᵀ(ΩYᵀ)⁻¹Y for the rows Ω and their images Y = ΩX. It lies below X for any Ω."""
    values, vectors = np.linalg.eigh(probes @ images.T)
    if values[0] < -1e-8 * values[-1]:
        raise LinearSolveError("S*S is not positive semidefinite; check the operator's adjoint")
    # The shift outweighs rounding, and only makes the result smaller.
    return LowRank((vectors / np.sqrt(np.abs(values) + 1e-12 * (1 + values[-1]))).T @ images)


def dominant_part(
    product: Callable[[Floats], Floats],
    size: int,
    most: Callable[[int], float],
    guess: Floats | None = None,
) -> LowRank:
    """X from its products with rows, doubled until all large eigenvalues are found.

    `most` says how many there may be, given how many there are. The first rows are random, or a
    `guess` of the dominant modes, which needs far fewer.
    """
    random = np.random.default_rng(0)

    def probe(count: int) -> tuple[Floats, Floats]:
        rows = random.standard_normal((size, count)).T
        return rows, product(rows)

    def limit(count: int) -> int:
        return int(min(size, max(FIRST_PROBES, most(count))))

    if guess is not None and 0 < len(guess) <= limit(len(guess)):
        values, V = nystrom(guess, product(guess)).eigenpairs()
        if values.min() < 4 * NEGLIGIBLE:
            return LowRank(V[values > NEGLIGIBLE / 2])
    probes, images = probe(min(FIRST_PROBES, size))
    while True:
        values, V = nystrom(probes, images).eigenpairs()
        count, kept = len(probes), values > NEGLIGIBLE
        flat = kept.all() and values.max() < 1.2 * values.min()
        complete = flat or count == size or kept.sum() <= 0.6 * count
        if complete or count >= limit(count):
            break
        more = probe(min(count, limit(count) - count))
        probes, images = np.vstack([probes, more[0]]), np.vstack([images, more[1]])
    rest = 0.0
    if kept.all() and count < size:
        # The eigenvalues do not die out, as for X = I: the mean of the others is the diagonal.
        probes, images = probe(2)
        missed = np.vdot(probes, images) - np.square(V @ probes.T).sum()
        rest = float(np.clip(missed / (2 * (size - count)), 0, values.min()))
        kept, complete = values > 1.2 * rest, flat
    return LowRank(V[kept] * np.sqrt(1 - rest / values[kept])[:, None], rest, bool(complete))
