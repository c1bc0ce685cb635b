"""The general MPCC of the paper's section 2.2, and the matrices and vectors that state it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeAlias, cast

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from ioc_fem.arrays import Floats, Sparse
from ioc_fem.mpcc.bounds import Bounds
from ioc_fem.mpcc.inputs import real, vector

Matrix: TypeAlias = Any  # a NumPy array, a SciPy sparse array or a SciPy LinearOperator
DENSE_ENTRIES = 40_000  # below this, building a sparse array costs more than using a dense one


def dense(matrix: Matrix) -> Floats:
    """The entries of any `Matrix`."""
    if isinstance(matrix, LinearOperator):
        matrix = _columns(matrix, 0, matrix.shape[1])
    return np.asarray(matrix.toarray() if hasattr(matrix, "toarray") else matrix, dtype=float)


def sparse(matrix: Matrix) -> Sparse:
    """Any `Matrix` in CSR format. An operator costs one product per column."""
    if not isinstance(matrix, LinearOperator):
        return cast(Sparse, sp.csr_array(matrix, dtype=float))
    n, width = matrix.shape[1], 256
    slabs = [sp.csc_array(_columns(matrix, j, min(width, n - j))) for j in range(0, n, width)]
    return sp.hstack(slabs, format="csr")


def _columns(operator: Matrix, first: int, count: int) -> Floats:
    """By products with vectors. SciPy would pass shape (n, 1), which breaks `lambda v: d * v`."""
    return np.column_stack([operator @ e for e in np.eye(count, operator.shape[1], first)])


@dataclass(frozen=True)
class Multipliers:
    """Those of the Lagrangian L = f + λᵀg + ηᵀh + μᵀG + νᵀH + boxᵀx.

    lam: λ, for g. It is ≥ 0 at an upper bound such as g ≤ 0, and ≤ 0 at a lower one.
    eta: η, for h.
    mu: μ, for G. Strong stationarity has μ, ν ≤ 0 on biactive pairs.
    nu: ν, for H.
    box: for the bounds on x, with the signs of λ. Empty if the problem was given no bounds.

    >>> Multipliers(lam=[2], eta=[], mu=[-1], nu=[0]).stacked()
    array([ 2., -1.,  0.])
    """

    lam: Floats
    eta: Floats
    mu: Floats
    nu: Floats
    box: Floats = field(default_factory=lambda: np.zeros(0))

    def stacked(self) -> Floats:
        """(λ, η, μ, ν) as one vector, in the order of `MPCC.constraints`, and then `box`."""
        return np.concatenate([real(part, "multipliers") for part in vars(self).values()])


@dataclass(frozen=True)
class MPCC:
    """min f(x) s.t. g(x) ≤ 0, h(x) = 0, 0 ≤ G(x) ⊥ H(x) ≥ 0, as the `from_…` functions build it.

    n: the number of variables,
    r: of inequalities,
    s: of equations,
    t: and of complementarity pairs.
    objective: x ↦ f.
    gradient: x ↦ ∇f.
    constraints: x ↦ (g, h, G, H), stacked.
    jacobian: x ↦ their derivative: dense, sparse or a `LinearOperator`.
    hessian: (x, stacked multipliers) ↦ ∇ₓₓL.
    linear_quadratic: whether `jacobian` and `hessian` are constant.
    projection: onto D = {x: 0 ≤ G(x) ⊥ H(x) ≥ 0}, if one is known.
    bounds: on x, and those that replace g ≤ 0 and H ≥ 0, if any were given.

    A bound that is infinite, or of size 10²⁰ or more, is no bound, and two equal ones state an
    equation. `lbg` needs `ubg` beside it. Bounds are constraints like any other, so iterates may
    leave them. Where G = 0 and H = ubH, each concept of stationarity applies to (−μ, −ν).

    A row of g that is −∞ or very far never binds, and `constraints` shows ±10¹⁵⁰ for ±∞. If Gᵢ is
    +∞ or very far then Hᵢ = 0, and likewise the other way round.

    >>> from ioc_fem import mpcc
    >>> mpcc.from_matrices(None, [1, 1], G=([1, 0], 0), H=([0, 1], 0)).infeasibility([2, 3])
    2.0
    """

    n: int
    r: int
    s: int
    t: int
    objective: Callable[[Floats], float]
    gradient: Callable[[Floats], Floats]
    constraints: Callable[[Floats], Floats]
    jacobian: Callable[[Floats], Matrix]
    hessian: Callable[[Floats, Floats], Matrix]
    linear_quadratic: bool = False
    projection: Callable[[Floats], Floats] | None = None
    bounds: Bounds | None = None

    @property
    def m(self) -> int:
        """The number of stacked constraints, and of multipliers."""
        return self.r + self.s + 2 * self.t

    def split(self, stacked: Matrix) -> tuple[Any, Any, Any, Any]:
        """The parts for g, h, G and H.

        stacked: a vector, or a matrix, with m rows.
        """
        i, j, k = self.r, self.r + self.s, self.r + self.s + self.t
        return stacked[:i], stacked[i:j], stacked[j:k], stacked[k:]

    def multipliers(self, stacked: Floats) -> Multipliers:
        """The multipliers by name.

        stacked: (λ, η, μ, ν) as one vector.
        """
        return Multipliers(*self.split(stacked))

    def lagrangian_gradient(self, x: Floats, y: Floats) -> Floats:
        """∇ₓL.

        x: the point.
        y: the stacked multipliers.
        """
        gradient = np.asarray(self.gradient(x) + self.jacobian(x).T @ y[: self.m])
        return gradient + y[self.m :] if len(y) > self.m else gradient

    def infeasibility(self, x: Floats) -> float:
        """The largest of max(g, 0), |h| and |min(G, H)|; NaN if a constraint is.

        With bounds, x and g count by their distance from them, and a pair by the middle one of
        H − ubH, G and H − lbH.

        x: the point.
        """
        g, h, G, H = self.split(self.constraints(x))
        rest = self.bounds.violations(x, g, G, H) if self.bounds else [g, abs(np.minimum(G, H))]
        return float(np.concatenate([*rest, abs(h)]).max(initial=0.0))

    def point(self, x: ArrayLike, name: str = "x") -> Floats:
        """A new vector of n finite floats.

        x: a user's point.
        name: what an error calls it.
        """
        return vector(x, self.n, name)


def is_defined(problem: MPCC, x: Floats) -> bool:
    return math.isfinite(problem.objective(x) + problem.constraints(x).sum())


def nearby(x: Floats) -> Floats:
    """A point near x, in general position."""
    return np.asarray(x + 0.05 * (1 + abs(x)) * (1 + 0.5 * np.cos(np.arange(x.size))))
