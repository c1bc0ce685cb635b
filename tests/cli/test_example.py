import pytest
from typer.testing import CliRunner

import ioc_fem
from ioc_fem.cli import app

NAMES = [
    "beam",
    "block",
    "corner",
    "flow",
    "furnace",
    "measured",
    "paper-1",
    "paper-2",
    "plate",
    "plateau",
    "poisson",
    "poisson-hard",
    "probes",
    "reach",
    "runs",
    "saddle",
    "spot",
    "wall",
]


def run(*arguments):
    return CliRunner().invoke(app, ["example", *arguments])


def test_the_list():
    assert [line.split()[0] for line in run().stdout.splitlines()] == NAMES


@pytest.mark.parametrize("name", NAMES)
def test_a_printed_example_works_wherever_it_is_saved(tmp_path, name):
    (tmp_path / "mine.toml").write_text(run(name).stdout, "utf-8")
    assert ioc_fem.load(tmp_path / "mine.toml").mesh.same_as(ioc_fem.load(name).mesh)


def test_the_plate_has_both_active_and_inactive_cells():
    solution = ioc_fem.solve(ioc_fem.load("plate"))
    assert (solution.status, solution.stationarity.M) == ("converged", True)
    assert 0.2 < solution.verdict.inactive.mean() < 0.8


def test_an_unknown_name():
    result = run("sadle")
    assert (result.exit_code, result.stdout) == (2, "")
    assert "did you mean 'saddle'" in result.stderr
