"""`mpcc.solve` beside IPOPT with a Scholtes homotopy, on MacMPEC and NOSBENCH.

    python -m experiments.mpcc_collections MACMPEC NOSBENCH VALUES

prints the tables of experiments/mpcc_collections.md. A line per run goes to standard error.
The problems are not shipped. These GitHub repositories hold them:

MACMPEC   benchmarks/macmpec/macmpec-json of mrsaurabhtanwar/MPECSSCODEPAPER: Sven Leyffer's
          collection, in CasADi's JSON form.
NOSBENCH  problems/casadi of nosnoc/nosbench, by Armin Nurkanović, Anton Pozharskiy and
          Moritz Diehl.
VALUES    data/collection.csv of blegat/MacMPEC.jl: MacMPEC's published values.

The selection: take the files below 4 MiB with at most 610 variables, and of MacMPEC those with a
published value. In the order of their names, keep every third of MacMPEC and every eighth of
NOSBENCH, from the first. Add the four of `NAMED`. `--offset` starts from a later one instead.
"""

import argparse
import csv
import json
import sys
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from statistics import median
from time import perf_counter

import casadi as ca
import numpy as np

from ioc_fem import mpcc

NAMED = ("bar-truss-3", "gnash10", "pack-rig3-16", "water-FL")  # known to be hard or slow
# These are published as maxima, and their files minimise −f.
MAXIMA = ("bard2", "bilin", "design-cent", "hakonsen", "monteiro", "taxmcp")
TIME_LIMIT, VIOLATION, ACCURACY = 20.0, 1e-6, 1e-4


@dataclass(frozen=True)
class Case:
    """min f with lbx ≤ x ≤ ubx and lbg ≤ g ≤ ubg, where G complements lbH ≤ H ≤ ubH."""

    name: str
    x: ca.SX | ca.MX
    f: ca.SX | ca.MX
    functions: dict  # g, G and H
    bounds: dict
    start: np.ndarray
    published: float | None

    @cached_property
    def evaluate(self):
        return ca.Function("all", [self.x], [self.f, *self.functions.values()])

    def measure(self, point):
        """The objective and the violation, by CasADi alone."""
        f, g, G, H = (value.full().ravel() for value in self.evaluate(point))
        lbx, ubx, lbg, ubg, lbH, ubH = self.bounds.values()
        parts = lbx - point, point - ubx, lbg - g, g - ubg, abs(np.clip(G, H - ubH, H - lbH))
        return f.item(), np.max(np.concatenate(parts), initial=0)

    def reached(self, f):
        """Whether f is the published value, or lower."""
        best = self.published
        return best is not None and f <= best + ACCURACY * max(1, abs(best))


def read(path, published=None):
    data = json.loads(path.read_text())
    x = ca.SX.sym("x", np.size(data["w0"]))
    arguments = [x, data["p0"]] if "p0" in data else [x]

    def function(key):
        return ca.vec(ca.Function.deserialize(data[key])(*arguments)) if key in data else x[:0]

    f = function("f_fun" if "f_fun" in data else "augmented_objective_fun")
    functions = {name: function(f"{name}_fun") for name in "gGH"}
    bounds = {
        side + name: np.full(part.numel(), data.get(side + key, default), dtype=float)
        for name, key, part in zip("xgH", "wgH", (x, functions["g"], functions["H"]), strict=True)
        for side, default in (("lb", 0), ("ub", np.inf))
    }
    start = np.array(data["w0"], dtype=float).ravel()
    return Case(_name(path), x, f, functions, bounds, start, published)


def _name(path):
    return path.stem.removesuffix(".nl")


def select(macmpec, nosbench, values, offset=0):
    """The files that the rule picks, each with its published value or None."""
    published = {}
    with values.open() as file:
        for row in csv.DictReader(file):
            with suppress(ValueError):  # infeasible, or not yet known
                name, value = row["name"], float(row["solution"])
                published[name] = -abs(value) if name.startswith(MAXIMA) else value

    def small(folder):
        files = (path for path in sorted(folder.glob("*.json")) if path.stat().st_size < 2**22)
        return [path for path in files if np.size(json.loads(path.read_text())["w0"]) <= 610]

    known = [path for path in small(macmpec) if _name(path) in published]
    chosen = [p for k, p in enumerate(known) if k % 3 == offset % 3 or _name(p) in NAMED]
    return [
        (path, published.get(_name(path))) for path in chosen + small(nosbench)[offset % 8 :: 8]
    ]


def with_bounds(case):
    return mpcc.from_casadi(case.x, case.f, **case.functions, **case.bounds), case.start


def with_rows(case):
    """Only g ≤ 0, h = 0 and 0 ≤ G ⊥ H ≥ 0. A two-sided pair takes a variable for max(−G, 0)."""
    (g, G, H), (lbx, ubx, lbg, ubg, lbH, ubH) = case.functions.values(), case.bounds.values()
    rows, extra = {name: [] for name in "ghGH"}, []
    for value, low, high in zip(
        ca.vertsplit(ca.vertcat(case.x, g)), np.r_[lbx, lbg], np.r_[ubx, ubg], strict=True
    ):
        if low == high:
            rows["h"].append(value - low)
        else:
            rows["g"] += [low - value] * int(low > -np.inf) + [value - high] * int(high < np.inf)
    for a, b, low, high in zip(ca.vertsplit(G), ca.vertsplit(H), lbH, ubH, strict=True):
        negative = -a
        if low > -np.inf and high < np.inf:
            extra.append(negative := ca.SX.sym("v"))
            a = a + negative
        if low > -np.inf:
            rows["G"].append(a), rows["H"].append(b - low)
        if high < np.inf:
            rows["G"].append(negative), rows["H"].append(high - b)
        if low == -np.inf and high == np.inf:
            rows["h"].append(a)
    columns = {name: ca.vertcat(ca.SX(0, 1), *part) for name, part in rows.items()}
    problem = mpcc.from_casadi(ca.vertcat(case.x, *extra), case.f, **columns)
    return problem, np.pad(case.start, (0, len(extra)))


def ours(case, form, auto=None):
    """A function that solves. Stating the problem is not timed, here or for IPOPT."""
    problem, start = form(case)

    def run():
        result = mpcc.solve(problem, start, auto=auto, time_limit=TIME_LIMIT)
        return result.x[: case.start.size], result.converged

    return run


def scholtes(case):
    """IPOPT relaxes each product to τ = 1, 0.1, …, 10⁻¹⁴, and stops at a feasible solution."""
    (g, G, H), (lbx, ubx, lbg, ubg, lbH, ubH) = case.functions.values(), case.bounds.values()
    products = [
        G[i] * (H[i] - bound[i]) for bound in (lbH, ubH) for i in np.flatnonzero(np.isfinite(bound))
    ]
    lower = np.r_[lbg, np.where(ubH < np.inf, -np.inf, 0), lbH, np.full(len(products), -np.inf)]
    upper = np.r_[ubg, np.where(lbH > -np.inf, np.inf, 0), ubH]
    settings = {"print_level": 0, "sb": "yes", "tol": 1e-8, "bound_relax_factor": 0}
    settings |= {"mu_strategy": "adaptive", "max_wall_time": TIME_LIMIT}
    nlp = {"x": case.x, "f": case.f, "g": ca.vertcat(g, G, H, *products)}
    options = {"ipopt": settings, "print_time": False, "show_eval_warnings": False}
    solver = ca.nlpsol("scholtes", "ipopt", nlp, options)

    def run():
        point, end = case.start, perf_counter() + TIME_LIMIT
        for tau in 10.0 ** -np.arange(15):
            relaxed = np.r_[upper, np.full(len(products), tau)]
            point = solver(x0=point, lbx=lbx, ubx=ubx, lbg=lower, ubg=relaxed)["x"].full().ravel()
            solved = solver.stats()["success"] and case.measure(point)[1] <= VIOLATION
            if solved or perf_counter() > end:
                break
        return point, solved

    return run


METHODS = {
    "`auto`": lambda case: ours(case, with_bounds),
    "`auto`, bounds as rows": lambda case: ours(case, with_rows),
    "`auto`, `search_steps=0`": lambda case: ours(
        case, with_bounds, mpcc.AutoOptions(search_steps=0)
    ),
    "IPOPT, Scholtes homotopy": scholtes,
}


def judge(case, name):
    """Converged, at the published value, less feasible than the start, and the seconds."""
    at_start, run, began = case.measure(case.start)[1], METHODS[name](case), perf_counter()
    point, claimed = run()
    seconds, (f, violation) = perf_counter() - began, case.measure(point)
    converged = claimed and violation <= VIOLATION
    worse = not claimed and not violation <= at_start + 1e-12
    print(f"{case.name} | {name} | converged={converged} f={f:.7g} published={case.published} "
          f"violation={violation:.0e} {seconds:.2f} s", file=sys.stderr)  # fmt: skip
    return converged, converged and case.reached(f), worse, seconds


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    for name in ("macmpec", "nosbench", "values"):
        parser.add_argument(name, type=Path, metavar=name.upper())
    parser.add_argument("--offset", type=int, default=0, help="another selection by the same rule")
    chosen = select(**vars(parser.parse_args()))
    runs = {name: [] for name in METHODS}
    for path, published in chosen:
        case = read(path, published)
        for name in METHODS:
            runs[name].append(judge(case, name))

    known = sum(published is not None for _, published in chosen)
    print(f"| Method | MacMPEC: converged, of {known} | At the published value | NOSBENCH: "
          f"converged, of {len(chosen) - known} | Less feasible than the start |")  # fmt: skip
    print("|---|---:|---:|---:|---:|")
    for name, rows in runs.items():
        converged, reached, worse, _ = zip(*rows, strict=True)
        counts = converged[:known], reached, converged[known:], worse
        print(f"| {name} | {' | '.join(str(sum(count)) for count in counts)} |")
    print(f"\n| Method | Median | Longest | All {len(chosen)} |\n|---|---:|---:|---:|")
    for name, rows in runs.items():
        seconds = [row[-1] for row in rows]
        print(f"| {name} | {median(seconds):.2f} s | {max(seconds):.1f} s | {sum(seconds):.0f} s |")


if __name__ == "__main__":
    main()
