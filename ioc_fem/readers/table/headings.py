"""What a column holds, as far as its heading tells."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from ioc_fem.arrays import Ints
from ioc_fem.readers.data_file import MASK

COMMENTED_TIME = "time, from the comments"

_UNIT = r" ?(?:\(.*\)|\[.*\]|/ ?\w+)"
_TIME = re.compile(
    r"(?:(?:elapsed|sim|simulation|solution|flow|physical)[ _-]?)?"
    r"(?:t|times?|time[ _-]?(?:stamp|value)|date(?:[ _-]?time)?|elapsed"
    r"|seconds|minutes|hours?|days?|zeit|uhrzeit|datum|temps|tiempo|tempo)"
    r"(?:(?:,? |_)(?:in )?(?:[mμun]?s|sec|seconds|min|h|d|utc))?"
)
_STEP = re.compile(r"(?:time[ _-]?)?step|frame|iter(?:ation)?")
_DEGREES = re.compile(r"t ?[(\[/] ?(?:k|°? ?[cf]|deg ?[cf])\b.*")
# Counters, remarks, and what ParaView and Fluent add by themselves.
_BOOKKEEPING = re.compile(
    r"|index|no|nr|#|row|unnamed: 0|(?:point |cell )?id|(?:node|cell) ?number"
    r"|comments?|notes?|remarks?|vtk.+|arc_length|points_magnitude|cell type"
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
    lines: Ints  # of each text, counted from 1

    def part(self, rows: Ints) -> "Column":
        if len(rows) == len(self.texts):
            return self
        return Column(self.heading, [self.texts[row] for row in rows.tolist()], self.lines[rows])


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
    found = re.fullmatch(rf"([xyz])(?:[ _-]?coord(?:inate)?)?(?:{_UNIT})?", label(heading))
    return found[1] if found else ""


def is_mask(heading: str) -> bool:
    return re.sub("[ _-]", "", label(heading)) == MASK.lower()


def is_bookkeeping(heading: str) -> bool:
    return heading == COMMENTED_TIME or bool(_BOOKKEEPING.fullmatch(label(heading)))


def may_group(heading: str) -> bool:
    """Whether it could tell repeats of a point apart. Counters and COMSOL's quantities do not."""
    return "@" not in heading and not _BOOKKEEPING.fullmatch(label(heading))


def is_time(heading: str) -> bool:
    """Whether it is named like a time or a date. `T` may be one, and `T (K)` is not."""
    named = _TIME.fullmatch(re.sub(rf"{_UNIT}$", "", label(heading)))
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
