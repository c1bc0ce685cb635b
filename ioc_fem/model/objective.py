"""The interface of a user's own objective c(u), and the test of its derivatives."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.core.constraints import Box
from ioc_fem.errors import InputError
from ioc_fem.fem.spaces import Spaces
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.operators.adjoint_test import blamed, checked_call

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

    trusted = False  #: True skips the test of the derivatives.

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
