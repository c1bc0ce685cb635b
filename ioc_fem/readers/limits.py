"""Limits on input, far above real use. Past one, we refuse before allocating."""

from decimal import Decimal

from ioc_fem.errors import InputError

MAX_CELLS = 2**24
MAX_FORMULA_LENGTH = 20_000
MAX_FORMULA_DEPTH = 100
MAX_FILE_BYTES = 2**32  # of a mesh, table or matrix, once unpacked
MAX_COMPRESSION = 200  # for a file that unpacks to more than 64 MiB; meshes reach about 10
# Constant arrays do pack 1,000 times, so they may take this much in any file: a dense 10,000².
ANY_ARRAY_BYTES = 800 * 2**20
MAX_PROBLEM_BYTES = 2**24


def check_cells(count: int, key: str) -> None:
    """Refuse a mesh of `count` cells if that is too many; `key` names what asked for it."""
    if count > MAX_CELLS:
        raise InputError(f"gives {_count(count)} cells; the limit is {MAX_CELLS:,}", key=key)


def check_bytes(size: int, what: str, limit: int = MAX_FILE_BYTES) -> None:
    """Refuse `size` bytes if that is too many; `what` is the subject of the message."""
    if size > limit:
        raise InputError(f"{what} is larger than the limit of {limit // 2**20:,} MiB")


class Allowance:
    """Counts what the compressed arrays of some files unpack to, before they are unpacked."""

    def __init__(self) -> None:
        self._unpacked = self._stored = 0

    def spend(self, unpacked: int, stored: int) -> None:
        """Add bytes that will be unpacked, and bytes of the files that hold them."""
        self._unpacked += unpacked
        self._stored += stored
        limit = min(MAX_FILE_BYTES, max(ANY_ARRAY_BYTES, MAX_COMPRESSION * self._stored))
        check_bytes(self._unpacked, "the unpacked file", limit)


def _count(count: int) -> str:
    if count >= 2**64:  # callers stop counting at 64 refinements
        return "more than 1e+19"
    return f"{count:,}" if count < 10**15 else f"{Decimal(int(count)):.1e}"
