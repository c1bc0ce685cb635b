"""A new run of the controller, with the w and the parameters that were found."""

import warnings
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

from ioc_fem.datum import data_of
from ioc_fem.errors import InputError
from ioc_fem.fem.fields import Field
from ioc_fem.model.assembly import discretise, with_parameters
from ioc_fem.model.changes import changed, path_of, spelt
from ioc_fem.model.problem import Problem
from ioc_fem.model.statement import each_case
from ioc_fem.pipeline import solve_assembled
from ioc_fem.readers.text import canonical
from ioc_fem.readers.unknown import unknowns_of
from ioc_fem.results.result import Result
from ioc_fem.solvers.run import Status


def new_run(result: Result, overrides: Mapping[str, Any], case: str | None) -> Problem:
    """The result's problem or one of its cases, without its observations and its prior."""
    kept = sets_kept(result.problem, overrides, case)
    problem = result.problem if case is None else result.problem.case(case)
    sets = {k: v for k, v in (problem.measurements or {}).items() if canonical(k) in kept}
    plain: dict[str, Any] = {
        entry.name: entry.default for entry in data_of(problem) if entry.table == "upper"
    }
    plain |= {"measurements": sets, "cases": {}, "w": result.field("w")}
    return changed(replace(problem, **plain), {**keys_of_cases(problem, kept), **overrides})


def keys_of_cases(problem: Problem, kept: Collection[str]) -> dict[str, Any]:
    """For the kept sets that only the cases have: the keys on which they agree."""
    found: dict[str, list[Any]] = {}
    for case in each_case(problem):
        for name, own in (case.measurements or {}).items():
            if canonical(name) in kept and name not in (problem.measurements or {}):
                found.setdefault(name, []).append(own.given)
    return {
        f"upper.measurements.{name}.{key}": value
        for name, each in found.items()
        for key, value in each[0].items()
        if isinstance(value, str | int | float) and all(own.get(key) == value for own in each)
    }


def sets_kept(problem: Problem, overrides: Iterable[str], case: str | None) -> Collection[str]:
    """The old sets of measurements that only get other keys, such as a new file.

    Refuses a new run that does not say what only the cases said.
    """
    paths = [tuple(map(canonical, path_of(key, problem))) for key in overrides]
    given = {".".join(path[:end]) for path in paths for end in (1, 2) if path[1:] or end == 1}
    given -= {path[0] for path in paths if path[1:] and path != ("operator", "kind")}
    if "cases" in (path[0] for path in paths):
        raise InputError(
            "a prediction is one run; choose the case that it starts from", key="cases"
        )
    if case is not None:
        problem.case(case)
    elif problem.cases:
        advice = f"set it for the new run, or start from a case: {', '.join(problem.cases)}"
        for key in sorted(getattr(problem.cases, "borrowed", ())):
            if not {canonical(key), key.partition(".")[0]} & given:
                raise InputError(f"was given by each case only; {advice}", key=key)
        for key in _set_by_all(problem):
            if not {canonical(key), key.partition(".")[0]} & given:
                text = f"{key}: each case set it, but the new run takes the problem's own value"
                warnings.warn(f"{text}; {advice}", stacklevel=4)
    return {path[2] for path in paths if path[:2] == ("upper", "measurements") and path[3:]}


def _set_by_all(problem: Problem) -> list[str]:
    first, *others = problem.cases.values()
    tables = (name for name in first if name != "upper" and isinstance(first[name], dict))
    return [
        f"{table}.{key}"
        for table in tables
        for key in first[table]
        if all(
            isinstance(held := own.get(table), dict) and spelt(key, held) in held for own in others
        )
    ]


def predicted(result: Result, run: Problem) -> Result:
    """Solve the lower level of `run`, whose w is known, and compare it with its observations."""
    if result.status != Status.CONVERGED:
        warnings.warn(f"w is from a solve that did not converge ({result.status})", stacklevel=3)
    found = unknowns_of(with_parameters(run, "a prediction needs its value").parameters)
    if getattr(run.operator, "hides_states", False):
        solved = [case.parameters for case in (result.problem, *each_case(result.problem))]
        if run.parameters not in solved:
            cause = "was Python code, which may have read them; use the original problem in Python"
            raise InputError(f"cannot change, since the operator {cause}", key="parameters")
    run = replace(run, parameters={name: float(value) for name, value in found.items()})
    made = solve_assembled(model := discretise(run))
    state, whole = model.S.state_of(made.u), model.S.whole_state
    if not isinstance(state, Field):  # sensors; and all of y, where there is more to it
        field = whole.state_of(made.u) if whole else None
        made = replace(made, readings=state, state=field if isinstance(field, Field) else None)
    if result.error_bars and result.error_bars.draws is not None:
        from ioc_fem.inference.error_bars.prediction import carried

        kept = [k for k, own in result.parameters.items() if found.get(k) == own.value]
        made = replace(made, error_bars=carried(result, model, made, kept))
    return replace(made, predicted=True, warnings=tuple(model.warnings))
