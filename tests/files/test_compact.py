"""An operator that offers only products is stored in as few numbers as give it back."""

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import ioc_fem
from ioc_fem.errors import InputError
from ioc_fem.model.assembly import discretise

CELLS = 300
X = np.linspace(0, 1, CELLS)
APART = np.abs(X - X[:, None])
KERNELS = {
    "smooth": (np.exp(-10 * APART**2), 0.15),
    "local": (1.0 * (APART < 0.01), 0.15),
    "full": (np.exp(-APART) + np.eye(CELLS), 0.6),
}


def solved(kernel):
    class Blur(ioc_fem.operators.Custom):
        states = "cells"

        def matrix(self, spaces):
            return aslinearoperator(kernel / CELLS)

    return ioc_fem.solve(
        ioc_fem.Problem(ioc_fem.shape("interval", CELLS), Blur(), alpha=1e-2, u_o="x")
    )


@pytest.mark.parametrize("name", KERNELS)
def test_nothing_is_lost(tmp_path, name):
    kernel, share = KERNELS[name]
    solved(kernel).save(tmp_path, plots=False)
    assert (tmp_path / "resolved/operator.npz").stat().st_size < share * 8 * CELLS**2
    stored, expected = ioc_fem.load_solution(tmp_path), kernel.T @ kernel / CELLS**2
    assert discretise(stored.problem).kktr.T.dense() == pytest.approx(
        expected, abs=1e-11 * expected.max()
    )
    assert ioc_fem.check(stored.problem, stored.u, stored.w, bound=False).stationarity.M


def test_it_can_be_left_out(tmp_path):
    (found := solved(KERNELS["full"][0])).save(tmp_path, plots=False, operator=False)
    assert (tmp_path / "resolved/operator.npz").stat().st_size < 80 * CELLS
    stored = ioc_fem.load_solution(tmp_path)
    assert np.array_equal(stored.w, found.w)
    with pytest.raises(InputError, match="left out"):
        ioc_fem.check(stored.problem, stored.u, stored.w)
