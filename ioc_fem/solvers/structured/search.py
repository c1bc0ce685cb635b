"""Which starts a solve makes, and which of their results it returns."""

from dataclasses import replace

import numpy as np

from ioc_fem.clock import Deadline, Monitor
from ioc_fem.core.coupling import Coupling
from ioc_fem.core.kktr import KKTR, Point
from ioc_fem.solvers.descent import feasible_point
from ioc_fem.solvers.run import DISTINCT, Run, Status, Step, until_stopped
from ioc_fem.solvers.structured import tuning
from ioc_fem.solvers.structured.driver import Driver, Method
from ioc_fem.solvers.structured.hierarchy import starts_well
from ioc_fem.solvers.structured.level import Level
from ioc_fem.solvers.structured.methods import Methods
from ioc_fem.solvers.structured.nested import Attempts, perturbed
from ioc_fem.solvers.structured.starts import Start


def solve(
    kktr: KKTR,
    tolerance: float,
    monitor: Monitor[Step],
    start: Start | None = None,
    seed: int | None = None,
    known: Coupling | None = None,
) -> Run:
    """Find an M-stationary point, as low as can be.

    From a `start` on the problem's own mesh, and from the random one of a `seed`, it only descends.
    What a `known` problem on that mesh has found out about T is used again.
    """
    own = known.moved_to(kktr, monitor.deadline) if known else Coupling(kktr, monitor.deadline)
    attempts = Attempts(tolerance, own, monitor)

    def work() -> None:
        if seed is not None:
            random = np.random.default_rng([seed, len(kktr.t)])
            attempts.refine(attempts.own, start, random) if start else attempts.nested(random)
            if attempts.ended[0].converged:  # long steps forget which side single cells were on
                attempts.refine(attempts.own, _as_start(attempts.ended.pop()), random)
        elif start and start.origin is None:
            _descend(attempts, start)
        elif start and start.origin and starts_well(start.origin, kktr):
            if _lost_ground(attempts.refine(attempts.own, start), strictly=False):
                _descend(attempts, start)
        else:
            attempts.nested()
            _cheap_starts(attempts, start)

    return _outcome(attempts, until_stopped(work), start)


def search_further(coupling: Coupling, tolerance: float, monitor: Monitor[Step], run: Run) -> Run:
    """More starts for a converged run, within the budget of `tuning`. The result is no higher."""
    kktr = coupling.kktr
    attempts = Attempts(tolerance, coupling.moved_to(kktr, monitor.deadline), monitor)
    start = Start(run.point, kktr.alpha)
    stopped = until_stopped(lambda: _further_starts(attempts, start))
    found = [_objective(driver) for driver in attempts.ended if driver.converged]
    if min(found, default=np.inf) < kktr.objective_at(run.point):
        run = replace(run, point=_lowest(attempts).point())
    status = Status.INTERRUPTED if stopped == Status.INTERRUPTED else run.status
    minima = (*(run.minima or [kktr.objective_at(start.point)]), *found)
    return replace(run, status=status, history=tuple(monitor.history), minima=minima)


def _lost_ground(driver: Driver, *, strictly: bool) -> bool:
    """Whether it has ended above the start, made feasible. The merit is the cheaper test."""
    level, kktr = driver.level, driver.level.kktr
    if not driver.converged:
        return False
    reached = _objective(driver)
    lower = reached - (1e-14 if strictly else tuning.DESCENDING) * abs(reached)
    large = len(kktr.ell) > tuning.SEARCHED_VERTICES
    if (large or not strictly) and not level.merit(level.first) < lower:
        return False
    return kktr.objective_at(feasible_point(kktr, level.start.point)) < lower


def _descend(attempts: Attempts, start: Start) -> None:
    """Newton's method is quick, but may jump uphill; then a method that cannot takes its place."""
    level, kktr = attempts.level(start), attempts.own.kktr
    methods = Methods(level)
    first = [
        methods.newton(),
        methods.smoothing(warm=True) if kktr.measured else methods.resumed_lagrangian,
    ]
    quick = attempts.run(level, first[methods.precise :])
    if not quick.converged or _lost_ground(quick, strictly=True):
        attempts.run(level, methods.descend())
    if not any(driver.best.solved for driver in attempts.ended):
        attempts.run(level, methods.search())


def _cheap_starts(attempts: Attempts, start: Start | None) -> None:
    """Starts beside the homotopy, where they are cheap. They have no fallback."""
    level, kktr = attempts.level(), attempts.own.kktr
    if start is not None:
        given = attempts.level(start)
        attempts.run(given, [Methods(given).newton()])
    soft = level.stiffness < tuning.RESOLVED * kktr.curvature  # so minima are many
    # A heavy state beside u_o holds some cells far more firmly than others, and the path jumps.
    uneven = kktr.c.gamma and kktr.curvature > tuning.HEAVY_STATE * kktr.local_curvature > 0
    if len(kktr.t) <= tuning.TINY_CELLS or (uneven and attempts.levels == 1):
        _further_starts(attempts, None)
    elif attempts.levels == 1 and soft and not (attempts.own.has_states or kktr.measured):
        suggested = Methods(level).from_data()
        attempts.run(level, [replace(suggested, budget=tuning.CHEAP_START_STEPS)])
    if len(kktr.ell) <= tuning.COARSEST_VERTICES and _cases_differ(level):
        on = Methods(level)  # the cases compete for w, so each method has minima that it misses
        if not kktr.measured:
            attempts.run(level, [on.smoothing(warm=False)])
        elif not on.precise:
            attempts.run(level, [replace(on.from_data(), budget=2 * tuning.CHEAP_START_STEPS)])


def _cases_differ(level: Level) -> bool:
    s = level.first
    rows = (level.coupling.by_case(values) for values in (s.u, s.b, s.gradient))
    return any(not np.array_equal(first, own) for first, *others in rows for own in others)


def _further_starts(attempts: Attempts, start: Start | None) -> None:
    """Until the budget is spent, or several in a row have found nothing lower."""
    kktr, history = attempts.own.kktr, attempts.monitor.history
    best = start or _as_start(_lowest(attempts))
    least, fruitless, began = kktr.objective_at(best.point), 0, len(history)
    random, small = np.random.default_rng(0), len(kktr.ell) <= tuning.SEARCHED_VERTICES
    for number in range(tuning.FURTHER_STARTS):
        driver = attempts.run(*_variation(attempts, best, number, random))
        fruitless, before = fruitless + 1, least
        if driver.converged and _objective(driver) < least - 1e-9 * abs(least):
            best, least, fruitless = _as_start(driver), _objective(driver), 0
        if not small and least >= before - DISTINCT * abs(before):  # the next would end alike
            return
        if fruitless == tuning.FRUITLESS_STARTS or len(history) > began + tuning.FURTHER_STEPS:
            return


def _variation(
    attempts: Attempts, best: Start, number: int, random: np.random.Generator
) -> tuple[Level, list[Method]]:
    """In turn: the branch that the data suggests or a random one, the best so far annealed again,
    and a slow homotopy with uneven σ, which a large mesh cannot afford."""
    cold, cells = attempts.level(), len(attempts.own.kktr.t)
    on, small = Methods(cold), len(attempts.own.kktr.ell) <= tuning.SEARCHED_VERTICES
    if number % 3 == 2 and small:
        slow = on.homotopy(tuning.SLOW_GROWTH, random.lognormal(0, 1, cells))
        return cold, [slow, on.resumed_lagrangian]
    if number % 3 == 0 and small:
        return cold, [on.from_branch(random.random(cells) < 0.7) if number else on.from_data()]
    level = perturbed(attempts.level(best), random)
    return level, [Methods(level).newton(0.0, tuning.SLOW_GROWTH)]


def _outcome(attempts: Attempts, stopped: Status | None, start: Start | None) -> Run:
    kktr, history = attempts.own.kktr, tuple(attempts.monitor.history)
    if not any(driver.best.solved for driver in attempts.ended):
        # No start is through: the lowest of the most promising w, with the u that belongs to it.
        points: list[Point] = []
        grace = Deadline.after(max(tuning.GRACE, attempts.monitor.seconds))
        with np.errstate(all="ignore"):
            for guess in (attempts.promising() or [start or Start.cold(kktr)])[::-1]:
                if grace.left or not points:
                    points.insert(0, feasible_point(kktr, guess.for_problem(kktr), grace))
        point = min(points, key=lambda point: np.nan_to_num(kktr.objective_at(point), nan=np.inf))
        return Run(point, stopped or Status.STALLED, history)
    driver = _lowest(attempts)
    minima = tuple(_objective(driver) for driver in attempts.ended if driver.converged)
    status = Status.CONVERGED if driver.converged else Status.STALLED
    status = Status.INTERRUPTED if stopped == Status.INTERRUPTED else status
    rounding = None if driver.converged else attempts.own.stiffness
    return Run(driver.point(), status, history, minima, rounding, attempts.own)


def _lowest(attempts: Attempts) -> Driver:
    """The first of the drivers that got furthest, unless a later one is lower beyond rounding."""
    best, *others = sorted(attempts.ended, key=lambda d: (not d.converged, not d.best.solved))
    for other in others:
        alike = other.best.solved and other.converged == best.converged
        if alike and _objective(other) < _objective(best) - 1e-13 * abs(_objective(best)):
            best = other
    return best


def _objective(driver: Driver) -> float:
    return driver.level.kktr.objective_at(driver.point())


def _as_start(driver: Driver) -> Start:
    return Start(driver.point(), driver.level.kktr.alpha)
