import csv
import shutil
import subprocess
import sys
from dataclasses import replace

import matplotlib.pyplot as plt
import meshio
import numpy as np
import pytest

import ioc_fem
from experiments.manufactured import singular
from ioc_fem import InputError, Problem, shape
from ioc_fem.operators import Identity, Matrix, Poisson
from tests.estimation.test_estimate import Green
from tests.studies.comparing import column, run, timeless
from tests.studies.test_convergence import manufactured
from tests.studies.test_resume import FORMAT_1

# Extrapolated from uniform refinement.
LIMITS = {"corner": 3.741795, "spot": 2.29780}


def slope(rows, name):
    logs = np.log([[row["cells"], row[name]] for row in rows])
    return -np.polyfit(*logs.T, 1)[0]


@pytest.mark.parametrize(("name", "most"), [("corner", 19), ("spot", 15)])
def test_the_error_falls_like_one_over_the_cells_and_the_estimate_follows_it(name, most):
    study = ioc_fem.study(name, adaptive=True, max_cells=6000)
    rows = [row for row in study.table if row["cells"] > 2000]
    assert not study.failures and len(rows) == 2 and 3000 < rows[-1]["cells"] <= 6000
    for row in rows:
        error = row["objective"] - LIMITS[name]
        assert 0 < error * row["cells"] < most
        assert row["estimate"] == pytest.approx(error, rel=0.1)


def test_the_quick_gains_of_the_first_levels_are_not_extrapolated():
    rows = ioc_fem.study("spot", 8, adaptive=True).table
    assert [row["objective_extrapolated"] for row in rows[:6]] == [None] * 6
    error = rows[-1]["objective"] - LIMITS["spot"]
    assert abs(rows[-1]["objective_extrapolated"] - LIMITS["spot"]) < error / 10


def test_a_reentrant_corner_costs_no_rate():
    problem, exact = singular()
    adaptive = ioc_fem.study(problem, adaptive=True, max_cells=25_000, exact=exact)
    uniform = ioc_fem.study(problem, max_cells=25_000, exact=exact)
    assert slope(adaptive.table[-4:], "error_w") == pytest.approx(0.5, abs=0.02)
    assert column(uniform, "cells")[-1] == 24_576 and slope(uniform.table[-2:], "error_w") < 0.42
    assert "Last observed rates, against cells" in str(adaptive)
    assert np.mean(column(adaptive, "rate_w")[-4:]) == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize(("name", "divisions"), [("interval", 20), ("box", 3)])
def test_rates_are_against_the_cells_in_any_dimension(name, divisions):
    problem, exact = manufactured(name, divisions)
    study, d = ioc_fem.study(problem, 7, adaptive=True, exact=exact), problem.mesh.dimension
    assert slope(study.table[-4:], "error_w") == pytest.approx(1 / d, rel=0.15)
    assert study.table[-1]["rate_w"] == pytest.approx(slope(study.table[-2:], "error_w"))


def test_a_uniform_study_has_the_estimate_too():
    for row in ioc_fem.study("corner", 3).table[1:]:
        assert row["estimate"] == pytest.approx(row["objective"] - LIMITS["corner"], rel=0.2)


@pytest.mark.parametrize("adaptive", [True, False])
def test_a_study_ends_at_its_first_limit(adaptive):
    def study(**limits):
        return ioc_fem.study("corner", adaptive=adaptive, **limits)

    *earlier, last = column(study(target=0.05), "estimate")
    assert min(earlier) > 0.05 >= last
    assert len(study(levels=2, target=0.05, max_cells=10**4).table) == 2
    short = study(target=1e-9, max_cells=500)
    assert 250 < short.table[-1]["cells"] <= 500 and "1e-09 was not reached" in str(short)


def test_a_killed_study_resumes_to_the_same_table_and_goes_on_with_more_cells(tmp_path):
    command = [sys.executable, "-m", "ioc_fem", "study", "corner", "--out", tmp_path, "--no-plots"]
    command += ["--adaptive", "--max-cells", "50000"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if line.startswith("[3]"))
        process.kill()
    assert not ioc_fem.load_study(tmp_path).complete
    assert run("corner", None, tmp_path, adaptive=True, max_cells=400)[1] == [True] * 3
    resumed, _ = run("corner", None, tmp_path, adaptive=True, max_cells=1600)
    assert timeless(resumed) == timeless(ioc_fem.study("corner", adaptive=True, max_cells=1600))
    assert ioc_fem.load_study(tmp_path).table == resumed.table


def test_a_folder_has_the_estimate_the_indicator_and_runs_that_stand_alone(tmp_path):
    operator = Poisson(boundary={"left": {"neumann": 0}, "lid": {"robin": 2, "value": "x"}})
    names = {"boundaries": {"lid": "y > 1 - 1e-9"}, "regions": {"core": "x < 0.5"}}
    data = {"u_o": "3*core", "y_o": "y/4", "u_b": 2, "w_b": 1, "beta": 0.01}
    problem = Problem(shape("rectangle", 4), operator, alpha=0.1, **names, **data)
    study = ioc_fem.study(problem, 4, adaptive=True, out=tmp_path, plots=False)
    with (tmp_path / "study.csv").open(encoding="utf-8") as file:
        *_, row = csv.DictReader(file)
    folder = tmp_path / row["folder"]
    (eta,) = meshio.read(folder / "solution.vtu").cell_data["eta"]
    assert len(eta) == int(row["cells"]) and eta.sum() == pytest.approx(float(row["estimate"]))
    assert np.array_equal(study.solution().eta, eta)
    again = ioc_fem.solve(ioc_fem.load(folder / "resolved.toml"))
    assert again.objective == pytest.approx(float(row["objective"]), rel=1e-6)
    assert np.array_equal(again.mesh.boundaries["left"], study.solution().mesh.boundaries["left"])


def test_data_on_the_first_mesh_is_the_same_function_on_every_level():
    """With u fixed at 0 and w = 0, the objective is half the data's squared norm."""
    mesh = shape("l-shape", 6)
    u_o = np.random.default_rng(0).standard_normal(len(mesh.cells))
    problem = Problem(mesh, Identity(), alpha=1, u_b=0, u_o=u_o, zeta="x < 0", w_a=0)
    study = ioc_fem.study(problem, 4, adaptive=True)
    assert column(study, "objective") == pytest.approx([mesh.measures @ u_o**2 / 2] * 4)


def test_a_sweep_gives_each_problem_its_own_meshes_in_any_process():
    options = {"adaptive": True, "target": 0.08, "sweep": {"upper.beta": [1, 4]}}
    study = ioc_fem.study("corner", **options)
    first, second = study.chains
    assert len(first) > len(second) and study.finest == [first[-1], second[-1]]
    assert timeless(ioc_fem.study("corner", jobs=2, **options)) == timeless(study)


def test_random_starts_use_the_meshes_of_the_first():
    study = ioc_fem.study("corner", adaptive=True, target=0.1, starts=3)
    meshes = [study.solution(chain=k).mesh for k in range(3)]
    assert all(mesh.same_as(meshes[0]) for mesh in meshes) and len(meshes[0].cells) > 96
    assert sorted(k for row in study.local_solutions for k in row["starts"]) == [0, 1, 2]


def test_the_focus_on_sets_narrows_the_cells_at_a_free_boundary():
    """u = max(0, x − 0.4) is linear there, so the objective gives no reason to refine."""
    problem, _ = manufactured("rectangle", 4)

    def width(focus):
        mesh = ioc_fem.study(problem, 7, adaptive=True, focus=focus).solution().mesh
        cut = np.ptp(np.sign(mesh.points[mesh.cells][..., 0] - 0.4), axis=1) > 0
        return mesh.measures[cut].sum()

    assert width("sets") < width("objective") / 2


def test_a_solve_on_an_adapted_mesh_climbs_its_levels():
    study = ioc_fem.study("corner", 6, adaptive=True)
    solution = ioc_fem.solve(study.solution().problem)
    assert (
        list(dict.fromkeys(step.cells for step in solution.history)) == column(study, "cells")[2:]
    )
    assert solution.objective == pytest.approx(study.table[-1]["objective"], rel=1e-6)


def test_a_chain_that_cannot_go_on_says_why_and_the_others_do():
    def picky(x):
        return x[0] if x.shape[1] < 100 else np.nan

    problem = Problem(shape("rectangle", 4), Identity(), alpha=1, u_o=1)
    study = ioc_fem.study(problem, 3, adaptive=True, sweep={"u_o": [picky, "x"]})
    assert column(study, "status") == ["converged", "failed", *["converged"] * 3]
    assert "no error estimate: upper.u_o: must be finite" in study.table[1]["reason"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"adaptive": True, "max_cells": 50}, "max_cells: is 50, but .* has 96 cells"),
        ({"adaptive": True, "max_cells": 10**9}, "max_cells: .*the limit is"),
        ({"adaptive": True, "levels": 30}, "levels: .*the limit is"),
        ({"adaptive": "no"}, "adaptive"),
        ({"max_cells": 2000.5}, "max_cells"),
        ({"target": 0}, "target"),
        ({"focus": "sets"}, "focus: .*needs an adaptive study"),
        ({"adaptive": True, "focus": "set"}, "focus"),
    ],
)
def test_bad_limits_are_refused_before_anything_is_written(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        ioc_fem.study("corner", out=tmp_path / "study", **options)
    assert not list(tmp_path.iterdir())


def test_a_matrix_is_refused_and_its_one_level_has_no_estimate():
    problem = replace(ioc_fem.load("paper-2"), operator=Matrix(np.ones((1, 128))))
    with pytest.raises(InputError, match=r"adaptive: .* one mesh only and cannot be refined"):
        ioc_fem.study(problem, adaptive=True)
    study = ioc_fem.study(problem, 1)
    assert not study.failures and column(study, "estimate") == [None]


@pytest.mark.parametrize(("name", "divisions"), [("interval", 8), ("rectangle", 4), ("box", 2)])
def test_figures_show_the_meshes_the_indicator_and_the_estimate(name, divisions):
    problem, _ = manufactured(name, divisions)
    study = ioc_fem.study(problem, 3, adaptive=True, exact={"objective": 0})
    ax = study.plot("estimate")
    assert ax.get_xlabel() == "cells" and list(ax.lines[0].get_xdata()) == column(study, "cells")
    assert list(ax.lines[0].get_ydata()) == column(study, "estimate")
    assert list(ax.lines[1].get_ydata()) == column(study, "error_objective")
    figure = study.plot("meshes")
    figure.canvas.draw()
    assert len(figure.axes) == (2 if name == "interval" else 6)
    with pytest.raises(TypeError, match="colour"):
        study.plot("mesh", colour=1)
    ax, eta = study.solution().plot("eta"), study.solution().eta
    drawn = ax.lines[0].get_ydata() if name == "interval" else ax.collections[0].get_array()
    assert np.isin(drawn.max(), eta)
    ax = study.solution().plot("eta", vmin=1e-9, vmax=2)
    span = ax.get_ylim() if name == "interval" else ax.collections[0].get_clim()
    assert span == (1e-9, 2)
    with pytest.raises(InputError, match="no error indicator"):
        ioc_fem.solve(problem).plot("eta")
    plt.close("all")


def test_a_large_uniform_level_takes_its_estimate_from_the_one_before(monkeypatch):
    monkeypatch.setattr("ioc_fem.studies.task.MOST_FINE_CELLS", 2048)
    _, before, last = column(ioc_fem.study("paper-2", 3), "estimate")
    assert last == pytest.approx(before / 4)
    assert last == pytest.approx(1.875897281 - 1.875502, rel=0.1)
    study = ioc_fem.study("paper-2", 2, overrides={"mesh.refine": 2})
    assert "no error estimate: the mesh is too large" in str(study)


def test_the_default_limit_in_1d_ends_before_rounding_stalls_the_solver():
    problem = Problem(shape("interval", 16), Poisson(), alpha=0.01, u_o="4*x-1", zeta=1, w_a=-0.05)
    study = ioc_fem.study(problem, adaptive=True)
    assert not study.failures and 15_000 <= study.table[-1]["cells"] <= 30_000


def test_an_estimate_without_the_operator_says_so_and_steers_no_study(tmp_path, monkeypatch):
    monkeypatch.setattr("ioc_fem.estimation.operator.DENSE_CELLS", 100)
    problem = Problem(shape("rectangle", 4), Green(), alpha=0.01, y_d="0.1*x", u_o="4*y - 1")
    uniform, _ = run(problem, 2, tmp_path)
    assert "leaves out the operator" in str(uniform)
    after, reused = run(problem, 2, tmp_path, adaptive=True)
    assert reused == [False, False] and "leaves out" not in str(after)
    assert timeless(after) == timeless(ioc_fem.study(problem, 2, adaptive=True))
    assert run(problem, 2, tmp_path, adaptive=True)[1] == [True, True]


def test_an_adaptive_study_goes_on_from_a_folder_without_estimates(tmp_path):
    folder = shutil.copytree(FORMAT_1, tmp_path / "study")
    assert column(ioc_fem.load_study(folder), "estimate") == [None, None]
    source = next(FORMAT_1.glob("runs/*/level-0/resolved.toml"))
    study, reused = run(source, 2, folder, adaptive=True, sweep={"lower.alpha": [0.01]})
    assert reused == [False, False] and all(column(study, "estimate"))
    assert len(list(folder.glob("runs/*/level-?/earlier/*/result.json"))) == 2


def with_edge(mesh, edge, u_o):
    regions = {"right": f"x > {edge}", "core": "not right"}
    return Problem(mesh, "poisson", alpha=1e-2, beta=1e-2, u_o=u_o.format(edge), regions=regions)


@pytest.mark.parametrize(("edge", "u_o"), [(0.52, "core"), (0.26, "core"), (0.26, "x < {}")])
def test_the_estimate_sees_an_edge_that_one_refinement_does_not(edge, u_o):
    exact = ioc_fem.solve(with_edge(shape("interval", 8000), edge, u_o)).objective
    problem = with_edge(shape("interval", 8), edge, u_o)
    with pytest.warns(UserWarning, match="edge .* is not resolved"):
        adaptive = ioc_fem.study(problem, adaptive=True, target=1e-8, max_cells=2000)
    for row in [*adaptive.table, *ioc_fem.study(problem, 7).table]:
        assert 0.2 < row["estimate"] / abs(row["objective"] - exact) < 10


def test_a_straight_edge_beside_a_row_of_vertices():
    fitted = ioc_fem.solve(with_edge(shape("rectangle", [500, 32]), 0.502, "core")).objective
    (row,) = ioc_fem.study(with_edge(shape("rectangle", 64), 0.502, "core"), 1).table
    assert 0.8 < row["estimate"] / abs(row["objective"] - fitted) < 10
