"""The bounds on w in the Newton steps: first as a barrier, then as an active set.

An active set releases one layer of vertices per step. A barrier moves the free boundary any
distance at once, but never lands exactly on it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ioc_fem.arrays import Floats, Mask
from ioc_fem.core.constraints import Pairs, turned
from ioc_fem.solvers.structured import tuning
from ioc_fem.solvers.structured.level import Level
from ioc_fem.solvers.structured.unknowns import Unknowns


@dataclass(frozen=True, eq=False)
class Obstacle:
    """Each vertex is seen from its nearer bound."""

    slack: Floats  # v and −λ, kept positive while there is a barrier
    force: Floats
    barrier_steps: int = 0  # still to come
    soft: Mask | bool = False  # the vertices that have a barrier: neither fixed nor unbounded

    @classmethod
    def plain(cls, s: Unknowns) -> Obstacle:
        return cls(s.pairs.v, -s.pairs.lam)

    @classmethod
    def centred(cls, level: Level, s: Unknowns, dual: float) -> Obstacle:
        """The pair that keeps v + give·λ of the start, with a product that suits the forces."""
        kktr, x = level.kktr, s.pairs
        give, size = level.compliance_w, tuning.BARRIER_SIZE * dual / level.mean_diagonal
        soft = (x.v < tuning.BARRIER_RANGE * level.scales(s).primal) & ~kktr.w_box.fixed
        if not soft.any():
            return cls.plain(s)
        lam = turned(x.sides.w, level.start.point.lam)
        tau, z = size**2 * give, x.v + give * lam
        larger = (np.abs(z) + np.sqrt(z * z + 4 * tau * give)) / 2
        slack = np.where(z > 0, larger, tau * give / larger)
        return cls(slack, tau / slack, tuning.BARRIER_STEPS, soft)

    def contact(self, level: Level) -> Mask:
        return np.asarray(self.slack < level.compliance_w * self.force) | level.kktr.w_box.fixed

    def linearised(self, level: Level, s: Unknowns) -> tuple[Floats, Floats]:
        """k and r_w of the Newton system."""
        give, x = level.compliance_w, s.pairs
        firm = self.contact(level) * (tuning.CONTACT_STIFFNESS / give)
        if not self.barrier_steps:
            return firm, held(x, firm)
        weights = self.soft * level.kktr.ell
        mean = np.average(self.slack * self.force / give, weights=weights)
        k = self.force / self.slack
        r_w = tuning.BARRIER_SHRINK * mean * give / self.slack + self.force - k * x.v + x.lam
        return np.where(self.soft, k, firm), np.where(self.soft, r_w, held(x, firm))

    def after(self, s: Unknowns) -> Obstacle:
        if not self.barrier_steps:
            return Obstacle.plain(s)
        slack = np.maximum(s.pairs.v, tuning.BARRIER_SHRINK * self.slack)
        force = np.maximum(-s.pairs.lam, tuning.BARRIER_SHRINK * self.force)
        return Obstacle(slack, force, self.barrier_steps - 1, self.soft)


def held(x: Pairs, k: Floats) -> Floats:
    """r_w for w on its bound where the stiffness k is positive, and λ = 0 elsewhere."""
    return np.where(k > 0, -k * x.v, x.lam)
