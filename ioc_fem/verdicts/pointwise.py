"""The pointwise stationarity conditions, on the multipliers that a solver computed."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.core.constraints import ActiveSets, turned
from ioc_fem.core.kktr import KKTR, Point
from ioc_fem.core.residuals import Scales, residuals, scales
from ioc_fem.mpcc.verdicts.concepts import distances
from ioc_fem.verdicts.verdict import Stationarity, Verdict

TOLERANCE = 1e-6
ACTIVITY_TOLERANCE = 1e-8
Violations = dict[str, tuple[Floats, Floats]]  # by the constraint's name: values, and their weights


def verdict_tolerance(solver_tolerance: float) -> float:
    """What a point solved to this tolerance can be held to, with both equations together."""
    return max(TOLERANCE, 2 * solver_tolerance)


@dataclass(frozen=True, eq=False)
class Judged:
    """A point with the scales and tolerances that it is held to, and the sets that follow."""

    kktr: KKTR
    point: Point
    size: Scales
    tolerance: float  # on the stationarity equations
    activity: float  # gaps up to this share of the primal scale count as zero

    @classmethod
    def of(cls, kktr: KKTR, point: Point, size: Scales, tolerance: float) -> Self:
        """With the default activity tolerance, or the power of ten above the visible errors."""
        x = kktr.pairs(point)
        noise = max(np.abs(np.minimum(x.a, x.b)).max(), -x.v.min()) / size.primal
        wanted = np.clip(np.nan_to_num(3 * noise), ACTIVITY_TOLERANCE, 10 * tolerance)
        return cls(kktr, point, size, tolerance, float(10.0 ** np.ceil(np.log10(wanted) - 1e-9)))

    @cached_property
    def sets(self) -> ActiveSets:
        kktr, zero = self.kktr, self.activity * self.size.primal
        x = kktr.pairs(self.point)
        # T/α magnifies a tiny error in u = u_a, and the ξ that it causes must not pass for real.
        if (error := np.where((np.abs(x.a) <= zero) & (x.a < x.b), x.a, 0.0)).any():
            caused = turned(x.sides.u, kktr.T.normal(turned(x.sides.u, error))) / kktr.alpha
            x = replace(x, b=np.minimum(x.b, x.b - error - caused))
        # Between bounds that close, u is fixed, and ξ may have either sign.
        return ActiveSets.up_to(zero, replace(x, b=np.where(kktr.u_box.width <= zero, np.inf, x.b)))

    def verdict(self, point: Point, **findings: Any) -> Verdict:
        """The sets and their measures, and where the multipliers of `point` fail S."""
        kktr, sets = self.kktr, self.sets
        largest = np.maximum((x := self.kktr.pairs(point)).mu, x.n)
        masks = {
            "inactive": sets.inactive,
            "strongly_active": sets.strongly_active,
            "biactive": sets.biactive,
            "s_fails": sets.biactive & (largest > self.tolerance * self.size.dual),
        }
        if not self.kktr.u_box.lower_only:
            masks["at_upper"] = sets.at_upper
        if not self.kktr.w_box.lower_only:
            findings["contact_upper"] = sets.contact_upper
        measures = {name: float(kktr.m[mask].sum()) for name, mask in masks.items()}
        return Verdict(
            **{"stationarity": Stationarity(), **masks, **findings},
            contact=sets.contact,
            measures=measures | {"domain": float(kktr.m.sum())},
            tolerance=self.tolerance,
            activity_tolerance=self.activity,
        )


def judge(kktr: KKTR, point: Point, tolerance: float) -> Verdict:
    """What the multipliers of `point` prove. Failing ones prove nothing: others might pass."""
    tolerance, size = verdict_tolerance(tolerance), scales(kktr, point)
    judged, errors = Judged.of(kktr, point, size, tolerance), residuals(kktr, point)
    sets, solved = judged.sets, replace(errors, m_stationarity=0.0).largest <= tolerance

    mu, nu = (x := kktr.pairs(point)).mu / size.dual, x.n / size.dual
    off = np.where(sets.inactive, mu, np.where(sets.strongly_active, nu, 0.0))
    biactive, share = sets.biactive, kktr.m / kktr.m.sum()
    holds: dict[str, bool | None] = {}
    for concept in "WCAMS":
        off[biactive] = distances(concept, mu[biactive], nu[biactive]).min(axis=0)
        holds[concept] = bool(solved and np.sqrt(share @ off**2) <= tolerance) or None
    verdict = judged.verdict(point)
    if verdict.s_fails.any():  # however small these cells are
        holds["S"] = None
    holds["B"] = holds["S"]
    why = "the computed multipliers do not show it, and no others were tried"
    if not solved:
        why = f"the residuals reach {errors.largest:.1e}"
    return replace(
        verdict,
        stationarity=Stationarity(**holds),
        reasons={k: "the computed multipliers show it" if v else why for k, v in holds.items()},
    )


def own_scales(kktr: KKTR, point: Point) -> Scales:
    """The sizes of u and w alone: huge multipliers must not loosen the test that they face."""
    return scales(kktr, replace(point, p=np.zeros_like(point.u)))


def infeasibility(kktr: KKTR, point: Point, further: Violations | None = None) -> tuple[float, str]:
    """The worst relative violation of a constraint of KKTR, and which constraint that is.

    It is the root mean square, or a thousandth of the largest value if small cells hide more.
    """
    w = point.w
    a, b = (x := kktr.pairs(point)).a, x.b
    u_gap, w_gap = kktr.u_box.project(point.u) - point.u, kktr.w_box.project(w) - w
    violations = {
        **(further or {}),
        "w ≥ w_a": (np.maximum(w_gap, 0.0), kktr.ell),
        "w ≤ w_b": (np.minimum(w_gap, 0.0), kktr.ell),
        "u ≥ u_a": (np.maximum(u_gap, 0.0), kktr.m),
        "u ≤ u_b": (np.minimum(u_gap, 0.0), kktr.m),
        "the definition of ξ": ((kktr.xi(point.u, w) - point.xi) / kktr.alpha, kktr.m),
        "the optimality of u for the lower level": (
            np.where(a < 0, np.minimum(b, 0.0), np.minimum(a, b)),
            kktr.m,
        ),
    }
    sizes = {
        name: max(np.sqrt(np.average(values**2, weights=weights)), 1e-3 * np.abs(values).max())
        for name, (values, weights) in violations.items()
    }
    worst = max(sizes, key=lambda name: np.nan_to_num(sizes[name], nan=np.inf))
    return float(sizes[worst] / own_scales(kktr, point).primal), worst
