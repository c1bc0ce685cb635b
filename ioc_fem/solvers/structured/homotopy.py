"""The search for the lowest minimum: from the convex relaxation to the problem itself.

Drop the complementarity of a ≥ 0 and b ≥ 0, and add σ⟨a, b⟩ to the objective. For a small σ that is
convex, so it has one minimum, which no start can miss. A cell then feels its observation even from
inside the active set, down to a depth of g/σ. As σ grows that reach shrinks to nothing, and the
smoothest choices between active and inactive are made first.

A primal-dual interior-point method follows this path. It does not depend on the scales of a and b,
which differ by ‖T‖/α, and so it also starts stiff problems in some twenty steps.
"""

from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.solvers.response import Block
from ioc_fem.solvers.structured import tuning
from ioc_fem.solvers.structured.active_set import wanted
from ioc_fem.solvers.structured.barrier import Barrier, BarrierStep, Faces, longest
from ioc_fem.solvers.structured.level import Iterate, Level
from ioc_fem.solvers.structured.newton_system import NewtonSystem, prepare
from ioc_fem.solvers.structured.stagnation import Stagnation
from ioc_fem.solvers.structured.unknowns import Unknowns


def first_sigma(level: Level) -> float:
    """About the largest σ with a convex objective: the root of σ² = βλ₁ (c″ + 2σ)."""
    kktr = level.kktr
    least = np.pi**2 * kktr.sizes.dimension * kktr.prior_curvature * level.mean_diagonal**2
    # Where the state is blind, as outside a control region, only u_o keeps the objective convex.
    curvature = max(kktr.local_curvature, tuning.SMOOTHED * kktr.curvature)
    curvature = kktr.local_curvature if kktr.c.gamma and kktr.local_curvature else curvature
    return float(least + np.sqrt(least * curvature))


def homotopy(
    level: Level, growth: float = tuning.SIGMA_GROWTH, uneven: Floats | float = 1.0
) -> Generator[Iterate, None, Unknowns]:
    """Iterates up to one that is nearly complementary, which is returned.

    σ grows by `growth` at a time, and is multiplied by `uneven` in each cell.
    """
    # A bound that the data does not reach must not change the path, and with it the minimum.
    for beyond in (tuning.UNREACHED * _reach(level), np.inf):
        s, path = _first(level, uneven, beyond)
        s, crossed = yield from _follow(s, path, growth, np.isfinite(beyond))
        if not crossed:
            break
    return s


def _reach(level: Level) -> float:
    """How far the observation, the price ζ and the desired state could move u."""
    kktr, s = level.kktr, level.first
    by_data = np.abs(wanted(level) - s.u).max() * (tuning.SMOOTHED**-0.5 if kktr.c.gamma else 1)
    by_price = np.abs(kktr.prior.z / kktr.ell).max() / (np.pi**2 * kktr.prior_curvature)
    return float(by_data + by_price / level.mean_diagonal + np.abs(s.b).max())


def _follow(
    s: Unknowns, path: Barrier, growth: float, watch: bool
) -> Generator[Iterate, None, tuple[Unknowns, bool]]:
    """The last iterate, and whether it ended the path by crossing a bound that was left out."""
    level = path.faces.level
    last_sigma = tuning.LARGEST_SIGMA * (level.stiffness + level.kktr.curvature)
    softness = min(level.stiffness / level.kktr.curvature, 1)
    system, infeasible, reinflations = None, 1.0, 0
    stagnation, best = Stagnation(), s
    for _ in range(tuning.HOMOTOPY_STEPS):
        block, system = _factorised(path, s, system)
        # The barrier stays with the penalty, so that cells can still move when σ next grows.
        excess = path.penalty - path.gap if path.sigma < last_sigma else 0.0
        tau = max(tuning.CENTRING * path.gap, min(tuning.CENTRING * excess, path.gap))
        step = _Step.towards(tau, path, s, block, system)
        krylov = step.d.krylov
        if step.length < tuning.CORRECT_BELOW:
            second_order = np.sqrt(step.primal * step.dual) * step.dx * step.dz
            corrected = _Step.towards(tau - second_order, path, s, block, system)
            step = max(step, corrected, key=lambda step: step.length)
            krylov += corrected.d.krylov
        s, path = s.moved(level.kktr, step.d, step.primal), step.taken(path)
        yield Iterate(s, "homotopy", level.estimate(s), krylov, rho=path.sigma)
        if watch and path.faces.crossed(s):
            return s, True

        infeasible, short = infeasible * (1 - step.primal), step.length < tuning.SHORT
        left = max(path.gap, path.penalty if path.sigma < last_sigma else 0.0, 0.0)
        energy = _energy(level, s)
        enough = tuning.HAND_OVER * softness**0.5 if short else tuning.LATE_HAND_OVER * softness
        stagnation = Stagnation(left) if infeasible > tuning.HAND_OVER else stagnation.after(left)
        best = best if stagnation.steps else s
        patience = tuning.STUCK * (1 if stagnation.least <= tuning.HAND_OVER * energy else 4)
        if short and infeasible > 10 * tuning.HAND_OVER and reinflations < tuning.REINFLATIONS:
            path, infeasible, reinflations = step.enlarged(path), 1.0, reinflations + 1
        elif left <= enough * energy and infeasible < tuning.HAND_OVER:
            break
        elif stagnation.steps >= patience:
            return best, False
        elif path.penalty > tuning.LAGGING * path.gap and path.sigma < last_sigma:
            path = path.with_sigma(growth * path.sigma)
            stagnation = replace(stagnation, least=np.inf)
    return s, False


def _first(level: Level, uneven: Floats | float, beyond: float) -> tuple[Unknowns, Barrier]:
    """w = 0, and u inside its bounds by as much as the forces could move it."""
    kktr, zero, box = level.kktr, level.first, level.kktr.u_box
    size = level.scales(zero)
    size_a = min(size.dual / kktr.curvature, 1e2 * size.primal)
    moving = np.where(box.project(zero.u - zero.b) != zero.u, zero.b, 0.0)
    size_b = size_a + np.sqrt(np.average(moving**2, weights=kktr.m))
    margin = np.minimum(size_a, box.width / 2)
    u = np.clip(zero.u, box.ends[0] + margin, box.ends[1] - margin)
    s, size_v = Unknowns.at(level.coupling, u, zero.w, zero.n), size_b * level.mean_diagonal
    reach = np.repeat([size_b, size_v], [2 * len(u), len(s.w)])
    faces = Faces.near(level, s, reach, beyond)
    a, _, v = faces.split(faces.gaps(s))
    # Beside a distant bound b starts small, or σab would swamp all else.
    b = (np.maximum(faces.signs * zero.b, 0) + size_b) * np.minimum(10 * size_b / a, 1)
    x = np.where(faces.used, np.hstack([a, b, np.maximum(v, 0) + size_v]), 1.0)
    path = Barrier(faces, uneven, 0.0, x, size_a * level.scales(s).dual / x)
    return s, path.with_sigma(first_sigma(level))


def _factorised(
    path: Barrier, s: Unknowns, spare: NewtonSystem | None
) -> tuple[Block, NewtonSystem]:
    level = path.faces.level
    block, k = path.linearised(H := np.abs(level.hessian(s)))
    # Where the penalty makes a cell concave, its curvature is mirrored.
    h = block.response.stiffness
    h = np.where(h < 0, np.minimum(-h, level.kktr.curvature), h)
    return block, prepare(level, s, replace(block.response, stiffness=h), k, H, recycle=spare)


@dataclass(frozen=True, eq=False)
class _Step(BarrierStep):
    primal: float  # how far x can follow it
    dual: float

    @classmethod
    def towards(
        cls, target: Floats | float, path: Barrier, s: Unknowns, block: Block, system: NewtonSystem
    ) -> "_Step":
        step = path.newton(s, block, system, target, tuning.ROUGH_RTOL)
        skipped = int(tuning.CLIPPED_SHARE * path.x[:1].size)
        primal, dual = longest(path.x, step.dx, skipped), longest(path.z, step.dz, skipped)
        return cls(step.d, step.dx, step.dz, primal, dual)

    @property
    def length(self) -> float:
        return min(self.primal, self.dual)

    def taken(self, path: Barrier) -> Barrier:
        x = np.maximum(path.x + self.primal * self.dx, tuning.CLIP * path.x)
        return replace(path, x=x, z=np.maximum(path.z + self.dual * self.dz, tuning.CLIP * path.z))

    def enlarged(self, path: Barrier) -> Barrier:
        """Each of the three blocks, shifted by twice what the rest of the step would overshoot."""

        def shifted(values: Floats, rest: Floats) -> Floats:
            blocks = path.faces.split(np.minimum(values + rest, 0))
            sizes = [2 * np.sqrt(np.mean(x**2, axis=1, keepdims=True)) + 0 * x for x in blocks]
            return np.asarray(values + path.faces.used * np.hstack(sizes))

        x = shifted(path.x, (1 - self.primal) * self.dx)
        return replace(path, x=x, z=shifted(path.z, (1 - self.dual) * self.dz))


def _energy(level: Level, s: Unknowns) -> float:
    """½(‖c′‖²/c″ + β‖∇w‖²) per measure: the objective's size, without its constant or sign."""
    kktr = level.kktr
    misfit = min(kktr.m @ s.gradient**2 / kktr.m.sum(), level.scales(s).dual ** 2)
    return (
        float(misfit / kktr.curvature + kktr.beta * s.w @ (kktr.prior.K @ s.w) / kktr.m.sum()) / 2
    )
