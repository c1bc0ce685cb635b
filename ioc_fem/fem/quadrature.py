"""Fields sampled on a mesh, by a quadrature rule that is exact to degree 4 or more."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Any
from weakref import WeakKeyDictionary, ref

import numpy as np

from ioc_fem.arrays import NO_BOUND, Floats, Sparse, blocks
from ioc_fem.errors import InputError, about
from ioc_fem.fem.fields import CellValues, Constant, Field, VertexValues
from ioc_fem.fem.in_time import Series, as_field_on
from ioc_fem.fem.spaces import Spaces
from ioc_fem.fem.vectors import Listed, each_entry
from ioc_fem.geometry.components import Components, count_of, of_one
from ioc_fem.geometry.cylinder import Cylinder
from ioc_fem.geometry.mesh import Mesh

# Squares and sums of data up to this size stay finite.
LARGEST = 1e100
DEGREE = 4
_last_located: WeakKeyDictionary[Mesh, tuple[ref[Field], int, Floats]] = WeakKeyDictionary()


def _tetrahedron_rule() -> tuple[list[list[float]], list[float]]:
    """Keast's 24 points (1986). Lower orders have a negative weight or points on the faces."""
    points, weights = [], []
    for a, b, weight in (
        (0.3561913862225449, 0.2146028712591517, 0.0066537917096946494),
        (0.877978124396166, 0.0406739585346113, 0.0016795351758867834),
        (0.0329863295731731, 0.3223378901422757, 0.009226196923942399),
    ):
        points += [[a, b, b], [b, b, b], [b, b, a], [b, a, b]]
        weights += [weight] * 4
    a, b, c = 0.2696723314583159, 0.6030056647916491, 0.0636610018750175
    points += [[a, c, c], [c, a, c], [c, c, a], [b, c, c], [c, b, c], [c, c, b]]
    points += [[c, a, b], [a, b, c], [b, c, a], [c, b, a], [a, c, b], [b, a, c]]
    return points, weights + [0.008035714285714283] * 12


def _triangle_rule() -> tuple[list[list[float]], list[float]]:
    """Dunavant's 6 points (1985). c and d are one number, rounded in two ways."""
    a, b = 0.445948490915965, 0.10810301816807
    c, d, e = 0.0915762135097699, 0.091576213509771, 0.816847572980459
    return [[a, b], [c, e], [b, a], [e, d], [a, a], [d, c]], [
        0.111690794839006,
        0.054975871827661,
    ] * 3


def _interval_rule() -> tuple[list[list[float]], list[float]]:
    nodes, weights = np.polynomial.legendre.leggauss(3)
    return (0.5 * nodes[:, None] + 0.5).tolist(), (weights / 2).tolist()


@cache
def rule(dimension: int, degree: int = DEGREE) -> tuple[Floats, Floats]:
    """Barycentric points, a row each, and weights that sum to 1; exact to that degree.

    Digits and order are scikit-fem's. Stored samples and studies' fingerprints depend on both.
    """
    if not dimension:
        return np.ones((1, 1)), np.ones(1)
    if degree == DEGREE:
        rows, shares = (_interval_rule, _triangle_rule, _tetrahedron_rule)[dimension - 1]()
        points, weights = np.ascontiguousarray(np.transpose(rows)), np.array(shares)
    else:
        from skfem import quadrature, refdom

        cell = (refdom.RefLine, refdom.RefTri, refdom.RefTet)[dimension - 1]
        points, weights = quadrature.get_quadrature(cell, min(degree, (99, 19, 8)[dimension - 1]))
    return np.vstack([1 - points.sum(axis=0), points]).T, weights / weights.sum()


def rule_on(mesh: Mesh, degree: int = DEGREE) -> tuple[Floats, Floats]:
    """On a prism, the points are the values of its corners' shape functions."""
    if not isinstance(mesh, Cylinder):
        return rule(mesh.dimension, degree)
    points, weights = map(np.kron, rule(1), rule(mesh.space.dimension))
    return np.asarray(points), np.asarray(weights)


def sampled_times(mesh: Cylinder) -> Floats:
    """Indexed [point, step]."""
    return np.asarray(mesh.times[:-1] + mesh.lengths * rule(1)[0][:, 1:])


def in_cells(field: Field, mesh: Mesh) -> Floats:
    """The values at the quadrature points."""
    return _with_spread(field, mesh)[0]


def _with_spread(field: Field, mesh: Mesh, degree: int = DEGREE) -> tuple[Floats, Floats | float]:
    own = isinstance(field, CellValues | VertexValues) and field.mesh.same_as(mesh)
    own |= isinstance(field, Constant)
    if not own and (count_of(mesh) > 1 or isinstance(field, Listed)):
        one = of_one(mesh)
        parts = [_with_spread(entry, one, degree) for entry in each_entry(field, mesh)]
        spreads = np.column_stack([spread + np.zeros(len(one.measures)) for _, spread in parts])
        return np.dstack([values for values, _ in parts]).reshape(-1, spreads.size), spreads.ravel()
    if not own and isinstance(field, CellValues | VertexValues) and not isinstance(mesh, Cylinder):
        return _located(field, mesh, degree), field.spread(mesh)
    if own or not isinstance(mesh, Cylinder):
        return field.in_cells(mesh, rule_on(mesh, degree)[0]), field.spread(mesh)
    if not field.timed:
        values, spread = _with_spread(field, mesh.space)
        spread = mesh.each_step(np.asarray(spread)) if np.ndim(spread) else spread
        return np.tile(values, (len(rule(1)[1]), mesh.steps)), spread
    if isinstance(field, Series) and not field.sampled and (mesh.step_at(field.times)[1] % 1).any():
        return _averaged(field, mesh)
    if mesh.of_signals:
        return field.over(sampled_times(mesh).ravel()).reshape(-1, mesh.steps), 0.0
    rows = ([in_cells(field.at_time(t), mesh.space) for t in row] for row in sampled_times(mesh))
    return np.block(list(rows)), 0.0


def _located(field: Field, mesh: Mesh, degree: int) -> Floats:
    """Finding the points in another mesh is slow, and an observed state is asked for thrice."""
    last = _last_located.get(mesh)
    if last is None or last[0]() is not field or last[1] != degree:
        values = field.in_cells(mesh, rule_on(mesh, degree)[0])
        values.flags.writeable = False
        _last_located[mesh] = last = ref(field), degree, values
    return last[2]


def _averaged(series: Series, mesh: Cylinder) -> tuple[Floats, Floats]:
    """Data with times inside the steps, such as a dense log, is integrated exactly.

    Each point of the rule gets the mean over as long a part of the step as its weight is.
    """
    for time in sampled_times(mesh)[[0, -1], [0, -1]]:
        series.at_time(time)  # which refuses one that the data does not cover
    weights, knots, end = rule(1)[1], series.times, mesh.times[-1]
    starts = (mesh.times[:-1, None] + np.outer(mesh.lengths, np.cumsum(weights) - weights)).ravel()
    breaks = np.union1d(np.append(starts, end), knots[(knots > starts[0]) & (knots < end)])
    before = np.clip(np.searchsorted(knots, breaks) - 1, 0, len(knots) - 2)
    share = np.clip((breaks - knots[before]) / np.diff(knots)[before], 0, 1)[:, None, None]
    used, before = slice(before[0], before[-1] + 2), before - before[0]
    if mesh.of_signals:
        known = series.levels[used, None, None]
    else:
        known = np.array([in_cells(own, mesh.space) for own in series.snapshots[used]])
    values = (1 - share) * known[before] + share * known[before + 1]

    first, part = np.searchsorted(breaks, starts), np.searchsorted(starts, breaks[:-1], "right") - 1
    lengths = (np.diff(breaks) / np.diff(starts, append=end)[part])[:, None, None]
    a, b = values[:-1] - (base := values[first])[part], values[1:] - base[part]
    means = np.add.reduceat(lengths * (a + b) / 2, first)
    squares = np.add.reduceat(lengths * (a * a + a * b + b * b) / 3, first)

    def by_point(own: Floats) -> Floats:
        steps = own.reshape(mesh.steps, -1, len(mesh.space.cells))
        return steps.transpose(1, 0, 2).reshape(steps.shape[1], -1)

    return by_point(base + means), rule_on(mesh)[1] @ by_point(np.maximum(squares - means**2, 0))


def at_vertices(field: Field, mesh: Mesh) -> Floats:
    if isinstance(field, VertexValues) and field.mesh.same_as(mesh):
        return field.values
    if count_of(mesh) > 1 or isinstance(field, Listed):
        one = of_one(mesh)
        return np.column_stack([at_vertices(own, one) for own in each_entry(field, mesh)]).ravel()
    if not isinstance(mesh, Cylinder):
        return field.at_vertices(mesh)
    if mesh.of_signals:
        return field.over(mesh.times)
    if not field.timed:
        return np.tile(field.at_vertices(mesh.space), len(mesh.times))
    return np.concatenate([field.at_time(t).at_vertices(mesh.space) for t in mesh.times])


@dataclass(frozen=True, eq=False)
class Samples:
    """A function's values at the quadrature points, indexed [point, cell]."""

    spaces: Spaces
    values: Floats
    spread: Floats | float = 0.0  # as of `Field`; a squared distance must add it
    degree: int = DEGREE  # of the rule

    def __mul__(self, other: Samples) -> Samples:
        return Samples(self.spaces, self.values * other.values, degree=self.degree)

    def __sub__(self, other: Samples) -> Samples:
        return Samples(self.spaces, self.values - other.values, degree=self.degree)

    def means(self) -> Floats:
        """The cell means. Where the samples agree, the mean is exactly their value."""
        means: Floats = self.values[0].astype(np.float64)
        for cells in blocks(len(means)) if self.values.strides[0] else ():
            means[cells] += self._rule[1] @ (self.values[:, cells] - means[cells])
        return means

    def integral(self) -> float:
        return float(self.spaces.m @ self.means())

    def moments(self) -> Floats:
        """∫ f φ over each cell for each of its corners, indexed [corner, cell]."""
        points, weights = self._rule
        return np.asarray((points.T * weights) @ self.values * self.spaces.m)

    def load(self) -> Floats:
        """The vector (f, φᵢ) on the interior vertices."""
        mesh = self.spaces.mesh
        full = np.bincount(mesh.cells.T.ravel(), self.moments().ravel(), len(mesh.points))
        return np.asarray(full[self.spaces.interior])

    def mass(self) -> Sparse:
        """The matrix (f φᵢ, φⱼ) on the interior vertices."""
        points, weights = self._rule
        pairs = np.array([points[:, i] * points[:, j] for i, j in self.spaces.mesh.corner_pairs])
        weighted = weights[:, None] * self.values * self.spaces.m
        return self.spaces.symmetric(points.T**2 @ weighted, pairs @ weighted)

    def require(self, holds: Any, key: str, what: str) -> Samples:
        """Refuse unless `holds` at every sample, naming a place where it does not."""
        if not np.all(holds):
            point, cell = np.unravel_index(np.argmin(holds), self.values.shape)
            mesh, value = self.spaces.mesh, self.values[point, cell]
            where = describe_point(self._rule[0][point] @ mesh.coordinates[mesh.cells[cell]])
            where += of_component(cell, mesh)
            raise InputError(f"must be {what}, but is {value:g} {where}", key=key)
        return self

    @property
    def _rule(self) -> tuple[Floats, Floats]:
        return rule_on(self.spaces.mesh, self.degree)


def sample(
    value: Any, spaces: Spaces, key: str, *, bound: bool = False, degree: int = DEGREE
) -> Samples:
    """Sample anything that `as_field` accepts. `key` names it in errors; a `bound` may be huge."""
    field = as_field_on(value, mesh := spaces.mesh, key)
    with about(key):
        values, spread = _with_spread(field, mesh, degree)
    distinct = values if values.strides[0] else values[:1]  # a constant is not copied out
    if bound:
        distinct = np.clip(distinct, -NO_BOUND, NO_BOUND)
        values = np.broadcast_to(distinct, values.shape)
    samples = Samples(spaces, values, spread, degree)
    if not -LARGEST < distinct.min() <= distinct.max() < LARGEST:
        samples.require(np.isfinite(values), key, "finite")
        samples.require(np.abs(values) < LARGEST, key, f"smaller than {LARGEST:g}")
    return samples


def vertex_values(value: Any, mesh: Mesh, key: str, *, bound: bool = False) -> Floats:
    """A field's values at all vertices. A `bound` may be huge."""
    field = as_field_on(value, mesh, key)
    with about(key):
        values = at_vertices(field, mesh)
    if bound:
        values = np.clip(values, -NO_BOUND, NO_BOUND)
    if not (good := np.abs(values) < LARGEST).all():
        i = np.argmin(good)
        where = describe_point(mesh.coordinates[i]) + of_component(i, mesh)
        raise InputError(f"must be finite, but is {values[i]:g} {where}", key=key)
    return values


def of_component(index: Any, mesh: Mesh) -> str:
    """Words for that of a cell or a vertex."""
    return f" in component {index % mesh.count}" if isinstance(mesh, Components) else ""


def describe_point(point: Floats) -> str:
    return f"at ({', '.join('xyzt'[: len(point)])}) = ({', '.join(f'{x:.6g}' for x in point)})"
