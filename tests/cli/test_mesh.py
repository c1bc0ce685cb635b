import json

import pytest
from typer.testing import CliRunner

import ioc_fem
from ioc_fem.cli import app
from ioc_fem.files.examples import FOLDER
from tests.readers import samples


def run(*arguments):
    return CliRunner().invoke(app, ["mesh", *map(str, arguments)])


def test_the_report_has_counts_quality_and_repairs(tmp_path):
    result = run(samples.write(tmp_path, "relative.obj"))
    assert result.exit_code == 0
    for text in ("16 (triangles)", "15 (3 interior)", "45.0° to 90.0°", "dropped 1 unused node"):
        assert text in result.stdout


def test_names_are_listed():
    lines = run(FOLDER / "block.msh").stdout.splitlines()
    assert "  region      'foam' (2): 416 cells, area 0.6" in lines
    assert "  boundary    'lid' (12): 34 facets, length 2" in lines
    listed = json.loads(run(FOLDER / "block.msh", "--json").stdout)["boundaries"]
    assert listed[0] == {"name": "base", "number": 11, "facets": 34, "measure": pytest.approx(2)}


def test_a_problem_and_its_result_list_the_names_of_conditions_too(tmp_path):
    ioc_fem.solve(ioc_fem.load("block")).save(tmp_path, plots=False)
    for source in ("block", tmp_path, tmp_path / "resolved.toml"):
        lines = run(source).stdout.splitlines()
        assert "  boundary    'vent': 5 facets, length 0.3" in lines
        assert "  region      'heater' (3): 230 cells, area 0.32" in lines


def test_json_stays_clean_beside_a_warning(tmp_path):
    result = run(samples.write(tmp_path, "a.inp", samples.assembly("", "2, 0\n")), "--json")
    facts = json.loads(result.stdout)
    assert [facts[key] for key in ("dimension", "cells", "vertices", "pieces")] == [2, 32, 30, 2]
    assert facts["measure"] == pytest.approx(4)
    assert "3 doubled nodes" in result.stderr


@pytest.mark.parametrize("name", ["a.msh", "a.vtu", "a.med", "a.exo", "a.ply", "a.txt"])
def test_bad_input_exits_with_2(tmp_path, name):
    result = run(samples.write(tmp_path, name, "no mesh\n"), "--json")
    assert (result.exit_code, json.loads(result.stdout)["status"]) == (2, "bad_input")
    assert name in result.stderr
