"""`classify`: the stationarity of one point of a general MPCC."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ioc_fem.arrays import Floats
from ioc_fem.clock import Deadline
from ioc_fem.mpcc.problem import MPCC, Multipliers
from ioc_fem.mpcc.verdicts.concepts import CONCEPTS, Findings, decide, pattern
from ioc_fem.mpcc.verdicts.least_norm import least_norm
from ioc_fem.mpcc.verdicts.linearisation import linearise
from ioc_fem.mpcc.verdicts.sparse_system import SparseSystem


@dataclass(frozen=True)
class Verdict:
    """Each concept is True or False where that was proved, and None where it is undecided.

    W: there are multipliers, with any μ and ν on the biactive pairs;
    C: with μν ≥ 0 on each;
    A: with μ ≤ 0 or ν ≤ 0;
    M: with μν = 0, or both negative;
    S: with μ ≤ 0 and ν ≤ 0.
    B: no direction that satisfies the linearised constraints descends.
    feasible: if not, all concepts are false.
    reasons: why, for each concept.
    multipliers: the witness of each true concept. B has one only if it follows from S.
    descent: a unit direction against B.

    >>> from ioc_fem import mpcc
    >>> problem = mpcc.from_matrices([[1, 0], [0, 1]], [-1, -2], G=([1, 0], 0), H=([0, 1], 0))
    >>> mpcc.classify(problem, [0, 0])
    Verdict(W=True, C=True, A=False, M=False, S=False, B=False, feasible=True)
    """

    W: bool | None
    C: bool | None
    A: bool | None
    M: bool | None
    S: bool | None
    B: bool | None
    feasible: bool = True
    reasons: Mapping[str, str] = field(default_factory=dict, repr=False)
    multipliers: Mapping[str, Multipliers] = field(default_factory=dict, repr=False)
    descent: Floats | None = field(default=None, repr=False)


def classify(
    problem: MPCC,
    x: ArrayLike,
    multipliers: Multipliers | None = None,
    *,
    tolerance: float = 1e-6,
    activity_tolerance: float = 1e-6,
    time_limit: float | None = 30.0,
) -> Verdict:
    """Decide W-, C-, A-, M-, S- and B-stationarity of x over all multipliers (section 2.2).

    problem: the MPCC.
    x: the point.
    multipliers: a hint that may save the search.
    tolerance: on the relative size of ∇ₓL.
    activity_tolerance: on the distance from x to a constraint that counts as active.
    time_limit: in seconds, or None.

    The tolerances are Euclidean. A constraint is active if moving x by the activity tolerance would
    make it zero, so scaling a constraint changes nothing. Each entry of ∇ₓL is measured against the
    same entry of ∇f, or against a floor near 1 if that is larger. A direction must satisfy the
    linearised constraints to rounding, so a False assumes no bound on the multipliers. B is the
    linearised concept.

    The search over the signs is exponential in the worst case. Expect M, C and A to stay undecided
    at a point that has many biactive pairs, is not B-stationary and comes without multipliers.

    >>> from ioc_fem import mpcc
    >>> problem = mpcc.from_matrices([[1, 0], [0, 1]], [-1, -2], G=([1, 0], 0), H=([0, 1], 0))
    >>> mpcc.classify(problem, [0, 2]).S
    True
    """
    deadline = Deadline.after(time_limit)
    local = linearise(problem, x, tolerance, activity_tolerance)
    if local is None:
        reasons = dict.fromkeys(CONCEPTS, "the point is infeasible")
        return Verdict(False, False, False, False, False, False, feasible=False, reasons=reasons)
    hints = [np.zeros(local.active.size)]
    if multipliers is not None:
        hints.insert(0, local.scaled(multipliers))
    found = _decide_by_blocks(local.system, deadline, hints)
    W, C, A, M, S, B = (found.verdicts.get(concept) for concept in CONCEPTS)
    return Verdict(
        *(W, C, A, M, S, B),
        reasons=found.reasons,
        multipliers={concept: local.multipliers(y) for concept, y in found.multipliers.items()},
        descent=None if found.descent is None else local.direction(found.descent),
    )


def least_norm_multipliers(
    problem: MPCC,
    x: ArrayLike,
    *,
    tolerance: float = 1e-6,
    activity_tolerance: float = 1e-6,
    time_limit: float | None = 30.0,
) -> Multipliers | None:
    """The multipliers of least Euclidean norm with the signs of the strongest concept found.

    For S and W these are unique. For M, C and A they are the least within one sign pattern.
    None means that no multipliers were found.

    problem: the MPCC.
    x: the point.
    tolerance: on the relative size of ∇ₓL.
    activity_tolerance: on the distance from x to a constraint that counts as active.
    time_limit: in seconds, or None.

    >>> from ioc_fem import mpcc
    >>> problem = mpcc.from_matrices([[1, 0], [0, 1]], [-1, -2], G=([1, 0], 0), H=([0, 1], 0))
    >>> mpcc.least_norm_multipliers(problem, [0, 2]).mu.round(6)
    array([1.])
    """
    deadline = Deadline.after(time_limit)
    local = linearise(problem, x, tolerance, activity_tolerance)
    if local is None:
        return None
    found = decide(local.system, deadline.share(0.7), concepts="MCA")
    concept = next((concept for concept in "SMCAW" if concept in found.multipliers), None)
    if concept is None:
        return None
    # Undo the scaling of each column, up to a common factor, since it changes the norm.
    lengths = local.lengths / (local.lengths.min() if local.lengths.size else 1.0)
    unscaled = replace(local.system, matrix=local.system.matrix @ sp.diags_array(lengths))
    y = least_norm(unscaled, pattern(unscaled, concept, found.multipliers[concept]), deadline)
    return None if y.multipliers is None else local.multipliers(y.multipliers * lengths)


def descent_direction(problem: MPCC, x: Floats, y: Floats, deadline: Deadline) -> Floats | None:
    """`Verdict.descent` alone, from a search that counts linear problems and not seconds."""
    local = linearise(problem, x, 1e-6, 1e-6)
    if local is None:
        return None
    hints = [y[local.active] * local.lengths, np.zeros(local.active.size)]
    most_nodes = max(20, 2000 * min(1, 60 / problem.n))  # a larger problem has costlier nodes
    d = _decide_by_blocks(local.system, deadline, hints, "B", most_nodes).descent
    return None if d is None else local.direction(d)


def _decide_by_blocks(
    system: SparseSystem,
    deadline: Deadline,
    hints: list[Floats],
    concepts: Iterable[str] = CONCEPTS,
    most_nodes: float = np.inf,
) -> Findings:
    """A concept holds if and only if it holds on each independent block."""
    quick = decide(system, deadline.share(0.5), hints, concepts="")
    hints = list(quick.multipliers.values())
    if len(quick.verdicts) == len(CONCEPTS) and (quick.verdicts["B"] or quick.descent is not None):
        return quick
    if quick.obstruction is None:
        return decide(system, deadline, hints, concepts, most_nodes)
    blocks, parts = system.blocks(quick.obstruction), []
    for i, (_, columns, block) in enumerate(blocks):
        share = deadline.share(min(1.0, 2 / (len(blocks) - i)))
        parts.append(decide(block, share, [y[columns] for y in hints], concepts, most_nodes))

    found = quick
    for (rows, _, _), part in zip(blocks, parts, strict=True):
        for concept in CONCEPTS:
            if part.verdicts.get(concept) is False:
                found.refute(concept, part.reasons[concept])
            elif concept not in part.verdicts and concept not in found.verdicts:
                found.reasons[concept] = part.reasons.get(concept, "not asked for")
        if part.descent is not None and found.descent is None:
            found.descent = np.zeros(system.gradient.size)
            found.descent[rows] = part.descent
    for concept in "SMCAW":
        if concept not in found.verdicts and all(concept in part.multipliers for part in parts):
            y = np.zeros(system.signs.size)
            for (_, columns, _), part in zip(blocks, parts, strict=True):
                y[columns] = part.multipliers[concept]
            if system.accepts(y):
                found.prove(concept, "multipliers found and checked", y)
            else:
                found.leave_open(concept, deadline)
    if found.verdicts.get("M") and all(part.verdicts.get("B") for part in parts):
        found.prove("B", "a completed search found no descent direction")
    return found
