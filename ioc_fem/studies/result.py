"""The `Study` that ties a study's data to its tables, its figures and its folder."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ioc_fem.api import Solution
from ioc_fem.convergence.finished_run import Finished
from ioc_fem.convergence.rows import COLUMNS, FAMILIES, OF_Y, Row
from ioc_fem.convergence.study_data import SOLUTION_COLUMNS, StudyData
from ioc_fem.csv_text import as_csv
from ioc_fem.errors import InputError
from ioc_fem.files.atomic import write_atomic
from ioc_fem.files.stored import read_json, reading
from ioc_fem.plots import study_tables
from ioc_fem.plots.study_report import documents
from ioc_fem.studies import store

_STORED = ("name", "problem", "levels", "starts", "swept", "exact", "complete", "rows")


@dataclass(frozen=True, eq=False, repr=False)
class Study(StudyData):
    """What `study` returns. `print` shows its tables, and what they suggest.

    Its lasting interface is `table`, `failures`, `local_solutions`, `solution`, `to_csv`,
    `to_latex`, `plot` and `save`. A *chain* is the levels of one swept problem and one start.

    name: of the first problem.
    problem: that problem's data, in words.
    levels: how many the longest chain has.
    starts: how many each problem has.
    swept: the swept keys.
    exact: what was given of the exact solution, in words.
    rows: for each run, the columns of `table` and what they were derived from.
    complete: whether all runs have ended.
    folder: where the study is stored, or None.
    kept: the runs, if there is no folder.
    terms: the names of the data that enter the problem.
    units: as the headers of the data give them, by "u", "w", "y", "length" and "time".

    >>> from ioc_fem import study
    >>> round(study("paper-2", levels=1).solution().objective, 6)
    1.881172
    """

    def __repr__(self) -> str:
        return f"Study({self.name}: {len(self.rows)} runs, {len(self.failures)} not converged)"

    def __str__(self) -> str:
        return study_tables.as_text(self)

    def solution(self, level: int = -1, chain: int = 0, *, least_norm: bool = False) -> Solution:
        """One run.

        level: by default the finest.
        chain: counted in the order of the table.
        least_norm: give the multipliers of least norm in place of the solver's.
        """
        try:
            row = self.chains[chain][level]
        except IndexError:
            raise InputError(f"this study has no level {level} in chain {chain}") from None
        run = self.run(row)
        return Solution(**vars(run.shown if least_norm else run.result))

    def to_csv(self) -> str:
        """The text of `study.csv`."""
        return as_csv(self.table, [*self.swept, *self.columns])

    def to_latex(self) -> str:
        """Tables for the package booktabs."""
        return study_tables.as_latex(self)

    def plot(self, what: str | None = None, ax: Any = None, **options: Any) -> Any:
        """Draw a figure. Gives the Axes, or the Figure if it has several.

        what: errors, estimate, norms, differences, measures, sweep, l-curve, starts, or a column
            to draw by level; or, for one chain, levels, multipliers, meshes, fit, beta, surface,
            history, or a field across the levels. By default errors; a study with one level shows
            its sweep, its starts, or else the solution.
        ax: the Axes to draw into; by default, those of a new figure.
        options: `chain`, by default 0; `case`, by default the first; and those of `Solution.plot`.
        """
        from ioc_fem.plots.study_figures import default_figure, spec

        what = what or default_figure(self, hasattr(ax, "figure"))
        if hasattr(ax, "figure") and what in (*FAMILIES, "estimate"):
            options.setdefault("chain", 0)  # several chains would need several axes
        return spec(self, what, **options).show(ax)

    def save(self, folder: str | os.PathLike[str], *, plots: bool = True) -> None:
        """Write the runs, the tables, the figures and the report.

        folder: the study folder.
        plots: whether to draw the figures.
        """
        target = Path(folder)
        with store.claimed(target):
            moved = replace(self, folder=target)
            moved.write_table()
            if self.folder is None or self.folder.resolve() != target.resolve():
                for row in self.rows:
                    if row["folder"]:
                        store.save_run(target / row["folder"], self.run(row))
            moved.write(plots=plots)

    def run(self, row: Row) -> Finished:
        if self.folder and row["folder"] and row["folder"] not in self.kept:
            return store.read_run(self.folder / row["folder"])
        return super().run(row)

    def write_table(self) -> None:
        """Write `study.json` and `study.csv`."""
        self._write(
            store.INDEX, store.as_json({k: getattr(self, k) for k in (*_STORED, "terms", "units")})
        )
        self._write("study.csv", self.to_csv())

    def write(self, *, plots: bool) -> None:
        """Write all but the runs; the tables first, so that they outlast a failure to draw.

        plots: whether to draw the figures.
        """
        self.write_table()
        self._write("study.tex", self.to_latex())
        if self.starts > 1:
            columns = [*self.swept, *SOLUTION_COLUMNS]
            self._write("solutions.csv", as_csv(self.local_solutions, columns))
        self.write_report(figures=plots)

    def write_report(
        self, *, figures: bool = True, suffix: str = "png", width: float | None = None
    ) -> list[Path]:
        """Write the figures and the report, and give their paths.

        figures: whether to draw them.
        suffix: their format; png, pdf or svg.
        width: that of each, in inches; by default, what its panels need.
        """
        files = documents(self, figures=figures, suffix=suffix, width=width)
        return [self._write(name, content) for name, content in files.items()]

    def _write(self, name: str, content: str | bytes) -> Path:
        assert self.folder is not None
        raw = content.encode(errors="replace") if isinstance(content, str) else content
        write_atomic(self.folder / name, raw)
        return self.folder / name


def load_study(folder: str | os.PathLike[str]) -> Study:
    """Open a stored study. Its runs are read when they are needed.

    folder: the `out` of `study`, or what `Study.save` wrote.

    >>> import ioc_fem, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     ioc_fem.study("paper-2", levels=1).save(folder, plots=False)
    ...     load_study(folder)
    Study(paper-2: 1 runs, 0 not converged)
    """
    path = Path(folder)
    index = read_json(path / store.INDEX, store.FORMAT)
    with reading(path / store.INDEX):
        index["rows"] = [dict.fromkeys((*COLUMNS, *OF_Y)) | row for row in index["rows"]]
        for name in (Path(row["folder"] or "") for row in index["rows"]):
            if name.anchor or ".." in name.parts:
                raise ValueError(f"the run {name} lies outside the folder")
        found = Study(**{name: index[name] for name in _STORED}, folder=path)
        found = replace(found, terms=tuple(map(str, index.get("terms", ()))))
        found = replace(found, units={k: str(own) for k, own in index.get("units", {}).items()})
        found.to_latex()  # every value has to be usable
    return found
