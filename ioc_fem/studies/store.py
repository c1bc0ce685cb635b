"""The study folder, format 1.

`study.json` holds the table. Each run is a result folder below `runs/`, with `run.json` and
`least-norm.npz` added; only those folders decide what a study resumes from.
"""

from __future__ import annotations

import json
import os
import re
import shutil
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from ioc_fem.errors import InputError
from ioc_fem.files import folder as results
from ioc_fem.files.atomic import PARTIAL, check_writable, write_atomic, writing
from ioc_fem.files.stored import reading
from ioc_fem.postprocess.verdict import Verdict
from ioc_fem.readers.matrix_file import read_arrays
from ioc_fem.readers.text import read_text
from ioc_fem.studies.followed_multipliers import LeastNorm
from ioc_fem.studies.rows import finite
from ioc_fem.studies.task import Finished

FORMAT = 1
INDEX, RUN, LEAST = "study.json", "run.json", "least-norm.npz"
# What a study derives from its runs, and so may replace.
_DERIVED = re.compile(
    r"study\.(csv|tex)|solutions\.csv|report\.html|(errors|norms|differences|measures|sweep|starts|"
    r"(levels|multipliers|surface|history)(-\d+)?)\.(png|pdf|svg)"
)


def is_study(folder: Path) -> bool:
    return (folder / INDEX).is_file()


def check_destination(folder: Path) -> None:
    """Refuse a folder in which a study would replace files that are not its own."""
    check_writable(folder)
    with writing(folder):
        if is_study(folder):
            read_index(folder)
        elif folder.is_dir():
            for name in sorted(path.name for path in folder.iterdir()):
                if _DERIVED.fullmatch(name) or name in ("result.json", INDEX):
                    raise InputError(f"{folder}: holds {name}, but no study; choose another folder")


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Keep other studies out of the folder, and clear away what the last one derived."""
    check_destination(folder)
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    with _locked(folder):
        with writing(folder):
            for path in [*folder.glob(f"{PARTIAL}*"), *folder.glob(f"runs/**/{PARTIAL}*")]:
                shutil.rmtree(path, ignore_errors=True)
            for path in list(folder.iterdir()):
                if _DERIVED.fullmatch(path.name):
                    path.unlink()
        yield


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The system frees this lock when a process dies. Where there are no locks, go without."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):
            try:
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"{folder}: another study is running in this folder") from None
        yield
    finally:
        os.close(handle)


def write_index(folder: Path, index: Mapping[str, Any]) -> None:
    write_atomic(folder / INDEX, _json(index))


def read_index(folder: Path) -> dict[str, Any]:
    with reading(folder / INDEX):
        return _record(folder / INDEX)


def save_run(folder: Path, run: Finished) -> None:
    def add(staged: Path) -> None:
        verdict = run.least and run.least.verdict.record()
        record = {"key": run.key, "measured": run.measured, "verdict": verdict}
        (staged / RUN).write_bytes(_json(record))
        if least := run.least:
            np.savez(
                staged / LEAST, p=least.p, mu=least.mu, lam=least.lam, **least.verdict.arrays()
            )

    results.save(run.result, folder, add)


def read_run(folder: Path) -> Finished:
    result, least = results.read(folder), None
    with reading(folder / RUN):
        record = _record(folder / RUN)
        key, measured, verdict = str(record["key"]), dict(record["measured"]), record["verdict"]
    if verdict is not None:
        with reading(folder / LEAST):
            arrays = read_arrays(folder / LEAST)
            fields = (arrays[k].reshape(getattr(result, k).shape) for k in ("p", "mu", "lam"))
            p, mu, lam = fields
            least = LeastNorm(p, mu, lam, Verdict.restore(verdict, arrays))
    return Finished(key, measured, result, least)


def _json(record: Mapping[str, Any]) -> bytes:
    return json.dumps({"format": FORMAT, **finite(dict(record))}, indent=1).encode()


def _record(path: Path) -> dict[str, Any]:
    record: dict[str, Any] = json.loads(read_text(path))
    if (found := record.pop("format")) != FORMAT:
        raise InputError(f"has format {found!r}, and this ioc-fem knows only {FORMAT}; upgrade it")
    return record
