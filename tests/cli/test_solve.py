import json
import os
import signal
import subprocess
import sys

import meshio
import numpy as np
import pytest
from typer.testing import CliRunner

import ioc_fem
from ioc_fem.cli import app

COMMAND = [sys.executable, "-m", "ioc_fem"]


def solve(*words):
    return CliRunner().invoke(app, ["solve", *map(str, words)])


def test_the_main_job(tmp_path):
    done = solve("plate", "--out", tmp_path / "plate")
    assert done.exit_code == 0
    assert "converged" in done.stdout and "S-stationary" in done.stdout
    assert "residual" in done.stderr
    assert {"solution.vtu", "result.json", "report.html", "fields.png"} <= {
        path.name for path in (tmp_path / "plate").iterdir()
    }


def test_json_and_the_stored_fields(tmp_path):
    done = solve("paper-2", "--out", tmp_path, "--json", "--no-plots", "--set", "mesh.divisions=16")
    record = json.loads(done.stdout)
    assert record == json.loads((tmp_path / "result.json").read_text())
    assert (record["format"], record["status"], record["cells"]) == (1, "converged", 512)
    assert record["objective"] == pytest.approx(1.877131734)
    assert record["stationarity"]["M"] and record["stationarity"]["S"] is False
    stored = meshio.read(tmp_path / "solution.vtu")
    assert {"u", "xi", "p", "mu", "nu"} <= stored.cell_data.keys()
    assert stored.point_data["w"].min() == -0.05 and stored.point_data["lambda"].max() == 0
    assert not list(tmp_path.glob("*.png"))
    assert np.array_equal(ioc_fem.load_solution(tmp_path).w, stored.point_data["w"])


def test_a_time_limit_writes_the_best_iterate(tmp_path):
    done = solve("saddle", "--out", tmp_path, "--no-plots", "--set", "solver.time_limit=1e-9")
    assert done.exit_code == 1
    assert "NOT CONVERGED (time limit)" in done.stdout
    assert ioc_fem.load_solution(tmp_path).status == "time_limit"


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
def test_ctrl_c_writes_the_best_iterate(tmp_path):
    words = ["solve", "poisson", "--set", "mesh.divisions=256", "--no-plots", "--out", tmp_path]
    with subprocess.Popen(
        [*COMMAND, *words],
        stderr=subprocess.PIPE,
        stdout=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as child:
        child.stderr.readline()  # the first step is done
        child.send_signal(signal.SIGINT)
        printed, errors = child.communicate(timeout=120)
    assert child.returncode == 1 and b"Traceback" not in errors
    assert b"interrupted" in printed
    assert json.loads((tmp_path / "result.json").read_text())["status"] == "interrupted"


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("lower.alpah=1", "alpha"),
        ("lower.alpha=0", "lower.alpha"),
        ("upper.u_o=log(x - 1)", "must be finite"),
        ("upper.w_a=0.1", "infeasible"),
        ("mesh.divisions=1", "no interior vertex"),
    ],
)
def test_bad_input_names_the_file_and_writes_nothing(tmp_path, setting, message):
    done = solve("paper-1", "--out", tmp_path / "out", "--set", setting, "--json")
    assert done.exit_code == 2
    assert "paper-1" in done.stderr and message in done.stderr
    assert json.loads(done.stdout)["status"] == "bad_input"
    assert not list(tmp_path.iterdir())


def test_a_poisson_problem_on_an_annulus(tmp_path, corpus):
    mesh = corpus / "meshes/gmsh41-annulus.msh"
    done = solve("poisson", "--set", f"mesh={{file='{mesh}'}}", "--out", tmp_path, "--json")
    assert done.exit_code == 0 and json.loads(done.stdout)["cells"] == 98
    assert (tmp_path / "fields.png").stat().st_size > 10_000


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], "--help"], capture_output=True, text=True
    )
    assert "solve" in done.stdout
    assert not [name for name in ("numpy", "scipy", "matplotlib") if name in done.stderr]


def test_every_public_name_exists():
    assert all(getattr(ioc_fem, name) for name in ioc_fem.__all__)


def test_running_out_of_memory_names_the_cause(tmp_path, monkeypatch):
    def fail(*_, **__):
        raise MemoryError("SuperLU ran out of memory for 3 unknowns")

    monkeypatch.setattr("ioc_fem.api.solve", fail)
    done = CliRunner().invoke(app, ["solve", "paper-1", "--out", str(tmp_path)])
    assert done.exit_code == 2 and "(SuperLU ran out of memory for 3 unknowns)" in done.stderr
