"""A mesh in space times equal steps in time. Its cells are prisms."""

from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from ioc_fem.arrays import Floats, Ints, Mask
from ioc_fem.geometry.mesh import Mesh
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
        return float(self.times[-1] / self.steps)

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
        return _at_each(self.space.centroids, self.times[1:] - self.dt / 2)

    @cached_property
    def measures(self) -> Floats:
        return self.each_step(self.space.measures * self.dt)

    @property
    def h(self) -> float:
        return self.dt if self.of_signals else self.space.h

    @property
    def extent(self) -> Floats:
        return np.append(1.0 if self.of_signals else self.space.extent, self.times[-1])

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
        place = np.clip(times / self.dt, 0, self.steps)
        place = np.where(np.abs(place - place.round()) < ON_A_LEVEL, place.round(), place)
        step = np.maximum(np.ceil(place).astype(np.int64) - 1, 0)
        return step, place - step

    def spans(self, times: Floats) -> Mask:
        return np.asarray(np.abs(times / self.times[-1] - 0.5) <= 0.5 + ON_A_LEVEL)


def _at_each(points: Floats, times: Floats) -> Floats:
    return np.column_stack([np.tile(points, (len(times), 1)), times.repeat(len(points))])


def numbered(count: int) -> Mesh:
    """The space of so many signals: single points, at x = 0, 1, 2, …"""
    numbers = np.arange(count)[:, None]
    groups = Groups.of(REGION, count), Groups.of(BOUNDARY, 0)
    return Mesh(numbers.astype(np.float64), numbers, Frame.standard(1), grouping=groups)


def one_signal(mesh: Cylinder) -> Cylinder:
    return Cylinder(numbered(1).twin(scope=mesh.scope), mesh.times)


def space_of(mesh: Mesh) -> Mesh:
    return mesh.space if isinstance(mesh, Cylinder) else mesh


def is_signals(mesh: Mesh) -> bool:
    return isinstance(mesh, Cylinder) and mesh.of_signals


def alike(one: Mesh, other: Mesh) -> bool:
    """Whether both are meshes of one kind of set, so that values can be carried between them."""
    if is_signals(one) or is_signals(other):
        return space_of(one).same_as(space_of(other))
    return type(one) is type(other) and one.dimension == other.dimension
