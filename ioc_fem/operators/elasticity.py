"""The displacement y of an elastic body: −div σ(y) = control·u + f."""

from dataclasses import dataclass
from typing import Any

from ioc_fem.datum import Kind, datum
from ioc_fem.fem.quadrature import sample
from ioc_fem.fem.spaces import Spaces
from ioc_fem.operators.form import Form
from ioc_fem.operators.vector_form import VectorForm


@dataclass(frozen=True, eq=False)
class Elasticity(VectorForm):
    """The displacement y with −div σ(y) = control·u + f, by P2 elements; plane strain in 2D.

    young: Young's modulus E, a positive field.
    poisson_ratio: a field between −1 and ½.
    observe: a field that is 0 or more, and weights the norm of Y.
    sensors: a list of points, in place of `observe`; S u then holds the displacements there.
    control: a field that multiplies u, or one for each component.
    source: the force f, with a field for each component.
    boundary: for each named part, {"dirichlet": g}, {"neumann": g} for the traction σn = g, or
        {"robin": r, "value": g}. An entry "none" of `dirichlet` stays free. Elsewhere y = 0.
    control_on: parts of the boundary, where u then adds to the traction.

    >>> Elasticity(200, 0.3, control_on="top").young
    200
    """

    young: Any = datum("operator", Kind.FIELD, symbol="E")
    poisson_ratio: Any = datum("operator", Kind.FIELD)
    _singular = (
        "nothing holds the body, or a piece of it, against some rigid motion; hold it by a "
        "Dirichlet or Robin condition, such as left = { dirichlet = 0 }"
    )

    def _form(self, spaces: Spaces) -> Form:
        import skfem
        from skfem.helpers import ddot, div, grad, transpose

        E = sample(self.young, spaces, key := "operator.young")
        E.require(E.values > 0, key, "positive")
        nu = sample(self.poisson_ratio, spaces, key := "operator.poisson_ratio")
        nu.require((nu.values > -1) & (nu.values < 0.5), key, "above −1 and below ½")

        def energy(y: Any, v: Any, w: Any) -> Any:
            ratio, shear = w.poisson_ratio, ddot(grad(y) + transpose(grad(y)), grad(v)) / 2
            return w.young / (1 + ratio) * (shear + ratio / (1 - 2 * ratio) * div(y) * div(v))

        P2 = skfem.ElementTriP2() if spaces.mesh.dimension == 2 else skfem.ElementTetP2()
        return Form(
            skfem.BilinearForm(energy),
            element=skfem.ElementVector(P2),
            coefficients={"young": self.young, "poisson_ratio": self.poisson_ratio},
            order=2,
        )
