"""Write the synthetic measurements of the example `measured`.

The true u is computed on a finer mesh than the example's, at random points, and gets normal noise.
"""

import argparse
from pathlib import Path

import numpy as np

import ioc_fem

TRUE_W = "sin(pi*x)*sin(pi*y)*(0.3 + x + 3.5*sin(5*x + 4*y))"
POINTS, NOISE = 1000, 0.2
SHIPPED = Path(ioc_fem.__file__).parent / "examples" / "measured.csv"


def true_control():
    mesh, operator = ioc_fem.shape("rectangle", 150), ioc_fem.operators.Poisson()
    return ioc_fem.solve_lower(ioc_fem.Problem(mesh, operator, alpha=1e-2, u_o=0), TRUE_W)


def table():
    random = np.random.RandomState(0)  # unlike a Generator, the same in every version of NumPy
    points = random.random_sample((POINTS, 2)).round(4)
    values = true_control().at("u", points) + NOISE * random.standard_normal(POINTS)
    rows = (f"{x:.4f},{y:.4f},{u:.3f}\n" for (x, y), u in zip(points, values, strict=True))
    return f"# Synthetic, with noise of deviation {NOISE}.\nx,y,u\n" + "".join(rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=SHIPPED)
    parser.parse_args().out.write_text(table(), "utf-8")
