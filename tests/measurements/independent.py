"""The objective of a problem with measurements, from w alone: dense, by scikit-fem and SciPy."""

import numpy as np
import skfem
from scipy.optimize import lsq_linear
from skfem.models.poisson import laplace, mass


def objective(mesh, w, sets, *, alpha, beta, u_a, u_b, w_0, zeta, y_d, lift, sensors=None):
    """For −Δy = u + 1 with y = `lift` on the boundary. `w_0` has vertex values."""
    grid = mesh.to_skfem()
    p1 = skfem.Basis(grid, grid.elem(), intorder=4)
    p0 = p1.with_element(
        (skfem.ElementLineP0, skfem.ElementTriP0, skfem.ElementTetP0)[grid.dim() - 1]()
    )
    K, M, B = (
        a.toarray() for a in (laplace.assemble(p1), mass.assemble(p1), mass.assemble(p0, p1))
    )
    m, inner = B.sum(axis=0), grid.interior_nodes()
    S, y_0 = np.zeros_like(B), np.full(len(K), float(lift))
    S[inner] = np.linalg.solve(K[np.ix_(inner, inner)], B[inner])
    y_0 += S.sum(axis=1)
    seen = (
        np.linalg.cholesky(M).T if sensors is None else p1.probes(np.transpose(sensors)).toarray()
    )
    root = np.sqrt(alpha * m)
    A, b = np.vstack([seen @ S, np.diag(root)]), np.r_[seen @ (y_d - y_0), root * (B.T @ w) / m]
    u = lsq_linear(A, b, (u_a, u_b), "bvls", tol=1e-15).x
    total = beta / 2 * (w - w_0) @ K @ (w - w_0) + zeta * M.sum(axis=0) @ w
    for own in sets.values():
        weights = _barycentric(grid, own["points"])
        holds = (weights > -1e-10).all(axis=2)
        at_corners = (S @ u + y_0)[grid.t.T]
        model = holds * (u if own["of"] == "u" else np.einsum("pci,ci->pc", weights, at_corners))
        r = np.abs(model.sum(axis=1) / holds.sum(axis=1) - own["values"]) / own["sigma"]
        k = own.get("threshold", 1.345) if own.get("loss") == "huber" else r.max() + 1
        total += np.where(r <= k, r * r / 2, k * (r - k / 2)).sum()
    return total


def _barycentric(grid, points):
    """[point, cell, corner]."""
    corners = np.concatenate([grid.p[:, grid.t], np.ones((1, *grid.t.shape))]).transpose(2, 0, 1)
    return np.einsum("cij,pj->pci", np.linalg.inv(corners), np.c_[points, np.ones(len(points))])
