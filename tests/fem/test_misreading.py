"""Formulas that a user could mean otherwise, and tables of points with named columns."""

import warnings

import numpy as np
import pytest

import ioc_fem
from ioc_fem import InputError, Problem, shape
from ioc_fem.operators import Poisson

SQUARE = shape("rectangle", 4)
HALVES = {"W": "x < 0.5", "E": "x > 0.5"}


def warned(problem):
    with warnings.catch_warnings(record=True, action="always") as caught:
        ioc_fem.solve_lower(problem, 0)
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize(
    ("text", "count"),
    [
        ("~(x > 0.5) * 5", 1),
        ("2*~W + 1", 1),
        ("~x > 0.5", 1),
        ("(~(x > 0.5)) * 5", 0),
        ("5 * ~(x > 0.5)", 0),
        ("~W & ~(y > 0.5) | ~W^2", 0),
        ("not x > 0.5", 0),
    ],
)
def test_a_tilde_that_numpy_would_bind_tighter(text, count):
    found = warned(Problem(SQUARE, "poisson", alpha=1, u_o=text, regions=HALVES))
    assert [text.startswith("upper.u_o: ") and "NumPy" in text for text in found] == [True] * count


@pytest.mark.parametrize(
    ("data", "start"),
    [
        ({"u_o": "W + 3*E"}, "upper.u_o: in 'W + 3*E', the constant e hides"),
        ({"operator": Poisson(advection=[0, "e"])}, "operator.advection: "),
        ({"regions": HALVES | {"both": "W or E"}}, "mesh.regions.both: "),
        ({"boundaries": {"PI": "left"}, "u_o": "pi*x"}, ""),
        ({"boundaries": {"PI": "left", "wall": "top or PI"}}, "mesh.boundaries.wall: "),
        ({"parameters": {"w": 2}, "u_o": "w*x"}, "upper.u_o: in 'w*x', the parameter w hides"),
        ({"regions": {"Y": "x < 0.5"}, "u_o": "2*Y"}, "upper.u_o: in '2*Y', the coordinate y"),
        ({"regions": {"Y": "x < 0.5"}, "u_o": "2*y"}, ""),
        ({"u_o": "e*region('E') + 1e-3"}, ""),
    ],
)
def test_a_name_that_hides_a_group(data, start):
    data = {"operator": "poisson", "u_o": 0, "regions": HALVES} | data
    found = warned(Problem(SQUARE, alpha=1, **data))
    assert [text.startswith(start) for text in found] == [True] * bool(start)


@pytest.mark.parametrize("key", ["upper.u_o", "lower.u_b"])
def test_a_formula_of_a_file_that_the_constant_makes_a_number(key):
    keys = {"mesh.divisions": 4, "mesh.regions.E": "x > 0.5", key: "3*E"}
    (text,) = warned(ioc_fem.load("poisson", keys))
    assert text.startswith(f"{key}: in '3*E', the constant e")


class Frame:
    """What we need of a DataFrame."""

    def __init__(self, **columns):
        self._columns, self.columns = columns, np.array(list(columns), dtype=object)

    def __getitem__(self, name):
        return self._columns[name]

    def __array__(self, *_, **__):
        return np.column_stack(list(self._columns.values()))


def record_array(**columns):
    return np.rec.fromarrays(list(columns.values()), names=list(columns))


@pytest.mark.parametrize("table", [Frame, dict, record_array])
def test_points_are_read_by_the_names_of_their_columns(table):
    lower = ioc_fem.solve_lower(Problem(SQUARE, "poisson", alpha=1, u_o=0), "9*x*x*y")
    x, y = [0.2, 0.7], [0.6, 0.3]
    expected = lower.at("y", np.c_[x, y])
    for columns in ({"y": y, "x": x}, {"u": [5, 6], "X [m]": x, "Y [m]": y}):
        assert np.array_equal(lower.at("y", table(**columns)), expected)
    with pytest.warns(UserWarning, match="in this order"):
        assert np.array_equal(lower.at("y", table(a=x, b=y)), expected)
    with pytest.raises(InputError, match="one column named y"):
        lower.at("y", table(x=x, u=y))
