"""What cases and unknown parameters cost, and how reliably they are found.

python -m experiments.cases [growth] [large] [draws] [minima] [coverage] [--problem FILE]

`large` solves the problem file, which has a rectangle as its mesh, on 45,000 triangles.
"""

import argparse
import tempfile
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import ioc_fem
from experiments.runs import UNKNOWN, runs
from experiments.timing import ours, print_table, task
from ioc_fem.operators import Poisson

LOADS = """
mesh = {{ shape = "rectangle", divisions = 64 }}
operator.kind = "poisson"
lower.alpha = {alpha}
upper.beta = {beta}
"""
LOAD = """
[cases.c{}]
lower.y_d = {}
upper.u_o = "{} + {}*x*(1 - x)*(1 - 2*y)"
"""
# The lower level's data, the operator, and the ranges.
LANDSCAPES = {
    "a frequency": ({"y_d": "0.2*sin(a*x)*y"}, Poisson(), {"a": [1, 60]}),
    "a wave vector": ({"y_d": "0.2*sin(a*x + b*y)"}, Poisson(), {"a": [-15, 15], "b": [0, 15]}),
    "a frequency and a phase": (
        {"y_d": "0.1*sin(a*x + b)"},
        Poisson(),
        {"a": [1, 25], "b": [0, 6.28]},
    ),
    "the place of a spot": (
        {"y_d": "exp(-((x - a)^2 + (y - b)^2)/0.01)"},
        Poisson(),
        {"a": [0, 1], "b": [0, 1]},
    ),
    "a wave number among resonances": (
        {"y_d": "0.1*x*(1 + y*y)"},
        Poisson(reaction="-a"),
        {"a": [0, 200]},
    ),
    "an interface and its contrast": (
        {"y_d": 0.1},
        Poisson("1 + b*(x < a)"),
        {"a": [0.1, 0.9], "b": [0.5, 20]},
    ),
}


def growth():
    rows = [["α", "cases", "status", "steps", "solve, s", "per case, s", "GiB"]]
    for alpha in (1e-3, 1e-5):
        for count in (1, 2, 4, 8, 16, 32):
            draws = np.random.default_rng(0).uniform([-1, 0, 4], [2.5, 1, 8], (count, 3))
            text = LOADS.format(alpha=alpha, beta=1e-3 * count) + "".join(
                LOAD.format(i, aim * alpha**0.5, *seen) for i, (aim, *seen) in enumerate(draws)
            )
            with tempfile.TemporaryDirectory() as folder:
                (path := Path(folder, "loads.toml")).write_text(text)
                found = ours(str(path), [])
            sizes = found["seconds"], found["seconds"] / count, found["GiB"]
            rows.append(
                [alpha, count, found["status"], found["steps"], *(f"{s:.2f}" for s in sizes)]
            )
    print_table(rows)


def large(problem):
    found = ours(problem, ["mesh.divisions=150"])
    unit = task("yardstick", "poisson", "mesh.divisions=256")["seconds"]
    sizes = f"{found['command']:.1f}", f"{found['command'] / unit:.0f}", f"{found['GiB']:.2f}"
    head = ["cells", "status", "steps", "whole command, s", "yardsticks", "GiB"]
    print_table([head, [found["cells"], found["status"], found["steps"], *sizes]])


def _tally(name, results, at_truth):
    solves = [own.parameter_search.solves for own in results]
    return [
        name,
        len(results),
        sum(own.status == "converged" and bool(own.stationarity.M) for own in results),
        sum(own.objective <= true for own, true in zip(results, at_truth, strict=True)),
        f"{np.median(solves):.0f}, {max(solves)}",
    ]


HEAD = ["unknown", "problems", "converged and M-stationary", "below the truth", "solves"]


def draws(first=500, count=12):
    rows = [HEAD]
    for number, unknown in enumerate(UNKNOWN[1:]):
        drawn = [runs(first + count * number + i, unknown=unknown) for i in range(count)]
        results = [ioc_fem.solve(own.problem) for own in drawn]
        rows.append(_tally(", ".join(unknown), results, [own.at_truth for own in drawn]))
    print_table(rows)


def minima(count=10):
    """w is known, and 60 values of u are measured."""
    rows, mesh, w = [HEAD], ioc_fem.shape("rectangle", 12), "0.5 + x"
    for name, (data, operator, ranges) in LANDSCAPES.items():
        results, at_truth = [], []
        for random in map(np.random.default_rng, range(count)):
            truth = {key: random.uniform(*own) for key, own in ranges.items()}
            true = ioc_fem.Problem(mesh, operator, alpha=1e-3, w=w, parameters=truth, **data)
            points, noise = random.random((60, 2)), random.normal(size=60)
            values = ioc_fem.solve_lower(true, w).at("u", points) + 0.02 * noise
            sets = {"own": {"of": "u", "points": points, "values": values, "sigma": 0.02}}
            unknown = {key: {"between": own} for key, own in ranges.items()}
            results.append(ioc_fem.solve(replace(true, parameters=unknown, measurements=sets)))
            at_truth.append(noise @ noise / 2)
        rows.append(_tally(name, results, at_truth))
    print_table(rows)


def coverage(problems=6, count=10):
    """Other draws of the noise, on random problems. Each after the first starts from that."""
    rows = [["w", "β", "estimates", "truth within 2 standard errors", "RMS error, in those"]]
    for known_w, auto in ((True, False), (False, False), (False, True)):
        scores = []
        for seed in range(700, 700 + problems):
            unknown, start = UNKNOWN[1 + seed % 5], None
            for noise_seed in range(count):
                drawn = runs(seed, None, noise_seed, unknown=unknown, known_w=known_w)
                problem = replace(drawn.problem, beta="auto") if auto else drawn.problem
                found = ioc_fem.solve(problem, start=start)
                start = start or found
                scores += [(a.value - 1) / a.standard_error for a in found.parameters.values()]
        held, spread = np.mean(np.abs(scores) < 2), np.sqrt(np.mean(np.square(scores)))
        kind = ("known", "") if known_w else ("unknown", "auto" if auto else "given")
        rows.append([*kind, len(scores), f"{held:.0%}", f"{spread:.2f}"])
    print_table(rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+")
    parser.add_argument("--problem")
    given = parser.parse_args()
    parts = {part.__name__: part for part in (growth, draws, minima, coverage)}
    for name in given.parts:
        (parts | {"large": partial(large, given.problem)})[name]()
