"""Tests that a user's operator must pass before a solver relies on it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.checks import one_of, shown
from ioc_fem.errors import InputError, LinearSolveError
from ioc_fem.fem.fields import unmasked
from ioc_fem.fem.spaces import Spaces
from ioc_fem.linalg.direct import LU
from ioc_fem.operators.base import DiscreteOperator, Operator, Traits

# Relative errors of direct solves stay below this; a mistake gives errors far above it.
TOLERANCE = 1e-8


def discretise_operator(operator: Operator, spaces: Spaces) -> DiscreteOperator:
    """`operator.discretise(spaces)`, tested if its products were written outside this package."""
    try:
        if is_ours(operator):
            return operator.discretise(spaces)
        name = f"operator: {type(operator).__name__}.discretise"
        for flag in ("tied_to_mesh", "has_field_states"):  # a method would count as True
            one_of(getattr(operator, flag), f"operator.{flag}", (True, False, None))
        with blamed(name):
            S = operator.discretise(spaces)
    except LinearSolveError as error:
        raise InputError(f"operator: the state equation cannot be solved: {error}") from error
    if not isinstance(S, DiscreteOperator):
        raise InputError(
            f"{name} must return a DiscreteOperator, not {type(S).__name__}; to give a matrix or a "
            "LinearOperator, subclass operators.Custom"
        )
    check_traits(S.traits)
    if not is_ours(S):
        check_products(S)
        _check_shortcuts(S)
    return S


def check_traits(traits: object) -> None:
    if not isinstance(traits, Traits):
        cause = f"expected a Traits, such as Traits(smoothing=True), got {shown(traits)}"
        raise InputError(cause, key="operator.traits")


def is_ours(value: object) -> bool:
    return type(value).__module__.startswith("ioc_fem.")


@contextmanager
def blamed(what: str, key: str | None = None) -> Iterator[None]:
    """Report an exception in a user's code as bad input. It stays attached as the cause."""
    try:
        yield
    except (InputError, LinearSolveError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{what} failed with {type(error).__name__}: {error}", key=key) from error


def checked_call(what: str, shape: tuple[int, ...], f: Callable[..., Any], *x: Floats) -> Floats:
    """f(*x), which must be a finite real array of that shape."""
    with blamed(what):
        y = np.array(unmasked(f(*(argument.copy() for argument in x)), what))
    if y.shape != shape:
        raise InputError(f"{what} returned the shape {y.shape}, where {shape} is expected")
    if y.dtype.kind not in "iuf" or not np.isfinite(y).all():
        raise InputError(f"{what} returned values that are not finite real numbers")
    return y.astype(np.float64)


def check_products(S: DiscreteOperator) -> None:
    """Test shapes, linearity and ⟨S u, v⟩ = ⟨u, Sᵀv⟩ on seeded random vectors."""
    m, rows = S.spaces.m, S.states.gram.shape[0]

    def apply(u: Floats) -> Floats:
        return checked_call("operator: the product S u (matvec)", (rows,), S.apply, u)

    def transpose(v: Floats) -> Floats:
        return checked_call("operator: the transpose (rmatvec)", m.shape, S.transpose, v)

    random = np.random.default_rng(0)
    us, vs = random.standard_normal((3, len(m))), random.standard_normal((3, rows))
    Sus, Stvs = np.array([apply(u) for u in us]), np.array([transpose(v) for v in vs])
    if (error := _difference(apply(us[0] - 3 * us[1]), Sus[0] - 3 * Sus[1], Sus)) > TOLERANCE:
        raise InputError(
            f"operator: is not linear: S(u − 3v) and S u − 3 S v differ by {error:.1e}, relatively"
            + _inexact(error)
        )
    # All nine pairs: each is of the size of |S u|, where |S u| |v| would hide a local mistake.
    left = Sus @ vs.T
    if (error := _difference(left, us @ Stvs.T)) > TOLERANCE:
        hint = _inexact(error) or "; it must be the plain matrix transpose"
        if _difference(Sus @ np.asarray(S.states.gram @ vs.T), (us * m) @ Stvs.T) <= TOLERANCE:
            hint = "; it is the L² adjoint, but must be the plain transpose, without measures"
        raise InputError(
            "operator: fails the adjoint test: the transpose (rmatvec) does not belong to the "
            f"product (matvec), as (S u)·v and u·(Sᵀv) differ by {error:.1e}, relatively{hint}"
        )


def _check_shortcuts(S: DiscreteOperator) -> None:
    """Blocks of columns, overridden methods and offers must agree with the two plain products."""
    m = S.spaces.m[:, None]
    u = np.random.default_rng(1).standard_normal((len(m), 2))
    y = np.column_stack([S.apply(column.copy()) for column in u.T])
    v = np.asarray(S.states.gram @ y)
    Tu = np.column_stack([S.transpose(column.copy()) for column in v.T]) / m

    def by_diagonal() -> Any:
        return Tu if (d := S.diagonal()) is None else d[:, None] * u

    def by_factors() -> Any:
        return Tu if (G := S.factors()) is None else G.T @ (G @ (m * u))

    def by_sparse_form() -> Any:
        if (form := S.sparse_form()) is None:
            return Tu
        A = LU(form.A)
        state = A.solve(np.asarray(form.B @ u))
        return np.asarray(form.B.T @ A.solve(np.asarray(form.W @ state), transposed=True)) / m

    for name, compute, expected in (
        ("apply, on a block of columns,", lambda: S.apply(u.copy()), y),
        ("transpose, on a block of columns,", lambda: S.transpose(v.copy()), m * Tu),
        ("adjoint", lambda: S.adjoint(y.copy()), Tu),
        ("normal", lambda: S.normal(u.copy()), Tu),
        ("diagonal", by_diagonal, Tu),
        ("factors", by_factors, Tu),
        ("sparse_form", by_sparse_form, Tu),
    ):
        what = f"operator: {type(S).__name__}.{name}"
        if _difference(checked_call(what, expected.shape, compute), expected) > TOLERANCE:
            raise InputError(f"{what} disagrees with apply and transpose on single vectors")


def _difference(a: Floats, b: Floats, *others: Floats) -> float:
    size = max(np.abs(values).max() for values in (a, b, *others))
    return float(np.abs(a - b).max() / size) if size else 0.0


def _inexact(error: float) -> str:
    if error > 1e-4:
        return ""
    return "; if it uses single precision or an iterative solver, it needs more digits"
