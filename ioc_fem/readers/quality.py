"""The size and the quality of a mesh that was read."""

from itertools import combinations
from typing import Any

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.readers.geometry import components, edge_vectors, plural, signed_measures
from ioc_fem.readers.mesh_file import MeshFile
from ioc_fem.readers.overlap import boundary_facets

_FLAT_ANGLE = 175.0  # degrees. It is large angles, not small ones, that spoil P1 gradients.


def describe(mesh: MeshFile) -> dict[str, Any]:
    """What `ioc-fem mesh` reports, ready for JSON."""
    points, cells = mesh.points, mesh.cells
    coordinates = mesh.frame.to_file(points)
    interior = len(points) - len(np.unique(boundary_facets(cells)))
    edges = edge_vectors(points, cells)
    spans = [*edges, *(a - b for a, b in combinations(edges, 2))]
    lengths = np.linalg.norm(spans, axis=1)
    quality = {"shortest_edge": float(lengths.min()), "longest_edge": float(lengths.max())}
    warnings = list(mesh.warnings)
    if not interior:
        warnings.append("no vertex is interior, so w = 0 is the only choice; set mesh.refine")
    if points.shape[1] > 1:
        angles, shapes = _angles_and_shapes(edges, lengths.max(axis=0))
        quality |= {
            "smallest_angle": float(angles.min()),
            "largest_angle": float(angles.max()),
            "worst_shape": float(shapes.min()),
            "median_shape": float(np.median(shapes)),
        }
        if flat := int(np.sum(angles.max(axis=0) > _FLAT_ANGLE)):
            warnings.append(
                f"{plural(flat, 'cell')} with an angle above {_FLAT_ANGLE:g}°, where gradients are"
                " inaccurate; optimise the mesh"
            )
    return {
        "dimension": points.shape[1],
        "cells": len(cells),
        "vertices": len(points),
        "measure": float(np.abs(signed_measures(points, cells)).sum()),
        "interior_vertices": interior,
        "pieces": int(components(cells, len(points)).max()) + 1,
        "bounds": (
            np.column_stack([coordinates.min(axis=0), coordinates.max(axis=0)]) + 0.0
        ).tolist(),
        "quality": quality,
        "point_data": list(mesh.point_data),
        "cell_data": list(mesh.cell_data),
        "repairs": list(mesh.repairs),
        "warnings": warnings,
    }


def _angles_and_shapes(edges: Floats, longest: Floats) -> tuple[Floats, Floats]:
    """The angles between facets, and the inradius over the longest edge, 1 if equilateral."""
    d = len(edges)
    inverse = np.linalg.inv(edges.transpose(2, 1, 0)).transpose(1, 2, 0)
    gradients = np.array([-inverse.sum(axis=0), *inverse])  # of the barycentric coordinates
    sizes = np.linalg.norm(gradients, axis=1)
    cosines = [-np.sum(a * b, axis=0) for a, b in combinations(gradients / sizes[:, None], 2)]
    shapes = np.sqrt(2 * d * (d + 1)) / (sizes.sum(axis=0) * longest)
    return np.degrees(np.arccos(np.clip(cosines, -1, 1))), shapes
