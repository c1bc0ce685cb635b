"""Opening files, decoding text as editors and spreadsheets save it, and wording messages."""

import bz2
import codecs
import gzip
import lzma
import os
import re
import unicodedata
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ioc_fem.arrays import Floats
from ioc_fem.errors import InputError, about
from ioc_fem.readers.limits import MAX_COMPRESSION, MAX_FILE_BYTES, check_bytes

GREEK = {"α": "alpha", "β": "beta", "γ": "gamma", "ζ": "zeta", "κ": "kappa"}
PACKED_SUFFIXES = (".gz", ".bz2", ".xz")
_UNPACKERS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


@contextmanager
def naming(path: object) -> Iterator[None]:
    """Put the file's name in front of input errors, and make system errors input errors."""
    try:
        with about(str(path)):
            yield
    except OSError as error:
        raise InputError(error.strerror or error, key=str(path)) from error
    except MemoryError as error:
        raise InputError("too large for this machine's memory", key=str(path)) from error


def plain_name(path: Path) -> Path:
    """The path without a last `.gz`, `.bz2` or `.xz`."""
    return path.with_suffix("") if path.suffix.lower() in PACKED_SUFFIXES else path


def read_bytes(path: Path, limit: int = MAX_FILE_BYTES) -> bytes:
    """The content of a file, unpacked if it is compressed."""
    if not os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on a name that is too long)
        raise InputError("is not a file" if os.path.lexists(path) else "no such file")
    check_bytes(path.stat().st_size, "the file", limit)
    data = path.read_bytes()
    unpack = next((opener for magic, opener in _UNPACKERS.items() if data.startswith(magic)), None)
    if unpack is None:
        return data
    limit = min(limit, max(2**26, MAX_COMPRESSION * len(data)))
    try:
        with unpack(path) as stream:  # measure first, keeping nothing
            while stream.read(2**22):
                check_bytes(stream.tell(), "the unpacked file", limit)
        with unpack(path) as stream:
            return bytes(stream.read())
    except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
        raise InputError("the compressed file is truncated or damaged; copy it again") from error


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of UTF-16, give away."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:200:2], data[1:200:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros) and letters.count(0) < 0.1 * len(letters):
            return encoding
    return None


def decode(data: bytes) -> str:
    """Text with `\\n` line ends, from UTF-8, -16 or -32, or else from Windows-1252."""
    encoding = marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding not in (None, "utf-8-sig"):
            raise InputError(f"the {encoding.upper()} text is truncated or damaged") from error
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError("this is a binary file, where text is expected")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path, limit: int = MAX_FILE_BYTES) -> str:
    """The decoded content of a text file."""
    return decode(read_bytes(path, limit))


def canonical(key: str | int) -> str:
    """A key, a keyword or a name without differences of case, spacing or dashes."""
    key = re.sub(r"[\s_\-–−]+", "_", unicodedata.normalize("NFKC", str(key)).strip().casefold())
    return key if key.isascii() else "".join(GREEK.get(letter, letter) for letter in key)


def digits(number: float, count: int) -> str:
    """Rounded to so many, with an exponent only where a reader would write one.

    >>> digits(583.2, 2), digits(0.00123, 2), digits(3.21e7, 2)
    ('580', '0.0012', '3.2e+07')
    """
    return f"{float(f'{number:.{count}g}'):g}"


def plural(count: int, noun: str, nouns: str = "") -> str:
    """`1 cell`, `2,048 cells`."""
    return f"1 {noun}" if count == 1 else f"{count:,} {nouns or noun + 's'}"


def position(point: Floats) -> str:
    """A point in the file's coordinates, for a message."""
    return "(" + ", ".join(f"{c + 0.0:.6g}" for c in point) + ")"
