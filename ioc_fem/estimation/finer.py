"""The problem on its refined mesh, as far as the estimate needs it."""

from dataclasses import dataclass
from functools import cached_property

from ioc_fem.arrays import Floats
from ioc_fem.core.constraints import Bounds, Box
from ioc_fem.core.objective import Term
from ioc_fem.fem.quadrature import sample
from ioc_fem.fem.spaces import Spaces
from ioc_fem.model.assembly import Model
from ioc_fem.model.bound_data import discretise_bounds
from ioc_fem.model.layout import Layout
from ioc_fem.model.observations import observations_of
from ioc_fem.model.problem import Problem
from ioc_fem.operators.adjoint_test import discretise_operator
from ioc_fem.operators.base import DiscreteOperator
from ioc_fem.operators.equation import Equation, equation_of


@dataclass(frozen=True, eq=False)
class Finer:
    """Each part comes from the `model`, or else is assembled when asked for, and is not kept."""

    problem: Problem
    model: Model[Problem] | None = None

    @cached_property
    def spaces(self) -> Spaces:
        return self.model.layout.spaces if self.model else Spaces(self.problem.mesh)

    def bounds(self) -> Bounds:
        if self.model:
            return Bounds(self.model.kktr.u_box, self.model.kktr.w_box)
        return discretise_bounds(self.problem, Layout(self.spaces))

    def load(self) -> Floats:
        """Of ζ."""
        if self.model:
            return self.model.kktr.prior.z
        return sample(self.problem.zeta, self.spaces, "upper.zeta").load()

    def terms(self, box: Box) -> dict[int, Term]:
        """Those of c that do without S, by their places."""
        return {
            i: self.model.kktr.c.terms[i] if self.model else own.term(self.spaces, box, self.S)
            for i, own in enumerate(observations_of(self.problem))
            if not own.needs_operator
        }

    def equation(self) -> Equation | None:
        S = self.model.S if self.model else None
        return equation_of(self.problem.operator, self.spaces, S)

    def S(self) -> DiscreteOperator:
        return (
            self.model.S if self.model else discretise_operator(self.problem.operator, self.spaces)
        )

    def forget(self) -> None:
        """Free what only assembly needs of the mesh."""
        if not self.model:
            self.problem.mesh.forget()
