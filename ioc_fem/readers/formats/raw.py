"""What a format's reader returns, and the parsing that the readers share."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from ioc_fem.arrays import Floats, Ints
from ioc_fem.errors import InputError
from ioc_fem.readers.sets import CellSet

TEXT = "holds text, not numbers"


@dataclass(frozen=True, eq=False)
class NodeValues:
    """Values that the cells of a block have for themselves, so that they can jump between cells."""

    values: Floats  # [cell, site, component]
    sites: Floats | None = None  # [site, corner], as weights; None for the cell's first nodes


@dataclass(frozen=True, eq=False)
class RawMesh:
    """Nodes and cells as the file has them. A node that does not exist has a negative index."""

    points: Floats
    blocks: list[tuple[str, Ints]]
    point_data: dict[str, Any] = field(default_factory=dict)
    cell_data: dict[str, list[Any]] = field(default_factory=dict)  # an array for each block
    warnings: list[str] = field(default_factory=list)
    node_data: dict[str, list[NodeValues | None]] = field(default_factory=dict)  # for each block
    unread: dict[str, str] = field(default_factory=dict)  # arrays that are of no use, and why
    steps: dict[str, str] = field(
        default_factory=dict
    )  # arrays of a series, and a note on the step
    pieces: str = ""  # what its parts are called, if they do not share the nodes where they meet
    sets: list[CellSet] = field(default_factory=list)

    @property
    def names(self) -> list[str]:
        return [*self.point_data, *self.cell_data, *self.node_data, *self.unread]


@contextmanager
def reading_sets(raw: RawMesh) -> Iterator[None]:
    """Faulty groups cost a mesh only its names."""
    try:
        yield
    except (InputError, LookupError, ValueError, OverflowError) as error:
        raw.sets.clear()
        raw.warnings.append(f"its named groups cannot be read, and are left out ({error})")


def companion(folder: Path, name: str) -> Path:
    """A file that another one names, with either slash."""
    for file in (folder / name, folder / PureWindowsPath(name).as_posix()):
        if os.path.isfile(file):  # noqa: PTH113 (Path.is_file raises on a name that is too long)
            return file
    raise InputError(f"its companion file {name[:200]} is missing; put it beside it")


def parse_xml(data: bytes) -> ElementTree.Element:
    try:
        return ElementTree.fromstring(data.lstrip())
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise damaged(f"the XML is not well formed ({error})") from error


def damaged(cause: str) -> InputError:
    """The error for a file that breaks the rules of its format."""
    return InputError(f"{cause}: the file is truncated or damaged; copy or export it again")


def numbers(text: str | bytes, place: str, dtype: type = float) -> NDArray[Any]:
    """All the numbers in a text that holds nothing else."""
    if not text or text.isspace():
        return np.empty(0, dtype)
    if isinstance(text, str):
        text = text.encode()
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # NumPy before 2.3 only warns of unread text
        try:
            return np.fromstring(text.translate(_FORTRAN_EXPONENTS), dtype, sep=" ")
        except (ValueError, DeprecationWarning):
            kind = "a number" if dtype is float else "a whole number"
            raise damaged(f"{place} holds something that is not {kind}") from None


_FORTRAN_EXPONENTS = bytes.maketrans(b"dD", b"eE")


def integers(text: str, place: str, count: int | None = None, *, signed: bool = False) -> list[int]:
    """The whole numbers of a header, which must be `count` if that is given."""
    values: list[int] = numbers(text, place, int).tolist()
    if count not in (None, len(values)) or (not signed and min(values, default=0) < 0):
        raise damaged(f"{place} is {text.strip()[:40]!r}")
    return values


def whole(values: NDArray[Any], place: str) -> Ints:
    """Counts or labels that were read as floats."""
    if values.dtype.kind == "f" and not np.all((abs(values) < 2**53) & (values == values.round())):
        raise damaged(f"{place} has a fraction where a whole number belongs")
    return values.astype(np.int64)


def table(values: NDArray[Any], rows: int, columns: int, place: str) -> NDArray[Any]:
    """The values as a table, if there are just as many as the file announced."""
    if not (0 <= rows <= len(values) and 0 < columns < 2**20) or rows * columns != len(values):
        raise damaged(f"{place} has {len(values):,} numbers for {rows:,} rows of {columns}")
    return values.reshape(rows, columns)


class Labels:
    """The positions of the labels by which a file refers to its nodes or cells."""

    def __init__(self, labels: Ints, noun: str) -> None:
        self.order = np.argsort(labels, kind="stable")
        self.labels = labels[self.order]
        if len(repeated := self.labels[1:][self.labels[1:] == self.labels[:-1]]):
            raise InputError(f"{noun} {repeated[0]} is defined twice; renumber the mesh")

    def find(self, labels: Ints) -> Ints:
        """The position of each label, or -1."""
        count = len(self.labels)
        if count == 0:
            return np.full_like(labels, -1)
        gapless = int(self.labels[-1]) - int(self.labels[0]) == count - 1
        rank = labels - self.labels[0] if gapless else np.searchsorted(self.labels, labels)
        rank = np.clip(rank, 0, count - 1)
        return np.where(self.labels[rank] == labels, self.order[rank], -1)


def check_open_end(raw: RawMesh, last_line_ended: bool) -> None:
    """For a file that stops among its cells and has no end mark: stray nodes suggest a cut."""
    used = np.zeros(len(raw.points), dtype=bool)
    for _, cells in raw.blocks:
        used[cells[(cells >= 0) & (cells < len(used))].astype(int)] = True
    if not used.all():
        cause = "the list of cells stops before all nodes are used"
        if not last_line_ended:
            raise damaged(f"{cause}, and its last line has no end")
        raw.warnings.append(f"{cause}; check that the file is not truncated")
