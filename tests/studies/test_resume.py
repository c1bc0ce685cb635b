import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import ioc_fem
from ioc_fem import InputError
from tests.studies.comparing import column, run, timeless

FORMAT_1 = Path(__file__).parent / "format-1"


def test_a_killed_study_resumes_to_the_same_table(tmp_path):
    command = [sys.executable, "-m", "ioc_fem", "study", "saddle", "--out", tmp_path, "--no-plots"]
    command += ["--levels", "3", "--sweep", "lower.alpha=1e-3,1e-2"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if line.startswith("[2/6]"))
        process.kill()
    assert not ioc_fem.load_study(tmp_path).complete
    sweep = {"lower.alpha": [1e-3, 1e-2]}
    resumed, reused = run("saddle", 3, tmp_path, sweep=sweep)
    assert reused[:2] == [True, True] and not reused[-1]
    assert timeless(resumed) == timeless(ioc_fem.study("saddle", 3, sweep=sweep))
    assert ioc_fem.load_study(tmp_path).table == resumed.table
    assert not list(tmp_path.rglob(".ioc-fem-partial-*"))


def test_more_levels_and_values_reuse_what_is_there(tmp_path):
    run("paper-2", 1, tmp_path, sweep={"upper.zeta": [1]})
    assert run("paper-2", 2, tmp_path, sweep={"upper.zeta": [2, 1]})[1] == [
        False,
        False,
        True,
        False,
    ]


@pytest.mark.parametrize(
    "change",
    [
        {"overrides": {"lower.alpha": 1.000001e-3}},
        {"overrides": {"operator.weight": 2}},
        {"overrides": {"upper.u_o": 1.5}},
        {"overrides": {"upper.beta": 2}},
        {"overrides": {"mesh.bounds": [[1, 3], [0, 2]]}},
        {"overrides": {"solver.tolerance": 1e-7}},
        {"exact": {"u": 0}},
        {"certify": True},
    ],
)
def test_a_run_whose_inputs_changed_is_made_again(tmp_path, change):
    run("paper-2", 1, tmp_path)
    assert run("paper-2", 1, tmp_path, **change)[1] == [False]


def test_a_far_bound_hides_no_change_of_the_observation():
    def key(u_o):
        changes = {"mesh.divisions": 2, "lower.u_a": -1e20, "upper.u_o": u_o}
        study = ioc_fem.study("poisson", 1, overrides=changes)
        return study.run(study.rows[0]).key

    assert key(1) == key(1) != key(2)


def test_a_change_inside_a_function_or_a_data_file_is_noticed(tmp_path):
    height = [1.0]
    problem = ioc_fem.Problem(
        ioc_fem.shape("interval", 4),
        ioc_fem.operators.Poisson(),
        alpha=1,
        u_o=lambda x: height[0] * x[0],
    )
    assert [run(problem, 2, tmp_path / "a")[1] for _ in range(2)] == [[False] * 2, [True] * 2]
    height[0] = 2.0
    assert run(problem, 2, tmp_path / "a")[1] == [False] * 2

    data = {"upper.u_o": {"file": str(tmp_path / "u.csv")}}
    for value, reused in ((1, False), (1, True), (2, False)):
        (tmp_path / "u.csv").write_text(f"x,y,u\n0,0,{value}\n2,0,1\n0,2,1\n2,2,1\n")
        assert run("paper-2", 1, tmp_path / "b", overrides=data)[1] == [reused]


@pytest.mark.parametrize("name", ["run.json", "least-norm.npz", "solution.vtu"])
def test_a_damaged_run_is_made_again(tmp_path, name):
    first = run("paper-2", 3, tmp_path)[0]
    path = tmp_path / "runs/level-1" / name
    path.write_bytes(path.read_bytes()[:200])
    again, reused = run("paper-2", 3, tmp_path)
    assert reused == [True, False, True] and timeless(again) == timeless(first)


def test_ctrl_c_leaves_tables_and_no_stale_figure(tmp_path):
    run("paper-2", 1, tmp_path)
    for name in ("errors.pdf", "mine.pdf"):
        (tmp_path / name).touch()

    def stop(line):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ioc_fem.study("paper-1", 3, out=tmp_path, progress=stop)
    assert column(ioc_fem.load_study(tmp_path), "objective") == pytest.approx([2])
    assert "unfinished" in (tmp_path / "report.html").read_text("utf-8")
    assert [path.name for path in tmp_path.glob("*.pdf")] == ["mine.pdf"]


def test_a_study_takes_no_folder_that_is_in_use(tmp_path):
    (tmp_path / "study.csv").write_text("mine")
    with pytest.raises(InputError, match=r"holds study\.csv, but no study"):
        run("paper-2", 1, tmp_path)
    assert (tmp_path / "study.csv").read_text() == "mine"

    def second(line):
        run("paper-2", 1, tmp_path / "busy")

    with pytest.raises(InputError, match="another study is running"):
        ioc_fem.study("paper-2", 1, out=tmp_path / "busy", progress=second)


def test_a_study_in_memory_can_be_saved_and_resumed(tmp_path):
    study = ioc_fem.study("paper-2", 2)
    study.save(tmp_path, plots=False)
    stored = ioc_fem.load_study(tmp_path)
    assert stored.table == study.table
    assert np.array_equal(stored.solution(least_norm=True).mu, study.solution(least_norm=True).mu)
    assert run("paper-2", 2, tmp_path)[1] == [True, True]


def test_format_1_opens():
    study = ioc_fem.load_study(FORMAT_1)
    assert column(study, "cells") == [4, 8]
    assert column(study, "lower.alpha") == [0.01, 0.01]
    assert study.solution().objective == study.table[-1]["objective"]
    least = study.solution(least_norm=True)
    assert np.sqrt(np.mean(least.mu**2)) == pytest.approx(study.table[-1]["norm_mu"])
    assert r"\toprule" in study.to_latex()


def test_format_1_is_continued_from_its_saved_runs(tmp_path):
    folder = shutil.copytree(FORMAT_1, tmp_path / "study")
    source = next(FORMAT_1.glob("runs/*/level-0/resolved.toml"))
    study, reused = run(source, 3, folder, sweep={"lower.alpha": [0.01]})
    assert reused == [True, True, False] and not study.failures
    assert column(study, "seconds")[:2] == column(ioc_fem.load_study(FORMAT_1), "seconds")


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda index: index.update(format=2), "format 2.*upgrade"),
        (lambda index: index.pop("rows"), "damaged"),
        (lambda index: index["rows"][0].update(objective="low"), "damaged"),
        (lambda index: index["rows"][0].update(folder="../elsewhere"), "outside the folder"),
    ],
)
def test_an_index_that_cannot_be_used_is_refused(tmp_path, edit, message):
    index = json.loads(Path(shutil.copy(FORMAT_1 / "study.json", tmp_path)).read_text())
    edit(index)
    (tmp_path / "study.json").write_text(json.dumps(index))
    with pytest.raises(InputError, match=f"study.json: .*{message}"):
        ioc_fem.load_study(tmp_path)


def test_a_study_that_cannot_save_keeps_the_earlier_tables(tmp_path, monkeypatch):
    def full(*_):
        raise InputError("cannot be written: No space left on device")

    run("paper-2", 1, tmp_path)
    run("paper-2", 2, tmp_path)
    assert not (tmp_path / "earlier").exists()
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir() if path.is_file()}
    monkeypatch.setattr("ioc_fem.studies.store.save_run", full)
    with pytest.raises(InputError, match=r"No space .* are in .*earlier"):
        run("paper-2", 3, tmp_path)
    assert {path.name: path.read_bytes() for path in tmp_path.glob("earlier/1/*")} == before
    assert "report.html" in before
