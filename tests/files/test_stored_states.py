"""A stored operator has y_d and y_o built in, and a 0 in their place is not taken for them."""

from dataclasses import replace

import pytest
from skfem.models.poisson import laplace

import ioc_fem
from ioc_fem import InputError, Problem, shape
from ioc_fem.operators import Form


def stored(folder, **data):
    problem = Problem(shape("rectangle", 4), Form(laplace, source=1), alpha=0.01, u_o="x", **data)
    ioc_fem.solve(problem).save(folder, plots=False)
    return problem, ioc_fem.load(folder / "resolved.toml")


@pytest.mark.parametrize("key", ["lower.y_d", "upper.y_o"])
def test_zero_is_refused_like_any_other_value(tmp_path, key):
    first, loaded = stored(tmp_path, y_d=1, y_o=1)
    u = ioc_fem.solve_lower(replace(loaded, alpha=1), 0).u
    assert u == pytest.approx(ioc_fem.solve_lower(replace(first, alpha=1), 0).u)
    replaced = replace(loaded, **{key.partition(".")[2]: 0})
    for changed in (replaced, ioc_fem.load(tmp_path / "resolved.toml", {key: 0.0})):
        with pytest.raises(InputError, match=f"{key}: .* built in"):
            ioc_fem.solve_lower(changed, 0)


def test_zero_is_taken_where_it_was_zero(tmp_path):
    first, loaded = stored(tmp_path)
    u = ioc_fem.solve_lower(replace(loaded, y_d=0), 1).u
    assert u == pytest.approx(ioc_fem.solve_lower(first, 1).u)
