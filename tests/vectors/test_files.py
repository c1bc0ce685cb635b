"""Vectors in problem files, data files, result folders and figures."""

import csv
from dataclasses import replace
from pathlib import Path

import meshio
import numpy as np
import pytest

import ioc_fem
from experiments.make_measured import FLOW_W
from experiments.steering import steered
from ioc_fem import InputError, operators
from ioc_fem.fem.quadrature import vertex_values
from ioc_fem.readers.frame import Frame
from tests.problem_files import command, elsewhere, loaded, same, table, through_a_folder  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore:.*(measurements|scattered)")
FLOW = """mesh = { shape = "rectangle", divisions = 4 }
operator = { kind = "stokes", boundary.top = { dirichlet = ["x*(1 - x)", 0] } }
lower = { alpha = 0.01, u_a = ["none", -0.5], u_b = [0.9, "none"] }
upper = { beta = 0.01, u_o = ["x + y", "1 - 2*x"] }
"""
MOVE = """mesh = { shape = "interval", divisions = 8 }
operator = { kind = "ode", A = [[0, 1], [-1, 0]], B = [[1, 0], [0, 1]], initial = [1, 0] }
lower = { alpha = 0.1, u_a = -1 }
upper = { beta = 0.01, u_o = ["t", "1 - 2*t"] }
"""
X, Y = np.mgrid[0:1:6j, 0:1:6j].reshape(2, -1)
U, V = X + Y, 1 - 2 * X
T = np.linspace(0, 1, 9)


@pytest.mark.parametrize("name", ["beam", "cavity", "gait", "quadratic", "reach"])
def test_the_reference_problems_reach_their_values(name, corpus):
    with (corpus / "wider/values.tsv").open() as file:
        rows = {row["problem"]: row for row in csv.DictReader(file, delimiter="\t")}
    found = ioc_fem.solve(ioc_fem.load(corpus / f"wider/vectors/{name}.toml"))
    assert found.status == "converged" and found.stationarity.M
    assert found.objective == pytest.approx(float(rows[f"vectors/{name}"]["objective"]), rel=1e-5)


@pytest.mark.parametrize(
    ("heading", "more", "keys"),
    [
        ("x,y,u,v", [], {}),
        ("x [m],y [m],u [m/s],v [m/s],snr,flags", [U * V + 0.5, 0 * U], {}),
        ("x,y,Vx,Vy,Vz,speed", [0 * U, U], {}),
        ("Points:0,Points:1,U:0,U:1,U:2,p", [0 * U, U], {}),
        ("x,y,w[0],w[1]", [], {}),
        ("x,y,y[0],y[1]", [], {}),
        ("x,y,x-velocity,y-velocity,pressure", [U], {}),
        ("x,y,f_1,f_2,g_1,g_2", [V, U], {"name": "f"}),
        ("x,y,along,across", [], {"name": ["along", "across"]}),
    ],
)
def test_a_table_has_a_column_for_each_component(heading, more, keys):
    data = table("u.csv", heading, X, Y, U, V, *more) | keys
    assert same(problem := loaded(FLOW, {"upper.u_o": data}), loaded(FLOW))
    assert same(through_a_folder(problem), problem)
    sample = loaded(FLOW, {"upper.measurements.s": data | {"of": "y"}}).measurements["s"].sample
    assert (
        np.allclose(sample.values, np.r_[U, V]) and (sample.components == [0] * 36 + [1] * 36).all()
    )


def test_measurements_take_a_sigma_for_each_component_or_a_single_component():
    data = table("u.csv", "x,y,u,v,su,sv", X, Y, U, V, 1 + X, 2 + X) | {"of": "u"}

    def read(**keys):
        return loaded(FLOW, {"upper.measurements.s": data | keys}).measurements["s"]

    assert np.allclose(read(sigma=["su", "sv"]).deviations, np.r_[1 + X, 2 + X])
    assert np.allclose(read(sigma=[1, 3]).deviations, np.repeat([1, 3], 36))
    assert np.allclose(read(sigma="su").deviations, np.r_[1 + X, 1 + X])
    assert np.allclose(read(component=1).sample.values, V)
    assert np.allclose(read(component=1, name="u").sample.values, U)


@pytest.mark.parametrize("suffix", ["vtu", "vtk", "xdmf", "msh"])
def test_a_mesh_file_gives_its_vectors(suffix):
    mesh = loaded(FLOW).mesh
    x, y, z = mesh.coordinates.T
    arrays = {"force": np.c_[x + y, 1 - 2 * x, z], "a": x + y, "b": 1 - 2 * x}
    kind = {"file_format": "gmsh22"} if suffix == "msh" else {}
    meshio.Mesh(mesh.coordinates, [("triangle", mesh.cells)], arrays).write(f"u.{suffix}", **kind)
    file = {"file": f"u.{suffix}"}
    for data in (
        file | {"name": "force"},
        file | {"name": ["a", "b"]},
        [file | {"name": "force", "component": 0}, "1 - 2*x"],
    ):
        assert same(loaded(FLOW, {"upper.u_o": data}), loaded(FLOW))
    with pytest.warns(UserWarning, match="serves each of the 2 components"):
        scalar = loaded(FLOW, {"upper.u_o": file | {"name": "a"}})
    assert same(scalar, loaded(FLOW, {"upper.u_o": "x + y"}))


def test_a_mesh_in_the_plane_of_x_and_z_has_those_components():
    mesh = replace(ioc_fem.shape("rectangle", 4), frame=Frame(np.zeros(3), np.eye(3)[[0, 2]]))
    problem = ioc_fem.Problem(mesh, "stokes", alpha=1, u_o=0, u_a=None, beta=1e-3)
    table("u.csv", "x,z,u,v,w", X, Y, U, 0 * U + 7, V)
    found = ioc_fem.solve(replace(problem, u_o=ioc_fem.read_field("u.csv", problem.control_mesh)))
    assert same(found.problem, replace(problem, u_o=["x + z", "1 - 2*x"]))
    found.save("out", plots=False)
    assert np.array_equal(meshio.read("out/solution.vtu").point_data["w"][:, ::2].ravel(), found.w)
    assert np.array_equal(ioc_fem.load_solution("out").u, found.u)


def test_signals_come_from_columns_which_may_be_called_x_and_y():
    true = loaded(MOVE, {"upper.y_o": ["t", "1 - 2*t"]})
    for heading in ("t,x,y", "time,u1,u2", "t,y[0],y[1]"):
        data = table("u.csv", heading, T, T, 1 - 2 * T)
        assert same(loaded(MOVE, {"upper.u_o": data, "upper.y_o": data}), true)
    probes = table("y.csv", "t,y", T, T) | {"of": "y", "component": 1}
    found = ioc_fem.solve(loaded(MOVE, {"upper.measurements.s": probes})).table("measurements")
    assert list(found)[2:5] == ["t", "component", "value"] and (found["component"] == 1).all()


@pytest.mark.parametrize(
    ("text", "keys", "heading", "message"),
    [
        (MOVE, {}, "t,x,v,u", r'name = \["x", "v"\]'),
        (MOVE, {"operator.C": [1, 0]}, "t,x,v,u", "several columns could hold the values"),
        (FLOW, {}, "x,y,Vy,Vz", "no vector with 2"),
    ],
)
def test_columns_that_only_look_like_the_components_are_not_guessed(text, keys, heading, message):
    with pytest.raises(InputError, match=message):
        loaded(text, keys | {"upper.y_o": table("log.csv", heading, T, T**2, T, T)})


@pytest.mark.filterwarnings("ignore:.*Vector type")
def test_masked_vectors_of_piv_exports_are_left_out():
    valid = np.arange(36) % 9 > 0
    table("a.txt", "x [m],y [m],u [m/s],v [m/s],Vector type [-]", X, Y, U * valid, V * valid, valid)
    head = (
        'TITLE = "B1"\nVARIABLES = "x", "y", "Vx", "Vy", "isValid"\nZONE T="0", I=6, J=6, F=POINT'
    )
    np.savetxt("b.dat", np.c_[X, Y, U * valid, V * valid, valid], header=head, comments="")
    for file in ("a.txt", "b.dat"):
        found = loaded(FLOW, {"upper.measurements.s": {"of": "y", "file": file}}).measurements["s"]
        assert np.allclose(found.sample.values, np.r_[U[valid], V[valid]])
        assert "from the columns" in found.sample.notes[-1]


def test_the_command_line_takes_lists_without_quotes():
    Path("p.toml").write_text(FLOW)
    words = "--set", "lower.u_b=[max(x, 0.2), none]", "--exact", "w=[x, 0]", "--levels", "1"
    command("study", "p.toml", *words, "--no-plots", "--out", "s")
    study = ioc_fem.load_study("s")
    assert study.table[0]["error_w"] > 0 and study.solution().u[0] <= 0.21


def test_sensors_of_a_vector_take_a_row_each():
    sensors = {"operator.sensors": [[0.2, 0.4], [0.6, 0.8], [0.4, 0.4]]}
    rows = loaded(FLOW, sensors | {"upper.y_o": [[0.6, 0.6], [1.4, -0.2], [0.8, 0.2]]})
    with pytest.warns(UserWarning, match="left out 33 rows"):
        read = loaded(FLOW, sensors | {"upper.y_o": table("y.csv", "x,y,u,v", X, Y, U, V)})
    listed = table("list.csv", "u,v", [0.6, 1.4, 0.8], [0.6, -0.2, 0.2])
    assert same(loaded(FLOW, sensors | {"upper.y_o": listed}), rows)
    assert same(read, rows) and same(through_a_folder(rows), rows)
    assert ioc_fem.load_solution("out").at("y", [0.5, 1]) == pytest.approx([0.25, 0])


def test_matrices_may_be_files():
    np.save("A.npy", np.array([[0, 1.0], [-1, 0]]))
    assert same(through_a_folder(loaded(MOVE, {"operator.A": {"file": "A.npy"}})), loaded(MOVE))


def test_python_data_is_stored_as_it_was_solved():
    true = loaded(FLOW, {"operator.source": ["y", 0]})
    lid = {"top": {"dirichlet": lambda x, y: (x * (1 - x), 0 * x)}}
    S = operators.Stokes(source=lambda x: np.array([x[1], 0 * x[1]]), boundary=lid)
    x, y = true.mesh.points.T
    for u_o in (np.c_[x + y, 1 - 2 * x], [x + y, 1 - 2 * x], lambda x, y: (x + y, 1 - 2 * x)):
        assert same(through_a_folder(replace(true, operator=S, u_o=u_o)), true)
    exact = replace(true, y_o=ioc_fem.solve(true).field("y"))
    assert same(through_a_folder(exact), exact) and ioc_fem.load_solution("out").misfit_y < 1e-9


def test_a_result_has_true_vectors_the_pressure_and_tables():
    Path("p.toml").write_text(FLOW)
    command("solve", "p.toml", "--out", "out", "--no-plots")
    found, file = ioc_fem.load_solution("out"), meshio.read("out/solution.vtu")
    assert np.array_equal(file.cell_data["u"][0], np.c_[found.u.reshape(-1, 2), np.zeros(32)])
    assert np.allclose(file.point_data["y"][:, :2], found.at("y", file.points))
    assert np.allclose(file.point_data["pressure"], found.table("pressure")["pressure"])
    w, y = found.table("w"), found.table("y")
    assert list(w) == ["x", "y", "w[0]", "w[1]"] and np.array_equal(w["w[1]"], found.w[1::2])
    assert len(y["x"]) == 81 and np.allclose(y["y[0]"], found.at("y", y)[:, 0])
    assert "S-stationary" in command("check", "p.toml", "out/solution.vtu")
    command("predict", "out", "--set", "operator.viscosity=2", "--out", "new", "--no-plots")
    new = found.predict({"operator.viscosity": 2})
    assert np.allclose(ioc_fem.load_solution("new").u, new.u) and not np.allclose(new.u, found.u)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (FLOW, {"upper.u_o": {"file": "two.csv"}}, r"no vector with 2 .* name = \[\"a\", \"b\"\]"),
        (FLOW, {"upper.u_o": {"file": "two.csv", "name": ["a"]}}, "headings of 2 columns"),
        (FLOW, {"upper.u_o": [1, [2, 3]]}, "upper.u_o.*: entry 2: expected a number"),
        (FLOW, {"upper.w_0": [1, 2, 3]}, "upper.w_0.*: has 3 entries"),
        (FLOW, {"operator.viscosity": [1, 2]}, "viscosity.*got a list"),
        (FLOW, {"upper.measurements.s": {"of": "y", "file": "two.csv", "name": "a"}}, "component"),
        (FLOW, {"cases.a.operator.kind": "poisson", "cases.b.lower.alpha": 1}, "cases.a"),
        (MOVE, {"operator.B": [[1], [2], [3]]}, "operator.B.*needs 2 rows"),
        (MOVE, {"lower.y_d": [1, 2, 3]}, "lower.y_d.*has 3 entries"),
        (MOVE, {"operator.steps": 3}, "operator.steps.*unknown key"),
    ],
)
def test_bad_files_are_refused(text, keys, message):
    table("two.csv", "x,y,a,b", X, Y, U, V)
    with pytest.raises(InputError, match=message):
        ioc_fem.solve(loaded(text, keys))


def test_an_enclosed_flow_hides_the_level_of_w_but_does_not_upset_the_solver():
    drawn = steered(811, kind="stokes")
    assert drawn.traits["data"] == ("y_o",) and drawn.traits["free"]
    with pytest.warns(UserWarning, match="w's level is arbitrary"):
        found = ioc_fem.solve(drawn.problem)
    assert found.status == "converged" and found.objective < drawn.at_true_w


def test_the_example_of_a_flow_gives_its_swirl_back():
    found = ioc_fem.solve(ioc_fem.load("flow", {"upper.beta": 6}))
    true = vertex_values(FLOW_W, found.mesh, "w")
    assert np.linalg.norm(found.w - true) < 0.2 * np.linalg.norm(true)


@pytest.mark.parametrize(
    ("kind", "dimension"),
    [("ode", 1), ("stokes", 2), ("stokes wall", 3), ("elasticity", 3), ("elasticity wall", 2)],
)
def test_every_figure_is_drawn(kind, dimension, tmp_path):
    keys = {"dimension": dimension, "cases": 0, "stiffness": 1, "huber": False, "w_b": True}
    drawn = steered(1, kind=kind, **keys, sensors=kind == "ode", data=("u", "y", "u_o", "y_o"))
    ioc_fem.solve(drawn.problem).save(tmp_path / "out")
    names = {path.stem for path in tmp_path.glob("out/*.png")}
    assert {
        "fields",
        "fit",
        "measurements",
        "trajectories" if kind == "ode" else "fields_1",
    } <= names


def test_figures_show_arrows_streamlines_components_and_the_deformed_body():
    found = ioc_fem.solve(loaded(FLOW))
    [arrows] = found.plot("w", hatch=False).collections
    assert np.allclose(np.c_[arrows.U, arrows.V], found.at("w", arrows.XY), 0, 1e-9)
    assert found.plot("y").patches and found.plot("pressure").get_title() == "pressure"
    part = found.plot("u", component=1)
    assert np.allclose(part.collections[0].get_array(), found.u[1::2]) and "[1]" in part.get_title()
    with pytest.raises(InputError, match="components 0 to 1"):
        found.plot("u", component=2)
    beam = ioc_fem.solve(ioc_fem.load("beam", {"mesh.divisions": [8, 2]}))
    factor = float((ax := beam.plot("y")).get_title().rpartition(",")[2].strip("$"))
    moved = beam.mesh.base.bulk.points + factor * beam.y.reshape(-1, 2)
    corners = np.vstack([path.vertices for path in ax.collections[0].get_paths()])
    assert corners.min(axis=0) == pytest.approx(moved.min(axis=0))
