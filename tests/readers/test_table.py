import numpy as np
import pytest
from hypothesis import given, settings

from ioc_fem.errors import InputError
from ioc_fem.readers.table import Options, read_points
from tests.readers.damage import damaged

CLEAN = "x,y,u\n0,0.5,-1.25\n1,0,2000\n0.125,1,3e-05\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
VARIANTS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": ("Température\n" + CLEAN.replace("u", "u (°C)")).encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "capitals and units": CLEAN.replace("x,y,u", "X [m], Y (m) ,U"),
    "quoted": '"' + CLEAN.strip().replace(",", '","').replace("\n", '"\n"') + '"',
    "quoted decimal commas": '"' + GERMAN.strip().replace(";", '","').replace("\n", '"\n"') + '"',
    "semicolons": GERMAN,
    "separator line": "sep=;\n" + GERMAN,
    "tabs": GERMAN.replace(";", "\t"),
    "spaces": CLEAN.replace(",", "   ").replace("\n", " \n "),
    "title": "Run 7, x against y\n2024-01-02\n\n" + CLEAN,
    "empty rows and columns": CLEAN.replace("\n", ",,\n\n,,,,\n"),
    "units line": CLEAN.replace("u\n", "u\nm,[m],[1]\n"),
    "a column of words": CLEAN.replace("\n", ",fine\n"),
    "NumPy": "# " + CLEAN + "# the end\n",
    "Unicode minus": CLEAN.replace("-", "−"),
    "thousands": CLEAN.replace("2000", "2\u202f000"),
    "quoted thousands": CLEAN.replace("2000", '"2,000.00"'),
    "Fortran": "   x   y   u\n 0.0D+00 0.5D+00 -0.125+001\n 1.0 0.0 0.2D+04\n 0.125 1.0 3.0-005\n",
    "Fluent": "nodenumber, x-coordinate, y-coordinate, u\n1,0,.5,-1.25\n2,1,0,2e3\n3,.125,1,3e-5\n",
    "a quoted comment": CLEAN.replace("x,y,u", '"% x","y","u"'),
    "totals": "probe,x,y,u\na,0,0.5,-1.25\nb,1,0,2000\nc,0.125,1,3e-05\nTotal,1.125,1.5,1998.75\n",
    "pandas": ",u,y,x\n0,-1.25,0.5,0\n1,2000,0,1\n2,3e-05,1,0.125\n",
    "ParaView": CLEAN.replace("x,y", '"Points:0","Points:1"'),
}


def read(folder, content, name=None, **keys):
    path = folder / "u.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_points(path, Options.given(name, **keys))


def listed(table):
    return {axis: x.tolist() for axis, x in table.coordinates.items()}, table.values.tolist()


@pytest.mark.parametrize("variant", VARIANTS)
def test_variants_give_the_same_numbers(tmp_path, variant):
    table = read(tmp_path, VARIANTS[variant])
    assert listed(table) == ({"x": [0, 1, 0.125], "y": [0.5, 0, 1]}, [-1.25, 2000, 3e-5])
    assert not any("step" in note for note in table.notes)


def test_a_name_picks_the_column(tmp_path):
    content = "sensor,x,u [K],y,t,T (K)\nleft,0,1,2,3,4\n"
    for name, value in {"U": 1, "u[K]": 1, "t": 3, "T": 4}.items():
        assert read(tmp_path, content, name).values.tolist() == [value]
    assert listed(read(tmp_path, content, "y")) == ({"x": [0]}, [2])


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        ("1.0-100;-0.25+101;.5-300", [1e-100, -0.25e101, 0.5e-300]),
        ("1.0D+02;1.d0;2.5Q-1", [100, 1, 0.25]),
        ("1,0-100;1,0D+02", [1e-100, 100]),
        ("1,367.08;2,000;-12.5;999", [1367.08, 2000, -12.5, 999]),
        ("1.367,08;2.000;−12,5;999", [1367.08, 2000, -12.5, 999]),
        ("750;1,000;0.5", [750, 1000, 0.5]),
        ("750;1.000;0,5", [750, 1000, 0.5]),
        ("1,234,567;1,367", [1234567, 1367]),
        ("1.234.567;1.367", [1234567, 1367]),
        ("12,34,567.5;1", [1234567.5, 1]),
        ("1'367.08;1 367.08", [1367.08, 1367.08]),
        ("1.367;2.000;3", [1.367, 2, 3]),
        ("0,125;1,367", [0.125, 1.367]),
    ],
)
@pytest.mark.parametrize("delimiter", [",", ";", "\t", " "])
def test_spellings_of_numbers(tmp_path, cells, values, delimiter):
    rows = [f'{x}{delimiter}"{cell}"' for x, cell in enumerate(cells.split(";"))]
    assert read(tmp_path, "\n".join([f"x{delimiter}u", *rows])).values.tolist() == values


@pytest.mark.parametrize("heading", ["vtkValidPointMask", "VTK_VALID_POINT_MASK"])
@pytest.mark.parametrize(("valid", "invalid"), [("1", "0"), ("1.0", "0.0"), ("TRUE", "FALSE")])
def test_paraviews_mask_marks_gaps(tmp_path, heading, valid, invalid):
    table = read(tmp_path, f"u,{heading},arc_length,Points_0\n0,{valid},0,0\n0,{invalid},1,1\n")
    assert np.isnan(table.values).tolist() == [False, True]


def test_what_a_sensor_missed_is_a_gap(tmp_path):
    gaps = ["", "NaN", "-nan(ind)", "1.#QNAN", "#N/A", "-Inf"]
    table = read(tmp_path, "x,u\n9,1.5\n" + "".join(f"{x},{g}\n" for x, g in enumerate(gaps)))
    assert np.isnan(table.values).tolist() == [False] + [True] * len(gaps)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("0,0,1\n1,0,2\n", "no header"),
        ("x,y,u\n", "no rows"),
        ("x,y,u,v\n0,0,1,2\n", "several columns .* one of 'u', 'v' with name ="),
        ("x,y,u,u\n0,0,1,2\n", "several columns"),
        ('x,u,v,note\n0,"1,367.08",2,a\n1,broken,3,b\n', "one of 'u', 'v' with"),
        ("x,y\n0,1\n", "no column besides"),
        ("x,X,u\n0,0,1\n", "each coordinate needs one column"),
        ("x,y,u\n0,5,0,1\n", "line 2 has 4 fields.*semicolons"),
        ("x,y,u\n0,0,1\n1,0\n", "line 3 has 2 fields"),
        ("x;y;u\n0.5;0;1\n0;1;1,5\n", "line 3: the comma in '1,5'"),
        ("x\ty\tu\n0\t0\t1,234\n", "decimals or thousands"),
        ('x,u\n0.5,"1,367"\n', "decimals or thousands"),
        ("x;u\n0.5;1.234,5\n", "line 2: the point in '0.5'"),
        ("x;u\n0;1,234.5\n1;1,5\n", "line 3: the comma in '1,5'"),
        ("x;u\n0;1,234.5\n1;1.234,5\n", "line 3: the comma in '1.234,5'"),
        ("x;u\n750;1\n1.000;2\n", "line 3: the point in '1.000'"),
        ("x;u\n750;1\n1,000;2\n", "line 3: the comma in '1,000'"),
        ("x,u\n0,1-100\n1,1.5-2.5\n2,1.0-10\n", "line 2: .*line 3: .*line 4: 'u' is '1.0-10'"),
        ("x,y,u\n0,0,***\n\n0,one,inf\n", r"line 2: 'u' is '\*\*\*'.*line 4: 'y' is 'one'"),
        ("x,u,vtkValidPointMask\n0,1,\n", "line 2: 'vtkValidPointMask' has no value"),
        ("x,y,u\n#N/A,0,1\n", "line 2: 'x' has no value"),
        (b"PK\x03\x04\0\0", "workbook"),
    ],
)
def test_what_is_ambiguous_or_missing_is_named(tmp_path, content, cause):
    with pytest.raises(InputError, match=rf"u\.csv: .*{cause}"):
        read(tmp_path, content)


@settings(max_examples=150)
@given(damaged(CLEAN.encode()) | damaged(GERMAN.encode()))
def test_damage_gives_finite_coordinates_or_an_input_error(tmp_path_factory, content):
    try:
        table = read(tmp_path_factory.getbasetemp(), content)
    except InputError as error:
        assert "u.csv" in str(error)
    else:
        assert np.isfinite([*table.coordinates.values()]).all() and not np.isinf(table.values).any()
