"""The state space Y: its inner product, and how data such as y_d enter it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from ioc_fem.arrays import Floats, Ints, Mask, Sparse
from ioc_fem.errors import InputError
from ioc_fem.fem.fields import CellValues, Constant, Field, VertexValues
from ioc_fem.fem.quadrature import LARGEST, Samples, sample
from ioc_fem.fem.spaces import Spaces
from ioc_fem.geometry.probing import Probes
from ioc_fem.linalg.direct import LU
from ioc_fem.operators.numbers import real_numbers

KEY = "lower.y_d"
Distance = Callable[[Floats], float]


class StateSpace(ABC):
    """States are coefficient vectors y with ⟨y, v⟩_Y = yᵀ gram v."""

    always_shown = False  # a result has such a state even if the controller sees only readings
    _most_iterations = 80  # its diagonal leaves a P1 mass matrix a condition number of at most 5

    @property
    @abstractmethod
    def gram(self) -> Sparse: ...

    @abstractmethod
    def load(self, y_d: Any) -> Floats:
        """The vector with ⟨y_d, v⟩_Y = loadᵀv."""

    def field(self, y: Floats) -> Field | None:
        """The state as a function on the domain, if it is one."""
        return None

    def at(self, probes: Probes) -> tuple[Sparse, Floats]:
        """C and d, such that a state that is a function has the values C y + d at these points."""
        raise InputError("this operator's state space has no values at points", key="operator")

    def nearest(self, datum: Any) -> Floats:
        """The coefficients of the state that is nearest to the datum."""
        return _projection(self.gram, self.load(datum), self._most_iterations)

    def distance(self, datum: Any, spaces: Spaces) -> Distance:
        """y ↦ ½‖y − datum‖²_Y, expanded about the state nearest to the datum to keep its digits."""
        gram, load = self.gram, self.load(datum)
        nearest = _projection(gram, load, self._most_iterations)
        slope, rest = gram @ nearest - load, self._unrepresented(datum, nearest, spaces)

        def distance(y: Floats) -> float:
            step = y - nearest
            return float(step @ (np.asarray(gram @ step) / 2 + slope)) + rest

        return distance

    def _unrepresented(self, datum: Any, nearest: Floats, spaces: Spaces) -> float:
        """½‖nearest − datum‖² where Y is L². Of another norm, only the states' part is known."""
        if (field := self.field(nearest)) is None:
            return 0.0
        state = sample(field, spaces, KEY)
        square = float(nearest @ np.asarray(self.gram @ nearest))
        if abs((state * state).integral() - square) > 1e-9 * square:
            return 0.0
        return _half_square(state, sample(datum, spaces, KEY))


def _projection(gram: Sparse, load: Floats, most: int) -> Floats:
    """y with gram y = load. The shift is for a norm that does not see all of a state."""
    diagonal = gram.diagonal()
    diagonal = np.where(diagonal > 0, diagonal, 1.0)
    y, failed = cg(gram, load, rtol=1e-15, maxiter=most, M=sparse.diags_array(1 / diagonal))
    if not failed:
        return np.asarray(y, dtype=np.float64)
    factor = LU(gram + sparse.diags_array(1e-9 * diagonal))
    y = factor.solve(load)
    for _ in range(2):
        y += factor.solve(load - gram @ y)
    return y


def _half_square(first: Samples, second: Samples, weight: Samples | None = None) -> float:
    square = Samples(first.spaces, np.square(first.values - second.values) + second.spread)
    return (square if weight is None else square * weight).integral() / 2


@dataclass(frozen=True)
class Euclidean(StateSpace):
    """Y = ℝᵏ."""

    size: int

    @cached_property
    def gram(self) -> Sparse:
        return sparse.eye_array(self.size, format="csr")

    def load(self, y_d: Any) -> Floats:
        values = real_numbers(y_d.value if isinstance(y_d, Constant) else y_d, KEY)
        if values is None or values.shape not in ((), (self.size,)):
            cause = f"this operator gives {self.size} number(s), so it must be a number"
            raise InputError(f"{cause} or a list of {self.size}", key=KEY)
        if not (np.abs(values) < LARGEST).all():
            raise InputError("must be finite", key=KEY)
        return np.broadcast_to(values, self.size).copy()


@dataclass(frozen=True, eq=False)
class CellFunctions(StateSpace):
    """Y = L², with states that are constant on cells."""

    spaces: Spaces

    @cached_property
    def gram(self) -> Sparse:
        return sparse.diags_array(self.spaces.m, format="csr")

    def load(self, y_d: Any) -> Floats:
        return self.spaces.m * sample(y_d, self.spaces, KEY).means()

    def field(self, y: Floats) -> Field:
        return CellValues(self.spaces.mesh, y)

    def at(self, probes: Probes) -> tuple[Sparse, Floats]:
        return probes.of_cells, np.zeros(len(probes.distance))


@dataclass(frozen=True, eq=False)
class VertexFunctions(StateSpace):
    """Y = L², optionally weighted, with P1 states given at the interior vertices.

    With a `lift`, a state has those values at the other vertices, and data are measured from it.
    """

    spaces: Spaces
    weight: Samples | None = None
    lift: Floats | None = None  # a value per vertex, 0 at the interior ones

    @cached_property
    def gram(self) -> Sparse:
        return self.spaces.M if self.weight is None else self.weight.mass()

    def load(self, y_d: Any) -> Floats:
        samples = sample(y_d, self.spaces, KEY)
        if self.lift is not None:
            lift = sample(VertexValues(self.spaces.mesh, self.lift), self.spaces, KEY)
            samples = Samples(self.spaces, samples.values - lift.values)
        return (samples if self.weight is None else samples * self.weight).load()

    def field(self, y: Floats) -> Field:
        values = self.spaces.extend(y)
        return VertexValues(self.spaces.mesh, values if self.lift is None else values + self.lift)

    def at(self, probes: Probes) -> tuple[Sparse, Floats]:
        C, lift = probes.location.interpolation(), self.lift
        return C[:, self.spaces.interior], np.zeros(C.shape[0]) if lift is None else np.asarray(
            C @ lift
        )

    def _unrepresented(self, datum: Any, nearest: Floats, spaces: Spaces) -> float:
        if type(self) is not VertexFunctions:  # a subclass may have another norm
            return super()._unrepresented(datum, nearest, spaces)
        state, samples = (sample(f, self.spaces, KEY) for f in (self.field(nearest), datum))
        return _half_square(state, samples, self.weight)


class AllVertices(Spaces):
    """The spaces without a boundary condition: every vertex counts as interior."""

    @cached_property
    def interior(self) -> Ints:
        return np.arange(len(self.mesh.points))


@dataclass(frozen=True, eq=False)
class FreeVertices(Spaces):
    """The spaces in which every vertex counts as interior that is not `fixed`."""

    fixed: Mask

    @cached_property
    def interior(self) -> Ints:
        return np.flatnonzero(~self.fixed)
