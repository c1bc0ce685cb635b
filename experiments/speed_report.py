"""The tables and the figure of docs/evidence.md and experiments/speed.md, from speed.py."""

import json

from matplotlib.figure import Figure
from speed import IPOPT_SECONDS
from timing import print_table

COLOURS = {"paper-2": "#0072B2", "saddle": "#D55E00", "plateau": "#009E73", "poisson": "#CC79A7"}


def write(folder):
    rows = [json.loads(line) for path in folder.glob("*.jsonl") for line in path.open()]
    figure(rows).savefig(folder / "speed.png", dpi=130)
    for table in (against_ipopt, costs, tight):
        print_table(table(rows))


def select(rows, **wanted):
    found = (row for row in rows if all(row[key] == value for key, value in wanted.items()))
    return sorted(found, key=lambda row: row["cells"])


def best_ipopt(rows, problem):
    """The quicker homotopy on each mesh; a run that did not finish counts as the time limit."""
    best = {}
    for row in select(rows, solver="penalty", problem=problem) + select(
        rows, solver="scholtes", problem=problem
    ):
        seconds = row["seconds"] if row["status"] == "converged" else IPOPT_SECONDS
        if row["cells"] not in best or seconds < best[row["cells"]]["seconds"]:
            best[row["cells"]] = row | {"seconds": seconds}
    return list(best.values())


def against_ipopt(rows):
    yield ["Problem", "Cells", "IPOPT", "`auto`", "Ratio", "Ratio, plain install",
           "Rest of the command", "IPOPT's objective, relative to ours"]  # fmt: skip
    for problem in COLOURS:
        for other in best_ipopt(rows, problem)[-1:]:
            (row,) = select(rows, solver="auto", problem=problem, cells=other["cells"])
            plain = select(rows, solver="plain", problem=problem, cells=other["cells"])
            done = other["status"] == "converged"
            yield [
                f"`{problem}`",
                f"{row['cells']:,}",
                f"{other['seconds']:.0f} s ({other['solver'] if done else 'stopped'})",
                f"{row['seconds']:.2f} s",
                f"{other['seconds'] / row['seconds']:.0f}",
                "".join(f"{other['seconds'] / p['seconds']:.0f}" for p in plain),
                f"{row['command'] - row['seconds']:.1f} s",
                f"{other['objective'] / row['objective'] - 1:.0e}" if done else "",
            ]


def costs(rows):
    yield ["Problem", "Cells", "Command", "Yardsticks", "Yardsticks, plain install", "GiB",
           "Steps", "GMRES", "Objective"]  # fmt: skip
    yardsticks = {row["cells"]: row["seconds"] for row in select(rows, solver="yardstick")}
    for row in select(rows, solver="auto"):
        if row["cells"] > 150_000:
            unit = yardsticks.get(row["cells"])
            plain = select(rows, solver="plain", problem=row["problem"], cells=row["cells"])
            yield [
                row["problem"] + ("" if row["status"] == "converged" else f" ({row['status']})"),
                f"{row['cells']:,}",
                f"{row['command']:.1f} s",
                f"{row['command'] / unit:.1f}" if unit else "",
                "".join(f"{p['command'] / unit:.1f}" for p in plain),
                f"{row['GiB']:.2f}",
                row["steps"],
                row["krylov"],
                f"{row['objective']:.10g}",
            ]


def tight(rows):
    sizes = sorted({row["cells"] for row in select(rows, solver="tight")})
    yield ["Problem", *(f"{size:,}" for size in sizes), "Largest residual"]
    for problem in sorted({row["problem"] for row in select(rows, solver="tight")}):
        runs = select(rows, solver="tight", problem=problem)
        steps = [r["steps"] if r["status"] == "converged" else r["status"] for r in runs]
        yield [f"`{problem}`", *steps, f"{max(r['residual'] for r in runs):.0e}"]


def figure(rows):
    figure = Figure(figsize=(10.5, 5.6), layout="constrained")
    panels = figure.subplot_mosaic(
        [["seconds", "steps", "krylov"], ["seconds", "GiB", "objective"]], width_ratios=[1.7, 1, 1]
    )

    def draw(key, runs, style, **options):
        panels[key].plot([r["cells"] for r in runs], [r[key] for r in runs], style, ms=4, **options)

    for problem, colour in COLOURS.items():
        runs, others = select(rows, solver="auto", problem=problem), best_ipopt(rows, problem)
        for key in ("seconds", "steps", "krylov", "GiB"):
            draw(key, runs, "o-", color=colour, label=problem)
        for key in ("seconds", "GiB"):
            draw(key, others, "s--", color=colour, mfc="white")
        gaps = [r | {"objective": abs(r["objective"] / runs[-1]["objective"] - 1)} for r in runs]
        draw("objective", gaps[:-1], "o-", color=colour)
    draw("seconds", select(rows, solver="yardstick", problem="square"), "k:", label="one spsolve")
    panels["seconds"].plot(
        [], [], "ks--", ms=4, mfc="white", label=f"IPOPT (stopped at {IPOPT_SECONDS} s)"
    )
    panels["seconds"].legend(frameon=False, loc="lower right")
    titles = {
        "seconds": "solve time, s",
        "steps": "steps, finest mesh",
        "krylov": "GMRES iterations, finest mesh",
        "GiB": "peak memory, GiB",
        "objective": "objective, relative to finest",
    }
    for key, panel in panels.items():
        counted = key in ("steps", "krylov")
        panel.set(xscale="log", yscale="linear" if counted else "log", xlabel="triangles")
        panel.set_title(titles[key], fontsize=10)
        panel.set_ylim(bottom=0 if counted else None)
        panel.grid(alpha=0.25)
    return figure
