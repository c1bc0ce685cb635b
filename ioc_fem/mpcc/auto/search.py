"""The search for the best stationary point: descent, a homotopy, branches and restarts."""

import math
from dataclasses import replace

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.clock import OutOfTime
from ioc_fem.mpcc.auto.homotopy import separate_pairs
from ioc_fem.mpcc.auto.local import LocalResult, LocalSolver, Units
from ioc_fem.mpcc.auto.penalty import Side, StepCounter, nearest_sides
from ioc_fem.mpcc.auto.variable_bounds import VariableBounds
from ioc_fem.mpcc.best import BestMonitor
from ioc_fem.mpcc.kkt_solver import explicit
from ioc_fem.mpcc.options import AutoOptions
from ioc_fem.mpcc.problem import MPCC, is_defined
from ioc_fem.mpcc.result import Ending, Status, Step
from ioc_fem.mpcc.verdicts.classification import descent_direction

_LARGE_RHO = 1e4  # a first penalty that keeps a solve near its feasible start
_FEW_PAIRS = 5  # up to here every branch of a nonconvex problem is tried
_SPREADS = (1.0, 10.0, 0.1, 3.0, 100.0)  # restarts cycle through these distances ...
_PENALTIES = (10.0, 0.1, 1e3)  # ... and these first penalties
_STEPS_WHILE_UNSOLVED = 10_000  # what a problem of any size may take to find its first solution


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
        # A step costs more on a larger problem, so the search takes fewer.
        by_size = math.ceil(12_000 * min(1, 60 / problem.n) ** 2)
        self.budget = by_size if options.search_steps is None else options.search_steps

    @property
    def solved(self) -> bool:
        return self.best.status == Status.CONVERGED

    @property
    def _may_overrun(self) -> bool:
        """Whether to search beyond the budget, because nothing has converged yet."""
        by_default = self.options.search_steps is None
        return by_default and not self.solved and self.counter.steps < _STEPS_WHILE_UNSOLVED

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
        problem, x = self.problem, self.start.x
        self.keep_if_best("local", self.local.solve(self.open, x, self.start.y))
        self.descend()
        descended, limit = self.best, self.counter.steps + self.budget
        convex = self._convex_branches()
        share = limit if convex else limit - self.budget // 2
        exhausted = self.branch(x, share, prune=convex or problem.t > _FEW_PAIRS) and convex
        rng = np.random.default_rng(self.options.seed)
        for k in range(self.options.restarts):
            spent = self.counter.steps >= limit and not self._may_overrun
            if spent or (exhausted and self.solved):
                break
            centre = self.best.x if self.solved and k % 2 else x
            point = self._random_point(centre, _SPREADS[k % len(_SPREADS)], rng)
            rho = _PENALTIES[k % len(_PENALTIES)]
            self.keep_if_best("local", self.local.solve(self.open, point, rho=rho))
            if not exhausted:
                self.branch(point, min(limit, self.counter.steps + self.budget // 10), prune=True)
        if self.best is not descended:
            self.descend()

    def keep_if_best(self, kind: str, found: LocalResult) -> bool:
        """Keep a solve of the whole problem if it is the best so far."""
        found, given = self._within_domain(found), self.given
        infeasibility = given.infeasibility(found.x)
        if found.status == Status.CONVERGED:
            # What is gained by using up the tolerance on the constraints is no improvement.
            value = found.objective + 4 * found.gain(given)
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

    def branch(self, x: Floats, limit: int, prune: bool) -> bool:
        """Depth-first branch and bound over the pairs. True if the whole tree was settled.

        The bounds come from local solves, so they are exact only where the branches are convex.
        """
        problem, complete = self.problem, True
        root = np.full(problem.t, Side.RELAXED)
        stack = [(root, LocalResult(x, self.start.y, -math.inf, Status.STALLED))]
        while stack and (self.counter.steps < limit or self._may_overrun):
            sides, parent = stack.pop()
            cutoff = self.cutoff if prune else math.inf
            if parent.objective >= cutoff:
                continue
            node = self.local.solve(sides, parent.x, parent.y, cutoff=cutoff)
            settled, empty = node.status == Status.CONVERGED, node.status == Status.INFEASIBLE
            if (empty and prune) or (settled and node.objective >= cutoff):
                continue
            rows = Units.near(problem, node.x).rows
            _, _, G, H = problem.split(problem.constraints(node.x) / rows)
            overlap = np.where(sides == Side.RELAXED, np.fmax(np.minimum(G, H), 0), -1)
            worst = overlap.max(initial=-1)
            leaf = worst < 0
            promising = not empty and (not settled or node.objective < self.cutoff)
            if promising and (leaf or (settled and worst <= 1e-7)):
                self.release_pairs("branch", node)
            elif settled and sides is root and (x is self.start.x or not self.solved):
                self.release_pairs("homotopy", separate_pairs(self.local, node))
            if leaf:
                complete &= settled or empty
                continue
            i = int(np.argmax(overlap))
            order = (Side.H_ZERO, Side.G_ZERO) if G[i] < H[i] else (Side.G_ZERO, Side.H_ZERO)
            pair, start = np.arange(problem.t) == i, node if settled else parent
            stack += [(np.where(pair, side, sides), start) for side in order]
        return complete and not stack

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
