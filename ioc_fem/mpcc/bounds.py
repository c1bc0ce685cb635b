"""Bounds on x, on g and on H, as a user states them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ioc_fem.arrays import Floats
from ioc_fem.errors import InputError
from ioc_fem.mpcc.inputs import real

_INFINITE = 1e20  # as modelling languages write it
_DEFAULTS = {"x": (-np.inf, np.inf), "g": (-np.inf, 0.0), "H": (0.0, np.inf)}

Given = tuple[ArrayLike | None, ArrayLike | None]
Interval = tuple[Floats, Floats]


@dataclass(frozen=True)
class Bounds:
    """The lower and the upper bounds of x, g and H. G complements those of H."""

    x: Interval
    g: Interval
    H: Interval

    @staticmethod
    def of(n: int, r: int, t: int, x: Given, g: Given, H: Given) -> "Bounds | None":
        """Checked and filled in from the defaults; None if none is given."""
        if all(bound is None for bound in (*x, *g, *H)):
            return None
        if g[0] is not None and g[1] is None:
            raise InputError("needed beside lbg: 0 keeps g <= 0, and inf drops it", key="ubg")
        return Bounds(_interval(x, n, "x"), _interval(g, r, "g"), _interval(H, t, "H"))

    def violations(self, x: Floats, g: Floats, G: Floats, H: Floats) -> list[Floats]:
        """Positive where a bound or a pair is violated."""
        pairs = np.minimum(np.maximum(G, H - self.H[1]), H - self.H[0])
        return [self.x[0] - x, x - self.x[1], self.g[0] - g, g - self.g[1], abs(pairs)]


def inside(x: Floats, low: Floats, high: Floats) -> Floats:
    """A point near x with some room to each bound."""
    nearest = np.maximum(1, np.minimum(abs(low), abs(high)))
    room = np.nan_to_num(0.1 * np.clip(high - low, 0, nearest), posinf=0)
    return np.minimum(np.maximum(x, low + room), high - room)


def _interval(given: Given, size: int, name: str) -> Interval:
    ends = []
    for key, bound, default in zip((f"lb{name}", f"ub{name}"), given, _DEFAULTS[name], strict=True):
        values = real(default if bound is None else bound, key).ravel()
        if values.size not in (1, size):
            raise InputError(f"expected one number or {size}, found {values.size}", key=key)
        if np.isnan(values).any():
            cause = f"entry {np.argmax(np.isnan(values))} is not a number; no bound is -inf or inf"
            raise InputError(cause, key=key)
        values = np.where(abs(values) < _INFINITE, values, np.copysign(np.inf, values))
        ends.append(np.full(size, values))
    low, high = ends
    for i in np.flatnonzero((low > high) | (low == np.inf) | (high == -np.inf)):
        cause = f"entry {i} leaves no room: {low[i]:g} <= {name} <= {high[i]:g}"
        raise InputError(cause, key=f"lb{name}, ub{name}")
    return low, high
