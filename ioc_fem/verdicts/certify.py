"""Judge a point over all its multipliers, and bound the global minimum."""

from dataclasses import replace

import numpy as np

from ioc_fem.clock import Deadline
from ioc_fem.core.coupling import Coupling
from ioc_fem.core.kktr import KKTR, Point
from ioc_fem.mpcc.verdicts.concepts import CONCEPTS, Findings, decide
from ioc_fem.mpcc.verdicts.least_norm import independent
from ioc_fem.mpcc.verdicts.regularity_conditions import binding
from ioc_fem.mpcc.verdicts.system import Sign
from ioc_fem.verdicts import pointwise
from ioc_fem.verdicts.convexity import beyond_convexity
from ioc_fem.verdicts.global_bound import LowerBound, lower_bound
from ioc_fem.verdicts.least_norm import Certificate, shortest
from ioc_fem.verdicts.multipliers import MultiplierSystem
from ioc_fem.verdicts.verdict import Stationarity, Verdict

_WIDER = 100.0  # the verdicts are tried again with an activity tolerance this much wider or tighter


def certify(
    kktr: KKTR,
    point: Point,
    tolerance: float = pointwise.TOLERANCE,
    *,
    activity_tolerance: float | None = None,
    time_limit: float | None = None,
    bound: bool = True,
    violations: pointwise.Violations | None = None,
) -> Certificate:
    """Everything that can be proved of u, w and ξ. The point's p is a hint, and no more.

    Without a `time_limit` the searches get one of their own, and the bound runs to its end.
    `violations` are those of constraints that the model has taken out of the core.
    """
    coupling, deadline = Coupling(kktr), Deadline.after(time_limit)
    found = search_multipliers(coupling, point, tolerance, activity_tolerance, deadline, violations)
    if not (bound and found.verdict.feasible):
        return found
    least = lower_bound(coupling, found.point, deadline)
    return replace(found, verdict=with_lower_bound(found.verdict, kktr.objective_at(point), least))


def search_multipliers(
    coupling: Coupling,
    point: Point,
    tolerance: float,
    activity: float | None,
    deadline: Deadline,
    violations: pointwise.Violations | None = None,
) -> Certificate:
    kktr, size = coupling.kktr, pointwise.own_scales(coupling.kktr, point)
    if np.isinf(deadline.left):
        deadline = Deadline.after(max(20.0, len(point.u) / 1500))  # no search is sure to finish
    else:
        deadline = deadline.share(0.7)  # the rest is for the bound
    judged, chosen = pointwise.Judged.of(kktr, point, size, tolerance), activity is not None
    activity = activity or judged.activity

    def system_at(activity: float) -> MultiplierSystem:
        return MultiplierSystem(coupling, replace(judged, activity=activity))

    system = system_at(activity)
    error, constraint = pointwise.infeasibility(kktr, point, violations)
    if not error <= tolerance:
        why = f"{constraint} fails by {error:.1e}, relatively; the tolerance is {tolerance:.0e}"
        verdict = system.judged.verdict(
            point,
            stationarity=Stationarity(*[False] * len(CONCEPTS)),
            feasible=False,
            certified=True,
            reasons=dict.fromkeys(CONCEPTS, why),
        )
        return Certificate(point, verdict)

    found = decide(system, deadline.share(0.7), system.hints)
    changed: set[str] = set()
    # Below the point's own errors, the sets would be noise.
    noisy = activity > pointwise.ACTIVITY_TOLERANCE and not chosen
    for other_activity in (activity * _WIDER, activity / _WIDER)[: 1 if noisy else 2]:
        other = system_at(other_activity)
        if other.sets.same_as(system.sets):
            continue
        known = [c for c in CONCEPTS if c in found.verdicts or not found.verdicts.get("M")]
        hints = [*other.hints, *list(found.multipliers.values())[:1]]
        second = decide(other, deadline.share(0.4), hints, known)
        changed |= {c for c in found.verdicts if found.verdicts[c] != second.verdicts.get(c)}
        # A method that stays inside its bounds leaves gaps that no error gives away.
        inexact = second.verdicts.get("M") and not found.verdicts.get("M")
        if inexact and not chosen and activity < other_activity <= 10 * tolerance:
            changed |= second.verdicts.keys() - found.verdicts.keys()
            system, found = other, second
            break

    point, regularity = _multipliers(system, found, deadline)
    verdict = replace(
        system.verdict(point, found),
        feasible=True,
        certified=True,
        depends_on_tolerance="".join(c for c in CONCEPTS if c in changed),
        licq=regularity[0],
        weak_licq=regularity[1],
        ssoc=regularity[2],
        descent=None if found.descent is None else system.change_of_w(found.descent),
    )
    if why := beyond_convexity(kktr):
        verdict = replace(verdict, reasons={**verdict.reasons, "ssoc": why})
    return Certificate(point, verdict)


def _multipliers(
    system: MultiplierSystem, found: Findings, deadline: Deadline
) -> tuple[Point, tuple[bool | None, bool | None, bool | None]]:
    """The point with the best multipliers, and MPCC-LICQ, its weaker form and MPCC-SSOC."""
    y = shortest(system, found, deadline.share(0.7))
    if y is None:
        y = next((found.multipliers[c] for c in "SMCAW" if c in found.multipliers), None)
    licq = independent(system, active := system.signs != Sign.ZERO, deadline.share(0.5))
    point = system.point if y is None else system.with_multipliers(y)
    if y is None or "M" not in found.multipliers:
        return point, (licq, licq or None, None)
    # For a convex quadratic c and a definite K, ∇²L ⪰ 0, and zero curvature needs δw = 0. On the
    # critical subspaces ⟨δu, δξ⟩ = 0, so ⟨δu, (α + T)δu⟩ = 0 and δu = 0 as well.
    ssoc = None if beyond_convexity(system.coupling.kktr) else True
    same = np.array_equal(bind := binding(system, y), active)
    return point, (licq, licq if licq or same else independent(system, bind, deadline), ssoc)


def with_lower_bound(verdict: Verdict, objective: float, bound: LowerBound) -> Verdict:
    verdict = replace(verdict, reasons={**verdict.reasons, "lower_bound": bound.reason})
    if bound.value is None:
        return verdict
    # A point that is feasible only to the tolerance may lie below the bound, and is not exact.
    value = min(bound.value, 2 * objective - bound.value)
    relative = (objective - value) / abs(objective) if objective else None
    return replace(verdict, lower_bound=value, gap=objective - value, relative_gap=relative)
