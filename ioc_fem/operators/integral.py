"""S u = (∫ gᵢ u)ᵢ."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Self

import numpy as np

from ioc_fem.datum import Kind, datum
from ioc_fem.errors import InputError
from ioc_fem.fem.fields import as_field
from ioc_fem.fem.quadrature import sample
from ioc_fem.fem.spaces import Spaces
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.operators.base import DiscreteOperator, Operator
from ioc_fem.operators.functionals import Functionals, traits_of

KEY = "operator.weight"


@dataclass(frozen=True, eq=False)
class Integral(Operator):
    """S u = (∫ gᵢ u)ᵢ ∈ ℝᵏ, so that y_d is a list of k numbers.

    weight: a field g, or a list of k fields.

    Give the values of one field as a NumPy array, since a list would mean several fields.

    >>> Integral([1, "x", "y"]).has_field_states
    False
    """

    weight: Any = datum("operator", Kind.FIELDS, 1.0, symbol="g")

    def bind(self, mesh: Mesh) -> Self:
        weights = self._weights()
        fits = len(weights) > 8 and len(weights) in (len(mesh.cells), len(mesh.points))
        if fits and all(isinstance(g, Real) for _, g in weights):
            cause = f"a list stands for {len(weights)} measurements; give one field's values"
            raise InputError(f"{cause} as a NumPy array", key=KEY)
        return replace(self, weight=[as_field(g, mesh, key) for key, g in weights])

    def discretise(self, spaces: Spaces) -> DiscreteOperator:
        samples = (sample(g, spaces, key) for key, g in self._weights())
        rows = [(g.means(), g.values.min(), g.values.max()) for g in samples]
        G, low, high = map(np.array, zip(*rows, strict=True))
        return Functionals(spaces, G, traits_of(G, low, high))

    def _weights(self) -> list[tuple[str, Any]]:
        several = isinstance(self.weight, list | tuple) or np.ndim(self.weight) == 2
        weights = list(self.weight) if several else [self.weight]
        if not weights:
            raise InputError("the list is empty", key=KEY)
        return [(f"{KEY}[{i}]" if len(weights) > 1 else KEY, g) for i, g in enumerate(weights)]
