"""MPCCs given by CasADi expressions, which supply exact derivatives."""

import threading
from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ioc_fem.arrays import Floats
from ioc_fem.errors import InputError
from ioc_fem.mpcc.bounds import Bounds
from ioc_fem.mpcc.inputs import dimensions, flaw, refuse_truth_values, with_finite_bounds
from ioc_fem.mpcc.matrices import coordinate_pairs
from ioc_fem.mpcc.problem import DENSE_ENTRIES, MPCC, Matrix


def from_casadi(
    x: Any,
    f: Any,
    *,
    G: Any,
    H: Any,
    g: Any = None,
    h: Any = None,
    lbx: ArrayLike | None = None,
    ubx: ArrayLike | None = None,
    lbg: ArrayLike | None = None,
    ubg: ArrayLike | None = None,
    lbH: ArrayLike | None = None,
    ubH: ArrayLike | None = None,
) -> MPCC:
    """The MPCC whose constraints are CasADi columns, or lists of expressions.

    x: a column of SX or MX symbols.
    f: the objective.
    G: the first side of 0 ≤ G(x) ⊥ H(x) ≥ 0.
    H: the second side.
    g: the inequalities g(x) ≤ 0, if any.
    h: the equations h(x) = 0, if any.
    lbx: the lower bounds of x. Each bound is a vector or one number, and may be infinite.
    ubx: the upper bounds of x.
    lbg: makes g a range lbg ≤ g ≤ ubg.
    ubg: replaces the 0 in g ≤ 0.
    lbH: G complements lbH ≤ H ≤ ubH: G ≥ 0 at lbH, G ≤ 0 at ubH, else G = 0. The default is 0.
    ubH: the default is ∞.

    A comparison is read as the constraint that it states. It may be a vector, and stand in a list
    or a `vertcat` among ordinary rows.

    - In g or h, `a <= b` and `b >= a` become the row a − b of g, and `(a <= b) <= c` two such rows.
    - In g or h, `a == b` becomes the row a − b of h. CasADi may swap the sides, and so the sign of
      η, unless b is a constant.
    - In G or H, `a >= b` and `b <= a` become the row a − b.

    Rows that move between g and h come after those that were given there. Refused are `<`, `>`,
    `!=`, logical operators, an entry that only jumps, and an MX comparison that has since been
    sliced or passed through a `Function`. One inside a function, as in `if_else`, keeps its values
    0 and 1. CasADi turns one that always holds into the constant 1, so that constant gets a
    warning. Comparisons cannot be mixed with `lbg` and `ubg`, or in H with `lbH` and `ubH`.

    >>> import casadi
    >>> x = casadi.SX.sym("x", 2)
    >>> problem = from_casadi(x, casadi.sumsqr(x - 1), G=x[0], H=x[1], g=[x[1] <= 1.5])
    """
    try:
        ca: Any = import_module("casadi")
    except ImportError:
        raise InputError('from_casadi needs CasADi: pip install "ioc-fem[casadi]"') from None
    if not isinstance(x, ca.SX | ca.MX) or not x.is_column() or not x.is_valid_input():
        raise InputError(
            "expected a column of CasADi symbols, such as casadi.SX.sym('x', n)", key="x"
        )
    from ioc_fem.mpcc.comparisons import as_functions, refuse_steps

    kind = type(x)

    def column(expression: Any, name: str) -> Any:
        if expression is None:
            return kind(0, 1)
        refuse_truth_values(expression, name)
        if cause := flaw(expression):
            raise InputError(cause, key=name)
        try:
            if isinstance(expression, list | tuple):
                expression = ca.vertcat(*expression)
            result = ca.vec(kind(expression))
        except (NotImplementedError, RuntimeError, TypeError):
            raise InputError(f"not a CasADi {kind.__name__} expression", key=name) from None
        try:
            ca.Function(name, [x], [result])
        except RuntimeError:
            raise InputError("depends on symbols other than x", key=name) from None
        return result

    f = ca.densify(column(f, "f"))
    if f.numel() != 1:
        raise InputError(f"expected one number, found {f.numel()}", key="f")
    given = {name: column(part, name) for name, part in zip("ghGH", (g, h, G, H), strict=True)}
    functions = as_functions(given)
    for name, bounds in (("g", (lbg, ubg)), ("H", (lbH, ubH))):
        if functions[name] is not given[name] and any(bound is not None for bound in bounds):
            raise InputError(f"give comparisons, or lb{name} and ub{name}, but not both", key=name)
    parts = [ca.densify(part) for part in functions.values()]
    for name, part in zip("fghGH", (f, *parts), strict=True):
        refuse_steps(part, x, name)
    r, s, t = dimensions([part.numel() for part in parts])
    c, pairs = ca.vertcat(*parts), ca.vertcat(*parts[2:])
    y = kind.sym("y", c.numel())

    def compiled(inputs: list[Any], output: Any) -> Callable[..., Matrix]:
        if output.is_vector() or output.numel() <= DENSE_ENTRIES:
            output = ca.densify(output)
        return _evaluator(ca.Function("part", inputs, [output]))

    def affine(expression: Any) -> bool:
        """A Jacobian free of x is not enough: that of sign(x), the gradient of |x|, is zero."""
        slope = ca.jacobian(expression, x)
        if ca.depends_on(slope, x):
            return False
        gap = compiled([x], expression - ca.mtimes(slope, x))
        far = 1e3 * np.cos(np.arange(x.numel()))
        return np.allclose(gap(far), gap(-far)) and np.allclose(gap(far), gap(origin))

    origin = np.zeros(x.numel())
    value, values = compiled([x], f), compiled([x], c)
    gradient = compiled([x], ca.gradient(f, x))
    jacobian = compiled([x], ca.jacobian(c, x))
    hessian = ca.hessian(f + ca.dot(y, c), x)[0]

    def constraints(z: Floats) -> Floats:
        return with_finite_bounds(values(z).ravel(), r, s)

    return MPCC(
        x.numel(), r, s, t,
        objective=lambda z: float(value(z)[0, 0]),
        gradient=lambda z: gradient(z).ravel(),
        constraints=constraints,
        jacobian=jacobian,
        hessian=compiled([x, y], hessian),
        linear_quadratic=affine(c) and affine(ca.gradient(f, x)),
        projection=(
            coordinate_pairs(jacobian(origin)[r + s :], constraints(origin)[r + s :])
            if affine(pairs)
            else None
        ),
        bounds=Bounds.of(x.numel(), r, t, (lbx, ubx), (lbg, ubg), (lbH, ubH)),
    )  # fmt: skip


def _evaluator(function: Any) -> Callable[..., Matrix]:
    """Call through CasADi's buffers, which skips its slow conversion of arguments."""
    pattern = function.sparsity_out(0)
    shape, full = pattern.shape, pattern.is_dense()
    rows, starts = np.array(pattern.row()), np.array(pattern.colind())
    inputs = [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
    output = np.zeros(pattern.nnz())
    buffer, run = function.buffer()
    for i, array in enumerate(inputs):
        buffer.set_arg(i, array.data)
    buffer.set_res(0, output.data)
    lock = threading.Lock()

    def evaluate(*arguments: Floats) -> Matrix:
        with lock:
            for array, argument in zip(inputs, arguments, strict=True):
                array[:] = argument
            run()
            entries = np.full_like(output, np.nan) if buffer.ret() else output.copy()
        if full:
            return entries.reshape(shape, order="F")
        return sp.csc_array((entries, rows, starts), shape).tocsr()

    return evaluate
