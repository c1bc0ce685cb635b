"""Upper-level objectives c(u) other than least squares, for `Problem(..., objective=...)`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.checks import positive
from ioc_fem.fem.in_time import as_field_on
from ioc_fem.fem.quadrature import Samples, rule_on, sample
from ioc_fem.fem.spaces import Spaces
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.model.objective import DiscreteObjective, Objective
from ioc_fem.model.observations.control import sampled_weight
from ioc_fem.model.statement import FieldLike

__all__ = ["DiscreteObjective", "Huber", "Objective", "Smooth"]


@dataclass(frozen=True, eq=False)
class Huber(Objective):
    """c(u) = ∫ weight · δ² (√(1 + (u − u_o)²/δ²) − 1), the pseudo-Huber misfit.

    It is least squares for misfits below `delta` and grows only linearly beyond, so outliers in
    the observation pull little.

    u_o: the observed control, a field.
    delta: δ > 0, in the units of u.
    weight: a field that is 0 or more.

    >>> from ioc_fem import Problem, shape, solve
    >>> robust = Huber(u_o="x + 9*(x > 0.9)", delta=0.1)
    >>> print(solve(Problem(shape("interval", 8), "identity", alpha=1, objective=robust)).status)
    converged
    """

    u_o: FieldLike
    delta: float = 1.0
    weight: FieldLike = 1.0

    def __post_init__(self) -> None:
        positive(self.delta, "objective.delta")

    def bind(self, mesh: Mesh) -> Self:
        u_o = as_field_on(self.u_o, mesh, "upper.u_o")
        return replace(self, u_o=u_o, weight=as_field_on(self.weight, mesh, "upper.weight"))

    def discretise(self, spaces: Spaces) -> DiscreteObjective:
        observed = sample(self.u_o, spaces, "upper.u_o")
        return _Huber(observed, sampled_weight(self.weight, spaces), float(self.delta))


class _Huber(DiscreteObjective):
    trusted = True

    def __init__(self, u_o: Samples, weight: Samples, delta: float) -> None:
        self._m, self._delta = u_o.spaces.m, delta
        if (u_o.values == u_o.values[0]).all():  # cell data needs one sample
            self._u_o, self._weights = u_o.values[:1], weight.means()[None]
        else:
            quadrature = rule_on(u_o.spaces.mesh)[1]
            self._u_o, self._weights = u_o.values, quadrature[:, None] * weight.values
        self._last = (np.empty(0), np.empty(0))

    def value(self, u: Floats) -> float:
        r, root = self._misfit(u)
        return float(self._m @ self._mean(r * r / (1 + root)))  # free of cancellation at r = 0

    def gradient(self, u: Floats) -> Floats:
        r, root = self._misfit(u)
        return self._mean(r / root)

    def hessian(self, u: Floats, v: Floats) -> Floats:
        at, curvature = self._last  # a Krylov solve asks for many products at one point
        if not np.array_equal(at, u):
            inverse = 1 / self._misfit(u)[1]
            curvature = self._mean(inverse * inverse * inverse)
            self._last = (u.copy(), curvature)
        return curvature * v

    def _misfit(self, u: Floats) -> tuple[Floats, Floats]:
        r = u - self._u_o
        return r, np.sqrt(1 + np.square(r / self._delta))

    def _mean(self, samples: Floats) -> Floats:
        return np.asarray(np.einsum("qc,qc->c", self._weights, samples))


@dataclass(frozen=True, eq=False)
class Smooth(Objective):
    """Any c(u), by three functions of the cell values u and the mesh's `spaces`.

    value: `value(u, spaces)`; for c(u) = ∫ φ(u) it is `spaces.m @ φ(u)`.
    gradient: `gradient(u, spaces)`, an L² object: there, φ′(u).
    hessian: `hessian(u, v, spaces)`, likewise: φ″(u)·v.

    The derivatives are compared with difference quotients before a solve, to 10⁻⁵. Iterates can
    leave the bounds on u, so c must be defined there too.

    >>> from ioc_fem import Problem, shape, solve
    >>> c = Smooth(lambda u, s: s.m @ (u - 1) ** 2, lambda u, s: 2 * u - 2, lambda u, v, s: 2 * v)
    >>> print(solve(Problem(shape("interval", 8), "identity", alpha=1, objective=c)).status)
    converged
    """

    value: Callable[[Floats, Spaces], float]
    gradient: Callable[[Floats, Spaces], Floats]
    hessian: Callable[[Floats, Floats, Spaces], Floats]

    def discretise(self, spaces: Spaces) -> DiscreteObjective:
        return _Smooth(self, spaces)


@dataclass(frozen=True, eq=False)
class _Smooth(DiscreteObjective):
    """Copies both ways, so that users' functions and the solver cannot write on each other."""

    c: Smooth
    spaces: Spaces

    def value(self, u: Floats) -> float:
        return float(self.c.value(u.copy(), self.spaces))

    def gradient(self, u: Floats) -> Floats:
        return np.array(self.c.gradient(u.copy(), self.spaces), dtype=np.float64)

    def hessian(self, u: Floats, v: Floats) -> Floats:
        return np.array(self.c.hessian(u.copy(), v.copy(), self.spaces), dtype=np.float64)
