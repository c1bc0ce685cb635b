"""A problem on its mesh: the core, and what it takes to speak of the core's points."""

import warnings
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any, Generic, Self, TypeVar

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.core.kktr import KKTR
from ioc_fem.core.objective import Sum, Term
from ioc_fem.core.sizes import Sizes
from ioc_fem.errors import InputError, about
from ioc_fem.fem.fields import Constant
from ioc_fem.fem.misreading import misread_formulas
from ioc_fem.fem.spaces import Spaces
from ioc_fem.geometry.coarsening import coarsen
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.geometry.transfer import Transfer
from ioc_fem.model.controls.cells import on_cells, sizes_of
from ioc_fem.model.layout import Fields, Layout
from ioc_fem.model.observations import observations_of
from ioc_fem.model.observations.base import Observation
from ioc_fem.model.prior import held_vertices
from ioc_fem.model.solvable import refuse_extreme, refuse_unbounded
from ioc_fem.model.statement import Statement
from ioc_fem.operators.adjoint_test import discretise_operator
from ioc_fem.operators.base import DiscreteOperator
from ioc_fem.operators.restriction import Restriction
from ioc_fem.operators.states import FreeVertices
from ioc_fem.solvers.structured.starts import Start, carried

Stated = TypeVar("Stated", bound=Statement)


@dataclass(frozen=True, eq=False)
class Model(Generic[Stated]):
    problem: Stated
    kktr: KKTR
    layout: Layout
    S: DiscreteOperator
    observations: tuple[Observation, ...]  # one for each term of c

    @property
    def terms(self) -> list[tuple[Observation, Term]]:
        return list(zip(self.observations, self.kktr.c.terms, strict=True))

    def changed(self, beta: float, **more: Any) -> Self:
        """With another β, and other values of what assembly does not read."""
        problem = replace(self.problem, beta=beta, **more)
        observations = tuple(own.moved_to(problem) for own in self.observations)
        return replace(
            self, problem=problem, kktr=self.kktr.with_beta(beta), observations=observations
        )

    def start(self, fields: Fields, mesh: Mesh, alpha: float) -> Start:
        """From a solution on any mesh of the domain."""
        if mesh.same_as(self.problem.mesh):
            return Start(self.layout.point(fields), alpha)
        up = Transfer(mesh, self.problem.mesh)
        moved = Fields(**vars(carried(fields, up.cell_values, up.vertex_values)))
        return Start(self.layout.point(moved), alpha, sizes_of(Spaces(mesh)))


def discretise(problem: Stated) -> Model[Stated]:
    """Assemble the problem, and pass on what there is to warn of."""
    with about(problem.origin.path) if problem.origin else nullcontext():
        model = assemble(problem)
        refuse_extreme(model.kktr)
        refuse_unbounded(model.kktr)
    texts = [*model.S.warnings, *(text for own, term in model.terms for text in own.idle(term))]
    if problem.y_o is None and problem.gamma != 1:
        texts.append("upper.gamma: has no effect without an observed state y_o")
    for text in (*texts, *misread_formulas(problem)):
        warnings.warn(text, stacklevel=3)
    return model


def beyond_paper(problem: Statement) -> str:
    """What the paper's theorem and the error estimate do not allow for; empty if nothing."""
    found = {
        "measurements at points": problem.measurements,
        "a free boundary of w": problem.w_free,
        "a first guess w_0": problem.w_0 != Constant(0.0),
    }
    return " or ".join(name for name, present in found.items() if present)


def with_given_beta(problem: Stated, why: str) -> Stated:
    if problem.beta == "auto":
        raise InputError(f'is "auto"; {why}', key="upper.beta")
    return problem


def assemble(problem: Stated) -> Model[Stated]:
    """Bad data is refused before any factorisation."""
    space, observations = on_cells(problem), observations_of(problem)
    layout, bounds = space.layout, space.bounds
    spaces = Spaces(problem.mesh) if problem.w_free else layout.spaces  # freeing w must not free y
    operator = cache(partial(discretise_operator, problem.operator, spaces))
    c = Sum(tuple(own.term(spaces, bounds.u, operator) for own in observations))
    t = (S := operator()).target(problem.y_d)
    shared = {name: getattr(space, name) for name in ("m", "ell", "P", "prior", "sizes", "pattern")}
    kktr = KKTR(
        **shared,
        T=S,
        t=t if layout.w_0 is None else t + problem.alpha * layout.mean_offset,
        alpha=problem.alpha,
        u_box=bounds.u,
        w_box=bounds.w,
        c=c,
        coarser=partial(_Coarser.of, problem, layout.spaces, S),
        beyond_paper=beyond_paper(problem),
    )
    return Model(problem, kktr, layout, S, observations)


@dataclass(frozen=True, eq=False)
class _Coarser:
    problem: Statement
    fine: Spaces
    S: DiscreteOperator
    coarse: Spaces  # of w, like `fine`

    @classmethod
    def of(cls, problem: Statement, fine: Spaces, S: DiscreteOperator) -> Self | None:
        if (mesh := coarsen(problem.mesh)) is None:
            return None
        try:
            held = held_vertices(mesh, problem.w_free)
        except InputError:
            return None
        return cls(problem, fine, S, FreeVertices(mesh, held))

    @cached_property
    def sizes(self) -> Sizes:
        return sizes_of(self.coarse)

    def kktr(self) -> KKTR | None:
        own = self.problem.operator
        operator = Restriction(self.S) if own.tied_to_mesh else own
        try:
            return assemble(replace(self.problem, mesh=self.coarse.mesh, operator=operator)).kktr
        except InputError:  # data that fits the user's mesh need not fit a coarser one
            return None

    def finer_u(self, values: Floats) -> Floats:
        return self._up.cell_values(values)

    def finer_w(self, values: Floats) -> Floats:
        return np.asarray(self._up.vertex_values(self.coarse.extend(values))[self.fine.interior])

    @cached_property
    def _up(self) -> Transfer:
        return Transfer(self.coarse.mesh, self.fine.mesh)
