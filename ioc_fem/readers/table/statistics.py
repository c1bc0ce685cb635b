"""Rows of statistics, such as `Mean` and `SD`, among the rows of readings."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ioc_fem.readers.table.headings import Row, any_axis, bare, is_remark, label, role
from ioc_fem.readers.table.numbers import either_number, is_number

_CERTAIN = (
    "totals?|sum|mean|average|avg|median|st(?:d|andard)? ?(?:dev(?:iation)?|err(?:or)?)(?: ?[ps])?"
    "|std|variance|minimum|maximum|statistics|summary|summe|mittelwert|standardabweichung|moyenne"
)
# A probe may have such a name as well: north, south-east, or a quarter of the chord.
_POSSIBLE = (
    r"s[de]?|sem|n|count|min|max|var|cv|rms|mode|range|iqr|skew(?:ness)?|kurt(?:osis)?|σ|μ"
    r"|[qp]\d\d?|\d+ ?%"
)
_LABEL = re.compile(
    rf"(?:(?:grand|overall|column|sample|sub) ?)?(?:({_CERTAIN})|{_POSSIBLE})(?: value| of .*)?"
)
_EDGE = 40  # so many rows at either end are searched for the place of the labels


def statistics_among(rows: Sequence[Row], headings: Sequence[str]) -> list[int]:
    """The positions of the rows of statistics."""
    axes = [k for k, heading in enumerate(headings) if any_axis(heading)]
    ends = [fields for _, fields in (*rows[:_EDGE], *rows[-_EDGE:])]
    places = {k for fields in ends for k, text in enumerate(fields) if _label(text)}
    places -= {k for k, own in enumerate(headings) if k and (is_remark(own) or role(own)[0])}
    return sorted({row for k in places for row in _labelled_at(k, rows, axes)})


def _label(text: str) -> re.Match[str] | None:
    return _LABEL.fullmatch(" ".join(re.sub("[.:=_]", " ", label(bare(text))).split()))


def _labelled_at(k: int, rows: Sequence[Row], axes: Sequence[int]) -> list[int]:
    texts = [fields[k].strip() if k < len(fields) else "" for _, fields in rows]
    rare = [text for text, count in Counter(texts).items() if 2 * count <= len(texts)]
    # P1 is a percentile only in a column that does not number its probes.
    numbered = any(map(str.isdigit, texts[0])) or not texts[0]
    labels = {
        text: bool(found[1])
        for text in rare
        if (found := _label(text)) and not (numbered and re.fullmatch(r"\w\d+", text))
    }
    readings = [fields for (_, fields), own in zip(rows, texts, strict=True) if own not in labels]
    last = max(row for row, text in enumerate(texts) if text not in labels) if readings else -1
    found_rows: list[int] = []
    for row, text in enumerate(texts):
        fields, follows = rows[row][1], found_rows[-1:] == [row - 1]
        if text not in labels:
            is_one = follows and numbered and text[:1].isalpha() and not re.search(r"\d", text)
        else:
            is_one = (
                (labels[text] and (follows or numbered or not "".join(fields[:k]).strip()))
                or (follows and (numbered or row > last))
                or not all(own < len(fields) and is_number(fields[own]) for own in axes)
                or (row >= len(rows) - _EDGE and _summarises(fields, readings, axes))
            )
        if is_one:
            found_rows.append(row)
    return found_rows


def _summarises(fields: list[str], readings: list[list[str]], axes: Sequence[int]) -> bool:
    """Whether the coordinates and the last number are one statistic of those of the `readings`."""
    places = [*axes, *[k for k, text in enumerate(fields) if is_number(text)][-1:]]
    whole = [own for own in readings if len(own) > max(places, default=np.inf)]
    table = np.array([[either_number(own[k]) for k in places] for own in whole], ndmin=2)
    if len(table := table[(np.abs(table) < 1e100).all(axis=1)]) < 3:
        return False
    n, spread = len(table), table.std(axis=0, ddof=1)
    known = [f(table, axis=0) for f in (np.min, np.max, np.mean, np.median, np.sum, np.std)]
    known += [spread, spread**2, spread / np.sqrt(n), np.full(len(places), n)]
    own = [either_number(fields[k]) for k in places]
    return any((np.abs(own - statistic) <= 0.02 * spread).all() for statistic in known)
