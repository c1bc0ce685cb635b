"""The Newton system that every method of the structured solver solves.

A cell answers to s = a − b, which is Pw − (Tu − t)/α − u_a for D = 1, and to g = μ + n + Ha, which
for tracking is u_o − u_a − Tp; H is the diagonal of c″. Keeping n as an unknown, a saddle-point
form, is what makes the number of GMRES iterations independent of how stiff that answer is.
"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.core.objective import Term
from ioc_fem.errors import LinearSolveError
from ioc_fem.linalg.krylov import FEW, combined, gmres, gmres_on_errors
from ioc_fem.solvers.reduced import ReducedSystem
from ioc_fem.solvers.response import Response
from ioc_fem.solvers.structured import tuning
from ioc_fem.solvers.structured.level import Level
from ioc_fem.solvers.structured.unknowns import Direction, Unknowns, normal_pair


def prepare(
    level: Level,
    s: Unknowns,
    response: Response,
    k: Floats,
    H: Floats,
    shift: Floats | float = 0.0,
    *,
    recycle: NewtonSystem | None = None,
    keep_border: bool = False,
    c: Term | None = None,
) -> NewtonSystem:
    """The system with `response` in cells and Δλ = kΔw − r_w at vertices, factorised.

    `shift` is added to c″, and included in H. `recycle` is a system that is no longer needed, and
    `keep_border` keeps its dense border.
    """
    on, D, spare = level.coupling, level.coupling.diagonal, recycle.reduced if recycle else None
    # The residual is an L² norm of forces. An error in a stiff cell's s counts as what it causes.
    stiff, scale = (
        1 + response.stiffness * level.compliance,
        level.kktr.holding / level.mean_diagonal,
    )
    by_w = level.mean_diagonal / (1 + k * level.mean_diagonal / scale)
    rows = np.concatenate(
        [
            level.kktr.holding * on.cell_root,
            on.cell_root / stiff,
            by_w * on.vertex_root,
        ]
    )
    unscaled = Response(response.du_dg, response.du_ds / D, response.stiffness / D**2)
    c = c or level.model(s)
    reduced = ReducedSystem(
        on,
        unscaled,
        k,
        with_objective=True,
        rows=c.rows(s.u),
        recycle=spare,
        keep_border=keep_border,
    )
    return NewtonSystem(level, c, response, k, H, shift, rows, reduced)


@dataclass(frozen=True, eq=False)
class NewtonSystem:
    level: Level
    c: Term
    response: Response
    k: Floats
    H: Floats
    shift: Floats | float
    rows: Floats  # the weights of the equations
    reduced: ReducedSystem

    def solve(self, u: Floats, r_u: Floats, r_n: Floats, r_w: Floats, rtol: float) -> Direction:
        """The Newton direction, with c″ taken at `u`."""
        last: deque[tuple[Floats, Direction]] = deque(maxlen=FEW)
        on = self.level.coupling

        def product(x: Floats) -> Floats:
            on.deadline.check()
            last.append((x, self._direction(u, x)))
            return self._left_side(last[-1][1])

        def precondition(r: Floats) -> Floats:
            r_u, r_n, r_w = self._split(r / self.rows)
            du, alpha_dp, dw = self.reduced.solve(r_u, r_n / on.diagonal, r_w)
            return np.concatenate([du, on.diagonal * alpha_dp, dw])

        right = np.concatenate([r_u, r_n, r_w]) * self.rows
        if self.level.kktr.measured:
            result = gmres_on_errors(product, right, precondition, self._units, rtol=rtol)
        else:
            result = gmres(product, right, precondition, rtol=rtol)
        if not result.residual <= tuning.USELESS:
            raise LinearSolveError(f"GMRES stopped at a relative residual of {result.residual:.1e}")
        if last:  # the answer mostly combines the last few products, which spares another
            xs, directions = zip(*last, strict=True)
            sizes = np.array([np.linalg.norm(x) or 1.0 for x in xs])
            gram = np.array([[x @ y for y in (*xs, result.x)] for x in xs]) / sizes[:, None]
            if not np.isfinite(gram).all():
                raise LinearSolveError("the Newton step overflows")
            weights = np.linalg.lstsq(gram[:, :-1] / sizes, gram[:, -1], rcond=None)[0] / sizes
            if np.linalg.norm(combined(weights, xs) - result.x) <= 1e-13 * np.linalg.norm(result.x):
                return replace(Direction.combined(weights, directions), krylov=result.iterations)
        return replace(self._direction(u, result.x), krylov=result.iterations)

    @property
    def _units(self) -> Floats:
        """The weights that turn (Δu, Δn, Δw) into distances in L²."""
        level, on = self.level, self.level.coupling
        return np.concatenate(
            [on.cell_root, on.cell_root * level.compliance, on.vertex_root / level.mean_diagonal]
        )

    def norm(self, r_u: Floats, r_n: Floats, r_w: Floats) -> float:
        return float(np.linalg.norm(np.concatenate([r_u, r_n, r_w]) * self.rows))

    def _split(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        count = len(self.H)
        return x[:count], x[count : 2 * count], x[2 * count :]

    def _direction(self, u: Floats, x: Floats) -> Direction:
        kktr, D = self.level.kktr, self.level.coupling.diagonal
        du, dn, dw = self._split(x)
        alpha_dp = dn / D
        Tu, Tn = normal_pair(kktr, du, alpha_dp)
        gradient = self.c.hessian(u, du, Tu)
        if np.any(self.shift):
            gradient = gradient + self.shift * du
        db = (Tu / kktr.alpha + du - kktr.P @ dw) / D
        dlam = (kktr.loads @ alpha_dp - kktr.beta * (kktr.prior.K @ dw)) / kktr.ell
        return Direction(du, dw, dn, db, Tn / -kktr.alpha - gradient - alpha_dp, dlam, gradient)

    def _left_side(self, d: Direction) -> Floats:
        r = self.response
        ds, dg = d.u - d.b, d.mu + d.n + self.H * d.u
        rows = np.concatenate(
            [
                d.u - r.du_dg * dg - r.du_ds * ds,
                d.n - r.du_ds * dg + r.stiffness * ds,
                self.k * d.w - d.lam,
            ]
        )
        rows *= self.rows
        return rows


class Systems:
    """Newton systems one after another, which keep their border for as long as it serves."""

    def __init__(self, level: Level) -> None:
        self._level, self._keep = level, False
        self._fresh = 0  # the GMRES iterations when the border was new
        self._last: NewtonSystem | None = None

    def solve(
        self,
        s: Unknowns,
        response: Response,
        k: Floats,
        H: Floats,
        right: tuple[Floats, Floats, Floats],
        rtol: float,
    ) -> Direction:
        level, kept, large = self._level, self._keep, len(k) > tuning.KEEP_BORDER_FROM
        rtol = rtol if large else tuning.NEWTON_RTOL
        self._last = prepare(level, s, response, k, H, recycle=self._last, keep_border=kept)
        try:
            d = self._last.solve(s.u, *right, rtol)
        except LinearSolveError:
            if not kept:
                raise
            self._keep = False
            return self.solve(s, response, k, H, right, rtol)
        self._fresh = self._fresh if kept else d.krylov
        worth = level.coupling.rank / tuning.MODES_PER_ITERATION
        self._keep = large and d.krylov - self._fresh + 1 <= worth
        return d
