"""The linear system behind every stationarity concept, and the two ways to settle it.

With c = ∇f and the active constraint gradients as the columns of B, each concept asks for
multipliers y with c + By = 0 and certain signs. For fixed signs, Farkas' lemma says that either
such y exist, or a direction d with cᵀd < 0 that the same signs admit. Nothing is reported
before `System.accepts` or `System.refuted_by` has checked it.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import IntFlag

import numpy as np
from numpy.typing import ArrayLike

from ioc_fem.arrays import Floats, Ints, Mask
from ioc_fem.clock import Deadline


class Sign(IntFlag):
    """The values that one multiplier may take. Zero is always among them."""

    ZERO = 0
    MINUS = 1
    PLUS = 2
    FREE = 3


def project(y: Floats, signs: ArrayLike) -> Floats:
    """The nearest vector to y that has the given `Sign`s."""
    allowed = ((y > 0) + np.int8(1)) & np.asarray(signs)  # PLUS or MINUS
    return np.where(allowed > 0, y, 0.0)


def norm(v: Floats) -> float:
    """The Euclidean norm."""
    return float(np.linalg.norm(v))


@dataclass(frozen=True)
class Fit:
    """Checked multipliers for given signs, or a checked direction against them, or neither."""

    multipliers: Floats | None = None
    direction: Floats | None = None
    warm: Floats | None = None  # lets `least_norm` resume for similar signs

    @property
    def found(self) -> bool | None:
        """Whether multipliers exist; None if that is open."""
        if self.multipliers is not None:
            return True
        return False if self.direction is not None else None


class System(ABC):
    """c + By = 0, scaled so that Euclidean norms are the right ones and ‖c‖ is about 1 at most."""

    gradient: Floats  # c
    signs: Ints  # those of W-stationarity
    mu: Ints  # where the μ of the biactive pairs stand in y
    nu: Ints  # and where their ν
    tolerance: float  # on ‖c + By‖
    reach: float  # a refutation must exclude all multipliers up to this norm

    @abstractmethod
    def combine(self, y: Floats) -> Floats:
        """By."""

    @abstractmethod
    def rates(self, d: Floats) -> Floats:
        """Bᵀd: how fast each active constraint changes along d."""

    @abstractmethod
    def step(self, free: Mask, epsilon: float, r: Floats) -> tuple[Floats, Floats]:
        """(−Bᵀd, d), where (B_F B_Fᵀ + ε) d = r and B_F has the `free` columns."""

    @abstractmethod
    def fit(self, signs: Ints, deadline: Deadline, warm: Floats | None = None) -> Fit:
        """Settle whether multipliers with these signs exist, in the quickest way."""

    def propose(self, pieces: Ints, deadline: Deadline) -> Floats | None:
        """A guess at multipliers that have one of these rows of signs on each biactive pair."""
        return None

    def rules_out_descent(self) -> str | None:
        """An argument from the problem's structure that settles all branches at once, if any."""
        return None

    def root(self) -> Ints:
        """Signs that admit every feasible direction: those of S, unless structure knows better."""
        return self.with_pairs(Sign.MINUS, Sign.MINUS)

    def residual(self, y: Floats) -> float:
        """‖c + By‖."""
        return norm(self.gradient + self.combine(y))

    def accepts(self, y: Floats) -> bool:
        """Whether y solves the system, and is small enough for rounding not to fake that."""
        return self.residual(y) + float(np.finfo(float).eps) * norm(y) <= self.tolerance

    def violation(self, d: Floats, signs: Ints) -> float:
        """How far a unit direction is from those that the signs admit."""
        return norm(project(self.rates(d), signs))

    def refuted_by(self, d: Floats, signs: Ints) -> bool:
        """Whether the unit direction d proves that `accepts` holds for no y with these signs.

        For all such y, ‖c + By‖ ≥ −dᵀ(c + By) ≥ −cᵀd − ‖y‖ · violation.
        """
        slope = float(self.gradient @ d)
        return -slope > self.tolerance + self.reach * self.violation(d, signs)

    def with_pairs(self, mu: ArrayLike, nu: ArrayLike) -> Ints:
        """The signs of W-stationarity, with those on the biactive pairs replaced."""
        result = self.signs.copy()
        result[self.mu], result[self.nu] = mu, nu
        return result

    def branch(self, first: ArrayLike) -> Ints:
        """The signs that belong to the branch H = 0 ≤ G where `first` holds, else G = 0 ≤ H."""
        return self.with_pairs(
            np.where(first, Sign.MINUS, Sign.FREE), np.where(first, Sign.FREE, Sign.MINUS)
        )
