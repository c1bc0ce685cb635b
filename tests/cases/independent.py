"""The residuals of a problem with cases, from w and the parameters: by scikit-fem and SciPy."""

import numpy as np
import skfem
from scipy.optimize import lsq_linear
from skfem.models.poisson import laplace, mass


class Dense:
    """For −kΔy = u + source, with y = 0 on the boundary, and constant data."""

    def __init__(self, mesh):
        grid = mesh.to_skfem()
        self.p1 = p1 = skfem.Basis(grid, grid.elem(), intorder=4)
        self.p0 = p1.with_element((skfem.ElementLineP0, skfem.ElementTriP0)[grid.dim() - 1]())
        forms = laplace.assemble(p1), mass.assemble(p1), mass.assemble(self.p0, p1)
        self.K, M, self.B = (a.toarray() for a in forms)
        self.m, self.root, inner = (
            self.B.sum(axis=0),
            np.linalg.cholesky(M).T,
            grid.interior_nodes(),
        )
        self.S = np.zeros_like(self.B)
        self.S[inner] = np.linalg.solve(self.K[np.ix_(inner, inner)], self.B[inner])

    def solve(self, w, *, alpha, k=1.0, source=0.0, y_d=0.0, u_a=0.0, u_b=np.inf, **_):
        S, root = self.S / k, np.sqrt(alpha * self.m)
        y_0 = source * S.sum(axis=1)
        A = np.vstack([self.root @ S, np.diag(root)])
        b = np.r_[self.root @ (y_d - y_0), root * (self.B.T @ w) / self.m]
        u = lsq_linear(A, b, (u_a, u_b), "bvls", tol=1e-15).x
        return u, S @ u + y_0

    def residuals(self, w, case):
        u, y = self.solve(w, **case)
        parts = []
        if "u_o" in case:
            parts.append(np.sqrt(case.get("weight", 1) * self.m) * (u - case["u_o"]))
        if "y_o" in case:
            parts.append(np.sqrt(case.get("gamma", 1)) * self.root @ (y - case["y_o"]))
        for own in case.get("measurements", {}).values():
            basis, field = (self.p0, u) if own["of"] == "u" else (self.p1, y)
            parts.append((basis.probes(own["points"].T) @ field - own["values"]) / own["sigma"])
        return np.concatenate(parts)

    def objective(self, w, cases, beta):
        misfits = [np.sum(self.residuals(w, case) ** 2) / 2 for case in cases]
        return sum(misfits) + beta / 2 * w @ self.K @ w

    def covariance(self, w, values, cases_at, beta=None, free=()):
        """The parameters' block of (JᵀJ)⁻¹, for central differences in them and in w[free]."""

        def residuals(x):
            moved = w.copy()
            moved[list(free)] = x[len(values) :]
            return np.concatenate([self.residuals(moved, c) for c in cases_at(*x[: len(values)])])

        x = np.r_[values, w[list(free)]]
        steps = 1e-5 * np.r_[np.abs(values), np.ones(len(free))]
        J = np.array(
            [(residuals(x + h) - residuals(x - h)) / (2 * h.sum()) for h in np.diag(steps)]
        )
        H, k = J @ J.T, len(values)
        if len(free):
            H[k:, k:] += beta * self.K[np.ix_(free, free)]
        return np.linalg.inv(H)[:k, :k]
