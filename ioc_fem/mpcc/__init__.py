"""General finite-dimensional MPCCs: the paper's two algorithms and its stationarity concepts.

The names are imported on first use, since most solves need only a part of `verdicts`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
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

_HOMES = (  # searched in this order, the light ones first
    *("options", "problem", "result", "matrices", "callbacks", "symbolic"),
    *("verdicts.classification", "verdicts.regularity_conditions", "methods"),
)


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    modules = (import_module(f"{__name__}.{home}") for home in _HOMES)
    return next(getattr(module, name) for module in modules if hasattr(module, name))


def __dir__() -> list[str]:
    return __all__
