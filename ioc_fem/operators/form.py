"""The state y with a(y, v) = (control·u + f, v), for a user's scikit-fem bilinear form."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from ioc_fem.checks import shown, whole
from ioc_fem.datum import data_of
from ioc_fem.errors import InputError
from ioc_fem.fem.fields import as_field
from ioc_fem.fem.in_time import mapped
from ioc_fem.fem.spaces import Spaces
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.operators.adjoint_test import check_traits
from ioc_fem.operators.base import DiscreteOperator
from ioc_fem.operators.elements.weak_form import WeakForm
from ioc_fem.operators.equation import Equation
from ioc_fem.operators.oscillation import of_form
from ioc_fem.operators.output import WithCostOutput
from ioc_fem.readers.text import plural

TAKEN = ("u", "w", "y", "xi", "p", "mu", "nu", "lam", "lambda", "eta", "sets", "mesh", "fields")


@dataclass(frozen=True, eq=False)
class Form(WeakForm):
    """The state y with form(y, v) = (control·u + f, v) for all v of a finite element space.

    form: a `skfem.BilinearForm`. Its `w` also has the parameters and regions: `w.k`, `w["steel"]`.
    dirichlet: where `boundary` says nothing, True for y = 0 and False for the natural condition.
    traits: what is known of S for the paper's theorem.
    element: any of scikit-fem, vector and mixed ones too; by default P1. u has the components of y.
    state: which part of a mixed element is y, counted from 0.
    names: one for each part of a mixed element. A result has the other parts under these.
    coefficients: fields by name, or lists of them, which the form finds in its `w`.
    order: the degree of the integrand where those are constant on cells; it only saves time.
    observe: a field that is 0 or more, and weights the norm of Y.
    sensors: a list of points, in place of `observe`; S u then holds the values of y there.
    control: a field that multiplies u, such as the name of a region.
    source: the field f.
    boundary: for each named part, {"dirichlet": g}, {"neumann": g} for the form's flux, or
        {"robin": r, "value": g} for flux + r (y − g) = 0.
    control_on: parts of the boundary, where control·u then adds to that flux.

    The form must be linear in y and in v. It is assembled on some cells at a time, so give it its
    data by `coefficients`. On a line or plane in space, `w.x` has the coordinates within it. It is
    not examined for a reaction that the mesh cannot resolve.

    The loads and the boundary conditions belong to the part `state` of a mixed element, and a part
    that is fixed only up to a constant gets the mean 0. Dirichlet data other than 0 needs an
    element whose unknowns are values at points. All unknowns on a Dirichlet part are held, so
    Morley's element is clamped there, and Hermite's and Argyris's are refused.

    >>> from skfem.models.poisson import laplace
    >>> from ioc_fem.operators import Traits
    >>> Form(laplace, traits=Traits(smoothing=True)).dirichlet
    True
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if not is_form(self.form):
            found = type(self.form).__name__
            raise InputError(f"expected a skfem.BilinearForm, got {found}", key="operator")
        if not isinstance(self.dirichlet, bool | np.bool_):  # 0 could be the boundary value
            raise InputError(
                "expected True, for y = 0 on the whole boundary, or False, for the form's natural "
                f"condition; got {shown(self.dirichlet)}",
                key="operator.dirichlet",
            )
        check_traits(self.traits)
        if self.order is not None:
            whole(self.order, "operator.order")

    def bind(self, mesh: Mesh) -> Self:
        if not isinstance(self.coefficients, Mapping | None):
            raise InputError("expected fields by name", key="operator.coefficients")
        fields = {
            name: mapped(own, partial(as_field, mesh=mesh, key=f"operator.{name}"))
            for name, own in (self.coefficients or {}).items()
        }
        return replace(super().bind(mesh), coefficients=fields or None)

    def _count(self, mesh: Mesh) -> int:
        widths = [1]
        if self.element is not None:
            from ioc_fem.operators.elements.basis import widths_of

            widths = widths_of(self.element, mesh)
        parts = f"the element has {plural(len(widths), 'part')}"
        if whole(self.state, "operator.state", least=0) >= len(widths):
            raise InputError(f"is {self.state}, but {parts}, counted from 0", key="operator.state")
        if (names := self.names) is not None:
            if isinstance(names, str) or len(set(names)) != len(widths):
                raise InputError(f"needs a name for each part, and {parts}", key="operator.names")
            for name in (own for k, own in enumerate(names) if k != self.state):
                if not (isinstance(name, str) and name.isidentifier()) or name in TAKEN:
                    cause = f'{name!r} is taken or no plain word; choose one like "pressure"'
                    raise InputError(cause, key="operator.names")
        return widths[self.state]

    @property
    def _is_linear(self) -> bool:
        return self.element is None and not (self.coefficients or self.control_on)

    def _with_keys_of(self, operator: WithCostOutput) -> Self:
        shared = (entry.name for entry in data_of(self))
        return replace(self, **{name: getattr(operator, name) for name in shared})

    def _on_elements(self, spaces: Spaces, *singular: str) -> DiscreteOperator:
        from ioc_fem.operators.elements.system import discretise

        return discretise(self, spaces.mesh, *singular)

    def _equation(self, spaces: Spaces) -> Equation:
        import skfem

        from ioc_fem.operators.elements.assembly import ROUNDING, matrix_of

        forcing = self._forcing(spaces, bool(self.dirichlet))
        output, kept = self._output(forcing), forcing.assembly.interior
        grid = spaces.mesh.to_skfem()
        A = matrix_of(self.form, skfem.Basis(grid, grid.elem(), intorder=4), spaces.mesh)
        # Derivatives of y = 1 vanish, so inside the domain A·1 is the load of the reaction.
        reaction = np.where(spaces.mesh.boundary, 0, A.sum(axis=1))
        negative = (reaction < -ROUNDING * np.abs(A.diagonal())).any()
        waves = reaction[forcing.unknowns.interior] if negative else None
        warnings, A = of_form(A, spaces), forcing.with_robin(A[kept][:, kept])
        loads, A = [forcing.right_side(A)], forcing.on_unknowns(A)
        return Equation(A, False, loads, forcing, output, self.traits, warnings, waves)


def is_form(value: Any) -> bool:
    import skfem

    return isinstance(value, skfem.BilinearForm)
