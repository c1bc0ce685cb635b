"""A scikit-fem element on one of our meshes. Only this file knows how that library numbers."""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import skfem
from scipy import sparse

from ioc_fem.arrays import Floats, Ints, Mask, Sparse
from ioc_fem.errors import InputError
from ioc_fem.fem.polynomials import lattice
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.linalg.ordering import dissect
from ioc_fem.operators.states import AllVertices

CHUNK = 2**14  # quadrature points at a time: bases are large, and small arrays stay in the cache


def lagrange(dimension: int, degree: int) -> Any:
    return getattr(skfem, f"Element{('Line', 'Tri', 'Tet')[dimension - 1]}P{degree}")()


def parts_of(element: Any) -> list[Any]:
    return list(element.elems) if isinstance(element, skfem.ElementComposite) else [element]


def widths_of(element: Any, mesh: Mesh) -> list[int]:
    """The components of each part. Refuses an element that is not for this mesh."""
    grid = mesh.part(slice(1))[0].to_skfem()
    if getattr(element, "refdom", None) is not grid.refdom or isinstance(element, type):
        name = ("Line", "Tri", "Tet")[mesh.dimension - 1]
        found = (
            f"the class {element.__name__}" if isinstance(element, type) else type(element).__name__
        )
        cause = f"expected an element for this mesh's cells, such as skfem.Element{name}P2()"
        raise InputError(f"{cause}; got {found}", key="operator.element")
    first = skfem.Basis(grid, deepcopy(element), intorder=1).basis[0]
    return [int(np.prod(np.shape(own)[:-2])) for own in first]


@dataclass(frozen=True, eq=False)
class Basis:
    mesh: Mesh
    given: Any  # the element

    @cached_property
    def element(self) -> Any:
        """Some elements keep what they computed for the last mesh."""
        return deepcopy(self.given)

    @cached_property
    def grid(self) -> Any:
        return self.mesh.to_skfem()

    @cached_property
    def dofs(self) -> Any:
        return skfem.Dofs(self.grid, self.element)

    @cached_property
    def widths(self) -> list[int]:
        return widths_of(self.given, self.mesh)

    @cached_property
    def degrees(self) -> list[int]:
        return [max(own.maxdeg, 1) for own in parts_of(self.element)]

    def is_nodal(self, part: int) -> bool:
        """Whether its unknowns on the boundary are values at points."""
        own = parts_of(self.element)[part]
        own = own.elem if isinstance(own, skfem.ElementVector) else own
        return isinstance(own, skfem.ElementH1) and set(own.dofnames) <= {"u", "NA"}

    def has_gradients(self, part: int) -> bool:
        """Whether its unknowns are derivatives along x and y, of which a wall holds only some."""
        return any(name.startswith("u_y") for name in parts_of(self.element)[part].dofnames)

    def chunks(self, barycentric: Floats) -> Iterator[tuple[Ints, Floats]]:
        """Cells whose corners scikit-fem orders alike, with these points as it would write them."""
        for cells, order in self._alike:
            for own in np.array_split(cells, 1 + len(cells) * len(barycentric) // CHUNK):
                yield own, np.ascontiguousarray(barycentric[:, order[1:]].T)

    @cached_property
    def _alike(self) -> list[tuple[Ints, Ints]]:
        orders = (self.grid.t.T[:, :, None] == self.mesh.cells[:, None, :]).argmax(axis=2)
        _, first, same = np.unique(orders @ 4 ** np.arange(len(orders.T)), True, True)
        return [(np.flatnonzero(same == k), orders[cell]) for k, cell in enumerate(first)]

    def on(self, cells: Ints, points: Floats, weights: Floats) -> Any:
        """scikit-fem's basis for one of the `chunks`. The weights sum to 1."""
        rule = points, weights / np.prod(np.arange(1, self.mesh.dimension + 1))
        keys = {"elements": cells, "quadrature": rule, "dofs": self.dofs}
        return skfem.Basis(self.grid, self.element, **keys, disable_doflocs=True)

    @cached_property
    def values(self) -> Mapping[int, Sparse]:
        """For each part, the matrix from the unknowns to the `nodal` values of `Polynomials`."""
        return {part: self._values(part) for part in range(len(self.widths))}

    def _values(self, part: int) -> Sparse:
        nodes, width = lattice(self.mesh.dimension, self.degrees[part]), self.widths[part]
        count, entries, mapping = width * len(self.mesh.cells), [], self.grid._mapping()
        for cells, points in self.chunks(nodes):
            for number, dofs in enumerate(self.dofs.element_dofs[:, cells]):
                own = np.asarray(self.element.gbasis(mapping, points, number, tind=cells)[part])
                own = own.reshape(width, len(cells), len(nodes))
                component, cell, node = at = np.nonzero(np.abs(own) > 1e-12 * np.abs(own).max())
                entries.append(
                    (own[at], node * count + width * cells[cell] + component, dofs[cell])
                )
        data, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((data, (rows, columns)), (len(nodes) * count, self.dofs.N))

    def component_of(self, part: int) -> Ints:
        """Of each unknown of a nodal part; −1 for those of other parts."""
        entries, found = self.values[part].tocoo(), np.full(self.dofs.N, -1)
        found[entries.col] = entries.row % self.widths[part]
        return found

    def on_facets(self, facets: Mask) -> Ints:
        """The unknowns on some of the boundary facets."""
        mesh, grid = self.mesh, self.grid
        around = grid.t2f[:, mesh.boundary_cells[facets]]
        ours = np.sort(mesh.boundary_facets[facets]).T[:, None]
        found = around[(np.sort(grid.facets[:, around], axis=0) == ours).all(axis=0)]
        return np.unique(self.dofs.get_facet_dofs(found).flatten())

    @cached_property
    def corners(self) -> Sparse:
        """For each unknown, the vertices of the vertex, edge, facet or cell that it belongs to."""
        grid, dofs = self.grid, self.dofs
        kinds = [(dofs.nodal_dofs, np.arange(grid.nvertices)[None]), (dofs.interior_dofs, grid.t)]
        kinds += [(dofs.facet_dofs, grid.facets)] if dofs.facet_dofs.size else []
        kinds += [(dofs.edge_dofs, grid.edges)] if dofs.edge_dofs.size else []
        pairs = [(row, corner) for own, at in kinds for row in own for corner in at]
        rows, columns = map(np.concatenate, zip(*pairs, strict=True))
        return sparse.csr_array((np.ones(len(rows)), (rows, columns)))

    def places(self, unknowns: Ints) -> Floats:
        """Those of nodal unknowns, as (x, y, z)."""
        first = np.empty(self.dofs.N, np.int64)
        first[self.dofs.element_dofs.ravel()] = np.arange(self.dofs.element_dofs.size)
        number, cell = np.divmod(first[unknowns], len(self.mesh.cells))
        local = self.element.doflocs[number]
        weights = np.column_stack([1 - local.sum(axis=1), local])
        corners = self.mesh.coordinates[self.grid.t[:, cell]]
        return np.asarray(np.einsum("pi,ipx->px", weights, corners))

    def ordering(self, unknowns: Ints, late: Mask) -> Ints:
        """That of the vertices, with each unknown just before the first of its corners.

        Those that have no diagonal entry are `late`: they get a pivot from their neighbours.
        """
        rank = np.empty(len(self.mesh.points), np.int64)
        rank[dissect(self.mesh.points, AllVertices(self.mesh).K)] = np.arange(len(rank))
        corners = self.corners[unknowns]
        first = np.minimum.reduceat(rank[corners.indices], corners.indptr[:-1])
        return np.lexsort((-np.diff(corners.indptr), late, first))
