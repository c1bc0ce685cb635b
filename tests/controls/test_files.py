"""Controls on the boundary and in time: their data, their results, and bad input."""

import json
import re
from dataclasses import replace
from pathlib import Path

import meshio
import numpy as np
import pytest

import ioc_fem
from ioc_fem import InputError, operators
from ioc_fem.files import series
from ioc_fem.model.assembly import assemble
from tests.problem_files import command, elsewhere, loaded, same, table, through_a_folder  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore:.*(measurements|scattered)")
HEAD = 'mesh = { shape = "rectangle", divisions = 4 }\nlower.alpha = 0.1\nupper.beta = 0.01\n'
WALL = (
    HEAD + 'operator = { kind = "poisson", control_on = ["top", "right"] }\nupper.u_o = "x + y"\n'
)
FIELD = HEAD + 'operator = { kind = "parabolic", final_time = 1, steps = 4 }\nupper.u_o = "x + t"\n'
SIGNALS = FIELD.replace("4 }\nupper", '4, actuators = [1, "x"] }\nupper').replace(
    '"x + t"', '["t", "1 - t"]'
)
SENSORS = {"operator.sensors": [[0.3, 0.4], [0.7, 0.6]]}
SQUARE = ioc_fem.shape("rectangle", 4)


def test_an_observation_along_the_wall_may_be_a_table_or_a_mesh():
    s = np.linspace(0, 1, 9)
    x, y = np.r_[s, 0 * s[1:] + 1], np.r_[0 * s + 1, s[:-1]]
    true, data = loaded(WALL), table("u.csv", "x,y,u", x, y, x + y)
    assert same(problem := loaded(WALL, {"upper.u_o": data}), true) and same(
        through_a_folder(problem), true
    )
    found = ioc_fem.solve(true)
    found.save("first", plots=False)
    for name in ("u", "w"):
        read = loaded(
            WALL, {"upper.u_o": {"file": "first/solution.vtu", "name": name}, "mesh.refine": 1}
        )
        assert same(read, replace(true.refined(), u_o=found.field(name)))
    with pytest.raises(InputError, match="does not cover the controlled part"):
        loaded(
            WALL,
            {
                "upper.u_o": {"file": "first/solution.vtu", "name": "u"},
                "operator.control_on": "left",
            },
        )


def test_a_field_in_time_may_be_a_table_or_a_series():
    t, x, y = np.reshape(np.meshgrid([0, 0.3, 1], *[np.linspace(0, 1, 4)] * 2), (3, -1))
    entries = ""
    for time in (0, 0.3, 1):
        grid = meshio.Mesh(
            SQUARE.coordinates, [("triangle", SQUARE.cells)], {"u": SQUARE.points[:, 0] + time}
        )
        grid.write(f"u{time}.vtu")
        entries += f'<DataSet timestep="{time}" file="u{time}.vtu"/>'
    Path("u.pvd").write_text(
        f'<VTKFile type="Collection"><Collection>{entries}</Collection></VTKFile>'
    )
    keys = ("upper.u_o", "upper.y_o", "lower.y_d", "operator.source", "lower.u_b")
    true = loaded(FIELD, dict.fromkeys(keys, "x + t"))
    for data in (table("u.csv", "time (s),x,y,T", t, x, y, x + t), {"file": "u.pvd"}):
        problem = loaded(FIELD, dict.fromkeys(keys, data))
        assert same(problem, true) and same(through_a_folder(problem), true)
        assert same(
            loaded(FIELD, {keys[0]: data | {"time": 0.3}}), loaded(FIELD, {keys[0]: "x + 0.3"})
        )
        assert same(replace(true, u_o=ioc_fem.read_field(data["file"], true.control_mesh)), true)
        with pytest.raises(InputError, match=r"does not cover t = .*times run from 0 to 1"):
            ioc_fem.solve(loaded(FIELD, {keys[0]: data, "operator.final_time": 3}))


def test_signals_may_be_tables():
    t = np.linspace(0, 1, 6)
    log = table("log.csv", "t,first,second", t, t, 1 - t)
    places = np.repeat(SENSORS["operator.sensors"][::-1], 6, axis=0)
    read = table("y.csv", "x,y,t,value", places, np.r_[t, t], np.r_[2 * t, 3 * t])
    true = loaded(SIGNALS, SENSORS | {"upper.y_o": ["3*t", "2*t"], "lower.u_b": ["none", "1 - t"]})
    both = [log | {"name": "first"}, log | {"name": "second"}]
    problem = loaded(
        SIGNALS, SENSORS | {"upper.u_o": both, "upper.y_o": read, "lower.u_b": ["none", both[1]]}
    )
    assert same(problem, true) and same(through_a_folder(problem), true)
    assert ioc_fem.solve(replace(problem, beta="auto")).beta_choice


@pytest.mark.parametrize(
    "text",
    [
        "T,POWER\n0,0\n1,2\n",
        "time (s);T\n0,0;0\n1,0;2\n",
        "A log\n\ntime\tpower\ns\tkW\n1\t2\n0\t0\n",
        ",t,u\n0,0,0\n1,1,1.5\n2,1,2.5\n",
    ],
)
def test_a_log_may_be_saved_in_many_ways(text):
    Path("log.csv").write_text(text)
    assert same(
        loaded(SIGNALS, {"upper.u_o": {"file": "log.csv"}}), loaded(SIGNALS, {"upper.u_o": "2*t"})
    )


@pytest.mark.parametrize("text", [SIGNALS, FIELD], ids=["signals", "field"])
def test_a_log_that_is_finer_than_the_steps_is_integrated(text):
    t, random = np.linspace(0, 1, 4001 if text is SIGNALS else 41), np.random.default_rng(0)
    u = random.normal(size=len(t)) + 9 * (abs(t - 0.3) < 0.01)
    corners = np.tile([[0, 0], [0, 1], [1, 0], [1, 1]], (len(t), 1))
    columns = ("t,u", t, u) if text is SIGNALS else ("t,x,y,u", t.repeat(4), corners, u.repeat(4))
    problem = loaded(text, {"upper.u_o": table("log.csv", *columns)})
    [c], a, b = assemble(problem).kktr.c.terms, u[:-1], u[1:]
    assert np.allclose(c.u_o.reshape(4, -1).T, ((a + b) / 2).reshape(4, -1).mean(axis=1))
    assert 2 * c.value(0 * c.u_o) / c.m.sum() == pytest.approx(np.mean(a * a + a * b + b * b) / 3)
    assert same(through_a_folder(problem), problem)


def test_times_are_round_and_those_in_another_unit_are_doubted():
    steps = {"operator.steps": 10}
    assert same(*(loaded(FIELD, steps | {"lower.y_d": f"t <= {end}"}) for end in (0.3, 0.35)))
    with pytest.warns(UserWarning, match="upper.u_o: final_time covers 0.1 % of the data's times"):
        ioc_fem.solve(loaded(SIGNALS, {"upper.u_o": table("log.csv", "t,u", [0, 1000], [0, 1])}))


def test_python_functions_may_take_t():
    def problem(flux, source, control, y_d, u_o):
        keys = {"boundary": {"left": {"neumann": flux}}, "source": source, "control": control}
        S = operators.Parabolic(final_time=1, steps=3, control_on="top", **keys)
        return ioc_fem.Problem(SQUARE, S, alpha=1, y_d=y_d, u_o=u_o)

    true = problem("y*t", "x*t^2", "1 + x^2", "t", "x*t^2")
    own = problem(
        lambda x, y, t: y * t,
        lambda t, x: x[0] * t**2,
        lambda x, y: 1 + x**2,
        lambda t: t,
        lambda x, y, t: x * t**2,
    )
    assert same(own, true) and same(through_a_folder(own), true)
    for u_o in (lambda x, y, time: x * time**2, lambda x, y, *, t: x * t**2):
        assert same(replace(true, u_o=u_o), true)
    signals = loaded(SIGNALS)
    assert same(replace(signals, u_o=[lambda s: s, "1 - t"]), signals)


def test_a_parameter_or_an_argument_named_t_keeps_its_meaning():
    plain = ioc_fem.Problem(SQUARE, "poisson", alpha=1, u_o="2*y")
    assert same(replace(plain, u_o="t*y", parameters={"t": 2}), plain)
    assert same(replace(plain, u_o=lambda s, t: 2 * t), plain)


def test_measurements_of_actuators_and_of_the_state():
    t = np.linspace(0.05, 0.95, 7)
    sets = {
        "power": table("u.csv", "t,value", t, t) | {"of": "u", "component": 1},
        "probes": table("y.csv", "t,x,y,value", t, t, 0 * t + 0.5, t / 20) | {"of": "y"},
        "end": table("end.csv", "x,y,value", t, t, t / 20) | {"of": "y", "time": 1},
    }
    found = ioc_fem.solve(loaded(SIGNALS, {"upper.measurements": sets}))
    rows = found.table("measurements")
    assert np.array_equal(rows["t"], np.r_[t, t, 0 * t + 1]) and np.isnan(rows["x"][:7]).all()
    assert rows["component"].tolist() == [1] * 7 + [0] * 14
    assert np.allclose(rows["fitted"][7:], found.at("y", {k: rows[k][7:] for k in "xyt"}))
    assert np.allclose(rows["fitted"][:3], found.at("u", t[:3])[:, 1])
    assert same(through_a_folder(found.problem), found.problem)


@pytest.mark.parametrize(
    ("text", "columns", "rows"),
    [
        (WALL, ["x", "y", "w"], 9),
        (FIELD, ["x", "y", "t", "w"], 125),
        (SIGNALS, ["t", "w[0]", "w[1]"], 5),
    ],
    ids=["wall", "field", "signals"],
)
def test_the_commands_work_and_tables_have_the_coordinates_that_apply(text, columns, rows):
    loaded(text)
    solved = json.loads(command("solve", "p.toml", "--out", "out", "--no-plots", "--json"))
    checked = json.loads(command("check", "out", "--json"))
    assert (
        checked["objective"] == pytest.approx(solved["objective"]) and checked["stationarity"]["M"]
    )
    found = ioc_fem.load_solution("out")
    w = found.table("w")
    assert list(w) == columns and len(w[columns[0]]) == rows
    assert np.allclose(found.at("w", w).ravel(), found.w)
    command("predict", "out", "--out", "new", "--no-plots", "--set", "lower.y_d=0.3")
    assert np.allclose(ioc_fem.load_solution("new").u, found.predict(y_d=0.3).u)
    assert not np.allclose(found.predict(y_d=0.3).u, found.u)


def test_the_series_holds_each_step_unless_it_is_too_large(monkeypatch):
    (found := ioc_fem.solve(loaded(FIELD))).save("out", plots=False)
    entries = re.findall(r'timestep="(.*?)" file="(.*?)"', Path("out/solution.pvd").read_text())
    assert [float(time) for time, _ in entries] == [0.25, 0.5, 0.75, 1]
    grid = meshio.read(f"out/{entries[1][1]}")
    assert np.array_equal(grid.cell_data["u"][0], found.u.reshape(4, -1)[1])
    assert np.array_equal(grid.point_data["y"], found.y.reshape(5, -1)[2])
    monkeypatch.setattr(series, "MOST_BYTES", 12_000)
    found.save("out", plots=False)
    assert sorted(path.name for path in Path("out/solution").iterdir()) == ["0002.vtu", "0004.vtu"]
    assert np.array_equal(ioc_fem.load_solution("out").u, found.u)


def measured(of, points, **keys):
    return {"upper.measurements.s": {"of": of, "points": points, "values": [1], **keys}}


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (
            WALL,
            {"operator.boundary.top": {"dirichlet": 0}},
            "operator.control_on: has 4 facets of 'top'",
        ),
        (WALL, {"operator.control_on": "lid"}, "operator.control_on: .*lid"),
        (WALL, {"mesh.shape": "interval", "operator.control_on": "left"}, "control_on: .*2D or 3D"),
        (WALL, {"operator.control": "x < 0.5 and y < 0.5"}, "operator.control: is 0 everywhere"),
        (WALL, {"operator.control_on": True}, "no unique solution"),
        (WALL, measured("u", [[0.5, 0.5]]), "is outside the controlled part by 0.5"),
        (WALL, {"cases.a.operator.control_on": "top"}, "cases.a.operator: .*cannot differ"),
        (WALL, {"upper.u_o": "x*t"}, "upper.u_o: depends on the time t"),
        (WALL, {"operator.source": "t"}, "operator.source: depends on the time t"),
        (
            WALL,
            {"parameters.c.between": [0.3, 0.9], "mesh.boundaries.e": "top and x < c"}
            | {"operator.control_on": "e"},
            "parameters.c: decides where w lives",
        ),
        (FIELD, {"upper.u_o": "x*T"}, "unknown name 'T'"),
        (FIELD, {"upper.u_o": ["t", "t"]}, "upper.u_o: .*got a list"),
        (FIELD, {"operator.observe": "x < t"}, "operator.observe: cannot change with time"),
        (FIELD, {"operator.running": 0}, "operator.running: is 0, and so is terminal"),
        (FIELD, {"operator.terminal": -1}, "operator.terminal: must be 0 or more"),
        (FIELD, {"operator.steps": 10**5, "mesh.divisions": 256}, r"operator.steps: .* GiB, but"),
        (FIELD, {"lower.u_b": "0.5 - t"}, r"lower.u_b: .*\(x, y, z, t\) = .*0.875\)"),
        (FIELD, measured("y", [[0.5, 0.5, 1.2]]), "t = 1.2 is outside the time span from 0 to 1"),
        (FIELD, measured("y", [[0.5, 0.5]]), "3 coordinate.*with t last"),
        (FIELD, {"cases.a.operator.steps": 8}, "cases.a.operator: .*cannot differ"),
        (
            FIELD,
            {"parameters.end.between": [1, 2], "operator.final_time": "end"},
            "cannot be unknown",
        ),
        (
            SIGNALS,
            {"operator.actuators": [1, "x > 2"]},
            "operator.actuators: actuator 1, counted from 0, is 0",
        ),
        (SIGNALS, {"lower.u_b": [1, 2, 3]}, "lower.u_b: has 3 entries, but the field has 2"),
        (SIGNALS, {"upper.u_o": "x"}, "upper.u_o: .*may use t, but no x"),
        (SIGNALS, measured("u", [0.5]), "component: is missing"),
        (SIGNALS, measured("u", [0.5], component=2), "component: u has the components 0 to 1"),
        (
            SIGNALS,
            SENSORS | {"lower.y_d": [1, 2, 3]},
            "lower.y_d: has 3 entries, but the field has 2",
        ),
    ],
    ids=lambda value: "" if "\n" in str(value) else None,
)
def test_bad_input_names_the_key_and_the_cause(text, keys, message):
    with pytest.raises(InputError) as caught:
        ioc_fem.solve(loaded(text, keys))
    assert re.search(message, str(caught.value).replace(" (overridden)", ""))


def test_what_does_not_fit_is_refused():
    wall, field, signals = (ioc_fem.solve(loaded(text)) for text in (WALL, FIELD, SIGNALS))
    for use, message in (
        (lambda: field.predict({"operator.actuators": [1, "x"]}), "lower.w: belongs to 2 signals"),
        (lambda: signals.predict({"operator.actuators": [1]}), "lower.w: belongs to 1 signal"),
        (lambda: replace(field.problem, u_o=signals.field("u")), "u_o: must be a field"),
        (
            lambda: replace(loaded(FIELD, SENSORS), y_o=field.field("y")),
            "y_o: belongs to 2 signals",
        ),
        (lambda: replace(field.problem, u_o=lambda x, y, s: s), "'s' is no coordinate"),
        (
            lambda: ioc_fem.solve(replace(signals.problem, u_o=lambda t: [t, t, t])),
            "u_o: .*one number",
        ),
        (lambda: ioc_fem.solve(field.problem, start=wall), "another kind of set"),
        (lambda: replace(wall.problem, mesh=wall.mesh), "solution.problem.mesh"),
        (lambda: wall.at("w", [0.2, 0.2]), "off the controlled part"),
        (lambda: field.predict({"operator.final_time": 2}), "lower.w: is known from 0 to 1"),
    ):
        with pytest.raises(InputError, match=message):
            use()


def test_the_furnace_gives_its_schedules_back_where_u_is_off_its_bounds():
    found = ioc_fem.solve(ioc_fem.load("furnace"))
    t = found.table("u")["t"]
    errors = found.at("w", t) - np.column_stack([1 + 1.5 * np.sin(3 * t), 1.5 * t - 0.5])
    free = (found.u > 0.15) & (found.u < 1.65)
    assert np.sqrt(np.mean(errors.ravel()[free] ** 2)) < 0.05 and not found.warnings
