"""The nearest point of a mesh, against distances that are known."""

import numpy as np
import pytest
import skfem

from ioc_fem import shape
from ioc_fem.geometry.location import nearest
from ioc_fem.geometry.mesh import as_mesh

GRADED = as_mesh(skfem.MeshTri.init_tensor(np.linspace(0, 1, 30) ** 4, np.array([0, 0.01, 1])))


@pytest.mark.parametrize(
    "mesh", [shape("interval", 3), shape("rectangle", 5), GRADED, shape("box", 3)]
)
def test_around_a_box_the_coordinates_are_clipped(mesh):
    points = np.random.default_rng(0).uniform(-0.3, 1.3, (500, mesh.dimension))
    found, distance = nearest(mesh, points)
    clipped = points.clip(0, 1)
    assert found.interpolation() @ mesh.points == pytest.approx(clipped, abs=1e-12)
    assert distance == pytest.approx(np.linalg.norm(points - clipped, axis=1), abs=1e-12)
    assert found.barycentric.min() > -1e-10


def test_a_point_in_a_notch_goes_to_the_nearer_side():
    mesh = as_mesh(skfem.MeshTri.init_lshaped().refined(2))  # without the quadrant x, y > 0
    found, distance = nearest(mesh, np.array([[0.3, 0.1], [0.05, 0.6], [40, -0.4]]))
    moved = found.interpolation() @ mesh.points
    assert moved == pytest.approx(np.array([[0.3, 0], [0, 0.6], [1, -0.4]]))
    assert distance == pytest.approx([0.1, 0.05, 39])
