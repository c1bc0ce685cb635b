"""From any `Problem` to its result: the loops that it needs, around one solve."""

import warnings

from ioc_fem.errors import InputError
from ioc_fem.executors import HERE, Executor
from ioc_fem.model.assembly import Model, discretise, warn_of
from ioc_fem.model.cases import in_case
from ioc_fem.model.problem import Problem
from ioc_fem.model.statement import each_case
from ioc_fem.pipeline import solve_assembled
from ioc_fem.readers.unknown import unknowns_of
from ioc_fem.results.result import Result
from ioc_fem.solvers.run import Progress


def posed(problem: Problem) -> Model[Problem]:
    """`discretise`, for a problem that has something to find, and data to find it from."""
    if not unknowns_of(problem.parameters):
        if problem.w is not None:
            raise InputError(
                "is known and so is every parameter, so nothing is left to find. Make one unknown, "
                "as in parameters.a = { between = [0.1, 10] }, or leave lower.w out",
                key="lower.w",
            )
        return discretise(problem)
    from ioc_fem.inference.parameters.space import Space

    names: list[str | None] = [*problem.cases] or [None]
    for name, case in zip(names, each_case(problem), strict=True):
        with in_case(name):
            if all(own is None for own in (case.u_o, case.y_o, case.objective, case.measurements)):
                raise InputError("is missing; give it, or y_o, or measurements", key="upper.u_o")
            if getattr(case.operator, "hides_states", False):
                cause = "was Python code, and is stored for one value of the parameters only"
                raise InputError(f"{cause}; use the original problem in Python", key="operator")
    model = (space := Space(problem)).sound()
    space.refuse_unused(model)
    return warn_of(model)


def solve_posed(
    model: Model[Problem],
    certify: bool = False,
    start: Result | None = None,
    seed: int | None = None,
    progress: Progress | None = None,
    workers: Executor = HERE,
) -> Result:
    if unknowns_of(model.problem.parameters):
        from ioc_fem.inference.parameters import solve_finding_parameters

        result = solve_finding_parameters(model, certify, start, seed, progress, workers)
    elif model.problem.beta == "auto":
        from ioc_fem.inference.auto_beta import solve_choosing_beta

        result = solve_choosing_beta(model, certify, start, seed, progress)
    else:
        result = solve_assembled(model, certify, start, seed, progress)
    if result.beta_choice and result.beta_choice.warning:
        warnings.warn(f'beta = "auto": {result.beta_choice.warning}', stacklevel=4)
    return result
