"""Linear-quadratic MPCCs, given by matrices."""

from contextlib import suppress
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from ioc_fem.arrays import Floats
from ioc_fem.errors import InputError
from ioc_fem.mpcc.bounds import Bounds
from ioc_fem.mpcc.inputs import dimensions, flaw, real, vector, with_finite_bounds
from ioc_fem.mpcc.problem import MPCC, Matrix, sparse
from ioc_fem.mpcc.projection import CoordinatePairs

Affine: TypeAlias = tuple[Matrix, ArrayLike]  # (A, b) stands for x ↦ Ax + b


def from_matrices(
    Q: Matrix | None,
    c: ArrayLike,
    *,
    G: Affine,
    H: Affine,
    g: Affine | None = None,
    h: Affine | None = None,
    constant: float = 0.0,
    lbx: ArrayLike | None = None,
    ubx: ArrayLike | None = None,
    lbg: ArrayLike | None = None,
    ubg: ArrayLike | None = None,
    lbH: ArrayLike | None = None,
    ubH: ArrayLike | None = None,
) -> MPCC:
    """The MPCC with f = ½xᵀQx + cᵀx + constant, and each constraint a pair (A, b) for Ax + b.

    Q: a matrix, of which only the symmetric part counts, or None.
    c: a vector, with an entry for each variable.
    G: the first side of 0 ≤ G(x) ⊥ H(x) ≥ 0. In each pair, b may be one number for all rows.
    H: the second side.
    g: the inequalities g(x) ≤ 0, if any. A row with b = −∞ is no constraint.
    h: the equations h(x) = 0, if any.
    constant: added to f.
    lbx: the lower bounds of x. Each bound is a vector or one number, and may be infinite.
    ubx: the upper bounds of x.
    lbg: makes g a range lbg ≤ g ≤ ubg.
    ubg: replaces the 0 in g ≤ 0.
    lbH: G complements lbH ≤ H ≤ ubH: G ≥ 0 at lbH, G ≤ 0 at ubH, else G = 0. The default is 0.
    ubH: the default is ∞.

    A matrix may be dense, sparse or a `LinearOperator`. With x₁ + x₂ ≤ 3:

    >>> from_matrices(None, [-1, -2], G=([1, 0], 0), H=([0, 1], 0), g=([1, 1], -3)).r
    1
    """
    linear, constant = vector(c, None, "c"), vector(constant, 1, "constant").item()
    n = linear.size
    quadratic = _matrix(sp.csr_array((n, n)) if Q is None else Q, n, "Q")
    if quadratic.shape[0] != n:
        raise InputError(f"expected {n} rows, found {quadratic.shape[0]}", key="Q")
    quadratic = 0.5 * (quadratic + quadratic.T)
    parts = [_affine(pair, n, name) for name, pair in zip("ghGH", (g, h, G, H), strict=True)]
    r, s, t = dimensions([b.size for _, b in parts])
    A = stack([block for block, _ in parts])
    b = np.concatenate([offset for _, offset in parts])
    return MPCC(
        n, r, s, t,
        objective=lambda x: float(x @ (0.5 * (quadratic @ x) + linear)) + constant,
        gradient=lambda x: quadratic @ x + linear,
        constraints=lambda x: A @ x + b,
        jacobian=lambda x: A,
        hessian=lambda x, y: quadratic,
        linear_quadratic=True,
        projection=coordinate_pairs(stack([parts[2][0], parts[3][0]]), b[r + s :]),
        bounds=Bounds.of(n, r, t, (lbx, ubx), (lbg, ubg), (lbH, ubH)),
    )  # fmt: skip


def stack(blocks: list[Matrix]) -> Matrix:
    """Blocks one above the other: dense if all are, an operator if any is, else sparse."""
    if all(isinstance(block, np.ndarray) for block in blocks):
        return np.vstack(blocks)
    if not any(isinstance(block, LinearOperator) for block in blocks):
        return sp.vstack([sparse(block) for block in blocks], format="csr")
    ends = np.cumsum([0, *(block.shape[0] for block in blocks)])
    transposed = [(block.T, slice(ends[i], ends[i + 1])) for i, block in enumerate(blocks)]
    return LinearOperator(
        (ends[-1], blocks[0].shape[1]),
        lambda x: np.concatenate([block @ x for block in blocks]),
        lambda y: np.asarray(sum(block @ y[rows] for block, rows in transposed)),
        dtype=float,
    )


def coordinate_pairs(A: Matrix, b: Floats) -> CoordinatePairs | None:
    """Recognise (G, H) = Ax + b as shifted coordinates of x."""
    if isinstance(A, LinearOperator):
        return None
    rows = sparse(A).copy()
    rows.eliminate_zeros()
    picked = rows.indices.astype(np.intp)
    unit_rows = (np.diff(rows.indptr) == 1).all() and (rows.data == 1).all()
    if not unit_rows or np.unique(picked).size != picked.size:
        return None
    t = b.size // 2
    return CoordinatePairs(picked[:t], picked[t:], -b[:t], -b[t:])


def _matrix(A: Matrix, n: int, name: str) -> Matrix:
    if cause := flaw(A):
        raise InputError(cause, key=name)
    if not (isinstance(A, LinearOperator) or sp.issparse(A)):
        A = np.atleast_2d(real(A, name))
    if A.shape[1:] != (n,):
        raise InputError(f"expected {n} columns, as c has; found shape {A.shape}", key=name)
    if isinstance(A, LinearOperator):
        with suppress(NotImplementedError):  # one without a transpose gives up its entries
            A.rmatvec(np.zeros(A.shape[0]))
            return A
    if not np.isfinite((A := sparse(A)).data).all():
        raise InputError("the matrix has an entry that is not finite", key=name)
    return A


def _affine(pair: Affine | None, n: int, name: str) -> tuple[Matrix, Floats]:
    if pair is None:
        return sp.csr_array((0, n)), np.zeros(0)
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise InputError("expected a pair (A, b) that stands for Ax + b", key=name)
    A = _matrix(pair[0], n, name)
    b = real(pair[1], key := f"the offset of {name}")
    b = np.full(A.shape[0], b) if b.ndim == 0 else b.ravel()
    r, s = (b.size if name == part else 0 for part in "gh")
    return A, vector(with_finite_bounds(b, r, s), A.shape[0], key)
