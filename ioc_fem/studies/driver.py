"""Run a study: hand each level of each chain to an executor, and save what comes back."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from time import monotonic
from typing import Any

from ioc_fem.errors import InputError
from ioc_fem.plots.escaping import printable
from ioc_fem.plots.result_report import describe
from ioc_fem.solvers.run import Status
from ioc_fem.studies import plan, store
from ioc_fem.studies.executors import Executor, executor
from ioc_fem.studies.plan import Chain
from ioc_fem.studies.result import Study
from ioc_fem.studies.rows import Row, chain_rows, finite, number_solutions
from ioc_fem.studies.task import Failure, Finished, Task


def study(
    problem: plan.Source,
    levels: int = 4,
    *,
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
    progress: Callable[[str], None] | None = None,
) -> Study:
    """Solve a `Problem`, a problem file or an example on `levels` meshes, each from the one before.

    `sweep` maps keys like "lower.alpha" to lists of values, and every combination runs. `starts`
    beyond the first are random, from `seed`. `exact` may give "u", "w" and "objective" of the
    continuous solution. Runs go to `jobs` local processes, or to a Dask `scheduler` (an address or
    a client). With `out`, each run is saved at once, and saved runs with the same inputs are
    reused. A run that fails becomes a row with its reason. `progress` is given a line per run.
    """
    levels, starts = plan.whole(levels, "levels"), plan.whole(starts, "starts")
    jobs, seed = plan.whole(jobs, "jobs"), plan.whole(seed, "seed", least=0)
    if seed + starts >= 2**32:
        raise InputError(f"seed: must be below {2**32 - starts}, got {seed}")
    if jobs > 1 and scheduler is not None:
        raise InputError("jobs: local processes and a scheduler exclude each other; give one")
    folder = None if out is None else Path(out)
    if folder:
        store.check_destination(folder)
    exact, note = dict(exact or {}), progress or (lambda line: None)
    exact = {name: value for name, value in exact.items() if value is not None}
    chains = plan.chains(problem, overrides or {}, sweep or {}, starts, seed)
    first = plan.first_sound(chains, levels, exact)
    if first.origin and (read := first.origin.mesh.source) is not None:
        for remark in (*read.repairs, *read.warnings):
            note(f"mesh: {remark}")
    labels = {name: plan.label_of(value) for name, value in exact.items()}
    empty = Study(
        first.name, describe(first), levels, starts, tuple(sweep or ()), labels, folder=folder
    )

    runs: dict[Chain, list[Row]] = {chain: [] for chain in chains}
    kept: dict[str, Finished] = {}

    def so_far(complete: bool = False) -> Study:
        rows = [finite(row) for own in runs.values() for row in chain_rows(own, exact)]
        number_solutions(rows)
        return replace(empty, rows=tuple(rows), complete=complete, kept=kept)

    with (
        executor(jobs, scheduler, note) as workers,
        store.claimed(folder) if folder else nullcontext(),
    ):
        table = _Throttled(lambda: so_far().write_table() if folder else None)
        table()
        try:
            results = _Queue(workers, levels, exact, certify, folder).run(chains)
            for count, (step, outcome) in enumerate(results, 1):
                row = _row(step, outcome)
                runs[step.chain].append(row)
                if isinstance(outcome, Finished) and not folder:
                    kept[row["folder"]] = outcome
                table()
                line = _line(empty.label(row), row, reused=outcome is step.saved)
                note(f"[{count}/{len(chains) * levels}] {line}")
        except KeyboardInterrupt:
            if folder:
                so_far().write(plots=False)
            raise
        done = so_far(complete=True)
        if folder:
            done.write(plots=plots)
    return done


@dataclass(frozen=True, eq=False)
class _Step:
    chain: Chain
    level: int
    previous: Finished | None = None
    saved: Finished | None = None  # what the folder holds in its place
    again: bool = False  # its first process died


@dataclass(frozen=True)
class _Queue:
    workers: Executor
    levels: int
    exact: Mapping[str, Any]
    certify: bool
    folder: Path | None

    def run(self, chains: list[Chain]) -> Iterator[tuple[_Step, Finished | Failure]]:
        """Each run once it is saved. The levels of a chain come in order."""
        # What could not even be loaded comes first, so that the user hears of it at once.
        ordered = sorted(chains, key=lambda chain: not isinstance(chain.problem, Failure))
        waiting = deque(_Step(chain, 0) for chain in ordered)
        running: dict[Future[Any], _Step] = {}
        while waiting or running:
            while waiting and len(running) < self.workers.slots:
                step = waiting.popleft()
                step = replace(step, saved=self._saved(step))
                running[self._submit(step)] = step
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                step = running.pop(future)
                if (outcome := self._outcome(step, future)) is None:
                    waiting.appendleft(replace(step, again=True))
                    continue
                previous = outcome if isinstance(outcome, Finished) else None
                if previous and self.folder and previous is not step.saved:
                    store.save_run(self.folder / step.chain.folder(step.level), previous)
                yield step, outcome
                if step.level + 1 < self.levels:
                    waiting.appendleft(_Step(step.chain, step.level + 1, previous))

    def _saved(self, step: _Step) -> Finished | None:
        """A run that is missing, damaged or not converged is made again."""
        with suppress(InputError):
            if self.folder:
                run = store.read_run(self.folder / step.chain.folder(step.level))
                return run if run.result.status == Status.CONVERGED else None
        return None

    def _submit(self, step: _Step) -> Future[Any]:
        problem, key = step.chain.problem, step.saved.key if step.saved else None
        if not isinstance(problem, Failure):
            task = Task(
                problem, step.level, step.chain.seed, self.exact, self.certify, step.previous, key
            )
            try:
                return self.workers.submit(task)
            except Exception as error:  # it cannot be pickled, or the scheduler has gone
                problem = Failure.of(error)
        failed: Future[Any] = Future()
        failed.set_result(problem)
        return failed

    def _outcome(self, step: _Step, future: Future[Any]) -> Finished | Failure | None:
        """None asks for a second try."""
        try:
            outcome: Finished | Failure | None = future.result()
        except BrokenExecutor:
            return Failure("its process died twice, perhaps out of memory") if step.again else None
        except CancelledError:
            return Failure("the scheduler was lost, or cancelled it")
        except Exception as error:
            return Failure.of(error)
        return outcome or step.saved


class _Throttled:
    """Rewriting the table after each of thousands of runs must not become the main work."""

    def __init__(self, action: Callable[[], None]) -> None:
        self._action, self._due = action, 0.0

    def __call__(self) -> None:
        if (began := monotonic()) >= self._due:
            self._action()
            spent = monotonic() - began
            self._due = began + 20 * spent if spent > 0.05 else began


def _row(step: _Step, outcome: Finished | Failure) -> Row:
    chain = step.chain
    place: Row = {
        "variant": chain.variant,
        "start": chain.start,
        "seed": chain.seed,
        "level": step.level,
        "swept": dict(chain.values),
    }
    if isinstance(outcome, Failure):
        return place | {"status": "failed", "reason": " ".join(outcome.reason.split())}
    return place | outcome.measured | {"folder": chain.folder(step.level)}


def _line(label: str, row: Row, reused: bool) -> str:
    where = ", ".join(filter(None, (label, f"level {row['level']}")))
    if row["status"] == "failed":
        return printable(f"{where}: failed: {row['reason']}")
    cost = "reused" if reused else f"{row['seconds']:.2f} s"
    what = f"{row['cells']:,} cells, {row['status']}, objective {row['objective']:.10g}"
    return printable(f"{where}: {what} ({cost})")
