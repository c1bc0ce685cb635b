"""S u = y with a(y, v) = (u, v), for a user's scikit-fem bilinear form."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from ioc_fem.checks import shown
from ioc_fem.errors import InputError
from ioc_fem.fem.spaces import Spaces
from ioc_fem.operators.adjoint_test import blamed, check_traits
from ioc_fem.operators.base import DiscreteOperator, Traits
from ioc_fem.operators.equation import factor_general, solution_operator
from ioc_fem.operators.numbers import real_entries
from ioc_fem.operators.observation import Observed
from ioc_fem.operators.oscillation import of_form
from ioc_fem.operators.states import AllVertices


@dataclass(frozen=True, eq=False)
class Form(Observed):
    """S u = y with form(y, v) = (u, v) for all P1 functions v.

    form: a `skfem.BilinearForm`.
    dirichlet: True for y = v = 0 on the boundary, False for the form's natural condition.
    traits: what is known of S for the paper's theorem.
    observe: a field that is 0 or more, and weights the norm of Y.
    sensors: a list of points, in place of `observe`; S u then holds the values of y there.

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

    def discretise(self, spaces: Spaces) -> DiscreteOperator:
        import skfem

        unknowns = spaces if self.dirichlet else AllVertices(spaces.mesh)
        observation = self._observation(unknowns)
        grid = spaces.mesh.to_skfem()
        basis = skfem.Basis(grid, grid.elem(), intorder=4)
        with blamed("operator: assembling the form"), np.errstate(all="ignore"):
            A = real_entries(self.form.assemble(basis), "operator: the form")
        factor = factor_general(A[unknowns.interior][:, unknowns.interior], unknowns)
        return solution_operator(spaces, factor, observation, self.traits, of_form(A, spaces))


def is_form(value: Any) -> bool:
    import skfem

    return isinstance(value, skfem.BilinearForm)
