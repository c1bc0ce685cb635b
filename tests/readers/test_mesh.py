import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import ConvexHull, Delaunay
from scipy.spatial.transform import Rotation

import ioc_fem
from ioc_fem.errors import InputError
from ioc_fem.readers.limits import MAX_CELLS, check_cells
from ioc_fem.readers.mesh_file import clean_mesh
from ioc_fem.readers.quality import describe
from ioc_fem.readers.simplices import row_keys
from tests.readers.grids import (
    boundary_size,
    hexahedra,
    in_space,
    measures,
    quads,
    tetrahedra,
    triangles,
)

TYPES = {2: "line", 3: "triangle", 4: "tetra"}
TILT = Rotation.from_rotvec([0.3, -1.1, 0.7]).as_matrix()
seeds = st.integers(0, 2**32)


def clean(points, cells, **data):
    return clean_mesh(points, [(TYPES[np.shape(cells)[1]], cells)], **data)


def grid(d, n=2):
    line = np.linspace(0, 2, n + 1)[:, None], np.c_[np.arange(n), np.arange(n) + 1]
    return {1: line, 2: triangles(n, n), 3: tetrahedra(n)}[d]


def side_by_side(first, second, shift):
    points = np.vstack([first[0], second[0] + shift[: first[0].shape[1]]])
    return points, np.vstack([first[1], second[1] + len(first[0])])


def rounded(points, digits):
    return np.array([[float(f"{c:.{digits}g}") for c in point] for point in points])


def test_repairs_keep_the_order_and_carry_the_data():
    points, cells = triangles()
    nodes = np.vstack([[np.nan, 9], points])
    blocks = [("line", [[1, 2]]), ("triangle", cells[:9] + 1), ("triangle", cells[6:, ::-1] + 1)]
    data = [[-1], np.arange(9), np.arange(6, 16)]
    mesh = clean_mesh(nodes, blocks, {"x": nodes[:, 0]}, {"index": data})
    assert mesh.repairs == ("dropped 1 unused node", "dropped 3 repeated cells")
    np.testing.assert_array_equal(mesh.points, points)
    np.testing.assert_array_equal(mesh.cells, np.vstack([cells[:9], cells[9:, ::-1]]))
    np.testing.assert_array_equal(mesh.point_data["x"], points[:, 0])
    assert len(mesh.points) == 15
    assert mesh.cell_data["index"].tolist() == list(range(16))
    assert mesh.source_cell.tolist() == [*range(9), *range(12, 19)]
    assert mesh.kept_cell.tolist() == [*range(9), 6, 7, 8, *range(12, 19)]


def test_second_order_cells_give_their_corners():
    points = [[0, 0], [1, 0], [0, 1], [0.5, -0.2], [0.6, 0.6], [0, 0.5]]
    mesh = clean_mesh(points, [("triangle6", [range(6)])])
    assert (len(mesh.points), measures(mesh).sum()) == (3, 0.5)
    assert mesh.repairs == ("took the corners of 1 higher-order cell",)


def test_interleaved_shapes_stay_in_order():
    points, cells = quads(3, 1)
    halves = cells[1, [0, 1, 2, 0, 2, 3]].reshape(2, 3)
    mesh = clean_mesh(points, [("quad", cells[:1]), ("triangle", halves), ("quad", cells[2:])])
    assert mesh.source_cell.tolist() == [0, 0, 1, 2, 3, 3]
    assert mesh.repairs == ("split 2 quadrilaterals into 4 triangles",)


@pytest.mark.parametrize("turn", range(4))
@pytest.mark.parametrize(
    ("kind", "corners", "area"),
    [
        ("quad", [[0, 0], [2, 0], [0.5, 0.5], [0, 2]], 1),
        ("quad", [[0, 0], [1, 0], [2, 0], [0, 2]], 2),
        ("polygon", [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2], [0, 1]], 3),
    ],
)
def test_polygons_need_not_be_convex(kind, corners, area, turn):
    order = np.roll(np.arange(len(corners)), turn)[:: (-1) ** turn]
    assert measures(clean_mesh(corners, [(kind, [order])])).sum() == pytest.approx(area)


def test_collapsed_cells_are_the_shapes_that_they_stand_for():
    points, cells = triangles()
    np.testing.assert_allclose(
        measures(clean_mesh(points, [("quad", cells[:, [0, 1, 2, 2]])])), 1 / 8
    )
    points, cells = hexahedra(1)
    wedge = clean_mesh(points, [("hexahedron", cells[:, [0, 1, 2, 2, 4, 5, 6, 6]])])
    assert (len(wedge.cells), measures(wedge).sum()) == (3, pytest.approx(1))


@settings(max_examples=25)
@given(seeds)
def test_solids_are_split_conformingly_in_any_numbering(seed):
    rng = np.random.default_rng(seed)
    points, cells = hexahedra(3)
    inside = np.all((points > 0) & (points < [2, 1, 1]), axis=1)
    points[inside] += rng.uniform(-0.1, 0.1, (inside.sum(), 3))
    wedges = cells[::9][:, [0, 1, 2, 4, 5, 6, 0, 2, 3, 4, 6, 7]].reshape(-1, 6)  # a whole column
    faces = [[0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]]
    pyramids = np.c_[cells[13, faces], np.full(6, len(points))]
    points = np.vstack([points, points[cells[13]].mean(axis=0)])
    number = rng.permutation(len(points))
    blocks = {
        "hexahedron": np.delete(cells, [0, 9, 18, 13], axis=0),
        "wedge": wedges,
        "pyramid": pyramids,
    }
    mesh = clean_mesh(points[np.argsort(number)], [(k, number[c]) for k, c in blocks.items()])
    assert measures(mesh).sum() == pytest.approx(2, rel=1e-13)
    assert (boundary_size(mesh), mesh.warnings) == (6 * 9 * 2, ())


def test_a_hexahedron_too_twisted_to_cut_from_a_corner_gets_a_point_inside():
    angles = np.radians([0, 90, 180, 270, 50, 140, 230, 320])
    points = np.c_[np.cos(angles), np.sin(angles), np.repeat([0, 0.3], 4)]
    added = 0
    for seed in range(12):
        number = np.random.default_rng(seed).permutation(8)
        nodes = points[np.argsort(number)]
        mesh = clean_mesh(nodes, [("hexahedron", [number])], {"x": nodes[:, 0]})
        assert (boundary_size(mesh), mesh.warnings) == (12, ())
        np.testing.assert_allclose(mesh.point_data["x"], mesh.points[:, 0], atol=1e-15)
        added += "added a point" in mesh.repairs[-1]
    assert 0 < added < 12


@pytest.mark.parametrize("axes", [[0, 2], [1, 2], [0, 1], [1], [2]])
def test_axis_aligned_meshes_keep_their_coordinates_exactly(axes):
    points, cells = grid(len(axes), 3)
    nodes = np.full((len(points), 3), 0.1)
    nodes[:, axes] = points + 1 / 3
    mesh = clean(nodes, cells)
    np.testing.assert_array_equal(mesh.points, nodes[:, axes])
    np.testing.assert_array_equal(mesh.frame.to_file(mesh.points), nodes)


@pytest.mark.parametrize("d", [1, 2])
@pytest.mark.parametrize(("digits", "error"), [(17, 1e-13), (6, 1e-4)])
def test_a_tilted_mesh_is_solved_in_its_own_plane(d, digits, error):
    points, cells = grid(d, 5)
    nodes = rounded(in_space(points) @ TILT + [10, -3, 7], digits)
    mesh = clean(nodes, cells)
    assert measures(mesh).sum() == pytest.approx(2, abs=error)
    np.testing.assert_allclose(mesh.frame.to_file(mesh.points), nodes, atol=error, rtol=0)
    np.testing.assert_allclose(mesh.frame.axes @ mesh.frame.axes.T, np.eye(d), atol=1e-14)
    assert "turned into its own" in mesh.repairs[0]


@pytest.mark.parametrize("height", [1, 1e-4])
def test_a_curved_surface_is_refused(height):
    points, cells = triangles()
    with pytest.raises(InputError, match=r"curved surface.*Physical Volume"):
        clean(np.c_[points, height * np.sin(points[:, 0] * 2)], cells)


SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]


@pytest.mark.parametrize(
    ("points", "blocks", "cause"),
    [
        (SQUARE, [("line", [[0, 1], [1, 2], [2, 3], [3, 0]])], "outline.*Physical Surface"),
        (SQUARE, [("vertex", [[0]])], "no cells"),
        ([], [], "no nodes"),
        (SQUARE, [("triangle", [[0, 1, 2], [0, 2, 2]])], "cell 2, at .* has no area"),
        ([*SQUARE, [0.5, 0.5]], [("triangle", [[0, 1, 2], [0, 4, 2]])], "has no area"),
        (SQUARE, [("tetra", [[0, 1, 2, 3]])], "has no volume"),
        (SQUARE, [("triangle", [[0, 1, 4]])], "node that does not exist"),
        (SQUARE, [("triangle", [[0, 1, -1]])], "node that does not exist"),
        ([[0, 0], [1, np.inf], [0, 1]], [("triangle", [[0, 1, 2]])], "node 2 .* not finite"),
        (SQUARE, [("quad", [[0, 1, 3, 2]])], "twisted"),
        (SQUARE, [("triangle", [[0, 1, 2], [0, 1, 3]])], "overlap"),
        ([[0], [2], [1]], [("line", [[0, 1], [1, 2]])], "overlap"),
        (SQUARE, [("polyhedron4", [[0]])], "polyhedron4 cannot be read"),
    ],
)
def test_refusals(points, blocks, cause):
    with pytest.raises(InputError, match=cause):
        clean_mesh(points, blocks)


@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.parametrize(
    ("scale", "shift"), [(1, [1.9, 0.9, 0.9]), (0.01, [0.7, 0.2, 0.1]), (1, [0, 0, 0])]
)
def test_parts_that_overlap_at_a_corner_inside_or_wholly(d, scale, shift):
    points, cells = grid(d)
    with pytest.raises(InputError, match="overlap near"):
        clean(*side_by_side((points, cells), (scale * points, cells), shift))


def test_a_fan_that_winds_twice_has_no_fold_but_overlaps():
    angles = 4 * np.pi * np.arange(9) / 9
    points = np.vstack([np.c_[np.cos(angles), np.sin(angles)], [0, 0]])
    with pytest.raises(InputError, match="overlap"):
        clean(points, [[9, k, (k + 1) % 9] for k in range(9)])


@pytest.mark.parametrize("d", [1, 2, 3])
def test_doubled_nodes_get_a_warning_and_a_gap_gets_none(d):
    (warning,) = clean(*side_by_side(grid(d), grid(d), [2, 0, 0])).warnings
    assert warning.startswith(f"{3 ** (d - 1)} doubled node")
    assert clean(*side_by_side(grid(d), grid(d), [2.01, 0, 0])).warnings == ()


@pytest.mark.parametrize("degrees", np.arange(0, 180, 1.5))
def test_a_hanging_node_is_found_in_every_direction(degrees):
    points = np.array([[0, 0], [0, 3], [-1, 1], [1, 1], [0, 1]])
    turn = Rotation.from_euler("z", degrees, degrees=True).as_matrix()[:2, :2]
    (warning,) = clean(rounded(points @ turn, 7), [[0, 1, 2], [0, 4, 3], [4, 1, 3]]).warnings
    assert warning.startswith("hanging nodes near")


def test_faces_that_do_not_match_get_a_warning():
    warnings = clean(*side_by_side(tetrahedra(2), tetrahedra(3), [2, 0, 0])).warnings
    assert warnings[-1].startswith("hanging nodes near (2, ")


@settings(max_examples=40)
@given(seeds, st.sampled_from([2, 3]), st.sampled_from([1, 1e-3]))
def test_sound_meshes_with_holes_and_slivers_pass_in_silence(seed, d, aspect):
    rng = np.random.default_rng(seed)
    points = rng.random((60, d)) ** 2 * [1, aspect, 1][:d]
    cells = Delaunay(points).simplices
    assert measures(clean(points, cells)).sum() == pytest.approx(ConvexHull(points).volume)
    assert clean(points, cells[rng.random(len(cells)) < 0.7]).warnings == ()


@pytest.mark.parametrize("d", [1, 2, 3])
def test_cells_that_all_have_their_own_nodes_are_joined(d):
    points, cells = grid(d, 3)
    nodes = points[cells].reshape(-1, d)
    nodes = nodes + 1e-16 * np.random.default_rng(0).standard_normal(nodes.shape)
    mesh = clean(nodes, np.arange(cells.size).reshape(cells.shape), point_data={"x": nodes[:, 0]})
    assert (len(mesh.points), mesh.warnings) == (len(points), ())
    assert mesh.repairs[-1].startswith("joined separate cells")
    np.testing.assert_allclose(mesh.point_data["x"], mesh.points[:, 0], atol=1e-14)


def test_row_keys_do_not_overflow():
    rows = np.array([[0, 0, 2**32 - 1], [1, 0, 2**32 - 1], [1, 0, 2**32 - 1]])
    keys = row_keys(rows)
    assert keys[0] != keys[1] == keys[2]


def test_the_limit_on_cells():
    check_cells(8_388_608, "mesh.refine")
    for count in (MAX_CELLS + 1, 10**5000):
        with pytest.raises(InputError, match=r"mesh\.refine: .* the limit is 16,777,216"):
            check_cells(count, "mesh.refine")
    with pytest.raises(InputError, match=r"gives more than 1e\+19 cells"):
        ioc_fem.load("poisson", {"mesh.refine": 10**9})


def test_quality_of_regular_simplices():
    triangle = describe(clean([[0, 0], [2, 0], [1, 3**0.5]], [[0, 1, 2]]))
    corners = [[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]
    tetrahedron = describe(clean(corners, [[0, 1, 2, 3]]))
    for facts, angle in ((triangle, 60), (tetrahedron, np.degrees(np.arccos(1 / 3)))):
        assert facts["quality"]["worst_shape"] == pytest.approx(1)
        assert facts["quality"]["largest_angle"] == pytest.approx(angle)
        assert "no vertex is interior" in facts["warnings"][0]
