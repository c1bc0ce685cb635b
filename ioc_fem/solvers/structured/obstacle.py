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

BARRIER_STEPS = 2
RIGID = 1e15  # times the mesh's own stiffness: w is fixed, up to rounding
SHRINK = 0.05  # of the barrier, and at most of its variables, per step


@dataclass(frozen=True, eq=False)
class Bound:
    slack: Floats  # v and −λ, kept positive while there is a barrier
    force: Floats
    barrier_steps: int  # still to come

    @classmethod
    def centred(cls, level: Level, s: State, size: float) -> Bound:
        """The pair that keeps v + give·λ of the start, and has the product size²·give."""
        give = level.compliance_w
        if not np.isfinite(s.v).all():
            return cls(s.v, np.zeros_like(give), 0)
        tau, z = size**2 * give, s.v + give * level.start.lam[level.kktr.spaces.interior]
        larger = (np.abs(z) + np.sqrt(z * z + 4 * tau * give)) / 2
        slack = np.where(z > 0, larger, tau * give / larger)
        return cls(slack, tau / slack, BARRIER_STEPS)

    def contact(self, level: Level) -> Mask:
        return np.asarray(self.slack < level.compliance_w * self.force)

    def linearised(self, level: Level, s: State) -> tuple[Floats, Floats]:
        """k and r_w of the Newton system."""
        give = level.compliance_w
        if not self.barrier_steps:
            return held(level, s, self.contact(level))
        mean = np.average(self.slack * self.force / give, weights=level.kktr.spaces.lumped)
        k = self.force / self.slack
        return k, SHRINK * mean * give / self.slack + self.force - k * s.v + s.lam

    def after(self, s: State) -> Bound:
        if not self.barrier_steps:
            return Bound(s.v, -s.lam, 0)
        slack, force = np.maximum(s.v, SHRINK * self.slack), np.maximum(-s.lam, SHRINK * self.force)
        return Bound(slack, force, self.barrier_steps - 1)


def held(level: Level, s: State, contact: Mask) -> tuple[Floats, Floats]:
    """k and r_w for w = w_a on `contact`, and λ = 0 elsewhere."""
    k = contact * (RIGID / level.compliance_w)
    return k, np.where(contact, -k * s.v, s.lam)
