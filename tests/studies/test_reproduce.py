import csv

import pytest
from typer.testing import CliRunner

from ioc_fem.cli import app
from ioc_fem.studies.paper_tables import TABLES, reproduce, run_start

REQUIRED = (
    "start alm_iterations alm_value alm_seconds rho newton_iterations newton_value "
    "newton_seconds full_steps gradient_steps newton_residual"
)


def command(folder, *arguments):
    return CliRunner().invoke(app, ["reproduce", "--out", str(folder), *arguments])


def read(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_table_1_from_all_ten_starts(tmp_path):
    done = command(tmp_path, "--table", "1", "--jobs", "1")
    rows = read(tmp_path / "table-1.csv")
    assert done.exit_code == 0 and "[10/10]" in done.stderr
    assert list(rows[0])[:11] == REQUIRED.split()
    assert [int(row["start"]) for row in rows] == list(range(1, 11))
    for row in rows:
        assert float(row["alm_value"]) == pytest.approx(2, abs=1e-4)
        assert float(row["newton_value"]) == pytest.approx(2, abs=1e-11)
        assert float(row["newton_residual"]) <= 1e-11 and int(row["newton_iterations"]) <= 20


def test_a_start_of_table_3():
    row = run_start(TABLES[3], 1)
    assert row["alm_value"] == pytest.approx(1.8812, abs=1e-4) and row["alm_evaluations"] < 10**5
    assert row["newton_value"] == pytest.approx(1.881171875, abs=1e-11)
    assert row["newton_iterations"] == row["full_steps"] == 1


def test_an_interrupted_run_resumes_in_parallel_with_the_same_numbers(tmp_path):
    def interrupt(text):
        if text.startswith("[2/"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        reproduce(tmp_path, [1], starts=3, progress=interrupt)
    before = read(tmp_path / "table-1.csv")
    (tmp_path / "starts" / "table-1-none-2.json").write_text('{"version": ')

    done = command(tmp_path, "--table", "1", "--starts", "3", "--jobs", "2")
    after = read(tmp_path / "table-1.csv")
    assert done.exit_code == 0 and "2 starts to run, 1 reused" in done.stderr
    assert (len(before), len(after)) == (2, 3) and after[0] == before[0]
    assert after[1]["alm_evaluations"] == before[1]["alm_evaluations"]
    assert after[1]["alm_seconds"] != before[1]["alm_seconds"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--table", "5"], "tables 1 to 4"),
        (["--starts", "0"], "starts"),
        (["--table", "1", "--scaling", "x"], "scaling"),
        (["--table", "2"], "choose another folder"),
    ],
)
def test_bad_requests_change_nothing(tmp_path, arguments, message):
    (tmp_path / "table-2.csv").write_text("mine")
    done = command(tmp_path, *arguments)
    assert done.exit_code == 2 and message in done.stderr
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [
        ("table-2.csv", "mine")
    ]
