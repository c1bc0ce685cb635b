"""Where a datum came from: its file and column, the rows that were used, and their units."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from hashlib import sha256
from typing import Any, Self

import numpy as np

from ioc_fem.arrays import Ints

MOST_RANGES = 8


@dataclass(frozen=True)
class Provenance:
    file: str = ""  # its name alone, since its folder says nothing to another reader
    what: str = ""  # such as "column 'T [K]'"
    rows: str = ""  # in words
    units: Mapping[str, str] = field(default_factory=dict)  # of x, y, z, t, "value" and "state"
    component: int | None = None  # of the field, if the column gave only one

    def stored(self) -> str:
        return json.dumps(vars(self))

    @classmethod
    def restore(cls, text: Any) -> Self:
        return cls(**json.loads(str(text)))


def mark_of(numbers: Any) -> str:
    """Plain numbers cannot carry their provenance, so it is looked up by this digest of them."""
    return sha256(np.asarray(numbers, dtype=np.float64).tobytes()).hexdigest()


def describe_rows(used: Ints, left_out: Mapping[str, Ints], counted: str) -> str:
    """`left_out` has the lines for each cause.

    >>> describe_rows(np.array([2, 3, 4, 6]), {"no value": np.array([5])}, "line")
    '4 of 5 rows used (lines 2–4, 6); left out: line 5 (no value)'
    """
    causes = [f"{ranges(own, counted)} ({cause})" for cause, own in left_out.items() if len(own)]
    count = len(used) + sum(map(len, left_out.values()))
    share = f"{len(used):,} of {count:,} rows" if causes else f"all {count:,} rows"
    text = f"{share if count > 1 else 'its one row'} used ({ranges(used, counted)})"
    return f"{text}; left out: {', '.join(causes)}" if causes else text


def ranges(lines: Ints, counted: str) -> str:
    """`lines 3–7, 9`, or the first few ranges of many and the last line."""
    if not len(lines := np.sort(lines)):
        return "none"
    starts = np.flatnonzero(np.diff(lines, prepend=-2) > 1)
    ends = np.r_[starts[1:], len(lines)][:MOST_RANGES] - 1
    spans = [
        f"{a}–{b}" if a < b else str(a) for a, b in zip(lines[starts], lines[ends], strict=False)
    ]
    noun = counted if len(lines) == 1 else f"{counted.replace('y', 'ie')}s"
    if len(starts) > MOST_RANGES:
        spans[-1] += f" and {len(lines) - 1 - ends[-1]:,} more up to {lines[-1]}"
    return f"{noun} {', '.join(spans)}"
