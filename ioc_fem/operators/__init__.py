"""Control-to-state operators S: their interface, and one file per built-in kind."""

from ioc_fem.operators.base import DiscreteOperator, Operator, Traits
from ioc_fem.operators.custom import Custom
from ioc_fem.operators.form import Form
from ioc_fem.operators.heat import Heat
from ioc_fem.operators.identity import Identity
from ioc_fem.operators.integral import Integral
from ioc_fem.operators.matrix import Matrix
from ioc_fem.operators.parabolic import Parabolic
from ioc_fem.operators.poisson import Poisson

__all__ = [
    "Custom",
    "DiscreteOperator",
    "Form",
    "Heat",
    "Identity",
    "Integral",
    "Matrix",
    "Operator",
    "Parabolic",
    "Poisson",
    "Traits",
]
