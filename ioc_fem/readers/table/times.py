"""Series in a table's rows: a column is a time only if the same points repeat under its values."""

import warnings
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np
import scipy  # loads scipy.spatial on first use

from ioc_fem.arrays import Floats, Ints, Mask
from ioc_fem.errors import InputError
from ioc_fem.readers.series import LAST, Choice
from ioc_fem.readers.table.headings import Column, bare, is_step, is_time, label
from ioc_fem.readers.table.numbers import column_numbers, is_gap, is_number, number

# Coordinates this close, as a share of their range, differ only by rounding to single precision.
SAME_PLACE = 2e-7
# A station is the same within this share of the usual distance to its neighbour.
WANDER = 0.2


def point_numbers(axes: Sequence[Column], others: Sequence[Column]) -> Ints:
    """For each row a number that is the same where the point is, counted from 0.

    Stations may wander a little from one value of a column of `others` to the next.
    """
    points = np.zeros(len(axes[0].texts), dtype=np.int64)
    for column in axes:
        points = np.unique(points * len(points) + _places(column), return_inverse=True)[1]
    if points.max() + 1 <= 0.75 * len(points):
        return points
    places = np.column_stack([column_numbers(own) for own in axes])
    stations = (_stations(places, _groups(own)) for own in others if np.isfinite(places).all())
    return next((found for found in stations if found is not None), points)


def _stations(places: Floats, groups: Ints) -> Ints | None:
    """Point numbers, if most rows lie near a point of the largest group, and all groups alike."""
    sizes = np.bincount(groups)
    largest = groups == sizes.argmax()
    if len(sizes) < 2 or sizes.max() < 3 or sizes.mean() < sizes.max() / 2:
        return None
    tree = scipy.spatial.KDTree(np.unique(places[largest], axis=0))
    spacing = np.median(tree.query(tree.data, k=[2])[0])
    distance, nearest = tree.query(places, distance_upper_bound=WANDER * spacing)
    if tree.n < 3 or (near := np.isfinite(distance))[~largest].mean() < 0.75:
        return None
    return np.asarray(np.where(near, nearest, tree.n + np.cumsum(~near) - 1))


def time_columns(columns: Sequence[Column], points: Ints) -> list[Column]:
    """Those that make the rows a series: none, a time, or several such as a date and a time."""
    named = [own for own in columns if is_time(own.heading) or is_step(own.heading)]
    found = [own for own in named if _points_repeat(_groups(own), points)]
    found = [own for own in found if bare(own.heading) != "T"] or found  # else a temperature
    return sorted(found, key=lambda own: not label(own.heading).startswith(("dat", "day")))


def pick_rows(columns: list[Column], mark: str, choice: Choice, source: str) -> tuple[Mask, str]:
    """The rows of the chosen step of the series that `time_columns` found, and a note on it."""
    for column in columns:
        _require_one_kind(column)
    values = np.column_stack([column_numbers(own, mark) for own in columns])
    if not np.isfinite(values).all():
        return _pick_dated(columns, choice, source)
    keys, steps = np.unique(values, axis=0, return_inverse=True)
    times = (keys[:, k] for k, own in enumerate(columns) if is_time(own.heading))
    rising = next((own for own in times if (np.diff(own) >= 0).all()), np.full(len(keys), np.nan))
    step, note = choice.pick(rising)
    if np.isnan(rising[step]):  # the file may count its steps in another way than we do
        note += f": {columns[0].heading!r} is {keys[step, 0]:.10g}"
    return steps.ravel() == step, note


def constant_time(columns: Sequence[Column], mark: str) -> float:
    """The time of a table of one step, if a column states it, or else NaN."""
    stated = (own for own in columns if is_time(own.heading) and len(set(own.texts)) == 1)
    return next((number(own.texts[0], mark) for own in stated), np.nan)


def warn_of_averaging(columns: Sequence[Column], points: Ints, table: Floats, source: str) -> None:
    """Repeated points are averaged, which is hardly meant if columns or blocks tell them apart.

    `table` has a row for each of the file's: its coordinates, and last its value.
    """
    cause = ""
    if (blocks := _blocks(table)) > 1:
        cause = f"in {blocks} blocks of rows"
    for column in columns if points.max() + 1 < len(points) else ():
        groups = _groups(column)
        timed = is_time(column.heading) and bare(column.heading) != "T" and groups.any()
        if timed or _points_repeat(groups, points):
            cause = f"under several values of {column.heading!r}"
            break
    if cause:
        warnings.warn(
            f"{source}: points repeat {cause}, and are averaged; to choose a step, give all its "
            "rows one number in a column named 'time', or choose rows with `keep`",
            stacklevel=2,
        )


def _blocks(table: Floats) -> int:
    """How often one list of points is written, as by a loop over time, if the values change."""
    count = int((table[:, :-1] == table[0, :-1]).all(axis=1).sum())
    if count in (0, 1, len(table)) or len(table) % count:
        return 1
    blocks = np.nan_to_num(table).reshape(count, -1, table.shape[1])
    same = blocks == blocks[0]
    return count if same[..., :-1].all() and not same.all() else 1


def _groups(column: Column) -> Ints:
    """For each row, the number of its value in this column, so that 1 and 1.0 are the same."""
    values = column_numbers(column)
    keys = values if np.isfinite(values).all() else [text.strip() for text in column.texts]
    return np.unique(keys, return_inverse=True)[1]


def _places(column: Column) -> Ints:
    """`_groups` of a coordinate, whose last digits may change from step to step."""
    values = column_numbers(column)
    if not np.isfinite(values).all():
        return _groups(column)
    distinct, index = np.unique(values, return_inverse=True)
    apart = np.diff(distinct, prepend=distinct[0]) > SAME_PLACE * np.ptp(distinct)
    return np.cumsum(apart, dtype=np.int64)[index]


def _points_repeat(groups: Ints, points: Ints) -> bool:
    """Whether each group of rows holds about the same points.

    A sensor may drop out, and a mesh may be refined, so it is enough that most rows outside the
    largest group lie at its points. A moving probe fails that, even if it rests at each point. So
    do quantities that start from a constant, whose other groups are tiny.
    """
    sizes = np.bincount(groups)
    largest = groups == sizes.argmax()
    own = np.unique(points[largest])
    if len(sizes) < 2 or len(own) < 2 or sizes.mean() < sizes.max() / 5:
        return False
    return bool(np.isin(points[~largest], own).mean() > 0.5)


def _require_one_kind(column: Column) -> None:
    """A stray word among numbers or dates would become a step of its own."""
    counts = Counter(column.texts)
    kinds = {text: (is_number(text), any(map(str.isdigit, text))) for text in counts}
    usual = kinds[max(counts, key=lambda text: (not is_gap(text), counts[text]))]
    for text, kind in kinds.items():
        if kind != usual or is_gap(text):
            cause = f"is {text.strip()[:30]!r}" if text.strip() else "has no value"
            line = column.lines[column.texts.index(text)]
            raise InputError(
                f"{column.counted} {line}: {column.heading!r} {cause}; each row needs its time"
            )


def _pick_dated(columns: list[Column], choice: Choice, source: str) -> tuple[Mask, str]:
    """Steps that are named by words. Only ISO dates are sorted: 01/02/2024 has two readings."""
    rows = [" ".join(map(str.strip, row)) for row in zip(*(c.texts for c in columns), strict=True)]
    names = list(dict.fromkeys(rows))
    try:
        names = sorted(names, key=_moment)
    except ValueError:
        if choice == LAST:
            warnings.warn(
                f"{source}: {columns[0].heading!r} holds neither numbers nor dates such as "
                f"2024-01-31, so the last in the file is taken, {names[-1]!r}; choose by `step`",
                stacklevel=2,
            )
    step, note = choice.pick(np.full(len(names), np.nan))
    return np.array([row == names[step] for row in rows]), f"{note}: {names[step]!r}"


def _moment(text: str) -> datetime:
    moment = datetime.fromisoformat(text)
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)
