"""Fill values: numbers such as −9999 that stand in for a reading."""

import re

import numpy as np

from ioc_fem.arrays import Floats, Mask

_NINES = [10.0**n - 1 + tail for n in range(2, 10) for tail in (0, 0.9, 0.99, 0.999, 0.9999)]
# Well logs, weather archives, and the ends of the integer types.
_OTHERS = [-999.25, -8888, -7777, -6999, -32768, -32767, 32767, 65535, 2**31 - 1, -(2**31)]
_USUAL = np.array([*_NINES, *(-own for own in _NINES), *_OTHERS])
# From here on to the end of single precision many are in use: 1e20, 9.97e36, 3.4e38.
_HUGE = 1e20
_DECLARED = re.compile(
    r"(?i)(?:missing|no[ _-]?data|fill)(?:[ _]?(?:values?|data|code|flag))*[ \t:=,;\"]+"
    r"(-?\d+(?:\.\d*)?(?:e[-+]?\d+)?)"
)


def declared_fills(text: str) -> tuple[float, ...]:
    """Those that lines above the header state. A plain `missing values: 3` is a count."""
    stated = np.array(_DECLARED.findall(text.replace("−", "-")), dtype=float)
    return tuple(stated[(stated < 0) | is_usual(stated)].tolist())


def equal_to(values: Floats, fills: tuple[float, ...]) -> Mask:
    """Where `values` are one of `fills`, which may have been saved in single precision."""
    found = np.zeros(len(values), dtype=bool)
    for fill in fills:
        rounding = 1e-5 if abs(fill) >= _HUGE else 0 if fill == round(fill, 0) else 1e-7
        found |= np.isclose(values, fill, rounding, 0)
    return found


def is_usual(values: Floats) -> Mask:
    """Which of the values are often used as fills."""
    with np.errstate(all="ignore"):
        single = np.isin(values.astype(np.float32), _USUAL.astype(np.float32))
    sizes = np.where(np.isfinite(values), np.abs(values), 0)
    huge = (sizes >= _HUGE) & ((sizes < 1e39) | (sizes > 1e300))
    # A density may be of that size too, but then it varies, and other values come near it.
    alone = len(np.unique(values[huge])) <= 2 and sizes[~huge].max(initial=0) < 1e-6 * _HUGE
    return np.asarray(single | (huge & alone))


def evident_fills(values: Floats) -> Mask:
    """The usual fills that stand apart from all other values. A −999 beside a −950 does not."""
    usual = is_usual(values)
    others = values[~usual & np.isfinite(values)]
    if not usual.any() or not others.size:
        return np.zeros(len(values), dtype=bool)
    low, high = others.min(), others.max()
    beyond = np.maximum(low - values, values - high)
    apart = (beyond > high - low) | ((values < 0) & (low >= 0))
    return np.asarray(usual & apart & (beyond > np.abs(values) / 2))


def doubtful_fills(values: Floats) -> Mask:
    """A usual fill that lies among the values, but recurs far more often than any of them."""
    usual = is_usual(values) & (values <= -999)
    if usual.sum() < 3:
        return np.zeros(len(values), dtype=bool)
    counts = np.unique(values[~usual], return_counts=True)[1]
    return np.asarray(usual & (usual.sum() >= 3 * counts.max(initial=1)))
