"""Between the unknowns of the core and fields on a mesh."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ioc_fem.arrays import Floats, Mask
from ioc_fem.core.constraints import Box
from ioc_fem.core.kktr import Point
from ioc_fem.fem.spaces import Spaces
from ioc_fem.verdicts.pointwise import Violations
from ioc_fem.verdicts.verdict import Verdict


@dataclass(frozen=True, eq=False)
class Fields:
    """u, ξ, p, μ, ν with a value per cell, and w, λ with a value per vertex, held ones included."""

    u: Floats
    w: Floats
    xi: Floats
    p: Floats
    mu: Floats
    nu: Floats
    lam: Floats


@dataclass(frozen=True, eq=False)
class Layout:
    """The unknowns of w are its differences to w₀, at the interior vertices of `spaces`."""

    spaces: Spaces
    w_0: Floats | None = None  # at all vertices; None for 0
    w_box: Box | None = None  # the bounds of w itself

    @property
    def held(self) -> Mask:
        return np.asarray(self.spaces.extend(np.ones(len(self.spaces.interior))) == 0)

    @property
    def offset(self) -> Floats | float:
        """w₀ at the unknowns."""
        return 0.0 if self.w_0 is None else self.w_0[self.spaces.interior]

    @property
    def mean_offset(self) -> Floats | float:
        """Its cell means."""
        return 0.0 if self.w_0 is None else self.w_0[self.spaces.mesh.cells].mean(axis=1)

    def w(self, unknowns: Floats) -> Floats:
        if self.w_0 is None:
            return self.spaces.extend(unknowns)
        w, free = self.w_0.copy(), unknowns + self.offset
        for bound in self.w_box.ends if self.w_box else ():  # the sum must not round off a bound
            free = np.where(unknowns == bound - self.offset, bound, free)
        w[self.spaces.interior] = free
        return w

    def fields(self, point: Point) -> Fields:
        return Fields(**vars(point) | {"w": self.w(point.w), "lam": self.spaces.extend(point.lam)})

    def point(self, x: Fields) -> Point:
        free = self.spaces.interior
        return Point(x.u, x.w[free] - self.offset, x.xi, x.p, x.mu, x.nu, x.lam[free])

    def verdict(self, verdict: Verdict) -> Verdict:
        """With its arrays on all vertices."""
        found = {name: getattr(verdict, name) for name in ("contact", "contact_upper", "descent")}
        extend = self.spaces.extend
        arrays: dict[str, Any] = {
            k: extend(v).astype(v.dtype) for k, v in found.items() if v is not None
        }
        return replace(verdict, **arrays)

    def violations(self, w: Floats) -> Violations:
        """Of what the unknowns take for granted."""
        gap = (w if self.w_0 is None else w - self.w_0)[self.held]
        name = f"w = {'0' if self.w_0 is None else 'w_0'} on the boundary"
        return {name: (gap, np.ones(gap.size))} if gap.size else {}
