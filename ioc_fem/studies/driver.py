"""Run a study: hand each level of each chain to an executor, and save what comes back."""

import os
from collections import deque
from collections.abc import Iterator, Mapping
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ioc_fem.checks import whole
from ioc_fem.clock import Deadline, timed
from ioc_fem.convergence.finished_run import Finished
from ioc_fem.convergence.rows import Row, chain_rows, number_solutions
from ioc_fem.csv_text import printable
from ioc_fem.errors import InputError
from ioc_fem.executors import Executor, Note, executor
from ioc_fem.files.result_files import for_json
from ioc_fem.notebook import live_line
from ioc_fem.plots.mathml import terms_of
from ioc_fem.plots.result_report import describe
from ioc_fem.results.sources import Units, data_lines
from ioc_fem.studies import plan, store
from ioc_fem.studies.plan import Chain, Failure
from ioc_fem.studies.result import Study
from ioc_fem.studies.schedule import Schedule
from ioc_fem.studies.succession import Succession
from ioc_fem.studies.task import Assembly, Task
from ioc_fem.studies.warned import Once, caught, distinct


def study(
    problem: plan.Source,
    levels: int | None = None,
    *,
    adaptive: bool = False,
    max_cells: int | None = None,
    target: float | None = None,
    focus: str = "objective",
    out: str | os.PathLike[str] | None = None,
    sweep: Mapping[str, Any] | None = None,
    overrides: Mapping[str, Any] | None = None,
    starts: int = 1,
    seed: int = 0,
    exact: Mapping[str, Any] | None = None,
    certify: bool = False,
    jobs: int = 1,
    scheduler: Any = None,
    plots: bool = True,
    progress: Note | None = None,
) -> Study:
    """Solve a problem on finer and finer meshes, each level from the solution of the one before.

    problem: a `Problem`, the path of a problem file, or the name of an example.
    levels: how many meshes; level 0 is the problem's own, and each further one halves the edges.
        By default 4, unless one of the next three is given.
    adaptive: refine where the error is, so that each level has about twice the cells.
    max_cells: end before a mesh would have more cells. Without `levels`, the default is 100,000,
        or 30,000 in 1D, from the third level on.
    target: end once the estimated error of the objective is at most this.
    focus: "sets" makes an adaptive study also refine the edges of the active and biactive sets.
    out: the study folder. Each run is saved at once, and reused while its inputs stay the same.
    sweep: lists of values by keys like "lower.alpha"; every combination runs.
    overrides: new values by such keys, for all runs.
    starts: how many for each problem; all but the first are random.
    seed: random start k has the seed `seed` + k.
    exact: any of "u", "w", "y" and "objective" of the continuous solution, to measure errors
        against. With "y", the table gains `error_y` in L² and `rate_y`.
    certify: as for `solve`.
    jobs: how many local processes.
    scheduler: the address or the client of a Dask cluster, in place of `jobs`.
    plots: whether to draw figures into `out`.
    progress: called with a line of text for each run. By default, a notebook shows the latest.

    A run that fails becomes a row with its reason, and the others go on.

    >>> [row["cells"] for row in study("paper-2", levels=2).table]
    [128, 512]
    >>> last = study("paper-2", adaptive=True, max_cells=600).table[-1]
    >>> 300 < last["cells"] <= 600 and last["estimate"] < 0.01
    True
    """
    schedule = Schedule.given(levels, max_cells, target, adaptive, focus)
    starts = whole(starts, "starts")
    jobs, seed = whole(jobs, "jobs"), whole(seed, "seed", least=0)
    if seed + starts >= 2**32:
        raise InputError(f"must be below {2**32 - starts}, got {seed}", key="seed")
    pool = executor(jobs, scheduler, note := progress or (lambda line: None))
    folder = None if out is None else Path(out)
    if folder:
        store.check_destination(folder)
    exact = {name: value for name, value in (exact or {}).items() if value is not None}
    once = Once()
    with once.catching():
        chains = plan.chains(problem, overrides or {}, sweep or {}, starts, seed, schedule)
    with once.catching("level 0"):
        first, assembled = plan.first_sound(chains, schedule, exact)
    local = jobs == 1 and scheduler is None  # a factorisation cannot travel to another process
    ready = {chain: Assembly(model) for chain, model in assembled.items() if local}
    assembled.clear()
    # What could not even be loaded comes first, so that the user hears of it at once.
    ordered = sorted(chains, key=lambda chain: not isinstance(chain.problem, Failure))
    succession = Succession(schedule, local)
    begin = partial(Task, exact=exact, certify=certify, thorough=schedule.led)
    waiting = deque(succession.first([begin(c, assembly=ready.pop(c, None)) for c in ordered]))
    if first.origin and (read := first.origin.mesh.source) is not None:
        for repair in read.repairs:
            note(f"mesh: {repair}")
        once.warn(read.warnings, "mesh")
    labels = {name: plan.label_of(value) for name, value in exact.items()}
    facts = describe(first) | data_lines(first)
    empty = Study(first.name, facts, 1, starts, tuple(sweep or ()), labels)
    sound = dict.fromkeys(c.problem for c in chains if not isinstance(c.problem, Failure))
    empty = replace(
        empty,
        units=Units.of(first).record(),
        terms=sorted({name for own in sound for name in terms_of(own)}),
    )
    runs: dict[Chain, list[Row]] = {chain: [] for chain in chains}
    kept: dict[str, Finished] = {}
    total = f"/{len(chains) * schedule.fixed}" if schedule.fixed else ""

    def so_far(complete: bool = False) -> Study:
        rows = [for_json(row) for own in runs.values() for row in chain_rows(own, exact)]
        number_solutions(rows)
        found = replace(empty, levels=schedule.fixed or max(1, *map(len, runs.values())))
        return replace(found, rows=tuple(rows), complete=complete, folder=folder, kept=kept)

    def write_table() -> Deadline:
        """Gives the next time for it: with thousands of runs, it must not become the main work."""
        spent: dict[str, float] = {}
        with timed(spent, "table"):
            so_far().write_table()
        return Deadline.after(20 * spent["table"] if spent["table"] > 0.05 else 0)

    with (
        pool as workers,
        store.claimed(folder) if folder else nullcontext(),
        live_line() as line,
    ):
        note = progress or line or note
        due = write_table() if folder else Deadline()
        try:
            for count, ended in enumerate(_outcomes(workers, waiting, folder), 1):
                task, outcome, reused, warned = ended
                runs[task.chain].append(row := _row(task, outcome))
                run = outcome if isinstance(outcome, Finished) else None
                following = succession.after(task, run)
                waiting.extendleft(reversed(following))
                row["warnings"] = warned
                row["last"] = all(other.chain is not task.chain for other in following)
                row |= {"target": schedule.target} if schedule.target else {}
                if run and not folder:
                    kept[row["folder"]] = run
                if not due.left:
                    due = write_table()
                note(f"[{count}{total}] {_line(empty.place(row), row, reused)}")
                once.warn(warned, printable(empty.place(row)))
        except KeyboardInterrupt:
            if folder:
                so_far().write(plots=False)
            raise
        done = so_far(complete=True)
        if folder:
            done.write(plots=plots)
    return done


def _outcomes(
    workers: Executor, waiting: deque[Task], folder: Path | None
) -> Iterator[tuple[Task, Finished | Failure, bool, list[str]]]:
    """Each run once it is saved, whether it was reused, and its warnings."""
    saved: dict[Chain, Finished] = {}

    def with_saved(task: Task) -> Task:
        """A run that is missing or damaged is redone."""
        with suppress(InputError):
            run = store.read_run(folder / task.chain.folder(task.level)) if folder else None
            if run and task.accepts(run):
                saved[task.chain] = run
                return replace(task, saved=run.key)
        return task

    for task, future in workers.ended(waiting, with_saved):
        old, warned = saved.pop(task.chain, None), []
        try:
            outcome, warned = future.result()
            outcome = outcome or old
        except BrokenExecutor:
            if not task.retry:
                waiting.appendleft(replace(task, retry=True))
                continue
            outcome = Failure("its process died twice, perhaps out of memory")
        except CancelledError:
            outcome = Failure("the scheduler was lost, or cancelled it")
        except Exception as error:
            outcome = Failure.of(error)
        run = outcome if isinstance(outcome, Finished) else None
        if run and folder and run is not old:
            with caught(warned):  # storing a user's function calls it again
                store.save_run(folder / task.chain.folder(task.level), run)
        yield task, outcome, outcome is old, list(distinct(warned, []))


def _row(task: Task, outcome: Finished | Failure) -> Row:
    chain = task.chain
    place: Row = {"variant": chain.variant, "start": chain.start, "seed": chain.seed}
    place |= {"level": task.level, "swept": dict(chain.values)}
    if task.meshes:
        place["stride"] = task.meshes[0].dimension
    if isinstance(outcome, Failure):
        return place | {"status": "failed", "reason": " ".join(outcome.reason.split())}
    return place | outcome.measured | {"folder": chain.folder(task.level)}


def _line(where: str, row: Row, reused: bool) -> str:
    if row["status"] == "failed":
        return printable(f"{where}: failed: {row['reason']}")
    cost = "reused" if reused else f"{row['seconds']:.2f} s"
    what = f"{row['cells']:,} cells, {row['status']}, objective {row['objective']:.10g}"
    what += "" if row.get("estimate") is None else f", estimated error {row['estimate']:.1e}"
    return printable(f"{where}: {what} ({cost})")
