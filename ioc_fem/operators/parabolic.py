"""The state y with y′ − div(κ∇y) + b·∇y + c y = control·u + f, for a control in time."""

import os
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from scipy import sparse

from ioc_fem.arrays import Floats, Sparse
from ioc_fem.checks import between, number, whole
from ioc_fem.datum import Kind, data_of, datum
from ioc_fem.errors import InputError, about
from ioc_fem.fem.fields import as_field, from_object, stands_for_file
from ioc_fem.fem.in_time import as_field_on, changes, mapped, snapshot
from ioc_fem.fem.quadrature import LARGEST, sample, vertex_values
from ioc_fem.fem.spaces import Spaces
from ioc_fem.geometry.cylinder import Cylinder, signals
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.operators.adjoint_test import is_ours
from ioc_fem.operators.base import DiscreteOperator, Places
from ioc_fem.operators.boundary import KEY as BOUNDARY
from ioc_fem.operators.equation import factorised
from ioc_fem.operators.forcing import Forcing
from ioc_fem.operators.heat import MOST_STEPS
from ioc_fem.operators.histories import Histories
from ioc_fem.operators.marching import Marching
from ioc_fem.operators.output import OBSERVE, CostOutput, controlled_space, sensor_points
from ioc_fem.operators.poisson import DEGREE, Poisson
from ioc_fem.operators.signals import Signals
from ioc_fem.operators.states import AllVertices, VertexFunctions
from ioc_fem.operators.stepped import Stepped
from ioc_fem.readers.parameters import following
from ioc_fem.readers.unknown import unknowns_of

ACTUATORS, STEPS = "operator.actuators", "operator.steps"
# Measured peaks of a solve, for each cell of u and for each value of y, in each step.
BYTES_PER_CELL, BYTES_PER_VALUE = 4000, 60


@dataclass(frozen=True, eq=False)
class Parabolic(Poisson):
    """The state y with y′ − div(κ∇y) + b·∇y + c y = control·u + f, where u changes with time.

    Formulas may use t, and so may a function with an argument of that name. Such data of the
    operator is taken at the end of each step.

    final_time: the end of the time span, which starts at 0.
    steps: the number of implicit Euler steps. In space, y is P1 Galerkin.
    initial: the field y(0).
    actuators: a list of fields gᵢ. Then the control is Σ uᵢ(t) gᵢ, and u and w are signals.
    running: the weight of ∫‖y‖² dt in the norm of Y.
    terminal: the weight of ‖y(`final_time`)‖² in it.
    diffusion: as for `Poisson`.
    advection: likewise.
    reaction: likewise.
    observe: likewise; it cannot change with time.
    sensors: likewise.
    control: likewise.
    source: likewise.
    boundary: likewise.
    control_on: likewise.
    degree: only 1.

    The norm of Y is `running` Σₙ Δt ‖yₙ‖² + `terminal` ‖y_N‖², over the ends of the steps. A
    measurement between the ends of two steps sees y as linear; one at the end of a step sees the
    mean of u in both steps.

    Equal steps share one factorisation, but coefficients that use t need one for each step.

    >>> Parabolic(final_time=2, steps=40, actuators=["x < 0.5"]).has_field_states
    True
    """

    _: KW_ONLY
    final_time: float = datum("operator", Kind.POSITIVE)
    steps: int = datum("operator", Kind.COUNT)
    initial: Any = datum("operator", Kind.FIELD, 0.0)
    actuators: Any = datum("operator", Kind.FIELDS, None)
    running: Any = datum("operator", Kind.NUMBERS, 1.0)
    terminal: Any = datum("operator", Kind.NUMBERS, 0.0)

    def bind(self, mesh: Mesh) -> Self:
        if not is_ours(self):  # a result could not store it
            raise InputError("Parabolic cannot be subclassed", key="operator")
        own = replace(self, **{name: self._number(name, mesh) for name in _NUMBERS})
        own._check(mesh)
        in_time, fields = Cylinder(mesh, own.times), {}
        if isinstance(own.actuators, np.ndarray) and own.actuators.ndim == 2:
            own = replace(own, actuators=list(own.actuators))
        parts = {
            name: mapped(data, partial(from_object, mesh=in_time, key=BOUNDARY, boundary=name))
            for name, data in (own.boundary or {}).items()
        }
        own = replace(own, boundary=parts or None)
        for entry in data_of(self):

            def converted(value: Any, key: str = entry.key) -> Any:
                timed = callable(value) or (
                    isinstance(value, np.ndarray) and value.ndim == 2 and value.size > 9
                )
                timed |= stands_for_file(value, mesh)
                return as_field_on(value, in_time, key) if timed else value

            if entry.kind is not Kind.NUMBERS and entry.name != "initial":
                fields[entry.name] = mapped(getattr(own, entry.name), converted)
        if (shapes := fields["actuators"]) is not None:
            shapes, on = (
                shapes if isinstance(shapes, list) else [shapes],
                controlled_space(own, mesh),
            )
            fields["actuators"] = [as_field(shape, on, ACTUATORS) for shape in shapes]
        bound = Poisson.bind(replace(own, **fields), mesh)
        if bound.degree != 1:
            raise InputError("must be 1, since parabolic has linear elements only", key=DEGREE)
        if changes(bound.observe):
            raise InputError("cannot change with time", key=OBSERVE)
        return bound

    def _number(self, name: str, mesh: Mesh) -> Any:
        with about(key := f"operator.{name}"):
            value = following(getattr(self, name), parameters := mesh.scope.parameters)
        used = getattr(getattr(value, "formula", None), "parameters", ())
        unknown = {own.lower() for own in unknowns_of(parameters)}
        if name in ("final_time", "steps") and unknown & set(used):
            raise InputError("sets the steps in time, so it cannot be unknown", key=key)
        return value

    def _check(self, mesh: Mesh) -> None:
        between(self.final_time, "operator.final_time", 0, LARGEST)
        if whole(self.steps, STEPS) > MOST_STEPS:
            raise InputError(f"must be at most {MOST_STEPS:,}", key=STEPS)
        for name in ("running", "terminal"):
            if (weight := number(getattr(self, name), f"operator.{name}")) < 0:
                raise InputError(f"must be 0 or more, got {weight:g}", key=f"operator.{name}")
        if not (self.running or self.terminal):
            cause = "is 0, and so is terminal, so the controller sees nothing of y"
            raise InputError(cause, key="operator.running")
        if self.actuators is not None and not np.size(np.array(self.actuators, dtype=object)):
            raise InputError("the list is empty", key=ACTUATORS)
        refuse_too_large(self, mesh)

    @cached_property
    def times(self) -> Floats:
        """0, and the end of each step."""
        times = np.linspace(0, float(self.final_time), int(self.steps) + 1)
        return np.array([float(f"{t:.14g}") for t in times])  # so that t <= 0.3 holds at 3 · 0.1

    def _places(self, mesh: Mesh) -> Places:
        weights = np.full((int(self.steps), 1), self.running * self.final_time / self.steps)
        weights[-1] += self.terminal
        control, seen = (Cylinder(own, self.times) for own in (controlled_space(self, mesh), mesh))
        state = seen
        if self.actuators is not None:
            control = signals(len(self.actuators), self.times, mesh.scope)
        if self.sensors is not None:
            seen = signals(count := len(sensor_points(self.sensors, mesh)), self.times, mesh.scope)
            weights = weights.repeat(count, axis=1)
        return Places(control, state, seen, weights)

    def discretise(self, spaces: Spaces) -> DiscreteOperator:
        mesh, dt = spaces.mesh, float(self.final_time / self.steps)
        steps = list(self._steps(spaces, dt))
        first, mass = steps[0], AllVertices(mesh).M
        free = first.forcing.unknowns.interior
        marching = Marching(first.M, [own.factor for own in steps], [own.B for own in steps])
        initial = vertex_values(self.initial.at_time(0.0), mesh, "operator.initial")
        lifts = [0 * initial if own.forcing.lift is None else own.forcing.lift for own in steps]
        before = [initial, *lifts[:-1]]
        moves = ((mass @ (old - new))[free] for old, new in zip(before, lifts, strict=True))
        idle = not any(own.any() for own in (initial, *lifts, *(own.load for own in steps)))
        loads = (own.load + move for own, move in zip(steps, moves, strict=True))
        y_0 = None if idle else np.concatenate(list(marching.states(loads)))

        on, C = self._places(mesh), first.output.C
        assert on.weights is not None and isinstance(on.seen, Cylinder)
        controls, weights = Spaces(on.control), on.weights[:, 0]
        each = [own.output.states if C is None else own.whole for own in steps]
        whole = Histories(Cylinder(mesh, self.times), each, weights, initial)
        S = Stepped(controls, whole, marching, y_0, weights)
        if C is not None:
            seen = Signals(on.seen, on.weights)
            lifted = np.concatenate([own.output.lifted + np.zeros(C.shape[0]) for own in steps])
            readings = lifted + (
                0 if y_0 is None else (C @ y_0.reshape(len(steps), -1).T).T.ravel()
            )
            S, whole_state = Stepped(controls, seen, marching, readings, weights, C), S
            S.whole_state = whole_state
        S.warnings = tuple(dict.fromkeys(first.warnings + steps[-1].warnings))
        if self.actuators is not None:
            self._refuse_idle(marching)
        return S

    def _steps(self, spaces: Spaces, dt: float) -> Iterator["_Step"]:
        """What does not change with time is assembled and factorised once."""
        data = {entry.name: getattr(self, entry.name) for entry in data_of(Poisson)}
        robin = [own.get("robin") for own in (self.boundary or {}).values()]
        new_matrix = changes([self.diffusion, self.advection, self.reaction, robin])
        new_B, step = changes([self.control, self.actuators]), None
        new_step = new_B or changes(data)
        for time in self.times[1:]:
            if step is None or new_step:
                now = Poisson(**snapshot(data, time))
                forcing = now._forcing(spaces)
                if step is None or new_matrix:
                    matrix = now._matrix(forcing)
                    M = forcing.on_unknowns(forcing.assembly.M)
                    A = sparse.csr_array(M + dt * forcing.on_unknowns(matrix.A))
                    factor = factorised(
                        A, matrix.semidefinite, partial(getattr, forcing.unknowns, "ordering")
                    )
                B = step.B if step and not new_B else dt * self._inputs(forcing, time)
                same = step is not None and forcing.lift is None and step.forcing.lift is None
                output = step.output if step and same else now._output(forcing)
                whole = (
                    step.whole
                    if step and same
                    else VertexFunctions(forcing.unknowns, lift=forcing.lift)
                )
                warnings = forcing.warnings + matrix.warnings + output.warnings
                load = dt * forcing.right_side(matrix.A)
                step = _Step(forcing, M, factor, B, load, output, whole, warnings)
            yield step

    def _inputs(self, forcing: Forcing, time: float) -> Sparse:
        scale = np.ones(len(forcing.controls.m)) if forcing.control is None else forcing.control
        if self.actuators is None:
            return sparse.csr_array(forcing.coupling @ sparse.diags_array(scale))
        shapes = (sample(g, forcing.controls, ACTUATORS) for g in snapshot(self.actuators, time))
        return sparse.csr_array(
            forcing.coupling @ np.transpose([scale * g.means() for g in shapes])
        )

    def _refuse_idle(self, marching: Marching) -> None:
        sizes: Any = sum(abs(B).sum(axis=0) for B in {id(own): own for own in marching.B}.values())
        for index in np.flatnonzero(np.asarray(sizes) == 0):
            where = "the controlled part" if self.control_on else "this mesh"
            cause = f"actuator {index}, counted from 0, is 0 everywhere on {where}"
            raise InputError(cause, key=ACTUATORS)


_NUMBERS = ("final_time", "steps", "running", "terminal")


@dataclass(frozen=True, eq=False)
class _Step:
    forcing: Forcing
    M: Sparse
    factor: Any
    B: Sparse
    load: Floats
    output: CostOutput
    whole: VertexFunctions
    warnings: tuple[str, ...]


def refuse_too_large(operator: Parabolic, mesh: Mesh, halvings: int = 0, key: str = STEPS) -> None:
    """After so many halvings of the edges and the steps."""
    steps, on = int(operator.steps) << halvings, controlled_space(operator, mesh)
    cells = steps * len(on.cells) * (operator.actuators is None) << halvings * on.dimension
    values = steps * len(mesh.points) << halvings * mesh.dimension
    if (needed := BYTES_PER_CELL * cells + BYTES_PER_VALUE * values) > (memory := _memory()):
        of_u = f" and {cells:,} of u" * (cells > 0)
        raise InputError(
            f"{steps:,} steps give {values:,} values of y{of_u}, which need about "
            f"{needed / 2**30:,.0f} GiB, but this machine has {memory / 2**30:,.0f} GiB; use "
            "fewer steps, a coarser mesh, or actuators",
            key=key,
        )


def _memory() -> float:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):  # as on Windows
        return np.inf
