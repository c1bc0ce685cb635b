"""Tables as single measurements, each with its deviation."""

import numpy as np
import pytest

from ioc_fem.errors import InputError
from ioc_fem.readers.table import read_rows, rows_from_columns

pytestmark = pytest.mark.filterwarnings("error")


def rows_of(folder, content, *names, **keys):
    (path := folder / "m.csv").write_text(content, encoding="utf-8")
    return read_rows(path, *names, **keys)


def test_every_row_with_a_value_counts(tmp_path):
    content = "Run 7\nid,y,x,SD,T (K)\n1,0,1,0.5,3\n2,2,3,,\n\n3,0,1,0.25,4\n4,,,,NaN\n"
    rows = rows_of(tmp_path, content, None, "sd")
    assert {axis: x.tolist() for axis, x in rows.coordinates.items()} == {"x": [1, 1], "y": [0, 0]}
    assert (rows.values.tolist(), rows.sigma.tolist()) == ([3, 4], [0.5, 0.25])
    assert (rows.lines.tolist(), rows.skipped, rows.name) == ([3, 6], 2, "T (K)")


def test_all_times_count_unless_one_is_chosen(tmp_path):
    content = "t,x,u\n0,0,1\n0,1,2\n5,0,3\n5,1,4\n"
    rows = rows_of(tmp_path, content)
    assert rows.values.tolist() == [1, 2, 3, 4] and rows.sigma is None
    assert "all values of 't' count" in rows.notes[0]
    assert rows_of(tmp_path, content, time=0).values.tolist() == [1, 2]


@pytest.mark.parametrize("marker", [-1, -999, -9999])
def test_a_marker_among_the_deviations_skips_its_row(tmp_path, marker):
    content = f"x,u,s\n0,1,0.1\n1,2,{marker}\n2,3,0.2\n"
    with pytest.warns(UserWarning, match=f"'s' is {marker}, .*line 3"):
        rows = rows_of(tmp_path, content, sigma="s")
    assert (rows.values.tolist(), rows.skipped) == ([1, 3], 1)
    assert rows_of(tmp_path, content, sigma="s", missing=marker).values.tolist() == [1, 3]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("x,u,sd\n0,1,1\n1,1,0\n", "line 3: 'sd' is 0. Each value needs a positive"),
        ("x,u,sd\n0,1,1\n1,1,\n", "line 3: 'sd' has no value"),
        ("x,u,sd\n0,1,1\n1,1,-0.2\n", "line 3: 'sd' is -0.2"),
        ("x,u,sd\n0,1,-1\n1,1,-1\n", "line 2: 'sd' is -1"),
        ("x,u,s\n0,1,1\n", "no columns are named 'sd'; there are 'x', 'u', 's'"),
        ("x,u,sd\n0,,1\n", "no row has a value"),
        ("x,u [K],sd [%]\n0,1,1\n", "per cent"),
    ],
)
def test_what_is_no_deviation_is_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=rf"m\.csv: .*{cause}"):
        rows_of(tmp_path, content, sigma="sd")


@pytest.mark.parametrize(
    ("value", "deviation", "sigma"),
    [("°C", "mK", 0.002), ("mm/s", "m/s", 2000), ("kPa", "Pa", 0.002), ("%", "%", 2), ("m", "", 2)],
)
def test_deviations_take_the_unit_of_the_values(tmp_path, value, deviation, sigma):
    rows = rows_of(tmp_path, f"x,u [{value}],sd [{deviation}]\n0,1,2\n", sigma="sd")
    assert rows.sigma == pytest.approx([sigma])


def test_units_that_cannot_be_converted_get_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="different units"):
        assert rows_of(tmp_path, "x,u [m2],sd [mm2]\n0,1,2\n", sigma="sd").sigma == [2]


def test_columns_follow_the_rules_of_files():
    values = np.ma.array([0.1 + 0.2, np.nan, 7, 1e-300], mask=[0, 0, 1, 0])
    rows = rows_from_columns(
        {"X": range(4), "who": list("abcd"), "u": values, "s": [2] * 4}, sigma="s"
    )
    assert (rows.values.tolist(), rows.lines.tolist()) == ([0.1 + 0.2, 1e-300], [0, 3])
    assert rows.skipped == 2 and rows.sigma.tolist() == [2, 2]


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"x": [0, 1], "u": [1]}, "differ in length"),
        ({"x": [], "u": []}, "no rows"),
        ({"x": [[0, 1]], "u": [1]}, "shape"),
        ({"x": [0, np.nan], "u": [1, 2]}, "row 1: 'x' has no value"),
        ([[0, 1]], "expected a dict"),
    ],
)
def test_faulty_columns_are_refused(columns, cause):
    with pytest.raises(InputError, match=cause):
        rows_from_columns(columns)
