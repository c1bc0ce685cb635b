"""Writing files so that a crash or a full disk leaves the old state or the new, never a mixture."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ioc_fem.errors import InputError

PARTIAL = ".ioc-fem-partial-"  # what a killed process may leave behind starts with this
LOCK = ".ioc-fem-lock"


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report a failure of the file system as an input error about `path`."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror or error}", key=str(path)) from error


@contextmanager
def scratch(parent: Path) -> Iterator[Path]:
    """A hidden folder in `parent`, and so on its file system. It is removed at the end."""
    folder = parent / f"{PARTIAL}{uuid.uuid4().hex[:12]}"
    folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def locked(folder: Path, wait: float = 0, holder: str = "command") -> Iterator[None]:
    """Keep other processes out of an existing folder. The system frees the lock of a dead one."""
    from filelock import FileLock, Timeout

    lock = FileLock(folder / LOCK)
    with suppress(OSError, NotImplementedError):  # where there are no locks, go without
        try:
            lock.acquire(wait)
        except Timeout:
            cause = f"another {holder} is running in this folder"
            raise InputError(cause, key=str(folder)) from None
    try:
        yield
    finally:
        with suppress(OSError):  # before the release, so that no one else holds the file yet
            (folder / LOCK).unlink()
        lock.release()


def check_writable(folder: str | os.PathLike[str]) -> None:
    """Raise `InputError` unless `folder` exists or can be made, and takes files."""
    folder = Path(folder)
    with writing(folder):
        nearest = next(p for p in (folder, *folder.absolute().parents) if os.path.lexists(p))
        if not nearest.is_dir():
            raise NotADirectoryError(f"{nearest} is a file, not a folder")
        with scratch(nearest) as trial:
            (trial / "trial").write_bytes(b"\n")


def write_atomic(path: str | os.PathLike[str], content: bytes) -> None:
    """Replace or create a file in one step."""
    path = Path(path)
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with scratch(path.parent) as folder:
            (folder / path.name).write_bytes(content)
            flush(folder / path.name)
            (folder / path.name).replace(path)


def flush(path: Path) -> None:
    """Wait until a file is on the disk. Some file systems only now report that they are full."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())


def files_in(folder: Path) -> list[str]:
    """The relative names of all files below `folder`."""
    return sorted(p.relative_to(folder).as_posix() for p in folder.rglob("*") if p.is_file())


def link_or_copy(source: Path, target: Path) -> None:
    """Give a file a second name, by a copy where the file system has no links."""
    target.parent.mkdir(parents=True, exist_ok=True)
    with suppress(OSError):
        target.hardlink_to(source)
        return
    shutil.copy2(source, target, follow_symlinks=False)
