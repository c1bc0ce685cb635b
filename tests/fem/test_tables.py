"""Tables as fields on a mesh: gaps, masks, steps and units."""

import numpy as np
import pytest

import ioc_fem
from ioc_fem import InputError, read_field

pytestmark = pytest.mark.filterwarnings("error")

SQUARE = ioc_fem.shape("rectangle", 5)


def linear(x, y):
    return 1 + 2 * x + 3 * y


def saved(folder, header, row, low=0.0, high=1.0, count=5):
    axis = np.linspace(low, high, count).tolist()
    lines = [header, *(row(x, y) for y in axis for x in axis)]
    (path := folder / "u.csv").write_text("\n".join(lines))
    return path


def assert_linear(field, mesh, factor=1):
    assert field.at_vertices(mesh) == pytest.approx(factor * linear(*mesh.points.T))


@pytest.mark.parametrize("gap", ["NaN", "", "inf"])
@pytest.mark.parametrize(
    ("shape", "outside"),
    [
        ("disk", lambda x, y: np.hypot(x, y) > 1.001),
        ("l-shape", lambda x, y: max(x, y, -x, -y) > 1),
    ],
)
def test_gaps_outside_the_domain_are_ignored(tmp_path, shape, outside, gap):
    def row(x, y):
        return f"{x},{y},{gap if outside(x, y) else linear(x, y)}"

    mesh = ioc_fem.shape(shape, 4)
    assert_linear(read_field(saved(tmp_path, "x,y,u", row, -1.2, 1.2, 17), mesh), mesh)


def test_gaps_inside_the_domain_are_named_by_their_lines(tmp_path):
    def row(x, y):
        return f"{x},{y},{'NaN' if x > 1 or (x, y) == (0.5, 0.5) else 1}"

    with pytest.raises(InputError, match=r"u\.csv: line 18: 'u' has no value\. The domain"):
        read_field(saved(tmp_path, "x,y,u", row, 0, 1.5, 7), SQUARE)


def test_a_table_of_gaps_is_refused(tmp_path):
    with pytest.raises(InputError, match="no row has a value"):
        read_field(saved(tmp_path, "x,y,u", lambda x, y: f"{x},{y},NaN", 1.01, 2), SQUARE)


def probed(folder, reach):
    """As ParaView saves a resampled field, with 0 where it found no cell."""

    def row(x, y):
        return f"{linear(x, y)},1,{x},{y},0" if x <= reach else f"0,0,{x},{y},0"

    header = '"u","vtkValidPointMask","Points:0","Points:1","Points:2"'
    return saved(folder, header, row, 0, 1.2, 5)


def test_paraviews_filler_is_no_data(tmp_path):
    assert_linear(read_field(probed(tmp_path, 1), SQUARE), SQUARE)
    with pytest.raises(InputError, match="line 5: vtkValidPointMask is 0"):
        read_field(probed(tmp_path, 0.8), SQUARE, "u")


def test_a_step_is_chosen_and_noted_and_the_gaps_of_others_do_not_count(tmp_path):
    def rows(x, y):
        return f"0,{x},{y},NaN\n1,{x},{y},{linear(x, y)}\n2,{x},{y},{2 * linear(x, y)}"

    path = saved(tmp_path, "time,x,y,u", rows)
    for choice, time in (({}, 2), ({"time": 1}, 1), ({"step": 1}, 1)):
        assert_linear(field := read_field(path, SQUARE, **choice), SQUARE, time)
        assert f"u.csv: step {time} at time {time}" in field.notes[0]
    with pytest.raises(InputError, match="line 2: 'u' has no value"):
        read_field(path, SQUARE, step=0)


def test_millimetres_need_a_scale(tmp_path):
    path = saved(tmp_path, "x,y,u", lambda x, y: f"{1000 * x},{1000 * y},{linear(x, y)}")
    assert_linear(read_field(path, SQUARE, scale=1e-3), SQUARE)
    with pytest.warns(UserWarning, match="scale"):
        read_field(path, SQUARE)
