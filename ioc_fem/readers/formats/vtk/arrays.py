"""The arrays of VTK's XML files: text or binary, inline or appended, plain or compressed."""

import binascii
import lzma
import re
import zlib
from typing import Any, Literal
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from ioc_fem.errors import InputError
from ioc_fem.readers.formats.raw import damaged, integers, numbers, parse_xml

_APPENDED = re.compile(rb"<AppendedData\b([^>]*)>\s*(?:_|(?=</))")


class _Bytes:
    """Raw or base64 bytes from some place on. A header may be padded apart from its data."""

    def __init__(self, data: bytes | memoryview, encoded: bool) -> None:
        self.data, self.encoded, self.at, self.spare = memoryview(data), encoded, 0, b""

    def take(self, size: int) -> bytes:
        needed = max(size - len(self.spare), 0)
        start, self.at = self.at, self.at + (-(-needed // 3) * 4 if self.encoded else needed)
        piece = self.data[start : self.at]
        try:
            found = self.spare + (binascii.a2b_base64(piece) if self.encoded else piece)
        except binascii.Error as error:
            raise damaged("an array is not in base64") from error
        if len(found) < size:
            raise damaged("an array is shorter than its header announces")
        self.spare = found[size:]
        return found[:size]


class Document:
    """The XML of a file, and the bytes appended to it."""

    def __init__(self, data: bytes) -> None:
        if b"</VTKFile>" not in data[-1000:]:
            raise damaged("</VTKFile> is missing")
        mark = _APPENDED.search(data)
        self.root = parse_xml(data[: mark.start()] + b"</VTKFile>" if mark else data)
        self._appended = memoryview(data)[mark.end() if mark else len(data) :]
        self._encoded = mark is not None and b"base64" in mark[1]
        big = self.root.get("byte_order") == "BigEndian"
        self._order: Literal["<", ">"] = ">" if big else "<"
        self._word = np.dtype(
            self._order + ("u8" if "64" in self.root.get("header_type", "") else "u4")
        )
        self._compressor = self.root.get("compressor", "")

    def unpacked_size(self) -> int:
        """How many bytes the compressed arrays say that they hold."""
        if not self._compressor:
            return 0
        binary = (a for a in self.root.iter("DataArray") if _format(a) != "ascii")
        return sum(sum(self._blocks(self._bytes(array))[0]) for array in binary)

    def values(self, array: Element, count: int, *, exact: bool = True) -> NDArray[Any] | None:
        """The `count` numbers of an array, which may hold more unless `exact`. None for text."""
        name, kind = f"the array {array.get('Name', '')!r}", array.get("type", "")
        if not re.fullmatch(r"Bit|Float(32|64)|U?Int(8|16|32|64)", kind):
            return None
        dtype = np.dtype("u1" if kind == "Bit" else kind.lower())
        if count == 0:
            return np.empty(0, dtype)
        if _format(array) == "ascii":
            found = numbers(_text(array), name, float if dtype.kind == "f" else int).astype(dtype)
        else:
            size = -(-count // 8) if kind == "Bit" else count * dtype.itemsize
            found = np.frombuffer(
                self._content(array, size, exact, name), dtype.newbyteorder(self._order)
            )
            found = np.unpackbits(found, count=count) if kind == "Bit" else found.astype(dtype)
        if len(found) < count or (exact and len(found) > count):
            raise damaged(f"{name} has {len(found):,} numbers in place of {count:,}")
        return found[:count]

    def _content(self, array: Element, size: int, exact: bool, name: str) -> bytes:
        source = self._bytes(array)
        sizes, packed = self._blocks(source) if self._compressor else (self._words(source, 1), [])
        if sum(sizes) < size or (exact and sum(sizes) > size):
            raise damaged(f"{name} has {sum(sizes):,} bytes in place of {size:,}")
        if not self._compressor:
            return source.take(size)
        content = bytearray()
        for block, length in zip(sizes, packed, strict=True):
            if len(content) < size:
                content += _inflate(self._compressor, source.take(length), block)
        return bytes(memoryview(content)[:size])

    def _bytes(self, array: Element) -> _Bytes:
        if _format(array) == "appended":
            (offset,) = integers(array.get("offset", ""), "an array's offset", 1)
            return _Bytes(self._appended[offset:], self._encoded)
        return _Bytes(_text(array).encode().translate(None, b" \t\r\n"), encoded=True)

    def _words(self, source: _Bytes, count: int) -> list[int]:
        return list(np.frombuffer(source.take(count * self._word.itemsize), self._word).tolist())

    def _blocks(self, source: _Bytes) -> tuple[list[int], list[int]]:
        """The sizes of the compressed blocks, unpacked and packed."""
        if not len(source.data):
            return [], []
        count, full, last = self._words(source, 3)
        packed = self._words(source, count)
        return ([full] * (count - 1) + [last or full])[:count], packed


def _format(array: Element) -> str:
    return array.get("format", "ascii").lower()


def _text(array: Element) -> str:
    return "".join([array.text or "", *(child.tail or "" for child in array)])


def _inflate(compressor: str, packed: bytes, size: int) -> bytes:
    """Never more than `size` bytes, whatever the block holds."""
    from lz4.block import LZ4BlockError, decompress

    try:
        if compressor == "vtkZLibDataCompressor":
            block = zlib.decompressobj().decompress(packed, size + 1)
        elif compressor == "vtkLZMADataCompressor":
            block = lzma.LZMADecompressor(memlimit=2**28).decompress(packed, size + 1)
        elif compressor == "vtkLZ4DataCompressor":
            block = decompress(packed, uncompressed_size=max(size, 1))
        else:
            raise InputError(f"{compressor[:40]} is not read; save with ZLib, LZ4 or LZMA")
    except (zlib.error, lzma.LZMAError, LZ4BlockError, OverflowError) as error:
        raise damaged("a compressed array cannot be unpacked") from error
    if len(block) != size:
        raise damaged("a compressed array does not have the size that it announces")
    return block
