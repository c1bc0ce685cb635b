"""Folders that commit ea43430 wrote. They are never written again: they stand for users' own."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import ioc_fem
from ioc_fem.cli import main
from tests.studies.comparing import column, run

RELEASED = Path(__file__).parent / "released/ea43430"
# The arrays that a viewer has been given since.
COMPARISONS = rb'<DataArray [^>]*Name="([uy]_o|residual_.|region[^"]*)".*\n.*\n</DataArray>\n'
RESULTS = pytest.mark.parametrize("name", ["two-bounds", "sensors", "form"])


@RESULTS
def test_a_result_opens_whole(name, tmp_path):
    then = json.loads((RELEASED / name / "result.json").read_text())
    ioc_fem.load_solution(RELEASED / name).save(tmp_path / "again", plots=False)
    now = json.loads((tmp_path / "again/result.json").read_text())
    for key in then.keys() - {"version"}:
        exact = not isinstance(then[key], float)
        assert now[key] == (then[key] if exact else pytest.approx(then[key], rel=1e-12)), key
    for file in ("solution.vtu", "history.csv"):
        written = re.sub(COMPARISONS, b"", (tmp_path / "again" / file).read_bytes())
        assert written == (RELEASED / name / file).read_bytes()


@RESULTS
def test_a_result_is_judged_and_solved_as_it_was(name):
    then = ioc_fem.load_solution(RELEASED / name)
    checked = ioc_fem.check(then.problem, then.u, then.w)
    assert checked.stationarity == then.stationarity
    assert checked.objective == pytest.approx(then.objective, rel=1e-12)
    assert checked.lower_bound == pytest.approx(then.lower_bound, rel=1e-3)
    assert np.allclose(ioc_fem.solve(then.problem, start=then).w, then.w, atol=1e-7)


def test_a_result_is_drawn_again(tmp_path, monkeypatch):
    folder = shutil.copytree(RELEASED / "sensors", tmp_path / "out")
    monkeypatch.setattr("sys.argv", ["ioc-fem", "plot", str(folder)])
    with pytest.raises(SystemExit) as end:
        main()
    assert not end.value.code and list(folder.rglob("fit.png"))


def test_an_adaptive_study_opens_and_goes_on_from_its_runs(tmp_path):
    folder = shutil.copytree(RELEASED / "adaptive-study", tmp_path / "study")
    then = ioc_fem.load_study(folder)
    assert column(then, "cells") == [6, 12] and then.solution().eta.shape == (12,)
    source = RELEASED / "adaptive-study/runs/level-0/resolved.toml"
    study, reused = run(source, 3, folder, adaptive=True)
    assert reused == [True, True, False] and not study.failures
