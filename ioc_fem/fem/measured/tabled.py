"""The points of a table as a field: on the domain, or on a part of its boundary."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np
from scipy.spatial import KDTree

from ioc_fem.arrays import Floats, Mask
from ioc_fem.errors import InputError
from ioc_fem.fem.fields import Field
from ioc_fem.fem.measured.along_boundary import FLAT, along_boundary
from ioc_fem.fem.measured.boundary_distance import BoundaryDistance
from ioc_fem.fem.measured.cellwise import describe_region
from ioc_fem.fem.measured.meshed import needs_data, warn_of_extent
from ioc_fem.fem.measured.scattered import from_points, placed_points, require_finite
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.readers.table import Points


def from_table(
    table: Points, mesh: Mesh, source: str, weight: Field | None, boundary: Mask | None
) -> Field:
    """No data is needed where the `weight` is 0, or off the facets of the `boundary`."""
    known = np.isfinite(table.values)
    if not known.any():
        gaps = f" ({table.describe_gaps(np.arange(1))})" if len(known) else ""
        raise InputError(f"no row has a value{gaps}", key=source)
    with _recalling(table.notes):
        if boundary is None:
            field = _on_domain(table, known, mesh, source, weight)
        else:
            field = _on_boundary(table, known, mesh, source, boundary)
    return field.noted(*(f"{source}: {note}" for note in table.notes))


def _on_domain(
    table: Points, known: Mask, mesh: Mesh, source: str, weight: Field | None, *, part: bool = False
) -> Field:
    sites = placed_points(table.coordinates, mesh, source)[1]
    warn_of_extent(sites[known], mesh, source, part=part or weight is not None)
    if not known.all():
        _refuse_gaps(table, sites, needs_data(sites[~known], mesh, weight), source)
    coordinates = {axis: x[known] for axis, x in table.coordinates.items()}
    return from_points(coordinates, table.values[known], mesh, source, weight)


def _on_boundary(table: Points, known: Mask, mesh: Mesh, source: str, boundary: Mask) -> Field:
    facets = mesh.coordinates[mesh.boundary_facets[boundary]]
    sites = np.tile(facets[0, 0], (len(known), 1))
    for axis, x in table.coordinates.items():
        sites[:, "xyz".index(axis)] = x
    require_finite(sites, source)
    centres = facets.mean(axis=1)
    some = mesh.frame.to_local(sites[:: len(sites) // 1000 + 1])
    depth, slack = BoundaryDistance(mesh).nearest(some)
    if (depth > slack + FLAT * np.ptp(mesh.points, axis=0).max()).any():
        with suppress(InputError):  # the points may fill the domain, or only a strip
            field = _on_domain(table, known, mesh, source, None, part=True)
            field.at(centres)
            return field
    distance, nearest = KDTree(centres).query(sites[~known])
    radii = np.linalg.norm(facets - centres[:, None], axis=2).max(axis=1)
    _refuse_gaps(table, sites, distance <= 1.001 * radii[nearest], source)
    coordinates = {axis: x[known] for axis, x in table.coordinates.items()}
    return along_boundary(coordinates, table.values[known], facets, source)


def _refuse_gaps(table: Points, sites: Floats, harmful: Mask, source: str) -> None:
    """`harmful` has an entry for each gap."""
    if (rows := np.flatnonzero(np.isnan(table.values))[harmful]).size:
        raise InputError(
            f"{table.describe_gaps(rows)}. The domain needs data there"
            f"{describe_region(sites[rows])}; fill in these rows, or interpolate across them with"
            " missing = nan",
            key=source,
        )


@contextmanager
def _recalling(notes: tuple[str, ...]) -> Iterator[None]:
    """How the table was read may be why its points do not fit."""
    try:
        yield
    except InputError as error:
        if not notes:
            raise
        raise InputError(f"{error.cause}. Note: {'; '.join(notes)}", key=error.key) from None
