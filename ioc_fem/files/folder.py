"""Result folders, which are whole or absent, and lose nothing that was there before.

A result is built in a hidden folder. A new destination is then one rename away. In an existing
one, what would be replaced first gets a second name under `earlier/`, and `result.json`, which
marks a whole result, goes first and comes last. A lock keeps two exchanges apart.
"""

import errno
import os
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from ioc_fem.errors import InputError
from ioc_fem.files import result_files
from ioc_fem.files.atomic import (
    check_writable,
    files_in,
    flush,
    link_or_copy,
    locked,
    scratch,
    write_atomic,
    writing,
)
from ioc_fem.files.field_files import SOLUTION
from ioc_fem.files.resolved import FILE, INPUTS
from ioc_fem.files.result_files import HISTORY, RECORD, Folder, read, read_problem, record
from ioc_fem.results.result import Result

__all__ = ["check_destination", "extend", "read", "read_problem", "record", "save"]

EARLIER = "earlier"
MANIFEST = f"{INPUTS}/files.txt"  # the result's own files; all others are the user's
PATIENCE = 20  # seconds to wait for a lock, which other solves hold only to exchange the files
_DISK_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO, errno.EROFS)
Decorate = Callable[[Path], object]


def check_destination(folder: Folder) -> None:
    """Raise `InputError` if a result could not be saved there. Changes nothing."""
    folder = Path(folder)
    check_writable(folder)
    if not folder.is_dir():
        return
    with writing(folder), locked(folder, PATIENCE):
        for name in (RECORD, SOLUTION, HISTORY, FILE, INPUTS, EARLIER):
            path, needed = folder / name, name in (INPUTS, EARLIER)
            if os.path.lexists(path) and path.is_dir() != needed:
                raise InputError(f"{name} is in the way; choose another folder", key=str(folder))
        if (folder / RECORD).exists() and not (folder / MANIFEST).exists():
            cause = f"holds a {RECORD} that is not part of a result; choose another folder"
            raise InputError(cause, key=str(folder))


def save(
    result: Result, folder: Folder, decorate: Decorate | None = None, dense: bool = True
) -> Path | None:
    """Write a result, and return where the files that it replaced have gone, if there were any.

    An error means that the folder is as it was. `decorate` may add figures to the folder that it
    is given. If it fails, but not for the disk, the result is saved without them, with a warning.
    """
    folder = Path(folder)
    check_destination(folder)
    with writing(folder):
        if not folder.is_dir():
            folder.parent.mkdir(parents=True, exist_ok=True)
        with scratch(folder if folder.is_dir() else folder.parent) as hidden:
            staged = hidden / "new"
            staged.mkdir()
            result_files.write(result, staged, dense)
            failure = _decorated(staged, decorate) if decorate else None
            (staged / MANIFEST).write_bytes(_manifest([*files_in(staged), MANIFEST]))
            for name in files_in(staged):
                flush(staged / name)
            earlier = _publish(staged, folder, hidden / "old")
    if isinstance(failure, Exception):
        cause = f"{type(failure).__name__}: {failure}"
        warnings.warn(f"{folder}: saved without figures and report ({cause})", stacklevel=3)
    elif failure:
        raise failure  # Ctrl-C
    return earlier


def extend(folder: Folder, decorate: Decorate) -> list[Path]:
    """Add the files that `decorate` writes to a stored result, and return them."""
    folder = Path(folder)
    drawn = result_files.read_record(folder)
    with writing(folder), scratch(folder) as staged:
        decorate(staged)
        names = files_in(staged)
        for name in names:
            flush(staged / name)
        with locked(folder, PATIENCE):
            if result_files.read_record(folder) != drawn:
                raise InputError("got a new result meanwhile; draw it again", key=str(folder))
            own = _own_files(folder)
            if others := [name for name in names if name not in own and (folder / name).is_file()]:
                keep(others, folder, staged / EARLIER)
            write_atomic(folder / MANIFEST, _manifest([*own, *names]))
            _move(names, staged, folder)
    return [folder / name for name in names]


def _decorated(staged: Path, decorate: Decorate) -> BaseException | None:
    """What stopped `decorate`, if anything. Its files are then removed."""
    own = files_in(staged)
    try:
        decorate(staged)
    except BaseException as error:
        for cause in (error, error.__cause__):
            if isinstance(cause, OSError) and cause.errno in _DISK_ERRORS:
                raise cause from None
        for name in set(files_in(staged)) - set(own):
            (staged / name).unlink()
        return error
    return None


def _manifest(names: Iterable[str]) -> bytes:
    return "".join(f"{name}\n" for name in sorted(set(names))).encode()


def _own_files(folder: Path) -> list[str]:
    """The files of the result in `folder`. A name that leads out of it is never followed."""
    if not (folder / MANIFEST).is_file():
        return []
    names = (folder / MANIFEST).read_text("utf-8", "replace").splitlines()
    inside = (n for n in names if not Path(n).anchor and ".." not in Path(n).parts)
    return [name for name in inside if (folder / name).is_file()]


def _publish(staged: Path, folder: Path, spare: Path) -> Path | None:
    if not folder.is_dir():
        try:
            staged.rename(folder)
            return None
        except OSError:
            if not folder.is_dir():  # otherwise another solve was quicker
                raise
    with locked(folder, PATIENCE):
        return _exchange(staged, folder, spare)


def _exchange(staged: Path, folder: Path, spare: Path) -> Path | None:
    new = files_in(staged)
    old = {*_own_files(folder), *(name for name in new if (folder / name).is_file())}
    earlier = keep(old, folder, spare) if old else None
    try:
        _remove(old, folder)
        _move(new, staged, folder)
    except BaseException:
        with suppress(OSError):  # failing that, the earlier result is whole in its new place
            _remove((name for name in new if not (staged / name).exists()), folder)
            if earlier:
                for name in sorted(old, key=RECORD.__eq__):
                    if not (folder / name).exists():
                        link_or_copy(earlier / name, folder / name)
                earlier.rename(spare)
                earlier.parent.rmdir()  # unless it holds still earlier ones
        raise
    return earlier


def keep(names: Iterable[str], folder: Path, spare: Path) -> Path:
    """Put these files under the next free number in `earlier/`, in one step."""
    for name in names:
        link_or_copy(folder / name, spare / name)
    (folder / EARLIER).mkdir(exist_ok=True)
    taken = [int(p.name) for p in (folder / EARLIER).iterdir() if p.name.isdecimal()]
    return spare.rename(folder / EARLIER / str(max(taken, default=0) + 1))


def _remove(names: Iterable[str], folder: Path) -> None:
    for name in sorted(names, key=RECORD.__ne__):
        (folder / name).unlink()


def _move(names: Iterable[str], source: Path, folder: Path) -> None:
    for name in sorted(names, key=RECORD.__eq__):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (source / name).replace(folder / name)
