"""Tables as text, LaTeX and CSV. The report's template makes HTML of them."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ioc_fem.plots.escaping import latex, printable


@dataclass(frozen=True)
class Column:
    text: str
    math: str | None = None
    form: str = ""  # for `format`; a column without one holds text
    side: str = "l"  # of text, in LaTeX

    def cell(self, value: Any) -> str:
        if isinstance(value, list):
            return ", ".join(map(str, value[:12])) + (f", … ({len(value)})" if value[12:] else "")
        text = "" if value is None else printable(format(value, self.form))
        return {"-0.00": "0.00", "0.00e+00": "0"}.get(text, text) if self.form else text


@dataclass(frozen=True)
class Table:
    columns: Sequence[Column]
    rows: Sequence[Sequence[Any]]
    caption: str = ""

    def as_text(self) -> str:
        padded = []
        for i, column in enumerate(self.columns):
            cells = [printable(column.text), *(column.cell(row[i]) for row in self.rows)]
            width = max(map(len, cells))
            padded.append([c.rjust(width) if column.form else c.ljust(width) for c in cells])
        head, *body = ("  ".join(line) for line in zip(*padded, strict=True))
        lines = [printable(self.caption), head, "-" * min(len(head), 100), *body]
        return "\n".join(line.rstrip() for line in lines)

    def as_latex(self) -> str:
        columns = self.columns
        head = [f"${column.math}$" if column.math else latex(column.text) for column in columns]
        sides = ["r" if column.form else column.side for column in columns]
        lines = [
            r"\begin{table}[htbp]",
            r"\centering\footnotesize\setlength{\tabcolsep}{3pt}",
            rf"\caption{{{latex(self.caption)}}}\medskip",
            rf"\begin{{tabular}}{{{''.join(sides)}}}",
            r"\toprule",
            " & ".join(head) + r" \\",
            r"\midrule",
            *(" & ".join(map(_latex_cell, columns, row)) + r" \\" for row in self.rows),
            r"\bottomrule",
            r"\end{tabular}",
            r"\end{table}",
        ]
        return "\n".join(lines) + "\n"


def _latex_cell(column: Column, value: Any) -> str:
    text = column.cell(value)
    if not (text and column.form):
        return latex(text)
    mantissa, _, exponent = text.replace(",", r"\,").partition("e")
    if exponent and int(exponent):
        return rf"${mantissa}{{\cdot}}10^{{{int(exponent)}}}$"
    return f"${mantissa}$"


def as_csv(rows: Iterable[Mapping[str, Any]], columns: Sequence[str]) -> str:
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
