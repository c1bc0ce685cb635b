"""The six stationarity concepts, decided over all multipliers.

W and S fix the signs, so one linear feasibility problem decides each. C, A and M allow a union
of sign patterns on each biactive pair, and B (the paper's A∀) asks for multipliers on every
branch: these are branch-and-bound searches over such problems. Branching on signs needs no
bound on the multipliers, so no "false" rests on a big-M.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from ioc_fem.arrays import Floats, Ints
from ioc_fem.clock import Deadline
from ioc_fem.mpcc.verdicts.least_norm import least_norm
from ioc_fem.mpcc.verdicts.system import Fit, Sign, System, project

CONCEPTS = ("W", "C", "A", "M", "S", "B")

# The sign patterns of (μ, ν) whose union each concept allows on a biactive pair.
_PIECES = {
    "W": [(Sign.FREE, Sign.FREE)],
    "C": [(Sign.MINUS, Sign.MINUS), (Sign.PLUS, Sign.PLUS)],
    "A": [(Sign.MINUS, Sign.FREE), (Sign.FREE, Sign.MINUS)],
    "M": [(Sign.MINUS, Sign.MINUS), (Sign.FREE, Sign.ZERO), (Sign.ZERO, Sign.FREE)],
    "S": [(Sign.MINUS, Sign.MINUS)],
}
_IMPLIES = {"S": "SBMCAW", "B": "BMCAW", "M": "MCAW", "C": "CW", "A": "AW", "W": "W"}
_FLIPS = 50
_NODES_TO_MILP = 16  # a power of 2: the solvable nodes after which `propose` is asked for a guess


@dataclass
class Findings:
    """What has been proved so far. A concept that is missing from `verdicts` is undecided."""

    verdicts: dict[str, bool] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)
    multipliers: dict[str, Floats] = field(default_factory=dict)
    descent: Floats | None = None  # against B
    obstruction: Floats | None = None  # against S: G and H may both grow along it

    def prove(self, concept: str, reason: str, y: Floats | None = None) -> None:
        """Record a concept and all that it implies."""
        for weaker in _IMPLIES[concept]:
            if weaker not in self.verdicts:
                self.verdicts[weaker] = True
                self.reasons[weaker] = reason if weaker == concept else f"follows from {concept}"
            if y is not None and self.verdicts[weaker]:
                self.multipliers[weaker] = y

    def refute(self, concept: str, reason: str) -> None:
        """Record that a concept fails, and with it all that imply it."""
        for stronger, implied in _IMPLIES.items():
            if concept in implied and stronger not in self.verdicts:
                self.verdicts[stronger] = False
                self.reasons[stronger] = reason if stronger == concept else f"{concept} fails"

    def descends(self, direction: Floats) -> None:
        """Record a checked direction against B."""
        if not self.verdicts.get("B"):
            self.descent = direction
            self.refute("B", "a feasible direction of descent was found and checked")

    def leave_open(self, concept: str, deadline: Deadline) -> None:
        """Record why a concept stays undecided."""
        self.reasons[concept] = (
            "neither multipliers nor a direction against them passed the check"
            if deadline.left
            else "the time limit was reached"
        )


def decide(
    system: System,
    deadline: Deadline,
    hints: Iterable[Floats] = (),
    concepts: Iterable[str] = CONCEPTS,
    most_nodes: float = np.inf,
) -> Findings:
    """Decide the concepts: cheap candidates first, then single problems, then the searches.

    `most_nodes` caps the search for a descent direction without reading a clock.
    """
    found = Findings()
    for y in hints:
        _try_rounded(system, found, y)
    strong = Fit()
    if "S" not in found.verdicts:
        strong = _decide_convex(system, found, "S", deadline.share(0.6))
        found.obstruction = strong.direction
    if not system.mu.size:  # then all six concepts are the same
        if strong.direction is not None:
            found.refute("W", found.reasons["S"])
            found.descent = strong.direction
        found.reasons = dict.fromkeys(CONCEPTS, found.reasons["S"]) | found.reasons
        return found
    if "M" not in found.verdicts:
        _flip_branches(system, found, strong, deadline.share(0.5))
    if "W" not in found.verdicts:
        weak = _decide_convex(system, found, "W", deadline.share(0.5))
        found.descent = weak.direction if found.descent is None else found.descent
    searching_b = "B" in concepts and found.descent is None
    # The weaker concepts are quicker to decide, and may refute M. It gets the time they leave.
    for concept, share in (("A", 0.2), ("C", 0.3), ("M", 0.6 if searching_b else 1.0)):
        if concept in concepts and concept not in found.verdicts:
            _search_multipliers(system, found, concept, deadline.share(share))
    if searching_b and not found.verdicts.get("B"):
        if "M" in found.multipliers and (argument := system.rules_out_descent()):
            found.prove("B", argument)
        else:
            _search_descent(system, found, strong, deadline, most_nodes)
    return found


def pattern(system: System, concept: str, y: Floats) -> Ints:
    """The sign pattern of the concept that is nearest to y."""
    nearest = distances(concept, y[system.mu], y[system.nu]).argmin(axis=0)
    pieces = np.array(_PIECES[concept])[nearest]
    return system.with_pairs(pieces[:, 0], pieces[:, 1])


def distances(concept: str, mu: Floats, nu: Floats) -> Floats:
    """From each biactive pair (columns) to each sign pattern of the concept (rows)."""
    return np.array(
        [np.hypot(mu - project(mu, a), nu - project(nu, b)) for a, b in _PIECES[concept]]
    )


def refuted_because(system: System, direction: Floats) -> str:
    return (
        f"all multipliers with its signs leave a relative residual of at least "
        f"{-system.gradient @ direction:.1e}; the tolerance is {system.tolerance:.0e}"
    )


def _try_rounded(system: System, found: Findings, y: Floats) -> None:
    """Round y to the exact signs of each open concept, and keep what still solves the system."""
    for concept in "SMCAW":
        if concept not in found.verdicts:
            rounded = project(y, pattern(system, concept, y))
            if system.accepts(rounded):
                found.prove(concept, "multipliers found and checked", rounded)


def _decide_convex(system: System, found: Findings, concept: str, deadline: Deadline) -> Fit:
    fit = system.fit(system.with_pairs(*_PIECES[concept][0]), deadline)
    if fit.multipliers is not None:
        _try_rounded(system, found, fit.multipliers)
    elif fit.direction is not None:
        found.refute(concept, refuted_because(system, fit.direction))
    else:
        found.leave_open(concept, deadline)
    return fit


def _flip_branches(system: System, found: Findings, strong: Fit, deadline: Deadline) -> None:
    """Walk from branch to branch until M-multipliers or a descent direction turn up.

    On a branch with μ ≤ 0, the least-norm multipliers miss M only where μ < 0 < ν. Moving those
    pairs to their other branch raises the least norm, so no branch comes twice.
    """
    rates = system.rates(-system.gradient if strong.direction is None else strong.direction)
    first, warm = rates[system.mu] > rates[system.nu], None
    for _ in range(_FLIPS):
        fit = least_norm(system, system.branch(first), deadline, warm)
        if fit.direction is not None:
            found.descends(fit.direction)
        if fit.multipliers is None:
            return
        _try_rounded(system, found, fit.multipliers)
        wrong = fit.multipliers[system.mu] * fit.multipliers[system.nu] < 0
        if "M" in found.verdicts or not wrong.any():
            return
        first, warm = first ^ wrong, fit.warm


def _search_multipliers(system: System, found: Findings, concept: str, deadline: Deadline) -> None:
    """Depth first: relax the open pairs to W, and branch on the one that is furthest off."""
    stack: list[tuple[Ints, Floats | None]] = [(system.signs, None)]
    complete, nodes, solvable = True, 0, 0
    while stack and deadline.left:
        signs, warm = stack.pop()
        fit, nodes = system.fit(signs, deadline, warm), nodes + 1
        complete &= fit.found is not None
        if (y := fit.multipliers) is None:
            continue
        _try_rounded(system, found, y)
        solvable += 1
        if concept not in found.verdicts and solvable.bit_count() == 1:  # now and then, round all
            guess = y
            if solvable == _NODES_TO_MILP:
                proposed = system.propose(np.array(_PIECES[concept]), deadline.share(0.6))
                guess = y if proposed is None else proposed
            rounded = system.fit(pattern(system, concept, guess), deadline, fit.warm).multipliers
            if rounded is not None:
                _try_rounded(system, found, rounded)
        if concept in found.verdicts:
            return
        off = distances(concept, y[system.mu], y[system.nu])
        i = off.min(axis=0).argmax()
        for piece in np.argsort(-off[:, i], kind="stable"):
            child = signs.copy()
            child[[system.mu[i], system.nu[i]]] = _PIECES[concept][piece]
            stack.append((child, fit.warm))
    if complete and not stack:
        found.refute(concept, f"all sign patterns were excluded, in {nodes} linear problems")
    else:
        found.leave_open(concept, deadline)


def _search_descent(
    system: System, found: Findings, strong: Fit, deadline: Deadline, most_nodes: float
) -> None:
    """Depth first: on the open pairs G and H may both grow, and one where they do is split.

    A node with multipliers has no descent direction on any of the branches below it.
    """
    root = system.root()
    known = np.array_equal(root, system.with_pairs(Sign.MINUS, Sign.MINUS))
    stack: list[tuple[Ints, Floats | None]] = [(root, None)]
    complete, nodes = True, 0
    while stack and deadline.left and nodes < most_nodes:
        signs, warm = stack.pop()
        fit = strong if known and not nodes else system.fit(signs, deadline, warm)
        nodes += 1
        complete &= fit.found is not None
        if (d := fit.direction) is None:
            continue
        rates = system.rates(d)
        a, b = rates[system.mu], rates[system.nu]
        descent = d if system.refuted_by(d, nearest := system.branch(a > b)) else None
        if descent is None and nodes.bit_count() == 1:  # now and then, try the nearest branch
            descent = system.fit(nearest, deadline, fit.warm).direction
        unsplit = (signs[system.mu] == Sign.MINUS) & (signs[system.nu] == Sign.MINUS)
        if descent is not None or not unsplit.any():
            found.descends(d if descent is None else descent)
            return
        i = np.where(unsplit, np.minimum(a, b), -np.inf).argmax()
        held = (system.mu[i], system.nu[i])  # the constraint of a free multiplier stands still
        for index in held if a[i] > b[i] else held[::-1]:
            child = signs.copy()
            child[index] = Sign.FREE
            stack.append((child, fit.warm))
    if "B" in found.verdicts:
        return
    if not complete or stack:
        found.leave_open("B", deadline)
    elif "M" not in found.multipliers:  # B implies M, and no "true" goes without its multipliers
        found.reasons["B"] = "no branch has a descent direction, but no M-multipliers were found"
    else:
        found.prove("B", f"no branch has a descent direction, by {nodes} linear problems")
