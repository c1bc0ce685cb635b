"""The observations, residuals and regions of a result, as ParaView's reader finds them."""

import numpy as np
import pytest
import pyvista as pv

import ioc_fem
from ioc_fem import Problem
from ioc_fem.operators import Parabolic, Poisson, Stokes

pytestmark = pytest.mark.filterwarnings("ignore:upper.measurements")
SQUARE = ioc_fem.shape("rectangle", 4)
PLACES = np.array([[0.3, 0.1], [0.31, 0.11], [0.6, 0.8]])  # the first two share a cell


def viewed(problem, folder, name="solution.vtu"):
    (found := ioc_fem.solve(problem)).save(folder, plots=False)
    return found, pv.read(folder / name)


def cells_of(grid, places):
    return grid.find_containing_cell(np.pad(places, [(0, 0), (0, 1)]))


def test_fields_measurements_and_regions_in_each_case(tmp_path):
    sets = {"a<b": {"of": "y", "points": PLACES, "values": [1, 2, 5], "sigma": 2}}
    cases = {
        "one": {"u_o": "x + y", "weight": "x < 0.5"},
        "two": {"y_o": "3*x", "measurements": sets},
    }
    regions = {"west": "x < 0.5", "corner": "x < 0.25 and y < 0.25"}
    found, grid = viewed(
        Problem(SQUARE, Poisson(), alpha=1, cases=cases, regions=regions), tmp_path
    )
    x, y, _ = grid.cell_centers().points.T
    observed = np.where(x < 0.5, x + y, np.nan)
    assert grid["u_o@one"] == pytest.approx(observed, nan_ok=True)
    assert grid["residual_u@one"] == pytest.approx(grid["u@one"] - observed, nan_ok=True)
    means = grid.point_data_to_cell_data()["y@two"]
    assert grid["residual_y@two"] == pytest.approx(means - 3 * x)
    cells, r = cells_of(grid, PLACES[1:]), found.fits["two.a<b"].residuals
    assert grid["observed_a<b@two"][cells] == pytest.approx([1.5, 5])
    assert grid["residual_a<b@two"][cells] == pytest.approx([r[:2].mean(), r[2]])
    assert np.isfinite(grid["observed_a<b@two"]).sum() == 2
    assert np.array_equal(grid["region_west"], x < 0.5)
    assert np.array_equal(grid["region"], 1.0 * (x < 0.5) + ((x < 0.25) & (y < 0.25)))


def test_the_regions_of_a_mesh_file_keep_their_numbers(tmp_path):
    found, grid = viewed(ioc_fem.load("block"), tmp_path)
    for number in np.unique(grid["region"]):
        assert found.problem.mesh.regions[int(number)][grid["region"] == number].all()


def test_vectors(tmp_path):
    sets = {"v": {"of": "y", "points": PLACES[1:], "values": [7, 8], "component": 1}}
    _, grid = viewed(Problem(SQUARE, Stokes(), alpha=1, u_o=["x", 2], measurements=sets), tmp_path)
    x = grid.cell_centers().points[:, 0]
    assert grid["u_o"] == pytest.approx(np.c_[x, 2 + 0 * x, 0 * x])
    assert grid["residual_u"] == pytest.approx(grid["u"] - grid["u_o"])
    assert grid["observed_v"][cells_of(grid, PLACES[1:]), 1] == pytest.approx([7, 8])


def test_a_boundary_control_with_sensors(tmp_path):
    operator = Poisson(control_on="top", sensors=PLACES[1:])
    found, wall = viewed(Problem(SQUARE, operator, alpha=1, u_o="x", y_o=[3, 4]), tmp_path)
    assert wall["u_o"] == pytest.approx(wall.cell_centers().points[:, 0])
    assert wall["boundary_top"].all()
    cells = cells_of(grid := pv.read(tmp_path / "state.vtu"), PLACES[1:])
    assert grid["residual_y"][cells] == pytest.approx(found.readings - [3, 4])
    assert ioc_fem.load_solution(tmp_path).misfit_y == found.misfit_y


def test_each_step_of_a_series(tmp_path):
    sets = {"p": {"of": "y", "points": [[0.3, 0.1, 0.4]], "values": [9]}}
    operator = Parabolic(final_time=1, steps=2)
    problem = Problem(SQUARE, operator, alpha=1, u_o="t", y_o="2*t", measurements=sets)
    _, last = viewed(problem, tmp_path)
    first = pv.get_reader(tmp_path / "solution.pvd").read()[0]
    for grid, time in ((first, 0.5), (last, 1)):
        assert grid["u_o"] == pytest.approx(time - 0.25) and grid["y_o"] == pytest.approx(2 * time)
        means = grid.point_data_to_cell_data()["y"]
        assert grid["residual_y"] == pytest.approx(means - 2 * time)
    assert np.nansum(first["observed_p"]) == 9 and np.isnan(last["observed_p"]).all()
