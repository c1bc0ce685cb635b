"""A part of a mesh's boundary as a mesh of its own: a curve in the plane, or a surface in space."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from ioc_fem.arrays import Floats, Ints, Mask
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.readers import simplices


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Surface(Mesh):
    """Its cells are boundary facets of `bulk`. Cells and vertices keep their order."""

    bulk: Mesh
    facets: Mask = field(repr=False)  # which of the bulk's boundary facets
    vertices: Ints = field(repr=False)  # their numbers in the bulk

    @classmethod
    def of(cls, bulk: Mesh, facets: Mask) -> Self:
        corners = bulk.boundary_facets[facets]
        vertices, cells = np.unique(corners, return_inverse=True)
        own = bulk.points[vertices], cells.reshape(corners.shape), bulk.frame
        return cls(*own, scope=bulk.scope, bulk=bulk, facets=facets, vertices=vertices)

    @cached_property
    def normals(self) -> Floats:
        """A row for each cell, of length 1, that points out of the bulk."""
        found = simplices.normal(simplices.edge_vectors(self.points, self.cells)).T
        inwards = self.bulk.centroids[self.bulk.boundary_cells[self.facets]] - self.centroids
        found = found * -np.sign((found * inwards).sum(axis=1, keepdims=True))
        return np.asarray(found / np.linalg.norm(found, axis=1, keepdims=True))


def bulk_of(mesh: Mesh) -> Mesh:
    return mesh.bulk if isinstance(mesh, Surface) else mesh


def facets_named(mesh: Mesh, parts: bool | Sequence[str]) -> Mask:
    """Of the boundary: all, none, or those of some parts."""
    if isinstance(parts, bool):
        return np.full(len(mesh.boundary_facets), parts)
    return np.asarray(np.any([mesh.boundaries.mask(name) for name in parts], axis=0))
