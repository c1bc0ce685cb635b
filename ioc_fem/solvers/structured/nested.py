"""Solve on the coarsest mesh from a cold start, and on each finer one from the one before."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from ioc_fem.errors import LinearSolveError
from ioc_fem.problem.kktr import KKTR
from ioc_fem.problem.problem import Problem
from ioc_fem.solvers.run import Monitor, OutOfTime, Run, Status
from ioc_fem.solvers.structured.cold import from_active, from_both, from_inactive
from ioc_fem.solvers.structured.hierarchy import hierarchy
from ioc_fem.solvers.structured.kinks import kink_newton
from ioc_fem.solvers.structured.lagrangian import warm_lagrangian
from ioc_fem.solvers.structured.level import Level
from ioc_fem.solvers.structured.starts import Start


def solve(
    problem: Problem,
    kktr: KKTR,
    monitor: Monitor,
    guess: Start | None = None,
    seed: int | None = None,
) -> Run:
    """Find an M-stationary point.

    From a `guess` on the problem's own mesh the method descends. `seed` asks for a random start.
    """
    tolerance, status = problem.solver.tolerance, Status.STALLED
    random = None if seed is None else np.random.default_rng(seed)
    level = None
    with np.errstate(all="ignore"):  # a step that overflows is caught by the residual checks
        try:
            levels = [kktr] if guess else hierarchy(problem, kktr, monitor)
            while levels:
                current = levels.pop()  # so that a solved level's memory is freed
                guess = level.guess() if level else guess
                methods = _methods(guess, current, random is not None)
                guess = guess.on(current) if guess else Start.cold(current, random)
                level = Level(current, monitor, guess, tolerance if current is kktr else None)
                for method in methods:
                    with suppress(LinearSolveError):
                        method(level)
                    if level.best.solved:
                        break
        except OutOfTime:
            status = Status.TIME_LIMIT
        except KeyboardInterrupt:
            status = Status.INTERRUPTED
        if level is None or level.kktr is not kktr:
            guess = level.guess() if level else guess
            level = Level(kktr, monitor, guess.on(kktr) if guess else Start.cold(kktr), tolerance)
        point = level.best_point()
    if level.best.error <= tolerance:
        status = Status.CONVERGED
    return Run(point, status, tuple(monitor.history))


def _methods(guess: Start | None, kktr: KKTR, random: bool) -> list[Callable[[Level], None]]:
    """The quickest method that fits the start, followed by ever safer ones."""
    if guess is None:
        return [warm_lagrangian, from_both] if random else [from_both]
    if guess.mesh.same_as(kktr.spaces.mesh):
        return [partial(warm_lagrangian, stiffness=1e4), kink_newton, from_inactive, from_active]
    return [kink_newton, warm_lagrangian, from_inactive, from_active]
