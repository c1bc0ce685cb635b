"""Our four tables beside the paper's figures, and what the scaling does to them.

    python experiments/paper_tables.py --out DIR

rewrites the marked tables of experiments/paper_tables.md. Starts stored in DIR are reused.
"""

import argparse
import re
import sys
from functools import partial
from pathlib import Path

from ioc_fem.studies.paper_tables import TABLES, reproduce

PAGE = Path(__file__).with_suffix(".md")
COLUMNS = {
    "ALM iterations": ("alm_iterations", "d"),
    "value": ("alm_value", ".6f"),
    "ρ": ("rho", ".1e"),
    "evaluations": ("alm_evaluations", ",d"),
    "Newton iterations": ("newton_iterations", "d"),
    "value ": ("newton_value", ".9f"),
    "full": ("full_steps", "d"),
    "gradient": ("gradient_steps", "d"),
    "‖F‖": ("newton_residual", ".0e"),
}
# Ranges over the ten starts in Dempe, Friedemann, Harder, Mehlitz and Wachsmuth, "Bilevel Optimal
# Control: Theory, Algorithms, and Applications", in the order of COLUMNS.
PAPER = {
    1: "13–18 | 2.00 | 4.4e6–1.6e8 | | 5–11 | 2.00 | 3–6 | 2–5 |",
    2: "13–16 | 1.88 | 4.8e7–1.7e8 | | 1000 | 1.86–1.87 | 1 | 817–974 |",
    3: "10–12 | 1.88 | 4.8e5–1.0e7 | | 1 | 1.88 | 1 | 0 |",
    4: "15–19 | 1.88 | 6.9e7–7.0e8 | up to 10⁷ | 1 | 1.88 | 1 | 0 |",
}
WEAK_STARTS = {1: 10, 3: 3}


def line(*cells):
    return "| " + " | ".join(cells) + " |"


def header(first):
    return [line(first, *map(str.strip, COLUMNS)), "|---|" + "---:|" * len(COLUMNS)]


def ranges(rows):
    """A cell per column: the least and the largest value, or the one that all rows share."""
    for key, spec in COLUMNS.values():
        ends = (format(pick(row[key] for row in rows), spec) for pick in (min, max))
        yield "–".join(dict.fromkeys(ends))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    run = partial(reproduce, jobs=arguments.jobs, progress=partial(print, file=sys.stderr))

    blocks, tables = {"weak": header("Table")}, run(arguments.out)
    for number in TABLES:
        blocks[f"table {number}"] = [
            *header("Start"),
            *(line(str(row["start"]), *ranges([row])) for row in tables[number]),
            line("**Paper**", PAPER[number]),
        ]
    for number, starts in WEAK_STARTS.items():
        rows = run(arguments.out / "weak", [number], starts=starts, scaling="weak")[number]
        blocks["weak"].append(line(f"{number}, {starts} starts", *ranges(rows)))

    page = PAGE.read_text(encoding="utf-8")
    for name, lines in blocks.items():
        marked = rf"(?s)(?<=<!-- {name} -->\n).*?(?=<!-- end -->)"
        page = re.sub(marked, "\n".join(lines) + "\n", page, count=1)
    PAGE.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()
