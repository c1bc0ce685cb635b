"""A surface in space as a picture: face on if it is flat, and else obliquely from two sides."""

from dataclasses import dataclass

import numpy as np

from ioc_fem.arrays import Floats, Ints, Mask
from ioc_fem.geometry.surface import Surface

FLAT, CREASE = 1e-6, np.cos(np.radians(30))
EYE = np.array([0.48, 0.72, 0.5])
APART = 0.08  # the two views, of their width


@dataclass(frozen=True, eq=False)
class Projection:
    corners: Floats  # [cell, corner, axis]
    order: Ints  # of the cells, from the farthest, so that nearer ones cover them
    outline: Floats  # [segment, end, axis]
    labels: tuple[str, str] | None  # of the axes, if they are the file's own
    views: list[tuple[float, str]]  # the middle of each oblique view, and from where it looks

    @classmethod
    def of(cls, surface: Surface) -> "Projection":
        normals, corners = surface.normals @ surface.frame.axes, surface.coordinates[surface.cells]
        mean = surface.measures @ normals / surface.measures.sum()
        flat = np.linalg.norm(mean) > 1 - FLAT and np.ptp(corners @ mean) < FLAT * np.ptp(corners)
        labels, views, front = None, [], np.ones(len(normals), dtype=bool)
        if flat and np.abs(mean).max() > 1 - FLAT:
            i, j = np.delete(np.arange(3), np.abs(mean).argmax())
            drawn, depth, labels = (
                corners[..., [i, j]],
                np.zeros(len(corners)),
                ("xyz"[i], "xyz"[j]),
            )
        else:
            eye = mean if flat else EYE * np.where(np.abs(mean) > 1e-3, np.sign(mean), [1, -1, 1])
            front = normals @ eye >= 0
            drawn, depth, left = np.empty((*corners.shape[:2], 2)), np.empty(len(corners)), 0.0
            for cells, towards in ((front, eye), (~front, -eye)):
                if cells.any():
                    seen = corners[cells] @ _camera(towards).T
                    seen -= np.r_[seen[..., :2].min(axis=(0, 1)) - [left, 0], 0]
                    drawn[cells], depth[cells] = seen[..., :2], seen[..., 2].mean(axis=1)
                    right = seen[..., 0].max()
                    views.append(((left + right) / 2, _words(towards)))
                    left = right * (1 + APART)
        outline = _outline(surface, drawn, front)
        return cls(drawn, np.argsort(depth, kind="stable"), outline, labels, views)


def _camera(eye: Floats) -> Floats:
    """Rows for right, up and towards the viewer. z points up."""
    right = np.cross([0, 0, 1], eye)
    axes = np.array([right, np.cross(eye, right), eye])
    return np.asarray(axes / np.linalg.norm(axes, axis=1, keepdims=True))


def _words(eye: Floats) -> str:
    sides = (
        f"{'+' if c > 0 else '-'}{a}" for a, c in zip("xyz", eye, strict=True) if abs(c) > 0.01
    )
    return f"from ${', '.join(sides)}$"


def _outline(surface: Surface, drawn: Floats, front: Mask) -> Floats:
    """The rim, the creases, and where the surface turns away; in each view that has them."""
    segments = []
    for cells in (front, ~front):
        edges = surface.cell_edges[cells]
        sums = np.zeros((len(surface.edges), 3))
        np.add.at(sums, edges, surface.normals[cells, None])
        sharp = np.square(sums).sum(axis=1) < 2 + 2 * CREASE
        segments.append(drawn[cells][:, surface.corner_pairs][sharp[edges]])
    return np.concatenate(segments)
