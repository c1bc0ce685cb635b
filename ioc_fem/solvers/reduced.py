"""The saddle-point system behind the solver, the multiplier search and the lower bound.

Write A = I + T/α as its diagonal part D plus a rest R. A cell feels all else through two numbers,
s = Pw − Ru and g = −R(n + κu), where κ = γα is from an observed state. A `Response` says how its u
and n answer to them. So u and n drop out cell by cell, and leave a sparse matrix
βK + diag(ℓk) + Pᵀ diag(mh) P of fixed pattern. R joins it as a dense border if it has low rank, and
else through the states as further sparse unknowns.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack, lu_solve

from ioc_fem.arrays import Floats, Ints, Sparse
from ioc_fem.core.coupling import Coupling
from ioc_fem.core.kktr import KKTR
from ioc_fem.core.normal import SparseForm
from ioc_fem.errors import LinearSolveError
from ioc_fem.linalg.direct import LU, Factor, factor_definite
from ioc_fem.linalg.multigrid import Multigrid, multigrid_pays

LOOSE = 1e-3  # of the spring that `_pins` would add


@dataclass(frozen=True, eq=False)
class Response:
    """In each cell, u = du_dg·g + du_ds·s + r_u, n = du_ds·g − stiffness·s + r_n."""

    du_dg: Floats | float
    du_ds: Floats
    stiffness: Floats

    def at(self, s: Floats, g: Floats | float, r_u: Floats, r_n: Floats) -> tuple[Floats, Floats]:
        u = r_u + self.du_ds * s + self.du_dg * g
        return u, r_n - self.stiffness * s + self.du_ds * g


@dataclass(frozen=True, eq=False)
class Block:
    """Cells with g − Dn = aa·u + ab·b − r_a and n = ab·u + bb·b − r_b, where b = Du − s."""

    D: Floats | float
    aa: Floats
    ab: Floats | float
    bb: Floats

    @cached_property
    def response(self) -> Response:
        e = 1 / (self.aa + self.D * (2 * self.ab + self.D * self.bb))
        return Response(e, (self.ab + self.D * self.bb) * e, (self.aa * self.bb - self.ab**2) * e)

    def right(self, r_a: Floats, r_b: Floats) -> tuple[Floats, Floats]:
        """r_u and r_n."""
        e, f = self.response.du_dg, self.response.du_ds
        return e * (r_a + self.D * r_b), f * r_a - (self.aa + self.D * self.ab) * e * r_b


class ReducedSystem(ABC):
    """The `Response` in cells, and (βKw − Pᵀ(mn))/ℓ + kw = r_w at vertices, factorised."""

    @abstractmethod
    def solve(self, r_u: Floats, r_n: Floats, r_w: Floats) -> tuple[Floats, Floats, Floats]:
        """u, n and w. This is a preconditioner: it is unchecked, and may know T only in part."""


def factorise_reduced(
    coupling: Coupling,
    cells: Response,
    k: Floats,
    *,
    with_objective: bool,
    recycle: ReducedSystem | None = None,
    keep_border: bool = False,
) -> ReducedSystem:
    """Without the objective, β = κ = 0.

    `recycle` is a system on the same mesh that is no longer needed. Its border costs two solves for
    each mode of T. `keep_border` keeps it, which does little harm while few cells change.
    """
    coupling.deadline.check()
    kktr = coupling.kktr
    beta, kappa = (kktr.beta, kktr.c.gamma * kktr.alpha) if with_objective else (0.0, 0.0)
    k = k + _pins(kktr, k, cells.stiffness) if beta and kktr.prior.kernel else k
    matrix = vertex_matrix(kktr, beta, k, cells.stiffness)
    if (form := coupling.sparse_form) is not None:
        return _WithStates(coupling, cells, matrix, kappa, form)
    spare = recycle if isinstance(recycle, _WithBorder) else None
    elliptic = beta > 0 and cells.stiffness.min() >= 0
    return _WithBorder(coupling, cells, matrix, kappa, elliptic, spare, keep_border)


def vertex_matrix(kktr: KKTR, beta: float, k: Floats | float, h: Floats) -> Sparse:
    """βK + diag(ℓk) + Pᵀ diag(mh) P."""
    K, pattern = kktr.prior.K, kktr.pattern
    if pattern is None:
        by_cells = kktr.loads @ sparse.diags_array(h) @ kktr.P
        matrix = beta * K + sparse.diags_array(kktr.ell * k) + by_cells
        return sparse.csr_array(matrix).sorted_indices()
    entries = beta * K.data + pattern.mean_mass_entries @ h
    entries[pattern.diagonal_entries] += kktr.ell * k
    return sparse.csr_array((entries, K.indices, K.indptr), shape=K.shape)


def _pins(kktr: KKTR, k: Floats, h: Floats) -> Floats:
    """A spring at one vertex for each part of K's kernel that k and h hold too loosely.

    That makes the matrix regular, and costs GMRES one iteration.
    """
    pins = np.zeros_like(k)
    for mode in kktr.prior.kernel:
        spring = kktr.beta * kktr.prior.K[j := int(np.argmax(np.abs(mode))), j]
        if abs(kktr.m @ (h * (kktr.P @ mode) ** 2) + kktr.ell @ (k * mode**2)) < LOOSE * spring:
            pins[j] = spring / kktr.ell[j]
    return pins


class _WithBorder(ReducedSystem):
    """R = UᵀU, with the further unknowns Uu and U(n + κu)."""

    def __init__(
        self,
        coupling: Coupling,
        cells: Response,
        matrix: Sparse,
        kappa: float,
        elliptic: bool,
        spare: _WithBorder | None,
        keep_border: bool,
    ) -> None:
        self._kktr, self._root, self._cells = coupling.kktr, coupling.cell_root, cells
        self._U = coupling.approximation.U
        self._factor: Factor = self._factorised(matrix, elliptic, spare._factor if spare else None)
        self._Z: Floats | None = None  # the matrix's inverse times the border, if that is new
        if len(self._U):
            self._schur: tuple[Floats, Ints] = (
                spare._schur if spare and keep_border else self._border(kappa)
            )

    def _factorised(self, matrix: Sparse, elliptic: bool, spare: Factor | None) -> Factor:
        kktr, solves = self._kktr, 2 * len(self._U) + 2
        if elliptic and multigrid_pays(kktr.sizes.dimension, matrix.shape[0], solves):
            return Multigrid(matrix, rtol=1e-6)  # GMRES makes up the rest
        try:
            return factor_definite(matrix, spare if kktr.pattern else None, order=kktr.ordering)
        except LinearSolveError:  # with a negative stiffness, only the border makes it definite
            if elliptic:
                raise
            return LU(matrix, order=kktr.ordering)

    def _border(self, kappa: float) -> tuple[Floats, Ints]:
        """The LU factors of the Schur complement."""
        U, cells = self._U, self._cells
        weights = (cells.stiffness / self._root, -cells.du_ds / self._root)
        B = np.array([self._kktr.loads @ (x * row) for x in weights for row in U]).T
        self._Z = self._factor.apply(B)
        mixed = np.eye(len(U)) + _gram(U, cells.du_ds)
        held = _gram(U, cells.stiffness) + kappa * np.eye(len(U))
        schur = np.vstack([np.hstack([-held, mixed]), np.hstack([mixed, _gram(U, cells.du_dg)])])
        lu, pivots, failed = lapack.dgetrf(schur + B.T @ self._Z)
        if failed or not np.isfinite(lu).all():
            raise LinearSolveError("the bordered matrix is singular")
        return lu, pivots

    def solve(self, r_u: Floats, r_n: Floats, r_w: Floats) -> tuple[Floats, Floats, Floats]:
        kktr, U, cells = self._kktr, self._U, self._cells
        w = self._factor.apply(kktr.ell * r_w + kktr.loads @ r_n)
        u, n = cells.at(np.asarray(kktr.P @ w), 0.0, r_u, r_n)
        if not len(U):
            return u, n, w
        moments = np.array([self._root * n, self._root * u]) @ U.T
        c = lu_solve(self._schur, moments.ravel(), check_finite=False)
        s, g = np.dot(-c.reshape(2, -1), U) / self._root
        if self._Z is None:
            w = w + self._factor.apply(kktr.loads @ (cells.du_ds * g - cells.stiffness * s))
        else:
            w = w + self._Z @ c
        return *cells.at(s + kktr.P @ w, g, r_u, r_n), w


def _gram(U: Floats, weight: Floats | float) -> Floats:
    """U diag(weight) Uᵀ."""
    if not np.any(weight):
        return np.zeros((len(U), len(U)))
    if np.min(weight) < 0:
        return (U * weight) @ U.T
    scaled = U * np.sqrt(weight)  # a symmetric product takes half the work
    return scaled @ scaled.T


class _WithStates(ReducedSystem):
    """Ru = Cq for C = Bᵀ/m, where √α Ay = Bu and √α Aᵀq = Wy; and the same for n + κu.

    Nothing is divided by α, and the cost does not depend on it.
    """

    def __init__(
        self, coupling: Coupling, cells: Response, matrix: Sparse, kappa: float, form: SparseForm
    ) -> None:
        kktr, A, B = coupling.kktr, np.sqrt(coupling.kktr.alpha) * form.A, form.B
        self._kktr, self._cells, self._B = kktr, cells, B
        self._C = C = sparse.csr_array(sparse.diags_array(1 / kktr.m) @ B.T)
        e, f, h = (
            sparse.diags_array(np.broadcast_to(x, kktr.m.shape))
            for x in (cells.du_dg, cells.du_ds, cells.stiffness)
        )
        hP, fP, fC = B @ h @ kktr.P, B @ f @ kktr.P, B @ f @ C
        blocks = [  # the columns are w, then y and q for u, then y and q for n
            [matrix, None, -hP.T, None, fP.T],
            [-fP, A, fC, None, B @ e @ C],
            [None, -form.W, A.T, None, None],
            [hP, -kappa * A if kappa else None, -(B @ h @ C), A, fC],
            [None, None, None, -form.W, A.T],
        ]
        # Pivoting would spoil the sparsity, and the diagonal blocks are regular.
        self._factor = LU(sparse.csr_array(sparse.block_array(blocks)), definite=True)

    def solve(self, r_u: Floats, r_n: Floats, r_w: Floats) -> tuple[Floats, Floats, Floats]:
        kktr, zero = self._kktr, np.zeros(self._B.shape[0])
        load = kktr.ell * r_w + kktr.loads @ r_n
        x = self._factor.apply(np.r_[load, self._B @ r_u, zero, self._B @ r_n, zero])
        w, (_, q_u, _, q_n) = x[: len(r_w)], x[len(r_w) :].reshape(4, -1)
        s, g = np.asarray(kktr.P @ w - self._C @ q_u), np.asarray(-self._C @ q_n)
        return *self._cells.at(s, g, r_u, r_n), w
