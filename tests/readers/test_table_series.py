"""Tables of several steps, in rows or in columns, and COMSOL's exports."""

import warnings
from itertools import product

import pytest
from hypothesis import given, settings

from ioc_fem.errors import InputError
from tests.readers.damage import damaged
from tests.readers.test_table import listed, read

pytestmark = pytest.mark.filterwarnings("error")

XS = range(6)


def series(header="time", stamps=("0", "0.5", "1"), delimiter=","):
    """u = 10 k + x at the stamp number k."""
    rows = [f"{stamp},{x},{10 * k + x}" for k, stamp in enumerate(stamps) for x in XS]
    return "\n".join([f"{header},x,u", *rows]).replace(",", delimiter) + "\n"


def at_step(k):
    return {"x": list(XS)}, [10 * k + x for x in XS]


@pytest.mark.parametrize(
    "header",
    ["time", "t", "T", "Time (s)", "t [ms]", "time_s", "Zeit/s", "TimeValue", "elapsed", "hours"],
)
@pytest.mark.parametrize("name", [None, "u"])
def test_the_last_time_is_taken(tmp_path, header, name):
    table = read(tmp_path, series(header), name)
    assert listed(table) == at_step(2)
    assert table.notes[0].startswith("step 2 at time 1,")


@pytest.mark.parametrize(
    ("choice", "k"), [({"time": 0.5}, 1), ({"time": 0}, 0), ({"step": 0}, 0), ({"step": -2}, 1)]
)
def test_a_time_or_a_step_chooses(tmp_path, choice, k):
    for content in (series(), series(delimiter=";").replace(".", ",")):
        assert listed(read(tmp_path, content, **choice)) == at_step(k)


@pytest.mark.parametrize(
    ("header", "stamps", "k", "note"),
    [
        ("time", ["10", "9", "2"], 0, "step 2 at time 10,"),
        ("step", ["1", "2", "3"], 2, "step 2, of the 3 steps 0 to 2: 'step' is 3"),
        ("TimeStep,Time", ["0,0.25", "1,0.75"], 1, "step 1 at time 0.75,"),
        ("step,time", ["1,5", "2,1"], 1, "step 1, of"),  # the clock restarts with each load step
        ("timestamp", ["2024-02-01T08:00Z", "2024-01-31T09:00Z"], 0, "'2024-02-01T08:00Z'"),
        ("hour,day", ["8,2", "20,1"], 0, "step 1 at time 2,"),
        ("time,date", ["08:00,2024-02-01", "23:00,2024-01-31"], 0, "'2024-02-01 08:00'"),
    ],
)
def test_steps_go_by_time_and_not_by_the_file(tmp_path, header, stamps, k, note):
    table = read(tmp_path, series(header, stamps))
    assert listed(table) == at_step(k) and note in table.notes[0]


def test_dates_of_unknown_order_keep_that_of_the_file_with_a_warning(tmp_path):
    content = series("date", ["02/01/2024", "01/02/2024"])
    with pytest.warns(UserWarning, match="last in the file is taken, '01/02/2024'"):
        assert listed(read(tmp_path, content)) == at_step(1)
    assert listed(read(tmp_path, content, step=0)) == at_step(0)


def test_rows_may_be_in_any_order_and_spelling_and_a_sensor_may_drop_out(tmp_path):
    header, *rows = series().replace("\n1,3,", "\n1.0,3.0,").replace("0.5,2,12\n", "").split()
    content = "\n".join([header, *sorted(rows, key=lambda row: float(row.split(",")[1]))])
    assert listed(read(tmp_path, content)) == at_step(2)
    assert read(tmp_path, content, time=0.5).values.tolist() == [10, 11, 13, 14, 15]


def test_blocks_without_times_are_averaged_with_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="points repeat in 2 blocks of rows, and are averaged"):
        read(tmp_path, "x u\n0 0\n1 0\n\n0 5\n1 6\n")
    assert len(read(tmp_path, "x u\n0 5\n1 6\n0 5\n1 6\n").values) == 4


def test_a_unit_may_follow_a_comma(tmp_path):
    content = series("time", delimiter=";").replace("time", "Time, s")
    assert listed(read(tmp_path, content)) == at_step(2)


def test_points_that_differ_by_rounding_are_the_same(tmp_path):
    content = "t,x,u\n0,0.1,0\n0,0.7,0\n1,0.100000001490116,5\n1,0.699999988079071,6\n"
    assert read(tmp_path, content, "u").values.tolist() == [5, 6]


def test_a_doubtful_number_is_named_and_not_a_plain_one(tmp_path):
    with pytest.raises(InputError, match=r"line 3: the point in '1\.000'"):
        read(tmp_path, "x;u\n0,5;20\n1,5;1.000\n")


def test_a_mesh_may_be_refined_between_steps(tmp_path):
    content = "t,x,u\n0,0,0\n0,2,0\n1,0,5\n1,1,6\n1,2,7\n"
    assert read(tmp_path, content).values.tolist() == [5, 6, 7]


def test_blocks_below_comments_with_a_time_are_steps(tmp_path):
    content = "# x u\n# t = 0\n0 0\n1 0\n\n\n# t = 2.5\n0 3\n1 4\n"
    table = read(tmp_path, content)
    assert table.values.tolist() == [3, 4] and "time 2.5" in table.notes[0]


def test_a_temperature_that_starts_from_a_constant_is_no_time(tmp_path):
    rows = [f"{t},{x},{20 + t * x}" for t in (0, 1) for x in XS]
    assert read(tmp_path, "\n".join(["t,x,T", *rows])).values.tolist() == [20 + x for x in XS]


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ("x,T\n0,1\n0,2\n1,1\n1,2\n", None),  # the value column
        ("x,time,u\n0,1,0\n0,2,0\n1,1,0\n1,2,0\n", "time"),
        ("time,x,u\n0,0,1\n1,1,2\n2,2,3\n3,3,4\n", "u"),  # a moving probe
        ("time,x,u\n0,0,1\n0,1,2\n1,2,3\n1,3,4\n", "u"),  # a moving pair of probes
        ("T,x,u\n20,0,1\n21,0,2\n22,1,3\n23,1,4\n", "u"),
    ],
)
def test_all_rows_count_where_there_is_no_series(tmp_path, content, name):
    table = read(tmp_path, content, name)
    assert len(table.values) == 4 and not table.notes


@pytest.mark.parametrize(
    ("content", "column"),
    [
        (series("run"), "run"),
        (series("T (K)"), r"T \(K\)"),
        ("time,x,u\n" + "".join(f"{k},{k % 6},{k}\n" for k in range(18)), "time"),  # three rounds
        ("time,x,u\n" + "".join(f"{k},{k // 3},{k}\n" for k in range(18)), "time"),  # it rests
    ],
)
def test_repeats_that_a_column_tells_apart_stay_with_a_warning(tmp_path, content, column):
    with pytest.warns(UserWarning, match=f"'{column}', and are averaged"):
        assert len(read(tmp_path, content, "u").values) == 18


@pytest.mark.parametrize(
    ("content", "choice", "cause"),
    [
        (series(), {"time": 0.7}, "no step at time 0.7.* 0, 0.5, 1"),
        (series(), {"step": 3}, "no step 3"),
        (series("step"), {"time": 1}, "no times"),
        (series().replace("\n1,4,", "\n,4,"), {}, "line 18: 'time' has no value"),
        (series().replace("\n1,5,", "\n#REF!,5,"), {}, "line 19: 'time' is '#REF!'"),
        (series(stamps=["2"]), {"time": 1}, "no step at time 1"),
        ("x,u\n0,1\n", {"time": 1}, "no times"),
        ("x,u\n0,1\n", {"step": 1}, "no step 1"),
        ("x,u @ t=2\n0,1\n", {"time": 1}, "no step at time 1"),
    ],
)
def test_a_step_that_is_not_there_is_refused(tmp_path, content, choice, cause):
    with pytest.raises(InputError, match=rf"u\.csv: .*{cause}"):
        read(tmp_path, content, "u", **choice)


def test_a_single_step_may_be_asked_for_by_its_time(tmp_path):
    assert listed(read(tmp_path, series(stamps=["2"]), "u", time=2)) == at_step(0)


PREAMBLE = "% Model: x y.mph\n% Dimension: 2\n% Description: Velocity, x component\n"


def spreadsheet(headings, delimiter):
    """The column number k holds k."""
    rows = [[str(x), "0.5", *map(str, range(len(headings)))] for x in (0, 1)]
    return PREAMBLE + "% " + "\n".join(map(delimiter.join, [["x", "y", *headings], *rows]))


@pytest.mark.parametrize("delimiter", [" ", "     ", ",", "\t", ";"])
@pytest.mark.parametrize(
    ("headings", "options", "k"),
    [
        (["u (K) @ t=1"], {}, 0),
        (["u @ t=1"], {"name": "u", "time": 1}, 0),
        (["q (W/(m K)) @ t=0", "q (W/(m K)) @ t=1E-3"], {}, 1),
        (["u (K) @ t=10", "u (K) @ t=9"], {"name": "u (K)"}, 0),
        (["u (K) @ t=0", "u (K) @ t=0.5", "u (K) @ t=1"], {"time": 0.5}, 1),
        (["u (K) @ t=0", "u (K) @ t=1"], {"name": "u (K) @ t=0"}, 0),
        (["u @ t=0", "p @ t=0", "u @ t=1", "p @ t=1"], {"name": "u"}, 2),
        (["u @ t=0", "p @ t=0", "u @ t=1", "p @ t=1"], {"name": "p", "step": 0}, 1),
        (["u @ 1: t=0 s, k=2", "u @ 2: t=1 s, k=2"], {}, 1),
        (["u @ t=0, k=1", "u @ t=1, k=1", "u @ t=0, k=2"], {"name": "u @ k=1"}, 1),
    ],
)
def test_comsols_headings(tmp_path, headings, options, k, delimiter):
    table = read(tmp_path, spreadsheet(headings, delimiter), **options)
    assert listed(table) == ({"x": [0, 1], "y": [0.5, 0.5]}, [k, k])


def test_an_expression_may_have_spaces_where_headings_stand_apart(tmp_path):
    content = spreadsheet(["u + v (K) @ t=0", "u + v (K) @ t=1"], "    ")
    assert read(tmp_path, content).values.tolist() == [1, 1]


@pytest.mark.parametrize(
    ("headings", "name", "choices"),
    [
        (["u (K) @ t=0", "p @ t=0", "u (K) @ t=1", "p @ t=1"], None, r"'u \(K\)', 'p' with"),
        (["u @ k=1", "u @ k=2"], "u", "'u @ k=1', 'u @ k=2' with"),
        (["u @ t=30 s", "u @ t=1 min"], "u", "'u @ t=30 s', 'u @ t=1 min' with"),
    ],
)
def test_only_a_time_makes_columns_a_series(tmp_path, headings, name, choices):
    with pytest.raises(InputError, match=f"choose one of {choices}"):
        read(tmp_path, spreadsheet(headings, "   "), name)


AXES = [0, 0.5, 1], [2, 3], [4, 5, 6, 7]


def grid(dimension, delimiter="   "):
    """u = t (x + 10 y + 100 z) at t = 0 and 1."""
    x, y, z = (*AXES[:dimension], [0], [0])[:3]
    lines = ["% Grid", *(delimiter.join(map(str, axis)) for axis in AXES[:dimension])]
    for t in (0, 1):
        lines += ["% Data", f"% u (K) @ t={t}"]
        for c, b in product(z, y):
            lines.append(delimiter.join(str(t * (a + 10 * b + 100 * c)) for a in x))
    return PREAMBLE + "\n".join(lines) + "\n"


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize(
    ("delimiter", "mark"), [*product(["  ", ";", "\t"], ".,"), (",", "."), (", ", ".")]
)
def test_comsols_grid(tmp_path, dimension, delimiter, mark):
    content = grid(dimension, delimiter).replace(".", mark)
    table = read(tmp_path, content)
    points = list(zip(*table.coordinates.values(), strict=True))
    assert sorted(points) == sorted(product(*AXES[:dimension]))
    assert table.values.tolist() == [sum(c * 10**k for k, c in enumerate(p)) for p in points]
    assert not read(tmp_path, content, "u", time=0).values.any()


@pytest.mark.parametrize(
    "content",
    [
        grid(2).rpartition("\n3")[0],
        grid(2).replace("20.5", ""),
        PREAMBLE
        + "% Coordinates\n0 0\n1 0\n0 1\n% Elements (triangles)\n1 2 3\n% Data (u)\n1\n2\n3\n",
    ],
    ids=["truncated", "a short line", "sectionwise"],
)
def test_other_exports_of_comsol_are_refused_with_the_remedy(tmp_path, content):
    with pytest.raises(InputError, match="COMSOL with the data format Spreadsheet"):
        read(tmp_path, content)


def test_comments_alone_do_not_make_a_grid(tmp_path):
    for content in ("% Grid\n% Data\nx,u\n0,1\n", "% Grid\n% Data of May\n% x,u\n0,1\n"):
        assert listed(read(tmp_path, content)) == ({"x": [0]}, [1])


@settings(max_examples=150)
@given(
    damaged(grid(2).encode())
    | damaged(series().encode())
    | damaged(spreadsheet(["u @ t=0", "u @ t=1"], " ").encode())
)
def test_damage_gives_a_table_or_an_input_error(tmp_path_factory, content):
    try:
        with warnings.catch_warnings(action="ignore"):
            table = read(tmp_path_factory.getbasetemp(), content)
    except InputError as error:
        assert "u.csv" in str(error)
    else:
        assert {len(x) for x in table.coordinates.values()} == {len(table.values)}
