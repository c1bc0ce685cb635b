"""Slits and holes of a domain. Points on their two sides are no neighbours, however close."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np
from scipy.spatial import KDTree

from ioc_fem.arrays import Floats, Mask
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.readers.simplices import facets_of, shared_facets

TOUCH = 1e-7  # in barycentric coordinates, and along a segment
# Two walls face each other if their normals are over 120° apart. Those of a corner do not.
FACING = -0.5
CHUNK = 20_000  # segments per pass


@dataclass(frozen=True, eq=False)
class Walls:
    """The boundary facets that have a part of the domain in front of them."""

    centres: Floats
    gradients: Floats  # [facet, corner, direction] of its cell, first that of the opposite corner
    radius: float  # of the largest

    @classmethod
    def of(cls, mesh: Mesh) -> Walls | None:
        """None for a convex domain."""
        size, outer = mesh.dimension + 1, np.ones(mesh.cells.size, dtype=bool)
        outer[np.concatenate(shared_facets(mesh.cells))] = False
        cells, opposite = np.divmod(np.flatnonzero(outer), size)
        order = (opposite[:, None] + np.arange(size)) % size
        gradients = mesh.gradients[order, :, cells[:, None]]
        centres = mesh.points[facets_of(mesh.cells)[outer]].mean(axis=1)
        rim = mesh.points[mesh.boundary]
        rim = rim[:: len(rim) // 200 + 1]
        ahead = (gradients[:, 0] * centres).sum(axis=1) - (gradients[:, 0] @ rim.T).min(axis=1)
        if not (inner := ahead > 0.01).any():
            return None
        return cls(centres[inner], gradients[inner], float(mesh.diameters[cells[inner]].max()))

    def separate(self, starts: Floats, ends: Floats) -> Mask:
        """Which segments leave the domain, and come back through a wall that faces the first."""
        middles = (starts + ends) / 2
        radii = np.linalg.norm(ends - starts, axis=1) / 2 + self.radius
        near = np.flatnonzero(self._tree.query(middles)[0] <= radii)
        separated = np.zeros(len(starts), dtype=bool)
        for chunk in np.array_split(near, 1 + len(near) // CHUNK):
            balls = self._tree.query_ball_point(middles[chunk], radii[chunk])
            own = np.repeat(np.arange(len(chunk)), [len(ball) for ball in balls])
            walls = np.fromiter(chain.from_iterable(balls), dtype=np.int64)
            gradients = self.gradients[walls]
            a, b = (
                np.einsum("wcd,wd->wc", gradients, x[chunk[own]] - self.centres[walls])
                for x in (starts, ends)
            )
            fall = a[:, 0] - b[:, 0]
            t = np.divide(a[:, 0], fall, out=np.full(len(a), -1.0), where=np.abs(fall) > TOUCH)
            across = (a + t[:, None] * (b - a))[:, 1:] + 1 / starts.shape[1]
            hit = (np.abs(t - 0.5) <= 0.5 + TOUCH) & (across.min(axis=1) >= -TOUCH)
            normals = gradients[:, 0] / np.linalg.norm(gradients[:, 0], axis=1, keepdims=True)
            leaving = np.flatnonzero(hit & (fall > 0))
            leaving = leaving[np.argsort(-t[leaving])]  # the first of each segment is written last
            left_at, left_by = np.full(len(chunk), np.inf), np.zeros((len(chunk), starts.shape[1]))
            left_at[own[leaving]], left_by[own[leaving]] = t[leaving], normals[leaving]
            back = hit & (t >= left_at[own] - TOUCH) & ((normals * left_by[own]).sum(1) < FACING)
            separated[chunk[own[back]]] = True
        return separated

    def enclose(self, points: Floats, width: float) -> Mask:
        """Which points lie in a gap of up to this `width`, where they belong to neither side."""
        distance, nearest = self._tree.query(points)
        enclosed = np.asarray(distance <= self.radius + width)
        normals = self.gradients[nearest, 0][enclosed]
        steps = width * normals / np.linalg.norm(normals, axis=1, keepdims=True)
        near = points[enclosed]
        whole = self.separate(near - steps, near + steps)
        outside = ((near - self.centres[nearest][enclosed]) * normals).sum(axis=1) < -1e-3
        halves = self.separate(near - steps, near) | self.separate(near, near + steps)
        enclosed[enclosed] = whole & outside & ~halves
        return enclosed

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.centres)
