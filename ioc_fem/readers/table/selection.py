"""Choose the columns of the coordinates and of the values."""

import re
from collections.abc import Callable, Sequence

from ioc_fem.errors import InputError
from ioc_fem.readers.table.headings import (
    Column,
    Role,
    any_axis,
    axis,
    bare,
    is_bookkeeping,
    label,
    map_axis,
    role,
    split_time,
)
from ioc_fem.readers.table.numbers import either_number, is_gap, is_number


def candidates(columns: Sequence[Column], signal: bool = False) -> list[Column]:
    """The columns that could hold the values, if none is named. A `signal` has no place."""
    found = [own for own in columns if not is_bookkeeping(own.heading)]
    found = [own for own in found if signal or not any_axis(own.heading)]
    if not found:
        raise InputError(f"no column besides x, y, z holds the values; {_advice(columns)}")
    found = [own for own in found if not _holds_words(own)] or found
    return [own for own in found if not _holds_flags(own)] or found


def named(columns: Sequence[Column], name: str) -> list[Column]:
    """The columns of this name. Its time and unit may be left out, and then its letter case."""
    cases: tuple[Callable[[str], str], ...] = (str, label)
    for case in cases:
        for shorten in (str, _quantity, bare):
            wanted = "".join(case(name).split())
            found = [c for c in columns if "".join(case(shorten(c.heading)).split()) == wanted]
            if found:
                return found
    # Below two header lines, `u` is short for `velocity u`.
    if found := [c for c in columns if label(bare(c.heading)).endswith(f" {label(name)}")]:
        return found
    raise InputError(f"no columns are named {name!r}; there are {_listing(columns)}")


def one_named(columns: Sequence[Column], name: str) -> Column:
    if len(found := named(columns, name)) > 1:
        raise InputError(f"{len(found)} columns are named {name!r}: {_listing(found)}")
    return found[0]


def axis_columns(
    columns: Sequence[Column], values: Sequence[Column], *, required: bool
) -> dict[str, Column]:
    """The coordinates, in the order x, y, z. Those of a map count in the absence of x and y."""
    others = [own for own in columns if own not in values]
    found = [(axis(own.heading), own) for own in others if axis(own.heading)]
    on_map = [(map_axis(own.heading), own) for own in others if map_axis(own.heading)]
    found += [] if dict(on_map).keys() & dict(found) else on_map
    if (required and not found) or len(dict(found)) < len(found):
        raise InputError(
            f"each coordinate needs one column, but the header has {_listing(columns)}"
        )
    return dict(sorted(found))


def require_order(columns: Sequence[Column]) -> None:
    """Rows without coordinates count by their order, which their labels must not contradict."""
    for column in (own for own in columns if is_bookkeeping(own.heading)):
        found = [re.fullmatch(r"\D*(\d{1,9})\s*", text) for text in column.texts]
        counts = [int(own[1]) for own in found if own]
        if len(set(counts)) == len(found) and counts != sorted(counts):
            raise InputError(
                f"the rows are not in the order of {column.heading!r}; sort them, or give their"
                " coordinates"
            )


def heading_times(
    values: Sequence[Column], columns: Sequence[Column], name: str | None
) -> list[float]:
    """The times in the headings, if any. Several columns must be one quantity at several times."""
    parts = [split_time(own.heading) for own in values]
    timed = all(time for _, time, _ in parts)
    if timed and len({(quantity, unit) for quantity, _, unit in parts}) == 1:
        return [either_number(time) for _, time, _ in parts]
    if len(values) == 1:
        return []
    if name is None:
        raise InputError(f"several columns could hold the values; {_advice(values)}")
    raise InputError(f"{len(values)} columns are named {name!r}; {_advice(values)}")


def _quantity(heading: str) -> str:
    return split_time(heading)[0]


def _holds_flags(column: Column) -> bool:
    if role(column.heading)[0] in (None, Role.DEVIATION):
        return False
    return not any(re.search(r"[.,]\d*[1-9]", text) for text in set(column.texts))


def _holds_words(column: Column) -> bool:
    """Whether a column has labels or remarks, and not one number."""
    if any(is_number(text) for text in column.texts if not text.strip()[:1].isalpha()):
        return False
    return any(text.strip()[:1].isalpha() and not is_gap(text) for text in column.texts)


def _listing(columns: Sequence[Column]) -> str:
    """The names, with a series once, unless that leaves nothing to choose from."""
    names = list(dict.fromkeys(_quantity(own.heading) for own in columns if own.heading))
    if len(names) == 1:
        names = [own.heading for own in columns]
    return ", ".join(map(repr, names[:20])) + (", …" if len(names) > 20 else "")


def _advice(columns: Sequence[Column]) -> str:
    return f'choose one of {_listing(columns)} with name = "..."'
