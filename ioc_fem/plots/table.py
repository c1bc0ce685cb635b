"""Tables as text, LaTeX and CSV. The report's template makes HTML of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ioc_fem.csv_text import printable
from ioc_fem.plots.escaping import latex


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
        sides = ["c" if column.form else column.side for column in columns]
        body = [
            _latex_cells(column, [row[i] for row in self.rows]) for i, column in enumerate(columns)
        ]
        lines = [
            r"\begin{table}[htbp]",
            r"\centering\small\renewcommand{\arraystretch}{1.15}",
            rf"\caption{{{latex(self.caption)}}}\medskip",
            rf"\begin{{tabular}}{{@{{}}{''.join(sides)}@{{}}}}",
            r"\toprule",
            " & ".join(head) + r" \\",
            r"\midrule",
            *(" & ".join(row) + r" \\" for row in zip(*body, strict=True)),
            r"\bottomrule",
            r"\end{tabular}",
            r"\end{table}",
        ]
        return "\n".join(lines) + "\n"


def _latex_cells(column: Column, values: Sequence[Any]) -> list[str]:
    """Numbers are padded with phantoms, so that their decimal points align without a package."""
    texts = [column.cell(value) for value in values]
    if not column.form:
        return list(map(latex, texts))
    parts = [_split(text) for text in texts]
    widest = [max(own, key=_length) for own in zip(*parts, strict=True)]

    def padded(own: tuple[str, str, str]) -> str:
        whole, decimals, power = own
        left = widest[0][: len(widest[0]) - len(whole)]
        right = widest[1][len(decimals) :]
        rest = rf"\phantom{{{right}}}" * bool(right)
        if power != widest[2]:
            rest = rf"\rlap{{${power}$}}" * bool(power) + rf"\phantom{{{right}{widest[2]}}}"
        else:
            rest = power + rest
        signed = rf"\phantom{{{left}}}" * bool(left) + whole
        if whole != widest[0] and "-" in whole:  # a minus is wider than the digit that it replaces
            signed = rf"\phantom{{{widest[0]}}}\llap{{${whole}$}}"
        return "$" + (signed + decimals + rest).replace(",", r"\,").replace("-", "{-}") + "$"

    return [padded(own) if text else "" for text, own in zip(texts, parts, strict=True)]


def _split(text: str) -> tuple[str, str, str]:
    """What stands before the decimal point, the point with the decimals, and the power of ten."""
    mantissa, _, exponent = text.partition("e")
    whole, point, decimals = mantissa.partition(".")
    power = rf"{{\cdot}}10^{{{int(exponent)}}}" if exponent and int(exponent) else ""
    return whole, point + decimals, power


def _length(part: str) -> float:
    return len(part) + 0.5 * part.count("-")
