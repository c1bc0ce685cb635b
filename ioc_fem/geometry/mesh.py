"""Simplicial meshes in one to three dimensions."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from ioc_fem.arrays import Floats, Ints, Mask, Sparse
from ioc_fem.errors import InputError
from ioc_fem.in_memory import in_memory
from ioc_fem.notebook import Shown
from ioc_fem.readers import simplices
from ioc_fem.readers.frame import Frame
from ioc_fem.readers.groups import BOUNDARY, REGION, Groups, Label, containing, incidence

if TYPE_CHECKING:
    from ioc_fem.readers.mesh_file import MeshFile


@dataclass(frozen=True, eq=False)
class Refinement:
    """How a mesh came from `coarse` by splitting cells."""

    coarse: Mesh
    parents: Ints  # the coarse cell of each cell
    prolongation: Sparse  # from coarse vertex values to the same P1 function's values
    uniform: bool  # whether it is `refine(coarse)`


@dataclass(frozen=True, eq=False)
class Scope:
    """The names that a problem adds to its mesh. Every formula on the mesh may use them."""

    parameters: Mapping[str, float] = field(default_factory=dict)
    boundaries: Mapping[str, Any] = field(default_factory=dict)  # conditions: text, or fields
    regions: Mapping[str, Any] = field(default_factory=dict)
    # Parameters that can no longer change, with a key whose value was made from each.
    built_in: Mapping[str, str] = field(default_factory=dict)

    @property
    def has_conditions(self) -> bool:
        return bool(self.boundaries or self.regions)


Grouping = tuple[Groups, Groups]  # the regions and the boundary parts


@dataclass(frozen=True, eq=False)
class Mesh(Shown):
    """Intervals, triangles or tetrahedra.

    `points` has a row per vertex, in the coordinates of the line, plane or space that the mesh
    fills; `frame` places that in the coordinates of the mesh file. `cells` has a row per cell.
    """

    points: Floats
    cells: Ints
    frame: Frame
    source: MeshFile | None = field(default=None, repr=False)  # what was read, and the repairs
    # A coarser mesh of the same domain, where one is known: the solver starts there.
    coarser: Refinement | Callable[[], Mesh] | None = field(default=None, repr=False)
    # Moves new boundary vertices onto a curved boundary.
    snap: Callable[[Floats], Floats] | None = field(default=None, repr=False)
    # Its own groups, or how to find them. By default they come from `source` or `coarser`.
    grouping: Grouping | Callable[[Mesh], Grouping] | None = field(default=None, repr=False)
    scope: Scope = field(default_factory=Scope, repr=False)
    selected: Grouping | None = field(default=None, repr=False)  # with the scope's conditions

    def __repr__(self) -> str:
        return f"Mesh({self.dimension}D, {len(self.cells)} cells, {len(self.points)} vertices)"

    def __getstate__(self) -> dict[str, Any]:
        return {name: self.__dict__[name] for name in self.__dataclass_fields__}

    @property
    def dimension(self) -> int:
        return int(self.cells.shape[1]) - 1

    @property
    def embedded(self) -> bool:
        """Whether it is a curve in the plane or a surface in space."""
        return bool(self.dimension < self.points.shape[1])

    @property
    def coordinates(self) -> Floats:
        """The vertices as (x, y, z) of the mesh file."""
        return self.frame.to_file(self.points)

    @cached_property
    def centroids(self) -> Floats:
        corners = self.cells.T
        return np.asarray(sum(self.points.take(c, axis=0) for c in corners) / len(corners))

    @cached_property
    def centroid_tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.centroids, balanced_tree=False, compact_nodes=False)

    @cached_property
    def measures(self) -> Floats:
        return self._geometry[0]

    @property
    def gradients(self) -> Floats:
        """∇ of the barycentric coordinates, indexed [corner, direction, cell]."""
        return self._geometry[1]

    @cached_property
    def _geometry(self) -> tuple[Floats, Floats]:
        return simplices.measures_and_gradients(self.points, self.cells)

    @cached_property
    def diameters(self) -> Floats:
        return np.asarray(simplices.edge_lengths(self.points, self.cells).max(axis=0))

    @property
    def extent(self) -> Floats:
        """Along each axis. Across a flat part of a boundary it is that along it, and so never 0."""
        widths = np.ptp(self.points, axis=0)
        flat = self.embedded & (widths < 1e-6 * widths.max())
        return np.asarray(np.where(flat, widths.max(), widths))

    @property
    def h(self) -> float:
        """The longest edge."""
        return float(self.diameters.max())

    @property
    def edges(self) -> Ints:
        """The two vertices of each edge, the lower index first."""
        return self._edges[0]

    @property
    def cell_edges(self) -> Ints:
        """The edges of each cell, in the order of `corner_pairs`."""
        return self._edges[1]

    def corners_of(self, cells: Ints) -> Ints:
        return self.cells[cells]

    @property
    def corner_pairs(self) -> list[tuple[int, int]]:
        return list(combinations(range(self.dimension + 1), 2))

    @cached_property
    def _edges(self) -> tuple[Ints, Ints]:
        first, second = (self.cells[:, list(side)] for side in zip(*self.corner_pairs, strict=True))
        n = len(self.points)
        keys = np.minimum(first, second).astype(np.int64) * n + np.maximum(first, second)
        unique, inverse = np.unique(keys.ravel(), return_inverse=True)
        return np.column_stack(np.divmod(unique, n)), inverse.reshape(keys.shape)

    @cached_property
    def boundary_facets(self) -> Ints:
        """The vertices of each facet that belongs to one cell only."""
        if self.dimension == 2:  # the edges are known anyway
            return np.asarray(self.edges[np.bincount(self.cell_edges.ravel()) == 1])
        return simplices.boundary_facets(self.cells)

    @cached_property
    def boundary_cells(self) -> Ints:
        """The cell of each of the `boundary_facets`."""
        touching = np.flatnonzero(self.boundary[self.cells].any(axis=1))
        corners = incidence(self.cells[touching], len(self.points))
        cells, owned = containing(corners, self.boundary_facets)
        return np.asarray(touching[cells[np.argsort(owned)]])

    @cached_property
    def boundary(self) -> Mask:
        """Which vertices lie on the boundary."""
        mask = np.zeros(len(self.points), dtype=bool)
        mask[self.boundary_facets] = True
        return mask

    @property
    def regions(self) -> Groups:
        """For each name or number of a region, which cells belong to it."""
        return (self.selected or self.own_groups)[0]

    @property
    def boundaries(self) -> Groups:
        """For each name or number of a boundary part, which `boundary_facets` belong to it."""
        return (self.selected or self.own_groups)[1]

    @cached_property
    def own_groups(self) -> Grouping:
        """Those of the file or the shape. They are found only when someone asks."""
        if self.grouping is not None:
            return self.grouping(self) if callable(self.grouping) else self.grouping
        if self.source is not None:
            return self.source.groups(self.boundary_facets)
        if not isinstance(step := self.coarser, Refinement):
            count = len(self.boundary_facets)
            return Groups.of(REGION, len(self.cells)), Groups.of(BOUNDARY, count)
        # A facet's vertices are interpolated from exactly those of its parent.
        reach = incidence(self.boundary_facets, len(self.points)) @ step.prolongation
        facets, parents = containing(reach.sign(), step.coarse.boundary_facets)
        regions, boundaries = step.coarse.own_groups
        return regions.taken(step.parents), boundaries.taken(parents[np.argsort(facets)])

    def twin(self, **changes: Any) -> Mesh:
        """The same cells with other names. What is known of their geometry is kept."""
        twin = replace(self, **changes)
        twin.learn_from(self)
        if "grouping" in changes:
            vars(twin).pop("own_groups", None)
        return twin

    def learn_from(self, twin: Mesh) -> None:
        """Take what has been computed of the same cells."""
        vars(self).update({k: value for k, value in vars(twin).items() if k not in vars(self)})

    def forget(self) -> None:
        """Free the gradients and the edges. They are computed again if someone asks."""
        for name in ("_geometry", "_edges"):
            vars(self).pop(name, None)

    def same_as(self, other: Mesh) -> bool:
        """Whether both have the same vertices and cells, in the same order."""
        return self is other or (
            np.array_equal(self.cells, other.cells)
            and np.array_equal(self.coordinates, other.coordinates)
        )

    def part(self, cells: Mask | slice = slice(None)) -> tuple[Mesh, Mask]:
        """The mesh of some cells, and which vertices it has."""
        used = np.zeros(len(self.points), dtype=bool)
        used[self.cells[cells]] = True
        return Mesh(self.points[used], (np.cumsum(used) - 1)[self.cells[cells]], self.frame), used

    def to_skfem(self) -> Any:
        """The scikit-fem mesh with the same numbering of vertices and cells."""
        import skfem

        kind = (skfem.MeshLine1, skfem.MeshTri1, skfem.MeshTet1)[self.dimension - 1]
        return kind(np.ascontiguousarray(self.points.T), np.ascontiguousarray(self.cells.T))


def from_rows(columns: Ints, values: Floats | float, width: int) -> Sparse:
    """The matrix that has in row i the `values[i]` at the `columns[i]`."""
    entries = np.broadcast_to(values, columns.shape).flatten()
    starts = np.arange(0, columns.size + 1, columns.shape[1])
    return sparse.csr_array((entries, columns.flatten(), starts), shape=(len(columns), width))


def from_file(read: MeshFile) -> Mesh:
    return Mesh(read.points, read.cells, read.frame, source=read)


def as_mesh(mesh: Any) -> Mesh:
    """A `Mesh` from one of ours, a path, or a mesh of scikit-fem, meshio or PyVista."""
    if isinstance(mesh, Mesh):
        return mesh
    from ioc_fem.readers.mesh_file import clean_mesh, read_mesh

    if isinstance(mesh, str | os.PathLike) or in_memory(mesh):
        return from_file(read_mesh(mesh))
    import skfem
    from skfem.io.meshio import to_meshio

    from ioc_fem.readers.sets import CellSet

    if not isinstance(mesh, skfem.Mesh):
        kind = type(mesh).__name__
        cause = "expected a scikit-fem mesh or a path, or a mesh of meshio or PyVista"
        raise InputError(f"{cause}, got {kind}", key="mesh")
    # meshio's form has the standard order of corners, which scikit-fem's hexahedra lack.
    converted = to_meshio(mesh, encode_cell_data=False)
    sets = [CellSet(Label(n), {0: np.asarray(own)}) for n, own in (mesh.subdomains or {}).items()]
    for name, own in (mesh.boundaries or {}).items():
        sets.append(CellSet(Label(name), faces=[mesh.facets[:, np.asarray(own)].T]))
    blocks = [(block.type, block.data) for block in converted.cells]
    return from_file(clean_mesh(converted.points, blocks, sets=sets))


def slopes_of(mesh: Mesh, values: Floats) -> Floats:
    """The gradient of a P1 function, indexed [direction, cell]."""
    return np.asarray(np.einsum("ic,idc->dc", values[mesh.cells.T], mesh.gradients))
