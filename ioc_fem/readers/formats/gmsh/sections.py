"""The sections of an MSH file, and the numbers in them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ioc_fem.errors import InputError
from ioc_fem.readers.formats.raw import damaged, numbers, whole

_SECTION = re.compile(rb"^[ \t]*\$(\w+)[ \t\r]*\n", re.MULTILINE)


@dataclass(frozen=True)
class Format:
    version: float = 1
    binary: bool = False
    order: str = "<"
    size: str = "i8"  # the type of size_t


class Section(NamedTuple):
    name: str
    body: bytes
    form: Format


class Stream:
    """The numbers of one section, which come in the same order in text and binary files."""

    def __init__(self, body: bytes, name: str, form: Format, dtype: type = float) -> None:
        self.name, self.form, self.at = name, form, 0
        self.data: Any = body if form.binary else numbers(body, name, dtype)

    def rows(self, count: int, *columns: tuple[str, int]) -> list[NDArray[Any]]:
        """`count` rows, as an array for each group (type, width) of columns."""
        widths = [n * (int(kind[1]) if self.form.binary else 1) for kind, n in columns]
        start, self.at = self.at, self.at + count * sum(widths)
        if count < 0 or not 0 <= min(widths) <= max(widths) < 2**30 or self.at > len(self.data):
            raise damaged(f"{self.name} holds less than it announces")
        if self.form.binary:
            flat = np.frombuffer(self.data, np.uint8, self.at - start, start)
        else:
            flat = self.data[start : self.at]
        parts = np.split(flat.reshape(count, sum(widths)), np.cumsum(widths)[:-1], axis=1)
        arrays = []
        for (kind, _), part in zip(columns, parts, strict=True):
            values = part.copy().view(self.form.order + kind) if self.form.binary else part
            arrays.append(values.astype(float) if kind == "f8" else whole(values, self.name))
        return arrays

    def ints(self, kind: str, count: int) -> list[int]:
        return [int(value) for value in self.rows(1, (kind, count))[0][0]]

    def run_length(self, most: int, width: int) -> int:
        """How many of the next rows (label, size, `width` reals) have the size of the first."""
        if self.form.binary:
            stride = 2 + 2 * width
            words = np.frombuffer(self.data, "i4", (len(self.data) - self.at) // 4, self.at)
        else:
            stride, words = 2 + width, self.data[self.at :]
        return run_length(words[1::stride][:most, None], [0])

    def finish(self) -> None:
        rest = self.data[self.at :]
        if len(rest.strip() if self.form.binary else rest):
            raise damaged(f"{self.name} holds more than it announces")


def sections(data: bytes) -> Iterator[Section]:
    at, form = 0, Format()
    while start := _SECTION.search(data, at):
        name = start[1].decode()
        closing = ("$END" if name in ("NOD", "ELM") else "$End") + name
        end = data.find(closing.encode(), start.end())
        if end < 0:
            raise damaged(f"${name} is not closed by {closing}")
        if name == "MeshFormat":
            form = _format(data[start.end() : end])
        yield Section(f"${name}", data[start.end() : end], form)
        at = end + len(closing)
    if data[at:].lstrip().startswith(b"$"):
        raise damaged("the last section has only begun")


def _format(body: bytes) -> Format:
    line, _, one = body.partition(b"\n")
    header = numbers(line, "$MeshFormat")
    if len(header) != 3 or header[2] not in (4, 8):
        raise damaged("$MeshFormat does not give a version, a type and a size")
    if not (2 <= header[0] < 3 or header[0] in (4, 4.1)):
        raise InputError(f"MSH version {header[0]:g} cannot be read; save as version 4.1 or 2.2")
    order = ">" if one.startswith(b"\0\0\0\1") else "<"
    return Format(header[0], bool(header[1]), order, f"i{int(header[2])}")


def count_line(body: bytes, name: str) -> tuple[int, bytes]:
    line, _, rest = body.lstrip().partition(b"\n")
    count = numbers(line, name, int)
    if len(count) > 1:
        raise damaged(f"{name} does not start with a count")
    return int(count.sum()), rest


def run_length(rows: NDArray[Any], columns: list[int]) -> int:
    """How many leading rows agree in these columns, at a cost in proportion to the answer."""
    window = 16
    while True:
        differs = np.any(rows[:window, columns] != rows[0, columns], axis=1)
        if differs.any():
            return int(differs.argmax())
        if window >= len(rows):
            return len(rows)
        window *= 8
