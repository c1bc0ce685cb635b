"""Comparisons whose sides are equal but for rounding, as x + y and 0.3 are along a slanted wall."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.readers.formula import Formula
from ioc_fem.readers.formula.steps import COMPARISONS, Function

ULPS = 8 * np.finfo(float).eps  # of the arithmetic on one side
# A point, and one and two steps from it along each axis.
_STEPS = np.vstack([np.zeros(3), np.eye(3), 2 * np.eye(3)])


def allowing_for_rounding(
    formula: Formula, points: Floats, rounding: Floats, inside: Mapping[str | int, Any]
) -> Floats:
    """The values at rows (x, y, z), each of which may be off by its `rounding`."""
    x, y, z = np.moveaxis(points + _STEPS[:, None] * rounding[:, None], 2, 0)
    substitutes = {test: _tolerant(name, test, x.shape) for name, test in COMPARISONS.items()}
    values = formula.run({"x": x, "y": y, "z": z}, inside, substitutes)
    return np.array(np.broadcast_to(values, x.shape)[0], dtype=float)


def _tolerant(name: str, test: Function, shape: tuple[int, ...]) -> Function:
    def compare(a: Any, b: Any) -> Any:
        a, b = np.broadcast_to(a, shape), np.broadcast_to(b, shape)
        exact, gap, size = test(a, b), a - b, np.abs(a[0]) + np.abs(b[0])
        # Between the two steps, so that a jump at the point itself is not taken for a slope.
        slack = np.nan_to_num(np.abs(gap[4:] - gap[1:4]), posinf=0).sum(axis=0)
        last_digits = np.isfinite(size) & (np.abs(gap[0]) <= ULPS * size)
        tied = last_digits | (np.abs(gap[0]) <= slack)
        if name not in ("==", "!=") and len(np.unique(exact[0, tied])) < 2:
            # Rounding did not decide, so a small margin is meant, as in x >= 1e-9.
            tied = last_digits & ("=" in name)
        return np.where(tied, test(0.0, 0.0), exact)

    return compare
