"""From the columns of a table to one quantity at points, for fields and for measurements."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ioc_fem.arrays import Floats, Ints, Mask
from ioc_fem.errors import InputError
from ioc_fem.readers.data_file import MASK
from ioc_fem.readers.provenance import Provenance, describe_rows
from ioc_fem.readers.table import marks, times, units
from ioc_fem.readers.table.fills import equal_to
from ioc_fem.readers.table.headings import Column, Table, is_mask
from ioc_fem.readers.table.numbers import blanks, is_gap, numbers
from ioc_fem.readers.table.options import Options
from ioc_fem.readers.table.quantity import Quantity, quantity_of
from ioc_fem.readers.text import plural

_Fault = tuple[int, str]  # line number and the message, which starts with it


@dataclass(frozen=True, eq=False)
class Points:
    """One quantity of a table, at one step, without the rows that are marked as no data."""

    coordinates: dict[str, Floats]  # finite, and by their names x, y and z
    values: Floats  # NaN at a gap, which matters only inside the domain
    sigma: Floats | None  # positive beside each value
    column: Column  # of the values
    masked: Mask  # the gaps that ParaView has marked
    left_out: int
    notes: tuple[str, ...]  # what was chosen, such as the step of a series
    provenance: Provenance = field(default_factory=Provenance)
    causes: Mapping[str, Ints] = field(default_factory=dict)  # with the lines that each left out

    def using(self, rows: Ints) -> Provenance:
        """If only these rows are at a sensor."""
        lines = self.column.lines
        strays = {"at no sensor": np.setdiff1d(lines[np.isfinite(self.values)], lines[rows])}
        text = describe_rows(lines[rows], {**self.causes, **strays}, self.column.counted)
        return replace(self.provenance, rows=text)

    def describe_gaps(self, rows: Ints) -> str:
        """The lines of these gaps, and what is in them."""
        return _listed(
            _fault(self.column, row, f"{MASK} is 0, which marks a gap" if self.masked[row] else "")
            for row in rows
        )


def points_of(table: Table, options: Options, source: str) -> Points:
    own = quantity_of(table, options, source)
    column, notes = own.values, own.notes
    read = {c: numbers(c.texts, own.mark) for c in (*own.axes.values(), column, own.sigma) if c}
    values, kept = read[column], np.ones(len(column.texts), dtype=bool)
    unchosen = np.setdiff1d(table.columns[0].lines, column.lines, assume_unique=True)
    left_out = {"not chosen by `keep`" if own.left_out else "another time": unchosen}
    for marked in _marked(own, read, table.missing, options, source):
        if (rows := marked.rows & kept).any():
            kept &= ~rows
            left_out[marked.cause] = column.lines[rows]
            message = f"left out {plural(int(rows.sum()), 'row')}, where {marked.cause}"
            message += f" ({column.describe(rows)})"
            if marked.remedy:
                warnings.warn(f"{source}: {message}; {marked.remedy}", stacklevel=2)
            else:
                notes.append(message)
    unmarked = kept.copy()
    masks = (_is_zero(c, own.mark) for c in own.others if is_mask(c.heading))
    masked = next(masks, np.zeros(len(values), dtype=bool))
    if np.isnan(options.missing or ()).any():
        kept &= ~masked
    filled = kept & ~blanks(column, values)
    # A field must know where its gaps are. A measurement without a value needs no place.
    placed = filled if options.every_row else kept
    if faults := [
        _fault(c, row)
        for c, rows in [(column, filled), *((c, placed) for c in own.axes.values())]
        for row in np.flatnonzero(rows & ~np.isfinite(read[c])).tolist()
    ]:
        raise InputError(f"{_listed(faults)}. Correct or delete these rows")
    values[masked | ~np.isfinite(values)] = np.nan
    coordinates = [read[c] for c in own.axes.values()]
    if own.repeats:
        times.warn_of_averaging(*own.repeats, np.column_stack([*coordinates, values]), source)

    sigma = None
    if own.sigma:
        _require_positive(own.sigma, read[own.sigma], kept & np.isfinite(values))
        factor, note = units.deviation_factor(own.sigma.heading, column.heading, source)
        sigma, notes = factor * read[own.sigma][kept], notes + ([note] if note else [])
    left_out["no value"] = column.lines[unmarked & np.isnan(values)]
    provenance = Provenance(
        Path(source).name,
        f"column {column.heading!r}" * bool(column.heading),
        describe_rows(column.lines[kept & ~np.isnan(values)], left_out, column.counted),
        units.stated_units(own.axes, column, options.scale),
    )
    return Points(
        units.scaled(own.axes, [x[kept] for x in coordinates], options.scale),
        values[kept],
        sigma,
        column.part(np.flatnonzero(kept)),
        masked[kept],
        own.left_out + int((~kept).sum()),
        tuple(notes),
        provenance,
        left_out,
    )


def _marked(
    own: Quantity,
    read: dict[Column, Floats],
    declared: tuple[float, ...],
    options: Options,
    source: str,
) -> Iterator[marks.Marked]:
    """What the user or the file has said comes first, so that it needs no warning."""
    values, missing = read[own.values], options.missing
    yield marks.by_missing(own.values, values, declared if missing is None else missing)
    if options.keep is None:
        yield from marks.by_headings(own.others, own.values, values)
    if missing is None:
        rest = np.where(equal_to(values, declared), np.nan, values)
        yield from marks.by_fills(own.values, rest, options.bound, source)
    for column in own.axes.values():
        yield from marks.by_place(column, read[column], missing)
    if own.sigma:
        yield marks.by_missing(own.sigma, read[own.sigma], missing or ())
        remedy = "say so with `missing`, or delete these rows"
        yield from marks.by_deviation(own.sigma, read[own.sigma], remedy)


def _require_positive(column: Column, sigma: Floats, rows: Mask) -> None:
    faults = [
        _fault(column, row, f"{column.heading!r} is {sigma[row]:g}" if sigma[row] <= 0 else "")
        for row in np.flatnonzero(rows & ~(np.isfinite(sigma) & (sigma > 0))).tolist()
    ]
    if faults:
        raise InputError(
            f"{_listed(faults)}. Each value needs a positive standard deviation; correct or delete"
            " these rows"
        )


def _is_zero(mask: Column, mark: str) -> Mask:
    words = {"true": "1", "false": "0"}
    values = numbers([words.get(text.strip().lower(), text) for text in mask.texts], mark)
    if (unknown := np.flatnonzero(np.isnan(values))).size:
        raise InputError(_listed(_fault(mask, row) for row in unknown.tolist()))
    return np.asarray(values == 0)


def _fault(column: Column, row: int, cause: str = "") -> _Fault:
    """By default, the `cause` is that the cell holds no number."""
    text, line = column.texts[row].strip(), int(column.lines[row])
    missing = is_gap(text) and "inf" not in text.lower()
    what = "has no value" if missing else f"is {text[:30]!r}, not a finite number"
    return line, f"{column.counted} {line}: {cause or f'{column.heading!r} {what}'}"


def _listed(faults: Iterable[_Fault]) -> str:
    ordered = sorted(set(faults))
    shown = "; ".join(message for _, message in ordered[:10])
    return f"{shown}; and {len(ordered) - 10:,} more" if len(ordered) > 10 else shown
