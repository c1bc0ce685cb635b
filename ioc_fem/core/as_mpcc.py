"""The discrete KKTR as a general MPCC, for the paper's methods."""

from functools import cache, cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from ioc_fem.arrays import Floats, Sparse
from ioc_fem.checks import one_of
from ioc_fem.core.bound_rows import BoundRows
from ioc_fem.core.kktr import KKTR, Point
from ioc_fem.core.normal import Normal
from ioc_fem.mpcc.bordered import Bordered, Core
from ioc_fem.mpcc.problem import MPCC, Matrix, Multipliers

SCALINGS = ("auto", "l2", "none", "weak")
_DENSE_CELLS = 512  # up to here a dense T is quicker than solving the state equation


class AsMPCC:
    """KKTR in x = (u, ξ, w), with g = w_a − w, h = Tu − t + α(u − Pw) − ξ, G = u − u_a, H = ξ.

    A cell with two bounds has one more variable ξ_b, with the pairs (u − u_a, ξ + ξ_b) and
    (u_b − u, ξ_b). A cell without bounds has the equation ξ = 0, and a fixed one u = u_a.

    The methods work in Euclidean norms, so their speed depends on the scaling:

    - "none": plain coefficients, as above.
    - "weak": the same, with h tested against each cell, that is, times its measure.
    - "l2": all norms are L² norms, ξ is divided by α, and h is solved for u where that is cheap,
      so that no block of its Jacobian is large.
    """

    def __init__(self, kktr: KKTR, scaling: str = "auto") -> None:
        if one_of(scaling, "scaling", SCALINGS) == "auto":
            scaling = "none" if _rests_on_bound(kktr) else "l2"
        self.kktr, self.scaling = kktr, scaling
        # h becomes (I − Q diag(λ/(α + λ)) Qᵀ)(for_h · h), for eigenpairs (Q, λ) of T in L².
        self._modes: tuple[Floats, Floats] | None = None
        if scaling == "l2":
            self._for_u, self._for_w = np.sqrt(kktr.m), np.sqrt(kktr.ell)
            self._for_xi = self._for_u / kktr.alpha
            diagonal = kktr.T.diagonal()
            self._for_h = self._for_u / (kktr.alpha + (0 if diagonal is None else diagonal))
            self._modes = _eigenpairs(kktr.T, kktr.m) if diagonal is None else None
        else:
            self._for_u = self._for_xi = np.ones_like(kktr.m)
            self._for_w = np.ones_like(kktr.ell)
            self._for_h = kktr.m if scaling == "weak" else self._for_u
        self._scale = np.concatenate([self._for_u, self._for_xi, self._for_w])
        self._rows = BoundRows(kktr, self._for_u, self._for_w)

    def variables(self, u: Floats, xi: Floats, w: Floats) -> Floats:
        """x, from the values of u, ξ and w."""
        xi_b = np.maximum(-self._for_xi * xi, 0)[self._rows.two_sided]
        return np.asarray(np.r_[self._scale * np.concatenate([u, xi, w]), xi_b])

    def random_start(self, seed: int) -> Floats:
        """Standard normal values of u, ξ and w; under "l2", of ξ/α."""
        size = np.concatenate(
            [self._for_u, self._for_u, self._for_w, self._for_u[self._rows.two_sided]]
        )
        return np.asarray(size * np.random.default_rng(seed).standard_normal(size.size))

    def fields(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """The inverse of `variables`."""
        values, cells = x[: self._scale.size] / self._scale, self._for_u.size
        return values[:cells], values[cells : 2 * cells], values[2 * cells :]

    def multipliers(self, point: Point) -> Multipliers:
        """The Euclidean multipliers that belong to a point's functions."""
        kktr = self.kktr
        lam = point.lam * kktr.ell / self._for_w
        eta = self._solved(point.p * kktr.m / self._for_h, power=-1)
        mu, nu = point.mu * kktr.m / self._for_u, point.nu * kktr.m / self._for_xi
        return self._rows.multipliers(self.kktr.pairs(point).sides, eta, mu, nu, lam)

    def point(self, x: Floats, y: Multipliers) -> Point:
        """The functions that belong to x and y."""
        kktr = self.kktr
        u, xi, w = self.fields(x)
        mu, nu, lam = self._rows.forces(y)
        return Point(
            u=u,
            w=w,
            xi=xi,
            p=self._solved(y.eta[: len(u)]) * self._for_h / kktr.m,
            mu=mu * self._for_u / kktr.m,
            nu=nu * self._for_xi / kktr.m,
            lam=lam * self._for_w / kktr.ell,
        )

    @cached_property
    def problem(self) -> MPCC:
        kktr, cells, rows = self.kktr, self._for_u.size, self._rows
        J, target = self._jacobian(), self._solved(self._for_h * kktr.t)
        offset = np.r_[rows.g.offset, -target, rows.h.offset, rows.G.offset, rows.H.offset]

        def objective(x: Floats) -> float:
            u, _, w = self.fields(x)
            return kktr.objective(u, w)

        def gradient(x: Floats) -> Floats:
            u, xi, w = self.fields(x)
            by_u, by_w = kktr.m * kktr.c.gradient(u), kktr.ell * kktr.gradient_w(w)
            return np.asarray(self._embed @ np.concatenate([by_u, np.zeros_like(xi), by_w]))

        return MPCC(
            rows.n, len(rows.g), cells + len(rows.h), len(rows.G), objective, gradient,
            constraints=lambda x: J @ x + offset,
            jacobian=lambda x: J,
            hessian=lambda x, y: self._hessian(x),
            linear_quadratic=kktr.c.quadratic,
            projection=rows.projection,
        )  # fmt: skip

    @cached_property
    def _embed(self) -> Sparse:
        """From derivatives by (u, ξ, w) to those by x."""
        shape = self._rows.n, self._scale.size
        return sp.csr_array(sp.diags_array([1 / self._scale], offsets=[0], shape=shape))

    def _hessian(self, x: Floats) -> Matrix:
        c, m = self.kktr.c, self.kktr.m
        if c.quadratic and not (c.gamma or c.rows(self.kktr.u_box.origin)):
            return self._constant_hessian
        u, rest = self.fields(x)[0], self._constant_hessian

        def product(d: Floats) -> Floats:
            result = np.asarray(rest @ d.ravel())
            result[: m.size] = m * c.hessian(u, self.fields(d.ravel())[0]) / self._for_u
            return result

        return LinearOperator(rest.shape, product, product, dtype=float)

    @cached_property
    def _constant_hessian(self) -> Sparse:
        """The Hessian if that of c is constant; for another c, that of the terms in w."""
        kktr, m = self.kktr, self.kktr.m
        by_u = m * kktr.c.diagonal(kktr.u_box.origin) if kktr.c.quadratic else 0 * m
        blocks = [sp.diags_array(by_u), sp.csr_array((m.size, m.size)), kktr.beta * kktr.prior.K]
        return sp.csr_array(self._embed @ sp.block_diag(blocks) @ self._embed.T)

    def _solved(self, values: Floats, power: int = 1) -> Floats:
        """Apply α(α + T)⁻¹, or its inverse, if h is solved for u."""
        if self._modes is None:
            return values
        (Q, eigenvalues), alpha = self._modes, self.kktr.alpha
        return np.asarray(
            values + Q @ (((alpha / (alpha + eigenvalues)) ** power - 1) * (values @ Q))
        )

    def _jacobian(self) -> Matrix:
        kktr, cells, bounds = self.kktr, self._for_u.size, self._rows
        rows, r = sp.diags_array(self._for_h), len(bounds.g)
        from_u, from_xi, from_w = (
            sp.diags_array(1 / scale) for scale in (self._for_u, self._for_xi, self._for_w)
        )
        diagonal = kktr.T.diagonal()
        own = sp.diags_array(kktr.alpha + (np.zeros(cells) if diagonal is None else diagonal))
        by_xi, by_w = -rows @ from_xi, -kktr.alpha * rows @ kktr.P @ from_w
        by_xi_b = sp.csr_array((cells, len(bounds.two_sided)))
        h = sp.hstack([rows @ own @ from_u, by_xi, by_w, by_xi_b])
        blocks = [bounds.g.matrix, h, bounds.h.matrix, bounds.G.matrix, bounds.H.matrix]
        A = sp.vstack(blocks, format="csr", dtype=np.float64)
        if diagonal is not None:
            return A
        into_h, out_of_u = sp.eye_array(A.shape[0], cells, k=-r), sp.eye_array(cells, A.shape[1])
        if self._modes is None:
            left, core, right = _factored(kktr.T, kktr.m)
            return Bordered(A, sp.csr_array(into_h @ rows @ left), core, right @ from_u @ out_of_u)
        Q, eigenvalues = self._modes  # T leaves the block of u, and corrects the other two
        left = sp.csr_array(Q * (-eigenvalues / (kktr.alpha + eigenvalues)))
        right = sp.csr_array(Q.T @ sp.hstack([sp.csr_array((cells, cells)), by_xi, by_w, by_xi_b]))
        return Bordered(A, sp.csr_array(into_h @ left), _identity(eigenvalues.size), right)


def _rests_on_bound(kktr: KKTR) -> bool:
    """Whether u on its bound solves the lower level for w = 0, and T ≫ α tends to keep it there.

    Then h = 0 determines ξ and not u, and solving it for u would spoil its conditioning.
    """
    side = kktr.u_box.side(kktr.u_box.origin)
    if (side * kktr.xi(kktr.u_box.bound(side), np.zeros_like(kktr.prior.z)) < 0).any():
        return False
    one = np.ones_like(kktr.t)
    return kktr.norm_u(kktr.T.normal(one)) > 100 * kktr.alpha * kktr.norm_u(one)


def _eigenpairs(T: Normal, m: Floats) -> tuple[Floats, Floats] | None:
    """Q and λ with √m T / √m = Q diag(λ) Qᵀ, if T has low rank or the mesh is small."""
    root, G = np.sqrt(m), T.factors()
    if G is not None:
        Q, singular_values, _ = np.linalg.svd((G * root).T, full_matrices=False)
        return Q, singular_values**2
    if root.size > _DENSE_CELLS:
        return None
    eigenvalues, Q = np.linalg.eigh(root[:, None] * T.dense() / root)
    kept = eigenvalues >= 1e-15 * eigenvalues[-1]
    return Q[:, kept], eigenvalues[kept]


def _identity(size: int) -> Core:
    eye = sp.eye_array(size, format="csr")
    return Core(lambda v: v, lambda v: v, lambda: (eye, eye, eye))


def _factored(T: Normal, m: Floats) -> tuple[Sparse, Core, Sparse]:
    """T = left · core · right with a symmetric core, in the cheapest form that it offers."""
    G = T.factors()
    if G is not None:
        return sp.csr_array(G.T), _identity(len(G)), sp.csr_array(G * m)

    eye = sp.eye_array(m.size, format="csr")

    @cache
    def entries() -> Floats:
        return np.asarray(m[:, None] * T.dense())

    def product(u: Floats) -> Floats:
        return entries() @ u if m.size <= _DENSE_CELLS else m * T.normal(u)

    @cache
    def parts() -> tuple[Sparse, Sparse, Sparse]:
        form = T.sparse_form()
        if form is None:
            return sp.csr_array(entries()), eye, eye
        E = sp.block_array([[form.A, None], [-form.W, form.A.T]], format="csr", dtype=np.float64)
        zero = sp.csr_array(form.B.shape)
        return sp.vstack([zero, form.B]).T.tocsr(), E, sp.vstack([form.B, zero])

    return sp.diags_array(1 / m, format="csr"), Core(product, product, parts), eye
