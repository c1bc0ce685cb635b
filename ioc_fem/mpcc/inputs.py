"""A user's numbers as arrays of floats. NumPy's own conversion drops masks and imaginary parts."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ioc_fem.arrays import Floats
from ioc_fem.errors import InputError

# Stands for an infinite bound: no iterate comes near it, yet its square and its product with a
# zero multiplier are finite.
_NO_BOUND = 1e150


def flaw(values: Any) -> str | None:
    """What keeps numbers, arrays, nested lists of them or a matrix from being real, if anything."""
    if isinstance(values, float):  # the usual case, many times for each difference quotient
        return None
    if isinstance(values, (list, tuple)):
        return next(filter(None, map(flaw, values)), None)
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        return "has masked entries; fill them first"
    if isinstance(values, complex) or _kind(values) == "c":
        entries = values.tocoo().data if hasattr(values, "tocoo") else values
        if not hasattr(entries, "imag") or np.any(entries.imag):
            return "has complex entries"
    return None


def _kind(values: Any) -> str:
    return getattr(getattr(values, "dtype", None), "kind", "")


def real(values: Any, name: str) -> Floats:
    """A new array of floats."""
    if cause := flaw(values):
        raise InputError(cause, key=name)
    try:
        return np.array(np.asarray(values).real, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"not an array of numbers ({error})", key=name) from None


def vector(values: ArrayLike, size: int | None, name: str) -> Floats:
    """A row or column as a new vector of finite floats."""
    result = real(values, name).ravel()
    if size is not None and result.size != size:
        raise InputError(f"expected {size} entries, found {result.size}", key=name)
    if not np.isfinite(result).all():
        raise InputError(f"entry {np.argmin(np.isfinite(result))} is not finite", key=name)
    return result


def with_finite_bounds(c: Floats, r: int, s: int) -> Floats:
    """The stacked (g, h, G, H), changed in place so that g = −∞ and G or H = ∞ just never bind."""
    np.maximum(c[:r], -_NO_BOUND, out=c[:r])
    np.minimum(c[r + s :], _NO_BOUND, out=c[r + s :])
    return c


def refuse_truth_values(values: Any, name: str) -> None:
    if isinstance(values, bool) or _kind(values) == "b":
        raise InputError("gives True or False; for a <= b in g, give a - b", key=name)
    for value in values if isinstance(values, list | tuple) else ():
        refuse_truth_values(value, name)


def dimensions(sizes: Sequence[int]) -> tuple[int, int, int]:
    """r, s and t, from the sizes of g, h, G and H."""
    r, s, t, t_H = sizes
    if t != t_H:
        raise InputError(f"G has {t} entries but H has {t_H}")
    return r, s, t
