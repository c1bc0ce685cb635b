"""Local steps towards the solution on the fine mesh, with the effect of S held fixed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.core.constraints import Bounds, Side
from ioc_fem.fem.spaces import Spaces

# Steps in each round. What the coarse mesh lacks is a few cells wide, so two rounds find it, unless
# the cells are stretched. The last round adds less than `SETTLED` of the gain, and crosses a cell.
ROUNDS, SETTLED = (6, 6, 12, 24, 48, 96), 0.05
HOLDING = 0.25  # the penalty at a convex kink, as a multiple of w's own stiffness


@dataclass(frozen=True, eq=False)
class LocalProblem:
    """min β/2 wᵀKw + zᵀw + Σ m (G δ + H/2 δ²) over w in its box, near `start`.

    Here δ = Π(s) − u with s = (Pw − b)/D, and Π projects onto the box of u. Where Π makes a convex
    kink, the part of its slope that acts is a multiplier, as in an augmented Lagrangian method.
    """

    spaces: Spaces
    bounds: Bounds
    beta: float
    z: Floats
    start: Floats
    u: Floats
    G: Floats
    H: Floats
    b: Floats
    D: Floats | float

    def gains(self, n: Floats, stretch: float) -> tuple[Floats, Floats]:
        """The changes at the vertices and in the cells. `n` is the cells' pull on w at the start.

        Its work goes from the cells to the vertices. Then both are small where the mesh is fine.
        `stretch` is how many times longer than high the cells are.
        """
        w, held = self.bounds.w.project(self.start), self._within_kink(-self._side * n * self.D)
        pull, before = self._load(n), np.inf
        for sweeps in ROUNDS:
            w = self._descended(w, held, sweeps)
            held, step = self._held(held, s := self._s(w)), w - self.start
            forces = self.beta / 2 * (self.spaces.K @ (w + self.start)) + self.z - pull
            at_vertices = step * forces
            in_cells = self.spaces.m * (self._terms(s, held) + n * (self.spaces.P @ step))
            total = at_vertices.sum() + in_cells.sum()
            small = SETTLED * abs(at_vertices.sum()) + 1e-3 * abs(total)
            if abs(total - before) <= small and sweeps >= stretch:
                break
            before = total
        return at_vertices, in_cells

    def _descended(self, w: Floats, held: Floats, sweeps: int) -> Floats:
        """Projected Jacobi steps with Nesterov's momentum."""
        spaces, side, ahead = self.spaces, self._side, w
        for k in range(sweeps):
            u = self.bounds.u.project(s := self._s(ahead))
            force = (u == s) * (self.G + self.H * (u - self.u))
            force += side * (self._held(held, s) - self._slope * (side * (s - self._bound) >= 0))
            gradient = self.beta * (spaces.K @ ahead) + self.z + self._load(force / self.D)
            w, before = self.bounds.w.project(ahead - gradient / self._diagonal), w
            ahead = w + (k + 1) / (k + 4) * (w - before)
        return w

    def _terms(self, s: Floats, held: Floats) -> Floats:
        delta = self.bounds.u.project(s) - self.u
        gap = self._side * (s - self._bound) * (self._slope > 0)
        kink = held * gap - self._slope * np.maximum(gap, 0)
        return np.asarray(delta * (self.G + self.H / 2 * delta) + kink)

    def _load(self, values: Floats) -> Floats:
        """Without the memory that `Spaces.coupling` takes."""
        return np.asarray(self.spaces.P.T @ (self.spaces.m * values))

    def _s(self, w: Floats) -> Floats:
        return np.asarray((self.spaces.P @ w - self.b) / self.D)

    def _held(self, held: Floats, s: Floats) -> Floats:
        return self._within_kink(held + self._penalty * self._side * (s - self._bound))

    def _within_kink(self, force: Floats) -> Floats:
        return np.minimum(np.maximum(force, 0), self._slope)

    @cached_property
    def _side(self) -> Side:
        return self.bounds.u.side(self._s(self.start))

    @cached_property
    def _bound(self) -> Floats:
        return self.bounds.u.bound(self._side)

    @cached_property
    def _slope(self) -> Floats:
        """The slope that sets in at the nearer bound, if that makes a convex kink."""
        real = self.bounds.u.has(self._side) & ~self.bounds.u.fixed
        slope = self._side * (self.G + self.H * np.where(real, self._bound - self.u, 0))
        return np.where(real, np.maximum(slope, 0), 0)

    @cached_property
    def _rows(self) -> Floats:
        return self.beta * np.asarray(abs(self.spaces.K).sum(axis=1))

    @cached_property
    def _penalty(self) -> Floats:
        stiffness = self.D**2 * (self.spaces.P @ (self._rows / self.spaces.lumped))
        return np.asarray(HOLDING * stiffness)

    @cached_property
    def _diagonal(self) -> Floats:
        """No less than the Hessian, so that every step is safe."""
        curvature = (np.abs(self.H) + self._penalty * (self._slope > 0)) / self.D**2
        return np.asarray(self._rows + self._load(curvature))
