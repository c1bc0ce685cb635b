"""A finished study: its rows, and the ways to look at them."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from pathlib import Path
from typing import Any

from ioc_fem.api import Solution
from ioc_fem.errors import InputError
from ioc_fem.files.atomic import write_atomic
from ioc_fem.files.stored import reading
from ioc_fem.studies import store, tables
from ioc_fem.studies.rows import COLUMNS, Row
from ioc_fem.studies.task import Finished

_STORED = ("name", "problem", "levels", "starts", "swept", "exact", "complete", "rows")


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """What `study` returns. A *chain* is the levels of one swept problem and one start.

    Its lasting interface is `table`, `failures`, `local_solutions`, `solution`, `to_csv`,
    `to_latex`, `plot` and `save`; the rest serves the tables and figures.
    """

    name: str
    problem: Mapping[str, str]  # the first problem, in words
    levels: int
    starts: int
    swept: Sequence[str]
    exact: Mapping[str, Any]  # what was given exactly, in words
    rows: Sequence[Row] = ()  # the columns of `table`, and what they were derived from
    complete: bool = False
    folder: Path | None = None
    kept: Mapping[str, Finished] = field(default_factory=dict)  # the runs, if there is no folder

    def __repr__(self) -> str:
        return f"Study({self.name}: {len(self.rows)} runs, {len(self.failures)} not converged)"

    def __str__(self) -> str:
        return tables.as_text(self)

    @property
    def table(self) -> list[dict[str, Any]]:
        """The rows of `study.csv`, with None for a value that does not exist."""
        return [{**row["swept"], **{name: row[name] for name in COLUMNS}} for row in self.rows]

    @property
    def failures(self) -> list[dict[str, Any]]:
        """The rows of the runs that did not converge."""
        return [row for row in self.table if row["status"] != "converged"]

    @property
    def local_solutions(self) -> list[dict[str, Any]]:
        """The distinct solutions of each swept problem on the finest level, best first."""
        finest = [r for r in self.rows if r["level"] == self.levels - 1 and r["solution"]]

        def identity(row: Row) -> tuple[int, int]:
            return row["variant"], row["solution"]

        found: list[dict[str, Any]] = []
        for _, group in groupby(sorted(finest, key=identity), identity):
            row, *twins = group
            if row["solution"] == 1:
                best = row["objective"]
            facts = {name: row[name] for name in ("solution", "objective", "verdict", "folder")}
            starts = [twin["start"] for twin in (row, *twins)]
            found.append(
                {**row["swept"], **facts, "excess": row["objective"] - best, "starts": starts}
            )
        return found

    def solution(self, level: int = -1, chain: int = 0, *, least_norm: bool = False) -> Solution:
        """One run, with the solver's multipliers or with those of least norm."""
        try:
            row = self.chains[chain][level]
        except IndexError:
            raise InputError(f"this study has no level {level} in chain {chain}") from None
        run = self.run(row)
        return Solution(**vars(run.shown if least_norm else run.result))

    def to_csv(self) -> str:
        return tables.as_csv(self.table, [*self.swept, *COLUMNS])

    def to_latex(self) -> str:
        """Tables for the package booktabs."""
        return tables.as_latex(self)

    def plot(self, what: str = "errors", ax: Any = None, **options: Any) -> Any:
        """Draw a figure into `ax`, or a new one. Gives the Axes, or the Figure if it has several.

        `what` is errors, norms, differences, measures, sweep, starts, or a column to draw against
        h; or, for the chain `chain=0`, levels, multipliers, surface, history, or a field to draw
        across the levels.
        """
        from ioc_fem.studies.study_figures import spec

        if hasattr(ax, "figure") and what in tables.FAMILIES:
            options.setdefault("chain", 0)  # several chains would need several axes
        return spec(self, what, **options).show(ax)

    def save(self, folder: str | os.PathLike[str], *, plots: bool = True) -> None:
        """Write the runs, the tables, the figures and the report to a study folder."""
        target = Path(folder)
        with store.claimed(target):
            moved = replace(self, folder=target)
            moved.write_table()
            if self.folder is None or self.folder.resolve() != target.resolve():
                for row in self.rows:
                    if row["folder"]:
                        store.save_run(target / row["folder"], self.run(row))
            moved.write(plots=plots)

    @property
    def chains(self) -> list[list[Row]]:
        return [list(rows) for _, rows in groupby(self.rows, lambda r: (r["variant"], r["start"]))]

    def distinct_chains(self) -> dict[int, list[Row]]:
        """By number, the chains that have a result and are the first to reach it."""
        first: dict[Any, tuple[int, list[Row]]] = {}
        for number, rows in enumerate(self.chains):
            if any(row["folder"] for row in rows):
                end = rows[-1]
                first.setdefault((end["variant"], end["level"], end["solution"]), (number, rows))
        return dict(first.values())

    def label(self, row: Row) -> str:
        """What sets the row's chain apart."""
        words = [f"{key} = {value}" for key, value in row["swept"].items()]
        return ", ".join(words + [f"start {row['start']}"] * (self.starts > 1))

    def run(self, row: Row) -> Finished:
        if not row["folder"]:
            raise InputError(f"this run has no result: {row['reason']}")
        if row["folder"] in self.kept or self.folder is None:
            return self.kept[row["folder"]]
        return store.read_run(self.folder / row["folder"])

    def write_table(self) -> None:
        assert self.folder is not None
        store.write_index(self.folder, {name: getattr(self, name) for name in _STORED})
        write_atomic(self.folder / "study.csv", self.to_csv().encode(errors="replace"))

    def write(self, *, plots: bool) -> None:
        """The tables come first, so that they are there whatever happens to the figures."""
        assert self.folder is not None
        self.write_table()
        write_atomic(self.folder / "study.tex", self.to_latex().encode(errors="replace"))
        if self.starts > 1:
            columns = [
                *self.swept,
                "solution",
                "objective",
                "excess",
                "verdict",
                "starts",
                "folder",
            ]
            text = tables.as_csv(self.local_solutions, columns)
            write_atomic(self.folder / "solutions.csv", text.encode(errors="replace"))
        self.write_report(figures=plots)

    def write_report(self, *, figures: bool = True, suffix: str = "png") -> list[Path]:
        from ioc_fem.studies.study_report import documents

        assert self.folder is not None
        files = documents(self, figures=figures, suffix=suffix)
        for name, content in files.items():
            write_atomic(self.folder / name, content)
        return [self.folder / name for name in files]


def load_study(folder: str | os.PathLike[str]) -> Study:
    """Open a study folder. Its runs are read when they are needed."""
    path = Path(folder)
    index = store.read_index(path)
    with reading(path / store.INDEX):
        index["rows"] = [dict.fromkeys(COLUMNS) | row for row in index["rows"]]
        for name in filter(None, (Path(row["folder"] or "") for row in index["rows"])):
            if name.anchor or ".." in name.parts:
                raise ValueError(f"the run {name} lies outside the folder")
        found = Study(**{name: index[name] for name in _STORED}, folder=path)
        found.to_latex()  # every value has to be usable
    return found
