"""Y = L², with states from any finite element space."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ioc_fem.arrays import Floats, Ints, Sparse
from ioc_fem.fem.polynomials import Polynomials, interpolation, shapes
from ioc_fem.fem.quadrature import DEGREE, Samples, rule, sample
from ioc_fem.fem.spaces import Spaces
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.geometry.probing import Probes
from ioc_fem.operators.states import KEY, StateSpace


@dataclass(frozen=True, eq=False)
class Part:
    """One field of a state. Its values [node, cell] on a lattice are `values` @ y + `lift`."""

    mesh: Mesh
    degree: int
    values: Sparse
    lift: Floats
    floating: tuple[Ints, ...] = ()  # cells on which only its differences count; its mean is 0

    @property
    def exact_to(self) -> int:
        """The degree of its quadrature."""
        return max(DEGREE, 2 * self.degree)

    @property
    def shapes(self) -> Floats:
        return shapes(rule(self.mesh.dimension, self.exact_to)[0], self.degree)

    def sample(self, datum: Any, key: str) -> Samples:
        return sample(datum, Spaces(self.mesh), key, degree=self.exact_to)

    def nodal(self, y: Floats) -> Floats:
        nodal = (self.values @ y + self.lift).reshape(-1, len(self.mesh.cells))
        for cells in self.floating:
            means = rule(self.mesh.dimension, self.exact_to)[1] @ self.shapes @ nodal[:, cells]
            nodal[:, cells] -= np.average(means, weights=self.mesh.measures[cells])
        return np.asarray(nodal)

    def weighted(self, values: Floats | float) -> Floats:
        """Samples times their share of the domain."""
        return rule(self.mesh.dimension, self.exact_to)[1][:, None] * self.mesh.measures * values

    def load(self, values: Floats) -> Floats:
        """(f, φᵢ), for the samples of f."""
        return np.asarray(self.values.T @ (self.shapes.T @ self.weighted(values)).ravel())

    def of_cells(self, control: Floats) -> Sparse:
        """From u to the load of control·u."""
        moments = self.shapes.T @ self.weighted(control)
        each = sparse.vstack([sparse.diags_array(row) for row in moments], "csr")
        return sparse.csr_array(self.values.T @ each)


@dataclass(frozen=True, eq=False)
class ElementFunctions(StateSpace):
    """A state also has the unknowns of the `others`, which the norm does not see."""

    part: Part
    weight: Floats | float = 1.0  # its samples
    others: Mapping[str, Part] = field(default_factory=dict)
    always_shown = True
    _most_iterations = 200

    @property
    def mesh(self) -> Mesh:
        return self.part.mesh

    @cached_property
    def gram(self) -> Sparse:
        phi, values = self.part.shapes, self.part.values
        local = np.einsum("qi,qj,qc->ijc", phi, phi, self.part.weighted(self.weight), optimize=True)
        blocks = sparse.block_array([list(map(sparse.diags_array, row)) for row in local])
        return sparse.csr_array(values.T @ sparse.csr_array(blocks) @ values)

    def load(self, y_d: Any) -> Floats:
        lift = self.part.shapes @ self.part.lift.reshape(-1, len(self.mesh.cells))
        return self.part.load(self.weight * (self.part.sample(y_d, KEY).values - lift))

    def field(self, y: Floats) -> Polynomials:
        others = {k: Polynomials.of(own.mesh, own.nodal(y)) for k, own in self.others.items()}
        return Polynomials.of(self.mesh, self.part.nodal(y), others)

    def at(self, probes: Probes) -> tuple[Sparse, Floats]:
        C = interpolation(probes.location, self.part.degree)
        return sparse.csr_array(C @ self.part.values), np.asarray(C @ self.part.lift)

    def _unrepresented(self, datum: Any, nearest: Floats, spaces: Spaces) -> float:
        samples = self.part.sample(datum, KEY)
        squares = (self.part.shapes @ self.part.nodal(nearest) - samples.values) ** 2
        return float(self.part.weighted(self.weight * (squares + samples.spread)).sum() / 2)
