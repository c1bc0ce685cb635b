"""The general MPCC of the paper's section 2.2:

    min f(x)   s.t.   g(x) ≤ 0,   h(x) = 0,   0 ≤ G(x) ⊥ H(x) ≥ 0,

with the Lagrangian L = f + λᵀg + ηᵀh + μᵀG + νᵀH.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, cast

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from ioc_fem.arrays import Floats, Sparse
from ioc_fem.errors import InputError

Matrix: TypeAlias = Any  # a NumPy array, a SciPy sparse array or a SciPy LinearOperator


def dense(matrix: Matrix) -> Floats:
    """The entries of any `Matrix`."""
    if isinstance(matrix, LinearOperator):
        matrix = matrix @ np.eye(matrix.shape[1])
    return np.asarray(matrix.toarray() if hasattr(matrix, "toarray") else matrix, dtype=float)


def sparse(matrix: Matrix) -> Sparse:
    """Any `Matrix` in CSR format. An operator costs one product per column."""
    if not isinstance(matrix, LinearOperator):
        return cast(Sparse, sp.csr_array(matrix, dtype=float))
    n, width = matrix.shape[1], 256
    slabs = [sp.csc_array(matrix @ np.eye(n, min(width, n - j), -j)) for j in range(0, n, width)]
    return sp.hstack(slabs, format="csr")


@dataclass(frozen=True)
class Multipliers:
    """λ ≥ 0 for g, η for h, μ for G and ν for H. Strong stationarity has μ, ν ≤ 0 if biactive."""

    lam: Floats
    eta: Floats
    mu: Floats
    nu: Floats

    def stacked(self) -> Floats:
        """(λ, η, μ, ν) as one vector, in the order of `MPCC.constraints`."""
        return np.concatenate([self.lam, self.eta, self.mu, self.nu], dtype=float)


@dataclass(frozen=True)
class MPCC:
    """An MPCC in n variables with r inequalities, s equations and t complementarity pairs.

    Build one with `from_callbacks`, `from_matrices` or `from_casadi`.
    """

    n: int
    r: int
    s: int
    t: int
    objective: Callable[[Floats], float]
    gradient: Callable[[Floats], Floats]
    constraints: Callable[[Floats], Floats]  # (g, h, G, H), stacked
    jacobian: Callable[[Floats], Matrix]  # of `constraints`
    hessian: Callable[[Floats, Floats], Matrix]  # of L in x, given x and stacked multipliers
    linear_quadratic: bool = False  # `jacobian` and `hessian` are constant
    projection: Callable[[Floats], Floats] | None = None  # onto D = {x: 0 ≤ G(x) ⊥ H(x) ≥ 0}

    @property
    def m(self) -> int:
        """The number of stacked constraints, and of multipliers."""
        return self.r + self.s + 2 * self.t

    def split(self, stacked: Matrix) -> tuple[Any, Any, Any, Any]:
        """The parts for g, h, G and H of a stacked vector, or of the rows of a matrix."""
        i, j, k = self.r, self.r + self.s, self.r + self.s + self.t
        return stacked[:i], stacked[i:j], stacked[j:k], stacked[k:]

    def multipliers(self, stacked: Floats) -> Multipliers:
        """Name the parts of a stacked vector of multipliers."""
        return Multipliers(*self.split(stacked))

    def lagrangian_gradient(self, x: Floats, y: Floats) -> Floats:
        """∇ₓL for the stacked multipliers y."""
        return np.asarray(self.gradient(x) + self.jacobian(x).T @ y)

    def infeasibility(self, x: Floats) -> float:
        """The largest of max(g, 0), |h| and |min(G, H)|; NaN if a constraint is."""
        g, h, G, H = self.split(self.constraints(x))
        return float(np.max(np.concatenate([g, abs(h), abs(np.minimum(G, H))]), initial=0.0))

    def point(self, x: ArrayLike, name: str = "x") -> Floats:
        """A user's point as a new vector of n finite floats."""
        return vector(x, self.n, name)


def is_defined(problem: MPCC, x: Floats) -> bool:
    return math.isfinite(problem.objective(x) + problem.constraints(x).sum())


def dimensions(sizes: Sequence[int]) -> tuple[int, int, int]:
    """r, s and t, from the sizes of g, h, G and H."""
    r, s, t, t_H = sizes
    if t != t_H:
        raise InputError(f"G has {t} entries but H has {t_H}")
    return r, s, t


def vector(values: ArrayLike, size: int | None, name: str) -> Floats:
    """A user's row or column as a new vector of finite floats."""
    try:
        result = np.array(values, dtype=float).ravel()
    except (TypeError, ValueError) as error:
        raise InputError(f"not a vector of numbers ({error})", key=name) from None
    if size is not None and result.size != size:
        raise InputError(f"expected {size} entries, found {result.size}", key=name)
    if not np.isfinite(result).all():
        raise InputError(f"entry {np.argmin(np.isfinite(result))} is not finite", key=name)
    return result
