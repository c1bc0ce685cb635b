"""The Newton system that every method of the structured solver solves.

A cell answers to s = a − b = Pw − (Tu − t)/α − u_a and to g = μ + n + Ha, which for tracking is
u_o − u_a − Tp; H is the diagonal of c″. Keeping n as an unknown, a saddle-point form, is what makes
the number of GMRES iterations independent of how stiff that answer is.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.errors import LinearSolveError
from ioc_fem.linalg.krylov import gmres
from ioc_fem.solvers.reduced import ReducedSystem, Response
from ioc_fem.solvers.structured.level import Level
from ioc_fem.solvers.structured.state import Direction, normal_pair
from ioc_fem.solvers.structured.tuning import USELESS


def prepare(
    level: Level,
    response: Response,
    k: Floats,
    H: Floats,
    shift: Floats | float = 0.0,
    recycle: NewtonSystem | None = None,
) -> NewtonSystem:
    """The system with `response` in cells and Δλ = kΔw − r_w at vertices, factorised.

    `shift` is added to c″, and included in H. `recycle` is a system that is no longer needed.
    """
    on, spare = level.coupling, recycle.reduced if recycle else None
    # The residual is an L² norm. An error in a stiff cell's s counts as the force it causes.
    stiff = 1 + response.stiffness * level.compliance
    rows = np.concatenate([on.cell_root, on.cell_root / stiff, on.vertex_root / (1 + k)])
    reduced = ReducedSystem(on, response, k, level.kktr.beta, spare)
    return NewtonSystem(level, response, k, H, shift, rows, reduced)


@dataclass(frozen=True, eq=False)
class NewtonSystem:
    level: Level
    response: Response
    k: Floats
    H: Floats
    shift: Floats | float
    rows: Floats  # the weights of the equations
    reduced: ReducedSystem

    def solve(self, u: Floats, r_u: Floats, r_n: Floats, r_w: Floats, rtol: float) -> Direction:
        """The Newton direction, with c″ taken at `u`."""
        last: list[Direction] = []

        def product(x: Floats) -> Floats:
            self.level.coupling.deadline.check()
            last[:] = [self._direction(u, x)]
            return self._left_side(last[0])

        def precondition(r: Floats) -> Floats:
            return np.concatenate(self.reduced.solve(*self._split(r / self.rows)))

        right = np.concatenate([r_u, r_n, r_w]) * self.rows
        result = gmres(product, right, precondition, rtol=rtol)
        if not result.residual <= USELESS:
            raise LinearSolveError(f"GMRES stopped at a relative residual of {result.residual:.1e}")
        # GMRES ends by checking its answer, which is a product that we need too.
        d = last[0] if last and last[0].u.base is result.x else self._direction(u, result.x)
        return replace(d, krylov=result.iterations)

    def norm(self, r_u: Floats, r_n: Floats, r_w: Floats) -> float:
        return float(np.linalg.norm(np.concatenate([r_u, r_n, r_w]) * self.rows))

    def _split(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        count = len(self.H)
        return x[:count], x[count : 2 * count], x[2 * count :]

    def _direction(self, u: Floats, x: Floats) -> Direction:
        kktr, spaces = self.level.kktr, self.level.kktr.spaces
        du, dn, dw = self._split(x)
        Tu, Tn = normal_pair(kktr, du, dn)
        gradient = kktr.c.hessian(u, du)
        if np.any(self.shift):
            gradient = gradient + self.shift * du
        db = Tu / kktr.alpha + du - spaces.P @ dw
        dlam = (spaces.coupling @ dn - kktr.beta * (spaces.K @ dw)) / spaces.lumped
        return Direction(du, dw, dn, db, Tn / -kktr.alpha - gradient - dn, dlam, gradient)

    def _left_side(self, d: Direction) -> Floats:
        r = self.response
        ds, dg = d.u - d.b, d.mu + d.n + self.H * d.u
        rows = np.concatenate(
            [
                d.u - r.yielding * dg - r.following * ds,
                d.n - r.following * dg + r.stiffness * ds,
                self.k * d.w - d.lam,
            ]
        )
        rows *= self.rows
        return rows
