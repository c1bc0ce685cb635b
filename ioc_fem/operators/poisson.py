"""S u = y with −div(κ∇y) + b·∇y + c y = u."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Self

import numpy as np
from scipy import sparse

from ioc_fem.arrays import Floats, Sparse
from ioc_fem.datum import Kind, datum
from ioc_fem.errors import InputError
from ioc_fem.fem.fields import as_field
from ioc_fem.fem.mesh import Mesh
from ioc_fem.fem.quadrature import sample
from ioc_fem.fem.spaces import Spaces
from ioc_fem.linalg.sweeps import factor_for_many_solves
from ioc_fem.operators.base import DiscreteOperator
from ioc_fem.operators.equation import (
    MAXIMUM_PRINCIPLE,
    diffusion_matrix,
    factor_general,
    solution_operator,
)
from ioc_fem.operators.observation import Observed
from ioc_fem.operators.oscillation import of_advection, of_reaction

ADVECTION, REACTION = "operator.advection", "operator.reaction"


@dataclass(frozen=True, eq=False)
class Poisson(Observed):
    """S u = y with −div(κ∇y) + b·∇y + c y = u and y = 0 on the boundary, by P1 Galerkin.

    diffusion: the positive field κ.
    advection: b, a list with a field for each direction.
    reaction: the field c.
    observe: a field that is 0 or more, and weights the norm of Y.
    sensors: a list of points, in place of `observe`; S u then holds the values of y there.

    >>> Poisson("1 + x", advection=[1, 0], observe="x < 0.5").has_field_states
    True
    """

    diffusion: Any = datum("operator", Kind.FIELD, 1.0, symbol="κ")
    advection: Any = datum("operator", Kind.FIELDS, 0.0, symbol="b")
    reaction: Any = datum("operator", Kind.FIELD, 0.0, symbol="c")

    def bind(self, mesh: Mesh) -> Self:
        advection = [as_field(b, mesh, key) for key, b in self._components(mesh)]
        return replace(super().bind(mesh), advection=advection or 0.0)

    def discretise(self, spaces: Spaces) -> DiscreteOperator:
        observation = self._observation(spaces)
        A, kappa = diffusion_matrix(self.diffusion, spaces)
        c = sample(self.reaction, spaces, REACTION)
        warnings: tuple[str, ...] = ()
        if c.values.any():
            warnings += of_reaction(c.means(), kappa, spaces.mesh)
            A = spaces.on_pattern(A.data + c.mass().data)
        b = self._velocity_moments(spaces)
        absorbing = c.values.min() >= 0
        if b.any():
            warnings += of_advection(b.sum(axis=1) / spaces.m, kappa, spaces.mesh)
            factor = factor_general(A + _advection_matrix(b, spaces), spaces)
        elif absorbing:
            factor = factor_for_many_solves(A, spaces.ordering)
        else:
            factor = factor_general(A, spaces)
        traits = MAXIMUM_PRINCIPLE if absorbing else replace(MAXIMUM_PRINCIPLE, nonnegative=None)
        return solution_operator(spaces, factor, observation, traits, warnings)

    def _components(self, mesh: Mesh) -> list[tuple[str, Any]]:
        b, d = self.advection, mesh.dimension
        if b is None or (isinstance(b, Real) and b == 0):
            return []
        several = isinstance(b, list | tuple) or (np.ndim(b) > 0 and len(b) <= 3)
        components = list(b) if several else [b]
        if len(components) not in (d, 3):
            cause = f"expected a list of {d} field(s), one for each direction of the mesh"
            raise InputError(f"{cause}, but got {len(components)}", key=ADVECTION)
        return [(f"{ADVECTION}[{i}]", component) for i, component in enumerate(components)]

    def _velocity_moments(self, spaces: Spaces) -> Floats:
        """∫ b φ over each cell, indexed [direction, corner, cell], along the mesh's own axes."""
        mesh = spaces.mesh
        b = np.array([sample(b, spaces, key).moments() for key, b in self._components(mesh)])
        if len(b) <= mesh.dimension:
            return b
        along = np.tensordot(mesh.frame.axes, b, axes=1)
        across = b - np.tensordot(mesh.frame.axes.T, along, axes=1)
        if np.abs(across).max() > 1e-3 * np.abs(b).max():
            cause = "has three components and points out of the mesh"
            raise InputError(f"{cause}, which has {mesh.dimension} dimension(s)", key=ADVECTION)
        return along


def _advection_matrix(moments: Floats, spaces: Spaces) -> Sparse:
    """(b·∇φⱼ, φᵢ) on the interior vertices."""
    mesh = spaces.mesh
    local = np.einsum("dic,jdc->cij", moments, mesh.gradients)
    rows = np.broadcast_to(mesh.cells[:, :, None], local.shape)
    columns = rows.transpose(0, 2, 1)
    full = sparse.csr_array((local.ravel(), (rows.ravel(), columns.ravel())))
    return full[spaces.interior][:, spaces.interior]
