"""The state space of a few numbers in time: what sensors read, or the entries of an ODE's y."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ioc_fem.arrays import Floats, Sparse
from ioc_fem.errors import InputError, about
from ioc_fem.fem.fields import Field, VertexValues
from ioc_fem.fem.in_time import as_field_on
from ioc_fem.fem.quadrature import LARGEST
from ioc_fem.fem.vectors import each_entry
from ioc_fem.geometry.cylinder import Cylinder
from ioc_fem.geometry.probing import Probes
from ioc_fem.operators.states import KEY, StateSpace


@dataclass(frozen=True, eq=False)
class Signals(StateSpace):
    """‖y‖² = Σ weight y², over the signals and the ends of the steps."""

    mesh: Cylinder
    weights: Floats  # [step, signal]
    initial: Floats | None = None  # with these values at the start, a state is a function
    always_shown = True

    @cached_property
    def gram(self) -> Sparse:
        return sparse.diags_array(self.weights.ravel(), format="csr")

    def load(self, y_d: Any) -> Floats:
        return self.weights.ravel() * self.nearest(y_d)

    def nearest(self, datum: Any) -> Floats:
        return np.nan_to_num(at_ends(datum, self.mesh, self.weights, KEY))

    def field(self, y: Floats) -> Field | None:
        return None if self.initial is None else VertexValues(self.mesh, np.r_[self.initial, y])

    def at(self, probes: Probes) -> tuple[Sparse, Floats]:
        assert self.initial is not None
        C, first = probes.location.interpolation(), len(self.initial)
        return C[:, first:], np.asarray(C[:, :first] @ self.initial)

    def _unrepresented(self, datum: Any, nearest: Floats, spaces: Any) -> float:
        return 0.0


def at_ends(datum: Any, mesh: Cylinder, weights: Floats, key: str) -> Floats:
    """Its values at the ends of the steps. Where they have no weight, it is not asked: NaN."""
    values = np.full(weights.shape, np.nan)
    for number, own in enumerate(each_entry(as_field_on(datum, mesh, key), mesh)):
        if len(times := mesh.times[1:][counts := weights[:, number] > 0]):
            with about(key):
                values[counts, number] = found = own.over(times)
            for i in np.flatnonzero(~(np.abs(found) < LARGEST))[:1]:
                raise InputError(
                    f"must be finite, but is {found[i]:g} at t = {times[i]:g}", key=key
                )
    return values.ravel()
