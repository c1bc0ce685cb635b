"""The data of a problem: their declarations, and the forms in which they may be given."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any, Literal, Self, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ioc_fem.checks import nearest, positive, positive_or_auto, whole
from ioc_fem.datum import Datum, Kind, data_of, datum
from ioc_fem.errors import InputError, about
from ioc_fem.fem.fields import STATIONARY, Constant, Field, stands_for_file
from ioc_fem.fem.in_time import as_field_on, changes
from ioc_fem.fem.misreading import declared_values
from ioc_fem.fem.naming import named
from ioc_fem.geometry.components import count_of
from ioc_fem.geometry.cylinder import Cylinder, is_signals
from ioc_fem.geometry.mesh import Mesh, as_mesh
from ioc_fem.model.cases import with_cases
from ioc_fem.model.changes import spelt
from ioc_fem.model.measurement_set import MeasurementSet, measurement_sets
from ioc_fem.model.objective import Objective
from ioc_fem.notebook import Shown
from ioc_fem.operators.base import Operator, Places, places_of
from ioc_fem.operators.control_on import boundary_parts
from ioc_fem.operators.output import controlled_space, flat_readings, sensor_points
from ioc_fem.operators.registry import as_operator
from ioc_fem.readers.parameters import following, kept
from ioc_fem.readers.provenance import Provenance
from ioc_fem.solvers.settings import Settings

FieldLike: TypeAlias = Field | str | Callable[..., Any] | ArrayLike


Stated = TypeVar("Stated", bound="Statement")


@dataclass(frozen=True, eq=False)
class Origin:
    """Where a loaded problem came from."""

    path: str  # as the user gave it: a file, or the name of an example
    mesh: Mesh = field(repr=False)  # before refinement
    shape: Mapping[str, Any] | None  # the keys that make that mesh, if it is a built-in shape
    # Of the readings in files, by their key followed by their `mark_of`.
    read: Mapping[str, Provenance] = field(default_factory=dict, repr=False)


@dataclass(frozen=True, eq=False)
class Statement(Shown):
    """The fields of `Problem`, which documents them."""

    mesh: Mesh
    operator: Operator
    _: KW_ONLY
    alpha: float = datum("lower", Kind.POSITIVE, symbol="α")
    y_d: FieldLike = datum("lower", Kind.STATE, 0.0)
    u_a: Field | None = datum("lower", Kind.LOWER_BOUND, 0.0)
    u_b: Field | None = datum("lower", Kind.UPPER_BOUND, None)
    u_o: Field | None = datum("upper", Kind.FIELD, None)
    y_o: FieldLike | None = datum("upper", Kind.STATE, None)
    gamma: float = datum("upper", Kind.POSITIVE, 1.0, symbol="γ")
    zeta: Field = datum("upper", Kind.FIELD, 0.0, symbol="ζ", shared=True)
    w_a: Field | None = datum("upper", Kind.LOWER_BOUND, None, shared=True)
    w_b: Field | None = datum("upper", Kind.UPPER_BOUND, None, shared=True)
    beta: float | Literal["auto"] = datum(
        "upper", Kind.POSITIVE_OR_AUTO, 1.0, symbol="β", shared=True
    )
    noise: float | None = datum("upper", Kind.POSITIVE, None)
    weight: Field = datum("upper", Kind.FIELD, 1.0)
    objective: Objective | None = datum("upper", Kind.OBJECTIVE, None, symbol="c(u)")
    measurements: Mapping[str, MeasurementSet] | None = datum("upper", Kind.MEASUREMENTS, None)
    w_0: Field = datum("upper", Kind.FIELD, 0.0, shared=True)
    w_free: bool | tuple[str, ...] = datum("upper", Kind.PARTS, False, shared=True)
    w: Field | None = datum("lower", Kind.FIELD, None, shared=True)
    time_weight: float = datum("upper", Kind.POSITIVE, 1.0, shared=True)
    smoothness: int = datum("upper", Kind.COUNT, 1, shared=True)
    cases: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    parameters: Mapping[str, float] = field(default_factory=dict)
    boundaries: Mapping[str, FieldLike] = field(default_factory=dict)
    regions: Mapping[str, FieldLike] = field(default_factory=dict)
    solver: Settings = field(default_factory=Settings)
    name: str = "problem"
    origin: Origin | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        none = self.measurements is None or (
            isinstance(self.measurements, dict) and not self.measurements
        )
        others = self.y_o is not None or not none
        others |= bool(self.cases) or self.w is not None  # then it may only predict
        if (self.u_o is None) == (self.objective is None) and not (self.u_o is None and others):
            cause = "give either the observation u_o or an objective, or the observed state y_o"
            cause += ", or measurements"
            raise InputError(cause, key="upper.u_o")
        if not isinstance(self.objective, Objective | None):
            raise InputError("objective: expected an instance of a subclass of ioc_fem.Objective")
        if (mesh := as_mesh(self.mesh)).embedded or isinstance(mesh, Cylinder):
            cause = "is that of a control; give the domain's, as solution.problem.mesh"
            raise InputError(cause, key="mesh")
        mesh = named(mesh, self.parameters, self.boundaries, self.regions)
        object.__setattr__(self, "mesh", mesh)
        for names in ("parameters", "boundaries", "regions"):
            object.__setattr__(self, names, dict(getattr(mesh.scope, names)))
        object.__setattr__(self, "operator", as_operator(self.operator).bind(self.mesh))
        for entry in sorted(data_of(self), key=lambda own: own.name != "time_weight"):
            object.__setattr__(self, entry.name, self._converted(entry))
        for key, value in () if in_time(self) else declared_values(self):
            if changes(value):
                raise InputError(STATIONARY, key=key)
        if self.w is not None and self.beta == "auto":  # there is no prior
            object.__setattr__(self, "beta", 1.0)
        cases, problems = with_cases(self) if self.cases not in (None, {}) else ({}, {})
        vars(self).update(cases=cases, _cases=problems)
        for name, case in problems.items():
            if not case.control_mesh.same_as(self.control_mesh):
                cause = "kind, control_on, final_time, steps and the number of actuators or inputs"
                cause += " say where w lives, so they cannot differ between cases"
                cause += "; set them in [operator]"
                raise InputError(cause, key=f"cases.{name}.operator")
        if self.u_o is None and self.weight != Constant(1.0) and not cases:
            remedy = "give it to the objective" if self.objective else "weigh y_o by gamma"
            raise InputError(f"belongs to u_o; {remedy} instead", key="upper.weight")
        if self.objective is not None and self.beta == "auto":
            raise InputError('"auto" needs an observation, not an objective', key="upper.beta")

    @cached_property
    def _places(self) -> Places:
        return places_of(self.operator, self.mesh, self.time_weight)

    @property
    def control_mesh(self) -> Mesh:
        """Where u and w live: `mesh` or a part of its boundary, with components or in time."""
        return self._places.control

    @property
    def state_mesh(self) -> Mesh:
        """Where y lives: `mesh`, with components or in time."""
        return self._places.state

    def case(self, name: str) -> Self:
        """One case, as a problem of its own.

        name: as in `cases`.
        """
        known: dict[str, Self] = vars(self)["_cases"]
        if (found := known.get(spelt(str(name), known))) is None:
            hint = nearest(str(name), known) if known else "this problem has none"
            raise InputError(f"there is no case {name!r}; {hint}", key="case")
        return found

    def _converted(self, entry: Datum) -> Any:
        value = getattr(self, entry.name)
        if entry.kind in (Kind.LOWER_BOUND, Kind.UPPER_BOUND) and (
            value is None or (isinstance(value, str) and value.strip().lower() == "none")
        ):
            return None
        if value is None and entry.default is None:
            return None
        if entry.kind is Kind.POSITIVE:
            return kept(value := self._evaluated(value, entry), positive(value, entry.key))
        if entry.kind is Kind.POSITIVE_OR_AUTO:
            with suppress(InputError):  # then it is "auto", or else refused below
                value = self._evaluated(value, entry)
            return kept(value, positive_or_auto(value, entry.key))
        if entry.kind is Kind.COUNT:
            value = self._evaluated(value, entry)
            if whole(value, entry.key) > 2:
                raise InputError("must be 1, for ‖∇w‖², or 2, for ‖Δw‖²", key=entry.key)
            return kept(value, int(value))
        if entry.kind is Kind.MEASUREMENTS:
            return measurement_sets(value, self.state_mesh, self.control_mesh)
        if entry.kind is Kind.PARTS:
            with about(entry.key):
                return boundary_parts(value, self.mesh)
        if entry.kind is Kind.OBJECTIVE:
            return value.bind(self.control_mesh)
        mesh = mesh_for(entry, self)
        if entry.kind in (Kind.LOWER_BOUND, Kind.UPPER_BOUND) and isinstance(value, list | tuple):
            far = np.inf if entry.kind is Kind.UPPER_BOUND else -np.inf
            value = [far if own is None or str(own).lower() == "none" else own for own in value]
        if stands_for_file(value, mesh):
            with about(entry.key):
                value = self._read(value, entry, mesh)
        if entry.kind is Kind.STATE and not (self.operator.has_field_states or is_signals(mesh)):
            if isinstance(value, Constant):  # after another operator
                return value.value
            if (sensors := getattr(self.operator, "sensors", None)) is not None:
                count = len(sensor_points(sensors, self.mesh))
                value = flat_readings(value, count, count_of(mesh), entry.key)
            return self._evaluated(value, entry)
        return as_field_on(value, mesh, entry.key, nodal=entry.shared)

    def _read(self, value: Any, entry: Datum, mesh: Mesh) -> Any:
        """Another package's mesh or array, as a problem file would read a file in its place."""
        from ioc_fem.fem.measured import read_field
        from ioc_fem.fem.measured.readings import read_sensors

        weight = self.weight if entry.name == "u_o" else None
        if entry.kind is Kind.STATE:
            weight = getattr(self.operator, "observe", None)
            if (sensors := getattr(self.operator, "sensors", None)) is not None:
                return read_sensors(value, sensor_points(sensors, self.mesh), self.mesh, mesh)
            if not (self.operator.has_field_states or is_signals(mesh)):
                return value  # its numbers, in their order
        bound = entry.kind in (Kind.LOWER_BOUND, Kind.UPPER_BOUND)
        return read_field(
            value,
            mesh,
            weight=None if isinstance(weight, Constant | float) else weight,
            bound=bound,
        )

    def _evaluated(self, value: Any, entry: Datum) -> Any:
        with about(entry.key):
            return following(value, self.parameters)


def mesh_for(entry: Datum, problem: Statement) -> Mesh:
    """The one on which a datum is sampled; for one of the operator, a single entry of it."""
    if entry.table != "operator":
        return problem._places.seen if entry.kind is Kind.STATE else problem.control_mesh
    space = controlled_space(problem.operator, problem.mesh) if entry.on_control else problem.mesh
    steps = problem.state_mesh
    return Cylinder(space, steps.times) if isinstance(steps, Cylinder) else space


def in_time(problem: Statement) -> bool:
    return isinstance(problem.state_mesh, Cylinder)


def each_case(problem: Stated) -> list[Stated]:
    """The problem itself, if it has no cases."""
    return list(map(problem.case, problem.cases)) or [problem]


def is_tied(problem: Statement) -> bool:
    """Whether an operator is given on this mesh only."""
    return any(case.operator.tied_to_mesh for case in each_case(problem))
