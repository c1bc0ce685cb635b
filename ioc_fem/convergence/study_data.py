"""A study's rows and runs: all that is tabulated, drawn and stored."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import Any

from ioc_fem.convergence.finished_run import Finished
from ioc_fem.convergence.rows import COLUMNS, FAMILIES, OF_Y, Row, is_adaptive
from ioc_fem.errors import InputError
from ioc_fem.notebook import Shown

SOLUTION_COLUMNS = ("solution", "objective", "excess", "verdict", "starts", "folder")


@dataclass(frozen=True, eq=False, repr=False)
class StudyData(Shown):
    """`Study` describes the fields. A *chain* is the levels of one swept problem and one start."""

    name: str
    problem: Mapping[str, str]
    levels: int
    starts: int
    swept: Sequence[str]
    exact: Mapping[str, Any]
    rows: Sequence[Row] = ()
    complete: bool = False
    folder: Path | None = None
    kept: Mapping[str, Finished] = field(default_factory=dict)
    terms: Sequence[str] = ()
    units: Mapping[str, str] = field(default_factory=dict)

    @property
    def table(self) -> list[Row]:
        """The rows of `study.csv`, with None for a value that does not exist."""
        found = dict.fromkeys(self.columns)
        return [_only(found | row, [*found]) for row in self.rows]

    @property
    def columns(self) -> list[str]:
        """Those of `table`, after the swept keys."""
        return [*COLUMNS, *OF_Y * ("y" in self.exact), *self.parameter_columns]

    @property
    def errors(self) -> tuple[str, ...]:
        """The columns of errors."""
        return (*FAMILIES["errors"], *OF_Y[: "y" in self.exact])

    @property
    def parameter_columns(self) -> list[str]:
        """Two for each unknown parameter."""
        names = dict.fromkeys(name for row in self.rows for name in row)
        return [name for name in names if name.startswith(("value.", "standard_error."))]

    @property
    def failures(self) -> list[Row]:
        """The rows of the runs that did not converge."""
        return [row for row in self.table if row["status"] != "converged"]

    @property
    def local_solutions(self) -> list[Row]:
        """The distinct solutions of each swept problem on the finest level, best first."""
        return [_only(row, SOLUTION_COLUMNS) for row in self.distinct_solutions()]

    @property
    def chains(self) -> list[list[Row]]:
        return [list(rows) for _, rows in groupby(self.rows, lambda r: (r["variant"], r["start"]))]

    @property
    def chain_keys(self) -> list[str]:
        """The columns that tell chains apart."""
        return [*self.swept, "start"] if self.starts > 1 else [*self.swept]

    @property
    def finest(self) -> list[Row]:
        """The rows of the runs that converged on the finest level of their chain."""
        ends = (row for row in self.rows if row.get("last", row["level"] == self.levels - 1))
        return [row for row in ends if row["solution"]]

    @property
    def adaptive(self) -> bool:
        return any(map(is_adaptive, self.rows))

    def distinct_solutions(self) -> list[Row]:
        """The whole rows of `local_solutions`."""
        found: dict[tuple[int, int], Row] = {}
        for row in sorted(self.finest, key=lambda row: (row["variant"], row["solution"])):
            excess = row["objective"] - found.get((row["variant"], 1), row)["objective"]
            first: Row = row | {"excess": excess, "starts": []}
            found.setdefault((row["variant"], row["solution"]), first)["starts"] += [row["start"]]
        return list(found.values())

    def distinct_chains(self) -> dict[int, list[Row]]:
        """By number, the chains that have a result and are the first to reach it."""
        first: dict[Any, tuple[int, list[Row]]] = {}
        for number, rows in enumerate(self.chains):
            if any(row["folder"] for row in rows):
                end = rows[-1]
                first.setdefault((end["variant"], end["level"], end["solution"]), (number, rows))
        return dict(first.values())

    def label(self, row: Row) -> str:
        """What sets a chain apart, in words.

        row: one of the chain's `rows`.
        """
        words = [f"{key} = {value}" for key, value in row["swept"].items()]
        return ", ".join([*words, f"start {row['start']}"] if self.starts > 1 else words)

    def place(self, row: Row) -> str:
        """A run's chain and level, in words.

        row: one of `rows`.
        """
        return ", ".join(filter(None, (self.label(row), f"level {row['level']}")))

    def run(self, row: Row) -> Finished:
        """The result and the multipliers of a run.

        row: one of `rows`.
        """
        if not row["folder"]:
            raise InputError(f"this run has no result: {row['reason']}")
        return self.kept[row["folder"]]


def _only(row: Row, columns: Sequence[str]) -> Row:
    return {**row["swept"], **{name: row[name] for name in columns}}
