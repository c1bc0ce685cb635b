"""The velocity y of a slow flow: −ν Δy + ∇p = control·u + f, and div y = 0."""

from dataclasses import dataclass
from typing import Any

from ioc_fem.datum import Kind, datum
from ioc_fem.fem.quadrature import sample
from ioc_fem.fem.spaces import Spaces
from ioc_fem.operators.form import Form
from ioc_fem.operators.vector_form import VectorForm


@dataclass(frozen=True, eq=False)
class Stokes(VectorForm):
    """The velocity y with −ν Δy + ∇p = control·u + f and div y = 0, by Taylor–Hood elements.

    viscosity: ν, a positive field.
    observe: a field that is 0 or more, and weights the norm of Y.
    sensors: a list of points, in place of `observe`; S u then holds the velocities there.
    control: a field that multiplies u, or one for each component.
    source: the force f, with a field for each component.
    boundary: for each named part, {"dirichlet": g}, {"neumann": g} for ν ∂y/∂n − p n = g, or
        {"robin": r, "value": g}. An entry "none" of `dirichlet` stays free. Elsewhere y = 0.
    control_on: parts of the boundary, where u then adds to ν ∂y/∂n − p n.

    In an enclosed flow the pressure has the mean 0, and the Dirichlet data must balance. A net flux
    of over 2 % of all that flows in and out is refused. A smaller one is spread over the domain,
    with a warning from 0.01 %.

    >>> Stokes(0.1, boundary={"top": {"dirichlet": [1, 0]}}).viscosity
    0.1
    """

    viscosity: Any = datum("operator", Kind.FIELD, 1.0, symbol="ν")
    _singular = "hold the flow by a Dirichlet or Robin condition, or refine a very coarse mesh"

    def _form(self, spaces: Spaces) -> Form:
        import skfem
        from skfem.helpers import ddot, div, grad

        nu = sample(self.viscosity, spaces, key := "operator.viscosity")
        nu.require(nu.values > 0, key, "positive")

        def flow(y: Any, p: Any, v: Any, q: Any, w: Any) -> Any:
            return w.viscosity * ddot(grad(y), grad(v)) - p * div(v) - q * div(y)

        P1, P2 = (skfem.ElementTriP1(), skfem.ElementTriP2())
        if spaces.mesh.dimension == 3:
            P1, P2 = skfem.ElementTetP1(), skfem.ElementTetP2()
        return Form(
            skfem.BilinearForm(flow),
            element=skfem.ElementVector(P2) * P1,
            names=["velocity", "pressure"],
            coefficients={"viscosity": self.viscosity},
            order=2,
        )
