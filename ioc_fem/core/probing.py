"""A control of size 1 that shows how strongly a linear map answers."""

from collections.abc import Callable

import numpy as np

from ioc_fem.arrays import Floats

CANCELLED = 10.0  # a constant that is answered so many times more weakly says nothing


def typical(size: int, times: Callable[[Floats], Floats]) -> Floats:
    """A constant, unless the symmetric map cancels that, as the pressure of an enclosed flow does.

    Then it is ±1, with the signs of the answer to random ones.
    """
    ones = np.ones(size)
    signs = np.sign(times(np.random.default_rng(0).choice([-1.0, 1.0], size)))
    weak = CANCELLED * np.abs(times(ones)).sum() < np.abs(times(signs)).sum()
    return np.asarray(signs) if weak else ones
