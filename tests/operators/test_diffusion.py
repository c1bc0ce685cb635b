"""A matrix as the diffusion, against scikit-fem's assembly and a stretched domain."""

from dataclasses import replace

import numpy as np
import pytest
import skfem
from typer.testing import CliRunner

import ioc_fem
from ioc_fem import InputError, Problem, shape
from ioc_fem.cli import app
from ioc_fem.fem.spaces import Spaces
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.operators import Form, Heat, Poisson
from ioc_fem.readers.frame import Frame

SQUARE = shape("rectangle", 8)
ROWS = [["2 + x", "y/2", 0.1], ["y/2", 1, 0], [0.1, 0, 3]]


def discrete(operator, mesh=SQUARE):
    return operator.bind(mesh).discretise(Spaces(mesh))


def state(operator, mesh=SQUARE):
    return discrete(operator, mesh).apply(np.cos(np.arange(len(mesh.cells))))


@skfem.BilinearForm
def rows_form(y, v, w):
    x, one = w.x, np.ones_like(w.x[0])
    kappa = np.array(
        [[2 + x[0], x[1] / 2, one / 10], [x[1] / 2, one, 0 * one], [one / 10, 0 * one, 3 * one]]
    )
    return np.einsum("i...,ij...,j...->...", v.grad, kappa[: len(x), : len(x)], y.grad)


@pytest.mark.parametrize("mesh", [SQUARE, shape("box", 3)], ids=["2D", "3D"])
def test_it_is_scikit_fems_form(mesh):
    rows = [row[: mesh.dimension] for row in ROWS[: mesh.dimension]]
    assert state(Poisson(rows), mesh) == pytest.approx(state(Form(rows_form), mesh), abs=1e-14)


def test_heat_and_the_warnings_are_those_of_a_stretched_domain():
    tall, flat = shape("rectangle", 8, [[0, 1], [0, 10]]), np.diag([1, 0.01])
    assert state(Heat(0.1, 3, flat)) == pytest.approx(state(Heat(0.1, 3), tall), abs=1e-14)
    for matrix, stretched, number in [
        (Heat(0.1, 3, flat), Heat(0.1, 3), "15.6"),
        (Poisson(flat, reaction=16), Poisson(reaction=16), "25"),
        (Poisson(flat, [0, 1]), Poisson(1, [0, 10]), "6.25"),
    ]:
        for S in (discrete(matrix), discrete(stretched, tall)):
            assert f"reaches {number} " in S.warnings[0]
    assert not discrete(Poisson(flat, [1, 0])).warnings


def test_three_rows_on_a_plane_in_space_are_in_the_files_coordinates():
    upright = Mesh(SQUARE.points, SQUARE.cells, Frame(np.zeros(3), np.eye(3)[[0, 2]]))
    assert state(Poisson(np.diag([1, 7, 0.25])), upright) == pytest.approx(
        state(Poisson(np.diag([1, 0.25])))
    )


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([[1, 0]], r"2 row\(s\) of 2"),
        ([[1, 0], [1]], r"2 row\(s\) of 2"),
        ([[1, 0], 1], r"2 row\(s\) of 2"),
        ([[1, 0], [0, "x - 0.5"]], r"diffusion\[1\]\[1\]: must be positive"),
        ([[1, 0.5], [0, 1]], "symmetric"),
        ([[1, "2*x"], ["2*x", 1]], "positive definite"),
        (1.6 * np.eye(3) - 0.6, "positive definite"),
    ],
)
def test_refusals(rows, message):
    with pytest.raises(InputError, match=message):
        discrete(Poisson(rows))


def test_it_is_set_stored_and_checked(tmp_path):
    keys = ["mesh.divisions=8", "parameters.k=0.25", 'operator.diffusion=[["1 + x", 0], [0, "k"]]']
    words = ["solve", "poisson", "--no-plots", f"--out={tmp_path}/a", *(f"--set={k}" for k in keys)]
    assert CliRunner().invoke(app, words).exit_code == 0
    stored = ioc_fem.load(tmp_path / "a/resolved.toml")
    by_function = replace(stored, operator=Poisson([[lambda x, y: 1 + x, 0], [0, 0.25]]))
    (solution := ioc_fem.solve(by_function)).save(tmp_path / "b", plots=False)
    for problem in (stored, ioc_fem.load(tmp_path / "b/resolved.toml")):
        assert ioc_fem.solve(problem).objective == pytest.approx(solution.objective, rel=1e-9)
    with pytest.raises(InputError, match=r"operator\.diffusion .*rows of a matrix"):
        ioc_fem.load("poisson", {"operator.diffusion": [1, 2]})


def test_the_estimate_is_that_of_the_form():
    def estimate(operator):
        problem = Problem(SQUARE, operator, alpha=1e-3, y_d=0.1, u_o="x", beta=0.01)
        return ioc_fem.study(problem, 1).table[0]["estimate"]

    rows = [row[:2] for row in ROWS[:2]]
    assert estimate(Poisson(rows)) == pytest.approx(estimate(Form(rows_form)), rel=1e-6)
