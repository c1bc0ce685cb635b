"""CasADi's comparisons, read as constraints. To CasADi they are functions with values 0 and 1."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any
from warnings import warn

import casadi as ca
import numpy as np

from ioc_fem.arrays import Mask
from ioc_fem.errors import InputError

_LOGICAL = (ca.OP_LE, ca.OP_EQ, ca.OP_LT, ca.OP_NE, ca.OP_AND, ca.OP_OR, ca.OP_NOT)
_IN_ORDER = (ca.OP_VERTCAT, ca.OP_HORZCAT, ca.OP_RESHAPE)  # MX nodes that only line up entries
_HOW = "write a <= b, a >= b or a == b in g or h, and a >= b in G or H"


def as_functions(columns: dict[str, Any]) -> dict[str, Any]:
    """g, h, G and H with a difference for each comparison.

    An equation in g moves to the end of h, and an inequality in h to the end of g.
    """
    rows: dict[str, list[Any]] = {name: [] for name in columns}
    moved: dict[str, list[Any]] = {name: [] for name in columns}
    changed = set()
    for name, column in columns.items():
        for piece in _pieces(column):
            home, values = _read(piece, name) if piece.op() in _LOGICAL else (name, piece)
            (rows if home == name else moved)[home].append(ca.vec(values))
            if values is not piece:
                changed |= {name, home}
            elif piece.is_one():
                warn(f"{name}: an entry is the constant 1. CasADi makes that of a comparison that "
                     "always holds, such as x**2 >= 0.", stacklevel=3)  # fmt: skip
    return columns | {
        name: ca.vertcat(type(columns[name])(0, 1), *rows[name], *moved[name]) for name in changed
    }


def refuse_steps(column: Any, x: Any, name: str) -> None:
    """Refuse an entry that depends on x but has no slope anywhere, such as −(x ≤ 1)."""
    v = type(x).sym("v", x.numel())
    both = ca.Function(name, [x, v], [column, ca.jtimes(column, x, v)])
    if isinstance(x, ca.MX):  # only SX drops zero slopes, but expanding is costly, so probe first
        flat = both(*np.random.default_rng(0).random((2, x.numel())))[1].full().ravel() == 0
        if not (flat & _depends(column, x)).any():
            return
        try:
            both = both.expand()
        except RuntimeError:
            warn(f"{name}: an entry has no slope. If it is a comparison, {_HOW}.", stacklevel=3)
            return
        x, v = both.sx_in()
    column, slope = both(x, v)
    if (steps := np.flatnonzero(_depends(column, x) & ~_depends(slope, v))).size:
        raise InputError(f"entry {steps[0]} only jumps, as a comparison does; {_HOW}", key=name)


def _depends(column: Any, x: Any) -> Mask:
    """Which entries are computed from x."""
    return np.isin(np.arange(column.numel()), ca.jacobian_sparsity(column, x).row())


def _pieces(expression: Any) -> Iterator[Any]:
    """Parts that together hold the entries in order, each the result of one operation."""
    if not expression.numel():
        return
    if isinstance(expression, ca.SX):
        yield from ca.vertsplit(ca.densify(expression))
    elif expression.op() in _IN_ORDER:
        for i in range(expression.n_dep()):
            yield from _pieces(expression.dep(i))
    else:
        yield expression


def _read(comparison: Any, name: str) -> tuple[str, Any]:
    """Which function a comparison belongs to, and its values there."""
    op, in_pair = comparison.op(), name in "GH"
    terms = _chain(comparison) if op in (ca.OP_LE, ca.OP_EQ) else [comparison]
    if any(term.op() in _LOGICAL for term in terms) or (
        in_pair and (op == ca.OP_EQ or len(terms) > 2)
    ):
        raise InputError(f"cannot read {str(comparison)[:60]} as a constraint; {_HOW}", key=name)
    if in_pair or (op == ca.OP_EQ and terms[0].is_constant()):  # CasADi may turn x == 1 around
        terms.reverse()
    zero = type(comparison).zeros(*comparison.shape)  # spreads a difference of two scalars
    differences = ca.horzcat(*(ca.vec(a - b + zero) for a, b in pairwise(terms))).T
    return name if in_pair else "h" if op == ca.OP_EQ else "g", differences


def _chain(comparison: Any) -> list[Any]:
    """The terms a, b and c of (a ≤ b) ≤ c or a ≤ (b ≤ c), or the two sides of an equation."""
    terms = []
    for side in comparison.dep(0), comparison.dep(1):
        terms += _chain(side) if side.op() == comparison.op() == ca.OP_LE else [side]
    return terms
