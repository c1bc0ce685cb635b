"""The state y(T) with y′ − div(κ∇y) = f and y(0) = control·u."""

from dataclasses import dataclass
from typing import Any, Self

from ioc_fem.checks import between, whole
from ioc_fem.datum import Kind, datum
from ioc_fem.errors import InputError
from ioc_fem.fem.quadrature import LARGEST
from ioc_fem.fem.spaces import Spaces
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.operators.diffusion import Diffusion
from ioc_fem.operators.equation import MAXIMUM_PRINCIPLE, ByEquation, Equation
from ioc_fem.operators.oscillation import of_heat

MOST_STEPS = 100_000


@dataclass(frozen=True, eq=False)
class Heat(ByEquation):
    """The state y(`final_time`) with y′ − div(κ∇y) = f and y(0) = control·u.

    final_time: when y is observed; above 0.
    steps: the number of implicit Euler steps. In space, y is P1 Galerkin.
    diffusion: κ, a positive field, or a symmetric positive definite matrix as rows of fields.
    observe: a field that is 0 or more, and weights the norm of Y.
    sensors: a list of points, in place of `observe`; S u then holds the values of y there.
    control: a field that multiplies u, such as the name of a region.
    source: the field f, which like the boundary data is constant in time.
    boundary: for each named part, {"dirichlet": g}, {"neumann": g} for κ ∂y/∂n = g, or
        {"robin": r, "value": g} for κ ∂y/∂n + r (y − g) = 0. Elsewhere y = 0.

    >>> Heat(0.1, 20, sensors=[[0.5, 0.5]]).has_field_states
    False
    """

    final_time: float = datum("operator", Kind.POSITIVE)
    steps: int = datum("operator", Kind.COUNT)
    diffusion: Any = datum("operator", Kind.FIELD_OR_MATRIX, 1.0, symbol="κ")

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.final_time, str) and not isinstance(self.steps, str):
            self._check()  # a formula has to wait for its parameters

    def bind(self, mesh: Mesh) -> Self:
        bound = super().bind(mesh)
        bound._check()
        return bound

    def _check(self) -> None:
        between(self.final_time, "operator.final_time", 0, LARGEST)
        if whole(self.steps, "operator.steps") > MOST_STEPS:
            raise InputError(f"must be at most {MOST_STEPS:,}", key="operator.steps")

    def _equation(self, spaces: Spaces) -> Equation:
        forcing = self._forcing(spaces)
        output, assembly = self._output(forcing), forcing.assembly
        kappa = Diffusion.of(self.diffusion, assembly)
        K = kappa.stiffness()
        time, steps = float(self.final_time), int(self.steps)
        if forcing.boundary is None:
            A = spaces.on_pattern(spaces.M.data + time / steps * K.data)
        else:
            K = forcing.with_robin(K)
            A = forcing.on_unknowns(assembly.M + time / steps * K)
        # The Dirichlet values set in with the first step, and stay.
        load = time / steps * forcing.right_side(K)
        loads = [load - forcing.lifted(assembly.M), *[load] * (steps - 1)]
        warnings = of_heat(time, kappa, spaces.mesh)
        return Equation(A, True, loads, forcing, output, MAXIMUM_PRINCIPLE, warnings)
