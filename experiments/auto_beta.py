"""How good and how dear is beta = "auto", on noisy problems whose true u is known?

The error is that of u in L², over the least on a grid of half decades around the choice. The cost
is processor time, over that of one solve with the chosen β.
"""

import argparse
import warnings
from dataclasses import replace
from itertools import cycle
from time import process_time

import numpy as np

import ioc_fem
from experiments.synthetic import KINDS, synthetic, unit_mesh
from ioc_fem.fem.fields import CellValues, VertexValues
from ioc_fem.fem.measured.scattered import from_points

DATA = ("cells", "vertices", "other-mesh", "points", "weight")
SETTINGS = [(1, 0.05), (10, 0.3), (100, 0.15), (100, 0.05), (1, 0.3), (10, 0.05), (100, 0.3)]


def noisy(mesh, kind, stiffness, noise, data, seed):
    """The problem with β = "auto", the true u, and the deviation of each measurement."""
    problem, random = synthetic(mesh, kind, stiffness, 0, seed).problem, np.random.default_rng(seed)
    truth, d = problem.u_o, mesh.dimension
    sigma = noise * np.sqrt(mesh.measures @ (truth.values - problem.u_a.value) ** 2)

    def measured(points):
        return truth.at(mesh.frame.to_file(points)) + sigma * random.normal(size=len(points))

    changes = {}
    if data == "vertices":
        u_o = VertexValues(mesh, measured(mesh.points))
    elif data == "other-mesh":
        other = unit_mesh(d, round(0.6 * len(mesh.points) ** (1 / d)), unstructured=True)
        u_o = CellValues(other, measured(other.centroids))
    elif data == "points":
        points = random.random((len(mesh.cells) // (2, 5, 12)[seed % 3], d))
        u_o = from_points(dict(zip("xyz", points.T, strict=False)), measured(points), mesh)
    else:
        u_o = measured(mesh.centroids)
    if data == "weight":
        hidden = np.linalg.norm(mesh.centroids - 0.4, axis=1) < 0.15
        u_o, changes = np.where(hidden, 99.0, u_o), {"weight": 1.0 - hidden}
    return replace(problem, u_o=u_o, beta="auto", **changes), truth.values, sigma


def timed(problem):
    began = process_time()
    return ioc_fem.solve(problem), process_time() - began


def least_error(problem, beta, error):
    """From the grid's point nearest to β, in both directions until the error rises."""
    k = round(2 * np.log10(beta))
    errors = {}
    for step in (1, -1):
        for j in range(k, k + 9 * step, step):
            if j not in errors:
                errors[j] = error(ioc_fem.solve(replace(problem, beta=10 ** (j / 2))))
            if j != k and errors[j] > 0.995 * errors[j - step]:
                break
    return min(errors.values())


def compare(problem, truth, sigma):
    """The choice without `noise`, its error and cost, and the error with `noise`."""
    m = problem.mesh.measures * problem.weight.at(
        problem.mesh.frame.to_file(problem.mesh.centroids)
    )

    def error(solution):
        return np.sqrt(m @ (solution.u - truth) ** 2)

    auto, seconds = timed(problem)
    fixed, least = timed(auto.problem)[1], least_error(problem, auto.beta, error)
    informed = ioc_fem.solve(replace(problem, noise=sigma))
    return auto, error(auto) / least, seconds / fixed, error(informed) / least


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="*", help=f"any of {', '.join(DATA)}; by default all")
    parser.add_argument("--divisions", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    mesh, settings = unit_mesh(2, arguments.divisions), cycle(SETTINGS)
    for _ in range(arguments.seed):
        next(settings)
    warnings.simplefilter("ignore")
    print(
        "| Data | Operator | Stiffness | Noise | β | Trials | Error | Cost | Error with `noise` |"
    )
    print("|---" * 9 + "|")
    for number, (data, kind) in enumerate((a, b) for a in arguments.data or DATA for b in KINDS):
        stiffness, noise = next(settings)
        case = noisy(mesh, kind, stiffness, noise, data, 100 * arguments.seed + number)
        auto, error, cost, informed = compare(*case)
        choice = auto.beta_choice
        beta = f"{auto.beta:.1e}{' (warned)' * bool(choice.warning)}"
        print(
            f"| {data} | {kind} | {stiffness} | {noise:.0%} | {beta} | {len(choice.trials)} "
            f"| {error:.2f} | {cost:.1f} | {informed:.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
