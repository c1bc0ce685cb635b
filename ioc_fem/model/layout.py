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

CONDITIONAL = "the verdicts and the lower bound hold with the parameters fixed at the values found"


@dataclass(frozen=True, eq=False)
class Fields:
    """u, ξ, p, μ, ν with a value per cell, and w, λ with a value per vertex, held ones included.

    With cases, the values per cell have a row for each.
    """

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
    known: bool = False  # w is w₀
    conditional: bool = False  # the problem has unknown parameters, which stand at some values
    ratios: Floats | None = None  # for each case, its α over the core's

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
        x = Fields(**vars(point) | {"w": self.w(point.w), "lam": self.spaces.extend(point.lam)})
        if self.ratios is None:
            return x
        count, ratios = len(self.ratios), self.ratios[:, None]
        u, xi, p, mu, nu = (own.reshape(count, -1) for own in (x.u, x.xi, x.p, x.mu, x.nu))
        return Fields(u, x.w, xi * ratios, p / ratios, mu, nu / ratios, count * x.lam)

    def point(self, x: Fields) -> Point:
        free = self.spaces.interior
        w, lam = x.w[free] - self.offset, x.lam[free]
        if self.ratios is None:
            return Point(x.u, w, x.xi, x.p, x.mu, x.nu, lam)
        r = self.ratios[:, None]
        u, xi, p, mu, nu = (own.ravel() for own in (x.u, x.xi / r, x.p * r, x.mu, x.nu * r))
        return Point(u, w, xi, p, mu, nu, lam / len(r))

    def verdict(self, verdict: Verdict) -> Verdict:
        """With its arrays on all vertices, and by case."""
        found = {name: getattr(verdict, name) for name in ("contact", "contact_upper", "descent")}
        extend = self.spaces.extend
        arrays: dict[str, Any] = {
            k: extend(v).astype(v.dtype) for k, v in found.items() if v is not None
        }
        if self.conditional:
            arrays["reasons"] = {**verdict.reasons, "parameters": CONDITIONAL}
        if self.known:  # it is not on a bound
            arrays |= {"contact": np.zeros_like(arrays["contact"]), "contact_upper": None}
        if self.ratios is not None:
            on_cells = {k: v for k, v in verdict.arrays().items() if k not in found}
            arrays |= {k: v.reshape(len(self.ratios), -1) for k, v in on_cells.items()}
        return replace(verdict, **arrays)

    def violations(self, w: Floats) -> Violations:
        """Of what the unknowns take for granted."""
        gap = (w if self.w_0 is None else w - self.w_0)[self.held]
        name = f"w = {'0' if self.w_0 is None else 'w_0'} on the boundary"
        return {name: (gap, np.ones(gap.size))} if gap.size else {}
