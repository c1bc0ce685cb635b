"""`check`, from Python and from the command line."""

import json

import meshio
import numpy as np
import pytest
from typer.testing import CliRunner

import ioc_fem
from ioc_fem.cli import app
from ioc_fem.errors import InputError


def run(*arguments):
    return CliRunner().invoke(app, ["check", *map(str, arguments)])


def verdicts(*arguments):
    result = run(*arguments, "--json")
    return result.exit_code, json.loads(result.stdout)["stationarity"]


def write(path, mesh, u, w, dtype=np.float64):
    """As another program would: its own numbering and orientation, and only u and w."""
    rng = np.random.default_rng(0)
    vertices, cells = rng.permutation(len(mesh.points)), rng.permutation(len(mesh.cells))
    corners = rng.permuted(np.argsort(vertices)[mesh.cells[cells]], axis=1)
    meshio.write_points_cells(
        path,
        mesh.coordinates[vertices].astype(dtype),
        [(("line", "triangle", "tetra")[mesh.dimension - 1], corners)],
        point_data={"w": np.broadcast_to(w, len(vertices))[vertices].astype(dtype)},
        cell_data={"u": [np.broadcast_to(u, len(cells))[cells].astype(dtype)]},
    )
    return path


@pytest.fixture(scope="module")
def poisson():
    return ioc_fem.solve(ioc_fem.load("poisson"))


def test_zero_is_accepted_for_the_first_example(tmp_path):
    file = write(tmp_path / "zero.vtu", ioc_fem.load("paper-1").mesh, 0, 0)
    assert verdicts("paper-1", file) == (0, dict.fromkeys("WCAMB", True) | {"S": False})
    assert "M-stationary, not S-stationary; within" in run("paper-1", file).stdout


@pytest.mark.parametrize("noise", [1e-14, 1e-11])
def test_noise_does_not_turn_m_into_s(noise):
    problem, rng = ioc_fem.load("paper-1"), np.random.default_rng(0)
    w = noise * rng.standard_normal(81) * ~problem.mesh.boundary
    found = ioc_fem.check(problem, noise * rng.standard_normal(128), w).stationarity
    assert (found.M, found.S) == (True, False)


@pytest.mark.parametrize("name", ["paper-1", "paper-2"])
@pytest.mark.parametrize("offset", [1e-12, 1e-10, 1e-8])
def test_staying_inside_the_bound_does_not_turn_m_into_s(name, offset):
    """An interior-point method leaves u just above u_a, and ∫u/α is 4,000 times as large."""
    solution = ioc_fem.solve(ioc_fem.load(name))
    u = solution.u + offset * np.random.default_rng(0).random(128)
    found = ioc_fem.check(solution.problem, u, solution.w, bound=False).stationarity
    assert (found.M, found.S) == (True, False)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_file_may_have_its_own_numbering_and_precision(tmp_path, poisson, dtype):
    file = write(tmp_path / "other.vtu", poisson.mesh, poisson.u, poisson.w, dtype)
    assert verdicts("poisson", file) == (0, dict.fromkeys("WCAMSB", True))


@pytest.mark.parametrize(("shape", "divisions"), [("interval", 9), ("box", 3)])
def test_other_dimensions(tmp_path, shape, divisions):
    problem = tmp_path / "problem.toml"
    problem.write_text(
        f'[mesh]\nshape = "{shape}"\ndivisions = {divisions}\n[operator]\nkind = "identity"\n'
        '[lower]\nalpha = 1\n[upper]\nu_o = "9*sin(5*x)"\n'
    )
    solution = ioc_fem.solve(ioc_fem.load(problem))
    assert (
        run(problem, write(tmp_path / "a.vtu", solution.mesh, solution.u, solution.w)).exit_code
        == 0
    )


@pytest.mark.parametrize(
    ("u", "inside", "rim", "broken"),
    [
        (1e-3, 0, 0, "lower level"),
        (-1e-3, 0, 0, "lower level|u ≥ u_a"),
        (0, -1e-3, 0, "w ≥ w_a"),
        (0, 0, 1e-3, "boundary"),
        (0, 1e-3, 0, "lower level"),
    ],
)
def test_infeasible_points_have_no_property(u, inside, rim, broken):
    problem = ioc_fem.load("paper-1")
    found = ioc_fem.check(problem, u, np.where(problem.mesh.boundary, rim, inside))
    assert set(vars(found.stationarity).values()) == {False} and found.lower_bound is None
    assert any(name in found.verdict.details()["infeasible"] for name in broken.split("|"))


def test_a_feasible_point_that_is_not_stationary_is_rejected(tmp_path, poisson):
    w = 0.9 * poisson.w
    file = write(tmp_path / "a.vtu", poisson.mesh, ioc_fem.solve_lower(poisson.problem, w).u, w)
    result = run("poisson", file, "--json")
    record = json.loads(result.stdout)
    assert (result.exit_code, record["status"]) == (1, "not_m_stationary")
    assert record["stationarity"] == dict.fromkeys("WCAMSB", False)
    assert record["lower_bound"] <= poisson.objective + 1e-9 < record["objective"]


@pytest.mark.parametrize(
    ("name", "factor", "status"), [("u", 1.001, 1), ("w", 1.001, 1), ("u", 1e20, 1), ("p", -3, 0)]
)
def test_a_folder_is_judged_by_its_u_and_w(tmp_path, poisson, name, factor, status):
    poisson.save(tmp_path / "out", plots=False)
    assert run(tmp_path / "out").exit_code == 0
    grid = meshio.read(tmp_path / "out/solution.vtu")
    data, key = (grid.point_data, name) if name == "w" else (grid.cell_data[name], 0)
    data[key] = values = data[key].copy()
    values[values.argmax()] *= factor
    grid.write(tmp_path / "out/solution.vtu")
    result = run(tmp_path / "out", "--json")
    assert result.exit_code == status and json.loads(result.stdout)["cells"] == 128
    assert ("has been changed" in result.stderr) == (status == 1)


def test_bad_files_are_named(tmp_path, poisson):
    good = write(tmp_path / "good.vtu", poisson.mesh, poisson.u, poisson.w)
    grid = meshio.read(good)
    meshio.Mesh(grid.points, grid.cells, grid.point_data).write(tmp_path / "no-u.vtu")
    mirrored = meshio.Mesh(
        [2, 0, 0] + grid.points * [-1, 1, 1], grid.cells, grid.point_data, grid.cell_data
    )
    mirrored.write(tmp_path / "mirrored.vtu")
    write(tmp_path / "nan.vtu", poisson.mesh, np.nan, 0)
    for arguments, message in [
        (["poisson", tmp_path / "no-u.vtu"], "no-u.vtu: there is no cell data named 'u'"),
        (["poisson", tmp_path / "mirrored.vtu"], "but other cells"),
        (["poisson", tmp_path / "nan.vtu"], "nan.vtu: u: is nan at cell 0"),
        (["poisson", good, "--set", "mesh.divisions=4"], "has 128 cells and 81 vertices"),
        (["poisson", good, "--set", "mesh.bounds=[[0,1],[0,1]]"], "it has no vertex"),
        (["poisson", good, "--tolerance", "0"], "tolerance: must be positive"),
        (["poisson"], "no such result folder"),
        ([tmp_path], "is not a result folder"),
    ]:
        result = run(*arguments)
        assert result.exit_code == 2 and message in result.stderr, result.stderr


def test_arrays_of_the_wrong_size_are_refused(poisson):
    with pytest.raises(InputError, match=r"u: expected a value per cell \(128\)"):
        ioc_fem.check(poisson.problem, poisson.w, poisson.u)
