"""One start, carried from the coarsest mesh that it needs up to the problem's own."""

from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.clock import Monitor
from ioc_fem.core.coupling import Coupling
from ioc_fem.core.kktr import Coarser
from ioc_fem.solvers.run import Step
from ioc_fem.solvers.structured import tuning
from ioc_fem.solvers.structured.active_set import tied_cells
from ioc_fem.solvers.structured.driver import Driver, Method
from ioc_fem.solvers.structured.hierarchy import hierarchy
from ioc_fem.solvers.structured.level import Level
from ioc_fem.solvers.structured.methods import Methods
from ioc_fem.solvers.structured.starts import Start


@dataclass(eq=False)
class Attempts:
    """The starts of one solve. Whenever it is stopped, this holds what has been reached."""

    tolerance: float
    own: Coupling  # on the problem's mesh
    monitor: Monitor[Step]
    ended: list[Driver] = field(default_factory=list)  # on the problem's mesh
    running: Driver | None = None  # on any mesh
    levels: int = 1  # in the hierarchy
    ways: list[Coarser] = field(default_factory=list)  # from `running` up, the last one first

    def level(self, start: Start | None = None) -> Level:
        return Level(self.own, start or Start.cold(self.own.kktr))

    def promising(self) -> list[Start]:
        """Where to look for the best w met so far, on the problem's mesh."""
        starts = [start for driver in self.ended for start in driver.promising()]
        if self.running and self.running not in self.ended:
            starts += [reduce(Start.finer, self.ways[::-1], s) for s in self.running.promising()]
        return starts

    def run(self, level: Level, methods: list[Method]) -> Driver:
        rough = level.kktr is not self.own.kktr
        self.running = driver = Driver(level, self.monitor, self.tolerance, rough)
        self.ways = [up for up in self.ways if len(up.sizes.measures) >= len(level.kktr.m)]
        driver.run(methods)
        if not rough:
            self.ended.append(driver)
        return driver

    def nested(self, random: np.random.Generator | None = None) -> None:
        """Search on the coarsest mesh, and refine. With `random`, descend from a random branch."""
        levels, self.ways = hierarchy(self.own.kktr, self.monitor.deadline)
        self.levels, deadline = len(levels), self.monitor.deadline
        below = self._coarsest(Coupling(levels[-1], deadline) if levels[1:] else self.own, random)
        levels.pop()  # here and below, so that a solved level's memory is freed
        while levels:
            kktr, up = levels.pop(), self.ways[-1]
            coupling = Coupling(kktr, deadline) if levels else self.own
            start = below.level.as_start(below.best.state).finer(up)
            coupling.guess_modes(below.level.coupling, up)
            before = below.level.merit(below.best.state)
            del below, up
            below = self.refine(coupling, start, random)
            if coupling.kktr.measured and _rose(below, before):
                again = Methods(below.level, coupling is not self.own).smoothing(warm=True)
                below = _lower(below, self.run(below.level, [again]))

    def _coarsest(self, coupling: Coupling, random: np.random.Generator | None) -> Driver:
        level = Level(coupling, Start.cold(coupling.kktr))
        methods = Methods(level, rough=coupling is not self.own)
        if random:
            first = methods.from_branch(_blobs(level, random) > 0)
            return self.run(level, [first, methods.resumed_lagrangian, *methods.search()])
        found = self.run(level, methods.search())
        if level.kktr.measured:  # each of the two often ends a little lower than the other
            other = replace(methods.homotopy(), budget=tuning.HOMOTOPY_STEPS + tuning.STIFF_STEPS)
            return found if methods.precise else _lower(found, self.run(level, [other]))
        # Where T has negative entries, tied cells may gain by rising together.
        s = found.best.state
        if level.kktr.T.traits.nonnegative or not tied_cells(level, s, found.best.estimate).any():
            return found
        return _lower(found, self.run(level, [methods.unbounded]))

    def refine(
        self, coupling: Coupling, start: Start, random: np.random.Generator | None = None
    ) -> Driver:
        """Take up the homotopy where the start's mesh left it; or perturb it, and descend."""
        kktr, level = coupling.kktr, Level(coupling, start)
        decided = (start.origin or kktr.sizes).decided_stiffness(kktr.beta)
        if random:
            level, decided = perturbed(level, random), np.inf
        return self.run(level, Methods(level, kktr is not self.own.kktr).refine(decided))


def _lower(first: Driver, other: Driver) -> Driver:
    merit = first.level.merit
    return (
        other if other.best.solved and merit(other.best.state) < merit(first.best.state) else first
    )


def _rose(driver: Driver, before: float) -> bool:
    """Whether Newton's method has ended far above the coarser mesh's objective."""
    now = driver.level.merit(driver.best.state)
    return not Methods(driver.level).precise and now > before + tuning.WORSE * abs(before)


def perturbed(level: Level, random: np.random.Generator) -> Level:
    """White noise in the start's w, which moves the cells along the free boundary across it."""
    point, kktr, alpha = level.start.point, level.kktr, level.start.alpha
    size = (
        tuning.PERTURBATION
        * level.scales(level.first).dual
        / level.mean_diagonal
        * level.compliance_w
    )
    noise = size * random.standard_normal(len(size))
    point = replace(point, w=point.w + noise, xi=point.xi - alpha * (kktr.P @ noise))
    return replace(level, start=replace(level.start, point=point))


def _blobs(level: Level, random: np.random.Generator) -> Floats:
    """Random waves on the cells, a few across the domain, around a random level."""
    sizes = level.kktr.sizes
    waves = 2 * np.pi * random.standard_normal((len(sizes.extent), 12)) / sizes.extent[:, None]
    field = np.sin(sizes.centres @ waves + random.uniform(0, 2 * np.pi, 12)).sum(axis=1)
    return np.asarray(field - np.quantile(field, random.uniform(0.1, 0.7)))
