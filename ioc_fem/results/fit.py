"""How rough w is, and where the observations say anything of it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import sqrt

import numpy as np

from ioc_fem.arrays import Floats, Mask
from ioc_fem.fem.spaces import factors_of
from ioc_fem.geometry.cylinder import Cylinder
from ioc_fem.geometry.mesh import Mesh, slopes_of
from ioc_fem.verdicts.verdict import Verdict


def norm_of_gradient(mesh: Mesh, w: Floats) -> float:
    if isinstance(mesh, Cylinder):
        mass, stiffness, of_step, slope = factors_of(mesh)
        corners = w.reshape(len(mesh.times), -1)[:, mesh.space.cells]
        ends = np.array([corners[:-1], corners[1:]])
        ratios = mesh.lengths / mesh.dt
        terms = (of_step, stiffness, ratios), (mesh.time_weight * slope, mass, 1 / ratios)
        form = "pq,ijc,n,pnci,qncj->"
        return sqrt(abs(sum(np.einsum(form, *own, ends, ends, optimize=True) for own in terms)))
    slopes = slopes_of(mesh, w)
    return sqrt(np.einsum("dc,dc,c->", slopes, slopes, mesh.measures))


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the data says about the mean of w on each cell. On all other cells it is seen directly.

    `unseen`: u stays on its bound, and as it is everywhere else, while the means of w change on
    these cells only, and each by less than |ξ|/α. So there w is the regulariser's guess.
    `indirect`: u follows w, but was not observed. The data sees w only through S, if at all.
    """

    unseen: Mask
    indirect: Mask
    measures: Floats
    pointwise: bool = False  # u was measured at points, so the indirect cells lie between those

    @classmethod
    def of(
        cls, sights: Iterable[tuple[bool, Mask | bool]], verdict: Verdict, mesh: Mesh
    ) -> "Evidence":
        """For each observation, whether it is `pointwise`, and the cells that it `sees`."""
        seen, pointwise = verdict.strongly_active.copy(), False
        for by_points, cells in sights:
            seen |= cells
            pointwise |= by_points and bool(np.any(cells))
        return cls(verdict.strongly_active, ~seen, mesh.measures, pointwise)

    @classmethod
    def joined(cls, cases: Sequence["Evidence"]) -> "Evidence":
        """w is seen as well as in the case that sees it best."""
        unseen = np.logical_and.reduce([own.unseen for own in cases])
        hidden = np.logical_and.reduce([own.unseen | own.indirect for own in cases])
        return cls(unseen, hidden & ~unseen, cases[0].measures, any(own.pointwise for own in cases))

    @property
    def shares(self) -> dict[str, float]:
        """Of the domain's measure."""
        masks = {"direct": ~(self.unseen | self.indirect), "indirect": self.indirect}
        whole = self.measures.sum()
        return {
            name: float(self.measures[cells].sum() / whole)
            for name, cells in (masks | {"unseen": self.unseen}).items()
        }

    def __str__(self) -> str:
        words = {
            "direct": "directly on {}",
            "indirect": f"{'between measurements' if self.pointwise else 'only through y'} on {{}}",
            "unseen": "not at all on {}, where u is held at its bound",
        }
        parts = [words[k].format(f"{100 * v:.3g} %") for k, v in self.shares.items() if v]
        return ", ".join(parts).replace("%", "% of the domain", 1)
