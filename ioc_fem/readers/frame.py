"""The three coordinates of a file: where a line or a flat mesh lies, and their precision."""

import math
from dataclasses import dataclass

import numpy as np

from ioc_fem.arrays import Floats


@dataclass(frozen=True, eq=False)
class Frame:
    """The isometry `file = origin + local @ axes`. It is exact if the axes are unit vectors."""

    origin: Floats  # (3,)
    axes: Floats  # (d, 3), orthonormal rows

    @classmethod
    def standard(cls, dimension: int) -> "Frame":
        """The first `dimension` coordinate axes."""
        return cls(np.zeros(3), np.eye(3)[:dimension])

    def to_file(self, points: Floats) -> Floats:
        """Map local points (n, d) to the file's coordinates (n, 3)."""
        return np.asarray(points @ self.axes + self.origin, dtype=float)

    def to_local(self, points: Floats) -> Floats:
        """Project points (n, 3) in the file's coordinates to local ones (n, d)."""
        return np.asarray((points - self.origin) @ self.axes.T, dtype=float)


def fit_frame(points: Floats, dimension: int, tolerance: float) -> Frame:
    """The line or plane nearest to `points` (n, 3).

    It follows the coordinate axes if the other coordinates vary by no more than `tolerance`.
    """
    if dimension == 3:
        return Frame.standard(3)
    low, high = points.min(axis=0), points.max(axis=0)
    order = np.argsort(low - high, kind="stable")
    along, across = np.sort(order[:dimension]), order[dimension:]
    if np.all((high - low)[across] <= tolerance):
        origin = np.zeros(3)
        origin[across] = np.median(points[:, across], axis=0)
        return Frame(origin, np.eye(3)[along])

    centre = points.mean(axis=0)
    basis = np.linalg.svd(points - centre, full_matrices=False)[2][:dimension]
    # Singular vectors turn freely on a square. The shadows of the coordinate axes do not.
    projector = basis.T @ basis
    first = projector[np.argmax(np.diag(projector) > 0.25)]
    axes = [first / np.linalg.norm(first)]
    if dimension == 2:
        second = np.cross(np.cross(*basis), axes[0])
        axes.append(second * np.sign(second[np.argmax(np.abs(second) > 0.5)]))
    return Frame(centre - projector @ centre, np.array(axes))


def resolution(points: Floats) -> float:
    """A bound on how far saving has moved a coordinate, judged by the digits that are left."""
    sample = np.abs(points[:: len(points) // 2000 + 1]).ravel()
    sample = sample[sample > 1e-200]
    largest = float(np.abs(points).max())
    if len(sample) == 0:
        return 0.0
    mantissas = sample / 10.0 ** np.floor(np.log10(sample))
    for decimals in range(5, 12):
        if np.all(np.abs(mantissas - mantissas.round(decimals)) < 1e-14):
            return 10.0 ** (math.floor(math.log10(largest)) - decimals)
    if largest < 1e38 and np.all(sample.astype(np.float32) == sample):
        return largest * 2.0**-23
    return largest * 2.0**-50
