"""An argument of the wrong type is refused, and never read as something else."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from skfem.models import laplace

import ioc_fem
from ioc_fem import InputError
from ioc_fem.model.assembly import discretise
from ioc_fem.operators import Form, Heat, Integral, Matrix, Poisson, Traits
from tests.operators.cases import Doubled, Doubling, Scaling

MESH = ioc_fem.shape("rectangle", 4)
POINTS = [[0.25, 0.5], [0.5, 0.5]]


def discrete(operator, **data):
    return discretise(ioc_fem.Problem(MESH, operator, alpha=1, u_o=0, **data))


def holed(values):
    """With the first entry masked, and a filler that would pass for data."""
    values = np.ma.array(values, dtype=float)
    values[(0,) * values.ndim] = np.ma.masked
    return values


def changed(base, **members):
    return type("Mine", (base,), members)()


@pytest.mark.parametrize(
    "value", ["x < 1e-9", "false", "", 0, 0.1, None, [0, 1], np.ones(25, bool)]
)
def test_dirichlet_is_true_or_false(value):
    with pytest.raises(InputError, match=r"operator\.dirichlet: expected True"):
        Form(laplace, dirichlet=value)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Traits(smoothing="no"), "Traits.smoothing"),
        (lambda: Traits(average=2), "Traits.average"),
        (lambda: Form(laplace, traits={"smoothing": True}), "operator.traits: expected a Traits"),
        (lambda: Form(laplace, traits=Traits), "operator.traits: expected a Traits"),
        (lambda: changed(Scaling, traits="smoothing"), "operator.traits: expected a Traits"),
        (lambda: changed(Scaling, states=["cells"]), "Mine.states"),
        (lambda: changed(Doubling, tied_to_mesh=lambda self: False), "operator.tied_to_mesh"),
        (lambda: changed(Doubling, has_field_states="no"), "operator.has_field_states"),
        (lambda: Poisson(sensors=[True, False]), "list of points"),
        (lambda: Poisson(sensors=np.array(POINTS) + 1j), "list of points"),
        (lambda: Poisson(sensors="x < 0.5"), "list of points"),
        (lambda: Poisson(sensors=[[10**400, 0]]), "list of points"),
        (lambda: Poisson(sensors=holed(POINTS)), "operator.sensors: .*masked"),
        (lambda: Poisson(sensors=list(holed(POINTS))), "operator.sensors: .*masked"),
        (lambda: Poisson(advection=holed([1, 1])), "operator.advection.*masked"),
        (lambda: Poisson(diffusion=holed(np.ones(32))), "operator.diffusion: .*masked"),
        (lambda: Integral(holed(np.ones((2, 32)))), "operator.weight.*masked"),
        (lambda: Integral([1.0] * 32), "32 measurements; give one field's values as a NumPy"),
        (lambda: Matrix(holed(np.ones((2, 32)))), "the matrix: .*masked"),
        (lambda: list(holed(np.ones((2, 32)))), "the matrix: .*masked"),
        (lambda: changed(Scaling, matrix=lambda *_: holed(np.eye(32))), "Mine.matrix: .*masked"),
    ],
)
def test_wrong_types_are_refused(build, message):
    with pytest.raises(InputError, match=message):
        discrete(build())


def test_a_subclass_that_returns_masked_values_is_refused(monkeypatch):
    monkeypatch.setattr(Doubled, "apply", lambda self, u: holed(2 * u))
    with pytest.raises(InputError, match="masked"):
        discrete(Doubling())


@pytest.mark.parametrize(
    ("y_d", "message"), [(holed([-9999, 1]), "masked"), (np.array([1j, 1]), "list of 2")]
)
def test_a_list_for_y_d_holds_real_numbers(y_d, message):
    with pytest.raises(InputError, match=f"lower.y_d: .*{message}"):
        discrete(Poisson(sensors=POINTS), y_d=y_d)


def test_other_spellings_of_sound_values_give_the_same_operator():
    expected = discrete(Heat(0.5, 2, sensors=POINTS), y_d=[1, 2]).kktr.t
    spelt = Heat(Fraction(1, 2), 2.0, sensors=np.ma.array(POINTS))
    np.testing.assert_array_equal(discrete(spelt, y_d=np.ma.array([1, 2])).kktr.t, expected)
    assert Form(laplace, dirichlet=np.True_, traits=Traits(np.True_)).traits.smoothing is True


def test_a_constant_y_d_survives_a_change_to_sensors():
    problem = ioc_fem.Problem(MESH, Poisson(), alpha=1, u_o=0, y_d=2)
    found = discretise(replace(problem, operator=Poisson(sensors=POINTS))).kktr.t
    np.testing.assert_array_equal(found, discrete(Poisson(sensors=POINTS), y_d=[2, 2]).kktr.t)
