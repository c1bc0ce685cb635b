"""The box of the unknown parameters. A place x in it has a share from 0 to 1 for each."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, log2
from typing import Any

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.errors import InputError, LinearSolveError
from ioc_fem.geometry.coarsening import coarsen
from ioc_fem.model.assembly import Model, checked
from ioc_fem.model.prior import held_in
from ioc_fem.model.problem import Problem
from ioc_fem.model.statement import is_tied
from ioc_fem.readers.unknown import Unknown, unknowns_of
from ioc_fem.solvers.structured.tuning import SEARCHED_VERTICES

NO_SOLUTION = InputError, LinearSolveError  # at one place; others may have one
FIRST_TRIES = 32
ROUGH = 1e-5


@dataclass(frozen=True, eq=False)
class Space:
    problem: Problem

    @cached_property
    def unknowns(self) -> dict[str, Unknown]:
        return unknowns_of(self.problem.parameters)

    def __len__(self) -> int:
        return len(self.unknowns)

    def place(self, problem: Problem) -> Floats:
        """Where the parameters of a problem stand, as far as it has them."""
        values = [problem.parameters.get(name, own) for name, own in self.unknowns.items()]
        each = zip(self.unknowns.values(), values, strict=True)
        return np.array([own.share(min(max(value, own.low), own.high)) for own, value in each])

    def values(self, x: Floats) -> list[float]:
        return [own.value_at(share) for own, share in zip(self.unknowns.values(), x, strict=True)]

    def words(self, x: Floats) -> str:
        each = zip(self.unknowns, self.values(x), strict=True)
        return ", ".join(f"{name} = {value:.6g}" for name, value in each)

    def at(self, x: Floats) -> Problem:
        each = zip(self.unknowns.items(), self.values(x), strict=True)
        values: dict[str, Any] = {name: own.at(value) for (name, own), value in each}
        return replace(self.problem, parameters=values)

    def samples(self, count: int) -> Floats:
        """Spread evenly, and the same each time."""
        if len(self) == 1:
            return np.linspace(0, 1, count)[:, None]
        from scipy.stats.qmc import Sobol

        return np.asarray(Sobol(len(self), rng=0).random_base2(ceil(log2(count)))[:count])

    def sound(self) -> Model[Problem]:
        """The problem where its parameters stand, or else at a place where it has a solution."""
        try:
            return checked(self.at(self.place(self.problem)))
        except NO_SOLUTION as error:
            for x in np.random.default_rng(0).random((FIRST_TRIES, len(self))):
                try:
                    return checked(self.at(x))
                except NO_SOLUTION:
                    continue
            raise error

    def refuse_unused(self, model: Model[Problem]) -> None:
        """Python code may read a parameter too, so only assembly can tell."""
        here, before = self.place(model.problem), _signature(model)
        for number, name in enumerate(self.unknowns):
            places = (np.where(np.arange(len(self)) == number, s, here) for s in (0.3, 0.8, 0, 1))
            if self._moves_w(model, np.where(np.arange(len(self)) == number, [[0.0], [1.0]], here)):
                cause = (
                    "decides where w lives or is held, so it cannot be unknown; sweep it instead"
                )
                raise InputError(cause, key=f"parameters.{name}")
            if not any(self._differs(x, before) for x in places):
                cause = "is unknown, but nothing uses it; name it in a formula, or give its value"
                raise InputError(cause, key=f"parameters.{name}")

    def _moves_w(self, model: Model[Problem], places: Floats) -> bool:
        for x in places if self.problem.mesh.scope.has_conditions else ():
            with suppress(InputError):
                there = self.at(x)
                same = there.control_mesh.same_as(model.problem.control_mesh)
                if not (same and np.array_equal(held_in(there), model.layout.held)):
                    return True
        return False

    def _differs(self, x: Floats, before: Floats) -> bool:
        try:
            return not np.array_equal(_signature(checked(self.at(x))), before, equal_nan=True)
        except NO_SOLUTION:
            return True

    def rough(self, x: Floats) -> "Space":
        """With a tolerance and a mesh that make a hundred solves cheap, if it can be posed so."""
        solver = replace(self.problem.solver, tolerance=max(self.problem.solver.tolerance, ROUGH))
        space = Space(replace(self.problem, solver=solver))
        while len(space.problem.mesh.points) > SEARCHED_VERTICES and not is_tied(self.problem):
            if (mesh := coarsen(space.problem.mesh)) is None:
                break
            try:
                mesh = mesh.twin(scope=self.problem.mesh.scope)
                checked((coarser := Space(replace(space.problem, mesh=mesh))).at(x))
            except NO_SOLUTION:
                break
            space = coarser
        return space


def _signature(model: Model[Problem]) -> Floats:
    """What the problem makes of a random point, apart from the guesses."""
    kktr, random = model.kktr, np.random.default_rng(0)
    u, w = random.standard_normal(len(kktr.m)), random.standard_normal(len(kktr.ell))
    parts = kktr.xi(u, w), kktr.c.gradient(u), [kktr.c.value(u), kktr.beta], kktr.prior.z
    slopes = np.asarray(kktr.prior.K @ w)
    return np.concatenate([*parts, slopes, *kktr.u_box.ends, *kktr.w_box.ends, model.layout.w(w)])
