"""The search for the lowest minimum: from the convex relaxation to the problem itself.

Drop the complementarity of a ≥ 0 and b ≥ 0, and add σ⟨a, b⟩ to the objective. For a small σ that is
convex, so it has one minimum, which no start can miss. A cell then feels its observation even from
inside the active set, down to a depth of g/σ. As σ grows that reach shrinks to nothing, and the
smoothest choices between active and inactive are made first.

A primal-dual interior-point method follows this path. It does not depend on the scales of a and b,
which differ by ‖T‖/α, and so it also starts stiff problems in some twenty steps.
"""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np

from ioc_fem.arrays import Floats, Mask
from ioc_fem.solvers.reduced import Block
from ioc_fem.solvers.structured import tuning
from ioc_fem.solvers.structured.level import Iterate, Level
from ioc_fem.solvers.structured.newton_system import NewtonSystem, prepare
from ioc_fem.solvers.structured.state import Direction, State


def convex_limit(level: Level) -> float:
    """About the largest σ with a convex objective: the root of σ² = βλ₁ (c″ + 2σ)."""
    kktr = level.kktr
    least = np.pi**2 * kktr.spaces.mesh.dimension * kktr.rigidity * level.mean_diagonal**2
    return float(least + np.sqrt(least * kktr.curvature))


def homotopy(
    level: Level, growth: float = tuning.SIGMA_GROWTH, uneven: Floats | float = 1.0
) -> Generator[Iterate, None, State]:
    """Iterates up to one that is nearly complementary, which is returned.

    σ grows by `growth` at a time, and is multiplied by `uneven` in each cell.
    """
    s, path = _Barrier.first(level, uneven)
    last_sigma = tuning.LARGEST_SIGMA * (level.stiffness + level.kktr.curvature)
    tight = tuning.LATE_HAND_OVER * min(level.stiffness / level.kktr.curvature, 1)
    system, infeasible, reinflations = None, 1.0, 0
    least, idle, best = np.inf, 0, s
    for _ in range(tuning.HOMOTOPY_STEPS if path.used.any() else 0):
        block, system = path.factorised(s, system)
        # The barrier stays with the penalty, so that cells can still move when σ next grows.
        excess = path.penalty - path.gap if path.sigma < last_sigma else 0.0
        tau = max(tuning.CENTRING * path.gap, min(tuning.CENTRING * excess, path.gap))
        step = path.newton(s, block, system, tau)
        krylov = step.d.krylov
        if step.length < tuning.CORRECT_BELOW:
            second_order = np.sqrt(step.primal * step.dual) * step.dx * step.dz
            corrected = path.newton(s, block, system, tau - second_order)
            step = max(step, corrected, key=lambda step: step.length)
            krylov += corrected.d.krylov
        s, path = s.moved(level.kktr, step.d, step.primal), path.moved(step)
        yield Iterate(s, "homotopy", level.estimate(s), krylov, rho=path.sigma)

        infeasible, short = infeasible * (1 - step.primal), step.length < tuning.SHORT
        left = max(path.gap, path.penalty if path.sigma < last_sigma else 0.0, 0.0)
        enough = (tuning.HAND_OVER if short else tight) * (energy := _energy(level, s))
        least, idle, best = (left, 0, s) if left < 0.9 * least else (least, idle + 1, best)
        if short and infeasible > 10 * tuning.HAND_OVER and reinflations < tuning.REINFLATIONS:
            path, infeasible, reinflations = path.enlarged(step), 1.0, reinflations + 1
        elif left <= enough and infeasible < tuning.HAND_OVER:
            break
        elif idle >= tuning.STUCK * (1 if least <= tuning.HAND_OVER * energy else 4):
            return best
        elif path.penalty > tuning.LAGGING * path.gap and path.sigma < last_sigma:
            path, least = path.with_sigma(growth * path.sigma), np.inf
    return s


@dataclass(frozen=True, eq=False)
class _Step:
    d: Direction
    dx: Floats
    dz: Floats
    primal: float  # how far x can follow it
    dual: float

    @property
    def length(self) -> float:
        return min(self.primal, self.dual)


@dataclass(frozen=True, eq=False)
class _Barrier:
    """Slacks x > 0 for (a, b, v) and their multipliers z > 0, with (μ, n, λ) = σ(b, a, 0) − z."""

    level: Level
    used: Mask  # a far bound takes no part, and its cell has b = 0
    pairs: Floats  # each cell's factor on σ
    sigma: float
    x: Floats
    z: Floats

    @classmethod
    def first(cls, level: Level, uneven: Floats | float) -> tuple[State, _Barrier]:
        """w = 0, and u above its bound by as much as the forces could move it."""
        kktr, zero, sigma = level.kktr, level.first, convex_limit(level)
        size = level.scales(zero)
        size_a = min(size.dual / kktr.curvature, 1e2 * size.primal)
        size_b = size_a + np.sqrt(np.average(np.minimum(zero.b, 0) ** 2, weights=kktr.spaces.m))
        s, size_v = (
            State.at(level.coupling, zero.u + size_a, zero.w, zero.n),
            size_b * level.mean_diagonal,
        )
        near = s.a < tuning.FAR * size_a
        used = np.r_[near, near, s.v < tuning.FAR * size_v]
        x = np.r_[s.a, np.maximum(zero.b, 0) + size_b, np.maximum(s.v, 0) + size_v]
        x = np.where(used, x, 1.0)
        return s, cls(
            level, used, np.where(near, uneven, 0.0), 0.0, x, size_a * level.scales(s).dual / x
        ).with_sigma(sigma)

    @property
    def gap(self) -> float:
        """The mean of x·z."""
        spaces = self.level.kktr.spaces
        measures = self.used * np.r_[spaces.m, spaces.m, spaces.lumped]
        return float(np.average(self.x * self.z, weights=measures))

    @property
    def penalty(self) -> float:
        """The mean of σab."""
        a, b, _ = self._split(self.x)
        return self.sigma * float(np.average(self.pairs * a * b, weights=self.level.kktr.spaces.m))

    def with_sigma(self, sigma: float) -> _Barrier:
        """μ and n keep their values."""
        return replace(self, sigma=sigma, z=self.z + (sigma - self.sigma) * self._swapped(self.x))

    def factorised(self, s: State, spare: NewtonSystem | None) -> tuple[Block, NewtonSystem]:
        level, H = self.level, np.abs(self.level.hessian(s))
        on_a, on_b, on_v = self._split(self.used * self.z / self.x)
        block = Block(1.0, H + on_a, self.sigma * self.pairs, on_b + self._holding)
        # Where the penalty makes a cell concave, its curvature is mirrored.
        h = block.response.stiffness
        h = np.where(h < 0, np.minimum(-h, level.kktr.curvature), h)
        return block, prepare(level, replace(block.response, stiffness=h), on_v, H, recycle=spare)

    def newton(self, s: State, block: Block, system: NewtonSystem, target: Floats | float) -> _Step:
        """The step towards x·z = target."""
        x, z, gaps = self.x, self.z, np.where(self.used, np.r_[s.a, s.b, s.v], 1.0)
        forces = np.r_[s.mu, s.n - self._holding * s.b, s.lam] - self.sigma * self._swapped(gaps)
        r_a, r_b, r_w = self._split(forces + self.used * (target - z * (gaps - x)) / x)
        d = system.solve(s.u, *block.right(r_a, r_b), r_w, tuning.HOMOTOPY_RTOL)
        dx = self.used * (np.r_[d.u, d.b, d.w] + gaps - x)
        dz = self.used * ((target - z * dx) / x - z)
        return _Step(d, dx, dz, _length(x, dx), _length(z, dz))

    def moved(self, step: _Step) -> _Barrier:
        x = np.maximum(self.x + step.primal * step.dx, tuning.CLIP * self.x)
        return replace(self, x=x, z=np.maximum(self.z + step.dual * step.dz, tuning.CLIP * self.z))

    def enlarged(self, step: _Step) -> _Barrier:
        """Each of the three blocks, shifted by twice what the rest of the step would overshoot."""

        def shifted(values: Floats, rest: Floats) -> Floats:
            blocks = self._split(np.minimum(values + rest, 0))
            sizes = [np.full(len(block), 2 * np.sqrt(np.mean(block**2))) for block in blocks]
            return np.asarray(values + self.used * np.concatenate(sizes))

        x, z = (
            shifted(self.x, (1 - step.primal) * step.dx),
            shifted(self.z, (1 - step.dual) * step.dz),
        )
        return replace(self, x=x, z=z)

    @property
    def _holding(self) -> Floats:
        """The stiffness that keeps b = 0 beside a far bound."""
        return np.asarray(~self.used[: len(self.pairs)] * (tuning.FAR / self.level.compliance))

    def _swapped(self, x: Floats) -> Floats:
        a, b, v = self._split(x)
        return np.concatenate([self.pairs * b, self.pairs * a, np.zeros_like(v)])

    def _split(self, x: Floats) -> list[Floats]:
        cells = len(self.pairs)
        return [x[:cells], x[cells : 2 * cells], x[2 * cells :]]


def _length(x: Floats, dx: Floats) -> float:
    """The longest step that keeps nearly all of x positive."""
    skipped = int(tuning.CLIPPED_SHARE * len(x))
    return 1 / max(1.0, float(-np.partition(dx / x, skipped)[skipped]) / 0.99)


def _energy(level: Level, s: State) -> float:
    """½(‖c′‖²/c″ + β‖∇w‖²) per measure: the objective's size, without its constant or sign."""
    kktr, spaces = level.kktr, level.kktr.spaces
    misfit = min(np.average(s.gradient**2, weights=spaces.m), level.scales(s).dual ** 2)
    return float(misfit / kktr.curvature + kktr.beta * s.w @ (spaces.K @ s.w) / spaces.m.sum()) / 2
