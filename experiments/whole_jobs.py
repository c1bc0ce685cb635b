"""Whole commands, with this checkout and with an earlier commit (docs/evidence.md).

    python experiments/whole_jobs.py ea43430 [JOB ...] [--seed 1] [--runs 3]

Each command runs without figures, with both in turn, and the quickest run of each counts. Run it on
an idle machine.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from compileall import compile_dir
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np
from against_release import ROOT, checked_out
from hard_data import as_file, saved
from synthetic import unit_mesh
from timing import print_table

import ioc_fem

LOOSE = "--set", "solver.tolerance=1e-6"
SPOT = """
mesh = { shape = "l-shape", divisions = 8 }
operator = { kind = "poisson" }
lower = { alpha = 1e-2, y_d = 0.01, u_a = 0 }
upper = { u_o = "30*exp(-200*((x + 0.4)**2 + (y + 0.4)**2)) - 1", beta = 1e-3, w_a = -0.05 }
"""


@contextmanager
def spot():
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "spot.toml")).write_text(SPOT)
        yield str(file)


@contextmanager
def noisy(seed):
    with saved(seed, 128) as (file, _):
        yield file


def true_w(mesh):
    x, y, z = np.pi * mesh.coordinates.T
    first, second = (np.sin(z), np.sin(2 * z)) if mesh.dimension == 3 else (1, 1)
    return 0.6 * np.sin(2 * x) * np.sin(y) * first + 0.4 * np.sin(x) * np.sin(3 * y) * second


def measured(seed, dimension, divisions, alpha, u_a, gamma=None):
    """With noise of 5 % of the deviation: on y if there is a `gamma`, and else on u."""
    mesh, S = unit_mesh(dimension, divisions), ioc_fem.operators.Poisson()
    problem = ioc_fem.Problem(mesh, S, alpha=alpha, beta=3e-6, u_a=u_a, u_o=0)
    true = ioc_fem.solve_lower(problem, true_w(mesh))
    values = true.y if gamma else true.u
    values = values + 0.05 * values.std() * np.random.default_rng(seed).normal(size=len(values))
    data = {"u_o": None, "y_o": values, "gamma": gamma} if gamma else {"u_o": values}
    return as_file(replace(problem, **data), divisions)


def jobs(seed):
    """For each: what makes its problem, and the words of its command."""

    def state(divisions, gamma):
        return lambda: measured(seed, 2, divisions, 2.6e-5, -0.05, gamma), ("solve", *LOOSE)

    def shipped():
        return nullcontext("poisson")

    return {
        "study-spot": (spot, ("study", "--levels", "5")),
        "study-poisson": (shipped, ("study", "--set", "mesh.divisions=8", "--levels", "5")),
        "certify-noisy": (lambda: noisy(seed), ("solve", "--certify")),
        "certify-poisson": (shipped, ("solve", "--certify", "--set", "mesh.divisions=128")),
        "auto-noisy": (lambda: noisy(seed), ("solve", "--set", "upper.beta=auto")),
        "cube": (lambda: measured(seed, 3, 24, 1e-5, -0.005), ("solve", *LOOSE)),
        "state": state(256, 400),
        "precise-state": state(128, 1e4),
        "precise-state-8192": state(64, 1e4),
    }


def run(tree, words, file):
    """The seconds, and the record of the last solve."""
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-P", "-m", "ioc_fem", words[0], file, *words[1:]]
        began = time.perf_counter()
        subprocess.run(
            [*command, "--no-plots", "--out", out],
            env=os.environ | {"PYTHONPATH": str(tree)},
            capture_output=True,
            check=True,
        )
        seconds = time.perf_counter() - began
        records = [json.loads(path.read_text()) for path in Path(out).rglob("result.json")]
    return seconds, max(records, key=lambda record: record["cells"])


def compared(then, now):
    def ratio(key):
        return f"{now[key] / then[key]:.4f}" if then[key] else ""

    old, new = then["stationarity"], now["stationarity"]
    lost = [concept for concept in old if old[concept] is not None and new[concept] is None]
    return ratio("objective"), ratio("lower_bound"), ", ".join(lost) or "none"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("jobs", nargs="*", default=list(jobs(0)))
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--runs", type=int, default=3)
    given = parser.parse_args()
    rows = [["Job", "Then", "Now", "Times quicker", "Objective", "Bound", "Verdicts lost"]]
    with checked_out(given.commit) as tree:
        for own in (tree, ROOT):  # as an installed package is
            compile_dir(Path(own, "ioc_fem"), quiet=1)
        for name in given.jobs:
            problem, words = jobs(given.seed)[name]
            with problem() as file:
                runs = [run(own, words, file) for own in (tree, ROOT) * given.runs]
            (before, then), (after, now) = (min(runs[k::2], key=lambda r: r[0]) for k in (0, 1))
            times = f"{before:.1f} s", f"{after:.1f} s", f"{before / after:.1f}"
            rows.append([name, *times, *compared(then, now)])
            print(*rows[-1], file=sys.stderr)
    print_table(rows)


if __name__ == "__main__":
    main()
