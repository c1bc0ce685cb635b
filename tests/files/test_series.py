"""The keys of a data reference that choose a step and convert coordinates."""

import meshio
import numpy as np
import pytest
from typer.testing import CliRunner

import ioc_fem
from ioc_fem import InputError
from ioc_fem.cli import app
from ioc_fem.files.overrides import parse_set

TIMES = (0, 0.5, 2)
PROBLEM = """\
[mesh]
shape = "rectangle"
divisions = 4
[operator]
kind = "poisson"
advection = [{ file = "u.pvd", scale = 1e-3 }, 0]
[lower]
alpha = 1
[upper]
u_o = { file = "u.pvd", name = "u", Scale = "1/1000", step = 0 }
"""


@pytest.fixture
def path(tmp_path):
    """u = x + time on the unit square, which the files measure in millimetres."""
    mesh = ioc_fem.shape("rectangle", 3)
    for k, time in enumerate(TIMES):
        values = {"u": mesh.points[:, 0] + time}
        grid = meshio.Mesh(1000 * mesh.coordinates, [("triangle", mesh.cells)], values)
        grid.write(tmp_path / f"u{k}.vtu")
    sets = "".join(f'<DataSet timestep="{t}" file="u{k}.vtu"/>' for k, t in enumerate(TIMES))
    series = f'<VTKFile type="Collection"><Collection>{sets}</Collection></VTKFile>'
    (tmp_path / "u.pvd").write_text(series)
    (tmp_path / "p.toml").write_text(PROBLEM)
    return tmp_path / "p.toml"


def time_of(field):
    return field.at(np.array([[0.25, 0.5, 0]]))[0] - 0.25


@pytest.mark.parametrize(
    ("texts", "time"),
    [
        ([], 0),
        (["upper.u_o.step=1"], 0.5),
        (["upper.u_o.step=-1"], 2),
        (["upper.u_o.time=1/2"], 0.5),
        (['upper.u_o={file="u.pvd", scale=1e-3}'], 2),
        (["upper.u_o.time=0.5", 'upper.u_o={file="u.pvd", scale=1e-3}'], 0.5),
    ],
)
def test_a_step_is_chosen_in_the_file_or_by_set(path, texts, time):
    assert time_of(ioc_fem.load(path, parse_set(texts)).u_o) == pytest.approx(time)


def test_a_key_reaches_each_reference_of_a_list_and_none_removes_it(path):
    problem = ioc_fem.load(path, {"operator.advection.time": 0.5, "upper.u_o.step": None})
    first, second = problem.operator.advection
    assert (time_of(first), second.value, time_of(problem.u_o)) == pytest.approx((0.5, 0, 2))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("upper.u_o.step=0.5", "step: expected a whole number"),
        ("upper.u_o.step=3", "step"),
        ("upper.u_o.time=true", "time: expected a number"),
        ("upper.u_o.scale=0", "scale: must be positive"),
        ("upper.u_o.tme=1", "did you mean 'time'"),
        ("upper.zeta.time=1", "data needs a file"),
        ('upper.u_o={file="u.npz", time=1}', "leave out 'time'"),
        ('upper.u_o={file="u.pvd", time=0, step=0}', "time.*step|step.*time"),
    ],
)
def test_faulty_choices(path, text, message):
    with pytest.raises(InputError, match=rf"\(overridden\): .*({message})"):
        ioc_fem.load(path, parse_set([text]))


def test_a_sweep_over_times_stores_each_step_with_its_note(path, tmp_path):
    words = [str(path), "--no-plots", "--out"]
    sweep = ["--levels", "1", "--sweep", "upper.u_o.time=0.5,2"]
    assert CliRunner().invoke(app, ["study", *words, f"{tmp_path}/a", *sweep]).exit_code == 0
    stored = ioc_fem.load_study(tmp_path / "a")
    times = [time_of(stored.solution(0, chain).problem.u_o) for chain in range(2)]
    assert times == pytest.approx([0.5, 2])
    assert "step 1 at time 0.5" in stored.solution(0, 0).problem.u_o.notes[0]


def test_the_summary_names_the_step(path, tmp_path):
    words = [str(path), "--no-plots", "--out", f"{tmp_path}/out", "--set=upper.u_o.step=1"]
    done = CliRunner().invoke(app, ["solve", *words])
    assert "step 1 at time 0.5" in done.stdout
