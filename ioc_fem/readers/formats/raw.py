"""What a format's reader returns, and the parsing that the readers share."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ioc_fem.arrays import Floats, Ints
from ioc_fem.errors import InputError


@dataclass(frozen=True, eq=False)
class RawMesh:
    """Nodes and cells as the file has them. A node that does not exist has a negative index."""

    points: Floats
    blocks: list[tuple[str, Ints]]
    point_data: dict[str, Any] = field(default_factory=dict)
    cell_data: dict[str, list[Any]] = field(default_factory=dict)  # an array for each block
    warnings: list[str] = field(default_factory=list)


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
