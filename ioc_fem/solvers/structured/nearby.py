"""Many problems close to a solved one, each only as exactly as a start for a finer mesh."""

from ioc_fem.clock import Monitor
from ioc_fem.core.coupling import Coupling
from ioc_fem.core.kktr import KKTR, Point
from ioc_fem.solvers.run import Step
from ioc_fem.solvers.structured.driver import Driver
from ioc_fem.solvers.structured.level import Level
from ioc_fem.solvers.structured.methods import Methods
from ioc_fem.solvers.structured.starts import Start


def nearby(known: Coupling, kktr: KKTR, start: Start, monitor: Monitor[Step]) -> Point | None:
    """None if no method got there. What `known` has found out about T is used again."""
    level = Level(known.moved_to(kktr, monitor.deadline), start)
    driver = Driver(level, monitor, 0.0, True)
    driver.run(Methods(level, rough=True).refine(float("inf")))
    return level.as_start(driver.best.state).point if driver.best.solved else None
