"""The functions that the sample files hold, and checks of a field that was read."""

import warnings

import numpy as np
from hypothesis import given, settings

from ioc_fem import InputError, read_field, shape
from ioc_fem.fem.quadrature import sample
from ioc_fem.fem.spaces import Spaces
from tests.readers.damage import damaged

LINEAR = "1 + 2*x + 3*y + 4*z"
QUADRATIC = f"({LINEAR})^2 - 9*x*y"
JUMP = f"{LINEAR} + 10*(x > 0.5)"
SQUARE = shape("rectangle", 6)


def assert_field(field, formula, mesh=SQUARE, error=1e-9):
    """Returns the cell means."""
    found, exact = (sample(f, Spaces(mesh), "u") for f in (field, formula))
    assert np.abs(found.values - exact.values).max() < error
    return found.means()


def assert_survives_damage(path, content):
    @settings(max_examples=10)
    @given(damaged(content))
    def check(spoilt):
        path.write_bytes(spoilt)
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            try:
                assert np.isfinite(read_field(path, SQUARE, "u").at_vertices(SQUARE)).all()
            except InputError as error:
                assert str(error).startswith(str(path))

    check()
