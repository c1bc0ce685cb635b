"""One run of a study. It reads no file and writes none, so that it can run anywhere."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.clock import timed
from ioc_fem.convergence.finished_run import Finished, change, least_norm, measure
from ioc_fem.convergence.norms import Exact
from ioc_fem.convergence.rows import Row
from ioc_fem.errors import InputError, LinearSolveError
from ioc_fem.estimation.estimate import Estimate
from ioc_fem.estimation.marking import lasting_error
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.geometry.transfer import Transfer
from ioc_fem.inference.solving import posed, solve_posed
from ioc_fem.linalg.threads import single_thread
from ioc_fem.model.assembly import Model, assemble
from ioc_fem.model.problem import Problem
from ioc_fem.operators.parabolic import Parabolic
from ioc_fem.readers.unknown import unknowns_of
from ioc_fem.results.result import Result
from ioc_fem.solvers.run import Status
from ioc_fem.studies.fingerprint import fingerprint
from ioc_fem.studies.plan import Chain, Failure
from ioc_fem.studies.warned import caught

# The estimate's mesh takes 0.5 kB for each of its cells. Beyond this many, a uniform
# study takes a quarter of the level before's estimate instead.
MOST_FINE_CELLS = 2**21


@dataclass(frozen=True, eq=False)
class Assembly:
    model: Model[Problem]
    warned: Sequence[str] = ()
    seconds: float = 0.0

    @classmethod
    def of(cls, problem: Problem, warned: list[str]) -> Self:
        seconds: dict[str, float] = {}
        with timed(seconds, "assemble"), caught(warned):
            model = posed(problem)
        return cls(model, warned, seconds["assemble"])


@dataclass(frozen=True, eq=False)
class Task:
    chain: Chain
    exact: Mapping[str, Any]
    certify: bool
    thorough: bool = False  # the estimate steers the study, so it is worth its full cost
    level: int = 0
    previous: Finished | None = None  # the level before
    saved: str | None = None  # the key of the run that is saved in this one's place
    assembly: Assembly | None = None  # if this level is assembled already
    # A place for the next level, if that is sure to run in this process. The estimate assembles it.
    ahead: list[Assembly] | None = None
    retry: bool = False  # its first process died
    meshes: tuple[Mesh, ...] = ()  # of an adaptive chain, by level
    failure: Failure | None = None  # why this level has no mesh

    def __call__(self) -> tuple[Finished | Failure | None, list[str]]:
        """The outcome, or None if the saved run has the same inputs; and the warnings."""
        if isinstance(self.chain.problem, Failure):
            return self.chain.problem, []
        if self.failure:
            return self.failure, []
        warned: list[str] = []
        try:
            # One thread, since the order of a sum must not depend on the machine.
            with single_thread(), caught(warned):
                outcome: Finished | Failure | None = self._run(self.chain.problem, warned)
        except Exception as error:  # users' own code runs here
            outcome = Failure.of(error)
        return outcome, list(dict.fromkeys(warned))

    def accepts(self, saved: Finished) -> bool:
        """Whether a saved run would do, if its inputs are the same."""
        spared = saved.result.eta is None or saved.measured.get("without_operator") == "spared"
        return saved.result.status == Status.CONVERGED and not (self.thorough and spared)

    def _run(self, problem: Problem, warned: list[str]) -> Finished | None:
        first, previous = problem, self.previous
        if self.level and problem.beta == "auto":  # all levels solve the problem of level 0
            chosen = previous.result if previous else solve_posed(posed(problem))
            problem = replace(problem, beta=chosen.beta)
        if previous:  # each level descends from the parameters of the one before
            found = unknowns_of(previous.result.problem.parameters)
            problem = replace(problem, parameters=found) if found else problem
        if self.assembly:
            problem = self.assembly.model.problem
        elif self.level:
            coarse, problem = self._last_two(problem)
            if previous:  # the same start, whether it was read back or not
                previous = replace(previous, result=replace(previous.result, problem=coarse))
        exact = replace(Exact.given(self.exact, first), state_mesh=problem.state_mesh)
        assembly = self.assembly or Assembly.of(problem, warned)
        model, seconds = assembly.model, {"assemble": assembly.seconds}
        warned += [*assembly.warned, *model.warnings]
        key = fingerprint(model, exact, previous, self.chain.seed, self.certify)
        if key == self.saved:
            return None
        start = previous.result if previous else None
        result = solve_posed(model, self.certify, start, self.chain.seed)
        model = assemble(result.problem) if result.parameters else model.changed(result.beta)
        warned += result.warnings
        if result.status == Status.INTERRUPTED:  # a solve keeps its best iterate; a study must stop
            raise KeyboardInterrupt
        with timed(seconds, "estimate"), caught([]):  # warnings would be about another mesh
            eta, remarks = self._indicator(result, model, previous)
        warned += lasting_error(result.mesh, eta) if self.meshes and eta is not None else ()
        result = replace(result, eta=eta, seconds={**result.seconds, **seconds})
        if result.status != Status.CONVERGED:
            return Finished(key, measure(model.layout.spaces, result, None) | remarks, result, None)
        least = None
        with suppress(LinearSolveError, InputError, MemoryError):  # the solution still counts
            least = least_norm(model, result)
        run = Finished(key, measure(model.layout.spaces, result, least) | remarks, result, least)
        run.measured["exact"] = exact.errors(model.layout.spaces, result)
        if previous and previous.result.status == Status.CONVERGED:
            run.measured["change"] = change(model.layout.spaces, previous, run)
        return run

    def _indicator(
        self, result: Result, model: Model[Problem], previous: Finished | None
    ) -> tuple[Floats | None, Row]:
        """With what it leaves out, or why there is none. The solution still counts then."""
        mesh = result.mesh
        if model.kktr.beyond_paper:
            return None, {"no_estimate": f"not covered, for {model.kktr.beyond_paper}"}
        if not self.meshes and len(mesh.cells) << mesh.dimension > MOST_FINE_CELLS:
            if previous is None or (before := previous.result.eta) is None:
                return None, {"no_estimate": "the mesh is too large"}
            eta = Transfer(previous.result.mesh, mesh).cell_values(before) / 2**mesh.dimension
            return eta / 4, {"without_operator": previous.measured.get("without_operator")}
        try:
            estimate = Estimate.of(model, result, self.thorough, self._next_level(model.problem))
        except Exception as error:  # users' own code runs here, on a mesh that it need not know
            return None, {"no_estimate": Failure.of(error).reason}
        if not np.isfinite(eta := estimate.eta).all():
            return None, {"no_estimate": "it is not finite"}
        why = "too large" if self.thorough else "spared"
        return eta, {} if estimate.whole else {"without_operator": why}

    def _next_level(self, problem: Problem) -> Model[Problem] | None:
        """That of a problem in time has more steps than the estimate's."""
        if self.ahead is None or isinstance(problem.operator, Parabolic):
            return None
        with suppress(Exception):  # the next level will tell of it
            self.ahead.append(Assembly.of(_finer(problem, 1), []))
        return self.ahead[0].model if self.ahead else None

    def _last_two(self, problem: Problem) -> tuple[Problem, Problem]:
        """The problem on the level before, and on this one."""
        if self.meshes:
            coarse, fine = self.meshes[self.level - 1 : self.level + 1]
            return replace(problem, mesh=coarse), replace(problem, mesh=fine)
        before = _finer(problem, self.level - 1)
        return before, _finer(before, 1)


def _finer(problem: Problem, times: int) -> Problem:
    """Steps in time are halved with the edges."""
    problem = problem.refined(times, "levels")
    if not isinstance(operator := problem.operator, Parabolic):
        return problem
    steps, cases = int(operator.steps) << times, copy(problem.cases)
    assert isinstance(cases, dict)
    for name in (name for name in cases if "operator" in cases[name]):
        own = cases[name]["operator"]
        own = own | {"steps": steps} if isinstance(own, dict) else replace(own, steps=steps)
        cases[name] = cases[name] | {"operator": own}
    return replace(problem, operator=replace(operator, steps=steps), cases=cases)
