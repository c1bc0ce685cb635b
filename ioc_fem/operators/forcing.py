"""What drives a state equation: the control, a source, and the boundary."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from ioc_fem.arrays import Floats, Sparse
from ioc_fem.errors import InputError
from ioc_fem.fem.fields import Constant, as_field
from ioc_fem.fem.quadrature import sample
from ioc_fem.fem.spaces import Spaces
from ioc_fem.geometry.mesh import Mesh, from_rows
from ioc_fem.geometry.surface import Surface
from ioc_fem.operators.base import Traits
from ioc_fem.operators.boundary import BoundaryTerms, Conditions, boundary_terms
from ioc_fem.operators.states import AllVertices, FreeVertices

CONTROL, SOURCE = "operator.control", "operator.source"


@dataclass(frozen=True, eq=False)
class Forcing:
    """A state equation is assembled on the vertices of `assembly`, and solved on `unknowns`.

    Both are the problem's own spaces if y = 0 on the whole boundary.
    """

    assembly: Spaces
    unknowns: Spaces
    controls: Spaces  # those of the problem, or of a part of the boundary
    control: Floats | None  # its cell means; None for 1
    load: Floats | None  # of the source and the boundary, on the unknowns; None for 0
    boundary: BoundaryTerms | None

    @classmethod
    def of(
        cls,
        spaces: Spaces,
        on: Mesh,
        control: Any,
        source: Any,
        conditions: Conditions,
        dirichlet: bool,
    ) -> Self:
        """u lives `on` a mesh. `dirichlet` says whether y = 0 holds where nothing else is said."""
        mesh, assembly, unknowns, terms, load = spaces.mesh, spaces, spaces, None, None
        controls, facets = (Spaces(on), on.facets) if isinstance(on, Surface) else (spaces, None)
        if conditions or not dirichlet or facets is not None:
            terms = boundary_terms(conditions, mesh, dirichlet, facets)
            assembly, unknowns = AllVertices(mesh), FreeVertices(mesh, terms.fixed)
            load = terms.load[unknowns.interior]
        if as_field(source, mesh, SOURCE) != Constant(0.0):
            load = sample(source, unknowns, SOURCE).load() + (0 if load is None else load)
        plain = as_field(control, mesh, CONTROL) == Constant(1.0)
        means = None if plain else control_means(control, controls)
        return cls(assembly, unknowns, controls, means, load, terms)

    @cached_property
    def P(self) -> Sparse:
        """The unknowns to their means on the cells of u."""
        if not isinstance(on := self.controls.mesh, Surface):
            return self.unknowns.P
        means = from_rows(on.vertices[on.cells], 1 / on.cells.shape[1], len(on.bulk.points))
        return sparse.csr_array(means[:, self.unknowns.interior])

    @cached_property
    def coupling(self) -> Sparse:
        """u to its load vector, for control = 1."""
        if not self.controls.mesh.embedded:
            return self.unknowns.coupling
        return sparse.csr_array(self.P.T @ sparse.diags_array(self.controls.m))

    @property
    def lift(self) -> Floats | None:
        """The Dirichlet values, with a value per vertex; None if they are all 0."""
        return self.boundary.lift if self.boundary and self.boundary.lift.any() else None

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.boundary.warnings if self.boundary else ()

    def with_robin(self, A: Sparse) -> Sparse:
        return A + self.boundary.matrix if self.boundary and self.boundary.matrix.nnz else A

    def on_unknowns(self, A: Sparse) -> Sparse:
        """The rows and columns of the unknowns, of a matrix on `assembly`."""
        if self.boundary is None:
            return A
        free = self.unknowns.interior
        return sparse.csr_array(A[free][:, free]).sorted_indices()

    def lifted(self, A: Sparse) -> Floats:
        """What a matrix on `assembly` makes of the Dirichlet values, in the unknowns' rows."""
        free = self.unknowns.interior
        return np.zeros(len(free)) if self.lift is None else np.asarray(A @ self.lift)[free]

    def right_side(self, A: Sparse) -> Floats:
        """For A y = f without control, once the Dirichlet values are moved to the right."""
        return (0 if self.load is None else self.load) - self.lifted(A)


def control_means(control: Any, controls: Spaces) -> Floats:
    if not (means := sample(control, controls, CONTROL).means()).any():
        raise InputError("is 0 everywhere on this mesh, so u has no effect", key=CONTROL)
    return means


def scaled(traits: Traits, control: Floats | None) -> Traits:
    """Those of the equation with control = 1, as far as they hold with this one."""
    if control is None or (control == 1).all():
        return traits
    nonnegative = (
        True if traits.nonnegative and (control.min() >= 0 or control.max() <= 0) else None
    )
    smoothing = traits.smoothing or None
    return replace(traits, smoothing=smoothing, nonnegative=nonnegative, average=False)
