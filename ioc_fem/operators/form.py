"""The state y with a(y, v) = (control·u + f, v), for a user's scikit-fem bilinear form."""

from copy import copy
from dataclasses import KW_ONLY, dataclass, field
from functools import cache, wraps
from typing import Any

import numpy as np

from ioc_fem.arrays import Sparse
from ioc_fem.checks import shown
from ioc_fem.errors import InputError, about
from ioc_fem.fem.spaces import Spaces
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.operators.adjoint_test import blamed, check_traits
from ioc_fem.operators.base import Traits
from ioc_fem.operators.equation import ByEquation, Equation
from ioc_fem.operators.numbers import real_entries
from ioc_fem.operators.oscillation import of_form
from ioc_fem.readers.text import canonical

ROUNDING = 1e-10  # of a sum, relative to the sizes of its terms


@dataclass(frozen=True, eq=False)
class Form(ByEquation):
    """The state y with form(y, v) = (control·u + f, v) for all P1 functions v.

    form: a `skfem.BilinearForm`. Its `w` also has the parameters and regions: `w.k`, `w["steel"]`.
    dirichlet: where `boundary` says nothing, True for y = 0 and False for the natural condition.
    traits: what is known of S for the paper's theorem.
    observe: a field that is 0 or more, and weights the norm of Y.
    sensors: a list of points, in place of `observe`; S u then holds the values of y there.
    control: a field that multiplies u, such as the name of a region.
    source: the field f.
    boundary: for each named part, {"dirichlet": g}, {"neumann": g} for the form's flux, or
        {"robin": r, "value": g} for flux + r (y − g) = 0.

    >>> from skfem.models.poisson import laplace
    >>> Form(laplace, traits=Traits(smoothing=True)).dirichlet
    True
    """

    form: Any
    _: KW_ONLY
    dirichlet: bool = True
    traits: Traits = field(default_factory=Traits)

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

    def _equation(self, spaces: Spaces) -> Equation:
        import skfem

        forcing = self._forcing(spaces, bool(self.dirichlet))
        output, kept = self._output(forcing), forcing.assembly.interior
        grid = spaces.mesh.to_skfem()
        basis = skfem.Basis(grid, grid.elem(), intorder=4)
        with blamed("operator: assembling the form"), np.errstate(all="ignore"):
            form = _with_names(self.form, spaces.mesh)
            A = real_entries(form.assemble(basis), "operator: the form")
            linear = _is_bilinear(form, basis, A)
        if not linear:
            raise InputError(
                "the form is not linear in y and in v, and only linear state equations are solved;"
                " a term without y belongs in `source`",
                key="operator",
            )
        # Derivatives of y = 1 vanish, so inside the domain A·1 is the load of the reaction.
        reaction = np.where(spaces.mesh.boundary, 0, A.sum(axis=1))
        negative = (reaction < -ROUNDING * np.abs(A.diagonal())).any()
        waves = reaction[forcing.unknowns.interior] if negative else None
        warnings, A = of_form(A, spaces), forcing.with_robin(A[kept][:, kept])
        loads, A = [forcing.right_side(A)], forcing.on_unknowns(A)
        return Equation(A, False, loads, forcing, output, self.traits, warnings, waves)


def _is_bilinear(form: Any, basis: Any, A: Sparse) -> bool:
    """Assembly sees only basis functions. So compare vᵀAy with the form at other y and v."""
    x = basis.doflocs - basis.doflocs.min(axis=1, keepdims=True)
    along = np.sqrt([2, 3, 5][: len(x)]) @ x / x.max()
    # Smooth, so that derivatives do not swamp the other terms; of both signs, and beyond 1.
    y, v = 3 + 11 * np.cos(4 * along), 2 - 5 * np.sin(3 * along + 1)
    terms = form.form(basis.interpolate(y), basis.interpolate(v), basis.default_parameters())
    terms = np.asarray(terms) * basis.dx
    size = np.abs(v) @ (abs(A) @ np.abs(y)) + np.abs(terms).sum()
    return bool(abs(terms.sum() - v @ (A @ y)) <= ROUNDING * size < np.inf)


def _with_names(form: Any, mesh: Mesh) -> Any:
    """A copy of the form whose `w` also has the mesh's parameters and regions."""
    parameters = {canonical(name): float(value) for name, value in mesh.scope.parameters.items()}

    @cache
    def value(name: str | int) -> Any:
        if canonical(name) in parameters:
            return parameters[canonical(name)]
        return mesh.regions.mask(name)[:, None] * 1.0

    class Names(dict[str, Any]):
        def __missing__(self, name: str | int) -> Any:
            with about("operator: assembling the form failed"):
                return value(name)

        def __getattr__(self, name: str) -> Any:
            if name.startswith("_"):
                raise AttributeError(name)
            return self[name]

    named = copy(form)
    named.form = wraps(form.form)(lambda y, v, w: form.form(y, v, Names(w)))
    return named


def is_form(value: Any) -> bool:
    import skfem

    return isinstance(value, skfem.BilinearForm)
