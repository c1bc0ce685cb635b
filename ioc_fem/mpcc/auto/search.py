"""The search for the best stationary point: two local methods, descent, branches and restarts.

A branch chooses, in every pair, which of Gᵢ and Hᵢ is zero, and each can hold a local minimum.

- The local solve comes first. Its steps suffice from near a solution.
- The homotopy follows the relaxations GᵢHᵢ ≤ τ, and the local solve finishes from there.
- While the best point is not B-stationary, the direction of descent picks the next branch.
- Branch and bound starts from the relaxation G, H ≥ 0. If the problem is linear-quadratic and
  convex and the tree is exhausted, the result is the global minimum.
- Otherwise the homotopy starts again from the best point while that gains, and seeded random starts
  take turns with the tree. `budget.py` says for how long.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import count

import numpy as np

from ioc_fem.arrays import Floats, Ints
from ioc_fem.clock import OutOfTime
from ioc_fem.mpcc.auto.budget import Budget, StepCounter
from ioc_fem.mpcc.auto.interior import Path
from ioc_fem.mpcc.auto.local import LocalResult, LocalSolver, Units
from ioc_fem.mpcc.auto.penalty import Side, nearest_sides
from ioc_fem.mpcc.auto.variable_bounds import VariableBounds
from ioc_fem.mpcc.best import BestMonitor
from ioc_fem.mpcc.bounds import inside
from ioc_fem.mpcc.kkt_solver import explicit
from ioc_fem.mpcc.options import AutoOptions
from ioc_fem.mpcc.problem import MPCC, is_defined
from ioc_fem.mpcc.result import Ending, Status, Step
from ioc_fem.mpcc.verdicts.classification import descent_direction

_LARGE_RHO = 1e4  # a first penalty that keeps a solve near its feasible start
_FINAL_RHO = 1e6  # and one for the end of a homotopy, where the Lagrangian may be far from convex
_FEW_PAIRS = 5  # up to here every branch of a nonconvex problem is tried
_SPREADS = (1.0, 10.0, 0.1, 3.0, 100.0)  # restarts cycle through these distances, ...
_PENALTIES = (10.0, 0.1, 1e3)  # ... these first penalties of ALM ...
_BARRIERS = ((0.1, 100.0), (0.1, 1.0), (0.01, 1.0), (1e-3, 0.01))  # ... and these first μ and τ
_REOPENINGS = ((1e-3, 1.0), (1e-4, 10.0))  # a small μ keeps the point, a large τ frees its pairs
_RESTARTS = 15
_QUICK = 50  # Newton steps, of which ALM needs no more from near a solution
_ONE_SOLVE = 200  # those after which ALM is taken to be lost

_Node = tuple[Ints, LocalResult]  # the `Side` of each pair, and where the solve starts


class _Unbounded(Exception):
    """Nothing is left to search for."""


class Search:
    """Finds the best M-stationary point that it can; failing that, the best iterate."""

    def __init__(
        self, problem: MPCC, x: Floats, y: Floats, options: AutoOptions, monitor: BestMonitor
    ) -> None:
        self.given = _with_entries(problem, x, y)
        self.bounds = VariableBounds.of(self.given, x)
        self.problem = self.given if problem.linear_quadratic else self.bounds.extended(self.given)
        self.options, self.monitor, self.counter = options, monitor, StepCounter(monitor)
        self.local = LocalSolver(self.problem, options.tolerance, self.counter)
        self.start = self.best = LocalResult(x, y, problem.objective(x), Status.STALLED)
        self.cutoff = math.inf  # the objective that counts as an improvement
        self.unit = min(1.0, Units.near(self.problem, x).objective)
        self.open = np.full(problem.t, Side.EITHER)
        self.budget = Budget(problem.n, options.search_steps)

    @property
    def solved(self) -> bool:
        return self.best.status == Status.CONVERGED

    def run(self) -> Ending:
        try:
            self._stages()
            status = self.best.status
        except _Unbounded:
            return self.best.x, self.best.y, Status.UNBOUNDED
        except OutOfTime:  # a point that has converged stays converged if the search is cut short
            status = Status.CONVERGED if self.solved else Status.TIME_LIMIT
        except KeyboardInterrupt:
            status = Status.INTERRUPTED
        return *self.monitor.best, status

    def _stages(self) -> None:
        self._solve_locally()
        self.descend()
        if self.options.search_steps != 0:
            descended = self.best
            self._search()
            if self.best is not descended:
                self.descend()

    def _solve_locally(self) -> None:
        """ALM is quick from near a solution. From elsewhere the homotopy is far more reliable."""
        x, y = self.start.x, self.start.y
        with self.counter.at_most(_QUICK):
            self.keep_if_best("local", self.local.solve(self.open, x, y))
        cut_short = self.best is self.start
        if not self.solved or self.options.search_steps != 0:
            self.homotopy(x, *_BARRIERS[0])
        if not self.solved:
            self.homotopy(x, *_BARRIERS[1])
        if not self.solved and cut_short:  # if it fails too, it tells why
            self.keep_if_best("local", self.local.solve(self.open, x, y))

    def _search(self) -> None:
        """The tree and the restarts take turns. A tree that may well be exhausted goes first."""
        convex, counter, budget = self._convex_branches(), self.counter, self.budget
        small = self.problem.t <= _FEW_PAIRS and not convex
        tree = self.branch(prune=not small, steps=math.inf if convex else _ONE_SOLVE)
        budget.began = budget.gained = counter.steps
        if convex or small:
            with counter.until(lambda: budget.end(1 if convex and self.solved else 0.5, True)):
                if all(list(tree)) and convex and self.solved:
                    return
            budget.gained = counter.steps
        with counter.until(budget.end):
            while self.solved and not small and self.reopen():
                pass

        rng, restarts = np.random.default_rng(self.options.seed), self.options.restarts
        insisted = restarts is not None and budget.given is None
        if restarts is None and budget.given is None:
            restarts = _RESTARTS
        with counter.until(lambda: math.inf if insisted else budget.end()):
            for k in count() if restarts is None else range(restarts):
                before = counter.steps
                self.restart(k, rng)
                turn = counter.steps + (counter.steps - before) / 2
                while counter.steps < turn and next(tree, None) is not None:
                    pass
        with counter.until(budget.end):
            list(tree)

    def reopen(self) -> bool:
        """Relax the pairs of the best point, and close them again. Whether that gained."""
        gained = self.budget.gained
        for barrier in _REOPENINGS:
            self.homotopy(self.best.x, *barrier)
        return self.budget.gained > gained

    def restart(self, k: int, rng: np.random.Generator) -> None:
        """Both local methods from a random point near the start, or near the best point."""
        centre = self.best.x if self.solved and k % 2 else self.start.x
        point = self._random_point(centre, _SPREADS[k % len(_SPREADS)], rng)
        self.homotopy(point, *_BARRIERS[(k + 1) % len(_BARRIERS)])
        with self.counter.at_most(_QUICK):
            rho = _PENALTIES[k % len(_PENALTIES)]
            self.keep_if_best("local", self.local.solve(self.open, point, rho=rho))

    def homotopy(self, x: Floats, mu: float, tau: float) -> None:
        """Follow the interior path from x, and let ALM settle the pairs at its end."""
        x = inside(x, self.bounds.low, self.bounds.high)
        path = Path(self.problem, x, self.bounds.rows, mu, tau)
        if path.follow(self.counter):
            with self.counter.at_most(_ONE_SOLVE):
                found = self.local.solve(self.open, *path.iterate, _FINAL_RHO)
                self.keep_if_best("homotopy", found)

    def keep_if_best(self, kind: str, found: LocalResult) -> bool:
        """Keep a solve of the whole problem if it is the best so far."""
        found, given = self._within_domain(found), self.given
        infeasibility = given.infeasibility(found.x)
        if found.status == Status.CONVERGED:
            # What is gained by using up the tolerance on the constraints is no improvement.
            value = found.objective + 4 * found.gain(given)
            if infeasibility > self.options.tolerance:  # far out, where rounding also blurs f
                value += 1e-6 * (abs(value) + self.unit)
            self.budget.note(value, self.unit, self.counter.steps)
            if better := value < self.cutoff:
                self.cutoff = value - 1e-9 * (abs(value) + self.unit)
        else:  # the most feasible solve says why none converged
            least = given.infeasibility(self.best.x)
            closer = least > self.options.tolerance and infeasibility < 0.9 * least
            first = self.best is self.start
            better = found.status == Status.UNBOUNDED or (not self.solved and (closer or first))
        if better:
            self.best = found
        self.monitor.consider(found.x, found.y, solution=better and self.solved)
        self.monitor.record(Step(kind, found.objective, infeasibility))
        if found.status == Status.UNBOUNDED:
            raise _Unbounded
        return better

    def release_pairs(self, kind: str, found: LocalResult) -> bool:
        """Release the pairs of a branch's solution, which need not be stationary without them."""
        if found.status != Status.UNBOUNDED:
            found = self.local.solve(self.open, found.x, found.y, _LARGE_RHO)
        return self.keep_if_best(kind, found)

    def descend(self) -> None:
        """While the best point is not B-stationary, follow a verified descent direction."""
        while self.solved:
            x = self.best.x
            d = descent_direction(self.problem, x, self.best.y, self.monitor.deadline)
            if d is None:
                return
            point = x + 1e-4 * (1 + abs(x).max()) * d / abs(d).max()
            sides = nearest_sides(self.problem, self.open, self.problem.constraints(point))
            if not self.release_pairs("descent", self.local.solve(sides, point, rho=_LARGE_RHO)):
                return

    def branch(self, prune: bool, steps: float) -> Iterator[bool]:
        """Depth-first branch and bound over the pairs. Yields whether each node was dealt with.

        The bounds come from local solves, so they are exact only where the branches are convex.
        """
        root = np.full(self.problem.t, Side.RELAXED)
        stack = [(root, replace(self.best if self.solved else self.start, objective=-math.inf))]
        while stack:
            sides, parent = stack.pop()
            done = prune and parent.objective >= self.cutoff
            with self.counter.at_most(steps):
                done = done or self._visit(sides, parent, prune, stack)
            yield done

    def _visit(self, sides: Ints, parent: LocalResult, prune: bool, stack: list[_Node]) -> bool:
        """Solve a node, and put its children on the stack. False for a leaf that stays open."""
        problem, cutoff = self.problem, self.cutoff if prune else math.inf
        node = self.local.solve(sides, parent.x, parent.y, cutoff=cutoff)
        settled, empty = node.status == Status.CONVERGED, node.status == Status.INFEASIBLE
        if (empty and prune) or (settled and node.objective >= cutoff):
            return True
        rows = Units.near(problem, node.x).rows
        _, _, G, H = problem.split(problem.constraints(node.x) / rows)
        overlap = np.where(sides == Side.RELAXED, np.fmax(np.minimum(G, H), 0), -1)
        worst = overlap.max(initial=-1)
        if not (leaf := worst < 0):
            i = int(np.argmax(overlap))
            order = (Side.H_ZERO, Side.G_ZERO) if G[i] < H[i] else (Side.G_ZERO, Side.H_ZERO)
            pair, start = np.arange(problem.t) == i, node if settled else parent
            stack += [(np.where(pair, side, sides), start) for side in order]
        promising = not empty and (not settled or node.objective < self.cutoff)
        if promising and (leaf or (settled and worst <= 1e-7)):
            self.release_pairs("branch", node)
        return not leaf or settled or empty

    def _convex_branches(self) -> bool:
        """Whether every branch is a convex QP."""
        if not self.problem.linear_quadratic:
            return False
        Q = self.problem.hessian(self.start.x, self.start.y)
        if not isinstance(Q, np.ndarray):  # too large for eigenvalues; Gershgorin's test
            return bool((2 * Q.diagonal() >= (1 - 1e-12) * abs(Q).sum(axis=1)).all())
        eigenvalues = np.linalg.eigvalsh(Q)
        return bool(eigenvalues[0] >= -1e-13 * eigenvalues[-1])

    def _within_domain(self, found: LocalResult) -> LocalResult:
        """Move a point from the functions' continuation into the box, and judge it again."""
        if is_defined(self.given, found.x):
            return found
        x = self.bounds.clip(found.x)
        error = self.local.error(self.open, Units.near(self.problem, x), x, found.y)
        spoilt = found.status == Status.CONVERGED and error > self.options.tolerance
        status = Status.NAN if spoilt or not is_defined(self.given, x) else found.status
        return LocalResult(x, found.y, self.given.objective(x), status)

    def _random_point(self, centre: Floats, spread: float, rng: np.random.Generator) -> Floats:
        for k in range(20):
            if is_defined(self.given, point := self.bounds.sample(centre, spread / 2**k, rng)):
                return point
        return centre


def _with_entries(problem: MPCC, x: Floats, y: Floats) -> MPCC:
    """The same problem with `explicit` matrices, formed once if they are constant."""
    if problem.linear_quadratic:
        J, W = explicit(problem.jacobian(x)), explicit(problem.hessian(x, y))
        return replace(problem, jacobian=lambda x: J, hessian=lambda x, y: W)
    return replace(
        problem,
        jacobian=lambda x: explicit(problem.jacobian(x)),
        hessian=lambda x, y: explicit(problem.hessian(x, y)),
    )
