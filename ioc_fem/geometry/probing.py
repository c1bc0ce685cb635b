"""The matrices that give the values of P0 and P1 functions at points."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ioc_fem.arrays import Floats, Ints, Sparse
from ioc_fem.geometry.components import base_of
from ioc_fem.geometry.cylinder import is_signals, space_of
from ioc_fem.geometry.location import INSIDE, Location, nearest
from ioc_fem.geometry.mesh import Mesh, from_rows

# Two meshes of a curved domain differ by slivers. So a field reaches beyond its own mesh, by the
# larger of these shares of the domain's width and of the nearest cell's.
OF_DOMAIN, OF_CELL = 0.02, 0.2


@dataclass(frozen=True, eq=False)
class Probes:
    """A point outside the mesh stands for the nearest one in it."""

    location: Location
    distance: Floats  # between the two

    @classmethod
    def at(cls, mesh: Mesh, points: Floats, components: Ints | None = None) -> "Probes":
        """For rows (x, y, z) of the mesh file. On `Components`, each needs its number."""
        location, along = nearest(base_of(mesh), local := mesh.frame.to_local(points))
        across = np.linalg.norm(mesh.frame.to_file(local) - points, axis=1)
        return cls(location.of_components(mesh, components), np.hypot(along, across))

    @property
    def reach(self) -> Floats:
        """How far each point may lie outside."""
        if is_signals(self.location.mesh):
            return np.full(len(self.distance), OF_CELL)
        mesh = space_of(self.location.mesh)
        width, cells = np.ptp(mesh.points, axis=0).max(), self.location.cells % len(mesh.cells)
        return np.asarray(np.maximum(OF_DOMAIN * width, OF_CELL * mesh.diameters[cells]))

    @cached_property
    def of_cells(self) -> Sparse:
        """The value of the cell that holds a point; on a shared face, the mean of those cells."""
        mesh, cells = self.location.mesh, self.location.cells
        spanning = self.location.barycentric > INSIDE
        inner, shared = (np.flatnonzero(spanning.all(axis=1) == side) for side in (True, False))
        faces = from_rows(
            mesh.cells[cells[shared]], spanning[shared].astype(float), len(mesh.points)
        )
        common = sparse.coo_array(faces @ from_rows(mesh.cells, 1.0, len(mesh.points)).T)
        whole = common.data == spanning[shared].sum(axis=1)[common.row]
        rows, columns = (
            np.r_[inner, shared[common.row[whole]]],
            np.r_[cells[inner], common.col[whole]],
        )
        weights = 1 / np.bincount(rows)[rows]
        return sparse.csr_array((weights, (rows, columns)), (len(cells), len(mesh.cells)))
