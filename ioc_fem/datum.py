"""The declaration of a datum, on the field of the problem or operator that holds it.

The keys of problem files, the resolved file, sweeps, reports and a study's test for a stale run
all follow from these declarations.
"""

from dataclasses import MISSING, dataclass, field, fields
from enum import Enum, auto
from typing import Any


class Kind(Enum):
    POSITIVE = auto()  # a number above zero
    POSITIVE_OR_AUTO = auto()  # or the word "auto"
    COUNT = auto()  # a whole number from one up
    NUMBERS = auto()  # a list of numbers, or of such lists
    MATRIX = auto()  # its rows, or a file
    FIELD = auto()  # a function on the domain
    FIELDS = auto()  # one or a list of them
    FIELD_OR_MATRIX = auto()  # one, or the rows of a matrix of them
    LOWER_BOUND = auto()  # a field, or None for no bound
    UPPER_BOUND = auto()
    BOUNDARY = auto()  # a condition for each of some named parts of the boundary
    STATE = auto()  # an element of Y: a field or numbers, as the operator has it
    OBJECTIVE = auto()
    PARTS = auto()  # of the boundary: all, none, or some by name
    MEASUREMENTS = auto()  # sets of them, by name


@dataclass(frozen=True)
class Datum:
    table: str  # of the problem file
    name: str
    kind: Kind
    symbol: str  # as the paper writes it
    default: Any  # `dataclasses.MISSING` if it must be given
    shared: bool = False  # by all cases

    @property
    def key(self) -> str:
        return f"{self.table}.{self.name}"

    @property
    def on_control(self) -> bool:
        """Whether it is a field where u lives, which may be a part of the boundary."""
        if self.table == "operator":
            return self.name in ("control", "actuators")
        return self.kind in (Kind.FIELD, Kind.LOWER_BOUND, Kind.UPPER_BOUND)

    @property
    def required(self) -> bool:
        return self.default is MISSING


def datum(
    table: str, kind: Kind, default: Any = MISSING, *, symbol: str = "", shared: bool = False
) -> Any:
    """A dataclass field that is a datum."""
    return field(default=default, metadata={"datum": (table, kind, symbol, shared)})


def data_of(holder: Any) -> list[Datum]:
    """The data that a dataclass, or an instance of one, declares."""
    declared = [(f, f.metadata["datum"]) for f in fields(holder) if "datum" in f.metadata]
    return [
        Datum(table, f.name, kind, symbol or f.name, f.default, shared)
        for f, (table, kind, symbol, shared) in declared
    ]
