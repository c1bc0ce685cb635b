"""The keys that say how a table is to be read. They are checked here, for files and for Python."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np

from ioc_fem import checks
from ioc_fem.errors import InputError, about
from ioc_fem.readers.series import Choice
from ioc_fem.readers.table.numbers import is_gap


@dataclass(frozen=True)
class Options:
    name: str | None = None  # the column of the values
    sigma: str | None = None  # the column of their standard deviations
    choice: Choice = field(default_factory=Choice)
    scale: tuple[float, ...] = (1.0,)  # for all coordinates, or for each
    missing: tuple[float, ...] | None = None  # the fill values; None to look for the usual ones
    keep: Mapping[str, tuple[str, ...]] | None = None  # by column; None to look for flags
    columns: tuple[str, ...] | None = None  # headings in place of the file's
    sheet: str | int | None = None
    # What the table is read for:
    every_row: bool = False  # points may repeat, and all times count unless one is chosen
    placeless: bool = False  # it may lack coordinates
    timed: bool = False  # a column of times is a coordinate, t
    signal: bool = False  # it has no place, so x, y or z may hold its values
    bound: bool | None = False  # then 1e20 means "no bound", and is no fill; None if unknown

    @classmethod
    def given(cls, name: str | None = None, sigma: str | None = None, **keys: Any) -> "Options":
        """From `time`, `step` and the `KEYS` as a user wrote them. None is the default."""
        choice = Choice(keys.pop("time", None), keys.pop("step", None))
        for key in keys.keys() - KEYS.keys():
            raise InputError(f"unknown key {key!r}; {checks.nearest(key, [*KEYS, 'time', 'step'])}")
        checked = {}
        for key, value in keys.items():
            if value is not None:
                with about(key):
                    checked[key] = KEYS[key](value)
        return cls(name, sigma, choice, **checked)


def _each(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple | np.ndarray) else [value]


def _scale(value: Any) -> tuple[float, ...]:
    if not 1 <= len(factors := _each(value)) <= 3:
        raise InputError("expected a number, or one for each coordinate")
    return tuple(map(checks.positive, factors))


def _missing(value: Any) -> tuple[float, ...]:
    return tuple(
        math.nan if isinstance(item, str | float) and is_gap(str(item)) else checks.number(item)
        for item in _each(value)
    )


def _keep(value: Any) -> dict[str, tuple[str, ...]]:
    if not isinstance(value, Mapping) or not all(
        isinstance(item, str | Real) for items in value.values() for item in _each(items)
    ):
        raise InputError(
            "expected columns with the entries of the rows that count, such as { flag = 0 }; got "
            + checks.shown(value)
        )
    return {str(name): tuple(map(str, _each(items))) for name, items in value.items()}


def _columns(value: Any) -> tuple[str, ...]:
    if isinstance(value, str) or not _each(value) or {type(own) for own in _each(value)} != {str}:
        raise InputError(f'expected a list such as ["x", "y", "u"], got {checks.shown(value)}')
    return tuple(value)


def _sheet(value: Any) -> str | int:
    if isinstance(value, bool) or not isinstance(value, str | Integral):
        raise InputError(f"expected a name, or a number from 0; got {checks.shown(value)}")
    return value if isinstance(value, str) else int(value)


KEYS: Mapping[str, Callable[[Any], Any]] = {
    "scale": _scale,
    "missing": _missing,
    "keep": _keep,
    "columns": _columns,
    "sheet": _sheet,
}
