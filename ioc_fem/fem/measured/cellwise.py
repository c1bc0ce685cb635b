"""Data as a function on each cell of its own mesh."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ioc_fem.arrays import Floats, Ints, Mask
from ioc_fem.errors import InputError
from ioc_fem.fem.fields import Field
from ioc_fem.fem.measured.averaging import Averages, averages
from ioc_fem.fem.measured.polynomial import CellwisePolynomial
from ioc_fem.fem.quadrature import describe_point, rule
from ioc_fem.geometry.cell_walk import CellWalk
from ioc_fem.geometry.location import HUGE, Location, barycentric
from ioc_fem.geometry.mesh import Mesh

# Values within this share of their range from a linear function are linear, but for lost digits.
LINEAR = 1e-5


@dataclass(frozen=True, eq=False)
class CellwiseLinear:
    """f(x) = mean + slope·(x − centroid) on each cell, clipped to `bounds`."""

    mesh: Mesh
    means: Floats
    slopes: Floats  # a row per cell
    bounds: tuple[float, float]
    # The values at the vertices, if some are so huge that means and slopes lose the others.
    at_vertices: Floats = field(default_factory=lambda: np.empty(0))

    @classmethod
    def interpolating(cls, mesh: Mesh, values: Floats) -> CellwiseLinear:
        corners = values[mesh.cells.T]
        rise = corners - corners[0]
        slopes = np.einsum("idc,ic->cd", mesh.gradients, rise, order="C")
        means, kept = corners[0] + rise.mean(axis=0), np.abs(values).max() >= HUGE
        bounds = sign_bounds(mesh.points, values)
        return cls(mesh, means, slopes, bounds, values if kept else np.empty(0))

    def at(self, points: Floats, cells: Ints) -> Floats:
        if self.at_vertices.size:
            location = Location(self.mesh, cells, barycentric(self.mesh, cells, points))
            return np.asarray(np.clip(location.interpolate(self.at_vertices), *self.bounds))
        offset = points - self.mesh.centroids.take(cells, axis=0)
        values = self.means[cells] + np.einsum("pd,pd->p", self.slopes.take(cells, axis=0), offset)
        return np.asarray(np.clip(values, *self.bounds))


Pieces = CellwiseLinear | CellwisePolynomial


def piece_arrays(pieces: Pieces) -> dict[str, Any]:
    """All but the mesh, for storing."""
    return {f.name: np.asarray(getattr(pieces, f.name)) for f in fields(pieces) if f.name != "mesh"}


def restore_pieces(mesh: Mesh, arrays: Mapping[str, Any]) -> Pieces:
    kind = CellwisePolynomial if "exponents" in arrays else CellwiseLinear
    names = {f.name for f in fields(kind)} - {"mesh", "bounds"}
    own = {name: arrays[name] for name in names if name in arrays}
    return kind(mesh=mesh, bounds=tuple(arrays["bounds"]), **own)


def sign_bounds(points: Floats, values: Floats) -> tuple[float, float]:
    """Data of one sign may be a weight or a diffusion: continuing it must not change the sign.

    Only a linear field is known well enough to do that.
    """
    x, f = points - points.mean(axis=0), values - values.mean()
    slope = np.linalg.lstsq(x.T @ x, x.T @ f, rcond=None)[0]
    if np.abs(f - x @ slope).max() <= LINEAR * np.ptp(values):
        return -np.inf, np.inf
    low, high = float(values.min()), float(values.max())
    return low / 100 if low >= 0 else -np.inf, high / 100 if high <= 0 else np.inf


@dataclass(frozen=True, eq=False, repr=False)
class Measured(Field):
    """`pieces` where they reach. Subclasses say what holds beyond."""

    pieces: Pieces
    source: str  # names the data in messages
    weight: Field | None = field(default=None, kw_only=True)  # where it is 0, no data is needed

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.source}, {len(self.pieces.mesh.points):,} points)"

    def __getstate__(self) -> dict[str, Any]:
        return {name: own for name, own in vars(self).items() if name != "_averaged"}

    def at(self, points: Floats) -> Floats:
        return self._evaluate(points, None)

    def in_cells(self, mesh: Mesh, barycentric: Floats) -> Floats:
        centroids = self.pieces.mesh.frame.to_local(mesh.frame.to_file(mesh.centroids))
        guess = np.tile(self._search.nearest(centroids), len(barycentric))
        corners = mesh.coordinates[mesh.cells.T].reshape(mesh.dimension + 1, -1)
        points = (barycentric @ corners).reshape(-1, 3)
        values = self._evaluate(points, guess).reshape(len(barycentric), -1)
        if np.array_equal(barycentric, rule(mesh.dimension)[0]):
            if mesh not in self._averaged:
                self._averaged[mesh] = self._averages(mesh, values)
            if dense := self._averaged[mesh]:
                values[:, dense.cells] = dense.samples
        return values

    def spread(self, mesh: Mesh) -> Floats | float:
        if mesh not in self._averaged:
            self.in_cells(mesh, rule(mesh.dimension)[0])
        if (dense := self._averaged[mesh]) is None:
            return 0.0
        return np.asarray(np.bincount(dense.cells, dense.spread, len(mesh.cells)), float)

    def _averages(self, mesh: Mesh, samples: Floats) -> Averages | None:
        if self.pieces.mesh.dimension != mesh.dimension:
            return None
        return averages(mesh, self.pieces.mesh.coordinates, self._in_pieces, samples)

    def _in_pieces(self, points: Floats) -> Floats:
        """At points [piece, point, xyz]. Gaps that only these hit are too small to matter."""
        guess = self._search.nearest(self.pieces.mesh.frame.to_local(points.mean(axis=1)))
        values = self._evaluate(points.reshape(-1, 3), guess.repeat(points.shape[1]), checked=False)
        return values.reshape(len(points), -1)

    def _evaluate(self, points: Floats, guess: Ints | None, *, checked: bool = True) -> Floats:
        local = self.pieces.mesh.frame.to_local(points)
        cells, outside = self._find(local, guess)
        values = self.pieces.at(local, cells)
        if outside.any():
            points = points[outside]
            values[outside], distance, covered = self._beyond(points, values[outside])
            if checked and not covered.all():
                covered[~covered] = ~needed(self.weight, points[~covered])
                require_covered(self.source, points, distance, covered)
        return values

    def _find(self, points: Floats, guess: Ints | None) -> tuple[Ints, Mask]:
        return self._search.find(points, guess)

    @abstractmethod
    def _beyond(self, points: Floats, continued: Floats) -> tuple[Floats, Floats, Mask]:
        """At points outside all pieces, given the values of a nearby piece: the values, the
        distances from the data, and which of those are small enough."""

    @cached_property
    def _averaged(self) -> WeakKeyDictionary[Mesh, Averages | None]:
        return WeakKeyDictionary()

    @cached_property
    def _search(self) -> CellWalk:
        return CellWalk(self.pieces.mesh)


def needed(weight: Field | None, points: Floats) -> Mask:
    """Where the weight is not 0. One that is interpolated misses 0 by rounding."""
    if weight is None or not len(points):
        return np.ones(len(points), dtype=bool)
    size = np.abs(getattr(weight, "values", 0.0)).max()
    return np.asarray(~(np.abs(weight.at(points)) <= 1e-9 * size))


def require_covered(
    source: str, points: Floats, distance: Floats, covered: Mask, what: str = "the domain"
) -> None:
    if not covered.all():
        worst = np.argmax(np.where(covered, 0, distance))
        raise InputError(
            f"{source} does not cover {what}: there is no data "
            f"{describe_point(points[worst])}, which is {distance[worst]:.3g} from the nearest"
            + describe_region(points[~covered])
        )


def describe_region(points: Floats) -> str:
    """The box around several places of a fault."""
    sides = [
        f"{low:.4g} ≤ {axis} ≤ {high:.4g}"
        for axis, low, high in zip("xyz", points.min(axis=0), points.max(axis=0), strict=True)
        if high - low > 1e-9 * np.abs(points).max()
    ]
    return f" (the gaps lie within {', '.join(sides)})" if sides else ""
