"""MPCCs given by NumPy callbacks, and a check of their derivatives."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from ioc_fem.arrays import Floats
from ioc_fem.errors import InputError
from ioc_fem.mpcc.bounds import Bounds
from ioc_fem.mpcc.inputs import (
    dimensions,
    flaw,
    real,
    refuse_truth_values,
    vector,
    with_finite_bounds,
)
from ioc_fem.mpcc.matrices import stack
from ioc_fem.mpcc.problem import MPCC, Matrix, Multipliers

Callback = Callable[[Floats], Any]
Function = Callback | tuple[Callback, Callback]  # values alone, or (values, derivative)

_DOMAIN_ERROR = "math domain error|expected a (positive|nonnegative) input"
_STEP = float(np.finfo(float).eps ** (1 / 3))  # balances the two errors of a central difference


def from_callbacks(
    x0: ArrayLike,
    f: Function,
    *,
    G: Function,
    H: Function,
    g: Function | None = None,
    h: Function | None = None,
    hessian: Callable[[Floats, Multipliers], Matrix] | None = None,
    projection: Callback | None = None,
    lbx: ArrayLike | None = None,
    ubx: ArrayLike | None = None,
    lbg: ArrayLike | None = None,
    ubg: ArrayLike | None = None,
    lbH: ArrayLike | None = None,
    ubH: ArrayLike | None = None,
) -> MPCC:
    """The MPCC whose functions are each a pair (values, derivative) of callbacks.

    x0: any point at which they may be called; it gives the sizes.
    f: the objective. A derivative that is left out is replaced by central differences.
    G: the first side of 0 ≤ G(x) ⊥ H(x) ≥ 0.
    H: the second side.
    g: the inequalities g(x) ≤ 0, if any.
    h: the equations h(x) = 0, if any.
    hessian: `hessian(x, multipliers)` is ∇ₓₓL.
    projection: x ↦ a nearest point with 0 ≤ G ⊥ H ≥ 0. Given it, ALM needs no slacks.
    lbx: the lower bounds of x. Each bound is a vector or one number, and may be infinite.
    ubx: the upper bounds of x.
    lbg: makes g a range lbg ≤ g ≤ ubg.
    ubg: replaces the 0 in g ≤ 0.
    lbH: G complements lbH ≤ H ≤ ubH: G ≥ 0 at lbH, G ≤ 0 at ubH, else G = 0. The default is 0.
    ubH: the default is ∞.

    Central differences are good to about 10⁻¹⁰, so loosen Newton's `tau` to match. Callbacks are
    also called at infeasible points, where they may return NaN. Masked or complex values are
    refused at `x0`, and elsewhere mean undefined, like NaN. True and False are refused.

    >>> f = lambda x: x @ x, lambda x: 2 * x
    >>> problem = from_callbacks([1, 1], f, G=lambda x: x[0], H=lambda x: np.exp(x[1]) - 1)
    """
    x0 = vector(x0, None, "x0")
    if projection is not None and (lbH is not None or ubH is not None):
        raise InputError("is for 0 <= G ⊥ H >= 0 only, not for lbH or ubH", key="projection")
    value, slope, size = _checked(f, x0, "f")
    if size != 1:
        raise InputError(f"expected one number, found {size}", key="f")
    parts = [_checked(part, x0, name) for name, part in zip("ghGH", (g, h, G, H), strict=True)]
    r, s, t = dimensions([size for _, _, size in parts])

    def constraints(x: Floats) -> Floats:
        return with_finite_bounds(np.concatenate([values(x) for values, _, _ in parts]), r, s)

    def second(x: Floats, y: Floats) -> Matrix:
        if hessian is not None:
            return _matrix(lambda z: hessian(z, problem.multipliers(y)), x, x0, x.size, "hessian")
        columns = _differences(lambda z: problem.lagrangian_gradient(z, y), x)
        return 0.5 * (columns + columns.T)

    problem = MPCC(
        x0.size, r, s, t,
        objective=lambda x: float(value(x)[0]),
        gradient=lambda x: slope(x).T @ np.ones(1),
        constraints=constraints,
        jacobian=lambda x: stack([derivative(x) for _, derivative, _ in parts]),
        hessian=second,
        projection=projection and (lambda x: real(projection(x), "projection").ravel()),
        bounds=Bounds.of(x0.size, r, t, (lbx, ubx), (lbg, ubg), (lbH, ubH)),
    )  # fmt: skip
    return problem


@dataclass(frozen=True)
class DerivativeCheck:
    """Relative errors of the derivatives of f, g, h, G, H and of the Hessian. True if all pass."""

    errors: dict[str, float]
    tolerance: float

    @property
    def wrong(self) -> list[str]:
        """The names of the derivatives that fail."""
        return [name for name, error in self.errors.items() if not error <= self.tolerance]

    def __bool__(self) -> bool:
        return not self.wrong


def check_derivatives(
    problem: MPCC, x: ArrayLike, *, tolerance: float = 1e-5, seed: int = 0
) -> DerivativeCheck:
    """Compare every derivative with central differences. The result is true if all pass.

    problem: the MPCC.
    x: the point at which to compare.
    tolerance: on the relative `errors`; the result names those beyond it in `wrong`.
    seed: of the random direction.

    A constant that dwarfs a function's changes, such as 10⁸ beside changes of 1, hides a wrong
    derivative from this check.

    >>> f = lambda x: x @ x, lambda x: x  # the gradient lacks a factor 2
    >>> check_derivatives(from_callbacks([1, 1], f, G=np.sin, H=np.cos), [1, 2]).wrong
    ['f']
    """
    x = problem.point(x)
    rng = np.random.default_rng(seed)
    d = rng.standard_normal(problem.n) * np.maximum(1, abs(x))
    y = rng.standard_normal(problem.m)

    def error(function: Callback, claimed: ArrayLike) -> Floats:
        # No one step suits every function, so each entry is judged at its best step.
        exact, errors = np.atleast_1d(claimed), []
        for step in (1e-3, 1e-5, 1e-7):
            ahead, behind = function(x + step * d), function(x - step * d)
            quotient = (ahead - behind) / (2 * step)
            noise = 1e-15 * (abs(ahead) + abs(behind)) / step / tolerance
            errors.append(abs(quotient - exact) / (abs(exact) + abs(quotient) + noise + 1e-8))
        return np.asarray(np.fmin.reduce(errors))

    with np.errstate(all="ignore"):
        rows = problem.split(error(problem.constraints, problem.jacobian(x) @ d))
        errors = {
            "f": error(problem.objective, problem.gradient(x) @ d),
            **dict(zip("ghGH", rows, strict=True)),
            "hessian": error(
                lambda z: problem.lagrangian_gradient(z, y), problem.hessian(x, y) @ d
            ),
        }
    return DerivativeCheck({k: float(e.max(initial=0)) for k, e in errors.items()}, tolerance)


def _checked(function: Function | None, x0: Floats, name: str) -> tuple[Callback, Callback, int]:
    """Values as a vector, the derivative as a matrix, and the number of rows."""
    if function is None:
        return lambda x: np.zeros(0), lambda x: np.zeros((0, x0.size)), 0
    given = tuple(function) if isinstance(function, tuple | list) else (function,)
    if len(given) not in (1, 2) or not all(map(callable, given)):
        raise InputError("expected a function, or a pair (function, derivative)", key=name)
    with np.errstate(all="ignore"):
        refuse_truth_values(first := given[0](x0.copy()), name)
    size = real(first, name).size

    def values(x: Floats) -> Floats:
        found = _call(given[0], x, (size,))
        result = np.full(size, np.nan) if flaw(found) else np.array(found).real.ravel()
        if result.size != size:
            raise InputError(f"returned {size} entries at x0, but {result.size} later", key=name)
        return result.astype(float, copy=False)

    def derivative(x: Floats) -> Matrix:
        if len(given) == 1:
            return _differences(values, x)
        return _matrix(given[1], x, x0, size, f"the derivative of {name}")

    return values, derivative, size


def _call(function: Callback, x: Floats, shape: tuple[int, ...]) -> Any:
    """Where NumPy gives NaN, `math` raises. Trial points may lie there, so both mean undefined."""
    try:
        return function(x.copy())
    except (ArithmeticError, ValueError) as error:
        if isinstance(error, ValueError) and not re.match(_DOMAIN_ERROR, str(error)):
            raise
        return np.full(shape, np.nan)


def _matrix(function: Callback, x: Floats, x0: Floats, rows: int, name: str) -> Matrix:
    matrix: Matrix = _call(function, x, shape := (rows, x.size))
    if cause := flaw(matrix):  # like NaN, masked and complex values mean undefined, but not at x0
        if np.array_equal(x, x0):
            raise InputError(cause, key=name)
        return np.full(shape, np.nan)
    if not (sp.issparse(matrix) or isinstance(matrix, LinearOperator)):
        matrix = real(matrix, name)
        if 1 in shape and matrix.size == shape[0] * shape[1]:
            matrix = matrix.reshape(shape)
    if matrix.shape != shape:
        raise InputError(f"expected shape {shape}, found {matrix.shape}", key=name)
    return matrix


def _differences(function: Callback, x: Floats) -> Floats:
    steps = _STEP * np.maximum(1, abs(x))
    ends, values = (x + steps, x - steps), []
    for j in range(x.size):
        for end in ends:
            point = x.copy()
            point[j] = end[j]
            values.append(function(point))
    ahead, behind = np.column_stack(values[::2]), np.column_stack(values[1::2])
    # A row with an infinite bound has no slope, where ∞ − ∞ would be NaN.
    rise = np.subtract(ahead, behind, out=np.zeros_like(ahead), where=ahead != behind)
    return np.asarray(rise / (ends[0] - ends[1]))
