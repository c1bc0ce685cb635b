"""How a study gets from one mesh to the next, and where it ends."""

from dataclasses import dataclass
from typing import Any, Self

from ioc_fem.checks import one_of, positive, whole
from ioc_fem.errors import InputError
from ioc_fem.estimation.marking import GROWTH, adapted, with_set_edges
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.model.assembly import beyond_paper
from ioc_fem.model.problem import Problem
from ioc_fem.model.statement import is_tied
from ioc_fem.operators.parabolic import Parabolic, refuse_too_large
from ioc_fem.readers.limits import check_cells
from ioc_fem.results.result import Result

LEVELS = 4  # of a uniform study, if nothing else ends it
# By dimension, without levels or max_cells; but a larger mesh still gets a second level. More
# intervals would be so short that rounding exceeds the tolerance.
MOST_CELLS = {1: 30_000, 2: 100_000, 3: 100_000}
FOCUSES = ("objective", "sets")


@dataclass(frozen=True)
class Schedule:
    levels: int | None
    max_cells: int | None
    target: float | None
    adaptive: bool
    focus: str

    @classmethod
    def given(cls, levels: Any, max_cells: Any, target: Any, adaptive: Any, focus: Any) -> Self:
        adaptive = bool(one_of(adaptive, "adaptive", (True, False)))
        if one_of(focus, "focus", FOCUSES) != FOCUSES[0] and not adaptive:
            raise InputError("steers local refinement, so it needs an adaptive study", key="focus")
        if levels is None and max_cells is None and target is None and not adaptive:
            levels = LEVELS
        return cls(
            None if levels is None else whole(levels, "levels"),
            None if max_cells is None else whole(max_cells, "max_cells"),
            None if target is None else positive(target, "target"),
            adaptive,
            focus,
        )

    @property
    def fixed(self) -> int | None:
        """The number of levels, if nothing can end a chain before."""
        return self.levels if self.max_cells is None and self.target is None else None

    @property
    def led(self) -> bool:
        """Whether the meshes depend on the solution, so that random starts must follow start 0."""
        return self.adaptive or self.target is not None

    def check(self, problem: Problem) -> None:
        """Refuse a problem that cannot run to the end."""
        mesh, cells = problem.mesh, len(problem.mesh.cells)
        if self.max_cells is not None and self.max_cells < cells:
            cause = f"is {self.max_cells:,}, but the problem's own mesh has {cells:,} cells"
            raise InputError(cause, key="max_cells")
        if self.led and is_tied(problem):
            problem.refined(1, "adaptive" if self.adaptive else "target")
        if self.led and (unknown := beyond_paper(problem)):
            cause = f"needs the error estimate, which is not covered for {unknown}"
            raise InputError(
                f"{cause}; refine uniformly, by levels",
                key="adaptive" if self.adaptive else "target",
            )
        ends = [self.max_cells] if self.max_cells else []
        ends += [cells * self._growth(mesh) ** min(self.levels - 1, 64)] if self.levels else []
        if ends:
            check_cells(min(ends), "max_cells" if min(ends) == self.max_cells else "levels")
        if self.fixed and isinstance(problem.operator, Parabolic):
            refuse_too_large(problem.operator, mesh, self.fixed - 1, "levels")

    def goes_on(self, first: Mesh, level: int, cells: int, estimate: float | None) -> bool:
        """Whether there is a level after this one, in a chain that began on the `first` mesh."""
        if self.levels is not None and level + 1 >= self.levels:
            return False
        if self.target is not None and estimate is not None and estimate <= self.target:
            return False
        growth = self._growth(first)
        if self.max_cells is None:
            return bool(self.levels) or not level or growth * cells <= MOST_CELLS[first.dimension]
        return growth * cells <= self.max_cells

    def next_mesh(self, mesh: Mesh, result: Result) -> Mesh:
        """`mesh` is that of the `result`, but knows where it came from."""
        assert result.eta is not None
        sets = self.focus == "sets"
        return adapted(
            mesh, with_set_edges(mesh, result.eta, result.verdict) if sets else result.eta
        )

    def _growth(self, mesh: Mesh) -> int:
        return GROWTH if self.adaptive else int(2**mesh.dimension)
