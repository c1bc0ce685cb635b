"""Interior-point steps for the relaxation: the objective plus σ⟨a, b⟩, without complementarity.

Each bound has slacks x > 0 for its (a, b, v), and multipliers z > 0. With one lower bound,
(μ, n, λ) = σ(b, a, 0) − z. With two, b is the difference of their slacks. Arrays have a row for
each side that has bounds.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ioc_fem.arrays import Floats, Mask
from ioc_fem.solvers.response import Block
from ioc_fem.solvers.structured import tuning
from ioc_fem.solvers.structured.level import Level
from ioc_fem.solvers.structured.newton_system import NewtonSystem
from ioc_fem.solvers.structured.unknowns import Direction, Unknowns

_BOTH_SIDES = np.array([[1.0], [-1.0]])


@dataclass(frozen=True, eq=False)
class Faces:
    """The bounds that have a barrier."""

    level: Level
    signs: Floats  # of the rows, as a column
    used: Mask  # a far bound has none, and then its part of b is 0
    pinned: Mask  # cells and vertices without room between their bounds, laid out like a row

    @classmethod
    def near(cls, level: Level, s: Unknowns, reach: Floats, beyond: float = np.inf) -> Faces:
        """Those within `tuning.BARRIER_RANGE` times `reach`, which is laid out like a row.

        A bound that lies everywhere `beyond` that distance is left out too.
        """
        u, w = level.kktr.u_box, level.kktr.w_box
        pinned = np.r_[u.width, u.width, w.width] < tuning.NO_ROOM * reach
        gaps, cuts = _gaps(level, s, _BOTH_SIDES), [0, 2 * len(s.u)]
        nearest = np.minimum.reduceat(gaps, cuts, axis=1) / [1, level.mean_diagonal]
        near = np.repeat(nearest < beyond, [cuts[1], len(s.w)], axis=1)
        used = near & (gaps < tuning.BARRIER_RANGE * reach) & ~pinned
        rows = used.any(axis=1)
        return cls(level, _BOTH_SIDES[rows], used[rows], pinned)

    def gaps(self, s: Unknowns) -> Floats:
        """(a, a, v): the middle is for the bound that b belongs to."""
        return np.where(self.used, _gaps(self.level, s, self.signs), 1.0)

    def crossed(self, s: Unknowns) -> bool:
        """Whether `s` lies beyond a bound that was left out."""
        beyond = (_gaps(self.level, s, _BOTH_SIDES) < 0) & ~self.pinned
        beyond[(self.signs[:, 0] < 0).astype(int)] &= ~self.used
        return bool(beyond.any())

    def split(self, x: Floats | Mask) -> list[Floats]:
        cells = len(self.level.kktr.t)
        parts = x[..., :cells], x[..., cells : 2 * cells], x[..., 2 * cells :]
        return list(map(np.asarray, parts))

    @cached_property
    def measures(self) -> Floats:
        kktr = self.level.kktr
        return np.asarray(self.used * np.r_[kktr.m, kktr.m, kktr.ell])

    @cached_property
    def holding(self) -> list[Floats]:
        """The stiffnesses that keep pinned u and w in place, and b = 0 where u is unbounded."""
        level, (u, _, w) = self.level, self.split(self.pinned)
        unbounded = ~self.split(self.used.any(axis=0) | self.pinned)[1].astype(bool)
        gives = (level.compliance, level.compliance, level.compliance_w)
        return [
            tuning.HOLDING * on / give for on, give in zip((u, unbounded, w), gives, strict=True)
        ]


def _gaps(level: Level, s: Unknowns, signs: Floats) -> Floats:
    u, w = level.kktr.u_box, level.kktr.w_box
    rows = [(u.gap(s.u, float(sign)), w.gap(s.w, float(sign))) for sign in signs[:, 0]]
    return np.array([np.concatenate([a, a, v]) for a, v in rows]).reshape(
        -1, 2 * len(s.u) + len(s.w)
    )


@dataclass(frozen=True, eq=False)
class BarrierStep:
    d: Direction
    dx: Floats
    dz: Floats


@dataclass(frozen=True, eq=False)
class Barrier:
    faces: Faces
    uneven: Floats | float  # each cell's factor on σ
    sigma: float
    x: Floats
    z: Floats

    @cached_property
    def gap(self) -> float:
        """The mean of x·z."""
        measures = self.faces.measures
        return float(np.vdot(self.x * self.z, measures) / measures.sum()) if measures.size else 0.0

    @cached_property
    def penalty(self) -> float:
        """The mean of σab."""
        (a, b, _), m = self.faces.split(self.x), self.faces.split(self.faces.measures)[0]
        return float(np.sum(m * self._sigmas * a * b) / m.sum()) if m.any() else 0.0

    def with_sigma(self, sigma: float) -> Barrier:
        """μ and n keep their values."""
        a, b, v = self.faces.split(self.faces.used * self.x)
        swapped = np.hstack([self.uneven * b, self.uneven * a, np.zeros_like(v)])
        return replace(self, sigma=sigma, z=self.z + (sigma - self.sigma) * swapped)

    def moved(self, step: BarrierStep, length: float) -> Barrier:
        return replace(self, x=self.x + length * step.dx, z=self.z + length * step.dz)

    def linearised(self, H: Floats) -> tuple[Block, Floats]:
        """The cells of the Newton system, and the stiffness of its vertices."""
        on_a, on_b, on_v = self.faces.holding
        a, _, v = self.faces.split(np.sum(self.faces.used * self.z / self.x, axis=0))
        return Block(1.0, H + a + on_a, self._sigmas, self._firmness + on_b), v + on_v

    def newton(
        self, s: Unknowns, block: Block, system: NewtonSystem, target: Floats | float, rtol: float
    ) -> BarrierStep:
        """The step towards x·z = target."""
        faces, x, z = self.faces, self.x, self.z
        kktr, signs, used, gaps = faces.level.kktr, faces.signs, faces.used, faces.gaps(s)
        pushes = np.sum(signs * used * (target - z * (gaps - x)) / x, axis=0)
        (push_a, _, push_v), (hold_a, hold_b, hold_v) = faces.split(pushes), faces.holding
        # Each slack of b becomes `alone` ± its give times a force that the two sides share.
        alone = faces.split(used * (x + target / z))[1]
        alone -= self._gives * self._sigmas * faces.split(gaps)[1]
        total = np.sum(signs * alone, axis=0)
        r_a = np.where(
            hold_a, hold_a * (kktr.u_box.origin - s.u), s.mu - self._sigmas * s.b + push_a
        )
        r_b = np.where(hold_b, -hold_b * s.b, s.n + self._firmness * (total - s.b))
        r_w = np.where(hold_v, hold_v * (kktr.w_box.origin - s.w), s.lam + push_v)
        d = system.solve(s.u, *block.right(r_a, r_b), r_w, rtol)
        following = gaps + signs * np.concatenate([d.u, d.u, d.w])
        shared = self._firmness * (s.b + d.b - total)
        faces.split(following)[1][:] = alone + signs * self._gives * shared
        dx = used * (following - x)
        return BarrierStep(d, dx, used * ((target - z * dx) / x - z))

    @cached_property
    def _sigmas(self) -> Floats:
        return np.asarray(self.sigma * self.uneven * (self._firmness > 0))

    @cached_property
    def _gives(self) -> Floats:
        """How far each slack of b yields to n."""
        return self.faces.split(self.faces.used * self.x / self.z)[1]

    @cached_property
    def _firmness(self) -> Floats:
        """The stiffness of b: the two slacks are springs in series."""
        give = self._gives.sum(axis=0)
        return np.asarray((give > 0) / np.where(give > 0, give, 1))


def longest(x: Floats, dx: Floats, skipped: int = 0) -> float:
    """The longest step, up to 1, that keeps all but `skipped` entries of x positive."""
    shares = np.r_[(dx / x).ravel(), 0.0]
    return 1 / max(1.0, float(-np.partition(shares, skipped)[skipped]) / 0.99)
