"""Between the unknowns of the core and fields on a mesh."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ioc_fem.arrays import Floats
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
    spaces: Spaces  # of w; its interior vertices are the unknowns

    def w(self, unknowns: Floats) -> Floats:
        return self.spaces.extend(unknowns)

    def fields(self, point: Point) -> Fields:
        return Fields(**vars(point) | {"w": self.w(point.w), "lam": self.spaces.extend(point.lam)})

    def point(self, x: Fields) -> Point:
        free = self.spaces.interior
        return Point(x.u, x.w[free], x.xi, x.p, x.mu, x.nu, x.lam[free])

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
        held = np.delete(w, self.spaces.interior)
        return {"w = 0 on the boundary": (held, np.ones(held.size))}
