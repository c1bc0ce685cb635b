"""Which of a run's iterates is the best, for a run that does not converge."""

from collections.abc import Callable
from math import isfinite

from ioc_fem.arrays import Floats
from ioc_fem.clock import Monitor
from ioc_fem.mpcc.problem import MPCC
from ioc_fem.mpcc.result import Step

FEASIBLE = 1e-8  # violations up to here are equally good, unless the start does better
_ROUNDING = 1e-12


class BestMonitor(Monitor[Step]):
    """Also keeps the best iterate: the most feasible, and of feasible ones that with the least f.

    The start is the first candidate. A solution beats every point that has not converged.
    Iterates of a `StandardForm` are judged on the problem as it was given.
    """

    def __init__(
        self,
        problem: MPCC,
        start: tuple[Floats, Floats],
        time_limit: float | None,
        progress: Callable[[Step], None] | None,
    ) -> None:
        super().__init__(time_limit, progress)
        self._problem, self.best, self._solved = problem, start, False
        self.start_violation = max(problem.infeasibility(start[0][: problem.n]), _ROUNDING)
        self._best_rank = self._rank(start[0])

    def consider(self, x: Floats, y: Floats, solution: bool = False) -> None:
        """Keep an iterate unless it is worse. Each `solution` must improve on the one before."""
        if solution:
            self.best, self._solved = (x, y), True
        elif not self._solved and isfinite(sum(rank := self._rank(x))) and rank <= self._best_rank:
            self.best, self._best_rank = (x, y), rank

    def _rank(self, x: Floats) -> tuple[float, float]:
        floor, x = min(FEASIBLE, self.start_violation), x[: self._problem.n]
        return max(self._problem.infeasibility(x), floor), self._problem.objective(x)
