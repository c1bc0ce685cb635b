"""Upper bounds, missing bounds and observed states, in problem files and result folders."""

import numpy as np
import pytest
from skfem.models import laplace

import ioc_fem
from ioc_fem import InputError
from ioc_fem.model.assembly import discretise
from ioc_fem.operators import Form, Poisson
from ioc_fem.readers.mesh_file import read_mesh

SMALL = {"mesh.divisions": 4}
BOUNDS = ("lower.u_a", "lower.u_b", "upper.w_a", "upper.w_b")
HEATED = {"boundary": {"left": {"dirichlet": "y"}, "top": {"robin": 2}}, "source": 1}


@pytest.mark.parametrize("key", BOUNDS)
@pytest.mark.parametrize("word", ["none", "None", "{}inf", "{}2*∞", np.inf])
def test_each_bound_may_be_missing(key, word):
    sign = "-" if key.endswith("a") else ""
    value = word.format(sign) if isinstance(word, str) else float(f"{sign}inf")
    assert getattr(ioc_fem.load("poisson", {key: value}), key[-3:]) is None


def test_removing_u_a_brings_its_default_back():
    assert ioc_fem.load("poisson", {"lower.u_a": None}).u_a.value == 0


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"lower.u_b": "-inf"}, 'lower.u_b.*is -inf, .* below; for no bound write "none" or inf'),
        ({"upper.w_a": np.inf}, 'upper.w_a.*is inf, .* above; for no bound write "none" or -inf'),
        ({"upper.u_o": None}, "upper.u_o.*is missing; .* y_o"),
        ({"upper.zeta": "inf"}, "upper.zeta.*must be finite"),
        ({"upper.y_o": [1, 2]}, "upper.y_o.*got a list"),
        (
            {"upper.y_o": [1, 2], "operator.sensors": [[1, 1]], "lower.y_d": 0},
            "upper.y_o.*list of 1",
        ),
    ],
)
def test_bad_values(overrides, message):
    with pytest.raises(InputError, match=message):
        discretise(ioc_fem.load("poisson", SMALL | overrides))


@pytest.mark.parametrize(
    ("operator", "y_o"),
    [
        (Poisson(**HEATED), lambda x, y: x * y),
        (Poisson(sensors=[[0.2, 0.5], [0, 0.5]], **HEATED), np.array([0.4, 0.1])),
        (Form(laplace, **HEATED), "x*y"),
        (Form(laplace, sensors=[[0.2, 0.5]], **HEATED), 0.4),
        (np.ones((1, 32)) / 32, [0.4]),
    ],
    ids=["function", "sensors", "form", "form-sensors", "matrix"],
)
def test_they_are_stored_with_a_result(tmp_path, operator, y_o):
    problem = ioc_fem.Problem(
        ioc_fem.shape("rectangle", 4),
        operator,
        alpha=0.1,
        beta=0.01,
        y_d=2,
        u_a=None,
        u_b=lambda x, y: np.where(x < 0.5, 0.05, np.inf),
        w_a="where(cold, -0.05, -inf)",
        w_b=0.3,
        y_o=y_o,
        gamma=30,
        regions={"cold": "x > 0.5"},
    )
    solution = ioc_fem.solve(problem)
    solution.save(tmp_path, plots=False)
    file, verdict = read_mesh(tmp_path / "solution.vtu"), solution.verdict
    assert (file.cell_data["at_upper"] == verdict.at_upper).all() and verdict.at_upper.any()
    assert (file.point_data["contact_upper"] == verdict.contact_upper).all()
    u = np.random.default_rng(0).random(32)
    for again in (
        ioc_fem.load_solution(tmp_path).problem,
        ioc_fem.load(tmp_path / "resolved.toml"),
    ):
        assert again.u_a is None and again.u_o is None
        own, other = discretise(again).kktr, discretise(problem).kktr
        assert own.c.value(u) == pytest.approx(other.c.value(u), rel=1e-11)
        for box in ("u_box", "w_box"):
            assert (getattr(own, box).lower == getattr(other, box).lower).all()
            assert (getattr(own, box).upper == getattr(other, box).upper).all()
        assert ioc_fem.solve(again).objective == pytest.approx(solution.objective, rel=1e-8)
