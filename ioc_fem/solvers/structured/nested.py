"""Solve on the coarsest mesh from a cold start, and on each finer one from the one before."""

from dataclasses import replace
from functools import partial

import numpy as np

from ioc_fem.clock import Monitor, OutOfTime
from ioc_fem.problem.coupling import Coupling
from ioc_fem.problem.kktr import KKTR
from ioc_fem.problem.problem import Problem
from ioc_fem.solvers.run import Run, Status, Step
from ioc_fem.solvers.structured import lagrangian, tuning
from ioc_fem.solvers.structured.driver import Driver, Method
from ioc_fem.solvers.structured.hierarchy import hierarchy
from ioc_fem.solvers.structured.kinks import kink_newton
from ioc_fem.solvers.structured.level import Level
from ioc_fem.solvers.structured.starts import Start


def solve(
    problem: Problem,
    kktr: KKTR,
    monitor: Monitor[Step],
    start: Start | None = None,
    seed: int | None = None,
) -> Run:
    """Find an M-stationary point.

    From a `start` on the problem's own mesh the method descends. `seed` asks for a random start.
    """
    tolerance, status = problem.solver.tolerance, Status.STALLED
    random = None if seed is None else np.random.default_rng(seed)
    driver: Driver | None = None

    def driver_on(current: KKTR) -> tuple[Driver, list[Method]]:
        given = driver.level.as_start(driver.best.state) if driver else start
        first = given.on(current) if given else Start.cold(current, random)
        level, rough = Level(Coupling(current, monitor.deadline), first), current is not kktr
        methods = _methods(given, current, random is not None, rough)
        return Driver(level, monitor, tolerance, rough), methods

    with np.errstate(all="ignore"):  # a step that overflows is caught by the residual checks
        try:
            levels = [kktr] if start else hierarchy(problem, kktr, monitor.deadline)
            while levels:
                driver, methods = driver_on(
                    levels.pop()
                )  # so that a solved level's memory is freed
                driver.run(methods)
        except OutOfTime:
            status = Status.TIME_LIMIT
        except KeyboardInterrupt:
            status = Status.INTERRUPTED
        if driver is None or driver.level.kktr is not kktr:
            driver = driver_on(kktr)[0]
        point = driver.point()
    if driver.best.error <= tolerance:
        status = Status.CONVERGED
    return Run(point, status, tuple(monitor.history))


def _methods(start: Start | None, kktr: KKTR, random: bool, rough: bool) -> list[Method]:
    """The quickest method that fits the start, followed by ever safer ones."""
    rtol = tuning.ROUGH_RTOL if rough else tuning.FINAL_RTOL
    warm, descent, inactive, active = (
        Method(name, partial(iterates, rtol=rtol), tuning.ROUGH_LAGRANGIAN)
        for name, iterates in (
            ("the Lagrangian method", lagrangian.from_start),
            ("the descent", partial(lagrangian.from_start, stiffness=tuning.DESCENT_PENALTY)),
            ("the start without bounds", lagrangian.from_inactive),
            ("the start at the bound", lagrangian.from_active),
        )
    )
    newton = Method(
        "Newton's method",
        kink_newton,
        tuning.ROUGH_NEWTON,
        tuning.ROUGH_NEWTON_STEPS,
        tuning.PATIENCE,
    )
    if start is None:
        # Local minima differ mostly in how many cells are active, so these come from opposite ends.
        # If they agree, the second is kept, which has ν = 0 on its biactive cells.
        return [warm, inactive, active] if random else [inactive, replace(active, rival=True)]
    if start.mesh.same_as(kktr.spaces.mesh):
        return [descent, newton, inactive, active]
    return [newton, warm, inactive, active]
