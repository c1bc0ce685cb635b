"""Sensors on a curved boundary, which lie just outside the mesh."""

from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

import ioc_fem
from ioc_fem import InputError, Problem, shape
from ioc_fem.cli import app
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.operators import Poisson

DISK = shape("disk", 4)
POLYGON = Mesh(DISK.points, DISK.cells, DISK.frame)  # as from a file: refinement keeps its sides
CHORD = DISK.points[DISK.boundary_facets[0]].mean(axis=0)
RIM = CHORD / np.linalg.norm(CHORD)

pytestmark = pytest.mark.filterwarnings("error")


def problem(sensor, mesh=POLYGON):
    operator = Poisson(sensors=[[0, 0], list(sensor)], boundary={"rim": {"robin": 1}})
    return Problem(mesh, operator, alpha=1, u_o="2 + x", y_o=[1, 2], boundaries={"rim": "1"})


@pytest.mark.parametrize("times", [0, 2])
def test_it_reads_at_the_nearest_point(times):
    moved, placed = (ioc_fem.solve_lower(problem(x).refined(times), "x").y for x in (RIM, CHORD))
    assert moved == pytest.approx(placed, rel=1e-12)


@pytest.mark.parametrize("sensor", [1.1 * RIM, [*RIM, 0.001]])
def test_one_that_is_well_outside_is_refused(sensor):
    operator = Poisson(sensors=[list(sensor)])
    with pytest.raises(InputError, match=r"sensor 1, .* is outside the mesh"):
        ioc_fem.solve(replace(problem(RIM), operator=operator, y_o=None))


def test_the_summary_has_a_note(tmp_path):
    ioc_fem.solve(problem(RIM)).save(tmp_path / "a", plots=False)
    words = ["solve", f"{tmp_path}/a/resolved.toml", "--no-plots", f"--out={tmp_path}/b"]
    assert "sensor 2 moved from just outside" in CliRunner().invoke(app, words).stdout


def test_a_stored_adaptive_run_keeps_its_sensor(tmp_path):
    study = ioc_fem.study(problem(RIM), 6, adaptive=True, out=tmp_path, plots=False)
    stored = ioc_fem.load_study(tmp_path).solution().problem
    assert ioc_fem.solve(stored).objective == pytest.approx(study.table[-1]["objective"])
