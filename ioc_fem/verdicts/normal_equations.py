"""The Newton system of the multiplier search."""

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.core.coupling import Coupling
from ioc_fem.errors import LinearSolveError
from ioc_fem.linalg.krylov import gmres
from ioc_fem.solvers.reduced import ReducedSystem
from ioc_fem.solvers.response import Block


class NormalEquations:
    """In orthonormal coordinates, for diagonal h_u, h_w and c ≥ 0, with θ = c/(1 + c):

        h_u u + Ax = f_u,    h_w w − Pᵀx = f_w,    θ (Au − Pw) − (1 − θ) x = 0.

    With n = x these are a `ReducedSystem`, which preconditions GMRES.
    """

    def __init__(
        self,
        coupling: Coupling,
        diagonals: tuple[Floats, Floats, Floats],
        recycle: "NormalEquations | None" = None,
    ) -> None:
        self._coupling = coupling
        self._h_u, self._h_w, c = diagonals
        self._theta, self._rest = c / (1 + c), 1 / (1 + c)
        self._cells = Block(coupling.diagonal, self._h_u, 0.0, c)
        spare = recycle._reduced if recycle else None
        self._reduced: ReducedSystem = ReducedSystem(
            coupling, self._cells.response, self._h_w, with_objective=False, recycle=spare
        )

    def solve(self, f_u: Floats, f_w: Floats, rtol: float, weight: float) -> list[Floats]:
        """(u, w, x). `weight` scales the last equation in the norm that GMRES minimises.

        The result is a search direction: callers judge it by residuals of their own. With an
        `rtol` of 1 it is the preconditioner's, which needs no product with T.
        """
        cuts = [f_u.size, f_u.size + f_w.size]
        on, cells = self._coupling, self._cells

        def product(v: Floats) -> Floats:
            u, w, x = np.split(v, cuts)
            Au, Ax = on.A(np.array([u, x]))
            return np.concatenate(
                [
                    self._h_u * u + Ax,
                    self._h_w * w - on.P.T @ x,
                    weight * (self._theta * (Au - on.P @ w) - self._rest * x),
                ]
            )

        def precondition(v: Floats) -> Floats:
            g_u, g_w, g_x = np.split(v, cuts)
            r_u, r_n = cells.right(g_u / on.cell_root, g_x / (weight * self._rest * on.cell_root))
            u, n, w = self._reduced.solve(r_u, r_n, g_w / on.vertex_root)
            return np.concatenate([u * on.cell_root, w * on.vertex_root, n * on.cell_root])

        f = np.concatenate([f_u, f_w, np.zeros_like(f_u)])
        if rtol >= 1:
            return list(np.split(precondition(f), cuts))
        result = gmres(product, f, precondition, rtol=rtol, restart=40, cycles=3)
        if not result.residual < 0.5:
            raise LinearSolveError(f"GMRES left a relative residual of {result.residual:.1e}")
        return list(np.split(result.x, cuts))
