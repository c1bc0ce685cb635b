"""What a column holds, as far as its heading tells."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum

from ioc_fem.arrays import Ints, Mask
from ioc_fem.errors import InputError
from ioc_fem.readers.data_file import MASK

Row = tuple[int, list[str]]  # line number and fields

COMMENTED_TIME = "time, from the comments"
LENGTHS = {"m": 1, "km": 1e3, "dm": 0.1, "cm": 1e-2, "mm": 1e-3, "μm": 1e-6, "um": 1e-6, "nm": 1e-9}
LENGTHS |= {"meter": 1, "meters": 1, "metre": 1, "metres": 1, "micron": 1e-6, "microns": 1e-6}
LENGTHS |= {"in": 0.0254, "inch": 0.0254, "inches": 0.0254, "ft": 0.3048, "feet": 0.3048}

_SUFFIX = rf"(?:,? |_)(?:in )?({'|'.join(LENGTHS)}|deg|degrees)"  # as in x_mm
_UNIT = r" ?(?:\(.*\)|\[.*\]|/ ?\w+)"
_TIME = re.compile(
    r"(?:(?:elapsed|sim|simulation|solution|flow|physical)[ _-]?)?"
    r"(?:t|times?|time[ _-]?(?:stamp|value)|date(?:[ _-]?time)?|elapsed"
    r"|seconds|minutes|hours?|days?|zeit|uhrzeit|datum|temps|tiempo|tempo)"
    r"(?:(?:,? |_)(?:in )?(?:[mμun]?s|sec|seconds|min|h|d|utc))?"
)
_STEP = re.compile(r"(?:time[ _-]?)?step|frame|iter(?:ation)?")
_DEGREES = re.compile(r"t ?[(\[/] ?(?:k|°? ?[cf]|deg ?[cf])\b.*")
_REMARK = "comments?|notes?|remarks?"
# Counters, remarks, and what ParaView and Fluent add by themselves.
_BOOKKEEPING = re.compile(
    r"|index|no|nr|#|row|unnamed: [\d.]+|level_0|\.\.\.1|row[ ._]?names?"
    r"|(?:sensor|probe|station)(?:[ _-]?(?:id|no|number))?|(?:point |cell )?id"
    rf"|(?:node|cell) ?number|{_REMARK}|vtk.+|arc_length|points_magnitude|cell type"
)
# In COMSOL's `u (K) @ 2: k=3, t=0.5 s`, the number of the solution and the time.
_SOLUTION = re.compile(r"(?<=@) *\d+:")
_AT_TIME = re.compile(
    r"(?<=[@,;:]) *(?:t|(?i:time)) *= *([-+−]?[\d.,]*\d(?:[eE][-+]?\d+)?) *([^\s,;=]*) *(?:[,;]|$)"
)


@dataclass(frozen=True, eq=False)
class Column:
    heading: str
    texts: Sequence[str]
    lines: Ints  # of each text
    counted: str = "line"  # what `lines` count

    def part(self, rows: Ints) -> "Column":
        if len(rows) == len(self.texts):
            return self
        texts = [self.texts[row] for row in rows.tolist()]
        return replace(self, texts=texts, lines=self.lines[rows])

    def describe(self, rows: Mask) -> str:
        return describe_lines(self.lines[rows].tolist(), self.counted)


@dataclass(frozen=True, eq=False)
class Table:
    columns: list[Column]
    delimiter: str = ","  # it hints at the decimal mark
    notes: tuple[str, ...] = ()
    missing: tuple[float, ...] = ()  # the fill values that the file declares

    def headed(self, headings: Sequence[str] | None) -> "Table":
        """With these headings in place of its own, if any are given."""
        if headings is None:
            return self
        if len(headings) != len(self.columns):
            cause = f"has {len(headings)} headings, but there are {len(self.columns)} columns"
            raise InputError(cause, key="columns")
        pairs = zip(self.columns, headings, strict=True)
        return replace(self, columns=[replace(own, heading=heading) for own, heading in pairs])


class Role(Enum):
    """What a column may say of the values in another, by the words for it."""

    VALID = "(?:is_?)?(?:valid|good|ok)|validity|used?|usable|included?|keep|accept(?:ed)?"
    INVALID = (
        "(?:is_?)?(?:invalid|bad|masked|flagged|outlier|missing)|excluded?|reject(?:ed)?|ignored?"
    )
    FLAG = (
        "(?:(?:qc|qa|quality|error|data)_?)?flags?|mask|q[acf]|quality|status"
        "|chc|typevector|vector_type"
    )
    DEVIATION = "sd|std|sigma|σ|unc(?:ertainty)?|(?:std?|standard)?_?(?:dev(?:iation)?|err(?:or)?)"


def describe_lines(lines: Sequence[int], counted: str) -> str:
    """`lines 3, 7`, or the first few of many."""
    noun = counted if len(lines) == 1 else f"{counted.replace('y', 'ie')}s"
    more = f" and {len(lines) - 8:,} more" if len(lines) > 8 else ""
    return f"{noun} {', '.join(map(str, lines[:8]))}{more}"


def label(heading: str) -> str:
    """A heading in lower case, with plain characters and single spaces."""
    return " ".join(unicodedata.normalize("NFKC", heading).casefold().split())


def bare(heading: str) -> str:
    """A heading without its unit and COMSOL's parameters: the `u` of `u (K) @ t=1`."""
    return re.split(r"[(\[@]", heading)[0].strip()


def axis(heading: str) -> str:
    """The coordinate that a heading such as `X`, `x [m]` or ParaView's `Points:0` names."""
    if found := re.fullmatch(r"points[:_]([012])", label(heading)):
        return "xyz"[int(found[1])]
    if re.fullmatch(r"y\[\d+\]", heading.strip()):  # a component of the state
        return ""
    named = rf"([xyz])(?:[ _-]?coord(?:inate)?)?(?:{_UNIT}|{_SUFFIX})?"
    return found[1] if (found := re.fullmatch(named, label(heading))) else ""


def map_axis(heading: str) -> str:
    """The coordinate that a heading of a map stands for: x runs east, and y north."""
    named = r"(?:(lon|long|lng|longitude|easting)|lat|latitude|northing)\.?"
    found = re.fullmatch(rf"{named}(?:{_UNIT}|{_SUFFIX}|_dd)?", label(heading))
    return "" if not found else "x" if found[1] else "y"


def any_axis(heading: str) -> str:
    return axis(heading) or map_axis(heading)


def unit(heading: str) -> str:
    """The `mm` of `x [mm]`, `x (mm)`, `x/mm` or `x_mm`; empty if there is none."""
    text = unicodedata.normalize("NFKC", heading.partition("@")[0]).strip()
    found = re.search(rf"[(\[](.*)[)\]]$|/ ?(\w+)$|(?i:{_SUFFIX})$", text)
    return found[found.lastindex or 0].strip() if found else ""


def role(heading: str) -> tuple[Role | None, str]:
    """What a heading such as `flag` or `u_sd` stands for, and the quantity that it names."""
    if is_mask(heading):  # its rows are gaps, not just left out
        return None, ""
    text = re.sub(r"[ ._-]+", "_", label(bare(heading))).strip("_")
    for form in ("()(?:{0})", "(.+)_(?:{0})", "(?:{0})_(.+)"):
        for kind in Role:
            if found := re.fullmatch(form.format(kind.value), text):
                return kind, found[1]
    return None, ""


def is_mask(heading: str) -> bool:
    return re.sub("[ _-]", "", label(heading)) == MASK.lower()


def is_bookkeeping(heading: str) -> bool:
    return heading == COMMENTED_TIME or bool(_BOOKKEEPING.fullmatch(label(heading)))


def is_remark(heading: str) -> bool:
    return bool(re.fullmatch(_REMARK, label(heading)))


def may_group(heading: str) -> bool:
    """Whether it could tell repeats of a point apart. Counters and COMSOL's quantities do not."""
    return "@" not in heading and not _BOOKKEEPING.fullmatch(label(heading))


def is_time(heading: str) -> bool:
    """Whether it is named like a time or a date. `T` may be one, and `T (K)` is not."""
    named = _TIME.fullmatch(re.sub(rf"(?!\[\d+\]){_UNIT}$", "", label(heading)))
    return heading == COMMENTED_TIME or bool(named and not _DEGREES.match(label(heading)))


def is_step(heading: str) -> bool:
    return bool(_STEP.fullmatch(label(bare(heading))))


def split_time(heading: str) -> tuple[str, str, str]:
    """The quantity, the time and its unit. Other parameters belong to the quantity.

    >>> split_time("u (K) @ 2: k=3, t=0.5 s")
    ('u (K) @ k=3', '0.5', 's')
    """
    name, at, parameters = heading.partition("@")
    if not (found := _AT_TIME.search(at + parameters)):
        return heading, "", ""
    others = _SOLUTION.sub("", found.string[: found.start()] + found.string[found.end() :])
    others = others.strip("@,; ")
    return f"{name.strip()} @ {others}" if others else name.strip(), found[1], found[2]
