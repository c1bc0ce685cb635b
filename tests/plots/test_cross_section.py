import numpy as np
import pytest

from ioc_fem import InputError, shape
from ioc_fem.geometry.location import locate
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.plots.cross_section import section_of, view
from ioc_fem.plots.field_panel import graph
from ioc_fem.readers.frame import Frame


def pixel_centres(section, image):
    axes = [
        low + (high - low) * (np.arange(n) + 0.5) / n
        for (low, high), n in zip(section.box, image.shape[::-1], strict=True)
    ]
    return np.dstack(np.meshgrid(*axes))


def area(section):
    return np.abs(np.linalg.det(section.corners[:, 1:] - section.corners[:, :1])).sum() / 2


@pytest.mark.parametrize("name", ["rectangle", "l-shape", "disk"])
def test_each_pixel_shows_the_cell_that_holds_it(name):
    mesh = shape(name, 7, [[1, 4], [-2, 0]])
    section = section_of(mesh)
    image = section.cell_image(np.arange(len(mesh.cells), dtype=float))
    found = locate(mesh, pixel_centres(section, image)[::7, ::7].reshape(-1, 2))
    depth, shown = found.barycentric.min(axis=1), image[::7, ::7].ravel()
    assert np.array_equal(shown[depth > 1e-9], found.cells[depth > 1e-9])
    assert np.isnan(shown[depth < -1e-9]).all()
    assert np.isfinite(image).mean() * 6 == pytest.approx(mesh.measures.sum(), rel=2e-3)


def test_edges_through_pixel_centres_leave_no_gap():
    section = section_of(shape("rectangle", 256))
    assert np.isfinite(section.cell_image(np.zeros(len(section.cells)))).all()


@pytest.mark.parametrize("cut", ["x", ("y", 0.37), ("z", 0), ("z", 3), ("z", 1.0)])
def test_a_slice_covers_its_plane_once_and_keeps_linear_fields(cut):
    sides, slope = np.array([1, 2, 3]), np.array([2.0, -3.0, 5.0])
    mesh = shape("box", 3, [[0, side] for side in sides])
    section = section_of(mesh, cut)
    axis, position = section.plane
    assert area(section) == pytest.approx(6 / sides[axis])
    image = section.vertex_image(mesh.points @ slope)
    points = np.insert(pixel_centres(section, image), axis, position, axis=2)
    assert np.abs(image - points @ slope).max() < 1e-9


def test_a_slice_finds_a_domain_of_two_parts():
    box = shape("box", 2)
    points = np.vstack([box.points, box.points + np.array([0, 0, 5])])
    mesh = Mesh(points, np.vstack([box.cells, box.cells + len(box.points)]), box.frame)
    assert area(section_of(mesh, "z")) == pytest.approx(1)
    assert area(section_of(mesh)) == pytest.approx(2)  # by default, across a short axis
    with pytest.raises(InputError, match="z = 3 misses"):
        section_of(mesh, ("z", 3))
    with pytest.raises(InputError, match="expected an axis"):
        section_of(mesh, "w")


def test_a_flat_mesh_keeps_the_coordinates_of_its_file_unless_it_is_tilted():
    square = shape("rectangle", 2, [[3, 4], [7, 9]])
    upright = Frame(np.array([0.0, 5, 0]), np.eye(3)[[0, 2]])
    section = section_of(Mesh(square.points, square.cells, upright))
    assert section.labels == ["x", "z"] and section.box.tolist() == [[3, 4], [7, 9]]
    tilted = Frame(np.zeros(3), np.array([[0.6, 0, 0.8], [0, 1, 0]]))
    assert view(Mesh(square.points, square.cells, tilted))[1] == ["s", "t"]


def test_a_line_is_sorted_and_breaks_at_gaps():
    mesh = Mesh(np.array([[3.0], [0], [1], [2]]), np.array([[0, 3], [2, 1]]), Frame.standard(1))
    x, y = graph(mesh, np.array([7.0, 5.0]), on_vertices=False)
    np.testing.assert_array_equal([x, y], [[0, 1, np.nan, 2, 3], [5, 5, np.nan, 7, 7]])
