"""Control-to-state operators S: their interface, and one file per built-in kind."""

from ioc_fem.operators.base import DiscreteOperator, Operator, Traits
from ioc_fem.operators.custom import Custom
from ioc_fem.operators.elasticity import Elasticity
from ioc_fem.operators.form import Form
from ioc_fem.operators.heat import Heat
from ioc_fem.operators.identity import Identity
from ioc_fem.operators.integral import Integral
from ioc_fem.operators.matrix import Matrix
from ioc_fem.operators.ode import ODE
from ioc_fem.operators.parabolic import Parabolic
from ioc_fem.operators.poisson import Poisson
from ioc_fem.operators.stokes import Stokes

__all__ = [
    "ODE",
    "Custom",
    "DiscreteOperator",
    "Elasticity",
    "Form",
    "Heat",
    "Identity",
    "Integral",
    "Matrix",
    "Operator",
    "Parabolic",
    "Poisson",
    "Stokes",
    "Traits",
]
