"""Starting values."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.core.kktr import KKTR, Coarser, Point
from ioc_fem.core.sizes import Sizes


@dataclass(frozen=True, eq=False)
class Start:
    point: Point
    alpha: float  # of the problem that it belongs to, which turns ξ and p into b and n
    origin: Sizes | None = None  # if it was found on another mesh

    @classmethod
    def cold(cls, kktr: KKTR) -> Start:
        """Zeros, but for u within its bounds."""
        cells, vertices = np.zeros_like(kktr.m), np.zeros_like(kktr.ell)
        point = Point(kktr.u_box.origin, vertices, cells, cells, cells, cells, vertices)
        return cls(point, kktr.alpha)

    def finer(self, up: Coarser) -> Start:
        return Start(carried(self.point, up.finer_u, up.finer_w), self.alpha, up.sizes)

    def for_problem(self, kktr: KKTR) -> Point:
        """With the problem's α, and with the ξ that u and w give there."""
        p, xi = self.point.p * (self.alpha / kktr.alpha), kktr.xi(self.point.u, self.point.w)
        return replace(self.point, xi=xi, p=p, nu=p)


def carried(old: Any, of_u: Callable[[Floats], Floats], of_w: Callable[[Floats], Floats]) -> Point:
    """`old` has the fields of a `Point`."""
    u, xi, p, mu = map(of_u, (old.u, old.xi, old.p, old.mu))
    return Point(u, of_w(old.w), xi, p, mu, p, of_w(old.lam))
