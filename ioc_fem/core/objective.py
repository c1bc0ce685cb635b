"""The part c(u) of the upper-level objective."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.core.constraints import Box
from ioc_fem.errors import InputError
from ioc_fem.fem.quadrature import Samples, sample
from ioc_fem.fem.spaces import Spaces
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.operators.adjoint_test import blamed, checked_call
from ioc_fem.operators.base import DiscreteOperator

DERIVATIVE_ERROR = 1e-5


class DiscreteObjective(ABC):
    """c on the cell values of one mesh. Derivatives are L² objects.

    >>> class Zero(DiscreteObjective):
    ...     def value(self, u): return 0.0
    ...     def gradient(self, u): return 0 * u
    ...     def hessian(self, u, v): return 0 * v
    >>> Zero().value(np.ones(4))
    0.0
    """

    trusted = False  # True skips the derivative test

    @abstractmethod
    def value(self, u: Floats) -> float:
        """c(u).

        u: a value per cell.
        """

    @abstractmethod
    def gradient(self, u: Floats) -> Floats:
        """c′(u), so that c(u + v) ≈ c(u) + Σ m·c′(u)·v.

        u: a value per cell.
        """

    @abstractmethod
    def hessian(self, u: Floats, v: Floats) -> Floats:
        """c″(u) v.

        u: a value per cell.
        v: the direction, likewise.
        """

    def constant_hessian(self) -> Floats | None:
        """Offer: h ≥ 0 with c″(u) v = h·v for all u. The lower bound needs it."""
        return None


class Objective(ABC):
    """A smooth function c on L², before any mesh is chosen. Subclass it, or use `Smooth`.

    >>> from ioc_fem.objectives import Huber
    >>> isinstance(Huber(u_o="x"), Objective)
    True
    """

    @abstractmethod
    def discretise(self, spaces: Spaces) -> DiscreteObjective:
        """c on the cell values of one mesh.

        spaces: has the `mesh`, and `m`, its cell measures.
        """

    def bind(self, mesh: Mesh) -> "Objective":
        """Tie data that is given as arrays to a mesh, so that other meshes can sample it.

        mesh: the problem's.
        """
        return self


@dataclass(frozen=True, eq=False)
class Tracking(DiscreteObjective):
    """c(u) = ½ Σ m·weight·(u − u_o)² + remainder, with cell values throughout."""

    m: Floats
    weight: Floats
    u_o: Floats
    remainder: float  # the part of the observation that cell values cannot represent
    remainders: Floats | float = 0.0  # its density in each cell

    @classmethod
    def sampled(cls, u_o: Any, weight: Any, spaces: Spaces) -> Self:
        """c(u) = ½ ∫ weight (u − u_o)² for two fields."""
        observed = sample(u_o, spaces, "upper.u_o")
        omega = sampled_weight(weight, spaces)
        mean_weight = omega.means()
        mean = (omega * observed).means() / (mean_weight + (mean_weight == 0))
        rest = Samples(spaces, omega.values * (observed.values - mean) ** 2).means() / 2
        return cls(spaces.m, mean_weight, mean, float(spaces.m @ rest), rest)

    def shares(self, u: Floats) -> Floats:
        """What each cell adds to c(u)."""
        return self.m * (self.weight * (u - self.u_o) ** 2 / 2 + self.remainders)

    def value(self, u: Floats) -> float:
        return float(self.m @ (self.weight * (u - self.u_o) ** 2)) / 2 + self.remainder

    def gradient(self, u: Floats) -> Floats:
        return self.weight * (u - self.u_o)

    def hessian(self, u: Floats, v: Floats) -> Floats:
        return self.weight * v

    def constant_hessian(self) -> Floats:
        return self.weight


@dataclass(frozen=True, eq=False)
class WithState(DiscreteObjective):
    """c(u) = local(u) + γ/2 ‖Su + y₀ − y_o‖²_Y."""

    local: DiscreteObjective
    gamma: float
    S: DiscreteOperator
    t_o: Floats  # S*(y_o − y₀)
    misfit: Callable[[Floats], float]

    def value(self, u: Floats) -> float:
        return self.local.value(u) + self.gamma * self.misfit(u)

    def gradient(self, u: Floats, Tu: Floats | None = None) -> Floats:
        Tu = self.S.normal(u) if Tu is None else Tu
        return self.local.gradient(u) + self.gamma * (Tu - self.t_o)

    def hessian(self, u: Floats, v: Floats) -> Floats:
        return self.local.hessian(u, v) + self.gamma * self.S.normal(v)


def sampled_weight(weight: Any, spaces: Spaces) -> Samples:
    omega = sample(weight, spaces, "upper.weight")
    return omega.require(omega.values >= 0, "upper.weight", "0 or more")


def discretise_objective(objective: Objective, spaces: Spaces, box: Box) -> DiscreteObjective:
    """`objective.discretise(spaces)`. Its derivatives are tested at a point inside the `box`."""
    name = f"objective: {type(objective).__name__}.discretise"
    with blamed(name):
        c = objective.discretise(spaces)
    if not isinstance(c, DiscreteObjective):
        raise InputError(f"{name} must return a DiscreteObjective, not {type(c).__name__}")
    if not c.trusted:
        check_derivatives(c, spaces.m, box)
    return c


def check_derivatives(c: DiscreteObjective, m: Floats, box: Box) -> None:
    """Compare the gradient and the Hessian with central differences, along a seeded direction."""
    value = partial(checked_call, "objective: value", (), c.value)
    gradient = partial(checked_call, "objective: gradient", m.shape, c.gradient)
    random = np.random.default_rng(0)
    room = box.gap(box.origin, -(side := box.side(box.origin)))
    u = box.origin + side * np.minimum(room, 1) * random.uniform(0.2, 0.8, len(m))
    g = gradient(u)
    # Mostly uphill, so that the terms of the slope do not cancel on a fine mesh.
    v = np.where(g < 0, -1, 1) * random.uniform(-0.2, 1, len(m))
    Hv = checked_call("objective: hessian", m.shape, c.hessian, u, v)
    for name, f, derivative, euclidean in (
        ("gradient", value, m @ (g * v), g @ v),
        ("hessian", gradient, Hv, Hv / m),
    ):
        if (error := _derivative_error(f, u, v, derivative)) > DERIVATIVE_ERROR:
            hint = ""
            if _derivative_error(f, u, v, euclidean) <= DERIVATIVE_ERROR:
                hint = "; it is the Euclidean one: divide it by the cell measures, spaces.m"
            raise InputError(
                f"objective: {name} fails the derivative test: it differs from difference "
                f"quotients by {error:.1e}, relatively{hint}"
            )


def _derivative_error(f: Callable[[Floats], Floats], u: Floats, v: Floats, exact: Any) -> float:
    """The least relative error over all step sizes, since the scale of f's curvature is unknown."""
    least = np.inf
    for h in 10.0 ** np.array([-4, -6, -2, -8, -1, -10]):
        ahead, behind = f(u + h * v), f(u - h * v)
        quotient = (ahead - behind) / (2 * h)
        size = max(np.abs(quotient).max(), np.abs(exact).max())
        error = np.abs(quotient - exact).max()
        # The rounding of f excuses a small error, or any if not even the longest step resolves it.
        rounding = 1e-15 * np.abs(ahead).max() / h
        if error <= rounding and (rounding <= 1e-2 * size or h == 0.1):
            return 0.0
        least = min(least, float(error / size) if size else least)
        if least <= DERIVATIVE_ERROR:
            break
    return least
