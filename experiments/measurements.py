"""What single measurements cost, and how reliably they are fitted.

python -m experiments.measurements [costs] [growth] [draws] [recovery]
"""

import argparse
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

import ioc_fem
from experiments.surveys import survey
from experiments.timing import ours, print_table, task

LINES = """
[mesh]
shape = "rectangle"
bounds = [[0, 2], [0, 1]]
divisions = [362, 181]
[operator]
kind = "poisson"
sensors = [[0.43, 0.31], [1.52, 0.33], [0.47, 0.74], [1.56, 0.68]]
[lower]
alpha = 1e-2
y_d = [0.05, 0.1, 0.05, 0.1]
u_b = 2
[upper]
beta = 10
w_free = true
measurements.own = { of = "u", file = "data.csv", sigma = "sd" }
"""
THERMOMETERS = """
[mesh]
shape = "rectangle"
divisions = 256
[operator]
kind = "poisson"
boundary = { left = { neumann = 0 }, top = { robin = 2, value = 0.1 } }
[lower]
alpha = 5e-3
y_d = 0.1
[upper]
beta = 0.3
w_free = true
measurements.own = { of = "y", file = "data.csv", sigma = "sd" }
"""
TRUE_W = "0.8 + 1.6*sin(4*x + 1)*cos(3*y)"


def write(folder, text, points, of, sigma):
    """The problem, with measurements of the true w's solution on a coarse mesh."""
    path, table = Path(folder, "problem.toml"), Path(folder, "data.csv")
    path.write_text(text)
    coarse = {"mesh.divisions": 64, "upper": {"u_o": 0}}
    values = ioc_fem.solve_lower(ioc_fem.load(path, coarse), TRUE_W).at(of, points)
    values += sigma * np.random.default_rng(1).normal(size=len(values))
    columns = np.c_[points, values, np.full(len(values), sigma)]
    np.savetxt(table, columns, "%.6g", ",", header="x,y,value,sd", comments="")
    return str(path)


def costs():
    random = np.random.default_rng(0)
    on_lines = np.c_[
        random.uniform(0, 2, 10_000), random.choice(np.linspace(0.113, 0.913, 5), 10_000)
    ]
    jobs = {
        "10,000 values of u on five lines": (LINES, on_lines, "u", 0.1),
        "40 values of y": (THERMOMETERS, random.random((40, 2)), "y", 3e-3),
    }
    rows = [["data", "status", "steps", "whole command, s", "yardsticks", "GiB"]]
    for name, job in jobs.items():
        with tempfile.TemporaryDirectory() as folder:
            found = ours(write(folder, *job), [])
        unit = task("yardstick", "poisson", "mesh.divisions=256")["seconds"]
        sizes = f"{found['command']:.1f}", f"{found['command'] / unit:.0f}", f"{found['GiB']:.2f}"
        rows.append([name, found["status"], found["steps"], *sizes])
    print_table(rows)


def growth():
    rows = [["of", "rows", "status", "whole command, s", "GiB"]]
    for of, sigma in (("u", 0.1), ("y", 3e-3)):
        for count in (10**4, 10**5, 10**6):
            text = THERMOMETERS.replace('of = "y"', f'of = "{of}"')
            with tempfile.TemporaryDirectory() as folder:
                path = write(folder, text, np.random.default_rng(0).random((count, 2)), of, sigma)
                found = ours(path, ["mesh.divisions=64", "upper.beta=10"])
            rows.append(
                [
                    of,
                    f"{count:,}",
                    found["status"],
                    f"{found['command']:.1f}",
                    f"{found['GiB']:.2f}",
                ]
            )
    print_table(rows)


def draws(first=1000, count=240):
    rows = [
        [
            "σ",
            "problems",
            "converged and M-stationary",
            "below the true w",
            "steps, median and most",
        ]
    ]
    for noise in (1e-1, 1e-2, 1e-3, 1e-4):
        cases = [survey(first + seed, noise=noise) for seed in range(count // 4)]
        found = [ioc_fem.solve(case.problem, time_limit=60) for case in cases]
        solved = sum(own.status == "converged" and bool(own.stationarity.M) for own in found)
        below = sum(own.objective < case.at_true_w for own, case in zip(found, cases, strict=True))
        steps = [len(own.history) for own in found]
        rows.append(
            [f"{noise:.2%}", len(cases), solved, below, f"{np.median(steps):.0f}, {max(steps)}"]
        )
        first += len(cases)
    print_table(rows)


def recovery():
    """400 values of u with noise of 0.1, the Huber loss, a free boundary and β = "auto"."""
    rows = [["w", "u on its bound", "error", "with 8 blunders"]]
    plain = ioc_fem.Problem(ioc_fem.shape("rectangle", 32), "poisson", alpha=1e-2, u_o=0)
    for w in ("1 + x", "1 + sin(3*x + 1)*cos(2*y)", "0.5 + 1.5*sin(pi*x)*sin(pi*y)", TRUE_W):
        truth, true_w = ioc_fem.solve_lower(plain.refined(), w), replace(plain, u_o=w).u_o
        true_w, errors = true_w.at_vertices(plain.mesh), []
        for blunders in (0, 8):
            random = np.random.default_rng(0)
            points = random.random((400, 2))
            values = truth.at("u", points) + 0.1 * random.normal(size=400)
            values[:blunders] += random.choice([-1, 1], blunders) * random.uniform(3, 20, blunders)
            own = {"of": "u", "points": points, "values": values, "sigma": 0.1, "loss": "huber"}
            problem = replace(plain, u_o=None, beta="auto", w_free=True, measurements={"own": own})
            errors.append(
                np.linalg.norm(ioc_fem.solve(problem).w - true_w) / np.linalg.norm(true_w)
            )
        rows.append([f"`{w}`", f"{np.mean(truth.u == 0):.0%}", *(f"{e:.1%}" for e in errors)])
    print_table(rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (costs, growth, draws, recovery)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    for name in parser.parse_args().parts or parts:
        parts[name]()
