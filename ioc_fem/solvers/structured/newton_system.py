"""The Newton system that every phase of the structured method solves.

A cell feels the rest of the problem through two numbers: s = a − b = Pw − (Tu − t)/α − u_a, and
g = μ + n + H a, which for tracking is u_o − u_a − Tp (H is the diagonal of c″). A `Response` says
how its u and n answer to them. Keeping n as an unknown, a saddle-point form, is what makes the
number of GMRES iterations independent of how stiff that answer is.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from ioc_fem.arrays import Floats
from ioc_fem.errors import LinearSolveError
from ioc_fem.linalg.direct import Factor, factor_definite
from ioc_fem.linalg.krylov import gmres
from ioc_fem.linalg.multigrid import Multigrid, multigrid_pays
from ioc_fem.problem.kktr import KKTR
from ioc_fem.solvers.structured.spectrum import approximate
from ioc_fem.solvers.structured.state import Direction, normal_pair

# A solve that leaves more than this share of its right-hand side is no Newton step.
USELESS = 0.1


@dataclass(frozen=True, eq=False)
class Response:
    """Δu = e Δg + f Δs + r_u and Δn = f Δg − h Δs + r_n in cells, Δλ = k Δw − r_w at vertices."""

    e: Floats | float
    f: Floats
    h: Floats
    k: Floats
    H: Floats
    shift: Floats | float = 0.0  # added to c″, and included in H


class NewtonSystem:
    """GMRES, preconditioned by the same system with T/α replaced by its `Spectrum`.

    There Δu and Δn drop out cell by cell. What is left is one sparse matrix
    βK + diag(ℓk) + Pᵀ diag(mh) P of fixed pattern, with a dense border of twice the rank.
    """

    def __init__(self, kktr: KKTR, compliance: Floats, check_time: Callable[[], None]) -> None:
        self.kktr, self._compliance, self._check_time = kktr, compliance, check_time
        self.krylov = 0  # iterations since the last `prepare`
        self.spectrum = spectrum = approximate(kktr.S, kktr.alpha, check_time)
        self._sigma, self._U, self._Um = spectrum.diagonal, spectrum.U, spectrum.U * kktr.spaces.m
        self._root_m, self._root_lumped = np.sqrt(kktr.spaces.m), np.sqrt(kktr.spaces.lumped)
        self._factor: Factor | None = None

    def prepare(self, response: Response) -> None:
        """Factorise the preconditioner."""
        self._check_time()
        kktr, spaces, sigma = self.kktr, self.kktr.spaces, self._sigma
        self.krylov, self._response = 0, response
        e, f, h = response.e, response.f, response.h
        # The residual is an L² norm. An error in a stiff cell's s counts as the force it causes.
        self._rows = np.concatenate(
            [
                self._root_m,
                self._root_m / (1 + h * self._compliance),
                self._root_lumped / (1 + response.k),
            ]
        )
        if np.any(sigma):  # the diagonal of T feeds back within each cell
            self._det = (1 + f * sigma) ** 2 + e * h * sigma**2
            e, f, h = e / self._det, (f + (f * f + e * h) * sigma) / self._det, h / self._det
        self._e, self._f, self._h = e, f, h
        values = kktr.beta * spaces.K.data + spaces.mean_mass_entries @ h
        values[spaces.diagonal_entries] += spaces.lumped * response.k
        matrix = spaces.on_pattern(values)
        if multigrid_pays(spaces.mesh.dimension, matrix.shape[0], solves=2 * len(self._U) + 2):
            self._factor = Multigrid(matrix, rtol=1e-6)  # GMRES makes up the rest
        else:
            self._factor = factor_definite(matrix, self._factor, order=spaces.ordering)
        if len(self._U):
            self._prepare_border(self._factor)

    def _prepare_border(self, factor: Factor) -> None:
        """The Schur complement for the unknowns (U m Δu, U m Δn)."""
        U, spaces = self._U, self.kktr.spaces

        def gram(weight: Floats | float) -> Floats:
            if not np.any(weight):
                return np.zeros((len(U), len(U)))
            scaled = U * np.sqrt(weight * spaces.m)
            return np.asarray(scaled @ scaled.T)

        self._B = np.array(
            [spaces.coupling @ (x * row) for x in (self._h, -self._f) for row in U]
        ).T
        self._Z = factor.apply(self._B)
        mixed = np.eye(len(U)) + gram(self._f)
        schur = np.block([[-gram(self._h), mixed], [mixed, gram(self._e)]]) + self._B.T @ self._Z
        if not np.isfinite(schur).all():
            raise LinearSolveError("the Newton matrix is not finite")
        self._schur = lu_factor(schur, check_finite=False)

    def solve(self, u: Floats, r_u: Floats, r_n: Floats, r_w: Floats, rtol: float) -> Direction:
        """The Newton direction, with c″ taken at `u`."""
        last: list[Direction] = []

        def product(x: Floats) -> Floats:
            self._check_time()
            last[:] = [self._direction(u, x)]
            return self._left_side(last[0])

        right = np.concatenate([r_u, r_n, r_w]) * self._rows
        result = gmres(product, right, self._precondition, rtol=rtol)
        self.krylov += result.iterations
        if not result.residual <= USELESS:
            raise LinearSolveError(f"GMRES stopped at a relative residual of {result.residual:.1e}")
        # GMRES ends by checking its answer, which is a product that we need too.
        return last[0] if last and last[0].u.base is result.x else self._direction(u, result.x)

    def norm(self, r_u: Floats, r_n: Floats, r_w: Floats) -> float:
        return float(np.linalg.norm(np.concatenate([r_u, r_n, r_w]) * self._rows))

    def _split(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        count = len(self._root_m)
        return x[:count], x[count : 2 * count], x[2 * count :]

    def _direction(self, u: Floats, x: Floats) -> Direction:
        kktr, spaces = self.kktr, self.kktr.spaces
        du, dn, dw = self._split(x)
        Tu, Tn = normal_pair(kktr, du, dn)
        gradient = kktr.c.hessian(u, du)
        if np.any(self._response.shift):
            gradient = gradient + self._response.shift * du
        db = Tu / kktr.alpha + du - spaces.P @ dw
        dlam = (spaces.coupling @ dn - kktr.beta * (spaces.K @ dw)) / spaces.lumped
        return Direction(du, dw, dn, db, Tn / -kktr.alpha - gradient - dn, dlam, gradient)

    def _left_side(self, d: Direction) -> Floats:
        r = self._response
        ds, dg = d.u - d.b, d.mu + d.n + r.H * d.u
        rows = np.concatenate(
            [d.u - r.e * dg - r.f * ds, d.n - r.f * dg + r.h * ds, r.k * d.w - d.lam]
        )
        rows *= self._rows
        return rows

    def _precondition(self, r: Floats) -> Floats:
        assert self._factor is not None
        spaces, rank, sigma = self.kktr.spaces, len(self._U), self._sigma
        x = r / self._rows
        du, dn, dw = self._split(x)
        if np.any(sigma):
            given = self._response
            diagonal = 1 + given.f * sigma
            du[:], dn[:] = (
                (diagonal * du - given.e * sigma * dn) / self._det,
                (diagonal * dn + given.h * sigma * du) / self._det,
            )
        dw[:] = self._factor.apply(spaces.lumped * dw + spaces.coupling @ dn)
        if rank:
            moments = np.r_[self._Um @ dn, self._Um @ du] - dw @ self._B
            c = lu_solve(self._schur, moments, check_finite=False)
            dw += self._Z @ c
            ds, dg = spaces.P @ dw - np.dot(c[:rank], self._U), np.dot(-c[rank:], self._U)
            du += self._e * dg
            dn += self._f * dg
        else:
            ds = spaces.P @ dw
        du += self._f * ds
        dn -= self._h * ds
        return np.asarray(x)
