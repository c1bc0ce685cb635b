"""Stokes, elasticity and quadratic Poisson in plain scikit-fem, with dense matrices."""

import numpy as np
import skfem
from skfem.helpers import ddot, div, dot, grad, sym_grad, trace
from skfem.models.elasticity import lame_parameters

ELEMENTS = {
    2: (skfem.ElementTriP1, skfem.ElementTriP2),
    3: (skfem.ElementTetP1, skfem.ElementTetP2),
}


def coefficient(x):
    return 1 + x[0] / 2


def source(x):
    return np.array([1 + x[1], x[0] * x[1], 0.5 + 0 * x[0]][: len(x)])


def wall(x):
    return np.array([x[1] * (1 - x[1]), 0.2 * x[1] * (1 - x[1]), 0 * x[0]][: len(x)])


def target(x):
    return np.array([x[0] - x[1], 0.3 + x[1] ** 2, x[0]][: len(x)])


class Dense:
    """y = S u + y_0, with y = `wall` on the left and 0 at the bottom. The right has the Robin
    condition with r = 2 and the value 0.1, and the top the flux 0.3. Any other side is held."""

    def __init__(self, mesh, kind, on_top):
        grid, d = mesh.to_skfem(), mesh.dimension
        P1, P2 = (own() for own in ELEMENTS[d])
        self.count, k = 1 if kind == "poisson" else d, d  # Poisson is the first of d equations
        self.basis = basis = skfem.Basis(grid, skfem.ElementVector(P2), intorder=4)
        named = ("left", "right", "top")
        sides = {name: mesh.boundary_facets[mesh.boundaries.mask(name)] for name in named}
        number = {tuple(own): i for i, own in enumerate(np.sort(grid.facets.T).tolist())}
        facets = {n: np.array([number[tuple(sorted(f))] for f in own]) for n, own in sides.items()}
        right, top = (skfem.FacetBasis(grid, basis.elem, facets=facets[n]) for n in named[1:])

        def inner(y, v, w):
            if kind != "elasticity":
                return coefficient(w.x) * ddot(grad(y), grad(v))
            lam, mu = lame_parameters(coefficient(w.x), 0.3)
            return 2 * mu * ddot(sym_grad(y), sym_grad(v)) + lam * trace(grad(y)) * trace(grad(v))

        mass = skfem.BilinearForm(lambda y, v, w: dot(y, v))
        total = skfem.LinearForm(lambda v, w: v.sum(axis=0))
        A = (skfem.BilinearForm(inner).assemble(basis) + 2 * mass.assemble(right)).toarray()
        load = skfem.LinearForm(lambda v, w: dot(source(w.x)[:k], v)).assemble(basis)
        load += 0.2 * total.assemble(right) + 0.3 * total.assemble(top)

        where, lift = top if on_top else basis, np.zeros(basis.N)
        B = np.zeros((basis.N, where.nelems, k))
        for dofs, (phi,) in zip(where.element_dofs, where.basis, strict=True):
            np.add.at(B, (dofs, np.arange(where.nelems)), (phi * where.dx).sum(axis=2).T)
        left, index = basis.get_dofs(facets["left"]).all(), np.arange(basis.N) % k
        lift[left] = wall(basis.doflocs)[index, np.arange(basis.N)][left]
        held = np.setdiff1d(grid.boundary_facets(), np.r_[facets["right"], facets["top"]])
        free = basis.complement_dofs(basis.get_dofs(held).all())
        system, right_side = A[np.ix_(free, free)], np.c_[B.reshape(basis.N, -1), load - A @ lift]
        right_side = right_side[free]
        if kind == "stokes":
            D = skfem.BilinearForm(lambda y, q, w: div(y) * q).assemble(
                basis, basis.with_element(P1)
            )
            D = D.toarray()
            system = np.block([[system, D[:, free].T], [D[:, free], np.zeros((len(D), len(D)))]])
            right_side = np.vstack([right_side, np.c_[np.zeros((len(D), B[0].size)), -D @ lift]])
        states = np.zeros((basis.N, right_side.shape[1]))
        states[free] = np.linalg.lstsq(system, right_side)[0][: len(free)]
        every = k // self.count
        self.S, self.y_0 = states[:, :-1:every], states[:, -1] + lift
        self.m, self.M = where.dx.sum(axis=1).repeat(self.count), mass.assemble(basis).toarray()
        self.seen = skfem.LinearForm(lambda v, w: dot(target(w.x)[:k], v)).assemble(basis)

    @property
    def T(self):
        return self.S.T @ self.M @ self.S / self.m[:, None]

    @property
    def t(self):
        return self.S.T @ (self.seen - self.M @ self.y_0) / self.m

    def at(self, points, u):
        """A row for each point."""
        y, scalar = self.S @ u + self.y_0, self.basis.with_element(self.basis.elem.elem)
        return scalar.probes(points.T) @ y.reshape(-1, len(points.T))[:, : self.count]
