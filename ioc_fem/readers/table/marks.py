"""Rows that the file marks as no data: by a fill value, a flag, or a negative deviation."""

import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ioc_fem.arrays import Floats, Ints, Mask
from ioc_fem.errors import InputError
from ioc_fem.readers.table.fills import doubtful_fills, equal_to, evident_fills, is_usual
from ioc_fem.readers.table.headings import Column, Role, bare, label, role
from ioc_fem.readers.table.numbers import blanks, column_numbers, either_number, is_gap

_TRUTH = {"true": 1.0, "yes": 1.0, "t": 1.0, "y": 1.0, "x": 1.0, "wahr": 1.0, "ja": 1.0}
_TRUTH |= {"false": 0.0, "no": 0.0, "f": 0.0, "n": 0.0, "falsch": 0.0, "nein": 0.0}
_GOOD = re.compile(r"ok(?:ay)?|good|valid|pass(?:ed)?|accepted|normal")
_BAD = re.compile(
    r"bad|invalid|fail(?:ed|ure)?|error|fault[y]?|broken|masked|missing|rejected|outlier|suspect"
)
_MOST_FLAGS = 16  # a column with more entries, or with fractions, holds a quantity

Entry = float | str  # a cell of a column of flags


@dataclass(frozen=True, eq=False)
class Marked:
    rows: Mask
    cause: str
    remedy: str = ""  # if the mark is a guess: the keys that settle it


def by_missing(column: Column, values: Floats, missing: tuple[float, ...]) -> Marked:
    """The rows with one of the `missing` values. NaN stands for every kind of gap."""
    rows = equal_to(values, missing)
    if np.isnan(missing).any():
        rows |= blanks(column, values)
    return Marked(rows, f"{column.heading!r} is marked as missing")


def by_fills(column: Column, values: Floats, bound: bool | None, source: str) -> Iterator[Marked]:
    """The rows with an evident fill. `bound` is as in `Options`."""
    evident, doubtful = evident_fills(values), doubtful_fills(values)
    if bound is not False:  # optimisers write 1e20 for no bound
        far = evident & (np.abs(values) >= 1e9)
        if bound is None:
            far[far] = np.isclose(powers := np.log10(np.abs(values[far])), powers.round(), 1e-8)
        evident, doubtful = evident & ~far, (doubtful & ~far) if bound else (doubtful | far)
    if (rows := evident).any():
        fills = _shown(values[rows])
        yield Marked(
            rows,
            f"{column.heading!r} is {fills}, which looks like a fill value",
            f"say so with missing = [{fills}], or keep such values with missing = []",
        )
    if (rows := doubtful & ~evident).any():
        fills = _shown(values[rows])
        warnings.warn(
            f"{source}: {column.describe(rows)}: {column.heading!r} is {fills}, which counts"
            f" as data; say so with missing = [], or leave it out with missing = [{fills}]",
            stacklevel=2,
        )


def by_place(column: Column, x: Floats, missing: tuple[float, ...] | None) -> Iterator[Marked]:
    """The rows with a fill for a coordinate, as from a receiver without a fix."""
    rows = evident_fills(x) & (x <= -999)
    if missing is not None:
        rows &= equal_to(x, missing)
    if rows.any() and len(np.unique(x[~rows])) > 2:
        fills = _shown(x[rows])
        remedy = f"say so with missing = [{fills}], or keep such places with missing = []"
        cause = f"{column.heading!r} is {fills}, which looks like a fill value"
        yield Marked(rows, cause, remedy if missing is None else "")


def by_deviation(column: Column, sigma: Floats, remedy: str) -> Iterator[Marked]:
    """The rows with a marker such as −1 among deviations that are otherwise not negative."""
    rows = (sigma < 0) & (is_usual(sigma) | np.isin(sigma, (-1, -9)))
    if rows.any() and (sigma > 0).any():
        cause = f"{column.heading!r} is {_shown(sigma[rows])}, which marks a bad row"
        yield Marked(rows, cause, remedy)


def has_entry(column: Column, kept: Sequence[str]) -> Mask:
    """The rows whose entry is one of those that are `kept`."""
    entries, index = _entries(column)
    wanted = set(map(_entry, kept))
    rows = np.array([entry in wanted for entry in entries])[index]
    if not rows.any():
        raise InputError(
            f"no row has {' or '.join(kept) or 'a kept entry'} under {column.heading!r}, which"
            f" holds {_written(entries)}",
            key="keep",
        )
    return np.asarray(rows)


def by_headings(others: Sequence[Column], column: Column, values: Floats) -> Iterator[Marked]:
    """What the `others` say of the rows of `column`, if they are named like flags or deviations."""
    names = {label(bare(own.heading)) for own in others} - {label(bare(column.heading))}
    flags = []
    for own in others:
        kind, owner = role(own.heading)
        if kind is None or owner in names:
            continue
        if kind is not Role.DEVIATION:
            flags.append((own, kind))
            continue
        sigma, remedy = column_numbers(own), "keep all rows with keep = {}"
        negative = sigma < 0
        # An "error" or a "sigma" may have a sign, but then it has several negative values.
        if len(np.unique(sigma[negative])) <= 2:
            yield from by_deviation(own, sigma, remedy)
    for own, kind in flags:
        yield from _by_flag(own, kind, values)


def _by_flag(column: Column, kind: Role, values: Floats) -> Iterator[Marked]:
    entries, index = _entries(column)
    if len(entries) == 1:  # nothing tells the rows apart
        return
    heading, present = column.heading, set(entries)
    if kind is not Role.FLAG and present <= {0.0, 1.0, ""}:
        # An empty cell is the opposite of what the others say, or else "no".
        bad: set[Entry] = {0.0} if kind is Role.VALID else {1.0}
        bad |= {""} if kind is Role.VALID and 0.0 not in present else set()
        rows = np.array([entry in bad for entry in entries])[index]
        yield Marked(rows, f"{heading!r} is {'false' if kind is Role.VALID else 'true'}")
        return
    measured = np.isfinite(values) & ~evident_fills(values)
    counts = np.bincount(index[measured], minlength=len(entries))
    if np.count_nonzero(counts) < 2 or len(entries) > _MOST_FLAGS:
        return
    if any(isinstance(entry, float) and not entry.is_integer() for entry in entries):
        return
    key = heading if re.fullmatch(r"\w+", heading, re.ASCII) else f'"{heading}"'
    good = _good_entries(
        entries, counts, [values[measured & (index == k)] for k in range(len(entries))]
    )
    if not good:
        raise InputError(
            f"{heading!r} holds {_written(entries)} and seems to flag rows, but which are good?"
            f" Name their entries, as in keep = {{ {key} = {_written([entries[counts.argmax()]])}"
            " }, or keep all rows with keep = {}"
        )
    bad_entries = [entry for entry in entries if entry not in good]
    yield Marked(
        np.array([entry in bad_entries for entry in entries])[index],
        f"{heading!r} is {_written(bad_entries)}, which seems to flag them",
        f"say so with keep = {{ {key} = [{_written(good)}] }}, or keep all rows with keep = {{}}",
    )


def _good_entries(entries: list[Entry], counts: Ints, values: list[Floats]) -> list[Entry]:
    """The flags of good rows, if words, fillers or custom show them. Programs differ on 0 and 1."""
    words = [entry for entry in entries if isinstance(entry, str) and entry]
    good: list[Entry] = [entry for entry in entries if _GOOD.fullmatch(str(entry)) or entry == ""]
    if words and all(_GOOD.fullmatch(word) or _BAD.fullmatch(word) for word in words):
        return good
    varying = [entry for entry, own in zip(entries, values, strict=True) if own.any()]
    if len(varying) == 1:  # the other rows are filled with 0
        return varying
    usual = entries[int(counts.argmax())]
    return [usual] if usual in (0.0, *good) and 2 * counts.max() > counts.sum() else []


def _entries(column: Column) -> tuple[list[Entry], Ints]:
    """The distinct entries, and for each row the number of its own."""
    by_text = {text: _entry(text) for text in dict.fromkeys(column.texts)}
    numbers = {entry: k for k, entry in enumerate(dict.fromkeys(by_text.values()))}
    return list(numbers), np.array([numbers[by_text[text]] for text in column.texts])


def _entry(text: str) -> Entry:
    """The same for 1, 1.0 and TRUE, and for all kinds of gap."""
    word = label(text)
    value = _TRUTH.get(word, either_number(word))
    return value if np.isfinite(value) else "" if is_gap(word) else word


def _written(entries: Sequence[Entry]) -> str:
    return ", ".join(f'"{own}"' if isinstance(own, str) else f"{own:.10g}" for own in entries[:8])


def _shown(values: Floats) -> str:
    return _written(np.unique(values).tolist())
