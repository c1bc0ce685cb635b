"""Error bars in result folders, tables and figures."""

import json
from pathlib import Path

import meshio
import numpy as np
import pytest

import ioc_fem
from experiments.steering import steered
from tests.problem_files import command, elsewhere  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore:error_bars")
SMALL = "--set", "mesh.divisions=12", "--no-plots"


def test_they_can_be_added_to_a_stored_result():
    said = command("solve", "measured", *SMALL, "--error-bars", "--out", "at-once")
    assert "w is known to ±" in said
    command("solve", "measured", *SMALL, "--out", "later")
    assert json.loads(Path("later/result.json").read_text()).get("error_bars") is None
    record = json.loads(command("error-bars", "later", "--no-plots", "--json"))
    one, other = (ioc_fem.load_solution(name) for name in ("at-once", "later"))
    first = json.loads(Path("at-once/result.json").read_text())["error_bars"]
    assert record["error_bars"] == pytest.approx(first, rel=0.1)
    assert other.beta_choice == one.beta_choice and np.array_equal(one.w, other.w)
    assert 0 < record["error_bars"]["open"] < 1 and record["error_bars"]["half_width_w"] > 0

    written = meshio.read("later/solution.vtu")
    assert np.array_equal(written.point_data["w_low"], other.error_bars.w_low)
    assert np.isneginf(written.point_data["w_low"]).any()
    assert np.array_equal(written.cell_data["u_high"][0], other.error_bars.u_high)
    assert list(other.table("w"))[-3:] == ["w", "w_low", "w_high"]

    command("predict", "later", "--set", "lower.y_d=0.1", "--no-plots", "--out", "new")
    assert {"y_low", "y_high"} <= set(meshio.read("new/solution.vtu").point_data)
    assert ioc_fem.load_solution("new").error_bars.y_low is not None


@pytest.mark.parametrize(
    ("kind", "dimension", "cases"),
    [("field", 1, 0), ("actuators", 1, 2), ("elasticity", 2, 0), ("wall", 3, 2), ("loop", 2, 0)],
)
def test_they_come_back_whole_and_are_drawn(kind, dimension, cases):
    traits = {"kind": kind, "dimension": dimension, "cases": cases, "data": ("u_o",)}
    found = ioc_fem.solve(steered(1, stiffness=1, **traits).problem, error_bars=True)
    found.save("out", plots=False)
    stored = ioc_fem.load_solution("out")
    for name, values in found.error_bars.arrays().items():
        assert np.array_equal(getattr(stored.error_bars, name), values), name
    assert stored.plot("error_bars").axes
    if cases:
        second = stored.case("run 1")
        assert np.array_equal(second.field("u_low").values, found.error_bars.u_low[1])
