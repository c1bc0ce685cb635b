"""Which columns of a table are the components of one vector: u, v; Vx, Vy; U:0, U:1; w[0], w[1]."""

import json
import re
from collections.abc import Sequence

from ioc_fem.errors import InputError
from ioc_fem.readers.table.headings import (
    Column,
    Role,
    any_axis,
    is_step,
    is_time,
    label,
    role,
    split_time,
)
from ioc_fem.readers.table.selection import candidates
from ioc_fem.readers.text import plural

_FORMS = (  # each with the marks of its components
    (r"(?P<stem>.+?)[ _.:-]*[\[(]?(?P<mark>\d{1,4})[\])]?", ""),
    (r"(?P<stem>.*?)[ _.:-]*(?P<mark>[xyz])", "xyz"),
    (r"(?P<mark>[xyz])[ _-]+(?P<stem>.+)", "xyz"),
    (r"(?:(?P<stem>.+)[ _-])?(?P<mark>[uvw])", "uvw"),
    (r"(?P<mark>[uvw])[ _-]+(?P<stem>.+)", "uvw"),
)
_UNIT = r" ?(\((?!\d+\)).*\)|\[(?!\d+\]).*\])$"


def chosen(width: int, count: int, axes: Sequence[int] | None) -> list[int] | None:
    """Which of `width` components a field takes. One in a plane takes its two of three."""
    return list(range(count)) if width == count else list(axes) if axes and width == 3 else None


def component_names(
    columns: Sequence[Column], name: object, count: int, axes: Sequence[int] | None, signal: bool
) -> list[str] | None:
    """A heading for each component; None if a single column is meant.

    `axes` are the directions of a vector in space. For a `signal`, x, y and z may hold values.
    """
    if isinstance(name, list | tuple):
        if len(name) != count or not all(isinstance(own, str) for own in name):
            raise InputError(f"needs the headings of {plural(count, 'column')}", key="name")
        return list(name)
    possible = [own for own in columns if not (is_time(own.heading) or is_step(own.heading))]
    possible = [own for own in possible if signal or not any_axis(own.heading)]
    possible = candidates(possible, signal) if name is None and possible else possible
    headings = [split_time(own.heading)[0] for own in possible]
    headings = list(dict.fromkeys(own for own in headings if role(own)[0] is not Role.DEVIATION))
    groups = _groups(headings)
    if name is not None:
        if label(str(name)) in (re.sub(_UNIT, "", label(own.heading)) for own in columns):
            return None
        groups = [own for own in groups if own[0] == label(str(name))]
    # Beside other signals, u and v are rather an input and a velocity than one vector.
    sure = (own for own in groups if not signal or name or len(own[2]) == len(headings))
    fitting = {tuple(it): 0 for _, marks, own in sure if (it := _fit(marks, own, count, axes))}
    if len(fitting) == 1:
        return list(*fitting)
    if not groups and (name is not None or len(headings) < 2):
        return None
    listed = ", ".join(map(repr, headings[:20]))
    cause = "several vectors" if fitting else f"no vector with {count} components"
    example = json.dumps(next(iter(fitting), headings[:count]), ensure_ascii=False)
    raise InputError(
        f"has {cause} among the columns {listed}; name a column for each component in turn, as in "
        f"name = {example}"
    )


def _groups(headings: Sequence[str]) -> list[tuple[str, str, dict[int, str]]]:
    """Each stem that several headings share, its marks, and those headings by their numbers."""
    found: dict[tuple[str, str, str], dict[int, str]] = {}
    for heading in headings:
        for form, marks in _FORMS:
            if parts := re.fullmatch(form, re.sub(_UNIT, "", label(heading))):
                number = marks.index(parts["mark"]) if marks else int(parts["mark"])
                found.setdefault((parts["stem"] or "", marks, form), {})[number] = heading
    return [(stem, marks, own) for (stem, marks, _), own in found.items() if len(own) > 1]


def _fit(
    letters: str, group: dict[int, str], count: int, axes: Sequence[int] | None
) -> list[str] | None:
    marks = sorted(group)
    in_a_row = marks[0] <= (not letters) and marks[-1] - marks[0] == len(marks) - 1
    taken = chosen(len(marks), count, axes) if in_a_row or marks == axes else None
    return None if taken is None else [group[marks[i]] for i in taken]
