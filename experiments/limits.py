"""Does discrete stationarity survive refinement? A study for each built-in operator.

    python experiments/limits.py --levels 5 --max-cells 500000 --jobs 2

prints the tables of experiments/limits.md and draws its figures. Where uniform levels leave a
multiplier without a trend, an adaptive study refines at the edges of the sets. The studies stay in
`--out`, each with its own report, and a second call reuses their runs.
"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from timing import print_table

import ioc_fem
from ioc_fem.convergence.findings import MULTIPLIERS, set_trend, trend
from ioc_fem.convergence.rows import is_adaptive
from ioc_fem.estimation.marking import set_edges
from ioc_fem.operators import Heat, Identity, Integral, Matrix, Poisson
from ioc_fem.plots.study_curves import draw_curves, symbol
from ioc_fem.plots.style import legend_beside

OPERATORS = {
    "integral": Integral(),
    "integral, local": Integral("max(0, 1.5 - x - y)"),
    "integral, signed": Integral("x - y"),
    "identity": Identity(),
    "poisson": Poisson(),
    "poisson, advection": Poisson(advection=[4, 0]),
    "poisson, sensors": Poisson(sensors=[[0.5, 0.5], [1.5, 1.0]]),
    "heat": Heat(final_time=0.1, steps=4),
}
# An example, and what is changed in it.
DATA = {
    "flat": ("paper-1", {}),
    "tilted": ("paper-1", {"upper.zeta": "10*(x + y - 2)"}),
    "plateau": ("plateau", {"lower.alpha": 1e-2}),
}
COLUMNS = ["verdict", "biactive", "S fails", *MULTIPLIERS.values()]


def share(rows, name):
    """A set's share of the domain on the finest level, and the order at which it shrinks."""
    if not rows[-1][name]:
        return "0"
    text = f"{100 * rows[-1][name] / rows[-1]['domain_measure']:.3g} %"
    rates = set_trend(rows, name)[1]
    return f"{text}, {'N^−' if is_adaptive(rows[0]) else 'h^'}{order(rates)}" if rates else text


def order(rates):
    """One rate, or the range of uneven ones."""
    return (
        f"{rates.mean:.1f}" if rates.steady else f"({min(rates.rates):.1f}–{max(rates.rates):.1f})"
    )


def line(name, rows):
    if any(row["status"] != "converged" for row in rows):
        return [name, "not converged"]
    verdicts = dict.fromkeys(row["verdict"].replace("-stationary", "") for row in rows)
    words = {"settles": "=", "unclear": "no trend"}
    trends = [trend(rows, multiplier) for multiplier in MULTIPLIERS]
    return [
        *(name, rows[-1]["theorem"], " → ".join(verdicts)),
        *(share(rows, "biactive_measure"), share(rows, "s_fails_measure")),
        *(order(rates) if kind == "converges" else words.get(kind, kind) for kind, rates in trends),
    ]


def nearly_biactive(solution):
    """Shares that stay put as the threshold falls are those of a region, and not of a curve."""
    distance = np.maximum(abs(solution.u), abs(solution.xi) / solution.problem.alpha)  # u_a = 0
    measures = solution.mesh.measures
    shares = (measures[distance < most].sum() / measures.sum() for most in (1e-4, 1e-5, 1e-6))
    return " / ".join(f"{100 * own:.3g}" for own in shares)


def edge_lines(studies):
    """With the uniform level whose cells are as small as the median one at a free boundary."""
    for name, study in studies.items():
        for chain, rows in enumerate(study.chains):
            solution = study.solution(chain=chain)
            sizes = solution.mesh.measures[set_edges(solution.mesh, solution.verdict)]
            first = rows[0]["domain_measure"] / rows[0]["cells"]
            level = f"{np.log2(first / np.median(sizes)) / 2:.1f}"
            kind, _, *found = line(rows[0]["swept"]["operator"], rows)
            yield [name, kind, f"{rows[-1]['cells']:,}", level, *found, nearly_biactive(solution)]


def draw_edges(studies):
    chains = [
        (f"{name}; {rows[0]['swept']['operator']}", rows)
        for name, study in studies.items()
        for rows in study.chains
    ]
    figure, axes = plt.subplots(1, 3, figsize=(11.5, 3.3), layout="constrained")
    for ax, multiplier in zip(axes, MULTIPLIERS, strict=True):
        column = f"difference_{multiplier}"
        draw_curves(ax, [(*chain, column) for chain in chains], symbol(column), by_cells=True)
    legend_beside(axes[-1], "data; operator")
    return figure


def matrix_check(problem, study):
    """A matrix belongs to one mesh, so it has no levels; it must repeat its weight's result."""
    finest = problem.refined(study.levels - 1)
    x, y = finest.mesh.centroids.T
    matrix = Matrix(((x - y) * finest.mesh.measures)[np.newaxis])
    row = ioc_fem.study(replace(finest, operator=matrix), 1).table[0]
    twin = study.chains[list(OPERATORS).index("integral, signed")][-1]
    return (
        f"matrix: {row['verdict']}; its objective is {row['objective']:.10g}, and that of "
        f"'integral, signed' is {twin['objective']:.10g}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--levels", type=int, default=5)
    parser.add_argument("--max-cells", type=int, default=500_000, help="at the edges; 0 for none")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--out", type=Path, default=Path("out/limits"))
    parser.add_argument("--no-plots", action="store_true", help="skip the studies' own figures")
    arguments = parser.parse_args()

    studies, adaptive = {}, {}
    options = {"jobs": arguments.jobs, "plots": not arguments.no_plots}
    options["progress"] = lambda text: print(text, file=sys.stderr)
    for name, (example, changes) in DATA.items():
        problem = replace(ioc_fem.load(example, changes), name=name)
        studies[name] = study = ioc_fem.study(
            problem,
            arguments.levels,
            sweep={"operator": OPERATORS},
            out=arguments.out / name,
            **options,
        )
        print(f"### {name}\n")
        print_table([["S", "theorem", *COLUMNS], *map(line, OPERATORS, study.chains)])
        print(f"{matrix_check(problem, study)}\n")
        undecided = {
            kind: OPERATORS[kind]
            for kind, rows in zip(OPERATORS, study.chains, strict=True)
            if any(trend(rows, multiplier)[0] == "unclear" for multiplier in MULTIPLIERS)
        }
        if undecided and arguments.max_cells:
            adaptive[name] = ioc_fem.study(
                problem,
                adaptive=True,
                focus="sets",
                max_cells=arguments.max_cells,
                sweep={"operator": undecided},
                out=arguments.out / f"{name}-edges",
                **options,
            )
    if adaptive:
        print("### At the edges of the sets\n")
        head = ["data", "S", "cells", "as level", *COLUMNS, "nearly biactive, %"]
        print_table([head, *edge_lines(adaptive)])
        draw_edges(adaptive).savefig(arguments.out / "edges.png", dpi=110)

    figure, axes = plt.subplots(2, 3, figsize=(11.5, 6), layout="constrained")
    for panels, name in zip(axes, ("tilted", "plateau"), strict=True):
        for ax, multiplier in zip(panels, MULTIPLIERS, strict=True):
            studies[name].plot(f"difference_{multiplier}", ax=ax).get_legend().remove()
        panels[0].set_ylabel(name)
    legend_beside(axes[0, -1], "operator")
    figure.savefig(arguments.out / "limits.png", dpi=110)
    return int(any(study.failures for study in [*studies.values(), *adaptive.values()]))


if __name__ == "__main__":
    sys.exit(main())
