"""A mesh in space times steps in time. Its cells are prisms."""

from functools import cached_property, lru_cache
from itertools import combinations
from typing import Any

import numpy as np

from ioc_fem.arrays import Floats, Ints, Mask
from ioc_fem.geometry.mesh import Mesh, Scope
from ioc_fem.readers.frame import Frame
from ioc_fem.readers.groups import BOUNDARY, REGION, Groups

ON_A_LEVEL = 1e-6  # of a step: typed digits


class Cylinder(Mesh):
    """Cells and vertices are those of `space`, once for each step and for each of the `times`.

    Points and coordinates have t as their last column. A cell has the corners at the start of its
    step first. Both arrays are made on demand, since a state's cylinder can be very large.
    """

    space: Mesh
    times: Floats
    time_weight: float  # of (∂w/∂t)² in ‖∇w‖²

    def __init__(self, space: Mesh, times: Floats, time_weight: float = 1.0) -> None:
        axes = np.vstack([np.pad(space.frame.axes, [(0, 0), (0, 1)]), [0, 0, 0, 1]])
        frame = Frame(np.append(space.frame.origin, 0), axes)
        vars(self).update(space=space, times=times, time_weight=time_weight)
        vars(self).update(frame=frame, scope=space.scope)

    def __repr__(self) -> str:
        return f"Cylinder({self.space!r}, {self.steps} steps)"

    def __reduce__(self) -> tuple[Any, ...]:
        return Cylinder, (self.space, self.times, self.time_weight)

    @property
    def steps(self) -> int:
        return len(self.times) - 1

    @property
    def dt(self) -> float:
        """The mean step. Only signals may have others."""
        return self.duration / self.steps

    @property
    def duration(self) -> float:
        return float(self.times[-1] - self.times[0])

    @cached_property
    def lengths(self) -> Floats:
        """Of the steps; exactly `dt`, where they differ by rounding only."""
        own = np.diff(self.times)
        return np.full(self.steps, self.dt) if np.allclose(own, self.dt, 1e-7, 0) else own

    @property
    def middles(self) -> Floats:
        return self.times[1:] - self.lengths / 2

    @property
    def span(self) -> str:
        return f"from {self.times[0]:g} to {self.times[-1]:g}"

    @property
    def dimension(self) -> int:
        return self.space.dimension + 1

    @property
    def embedded(self) -> bool:
        return False

    @property
    def of_signals(self) -> bool:
        """Whether its space is only a few numbers, such as those of actuators."""
        return not self.space.dimension

    @cached_property
    def points(self) -> Floats:
        return _at_each(self.space.points, self.times)

    @cached_property
    def cells(self) -> Ints:
        return self.corners_of(np.arange(self.steps * len(self.space.cells)))

    def corners_of(self, cells: Ints) -> Ints:
        step, own = np.divmod(cells, len(self.space.cells))
        first = self.space.cells[own] + (count := len(self.space.points)) * step[:, None]
        return np.hstack([first, first + count])

    @cached_property
    def centroids(self) -> Floats:
        return _at_each(self.space.centroids, self.middles)

    @cached_property
    def measures(self) -> Floats:
        return np.outer(self.lengths, self.space.measures).ravel()

    @property
    def h(self) -> float:
        return float(self.lengths.max()) if self.of_signals else self.space.h

    @property
    def extent(self) -> Floats:
        return np.append(1.0 if self.of_signals else self.space.extent, self.duration)

    @property
    def corner_pairs(self) -> list[tuple[int, int]]:
        return list(combinations(range(2 * self.dimension), 2))

    @cached_property
    def boundary(self) -> Mask:
        """The ends of time are no part of it."""
        count = len(self.times) * len(self.space.points)
        return np.zeros(count, bool) if self.of_signals else np.resize(self.space.boundary, count)

    def each_step(self, values: Floats) -> Floats:
        """Values of the cells in space, along their last axis, repeated for all steps."""
        return np.tile(values, self.steps)

    def same_as(self, other: Mesh) -> bool:
        alike = isinstance(other, Cylinder) and np.array_equal(self.times, other.times)
        return alike and self.space.same_as(space_of(other))

    def step_at(self, times: Floats) -> tuple[Ints, Floats]:
        """The step that holds each time or ends at it, and the share of it that has passed."""
        if (self.lengths == self.dt).all():
            place = np.clip((times - self.times[0]) / self.dt, 0, self.steps)
        else:
            place = np.interp(times, self.times, np.arange(self.steps + 1))
        place = np.where(np.abs(place - place.round()) < ON_A_LEVEL, place.round(), place)
        step = np.maximum(np.ceil(place).astype(np.int64) - 1, 0)
        return step, place - step

    def spans(self, times: Floats) -> Mask:
        return np.asarray(np.abs((times - self.times[0]) / self.duration - 0.5) <= 0.5 + ON_A_LEVEL)


def _at_each(points: Floats, times: Floats) -> Floats:
    return np.column_stack([np.tile(points, (len(times), 1)), times.repeat(len(points))])


@lru_cache(maxsize=32)
def numbered(count: int) -> Mesh:
    """The space of so many signals: single points, at x = 0, 1, 2, …"""
    numbers = np.arange(count)[:, None]
    groups = Groups.of(REGION, count), Groups.of(BOUNDARY, 0)
    return Mesh(numbers.astype(np.float64), numbers, Frame.standard(1), grouping=groups)


def signals(count: int, times: Floats, scope: Scope) -> Cylinder:
    return Cylinder(numbered(count).twin(scope=scope), times)


def one_signal(mesh: Cylinder) -> Cylinder:
    return signals(1, mesh.times, mesh.scope)


def space_of(mesh: Mesh) -> Mesh:
    return mesh.space if isinstance(mesh, Cylinder) else mesh


def is_signals(mesh: Mesh) -> bool:
    return isinstance(mesh, Cylinder) and mesh.of_signals
