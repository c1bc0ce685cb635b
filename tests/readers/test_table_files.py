"""Tables as R, pandas, Excel, NumPy and netCDF save them."""

import netCDF4
import numpy as np
import openpyxl
import pytest

from ioc_fem.errors import InputError
from ioc_fem.readers.table import Options, read_points, read_rows
from tests.readers.test_table_rows import rows_of

pytestmark = pytest.mark.filterwarnings("error")

X, Y = np.array([0, 0.5, 2]), np.array([4.0, 3])
U = X + 10 * Y[:, None]
ROWS = [[x, y, x + 10 * y] for y in Y.tolist() for x in X.tolist()]


def assert_read(read, rows=ROWS):
    assert [*read.coordinates] == ["x", "y"]
    found = np.column_stack([*read.coordinates.values(), read.values])
    assert sorted(found.tolist()) == sorted(rows)


def text(header, form="{x},{y},{u}"):
    lines = (form.format(k=k, x=x, y=y, u=u) for k, (x, y, u) in enumerate(ROWS, 1))
    return "\n".join([header, *lines])


@pytest.mark.parametrize(
    ("header", "form", "name"),
    [
        ('"x" "y" "u"', '"{k}" {x} {y} {u}', None),
        ("x\ty\tu", "{k}0\t{x}\t{y}\t{u}", None),
        ('"x","y","u"', '"{k}",{x},{y},{u}', None),
        ("x,y,u", "{k},{x},{y},{u}", None),
        ("x,y,u", "probe{k},{x},{y},{u}", None),
        ('"","x","y","u"', '"{k}",{x},{y},{u}', None),
        ('"X","x","y","u"', "{k},{x},{y},{u}", None),
        ("     x    y     u", "{k}  {x}  {y}  {u}", None),
        (",Unnamed: 0,x,y,u", "{k},{k},{x},{y},{u}", None),
        (",,u,u\n,,mean,std\nx,y,,", "{x},{y},{u},0.5", "u mean"),
        (",x,y,u,u\n,,,mean,std", "{k},{x},{y},{u},0.5", "u mean"),
        ("x,y,velocity,\n,,u,v", "{x},{y},{u},0.5", "u"),
        ("Position,,Temperature\nx,y,", "{x},{y},{u}", "temperature"),
        ("x,y,u\nm,m,1", "{x},{y},{u}", "u"),
        ("id,x,y,u\n-,m,m,1/s\n,Smp,Smp,Avg", "{k},{x},{y},{u}", None),
        ("x_mm,y_mm,u", "{x},{y},{u}", None),
        ("lat,lon,u", "{y},{x},{u}", None),
        ("u,Longitude (°E),Latitude (°N)", "{u},{x},{y}", None),
        ("northing,easting,u", "{y},{x},{u}", None),
        ("lat,lon,x,y,u", "50,8,{x},{y},{u}", None),
    ],
)
def test_headers_and_row_labels(tmp_path, header, form, name):
    assert_read(rows_of(tmp_path, text(header, form), name))


def test_a_decimal_comma_is_not_taken_for_a_row_label(tmp_path):
    with pytest.raises(InputError, match="line 2 has 3 fields"):
        rows_of(tmp_path, "x,u\n1,2,5\n2,3,5\n3,4,5")


@pytest.mark.parametrize("header", ["x [m],y [cm],u", "x,y,u\nm,cm,K", "x_m,y_cm,u"])
def test_coordinates_in_different_units_need_a_factor_each(tmp_path, header):
    with pytest.raises(InputError, match=r"different units.*scale = \[1, 0.01\]"):
        rows_of(tmp_path, text(header), scale=2)
    rows = rows_of(tmp_path, text(header), scale=[1, 0.01])
    assert_read(rows, [[x, 0.01 * y, u] for x, y, u in ROWS])


@pytest.mark.parametrize("header", ["", "Run 7", "b,a,c", "x,y,u"])
def test_columns_name_what_the_file_does_not(tmp_path, header):
    assert_read(rows_of(tmp_path, text(header, "{y},{x},{u}"), columns=["y", "x", "u"]))


@pytest.mark.parametrize(
    ("header", "form"),
    [("", "{x} {y} {u}"), ("6\nscan", "{x}, {y}, {u}"), ("X Y Z", "{x} {y} {u}")],
)
def test_xyz_files_end_with_the_values(tmp_path, header, form):
    (path := tmp_path / "u.xyz").write_text(text(header, form))
    assert_read(read_rows(path))


def test_numpy_arrays(tmp_path):
    named = np.array([(u, y, x) for x, y, u in ROWS], [("T", "f4"), ("y", "f8"), ("x", "f8")])
    for array in (np.array(ROWS), np.transpose(ROWS), named):
        np.save(path := tmp_path / "u.npy", array)
        assert_read(read_rows(path))
    for array, cause in ((np.ones((6, 6)), "columns ="), (np.array([{}]), "pickled")):
        np.save(path, array)
        with pytest.raises(InputError, match=cause):
            read_rows(path)


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path := folder / "u.xlsx")
    return path


def test_the_sheet_with_a_table_is_found(tmp_path):
    data = [['Run "7",\nagain'], [], [None, "x", "y", "u"], *([None, *row] for row in ROWS)]
    path = workbook(tmp_path, Notes=[["by hand"]], Data=[*data, ["Mean", None, None, 3]])
    assert_read(rows := read_rows(path))
    assert rows.lines[0] == 4 and "sheet 'Data'" in rows.notes[0]


def test_one_of_several_sheets_is_chosen(tmp_path):
    path = workbook(tmp_path, Old=[["x", "u"], [1, "#DIV/0!"]], New=[["x", "y", "u"], *ROWS])
    assert_read(read_rows(path, sheet="new"))
    assert_read(read_rows(path, sheet=2))
    for sheet, cause in ((None, "'Old', 'New' with sheet"), ("Old", "row 2: 'u'"), (5, "no sheet")):
        with pytest.raises(InputError, match=cause):
            read_rows(path, sheet=sheet)


def dataset(folder, kind="NETCDF4", **variables):
    """Each variable is its dimensions, its values and perhaps its attributes."""
    with netCDF4.Dataset(path := folder / "u.nc", "w", format=kind) as file:
        for name, (dimensions, values, *attributes) in variables.items():
            for dimension, size in zip(dimensions.split(), np.shape(values), strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, size)
            own = file.createVariable(name, np.asarray(values).dtype, dimensions.split())
            own[:] = values
            own.setncatts(*attributes or [{}])
    return path


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize(
    "variables",
    [
        {"x": ("x", X), "y": ("y", Y), "u": ("y x", U)},
        {"lon": ("lon", X), "lat": ("lat", Y), "z": ("lon lat", U.T)},
        {"a": ("a", X, {"axis": "X"}), "b": ("b", Y, {"units": "degrees_north"}), "u": ("b a", U)},
        {"x": ("j i", X + 0 * U), "y": ("j i", Y[:, None] + 0 * U), "u": ("j i", U)},
        {name: ("n", own) for name, own in zip("xyT", np.transpose(ROWS), strict=True)},
        {"x": ("x", X), "y": ("y", Y), "z": ("z", [5.0]), "u": ("z y x", U[None])},
        {"x": ("x", X), "y": ("y", Y), "u": ("y x", (2 * U).astype("i2"), {"scale_factor": 0.5})},
    ],
    ids=["grid", "heights", "attributes", "curvilinear", "stations", "a level", "packed"],
)
def test_layouts_of_netcdf(tmp_path, kind, variables):
    assert_read(read_points(dataset(tmp_path, kind, **variables), Options()))


def test_steps_levels_and_fill_values_of_netcdf(tmp_path):
    grid = {"x": ("x", X), "y": ("y", Y), "time": ("time", [0.0, 5])}
    u = np.array([[0 * U, 0 * U], [2 * U, np.where(U == 32, -5, U)]])
    path = dataset(tmp_path, **grid, u=("time level y x", u, {"missing_value": -5.0}))
    assert_read(read := read_points(path, Options.given(keep={"level": 1})), ROWS[:-1])
    assert "at time 5" in read.notes[0]
    with pytest.warns(UserWarning, match="several values of 'level'"):
        assert not read_points(path, Options.given(time=0)).values.any()
    assert len(read_rows(path).values) == 23


def test_netcdf_variables_are_chosen_by_name(tmp_path):
    grid = {"x": ("x", X), "y": ("y", Y)}
    path = dataset(tmp_path, **grid, u=("y x", U), v=("y x", -U), s=("x", X + 1))
    assert_read(rows := read_rows(path, "U", "s"))
    assert rows.sigma.tolist() == [1, 1.5, 3] * 2
    with pytest.raises(InputError, match="one of 'u', 'v' with name"):
        read_rows(path)
    with pytest.raises(InputError, match="no variable gives the coordinates of 'u'"):
        read_rows(dataset(tmp_path, u=("j i", U)))


def test_a_file_that_is_cut_short_is_refused(tmp_path):
    np.save(tmp_path / "u.npy", ROWS)
    variables = {"x": ("x", np.arange(99.0)), "u": ("x", np.ones(99))}
    nc = dataset(tmp_path, "NETCDF3_CLASSIC", **variables)
    for path in (tmp_path / "u.npy", nc, workbook(tmp_path, Data=[["x", "u"], [0, 1]])):
        path.write_bytes(path.read_bytes()[:-20])
        with pytest.raises(InputError, match=path.name):
            read_rows(path)
