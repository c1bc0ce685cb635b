"""Parameters, named parts and boundary conditions in problem files, folders and studies."""

from dataclasses import replace

import numpy as np
import pytest

import ioc_fem
from ioc_fem import InputError
from ioc_fem.model.assembly import discretise
from ioc_fem.operators import Poisson

TEXT = """\
[parameters]
K = 4
L = "K/2"

[mesh]
shape = "rectangle"
bounds = [[0, "L"], [0, 1]]
divisions = "K"

[mesh.boundaries]
"Outer wall" = "x > L - 1e-9"

[mesh.regions]
steel = "x < L/2"

[operator]
kind = "poisson"
diffusion = "k*steel + 0.5"
control = "not steel"
source = "0.2*y"

[operator.boundary]
left = { dirichlet = "K/40" }
top = { neumann = -0.05 }
"Outer wall" = { robin = 2, value = 0.3 }

[lower]
alpha = "K/100"
y_d = 0.3

[upper]
u_o = "4*x*(1-y) - 1"
beta = 1e-2
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "p.toml").write_text(TEXT)
    return tmp_path / "p.toml"


def assert_same(first, second):
    a, b = discretise(first), discretise(second)
    u = np.arange(len(a.kktr.t), dtype=float)
    assert (a.kktr.alpha, a.kktr.c.value(u)) == pytest.approx(
        (b.kktr.alpha, b.kktr.c.value(u)), rel=1e-13
    )
    assert a.S.state_of(u).values == pytest.approx(b.S.state_of(u).values, rel=1e-12)


def test_a_file_means_what_numbers_in_python_mean(path):
    conditions = {"left": {"dirichlet": 0.15}, "top": {"neumann": -0.05}}
    conditions["right"] = {"robin": 2, "value": 0.3}
    operator = Poisson("6*(x < 1.5) + 0.5", control="x > 1.5", source="0.2*y", boundary=conditions)
    mesh = ioc_fem.shape("rectangle", 6, [[0, 3], [0, 1]])
    expected = ioc_fem.Problem(mesh, operator, alpha=0.06, y_d=0.3, u_o="4*x*(1-y) - 1")
    assert_same(ioc_fem.load(path, {"parameters.k": 6}), expected)


def test_overrides_reach_into_conditions(path):
    overrides = {
        "operator.boundary.outer_wall.neumann": 1,
        "operator.boundary.top": None,
        "mesh.regions.Steel": "y < new",
        "parameters.new": 0.25,
    }
    problem = ioc_fem.load(path, overrides)
    assert {k: list(v) for k, v in problem.operator.boundary.items()} == {
        "left": ["dirichlet"],
        "Outer wall": ["neumann"],
    }
    assert problem.mesh.regions["steel"].mean() == 0.25
    with pytest.raises(InputError, match=r"parameters.kk \(overridden\): unknown .* K, L"):
        ioc_fem.load(path, {"parameters.kk": 1})


def test_a_parameter_that_shaped_the_mesh_cannot_change_afterwards(path):
    with pytest.raises(InputError, match=r"parameters.K: mesh.divisions was made from it"):
        replace(ioc_fem.load(path), parameters={"K": 6})


def test_a_condition_has_to_select_something_only_on_the_refined_mesh(path):
    thin = {"mesh.regions.thin": "x < 0.1"}
    with pytest.raises(InputError, match="selects nothing"):
        ioc_fem.load(path, thin)
    assert ioc_fem.load(path, thin | {"mesh.refine": 2}).mesh.regions["thin"].any()


def test_all_faults_come_together_with_their_lines(path):
    text = TEXT.replace('L = "K/2"', "L = 2\nexp = 1").replace("x < L/2", "x < -1")
    path.write_text(text.replace("left =", "inlet =").replace("-0.05", '"2x"'))
    with pytest.raises(InputError) as error:
        ioc_fem.load(path)
    assert [line.split(": ")[:2] for line in str(error.value).split("\n  ")[1:]] == [
        ["line 4", "parameters.exp"],
        ["line 15", "mesh.regions.steel"],
        ["line 24", "operator.boundary.inlet"],
        ["line 25", "operator.boundary.top.neumann"],
    ]


def in_python():
    conditions = {"a/b": {"robin": lambda x, y: 1 + y**3, "value": lambda x, y: np.sin(y)}}
    conditions["top"] = {"dirichlet": lambda x: x[0] ** 2}
    return ioc_fem.Problem(
        ioc_fem.shape("rectangle", 3),
        Poisson("1 + k*hot", boundary=conditions),
        parameters={"k": 2},
        boundaries={"a/b": lambda x, y: x < 1e-9},
        regions={"hot": lambda x, y: x + y < 0.8},
        alpha="k/10",
        y_d=1,
        u_o="x",
    ).refined()


@pytest.mark.parametrize("source", ["file", "gmsh", "python"])
def test_names_are_stored_with_a_result(path, source):
    problem = (
        in_python() if source == "python" else ioc_fem.load({"file": path}.get(source, "block"))
    )
    ioc_fem.solve(problem).save(out := path.parent / "out", plots=False)
    for again in (ioc_fem.load_solution(out).problem, ioc_fem.load(out / "resolved.toml")):
        assert_same(again, problem)
        assert again.parameters == problem.parameters
        for groups in ("regions", "boundaries"):
            own, other = getattr(again.mesh, groups), getattr(problem.mesh, groups)
            assert own.labels == other.labels and (own.members != other.members).nnz == 0
    assert "k = " in (out / "report.html").read_text("utf-8").lower()
    if source == "python":
        changed = ioc_fem.load(out / "resolved.toml", {"parameters.k": 5})
        assert_same(changed, replace(problem, parameters={"k": 5}))


def test_a_study_sweeps_parameters_and_notices_their_change(tmp_path):
    sweep = {"parameters.k": [1, 3], "operator.boundary.top.neumann": [0.5]}
    problem = in_python()
    study = ioc_fem.study(problem, 2, sweep=sweep, out=tmp_path, plots=False)
    operator = replace(
        problem.operator, boundary={**problem.operator.boundary, "top": {"neumann": 0.5}}
    )
    expected = ioc_fem.solve(replace(problem, operator=operator, parameters={"k": 3}).refined())
    assert study.table[-1]["objective"] == pytest.approx(expected.objective, rel=1e-8)
    assert len({row["objective"] for row in study.table}) == 4

    def saved(problem):
        ioc_fem.study(problem, 1, out=tmp_path / "one", plots=False)
        return (tmp_path / "one/runs/level-0/run.json").read_text()

    first = saved(replace(problem, parameters={"unused": 1}))
    assert saved(replace(problem, parameters={"unused": 1})) == first
    assert saved(replace(problem, parameters={"unused": 2})) != first
