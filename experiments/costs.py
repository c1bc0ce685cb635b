"""What the work around the solver costs, as the Markdown tables of experiments/costs.md.

    python experiments/costs.py [PART ...] [--quick]

The parts are figures, meshes, data, results, operators, verdicts, estimate and paper; the default
is all, which takes about five minutes. Run it on an idle machine.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # read when NumPy is imported

import argparse
import csv
import resource
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stdout
from functools import cache
from io import StringIO
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import meshio
import numpy as np

import ioc_fem
from ioc_fem.cli import app
from ioc_fem.estimation.estimate import Estimate
from ioc_fem.fem.quadrature import sample
from ioc_fem.fem.spaces import Spaces
from ioc_fem.model.assembly import discretise
from ioc_fem.operators import Heat, Integral, Poisson
from ioc_fem.readers.mesh_file import read_mesh

ROOT = Path(__file__).resolve().parents[1]
MIB = 2**20 if sys.platform == "darwin" else 2**10  # in the unit of ru_maxrss
# The paper's seconds for ALM and for Newton, over the ten starts of each table.
PAPER = {
    1: ("3.8–10 s", "0.16–0.55 s"),
    2: ("66–595 s", "10–13 s"),
    3: ("37–120 s", "0.01–0.02 s"),
    4: ("447–3566 s", "0.12–0.15 s"),
}


def timed(function, *arguments, **options):
    """What the function returns, and the seconds that it took."""
    began = perf_counter()
    return function(*arguments, **options), perf_counter() - began


def apart(function, *arguments):
    """What the function returns in a process of its own, so that the peak memory is its own."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def header(*names):
    print()
    row(*names)
    row("---", *["---:"] * (len(names) - 1))


def command(*words):
    """Run `ioc-fem` in this process, so that no import is timed."""
    with redirect_stdout(StringIO()):
        if status := app(list(map(str, words)), standalone_mode=False):
            sys.exit(f"ioc-fem {words[0]} ended with status {status}")


def large(quick):
    """The divisions of the large square."""
    return 32 if quick else 512


def warm_up():
    """Load what a first solve and a first check load."""
    ioc_fem.solve(ioc_fem.load("saddle", {"mesh.divisions": 32}), certify=True)


@cache
def solved(name, divisions):
    solution, seconds = timed(ioc_fem.solve, ioc_fem.load(name, {"mesh.divisions": divisions}))
    if solution.status != "converged":
        sys.exit(f"{name} with {divisions} divisions: {solution.status}")
    return solution, seconds


def figures(scratch, quick):
    header("Cells", "Figures and report", "`fields.pdf`", "`surface.pdf`")
    for divisions in (8,) if quick else (8, 64, large(quick)):
        solution, out = solved("saddle", divisions)[0], scratch / str(divisions)
        solution.save(out, plots=False)
        command("plot", out, "--format", "pdf")  # first, since it imports Matplotlib
        _, seconds = timed(command, "plot", out)
        sizes = [(out / f"{name}.pdf").stat().st_size / 1000 for name in ("fields", "surface")]
        row(f"{len(solution.u):,}", f"{seconds:.1f} s", *(f"{size:.0f} kB" for size in sizes))


def meshes(scratch, quick):
    mesh = ioc_fem.shape("rectangle", large(quick))
    grid = meshio.Mesh(mesh.coordinates, [("triangle", mesh.cells)])
    header(f"{len(mesh.cells):,} triangles", "Read and checked", "meshio alone", "Ratio")
    for name, file, form, binary, parse in (
        ("Gmsh 2.2, text", "text.msh", "gmsh22", False, meshio.gmsh.read),
        ("Gmsh 4.1, binary", "binary.msh", "gmsh", True, meshio.gmsh.read),
        ("VTU, compressed", "binary.vtu", "vtu", True, meshio.vtu.read),
    ):
        meshio.write(path := scratch / file, grid, form, binary=binary)
        ours, theirs = timed(read_mesh, path)[1], timed(parse, path)[1]
        row(name, f"{ours:.2f} s", f"{theirs:.2f} s", f"{ours / theirs:.1f}")


def data(scratch, quick):
    mesh, other = (ioc_fem.shape("rectangle", large(quick) - less) for less in (0, 3))
    meshio.write_points_cells(
        scratch / "u.vtu",
        other.coordinates,
        [("triangle", other.cells)],
        point_data={"points": np.sin(3 * other.points[:, 0])},
        cell_data={"cells": [np.sin(3 * other.centroids[:, 0])]},
    )
    x, y = np.random.default_rng(0).random((2, len(mesh.points)))
    table = np.column_stack([x, y, np.sin(3 * x)])
    np.savetxt(scratch / "u.csv", table, delimiter=",", header="x,y,u", comments="")
    spaces = Spaces(mesh)
    header(f"Onto {len(mesh.cells):,} triangles", "Reading", "Sampling", "In all")
    for name, file, array in (
        ("Point data on another mesh", "u.vtu", "points"),
        ("Cell data on another mesh", "u.vtu", "cells"),
        (f"{len(x):,} random points in a CSV file", "u.csv", "u"),
    ):
        field, reading = timed(ioc_fem.read_field, scratch / file, mesh, array)
        _, sampling = timed(sample, field, spaces, name)
        row(name, *(f"{seconds:.1f} s" for seconds in (reading, sampling, reading + sampling)))


def results(scratch, quick):
    solution, solving = solved("saddle", large(quick))
    _, saving = timed(solution.save, out := scratch / "out", plots=False)
    _, opening = timed(ioc_fem.load_solution, out)
    megabytes = sum(path.stat().st_size for path in out.rglob("*")) / 1e6
    header("Cells", "Folder", "Saving", "Opening", "Saving, as a share of the solve")
    row(
        f"{len(solution.u):,}",
        f"{megabytes:.0f} MB",
        f"{saving:.2f} s",
        f"{opening:.2f} s",
        f"{100 * saving / solving:.0f} %",
    )


def operators(scratch, quick):
    mesh, small = ioc_fem.shape("rectangle", large(quick)), ioc_fem.shape("rectangle", 64)
    w = "sin(3*x)*sin(5*y) + 0.3"
    u = sample(w, Spaces(mesh), "w").means()
    header(
        f"{len(u):,} triangles",
        "Set-up",
        "One product with S\\*S",
        "Products of `solve_lower`, α = 10⁻², 10⁻⁶",
    )
    for name, operator in {
        "`integral`": Integral(),
        "`poisson`": Poisson(),
        "`poisson`, advection": Poisson(advection=[10, "y"]),
        "`poisson`, 16 sensors": Poisson(sensors=np.random.default_rng(0).random((16, 2))),
        "`heat`, 5 steps": Heat(0.05, 5),
    }.items():
        problems = [
            ioc_fem.Problem(small, operator, alpha=a, u_a=-0.1, u_o=0) for a in (1e-2, 1e-6)
        ]
        counts = ", ".join(str(ioc_fem.solve_lower(problem, w).products) for problem in problems)
        S, setup = timed(operator.discretise, Spaces(mesh))
        product = min(timed(S.normal, u)[1] for _ in range(2))
        row(name, f"{setup:.1f} s", f"{1000 * product:.1f} ms", counts)


def judge(name, divisions):
    """A row of `verdicts`."""
    warm_up()
    solution, solving = solved(name, divisions)
    given = solution.problem, solution.u, solution.w
    _, searching = timed(ioc_fem.check, *given, bound=False)
    checked, whole = timed(ioc_fem.check, *given)
    verdict, known = checked.verdict, checked.stationarity
    words = {True: "yes", False: "no", None: "undecided"}
    return (
        f"`{name}`",
        f"{verdict.biactive.sum():,}",
        " / ".join(words[holds] for holds in (known.M, known.S, known.B)),
        "none" if verdict.relative_gap is None else f"{verdict.relative_gap:.1e}",
        f"{searching:.1f} s",
        f"{whole:.1f} s",
        f"{whole / solving:.0f}",
        f"{peak_mib():.0f} MiB",
    )


def peak_mib():
    """This process's peak memory. On Linux, ru_maxrss starts from that of the parent."""
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / MIB


def verdicts(scratch, quick):
    names = ["paper-1", "paper-2", "saddle", "plateau", "poisson", "poisson-hard"]
    divisions = 16 if quick else 128
    header(
        f"{2 * divisions**2:,} triangles",
        *("Biactive cells", "M / S / B", "Relative gap"),
        *("Verdicts", "With the bound", "Ratio to the solve", "Peak memory"),
    )
    for name in names[:1] if quick else names:
        row(*apart(judge, name, divisions))


def estimated(name, shape, divisions):
    """One row of the estimate's table."""
    warm_up()
    sides = [[0, 2]] * (3 if shape == "box" else 2)
    mesh = {"mesh.shape": shape, "mesh.bounds": sides, "mesh.divisions": divisions}
    problem = ioc_fem.load(name, mesh)
    solution, solving = timed(ioc_fem.solve, problem)
    model, before = discretise(problem), peak_mib()
    _, estimating = timed(Estimate.of, model, solution)
    cells = f"{len(solution.u):,} {'tetrahedra' if shape == 'box' else 'triangles'}"
    memory = f"{before / 1024:.1f} → {peak_mib() / 1024:.1f} GiB"
    return f"`{name}`", cells, f"{solving:.1f} s", f"{estimating:.1f} s", memory


def estimate(scratch, quick):
    header("Problem", "Cells", "Solve", "Estimate", "Peak memory")
    cases = [(name, "rectangle", large(quick)) for name in ("saddle", "poisson")]
    for case in (*cases, ("poisson", "box", large(quick) // 16)):
        row(*apart(estimated, *case))


def paper(scratch, quick):
    header("Table", "ALM", "The paper's ALM", "Newton", "The paper's Newton")
    runs = [(1, "none"), (1, "weak"), (2, "none"), (3, "none"), (4, "none")]
    for number, scaling in runs[:2] if quick else runs:
        options = "--table", number, "--scaling", scaling, "--starts", 1, "--jobs", 1
        command("reproduce", "--out", scratch / scaling, *options)
        with (scratch / scaling / f"table-{number}.csv").open(encoding="utf-8") as file:
            (start,) = csv.DictReader(file)
        alm, newton = (f"{float(start[f'{own}_seconds']):.2f} s" for own in ("alm", "newton"))
        name = number if scaling == "none" else f"{number}, `--scaling {scaling}`"
        row(name, alm, PAPER[number][0], newton, PAPER[number][1])
    header("Inner loop", "Time")
    script = ROOT / "experiments" / "subsolver.py"
    for line in subprocess.check_output([sys.executable, script], encoding="utf-8").splitlines():
        row(*line.split(": "))


PARTS = {
    part.__name__: part
    for part in (figures, meshes, data, results, operators, verdicts, estimate, paper)
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--quick", action="store_true", help="small sizes, to try the script")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"unknown part {min(unknown)!r}; choose from {', '.join(PARTS)}")
    warm_up()
    for name in arguments.parts or PARTS:
        print(f"\n## {name}")
        with TemporaryDirectory() as scratch:
            PARTS[name](Path(scratch), arguments.quick)


if __name__ == "__main__":
    main()
