"""Numbers as people, spreadsheets and Fortran write them."""

import math
import re
from collections.abc import Sequence
from functools import cache, partial

import numpy as np

from ioc_fem.arrays import Floats, Mask
from ioc_fem.errors import InputError
from ioc_fem.readers.table.headings import Column

_GAP = re.compile(
    r"|[-+]?(?:nan(?:\(\w*\))?|1\.#(?:qnan|ind)\d*)|<?na>?|nat|#?n/a|#nv|null|none|[-−–—?]"
)
_INFINITE = re.compile(r"[-+]?(?:inf(?:inity)?|1\.#inf\d*)")
_OTHER = {".": ",", ",": "."}
# By decimal mark: a number whose thousands are separated by the other mark, such as 1,367.08.
_GROUPED = {
    mark: re.compile(
        rf"(?<![\d.,])[1-9]\d{{0,2}}(?:[{other}]\d{{2,3}})*[{other}]\d{{3}}(?:[{mark}]\d*)?(?![\d.,])"
    )
    for mark, other in _OTHER.items()
}
_EITHER = re.compile(r"\s*[-+−–]?[1-9]\d{0,2}[.,]\d{3}\s*")  # 1,367 has decimals, or thousands
_HUNDREDS = re.compile(r"\s*[-+−–]?\d{3}\s*")


def is_gap(text: str) -> bool:
    """Whether a cell says that there is no value, or none that is finite."""
    word = text.strip().lower()
    return bool(_GAP.fullmatch(word) or _INFINITE.fullmatch(word))


def is_number(text: str) -> bool:
    return math.isfinite(either_number(text))


def either_number(text: str) -> float:
    """The value of a cell with whichever decimal mark fits it."""
    first, second = (",", ".") if "," in text else (".", ",")
    value = _quick_number(text, first)
    return value if math.isfinite(value) else number(text, second)


def blanks(column: Column, values: Floats) -> Mask:
    """The gaps among the `values` of a column. A cell that is garbled is none."""
    rows = ~np.isfinite(values)
    rows[rows] = list(map(cache(is_gap), (column.texts[k] for k in np.flatnonzero(rows).tolist())))
    return rows


def number(text: str, mark: str) -> float:
    """The value of a cell with this decimal mark, or NaN if it is no number."""
    if _OTHER[mark] in text and not _GROUPED[mark].search(text):
        return np.nan
    text = re.sub("[−–]", "-", text.replace(_OTHER[mark], "").replace(",", "."))
    text = re.sub(r"(?<=\d)[ \u00a0\u2009\u202f'’](?=\d{3}(?!\d))", "", text)  # 1 234 and 1'234
    text = text.strip().strip("'\u200b\ufeff")
    # Fortran writes 1.0D+02, and drops the letter to make room for a third digit: 1.0-100.
    text = re.sub(r"(?<=[\d.])[dDqQ](?=[-+]?\d)", "e", text)
    text = re.sub(r"^([-+]?\d*\.\d*)([-+]\d{3})$", r"\1e\2", text)
    try:
        return float(text)
    except ValueError:
        return np.nan


def numbers(texts: Sequence[str], mark: str) -> Floats:
    """`number` of each text, quickly if all are plain."""
    try:
        if mark == ".":
            return np.array(texts, float)
        return np.array([text.replace(".", "?").replace(",", ".") for text in texts], float)
    except ValueError:
        return np.array(list(map(cache(partial(_quick_number, mark=mark)), texts)), float)


def _quick_number(text: str, mark: str) -> float:
    try:
        return float(text if mark == "." else text.replace(".", "?").replace(",", "."))
    except ValueError:
        return number(text, mark)


def column_numbers(column: Column, mark: str = ".") -> Floats:
    """A column may have decimal commas where the others hold only whole numbers."""
    commas = mark == "." and any("," in text for text in column.texts)
    return numbers(column.texts, "," if commas else mark)


def decimal_mark(columns: Sequence[Column], delimiter: str) -> str:
    """The table's decimal mark. The other mark separates thousands only if the numbers show it."""
    joined = "\n".join("\n".join(column.texts) for column in columns)
    if "," not in joined and delimiter not in ";\t" and not re.search(r"\.\d{3}\.", joined):
        return "."
    for mark, grouped in _GROUPED.items():
        proofs = (found for found in grouped.findall(joined) if not _EITHER.fullmatch(found))
        if _OTHER[mark] in joined and any(proofs):
            _refuse(columns, _OTHER[mark], unless=grouped)
            return mark
    present = [mark for mark in ",." if mark in joined]
    doubtful = [mark for mark in present if _always_three_digits(columns, mark)]
    # 750 in the same column as 1,000 or 1.000 speaks for thousands.
    thousands = [mark for mark in doubtful if _beside_hundreds(columns, mark)]
    if len(present) == 2 and len(doubtful) == 1 and thousands:
        return _OTHER[thousands[0]]
    # Semicolons speak for decimal commas.
    if len(present) == 2 or thousands or (doubtful == [","] and delimiter != ";"):
        _refuse(columns, (doubtful or present)[0])
    return present[0] if present else "."


def _always_three_digits(columns: Sequence[Column], mark: str) -> bool:
    return all(_EITHER.fullmatch(text) for own in columns for text in own.texts if mark in text)


def _beside_hundreds(columns: Sequence[Column], mark: str) -> bool:
    marked = (own for own in columns if any(mark in text for text in own.texts))
    return any(_HUNDREDS.fullmatch(text) for own in marked for text in own.texts)


def _refuse(columns: Sequence[Column], mark: str, unless: re.Pattern[str] | None = None) -> None:
    """Name the first number whose `mark` is in doubt, if there is one."""
    doubtful = [
        (line, text.strip())
        for column in columns
        for line, text in zip(column.lines, column.texts, strict=True)
        if mark in text and not (unless and unless.search(text))
    ]
    if doubtful:
        line, text = min(doubtful)
        raise InputError(
            f"line {line}: the {'comma' if mark == ',' else 'point'} in {text[:30]!r} could mark "
            "decimals or thousands; write all numbers with one kind of decimal mark and no "
            "separator of thousands"
        )
