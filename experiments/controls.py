"""What controls on the boundary, in time and with components cost, and how reliably they are found.

python -m experiments.controls [costs] [draws] [--vectors] [--folder FOLDER]

`costs` solves lid.toml, heaters.toml and warming.toml of the folder, at a large size; with
--vectors, it solves reach.toml, cavity.toml and beam.toml.
"""

import argparse
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import ioc_fem
from experiments.steering import KINDS, VECTORS, steered
from experiments.timing import ours, print_table, task

SIZES = {
    "lid": ["mesh.divisions=[362, 181]"],
    "heaters": ["mesh.divisions=128", "operator.steps=200"],
    "warming": ["mesh.divisions=64", "operator.steps=64"],
}
VECTOR_SIZES = {
    "reach": ["mesh.divisions=10000"],
    "cavity": ["mesh.divisions=64"],
    "beam": ["mesh.divisions=[222, 74]"],
}


def costs(folder, table):
    rows = [["problem", "cells", "status", "steps", "whole command, s", "yardsticks", "GiB"]]
    for name, settings in table.items():
        found = ours(str(Path(folder, f"{name}.toml")), settings)
        unit = task("yardstick", "poisson", "mesh.divisions=256")["seconds"]
        sizes = f"{found['command']:.1f}", f"{found['command'] / unit:.0f}", f"{found['GiB']:.2f}"
        rows.append([name, found["cells"], found["status"], found["steps"], *sizes])
    print_table(rows)


def draws(kinds, first=600, count=20):
    rows = [["control", "problems", "converged and M-stationary", "below the true w", "steps"]]
    for number, kind in enumerate(kinds):
        drawn = [steered(first + number + len(kinds) * i, kind=kind) for i in range(count)]
        found = [ioc_fem.solve(own.problem, time_limit=60) for own in drawn]
        solved = sum(own.status == "converged" and bool(own.stationarity.M) for own in found)
        below = sum(own.objective < true.at_true_w for own, true in zip(found, drawn, strict=True))
        steps = [len(own.history) for own in found]
        rows.append([kind, count, solved, below, f"{np.median(steps):.0f}, {max(steps)}"])
    print_table(rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+")
    parser.add_argument("--folder")
    parser.add_argument("--vectors", action="store_true")
    given = parser.parse_args()
    kinds, table = (VECTORS, VECTOR_SIZES) if given.vectors else (KINDS, SIZES)
    for name in given.parts:
        {"costs": partial(costs, given.folder, table), "draws": partial(draws, kinds)}[name]()
