import pickle
import re
from dataclasses import replace
from itertools import product

import meshio
import numpy as np
import pytest
import skfem

import ioc_fem
from ioc_fem.errors import InputError
from ioc_fem.fem.fields import VertexValues
from ioc_fem.fem.measured import from_mesh, from_points, read_field
from ioc_fem.fem.quadrature import sample, vertex_values
from ioc_fem.fem.spaces import Spaces
from ioc_fem.files.stored.fields import field_arrays, restore_field
from ioc_fem.geometry.mesh import as_mesh, from_file
from ioc_fem.geometry.refinement import refine
from ioc_fem.geometry.shapes import shape
from ioc_fem.readers.mesh_file import clean_mesh

LINEAR = "0.3 + 2*x - 3*y + z"
SQUARE = shape("rectangle", 12)
BLOCKS = ("interval", "rectangle", "box")


def linear(points):
    return 0.3 + points @ [2, -3, 1]


def smooth(points):
    return np.sin(2 * points[:, 0] + 1) * np.exp(points[:, 1])


def centroids(mesh):
    return mesh.coordinates[mesh.cells].mean(axis=1)


def data_file(mesh, f, on="points", keep=slice(None)):
    """What a file holds that has f at the vertices or centroids of `mesh`."""
    blocks = [(("line", "triangle", "tetra")[mesh.dimension - 1], mesh.cells[keep])]
    if on == "points":
        return clean_mesh(mesh.coordinates, blocks, point_data={"f": f(mesh.coordinates)})
    return clean_mesh(mesh.coordinates, blocks, cell_data={"f": [f(centroids(mesh))[keep]]})


def table(points, f):
    full = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    return dict(zip("xyz", points.T, strict=False)), f(full)


def grid(*axes):
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))


def jittered(mesh, seed=0):
    noise = np.random.default_rng(seed).uniform(-0.1, 0.1, mesh.points.shape) * mesh.h
    return replace(mesh, points=mesh.points + noise * ~mesh.boundary[:, None], coarser=None)


def annulus(rings, sectors, turn=0.0):
    r, k = grid(np.linspace(0.4, 1, rings + 1), np.arange(sectors)).T
    angle = 2 * np.pi * k / sectors + turn
    i = np.flatnonzero(r < 1)
    quads = np.column_stack([i, i + 1, i + rings + 2, i + rings + 1]) % len(r)
    points = np.column_stack([r * np.cos(angle), r * np.sin(angle)])
    return from_file(clean_mesh(points, [("quad", quads)]))


def samples(field, mesh):
    return sample(field, Spaces(mesh), "f").values


def assert_linear(field, mesh, error=1e-10):
    assert np.abs(samples(field, mesh) - samples(LINEAR, mesh)).max() < error
    assert np.abs(vertex_values(field, mesh, "f") - linear(mesh.coordinates)).max() < error


def place(error):
    found = re.search(r"\(x, y, z\) = \((.*?)\)", str(error.value))
    return np.array(found[1].split(", "), dtype=float)


PAIRS = {
    "interval": lambda: (jittered(shape("interval", 7)), shape("interval", 19)),
    "coarse data": lambda: (jittered(shape("rectangle", 3)), SQUARE),
    "fine data": lambda: (jittered(shape("rectangle", 90)), shape("rectangle", 3)),
    "larger domain": lambda: (shape("disk", 9, [[-1, 2], [-1, 2]]), SQUARE),
    "l-shape": lambda: (jittered(shape("l-shape", 6)), shape("l-shape", 15)),
    "box": lambda: (jittered(shape("box", 3)), shape("box", 4)),
    "slice": lambda: (shape("box", 3, [[0, 1], [0, 1], [-1, 1]]), SQUARE),
    "coarse disk": lambda: (shape("disk", 2), shape("disk", 22)),
    "fine disk": lambda: (shape("disk", 22), shape("disk", 6)),
    "coarse annulus": lambda: (annulus(3, 9), annulus(6, 50, 0.1)),
    "fine annulus": lambda: (annulus(6, 50), annulus(3, 9, 0.1)),
    "ball": lambda: tuple(as_mesh(skfem.MeshTet.init_ball(n)) for n in (1, 2)),
}


@pytest.mark.parametrize("on", ["points", "cells"])
@pytest.mark.parametrize("pair", PAIRS)
def test_a_linear_field_comes_exactly_from_another_mesh(pair, on):
    data, mesh = PAIRS[pair]()
    assert_linear(from_mesh(data_file(data, linear, on), mesh), mesh)


def test_a_field_follows_its_mesh_into_refinement_and_other_processes():
    mesh = shape("disk", 6)
    field = from_mesh(data_file(shape("disk", 8), linear), mesh)
    assert_linear(pickle.loads(pickle.dumps(field)), refine(mesh, 2))


def test_cell_data_of_quadrilaterals_belongs_to_their_centres():
    quads = skfem.MeshQuad.init_tensor(np.linspace(0, 1, 6) ** 2, np.linspace(0, 1, 4))
    values = linear(np.pad(quads.p[:, quads.t].mean(axis=1).T, ((0, 0), (0, 1))))
    read = clean_mesh(quads.p.T, [("quad", quads.t.T)], cell_data={"f": [values]})
    assert_linear(from_mesh(read, SQUARE), SQUARE)


@pytest.mark.parametrize(("on", "order"), [("points", 1.9), ("cells", 1.8), ("table", 1.7)])
def test_smooth_data_converges_at_second_order(on, order):
    def f(points):
        return smooth(points) - 1

    mesh, errors = shape("rectangle", 37), []
    for n in (8, 16, 32):
        if on == "table":
            points = np.random.default_rng(0).random((4 * n * n, 2))
            field = from_points(*table(points, f), mesh)
        else:
            field = from_mesh(data_file(jittered(shape("rectangle", n)), f, on), mesh)
        error = samples(field, mesh) - samples("sin(2*x + 1)*exp(y) - 1", mesh)
        errors.append(np.sqrt(np.mean(error**2)))
    assert np.log2(errors[0] / errors[2]) / 2 > order


def test_a_jump_in_cell_data_stays_a_jump():
    region = data_file(shape("rectangle", 4), lambda p: 1.0 * (p[:, :2] < 0.5).all(axis=1), "cells")
    inside = (centroids(SQUARE)[:, :2] < 0.5).all(axis=1)
    assert (samples(from_mesh(region, SQUARE), SQUARE) == inside).all()


def test_rough_cell_data_keeps_its_means_and_its_range():
    coarse, values = shape("rectangle", 4), np.random.default_rng(0).uniform(-1, 1, 32)
    fine = replace(refine(coarse, 2), coarser=None)
    field = sample(from_mesh(data_file(coarse, lambda _: values, "cells"), fine), Spaces(fine), "f")
    assert field.means().reshape(-1, 32).mean(axis=0) == pytest.approx(values)
    assert values.min() <= field.values.min() <= field.values.max() <= values.max()


@pytest.mark.parametrize("on", ["points", "cells"])
def test_a_weight_keeps_its_sign_where_it_is_continued(on):
    mesh = shape("disk", 30)
    weight = data_file(shape("disk", 8), lambda p: np.maximum(1 - (p**2).sum(axis=1), 0), on)
    assert samples(from_mesh(weight, mesh), mesh).min() >= 0


@pytest.mark.parametrize("on", ["points", "cells"])
def test_data_on_the_same_mesh_is_taken_as_it_is_in_any_numbering(on):
    mesh, random = jittered(shape("l-shape", 6)), np.random.default_rng(1)
    vertices, cells = random.permutation(len(mesh.points)), random.permutation(len(mesh.cells))
    rounded = mesh.points[vertices].astype(np.float32).astype(float)
    other = replace(mesh, points=rounded, cells=np.argsort(vertices)[mesh.cells[cells]])
    order = vertices if on == "points" else cells
    values = random.standard_normal(len(order))
    read = data_file(other, lambda _: values[order], on)
    assert (from_mesh(read, mesh).values == values).all()
    assert (from_mesh(read, refine(mesh)).values == values).all()


@pytest.mark.parametrize(
    ("data", "mesh", "missing"),
    [
        (shape("rectangle", 4, [[0, 0.99], [0, 1]]), SQUARE, lambda p: p[0] == 1),
        (shape("interval", 4, [0.01, 1]), shape("interval", 5), lambda p: p[0] == 0),
        (shape("l-shape", 4, [[0, 1], [0, 1]]), SQUARE, lambda p: (p[:2] == 1).all()),
        (shape("disk", 8, [[0, 1], [0, 1]]), SQUARE, lambda p: set(p) <= {0, 1}),
        (shape("disk", 16, [[-0.97, 0.97]] * 2), shape("disk", 16), lambda p: p @ p > 0.99),
        (annulus(3, 20), shape("disk", 8), lambda p: not p.any()),
        (shape("box", 2, [[0, 1], [0, 1], [0, 0.98]]), shape("box", 3), lambda p: p[2] == 1),
        (SQUARE, shape("box", 2), lambda p: p[2] == 1),
        (shape("rectangle", 2, [[5, 6], [0, 1]]), SQUARE, lambda p: p[0] == 0),
    ],
)
def test_data_that_does_not_cover_the_domain_is_refused_with_a_place(data, mesh, missing):
    with pytest.raises(InputError, match=r"u\.vtu does not cover the domain") as error:
        from_mesh(data_file(data, linear), mesh, source="u.vtu")
    assert missing(place(error))


def test_a_hole_between_the_vertices_is_found_when_the_field_is_sampled():
    data, mesh = shape("rectangle", 10), shape("rectangle", 2)
    keep = np.abs(centroids(data)[:, :2] - 0.25).max(axis=1) > 0.15
    field = from_mesh(data_file(data, linear, keep=keep), mesh)
    with pytest.raises(InputError, match="does not cover") as error:
        samples(field, mesh)
    assert np.abs(place(error)[:2] - 0.25).max() < 0.15


@pytest.mark.parametrize("on", ["points", "cells"])
def test_gaps_are_refused_inside_the_domain_and_ignored_outside(on):
    data = shape("rectangle", 40, [[0, 2], [0, 1]])

    def with_gap_at(x):
        def f(p):
            return np.where(np.abs(p - [x, 0.5, 0]).max(axis=1) < 0.02, np.nan, linear(p))

        return data_file(data, f, on)

    with pytest.raises(InputError, match=r"gaps? in the domain.* is nan") as error:
        from_mesh(with_gap_at(0.3), SQUARE)
    assert place(error) == pytest.approx([0.3, 0.5, 0], abs=0.02)
    assert_linear(from_mesh(with_gap_at(1.5), SQUARE), SQUARE)


def test_arrays_are_chosen_by_name_and_component(tmp_path):
    data, path = shape("rectangle", 5), tmp_path / "data.vtu"
    values = linear(data.coordinates)
    arrays = {"control": values[:, None], "wind": np.column_stack([0 * values, values, values])}
    meshio.write_points_cells(path, data.coordinates, [("triangle", data.cells)], arrays)
    assert_linear(read_field(path, SQUARE, "control"), SQUARE)
    assert_linear(read_field(path, SQUARE, "wind", component=1), SQUARE)
    for arguments, message in [
        ((), "several arrays.*'control', 'wind'"),
        (("contrl",), "did you mean 'control'"),
        (("wind",), "3 components"),
        (("wind", 3), "from 0 to 2"),
    ]:
        with pytest.raises(InputError, match=r"data\.vtu.*" + message):
            read_field(path, SQUARE, *arguments)


def clouds():
    random, line = np.random.default_rng(0), np.linspace(0, 1, 9)
    yield from ((f"random {d}D", random.random((400, d))) for d in (1, 2, 3))
    yield from ((f"grid {d}D", grid(*[line] * d)) for d in (1, 2, 3))
    yield "pixel centres", grid(*[(np.arange(7) + 0.5) / 7] * 2)
    yield "grid with a missing point", np.delete(grid(line, line), 30, axis=0)
    yield "3D grid with a missing point", np.delete(grid(line, line, line), 300, axis=0)
    yield "corners", grid([0.0, 1], [0.0, 1])
    yield "transects", np.column_stack([np.repeat(line[::2], 200), random.random(1000)])
    yield "cluster", np.vstack([0.4 + 0.1 * random.random((2000, 2)), grid(line[::2], line[::2])])
    yield "graded", grid(*[np.linspace(0, 1, 30) ** 3] * 2)
    yield "graded at random", random.random((3000, 2)) ** 2
    yield "repeats", np.tile(random.random((200, 2)), (2, 1))
    yield "vertices", SQUARE.points[::-1]
    yield "centroids", SQUARE.centroids[::-1]
    yield "centroids of another mesh", shape("rectangle", 7).centroids


@pytest.mark.parametrize("points", [pytest.param(p, id=name) for name, p in clouds()])
def test_a_linear_field_comes_exactly_from_scattered_points(points):
    d = points.shape[1]
    mesh = shape(BLOCKS[d - 1], (50, 12, 3)[d - 1])
    assert_linear(from_points(*table(points, linear), mesh), mesh, 1e-9)


def test_scattered_values_are_interpolated_and_repeats_averaged():
    points = np.random.default_rng(0).random((300, 2))
    coordinates, values = table(np.vstack([points, points]), smooth)
    field = from_points(coordinates, values + np.repeat([1, -1], 300), SQUARE)
    assert field.at(np.pad(points, ((0, 0), (0, 1)))) == pytest.approx(values[:300])


def test_values_at_the_centroids_become_the_cell_means():
    values = np.random.default_rng(0).standard_normal(len(SQUARE.cells))
    field = from_points(table(SQUARE.centroids, linear)[0], values, SQUARE)
    assert sample(field, Spaces(SQUARE), "f").means() == pytest.approx(values)


def test_points_inside_a_domain_with_a_hole_cover_it():
    points = np.random.default_rng(0).uniform(-1, 1, (1500, 2))
    points = points[np.abs(np.linalg.norm(points, axis=1) - 0.7) < 0.3]
    assert_linear(from_points(*table(points, linear), annulus(5, 40)), annulus(5, 40))


@pytest.mark.parametrize("d", [1, 2, 3])
def test_random_points_are_not_taken_for_gaps(d):
    mesh = shape(BLOCKS[d - 1], (200, 16, 3)[d - 1])
    for seed in range(12):
        points = np.random.default_rng(seed).random((100 * (1 + seed), d))
        field = from_points(*table(points, linear), mesh)
        assert field.at_vertices(mesh) == pytest.approx(linear(mesh.coordinates))


@pytest.mark.parametrize(
    "points",
    [grid(*[np.linspace(0, 1, 21)] * 2), np.random.default_rng(0).random((2000, 2))],
    ids=["grid", "random"],
)
@pytest.mark.parametrize(
    "missing",
    [
        lambda p: p[..., 0] > 0.8,
        lambda p: np.abs(p[..., 1] - 0.5) < 0.16,
        lambda p: np.hypot(p[..., 0] - 0.5, p[..., 1] - 0.5) < 0.2,
    ],
    ids=["side", "band", "hole"],
)
def test_a_region_without_points_is_refused_with_a_place(points, missing):
    with pytest.raises(InputError, match=r"u\.csv does not cover the domain") as error:
        from_points(*table(points[~missing(points)], linear), SQUARE, "u.csv")
    assert missing(place(error))


@pytest.mark.parametrize(
    ("points", "message"),
    [
        (grid([0, 0.25, 0.5], [0, 0.5, 1]), r"no data at \(x, y, z\) = \(1,"),
        (np.linspace([0, 0], [1, 1], 9), "on one line"),
        (grid([0.5], [0, 0.5, 1]), "on one line"),
        (np.array([[0.5, 0.5]]), "on one line"),
        (np.linspace([0], [1], 9), "needs the coordinate columns x, y"),
        (grid([0, 1], [0, 1], [0, 0.5]), "0.5 off the plane"),
    ],
)
def test_unusable_points_are_refused(points, message):
    with pytest.raises(InputError, match=message):
        from_points(*table(points, linear), SQUARE)


@pytest.mark.parametrize("columns", ["xyz", "xy"])
def test_points_on_a_tilted_plane_far_from_the_origin(columns):
    def placed(points):
        return points @ [[0.6, 0, 0.8], [0, 1, 0]] + [5e5, 4e6, 10]

    mesh = from_file(clean_mesh(placed(SQUARE.points), [("triangle", SQUARE.cells)]))
    points = placed(np.random.default_rng(0).random((300, 2)))
    field = from_points(dict(zip(columns, points.T, strict=False)), linear(points), mesh)
    assert_linear(field, mesh, 1e-6)


def test_measured_data_gives_the_solution_of_its_formula(tmp_path):
    points = np.random.default_rng(0).random((200, 2))
    rows = np.column_stack([points, table(points, linear)[1]])
    np.savetxt(tmp_path / "u.csv", rows, delimiter=",", header="x,y,u", comments="")
    measured, exact = (
        ioc_fem.solve(ioc_fem.Problem(SQUARE, "poisson", alpha=0.01, beta=0.01, u_o=u_o))
        for u_o in (read_field(tmp_path / "u.csv", SQUARE), LINEAR)
    )
    assert measured.objective == pytest.approx(exact.objective, rel=1e-10)
    assert measured.u == pytest.approx(exact.u, abs=1e-7)


@pytest.mark.parametrize("name", ["rectangle", "disk"])
@pytest.mark.parametrize(
    ("kind", "far"),
    [("array", np.inf), *product(["array", "points", "cells", "scattered"], [1e20, -1e30])],
)
def test_a_bound_that_is_far_in_part_is_never_tighter_on_another_mesh(name, kind, far, tmp_path):
    """A weight of −10⁻¹⁶ times 10²⁰ would be an upper bound of −10⁴."""
    coarse, sign = shape(name, 21), np.sign(far)
    mesh = refine(coarse) if kind == "array" else shape(name, 42)

    def bound(points):
        return np.where(points[:, 0] < 0.5, 0.1 * sign, far)

    if kind == "array":
        field = VertexValues(coarse, bound(coarse.points))
    elif kind == "scattered":
        field = from_points(
            dict(zip("xy", coarse.points.T, strict=True)), bound(coarse.points), mesh
        )
    else:
        field = from_mesh(data_file(coarse, bound, kind), mesh)
    np.savez(tmp_path / "bound.npz", **field_arrays(field, coarse))
    for own in (field, restore_field(tmp_path / "bound.npz")):
        values = sign * vertex_values(own, mesh, "w_b", bound=True)
        assert values.min() == pytest.approx(0.1)
        assert values[mesh.points[:, 0] < 0.2] == pytest.approx(0.1)
        assert values[mesh.points[:, 0] > 0.7].min() > 1e19
        assert (sign * sample(own, Spaces(mesh), "u_b", bound=True).values).min() == pytest.approx(
            0.1
        )
