"""A study's tables, as text, CSV and LaTeX, and for the report."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ioc_fem.plots.escaping import latex, printable
from ioc_fem.plots.html import Table
from ioc_fem.studies.findings import findings
from ioc_fem.studies.rows import Row

if TYPE_CHECKING:
    from ioc_fem.studies.result import Study

TERMINAL_CHAINS = 6  # with more, the terminal shows only the finest level of each


@dataclass(frozen=True)
class Column:
    text: str
    math: str | None = None
    form: str = ""  # for `format`; a column without one holds text


RATE = Column("rate", form=".2f")
HEADS = {
    "level": Column("level", form="d"),
    "start": Column("start", form="d"),
    "cells": Column("cells", form=",d"),
    "h": Column("h", "h", "#.3g"),
    "objective": Column("objective J", "J", "#.10g"),
    "objective_extrapolated": Column("extrapolated", form="#.10g"),
    "error_objective": Column("|δJ|", r"|\delta J|", ".2e"),
    "error_u": Column("‖δu‖ L²", r"\|\delta u\|_{L^2}", ".2e"),
    "error_w": Column("‖δw‖ H¹", r"\|\delta w\|_{H^1}", ".2e"),
    "error_w_l2": Column("‖δw‖ L²", r"\|\delta w\|_{L^2}", ".2e"),
    "biactive_measure": Column("biactive", form=".3g"),
    "s_fails_measure": Column("S fails", form=".3g"),
    "norm_p": Column("‖p‖", r"\|p\|", ".5g"),
    "norm_mu": Column("‖μ‖", r"\|\mu\|", ".5g"),
    "norm_lambda": Column("‖λ‖", r"\|\lambda\|", ".5g"),
    "difference_p": Column("‖δp‖", r"\|\delta p\|", ".2e"),
    "difference_mu": Column("‖δμ‖", r"\|\delta \mu\|", ".2e"),
    "difference_lambda": Column("‖δλ‖", r"\|\delta \lambda\|", ".2e"),
    "iterations": Column("steps", form="d"),
    "seconds": Column("seconds", form=".2f"),
    "solution": Column("solution", form="d"),
    "excess": Column("above the best", form=".2e"),
}
FAMILIES = {
    "errors": ("error_objective", "error_u", "error_w", "error_w_l2"),
    "norms": ("norm_p", "norm_mu", "norm_lambda"),
    "differences": ("difference_p", "difference_mu", "difference_lambda"),
    "measures": ("biactive_measure", "s_fails_measure"),
}


@dataclass(frozen=True)
class Listing:
    """A table before it is given a format."""

    caption: str
    names: Sequence[str]
    rows: Sequence[Row]

    @property
    def columns(self) -> list[Column]:
        return [RATE if n.startswith("rate_") else HEADS.get(n, Column(n)) for n in self.names]

    def cells(self) -> list[list[str]]:
        pairs = list(zip(self.names, self.columns, strict=True))
        return [[_cell(row.get(name), column) for name, column in pairs] for row in self.rows]

    def table(self) -> Table:
        words = [i for i, column in enumerate(self.columns) if not column.form]
        return Table([column.text for column in self.columns], self.cells(), words, self.caption)


def _cell(value: Any, column: Column) -> str:
    if isinstance(value, list):
        return ", ".join(map(str, value[:12])) + f", … ({len(value)})" * (len(value) > 12)
    text = "" if value is None else printable(format(value, column.form))
    return {"-0.00": "0.00", "0.00e+00": "0"}.get(text, text) if column.form else text


def _brief(row: Row) -> Row:
    """The row with its verdict in few letters, or else its status."""
    if row["status"] != "converged":
        return row | {"verdict": row["status"].replace("_", " ")}
    return row | {"verdict": (row["verdict"] or "").split(";")[0].replace("-stationary", "")}


def chain_listings(study: Study, rows: Sequence[Row]) -> list[Listing]:
    label, rows = study.label(rows[0]), [_brief(row) for row in rows]
    prefix = f"{study.name}, {label}" if label else study.name
    exact = [name for name in ("objective", "u", "w") if name in study.exact]
    meaning = "δ is the difference to the next finer level"
    if exact:
        meaning = f"δ is the exact error for {', '.join(exact)}" + f"; otherwise {meaning}" * (
            len(exact) < 3
        )
    errors = [name for e in FAMILIES["errors"] for name in (e, e.replace("error", "rate"))]
    changes = [
        name for d in FAMILIES["differences"] for name in (d, d.replace("difference", "rate"))
    ]
    runs = [
        "level",
        "cells",
        "h",
        "objective",
        "verdict",
        *FAMILIES["measures"],
        "iterations",
        "seconds",
    ]
    with_errors = [row for row in rows if any(row[name] is not None for name in errors)]
    listings = [
        Listing(f"{prefix}: objective, verdict and measures of sets.", runs, rows),
        Listing(f"{prefix}: errors. {meaning}.", ["level", *errors], with_errors),
        Listing(
            f"{prefix}: least-norm multipliers in L², and differences δ to the next finer level.",
            ["level", *FAMILIES["norms"], *changes],
            rows,
        ),
    ]
    return [listing for listing in listings if listing.rows]


def overview(study: Study) -> list[Listing]:
    """The tables that compare chains, and the runs that did not converge."""
    listings, who = [], [*study.swept, *["start"] * (study.starts > 1)]
    if study.starts > 1:
        names = [*study.swept, "solution", "objective", "excess", "verdict", "starts"]
        caption = "The distinct solutions on the finest level, and the starts that reached them."
        rows = [_brief(row | {"status": "converged"}) for row in study.local_solutions]
        listings.append(Listing(caption, names, rows))
    if study.swept or study.levels == 1:
        ends = [_brief(rows[-1] | rows[-1]["swept"]) for rows in study.distinct_chains().values()]
        limit = ["objective_extrapolated"] * (study.levels > 2)
        names = [*who, "cells", "objective", *limit, "verdict", *FAMILIES["measures"], "norm_mu"]
        listings.append(Listing(f"{study.name}: the finest level.", names, ends))
    names = [*who, "level", "status", "reason"]
    alike: dict[tuple[Any, ...], Row] = {}  # levels that failed alike share a line
    for row in study.failures:
        key = tuple(row[name] for name in names if name != "level")
        alike.setdefault(key, row | {"levels": []})["levels"].append(row["level"])
    names[names.index("level")] = "levels"
    listings.append(Listing("Runs that did not converge.", names, list(alike.values())))
    return [listing for listing in listings if listing.rows]


def detailed(study: Study) -> dict[int, list[Row]]:
    """The chains that get tables of their own."""
    return study.distinct_chains() if study.levels > 1 else {}


def as_text(study: Study) -> str:
    chains, parts = [rows for rows in detailed(study).values() if rows[0]["start"] == 0], []
    for rows in chains if len(chains) <= TERMINAL_CHAINS else ():
        parts += [_aligned(listing) for listing in chain_listings(study, rows)]
        parts.append("\n".join(findings(rows)))
    return "\n\n".join(filter(None, [*parts, *map(_aligned, overview(study))]))


def _aligned(listing: Listing) -> str:
    head = [printable(column.text) for column in listing.columns]
    widths = [max(map(len, cells)) for cells in zip(head, *listing.cells(), strict=True)]
    sides = [str.rjust if column.form else str.ljust for column in listing.columns]
    lines = [
        "  ".join(side(cell, n) for side, cell, n in zip(sides, row, widths, strict=True)).rstrip()
        for row in (head, *listing.cells())
    ]
    rule = "-" * min(sum(widths) + 2 * len(widths) - 2, 100)
    return "\n".join([printable(listing.caption), lines[0], rule, *lines[1:]])


def as_csv(rows: Sequence[Mapping[str, Any]], columns: Sequence[str]) -> str:
    """Numbers keep all their digits."""
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(_csv_cell, columns))
    writer.writerows([_csv_cell(row[name]) for name in columns] for row in rows)
    return stream.getvalue()


def _csv_cell(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list):
        return " ".join(map(str, value))
    if isinstance(value, str):  # a spreadsheet would evaluate "-x", or anything after "="
        return re.sub(r"^(?=\s*[=+\-@])", "'", printable(value))
    return value


def as_latex(study: Study) -> str:
    own = [listing for rows in detailed(study).values() for listing in chain_listings(study, rows)]
    tables = map(_latex_table, [*overview(study), *own])
    return "\n".join(["% Needs \\usepackage{booktabs}.\n", *tables])


def _latex_table(listing: Listing) -> str:
    columns = listing.columns
    head = [f"${column.math}$" if column.math else latex(column.text) for column in columns]
    body = [
        [
            _latex_number(cell) if c.form else latex(cell)
            for cell, c in zip(row, columns, strict=True)
        ]
        for row in listing.cells()
    ]
    sides = ["r" if c.form else "p{0.5\\linewidth}" if c.text == "reason" else "l" for c in columns]
    lines = [
        r"\begin{table}[htbp]",
        r"\centering\footnotesize\setlength{\tabcolsep}{3pt}",
        rf"\caption{{{latex(listing.caption)}}}\medskip",
        rf"\begin{{tabular}}{{{''.join(sides)}}}",
        r"\toprule",
        " & ".join(head) + r" \\",
        r"\midrule",
        *(" & ".join(row) + r" \\" for row in body),
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _latex_number(text: str) -> str:
    mantissa, _, exponent = text.replace(",", r"\,").partition("e")
    if exponent and int(exponent):
        return rf"${mantissa}{{\cdot}}10^{{{int(exponent)}}}$"
    return f"${mantissa}$" if text else ""
