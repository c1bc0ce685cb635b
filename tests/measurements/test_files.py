"""Measurements from files and from Python, in result folders, in studies and in figures."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
import skfem
from matplotlib import pyplot as plt
from scipy.sparse.linalg import aslinearoperator
from skfem.helpers import dot, grad

import ioc_fem
from experiments.surveys import survey
from ioc_fem import InputError, operators
from tests.studies.comparing import column, run

PROBLEM = """
[parameters]
s = 0.1
[mesh]
shape = "rectangle"
divisions = 4
[operator]
kind = "poisson"
[lower]
alpha = 0.01
[upper]
beta = 2
w_free = true
[upper.measurements."=Probe <b>"]
of = "u"
file = "m.csv"
sigma = "sd"
"""
NAME = "=Probe <b>"
COLUMNS = {"x": [0.1, 0.5, 0.5, 0.9, 0.3], "y": [0.2, 0.5, 0.5, 0.6, 0.9]}
COLUMNS |= {"T": [1.0, 2.0, 2.2, 0.5, 1.5], "sd": [0.1, 0.2, 0.1, 0.3, 0.1]}
ROWS = "".join(",".join(map(str, row)) + "\n" for row in zip(*COLUMNS.values(), strict=True))
CSV = "x,y,T,sd\n" + ROWS


@pytest.fixture
def load(tmp_path):
    def load(table=CSV, keys=None, **overrides):
        (tmp_path / "m.csv").write_text(table)
        (tmp_path / "p.toml").write_text(PROBLEM)
        changes = {f"upper.measurements.{NAME}.{key}": v for key, v in (keys or {}).items()}
        return ioc_fem.load(tmp_path / "p.toml", changes | overrides)

    return load


class Frame(dict):
    """What a DataFrame has: columns that are no lists, and a truth value that raises."""

    def __bool__(self):
        raise ValueError


def test_every_way_to_give_a_set_means_the_same(load, tmp_path):
    expected = ioc_fem.solve(problem := load()).objective
    points, arrays = np.c_[COLUMNS["x"], COLUMNS["y"]], {k: np.array(v) for k, v in COLUMNS.items()}
    for keys in (
        {"file": tmp_path / "m.csv", "name": "T", "sigma": "sd"},
        {"table": COLUMNS, "sigma": "sd"},
        {"table": Frame(arrays), "name": "T", "sigma": arrays["sd"]},
        {"points": points, "values": COLUMNS["T"], "sigma": COLUMNS["sd"]},
    ):
        again = replace(problem, measurements={"other": {"of": "u", **keys}})
        assert ioc_fem.solve(again).objective == expected
    title = "Run 7\n\nX;Y;Temp;SD\n" + ROWS.replace(",", ";").replace(".", ",")
    assert ioc_fem.solve(load(title + ";;;\n")).objective == expected


def test_a_repeated_point_counts_twice_and_sigma_follows_a_parameter(load):
    twice = load(CSV + ROWS, {"sigma": "s*sqrt(2)", "name": "T"})
    once = load(CSV, {"sigma": "s", "name": "T"})
    assert ioc_fem.solve(twice).objective == pytest.approx(ioc_fem.solve(once).objective)
    assert replace(once, parameters={"s": 3}).measurements[NAME].deviations[0] == 3


@pytest.mark.parametrize(
    ("table", "keys", "message"),
    [
        (CSV + "1.4,0.5,1,0.1\n", {}, r"line 7: the point .*1\.4.* is outside the mesh"),
        (CSV + "0.4,0.5,1,0\n", {}, "line 7.*sd"),
        (CSV + "0.4,0.5,1,-0.3\n", {}, "line 7.*sd"),
        (CSV, {"sigma": 0, "name": "T"}, "sigma.*: must be positive"),
        (CSV, {"sigma": "error"}, "'error'.*'sd'"),
        (CSV, {"name": "V"}, "'V'.*'T'"),
        ("x,T,sd\n0.5,1,1\n", {}, "needs the coordinate columns x, y"),
        ("x,y,T,sd\n", {}, "m.csv"),
        ("x,y,T,sd\n0.5,0.5,,1\n", {}, "no row has a value"),
        (CSV, {"of": "w"}, r"\.of.*: expected 'u' or 'y'"),
        (CSV, {"loss": "l1"}, r"\.loss.*: expected 'squares' or 'huber'"),
        (CSV, {"treshold": 2}, "did you mean 'threshold'"),
        (CSV, {"component": 1}, "one component only"),
        (CSV, {"file": "none.csv"}, "none.csv"),
    ],
)
def test_bad_input_names_its_cause(load, table, keys, message):
    with pytest.raises(InputError, match=message):
        ioc_fem.solve(load(table, keys))


def test_other_bad_keys_are_named(load):
    with pytest.raises(InputError, match=r"w_free.*: the mesh has no boundary part 'lid'"):
        load(**{"upper.w_free": ["lid"]})
    with pytest.raises(InputError, match=r"no function on the domain.*y_o"):
        ioc_fem.solve(load(keys={"of": "y"}, **{"operator.kind": "integral"}))
    with pytest.raises(InputError, match="sets by name"):
        replace(load(), measurements={"of": "u", "file": "m.csv"})


def test_a_result_holds_its_measurements_and_needs_no_file(load, tmp_path):
    found = ioc_fem.solve(load(CSV + "0.7,0.7,,0.1\n1.001,0.3,1,0.1\n"))
    found.save(out := tmp_path / "out")
    (tmp_path / "m.csv").unlink()
    rows = list(csv.DictReader((out / "measurements.csv").read_text().splitlines()))
    assert [row["row"] for row in rows] == ["2", "3", "4", "5", "6", "8"]
    assert rows[0]["set"] == "'" + NAME and float(rows[0]["fitted"]) == found.at("u", (0.1, 0.2))
    assert float(rows[3]["residual"]) == (float(rows[3]["fitted"]) - 0.5) / 0.3
    record = json.loads((out / "result.json").read_text())["measurements"][NAME]
    assert (record["count"], record["skipped"]) == (6, 1)
    report = (out / "report.html").read_text()
    assert "<b>" not in report and "1 row skipped, 1 moved onto the mesh" in report
    assert "The worst rows" in report and (out / "measurements.png").exists()
    stored = ioc_fem.load_solution(out)
    for name in ("measurements", "w", "u", "y"):
        np.testing.assert_equal(stored.table(name), found.table(name))
    assert ioc_fem.solve(ioc_fem.load(out / "resolved.toml")).objective == found.objective


class Blur(operators.Custom):
    states = "cells"

    def matrix(self, spaces):
        x = spaces.mesh.centroids
        return aslinearoperator(np.exp(-np.square(x[:, None] - x).sum(axis=2)) * spaces.m)


FORM = skfem.BilinearForm(lambda y, v, _: dot(grad(y), grad(v)))


@pytest.mark.parametrize(
    "operator",
    [
        operators.Form(FORM, source=2, boundary={"left": {"dirichlet": 1}}),
        operators.Form(FORM, sensors=[[0.4, 0.4]], source=1),
        operators.Heat(0.05, 2, sensors=[[0.4, 0.4]]),
        Blur(),
    ],
    ids=["form", "form with sensors", "heat", "products"],
)
def test_a_stored_result_with_measurements_of_y_is_checked(load, operator, tmp_path):
    found = ioc_fem.solve(replace(load(keys={"of": "y"}), operator=operator, w_0="x"))
    found.save(tmp_path / "out", plots=False)
    checked = ioc_fem.check(ioc_fem.load_solution(tmp_path / "out").problem, found.u, found.w)
    assert checked.stationarity.M and checked.objective == pytest.approx(found.objective, rel=1e-10)


def test_a_table_has_a_row_for_each_vertex_or_cell(load):
    found = ioc_fem.solve(load())
    w, u = found.table("w"), found.table("u")
    assert list(w) == ["x", "y", "w"] and list(found.table("y")) == ["x", "y", "state"]
    assert found.at("w", np.c_[w["x"], w["y"]]) == pytest.approx(w["w"])
    assert (found.at("u", np.c_[u["x"], u["y"]]) == u["u"]).all() and len(u["u"]) == 32
    with pytest.raises(InputError, match="no case 'steel'"):
        found.table("w", "steel")


@pytest.mark.parametrize("in_python", [False, True])
def test_studies_refine_sweep_and_resume(load, tmp_path, in_python):
    problem = load(keys={"name": "T"})
    source, key = problem if in_python else tmp_path / "p.toml", f"upper.measurements.{NAME}.sigma"
    how = {"sweep": {key: [0.1, 0.2]}, "overrides": {f"upper.measurements.{NAME}.name": "T"}}
    study, _ = run(source, 2, tmp_path / "s", **how)
    alone = ioc_fem.solve(load(keys={"name": "T", "sigma": 0.2}).refined())
    assert column(study, "objective")[-1] == pytest.approx(alone.objective)
    assert (
        column(study, "estimate") == [None] * 4
        and "not covered" in study._repr_html_() + (tmp_path / "s/report.html").read_text()
    )
    assert ioc_fem.load_study(tmp_path / "s").solution(chain=1).fits[NAME].chi_square > 0
    assert all(run(source, 2, tmp_path / "s", **how)[1])
    with pytest.raises(InputError, match=r"adaptive: .*not covered"):
        ioc_fem.study(source, 2, adaptive=True)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_random_combinations_are_solved_stored_checked_and_drawn(seed, tmp_path):
    d = 1 + seed % 3
    problem = survey(seed, (30, 7, 3)[d - 1], dimension=d, rows=60, noise=0.05).problem
    extra = [{"beta": "auto"}, {"u_o": "x", "weight": 30}, {"w_b": 1.2, "w_a": -1.5}][seed // 2]
    found = ioc_fem.solve(replace(problem, **extra), certify=True)
    found.save(tmp_path / "out", plots=False)
    stored = ioc_fem.load_solution(tmp_path / "out")
    checked = ioc_fem.check(stored.problem, stored.u, stored.w, stored.p)
    assert found.status == "converged" and found.stationarity.M and checked.stationarity.M
    assert checked.objective == pytest.approx(found.objective, rel=1e-9)
    figure = stored.plot("measurements")
    assert len(figure.axes[1].collections) and len(figure.axes) == 2 * len(problem.measurements)
    plt.close(figure)
