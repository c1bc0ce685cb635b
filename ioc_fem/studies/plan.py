"""The chains of levels that a study consists of: one for each swept problem and start."""

import hashlib
import json
import os
import re
import traceback
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from math import isfinite, prod
from pathlib import Path
from typing import Any, Self

import numpy as np

from ioc_fem.convergence.norms import Exact
from ioc_fem.errors import InputError
from ioc_fem.files.problem_file import load
from ioc_fem.inference.solving import posed
from ioc_fem.linalg.threads import single_thread
from ioc_fem.model.assembly import Model
from ioc_fem.model.changes import changed
from ioc_fem.model.problem import Problem
from ioc_fem.model.statement import is_tied
from ioc_fem.plots.result_report import as_text
from ioc_fem.results.cases import Outcome
from ioc_fem.studies.schedule import Schedule

MAX_CHAINS = 100_000
Source = Problem | str | os.PathLike[str]


@dataclass(frozen=True)
class Failure:
    reason: str

    @classmethod
    def of(cls, error: BaseException) -> Self:
        """Bad input speaks for itself; anything else needs its kind and where it was raised."""
        if isinstance(error, InputError):
            return cls(str(error))
        frames = traceback.extract_tb(error.__traceback__)[-1:]
        place = "".join(f" ({Path(f.filename).name}, line {f.lineno})" for f in frames)
        return cls(f"{type(error).__name__}: {error}".removesuffix(": ") + place)


@dataclass(frozen=True, eq=False)
class Chain:
    problem: Problem | Failure
    variant: int  # which combination of swept values
    values: Mapping[str, Any]  # those values, as numbers or text
    start: int
    seed: int | None

    def folder(self, level: int) -> str:
        """Named by values, not by position, so that a longer sweep finds the runs of a shorter."""
        words = [re.sub(r"[^a-z0-9.+-]+", "_", str(v).lower())[:16] for v in self.values.values()]
        if words:
            text = json.dumps(self.values, sort_keys=True)
            words = [*words[:3], hashlib.sha256(text.encode()).hexdigest()[:8]]
        if self.seed is not None:
            words.append(f"seed-{self.seed}")
        return "/".join(filter(None, ("runs", "_".join(words).lstrip("._"), f"level-{level}")))


def chains(
    source: Source,
    overrides: Mapping[str, Any],
    sweep: Mapping[str, Any],
    starts: int,
    seed: int,
    schedule: Schedule,
) -> list[Chain]:
    """Start 0 is the solver's own, and the others are random."""
    choices = [_choices(key, values) for key, values in sweep.items()]
    if (count := prod(map(len, choices)) * starts) > MAX_CHAINS:
        raise InputError(f"sweep: gives {count:,} chains of levels; the limit is {MAX_CHAINS:,}")
    found = []
    read = partial(changed, source) if isinstance(source, Problem) else partial(load, source)
    for variant, chosen in enumerate(product(*choices)):
        labels = {key: label for key, (label, _) in zip(sweep, chosen, strict=True)}
        changes = {**overrides, **{key: v for key, (_, v) in zip(sweep, chosen, strict=True)}}
        problem: Problem | Failure
        try:
            schedule.check(problem := read(changes))
        except InputError as error:
            problem = Failure.of(error)
        for k in range(starts):
            found.append(Chain(problem, variant, labels, k, seed + k if k else None))
    return found


@single_thread()
def first_sound(
    plan: Sequence[Chain], schedule: Schedule, exact: Mapping[str, Any]
) -> tuple[Problem, dict[Chain, Model[Problem]]]:
    """The first problem that can run, and level 0 of its chain, assembled.

    If there is none, the input is bad, and not just one run.
    """
    errors: list[Exception] = []
    for chain in (chain for chain in plan if chain.start == 0):
        if isinstance(problem := chain.problem, Failure):
            errors.append(InputError(problem.reason))
            continue
        mesh = problem.mesh
        try:
            if is_tied(problem) and schedule.goes_on(mesh, 0, len(mesh.cells), None):
                problem.refined(1, "levels")
            known, model = Exact.given(exact, problem), posed(problem)
            known.samples(model.layout.spaces)
            zero, case = np.zeros(len(problem.control_mesh.cells)), (model.parts or [model])[0]
            if "y" in exact and Outcome.of(case, zero).state is None:
                raise InputError(
                    "this operator's state is no function on the domain", key="exact.y"
                )
            return problem, {chain: model}
        except Exception as error:  # users' own code runs here
            errors.append(error)
    raise errors[0]


def _choices(key: str, values: Any) -> list[tuple[Any, Any]]:
    """Each value with its label. A mapping gives the labels itself."""
    if isinstance(values, Mapping):
        pairs = [(label_of(label), value) for label, value in values.items()]
    elif isinstance(values, Iterable) and not isinstance(values, str | bytes):
        pairs = [(label_of(value), value) for value in values]
    else:
        pairs = []
    if not pairs:
        raise InputError(f"{key} needs a list of one or more values", key="sweep")
    choices: dict[Any, Any] = {}
    for place, (label, value) in enumerate(pairs, 1):
        if label not in choices:
            choices[label] = value
        elif not isinstance(value, int | float | str):  # two functions, say, that read the same
            choices[f"{label} ({place})"] = value
    return list(choices.items())


def label_of(value: Any) -> Any:
    """A number as it is, and anything else as text."""
    value = value.item() if isinstance(value, np.generic) else value
    if type(value) is int or (type(value) is float and isfinite(value)):
        return value
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key} = {label_of(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple) and len(value) <= 12:
        return "[" + ", ".join(str(label_of(item)) for item in value) + "]"
    if value is None or isinstance(value, os.PathLike):
        return str(value or "none")
    return getattr(value, "__name__", None) or as_text(value)
