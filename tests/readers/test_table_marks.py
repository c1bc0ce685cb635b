"""Rows that are no data: fill values, flags and statistics. And rows that only look like that."""

import numpy as np
import pytest

from ioc_fem.errors import InputError
from tests.readers.test_table_rows import rows_of

pytestmark = pytest.mark.filterwarnings("error")

GOOD = [1.5, 2.5, 3.5, 4.5, 5.5]


def table(values, header="x,u", *others):
    rows = zip(range(len(values)), values, *others, strict=True)
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)])


@pytest.mark.parametrize(
    "fill", [-9999, -999.25, 9999.9, -99, 99999, -32768, 1e20, -1e30, 9.96921e36, -999.900024414]
)
def test_a_fill_value_is_left_out_with_a_warning(tmp_path, fill):
    content = table([*GOOD[:2], fill, *GOOD[2:]])
    with pytest.warns(UserWarning, match=r"left out 1 row.*fill value \(line 4\).*missing = \[\]"):
        rows = rows_of(tmp_path, content)
    assert (rows.values.tolist(), rows.skipped) == (GOOD, 1)
    assert rows_of(tmp_path, content, missing=fill).values.tolist() == GOOD
    assert len(rows_of(tmp_path, content, missing=[]).values) == 6


@pytest.mark.parametrize(
    "values",
    [[-1010, -999, -950], [-999, -400, 900], [999, 1013, 1020], [99, 12, 60], [1e19, 1e20, 3e21]],
)
def test_a_value_of_the_size_of_the_others_is_no_fill(tmp_path, values):
    assert rows_of(tmp_path, table(values)).values.tolist() == values


def test_a_fill_among_the_values_is_named_if_it_recurs(tmp_path):
    values = [-1500.5, -999, 20.25, -999, -999, 1800.5]
    with pytest.warns(UserWarning, match="lines 3, 5, 6: 'u' is -999, which counts as data"):
        assert rows_of(tmp_path, table(values)).values.tolist() == values


def test_the_file_may_declare_its_fill_value(tmp_path):
    content = table([*GOOD, -1, 3])
    assert rows_of(tmp_path, f"# NODATA_value: -1\n{content}").values.tolist() == [*GOOD, 3]
    assert rows_of(tmp_path, f"# missing values: 3\n{content}").skipped == 0


def test_a_fill_for_a_coordinate_leaves_the_row_out(tmp_path):
    with pytest.warns(UserWarning, match="'x' is -9999"):
        assert rows_of(tmp_path, table(GOOD) + "\n-9999,7").values.tolist() == GOOD


def flagged(heading, good, bad, filler=7.5):
    return table([*GOOD, filler], f"x,u,{heading}", [good] * 5 + [bad])


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [
        ("valid", 1, 0),
        ("is_valid", "TRUE", "FALSE"),
        ("Outlier", "no", "yes"),
        ("exclude", "", "x"),
    ],
)
def test_a_heading_may_say_which_rows_are_good(tmp_path, heading, good, bad):
    rows = rows_of(tmp_path, flagged(heading, good, bad))
    assert rows.values.tolist() == GOOD and "line 7" in rows.notes[0]


@pytest.mark.parametrize(
    "content",
    [
        flagged("mask", 0, 1),
        flagged("mask", 1, 0, filler=0),
        flagged("QC flag", 0, 4),
        flagged("u_flag", "", "E"),
        flagged("status", "OK", "bad"),
        flagged("sd", 0.1, -1),
    ],
)
def test_other_flags_are_followed_with_a_warning(tmp_path, content):
    with pytest.warns(UserWarning, match=r"left out 1 row.*line 7.*keep = \{\}"):
        assert rows_of(tmp_path, content, "u").values.tolist() == GOOD
    assert len(rows_of(tmp_path, content, "u", keep={}).values) == 6


def test_flags_of_unknown_meaning_need_the_key(tmp_path):
    with pytest.raises(InputError, match=r"'qc' holds 1, 4 .* keep = \{ qc = 1 \}"):
        rows_of(tmp_path, content := flagged("qc", 1, 4))
    rows = rows_of(tmp_path, content, keep={"QC": [1.0, 2]})
    assert (rows.values.tolist(), rows.skipped) == (GOOD, 1)
    with pytest.raises(InputError, match="keep: no row has 3 under 'qc', which holds 1, 4"):
        rows_of(tmp_path, content, keep={"qc": 3})


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (flagged("flag", 0, 1), "flag"),
        (table([0, 0, 0, 0, 0, 1], "x,flag"), None),
        (flagged("mask", 1, 1), None),
        (flagged("quality", 0.9, 0.4), "u"),
        (table([*GOOD, 7], "x,u,v,v_flag", range(6), [0] * 5 + [1]), "u"),
        (table([*GOOD, 7], "x,u,error", [0.1, -1, -0.2, -0.3, 0.2, 0.1]), "u"),
    ],
)
def test_columns_that_flag_nothing(tmp_path, content, name):
    assert len(rows_of(tmp_path, content, name).values) == 6


PROBES = "probe,x,y,u\nA,0,0,1\nB,1,0,2\nC,0,2,3\nD,1,2,6\n"


@pytest.mark.parametrize(
    "below",
    [
        "Mean,0.5,1,3\nSD,0.58,1.15,2.16\nMin,0,0,1\nMax,1,2,6",
        "Min,0,0,1\nMax,1,2,6",
        "count,4,4,4\nmean,0.5,1,3\n25%,0,0,1.75",
        "\nStatistics\nStd. Dev.:,,,2.16\nn,,,4",
        ",Average,,3",
    ],
)
def test_statistics_below_the_data_are_left_out(tmp_path, below):
    rows = rows_of(tmp_path, PROBES + below)
    assert rows.values.tolist() == [1, 2, 3, 6] and "left out the statistics" in rows.notes[0]


def test_statistics_may_follow_each_group_or_have_their_label_last(tmp_path):
    groups = PROBES.replace("C,", "Mean,0.5,0,1.5\nC,") + "Mean,0.5,2,4.5"
    last = "x,u,id\n0,1,p1\n1,2,p2\n2,3,p3\n5,6,p4\n2,3,mean\n1.2,1.2,Skewness"
    for content in (groups, last):
        assert rows_of(tmp_path, content).values.tolist() == [1, 2, 3, 6]


@pytest.mark.parametrize(
    "content",
    [
        PROBES + "N,0.5,2,4\nSE,1,0,2.5",
        PROBES + "Max,0.5,2,4\n25%,1,0,2.5",
        table(np.arange(6), "x,u,comment", ["fine"] * 5 + ["average"]),
        "kind,x,u\n" + "".join(f"mean,{k},{k}\n" for k in range(6)),
    ],
)
def test_a_probe_may_be_named_like_a_statistic(tmp_path, content):
    assert len(rows_of(tmp_path, content).values) == 6
