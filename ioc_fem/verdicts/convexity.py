"""The largest σ for which F(u, w) + σ⟨u, ξ/α⟩ is convex, with a proof.

Its Hessian is H = [[weight + γT + 2σA, −σP], [−σPᵀ, βK]]. Replacing T by a smaller matrix of low
rank gives a minorant H₀ + (2σ + γα) UᵀU ⪯ H whose inertia one sparse factorisation reveals.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import SuperLU, splu

from ioc_fem.arrays import Floats
from ioc_fem.clock import Deadline
from ioc_fem.core.coupling import Coupling
from ioc_fem.core.kktr import KKTR
from ioc_fem.errors import LinearSolveError
from ioc_fem.linalg.direct import Factor
from ioc_fem.linalg.low_rank import LowRank, nystrom
from ioc_fem.linalg.memory import columns_that_fit
from ioc_fem.linalg.sweeps import factor_for_many_solves
from ioc_fem.solvers.sparse_part import vertex_matrix

_SMOOTH_PROBES = 48
_ROOM = 0.36  # memory budgets for each of the two sets of modes
_BELOW, _CLOSE = 0.999, 1.005  # the first trial, times the guess; and where a bisection ends
_SAFETY = 0.997  # H is affine in σ, so below a verified σ it is definite by a margin


@dataclass(frozen=True, eq=False)
class Minorant:
    """A positive definite matrix below H, in factorised form."""

    sigma: float
    coupling: Coupling
    pivot: Floats  # the block of H₀ for u
    U: list[Floats]  # for each case
    schur: SuperLU[np.float64]  # of βK − σ² Pᵀ pivot⁻¹ P
    capacitance: tuple[Floats, Floats]  # eigenpairs of I/(2σ + γα) + U H₀⁻¹ Uᵀ

    def dual_norm_squared(self, r_u: Floats, r_w: Floats) -> float:
        """An upper bound on rᵀH⁻¹r."""
        on = self.coupling
        load = (r_w + self.sigma * (on.P.T @ (r_u / self.pivot))) * on.vertex_root
        w = self.schur.solve(load) * on.vertex_root
        u = (r_u + self.sigma * (on.P @ w)) / self.pivot
        values, vectors = self.capacitance
        seen = np.concatenate([U @ own for U, own in zip(self.U, on.by_case(u), strict=True)])
        terms = np.r_[r_u @ u, r_w @ w, -((seen @ vectors) ** 2) / values]
        return float(max(terms.sum(), 0.0) + 1e-6 * np.abs(terms).sum())  # for the cancellation


def beyond_convexity(kktr: KKTR) -> str:
    """Why the proofs that rest on a constant, definite Hessian do not apply; empty if they do."""
    if not kktr.c.quadratic:
        return "not covered, since it needs a quadratic tracking objective"
    return "not covered, since it needs w to be held somewhere" if kktr.prior.kernel else ""


def verified_minorant(coupling: Coupling, deadline: Deadline) -> Minorant:
    """The minorant for a σ within 1 % of the largest that can be verified, time permitting."""
    kktr, first = coupling.kktr, coupling.cases[0]
    most = max(4, columns_that_fit(len(kktr.m), _ROOM))
    laplace = factor_for_many_solves(kktr.prior.K, kktr.ordering)
    smooth, weight = _smooth_modes(first, laplace, most), kktr.c.diagonal(kktr.u_box.origin)
    V, T = zip(*(_below_T(case, smooth, most) for case in coupling.cases), strict=True)
    sigma = _guessed_limit(coupling, laplace, weight, V, T) * _BELOW
    low, high, stride = 0.0, np.inf, _CLOSE**2
    for _ in range(60):
        if _definite(coupling, weight, T, sigma) is None:
            high = sigma
        else:
            low = sigma
        if low and (high == np.inf or high <= _CLOSE * low or not deadline.left):
            break
        sigma, stride = np.sqrt(low * high) if low else high / stride, stride**3
    minorant = _definite(coupling, weight, T, _SAFETY * float(low)) if low else None
    if minorant is None:
        raise LinearSolveError("convexity could not be verified for any σ > 0")
    return minorant


def _guessed_limit(
    coupling: Coupling, laplace: Factor, weight: Floats, V: Sequence[Floats], T: Sequence[LowRank]
) -> float:
    """The σ at which convexity is lost among the u that the rows V span. No larger one will do."""
    kktr, first, root = coupling.kktr, coupling.cases[0], coupling.vertex_root[:, None]
    loads = np.asarray(first.P.T @ np.vstack(V).T) * root
    lost = loads.T @ laplace.apply(loads) / kktr.beta
    fixed, gained = [], []
    for rows, own, h, case in zip(V, T, coupling.by_case(weight), kktr.cases, strict=True):
        seen = (rows * own.diagonal) @ rows.T + (on_modes := rows @ own.U.T) @ on_modes.T
        fixed.append((rows * h) @ rows.T + case.c.gamma * case.alpha * seen)
        gained.append(2 * (np.eye(len(rows)) + seen))
    constant, linear = scipy.linalg.block_diag(*fixed), scipy.linalg.block_diag(*gained)
    # σ → 1/λ(σ), for the largest λ of lost against constant/σ + linear, falls; it meets σ once.
    sigma = 1 / scipy.linalg.eigvalsh(lost, linear)[-1]
    for _ in range(40):
        following = 1 / scipy.linalg.eigvalsh(lost, constant / sigma + linear)[-1]
        sigma, before = np.sqrt(sigma * following), sigma
        if abs(sigma - before) < 1e-4 * sigma:
            break
    return float(sigma)


def _smooth_modes(coupling: Coupling, laplace: Factor, most: int) -> Floats:
    """Rows that nearly span the cell means of the Laplacian's first eigenfunctions.

    These are the directions in which convexity is lost first.
    """
    vertices, root = coupling.P.shape[1], coupling.vertex_root[:, None]
    block = np.random.default_rng(0).standard_normal(
        (vertices, min(vertices, _SMOOTH_PROBES, most))
    )
    for _ in range(4):
        block = laplace.apply(block * root) * root
        block = scipy.linalg.lu(block, permute_l=True, check_finite=False)[0]  # keeps them apart
    return np.asarray(coupling.P @ block).T


def _below_T(coupling: Coupling, smooth: Floats, most: int) -> tuple[Floats, LowRank]:
    """Orthonormal rows that span the smooth and the dominant modes; and T/α as it is offered, or
    its Nyström approximation on them."""
    exact = coupling.offered(_SMOOTH_PROBES)
    dominant = (exact or coupling.approximation).U
    order = np.argsort(-np.linalg.norm(dominant, axis=1))[:most]
    V = np.vstack([smooth, dominant[order]]).T
    V = scipy.linalg.qr(V, mode="economic", overwrite_a=True, check_finite=False)[0].T
    return V, exact or nystrom(V, coupling.T_in_blocks(V))


def _definite(
    coupling: Coupling, weight: Floats, T: Sequence[LowRank], sigma: float
) -> Minorant | None:
    """The minorant if it is positive definite, else None.

    By Sylvester's law the pivots of LDLᵀ count the negative eigenvalues of H₀. By Haynsworth's
    formula the border removes as many as the capacitance matrix has.
    """
    kktr, first, U = coupling.kktr, coupling.cases[0], [own.U for own in T]
    on_T = [2 * sigma + case.c.gamma * case.alpha for case in kktr.cases]
    each = zip(coupling.by_case(weight), on_T, T, strict=True)
    pivot = np.concatenate([h + 2 * sigma + factor * own.diagonal for h, factor, own in each])
    matrix = vertex_matrix(kktr, kktr.beta, 0.0, -(sigma**2) / pivot).tocsc()
    try:
        lu = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    negative = np.count_nonzero(lu.U.diagonal() <= 0)
    if negative > sum(map(len, U)) or not np.array_equal(lu.perm_r, lu.perm_c):
        return None
    V = [own / entries for own, entries in zip(U, coupling.by_case(pivot), strict=True)]
    loads = sigma * np.asarray(first.P.T @ np.vstack(V).T) * first.vertex_root[:, None]
    probed = np.column_stack([loads, np.ones(len(loads))])
    solved = lu.solve(probed)
    # Without pivoting the factors may be inexact, and then their signs prove nothing.
    error = np.abs(matrix @ solved - probed).max(axis=0)
    if not (error <= 1e-11 * np.abs(matrix.data).max() * np.abs(solved).max(axis=0)).all():
        return None
    blocks = (np.eye(len(u)) / factor + v @ u.T for u, v, factor in zip(U, V, on_T, strict=True))
    capacitance = scipy.linalg.block_diag(*blocks) + loads.T @ solved[:, :-1]
    # Scaling to a diagonal of like size keeps the inertia, and the small eigenvalues' signs.
    scale = 1 / np.sqrt(1 + np.concatenate([(own**2).sum(axis=1) for own in U]))
    values, vectors = scipy.linalg.eigh(capacitance * np.outer(scale, scale))
    if np.count_nonzero(values < 0) != negative or not values.all():
        return None
    return Minorant(sigma, coupling, pivot, U, lu, (values, vectors * scale[:, None]))
