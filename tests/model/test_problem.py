from dataclasses import asdict, replace

import numpy as np
import pytest
import skfem

import ioc_fem
from ioc_fem.core.residuals import residuals
from ioc_fem.model.assembly import discretise
from ioc_fem.objectives import Huber
from ioc_fem.operators import Integral
from tests.core.unknowns import unknowns

GOOD = {"mesh": skfem.MeshTri().refined(2), "operator": Integral(), "alpha": 1e-3, "u_o": 1}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"alpha": 0}, "lower.alpha: must be positive"),
        ({"alpha": np.nan}, "lower.alpha: must be finite"),
        ({"alpha": "1"}, "lower.alpha: expected a number"),
        ({"beta": -1}, "upper.beta"),
        ({"u_o": None}, "upper.u_o"),
        ({"u_o": "1/(x - x)"}, "upper.u_o: must be finite"),
        ({"u_o": None, "objective": Huber(1, 1), "weight": 2}, "upper.weight"),
        ({"y_d": [1, 2]}, "lower.y_d"),
        ({"w_a": "x - 0.5"}, "upper.w_a: is 0.5 on the boundary.*infeasible"),
        ({"mesh": skfem.MeshTri()}, "no interior vertex"),
        ({"mesh": 3}, "mesh: expected"),
    ],
)
def test_bad_problems_name_the_key_and_the_cause(change, message):
    with pytest.raises(ioc_fem.InputError, match=message):
        ioc_fem.solve(ioc_fem.Problem(**GOOD | change))


@pytest.mark.parametrize(
    "options",
    [{"method": "ipopt"}, {"tolerance": 0}, {"time_limit": -1}, {"seed": -1}, {"start": 1}],
    ids=str,
)
def test_bad_options(options):
    with pytest.raises(ioc_fem.InputError, match=next(iter(options))):
        ioc_fem.solve(ioc_fem.Problem(**GOOD), **options)


def test_a_bound_that_vanishes_on_the_boundary_up_to_rounding():
    problem = ioc_fem.Problem(**GOOD, w_a="sin(pi*x)*sin(pi*y)")
    assert ioc_fem.solve(problem).w.max() >= 1


def test_the_objective_includes_what_cell_values_cannot_represent():
    kktr = discretise(ioc_fem.Problem(**GOOD | {"u_o": "x^2"})).kktr
    assert kktr.objective(0 * kktr.u_box.lower, 0 * kktr.prior.z) == pytest.approx(1 / 10)


def test_arrays_follow_the_problem_to_a_finer_mesh():
    problem = ioc_fem.Problem(**GOOD | {"u_o": GOOD["mesh"].p[0]}).refined(2)
    assert discretise(problem).kktr.c.terms[0].u_o == pytest.approx(problem.mesh.centroids[:, 0])


@pytest.mark.parametrize(
    ("field", "residual"),
    [
        ("u", "lower_level"),
        ("xi", "complementarity"),
        ("lam", "bound"),
        ("p", "stationarity_u"),
        ("w", "stationarity_w"),
        ("nu", "stationarity_xi"),
        ("mu", "m_stationarity"),
    ],
)
def test_an_error_in_any_field_shows_in_the_residuals(field, residual):
    solution = ioc_fem.solve(ioc_fem.load("saddle"))
    values = getattr(solution, field)
    edited = replace(solution, **{field: values + 1e-4 * np.abs(values).max()})
    assert asdict(residuals(discretise(solution.problem).kktr, unknowns(edited)))[residual] > 1e-6
