"""Each tutorial runs, prints what it shows, and finds what its prose says."""

from pathlib import Path

import numpy as np
import pytest

import ioc_fem
from experiments.make_measured import COST, FREE_W
from tests.docs.pages import DOCS

FOLDER = DOCS / "tutorials"


def test_no_tutorial_is_left_out():
    assert len([*FOLDER.glob("*.md"), *FOLDER.glob("*.ipynb")]) == 4


def test_the_first_band_holds_the_true_w(reader):
    table = reader.read(FOLDER / "first-measurements.md")["table"]
    names = {"x": table["x"], "y": table["y"], "sin": np.sin}
    true = eval(FREE_W, names)
    assert np.mean((table["w_low"] <= true) & (true <= table["w_high"])) > 0.95


def test_several_runs_find_the_true_cost(reader):
    reader.read(FOLDER / "several-runs.md")
    cost = ioc_fem.load_solution("three").parameters["cost"]
    assert abs(cost.value - COST) < 2 * cost.standard_error


def test_adaptive_refinement_wins(reader):
    reader.read(FOLDER / "refinement.md")
    uniform, adaptive = (ioc_fem.load_study(name).table[-1] for name in ("uniform", "adaptive"))
    assert adaptive["cells"] < uniform["cells"] / 2
    assert adaptive["estimate"] < uniform["estimate"] / 15
    assert Path("estimates.png").exists()


def test_the_new_operator_meets_its_analytic_solution(reader):
    variables = reader.read(FOLDER / "own-operator.ipynb")
    assert variables["peak"] == pytest.approx(variables["exact"], rel=5e-3)
    assert variables["solution"].status == "converged"
    assert 0.5 < variables["solution"].fits["load"].chi_square < 1.2
