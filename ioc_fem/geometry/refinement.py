"""Uniform refinement.

scikit-fem's own picks the inner diagonal of a tetrahedron by x and y alone, which lets the cells
degenerate from level to level.
"""

import numpy as np

from ioc_fem.arrays import Floats, Ints
from ioc_fem.checks import whole
from ioc_fem.geometry.mesh import Mesh, Refinement, from_rows
from ioc_fem.readers.limits import check_cells

# Children by local node: the corners, then the edge midpoints in the order of `corner_pairs`.
CHILDREN = {
    1: [[0, 2], [2, 1]],
    2: [[0, 3, 4], [1, 3, 5], [2, 4, 5], [3, 4, 5]],
    3: [[0, 4, 5, 6], [1, 4, 7, 8], [2, 5, 7, 9], [3, 6, 8, 9]],
}
# The octahedron left inside a tetrahedron: each diagonal, and the ring of nodes around it.
OCTAHEDRON = [((4, 9), (5, 6, 8, 7)), ((5, 8), (4, 6, 9, 7)), ((6, 7), (4, 5, 9, 8))]


def refine(mesh: Mesh, times: int = 1, key: str = "mesh.refine") -> Mesh:
    """Split every cell into 2^d, `times` times. Old vertices keep their numbers.

    The mesh's own groups pass to the pieces; `naming.inherited` tests its conditions on them.
    """
    times = whole(times, key, least=0)
    check_cells(len(mesh.cells) << (mesh.dimension * min(times, 64)), key)
    for _ in range(times):
        mesh = _refine_once(mesh)
    return mesh


def lineage(mesh: Mesh, *, uniform: bool = False) -> list[Mesh]:
    """The mesh, and those that it is a refinement of, or a `uniform` one; the coarsest last."""
    step = mesh.coarser
    if isinstance(step, Refinement) and (step.uniform or not uniform):
        return [mesh, *lineage(step.coarse, uniform=uniform)]
    return [mesh]


def _refine_once(mesh: Mesh) -> Mesh:
    count = len(mesh.points)
    points = np.vstack([mesh.points, mesh.points[mesh.edges].mean(axis=1)])
    nodes = np.hstack([mesh.cells, mesh.cell_edges + count])
    children = [nodes[:, child] for child in CHILDREN[mesh.dimension]]
    if mesh.dimension == 3:
        children += _split_octahedra(points, nodes)
    cells = np.vstack(children)
    if mesh.snap is not None:
        boundary = Mesh(points, cells, mesh.frame).boundary
        points[boundary] = mesh.snap(points[boundary])
    ends = np.vstack([np.arange(count)[:, None].repeat(2, axis=1), mesh.edges])
    parents = np.tile(np.arange(len(mesh.cells)), len(children))
    step = Refinement(mesh, parents, from_rows(ends, 0.5, count), uniform=True)
    return Mesh(points, cells, mesh.frame, coarser=step, snap=mesh.snap)


def _split_octahedra(points: Floats, nodes: Ints) -> list[Ints]:
    """Four tetrahedra around the shortest diagonal, which keeps the shapes from degenerating."""
    lengths = [
        np.linalg.norm(points[nodes[:, i]] - points[nodes[:, j]], axis=1)
        for (i, j), _ in OCTAHEDRON
    ]
    table = np.array(
        [[[*axis, ring[k - 1], ring[k]] for k in range(4)] for axis, ring in OCTAHEDRON]
    )
    choice = np.argmin(lengths, axis=0)
    return [np.take_along_axis(nodes, table[choice, k], axis=1) for k in range(4)]
