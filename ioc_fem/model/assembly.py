"""A problem on its mesh: the core, and what it takes to speak of the core's points."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from typing import Any, Generic, Self

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.clock import Deadline
from ioc_fem.core.coupling import Coupling
from ioc_fem.core.kktr import KKTR
from ioc_fem.core.objective import Sum, Term
from ioc_fem.core.sizes import Sizes
from ioc_fem.core.stacking import stacked
from ioc_fem.errors import InputError, about
from ioc_fem.fem.fields import CellMeans, CellValues, Constant
from ioc_fem.fem.in_time import share_used
from ioc_fem.fem.misreading import declared_values, misread_formulas
from ioc_fem.fem.spaces import Spaces
from ioc_fem.geometry.coarsening import coarsen
from ioc_fem.geometry.components import Components
from ioc_fem.geometry.cylinder import is_signals
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.geometry.transfer import Transfer
from ioc_fem.model.bound_data import box_of_u
from ioc_fem.model.cases import by_case, first_alike, in_case
from ioc_fem.model.controls.cells import on_cells
from ioc_fem.model.layout import Fields, Layout
from ioc_fem.model.observations import observations_of
from ioc_fem.model.observations.base import Observation
from ioc_fem.model.prior import held_vertices
from ioc_fem.model.roughness import sizes_of
from ioc_fem.model.solvable import of_unseen_level, refuse_extreme, refuse_unbounded
from ioc_fem.model.statement import Stated, Statement, each_case, in_time
from ioc_fem.operators.adjoint_test import discretise_operator
from ioc_fem.operators.base import DiscreteOperator, Operator, places_of
from ioc_fem.operators.parabolic import Parabolic
from ioc_fem.operators.restriction import Restriction
from ioc_fem.operators.states import FreeVertices
from ioc_fem.readers.unknown import unknowns_of
from ioc_fem.solvers.structured.starts import Start, carried
from ioc_fem.solvers.structured.tuning import COARSEST_VERTICES

LITTLE_USED = 0.02  # as of times in seconds, for a problem in minutes
FEWEST_STEPS = 4  # in time, on a coarser level
_PRIOR = {"zeta": Constant(0.0), "w_0": Constant(0.0), "w_a": None, "w_b": None, "smoothness": 1}


@dataclass(frozen=True, eq=False)
class Model(Generic[Stated]):
    problem: Stated
    kktr: KKTR
    layout: Layout
    S: DiscreteOperator  # with cases, that of the first
    observations: tuple[Observation, ...]  # one for each term of c; with cases, they have their own
    parts: tuple["Model[Stated]", ...] = ()  # for each named case
    solved: list[Coupling] = field(default_factory=list)  # of its last solve that converged

    def coupling(self) -> Coupling:
        """With what that solve has found out about T, and without its deadline."""
        return (
            self.solved[0].moved_to(self.kktr, Deadline()) if self.solved else Coupling(self.kktr)
        )

    @property
    def cases(self) -> tuple["Model[Stated]", ...]:
        return self.parts or (self,)

    @property
    def terms(self) -> list[tuple[Observation, Term]]:
        """Of one case."""
        return list(zip(self.observations, self.kktr.c.terms, strict=True))

    @property
    def warnings(self) -> list[str]:
        """Those of the operators."""
        return self.gathered(case.S.warnings for case in self.cases)

    def gathered(self, texts: Iterable[Iterable[str]]) -> list[str]:
        """The warnings of each case, as one list."""
        return by_case(dict(zip(self.problem.cases or [""], texts, strict=True)))

    def changed(self, beta: float, **more: Any) -> Self:
        """With another β, and other values of what assembly does not read."""
        problem = replace(self.problem, beta=beta, **more)
        parts = zip(self.parts, map(problem.case, problem.cases), strict=True)
        return replace(
            self._moved_to(problem),
            kktr=self.kktr if self.layout.known else self.kktr.with_beta(beta),
            parts=tuple(part._moved_to(case) for part, case in parts),
        )

    def _moved_to(self, problem: Stated) -> Self:
        observations = tuple(own.moved_to(problem) for own in self.observations)
        return replace(self, problem=problem, observations=observations)

    def start(self, fields: Fields, solved: Statement) -> Start:
        """From a solution on any mesh of the domain. A case that it lacks starts like its first."""
        alpha, mesh, origin = solved.alpha, solved.control_mesh, None
        if solved.cases or self.parts:
            fields, alpha = self._by_case(fields, solved), self.kktr.alpha
        if not mesh.same_as(self.problem.control_mesh):
            up = Transfer(mesh, self.problem.control_mesh)
            moved = carried(fields, lambda values: values[..., up.parents], up.vertex_values)
            origin = sizes_of(Spaces(mesh), self.problem.smoothness).repeated(len(self.cases))
            fields = Fields(**vars(moved))
        return Start(self.layout.point(fields), alpha, origin)

    def _by_case(self, x: Fields, solved: Statement) -> Fields:
        """With the same ξ/α and αp."""
        names, old = list(solved.cases), np.array([case.alpha for case in each_case(solved)])
        rows: Any = [names.index(name) if name in names else 0 for name in self.problem.cases] or 0
        ratio = np.array([[case.kktr.alpha] for case in self.cases]) / old[rows, None]
        ratio = ratio if self.parts else ratio[0]
        u, xi, p, mu = (np.atleast_2d(own)[rows] for own in (x.u, x.xi, x.p, x.mu))
        return Fields(u, x.w, xi * ratio, p / ratio, mu, p / ratio, x.lam)


def discretise(problem: Stated) -> Model[Stated]:
    """Assemble the problem, and pass on what there is to warn of."""
    return warn_of(checked(problem))


def warn_of(model: Model[Stated]) -> Model[Stated]:
    for text in (
        *model.warnings,
        *model.gathered(map(_idle, model.cases)),
        *of_unseen_level(model.kktr),
    ):
        warnings.warn(text, stacklevel=4)
    return model


def checked(problem: Stated) -> Model[Stated]:
    """Assemble the problem, unless it has no solution."""
    with about(problem.origin.path) if problem.origin else nullcontext():
        model = assemble(problem)
        refuse_extreme(model.kktr)
        refuse_unbounded(model.kktr)
    return model


def _idle(case: Model[Any]) -> Iterator[str]:
    problem = case.problem
    yield from (text for own, term in case.terms for text in own.idle(term))
    if problem.y_o is None and problem.gamma != 1:
        yield "upper.gamma: has no effect without an observed state y_o"
    for key, value in declared_values(problem):
        if (share := share_used(value, getattr(problem.state_mesh, "duration", 1.0))) < LITTLE_USED:
            span = "final_time" if isinstance(problem.operator, Parabolic) else "the interval"
            covered = f"{span} covers {100 * share:.2g} % of the data's times"
            yield f"{key}: {covered}; check their unit"
    if problem.time_weight != 1 and not in_time(problem):
        yield "upper.time_weight: has no effect, since the control does not change with time"
    for name, default in _PRIOR.items() if problem.w is not None else ():
        if getattr(problem, name) != default:
            yield f"upper.{name}: has no effect, since lower.w says that w is known"
    yield from misread_formulas(problem)


def beyond_paper(problem: Statement) -> str:
    """What the paper's theorem and the error estimate do not allow for; empty if nothing."""
    found = {
        "measurements at points": problem.measurements,
        "a boundary control": bool(getattr(problem.operator, "control_on", None)),
        "a control in time": in_time(problem),
        "components": isinstance(problem.control_mesh, Components),
        "a free boundary of w": problem.w_free,
        "a first guess w_0": problem.w_0 != Constant(0.0),
        "a prior of second order": problem.smoothness != 1,
        "cases": problem.cases,
        "unknown parameters": unknowns_of(problem.parameters),
        "a known w": problem.w is not None,
    }
    return " or ".join(name for name, present in found.items() if present)


def with_numbers(problem: Stated, why: str) -> Stated:
    """The problem, unless β or a parameter has yet to be found."""
    if problem.beta == "auto":
        raise InputError(f'is "auto"; {why}', key="upper.beta")
    return with_parameters(problem, why)


def with_parameters(problem: Stated, why: str) -> Stated:
    for name, unknown in unknowns_of(problem.parameters).items():
        if not unknown.settled:
            raise InputError(f"is unknown; {why}", key=f"parameters.{name}")
    return problem


def assemble(problem: Stated) -> Model[Stated]:
    """Bad data is refused before any factorisation."""
    models = _each(each_case(problem), list(problem.cases) or [None])
    kktr = replace(_joined(models), beyond_paper=beyond_paper(problem))
    if not problem.cases:
        return replace(models[0], kktr=kktr)
    ratios = np.array([own.kktr.alpha / kktr.alpha for own in models])
    layout = replace(models[0].layout, ratios=ratios)
    return Model(problem, kktr, layout, models[0].S, (), tuple(models))


def _joined(models: Sequence[Model[Any]]) -> KKTR:
    cases, fine = tuple((own.problem, own.S) for own in models), models[0].layout.spaces
    kktr = stacked([own.kktr for own in models]) if models[1:] else models[0].kktr
    return replace(kktr, coarser=partial(_Coarser.of, cases, fine))


def _each(cases: Sequence[Stated], names: Sequence[str | None]) -> list[Model[Stated]]:
    """The cases share their control space, and those with the same operator share that too."""
    with in_case(names[0]):
        space = on_cells(cases[0])
    layout, models = space.layout, list[Model[Stated]]()
    shared = {name: getattr(space, name) for name in ("m", "ell", "P", "prior", "sizes", "pattern")}
    # Freeing w must not free y.
    plain = type(layout.spaces) is Spaces and layout.spaces.mesh is cases[0].mesh
    own = layout.spaces if plain else Spaces(cases[0].mesh)
    operators: list[Callable[[], DiscreteOperator]] = []
    for name, case, alike in zip(names, cases, first_alike(cases), strict=True):
        case.mesh.learn_from(own.mesh)
        spaces = own if case.mesh is own.mesh else Spaces(case.mesh)  # it knows the parameters
        new = cache(partial(discretise_operator, case.operator, spaces))
        operators.append(operator := operators[alike] if alike < len(operators) else new)
        spaces = spaces if case.control_mesh is case.mesh else Spaces(case.control_mesh)
        with in_case(name):
            box = box_of_u(case, spaces) if models else space.bounds.u
            observations = observations_of(case)
            c = Sum(tuple(seen.term(spaces, box, operator) for seen in observations))
            t = (S := operator()).target(case.y_d)
        t = t if layout.w_0 is None else t + case.alpha * layout.mean_offset
        kktr = KKTR(**shared, T=S, t=t, alpha=case.alpha, u_box=box, w_box=space.bounds.w, c=c)
        models.append(Model(case, kktr, layout, S, observations))
    return models


def _fewer_steps(operator: Operator) -> Operator:
    if isinstance(operator, Parabolic) and operator.steps > FEWEST_STEPS:
        return replace(operator, steps=(int(operator.steps) + 1) // 2)
    return operator


@dataclass(frozen=True, eq=False)
class _Coarser:
    cases: Sequence[tuple[Statement, DiscreteOperator]]
    fine: Spaces
    coarse: Spaces  # of w, like `fine`
    domain: Mesh  # the coarser one

    @classmethod
    def of(cls, cases: Sequence[tuple[Statement, DiscreteOperator]], fine: Spaces) -> Self | None:
        first = cases[0][0]
        domain, operator = coarsen(first.mesh), _fewer_steps(first.operator)
        if is_signals(fine.mesh) and len(first.mesh.points) <= COARSEST_VERTICES:
            domain = first.mesh if operator is not first.operator else None
        if domain is None:
            return None
        try:
            mesh = places_of(operator, domain, first.time_weight).control
            held = held_vertices(mesh, first.w_free)
        except InputError:
            return None
        return cls(cases, fine, FreeVertices(mesh, held), domain)

    @cached_property
    def sizes(self) -> Sizes:
        return sizes_of(self.coarse, self.cases[0][0].smoothness).repeated(len(self.cases))

    def kktr(self) -> KKTR | None:
        mesh, cases = self.domain, []
        try:
            for case, S in self.cases:
                operator = (
                    Restriction(S) if case.operator.tied_to_mesh else _fewer_steps(case.operator)
                )
                mesh = mesh if mesh.scope is case.mesh.scope else mesh.twin(scope=case.mesh.scope)
                cases.append(replace(case, mesh=mesh, operator=operator, **self._means(case)))
            return _joined(_each(cases, [None] * len(cases)))
        except InputError:  # data that fits the user's mesh need not fit a coarser one
            return None

    def _means(self, case: Statement) -> dict[str, Any]:
        """An observation on the cells of nested meshes is summed up, and not searched for."""
        u_o, m, fine = case.u_o, self.coarse.m, self.fine.mesh
        if not (isinstance(u_o, CellValues) and u_o.mesh.same_as(fine) and fine is case.mesh):
            return {}
        parents, weights = self._up.parents, self.fine.m / m[self._up.parents]
        total: Callable[[Floats], Any] = partial(np.bincount, parents, minlength=len(m))
        if case.weight != Constant(1.0) or not np.allclose(total(weights), 1):
            return {}
        means = total(weights * u_o.values)
        variances = total(weights * ((u_o.values - means[parents]) ** 2 + u_o.spread(fine)))
        return {"u_o": CellMeans(self.domain, means, variances)}

    def finer_u(self, values: Floats) -> Floats:
        """Of all cases, or of one."""
        cases = np.split(values, len(values) // len(self.coarse.m))
        return np.concatenate([self._up.cell_values(own) for own in cases])

    def finer_w(self, values: Floats) -> Floats:
        return np.asarray(self._up.vertex_values(self.coarse.extend(values))[self.fine.interior])

    @cached_property
    def _up(self) -> Transfer:
        return Transfer(self.coarse.mesh, self.fine.mesh)
