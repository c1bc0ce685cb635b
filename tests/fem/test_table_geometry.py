"""Where a table's points may lie: along lines and walls, beside slits, densely, or in part."""

import numpy as np
import pytest

import ioc_fem
from ioc_fem import InputError, read_field
from ioc_fem.fem.fields import VertexValues
from ioc_fem.fem.measured import from_points
from ioc_fem.fem.quadrature import sample
from ioc_fem.fem.spaces import Spaces
from ioc_fem.geometry.mesh import Mesh

pytestmark = pytest.mark.filterwarnings("error")

SQUARE = ioc_fem.shape("rectangle", 8)


def grid(*axes):
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def linear(points):
    return 1 + points @ [2, 3, 4][: points.shape[1]]


def field_of(points, values, mesh=SQUARE):
    return from_points(dict(zip("xyz", points.T, strict=False)), values, mesh)


def saved(folder, points, values, header=None):
    header = header or ",".join([*"xyz"[: points.shape[1]], "u"])
    np.savetxt(
        path := folder / "u.csv", np.column_stack([points, values]), "%.17g", ",", header=header
    )
    return path


def wandering(points, size):
    return points + size * np.random.default_rng(0).standard_normal(points.shape)


@pytest.mark.parametrize("count", [201, 2001])
@pytest.mark.parametrize("first", [0, 0.1])
def test_survey_lines_may_wander(count, first):
    def smooth(points):
        return np.sin(6 * points[:, 0]) + points[:, 1]

    points = wandering(grid(np.linspace(0, 1, count), np.linspace(first, 1 - first, 5)), 0.002)
    assert field_of(points, linear(points)).at_vertices(SQUARE) == pytest.approx(
        linear(SQUARE.points)
    )
    found = field_of(points, smooth(points)).at_vertices(SQUARE)
    error = np.abs(found - smooth(SQUARE.points))
    assert error.max() < 0.2 and error[~SQUARE.boundary].max() < 0.01
    with pytest.raises(InputError, match="does not cover"):
        field_of(points * [1, 0.5], linear(points))


def test_the_readings_of_a_wandering_station_are_averaged():
    points = wandering(grid(*[np.linspace(0, 1, 6)] * 2).repeat(20, axis=0), 0.002)
    field = field_of(points, linear(points) + np.tile([1, -1], 360))
    assert field.at_vertices(SQUARE) == pytest.approx(linear(SQUARE.points))


def test_wandering_stations_still_make_a_series(tmp_path):
    points = wandering(np.tile(grid(*[np.linspace(0, 1, 6)] * 2), (3, 1)), 0.003)
    time = np.repeat([1, 2, 3], 36)
    path = saved(tmp_path, np.column_stack([points, time]), time * linear(points), "x,y,time,u")
    for keys, factor in (({}, 3), ({"time": 2}, 2)):
        found = read_field(path, SQUARE, **keys).at_vertices(SQUARE)
        assert found == pytest.approx(factor * linear(SQUARE.points))


def slit_square(width):
    """Cut from (0.5, 0.25) to the top."""
    points, cells, count = SQUARE.points, SQUARE.cells, len(SQUARE.points)
    on_slit = (points[:, 0] == 0.5) & (points[:, 1] > 0.25)
    shift = np.outer(on_slit, [width / 2, 0])
    cells = cells + count * (on_slit[cells] & (SQUARE.centroids[:, :1] > 0.5))
    return Mesh(np.vstack([points - shift, points + shift]), cells, SQUARE.frame).part()[0]


@pytest.mark.parametrize("width", [0, 0.02])
@pytest.mark.parametrize(
    "points",
    [
        grid(*[np.linspace(0.05, 0.95, 10)] * 2),
        grid(*[np.linspace(0, 1, 11)] * 2),
        np.random.default_rng(1).random((1500, 2)),
    ],
    ids=["grid", "points in the slit", "dense"],
)
def test_the_two_sides_of_a_slit_are_not_blended(width, points):
    def jumping(points):
        return linear(points) + 4 * (points[:, 0] > 0.5)

    mesh = slit_square(width)
    means = sample(field_of(points, jumping(points), mesh), Spaces(mesh), "u").means()
    above = mesh.centroids[:, 1] > 0.5
    assert means[above] == pytest.approx(jumping(mesh.centroids)[above])


@pytest.mark.parametrize(("name", "count"), [("interval", 2001), ("rectangle", 201), ("box", 31)])
def test_dense_data_keeps_its_integral_and_its_square(name, count):
    mesh, line = ioc_fem.shape(name, 2), np.linspace(0, 1, count)
    points = grid(*[line] * mesh.dimension)
    pulse = 100.0 * (np.abs(line - 0.41) < 0.04)
    field = field_of(points, np.interp(points[:, 0], line, pulse), mesh)
    samples, exact = (
        sample(field, Spaces(mesh), "u"),
        np.interp(np.linspace(0, 1, 10**5), line, pulse),
    )
    assert samples.integral() == pytest.approx(exact.mean(), rel=0.01)
    square = (samples * samples).integral() + mesh.measures @ samples.spread
    assert square == pytest.approx((exact**2).mean(), rel=0.01)
    assert samples.values.min() >= 0
    samples = sample(field_of(points, linear(points), mesh), Spaces(mesh), "u")
    plain = sample(VertexValues(mesh, linear(mesh.points)), Spaces(mesh), "u")
    assert samples.values == pytest.approx(plain.values) and samples.spread.max() < 1e-12


@pytest.mark.parametrize("key", ["u_o", "y_o"])
def test_the_misfit_counts_what_the_mesh_cannot_follow(tmp_path, key):
    """The data zigzags between ±3, so its mean square is 3, and its cell means are 0."""
    mesh, x = ioc_fem.shape("interval", 8), np.linspace(0, 1, 1025)[:, None]
    data = read_field(saved(tmp_path, x, 3.0 * (-1) ** np.arange(1025)), mesh)
    solution = ioc_fem.solve(ioc_fem.Problem(mesh, "poisson", alpha=1, beta=1, **{key: data}))
    assert solution.objective == pytest.approx(3 / 2, rel=0.01)
    solution.save(tmp_path / "out", plots=False)
    again = ioc_fem.solve(ioc_fem.load(tmp_path / "out" / "resolved.toml"))
    assert again.objective == pytest.approx(solution.objective)


def objective(folder, operator="", **upper):
    keys = "".join(f"{key} = {value}\n" for key, value in upper.items())
    (path := folder / "p.toml").write_text(
        f'[mesh]\nshape = "rectangle"\n[operator]\nkind = "poisson"\n{operator}\n'
        f"[lower]\nalpha = 0.01\n[upper]\nbeta = 0.01\nw_free = true\n{keys}"
    )
    solution = ioc_fem.solve(ioc_fem.load(path))
    solution.save(folder / "out", plots=False)
    stored = ioc_fem.solve(ioc_fem.load(folder / "out" / "resolved.toml"))
    assert stored.objective == pytest.approx(solution.objective)
    return solution.objective


FILE, FORMULA = '{ file = "u.csv" }', '"1 + 2*x + 3*y"'


@pytest.mark.parametrize("gaps", [False, True])
def test_no_data_is_needed_where_the_weight_is_0(tmp_path, gaps):
    points = grid(np.arange(21 if gaps else 11) / 20, np.linspace(0, 1, 21))
    saved(tmp_path, points, np.where(points[:, 0] <= 0.5, linear(points), np.nan))
    for key, operator, more in (
        ("u_o", "", {"weight": '"x < 0.5"'}),
        ("y_o", 'observe = "x < 0.5"', {}),
    ):
        found, exact = (objective(tmp_path, operator, **{key: v}, **more) for v in (FILE, FORMULA))
        assert found == pytest.approx(exact)
    with pytest.raises(InputError, match=r"needs data there|does not cover"):
        objective(tmp_path, u_o=FILE, weight='"x < 0.8"')


def test_the_keys_of_a_table_work_in_a_problem_file(tmp_path):
    points = grid(*[np.linspace(0, 1, 11)] * 2)
    values, run = linear(points), np.ones(121)
    values[[40, 60, 80]], run[80] = [-5, np.nan, 7], 2
    saved(tmp_path, np.column_stack([points * [1, 100], run]), values, "a,b,c,d")
    keys = 'columns = ["x", "y", "run", "u"], scale = [1, 0.01], missing = [-5, nan], keep.run = 1'
    found = objective(tmp_path, u_o=f'{{ file = "u.csv", {keys} }}')
    assert found == pytest.approx(objective(tmp_path, u_o=FORMULA))


def test_a_huge_value_is_a_fill_unless_it_says_no_bound(tmp_path):
    points = grid(*[np.linspace(0, 1, 9)] * 2)
    path = saved(tmp_path, points, np.where((points == 0.5).all(axis=1), 1e20, linear(points)))
    assert read_field(path, SQUARE, bound=True).at_vertices(SQUARE).max() == 1e20
    with pytest.warns(UserWarning, match="counts as data"):
        assert read_field(path, SQUARE).at_vertices(SQUARE).max() == 1e20
    with pytest.warns(UserWarning, match="fill value"):
        assert objective(tmp_path, u_o=FILE) == pytest.approx(objective(tmp_path, u_o=FORMULA))
    assert objective(tmp_path, u_o=1, w_b=FILE) > 0


@pytest.mark.parametrize("kind", ["dirichlet", "neumann"])
def test_boundary_data_may_lie_along_its_wall(tmp_path, kind):
    def solved(data, part="left"):
        return objective(tmp_path, f"boundary.{part}.{kind} = {data}", y_o=1)

    points, exact = grid([0.0], np.linspace(0, 1, 21)), solved(FORMULA)
    for columns, header in ((points, "x,y,u"), (points[:, 1:], "y,u")):
        saved(tmp_path, columns, linear(points), header)
        assert solved(FILE) == pytest.approx(exact)
    for rows, part in ((points, "right"), (points[:11], "left")):
        saved(tmp_path, rows, linear(rows))
        with pytest.raises(InputError, match="does not cover its part of the boundary"):
            solved(FILE, part)


def on_part(folder, mesh, condition, points, function):
    """The largest error at the part's vertices."""
    mesh = ioc_fem.Problem(mesh, "poisson", alpha=1, u_o=1, boundaries={"part": condition}).mesh
    field = read_field(saved(folder, points, function(points)), mesh, boundary="part")
    vertices = np.unique(mesh.boundary_facets[mesh.boundaries.mask("part")])
    return np.abs(field.at_vertices(mesh) - function(mesh.points))[vertices].max()


def test_a_part_of_the_boundary_may_be_bent_curved_or_a_surface(tmp_path):
    def wavy(points):
        return np.sin(3 * points).sum(axis=1)

    line = np.linspace(0, 1, 38)
    walls = np.vstack([grid([0.0, 1], line), grid(line, [0.0])])
    assert on_part(tmp_path, SQUARE, "y < 1", walls, linear) < 1e-12
    assert on_part(tmp_path, SQUARE, "y < 1", wandering(walls, 1e-4), wavy) < 2e-3
    with pytest.raises(InputError, match="does not cover"):
        on_part(tmp_path, SQUARE, "y > 0", walls, linear)
    angles = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    assert on_part(tmp_path, ioc_fem.shape("disk", 8), "x < 2", circle, wavy) < 2e-3
    faces = np.vstack([grid([0.0], line, line), grid(line, [0.0], line)])
    assert on_part(tmp_path, ioc_fem.shape("box", 3), "x * y < 1e-9", faces, wavy) < 3e-3
    assert on_part(tmp_path, ioc_fem.shape("box", 3), "x < 1e-9", faces[: 38**2], linear) < 1e-12
    assert on_part(tmp_path, ioc_fem.shape("interval", 3), "x > 0.5", grid([1.0]), linear) == 0


SENSORS = "sensors = [[0.25, 0.5], [0.5, 0.5], [0.7, 0.3]]"


@pytest.mark.parametrize(
    "content",
    [
        "x,y,T\n0.7,0.3,3\n0.25,0.5,1\n0.501,0.5,2",
        "t,x,y,T\n0,0.7,0.3,0\n0,0.25,0.5,0\n0,0.5,0.5,0\n1,0.7,0.3,3\n1,0.25,0.5,1\n1,0.5,0.5,2",
        "sensor,T\nS1,1\nS2,2\nS3,3",
        "T\n1\n2\n3",
        "1\n2\n3\n",
    ],
)
def test_the_readings_of_sensors_may_be_a_table(tmp_path, content):
    (tmp_path / "u.csv").write_text(content)
    found, exact = (objective(tmp_path, SENSORS, y_o=y_o) for y_o in (FILE, [1, 2, 3]))
    assert found == pytest.approx(exact, rel=1e-12)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("x,y,T\n0.7,0.3,3\n0.25,0.5,1\n0.6,0.5,2", "no reading for sensor 2"),
        ("x,y,T\n0.7,0.3,\n0.25,0.5,1\n0.5,0.5,2", "no reading for sensor 3"),
        ("sensor,T\n2,2\n1,1\n3,3", "not in the order of 'sensor'"),
        ("sensor,T\n1,1\n2,NaN\n3,3", "line 3: 'T' has no value"),
    ],
)
def test_each_sensor_needs_its_reading(tmp_path, content, cause):
    (tmp_path / "u.csv").write_text(content)
    with pytest.raises(InputError, match=cause):
        objective(tmp_path, SENSORS, y_o=FILE)
