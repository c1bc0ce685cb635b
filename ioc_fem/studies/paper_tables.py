"""The four tables of the paper's section 5.

Each start is stored as `starts/table-N-SCALING-K.json` once it ends, so a run can resume.
"""

import json
import os
import time
from collections import deque
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor
from dataclasses import asdict, dataclass
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ioc_fem import mpcc
from ioc_fem.checks import one_of, whole
from ioc_fem.convergence.rows import Row
from ioc_fem.core.as_mpcc import SCALINGS, AsMPCC
from ioc_fem.csv_text import as_csv
from ioc_fem.errors import InputError
from ioc_fem.executors import Note, executor
from ioc_fem.files.atomic import check_writable, write_atomic
from ioc_fem.geometry.shapes import shape
from ioc_fem.linalg.threads import single_thread
from ioc_fem.model.assembly import discretise
from ioc_fem.model.problem import Problem
from ioc_fem.operators import Integral

COLUMNS = (
    *("start", "alm_iterations", "alm_value", "alm_seconds", "rho"),
    *("newton_iterations", "newton_value", "newton_seconds"),
    *("full_steps", "gradient_steps", "newton_residual", "damped_steps"),
    *("alm_status", "newton_status", "alm_evaluations", "alm_cpu_seconds", "newton_cpu_seconds"),
)


@dataclass(frozen=True)
class Experiment:
    w_a: float
    divisions: int
    tau_alm: float
    warm: bool  # Newton starts where ALM ended
    must_converge: tuple[str, ...]  # the methods that do in the paper

    def problem(self) -> Problem:
        # The paper says (0, 1)², but its values 2 and 1.88 belong to (0, 2)².
        mesh = shape("rectangle", self.divisions, [[0, 2], [0, 2]])
        return Problem(mesh, Integral(), alpha=1e-3, u_o=1, zeta=1, w_a=self.w_a)


TABLES = {
    1: Experiment(0.0, 8, 1e-5, warm=False, must_converge=("alm", "newton")),
    2: Experiment(-0.05, 8, 1e-5, warm=False, must_converge=("alm",)),
    3: Experiment(-0.05, 8, 1e-5, warm=True, must_converge=("newton",)),
    4: Experiment(-0.05, 16, 1e-6, warm=True, must_converge=("newton",)),
}


def run_start(experiment: Experiment, start: int, scaling: str = "none") -> Row:
    """One row of a table, with both methods' histories. The start's number is its seed."""
    view = AsMPCC(discretise(experiment.problem()).kktr, scaling)
    x, row = view.random_start(start), dict[str, Any](start=start)

    def run(method: str, x: Any, multipliers: mpcc.Multipliers | None = None) -> mpcc.Result:
        began, options = time.process_time(), mpcc.AlmOptions(tau=experiment.tau_alm)
        with single_thread():  # so that the counts do not depend on --jobs
            result = mpcc.solve(view.problem, x, method, multipliers=multipliers, alm=options)
        if result.status == mpcc.Status.INTERRUPTED:
            raise KeyboardInterrupt
        # The paper reports the last iterate, where a method that gives up returns its best.
        last = result.history[-1] if result.history else result
        outcome = {
            "iterations": result.iterations,
            "value": last.objective,
            "residual": last.residual,
            "seconds": result.seconds,
            "cpu_seconds": time.process_time() - began,
            "status": str(result.status),
            "history": [asdict(step) for step in result.history],
        }
        row.update({f"{method}_{name}": value for name, value in outcome.items()})
        return result

    alm = run("alm", x)
    newton = run("newton", alm.x, alm.multipliers) if experiment.warm else run("newton", x)
    return row | {
        "rho": alm.history[-1].rho,
        "alm_evaluations": sum(step.evaluations for step in alm.history),
        **{f"{kind}_steps": newton.count(kind) for kind in ("full", "damped", "gradient")},
    }


def reproduce(
    out: str | os.PathLike[str],
    tables: Sequence[int] = tuple(TABLES),
    *,
    starts: int = 10,
    jobs: int = 1,
    scaling: str = "none",
    progress: Note = lambda text: None,
) -> dict[int, list[Row]]:
    """Write `table-N.csv` to the folder, reusing the starts stored there, and return the rows."""
    folder, tables = Path(out), sorted(set(tables))
    starts, jobs = whole(starts, "starts"), whole(jobs, "jobs")
    check_writable(folder)
    for table in tables:
        if table not in TABLES:
            raise InputError(f"the paper has tables 1 to {len(TABLES)}, not {table}", key="table")
        file = folder / f"table-{table}.csv"
        if file.exists() and not any((folder / "starts").glob(f"table-{table}-*.json")):
            raise InputError("no stored start belongs to it; choose another folder", key=str(file))
    one_of(scaling, "scaling", SCALINGS)

    def path(table: int, start: int) -> Path:
        return folder / "starts" / f"table-{table}-{scaling}-{start}.json"

    def rows(table: int) -> list[Row]:
        return [row for (number, _), row in found.items() if number == table and row]

    def write(table: int) -> None:
        write_atomic(folder / f"table-{table}.csv", as_csv(rows(table), COLUMNS).encode())

    def quiet(running: list[tuple[int, int]]) -> None:
        progress("running " + ", ".join(f"table {table} start {k}" for table, k in running))

    release = version("ioc-fem")
    wanted = [(table, start) for table in tables for start in range(1, starts + 1)]
    runs = {(t, k): partial(run_start, TABLES[t], k, scaling) for t, k in wanted}
    found = {key: _stored(path(*key), release) for key in wanted}
    missing = deque(key for key in wanted if found[key] is None)
    done = len(wanted) - len(missing)
    progress(f"{len(missing)} starts to run" + (f", {done} reused from {folder}" if done else ""))
    for table in filter(rows, tables):
        write(table)
    with executor(min(jobs, len(missing)), None, progress) as pool:
        for key, future in pool.ended(missing, runs.__getitem__, quiet):
            name = "table {}, start {}".format(*key)
            if isinstance(future.exception(), BrokenExecutor):
                progress(f"{name}: its process was killed")
                continue
            found[key] = row = future.result()
            write_atomic(path(*key), json.dumps({"version": release, "row": row}).encode())
            write(key[0])
            done += 1
            ends = (f"{row[f'{m}_status']} at {row[f'{m}_value']:.6f}" for m in ("alm", "newton"))
            progress(f"[{done}/{len(wanted)}] {name}: " + "ALM {}, Newton {}".format(*ends))
    return {table: rows(table) for table in tables}


def as_in_paper(table: int, row: Row) -> bool:
    """Whether the methods that converge in the paper's table did so from this start."""
    return all(row[f"{method}_status"] == "converged" for method in TABLES[table].must_converge)


def _stored(path: Path, release: str) -> Row | None:
    """A start that this version ran earlier. One that is missing or damaged is run again."""
    try:
        record = json.loads(path.read_bytes())
        row: Row = record["row"]
        return row if record["version"] == release and set(COLUMNS) <= set(row) else None
    except (OSError, ValueError, KeyError, TypeError):
        return None
