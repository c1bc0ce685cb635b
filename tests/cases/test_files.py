"""Cases, unknown parameters and predictions in files and on the command line."""

import csv
import json
import re
import shlex
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import meshio
import numpy as np
import pytest
from typer.testing import CliRunner

import ioc_fem
from ioc_fem import InputError, objectives, operators
from ioc_fem.cli import app
from ioc_fem.files.examples import FOLDER
from tests.cases.independent import Dense

pytestmark = pytest.mark.filterwarnings("ignore:.*(parameters|measurements)")
HEAD = """[mesh]
shape = "interval"
divisions = 12
[operator]
kind = "poisson"
diffusion = "k"
"""
FILE = f"""{HEAD}[parameters]
k = 1
a = {{ between = [1e-3, 1] }}
[lower]
alpha = "a"
y_d = 0.05
[upper]
beta = 0.1
w_free = true
[upper.measurements.power]
of = "u"
sigma = 0.02
[cases.Cold]
lower.y_d = -0.1
upper.measurements.power.file = "cold.csv"
[cases.warm]
parameters.k = 2
lower.y_d = 0.4
upper.measurements.power = {{ file = "warm.csv", sigma = 0.03 }}
"""
RUNS = {"cold": {"y_d": -0.1}, "warm": {"y_d": 0.4, "k": 2}, "new": {"y_d": 0.2, "k": 0.5}}
MESH = ioc_fem.shape("interval", 12)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, x = tmp_path_factory.mktemp("cases"), MESH.centroids[:, 0]
    for name, run in RUNS.items():
        u = Dense(MESH).solve(1 + MESH.points[:, 0], alpha=0.02, **run)[0]
        np.savetxt(folder / f"{name}.csv", np.c_[x, u], delimiter=",", header="x,u", comments="")
    (folder / "p.toml").write_text(FILE)
    command("solve", folder / "p.toml", "--out", folder / "out")
    return folder


def command(*words, status=0):
    done = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done


def loaded(folder, text, overrides=None):
    (folder / "other.toml").write_text(text)
    return ioc_fem.load(folder / "other.toml", overrides)


def test_a_result_folder_has_the_parameters_and_each_case(folder):
    record = json.loads((folder / "out/result.json").read_text())
    a = record["parameters"]["a"]
    assert (
        a["value"] == pytest.approx(0.02, abs=2 * a["standard_error"])
        and a["standard_error"] < 1e-3
    )
    prior = 0.05 * record["norm_grad_w"] ** 2
    assert record["objective"] == pytest.approx(
        prior + sum(c["objective"] for c in record["cases"].values())
    )
    assert record["cases"]["warm"]["measurements"]["power"]["count"] == 12
    grid = meshio.read(folder / "out/solution.vtu")
    assert {"u@Cold", "xi@warm"} <= grid.cell_data.keys() and {
        "w",
        "y@warm",
    } <= grid.point_data.keys()
    with (folder / "out/measurements.csv").open() as file:
        rows = [(row["set"], row["case"], row["sigma"]) for row in csv.DictReader(file)]
    assert rows == [("power", "Cold", "0.02")] * 12 + [("power", "warm", "0.03")] * 12
    assert {"fields.png", "fields-Cold.png", "profiles.png"} <= {
        p.name for p in (folder / "out").iterdir()
    }
    assert "for the parameters found" in command("check", folder / "out").stdout


def test_a_stored_result_is_stored_again_as_it_was_and_solves_again(folder, tmp_path):
    stored = ioc_fem.load_solution(folder / "out")
    stored.save(tmp_path, plots=False)
    for name in ("result.json", "solution.vtu", "measurements.csv"):
        assert (tmp_path / name).read_bytes() == (folder / "out" / name).read_bytes()
    again = ioc_fem.solve(ioc_fem.load(folder / "out/resolved.toml"))
    assert again.objective == pytest.approx(stored.objective, rel=1e-6)


def test_each_key_of_a_case_and_of_an_unknown_can_be_set(folder):
    changes = {"cases.cold.lower.u_b": 3, "parameters.a.guess": 0.5, "parameters.k": 4}
    changes |= {"cases.warm.upper.measurements.power.sigma": 7, "cases.third.upper.u_o": "x"}
    problem = ioc_fem.load(folder / "p.toml", changes | {"cases.third.upper.measurements": "none"})
    cold, warm, third = map(problem.case, problem.cases)
    assert (cold.u_b.value, cold.alpha, cold.parameters["k"], warm.parameters["k"]) == (
        3,
        0.5,
        4,
        2,
    )
    assert (
        warm.measurements["power"].sigma == 7 and third.y_d.value == 0.05 and not third.measurements
    )
    assert list(ioc_fem.load(folder / "p.toml", {"cases.warm": None}).cases) == ["Cold"]
    with pytest.warns(UserWarning, match="lower.y_d: has no effect, since every case sets it"):
        ioc_fem.load(folder / "p.toml", {"lower.y_d": 1})


def test_the_file_need_not_be_a_problem_without_its_cases(folder, tmp_path):
    text = f"""{HEAD}[lower]
y_d = [0.1, 0.2]
[cases.a]
parameters.k = 2
operator.sensors = [0.3, 0.6]
lower.alpha = 0.1
upper.y_o = [0.01, 0.02]
[cases.b]
parameters.k = 3
operator = {{ kind = "integral", weight = ["1", "k*x"] }}
lower.alpha = 0.2
upper.u_o = "x"
"""
    found = ioc_fem.solve(loaded(folder, text))
    found.save(tmp_path / "out")
    stored = ioc_fem.load_solution(tmp_path / "out")
    assert type(stored.problem.case("b").operator) is operators.Integral
    assert np.array_equal(stored.case("a").readings, found.case("a").readings)
    assert ioc_fem.check(stored.problem, stored.u, stored.w).objective == pytest.approx(
        found.objective
    )
    for own in (found, stored):
        with pytest.raises(InputError, match=r"lower\.alpha: was given by each case only"):
            own.predict()
        assert np.allclose(own.predict(case="b").u, found.case("b").u, atol=1e-8)


def test_a_parameter_of_a_case_chooses_its_data(folder):
    (folder / "series.csv").write_text(
        "t,x,u\n" + "".join(f"{t},{x},{t}\n" for t in (1, 2) for x in (0, 1))
    )
    text = f"""{HEAD}[parameters]
k = 1
[lower]
alpha = 1
[upper]
u_o = {{ file = "series.csv", time = "k" }}
[cases.first]
[cases.second]
parameters.k = 2
[cases.third]
upper.u_o.time = 2
"""
    problem = loaded(folder, text)
    assert [problem.case(name).u_o.at(np.zeros((1, 3)))[0] for name in problem.cases] == [1, 2, 2]
    assert ioc_fem.solve(problem.refined()).status == "converged"


def test_cases_from_python_are_stored_with_what_they_take_away(tmp_path):
    from skfem.models.poisson import laplace

    cases = {
        "form <1>": {"operator": laplace, "u_o": None, "y_o": lambda x: x[0] / 9, "y_d": 0.2},
        "=huber": {"u_o": None, "objective": objectives.Huber("x", 0.1), "u_a": None, "u_b": 0.4},
        "a.b": {
            "operator.boundary.left": {"neumann": 1},
            "operator.boundary.right": None,
            "u_b": None,
        },
        "matrix": {"operator": np.ones((1, 12)) / 12, "y_d": [0.3]},
    }
    boundary = {"left": {"robin": 1, "value": 2}, "right": {"dirichlet": 1}}
    problem = ioc_fem.Problem(
        MESH,
        operators.Poisson(boundary=boundary),
        alpha=0.1,
        u_o=np.arange(12.0),
        u_b=5,
        cases=cases,
    )
    (found := ioc_fem.solve(problem)).save(tmp_path)
    stored = ioc_fem.load_solution(tmp_path)
    checked = ioc_fem.check(stored.problem, stored.u, stored.w, bound=False)
    assert checked.stationarity.M and checked.objective == pytest.approx(found.objective)
    assert list(stored.cases) == list(cases) and stored.misfit_y == pytest.approx(found.misfit_y)
    assert len(list(tmp_path.glob("resolved/upper.u_o*"))) == 1
    report = (tmp_path / "report.html").read_text()
    assert (
        "form &lt;1&gt;" in report
        and "<1>" not in report
        and (tmp_path / "fields-form-1.png").exists()
    )


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("cases.warm.upper.beta", 2, "cases.warm.upper.beta (overridden): cannot differ"),
        ("cases.warm.upper.w_a", 0, "cases.warm.upper.w_a (overridden): cannot differ"),
        ("cases.warm.lower.w", 0, "cases.warm.lower.w (overridden): cannot differ"),
        ("cases.warm.mesh.divisions", 3, "cases.warm.mesh.divisions (overridden): cannot differ"),
        (
            "cases.warm.parameters.a",
            1,
            "cases.warm.parameters.a (overridden): an unknown parameter",
        ),
        (
            "cases.warm.parameters.k",
            {"between": [1, 2]},
            "cases.warm.parameters.k (overridden): an unknown",
        ),
        ("upper.w_0", "k*x", "cases.warm.parameters.k: changes upper.w_0, but cases share"),
        ("mesh.divisions", "4*k", "cases.warm.parameters.k: changes mesh.divisions"),
        ("mesh.regions.left", "x < k/3", "cases.warm.parameters.k: changes mesh.regions"),
        (
            "cases.warm.lower.alfa",
            1,
            "cases.warm.lower.alfa (overridden): unknown key; did you mean 'alpha'",
        ),
        ("cases.warm.lowr.alpha", 1, "lowr: unknown table; did you mean 'lower'"),
        ("cases.warm.lower.alpha", -1, "cases.warm.lower.alpha (overridden): must be positive"),
        ("cases.warm.lower.u_b", -1, "cases.warm.lower.u_b: is -1 at"),
        ("cases.warm.parameters.k", -1, "cases.warm.operator.diffusion: must be positive"),
        ("cases.warm.parameters.kk", 1, "cases.warm.parameters.kk (overridden): unknown parameter"),
        (
            "cases.warm.upper.measurements.power.file",
            "no.csv",
            "cases.warm.upper.measurements.power",
        ),
        ("cases.warm.upper.measurements", "none", "cases.warm.upper.u_o: is missing"),
        ("cases.warm", 3, "cases.warm (overridden): expected the keys"),
        (
            "parameters.a.between",
            [1, 0.1],
            "parameters.a.between (overridden): the range is reversed",
        ),
        ("parameters.a.between", [1, 1], "the range is empty"),
        ("parameters.a.between", [], "expected the least and the largest value"),
        ("parameters.a.between", [0, "inf"], "must be finite"),
        (
            "parameters.a.guess",
            2,
            "parameters.a.guess (overridden): 2 lies outside the range [0.001, 1]",
        ),
        ("parameters.a.sigma", 2, "parameters.a.sigma (overridden): is the deviation of a guess"),
        ("parameters.a.betwen", 2, "did you mean 'between'"),
        ("parameters.a", [1, 2], "an unknown one is written { between = [low, high] }"),
        ("lower.alpha", 0.1, "parameters.a: is unknown, but nothing uses it"),
        ("mesh.bounds", [[0, "1 + a"]], "parameters.a: is unknown, but mesh.bounds is settled"),
    ],
)
def test_bad_input_names_the_case_and_the_key(folder, key, value, message):
    with pytest.raises(InputError, match=re.escape(message)):
        ioc_fem.solve(ioc_fem.load(folder / "p.toml", {key: value}))


def test_a_fault_in_a_case_has_its_line_and_one_of_all_cases_stands_once(folder):
    with pytest.raises(InputError) as error:
        loaded(folder, FILE.replace("y_d = 0.4", 'y_d = "2x"').replace("beta = 0.1", "beta = 0"))
    assert re.fullmatch(
        r".*2 errors\n  line 14: upper.beta.*\n  line 24: cases.warm.lower.y_d.*", str(error.value)
    )


def test_a_known_w_needs_something_to_find(folder, tmp_path):
    words = "--out", tmp_path, "--set", "lower.w=1 + x", "--no-plots", "--json"
    record = json.loads(command("solve", folder / "p.toml", *words, "--certify").stdout)
    assert record["parameters"]["a"]["value"] == pytest.approx(0.02) and record["beta"] is None
    done = command("solve", folder / "p.toml", *words, "--set", "parameters.a=0.1", status=2)
    assert "lower.w: is known and so is every parameter" in done.stderr


def test_a_held_out_run_is_predicted(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(folder)
    keys = {"lower.y_d": 0.2, "parameters.k": 0.5}
    sets = [word for key, value in keys.items() for word in ("--set", f"{key}={value}")]
    new = 'upper.measurements.new={of="u", file="new.csv", sigma=0.02}'
    done = command("predict", "out", "--out", tmp_path, *sets, "--set", new)
    learnt, grid = ioc_fem.load_solution("out"), meshio.read(tmp_path / "solution.vtu")
    u, y = Dense(MESH).solve(learnt.w, alpha=learnt.parameters["a"].value, **RUNS["new"])
    assert np.allclose(grid.cell_data["u"][0], u) and np.allclose(grid.point_data["y"], y)
    stored = ioc_fem.load_solution(tmp_path)
    error = np.sqrt(np.mean((u - np.loadtxt("new.csv", delimiter=",", skiprows=1)[:, 1]) ** 2))
    assert list(stored.fits) == ["new"] and stored.fits["new"].error == pytest.approx(error)
    assert error < 0.02 and f"off by {error:.3g}" in done.stdout and "verdict" not in done.stdout
    assert stored.predicted and {"fields.png", "measurements.png"} <= {
        p.name for p in tmp_path.iterdir()
    }
    assert np.array_equal(learnt.predict(keys).u, stored.u)
    assert np.array_equal(learnt.predict(y_d=0.2, parameters={"k": 0.5}).u, stored.u)


def test_a_prediction_may_start_from_a_case_and_use_another_mesh(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(folder)
    learnt, words = (
        ioc_fem.load_solution("out"),
        ("predict", "out", "--out", tmp_path, "--no-plots"),
    )
    assert np.allclose(learnt.predict(case="warm").u, learnt.case("warm").u, atol=1e-8)
    assert np.allclose(learnt.case("warm").predict().u, learnt.case("warm").u, atol=1e-8)
    assert not learnt.predict(case="warm").fits
    renewed = "--case", "warm", "--set", "upper.measurements.power.file=new.csv"
    command(*words, *renewed, "--set", "mesh.refine=1")
    stored = ioc_fem.load_solution(tmp_path)
    assert len(stored.u) == 24 and stored.fits["power"].data.sigma == 0.03
    assert np.allclose(stored.u, learnt.predict({"mesh.refine": 1}, case="warm").u)
    assert "lower.y_d: each case set it" in command(*words).stderr
    assert (
        "give a file"
        in command(
            *words, "--case", "warm", "--set", "upper.measurements.power.name=v", status=2
        ).stderr
    )
    assert "no case 'hot'" in command(*words, "--case", "hot", status=2).stderr
    assert "is the result itself" in command("predict", "out", "--out", "out", status=2).stderr


def test_a_prediction_has_the_whole_state_and_the_readings_of_sensors(tmp_path):
    problem = ioc_fem.Problem(
        MESH, operators.Poisson(sensors=[0.25, 0.5]), alpha=0.1, u_o="x", beta=1e-3
    )
    learnt = ioc_fem.solve(problem)
    learnt.predict(y_d=[0.1, 0.2]).save(tmp_path / "plain")
    new = ioc_fem.load_solution(tmp_path / "plain")
    assert np.allclose(new.readings, new.at("y", [0.25, 0.5])) and new.misfit is None
    (compared := learnt.predict(y_d=[0.1, 0.2], y_o=new.readings + 0.5, u_o=new.u - 2)).save(
        tmp_path / "seen"
    )
    assert (compared.misfit, compared.misfit_y) == pytest.approx((2, 0.5))


@pytest.mark.parametrize("shape", ["interval", "rectangle", "box"])
def test_every_figure_is_drawn_in_each_dimension(shape, tmp_path):
    cases = {f"run-{i}": {"y_d": i / 10, "u_o": f"{i}*x - 0.3"} for i in range(4)}
    problem = ioc_fem.Problem(ioc_fem.shape(shape, 3), "poisson", alpha=0.1, beta=0.01, cases=cases)
    found = ioc_fem.solve(problem)
    assert len(found.plot().axes) >= 5 and found.plot("fit", case="run-1") and found.plot("sets")
    assert found.plot("u").axes[3].get_title().startswith("run-3: control")
    assert "run-3: verdict" in found._repr_html_()
    ioc_fem.solve(replace(problem, cases={"one": cases["run-1"]})).save(tmp_path)
    assert found.predict(y_d=1).plot() and (tmp_path / "fit-one.png").exists()
    plt.close("all")


def test_the_example_predicts_the_run_that_it_held_out(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("runs.toml").write_text(text := command("example", "runs").stdout)
    command("solve", "runs.toml", "--out", "runs", "--no-plots", "--set", "mesh.divisions=16")
    cost = ioc_fem.load_solution("runs").parameters["cost"]
    assert abs(cost.value - 0.004) < 3 * cost.standard_error < 3e-4
    typed = re.search(r"ioc-fem (predict .*)\\\n#(.*)", text)
    command(*shlex.split(typed[1] + typed[2]), "--no-plots")
    assert ioc_fem.load_solution("fourth").fits["fourth"].error < 0.08


def test_a_prediction_keeps_the_keys_that_the_sets_of_all_cases_share(tmp_path):
    sets = {name: FOLDER / f"runs-{name}.csv" for name in ("cold", "warm")}
    keys = {"upper": {"measurements": {"power": {"of": "u", "sigma": 0.5}}}, "mesh.divisions": 4}
    keys["cases"] = {name: {"upper.measurements.power.file": file} for name, file in sets.items()}
    (learnt := ioc_fem.solve(ioc_fem.load("probes", keys))).save(tmp_path / "out", plots=False)
    new = f"upper.measurements.power.file={FOLDER / 'runs-fourth.csv'}"
    command("predict", tmp_path / "out", "--set", new, "--no-plots", "--out", tmp_path / "new")
    for found in (ioc_fem.load_solution(tmp_path / "new"), learnt.predict(dict([new.split("=")]))):
        assert (found.fits["power"].data.of, found.fits["power"].data.sigma) == ("u", 0.5)
