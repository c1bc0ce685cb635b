"""The problem of a stored result, changed into that of a run that is to be predicted."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ioc_fem.files import cases, problem_file, resolved
from ioc_fem.files.document import dotted
from ioc_fem.files.faults import Faults
from ioc_fem.files.overrides import Tables
from ioc_fem.files.result_files import read_mesh
from ioc_fem.model.changes import spelt
from ioc_fem.model.problem import Problem
from ioc_fem.readers.text import canonical
from ioc_fem.results.result import Result


def new_run(
    folder: Path,
    result: Result,
    overrides: Mapping[str, Any],
    case: str | None,
    kept: Collection[str],
) -> Problem:
    """Its overrides have all the forms of a problem file. Of [upper], only the sets `kept` stay."""

    def prepare(tables: Tables) -> None:
        changes = cases.changes_of(tables, Faults())
        if case is not None:
            tables.update(cases.applied(tables, changes[spelt(case, changes)]))
        old = tables.get("upper", {}).get("measurements", {})
        sets = {name: keys for name, keys in old.items() if canonical(name) in kept}
        tables["upper"] = {"measurements": sets} if sets else {}
        tables.setdefault("lower", {})["w"] = result.field("w")

    path, moved = folder / resolved.FILE, any(dotted(key).startswith("mesh") for key in overrides)
    problem = problem_file.build(
        path, str(path), overrides, None if moved else read_mesh(folder), prepare
    )
    return replace(problem, name=result.problem.name)
