"""The state y with −div(κ∇y) + b·∇y + c y = control·u + f."""

from dataclasses import KW_ONLY, dataclass, replace
from numbers import Real
from typing import Any, Self

import numpy as np
from scipy import sparse

from ioc_fem.arrays import Floats, Sparse
from ioc_fem.checks import whole
from ioc_fem.datum import Kind, datum
from ioc_fem.errors import InputError
from ioc_fem.fem.fields import as_field
from ioc_fem.fem.quadrature import Samples, describe_point, sample
from ioc_fem.fem.spaces import Spaces
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.operators.adjoint_test import is_ours
from ioc_fem.operators.base import DiscreteOperator, Traits
from ioc_fem.operators.boundary import KEY as BOUNDARY
from ioc_fem.operators.control_on import KEY as CONTROL_ON
from ioc_fem.operators.diffusion import Diffusion
from ioc_fem.operators.equation import (
    MAXIMUM_PRINCIPLE,
    ByEquation,
    Equation,
    narrow_data,
)
from ioc_fem.operators.forcing import Forcing
from ioc_fem.operators.form import Form
from ioc_fem.operators.oscillation import of_advection, of_reaction
from ioc_fem.readers.simplices import components

ADVECTION, REACTION = "operator.advection", "operator.reaction"
DEGREE = "operator.degree"


@dataclass(frozen=True, eq=False)
class Poisson(ByEquation):
    """The state y with −div(κ∇y) + b·∇y + c y = control·u + f, by Galerkin elements.

    diffusion: κ, a positive field, or a symmetric positive definite matrix as rows of fields.
    advection: b, a list with a field for each direction.
    reaction: the field c.
    observe: a field that is 0 or more, and weights the norm of Y.
    sensors: a list of points, in place of `observe`; S u then holds the values of y there.
    control: a field that multiplies u, such as the name of a region.
    source: the field f.
    boundary: for each named part, {"dirichlet": g}, {"neumann": g} for κ ∂y/∂n = g, or
        {"robin": r, "value": g} for κ ∂y/∂n + r (y − g) = 0. Elsewhere y = 0.
    control_on: a part of the boundary, a list of them, or True for all of it. Then u and w live
        there, and control·u adds to the flux κ ∂y/∂n instead of to f.
    degree: 1 for linear elements of y, or 2 for quadratic ones.

    Each connected piece of the mesh needs a Dirichlet part, a positive `robin` or a reaction.
    `control` enters by its cell means, and boundary terms are integrated without lumping.

    A sensor may lie just outside a curved boundary: by twice the distance from a chord to its arc,
    or by 0.5 % of the domain's width. It then moves to the nearest point of the mesh. Any other
    sensor outside is refused, and one on a Dirichlet part gets a warning.

    >>> Poisson("1 + x", advection=[1, 0], observe="x < 0.5").has_field_states
    True
    """

    diffusion: Any = datum("operator", Kind.FIELD_OR_MATRIX, 1.0, symbol="κ")
    advection: Any = datum("operator", Kind.FIELDS, 0.0, symbol="b")
    reaction: Any = datum("operator", Kind.FIELD, 0.0, symbol="c")
    _: KW_ONLY
    control_on: Any = datum("operator", Kind.PARTS, None)
    degree: int = datum("operator", Kind.COUNT, 1)

    def bind(self, mesh: Mesh) -> Self:
        if self.control_on and not is_ours(self):  # a result could not store it
            raise InputError("is for the built-in operators, not for a subclass", key=CONTROL_ON)
        advection = [as_field(b, mesh, key) for key, b in self._components(mesh)]
        bound = replace(super().bind(mesh), advection=advection or 0.0)
        if whole(bound.degree, DEGREE) > 2:
            raise InputError("must be 1 or 2; a `Form` in Python takes any element", key=DEGREE)
        return bound

    @property
    def _is_linear(self) -> bool:
        return self.degree == 1

    def _on_elements(self, spaces: Spaces) -> DiscreteOperator:
        """The checks and the warnings are those of linear elements."""
        import skfem
        from skfem.helpers import dot, grad, mul

        from ioc_fem.operators.elements.basis import lagrange

        def along(v: Any, size: int) -> Any:
            """The gradient in the directions of a coefficient, which may be the file's."""
            return grad(v) if size == len(axes) else np.tensordot(axes.T, grad(v), axes=1)

        def form(y: Any, v: Any, w: Any) -> Any:
            kappa, b = w.diffusion, w.advection
            if kappa.ndim == 2:
                spread = kappa * dot(grad(y), grad(v))
            else:
                spread = dot(mul(kappa, along(y, len(kappa))), along(v, len(kappa)))
            return spread + (w.reaction * y + (dot(b, along(y, len(b))) if b.ndim > 2 else 0)) * v

        own, axes = self.bind(mesh := spaces.mesh), mesh.frame.axes
        forcing = own._forcing(spaces)
        _is_held(forcing, (linear := own._matrix(forcing)).reaction)
        fields = {name: getattr(own, name) for name in ("diffusion", "advection", "reaction")}
        keys = {"element": lagrange(mesh.dimension, 2), "coefficients": fields}
        weak = Form(skfem.BilinearForm(form), traits=linear.traits, **keys)
        S = weak._with_keys_of(own)._on_elements(spaces, "change operator.reaction")
        S.warnings += linear.warnings + narrow_data(own, spaces, S.spaces.mesh)
        return S

    def _equation(self, spaces: Spaces) -> Equation:
        forcing = self._forcing(spaces)
        output, own = self._output(forcing), self._matrix(forcing)
        definite = _is_held(forcing, own.reaction) and own.semidefinite
        absorbing, c = own.reaction.values.min() >= 0, own.reaction.values
        loads, A = [forcing.right_side(own.A)], forcing.on_unknowns(own.A)
        reaction = None if absorbing else Samples(forcing.unknowns, c).load()
        return Equation(A, definite, loads, forcing, output, own.traits, own.warnings, reaction)

    def _matrix(self, forcing: Forcing) -> "Assembled":
        assembly, warnings = forcing.assembly, tuple[str, ...]()
        kappa = Diffusion.of(self.diffusion, assembly)
        A = kappa.stiffness()
        c = sample(self.reaction, assembly, REACTION)
        if c.values.any():
            warnings += of_reaction(c.means(), kappa, assembly.mesh)
            A = assembly.on_pattern(A.data + c.mass().data)
        if (b := self._velocity_moments(assembly)).any():
            warnings += of_advection(b.sum(axis=1) / assembly.m, kappa, assembly.mesh)
            A = A + _advection_matrix(b, assembly)
        return Assembled(forcing.with_robin(A), c, c.values.min() >= 0 and not b.any(), warnings)

    def _components(self, mesh: Mesh) -> list[tuple[str, Any]]:
        b, d = self.advection, mesh.dimension
        if b is None or (isinstance(b, Real) and b == 0):
            return []
        several = isinstance(b, list | tuple) or (np.ndim(b) > 0 and len(b) <= 3)
        fields = list(b) if several else [b]
        if len(fields) not in (d, 3):
            cause = f"expected a list of {d} field(s), one for each direction of the mesh"
            raise InputError(f"{cause}, but got {len(fields)}", key=ADVECTION)
        return [(f"{ADVECTION}[{i}]", component) for i, component in enumerate(fields)]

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


@dataclass(frozen=True, eq=False)
class Assembled:
    A: Sparse  # on all vertices of the assembly
    reaction: Samples
    semidefinite: bool
    warnings: tuple[str, ...]

    @property
    def traits(self) -> Traits:
        absorbing = self.reaction.values.min() >= 0
        return MAXIMUM_PRINCIPLE if absorbing else replace(MAXIMUM_PRINCIPLE, nonnegative=None)


def _is_held(forcing: Forcing, reaction: Samples) -> bool:
    """Whether each piece of the mesh has a Dirichlet vertex. Refuses one with nothing to hold y."""
    if (terms := forcing.boundary) is None:
        return True
    mesh = forcing.assembly.mesh
    piece = components(mesh.cells, len(mesh.points))
    loose = ~np.isin(piece, piece[terms.fixed])
    damped = terms.matrix.diagonal() > 0
    damped[mesh.cells[reaction.values.any(axis=0)]] = True
    if (floating := loose & ~np.isin(piece, piece[damped])).any():
        where = describe_point(mesh.coordinates[np.argmax(floating)])
        part = f"the piece of the mesh {where}" if piece.any() else "the domain"
        raise InputError(
            f"the state equation has no unique solution: {part} has Neumann conditions "
            "everywhere and no reaction, so any constant can be added to y; give some part a "
            "Dirichlet or Robin condition, or set operator.reaction",
            key=BOUNDARY,
        )
    return not loose.any()


def _advection_matrix(moments: Floats, spaces: Spaces) -> Sparse:
    """(b·∇φⱼ, φᵢ) on the interior vertices."""
    mesh = spaces.mesh
    local = np.einsum("dic,jdc->cij", moments, mesh.gradients)
    rows = np.broadcast_to(mesh.cells[:, :, None], local.shape)
    columns = rows.transpose(0, 2, 1)
    full = sparse.csr_array((local.ravel(), (rows.ravel(), columns.ravel())))
    return full[spaces.interior][:, spaces.interior]
