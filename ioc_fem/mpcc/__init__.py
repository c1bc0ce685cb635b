"""General finite-dimensional MPCCs: the paper's two algorithms and its stationarity concepts."""

from ioc_fem.mpcc.callbacks import check_derivatives, from_callbacks
from ioc_fem.mpcc.matrices import from_matrices
from ioc_fem.mpcc.methods import solve
from ioc_fem.mpcc.options import AlmOptions, AutoOptions, NewtonOptions, SubsolverOptions
from ioc_fem.mpcc.problem import MPCC, Multipliers
from ioc_fem.mpcc.result import Result, Status, Step
from ioc_fem.mpcc.symbolic import from_casadi
from ioc_fem.mpcc.verdicts.classification import Verdict, classify, least_norm_multipliers
from ioc_fem.mpcc.verdicts.regularity_conditions import Regularity, regularity

__all__ = [
    "MPCC",
    "AlmOptions",
    "AutoOptions",
    "Multipliers",
    "NewtonOptions",
    "Regularity",
    "Result",
    "Status",
    "Step",
    "SubsolverOptions",
    "Verdict",
    "check_derivatives",
    "classify",
    "from_callbacks",
    "from_casadi",
    "from_matrices",
    "least_norm_multipliers",
    "regularity",
    "solve",
]
