"""Adaptive against uniform refinement: the tables and the figure of experiments/adaptive.md.

python experiments/adaptive.py [speed] [rate] [estimate] [bisection]
"""

import argparse
import logging
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import skfem
from manufactured import singular
from matplotlib.figure import Figure
from timing import print_table

import ioc_fem
from ioc_fem.estimation.estimate import Estimate
from ioc_fem.geometry.bisection import Bisection
from ioc_fem.geometry.location import barycentric
from ioc_fem.geometry.mesh import Mesh, as_mesh
from ioc_fem.model.assembly import discretise
from ioc_fem.operators import Heat, Identity, Integral, Poisson
from ioc_fem.plots.style import BLUE, VERMILION
from ioc_fem.readers.frame import Frame
from ioc_fem.readers.quality import angles_and_shapes

LIMITS = {"corner": 3.741795, "spot": 2.29780}  # of the objective, extrapolated
KINDS = {"uniform": False, "adaptive": True}


def clocked(name, adaptive):
    """The rows, with the error and the time up to each: the solver's, and the whole study's."""
    began, ends = time.perf_counter(), []

    def note(_):
        ends.append(time.perf_counter() - began)

    rows = ioc_fem.study(name, adaptive=adaptive, max_cells=100_000, progress=note).table
    solver = np.cumsum([row["seconds"] for row in rows])
    return [
        row | {"error": abs(row["objective"] - LIMITS[name]), "solver": own, "study": end}
        for row, own, end in zip(rows, solver, ends, strict=True)
    ]


def speed(out):
    ioc_fem.study("corner", 4)  # the imports
    found = {name: {kind: clocked(name, own) for kind, own in KINDS.items()} for name in LIMITS}
    errors = [["Problem", "Refinement", "Cells", "Error × cells", "Estimate over error"]]
    times = [["Problem", "Error", "Refinement", "Cells", "Solver", "Whole study"]]
    for name, studies in found.items():
        goal = studies["uniform"][-1]["error"]
        for kind, rows in studies.items():
            within = [row for row in rows if 2000 <= row["cells"] <= 30_000]
            ratios, last = [row["estimate"] / row["error"] for row in within], within[-1]
            product, span = last["error"] * last["cells"], f"{min(ratios):.2f}–{max(ratios):.2f}"
            errors.append([f"`{name}`", kind, f"{last['cells']:,}", f"{product:.1f}", span])
            row = next(row for row in rows if row["error"] <= goal)
            seconds = (f"{row[key]:.1f} s" for key in ("solver", "study"))
            times.append([f"`{name}`", f"{row['error']:.1e}", kind, f"{row['cells']:,}", *seconds])
    print_table(errors)
    print_table(times)
    out.mkdir(parents=True, exist_ok=True)
    draw(found).savefig(out / "adaptive.png", dpi=120)


def draw(found):
    figure = Figure(figsize=(10, 5.6), layout="constrained")
    labels = {"cells": "cells", "solver": "seconds in the solver", "study": "seconds of the study"}
    for axes, (name, studies) in zip(
        figure.subplots(2, 3, sharey="row"), found.items(), strict=True
    ):
        for colour, (kind, rows) in zip((VERMILION, BLUE), studies.items(), strict=True):
            for ax, (key, label) in zip(axes, labels.items(), strict=True):
                x = [row[key] for row in rows]
                ax.loglog(x, [row["error"] for row in rows], "o-", color=colour, label=kind)
                ax.set_xlabel(label)
                ax.tick_params(which="minor", labelbottom=False)
            cells, estimates = ([row[key] for row in rows] for key in ("cells", "estimate"))
            axes[0].loglog(cells, estimates, "x:", color="black", label="estimate" * KINDS[kind])
        axes[0].set_ylabel(f"{name}: error of the objective")
    figure.axes[0].legend(frameon=False)
    return figure


def rate(_):
    problem, exact = singular()
    lines = [["Refinement", "Cells", "Error of w in H¹", "Rate since a quarter of the cells"]]
    for kind, adaptive in KINDS.items():
        rows = ioc_fem.study(problem, adaptive=adaptive, max_cells=400_000, exact=exact).table
        before, last = rows[-3 if adaptive else -2], rows[-1]
        order = np.log(before["error_w"] / last["error_w"]) / np.log(
            last["cells"] / before["cells"]
        )
        lines.append([kind, f"{last['cells']:,}", f"{last['error_w']:.2e}", f"{order:.2f}"])
    print_table(lines)


def drawn(seed):
    """A random problem, and whether its data jumps within cells."""
    random = np.random.default_rng(seed)
    name, divisions = [("rectangle", 8), ("l-shape", 10), ("disk", 6), ("box", 4)][seed % 4]
    mesh, jumps = ioc_fem.shape(name, divisions), seed % 3 == 2
    axes = "xyz"[: mesh.dimension]

    def field(size, offset=0.0, jump=False):
        centre = random.choice(mesh.centroids)
        square = "+".join(f"({x} - {c})**2" for x, c in zip(axes, centre, strict=True))
        plane = "+".join(f"{random.normal()}*{x}" for x in axes)
        smooth = [
            f"3*exp(-{random.uniform(10, 150)}*({square}))",
            f"sin(4*({plane}))",
            f"abs({plane})",
        ]
        form = f"{square} < {random.uniform(0.03, 0.2)}" if jump else random.choice(smooth)
        return f"{offset} + {size}*({form})"

    flux = {"left": {"neumann": 0.1}, "right": {"robin": 3, "value": 0.1}} if name != "disk" else {}
    operator, y_d = [
        (Poisson(boundary=flux), field(0.05, 0.02)),
        (Poisson(0.3, list(random.normal(size=len(axes))), 1), field(0.05, 0.02)),
        (Poisson(sensors=random.choice(mesh.centroids, 3) + 0.003), 0.03),
        (Heat(0.05, 4), field(0.05, 0.02)),
        (Integral([1, "x"]), [0.3, 0.1]),
        (Identity(), field(0.1)),
        (Poisson(), field(0.05, 0.02)),
    ][seed % 7]
    optional = {"zeta": field(1), "w_a": -0.05, "u_b": 2, "w_b": 0.5}
    optional |= {"y_o": field(0.1)} if operator.has_field_states else {}
    data = {key: value for key, value in optional.items() if random.random() < 0.35}
    alpha, beta = 10 ** random.uniform(-3, 0, 2)
    u_o = field(3, 0.5, jumps)
    return ioc_fem.Problem(mesh, operator, alpha=alpha, beta=beta, y_d=y_d, u_o=u_o, **data), jumps


def estimate(_, count=60):
    """The true value is extrapolated from the last adaptive mesh and its uniform refinement."""
    ratios = {False: [], True: []}
    for problem, jumps in map(drawn, range(count)):
        study = ioc_fem.study(problem, adaptive=True, max_cells=30_000)
        assert not study.failures
        last = study.solution()
        finer = ioc_fem.solve(last.problem.refined(), start=last)
        assert finer.status == "converged"
        limit = finer.objective + (finer.objective - last.objective) / 3
        rows = [row for row in study.table if row["cells"] >= 2000]
        ratios[jumps].append([row["estimate"] / abs(row["objective"] - limit) for row in rows])
    lines = [["Data", "Problems", "Levels", "Median", "Within ½ and 2", "Within ⅕ and 5", "Range"]]
    for jumps, each in ratios.items():
        own = np.concatenate(each)
        within = (f"{np.mean(np.maximum(own, 1 / own) <= most):.0%}" for most in (2, 5))
        data = "with a jump across cells" if jumps else "continuous"
        span = f"{own.min():.2f}–{own.max():.2f}"
        lines.append([data, len(each), len(own), f"{np.median(own):.2f}", *within, span])
    print_table(lines)


def ours(mesh, cells):
    return Bisection(mesh, mesh.dimension * np.bincount(cells, minlength=len(mesh.cells))).mesh()


def theirs(mesh, cells):
    fine = mesh.to_skfem().refined(cells)
    return Mesh(fine.p.T.copy(), fine.t.T.astype(np.int64), mesh.frame)


def kept_quality(first, refine):
    """The worst cell's shape over the first mesh's, after 15 rounds at a vertex or in a cell."""
    corners, worst = first.points[first.cells[0]], []
    for point in (*corners, np.random.default_rng(0).dirichlet(np.ones(len(corners))) @ corners):
        mesh = first
        for _ in range(15):
            cells = np.arange(len(mesh.cells))
            inside = barycentric(mesh, cells, np.tile(point, (len(cells), 1))).min(axis=1)
            try:
                mesh = refine(mesh, cells[inside > -1e-7])
            except (ValueError, AssertionError):
                return "fails"
        worst.append(angles_and_shapes(mesh.gradients, mesh.diameters)[1].min())
    return f"{min(worst) / angles_and_shapes(first.gradients, first.diameters)[1].min():.2f}"


def with_scikit_fem(name):
    """Error × cells by our indicator; the cells with 60 % of it are refined."""
    problem, solution = ioc_fem.load(name), None
    while len(problem.mesh.cells) <= 30_000:
        solution = ioc_fem.solve(problem, start=solution)
        eta = Estimate.of(discretise(problem), solution).eta
        order = np.argsort(-eta)
        count = 1 + np.searchsorted(np.cumsum(eta[order]), 0.6 * eta.sum())
        problem = replace(problem, mesh=theirs(problem.mesh, order[:count]))
    return (solution.objective - LIMITS[name]) * len(solution.u)


def bisection(_):
    tall = np.array([[1, 10], [0, 0], [-1, 10.0]])
    regular = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1.0]])
    meshes = {
        "`l-shape`": ioc_fem.shape("l-shape"),
        "`plate`, from Gmsh": ioc_fem.load("plate").mesh,
        "a tall isosceles triangle": Mesh(tall, np.arange(3)[None], Frame.standard(2)),
        "`box`": ioc_fem.shape("box", 3),
        "a `box` of side 10⁻⁹": ioc_fem.shape("box", 3, [[0, 1e-9]] * 3),
        "a ball": as_mesh(skfem.MeshTet.init_ball(1)),
        "a regular tetrahedron": Mesh(regular, np.arange(4)[None], Frame.standard(3)),
    }
    lines = [
        [name, *(kept_quality(mesh, f) for f in (ours, theirs))] for name, mesh in meshes.items()
    ]
    print_table([["First mesh", "ioc-fem", "scikit-fem"], *lines])
    for name in LIMITS:
        print(f"{name} with scikit-fem's refinement: error × cells = {with_scikit_fem(name):.1f}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, rate, estimate, bisection)}
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; by default all")
    parser.add_argument("--out", type=Path, default=Path("out/adaptive"))
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", ".*operator")  # the first meshes are coarse on purpose
    logging.getLogger("skfem").setLevel(logging.ERROR)  # it reports each copy of a mesh
    for part in arguments.parts or parts:
        parts[part](arguments.out)
