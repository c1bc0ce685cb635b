"""The cost of the operators, of `solve_lower` and of measured data on a large mesh.

python experiments/operators.py [DIVISIONS]
"""

import sys
from time import process_time

import numpy as np

import ioc_fem
from ioc_fem.fem.measured import from_mesh, from_points
from ioc_fem.fem.quadrature import sample
from ioc_fem.fem.spaces import Spaces
from ioc_fem.operators import Heat, Integral, Poisson
from ioc_fem.readers.mesh_file import clean_mesh

W = "sin(3*x)*sin(5*y) + 0.3"
divisions = int(sys.argv[1]) if len(sys.argv) > 1 else 512
mesh = ioc_fem.shape("rectangle", divisions)
spaces, random = Spaces(mesh), np.random.default_rng(0)
u = sample(W, spaces, "w").means()


def timed(function, *arguments):
    began = process_time()
    return function(*arguments), process_time() - began


print(f"{len(u):,} cells, CPU seconds\n")
print("| Operator | Set-up | One product with S\\*S | Products of `solve_lower`, α = 10⁻², 10⁻⁶ |")
print("|---|---|---|---|")
small = ioc_fem.shape("rectangle", 64)
for name, operator in {
    "`integral`": Integral(),
    "`poisson`": Poisson(),
    "`poisson`, advection": Poisson(advection=[10, "y"]),
    "`poisson`, 16 sensors": Poisson(sensors=random.random((16, 2))),
    "`heat`, 5 steps": Heat(0.05, 5),
}.items():
    S, setup = timed(operator.discretise, Spaces(mesh))
    product = min(timed(S.normal, u)[1] for _ in range(2))
    problems = (ioc_fem.Problem(small, operator, alpha=a, u_a=-0.1, u_o=0) for a in (1e-2, 1e-6))
    counts = ", ".join(str(ioc_fem.solve_lower(problem, W).products) for problem in problems)
    print(f"| {name} | {setup:.1f} s | {1000 * product:.1f} ms | {counts} |", flush=True)

other = ioc_fem.shape("rectangle", divisions - 3)
read = clean_mesh(
    other.points,
    [("triangle", other.cells)],
    {"points": np.sin(3 * other.points[:, 0])},
    {"cells": [np.sin(3 * other.centroids[:, 0])]},
)
x, y = random.random((2, len(mesh.points)))
print("\n| Data | Transfer and sampling |\n|---|---|")
for name, build in {
    "Point data on another mesh": lambda: from_mesh(read, mesh, "points"),
    "Cell data on another mesh": lambda: from_mesh(read, mesh, "cells"),
    f"{len(x):,} random points": lambda: from_points({"x": x, "y": y}, np.sin(3 * x), mesh),
}.items():
    field, seconds = timed(build)
    print(f"| {name} | {seconds + timed(sample, field, spaces, name)[1]:.1f} s |", flush=True)
