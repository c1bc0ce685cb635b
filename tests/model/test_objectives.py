import numpy as np
import pytest
from scipy.integrate import quad

import ioc_fem
from ioc_fem.core.constraints import Box
from ioc_fem.errors import InputError
from ioc_fem.fem.spaces import Spaces
from ioc_fem.model.assembly import discretise
from ioc_fem.model.objective import check_derivatives
from ioc_fem.model.observations.control import tracking
from ioc_fem.objectives import Huber, Smooth
from ioc_fem.operators import Integral, Poisson

MESH = ioc_fem.shape("rectangle", 12)
SPACES, CELLS = Spaces(MESH), len(MESH.cells)
U_O = "8*(x - 0.3) + y"
DATA = 8 * (MESH.centroids[:, 0] - 0.3) + MESH.centroids[:, 1]


def problem(operator=None, **data):
    return ioc_fem.Problem(MESH, operator or Poisson(), **{"alpha": 0.01, "beta": 1e-3, **data})


def quartic(**changed):
    functions = {
        "value": lambda u, spaces: spaces.m @ (u - 1) ** 4 / 4,
        "gradient": lambda u, spaces: (u - 1) ** 3,
        "hessian": lambda u, v, spaces: 3 * (u - 1) ** 2 * v,
    }
    return Smooth(**{**functions, **changed})


def test_weighted_tracking_is_the_exact_integral():
    c = tracking("x + y", "x*x", SPACES)
    assert c.value(np.full(CELLS, 2.0)) == pytest.approx(41 / 360, rel=1e-12)


def test_what_is_observed_outside_the_region_does_not_matter():
    region = MESH.centroids[:, 0] > 0.5
    a, b = (
        ioc_fem.solve(problem(u_o=np.where(region, DATA, other), weight=region)) for other in (0, 9)
    )
    assert a.status == "converged" and a.u.max() > 1
    assert a.u == pytest.approx(b.u)


def test_beta_weighs_the_regularisation_against_the_rest():
    a = ioc_fem.solve(problem(u_o=U_O, zeta=0.1))
    b = ioc_fem.solve(problem(u_o=U_O, zeta=0.5, beta=5e-3, weight=5))
    assert b.objective == pytest.approx(5 * a.objective, rel=1e-6)


def test_huber_is_its_integral():
    c = Huber("3*x", delta=0.5, weight="1 + x").discretise(SPACES)
    exact = quad(lambda x: (1 + x) * (np.hypot(1, 2 * (1 - 3 * x)) - 1) / 4, 0, 1)[0]
    assert c.value(np.ones(CELLS)) == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("u_o", [U_O, DATA], ids=["formula", "cells"])
def test_the_derivatives_of_the_shipped_objectives(u_o):
    u, v = np.random.default_rng(0).standard_normal((2, CELLS))
    c = Huber(u_o, 0.3, "x").discretise(SPACES)
    slope, curvature = SPACES.m @ (c.gradient(u) * v), SPACES.m @ (c.hessian(u, v) * v)
    rest = [
        c.value(u + h * v) - c.value(u) - h * slope - h * h / 2 * curvature for h in (2e-3, 1e-3)
    ]
    assert np.log2(rest[0] / rest[1]) == pytest.approx(3, abs=0.1)
    for objective in (c, tracking(u_o, "x", SPACES)):
        check_derivatives(objective, SPACES.m, Box(u))


def test_huber_with_a_large_delta_is_least_squares():
    a = ioc_fem.solve(problem(objective=Huber(U_O, 1e6)))
    assert a.objective == pytest.approx(ioc_fem.solve(problem(u_o=U_O)).objective, rel=1e-6)


def test_huber_shrugs_off_outliers():
    u = ioc_fem.solve_lower(problem(u_o=0), "sin(pi*x)*sin(2*pi*y)").u
    observed = u + 20 * (np.random.default_rng(0).random(CELLS) < 0.05)
    robust = ioc_fem.solve(problem(objective=Huber(observed, 0.1), beta=1e-4))
    plain = ioc_fem.solve(problem(u_o=observed, beta=1e-4))
    assert robust.status == "converged" and robust.stationarity.M
    assert SPACES.cell_norm(robust.u - u) < 0.05 * SPACES.cell_norm(plain.u - u)


def test_arrays_in_an_objective_follow_refinement():
    coarse = problem(objective=Huber(DATA, weight=DATA**2))
    fine = discretise(coarse.refined()).kktr.c.value(np.zeros(4 * CELLS))
    assert fine == pytest.approx(discretise(coarse).kktr.c.value(np.zeros(CELLS)))


USERS = {
    "quartic": quartic(),
    "linear": Smooth(lambda u, s: -s.m @ u, lambda u, s: 0 * u - 1, lambda u, v, s: 0 * v),
    "not convex": Smooth(
        lambda u, s: s.m @ np.log1p((u - DATA) ** 2) / 2,
        lambda u, s: (u - DATA) / (1 + (u - DATA) ** 2),
        lambda u, v, s: (1 - (u - DATA) ** 2) / (1 + (u - DATA) ** 2) ** 2 * v,
    ),
    "not local": Smooth(
        lambda u, s: (s.m @ u - 1) ** 2 / 2,
        lambda u, s: np.full_like(u, s.m @ u - 1),
        lambda u, v, s: np.full_like(u, s.m @ v),
    ),
    "exponential": Smooth(
        lambda u, s: s.m @ (np.exp(u) - 5 * u),
        lambda u, s: np.exp(u) - 5,
        lambda u, v, s: np.exp(u) * v,
    ),
}


@pytest.mark.parametrize("operator", [Poisson(), Integral("x")], ids=["poisson", "integral"])
@pytest.mark.parametrize("objective", USERS.values(), ids=USERS)
def test_a_users_objective_is_minimised(objective, operator):
    given = problem(operator, objective=objective, y_d=0.2, zeta="0.5 - x", beta=0.01)
    solution = ioc_fem.solve(given)
    assert solution.status == "converged" and solution.stationarity.M
    kktr, random = discretise(given).kktr, np.random.default_rng(0)
    for _ in range(3):  # no nearby w does better, with its own lower-level solution
        w = solution.w[SPACES.interior] + 1e-3 * random.standard_normal(len(SPACES.interior))
        u = ioc_fem.solve_lower(given, SPACES.extend(w)).u
        assert kktr.objective(u, w) > solution.objective


@pytest.mark.parametrize("offset", [0, 1e9])
@pytest.mark.parametrize("scale", [1e-4, 1, 1e4])
def test_right_derivatives_pass_at_any_scale(scale, offset):
    c = Smooth(
        lambda u, s: s.m @ np.hypot(1, u / scale) + offset,
        lambda u, s: u / scale**2 / np.hypot(1, u / scale),
        lambda u, v, s: v / scale**2 / np.hypot(1, u / scale) ** 3,
    )
    assert discretise(problem(objective=c)).kktr.c.value(np.zeros(CELLS)) == pytest.approx(
        1 + offset
    )


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"gradient": lambda u, s: 1.001 * (u - 1) ** 3}, "gradient fails the derivative test"),
        ({"gradient": lambda u, s: 0 * u}, "gradient fails the derivative test"),
        ({"gradient": lambda u, s: s.m * (u - 1) ** 3}, "gradient .* divide it by the cell"),
        ({"hessian": lambda u, v, s: v}, "hessian fails the derivative test"),
        ({"hessian": lambda u, v, s: s.m * 3 * (u - 1) ** 2 * v}, "hessian .* divide it by"),
        ({"gradient": lambda u, s: u[1:]}, "gradient returned the shape"),
        ({"value": lambda u, s: np.nan}, "value returned values that are not finite"),
        ({"value": lambda u: 0}, "value failed with TypeError"),
    ],
)
def test_wrong_derivatives_get_a_clear_error(changed, message):
    with pytest.raises(InputError, match="objective: " + message):
        ioc_fem.solve(problem(objective=quartic(**changed)))


def test_bad_objective_data_is_named():
    with pytest.raises(InputError, match=r"objective\.delta: must be positive"):
        Huber(1, delta=0)
    with pytest.raises(InputError, match=r"upper\.weight: must be 0 or more"):
        discretise(problem(objective=Huber(1, weight="x - 0.5")))
