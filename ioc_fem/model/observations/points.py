"""Measurements of u or of y at single points."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from ioc_fem.arrays import Floats, Ints, Mask, Sparse
from ioc_fem.core.constraints import Box
from ioc_fem.core.gauges import Gauges
from ioc_fem.core.kktr import KKTR
from ioc_fem.core.objective import Term
from ioc_fem.core.readings import Readings
from ioc_fem.errors import InputError
from ioc_fem.fem.fields import CellValues, VertexValues
from ioc_fem.fem.quadrature import describe_point
from ioc_fem.fem.spaces import Spaces
from ioc_fem.geometry.cylinder import Cylinder, is_signals, space_of
from ioc_fem.geometry.probing import Probes
from ioc_fem.model.measurement_set import KEY, MeasurementSet
from ioc_fem.model.observations.base import Deviation, Errors, Observation, Operator, Solved
from ioc_fem.model.observations.doubts import robust_size
from ioc_fem.model.observations.set_fit import SetFit
from ioc_fem.model.statement import Statement
from ioc_fem.operators.base import DiscreteOperator
from ioc_fem.operators.identity import Identity
from ioc_fem.operators.output import BLIND, OFF_THE_WALL
from ioc_fem.operators.stepped import Stepped

BLUNDER = 3.0  # robust deviations: a larger residual says nothing more of β


@dataclass(frozen=True, eq=False)
class ObservedPoints(Observation):
    label: str
    data: MeasurementSet
    name = "measurements"
    needs_operator = pointwise = True

    @classmethod
    def of(cls, problem: Statement) -> Iterable[Self]:
        return [cls(problem, *item) for item in (problem.measurements or {}).items()]

    def term(self, spaces: Spaces, box: Box, S: Operator) -> Term:
        data, probes, offset = self.data, self._probes, np.zeros_like(self.data.deviations)
        if data.of == "u" or type(self.problem.operator) is Identity:
            gauges = Gauges(spaces.m, probes.of_cells)
        elif isinstance(whole := S().whole_state or S(), Stepped):
            reading, offset = whole.at_points(probes.location.interpolation())
            gauges = Gauges(spaces.m, sparse.eye_array(len(offset), format="csr"), reading)
        else:
            C, offset = self._of_state(whole)
            gauges = Gauges(spaces.m, C, whole)
        values = data.sample.values - offset
        return _Readings(gauges, values, data.deviations, data.corner, offset=offset)

    def _of_state(self, S: DiscreteOperator) -> tuple[Sparse, Floats]:
        """The matrix from the state's coefficients to its values, and those values for u = 0."""
        Y, y_0 = S.states, S.uncontrolled_state
        if not isinstance(idle := Y.field(np.zeros(Y.gram.shape[0])), CellValues | VertexValues):
            if getattr(self.problem.operator, "hides_states", False):
                cause = "the operator was Python code, and its state is not stored with it"
                raise InputError(f"{cause}; use the original problem in Python", key=self._key)
            cause = "this operator's state is no function on the domain, so it has no value at a"
            raise InputError(f"{cause} point; give its numbers as upper.y_o", key=f"{self._key}.of")
        same = idle.mesh.same_as(self.problem.state_mesh)  # unless S is tied to a finer mesh
        C, offset = Y.at(self._probes if same else Probes.at(idle.mesh, self.data.sample.points))
        return C, offset if y_0 is None else offset + np.asarray(C @ y_0)

    @cached_property
    def _probes(self) -> Probes:
        problem, sample = self.problem, self.data.sample
        mesh = problem.control_mesh if self.data.of == "u" else problem.state_mesh
        probes = Probes.at(mesh, sample.points, sample.components)
        if not (far := np.flatnonzero(probes.distance > probes.reach)).size:
            return probes
        i, more = far[0], f", like {len(far) - 1:,} more" * (len(far) > 1)
        ranges = zip("xyz", space_of(mesh).coordinates.T, strict=True)
        spans = ", ".join(f"{axis} in [{x.min():.6g}, {x.max():.6g}]" for axis, x in ranges)
        place = ": ".join(filter(None, (sample.file, sample.place(i))))
        if isinstance(mesh, Cylinder) and not mesh.spans(time := sample.points[i, -1]):
            cause = f"t = {time:g} is outside the time span {mesh.span}{more}"
            longer = (
                "raise final_time" if hasattr(problem.operator, "steps") else "widen mesh.bounds"
            )
            raise InputError(f"{place}: {cause}; remove such rows, or {longer}", key=self._key)
        noun = "controlled part" if space_of(mesh).embedded else "mesh"
        raise InputError(
            f"{place}: the point {describe_point(sample.points[i])} is outside the {noun} by "
            f"{probes.distance[i]:.3g}{more}. The {noun} has {spans}; `scale` converts units",
            key=self._key,
        )

    @property
    def cells(self) -> Ints:
        """For each row, one that holds its point."""
        return self._probes.location.cells

    @property
    def _key(self) -> str:
        return f"{KEY}.{self.label}"

    def idle(self, term: Term) -> list[str]:
        """A survey may well include the walls, so only a majority there is a mistake."""
        assert isinstance(term, Readings)
        blind = np.flatnonzero(abs(term.gauges.C).sum(axis=1) < BLIND)
        if 2 * len(blind) <= len(term.gauges) or is_signals(self.problem.state_mesh):
            return []
        return [
            f"{self._key}: a Dirichlet condition fixes y at {len(blind):,} of the "
            f"{len(term.gauges):,} points, first at {self.data.sample.place(blind[0])}, so they "
            f"say nothing of w; {OFF_THE_WALL}"
        ]

    def errors(self, term: Term, kktr: KKTR, S: DiscreteOperator, seed: int) -> Errors:
        c, count = term, len(self.data.deviations)
        assert isinstance(c, Readings)
        number = list(self.problem.measurements or ()).index(self.label)
        e = np.random.default_rng([seed, 2 + number]).choice([-1.0, 1.0], count)

        def square(u: Floats) -> float:
            r = np.abs(c.residuals(u))
            cap = BLUNDER * max(robust_size(r), 1.0 if self.data.knows_sigma else r.mean() / 3)
            return float(np.square(np.minimum(r, cap)).sum())

        def added(size: float, _: Floats) -> Term:
            return replace(c, values=c.values + size * c.sigma * e)

        pull, deviation = (
            kktr.m * c.gauges.adjoint(e / c.sigma),
            1.0 if self.data.knows_sigma else None,
        )
        return Errors(pull, count, count, 0.0, square, added, count, deviation)

    @property
    def stated(self) -> str:
        return self.label * self.data.knows_sigma

    @property
    def noise_unit(self) -> str:
        return f" of {self.label}" + " in units of its σ" * self.data.knows_sigma

    def deviation(self, term: Term, S: DiscreteOperator, u: Floats) -> Deviation:
        """Beyond the threshold of a robust loss, a row says nothing of a small change."""
        c = term
        assert isinstance(c, Readings)
        heard = np.abs(r := c.residuals(u)) <= c.threshold
        return Deviation(
            r,
            pull=lambda v: c.gauges.adjoint(heard * v / c.sigma),
            moved=lambda du: c.gauges.read(du) / c.sigma,
            weighted=lambda v: heard * v,
        )

    def sees(self) -> Mask | bool:
        if self.data.of != "u":
            return False
        return np.asarray(self._probes.of_cells.sum(axis=0) > 0)

    def fitted(self, term: Term, u: Floats) -> dict[str, Floats]:
        assert isinstance(term, _Readings)
        return {self.label: term.gauges.read(u) + term.offset}

    def fit(self, solved: Solved) -> SetFit:
        return SetFit(self.label, self.data, solved.fitted[self.label])

    def lines(self, solved: Solved) -> dict[str, str]:
        moved = self._probes.distance[self._probes.distance > 1e-6 * self._probes.reach]
        return {f"fit to {self.label}": self.fit(solved).summary(moved)}

    def doubts(self, solved: Solved) -> list[str]:
        return [f"{self._key}: {text}" for text in self.fit(solved).doubts(self.problem, solved.w)]


@dataclass(frozen=True, eq=False, kw_only=True)
class _Readings(Readings):
    offset: Floats  # what the gauges read for u = 0
