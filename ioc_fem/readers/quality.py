"""The size and the quality of a mesh that was read."""

from itertools import combinations
from typing import Any

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.readers import simplices
from ioc_fem.readers.groups import Groups
from ioc_fem.readers.mesh_file import MeshFile
from ioc_fem.readers.text import plural

_FLAT_ANGLE = 175.0  # degrees. It is large angles, not small ones, that spoil P1 gradients.


def describe(mesh: MeshFile, groups: tuple[Groups, Groups] | None = None) -> dict[str, Any]:
    """What `ioc-fem mesh` reports, ready for JSON. `groups` stand in for the file's own."""
    points, cells = mesh.points, mesh.cells
    coordinates = mesh.frame.to_file(points)
    bounds = np.column_stack([coordinates.min(axis=0), coordinates.max(axis=0)]) + 0.0  # no −0
    facets = simplices.boundary_facets(cells)
    interior = len(points) - len(np.unique(facets))
    regions, boundaries = groups or mesh.groups(facets)
    measures, gradients = simplices.measures_and_gradients(points, cells)
    lengths = simplices.edge_lengths(points, cells)
    quality = {"shortest_edge": float(lengths.min()), "longest_edge": float(lengths.max())}
    warnings = list(mesh.warnings)
    if not interior:
        warnings.append("no vertex is interior, so w = 0 is the only choice; set mesh.refine")
    if points.shape[1] > 1:
        angles, shapes = angles_and_shapes(gradients, lengths.max(axis=0))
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
        "measure": float(measures.sum()),
        "interior_vertices": interior,
        "pieces": int(simplices.components(cells, len(points)).max()) + 1,
        "bounds": bounds.tolist(),
        "quality": quality,
        "regions": _listed(regions, "cells", measures),
        "boundaries": _listed(boundaries, "facets", simplices.facet_measures(points, facets)),
        "point_data": [*mesh.point_data, *mesh.node_data],
        "cell_data": list(mesh.cell_data),
        "repairs": list(mesh.repairs),
        "warnings": warnings,
    }


def _listed(groups: Groups, members: str, measures: Floats) -> list[dict[str, Any]]:
    counts, sizes = groups.totals(np.ones_like(measures)), groups.totals(measures)
    return [
        {"name": label.name or None, "number": label.number, members: int(n), "measure": float(m)}
        for label, n, m in zip(groups.labels, counts, sizes, strict=True)
    ]


def angles_and_shapes(gradients: Floats, longest: Floats) -> tuple[Floats, Floats]:
    """The angles between facets, and the inradius over the longest edge, 1 if equilateral."""
    d, sizes = gradients.shape[1], np.linalg.norm(gradients, axis=1)
    cosines = [-np.sum(a * b, axis=0) for a, b in combinations(gradients / sizes[:, None], 2)]
    shapes = np.sqrt(2 * d * (d + 1)) / (sizes.sum(axis=0) * longest)
    return np.degrees(np.arccos(np.clip(cosines, -1, 1))), shapes
