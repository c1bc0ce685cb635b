"""`solve`, and the `Solution` that ties solving, judging, plotting and saving together."""

import os
import warnings
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from ioc_fem.checks import one_of, whole
from ioc_fem.clock import Deadline, timed
from ioc_fem.errors import InputError
from ioc_fem.executors import HERE, executor
from ioc_fem.geometry.components import alike
from ioc_fem.inference.solving import posed, solve_posed
from ioc_fem.linalg.threads import single_thread
from ioc_fem.model.problem import Problem
from ioc_fem.notebook import live_line
from ioc_fem.results.result import Result
from ioc_fem.solvers.run import Progress


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Result):
    """The w that was found, with its control u, its fit, its multipliers and its verdict.

    u: the control, with a value per cell.
    w: the reference control, with a value per vertex.
    xi: ξ, the lower level's multiplier of u ≥ u_a, per cell.
    p: the adjoint, per cell.
    mu: μ, the multiplier of u ≥ u_a, per cell.
    nu: ν, the multiplier of ξ ≥ 0, per cell.
    lam: λ, the multiplier of w ≥ w_a, per vertex.
    problem: what was solved.
    status: equal to its string, such as "converged", "time_limit" or "stalled".
    objective: the upper level's.
    residuals: by name, and their `largest`.
    scales: what the residuals are relative to.
    verdict: the active sets and what was proved; see also `stationarity` and `lower_bound`.
    iterations: the steps on the problem's own mesh.
    seconds: of each phase.
    history: the steps on all meshes.
    state: Su as a field, where it is a function; `y` has its values.
    beta_choice: the `trials` behind `beta`, if that was "auto".
    warnings: what the operator warned of on this mesh, and signs that the model does not fit.
    readings: the state, if it is a list of numbers and y_o is given.
    y_o: that observation, in the form of `state` or of `readings`.
    eta: in a study, each cell's share of the estimated error of the objective.
    fitted: the model's values at the measurements, by set; `fits` compares them.
    observations: what it was fitted to, on its mesh; for internal use.
    outcomes: likewise, for each case.
    parameters: the unknown ones by name, each with its `value`, `standard_error`, `correlations`
        and `profile`.
    parameter_search: its `solves`, the values that were `skipped`, and the `minima` that it met.
    part: the name of the case, if this comes from `case`.
    predicted: whether this comes from `predict`.
    error_bars: if they were asked for, with `w_low`, `w_high`, `u_low` and `u_high`; those of a
        prediction also have `y_low` and `y_high`.

    It also has `beta`, `misfit`, `misfit_y`, `norm_grad_w`, the data's `evidence` of w, and the
    `units` of the data's headers, as in `units("w")`. With `cases`, the values per cell have a
    row for each.

    >>> round(solve(load("paper-1")).objective, 6)
    2.0
    """

    def summary(self) -> str:
        """The text that the command `solve` prints: w, the fit and the uncertainty in plain words,
        then the data that was used, and the verdicts.

        >>> "consistent with" in solve(load("probes", {"upper.beta": 20})).summary()
        True
        """
        from ioc_fem.results.summary import as_text

        return as_text(self)

    def plot(self, what: str | None = None, ax: Any = None, **options: Any) -> Any:
        """Draw with Matplotlib.

        what: the name of one figure, such as "w"; by default all fields.
        ax: the axes to draw into; by default a new figure.
        options: those of the figure, such as the slice of a 3D mesh; `case` and `component`.
        """
        from ioc_fem.plots.result_figures import plot

        return plot(self, what, ax, **options)

    @single_thread()
    def predict(
        self, overrides: Mapping[str, Any] | None = None, *, case: str | None = None, **data: Any
    ) -> "Solution":
        """Solve the lower level of a new run, with this solution's w and parameters.

        The old observations are left out. For new ones, the result has `fits`, `misfit` and
        `misfit_y`, which say how well they were predicted.

        overrides: how the run differs, by keys such as "lower.y_d" or "upper.measurements.new".
        case: the name of the case that it starts from; by default, from the problem's own keys.
        data: further changes, by the arguments of `Problem`.

        >>> learnt = solve(load("poisson", {"mesh.divisions": 8}))
        >>> float(learnt.predict(u_b=0.5).u.max())
        0.5
        """
        from ioc_fem.inference.prediction import new_run, predicted

        if not isinstance(overrides, Mapping | None):
            raise InputError('expected keys with values, as in {"lower.y_d": 1}', key="overrides")
        return Solution(**vars(predicted(self, new_run(self, {**(overrides or {}), **data}, case))))

    @single_thread()
    def with_error_bars(
        self,
        seed: int = 0,
        *,
        progress: Progress | None = None,
        jobs: int = 1,
        scheduler: Any = None,
    ) -> "Solution":
        """This solution with pointwise 95 % intervals of w and u. An open end is infinite.

        seed: of the random draws.
        progress: as for `solve`.
        jobs: likewise.
        scheduler: likewise.

        >>> found = solve(load("measured", {"mesh.divisions": 8})).with_error_bars()
        >>> bool((found.error_bars.w_high >= found.w).all())
        True
        """
        from ioc_fem.inference.error_bars import with_error_bars

        seed = whole(seed, "seed", least=0)
        with executor(jobs, scheduler, warnings.warn) as workers, live_line() as line:
            found = with_error_bars(self, seed, workers, progress or line, Deadline())
        for text in found.error_bars.warnings if found.error_bars else ():
            warnings.warn(text, stacklevel=3)
        return Solution(**vars(found))

    def save(
        self, folder: str | os.PathLike[str], *, plots: bool = True, operator: bool = True
    ) -> Path | None:
        """Write a result folder. If it held a result already, returns where that one was moved.

        folder: its path.
        plots: whether the folder and its report get figures.
        operator: False leaves out the matrix of an operator that offers only products. The folder
            can then be opened and plotted, but not checked.
        """
        from ioc_fem.files.folder import save
        from ioc_fem.plots.result_report import write_report

        if self.part is not None:  # its w is stationary only together with the other cases
            raise InputError("is one part of a solution; save the whole", key=f"case {self.part}")
        return save(self, folder, partial(write_report, self, figures=plots), operator)


def load(source: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Problem:
    """Read a problem.

    source: the path of a problem file, or the name of a shipped example.
    overrides: maps "table.key" to a new value.

    >>> load("saddle", {"lower.alpha": 0.1}).alpha
    0.1
    """
    from ioc_fem.files import problem_file

    problem = problem_file.load(source, overrides)
    if problem.origin and (read := problem.origin.mesh.source) is not None:
        for warning in read.warnings:
            warnings.warn(f"{source}: mesh.file: {warning}", stacklevel=2)
    return problem


def load_solution(folder: str | os.PathLike[str]) -> Solution:
    """Open a result folder, as it was saved.

    folder: written by `Solution.save` or by the command `solve`.

    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     solve(load("paper-1")).save(f"{folder}/out", plots=False)
    ...     print(load_solution(f"{folder}/out").status)
    converged
    """
    from ioc_fem.files.folder import read

    return Solution(**vars(read(folder)))


@single_thread()
def solve(
    problem: Problem,
    *,
    method: str | None = None,
    tolerance: float | None = None,
    time_limit: float | None = None,
    certify: bool = False,
    error_bars: bool = False,
    start: Result | None = None,
    seed: int | None = None,
    progress: Progress | None = None,
    jobs: int = 1,
    scheduler: Any = None,
) -> Solution:
    """Find the w that explains the problem's observation, and judge the answer.

    Look at the result's `status` first: `converged` means that the residuals of the returned fields
    meet the tolerance. A time limit or Ctrl-C ends the solve with the best feasible point.

    problem: a `Problem`, built in Python or read by `load`.
    method: "auto", or the paper's "alm", "newton" or "alm-newton".
    tolerance: on the relative residuals.
    time_limit: in seconds. These three default to the problem's `solver`: auto, 1e-8 and none.
    certify: decide stationarity over all multipliers, descend where that fails, bound the
        global minimum, and try more starts if that bound is far.
    error_bars: add pointwise 95 % intervals of w and u, as `Solution.with_error_bars` does.
    start: a solution on any mesh of the same domain. From the problem's own mesh it only descends,
        and so it does from the start's values of unknown parameters.
    seed: a whole number, to descend from a random start instead.
    progress: called with each step, which has `cells`, `kind`, `residual` and `objective`.
        By default, a slow solve in a notebook shows its steps there.
    jobs: how many local processes search for unknown parameters, or draw error bars.
    scheduler: the address or the client of a Dask cluster, in place of `jobs`.

    >>> from ioc_fem import operators, shape
    >>> problem = Problem(shape("rectangle", 8), operators.Poisson(), alpha=0.01, beta=1e-3, u_o=1)
    >>> solution = solve(problem)
    >>> print(solution.status, solution.stationarity.M, solution.w.shape)
    converged True (81,)
    """
    if not isinstance(problem, Problem):
        raise InputError(f"expected a Problem, got {type(problem).__name__}; `load` reads a file")
    if start is not None:
        if not isinstance(start, Result) or start.problem.mesh.dimension != problem.mesh.dimension:
            raise InputError("expected a solution on a mesh of the same domain", key="start")
        if not alike(start.mesh, problem.control_mesh):
            raise InputError("its control lives on another kind of set", key="start")
        if seed is not None:
            raise InputError("give either start or seed, not both")
    seed = None if seed is None else whole(seed, "seed", least=0)
    given: dict[str, Any] = {"method": method, "tolerance": tolerance, "time_limit": time_limit}
    settings = replace(problem.solver, **{k: v for k, v in given.items() if v is not None})
    problem = replace(problem, solver=settings)
    seconds: dict[str, float] = {}
    with timed(seconds, "assemble"):
        model = posed(problem)
    pool = executor(jobs, scheduler, warnings.warn)
    if one_of(error_bars, "error_bars", (True, False)):
        from ioc_fem.inference.error_bars import if_possible, refuse_without_noise

        refuse_without_noise(problem)
    deadline, shared = Deadline.after(settings.time_limit), error_bars or model.layout.conditional
    with pool if shared else nullcontext(HERE) as workers, live_line() as line:
        result = solve_posed(model, certify, start, seed, progress or line, workers)
        result = if_possible(result, workers, progress or line, deadline) if error_bars else result
    for text in result.warnings:
        if text not in model.warnings:  # those were given at once
            warnings.warn(text, stacklevel=3)
    return Solution(**vars(replace(result, seconds={**result.seconds, **seconds})))
