import numpy as np
import pytest
import skfem

from ioc_fem import Problem, shape
from ioc_fem.fem.naming import inherited
from ioc_fem.geometry.bisection import Bisection
from ioc_fem.geometry.location import barycentric
from ioc_fem.geometry.mesh import Mesh, as_mesh
from ioc_fem.readers import simplices
from ioc_fem.readers.frame import Frame
from tests.fem.meshes import SHAPES, distorted

TALL = Mesh(np.array([[1, 10], [0, 0], [-1, 10.0]]), np.array([[0, 1, 2]]), Frame.standard(2))
MESHES = {
    **{name: distorted(name, 3) for name in ("rectangle", "l-shape", "box")},
    "isosceles": TALL,
    "disk": shape("disk", 4),
    "flat box": shape("box", 2, [[0, 1], [0, 2], [0, 0.3]]),
    "five tetrahedra": as_mesh(skfem.MeshTet()),
}


def worst_shape(mesh):
    """The least ratio of inradius to longest edge."""
    facets = simplices.facet_measures(mesh.points, simplices.facets_of(mesh.cells))
    return (mesh.measures / facets.reshape(len(mesh.cells), -1).sum(axis=1) / mesh.diameters).min()


def outline(mesh):
    """A hanging vertex leaves facets without a partner, which then count here."""
    return simplices.facet_measures(mesh.points, mesh.boundary_facets).sum()


def around(mesh, point, times=1):
    cells = np.arange(len(mesh.cells))
    holds = barycentric(mesh, cells, np.tile(point, (len(cells), 1))).min(axis=1) > -1e-7
    return inherited(Bisection(mesh, times * holds).mesh(), mesh)


@pytest.mark.parametrize("place", ["vertex", "inside"])
@pytest.mark.parametrize("name", MESHES)
def test_fifteen_rounds_at_one_point_keep_the_quality_and_leave_no_hanging_vertex(name, place):
    first = mesh = MESHES[name]
    corners = mesh.points[mesh.cells[-1]]
    weights = np.random.default_rng(1).dirichlet(np.ones(len(corners)))
    for _ in range(15):
        mesh = around(mesh, corners[0] if place == "vertex" else weights @ corners, mesh.dimension)
    assert mesh.measures.min() < first.measures.max() * 2.0 ** (-14 * mesh.dimension)
    assert worst_shape(mesh) >= worst_shape(first) / 5
    assert outline(mesh) == pytest.approx(outline(first), rel=0.01 if first.snap else 1e-12)
    assert len(np.unique(mesh.points, axis=0)) == len(mesh.points)


@pytest.mark.parametrize("name", SHAPES)
def test_the_pieces_know_their_cell_and_carry_a_p1_function(name):
    coarse, random = distorted(name, 3), np.random.default_rng(0)
    times = random.integers(0, 5, len(coarse.cells)) * (random.random(len(coarse.cells)) < 0.5)
    times[0] = 3
    fine = Bisection(coarse, times).mesh()
    step = fine.coarser
    assert np.bincount(step.parents, fine.measures) == pytest.approx(coarse.measures)
    assert (fine.measures <= 1.001 * (coarse.measures / 2**times)[step.parents]).all()
    assert outline(fine) == pytest.approx(outline(coarse))
    values = random.standard_normal(len(coarse.points))
    inside = barycentric(coarse, step.parents, fine.centroids)
    assert inside.min() > 0
    expected = (inside * values[coarse.cells[step.parents]]).sum(axis=1)
    assert (step.prolongation @ values)[fine.cells].mean(axis=1) == pytest.approx(expected)


def test_the_disk_stays_round():
    coarse = shape("disk", 4)
    fine = Bisection(coarse, 6 * (coarse.centroids[:, 0] > 0)).mesh()
    assert np.linalg.norm(fine.points[fine.boundary], axis=1) == pytest.approx(1)
    assert fine.measures[fine.centroids[:, 0] > 0].sum() == pytest.approx(np.pi / 2, rel=1e-3)


@pytest.mark.parametrize("size", [1e-9, 1e6])
def test_the_units_decide_nothing(size):
    meshes = [as_mesh(skfem.MeshTet().scaled([s] * 3).translated([s / 3] * 3)) for s in (1, size)]
    one, other = (Bisection(mesh, np.array([7, 0, 0, 2, 5])).mesh() for mesh in meshes)
    assert np.array_equal(one.cells, other.cells)


@pytest.mark.parametrize("kind", [skfem.MeshTri, skfem.MeshTet])
def test_named_parts_pass_to_the_pieces_and_conditions_are_tested_again(kind):
    given = kind().refined().with_boundaries({"left": lambda x: x[0] == 0})
    given = given.with_subdomains({"low": lambda x: x[1] < 0.5})
    mesh = Problem(given, "identity", alpha=1, u_o=0, regions={"strip": "x < 0.3"}).mesh
    low = mesh.measures[mesh.regions["low"]].sum()
    for _ in range(3):
        mesh = around(mesh, mesh.points[0], 4)
    on_left = (mesh.points[mesh.boundary_facets][..., 0] == 0).all(axis=1)
    assert np.array_equal(mesh.boundaries["left"], on_left)
    assert mesh.measures[mesh.regions["low"]].sum() == pytest.approx(low)
    assert np.array_equal(mesh.regions["strip"], mesh.centroids[:, 0] < 0.3)
