"""The part c(u) of the upper-level objective: a sum of terms, whose derivatives are L² objects."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Self

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.core.gauges import Rows
from ioc_fem.core.normal import Normal


class Term(ABC):
    """Its curvature is a `diagonal`, plus γT, plus `rows`. Callers pass Tu or Tv if they can."""

    gamma = 0.0

    @abstractmethod
    def value(self, u: Floats) -> float: ...

    @abstractmethod
    def gradient(self, u: Floats, Tu: Floats | None = None) -> Floats: ...

    @abstractmethod
    def hessian(self, u: Floats, v: Floats, Tv: Floats | None = None) -> Floats: ...

    def diagonal(self, u: Floats) -> Floats:
        """What each cell feels alone: all of c″ when c is a pointwise integral."""
        return self.hessian(u, np.ones_like(u))

    def rows(self, u: Floats) -> tuple[Rows, ...]:
        return ()

    @property
    def quadratic(self) -> bool:
        """Whether the curvature is constant, convex, and no more than its parts."""
        return True

    def cautious(self, caution: float) -> Self:
        """With more curvature where a robust loss has none, for a `caution` between 0 and 1."""
        return self

    def blurred(self, error: float) -> Self:
        """With measurements no more precise than such an error in u would leave them."""
        return self

    def squared(self) -> Self:
        """With squares in place of a robust loss."""
        return self

    def felt(self, mean: float, prior_curvature: float, dimension: int) -> float:
        """How much of its `mean` curvature holds w in a typical place."""
        return mean


@dataclass(frozen=True, eq=False)
class Sum(Term):
    terms: tuple[Term, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "gamma", sum(term.gamma for term in self.terms))

    def value(self, u: Floats) -> float:
        return sum(term.value(u) for term in self.terms)

    def gradient(self, u: Floats, Tu: Floats | None = None) -> Floats:
        return _total((term.gradient(u, Tu) for term in self.terms), u)

    def hessian(self, u: Floats, v: Floats, Tv: Floats | None = None) -> Floats:
        return _total((term.hessian(u, v, Tv) for term in self.terms), u)

    def diagonal(self, u: Floats) -> Floats:
        return _total((term.diagonal(u) for term in self.terms), u)

    def rows(self, u: Floats) -> tuple[Rows, ...]:
        return tuple(rows for term in self.terms for rows in term.rows(u))

    @cached_property
    def quadratic(self) -> bool:
        return all(term.quadratic for term in self.terms)

    def cautious(self, caution: float) -> Self:
        return replace(self, terms=tuple(term.cautious(caution) for term in self.terms))

    def blurred(self, error: float) -> Self:
        return replace(self, terms=tuple(term.blurred(error) for term in self.terms))

    def squared(self) -> Self:
        return replace(self, terms=tuple(term.squared() for term in self.terms))


def _total(parts: Iterable[Floats], like: Floats) -> Floats:
    return reduce(np.add, list(parts) or [np.zeros_like(like)])


@dataclass(frozen=True, eq=False)
class Tracking(Term):
    """½ Σ m·weight·(u − u_o)² + remainder."""

    m: Floats
    weight: Floats
    u_o: Floats
    remainder: float  # the part of the observation that cell values cannot represent
    remainders: Floats | float = 0.0  # its density in each cell

    def shares(self, u: Floats) -> Floats:
        """What each cell adds."""
        return self.m * (self.weight * (u - self.u_o) ** 2 / 2 + self.remainders)

    def value(self, u: Floats) -> float:
        return float(self.m @ (self.weight * (u - self.u_o) ** 2)) / 2 + self.remainder

    def gradient(self, u: Floats, Tu: Floats | None = None) -> Floats:
        return self.weight * (u - self.u_o)

    def hessian(self, u: Floats, v: Floats, Tv: Floats | None = None) -> Floats:
        return self.weight * v


@dataclass(frozen=True, eq=False, kw_only=True)
class StateTracking(Term):
    """γ/2 ‖Su + y₀ − y_o‖²_Y."""

    T: Normal
    gamma: float
    t_o: Floats  # S*(y_o − y₀)
    misfit: Callable[[Floats], float]

    def value(self, u: Floats) -> float:
        return self.gamma * self.misfit(u)

    def gradient(self, u: Floats, Tu: Floats | None = None) -> Floats:
        return self.gamma * ((self.T.normal(u) if Tu is None else Tu) - self.t_o)

    def hessian(self, u: Floats, v: Floats, Tv: Floats | None = None) -> Floats:
        return self.gamma * (self.T.normal(v) if Tv is None else Tv)

    def diagonal(self, u: Floats) -> Floats:
        return np.zeros_like(u)
