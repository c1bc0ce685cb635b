import pickle
import subprocess
import sys

import numpy as np
import pytest
import skfem

from ioc_fem import InputError, shape
from ioc_fem.fem.numbering import numbering
from ioc_fem.geometry.coarsening import coarsen
from ioc_fem.geometry.location import locate
from ioc_fem.geometry.mesh import Mesh, Refinement, as_mesh, from_rows
from ioc_fem.geometry.refinement import lineage, refine
from ioc_fem.geometry.transfer import Transfer
from tests.fem.meshes import SHAPES, distorted


@pytest.mark.parametrize(
    ("name", "divisions", "bounds", "cells", "measure"),
    [
        ("interval", 5, [1, 3], 5, 2),
        ("rectangle", [2, 3], [[0, 2], [0, 3]], 12, 6),
        ("box", 2, None, 48, 1),
        ("l-shape", 4, None, 24, 3),
        ("l-shape", 5, [[0, 2], [0, 4]], 42, 6),
    ],
)
def test_shapes(name, divisions, bounds, cells, measure):
    mesh = shape(name, divisions, bounds)
    assert len(mesh.cells) == cells
    assert mesh.measures.sum() == pytest.approx(measure)


def test_refining_a_disk_approaches_the_circle():
    errors = [np.pi - refine(shape("disk", 4), k).measures.sum() for k in range(4)]
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("square",), "mesh.shape"),
        (("rectangle", 0), "mesh.divisions"),
        (("rectangle", 2.5), "mesh.divisions"),
        (("rectangle", [2, 2, 2]), "mesh.divisions"),
        (("box", 10**6), "mesh.divisions"),
        (("rectangle", 4, [[0, 1]]), "mesh.bounds"),
        (("rectangle", 4, [[1, 0], [0, 1]]), "mesh.bounds"),
        (("interval", 4, [0, np.nan]), "mesh.bounds"),
    ],
)
def test_bad_shapes_name_their_key(arguments, message):
    with pytest.raises(InputError, match=message):
        shape(*arguments)


@pytest.mark.parametrize("name", SHAPES)
def test_boundary_agrees_with_scikit_fem(name):
    mesh = refine(distorted(name, 3))
    assert np.array_equal(np.flatnonzero(mesh.boundary), mesh.to_skfem().boundary_nodes())


def test_refined_tetrahedra_keep_their_shape():
    mesh = shape("box", 1)
    finest = refine(mesh, 5)
    assert finest.measures.sum() == pytest.approx(1)
    worst = [(m.diameters**3 / m.measures).max() for m in (mesh, finest)]
    assert worst[1] <= 1.001 * worst[0]


@pytest.mark.parametrize(
    "mesh",
    [
        skfem.MeshLine(np.array([0, 0.3, 1])),
        skfem.MeshTri().refined(1),
        skfem.MeshTri2.from_mesh(skfem.MeshTri().refined(1)),
        skfem.MeshQuad().refined(1),
        skfem.MeshTet.init_tensor(*[np.linspace(0, 1, 3)] * 3),
        skfem.MeshHex().refined(1),
    ],
    ids=lambda mesh: type(mesh).__name__,
)
def test_scikit_fem_meshes_keep_their_vertices(mesh):
    ours = as_mesh(mesh)
    assert ours.measures.sum() == pytest.approx(1)
    assert np.array_equal(ours.points, mesh.p.T[: mesh.nvertices])
    assert (~ours.boundary).sum() == 1


@pytest.mark.parametrize("name", ["interval", "l-shape", "box"])
def test_points_are_found_on_strongly_graded_meshes(name):
    mesh = distorted(name, 8, grading=5)
    random = np.random.default_rng(0)
    cells = random.integers(len(mesh.cells), size=2000)
    weights = random.dirichlet(np.full(mesh.dimension + 1, 0.5), size=2000) + 1e-4
    weights /= weights.sum(axis=1, keepdims=True)
    found = locate(mesh, np.einsum("pi,pid->pd", weights, mesh.points[mesh.cells[cells]]))
    assert np.array_equal(found.cells, cells)
    assert not found.outside.any()
    assert locate(mesh, mesh.points[:1] - 1).outside.all()


@pytest.mark.parametrize("name", ["interval", "l-shape", "box"])
@pytest.mark.parametrize("knows_parent", [True, False])
def test_transfer_to_a_refined_mesh_is_exact(name, knows_parent):
    coarse = distorted(name, 4)
    fine = refine(coarse)
    if not knows_parent:
        fine = Mesh(fine.points, fine.cells, fine.frame)
    transfer, random = Transfer(coarse, fine), np.random.default_rng(0)
    u, w = random.normal(size=len(coarse.cells)), random.normal(size=len(coarse.points))
    assert fine.measures @ transfer.cell_values(u) == pytest.approx(coarse.measures @ u)
    basis = skfem.Basis(coarse.to_skfem(), coarse.to_skfem().elem())
    inner = ~fine.boundary
    assert transfer.vertex_values(w)[inner] == pytest.approx(basis.probes(fine.points[inner].T) @ w)


@pytest.mark.parametrize(("name", "n"), [("interval", 200), ("l-shape", 40), ("box", 12)])
def test_a_mesh_without_hierarchy_is_coarsened(name, n):
    fine = distorted(name, n)
    coarse = coarsen(fine)
    assert 0.03 < len(coarse.cells) / len(fine.cells) < 0.55
    assert coarse.measures.sum() == pytest.approx(fine.measures.sum(), rel=0.02)


def test_a_mesh_keeps_its_hierarchy_through_pickle():
    mesh = pickle.loads(pickle.dumps(refine(shape("disk", 8))))
    assert [len(m.cells) for m in (mesh, coarsen(mesh), coarsen(coarsen(mesh)))] == [512, 128, 32]


def test_a_local_refinement_transfers_by_what_it_holds_and_is_not_uniform():
    coarse = shape("interval", 2)
    prolongation = from_rows(np.array([[0, 0], [1, 1], [2, 2], [1, 2]]), 0.5, 3)
    step = Refinement(coarse, np.array([1, 1, 0]), prolongation, uniform=False)
    cells = np.array([[1, 3], [3, 2], [0, 1]])
    fine = Mesh(prolongation @ coarse.points, cells, coarse.frame, coarser=step)
    assert Transfer(coarse, fine).cell_values(np.array([5.0, 7])).tolist() == [7, 7, 5]
    assert Transfer(coarse, fine).vertex_values(np.array([0.0, 2, 8])).tolist() == [0, 2, 8, 5]
    assert lineage(finest := refine(fine)) == [finest, fine, coarse]
    assert lineage(finest, uniform=True) == [finest, fine]


@pytest.mark.parametrize("name", SHAPES)
def test_a_renumbered_and_rounded_mesh_is_recognised(name):
    mesh, random = distorted(name, 4), np.random.default_rng(0)
    vertices, cells = random.permutation(len(mesh.points)), random.permutation(len(mesh.cells))
    corners = np.argsort(vertices)[mesh.cells[cells, ::-1]]
    found = numbering(Mesh(mesh.points[vertices].round(5), corners, mesh.frame), mesh)
    assert np.array_equal(found[0], np.argsort(vertices))
    assert np.array_equal(found[1], np.argsort(cells))


@pytest.mark.parametrize("divisions", [[3], [2, 3], [4, 2, 3]])
def test_blocks_are_numbered_as_by_scikit_fem(divisions):
    d = len(divisions)
    kind = (skfem.MeshLine1, skfem.MeshTri1, skfem.MeshTet1)[d - 1]
    theirs = kind.init_tensor(*(np.linspace(0, 1, n + 1) for n in divisions))
    ours = shape(("interval", "rectangle", "box")[d - 1], divisions)
    assert np.array_equal(ours.points, theirs.p.T)
    assert np.array_equal(ours.cells, theirs.t.T)


def test_sampling_on_a_shape_loads_no_heavy_package():
    code = (
        "import sys, ioc_fem.geometry.coarsening, ioc_fem.geometry.transfer\n"
        "import ioc_fem.fem.numbering\n"
        "from ioc_fem.fem.quadrature import Spaces, sample\n"
        "sample('x', Spaces(ioc_fem.shape('box', 2)), 'f').load()\n"
        "print([m for m in ('skfem', 'meshio', 'scipy.spatial', 'h5py') if m in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"
