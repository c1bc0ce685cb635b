"""The lower level of a control on the boundary or in time, densely, by scikit-fem alone."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import skfem
from scipy.optimize import lsq_linear
from skfem.helpers import dot, grad


def _mass(basis, weight=lambda x: 1):
    return skfem.BilinearForm(lambda y, v, w: weight(w.x) * y * v).assemble(basis).toarray()


def _load(basis, f):
    return skfem.LinearForm(lambda v, w: f(w.x) * v).assemble(basis)


@dataclass
class Heated:
    """y′ − div((1 + t x) ∇y) + (1, 0, …)·∇y + y = control + t x, if there is time; else t = 1.

    On x = 1 there is a Robin condition with r = 2 and the value t, and on x = 0, y = 0.1 t.
    The rest has the flux 0.2 t. The control acts in the cells, or on the facets of x = 1.
    """

    mesh: object
    on_wall: bool
    steps: int = 0
    final_time: float = 0.6

    @cached_property
    def grid(self):
        return self.mesh.to_skfem()

    @cached_property
    def basis(self):
        return skfem.Basis(self.grid, self.grid.elem(), intorder=4)

    def side(self, test):
        return self.basis.boundary(self.grid.facets_satisfying(test, boundaries_only=True))

    @cached_property
    def control(self):
        """The loads of each cell's indicator, and the cells' corners."""
        basis = self.side(lambda x: x[0] == 1) if self.on_wall else self.basis
        corners = (self.grid.facets[:, basis.find] if self.on_wall else self.grid.t).T
        columns = np.eye(len(corners))[:, :, None]
        return np.transpose([_load(basis, lambda _, own=own: own) for own in columns]), corners

    def states(self, sources):
        """y at the end of each step, for the load of the control in each."""
        M, wall = _mass(self.basis), self.side(lambda x: x[0] == 1)
        x = self.grid.p[0]
        fixed, y, found = x == 0, x * (2 - x), []
        rate = self.steps / self.final_time
        for step, source in enumerate(sources, 1):
            t = step / rate if rate else 1.0

            @skfem.BilinearForm
            def form(y, v, w, t=t):
                return (1 + t * w.x[0]) * dot(grad(y), grad(v)) + grad(y)[0] * v + y * v

            A = form.assemble(self.basis).toarray() + 2 * _mass(wall) + rate * M
            load = (
                source + t * _load(self.basis, lambda x: x[0]) + _load(wall, lambda _, t=t: 2 * t)
            )
            if self.mesh.dimension > 1:
                rest = self.side(lambda x: (x[0] > 0) & (x[0] < 1))
                load = load + _load(rest, lambda _, t=t: 0.2 * t)
            load = load + rate * M @ y
            A[fixed], load[fixed] = np.eye(len(x))[fixed], 0.1 * t
            found.append(y := np.linalg.solve(A, load))
        return np.array(found)

    def lower(self, B, measures, means, y_d, weights, alpha, box):
        """u [step, input] and y. `means` are those of w, and `y_d` has vertex values."""
        shape, dt = means.shape, self.final_time / self.steps if self.steps else 1.0
        idle = self.states(np.zeros((shape[0], len(B))))
        root = np.linalg.cholesky(_mass(self.basis)).T

        def seen(y):
            return (np.sqrt(weights)[:, None] * y @ root.T).ravel()

        S = [seen(self.states(own.reshape(shape) @ B.T) - idle) for own in np.eye(means.size)]
        cost = np.sqrt(alpha * dt * np.tile(measures, shape[0]))
        matrix, right = (
            np.vstack([np.transpose(S), np.diag(cost)]),
            [seen(y_d - idle), cost * means.ravel()],
        )
        u = lsq_linear(matrix, np.concatenate(right), box, "bvls", tol=1e-14).x.reshape(shape)
        return u, self.states(u @ B.T)
