"""One run of a study. It reads no file and writes none, so that it can run anywhere."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ioc_fem.api import solve
from ioc_fem.clock import timed
from ioc_fem.convergence.finished_run import Finished, change, least_norm, measure
from ioc_fem.convergence.norms import Exact
from ioc_fem.errors import InputError, LinearSolveError
from ioc_fem.fem.fields import CellValues
from ioc_fem.fem.quadrature import sample
from ioc_fem.linalg.threads import single_thread
from ioc_fem.pipeline import solve_assembled
from ioc_fem.postprocess.result import Result
from ioc_fem.problem.kktr import KKTR, discretise
from ioc_fem.problem.problem import Problem
from ioc_fem.solvers.run import Status
from ioc_fem.studies.fingerprint import fingerprint
from ioc_fem.studies.plan import Chain, Failure
from ioc_fem.studies.warned import caught

SHAKE = 0.5  # the noise of a random start, relative to the size of the multipliers


@dataclass(frozen=True, eq=False)
class Task:
    chain: Chain
    exact: Mapping[str, Any]
    certify: bool
    level: int = 0
    previous: Finished | None = None  # the level before
    saved: str | None = None  # the key of the run that is saved in this one's place
    kktr: KKTR | None = None  # if this level is assembled already
    retry: bool = False  # its first process died

    def __call__(self) -> tuple[Finished | Failure | None, list[str]]:
        """The outcome, or None if the saved run has the same inputs; and the warnings."""
        if isinstance(self.chain.problem, Failure):
            return self.chain.problem, []
        warned: list[str] = []
        try:
            # One thread, since the order of a sum must not depend on the machine.
            with single_thread(), caught(warned):
                outcome: Finished | Failure | None = self._run(self.chain.problem, warned)
        except Exception as error:  # users' own code runs here
            outcome = Failure.of(error)
        return outcome, list(dict.fromkeys(warned))

    def _run(self, problem: Problem, warned: list[str]) -> Finished | None:
        exact, previous = Exact.given(self.exact, problem.mesh), self.previous
        if self.level:
            coarse = problem.refined(self.level - 1, "levels")
            problem = coarse.refined(1, "levels")
            if previous:  # the same start, whether it was read back or not
                previous = replace(previous, result=replace(previous.result, problem=coarse))
        seconds: dict[str, float] = {}
        with timed(seconds, "assemble"):
            kktr = self.kktr or discretise(problem)
        warned += kktr.S.warnings
        key = fingerprint(problem, kktr, exact, previous, self.chain.seed, self.certify)
        if key == self.saved:
            return None
        result = self._solved(problem, kktr, previous.result if previous else None)
        result = replace(result, seconds={**result.seconds, **seconds})
        if result.status != Status.CONVERGED:
            return Finished(key, measure(kktr.spaces, result, None), result, None)
        least = None
        with suppress(LinearSolveError, InputError, MemoryError):  # the solution still counts
            least = least_norm(kktr, result)
        run = Finished(key, measure(kktr.spaces, result, least), result, least)
        run.measured["exact"] = exact.errors(kktr.spaces, result, result.objective)
        if previous and previous.result.status == Status.CONVERGED:
            run.measured["change"] = change(kktr.spaces, previous, run)
        return run

    def _solved(self, problem: Problem, kktr: KKTR, start: Result | None) -> Result:
        seed = self.chain.seed
        if seed is not None and problem.solver.method == "auto":
            # `auto` forgets a smooth start, and local minima differ in single cells of the free
            # boundary. So each level goes by way of a problem with white noise in ζ.
            start = start or _uninterrupted(solve_assembled(problem, kktr, seed=seed))
            noise = np.random.RandomState([seed, self.level]).standard_normal(len(kktr.u_a))
            size = SHAKE * start.scales.dual
            zeta = sample(problem.zeta, kktr.spaces, "upper.zeta").means()
            shaken = replace(problem, zeta=CellValues(problem.mesh, zeta + size * noise))
            start = _uninterrupted(solve(shaken, start=start, tolerance=1e-4))
        seed = seed if start is None else None
        return _uninterrupted(solve_assembled(problem, kktr, self.certify, start, seed))


def _uninterrupted(result: Result) -> Result:
    """`solve` answers Ctrl-C with its best iterate; a study has to stop."""
    if result.status == Status.INTERRUPTED:
        raise KeyboardInterrupt
    return result
