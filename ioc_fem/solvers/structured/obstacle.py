"""The bound w ≥ w_a in the Newton steps: first as a barrier, then as an active set.

An active set releases one layer of vertices per step. A barrier moves the free boundary any
distance at once, but never lands exactly on it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ioc_fem.arrays import Floats, Mask
from ioc_fem.solvers.structured.level import Level
from ioc_fem.solvers.structured.state import State
from ioc_fem.solvers.structured.tuning import (
    BARRIER_SHRINK,
    BARRIER_SIZE,
    BARRIER_STEPS,
    CONTACT_STIFFNESS,
)


@dataclass(frozen=True, eq=False)
class Obstacle:
    slack: Floats  # v and −λ, kept positive while there is a barrier
    force: Floats
    barrier_steps: int  # still to come

    @classmethod
    def centred(cls, level: Level, s: State, dual: float) -> Obstacle:
        """The pair that keeps v + give·λ of the start, with a product that suits the forces."""
        give, size = level.compliance_w, BARRIER_SIZE * dual / level.mean_diagonal
        if not np.isfinite(s.v).all():
            return cls(s.v, np.zeros_like(give), 0)
        tau, z = size**2 * give, s.v + give * level.start.point.lam[level.kktr.spaces.interior]
        larger = (np.abs(z) + np.sqrt(z * z + 4 * tau * give)) / 2
        slack = np.where(z > 0, larger, tau * give / larger)
        return cls(slack, tau / slack, BARRIER_STEPS)

    def contact(self, level: Level) -> Mask:
        return np.asarray(self.slack < level.compliance_w * self.force)

    def linearised(self, level: Level, s: State) -> tuple[Floats, Floats]:
        """k and r_w of the Newton system."""
        give = level.compliance_w
        if not self.barrier_steps:
            k = self.contact(level) * (CONTACT_STIFFNESS / give)
            return k, held(s, k)
        mean = np.average(self.slack * self.force / give, weights=level.kktr.spaces.lumped)
        k = self.force / self.slack
        return k, BARRIER_SHRINK * mean * give / self.slack + self.force - k * s.v + s.lam

    def after(self, s: State) -> Obstacle:
        if not self.barrier_steps:
            return Obstacle(s.v, -s.lam, 0)
        slack, force = (
            np.maximum(s.v, BARRIER_SHRINK * self.slack),
            np.maximum(-s.lam, BARRIER_SHRINK * self.force),
        )
        return Obstacle(slack, force, self.barrier_steps - 1)


def held(s: State, k: Floats) -> Floats:
    """r_w for w = w_a where the stiffness k is positive, and λ = 0 elsewhere."""
    return np.where(k > 0, -k * s.v, s.lam)
