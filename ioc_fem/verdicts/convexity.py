"""The largest σ for which F(u, w) + σ⟨u, ξ/α⟩ is convex, with a proof.

Its Hessian is H = [[weight + γT + 2σA, −σP], [−σPᵀ, βK]]. Replacing T by a smaller matrix of low
rank gives a minorant H₀ + (2σ + γα) UᵀU ⪯ H whose inertia one sparse factorisation reveals.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import SuperLU, splu

from ioc_fem.arrays import Floats
from ioc_fem.clock import Deadline
from ioc_fem.core.coupling import Coupling
from ioc_fem.core.kktr import KKTR
from ioc_fem.errors import LinearSolveError
from ioc_fem.linalg.direct import factor_definite
from ioc_fem.linalg.low_rank import LowRank, nystrom
from ioc_fem.linalg.memory import columns_that_fit
from ioc_fem.solvers.sparse_part import vertex_matrix

_SMOOTH_PROBES = 48
_ROOM = 0.36  # memory budgets for each of the two sets of modes
_SAFETY = 0.995  # H is affine in σ, so below a verified σ it is definite by a margin


@dataclass(frozen=True, eq=False)
class Minorant:
    """A positive definite matrix below H, in factorised form."""

    sigma: float
    coupling: Coupling
    pivot: Floats  # the block of H₀ for u
    U: Floats
    schur: SuperLU[np.float64]  # of βK − σ² Pᵀ pivot⁻¹ P
    capacitance: tuple[Floats, Floats]  # eigenpairs of I/(2σ + γα) + U H₀⁻¹ Uᵀ

    def dual_norm_squared(self, r_u: Floats, r_w: Floats) -> float:
        """An upper bound on rᵀH⁻¹r."""
        on = self.coupling
        load = (r_w + self.sigma * (on.P.T @ (r_u / self.pivot))) * on.vertex_root
        w = self.schur.solve(load) * on.vertex_root
        u = (r_u + self.sigma * (on.P @ w)) / self.pivot
        values, vectors = self.capacitance
        terms = np.r_[r_u @ u, r_w @ w, -(((self.U @ u) @ vectors) ** 2) / values]
        return float(max(terms.sum(), 0.0) + 1e-6 * np.abs(terms).sum())  # for the cancellation


def beyond_convexity(kktr: KKTR) -> str:
    """Why the proofs that rest on a constant, definite Hessian do not apply; empty if they do."""
    if not kktr.c.quadratic:
        return "not covered, since it needs a quadratic tracking objective"
    return "not covered, since it needs w to be held somewhere" if kktr.prior.kernel else ""


def verified_minorant(coupling: Coupling, deadline: Deadline) -> Minorant:
    """The minorant for a σ within 1 % of the largest that can be verified, time permitting."""
    smooth, weight = _smooth_modes(coupling), coupling.kktr.c.diagonal(coupling.kktr.u_box.origin)
    T = _below_T(coupling, smooth)
    w = coupling.P.T @ smooth[0]
    sigma = 2 * coupling.kktr.beta * float(w @ coupling.K(w) / (w @ w))  # about right for T = 0
    low, high = 0.0, np.inf
    for _ in range(60):
        if _definite(coupling, weight, T, sigma) is None:
            high = sigma
        else:
            low = sigma
        if low and (high <= 1.005 * low or not deadline.left):
            break
        sigma = np.sqrt(low * high) if low and high < np.inf else 4 * low or high / 4
    minorant = _definite(coupling, weight, T, _SAFETY * float(low)) if low else None
    if minorant is None:
        raise LinearSolveError("convexity could not be verified for any σ > 0")
    return minorant


def _smooth_modes(coupling: Coupling) -> Floats:
    """Orthonormal rows near the cell means of the Laplacian's first eigenfunctions.

    These are the directions in which convexity is lost first.
    """
    cells, vertices = coupling.P.shape
    count = min(vertices, _SMOOTH_PROBES, max(4, columns_that_fit(cells, _ROOM)))
    kktr = coupling.kktr
    factor, root = factor_definite(kktr.prior.K, order=kktr.ordering), coupling.vertex_root[:, None]
    block = np.random.default_rng(0).standard_normal((vertices, count))
    for _ in range(4):
        block = np.linalg.qr(factor.apply(block * root) * root)[0]
    return np.asarray(np.linalg.qr(np.asarray(coupling.P @ block))[0].T)


def _below_T(coupling: Coupling, smooth: Floats) -> LowRank:
    """T/α as it is offered, or its Nyström approximation on the smooth and the dominant modes."""
    if exact := coupling.offered(_SMOOTH_PROBES):
        return exact
    dominant = coupling.approximation.U
    order = np.argsort(-np.linalg.norm(dominant, axis=1))[
        : columns_that_fit(smooth.shape[1], _ROOM)
    ]
    V = np.linalg.qr(np.vstack([smooth, dominant[order]]).T)[0].T
    return nystrom(V, coupling.T_in_blocks(V))


def _definite(coupling: Coupling, weight: Floats, T: LowRank, sigma: float) -> Minorant | None:
    """The minorant if it is positive definite, else None.

    By Sylvester's law the pivots of LDLᵀ count the negative eigenvalues of H₀. By Haynsworth's
    formula the border removes as many as the capacitance matrix has.
    """
    kktr, U = coupling.kktr, T.U
    on_T = 2 * sigma + kktr.c.gamma * kktr.alpha
    pivot = weight + 2 * sigma + on_T * T.diagonal
    matrix = vertex_matrix(kktr, kktr.beta, 0.0, -(sigma**2) / pivot).tocsc()
    try:
        lu = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    negative = np.count_nonzero(lu.U.diagonal() <= 0)
    if negative > len(U) or not np.array_equal(lu.perm_r, lu.perm_c):
        return None
    loads = sigma * np.asarray(coupling.P.T @ (U / pivot).T) * coupling.vertex_root[:, None]
    probed = np.column_stack([loads, np.ones(len(loads))])
    solved = lu.solve(probed)
    # Without pivoting the factors may be inexact, and then their signs prove nothing.
    error = np.abs(matrix @ solved - probed).max(axis=0)
    if not (error <= 1e-11 * np.abs(matrix.data).max() * np.abs(solved).max(axis=0)).all():
        return None
    capacitance = np.eye(len(U)) / on_T + (U / pivot) @ U.T + loads.T @ solved[:, :-1]
    # Scaling to a diagonal of like size keeps the inertia, and the small eigenvalues' signs.
    scale = 1 / np.sqrt(1 + (U**2).sum(axis=1))
    values, vectors = scipy.linalg.eigh(capacitance * np.outer(scale, scale))
    if np.count_nonzero(values < 0) != negative or not values.all():
        return None
    return Minorant(sigma, coupling, pivot, U, lu, (values, vectors * scale[:, None]))
