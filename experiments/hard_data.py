"""The cost of `auto` on noisy and stiff data, and of starting up (experiments/hard_data.md).

    python experiments/hard_data.py [PART ...] [--seed 1]

The parts are noise, size, ipopt, stiff and start; the default is all. Run it on an idle machine.
"""

import argparse
import sys
import tempfile
import time
import warnings
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path
from subprocess import DEVNULL, run

import meshio
from synthetic import norm_of_T, synthetic, unit_mesh
from timing import ours, print_table, task

import ioc_fem

OPERATORS = {"poisson": 'kind = "poisson"', "heat": 'kind = "heat"\nfinal_time = 0.01\nsteps = 3'}
IPOPT_SECONDS = 20


@contextmanager
def saved(seed, divisions, kind="poisson", stiffness=100, noise=0.05, mesh="square", **model):
    """A synthetic problem as a problem file with its data file, and the true w's objective."""
    grid = unit_mesh(3 if mesh == "cube" else 2, divisions, unstructured=mesh == "unstructured")
    case = synthetic(grid, kind, stiffness, noise, seed, **model)
    with as_file(case.problem, None if mesh == "unstructured" else divisions, kind) as file:
        yield file, case.at_true_w


@contextmanager
def as_file(problem, divisions, kind="poisson"):
    grid, dimension = problem.mesh, problem.mesh.dimension
    shape = ("rectangle", "box")[dimension - 2]
    with tempfile.TemporaryDirectory() as folder:
        cells = [(("triangle", "tetra")[dimension - 2], grid.cells)]
        key, field = ("y_o", problem.y_o) if problem.u_o is None else ("u_o", problem.u_o)
        data = (
            {"point_data": {key: field.values}}
            if key == "y_o"
            else {"cell_data": {key: [field.values]}}
        )
        meshio.Mesh(grid.coordinates, cells, **data).write(f"{folder}/data.vtu")
        made = f'shape = "{shape}"\ndivisions = {divisions}'
        lines = [
            *("[mesh]", 'file = "data.vtu"' if divisions is None else made),
            *("[operator]", OPERATORS[kind], "[lower]", f"alpha = {problem.alpha}"),
            *(f"u_a = {problem.u_a.value}", f"u_b = {problem.u_b.value}" if problem.u_b else ""),
            *("[upper]", f"beta = {problem.beta}", f"gamma = {problem.gamma}"),
            f'{key} = {{ file = "data.vtu", name = "{key}" }}',
        ]
        (file := Path(folder, "problem.toml")).write_text("\n".join(lines))
        yield str(file)


@cache
def solved(*words, **options):
    with saved(*words, **options) as (file, at_true_w):
        unit = task("yardstick", file, "")["seconds"]
        return ours(file, []) | {"yardstick": unit, "at_true_w": at_true_w}


def columns(row):
    status = "" if row["status"] == "converged" else f" ({row['status']})"
    return [
        f"{row['cells']:,}",
        f"{row['command']:.1f} s{status}",
        f"{row['command'] / row['yardstick']:.0f}",
        f"{row['GiB']:.2f}",
        row["steps"],
        f"{row['objective'] / row['at_true_w']:.2f}",
    ]


HEAD = ["Cells", "Command", "Yardsticks", "GiB", "Steps", "Objective over the true w's"]


def noise(seed):
    yield ["Problem", *HEAD]
    for name, divisions, options in (
        ("`poisson`, stiffness 100, 5 % noise", 256, {}),
        ("no noise", 256, {"noise": 0}),
        ("20 % noise", 256, {"noise": 0.2}),
        ("stiffness 10", 256, {"stiffness": 10}),
        ("stiffness 3,000", 256, {"stiffness": 3000}),
        ("`heat`", 256, {"kind": "heat"}),
        ("two bounds", 256, {"two_sided": True}),
        ("only the state observed", 256, {"state": True}),
        ("an unstructured mesh file", 256, {"mesh": "unstructured"}),
        ("a cube", 24, {"mesh": "cube"}),
    ):
        yield [name, *columns(solved(seed, divisions, **options))]


def size(seed):
    yield [*HEAD, "`seconds.solve`", "over the row before"]
    previous = None
    for divisions in (64, 128, 256, 512):
        row = solved(seed, divisions)
        growth = f"{row['seconds'] / previous:.1f}" if previous else ""
        yield [*columns(row), f"{(previous := row['seconds']):.2f} s", growth]


def ipopt(seed):
    yield ["Cells", "Stiffness", "Noise", "`auto`", "IPOPT", "IPOPT's objective over ours"]
    for divisions, stiffness, share in ((24, 100, 0.05), (24, 3000, 0.05), (48, 100, 0.05)):
        with saved(seed, divisions, stiffness=stiffness, noise=share) as (file, _):
            row = ours(file, [])
            runs = [task(homotopy, file, "", IPOPT_SECONDS) for homotopy in ("penalty", "scholtes")]
        done = [other for other in runs if other["status"] == "converged"]
        other = min(done, key=lambda other: other["objective"], default=None)
        theirs = ["not converged", ""]
        if other:
            theirs = [f"{other['seconds']:.1f} s", f"{other['objective'] / row['objective']:.3f}"]
        yield [
            f"{row['cells']:,}",
            f"{stiffness:,}",
            f"{100 * share:g} %",
            f"{row['seconds']:.2f} s",
            *theirs,
        ]


def stiff(_):
    """`poisson` on 2,048 triangles, with a small α or on a larger domain."""
    yield ["α", "Side", "‖T‖/α", "`seconds.solve`", "Over a mild α", "Steps"]
    for alpha, side in ((1e-4, 2), (1e-6, 2), (1e-8, 2), (1e-2, 20), (1e-2, 100)):
        x, y = f"(2*x/{side})", f"(2*y/{side})"
        problem = ioc_fem.Problem(
            ioc_fem.shape("rectangle", 32, [[0, side]] * 2),
            "poisson",
            alpha=alpha,
            y_d=f"{side**2 / 4}*0.2*(1 + (1 - {x})*(1 - {y}))",
            u_o=f"10*(1 - {x})*(1 - {y}) + 2",
        )
        norm = norm_of_T(problem)
        mild, found = (ioc_fem.solve(p) for p in (replace(problem, alpha=norm / 5), problem))
        seconds, status = (
            found.seconds["solve"],
            "" if found.status == "converged" else found.status,
        )
        ratio = seconds / max(mild.seconds["solve"], 0.2)
        yield [
            f"{alpha:.0e}",
            side,
            f"{norm / alpha:.0e}",
            f"{seconds:.2f} s {status}",
            f"{ratio:.1f}",
            len(found.history),
        ]


def start(_):
    def best_of_five(*words):
        times = []
        for _ in range(5):
            began = time.perf_counter()
            run([sys.executable, "-I", *words], check=True, stdout=DEVNULL, stderr=DEVNULL)
            times.append(time.perf_counter() - began)
        return min(times)

    yield ["Command", "Time", "Ratio"]
    unit = best_of_five("-c", "import scipy.sparse.linalg")
    yield ['`python -c "import scipy.sparse.linalg"`', f"{unit:.2f} s", "1"]
    for flags in (["--no-plots"], []):
        with tempfile.TemporaryDirectory() as folder:
            seconds = best_of_five("-m", "ioc_fem", "solve", "paper-2", "--out", folder, *flags)
        yield [
            f"`{' '.join(['solve paper-2', *flags])}`",
            f"{seconds:.2f} s",
            f"{seconds / unit:.1f}",
        ]


PARTS = {part.__name__: part for part in (noise, size, ipopt, stiff, start)}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", "operator")
    for part in arguments.parts:
        print_table(PARTS[part](arguments.seed))


if __name__ == "__main__":
    main()
