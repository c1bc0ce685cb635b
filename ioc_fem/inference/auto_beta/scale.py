"""Where on its axis β matters, from what a few shapes of w cost and what the data sees of them."""

from dataclasses import dataclass
from math import log10
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from ioc_fem.arrays import Floats
from ioc_fem.core.kktr import KKTR
from ioc_fem.fem.spaces import Spaces
from ioc_fem.linalg.direct import LU

WAVES = 5  # across the domain, in the shape of middling roughness
ALIASED = 0.02  # a wave that alternates from vertex to vertex keeps less in its cell means
# Decades beyond the shapes' own values. Past these, w is zero or follows the data as far as it can.
BELOW, ABOVE = 4, 2


@dataclass(frozen=True)
class Scale:
    """In half decades: k stands for β = 10^(k/2)."""

    lowest: int
    first: int
    highest: int

    @classmethod
    def of(cls, kktr: KKTR, spaces: Spaces) -> Self:
        random = np.random.default_rng(0)
        points = spaces.mesh.points[spaces.interior]
        phase = (points / spaces.mesh.extent).sum(axis=1) / points.shape[1] ** 0.5
        K, load = spaces.K, spaces.lumped
        if kktr.prior.kernel:  # a constant costs nothing, so the smoothest shape is a slope
            K = sparse.csr_array(K + sparse.diags_array(load / np.ptp(points) ** 2))
            load = load * (phase - np.average(phase, weights=load))
        smooth = LU(K, spaces.ordering, definite=True).solve(load)
        wavy = smooth * np.sin(2 * np.pi * WAVES * phase + 1)
        shapes = smooth, wavy, random.standard_normal(len(smooth))
        found = [round(2 * log10(b)) for w in shapes if (b := _halving(kktr, w)) > 0]
        found = found or [round(2 * log10(spaces.mesh.h**2))]  # the data sees none of them
        return cls(min(found) - 2 * BELOW, min(found[:2]), max(found) + 2 * ABOVE)


def _halving(kktr: KKTR, w: Floats) -> float:
    """The β at which the regulariser would halve this part of w, were there no bounds."""
    m, root, means = kktr.m, np.sqrt(kktr.m), np.asarray(kktr.P @ w)
    if not kktr.norm_u(means) > ALIASED * kktr.norm_w(w):
        return 0.0

    def lower_level(v: Floats) -> Floats:
        return v + root * kktr.T.normal(v / root) / kktr.alpha

    A = LinearOperator((len(m), len(m)), lower_level, dtype=float)
    # A u that has not converged still has the right size, and no more is needed.
    u = cg(A, root * means, rtol=1e-2, maxiter=50)[0] / root
    return float(m @ (u * kktr.c.squared().hessian(u, u)) / (w @ np.asarray(kktr.prior.K @ w)))
