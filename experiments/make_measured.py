"""Write the synthetic measurements of the examples `measured` and `probes`.

The true u is computed on a finer mesh than the example's, at random points, and gets normal noise.
"""

import argparse
from pathlib import Path

import numpy as np

import ioc_fem

TRUE_W = "sin(pi*x)*sin(pi*y)*(0.3 + x + 3.5*sin(5*x + 4*y))"
FREE_W = "0.6 + x + 0.9*sin(4*x + 3*y) - 0.8*y*y"
POINTS, NOISE = 1000, 0.2
SHIPPED = Path(ioc_fem.__file__).parent / "examples" / "measured.csv"


def true_control(w=TRUE_W):
    mesh, operator = ioc_fem.shape("rectangle", 150), ioc_fem.operators.Poisson()
    return ioc_fem.solve_lower(ioc_fem.Problem(mesh, operator, alpha=1e-2, u_o=0), w)


def table():
    random = np.random.RandomState(0)  # unlike a Generator, the same in every version of NumPy
    points = random.random_sample((POINTS, 2)).round(4)
    values = true_control().at("u", points) + NOISE * random.standard_normal(POINTS)
    rows = (f"{x:.4f},{y:.4f},{u:.3f}\n" for (x, y), u in zip(points, values, strict=True))
    return f"# Synthetic, with noise of deviation {NOISE}.\nx,y,u\n" + "".join(rows)


def probes():
    random = np.random.RandomState(0)
    points, sigma = random.random_sample((400, 2)).round(4), random.choice([0.05, 0.1, 0.2], 400)
    values = true_control(FREE_W).at("u", points) + sigma * random.standard_normal(400)
    values[random.choice(400, 8, replace=False)] += random.choice([-1, 1], 8) * (2 + random.rand(8))
    rows = zip(points, values, sigma, strict=True)
    lines = (f"{x:.4f},{y:.4f},{u:.3f},{sd}\n" for (x, y), u, sd in rows)
    return "# Synthetic, with eight blunders.\nx,y,u,sd\n" + "".join(lines)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=SHIPPED.parent, help="a folder")
    folder = parser.parse_args().out
    (folder / "measured.csv").write_text(table(), "utf-8")
    (folder / "probes.csv").write_text(probes(), "utf-8")
