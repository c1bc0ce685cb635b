"""The interface of the control-to-state operator S."""

from __future__ import annotations

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ioc_fem.arrays import Floats, Sparse
from ioc_fem.core.normal import DENSE_CELLS, Normal, SparseForm, Traits
from ioc_fem.errors import InputError, renamed
from ioc_fem.fem.fields import Field
from ioc_fem.fem.spaces import Spaces
from ioc_fem.geometry.components import with_components
from ioc_fem.geometry.cylinder import Cylinder
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.operators.states import KEY, StateSpace

__all__ = ["DENSE_CELLS", "DiscreteOperator", "Operator", "SparseForm", "Traits"]


@dataclass(frozen=True, eq=False)
class Places:
    """The meshes of u and w, of y, and of what the controller sees of y."""

    control: Mesh
    state: Mesh
    seen: Mesh
    weights: Floats | None = None  # in time, those of the norm of Y, by step and by signal

    @classmethod
    def of(cls, mesh: Mesh, controlled: Mesh, count: int) -> Places:
        """For a state on the mesh, and a control on it or on a part, with so many components."""
        state = with_components(mesh, count)
        return cls(
            state if controlled is mesh else with_components(controlled, count), state, state
        )


class Operator(ABC):
    """A linear map S from L² to a Hilbert space Y, before any mesh is chosen.

    A subclass writes `discretise`; `Custom` is the shorter way.

    >>> from ioc_fem.operators import Poisson
    >>> isinstance(Poisson(), Operator)
    True
    """

    @abstractmethod
    def discretise(self, spaces: Spaces) -> DiscreteOperator:
        """S on one mesh.

        spaces: the `mesh`, its cell measures `m`, and the P1 matrices `K`, `M` and `coupling`.
        """

    def bind(self, mesh: Mesh) -> Operator:
        """A copy whose arrays have become fields, so that other meshes can sample them.

        mesh: the one on which the arrays are given.
        """
        return self

    @property
    def tied_to_mesh(self) -> bool:
        """Whether `discretise` works on one mesh only."""
        return False

    @property
    def has_field_states(self) -> bool:
        """Whether states, and so y_d, are functions on the domain and not lists of numbers."""
        return False

    def _places(self, mesh: Mesh) -> Places:
        return Places(mesh, mesh, mesh)


def places_of(operator: Operator, mesh: Mesh, time_weight: float = 1.0) -> Places:
    places = operator._places(mesh)
    if isinstance(on := places.control, Cylinder):
        return replace(places, control=Cylinder(on.space, on.times, time_weight))
    return places


class DiscreteOperator(Normal):
    """S on one mesh. Products are all that is required; the offers let solvers do better.

    spaces: as given to `Operator.discretise`.
    states: Y, from `ioc_fem.operators.states`.

    Offers are tested against the products. For an affine state, set `uncontrolled_state` to the
    coefficients of y₀. For measurements of y, an operator that gives sensors' readings sets
    `whole_state` to one that gives all of y. Offering `state_equation` makes many precise values of
    y faster. Where a method needs entries and there is no offer, as the paper's Newton method does,
    S*S is formed densely for up to 4,096 cells.

    >>> from ioc_fem import operators, shape
    >>> S = operators.Integral().discretise(Spaces(shape("interval", 4)))
    >>> S.apply(np.ones(4))
    array([1.])
    """

    warnings: tuple[str, ...] = ()  #: Why S may be far off on this mesh; `solve` passes them on.
    uncontrolled_state: Floats | None = None  #: The coefficients of y₀, if the state is Su + y₀.
    whole_state: DiscreteOperator | None = None  # gives all of y, if S gives sensors' readings

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "key" not in inspect.signature(cls.target).parameters:
            cls.target = _taking_key(cls.target)  # type: ignore[method-assign]

    def __init__(self, spaces: Spaces, states: StateSpace) -> None:
        self.spaces = spaces
        self.states = states

    @abstractmethod
    def apply(self, u: Floats) -> Floats:
        """The coefficients of S u.

        u: a value per cell, or a matrix with such columns.
        """

    @abstractmethod
    def transpose(self, v: Floats) -> Floats:
        """The Euclidean transpose of `apply`.

        v: a value per row of S, or a matrix with such columns.
        """

    def adjoint(self, y: Floats) -> Floats:
        """S* y, the adjoint between L² and Y.

        y: the coefficients of a state, or a matrix with such columns.
        """
        return self._per_measure(self.transpose(np.asarray(self.states.gram @ y)))

    def normal(self, u: Floats) -> Floats:
        """T u = S*S u.

        u: a value per cell, or a matrix with such columns.
        """
        return self.adjoint(self.apply(u))

    def target(self, y_d: Any, key: str = KEY) -> Floats:
        """t, the cell means of S*(y_d − y₀).

        y_d: a field, or numbers if S gives numbers.
        key: what errors call it.
        """
        with renamed(KEY, key):
            load = self.states.load(y_d)
        if self.uncontrolled_state is not None:
            load = load - self.states.gram @ self.uncontrolled_state
        return self._per_measure(self.transpose(load))

    def misfit(self, y: Any, key: str = KEY) -> Callable[[Floats], float]:
        """The function u ↦ ½‖Su + y₀ − y‖²_Y, whose gradient is `normal(u) - target(y)`.

        y: a field, or numbers if S gives numbers.
        key: what errors call it.
        """
        if type(self).target is not DiscreteOperator.target:
            own, plain = self.target(y, key), DiscreteOperator.target(self, y, key)
            if np.abs(own - plain).max() > 1e-8 * np.abs(plain).max():
                cause = (
                    f"{type(self).__name__}.target is not S*(y − y₀), so the distance to a state"
                )
                raise InputError(f"{cause} is unknown; override `misfit` too", key=key)
        with renamed(KEY, key):
            distance = self.states.distance(y, self.spaces)
        return lambda u: distance(self._affine(u))

    def state_of(self, u: Floats) -> Field | Floats:
        """The state Su + y₀: a field if it is a function on the domain, and else its numbers.

        u: a value per cell.
        """
        y = self._affine(u)
        return y if (field := self.states.field(y)) is None else field

    def _shown(self, u: Floats) -> Field | Floats:
        """`state_of`; but all of y, where a result keeps that beside the readings."""
        whole = self.whole_state
        return (whole if whole and whole.states.always_shown else self).state_of(u)

    def state_equation(self) -> tuple[Sparse, Sparse] | None:
        """Offer: A and B, such that S u is the last entries of A⁻¹B u."""
        return None

    @property
    def _controls(self) -> int:
        return len(self.spaces.m)

    def _affine(self, u: Floats) -> Floats:
        y = self.apply(u)
        return y if self.uncontrolled_state is None else y + self.uncontrolled_state

    def _per_measure(self, values: Floats) -> Floats:
        return np.asarray((values.T / self.spaces.m).T)


def _taking_key(target: Callable[..., Floats]) -> Any:
    """A subclass may write `target(self, y_d)`, without the key."""

    def keyed(self: DiscreteOperator, y_d: Any, key: str = KEY) -> Floats:
        with renamed(KEY, key):
            return target(self, y_d)

    keyed.__doc__ = target.__doc__
    return keyed
