"""The kinds that a problem file can name: the built-in ones, and those of installed packages."""

import inspect
from collections.abc import Callable, Mapping
from importlib.metadata import entry_points
from typing import Any

import numpy as np
from scipy import sparse

from ioc_fem.checks import nearest
from ioc_fem.errors import InputError
from ioc_fem.operators.adjoint_test import blamed
from ioc_fem.operators.base import Operator
from ioc_fem.operators.elasticity import Elasticity
from ioc_fem.operators.form import Form, is_form
from ioc_fem.operators.heat import Heat
from ioc_fem.operators.identity import Identity
from ioc_fem.operators.integral import Integral
from ioc_fem.operators.matrix import Matrix
from ioc_fem.operators.ode import ODE
from ioc_fem.operators.parabolic import Parabolic
from ioc_fem.operators.poisson import Poisson
from ioc_fem.operators.stokes import Stokes

GROUP = "ioc_fem.operators"
KIND = "operator.kind"
BUILT_IN: Mapping[str, type[Operator]] = {
    "integral": Integral,
    "identity": Identity,
    "poisson": Poisson,
    "heat": Heat,
    "parabolic": Parabolic,
    "ode": ODE,
    "stokes": Stokes,
    "elasticity": Elasticity,
    "matrix": Matrix,
}


def as_operator(operator: Any) -> Operator:
    """An `Operator` from one, a kind's name, a matrix, a `LinearOperator` or a bilinear form."""
    if isinstance(operator, Operator):
        return operator
    if isinstance(operator, str):
        return build(operator, {})
    if isinstance(operator, type):
        cause = f"expected an instance, as in {operator.__name__}(), not a class"
        raise InputError(cause, key="operator")
    dense = isinstance(operator, np.ndarray | list | tuple)
    if dense or sparse.issparse(operator) or hasattr(operator, "matvec"):
        return Matrix(operator)
    if is_form(operator):
        return Form(operator)
    raise InputError(
        "operator: expected one of ioc_fem.operators, a matrix, a SciPy LinearOperator or a "
        f"scikit-fem BilinearForm, got {type(operator).__name__}"
    )


def kinds() -> list[str]:
    """Every kind's name. No package's code is run for this."""
    return [*BUILT_IN, *sorted(entry_points(group=GROUP).names - BUILT_IN.keys())]


def keys(kind: str) -> tuple[str, ...] | None:
    """The keys that a kind takes, or None if it takes any."""
    parameters = inspect.signature(_constructor(kind)).parameters.values()
    if any(p.kind is p.VAR_KEYWORD for p in parameters):
        return None
    return tuple(p.name for p in parameters if p.kind is not p.VAR_POSITIONAL)


def build(kind: str, values: Mapping[str, Any]) -> Operator:
    """The operator of an `[operator]` table, whose other keys are `values`."""
    constructor = _constructor(kind)
    for p in inspect.signature(constructor).parameters.values():
        named = p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
        if named and p.default is p.empty and p.name not in values:
            raise InputError(f"is missing; {kind} needs it", key=f"operator.{p.name}")
    with blamed(f"operator: the kind {kind!r}"):
        operator = constructor(**values)
    if not isinstance(operator, Operator):
        raise InputError(f"{kind!r} gives {type(operator).__name__}, not an Operator", key=KIND)
    return operator


def _constructor(kind: str) -> Callable[..., Any]:
    if kind in BUILT_IN:
        return BUILT_IN[kind]
    points = {point.value: point for point in entry_points(group=GROUP, name=kind)}
    if not points:
        raise InputError(f"{kind!r} is unknown; {nearest(kind, kinds())}", key=KIND)
    if len(points) > 1:
        raise InputError(f"several packages define {kind!r}: {', '.join(sorted(points))}", key=KIND)
    [(target, point)] = points.items()
    with blamed(f"loading {kind!r} from {target}", KIND):
        constructor: Callable[..., Any] = point.load()
        inspect.signature(constructor)
    return constructor
