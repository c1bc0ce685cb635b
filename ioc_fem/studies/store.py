"""The study folder, format 1.

`study.json` holds the table. Each run is a result folder below `runs/`, with `run.json` and
`least-norm.npz` added; only those folders decide what a study resumes from.
"""

import json
import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from ioc_fem.convergence.finished_run import Finished, Least, from_result
from ioc_fem.convergence.rows import FIT
from ioc_fem.errors import InputError
from ioc_fem.files import folder as results
from ioc_fem.files.atomic import PARTIAL, check_writable, locked, scratch, writing
from ioc_fem.files.result_files import for_json
from ioc_fem.files.stored import read_json, reading
from ioc_fem.model.layout import Fields
from ioc_fem.readers.matrix_file import read_arrays
from ioc_fem.verdicts.verdict import Verdict

FORMAT = 1
INDEX, RUN, LEAST = "study.json", "run.json", "least-norm.npz"
# What a study derives from its runs, and so may replace.
_DERIVED = re.compile(
    r"study\.(csv|tex)|solutions\.csv|report\.html|(errors|norms|differences|measures|sweep|starts|"
    r"l-curve|estimate|(meshes|levels|multipliers|surface|history|fit|beta|profiles)(-\d+)?)"
    r"\.(png|pdf|svg)"
)


def check_destination(folder: Path) -> None:
    """Refuse a folder in which a study would replace files that are not its own."""
    check_writable(folder)
    with writing(folder):
        if (folder / INDEX).is_file():
            read_json(folder / INDEX, FORMAT)
        elif folder.is_dir():
            for name in sorted(path.name for path in folder.iterdir()):
                if _DERIVED.fullmatch(name) or name in ("result.json", INDEX):
                    raise InputError(f"{folder}: holds {name}, but no study; choose another folder")


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Keep other studies out of the folder, and clear away what the last one derived.

    That waits under `earlier/`, and stays there unless this study ends well.
    """
    check_destination(folder)
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    with locked(folder, holder="study"):
        with writing(folder):
            for path in [*folder.glob(f"{PARTIAL}*"), *folder.glob(f"runs/**/{PARTIAL}*")]:
                shutil.rmtree(path, ignore_errors=True)
            earlier = _set_aside(folder)
        try:
            yield
        except InputError as error:
            if earlier is None:
                raise
            cause = f"{error.cause}; the earlier study's tables and report are in {earlier}"
            raise InputError(cause, key=error.key) from error.__cause__
        if earlier:
            with suppress(OSError):
                shutil.rmtree(earlier)
                earlier.parent.rmdir()  # unless it holds still earlier ones


def _set_aside(folder: Path) -> Path | None:
    names = [path.name for path in folder.iterdir() if _DERIVED.fullmatch(path.name)]
    earlier = None
    if names and (folder / INDEX).is_file():
        with scratch(folder) as hidden:
            earlier = results.keep([INDEX, *names], folder, hidden / results.EARLIER)
    for name in names:
        (folder / name).unlink()
    return earlier


def save_run(folder: Path, run: Finished) -> None:
    def add(staged: Path) -> None:
        verdict = run.least and run.least.verdict.record()
        record = {"key": run.key, "measured": run.measured, "verdict": verdict}
        (staged / RUN).write_bytes(as_json(record))
        if least := run.least:
            arrays = {name: getattr(least.point, name) for name in ("p", "mu", "lam")}
            np.savez(staged / LEAST, **arrays, **least.verdict.arrays())

    results.save(run.result, folder, add)


def read_run(folder: Path) -> Finished:
    result, least = results.read(folder), None
    record = read_json(folder / RUN, FORMAT)
    with reading(folder / RUN):
        key, measured, verdict = str(record["key"]), dict(record["measured"]), record["verdict"]
    if not measured.keys() >= set(FIT):  # the earliest folders lack them
        measured |= from_result(result)
    if verdict is not None:
        with reading(folder / LEAST):
            arrays = read_arrays(folder / LEAST)
            p, mu, lam = (arrays[k].reshape(getattr(result, k).shape) for k in ("p", "mu", "lam"))
            point = Fields(result.u, result.w, result.xi, p, mu, p, lam)
            least = Least(point, Verdict.restore(verdict, arrays))
    return Finished(key, measured, result, least)


def as_json(record: Mapping[str, Any]) -> bytes:
    return json.dumps({"format": FORMAT, **for_json(record)}, indent=1).encode()
